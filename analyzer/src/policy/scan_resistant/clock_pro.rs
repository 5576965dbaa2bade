//! CLOCK-Pro (Jiang, Chen and Zhang, 2005): LIRS by reference bits. A cold page turns hot if it is
//! used during its test period, which lasts until the hot hand has gone round once.
//!
//! The paper has one circle and three hands, each of which skips most of what it meets. Here each
//! hand has a queue of just the pages that it stops at, and places on the circle are numbers.

use crate::collections::{Bitmap, Queue, Taken};
use crate::engine::{Memory, Policy};
use crate::policy::support::{by_word, capacity, first_use};
use crate::policy::{Kind, Parameter, Values};
use crate::trace::{Page, Pages};

pub(crate) const KIND: Kind = Kind {
    name: "clock-pro",
    aliases: &["clockpro"],
    summary: "LIRS by reference bits and three hands, with an adaptive share for cold pages",
    parameters: &[Parameter {
        name: "cold",
        default: "auto",
        values: Values::IntegerOrAuto(1, 99),
        help: "the percentage of memory for cold pages; auto adapts it",
    }],
    run: |arguments, job| {
        let fixed = arguments.text("cold").parse().ok();
        let clock_pro = ClockPro {
            hot: Queue::new(job.page_ids()),
            cold: Queue::new(job.page_ids()),
            on_test: Queue::new(job.page_ids()),
            referenced: Bitmap::new(job.page_ids()),
            places: vec![0; job.page_ids()],
            head: 0,
            ghosts: 0,
            frames: 0,
            cold_frames: 0,
            cold_percent: fixed.map_or([1, 99], |percent| [percent; 2]),
        };
        first_use::run(job, clock_pro)
    },
};

struct ClockPro {
    hot: Queue,
    /// The cold pages in memory.
    cold: Queue,
    /// The cold pages in their test period, in memory or not.
    on_test: Queue,
    referenced: Bitmap,
    /// Where on the circle each hot or tested page is. The pages of one move share a place.
    places: Vec<u64>,
    head: u64,
    /// How many pages on test are not in memory.
    ghosts: usize,
    frames: usize,
    /// The paper's m_c.
    cold_frames: usize,
    /// Its bounds.
    cold_percent: [usize; 2],
}

impl ClockPro {
    #[inline]
    fn adapt(&mut self, change: isize) {
        let [least, most] = self
            .cold_percent
            .map(|percent| (self.frames.saturating_mul(percent) / 100).max(1));
        self.cold_frames = self
            .cold_frames
            .saturating_add_signed(change)
            .clamp(least, most);
    }

    #[inline]
    fn hot_frames(&self) -> usize {
        self.frames - self.cold_frames
    }

    #[inline]
    fn move_to_head(&mut self, pages: Pages) {
        self.head += 1;
        self.referenced.clear(pages);
        pages
            .iter()
            .for_each(|page| self.places[page.index()] = self.head);
    }

    #[inline]
    fn start_test(&mut self, page: Page) {
        self.move_to_head(page.into());
        self.cold.push(page);
        self.on_test.push(page);
    }

    /// Ends the oldest test period.
    #[inline]
    fn end_test(&mut self) {
        let page = self.on_test.pop().expect("a page is on test");
        self.ghosts -= usize::from(!self.cold.contains(page));
        if !self.referenced.contains(page) {
            self.adapt(-1);
        }
    }

    #[inline]
    fn make_hot(&mut self, page: Page) {
        self.move_to_head(page.into());
        self.hot.push(page);
        while self.hot.len() > self.hot_frames() {
            self.run_hot_hand();
        }
    }

    /// Turns one hot page cold, and ends the test periods on the way to the next hot page.
    fn run_hot_hand(&mut self) {
        let mut reached = loop {
            match self
                .hot
                .take(|word| self.referenced.word(word))
                .expect("a page is hot")
            {
                Taken::Passed(pages) => {
                    self.move_to_head(pages);
                    self.hot.push(pages);
                }
                Taken::Stopped(page) => {
                    self.cold.push(page);
                    break self.places[page.index()];
                }
            }
        };
        if let Some(next) = self.hot.oldest() {
            reached = self.places[next.index()];
        }
        while self
            .on_test
            .oldest()
            .is_some_and(|page| self.places[page.index()] < reached)
        {
            self.end_test();
        }
    }
}

impl Policy for ClockPro {
    by_word!(hit, release);

    #[inline]
    fn hit_word(&mut self, pages: Pages, _: &mut Memory) {
        self.referenced.set(pages);
    }

    /// The cold hand.
    #[inline]
    fn evict(&mut self, _: Page, _: &mut Memory) -> Page {
        loop {
            let Some(page) = self.cold.pop() else {
                self.run_hot_hand();
                continue;
            };
            if !self.referenced.contains(page) {
                self.ghosts += usize::from(self.on_test.contains(page));
                return page;
            }
            if self.on_test.remove(page) {
                self.adapt(1);
                self.make_hot(page);
            } else {
                self.start_test(page);
            }
        }
    }

    #[inline]
    fn admit(&mut self, page: Page, memory: &mut Memory) {
        self.frames = capacity(self.hot.len() + self.cold.len() + 1, memory);
        let was_on_test = self.on_test.remove(page);
        self.ghosts -= usize::from(was_on_test);
        self.adapt(was_on_test.into());
        // Memory fills with hot pages first, as under LIRS.
        if was_on_test || memory.free_frames() >= self.cold_frames as u64 {
            self.make_hot(page);
        } else {
            self.start_test(page);
        }
        // The test hand.
        while self.ghosts > self.frames {
            self.end_test();
        }
    }

    #[inline(always)]
    fn release_word(&mut self, pages: Pages) {
        self.referenced.clear(pages);
        self.hot.remove(pages);
        self.cold.remove(pages);
        self.on_test.remove(pages);
    }

    fn forget(&mut self, pages: Pages) {
        self.ghosts -= self.on_test.members(pages).len() as usize;
        self.on_test.remove(pages);
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{string, victims};

    #[test]
    fn a_return_during_the_test_period_makes_a_page_hot() {
        // 1 2 3 are hot and 4 is cold, so 5 evicts 4. Its return evicts 5, makes 4 hot and raises
        // the cold allowance to 2: the hot hand spares 1, which was used, and turns 2 and 3 cold.
        let trace = string("1 2 3 4 1 5 4 6 7 8");
        assert_eq!(victims("clock-pro", &trace, 4), [4, 5, 2, 3, 6]);
    }
}
