//! Aging: at each tick a page's 8-bit register shifts right and takes the reference bit on top. The
//! smallest register goes.
//!
//! The reference bit counts as a ninth and highest bit, or a page just loaded would be the next to
//! go. Registers are kept by bit, so that 64 shift at once.

use crate::collections::Queue;
use crate::engine::{Memory, Policy};
use crate::policy::Kind;
use crate::policy::support::{TICK, Ticker, by_word, touch_together};
use crate::trace::{EpochFacts, Page, Pages};

const BITS: usize = 8;

pub(crate) const KIND: Kind = Kind {
    name: "aging",
    aliases: &[],
    summary: "shifts reference bits into an 8-bit register each tick; the smallest goes",
    parameters: &[TICK],
    run: |arguments, job| {
        job.run(&mut Aging {
            ticker: Ticker::new(arguments, job, 2),
            now: Ticker::FIRST,
            words: vec![Word::default(); job.page_ids() / 64],
            active: Vec::new(),
            blank: Queue::new(job.page_ids()),
            searches: [None, None],
        })
    },
};

#[derive(Clone, Copy, Default)]
struct Word {
    referenced: u64,
    /// The held pages whose register is not zero. Those of the others mean nothing.
    marked: u64,
    is_active: bool,
    /// The highest bit first.
    registers: [u64; BITS],
}

impl Word {
    /// Returns the pages whose register has just become zero.
    #[inline]
    fn shift(&mut self, ticks: u64) -> u64 {
        let known = self.marked | self.referenced;
        self.registers = self.registers.map(|bit| bit & self.marked);
        for _ in 0..ticks.min(BITS as u64 + 1) {
            let [a, b, c, d, e, f, g, _] = self.registers;
            self.registers = [std::mem::take(&mut self.referenced), a, b, c, d, e, f, g];
        }
        self.marked = self.registers.iter().fold(0, |any, bit| any | bit);
        known & !self.marked
    }

    #[inline]
    fn candidates(&self, referenced: bool) -> u64 {
        self.marked
            & if referenced {
                self.referenced
            } else {
                !self.referenced
            }
    }
}

/// A radix sort by register that goes only as far as victims are asked for.
struct Search {
    /// Pages that agree in so many of their highest bits; the smallest group last.
    groups: Vec<(usize, Vec<Pages>)>,
}

impl Search {
    fn new(active: &[u32]) -> Self {
        let all = active.iter().rev().map(|&word| Pages {
            word,
            bits: u64::MAX,
        });
        Self {
            groups: vec![(0, all.collect())],
        }
    }

    #[inline]
    fn smallest(&mut self, words: &[Word], referenced: bool) -> Option<Page> {
        let candidates =
            |pages: Pages| pages.only(words[pages.word as usize].candidates(referenced));
        loop {
            let (sorted, group) = self.groups.last_mut()?;
            match group.last() {
                None => drop(self.groups.pop()),
                Some(&pages) if *sorted == BITS => match candidates(pages).iter().next() {
                    None => drop(group.pop()),
                    found => return found,
                },
                Some(_) => {
                    let mut smaller = Vec::new();
                    group.retain_mut(|pages| {
                        let (all, bit) = (
                            candidates(*pages),
                            words[pages.word as usize].registers[*sorted],
                        );
                        smaller.extend(Some(all.only(!bit)).filter(|pages| !pages.is_empty()));
                        *pages = all.only(bit);
                        !pages.is_empty()
                    });
                    *sorted += 1;
                    let next = (*sorted, smaller);
                    self.groups.push(next);
                }
            }
        }
    }
}

struct Aging {
    ticker: Ticker,
    now: u64,
    words: Vec<Word>,
    /// The words that a tick would change.
    active: Vec<u32>,
    /// The pages whose register is zero, the referenced ones last.
    blank: Queue,
    /// This tick's searches among the other pages: the unreferenced, and the referenced.
    searches: [Option<Search>; 2],
}

impl Aging {
    #[inline]
    fn smallest(&mut self, referenced: bool) -> Option<Page> {
        let is_due =
            |page: &Page| referenced || self.words[page.word()].referenced & page.mask() == 0;
        self.blank.oldest().filter(is_due).or_else(|| {
            let search = &mut self.searches[usize::from(referenced)];
            search
                .get_or_insert_with(|| Search::new(&self.active))
                .smallest(&self.words, referenced)
        })
    }

    fn tick(&mut self, ticks: u64) {
        self.searches = [None, None];
        self.active.retain(|&word| {
            let state = &mut self.words[word as usize];
            self.blank.remove(Pages {
                word,
                bits: state.referenced,
            });
            let bits = state.shift(ticks);
            if bits != 0 {
                self.blank.push(Pages { word, bits });
            }
            state.is_active = state.marked != 0;
            state.is_active
        });
    }
}

impl Policy for Aging {
    by_word!(hit, release);

    #[inline]
    fn hit_word(&mut self, pages: Pages, _: &mut Memory) {
        let word = &mut self.words[pages.word as usize];
        let blank = pages.only(!word.marked & !word.referenced);
        word.referenced |= pages.bits;
        if !blank.is_empty() {
            self.blank.push(blank);
            if !std::mem::replace(&mut word.is_active, true) {
                self.active.push(pages.word);
            }
        }
    }

    #[inline]
    fn evict(&mut self, _: Page, _: &mut Memory) -> Page {
        let victim = self
            .smallest(false)
            .or_else(|| self.smallest(true))
            .expect("a page is held");
        self.release(victim);
        victim
    }

    #[inline]
    fn admit(&mut self, page: Page, memory: &mut Memory) {
        self.hit(page, memory);
    }

    #[inline]
    fn release_word(&mut self, pages: Pages) {
        self.blank.remove(pages);
        let word = &mut self.words[pages.word as usize];
        word.marked &= !pages.bits;
        word.referenced &= !pages.bits;
    }

    #[inline]
    fn touch_word(&mut self, pages: Pages, missing: Pages, memory: &mut Memory) -> u64 {
        touch_together(self, pages, missing, memory, |aging, most| {
            let blank = aging.blank.front().filter(|run| !run.overlaps(pages))?;
            Some(
                blank
                    .before_any(aging.words[blank.word as usize].referenced)
                    .lowest(most),
            )
        })
    }

    #[inline]
    fn begin_epoch(&mut self, epoch: &EpochFacts, _: &mut Memory) {
        if let Some(now) = self.ticker.advance(epoch) {
            self.tick(now - self.now);
            self.now = now;
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{epochs, victims};

    #[test]
    fn older_bits_break_ties() {
        // After three ticks the registers begin 1: 111, 2: 101, 3: 110, 4: 011.
        let trace = epochs("1 2 4 | 1 3 4 | 1 2 3 | 5 6 7 8");
        assert_eq!(victims("aging", &trace, 4), [4, 2, 3, 1]);
    }

    #[test]
    fn a_use_is_forgotten_after_eight_ticks() {
        // After 8 ticks, 1 has 00000011 and 2 has 00000010. A tick later they are equal.
        assert_eq!(victims("aging", &epochs("1 | 1 2 ||||||| 3"), 2), [2]);
        assert_eq!(victims("aging", &epochs("1 | 1 2 |||||||| 3"), 2), [1]);
    }
}
