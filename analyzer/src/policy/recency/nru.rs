//! Not recently used: any page of the lowest of four classes, by (referenced, modified).

use crate::engine::{Memory, Policy};
use crate::policy::Kind;
use crate::policy::support::{TICK, Ticker, by_word};
use crate::trace::{EpochFacts, Page, Pages};

pub(crate) const KIND: Kind = Kind {
    name: "nru",
    aliases: &[],
    summary: "evicts a random page of the lowest (referenced, modified) class",
    parameters: &[TICK],
    run: |arguments, job| {
        job.run(&mut Nru {
            ticker: Ticker::new(arguments, job, 1),
            words: vec![Word::default(); job.page_ids() / 64],
            classes: Default::default(),
            referenced_words: Vec::new(),
            rng: fastrand::Rng::with_seed(job.seed()),
        })
    },
};

#[derive(Clone, Copy, Default)]
struct Word {
    held: u64,
    referenced: u64,
    modified: u64,
    /// A bit for each class that lists the word.
    listed: u8,
}

impl Word {
    /// The pages in a class: 2 for referenced, plus 1 for modified.
    #[inline]
    fn class(&self, class: usize) -> u64 {
        let having = |bits: u64, wanted: bool| if wanted { bits } else { !bits };
        self.held & having(self.referenced, class & 2 != 0) & having(self.modified, class & 1 != 0)
    }
}

struct Nru {
    ticker: Ticker,
    words: Vec<Word>,
    /// The words that may have pages in each class.
    classes: [Vec<u32>; 4],
    referenced_words: Vec<u32>,
    rng: fastrand::Rng,
}

impl Nru {
    #[inline]
    fn list(&mut self, word: u32, classes: [usize; 2]) {
        let state = &mut self.words[word as usize];
        for class in classes {
            if state.listed & 1 << class == 0 {
                state.listed |= 1 << class;
                self.classes[class].push(word);
            }
        }
    }

    /// A random word, then a random page of it.
    #[inline]
    fn draw(&mut self, class: usize) -> Option<Page> {
        let listed = &mut self.classes[class];
        while !listed.is_empty() {
            let at = self.rng.u32(..listed.len() as u32) as usize;
            let word = &mut self.words[listed[at] as usize];
            let pages = Pages {
                word: listed[at],
                bits: word.class(class),
            };
            if !pages.is_empty() {
                return Some(nth(pages, self.rng.u32(..pages.len())));
            }
            word.listed ^= 1 << class;
            listed.swap_remove(at);
        }
        None
    }
}

/// The page with `rank` lower ones, found by halving.
#[inline]
fn nth(pages: Pages, mut rank: u32) -> Page {
    let mut bit = 0;
    for half in [32, 16, 8, 4, 2, 1] {
        let below = (pages.bits >> bit & ((1 << half) - 1)).count_ones();
        let is_above = u32::from(rank >= below);
        rank -= is_above * below;
        bit += is_above * half;
    }
    Page(pages.word * 64 + bit)
}

impl Policy for Nru {
    by_word!(hit);

    #[inline]
    fn hit_word(&mut self, pages: Pages, memory: &mut Memory) {
        let word = &mut self.words[pages.word as usize];
        if word.referenced == 0 {
            self.referenced_words.push(pages.word);
        }
        word.referenced |= pages.bits;
        word.modified ^= (word.modified ^ memory.dirty_word(pages.word as usize)) & pages.bits;
        self.list(pages.word, [2, 3]);
    }

    #[inline]
    fn evict(&mut self, _: Page, _: &mut Memory) -> Page {
        let victim = (0..4)
            .find_map(|class| self.draw(class))
            .expect("a page is held");
        self.release(victim);
        victim
    }

    #[inline]
    fn admit(&mut self, page: Page, memory: &mut Memory) {
        self.words[page.word()].held |= page.mask();
        self.hit(page, memory);
    }

    #[inline]
    fn release(&mut self, page: Page) {
        self.words[page.word()].held &= !page.mask();
    }

    #[inline]
    fn begin_epoch(&mut self, epoch: &EpochFacts, _: &mut Memory) {
        if self.ticker.advance(epoch).is_some() {
            while let Some(word) = self.referenced_words.pop() {
                self.words[word as usize].referenced = 0;
                self.list(word, [0, 1]);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{epochs, share_of_seeds, string, victims};

    #[test]
    fn the_classes_go_in_order() {
        // After the tick, 4 is in class 0, 3 in class 1, 2 in class 2 and 1 in class 3, like the
        // new pages.
        let trace = epochs("1w 2 3w 4 | 1 2 5w 6w 7w");
        assert_eq!(victims("nru", &trace, 4), [4, 3, 2]);
    }

    #[test]
    fn the_pages_of_a_class_have_equal_chances() {
        for page in 1..=4 {
            let share = share_of_seeds("nru", &string("1 2 3 4 5"), 4, |victims| victims == [page]);
            assert!((share - 0.25).abs() < 0.03, "page {page}: {share}");
        }
    }
}
