//! Plain demand paging, compiled once for each policy so that no reference costs a dynamic call.

use super::kernel::Kernel;
use super::miss::{self, Stop, victim_for};
use super::{EpochOutcome, Memory, Policy};
use crate::trace::{EpochFacts, Page, Pages, Visitor};

pub(super) struct Engine<'a, P> {
    pub policy: &'a mut P,
    pub memory: Memory,
    /// Takes over the misses where the machine does more than demand paging.
    pub kernel: Option<Box<Kernel<'a>>>,
    pub counts_epochs: bool,
    /// The totals at the end of the last epoch.
    pub counted: EpochOutcome,
    pub stop: Option<Stop>,
}

impl<P: Policy> Engine<'_, P> {
    /// A reference to a page that the policy does not hold.
    #[inline]
    fn miss(&mut self, page: Page, write: bool) {
        if self.stop.is_some() {
            return;
        }
        let (policy, memory) = (&mut *self.policy, &mut self.memory);
        if let Some(kernel) = &mut self.kernel {
            self.stop = kernel.miss(page, write, policy, memory).err();
            return;
        }
        memory.count_miss(page);
        let loaded = miss::load(
            page,
            policy,
            memory,
            #[inline(always)]
            |page, policy, memory| {
                let victim = victim_for(page, policy, memory)?;
                memory.evict(victim);
                Ok(())
            },
        );
        if let Err(stop) = loaded {
            self.stop = Some(stop);
            return;
        }
        memory.words[page.word()].dirty |= if write { page.mask() } else { 0 };
        policy.admit(page, memory);
    }

    #[inline(always)]
    fn hit_word(&mut self, pages: Pages, written: u64) {
        let end = self.memory.position + u64::from(pages.len());
        if written != 0 {
            self.memory.words[pages.word as usize].dirty |= written & pages.bits;
        }
        self.policy.hit_word(pages, &mut self.memory);
        self.memory.position = end;
    }

    /// Takes runs of hits whole. A miss may evict a page further on in the word, so look again.
    #[inline(always)]
    fn touch_with_misses(&mut self, mut pages: Pages, written: u64) {
        if self.kernel.is_none() && self.memory.write_cluster == 1 {
            let missing = pages.only(!self.memory.held[pages.word as usize]);
            let done = pages.only(self.policy.touch_word(pages, missing, &mut self.memory));
            self.memory.words[pages.word as usize].dirty |= written & done.bits;
            self.memory.position += u64::from(done.len());
            pages.bits ^= done.bits;
        }
        while !pages.is_empty() {
            let missing = pages.bits & !self.memory.held[pages.word as usize];
            let hits = pages.before(missing);
            if !hits.is_empty() {
                self.hit_word(hits, written);
                pages.bits ^= hits.bits;
            } else {
                let page = pages.first();
                self.miss(page, written & page.mask() != 0);
                self.memory.position += 1;
                pages.bits ^= page.mask();
                if self.is_watched(page.word()) {
                    return self.touch_watched(pages, written);
                }
            }
        }
    }

    #[inline(never)]
    fn touch_one(&mut self, page: Page, write: bool) {
        let written = if write { page.mask() } else { 0 };
        if self.is_watched(page.word()) {
            return self.touch_watched(page.into(), written);
        }
        if self.memory.is_evictable(page) {
            self.memory.words[page.word()].dirty |= written;
            self.policy.hit(page, &mut self.memory);
        } else {
            self.miss(page, write);
        }
        self.memory.position += 1;
    }

    /// For a kernel that watches hits too.
    #[inline(never)]
    fn touch_watched(&mut self, pages: Pages, written: u64) {
        let Some(kernel) = &mut self.kernel else {
            return;
        };
        if self.stop.is_none() {
            self.stop = kernel
                .touch(pages, written, self.policy, &mut self.memory)
                .err();
        }
    }

    fn drop_pages(&mut self, pages: Pages) {
        if let Some(kernel) = &mut self.kernel {
            return kernel.drop_pages(pages, self.policy, &mut self.memory);
        }
        miss::drop_pages(pages, self.policy, &mut self.memory);
    }

    #[inline]
    fn is_watched(&self, word: usize) -> bool {
        self.kernel
            .as_ref()
            .is_some_and(|kernel| kernel.watches(word))
    }
}

impl<P: Policy> Visitor for Engine<'_, P> {
    #[inline(always)]
    fn begin_epoch(&mut self, epoch: &EpochFacts) {
        self.memory.epoch = epoch.index;
        if let Some(kernel) = &mut self.kernel {
            kernel.begin_epoch(epoch);
        }
        self.policy.begin_epoch(epoch, &mut self.memory);
    }

    #[inline(always)]
    fn touch(&mut self, pages: Pages, written: u64) {
        if self.is_watched(pages.word as usize) {
            self.touch_watched(pages, written);
        } else if pages.bits & !self.memory.held[pages.word as usize] == 0 {
            self.hit_word(pages, written);
        } else {
            self.touch_with_misses(pages, written);
        }
    }

    #[inline(always)]
    fn reference(&mut self, page: Page, write: bool) {
        self.touch_one(page, write);
    }

    fn create(&mut self, pages: Pages) {
        self.memory.words[pages.word as usize].fresh |= pages.bits;
    }

    fn free(&mut self, pages: Pages) {
        let held = pages.only(self.memory.held[pages.word as usize]);
        self.policy.release_word(held);
        self.policy.forget(pages);
        let pinned = self
            .kernel
            .as_mut()
            .map_or(0, |kernel| kernel.free(pages, &self.memory));
        self.memory.free(pages, held.len() + pinned);
    }

    fn resident(&mut self, pages: Pages) {
        if let (Some(kernel), None) = (&mut self.kernel, self.stop) {
            self.stop = kernel.resident(pages, self.policy, &mut self.memory).err();
        }
    }

    fn lock(&mut self, pages: Pages) {
        if let (Some(kernel), None) = (&mut self.kernel, self.stop) {
            self.stop = kernel.pin(pages, self.policy, &mut self.memory).err();
        }
    }

    #[inline(always)]
    fn end_epoch(&mut self, epoch: &EpochFacts) {
        self.policy.end_epoch(epoch, &mut self.memory);
        while let Some(pages) = self.policy.surplus() {
            self.drop_pages(pages);
        }
        if let Some(kernel) = &mut self.kernel {
            kernel.end_epoch(self.policy, &mut self.memory);
        }
        let outcome = &mut self.memory.outcome;
        outcome.frame_epochs += self.memory.used;
        if self.counts_epochs {
            let totals = EpochOutcome {
                page_ins: outcome.page_ins,
                refaults: outcome.refaults,
            };
            let before = std::mem::replace(&mut self.counted, totals);
            outcome.epochs.push(EpochOutcome {
                page_ins: totals.page_ins - before.page_ins,
                refaults: totals.refaults - before.refaults,
            });
        }
    }

    fn has_stopped(&self) -> bool {
        self.stop.is_some()
    }
}
