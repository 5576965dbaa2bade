//! Which of each group's pages were used in a stretch of epochs.

use super::groups::Groups;
use crate::Result;
use crate::trace::{EpochFacts, Pages, Trace, Visitor};
use std::ops::Range;

/// Counts of pages.
#[derive(Clone, Copy, Default)]
pub(super) struct Uses {
    pub references: u64,
    /// The distinct pages among them, and those that still existed when the stretch ended.
    pub used: u64,
    pub hot: u64,
    /// The pages that came into memory in some earlier epochs and still existed, and the hot ones.
    pub newcomers: u64,
    pub hot_newcomers: u64,
}

/// By group. Both ranges are of positions among the trace's epochs.
pub(super) fn of(
    trace: &Trace,
    groups: &Groups,
    stretch: Range<usize>,
    arrival: Range<usize>,
) -> Result<Vec<Uses>> {
    let mut walker = Walker {
        words: vec![Word::default(); groups.of_word.len()],
        stretch,
        arrival,
        now: 0,
    };
    trace.walk_vectorized(&mut walker)?;
    let mut all = vec![Uses::default(); groups.list.len()];
    for (word, &group) in walker.words.iter().zip(&groups.of_word) {
        let (uses, count) = (&mut all[usize::from(group)], |bits: u64| {
            u64::from(bits.count_ones())
        });
        uses.references += word.references;
        uses.used += count(word.used);
        uses.hot += count(word.used & word.live);
        uses.newcomers += count(word.new);
        uses.hot_newcomers += count(word.new & word.used);
    }
    Ok(all)
}

#[derive(Clone, Copy, Default)]
struct Word {
    live: u64,
    new: u64,
    used: u64,
    references: u64,
}

struct Walker {
    words: Vec<Word>,
    stretch: Range<usize>,
    arrival: Range<usize>,
    now: usize,
}

impl Visitor for Walker {
    #[inline(always)]
    fn touch(&mut self, pages: Pages, _written: u64) {
        self.resident(pages);
        if self.stretch.contains(&self.now) {
            let word = &mut self.words[pages.word as usize];
            word.used |= pages.bits;
            word.references += u64::from(pages.len());
        }
    }

    #[inline(always)]
    fn resident(&mut self, pages: Pages) {
        let word = &mut self.words[pages.word as usize];
        if self.arrival.contains(&self.now) {
            word.new |= pages.bits & !word.live;
        }
        word.live |= pages.bits;
    }

    fn lock(&mut self, pages: Pages) {
        self.resident(pages);
    }

    fn free(&mut self, pages: Pages) {
        if !self.has_stopped() {
            let word = &mut self.words[pages.word as usize];
            word.live &= !pages.bits;
            word.new &= !pages.bits;
        }
    }

    fn end_epoch(&mut self, _: &EpochFacts) {
        self.now += 1;
    }

    fn has_stopped(&self) -> bool {
        self.now >= self.stretch.end
    }
}
