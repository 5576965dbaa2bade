//! Replays the workload on one kind of host, and searches for the least memory that will do.
//!
//! Sizes are in bytes, with the kernel's own memory.

use super::Loaded;
use crate::policy::PolicySpec;
use crate::profile::{Cost, Outline, Question};
use crate::replay::{Hint, Machine, Outcome, replay};
use crate::trace::ObjectIndex;
use crate::{Error, Result};

/// The search stops when its bounds are this close.
const SEARCH_PRECISION: f64 = 1.005;
/// More memory can mean more refaults, so a size counts only if these multiples of it do too.
const CHECKED_MULTIPLES: [f64; 2] = [1.05, 1.15];
/// Below an epoch's pages the profile stands in for these. It says little of policies unlike LRU.
const LIKE_LRU: [&str; 3] = ["linux-lru", "mglru", "lru"];

#[derive(Clone)]
pub(in crate::advise) struct Host<'a> {
    pub loaded: &'a Loaded<'a>,
    policy: &'a PolicySpec,
    pub(super) question: Question<'a>,
    machine: Machine,
    /// The most that the replay cannot evict, and the same by the kernel's books with the names and
    /// dirty pages that the replay lacks.
    traced: u64,
    base: u64,
    /// The smallest size that holds each epoch's pages in use.
    floor: u64,
}

/// What the workload holds and reads again with no limit.
#[derive(Clone, Copy)]
pub(super) struct Unlimited {
    pub mean: u64,
    pub peak: u64,
    pub refaults: u64,
}

pub(super) fn times(size: u64, factor: f64) -> u64 {
    ((size as f64 * factor) as u64).max(1)
}

impl<'a> Host<'a> {
    pub fn new(loaded: &'a Loaded<'a>, policy: &'a PolicySpec, question: Question<'a>) -> Self {
        let (run, swap) = (&question.profile.runs[0], question.swap);
        let kept = |it: &Outline| {
            let traced = it.pinned.traced;
            traced.locked_file
                + if swap {
                    traced.locked_anon
                } else {
                    traced.anon
                }
        };
        let traced = loaded.outlines.iter().map(kept).max().unwrap_or(0);
        let base = run
            .windows
            .iter()
            .map(|it| question.base(it))
            .max()
            .unwrap_or(0);
        let in_use =
            (loaded.outlines.iter()).map(|it| kept(it) + run.bytes(it.room[usize::from(swap)]));
        let cache = in_use.max().map_or(run.page(), |most| most - traced);
        Self {
            machine: Machine {
                swap,
                warm: run.origin.was_running && loaded.trace.knows_residency(),
                all_were_resident: question.highest_short(1.0).is_some(),
                linux_read_ahead: run.read_ahead as u32,
                ..Machine::default()
            },
            floor: (base + cache).max(question.unevictable()),
            loaded,
            policy,
            question,
            traced,
            base,
        }
    }

    /// The same host, starting with only the pages that the workload had. Then its refaults are
    /// those that the kernel would count.
    pub(super) fn like_the_recording(mut self) -> Self {
        self.machine.all_were_resident = false;
        self
    }

    /// The same host, on which the program also drops these files as it goes.
    pub(super) fn dropping(&self, files: &[ObjectIndex]) -> Self {
        let mut hinted = self.clone();
        (hinted.machine.hints).extend(files.iter().map(|&file| (file, Hint::DropBehind)));
        hinted
    }

    /// The same host, on which the start of a file is locked throughout.
    pub(super) fn locking(&self, file: ObjectIndex, bytes: u64) -> Self {
        let mut hinted = self.clone();
        (hinted.machine.set_apart).push((file, bytes / self.loaded.trace.bytes(1)));
        hinted
    }

    /// What [`Self::locking`] has taken.
    pub(super) fn locked(&self) -> u64 {
        let pages = self.machine.set_apart.iter().map(|it| it.1).sum();
        self.loaded.trace.bytes(pages)
    }

    /// The size that holds so many pages, beside all that cannot be evicted.
    pub(super) fn with_room_for(&self, pages: u64) -> u64 {
        (self.base + self.loaded.trace.bytes(pages)).max(self.question.unevictable())
    }

    fn has_estimates(&self) -> bool {
        let is_like_lru = LIKE_LRU.contains(&self.policy.name().unwrap_or_default());
        is_like_lru && !self.loaded.trace.is_reference_string()
    }

    /// The smallest size that can be judged.
    pub fn resolution(&self) -> u64 {
        match self.has_estimates() {
            true => self.question.resolution().min(self.floor),
            false => self.floor,
        }
    }

    /// A size at which nothing is evicted, in a sample either.
    fn ample(&self) -> u64 {
        let sample = self.loaded.sample;
        let all = (sample.layout().page_ids() + 1) as f64 / sample.sample_share().unwrap_or(1.0);
        (self.base + sample.bytes(all as u64)).max(self.floor)
    }

    /// `None` where the workload would be killed.
    fn replay(&self, size: u64) -> Result<Option<Outcome>> {
        let size = size.saturating_sub(self.locked());
        let pages =
            size.saturating_sub(self.base).saturating_add(self.traced) / self.loaded.trace.bytes(1);
        if size < self.question.unevictable() {
            return Ok(None);
        }
        let outcome = replay(self.loaded.sample, self.policy, pages.max(1), &self.machine)?;
        Ok(Some(outcome).filter(|it| !it.out_of_memory))
    }

    /// `None` where the workload would be killed.
    pub fn cost(&self, size: u64) -> Result<Option<Cost>> {
        if size < self.floor && self.has_estimates() {
            return Ok(self.question.cost(size));
        }
        self.replayed_cost(size)
    }

    /// The same, never from the profile, which knows nothing of hints.
    pub(super) fn replayed_cost(&self, size: u64) -> Result<Option<Cost>> {
        Ok(self
            .replay(size)?
            .map(|outcome| self.cost_of(&outcome, size)))
    }

    pub(super) fn unlimited(&self) -> Result<Option<Unlimited>> {
        let (trace, size) = (self.loaded.trace, self.ample() + self.locked());
        Ok(self.replay(size)?.map(|outcome| Unlimited {
            mean: trace.bytes(outcome.frame_epochs / trace.epochs().len().max(1) as u64),
            peak: trace.bytes(outcome.peak_frames),
            refaults: self.cost_of(&outcome, size).refaults,
        }))
    }

    fn cost_of(&self, outcome: &Outcome, size: u64) -> Cost {
        let (trace, windows) = (self.loaded.trace, &self.question.profile.runs[0].windows);
        let (mut misses, mut worst_epoch) = (vec![0; windows.len()], 0);
        for ((epoch, counted), outline) in trace
            .epochs()
            .iter()
            .zip(&outcome.epochs)
            .zip(self.loaded.outlines)
        {
            // A one-off read of a file that happened to be cached is no reason to keep memory for it.
            let refaults = counted.refaults.saturating_sub(outline.one_off);
            let at = windows.partition_point(|window| window.epochs.end <= epoch.index);
            misses[at.min(windows.len() - 1)] += refaults;
            worst_epoch = worst_epoch.max(refaults);
        }
        if trace.is_reference_string() {
            misses[0] = outcome.refaults;
            worst_epoch = outcome
                .epochs
                .iter()
                .map(|it| it.refaults)
                .max()
                .unwrap_or(0);
        }
        Cost {
            refaults: misses.iter().sum(),
            worst_epoch,
            is_within_budget: self
                .question
                .allows(misses.iter().map(|&count| count as f64)),
            is_resolved: size >= self.floor,
            is_estimated: false,
        }
    }

    fn will_do(&self, size: u64) -> Result<bool> {
        Ok(self.cost(size)?.is_some_and(|cost| cost.is_within_budget))
    }

    /// The least size above `low`, which is too small, and up to `high`, which will do.
    fn bisect(&self, mut low: u64, mut high: u64) -> Result<u64> {
        let page = self.loaded.trace.bytes(1);
        while high - self.base.min(low) > times(low - self.base.min(low), SEARCH_PRECISION)
            && high > low + page
        {
            let middle = low
                + ((high - low) / 2)
                    .next_multiple_of(page)
                    .min(high - low - 1);
            match self.will_do(middle)? {
                true => high = middle,
                false => low = middle,
            }
        }
        Ok(high)
    }

    /// The least size from which on the budget is met, no lower than the resolution.
    pub fn least(&self) -> Result<u64> {
        let (mut size, ample) = (self.resolution(), self.ample());
        let mut too_small = (!self.will_do(size)?).then_some(size);
        loop {
            if let Some(low) = too_small.take() {
                let full = self.question.fills;
                let high = if full > low && self.will_do(full)? {
                    full
                } else {
                    ample
                };
                size = self.bisect(low, high)?;
            }
            for larger in CHECKED_MULTIPLES.map(|factor| times(size, factor)) {
                if (size + 1..ample).contains(&larger) && !self.will_do(larger)? {
                    too_small = Some(larger);
                }
            }
            if too_small.is_none() {
                break;
            }
        }
        match self.will_do(size)? {
            true => Ok(size),
            false => Err(Error::Usage(format!(
                "{} exceeds the budget at every size; raise --budget or choose another policy",
                self.policy.label()
            ))),
        }
    }
}
