//! The enhanced clock, which prefers a victim that need not be written.
//!
//! The hand first goes round for a page that is unreferenced and clean, changing nothing. Failing
//! that, it goes round for an unreferenced dirty one, clearing bits; and then starts again.

use crate::collections::{Bitmap, Frames};
use crate::engine::{Memory, Policy};
use crate::policy::Kind;
use crate::policy::support::by_word;
use crate::trace::{Page, Pages};
use std::collections::VecDeque;

pub(crate) const KIND: Kind = Kind {
    name: "clock-dirty",
    aliases: &[],
    summary: "a clock that takes unreferenced clean pages before unreferenced dirty ones",
    parameters: &[],
    run: |_, job| {
        job.run(&mut ClockDirty {
            frames: Frames::new(job.page_ids()),
            referenced: Bitmap::new(job.page_ids()),
            hand: 0,
            cleared: VecDeque::new(),
        })
    },
};

struct ClockDirty {
    frames: Frames,
    referenced: Bitmap,
    hand: usize,
    /// The clean pages whose bits the hand has cleared, in its order. Only these can be what the
    /// first round looks for, so that round is never really made.
    cleared: VecDeque<Page>,
}

impl ClockDirty {
    #[inline]
    fn find_clean(&mut self) -> Option<Page> {
        std::iter::from_fn(|| self.cleared.pop_front())
            .find(|&page| !self.referenced.contains(page))
    }

    fn find_dirty(&mut self, memory: &Memory) -> Option<Page> {
        self.hand = self.frames.drop_locked(self.hand);
        for distance in 0..self.frames.len() {
            let Some(page) = self.frames.page(self.frames.after(self.hand, distance)) else {
                continue;
            };
            if !self.referenced.clear(page) {
                return Some(page);
            }
            if !memory.is_dirty(page) {
                self.cleared.push_back(page);
            }
        }
        None
    }
}

impl Policy for ClockDirty {
    by_word!(hit);

    #[inline]
    fn hit_word(&mut self, pages: Pages, _: &mut Memory) {
        self.referenced.set(pages);
    }

    #[inline]
    fn evict(&mut self, _: Page, memory: &mut Memory) -> Page {
        loop {
            if let Some(victim) = self.find_clean().or_else(|| self.find_dirty(memory)) {
                self.hand = self.frames.after(self.frames.frame_of(victim), 1);
                self.frames.remove(victim);
                return victim;
            }
        }
    }

    #[inline]
    fn admit(&mut self, page: Page, _: &mut Memory) {
        self.frames.insert(page);
        self.referenced.set(page);
    }

    fn release(&mut self, page: Page) {
        self.frames.remove(page);
        // So that it is passed over in `cleared`.
        self.referenced.set(page);
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{run, string, victims};

    #[test]
    fn clean_pages_go_first_and_referenced_ones_last() {
        // For 4, all bits are cleared and 2 is the first clean page. For 5 it is 3. For 6, the
        // clean 4 and 5 are referenced, so the dirty 1 goes.
        let trace = string("1w 2 3 4 5 6");
        assert_eq!(victims("clock-dirty", &trace, 3), [2, 3, 1]);
        assert_eq!(run("clock-dirty", &trace, 3).writebacks, 1);
    }
}
