//! CAR (Bansal and Modha, 2004): ARC with a clock in place of each LRU list, so that a hit only
//! sets a bit.

use crate::collections::{Bitmap, Lane, Queue};
use crate::engine::{Memory, Policy};
use crate::policy::Kind;
use crate::policy::support::{by_word, capacity, first_use};
use crate::trace::{Page, Pages};

pub(crate) const KIND: Kind = Kind {
    name: "car",
    aliases: &[],
    summary: "balances a clock of pages used once against one of pages used again",
    parameters: &[],
    run: |_, job| {
        let lanes = Lane::all(job.page_ids());
        let [once, again, once_ghosts, again_ghosts] = lanes.map(Queue::in_lane);
        let car = Car {
            once,
            again,
            once_ghosts,
            again_ghosts,
            referenced: Bitmap::new(job.page_ids()),
            target: 0,
        };
        first_use::run(job, car)
    },
};

/// In the paper's names: T1, T2, B1, B2 and p.
struct Car {
    once: Queue<4>,
    again: Queue<4>,
    once_ghosts: Queue<4>,
    again_ghosts: Queue<4>,
    referenced: Bitmap,
    /// The length that `once` should have.
    target: usize,
}

impl Policy for Car {
    by_word!(hit, release);

    #[inline(always)]
    fn hit_word(&mut self, pages: Pages, _: &mut Memory) {
        self.referenced.set(pages);
    }

    #[inline]
    fn evict(&mut self, _: Page, _: &mut Memory) -> Page {
        loop {
            let (clock, ghosts) = if self.once.len() >= self.target.max(1) || self.again.len() == 0
            {
                (&mut self.once, &mut self.once_ghosts)
            } else {
                (&mut self.again, &mut self.again_ghosts)
            };
            let page = clock.pop().expect("a page is held");
            if !self.referenced.clear(page) {
                ghosts.push(page);
                return page;
            }
            self.again.push(page);
        }
    }

    #[inline]
    fn admit(&mut self, page: Page, memory: &mut Memory) {
        let held = self.once.len() + self.again.len() + 1;
        let frames = capacity(held, memory);
        let (once, again) = (self.once_ghosts.len(), self.again_ghosts.len());
        if self.once_ghosts.remove(page) {
            self.target = (self.target + (again / once).max(1)).min(frames);
            self.again.push(page);
        } else if self.again_ghosts.remove(page) {
            self.target = self.target.saturating_sub((once / again).max(1));
            self.again.push(page);
        } else {
            self.once.push(page);
            self.once_ghosts.truncate(frames - self.once.len());
            (self.again_ghosts).truncate(2 * frames - held - self.once_ghosts.len());
        }
    }

    fn release_word(&mut self, pages: Pages) {
        self.once.remove(pages);
        self.again.remove(pages);
        self.referenced.clear(pages);
    }

    fn forget(&mut self, pages: Pages) {
        self.once_ghosts.remove(pages);
        self.again_ghosts.remove(pages);
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{string, victims};

    #[test]
    fn a_referenced_page_changes_clocks_and_a_ghost_moves_the_target() {
        // The hand moves 1 to the second clock and takes 2. The return of 2 takes 3, and puts 2
        // behind 1. With the first clock empty, 4 takes 1.
        assert_eq!(victims("car", &string("1 1 2 3 2 4"), 2), [2, 3, 1]);
    }
}
