//! Replays LRU beside the policy, and keeps the policy's loss against it within a bound.
//!
//! Call a page that the policy holds and LRU does not a *stray*. A policy that evicts only strays
//! can miss more often than LRU only on the pages that LRU holds and it lacks, and on each of them
//! once. So its misses, less LRU's, plus the pages that it lacks, are the most that it can end up
//! losing. That sum rises only when the policy evicts a page that LRU holds, by one, and this is
//! refused where it would pass the bound.
//!
//! The bound starts at `1 - caution` of the frames. A loop that LRU misses pays only a period
//! later, so a policy that had to earn the room for it first would never keep one.

use crate::collections::{Bitmap, Queue};
use crate::trace::{Page, Pages};

/// The list of LRU's victims may outgrow twice its strays by this many before it is cleaned.
const SLACK: usize = 1024;

pub(super) struct Shadow {
    lru: Queue,
    /// LRU's victims in order, until they are handed over.
    victims: Vec<Pages>,
    most_victims: usize,
    /// Empty, except while `victims` is cleaned.
    listed: Bitmap,
    /// LRU's misses less the policy's.
    lead: i64,
    /// The pages that LRU holds and the policy does not.
    lacking: i64,
    /// The loss allowed, as a share of LRU's page-ins and as a count.
    share: f64,
    allowed: i64,
    /// The loss allowed beyond that.
    advance: i64,
}

impl Shadow {
    pub fn new(page_ids: usize, share: f64, advance: u64) -> Self {
        Self {
            lru: Queue::new(page_ids),
            victims: Vec::new(),
            most_victims: SLACK,
            listed: Bitmap::new(page_ids),
            lead: 0,
            lacking: 0,
            share,
            allowed: 0,
            advance: advance as i64,
        }
    }

    /// Raises the bound, given the policy's page-ins so far. Zero-fills are the same for both.
    #[inline(always)]
    pub fn allow_for(&mut self, page_ins: u64) {
        self.allowed = (self.share * (page_ins as i64 + self.lead) as f64) as i64;
    }

    /// Whether the policy may evict pages of its own choice through so many more misses and
    /// evictions, none of which adds more than a page to the sum.
    #[inline(always)]
    pub fn can_risk(&self, pages: u32) -> bool {
        self.lacking + i64::from(pages) - self.lead <= self.allowed + self.advance
    }

    #[inline(always)]
    pub fn holds(&self, page: Page) -> bool {
        self.lru.contains(page)
    }

    /// The policy has evicted the pages.
    #[inline(always)]
    pub fn evicted(&mut self, pages: Pages) {
        self.lacking += i64::from(self.lru.members(pages).len());
    }

    /// The policy loads the pages. [`Self::touch`] follows.
    #[inline(always)]
    pub fn missed(&mut self, pages: Pages) {
        self.lead -= i64::from(pages.len());
        self.lacking -= i64::from(self.lru.members(pages).len());
    }

    /// The pages leave both memories. The policy has those in `held`.
    #[inline]
    pub fn remove(&mut self, pages: Pages, held: &Bitmap) {
        let lacked = self
            .lru
            .members(pages)
            .only(!held.word(pages.word as usize));
        self.lacking -= i64::from(lacked.len());
        self.lru.remove(pages);
    }

    /// References the pages, lowest first, in an LRU memory of `frames`.
    #[inline(always)]
    pub fn touch(&mut self, pages: Pages, frames: usize, held: &Bitmap) {
        if !self.touch_together(pages, frames, held) {
            self.touch_singly(pages, frames, held);
        }
    }

    #[inline(never)]
    fn touch_singly(&mut self, pages: Pages, frames: usize, held: &Bitmap) {
        for page in pages.iter() {
            self.touch_together(page.into(), frames.max(1), held);
        }
    }

    /// Stops short where some of the pages would be evicted for others of them.
    #[inline(always)]
    fn touch_together(&mut self, pages: Pages, frames: usize, held: &Bitmap) -> bool {
        let misses = pages.only(!self.lru.members(pages).bits).len() as usize;
        while misses > 0 && self.lru.len() + misses > frames {
            let Some(oldest) = self.lru.front().filter(|run| !run.overlaps(pages)) else {
                return false;
            };
            let victims = oldest.lowest((self.lru.len() + misses - frames) as u32);
            self.remove(victims, held);
            match self.victims.last_mut() {
                Some(last) if last.precedes(victims) => last.bits |= victims.bits,
                _ => self.victims.push(victims),
            }
        }
        self.lead += misses as i64;
        self.lru.push(pages);
        if self.victims.len() > self.most_victims {
            self.clean(held);
        }
        true
    }

    /// Hands over the pages that have become strays since the last call, oldest first.
    #[inline]
    pub fn take_new_strays(&mut self, held: &Bitmap, mut take: impl FnMut(Pages)) {
        for &victims in &self.victims {
            take(self.strays(victims, held));
        }
        self.victims.clear();
    }

    /// Those of the pages that are strays. After a miss in a full memory there always is one.
    #[inline(always)]
    pub fn strays(&self, pages: Pages, held: &Bitmap) -> Pages {
        pages.only(held.word(pages.word as usize) & !self.lru.members(pages).bits)
    }

    /// Leaves in `victims` only the latest entry of each stray.
    #[inline(never)]
    fn clean(&mut self, held: &Bitmap) {
        for at in (0..self.victims.len()).rev() {
            let strays = self.strays(self.victims[at], held);
            self.victims[at] = strays.only(!self.listed.word(strays.word as usize));
            self.listed.set(strays);
        }
        self.victims.retain(|&pages| self.listed.clear(pages));
        self.most_victims = 2 * self.victims.len() + SLACK;
    }
}
