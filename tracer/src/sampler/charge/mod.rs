//! What the kernel charges the workload: its cgroup's counters where it has one to itself, and
//! otherwise what its processes and inodes tell.

mod charges;
mod counters;
mod life;
mod meter;
mod past;
mod pressure;
mod stat;
mod surroundings;

pub use charges::in_turn;
pub use pressure::{Pressure, PressureGauge};
pub use surroundings::leaves_out_children;

use super::directory::News;
use super::facts::{Rise, Veteran};
use super::machine;
use charges::Charges;
use life::Life;
use meter::Growth;
use pagetrail_formats::{Charge, ChargeScope, Counters, Detail, Usage};
use std::path::Path;

/// Under this much slab, it matters little whether its inodes can be reclaimed.
const NOTABLE_SLAB_BYTES: u64 = 1 << 20;
/// tmpfs inodes are counted again once the slab has changed by this much.
const SLAB_CHANGE_BYTES: u64 = 128 << 10;

#[derive(Default)]
pub struct Accountant {
    charges: Option<Charges>,
    /// Whether the cgroup has other processes than the workload's, or lacks some of those.
    pub is_shared: bool,
    /// The highest total, and the most that could not be reclaimed, before the epoch in progress.
    earlier: (Option<u64>, Option<u64>),
    must_tell_earlier: bool,
    loaded_bytes: u64,
    /// The slab when they were last counted, and their number.
    tmpfs_inodes: Option<(u64, u64)>,
}

impl Accountant {
    /// If `is_young`, all that the cgroup has counted so far belongs to this epoch.
    pub fn of_cgroup(folder: &Path, is_young: bool, now: u64) -> Self {
        Self {
            charges: Some(Charges::open(folder, is_young, now)),
            ..Self::default()
        }
    }

    /// The cgroup's folder, if it has counters.
    pub fn counted_folder(&self) -> Option<&Path> {
        let charges = self.charges.as_ref()?;
        charges.present()?.usage().map(|_| charges.folder())
    }

    /// Finds what came before the recording, given the workload's processes and what they tell.
    pub fn recall(&mut self, veterans: &[Veteran], of_processes: Usage) {
        let (now, peak) = self.own_usage().unwrap_or((as_charged(of_processes), None));
        self.must_tell_earlier = true;
        self.earlier = (peak, Some(past::pinned_peak(veterans, now, peak)));
    }

    /// Takes all that the workload has brought into the page cache so far. Call it whenever the
    /// feed has been drained.
    pub fn note_loads(&mut self, total: u64) {
        let bytes = total.saturating_sub(std::mem::replace(&mut self.loaded_bytes, total));
        (self.charges.iter_mut()).for_each(|charges| charges.note_loads(bytes));
    }

    /// When a reading is next due.
    pub fn next_due(&self) -> Option<u64> {
        Some(
            self.charges
                .as_ref()
                .filter(|_| !self.is_shared)?
                .next_due(),
        )
    }

    pub fn read(&mut self, now: u64) {
        (self.charges.iter_mut()).for_each(|charges| charges.read(Life::read, now));
    }

    /// Costs far less than [`Accountant::read`] where little has changed.
    pub fn glance(&mut self, now: u64) {
        (self.charges.iter_mut()).for_each(|charges| charges.read(Life::glance, now));
    }

    /// Goes on with the cgroup that is in this folder, or will be.
    pub fn move_to(&mut self, folder: &Path, now: u64) {
        (self.charges.iter_mut()).for_each(|charges| charges.move_to(folder, now));
    }

    pub fn hear(&mut self, news: &News, now: u64) {
        let Some(charges) = &mut self.charges else {
            return;
        };
        match news {
            News::Made(folder) if folder == charges.folder() => charges.read(Life::read, now),
            News::Made(_) => {}
            News::Removed(id, folder, counts) => charges.note_removal(*id, folder, *counts, now),
        }
    }

    /// All that the workload has in memory, if its cgroup tells.
    pub fn total(&self) -> Option<u64> {
        Some(self.own_usage()?.0.total())
    }

    /// How much more can be charged before a limit is reached.
    pub fn headroom(&self) -> Option<u64> {
        self.charges.as_ref()?.present()?.limits.headroom()
    }

    /// Puts the cgroup's figures in place of what the processes tell, if they are the workload's
    /// alone. `thread` is any of the workload's.
    pub fn end_epoch(
        &mut self,
        counters: &mut Counters,
        detail: &mut Detail,
        rises: &[Rise],
        thread: Option<u32>,
        now: u64,
    ) -> Pressure {
        let mut of_processes = detail.charge.take().unwrap_or_default();
        of_processes.end = as_charged(of_processes.end);
        of_processes.fullest = as_charged(of_processes.fullest);
        (of_processes.limit, of_processes.is_limit_inherited) = self
            .charges
            .as_ref()
            .map(Charges::limit)
            .unwrap_or_default();
        let most_anon = of_processes.fullest.anon.unwrap_or(0);
        let growth = Growth { rises, most_anon };
        let (of_cgroup, pressure) =
            (self.charges.as_mut().and_then(|b| b.end_epoch(growth, now))).unzip();
        let pressure = pressure.unwrap_or_default();
        let mut charge = of_cgroup
            .filter(|_| !self.is_shared)
            .unwrap_or_else(|| of_processes.clone());
        if charge.scope == ChargeScope::Cgroup {
            charge.file_refaults = pressure.file_refaults;
            charge.anon_refaults = pressure.anon_refaults;
            charge.kills = pressure.kills;
            charge.read_bytes = of_processes.read_bytes;
            sort_kernel(&mut charge.end, &of_processes.end);
            sort_kernel(&mut charge.fullest, &of_processes.fullest);
            let slab = charge.end.reclaimable_slab.unwrap_or(0);
            counters.kernel_bytes = Some(charge.end.pinned_kernel() + slab);
        }
        charge.tmpfs_inodes = self.count_tmpfs_inodes(&charge, thread);
        if std::mem::take(&mut self.must_tell_earlier) {
            (charge.earlier_peak, charge.earlier_pinned_peak) = self.earlier;
        }
        let bound = charge.fullest.pinned() + charge.unseen_copies.unwrap_or(0);
        let pinned = charge.pinned_peak.or(Some(bound));
        self.earlier = (self.earlier.0.max(charge.peak), self.earlier.1.max(pinned));
        detail.charge = Some(charge);
        pressure
    }

    pub fn start_segment(&mut self) {
        self.must_tell_earlier = true;
    }

    fn own_usage(&self) -> Option<(Usage, Option<u64>)> {
        let charges = self.charges.as_ref().filter(|_| !self.is_shared)?;
        charges.present()?.usage()
    }

    fn count_tmpfs_inodes(&mut self, charge: &Charge, thread: Option<u32>) -> Option<u64> {
        let slab = (charge.fullest.reclaimable_slab).max(charge.end.reclaimable_slab);
        let slab = slab.filter(|&slab| slab > NOTABLE_SLAB_BYTES)?;
        let is_fresh = |&(then, _): &(u64, u64)| then.abs_diff(slab) < SLAB_CHANGE_BYTES;
        self.tmpfs_inodes = self.tmpfs_inodes.filter(is_fresh).or_else(|| {
            let count = surroundings::tmpfs_inodes(thread.unwrap_or(std::process::id()))?;
            Some((slab, count))
        });
        Some(self.tmpfs_inodes?.1)
    }
}

/// Where a cgroup does not show its stacks or its page tables, the processes tell how much of the
/// kernel's other memory they are.
fn sort_kernel(usage: &mut Usage, of_processes: &Usage) {
    let Some(other) = &mut usage.other_kernel else {
        return;
    };
    for (kind, bytes) in [
        (&mut usage.kernel_stacks, of_processes.kernel_stacks),
        (&mut usage.page_tables, of_processes.page_tables),
    ] {
        if kind.is_none() {
            *kind = bytes.map(|bytes| bytes.min(*other));
            *other -= kind.unwrap_or(0);
        }
    }
}

/// Leaves out of what processes tell what no limit would count.
fn as_charged(mut usage: Usage) -> Usage {
    usage.hugetlb.take_if(|_| !machine::charges_hugetlb());
    usage
}
