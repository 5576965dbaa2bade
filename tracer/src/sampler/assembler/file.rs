//! One file's pages: which the trace knows of, and how each came into memory.

use super::journal::{Entry, Journal};
use super::reuse::{self, ReuseStack};
use crate::sampler::bits;
use pagetrail_formats::ObjectId;
use rustc_hash::FxHashMap;
use std::ops::Range;

/// What is known of 64 neighbouring pages.
#[derive(Clone, Copy, Default)]
struct Cached {
    /// Seen at some time, and not freed since.
    known: u64,
    /// Known to the current segment.
    listed: u64,
    /// Brought into the cache by the workload and not used since.
    loaded: u64,
    locked: u64,
}

#[derive(Default)]
pub struct File {
    pub object: ObjectId,
    pub in_memory: bool,
    pub is_hugetlb: bool,
    /// The page at which the last read or write ended.
    pub cursor: u64,
    pub last_epoch: u64,
    /// Its pages in memory, used or not, if memory is its only storage.
    pub allocated: u64,
    /// The page of the last fault on it.
    pub last_fault: Option<u64>,
    /// Which of its pages are in the sample of reads and writes, once there has been one.
    pub seed: Option<u32>,
    /// How many pages the current segment takes it to have in memory.
    pub listed_pages: u64,
    /// From this page on, the file had no contents at some time during the recording.
    pub blank_from: u64,
    words: FxHashMap<u64, Cached>,
}

impl File {
    pub fn new(object: ObjectId) -> Self {
        Self {
            object,
            blank_from: u64::MAX,
            ..Self::default()
        }
    }

    pub fn note_blank_from(&mut self, page: u64) {
        self.blank_from = self.blank_from.min(page);
    }

    pub fn load(&mut self, index: u64, pages: u64) {
        self.words.entry(index).or_default().loaded |= pages;
    }

    /// Takes those of `pages` that were not seen before to have been loaded.
    pub fn load_unknown(&mut self, index: u64, pages: u64) {
        let cached = self.words.entry(index).or_default();
        cached.loaded |= pages & !cached.known;
    }

    /// Returns those of `pages` that were not locked before.
    pub fn lock(&mut self, index: u64, pages: u64) -> u64 {
        let locked = &mut self.words.entry(index).or_default().locked;
        pages & !std::mem::replace(locked, *locked | pages)
    }

    /// Accounts for where pages came from. Of `overwritten`, no old contents were needed.
    pub fn find(
        &mut self,
        entry: &mut Entry,
        index: u64,
        present: u64,
        referenced: u64,
        overwritten: u64,
    ) {
        let cached = self.words.entry(index).or_default();
        let blank = overwritten | bits::mask(index, &(self.blank_from..u64::MAX));
        // The kernel does not report pages that enter tmpfs.
        let came_in = if self.in_memory {
            blank & !cached.known
        } else {
            cached.loaded
        };
        let unlisted = present & !cached.listed;
        if referenced | unlisted == 0 {
            return;
        }
        let marks = entry.marks(index);
        marks.referenced |= referenced;
        marks.zero_filled |= referenced & came_in & blank & !cached.known;
        marks.resident |= unlisted & !(came_in & referenced);
        marks.freed &= !present;
        self.listed_pages += bits::count(unlisted);
        cached.known |= present;
        cached.listed |= present;
        cached.loaded &= !present;
    }

    /// Takes those of `pages` that are in the sample of reads and writes off its stack.
    pub fn leave_stack(&self, pages: &Range<u64>, stack: &mut ReuseStack) {
        let Some(seed) = self.seed else { return };
        let mut leave = |index: u64| {
            let within = pages.start.max(index * 64)..pages.end.min(index * 64 + 64);
            reuse::sampled(seed, &within).for_each(|page| stack.forget(self.object, page));
        };
        match bits::indices(pages) {
            few if few.end - few.start < self.words.len() as u64 => few.for_each(leave),
            _ => self.words.keys().for_each(|&index| leave(index)),
        }
    }

    pub fn free(&mut self, pages: &Range<u64>, time: u64, journal: &mut Journal) {
        let mut free = |index, cached: &mut Cached| {
            let mask = bits::mask(index, pages);
            self.listed_pages -= bits::count(cached.listed & mask);
            if cached.listed & mask != 0 {
                journal
                    .entry(self.object)
                    .free(index, cached.listed & mask, time);
            }
            let Cached {
                known,
                listed,
                loaded,
                locked,
            } = cached;
            [known, listed, loaded, locked]
                .into_iter()
                .for_each(|bits| *bits &= !mask);
        };
        let indices = bits::indices(pages);
        if indices.end - indices.start < self.words.len() as u64 {
            for index in indices {
                self.words
                    .entry(index)
                    .and_modify(|cached| free(index, cached));
            }
        } else {
            self.words.retain(|&index, cached| {
                free(index, cached);
                cached.known | cached.loaded != 0
            });
        }
    }

    /// Lists what is known to be resident. Other cached pages are listed as they are used.
    pub fn start_segment(&mut self, mapped: impl Fn(u64) -> u64, journal: &mut Journal) {
        self.listed_pages = 0;
        for (&index, cached) in &mut self.words {
            cached.listed = cached.known
                & if self.in_memory {
                    u64::MAX
                } else {
                    mapped(index)
                };
            self.listed_pages += bits::count(cached.listed);
            cached.locked &= mapped(index);
            if cached.listed != 0 {
                let marks = journal.entry(self.object).marks(index);
                marks.resident |= cached.listed;
                marks.locked |= cached.locked;
            }
        }
    }
}
