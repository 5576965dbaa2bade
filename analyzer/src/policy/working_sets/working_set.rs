//! Denning's working set (1968): the pages that a process has used in the last window of its own
//! time. Other pages go first, so a process that is waiting keeps its memory.

use super::virtual_time::{Clock, VirtualTime, WINDOW, window_epochs};
use crate::collections::Queue;
use crate::collections::sliced::{Sliced, constant};
use crate::engine::{Memory, Policy};
use crate::policy::support::{Used, by_word};
use crate::policy::{Kind, Parameter, Values};
use crate::trace::{EpochFacts, Page, Pages};
use std::collections::VecDeque;

pub(crate) const KIND: Kind = Kind {
    name: "working-set",
    aliases: &[],
    summary: "evicts pages not used within a window of their process's CPU time",
    parameters: &[
        WINDOW,
        Parameter {
            name: "trim",
            default: "no",
            values: Values::Choice(&["no", "yes"]),
            help: "evict pages as they leave the window, even with frames to spare",
        },
    ],
    run: |arguments, job| {
        let time = VirtualTime::new(job, window_epochs(arguments, job), 1);
        let trims = arguments.text("trim") == "yes";
        job.run(&mut WorkingSet {
            inside: Queue::new(job.page_ids()),
            outside: Queue::new(job.page_ids()),
            used: Used::new(job.page_ids()),
            epoch: 0,
            last_use: Sliced::new(job.page_ids(), job.trace().epoch_span()),
            windows: (0..time.clocks()).map(|_| Window::default()).collect(),
            open: Vec::new(),
            time,
            trims,
            slides: trims || !job.trace().is_reference_string(),
        })
    },
};

struct Use {
    /// By the pages' clock.
    time: u64,
    epoch: u64,
    pages: Pages,
}

/// The uses within one clock's window, oldest first.
#[derive(Default)]
struct Window {
    uses: VecDeque<Use>,
    tidy_at: usize,
}

impl Window {
    /// Drops the uses that later ones have replaced, which pile up under a clock that hardly moves.
    #[inline]
    fn tidy(&mut self, last_use: &Sliced) {
        if self.uses.len() > self.tidy_at {
            self.uses
                .retain(|entry| !last_use.matching(entry.pages, entry.epoch).is_empty());
            self.tidy_at = 8 * self.uses.len() + 64;
        }
    }
}

struct WorkingSet {
    /// The working sets, least recently used first.
    inside: Queue,
    /// The other pages, in the order in which they left.
    outside: Queue,
    used: Used,
    /// How many epochs have ended.
    epoch: u64,
    last_use: Sliced,
    time: VirtualTime,
    windows: Vec<Window>,
    /// The clocks whose window is not empty.
    open: Vec<Clock>,
    trims: bool,
    /// False where the window cannot matter, since pages would leave it in LRU's order.
    slides: bool,
}

impl WorkingSet {
    fn record_uses(&mut self) {
        for pages in self.used.iter() {
            let clock = self.time.clock(pages.word as usize);
            let uses = &mut self.windows[clock.0 as usize].uses;
            self.open.extend(uses.is_empty().then_some(clock));
            uses.push_back(Use {
                time: self.time.now(clock),
                epoch: self.epoch,
                pages,
            });
            self.last_use.set(pages, constant(self.epoch));
        }
        self.used.clear();
        self.epoch += 1;
    }

    fn slide_windows(&mut self) {
        self.open.retain(|&clock| {
            let window = &mut self.windows[clock.0 as usize];
            while let Some(entry) = window
                .uses
                .pop_front_if(|entry| self.time.is_old(clock, entry.time))
            {
                let left = self
                    .inside
                    .members(self.last_use.matching(entry.pages, entry.epoch));
                if self.inside.remove(left) {
                    self.outside.push(left);
                }
            }
            window.tidy(&self.last_use);
            !window.uses.is_empty()
        });
    }
}

impl Policy for WorkingSet {
    by_word!(hit, release);

    #[inline(always)]
    fn hit_word(&mut self, pages: Pages, _: &mut Memory) {
        self.inside.push(pages);
        if self.slides {
            self.outside.remove(pages);
            self.used.note(pages);
        }
    }

    #[inline]
    fn evict(&mut self, _: Page, _: &mut Memory) -> Page {
        self.outside
            .pop()
            .or_else(|| self.inside.pop())
            .expect("a page is held")
    }

    #[inline]
    fn admit(&mut self, page: Page, memory: &mut Memory) {
        self.hit(page, memory);
    }

    #[inline(always)]
    fn release_word(&mut self, pages: Pages) {
        self.inside.remove(pages);
        self.outside.remove(pages);
    }

    #[inline]
    fn begin_epoch(&mut self, epoch: &EpochFacts, _: &mut Memory) {
        if self.slides && self.time.reach(epoch.index) {
            self.slide_windows();
        }
    }

    #[inline]
    fn end_epoch(&mut self, epoch: &EpochFacts, _: &mut Memory) {
        if self.slides {
            self.record_uses();
            self.time.end_epoch(epoch);
            self.slide_windows();
        }
    }

    #[inline]
    fn surplus(&mut self) -> Option<Pages> {
        self.trims.then(|| self.outside.front())?
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{run, string, two_processes, victims};

    #[test]
    fn a_process_that_waits_keeps_its_pages() {
        // Page 1's process stops after epoch 0. Page 2's runs on without it, for 3 epochs in all.
        let trace = two_processes();
        assert_eq!(victims("working-set:window=2", &trace, 3), [2]);
        assert_eq!(victims("working-set:window=3", &trace, 3), [1]);
        assert_eq!(victims("lru", &trace, 3), [1]);
    }

    #[test]
    fn trimming_keeps_memory_to_the_working_set() {
        // A reference hits if its page is among the 4 before it. The sets have 1 2 3 4 4 4 4 3 3 3
        // 4 3 pages, and the first five pages miss, and 3 again.
        let trace = string("1 2 3 4 1 2 5 1 2 5 3 2");
        assert_eq!(
            victims("working-set:window=4:trim=yes", &trace, 100),
            [3, 4, 1]
        );
        let outcome = run("working-set:window=4:trim=yes", &trace, 100);
        assert_eq!((outcome.misses(), outcome.frame_epochs), (6, 38));
    }
}
