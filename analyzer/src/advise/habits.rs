//! How each object was used, as far as that decides which hints are safe for it, and shows which
//! were taken.

use crate::Result;
use crate::trace::{EpochFacts, ObjectIndex, Page, Pages, Trace, Visitor};
use rustc_hash::{FxHashMap, FxHashSet};

/// In pages.
#[derive(Clone, Copy, Default)]
pub(super) struct Habit {
    /// References in an epoch that went through the object once, front to back.
    pub in_one_pass: u64,
    /// The epochs that used it. Each may begin on the page where the last one ended.
    pub epochs: u64,
    pub locked: u64,
    /// Whether any page ceased to exist, or was dropped.
    pub has_lost_pages: bool,
}

pub(super) struct Habits {
    pub objects: Vec<Habit>,
    /// The most pages of files, and of all kinds, that one epoch may have used more than once.
    pub most_repeated: [u64; 2],
}

impl Habits {
    pub fn of(trace: &Trace) -> Result<Self> {
        let mut watcher = Watcher {
            trace,
            habits: Self {
                objects: vec![Habit::default(); trace.objects().len()],
                most_repeated: [0; 2],
            },
            used: FxHashMap::default(),
            locked: vec![0; trace.layout().words()],
        };
        if !trace.is_reference_string() {
            trace.walk(&mut watcher)?;
        }
        Ok(watcher.habits)
    }
}

struct Watcher<'a> {
    trace: &'a Trace,
    habits: Habits,
    /// In this epoch.
    used: FxHashMap<ObjectIndex, u64>,
    /// For each word, the pages that were ever locked.
    locked: Vec<u64>,
}

impl Watcher<'_> {
    fn object(&self, pages: Pages) -> ObjectIndex {
        self.trace.layout().object(Page(pages.word * 64))
    }
}

impl Visitor for Watcher<'_> {
    fn touch(&mut self, pages: Pages, _: u64) {
        let unlocked = pages.only(!self.locked[pages.word as usize]);
        *self.used.entry(self.object(pages)).or_default() += u64::from(unlocked.len());
    }

    fn free(&mut self, pages: Pages) {
        let at = self.object(pages).index();
        self.habits.objects[at].has_lost_pages = true;
    }

    fn lock(&mut self, pages: Pages) {
        let (at, word) = (self.object(pages).index(), pages.word as usize);
        self.habits.objects[at].locked += u64::from(pages.only(!self.locked[word]).len());
        self.locked[word] |= pages.bits;
    }

    fn end_epoch(&mut self, epoch: &EpochFacts) {
        let details: FxHashMap<_, _> = epoch.object_details().collect();
        let in_order: FxHashSet<_> = epoch.in_order.iter().collect();
        let counts_repeats = epoch.detail().is_some_and(|it| it.reuse.is_some());
        let mut repeated = [0; 2];
        for (object, pages) in self.used.drain() {
            let is_anon = self.trace.objects()[object.index()].kind.is_swap_backed();
            let (repeats, is_mapped) = (details.get(&object))
                .map_or((0, is_anon), |it| (it.repeats, is_anon || it.is_mapped));
            let habit = &mut self.habits.objects[object.index()];
            habit.epochs += 1;
            // As in the profile, a few repeats are the ends of requests that share a page.
            if in_order.contains(&object) && repeats <= pages / 2 {
                habit.in_one_pass += pages;
            }
            let pages = match counts_repeats && !is_mapped {
                true => pages.min(repeats),
                false => pages,
            };
            repeated[0] += if is_anon { 0 } else { pages };
            repeated[1] += pages;
        }
        for (most, pages) in self.habits.most_repeated.iter_mut().zip(repeated) {
            *most = pages.max(*most);
        }
    }
}
