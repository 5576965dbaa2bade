//! Counts the ticks since each page's last use, and evicts the largest: LRU to the tick.

use crate::collections::Queue;
use crate::engine::{Memory, Policy};
use crate::policy::Kind;
use crate::policy::support::{TICK, Ticker, Used, by_word};
use crate::trace::{EpochFacts, Page, Pages};

pub(crate) const KIND: Kind = Kind {
    name: "idle-counter",
    aliases: &[],
    summary: "evicts the page with the most ticks since its last use",
    parameters: &[TICK],
    run: |arguments, job| {
        job.run(&mut IdleCounter {
            ticker: Ticker::new(arguments, job, 4),
            used: Used::new(job.page_ids()),
            queue: Queue::new(job.page_ids()),
        })
    },
};

/// No counter is kept: a page goes to the back of a queue at its first use in each tick.
struct IdleCounter {
    ticker: Ticker,
    used: Used,
    queue: Queue,
}

impl Policy for IdleCounter {
    by_word!(hit, release);

    #[inline]
    fn hit_word(&mut self, pages: Pages, _: &mut Memory) {
        let first = self.used.note(pages);
        if !first.is_empty() {
            self.queue.push(first);
        }
    }

    #[inline]
    fn evict(&mut self, _: Page, _: &mut Memory) -> Page {
        self.queue.pop().expect("a page is held")
    }

    #[inline]
    fn admit(&mut self, page: Page, _: &mut Memory) {
        self.used.note(page.into());
        self.queue.push(page);
    }

    #[inline(always)]
    fn release_word(&mut self, pages: Pages) {
        self.queue.remove(pages);
    }

    #[inline]
    fn begin_epoch(&mut self, epoch: &EpochFacts, _: &mut Memory) {
        if self.ticker.advance(epoch).is_some() {
            self.used.clear();
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{string, victims};

    #[test]
    fn uses_within_a_tick_are_alike() {
        // The ticks are 1 2 3 1 | 2 4 5. Pages 1 and 3 both count 1, and 1 was the first to be used
        // in its tick; with a tick for each reference, 3 is the older.
        let trace = string("1 2 3 1 2 4 5");
        assert_eq!(victims("idle-counter:tick=4", &trace, 3), [1, 3]);
        assert_eq!(victims("idle-counter:tick=1", &trace, 3), [3, 1]);
    }
}
