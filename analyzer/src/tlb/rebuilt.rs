//! SPT that starts afresh from the kept samples whenever epochs are merged, so that it knows
//! nothing that they have lost.

use super::samples::Samples;
use crate::collections::Bitmap;
use crate::policy::predictive::spt::{self, Spt};
use crate::policy::{Policy, by_word};
use crate::replay::{Job, Memory};
use crate::trace::{EpochFacts, Page, Pages};

pub(super) struct RebuiltSpt<'a> {
    job: &'a Job<'a>,
    spt: Spt,
    samples: Samples,
    /// For each word, the pages used in each sample, oldest first.
    history: Vec<Vec<(u64, u64)>>,
    held: Bitmap,
    first_unmerged: u64,
}

impl<'a> RebuiltSpt<'a> {
    pub fn new(job: &'a Job<'a>, samples: Samples) -> Self {
        Self {
            job,
            spt: Spt::new(&spt::KIND.defaults(), job),
            samples,
            history: vec![Vec::new(); job.page_ids() / 64],
            held: Bitmap::new(job.page_ids()),
            first_unmerged: 0,
        }
    }

    /// A page that is still in memory stays in the oldest sample.
    fn merge(&mut self, now: u64) {
        for (word, uses) in self.history.iter_mut().enumerate() {
            for (epoch, bits) in uses.iter_mut() {
                if *epoch < self.samples.first_kept(now) {
                    *bits &= self.held.word(word);
                }
                *epoch = self.samples.guess(*epoch, now);
            }
            uses.dedup_by(|later, earlier| {
                earlier.1 |= if later.0 == earlier.0 { later.1 } else { 0 };
                later.0 == earlier.0
            });
            uses.retain(|&(_, bits)| bits != 0);
        }
    }

    fn rebuild(&mut self, memory: &mut Memory) {
        let mut uses = Vec::new();
        for (word, history) in (0..).zip(&self.history) {
            uses.extend(
                history
                    .iter()
                    .map(|&(epoch, bits)| (epoch, Pages { word, bits })),
            );
        }
        uses.sort_by_key(|&(epoch, _)| epoch);
        self.spt = Spt::new(&spt::KIND.defaults(), self.job);
        let epochs = self.job.trace().epochs();
        for sample in uses.chunk_by(|a, b| a.0 == b.0) {
            let index = sample[0].0;
            let merged = EpochFacts {
                index,
                ..EpochFacts::default()
            };
            let own = epochs
                .binary_search_by_key(&index, |epoch| epoch.index)
                .ok();
            let own = own.filter(|_| index >= self.first_unmerged);
            self.spt
                .begin_epoch(own.map_or(&merged, |at| &epochs[at]), memory);
            sample
                .iter()
                .for_each(|&(_, pages)| self.spt.hit_word(pages, memory));
        }
        for word in 0..self.history.len() as u32 {
            self.spt.release_word(Pages {
                word,
                bits: !self.held.word(word as usize),
            });
        }
    }
}

impl Policy for RebuiltSpt<'_> {
    by_word!(hit);

    fn hit_word(&mut self, pages: Pages, memory: &mut Memory) {
        match &mut self.history[pages.word as usize][..] {
            [.., (epoch, bits)] if *epoch == memory.epoch() => *bits |= pages.bits,
            _ => self.history[pages.word as usize].push((memory.epoch(), pages.bits)),
        }
        self.spt.hit_word(pages, memory);
    }

    fn evict(&mut self, incoming: Page, memory: &mut Memory) -> Page {
        let victim = self.spt.evict(incoming, memory);
        self.held.clear(victim);
        victim
    }

    fn admit(&mut self, page: Page, memory: &mut Memory) {
        self.held.set(page);
        self.hit(page, memory);
    }

    fn release(&mut self, page: Page) {
        self.held.clear(page);
        self.spt.release(page);
    }

    fn forget(&mut self, pages: Pages) {
        for (_, bits) in &mut self.history[pages.word as usize] {
            *bits &= !pages.bits;
        }
        self.spt.forget(pages);
    }

    fn begin_epoch(&mut self, epoch: &EpochFacts, memory: &mut Memory) {
        let first_unmerged = self.samples.first_unmerged(epoch.index);
        if std::mem::replace(&mut self.first_unmerged, first_unmerged) != first_unmerged {
            self.merge(epoch.index);
            self.rebuild(memory);
        }
        self.spt.begin_epoch(epoch, memory);
    }
}
