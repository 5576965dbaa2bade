//! What `lfu`, `mfu` and `lecar` share: a count of uses since each page was loaded.
//!
//! Pages with one use wait in a queue. For the others a hit only counts: just those below a horizon
//! are kept in order, and the horizon is drawn again when they run out.

use crate::Result;
use crate::collections::Queue;
use crate::engine::{Job, Memory, Outcome, Policy};
use crate::policy::support::{by_word, first_use};
use crate::trace::{Page, Pages};
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// Evicts the page with the fewest uses or, if `MOST`, the most; of several, the one used least
/// recently.
pub(crate) fn run<const MOST: bool>(job: &Job) -> Result<Outcome> {
    first_use::run(job, UseCounts::<MOST>::new(job.page_ids()))
}

/// A page's hits, counted down from the top if the most used go first, above the time of the last
/// one. The lowest is the victim. That leaves room for 2^38 hits in all, and a page's count stops at
/// 2^26.
type Rank = u64;

const ONE_HIT: Rank = 1 << 38;

pub(crate) struct UseCounts<const MOST: bool> {
    once: Queue,
    /// The pages that have had a hit, in no order that matters.
    more: Queue,
    ranks: Vec<Rank>,
    hits: u64,
    /// Between them, the rank of every page below the horizon, among ranks that no longer apply:
    /// as they were when it was drawn, lowest last, and as hits have made them since.
    drawn: Vec<Reverse<(Rank, Page)>>,
    offered: BinaryHeap<Reverse<(Rank, Page)>>,
    horizon: Rank,
}

impl<const MOST: bool> UseCounts<MOST> {
    pub fn new(page_ids: usize) -> Self {
        Self {
            once: Queue::new(page_ids),
            more: Queue::new(page_ids),
            ranks: vec![0; page_ids],
            hits: 0,
            drawn: Vec::new(),
            offered: BinaryHeap::new(),
            horizon: 0,
        }
    }

    #[inline(always)]
    pub fn next_victim(&mut self) -> Option<Page> {
        match MOST {
            true => self.lowest_ranked().or_else(|| self.once.oldest()),
            false => self.once.oldest().or_else(|| self.lowest_ranked()),
        }
    }

    #[inline(never)]
    fn offer(&mut self, page: Page) {
        self.offered.push(Reverse((self.ranks[page.index()], page)));
        if self.offered.len() > self.more.len() {
            self.offered.clear();
            self.drawn.clear();
            self.horizon = 0;
        }
    }

    #[cold]
    fn draw_horizon(&mut self) {
        let ranked = |page: Page| Reverse((self.ranks[page.index()], page));
        let mut ranks: Vec<_> = self.more.pages().map(ranked).collect();
        let beyond = ranks.len() - ranks.len().div_ceil(4);
        let Reverse((highest, _)) = *ranks.select_nth_unstable(beyond).1;
        self.horizon = highest.saturating_add(1);
        self.drawn = ranks.split_off(beyond);
        self.drawn.sort_unstable();
    }

    #[inline]
    fn lowest_ranked(&mut self) -> Option<Page> {
        while self.more.len() > 0 {
            let is_drawn = self.drawn.last() > self.offered.peek();
            match self.drawn.last().max(self.offered.peek()) {
                Some(&Reverse((rank, page)))
                    if rank == self.ranks[page.index()] && self.more.contains(page) =>
                {
                    return Some(page);
                }
                Some(_) if is_drawn => drop(self.drawn.pop()),
                Some(_) => drop(self.offered.pop()),
                None => self.draw_horizon(),
            }
        }
        None
    }
}

impl<const MOST: bool> Policy for UseCounts<MOST> {
    by_word!(hit, release);

    #[inline(always)]
    fn hit_word(&mut self, pages: Pages, _: &mut Memory) {
        let first_hits = self.once.members(pages);
        if self.once.remove(first_hits) {
            self.more.push(first_hits);
            first_hits
                .iter()
                .for_each(|page| self.ranks[page.index()] = if MOST { Rank::MAX } else { 0 });
        }
        for page in pages.iter() {
            let rank = &mut self.ranks[page.index()];
            let count = if MOST {
                rank.saturating_sub(ONE_HIT)
            } else {
                rank.saturating_add(ONE_HIT)
            };
            self.hits += 1;
            *rank = count / ONE_HIT * ONE_HIT + self.hits % ONE_HIT;
            if *rank < self.horizon {
                self.offer(page);
            }
        }
    }

    #[inline(always)]
    fn evict(&mut self, _: Page, _: &mut Memory) -> Page {
        let victim = self.next_victim().expect("a page is held");
        self.release(victim);
        victim
    }

    #[inline(always)]
    fn admit(&mut self, page: Page, _: &mut Memory) {
        self.once.push(page);
    }

    #[inline(always)]
    fn release_word(&mut self, pages: Pages) {
        self.once.remove(pages);
        self.more.remove(pages);
    }
}
