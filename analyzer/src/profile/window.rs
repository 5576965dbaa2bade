//! What a limit needs to know of one workload in a few minutes.

use super::books::Pinned;
use super::distances::Distances;
use super::holders::{self, Holder};
use pagetrail_formats::Charge;
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// What a window asks of one kind of host.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Demand {
    /// The most bytes that could not be evicted, and the part that is the kernel's own.
    pub pinned: u64,
    pub kernel: u64,
    /// Of the pages that can be.
    pub distances: Distances,
    /// Nothing shows what a cache of fewer pages would do.
    pub resolution: u64,
    /// The most pages that one epoch had in use.
    pub room: u64,
}

impl Demand {
    pub fn extend(&mut self, next: &Self) {
        (self.pinned, self.kernel) = (self.pinned, self.kernel).max((next.pinned, next.kernel));
        self.distances.add(&next.distances);
        self.resolution = self.resolution.max(next.resolution);
        self.room = self.room.max(next.room);
    }
}

/// The epoch with the most that could not be reclaimed.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Fullest {
    pub epoch: u64,
    pub pinned: Pinned,
    pub charge: Option<Charge>,
}

/// What the kernel counted while the workload had one limit.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Spell {
    /// Its own, not an ancestor's.
    pub limit: Option<u64>,
    pub duration_ns: u64,
    pub busy_ns: u64,
    pub refaults: u64,
    pub read_bytes: u64,
    pub waiting_ns: u64,
    pub kills: u64,
    /// Whether it filled the limit, and the pages that it had to read again while it did.
    pub was_full: bool,
    pub misses: u64,
}

impl Spell {
    pub(super) fn extend(&mut self, next: &Self) {
        for (total, more) in [
            (&mut self.duration_ns, next.duration_ns),
            (&mut self.busy_ns, next.busy_ns),
            (&mut self.refaults, next.refaults),
            (&mut self.read_bytes, next.read_bytes),
            (&mut self.waiting_ns, next.waiting_ns),
            (&mut self.kills, next.kills),
            (&mut self.misses, next.misses),
        ] {
            *total = total.saturating_add(more);
        }
        self.was_full |= next.was_full;
    }
}

/// Epochs in which something was not seen, or not well.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Unseen {
    /// With a caveat that hides pages.
    pub blind: u64,
    /// With lost events.
    pub lossy: u64,
    /// That the trace lacks, which matters if it is damaged.
    pub missing: u64,
    pub late: u64,
    /// Without a cgroup's books.
    pub unchecked: u64,
}

impl Unseen {
    pub fn add(&mut self, more: &Self) {
        self.blind += more.blind;
        self.lossy += more.lossy;
        self.missing = self.missing.saturating_add(more.missing);
        self.late += more.late;
        self.unchecked += more.unchecked;
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Window {
    /// The indices of its epochs.
    pub epochs: Range<u64>,
    /// From the start of the recording.
    pub time: Range<u64>,
    /// The time in which the workload had a process, and the part in which one ran.
    pub duration_ns: u64,
    pub busy_ns: u64,
    pub references: u64,
    /// Those to files that are not code.
    pub data_references: u64,

    pub fullest: Fullest,
    /// Without swap, and with it.
    pub(super) demands: [Demand; 2],
    /// The file names that the workload has come back to so far, and its returns to any in this window.
    pub(super) names: u64,
    pub(super) name_returns: u64,
    /// The most bytes of inodes and dentries that it was charged for.
    pub(super) slab: u64,
    /// The bytes that are not in use and are slow to leave.
    pub slack: u64,
    /// The most bytes of files that one epoch wrote.
    pub(super) written: u64,
    /// The pages in use that the kernel's reclaim takes for unused, times the pages that passed by them.
    pub churn: f64,
    /// The most bytes that it would hold with no limit, by its pages.
    pub(super) fills: u64,
    /// The most that its cgroup was charged.
    pub peak: Option<u64>,

    /// In order. There is more than one if the limit changed.
    pub spells: Vec<Spell>,
    pub unseen: Unseen,
    pub holders: Vec<Holder>,
    /// If so, it stands for several, and its misses are those of the worst of them all along.
    pub is_folded: bool,
    /// Whether one of those was sound, whatever `unseen` says of them together.
    #[serde(default)]
    pub has_sound_part: bool,
}

impl Window {
    /// Makes it stand for its own time followed by that of `next`.
    pub(super) fn extend(&mut self, next: Self) {
        (self.epochs.end, self.time.end) = (next.epochs.end, next.time.end);
        self.duration_ns = self.duration_ns.saturating_add(next.duration_ns);
        self.busy_ns = self.busy_ns.saturating_add(next.busy_ns);
        self.references = self.references.saturating_add(next.references);
        self.data_references = self.data_references.saturating_add(next.data_references);
        let rank = |it: &Fullest| (it.charge.is_some(), it.pinned.total(false));
        if rank(&next.fullest) > rank(&self.fullest) {
            self.fullest = next.fullest;
        }
        (self.demands.iter_mut().zip(&next.demands)).for_each(|(own, more)| own.extend(more));
        self.slab = self.slab.max(next.slab);
        self.names = self.names.max(next.names);
        self.name_returns = self.name_returns.saturating_add(next.name_returns);
        self.slack = self.slack.max(next.slack);
        self.written = self.written.max(next.written);
        self.churn += next.churn;
        self.fills = self.fills.max(next.fills);
        self.peak = self.peak.max(next.peak);
        for spell in next.spells {
            match self
                .spells
                .last_mut()
                .filter(|last| last.limit == spell.limit)
            {
                Some(last) => last.extend(&spell),
                None => self.spells.push(spell),
            }
        }
        self.unseen.add(&next.unseen);
        if !next.holders.is_empty() {
            self.holders = holders::joined(&self.holders, &next.holders);
        }
    }
}
