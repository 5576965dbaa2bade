//! A first walk through the trace: when each object ceased to exist, and what it held and never used.

use super::clock::Clock;
use crate::Result;
use crate::trace::{EpochFacts, Page, Pages, Trace, Visitor};

#[derive(Clone, Copy, Default)]
pub(super) struct Life {
    /// For anonymous memory that has no page left when the trace ends, the tick of its last free.
    pub end: Option<u32>,
    /// The pages that were found in memory, and never referenced.
    pub unused: u64,
}

/// By object.
pub(super) fn of(trace: &Trace, clock: &Clock) -> Result<Vec<Life>> {
    let mut walker = Walker {
        words: Vec::new(),
        clock,
        epochs: 0,
        now: 0,
    };
    if trace.has_frees() || trace.knows_residency() {
        walker.words = vec![Word::default(); trace.layout().words()];
        trace.walk_vectorized(&mut walker)?;
    }
    let mut lives = vec![Life::default(); trace.objects().len()];
    let mut goes_on: Vec<_> =
        (trace.objects().iter().map(|it| !it.kind.is_swap_backed())).collect();
    for (word, first) in walker.words.iter().zip((0..).step_by(64).map(Page)) {
        let object = trace.layout().object(first).index();
        goes_on[object] |= word.live != 0;
        let life = &mut lives[object];
        life.end = life.end.max(Some(word.freed)).filter(|_| !goes_on[object]);
        life.unused += u64::from((word.found & !word.used).count_ones());
    }
    Ok(lives)
}

#[derive(Clone, Copy, Default)]
struct Word {
    found: u64,
    used: u64,
    live: u64,
    freed: u32,
}

struct Walker<'a> {
    words: Vec<Word>,
    clock: &'a Clock<'a>,
    epochs: u32,
    now: u32,
}

impl Visitor for Walker<'_> {
    fn begin_epoch(&mut self, epoch: &EpochFacts) {
        self.now = self.clock.tick(self.epochs, epoch.index);
        self.epochs += 1;
    }

    #[inline(always)]
    fn touch(&mut self, pages: Pages, _written: u64) {
        let word = &mut self.words[pages.word as usize];
        word.used |= pages.bits;
        word.live |= pages.bits;
    }

    fn resident(&mut self, pages: Pages) {
        let word = &mut self.words[pages.word as usize];
        word.found |= pages.bits;
        word.live |= pages.bits;
    }

    fn free(&mut self, pages: Pages) {
        let word = &mut self.words[pages.word as usize];
        word.live &= !pages.bits;
        word.freed = self.now;
    }
}
