//! S3-FIFO (Yang and others, 2023): a small queue sheds the pages that are hardly used, a main
//! queue gives the others a turn for each use, and a queue of ghosts corrects mistakes.

use crate::collections::{Entry, Lane, Queue, Taken};
use crate::engine::{Memory, Policy};
use crate::policy::support::{Share, by_word, capacity, first_use};
use crate::policy::{Arguments, Kind, Parameter, Values};
use crate::trace::{Page, Pages};

pub(crate) const KIND: Kind = Kind {
    name: "s3-fifo",
    aliases: &["s3fifo"],
    summary: "three FIFO queues: a small one for new pages, a main one, and ghosts",
    parameters: &[
        Parameter {
            name: "small",
            default: "0.1",
            values: Values::Real(0.0, 1.0),
            help: "the small queue's share of memory",
        },
        Parameter {
            name: "ghost",
            default: "0.9",
            values: Values::Real(0.0, 8.0),
            help: "evicted pages remembered, as a share of memory",
        },
        Parameter {
            name: "promote",
            default: "2",
            values: Values::Integer(1, 3),
            help: "hits that move a page from the small queue to the main one",
        },
    ],
    run: |arguments, job| {
        first_use::run_either(
            job,
            || S3Fifo::<Page>::new(arguments, job.page_ids()),
            || S3Fifo::<Pages>::new(arguments, job.page_ids()),
        )
    },
};

/// Hit counts from 0 to 3, as their low bits and their high bits.
struct Counts(Lane<4>);

impl Counts {
    #[inline(always)]
    fn raise(&mut self, pages: Pages) {
        let [low, high] = self.0.word(pages.word as usize);
        let carry = low.get() & pages.bits;
        low.update(|low| (low ^ pages.bits) | high.get() & pages.bits);
        high.update(|high| high | carry);
    }

    /// None of the counts may be 0.
    #[inline(always)]
    fn lower(&mut self, pages: Pages) {
        let [low, high] = self.0.word(pages.word as usize);
        high.update(|high| high & (low.get() | !pages.bits));
        low.update(|low| low ^ pages.bits);
    }

    #[inline(always)]
    fn reset(&mut self, pages: Pages) {
        for bit in self.0.word(pages.word as usize) {
            bit.update(|bit| bit & !pages.bits);
        }
    }

    #[inline(always)]
    fn at_least(&self, count: u8, word: usize) -> u64 {
        let [low, high] = self.0.word(word);
        match count {
            1 => low.get() | high.get(),
            2 => high.get(),
            _ => low.get() & high.get(),
        }
    }
}

struct S3Fifo<E> {
    small: Queue<4, E>,
    main: Queue<4, E>,
    ghosts: Queue<4, E>,
    counts: Counts,
    small_share: Share,
    ghost_share: Share,
    promote: u8,
    has_evicted: bool,
    /// Whether the page being loaded was a ghost.
    was_ghost: bool,
}

impl<E: Entry> S3Fifo<E> {
    fn new(arguments: &Arguments, page_ids: usize) -> Self {
        let [small, main, ghosts, counts] = Lane::all(page_ids);
        Self {
            small: Queue::in_lane(small),
            main: Queue::in_lane(main),
            ghosts: Queue::in_lane(ghosts),
            counts: Counts(counts),
            small_share: Share::new(arguments.number("small")),
            ghost_share: Share::new(arguments.number("ghost")),
            promote: arguments.number("promote"),
            has_evicted: false,
            was_ghost: false,
        }
    }

    /// `None` if every page of the small queue has earned a place in the main one.
    #[inline(always)]
    fn evict_small(&mut self) -> Option<Page> {
        loop {
            match self
                .small
                .take(|word| self.counts.at_least(self.promote, word))?
            {
                Taken::Stopped(victim) => return Some(victim),
                Taken::Passed(pages) => {
                    self.counts.reset(pages);
                    self.main.push(pages);
                }
            }
        }
    }

    #[inline(always)]
    fn evict_main(&mut self) -> Option<Page> {
        loop {
            match self.main.take(|word| self.counts.at_least(1, word))? {
                Taken::Stopped(victim) => return Some(victim),
                Taken::Passed(pages) => {
                    self.counts.lower(pages);
                    self.main.push(pages);
                }
            }
        }
    }
}

impl<E: Entry> Policy for S3Fifo<E> {
    by_word!(hit, release);

    #[inline(always)]
    fn hit_word(&mut self, pages: Pages, _: &mut Memory) {
        self.counts.raise(pages);
    }

    #[inline(always)]
    fn miss(&mut self, page: Page, _: &mut Memory) {
        self.was_ghost = self.ghosts.remove(page);
    }

    #[inline(always)]
    fn evict(&mut self, _: Page, _: &mut Memory) -> Page {
        self.has_evicted = true;
        let frames = self.small.len() + self.main.len();
        if self.small.len() >= self.small_share.of(frames)
            && let Some(victim) = self.evict_small()
        {
            self.ghosts.push(victim);
            self.ghosts.truncate(self.ghost_share.of(frames));
            return victim;
        }
        self.evict_main().expect("a page is held")
    }

    #[inline(always)]
    fn admit(&mut self, page: Page, memory: &mut Memory) {
        self.counts.reset(page.into());
        let overflows = !self.has_evicted && {
            let frames = capacity(self.small.len() + self.main.len() + 1, memory);
            self.small.len() >= self.small_share.of(frames)
        };
        let queue = if self.was_ghost || overflows {
            &mut self.main
        } else {
            &mut self.small
        };
        queue.push(page);
    }

    #[inline(always)]
    fn warm_up(&self, page: Page) {
        self.small.warm_up(page);
    }

    #[inline(always)]
    fn release_word(&mut self, pages: Pages) {
        self.small.remove(pages);
        self.main.remove(pages);
    }

    fn forget(&mut self, pages: Pages) {
        self.ghosts.remove(pages);
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{string, victims};

    #[test]
    fn two_hits_or_a_ghost_lead_to_the_main_queue() {
        // The small queue holds 1 2, and 3 4 overflow to the main one. For 5, page 1 with its two
        // hits is promoted, and 2 with one goes. It returns as a ghost; the main queue is now too
        // long, so 3 spends its hit and 4 goes.
        let trace = string("1 2 3 4 1 1 2 3 5 2");
        assert_eq!(victims("s3-fifo:small=0.5", &trace, 4), [2, 4]);
    }
}
