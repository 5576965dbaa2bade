//! Puts the pages held in order of the hits that they promise.

use super::cohorts::{CohortId, Cohorts, Use};
use super::pattern::Context;
use super::shadow::Shadow;
use super::strays::Strays;
use super::warmth::Warmth;
use crate::collections::Bitmap;
use crate::engine::Job;
use crate::policy::support::{Ticker, Used};
use crate::trace::{Layout, ObjectIndex, Page, Pages};
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::sync::Arc;

/// Objects with fewer pages are too little to learn from, and are pooled. Tuned.
const LARGE_OBJECT_PAGES: u64 = 48;
/// This many of 64 neighbours in one tick are taken to be used together. Tuned.
const DENSE_PAGES: u32 = 4;
/// Uses are filed within a tick once they fill one of so many parts of memory, so that they can go.
const FILINGS_TO_A_FILL: u64 = 64;
/// To save time, worths are worked out again only after this many uses, or a share of all so far.
const USES_TO_AN_EDITION: u64 = 4096;

#[derive(Clone, Copy, Default)]
struct Object {
    is_swap_backed: bool,
    pages_seen: u64,
    /// The last tick in which it was used, its pages in that tick, and whether they came in order.
    tick: u64,
    pages_in_tick: u64,
    is_in_order: bool,
}

impl Object {
    #[inline]
    fn in_tick(&mut self, tick: u64) -> &mut Self {
        if self.tick != tick {
            (self.tick, self.pages_in_tick, self.is_in_order) = (tick, 0, false);
        }
        self
    }
}

pub(super) struct Ranking {
    layout: Arc<Layout>,
    objects: Vec<Object>,
    tick: u64,
    /// A file of which one tick uses this many pages is taken to be scanned, in whatever order.
    scan_pages: u64,
    warmth: Warmth,
    pub held: Bitmap,
    /// The pages that are in a cohort, held or not.
    known: Bitmap,
    /// Uses not yet filed in `cohorts`. Their pages are not evicted.
    unfiled: Used,
    most_unfiled: u64,
    cohorts: Cohorts,
    /// The cohorts that may have pages held, by the bits of their worth when it was last looked at.
    heap: BinaryHeap<Reverse<(u32, CohortId)>>,
    is_heap_stale: bool,
    strays: Strays,
    /// What is left of the word that victims are being taken from.
    doomed: Pages,
    /// Uses so far, and how many there had been when they were last filed, published and ranked.
    uses: u64,
    filed: u64,
    published: u64,
    ranked: u64,
}

impl Ranking {
    pub fn new(job: &Job) -> Self {
        let objects = job.trace().objects().iter().map(|object| Object {
            is_swap_backed: object.kind.is_swap_backed(),
            ..Object::default()
        });
        Self {
            layout: job.layout().clone(),
            warmth: Warmth::new(job.page_ids(), Ticker::FIRST),
            objects: objects.collect(),
            tick: Ticker::FIRST,
            scan_pages: job.frames().div_ceil(2),
            held: Bitmap::new(job.page_ids()),
            known: Bitmap::new(job.page_ids()),
            unfiled: Used::new(job.page_ids()),
            most_unfiled: job.frames().div_ceil(FILINGS_TO_A_FILL),
            cohorts: Cohorts::new(job.page_ids(), Ticker::FIRST),
            heap: BinaryHeap::new(),
            is_heap_stale: false,
            strays: Strays::default(),
            doomed: Pages::default(),
            uses: 0,
            filed: 0,
            published: 0,
            ranked: 0,
        }
    }

    #[inline(always)]
    pub fn note(&mut self, pages: Pages) {
        self.uses += u64::from(self.unfiled.note(pages).len());
    }

    pub fn note_in_order(&mut self, object: ObjectIndex) {
        self.objects[object.index()].in_tick(self.tick).is_in_order = true;
    }

    pub fn forget(&mut self, pages: Pages) {
        self.unfiled.forget(pages);
        self.cohorts
            .forget(pages.only(self.known.word(pages.word as usize)));
        self.known.clear(pages);
    }

    /// Whether a victim chosen after so many more uses would have them filed first.
    #[inline(always)]
    pub fn is_filing_due(&self, more: u32) -> bool {
        self.uses + u64::from(more) - self.filed >= self.most_unfiled
    }

    /// The page held that is worth least.
    #[inline(always)]
    pub fn victim(&mut self) -> Page {
        if self.is_filing_due(0) {
            self.file_uses();
        }
        let victims = self.victims().or_else(|| {
            self.file_uses();
            self.victims()
        });
        victims.expect("a page is held").first()
    }

    /// The stray that is worth least. Ask for [`Self::victim`] first, which files the uses.
    pub fn stray(&mut self, shadow: &mut Shadow) -> Option<Page> {
        shadow.take_new_strays(&self.held, |pages| self.strays.add(pages, &self.cohorts));
        self.strays
            .least(&mut self.cohorts, |pages| shadow.strays(pages, &self.held))
    }

    fn file_uses(&mut self) {
        for pages in self.unfiled.iter().filter(|pages| !pages.is_empty()) {
            let index = self.layout.object(pages.first());
            let (object, word) = (
                self.objects[index.index()].in_tick(self.tick),
                pages.word as usize,
            );
            let known = self.known.word(word);
            object.pages_seen += u64::from(pages.only(!known).len());
            object.pages_in_tick += u64::from(pages.len());
            let is_dense = pages.len() >= DENSE_PAGES || known & !pages.bits == 0;
            let is_passed = object.is_in_order || object.pages_in_tick >= self.scan_pages;
            let used = Use {
                pages,
                object: (object.pages_seen >= LARGE_OBJECT_PAGES).then_some(index),
                context: Context {
                    is_swap_backed: object.is_swap_backed,
                    is_dense,
                    is_scan: is_dense && is_passed && !object.is_swap_backed,
                    coldness: self.warmth.note(
                        word,
                        pages.len(),
                        (known | pages.bits).count_ones(),
                    ),
                },
                evictable: self.held.word(word) & !pages.bits,
            };
            self.cohorts.note(used, known);
            self.known.set(pages);
        }
        self.unfiled.clear();
        (self.filed, self.doomed) = (self.uses, Pages::default());
        // They get their true worth on coming to the top.
        let offered = self.cohorts.offered.drain(..);
        self.heap.extend(offered.map(|id| Reverse((0, id))));
    }

    fn rank_afresh(&mut self) {
        let mut entries = std::mem::take(&mut self.heap).into_vec();
        entries.retain_mut(|Reverse((rank, id))| {
            let worth = self.cohorts.worth(*id);
            worth.map(|worth| *rank = worth.to_bits()).is_some()
        });
        self.heap = entries.into();
        (self.ranked, self.is_heap_stale) = (self.uses, false);
        self.strays.is_stale = true;
    }

    /// The next victims, lowest first; `None` if every page held has a use that is not filed.
    #[inline(always)]
    pub fn victims(&mut self) -> Option<Pages> {
        self.doomed = evictable(self.doomed, &self.held, &self.unfiled);
        if self.doomed.is_empty() {
            self.doomed = self.least_worth()?;
        }
        Some(self.doomed)
    }

    fn least_worth(&mut self) -> Option<Pages> {
        if self.is_heap_stale {
            self.rank_afresh();
        }
        loop {
            let mut least = self.heap.peek_mut()?;
            let Reverse((rank, id)) = *least;
            let victims = match self.cohorts.worth(id).map(f32::to_bits) {
                Some(risen) if risen > rank => {
                    *least = Reverse((risen, id));
                    continue;
                }
                Some(_) => self
                    .cohorts
                    .victims(id, |pages| evictable(pages, &self.held, &self.unfiled)),
                None => None,
            };
            if victims.is_some() {
                return victims;
            }
            PeekMut::pop(least);
        }
    }

    /// Costly steps wait for uses to pay for them, since a tick may be a single reference.
    pub fn begin_tick(&mut self, tick: u64) {
        self.file_uses();
        self.tick = tick;
        self.cohorts.advance(tick);
        self.warmth.advance(tick);
        if self.uses - self.published >= USES_TO_AN_EDITION.min(self.uses / 16) {
            self.published = self.uses;
            self.cohorts.evidence.publish();
        }
        self.is_heap_stale |= 4 * (self.uses - self.ranked + 16) >= self.heap.len() as u64;
        if self.heap.len() > 2 * self.cohorts.len() + 1024 {
            self.rank_afresh();
        }
    }
}

#[inline(always)]
fn evictable(pages: Pages, held: &Bitmap, unfiled: &Used) -> Pages {
    pages.only(held.word(pages.word as usize) & !unfiled.among(pages).bits)
}
