//! Most recently used, which suits a loop that is larger than memory.

use crate::collections::Bitmap;
use crate::engine::{Memory, Policy};
use crate::policy::Kind;
use crate::policy::support::by_word;
use crate::trace::{Page, Pages};

pub(crate) const KIND: Kind = Kind {
    name: "mru",
    aliases: &[],
    summary: "evicts the page used last",
    parameters: &[],
    run: |_, job| {
        job.run(&mut Mru {
            uses: Vec::new(),
            tidy_at: 0,
            held: Bitmap::new(job.page_ids()),
        })
    },
};

struct Mru {
    /// A log of uses. A page's older entries do no harm: its latest is always met first.
    uses: Vec<Pages>,
    tidy_at: usize,
    held: Bitmap,
}

impl Mru {
    /// Keeps only the latest use of each page held.
    #[cold]
    fn tidy(&mut self) {
        for pages in self.uses.iter_mut().rev() {
            pages.bits &= self.held.word(pages.word as usize);
            self.held.clear(*pages);
        }
        self.uses.retain(|pages| !pages.is_empty());
        self.uses.iter().for_each(|&pages| self.held.set(pages));
        self.tidy_at = 2 * self.uses.len() + 64;
    }
}

impl Policy for Mru {
    by_word!(hit, release);

    #[inline]
    fn hit_word(&mut self, pages: Pages, _: &mut Memory) {
        match self.uses.last_mut() {
            Some(last) if last.precedes(pages) => last.bits |= pages.bits,
            _ => self.uses.push(pages),
        }
        if self.uses.len() > self.tidy_at {
            self.tidy();
        }
    }

    #[inline]
    fn evict(&mut self, _: Page, _: &mut Memory) -> Page {
        loop {
            let last = self.uses.last_mut().expect("a page is held");
            last.bits &= self.held.word(last.word as usize);
            if let Some(highest) = last.bits.checked_ilog2() {
                let victim = Page(last.word * 64 + highest);
                self.held.clear(victim);
                return victim;
            }
            self.uses.pop();
        }
    }

    #[inline]
    fn admit(&mut self, page: Page, memory: &mut Memory) {
        self.held.set(page);
        self.hit(page, memory);
    }

    #[inline(always)]
    fn release_word(&mut self, pages: Pages) {
        self.held.clear(pages);
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{string, victims};

    #[test]
    fn the_page_before_the_miss_goes() {
        assert_eq!(victims("mru", &string("1 2 3 4 1 2 3 4 1 2"), 3), [3, 2, 1]);
    }
}
