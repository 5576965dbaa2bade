//! WSClock (Carr and Hennessy, 1981): a clock hand that looks for a clean page outside its
//! process's working set, and has the dirty ones written on its way.

use super::virtual_time::{VirtualTime, WINDOW, window_epochs};
use crate::collections::{Bitmap, Frames};
use crate::engine::{Memory, Policy};
use crate::policy::Kind;
use crate::policy::support::by_word;
use crate::trace::{EpochFacts, Page, Pages};

/// On a reference string the time moves this often in a window. Each move can cost a full circle.
const STEPS_PER_WINDOW: u64 = 8;

pub(crate) const KIND: Kind = Kind {
    name: "wsclock",
    aliases: &[],
    summary: "a clock that takes clean pages outside the working set, and writes dirty ones",
    parameters: &[WINDOW],
    run: |arguments, job| {
        let window = window_epochs(arguments, job);
        let step = if job.trace().is_reference_string() {
            window / STEPS_PER_WINDOW
        } else {
            1
        };
        job.run(&mut WsClock {
            frames: Frames::new(job.page_ids()),
            referenced: Bitmap::new(job.page_ids()),
            time: VirtualTime::new(job, window, step.max(1)),
            hand: 0,
            may_have_old: true,
        })
    },
};

struct WsClock {
    /// Each notes when the hand last found its page referenced, by that page's clock.
    frames: Frames<u64>,
    referenced: Bitmap,
    time: VirtualTime,
    hand: usize,
    /// False from a circle that found no old page until the time moves.
    may_have_old: bool,
}

impl WsClock {
    /// Moves the hand by a frame, and returns that frame and its page if it was not referenced.
    #[inline(always)]
    fn step(&mut self) -> Option<(usize, Page)> {
        let frame = self.hand;
        self.hand = self.frames.after(frame, 1);
        let page = self.frames.page(frame)?;
        if !self.referenced.clear(page) {
            return Some((frame, page));
        }
        *self.frames.note(frame) = self.time.now(self.time.clock(page.word()));
        None
    }

    /// One circle. Writes finish in the order in which they were scheduled.
    #[inline]
    fn find_old(&mut self, memory: &mut Memory) -> Option<usize> {
        let mut first_written = None;
        for _ in 0..self.frames.len() {
            let Some((frame, page)) = self.step() else {
                continue;
            };
            if self
                .time
                .is_old(self.time.clock(page.word()), *self.frames.note(frame))
            {
                if !memory.is_dirty(page) {
                    return Some(frame);
                }
                memory.clean(page);
                first_written.get_or_insert(frame);
            }
        }
        self.hand = self.frames.after(first_written?, 1);
        first_written
    }
}

impl Policy for WsClock {
    by_word!(hit);

    #[inline]
    fn hit_word(&mut self, pages: Pages, _: &mut Memory) {
        self.referenced.set(pages);
    }

    #[inline]
    fn evict(&mut self, _: Page, memory: &mut Memory) -> Page {
        self.hand = self.frames.drop_locked(self.hand);
        let mut found = if self.may_have_old {
            self.find_old(memory)
        } else {
            None
        };
        self.may_have_old = found.is_some();
        // With no old page any will do, and the plain clock's choice is the best at hand.
        loop {
            match found {
                Some(frame) => return self.frames.take(frame),
                None => found = self.step().map(|(frame, _)| frame),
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
    }

    #[inline]
    fn begin_epoch(&mut self, epoch: &EpochFacts, _: &mut Memory) {
        self.may_have_old |= self.time.reach(epoch.index);
    }

    #[inline]
    fn end_epoch(&mut self, epoch: &EpochFacts, _: &mut Memory) {
        self.may_have_old |= self.time.end_epoch(epoch);
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{run, string, victims};

    #[test]
    fn an_old_dirty_page_is_written_and_passed_over() {
        // For 4 no page is old: the hand notes time 3 for all, and takes 1. At time 6, pages 2 and 3
        // are old; 2 is written and 3 goes. For 6, the hand passes 4 and takes 2, now clean.
        let trace = string("1 2w 3 4 4 4 5 6");
        assert_eq!(victims("wsclock:window=2", &trace, 3), [1, 3, 2]);
        assert_eq!(run("wsclock:window=2", &trace, 3).writebacks, 1);
        // With a longer window none is ever old, and the hand takes them as they come.
        assert_eq!(victims("wsclock:window=7", &trace, 3), [1, 2, 3]);
    }

    #[test]
    fn after_a_full_circle_the_first_write_frees_its_page() {
        let trace = string("1 2w 3w 4 4 4 5");
        assert_eq!(victims("wsclock:window=2", &trace, 3), [1, 2]);
        assert_eq!(run("wsclock:window=2", &trace, 3).writebacks, 2);
    }
}
