//! Clock, or second chance (Corbató, 1968): a hand passes over the pages in a ring, clearing
//! reference bits, and takes the first page whose bit is already clear.

use crate::collections::{Entry, Lists, RunRing};
use crate::engine::{Job, Memory, Policy};
use crate::policy::support::by_word;
use crate::policy::{Kind, Parameter, Values};
use crate::trace::{Page, Pages};

pub(crate) const KIND: Kind = Kind {
    name: "clock",
    aliases: &["second-chance"],
    summary: "one hand clears reference bits and takes the first page found clear",
    parameters: &[
        Parameter {
            name: "load",
            default: "set",
            values: Values::Choice(&["set", "clear"]),
            help: "the reference bit of a page just loaded",
        },
        Parameter {
            name: "bits",
            default: "1",
            values: Values::Integer(1, 8),
            help: "width of the counter that references raise and the hand lowers",
        },
    ],
    run: |arguments, job| {
        let set_on_load = arguments.text("load") == "set";
        match arguments.number("bits") {
            1 => job.run_either(
                || Clock::<Page>::new(job, set_on_load),
                || Clock::<Pages>::new(job, set_on_load),
            ),
            bits => job.run(&mut CountingClock::new(job.page_ids(), set_on_load, bits)),
        }
    },
};

/// The ring starts at the hand, so a new page goes just behind it.
struct Clock<E> {
    ring: RunRing<E>,
    referenced: Vec<u64>,
    on_load: u64,
}

impl<E: Entry> Clock<E> {
    fn new(job: &Job, set_on_load: bool) -> Self {
        Self {
            ring: RunRing::new(job.page_ids()),
            referenced: vec![0; job.layout().words()],
            on_load: if set_on_load { u64::MAX } else { 0 },
        }
    }

    /// Moves the hand through `run`, the ring's front, and takes out up to `most` pages that it
    /// finds clear one after another. It finds none if every page of the run was referenced.
    #[inline(always)]
    fn sweep(&mut self, run: Pages, most: u32) -> Pages {
        let referenced = &mut self.referenced[run.word as usize];
        let spared = run.before(run.bits & !*referenced);
        *referenced &= !spared.bits;
        let rest = run.only(!spared.bits);
        let victims = rest.before(rest.bits & *referenced).lowest(most);
        self.ring.take(spared.bits | victims.bits);
        if !spared.is_empty() {
            self.ring.push(spared);
        }
        victims
    }

    #[inline(always)]
    fn load(&mut self, pages: Pages) {
        self.ring.push(pages);
        let referenced = &mut self.referenced[pages.word as usize];
        *referenced = *referenced & !pages.bits | pages.bits & self.on_load;
    }
}

impl<E: Entry> Policy for Clock<E> {
    by_word!(release);

    #[inline(always)]
    fn hit(&mut self, page: Page, _: &mut Memory) {
        self.referenced[page.word()] |= page.mask();
    }

    #[inline(always)]
    fn hit_word(&mut self, pages: Pages, _: &mut Memory) {
        self.referenced[pages.word as usize] |= pages.bits;
    }

    #[inline(always)]
    fn evict(&mut self, _: Page, _: &mut Memory) -> Page {
        loop {
            let run = self.ring.front().expect("a page is held");
            let referenced = &mut self.referenced[run.word as usize];
            let spared = run.before_any(!*referenced);
            if spared.is_empty() {
                self.ring.take(run.first().mask());
                return run.first();
            }
            *referenced &= !spared.bits;
            self.ring.take(spared.bits);
            self.ring.push(spared);
        }
    }

    #[inline(always)]
    fn admit(&mut self, page: Page, _: &mut Memory) {
        self.load(page.into());
    }

    fn release_word(&mut self, pages: Pages) {
        self.ring.remove(pages);
    }

    /// The order of hits and misses does not matter until the hand reaches this word.
    #[inline(always)]
    fn touch_word(&mut self, pages: Pages, missing: Pages, memory: &mut Memory) -> u64 {
        let mut waiting = missing;
        while !waiting.is_empty() {
            if memory.free_frames() == 0 {
                let Some(run) = self.ring.front().filter(|run| !run.overlaps(pages)) else {
                    break;
                };
                let victims = self.sweep(run, waiting.len());
                if victims.is_empty() {
                    continue;
                }
                memory.evict_word(victims);
            }
            let loaded = waiting.lowest(memory.free_frames().min(64) as u32);
            memory.load_word(loaded);
            self.load(loaded);
            waiting.bits ^= loaded.bits;
        }
        let done = pages.before(waiting.bits);
        self.hit_word(done.only(!missing.bits), memory);
        done.bits
    }
}

/// Clock with a counter for each page in place of the bit.
struct CountingClock {
    ring: Lists<1>,
    counts: Vec<u8>,
    on_load: u8,
    most: u8,
}

impl CountingClock {
    fn new(page_ids: usize, set_on_load: bool, bits: u32) -> Self {
        Self {
            ring: Lists::new(page_ids),
            counts: vec![0; page_ids],
            on_load: set_on_load.into(),
            most: u8::MAX >> (8 - bits),
        }
    }
}

impl Policy for CountingClock {
    #[inline]
    fn hit(&mut self, page: Page, _: &mut Memory) {
        let count = &mut self.counts[page.index()];
        *count += u8::from(*count < self.most);
    }

    #[inline]
    fn evict(&mut self, _: Page, _: &mut Memory) -> Page {
        loop {
            let page = self.ring.pop(0).expect("a page is held");
            match &mut self.counts[page.index()] {
                0 => return page,
                count => *count -= 1,
            }
            self.ring.push(0, page);
        }
    }

    #[inline]
    fn admit(&mut self, page: Page, _: &mut Memory) {
        self.counts[page.index()] = self.on_load;
        self.ring.push(0, page);
    }

    fn release(&mut self, page: Page) {
        self.ring.remove(0, page);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_same_as_plain, string, victims};

    #[test]
    fn whole_words_give_the_same_counts_as_single_pages() {
        assert_same_as_plain("clock", |job| {
            job.run(&mut CountingClock::new(job.page_ids(), true, 1))
        });
        assert_same_as_plain("clock:load=clear", |job| {
            job.run(&mut CountingClock::new(job.page_ids(), false, 1))
        });
    }

    #[test]
    fn a_wider_counter_outlasts_one_turn_of_the_hand() {
        // Before 3, the counts are 1:3 and 2:1. Two turns leave 1:1 and take 2.
        assert_eq!(victims("clock:bits=2", &string("1 1 1 2 3"), 2), [2]);
        assert_eq!(victims("clock", &string("1 1 1 2 3"), 2), [1]);
    }
}
