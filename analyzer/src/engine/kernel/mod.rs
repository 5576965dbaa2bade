//! What an operating system does beyond demand paging: warm starts, locked pages, prefetching and
//! dropping pages early. It is off the path of a plain replay, so it may call the policy
//! dynamically and is compiled only once.

mod journal;
mod pins;
mod prefetch;
mod read_ahead;
mod readers;

use super::miss::{self, Stop, victim_for};
use super::{Change, Hint, Machine, Memory, Outcome, Policy};
use crate::trace::{EpochFacts, Page, Pages, Trace};
use journal::Journal;
use read_ahead::ReadAhead;
use readers::Readers;

const NO_PAGE: Page = Page(u32::MAX);

/// Why 64 pages need more than demand paging.
#[derive(Clone, Copy, Default)]
struct WordState {
    /// In a frame, and kept from the policy.
    pinned: u64,
    /// Those of them that are outside the frames, and stay.
    apart: u64,
    /// In memory at a warm start, and not referenced yet.
    warm: u64,
    /// Read ahead, and not referenced yet.
    prefetched: u64,
    /// The prefetched pages that had not been in memory before.
    unused: u64,
    /// Referenced in this epoch, where a hint pages out the rest.
    used: u64,
    /// Read ahead by Linux, which acts on their first use.
    marked: u64,
    hint: Option<Hint>,
}

pub(super) struct Kernel<'a> {
    trace: &'a Trace,
    machine: &'a Machine,
    words: Vec<WordState>,
    /// Frames that the policy cannot have.
    pinned: u64,
    /// Whether every reference matters, hits too.
    watches_all: bool,
    /// Set by the first eviction, by which time a warm start's unused pages have all gone.
    has_evicted: bool,
    /// For prepaging: the page that was evicted next after each.
    evicted_next: Vec<Page>,
    last_evicted: Page,
    prefetch_hits: u64,
    page_out_words: Vec<u32>,
    readers: Option<Readers>,
    linux: Option<ReadAhead>,
    journal: Journal,
}

impl<'a> Kernel<'a> {
    /// `None` where plain demand paging is all that is asked.
    pub fn new(trace: &'a Trace, machine: &'a Machine, memory: &Memory) -> Option<Box<Self>> {
        let prefetches = machine.read_ahead > 0 || machine.prepage > 0;
        let watches_all = prefetches || machine.drop_behind || machine.page_by_page;
        let pins = !machine.swap || trace.has_locked_pages();
        if !(watches_all
            || pins
            || machine.warm
            || machine.linux_read_ahead > 0
            || machine.blame
            || machine.log
            || !machine.hints.is_empty()
            || !machine.set_apart.is_empty())
        {
            return None;
        }
        let mut hints = vec![None; trace.objects().len()];
        for &(object, hint) in &machine.hints {
            hints[object.index()] = Some(hint);
        }
        let apart = |word: u32| {
            let first = Page(word * 64);
            let mut kept = machine.set_apart.iter();
            let kept = kept.find(|it| it.0 == memory.layout.object(first));
            let count = kept.map_or(0, |it| it.1.saturating_sub(memory.layout.number(first)));
            u64::MAX.unbounded_shr(64 - count.min(64) as u32)
        };
        let words: Vec<_> = (memory.words.iter().zip(0..))
            .map(|(state, word)| WordState {
                pinned: apart(word),
                apart: apart(word),
                hint: match machine.swap || state.swap_backed == 0 {
                    true => hints[memory.layout.object(Page(word * 64)).index()],
                    false => Some(Hint::Lock),
                },
                warm: if machine.warm && (machine.all_were_resident || !trace.knows_residency()) {
                    u64::MAX
                } else {
                    0
                },
                ..WordState::default()
            })
            .collect();
        let pages_out = |&word: &u32| words[word as usize].hint == Some(Hint::PageOut);
        Some(Box::new(Self {
            trace,
            machine,
            page_out_words: (0..words.len() as u32).filter(pages_out).collect(),
            pinned: 0,
            watches_all,
            has_evicted: false,
            evicted_next: vec![
                NO_PAGE;
                if machine.prepage > 0 {
                    words.len() * 64
                } else {
                    0
                }
            ],
            last_evicted: NO_PAGE,
            prefetch_hits: 0,
            readers: machine.drop_behind.then(|| Readers::new(trace)),
            linux: (machine.linux_read_ahead > 0)
                .then(|| ReadAhead::new(trace, machine.linux_read_ahead)),
            journal: Journal::new(trace, machine),
            words,
        }))
    }

    /// Whether references to the word must go through [`Self::touch`].
    #[inline]
    pub fn watches(&self, word: usize) -> bool {
        self.watches_all || self.words[word].hint.is_some() || self.words[word].marked != 0
    }

    pub fn begin_epoch(&mut self, epoch: &EpochFacts) {
        if let Some(readers) = &mut self.readers {
            readers.begin_epoch(epoch);
        }
        if let Some(linux) = &mut self.linux {
            linux.begin_epoch(epoch);
        }
    }

    pub fn touch(
        &mut self,
        pages: Pages,
        written: u64,
        policy: &mut dyn Policy,
        memory: &mut Memory,
    ) -> Result<(), Stop> {
        let word = pages.word as usize;
        if pages.bits & !self.words[word].pinned == 0 {
            memory.advance(pages.len().into());
            return Ok(());
        }
        self.words[word].used |= pages.bits;
        for page in pages.iter() {
            let passed = self
                .readers
                .as_mut()
                .and_then(|readers| readers.passed(page, &memory.layout));
            if let Some(passed) = passed.filter(|&passed| !memory.is_swap_backed(passed)) {
                self.drop_pages(passed.into(), policy, memory);
            }
            if memory.is_evictable(page) {
                let prefetched = &mut self.words[word].prefetched;
                self.prefetch_hits += u64::from(*prefetched & page.mask() != 0);
                *prefetched &= !page.mask();
                memory.words[word].dirty |= written & page.mask();
                policy.hit(page, memory);
                if self.words[word].marked & page.mask() != 0 {
                    self.read_ahead_of(page, false, policy, memory)?;
                }
            } else {
                self.miss(page, written & page.mask() != 0, policy, memory)?;
            }
            if self.words[word].hint == Some(Hint::DropBehind) {
                self.drop_pages(page.into(), policy, memory);
            }
            memory.advance(1);
        }
        Ok(())
    }

    /// A reference to a page that the policy does not hold.
    pub fn miss(
        &mut self,
        page: Page,
        write: bool,
        policy: &mut dyn Policy,
        memory: &mut Memory,
    ) -> Result<(), Stop> {
        let state = self.words[page.word()];
        if state.pinned & page.mask() != 0 {
            return Ok(());
        }
        if write && (self.linux.as_ref()).is_some_and(|linux| linux.is_streamed(page, memory)) {
            // `write` replaces whole pages without reading them.
            let frame = &mut memory.words[page.word()];
            frame.fresh |= page.mask();
            frame.evicted &= !page.mask();
        }
        let before = (memory.outcome.page_ins, memory.outcome.refaults);
        if self.find_warm(page, memory) {
            self.journal.note(Change::Loaded, page, memory);
        } else {
            memory.count_miss(page);
            self.journal.note(Change::Missed, page, memory);
        }
        let (page_in, refault) = (
            memory.outcome.page_ins > before.0,
            memory.outcome.refaults > before.1,
        );
        if page_in {
            self.journal.blame(page, refault, memory);
        }
        if state.hint == Some(Hint::Lock) {
            return self.pin_new(page, policy, memory);
        }
        // The prefetched pages go in first, so that none of them can displace the one needed.
        if page_in && self.watches_all {
            self.prefetch_with(page, refault, policy, memory)?;
        }
        self.load(page, policy, memory)?;
        memory.words[page.word()].dirty |= if write { page.mask() } else { 0 };
        policy.admit(page, memory);
        if page_in && self.linux.is_some() {
            self.read_ahead_of(page, true, policy, memory)?;
        }
        Ok(())
    }

    /// Whether a page is still there from a warm start. One that is known to have been there,
    /// and was pushed out, counts as evicted.
    fn find_warm(&mut self, page: Page, memory: &mut Memory) -> bool {
        let state = &mut memory.words[page.word()];
        let warm = self.words[page.word()].warm & page.mask() & !state.fresh;
        self.words[page.word()].warm &= !page.mask();
        if self.has_evicted || memory.used == memory.frames {
            state.evicted |= if self.trace.knows_residency() {
                warm
            } else {
                0
            };
            return false;
        }
        state.dirty |= warm & state.swap_backed;
        warm != 0
    }

    fn load(
        &mut self,
        page: Page,
        policy: &mut dyn Policy,
        memory: &mut Memory,
    ) -> Result<(), Stop> {
        miss::load(page, policy, memory, |page, policy, memory| {
            self.make_room(page, policy, memory)
        })
    }

    fn make_room(
        &mut self,
        incoming: Page,
        policy: &mut dyn Policy,
        memory: &mut Memory,
    ) -> Result<(), Stop> {
        if memory.used < memory.frames {
            return Ok(());
        }
        if self.pinned == memory.frames {
            return Err(Stop::OutOfMemory);
        }
        let victim = victim_for(incoming, policy, memory)?;
        memory.evict(victim);
        self.has_evicted = true;
        self.note_eviction(victim, memory);
        Ok(())
    }

    fn note_eviction(&mut self, page: Page, memory: &mut Memory) {
        self.journal.note(Change::Evicted, page, memory);
        self.words[page.word()].marked &= !page.mask();
        if !self.watches_all {
            return;
        }
        let prefetched = &mut self.words[page.word()].prefetched;
        if *prefetched & page.mask() != 0 {
            *prefetched &= !page.mask();
            // A page read ahead in vain may never have been used, and then its use is no refault.
            memory.words[page.word()].evicted &= !(self.words[page.word()].unused & page.mask());
            return;
        }
        if self.machine.prepage > 0 {
            if let Some(next) = self.evicted_next.get_mut(self.last_evicted.index()) {
                *next = page;
            }
            self.evicted_next[page.index()] = NO_PAGE;
            self.last_evicted = page;
        }
    }

    /// Evicts pages without asking the policy.
    pub fn drop_pages(&mut self, pages: Pages, policy: &mut dyn Policy, memory: &mut Memory) {
        memory.note_peak();
        for page in pages.only(memory.held[pages.word as usize]).iter() {
            policy.release(page);
            memory.evict(page);
            self.note_eviction(page, memory);
        }
    }

    pub fn resident(
        &mut self,
        pages: Pages,
        policy: &mut dyn Policy,
        memory: &mut Memory,
    ) -> Result<(), Stop> {
        let word = pages.word as usize;
        if !self.machine.swap && memory.words[word].swap_backed != 0 {
            return self.pin(pages, policy, memory);
        }
        if self.machine.warm {
            self.words[word].warm |= pages.bits;
        }
        Ok(())
    }

    /// Forgets freed pages, and returns how many of them were pinned.
    pub fn free(&mut self, pages: Pages, memory: &Memory) -> u32 {
        let state = &mut self.words[pages.word as usize];
        let pages = pages.only(!state.apart);
        let pinned = pages.only(state.pinned);
        for page in pages
            .only(state.pinned | memory.held[pages.word as usize])
            .iter()
        {
            self.journal.note(Change::Freed, page, memory);
        }
        state.pinned &= !pages.bits;
        state.warm &= !pages.bits;
        state.marked &= !pages.bits;
        state.prefetched &= !pages.bits;
        self.pinned -= u64::from(pinned.len());
        pinned.len()
    }

    pub fn end_epoch(&mut self, policy: &mut dyn Policy, memory: &mut Memory) {
        for at in 0..self.page_out_words.len() {
            let word = self.page_out_words[at];
            let idle = !std::mem::take(&mut self.words[word as usize].used);
            self.drop_pages(Pages { word, bits: idle }, policy, memory);
        }
        self.journal.end_epoch(memory.epoch);
    }

    pub fn finish(self, outcome: &mut Outcome) {
        outcome.wasted_prefetches = outcome.prefetches - self.prefetch_hits;
        self.journal.finish(outcome);
    }
}
