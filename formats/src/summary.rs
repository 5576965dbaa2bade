//! Totals over a trace that take constant memory, so that a writer can keep them for days.

use crate::{Block, Caveat, Epoch, add_known};
use serde::Serialize;

/// The most distinct caveats that are kept.
pub(crate) const MAX_CAVEATS: usize = 256;

/// Totals over the blocks of a trace. A figure that no epoch gave is `None`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Summary {
    /// Stored epochs; zero for a reference string.
    pub epochs: u64,
    /// The first epoch's index.
    pub first_epoch: Option<u64>,
    /// The last one's.
    pub last_epoch: Option<u64>,
    /// When the first began, from the start of the recording.
    pub start_ns: Option<u64>,
    /// When the last ended.
    pub end_ns: Option<u64>,
    /// Referenced pages, summed over the epochs.
    pub references: u64,
    /// The references that were writes.
    pub writes: u64,
    /// Those to new pages, which needed no read.
    pub zero_fills: u64,
    /// References seen at a granularity coarser than a page.
    pub coarse: u64,
    /// The most pages referenced in one epoch.
    pub largest_epoch: u64,
    /// Epochs that missed their deadline.
    pub late_epochs: u64,
    /// The most that one missed it by.
    pub worst_late_ns: Option<u64>,
    /// Kernel events that were dropped.
    pub lost_events: u64,
    /// The processor time that the recorder used.
    pub tracer_cpu_ns: Option<u64>,
    /// The longest time for which the recorder held up one process.
    pub worst_stall_ns: Option<u64>,
    /// The processor time of all traced processes.
    pub workload_cpu_ns: Option<u64>,
    /// Page faults that needed no read.
    pub minor_faults: Option<u64>,
    /// Page faults that waited for a read.
    pub major_faults: Option<u64>,
    /// Evicted pages read back in.
    pub refaults: Option<u64>,
    /// Time that some task waited for memory.
    pub pressure_ns: Option<u64>,
    /// The most pages in memory at the end of an epoch.
    pub peak_resident_pages: Option<u64>,
    /// The first caveat of each code that epochs raised, and how many times one was raised.
    pub caveats: Vec<(Caveat, u64)>,
}

impl Summary {
    /// Counts the next block.
    pub fn add(&mut self, block: &Block) {
        match block {
            Block::Epoch(epoch) => {
                self.add_pages(epoch);
                self.add_figures(epoch);
                epoch.caveats.iter().for_each(|c| self.add_caveat(c));
            }
            Block::References(references) => {
                self.references += references.pages.len() as u64;
                self.writes += references.writes.iter().filter(|&&w| w).count() as u64;
            }
        }
    }

    fn add_pages(&mut self, epoch: &Epoch) {
        let mut pages = 0;
        for activity in &epoch.activity {
            pages += activity.referenced.len();
            self.writes += activity.written.len();
            self.zero_fills += activity.zero_filled.len();
            self.coarse += activity.coarse.len();
        }
        self.references += pages;
        self.largest_epoch = self.largest_epoch.max(pages);
    }

    fn add_figures(&mut self, epoch: &Epoch) {
        let (quality, counters) = (&epoch.quality, &epoch.counters);
        self.epochs += 1;
        self.first_epoch.get_or_insert(epoch.index);
        self.last_epoch = Some(epoch.index);
        self.start_ns.get_or_insert(epoch.start_ns);
        self.end_ns = self.end_ns.max(Some(epoch.end_ns()));
        self.late_epochs += u64::from(quality.late_ns.is_some());
        self.worst_late_ns = self.worst_late_ns.max(quality.late_ns);
        self.lost_events = self.lost_events.saturating_add(quality.lost_events);
        self.worst_stall_ns = self.worst_stall_ns.max(quality.stall_ns);
        self.peak_resident_pages = self.peak_resident_pages.max(counters.resident_pages);
        add_known(&mut self.tracer_cpu_ns, quality.tracer_cpu_ns);
        add_known(&mut self.minor_faults, counters.minor_faults);
        add_known(&mut self.major_faults, counters.major_faults);
        add_known(&mut self.refaults, counters.refaults);
        add_known(&mut self.pressure_ns, counters.pressure_ns);
        for time in &epoch.times {
            add_known(&mut self.workload_cpu_ns, time.cpu_ns);
        }
    }

    fn add_caveat(&mut self, caveat: &Caveat) {
        if let Some((kept, count)) = self.caveats.iter_mut().find(|c| c.0.code == caveat.code) {
            kept.hides_pages |= caveat.hides_pages;
            *count += 1;
        } else if self.caveats.len() < MAX_CAVEATS {
            self.caveats.push((caveat.clone(), 1));
        }
    }
}
