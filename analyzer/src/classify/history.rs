//! One walk through the trace, which boils each page's history down to a few numbers.
//!
//! References inside a run cost a few operations for a word of 64 pages. Only the start and the end
//! of a run are handled page by page.

use super::RUN_GAP;
use super::bursts::Zones;
use super::clock::Clock;
use super::lives::{self, Life};
use crate::Result;
use crate::trace::{EpochFacts, ObjectFacts, Page, Pages, Trace, Visitor, prefetch};
use std::collections::VecDeque;

const AGES: usize = RUN_GAP as usize + 1;
/// The touches that wait while their pages' histories come from memory.
const LOOK_AHEAD: usize = 16;
/// A page that comes back alone is periodic after this many returns, if three quarters of its
/// periods were like the one before.
const REGULAR_RETURNS: u16 = 4;

/// A page's reference runs, in ticks. A *return* is a run that finds the page's old contents: any
/// but the first since the page was created.
#[derive(Clone, Copy, Debug, Default)]
#[repr(align(32))]
pub(super) struct History {
    /// When the latest run began.
    pub start: u32,
    /// The length of the latest run.
    pub length: u32,
    /// From start to start, at the latest return.
    pub period: u32,
    /// The total length of the runs counted.
    busy: u32,
    /// The total of the periods of the returns counted.
    waited: u32,
    /// When it was last freed.
    pub freed: u32,
    /// The counts and totals stand still once this is full.
    pub runs: u16,
    pub returns: u16,
    /// Returns after the same period as another page's return at about that time.
    pub together: u16,
    /// Returns after about the same period as the page's return before.
    pub regular: u16,
}

impl History {
    pub fn last(&self) -> u32 {
        self.start + self.length - 1
    }

    pub fn mean_length(&self) -> f32 {
        self.busy as f32 / f32::from(self.runs)
    }

    pub fn mean_period(&self) -> f32 {
        self.waited as f32 / f32::from(self.returns.max(1))
    }

    /// Whether it came back often enough, and mostly after the same period as the time before.
    pub fn is_regular(&self) -> bool {
        self.returns >= REGULAR_RETURNS
            && u32::from(self.regular) * 4 >= u32::from(self.returns - 1) * 3
    }

    fn is_full(&self) -> bool {
        self.runs == u16::MAX
    }
}

/// Sixty-four pages' state, a bit for each.
#[derive(Clone, Copy, Default)]
struct Word {
    /// The pages in an open run, by how long before `tick` they were last referenced.
    aged: [u64; AGES],
    tick: u32,
    /// Referenced, and not freed since.
    live: u64,
    /// Began some run outside an in-order read or write.
    unordered: u64,
}

/// The periods of a zone's latest returns. Each new one is compared with the oldest, which is
/// far enough away not to be part of the same record, folio or huge page.
#[derive(Clone, Default)]
struct Companions {
    ring: Vec<Companion>,
    next: usize,
}

#[derive(Clone, Copy, Default)]
struct Companion {
    page: Page,
    period: u32,
    matched: bool,
}

impl Companions {
    fn new(object: &ObjectFacts) -> Self {
        let distance = reach(object);
        Self {
            ring: vec![Companion::default(); distance],
            next: 0,
        }
    }

    fn is_empty(&self) -> bool {
        self.ring.is_empty()
    }

    /// A start for another zone, whose first returns would else have nothing to match.
    fn carried_over(&self) -> Self {
        let mut copy = self.clone();
        copy.ring
            .iter_mut()
            .for_each(|companion| companion.matched = true);
        copy
    }

    /// Notes a return, and credits both pages if it matches the oldest one.
    #[inline]
    fn note(&mut self, page: Page, period: u32, histories: &mut [History]) {
        let slot = &mut self.ring[self.next];
        let matched = (slot.period.abs_diff(period) <= period / 12) & (slot.page != page);
        histories[page.index()].together += u16::from(matched);
        if matched && !slot.matched {
            histories[slot.page.index()].together += 1;
        }
        *slot = Companion {
            page,
            period,
            matched,
        };
        self.next = if self.next + 1 == self.ring.len() {
            0
        } else {
            self.next + 1
        };
    }
}

/// Whether two periods are alike.
pub(super) fn is_about(one: u32, other: u32) -> bool {
    one.abs_diff(other) <= 1 + other / 12
}

/// How many pages apart two pages of an object must be to count as used independently.
pub(super) fn reach(object: &ObjectFacts) -> usize {
    let most = if object.is_coarse() { 512 } else { 64 };
    (object.pages / 32).clamp(1, most) as usize
}

/// What the walk found.
pub(super) struct Histories {
    pub pages: Vec<History>,
    pub zones: Zones,
    /// For each object.
    pub lives: Vec<Life>,
    /// For each object, the references that were writes, in epochs that went through it in order.
    pub written_in_order: Vec<u64>,
    words: Vec<Word>,
}

impl Histories {
    pub fn gather(trace: &Trace, clock: &Clock) -> Result<Self> {
        let layout = trace.layout();
        let zones = Zones::new(trace);
        let mut walker = Walker {
            companions: vec![Companions::default(); zones.count()],
            latest_zone: vec![None; trace.objects().len()],
            trace,
            clock,
            found: Self {
                pages: vec![History::default(); layout.page_ids()],
                zones,
                lives: lives::of(trace, clock)?,
                written_in_order: vec![0; trace.objects().len()],
                words: vec![Word::default(); layout.words()],
            },
            in_order: vec![false; trace.objects().len()],
            waiting: VecDeque::new(),
            epochs: 0,
            now: 0,
        };
        trace.walk_vectorized(&mut walker)?;
        let mut found = walker.found;
        for word in 0..layout.words() as u32 {
            found.end_runs(Pages {
                word,
                bits: u64::MAX,
            });
        }
        found.zones.finish();
        Ok(found)
    }

    pub fn is_freed(&self, page: Page) -> bool {
        self.words[page.word()].live & page.mask() == 0
    }

    /// Whether each of the page's runs began in an in-order read or write.
    pub fn is_streamed(&self, page: Page) -> bool {
        self.words[page.word()].unordered & page.mask() == 0
    }

    /// Brings a word's ages up to `now`, and ends the runs that have been idle for too long.
    #[inline(always)]
    fn age(&mut self, word: u32, now: u32) {
        let state = &mut self.words[word as usize];
        for _ in 0..(now - state.tick).min(AGES as u32) {
            let bits = state.aged[AGES - 1];
            end_at(
                &mut self.pages,
                Pages { word, bits },
                state.tick.wrapping_sub(RUN_GAP),
            );
            state.aged.copy_within(..AGES - 1, 1);
            state.aged[0] = 0;
            state.tick += 1;
        }
        state.tick = now;
    }

    fn end_runs(&mut self, pages: Pages) {
        let state = &mut self.words[pages.word as usize];
        for (age, open) in (0..).zip(&mut state.aged) {
            end_at(
                &mut self.pages,
                pages.only(*open),
                state.tick.wrapping_sub(age),
            );
            *open &= !pages.bits;
        }
    }
}

#[inline(always)]
fn end_at(histories: &mut [History], pages: Pages, last: u32) {
    for page in pages.iter() {
        let history = &mut histories[page.index()];
        history.length = last - history.start + 1;
        if !history.is_full() {
            history.busy += history.length;
        }
    }
}

struct Walker<'a> {
    trace: &'a Trace,
    clock: &'a Clock<'a>,
    found: Histories,
    /// For each zone; empty until a page returns there.
    companions: Vec<Companions>,
    /// For each object, the zone of its latest return.
    latest_zone: Vec<Option<usize>>,
    /// For each object, whether this epoch went through it in order.
    in_order: Vec<bool>,
    waiting: VecDeque<Pages>,
    epochs: u32,
    now: u32,
}

impl Walker<'_> {
    /// Does the touches that are waiting, but for the latest `kept`.
    #[inline(always)]
    fn catch_up(&mut self, kept: usize) {
        while self.waiting.len() > kept
            && let Some(pages) = self.waiting.pop_front()
        {
            self.found.age(pages.word, self.now);
            let pages = self.without_farewells(pages);
            let aged = &mut self.found.words[pages.word as usize].aged;
            let mut open = 0;
            for bits in aged.iter_mut() {
                open |= *bits;
                *bits &= !pages.bits;
            }
            aged[0] |= pages.bits;
            if pages.bits & !open != 0 {
                self.start_runs(pages.only(!open));
            }
        }
    }

    /// A program goes through its memory to free it, or as it exits. That is no return.
    #[inline(always)]
    fn without_farewells(&self, pages: Pages) -> Pages {
        let state = &self.found.words[pages.word as usize];
        let idle = state
            .aged
            .iter()
            .fold(state.live, |idle, open| idle & !open);
        let is_ending = || {
            let object = self.trace.layout().object(Page(pages.word * 64));
            (self.found.lives[object.index()].end).is_some_and(|end| self.now + 1 >= end)
        };
        match pages.bits & idle != 0 && is_ending() {
            true => pages.only(!idle),
            false => pages,
        }
    }

    #[inline(always)]
    fn start_runs(&mut self, pages: Pages) {
        let object = self.trace.layout().object(Page(pages.word * 64)).index();
        let state = &mut self.found.words[pages.word as usize];
        let (fresh, returning) = (pages.only(!state.live), pages.only(state.live));
        state.live |= pages.bits;
        if !self.in_order[object] {
            state.unordered |= pages.bits;
        }
        let zone = self.found.zones.note(pages, returning.len(), self.now);
        let histories = &mut self.found.pages;
        for page in fresh.iter() {
            let history = &mut histories[page.index()];
            history.start = self.now;
            history.runs = history.runs.saturating_add(1);
        }
        if returning.is_empty() {
            return;
        }
        let latest = self.latest_zone[object].replace(zone);
        if self.companions[zone].is_empty() {
            self.companions[zone] = match latest {
                Some(latest) => self.companions[latest].carried_over(),
                None => Companions::new(&self.trace.objects()[object]),
            };
        }
        let companions = &mut self.companions[zone];
        for page in returning.iter() {
            let history = &mut histories[page.index()];
            let period = self.now - std::mem::replace(&mut history.start, self.now);
            let before = std::mem::replace(&mut history.period, period);
            if history.returns == 0 {
                self.found.zones.note_first_return(zone, period);
            }
            if !history.is_full() {
                history.runs += 1;
                history.returns += 1;
                history.waited += period;
                history.regular += u16::from(is_about(before, period));
                companions.note(page, period, histories);
            }
        }
    }
}

impl Visitor for Walker<'_> {
    fn begin_epoch(&mut self, epoch: &EpochFacts) {
        self.now = self.clock.tick(self.epochs, epoch.index);
        self.epochs += 1;
        for object in &epoch.in_order {
            self.in_order[object.index()] = true;
        }
    }

    /// Starts to fetch the histories that will change, and does an earlier touch meanwhile.
    #[inline(always)]
    fn touch(&mut self, pages: Pages, written: u64) {
        if written != 0 {
            let object = self.trace.layout().object(Page(pages.word * 64)).index();
            if self.in_order[object] {
                self.found.written_in_order[object] += u64::from(written.count_ones());
            }
        }
        let aged = &self.found.words[pages.word as usize].aged;
        let open = aged.iter().fold(0, |open, bits| open | bits);
        let changing = Pages {
            bits: pages.bits & !open | aged[AGES - 1],
            ..pages
        };
        for page in changing.iter() {
            prefetch(&self.found.pages[page.index()]);
        }
        self.waiting.push_back(pages);
        self.catch_up(LOOK_AHEAD);
    }

    fn free(&mut self, pages: Pages) {
        self.catch_up(0);
        self.found.end_runs(pages);
        let live = &mut self.found.words[pages.word as usize].live;
        for page in pages.only(*live).iter() {
            self.found.pages[page.index()].freed = self.now;
        }
        *live &= !pages.bits;
    }

    #[inline(always)]
    fn end_epoch(&mut self, epoch: &EpochFacts) {
        self.catch_up(0);
        for object in &epoch.in_order {
            self.in_order[object.index()] = false;
        }
    }
}
