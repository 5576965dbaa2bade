//! How many pages each group had in every epoch.

use super::groups::Groups;
use crate::Result;
use crate::trace::{EpochFacts, Pages, Trace, Visitor};

/// Pages that have been in memory and have not been freed.
#[derive(Clone, Copy, Default)]
pub(super) struct Level {
    /// At the epoch's end, and at their most within it.
    pub end: u32,
    pub most: u32,
}

/// By group, and then by epoch.
pub(super) fn of(trace: &Trace, groups: &Groups) -> Result<Vec<Vec<Level>>> {
    let mut gauge = Gauge {
        of_word: &groups.of_word,
        live: vec![0; groups.of_word.len()],
        now: vec![Level::default(); groups.list.len()],
        past: vec![Vec::new(); groups.list.len()],
    };
    trace.walk_vectorized(&mut gauge)?;
    Ok(gauge.past)
}

struct Gauge<'a> {
    of_word: &'a [u8],
    live: Vec<u64>,
    now: Vec<Level>,
    past: Vec<Vec<Level>>,
}

impl Gauge<'_> {
    #[inline(always)]
    fn set_live(&mut self, word: usize, bits: u64) {
        let before = std::mem::replace(&mut self.live[word], bits);
        let level = &mut self.now[usize::from(self.of_word[word])];
        level.end = level.end - before.count_ones() + bits.count_ones();
        level.most = level.most.max(level.end);
    }
}

impl Visitor for Gauge<'_> {
    #[inline(always)]
    fn touch(&mut self, pages: Pages, _written: u64) {
        let word = pages.word as usize;
        self.set_live(word, self.live[word] | pages.bits);
    }

    fn resident(&mut self, pages: Pages) {
        self.touch(pages, 0);
    }

    fn lock(&mut self, pages: Pages) {
        self.touch(pages, 0);
    }

    fn free(&mut self, pages: Pages) {
        let word = pages.word as usize;
        self.set_live(word, self.live[word] & !pages.bits);
    }

    fn end_epoch(&mut self, _: &EpochFacts) {
        for (now, past) in self.now.iter_mut().zip(&mut self.past) {
            past.push(*now);
            now.most = now.end;
        }
    }
}
