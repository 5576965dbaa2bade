//! Resident pages by their next use, furthest first.
//!
//! They wait unsorted in buckets. Only the furthest bucket is ever put in order, and a bucket is
//! dropped whole once its time has passed. A page that is used again keeps its old entry, which can
//! do no harm: its new one is further, and so is found first.

use crate::engine::Memory;
use crate::trace::{Future, Page, Pages};
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;

const BUCKETS: usize = 64 * 64;

/// Pages with one next use, which they sort by.
pub(super) trait Entry: Copy + Ord {
    fn new(pages: Pages, next_use: u32) -> Self;

    /// The page that is used last, and the entry without it.
    fn split_last(self) -> (Page, Option<Self>);
}

/// Pages that are next used in one step, lowest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[repr(C, packed(4))]
pub(super) struct Run {
    next_use: u32,
    bits: u64,
    word: u32,
}

impl Entry for Run {
    #[inline(always)]
    fn new(Pages { word, bits }: Pages, next_use: u32) -> Self {
        Self {
            next_use,
            bits,
            word,
        }
    }

    #[inline(always)]
    fn split_last(self) -> (Page, Option<Self>) {
        let page = Page(self.word * 64 + self.bits.ilog2());
        let bits = self.bits ^ page.mask();
        (page, (bits != 0).then_some(Self { bits, ..self }))
    }
}

/// One page, below its next use: half the room of a run, and one comparison.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Single(u64);

impl Entry for Single {
    #[inline(always)]
    fn new(pages: Pages, next_use: u32) -> Self {
        Self(u64::from(next_use) << 32 | u64::from(pages.first().0))
    }

    #[inline(always)]
    fn split_last(self) -> (Page, Option<Self>) {
        (Page(self.0 as u32), None)
    }
}

#[derive(Clone)]
struct Bucket<E> {
    unsorted: Vec<E>,
    sorted: BinaryHeap<E>,
}

pub(super) struct Waiting<E> {
    /// The pages that are not used again, and a list of their words.
    finished: Vec<u64>,
    finished_words: Vec<u32>,
    is_listed: Vec<bool>,
    buckets: Vec<Bucket<E>>,
    /// Positions to a bucket, as a shift.
    shift: u32,
    /// A bit for each bucket that may have entries, and one for each word of those.
    filled: [u64; 64],
    filled_words: u64,
    /// The buckets before this one are in the past.
    current: usize,
}

impl<E: Entry> Waiting<E> {
    pub fn new(words: usize, references: u32) -> Self {
        Self {
            finished: vec![0; words],
            finished_words: Vec::new(),
            is_listed: vec![false; words],
            buckets: vec![Bucket::new(); BUCKETS],
            shift: (u32::BITS - references.leading_zeros()).saturating_sub(BUCKETS.ilog2()),
            filled: [0; 64],
            filled_words: 0,
            current: 0,
        }
    }

    #[inline(always)]
    pub fn add(&mut self, pages: Pages, next_use: u32) {
        let Pages { word, bits } = pages;
        if next_use == Future::NEVER {
            self.finished[word as usize] |= bits;
            if !std::mem::replace(&mut self.is_listed[word as usize], true) {
                self.finished_words.push(word);
            }
            return;
        }
        let at = (next_use >> self.shift) as usize % BUCKETS;
        let unsorted = &mut self.buckets[at].unsorted;
        if unsorted.is_empty() {
            self.filled[at / 64] |= 1 << (at % 64);
            self.filled_words |= 1 << (at / 64);
        }
        unsorted.push(E::new(pages, next_use));
    }

    pub fn remove(&mut self, pages: Pages) {
        self.finished[pages.word as usize] &= !pages.bits;
    }

    /// Forgets the entries that are next used before `position`.
    #[inline(always)]
    pub fn advance(&mut self, position: u64) {
        while self.current < (position >> self.shift) as usize {
            self.buckets[self.current] = Bucket::new();
            self.current += 1;
        }
    }

    /// Takes out the page whose next use is furthest.
    #[inline(always)]
    pub fn pop(&mut self, memory: &Memory) -> Page {
        while let Some(&word) = self.finished_words.last() {
            if let Some(bit) = self.finished[word as usize].checked_ilog2() {
                self.finished[word as usize] ^= 1 << bit;
                return Page(word * 64 + bit);
            }
            self.is_listed[word as usize] = false;
            self.finished_words.pop();
        }
        loop {
            let word = self.filled_words.checked_ilog2().expect("a page is held") as usize;
            let bit = self.filled[word].ilog2();
            let bucket = &mut self.buckets[word * 64 + bit as usize];
            let page = bucket.pop();
            if bucket.sorted.is_empty() {
                self.filled[word] ^= 1 << bit;
                self.filled_words ^= u64::from(self.filled[word] == 0) << word;
            }
            if let Some(page) = page.filter(|&page| memory.is_evictable(page)) {
                return page;
            }
        }
    }
}

impl<E: Entry> Bucket<E> {
    fn new() -> Self {
        Self {
            unsorted: Vec::new(),
            sorted: BinaryHeap::new(),
        }
    }

    /// It leaves nothing unsorted.
    #[inline(always)]
    fn pop(&mut self) -> Option<Page> {
        // In a long scan, the page just loaded is the next to go.
        if let [only] = self.unsorted[..]
            && let (page, None) = only.split_last()
            && self.sorted.peek().is_none_or(|&top| only > top)
        {
            self.unsorted.clear();
            return Some(page);
        }
        if !self.unsorted.is_empty() {
            self.sorted.extend(self.unsorted.drain(..));
        }
        let mut top = self.sorted.peek_mut()?;
        let (page, rest) = top.split_last();
        match rest {
            Some(rest) => *top = rest,
            None => drop(PeekMut::pop(top)),
        }
        Some(page)
    }
}
