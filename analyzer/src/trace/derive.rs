//! Traces made from another: a sample of its pages, or its references in another order.

use super::spill_vec::SpillVec;
use super::walk::{Step, WRITE_FLAG};
use super::{EpochFacts, Layout, Page, Pages, Steps, Trace, Visitor};
use crate::{Error, Result};
use pagetrail_formats::sample::chosen;
use std::sync::Arc;

const DROPPED: u32 = u32::MAX;

impl Trace {
    /// Keeps one of every `one_in` blocks of 64 neighbouring pages, evenly through each object.
    ///
    /// The result is for [`crate::replay`], which scales sizes down to it and counts back up. Its
    /// objects and totals still describe the whole trace.
    pub fn sampled(&self, one_in: u32, seed: u64) -> Result<Self> {
        let one_in = u64::from(one_in.max(1));
        let unit_pages = if self.is_reference_string() { 1 } else { 64 };
        let mut layout = self.layout.emptied();
        let mut units = Vec::new();
        for page in (0..self.layout.units()).map(|unit| Page(unit * unit_pages)) {
            let (object, number) = (self.layout.object(page), self.layout.number(page));
            let (seed, word) = (seed.rotate_left(32) ^ u64::from(object.0), number / 64);
            let is_kept = word % one_in == chosen(seed, word / one_in, one_in);
            units.push(if is_kept {
                layout.push(object, number / u64::from(unit_pages))?
            } else {
                DROPPED
            });
        }
        let (mut sample, pages) = self.copy(Arc::new(layout), Some(units), None)?;
        if pages == 0 {
            return Err(Error::Usage(format!(
                "a sample of 1 in {one_in} holds no page; sample less, or not at all"
            )));
        }
        sample.sample_share = Some(pages as f64 / self.footprint() as f64);
        Ok(sample)
    }

    /// Puts the references of each epoch in a random order. None moves past a free.
    pub fn shuffled(&self, seed: u64) -> Result<Self> {
        let rng = fastrand::Rng::with_seed(seed);
        Ok(self.copy(self.layout.clone(), None, Some(rng))?.0)
    }

    /// The share of the pages that a sampled trace keeps; `None` for a whole one.
    pub fn sample_share(&self) -> Option<f64> {
        self.sample_share
    }

    /// Returns the copy, and the number of distinct pages in it.
    fn copy(
        &self,
        layout: Arc<Layout>,
        units: Option<Vec<u32>>,
        rng: Option<fastrand::Rng>,
    ) -> Result<(Self, u64)> {
        let allowance = self.options.spill_threshold();
        let mut copier = Copier {
            steps: match self.steps {
                Steps::Words(_) => Steps::Words(SpillVec::new(allowance)),
                Steps::String { epoch_refs, .. } => Steps::String {
                    stored: SpillVec::new(allowance),
                    epoch_refs,
                },
            },
            units,
            rng,
            pending: Vec::new(),
            seen: vec![0; layout.words()],
            epochs: Vec::new(),
            length: 0,
            epoch_start: 0,
            result: Ok(()),
        };
        self.walk(&mut copier)?;
        copier.result?;
        match &mut copier.steps {
            Steps::Words(stored) => stored.seal()?,
            Steps::String { stored, epoch_refs } => {
                // Fewer references to an epoch, so that there are as many epochs as before.
                *epoch_refs = (*epoch_refs as f64 * copier.length as f64 / self.length as f64)
                    .round()
                    .max(1.0) as u64;
                stored.seal()?;
            }
        }
        let trace = Self {
            facts: self.facts.clone(),
            options: self.options.clone(),
            layout,
            epochs: copier.epochs,
            steps: copier.steps,
            length: copier.length,
            sample_share: self.sample_share,
            futures: Default::default(),
        };
        Ok((
            trace,
            copier
                .seen
                .iter()
                .map(|word| u64::from(word.count_ones()))
                .sum(),
        ))
    }
}

struct Copier {
    steps: Steps,
    /// The new position of each word, or of each page of a reference string.
    units: Option<Vec<u32>>,
    rng: Option<fastrand::Rng>,
    /// References waiting to be shuffled, as a reference string's entries.
    pending: Vec<u32>,
    seen: Vec<u64>,
    epochs: Vec<EpochFacts>,
    length: u64,
    epoch_start: u64,
    result: Result<()>,
}

impl Copier {
    fn renumber(&self, unit: u32) -> Option<u32> {
        Some(
            self.units
                .as_ref()
                .map_or(unit, |units| units[unit as usize]),
        )
        .filter(|&new| new != DROPPED)
    }

    fn write(&mut self, action: impl FnOnce(&mut SpillVec<Step>) -> Result<()>) {
        if let (Steps::Words(stored), Ok(())) = (&mut self.steps, &self.result) {
            self.result = action(stored);
        }
    }

    fn step(&mut self, kind: u32, pages: Pages) {
        if let Some(word) = self.renumber(pages.word) {
            self.flush();
            self.write(|stored| stored.push_pages(kind, Pages { word, ..pages }));
        }
    }

    fn count(&mut self, pages: Pages) {
        self.seen[pages.word as usize] |= pages.bits;
        self.length += u64::from(pages.len());
    }

    fn flush(&mut self) {
        if let Some(rng) = &mut self.rng {
            rng.shuffle(&mut self.pending);
        }
        let written = self
            .pending
            .drain(..)
            .try_for_each(|entry| match &mut self.steps {
                Steps::String { stored, .. } => stored.push(entry),
                Steps::Words(stored) => {
                    let kind = if entry & WRITE_FLAG != 0 {
                        Step::WRITE
                    } else {
                        Step::READ
                    };
                    stored.push_pages(kind, Page(entry & !WRITE_FLAG).into())
                }
            });
        if written.is_err() {
            self.result = written;
        }
    }
}

impl Visitor for Copier {
    fn begin_epoch(&mut self, _: &EpochFacts) {
        let position = self.epochs.len();
        self.write(|stored| stored.push_boundary(Step::BEGIN_EPOCH, position));
        self.epoch_start = self.length;
    }

    fn touch(&mut self, pages: Pages, written: u64) {
        let Some(word) = self.renumber(pages.word) else {
            return;
        };
        let pages = Pages { word, ..pages };
        self.count(pages);
        if self.rng.is_none() {
            return self.write(|stored| stored.push_touch(pages, written));
        }
        let entry = |page: Page| {
            page.0
                | if written & page.mask() != 0 {
                    WRITE_FLAG
                } else {
                    0
                }
        };
        self.pending.extend(pages.iter().map(entry));
    }

    fn reference(&mut self, page: Page, write: bool) {
        if let Some(id) = self.renumber(page.0) {
            self.count(Page(id).into());
            self.pending.push(id | if write { WRITE_FLAG } else { 0 });
        }
    }

    fn create(&mut self, pages: Pages) {
        self.step(Step::CREATE, pages);
    }

    fn free(&mut self, pages: Pages) {
        self.step(Step::FREE, pages);
    }

    fn resident(&mut self, pages: Pages) {
        self.step(Step::RESIDENT, pages);
    }

    fn lock(&mut self, pages: Pages) {
        self.step(Step::LOCK, pages);
    }

    fn end_epoch(&mut self, epoch: &EpochFacts) {
        self.flush();
        if let Steps::Words(_) = self.steps {
            let position = self.epochs.len();
            self.write(|stored| stored.push_boundary(Step::END_EPOCH, position));
            self.epochs.push(EpochFacts {
                references: self.length - self.epoch_start,
                ..epoch.clone()
            });
        }
    }

    fn has_stopped(&self) -> bool {
        self.result.is_err()
    }
}
