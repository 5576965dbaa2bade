//! SIEVE (Zhang and others, 2024): a clock whose hand leaves the survivors where they are, while
//! new pages join at the far end. So the hand reaches new pages quickly.

use crate::collections::{Bitmap, Entry, Lane, Queue, Taken};
use crate::engine::{Memory, Policy};
use crate::policy::Kind;
use crate::policy::support::{by_word, first_use};
use crate::trace::{Page, Pages};

pub(crate) const KIND: Kind = Kind {
    name: "sieve",
    aliases: &[],
    summary: "a hand moves from old pages to new, and takes the first not used since it last passed",
    parameters: &[],
    run: |_, job| {
        first_use::run_either(
            job,
            || Sieve::<Page>::new(job.page_ids()),
            || Sieve::<Pages>::new(job.page_ids()),
        )
    },
};

/// One queue, cut in two at the hand.
struct Sieve<E> {
    behind: Queue<2, E>,
    ahead: Queue<2, E>,
    visited: Bitmap,
}

impl<E: Entry> Sieve<E> {
    fn new(page_ids: usize) -> Self {
        let [behind, ahead] = Lane::all(page_ids).map(Queue::in_lane);
        Self {
            behind,
            ahead,
            visited: Bitmap::new(page_ids),
        }
    }

    #[inline(always)]
    fn wrap(&mut self) {
        if self.ahead.len() == 0 {
            std::mem::swap(&mut self.ahead, &mut self.behind);
        }
    }
}

impl<E: Entry> Policy for Sieve<E> {
    by_word!(hit, release);

    #[inline(always)]
    fn hit_word(&mut self, pages: Pages, _: &mut Memory) {
        self.visited.set(pages);
    }

    #[inline(always)]
    fn evict(&mut self, _: Page, _: &mut Memory) -> Page {
        loop {
            match self
                .ahead
                .take(|word| self.visited.word(word))
                .expect("a page is held")
            {
                Taken::Passed(pages) => {
                    self.visited.clear(pages);
                    self.behind.push(pages);
                    self.wrap();
                }
                Taken::Stopped(victim) => {
                    self.wrap();
                    return victim;
                }
            }
        }
    }

    #[inline(always)]
    fn admit(&mut self, page: Page, _: &mut Memory) {
        self.ahead.push(page);
    }

    #[inline(always)]
    fn release_word(&mut self, pages: Pages) {
        self.visited.clear(pages);
        self.ahead.remove(pages);
        self.behind.remove(pages);
        self.wrap();
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{string, victims};

    #[test]
    fn survivors_stay_behind_the_hand_until_it_wraps() {
        // The hand passes 1 and takes 2, then 3 and 4 as they come. It passes 5 and takes 6, the
        // newest, so it wraps before 7 enters, and takes 1 next.
        let trace = string("1 2 3 1 4 5 6 5 7 8");
        assert_eq!(victims("sieve", &trace, 3), [2, 3, 4, 6, 1]);
    }
}
