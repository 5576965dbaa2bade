//! How the kernel's figures add up, over epochs that follow each other and over the workloads of
//! one epoch. Each figure is of one of a few sorts, and the sort decides.

use super::{Charge, ChargeScope, Detail, Lookups, ObjectDetail, Usage};
use crate::{Epoch, add_known};

/// What two parts of a recording are to each other.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sum {
    /// The second follows the first.
    OverTime,
    /// They are two workloads at one time. Their peaks are taken to fall together, which errs high.
    SideBySide,
}

impl Sum {
    /// A size at an epoch's end.
    fn level(self, total: &mut Option<u64>, more: Option<u64>) {
        match self {
            Self::OverTime => *total = more.or(*total),
            Self::SideBySide => add_known(total, more),
        }
    }

    fn peak(self, total: &mut Option<u64>, more: Option<u64>) {
        match self {
            Self::OverTime => *total = more.max(*total),
            Self::SideBySide => add_known(total, more),
        }
    }

    /// A count in which workloads overlap, or that each repeats for the whole recording.
    fn shared(self, total: u64, more: u64) -> u64 {
        match self {
            Self::OverTime => total.saturating_add(more),
            Self::SideBySide => total.max(more),
        }
    }

    /// Adds an epoch's counters and its quality.
    pub fn figures(self, total: &mut Epoch, more: &Epoch) {
        let shared = |a: Option<u64>, b| a.into_iter().chain(b).reduce(|a, b| self.shared(a, b));
        let (counters, its) = (&mut total.counters, &more.counters);
        add_known(&mut counters.minor_faults, its.minor_faults);
        add_known(&mut counters.major_faults, its.major_faults);
        add_known(&mut counters.refaults, its.refaults);
        counters.pressure_ns = shared(counters.pressure_ns, its.pressure_ns);
        self.level(&mut counters.resident_pages, its.resident_pages);
        self.level(&mut counters.kernel_bytes, its.kernel_bytes);

        let (quality, its) = (&mut total.quality, &more.quality);
        quality.tracer_cpu_ns = shared(quality.tracer_cpu_ns, its.tracer_cpu_ns);
        quality.lost_events = self.shared(quality.lost_events, its.lost_events);
        quality.late_ns = quality.late_ns.max(its.late_ns);
        quality.stall_ns = quality.stall_ns.max(its.stall_ns);
    }

    /// Adds a detail's charge and lookups, and over time takes its exit.
    pub fn totals(self, total: &mut Detail, more: &Detail) {
        match (&mut total.charge, &more.charge) {
            (Some(total), Some(more)) => self.charge(total, more),
            (known, _) if self == Self::SideBySide => *known = None,
            (None, first) => total.charge.clone_from(first),
            (_, None) => {}
        }
        match (&mut total.lookups, more.lookups) {
            (Some(total), Some(more)) => self.lookups(total, more),
            (known, first) => *known = known.or(first),
        }
        if self == Self::OverTime {
            total.exit = more.exit;
        }
    }

    fn lookups(self, total: &mut Lookups, more: Lookups) {
        total.new = total.new.saturating_add(more.new);
        total.returned = total.returned.saturating_add(more.returned);
        total.returns = total.returns.saturating_add(more.returns);
        if self == Self::SideBySide {
            total.returned_before = total.returned_before.saturating_add(more.returned_before);
        }
    }

    fn charge(self, total: &mut Charge, more: &Charge) {
        if more.scope != total.scope {
            total.scope = ChargeScope::Processes;
        }
        match self {
            Self::OverTime => {
                if more.fullest.pinned() > total.fullest.pinned() {
                    total.fullest = more.fullest;
                }
                total.end = more.end;
                total.pinned_peak = total.pinned_peak.max(more.pinned_peak);
                (total.limit, total.is_limit_inherited) = (more.limit, more.is_limit_inherited);
            }
            Self::SideBySide => {
                let peak = |charge: &Charge| charge.pinned_peak.unwrap_or(charge.fullest.pinned());
                total.pinned_peak = (total.scope == ChargeScope::Cgroup)
                    .then(|| peak(total).saturating_add(peak(more)));
                add_usage(&mut total.fullest, &more.fullest);
                add_usage(&mut total.end, &more.end);
                // Each one's limit may be its own or an ancestor's, so that of the sum is unknown.
                (total.limit, total.is_limit_inherited) = (None, false);
            }
        }
        total.sees_every_peak &= more.sees_every_peak;
        total.tmpfs_inodes = total.tmpfs_inodes.max(more.tmpfs_inodes);
        self.peak(&mut total.peak, more.peak);
        self.peak(&mut total.dirty, more.dirty);
        self.peak(&mut total.earlier_peak, more.earlier_peak);
        self.peak(&mut total.earlier_pinned_peak, more.earlier_pinned_peak);
        self.peak(&mut total.unseen_copies, more.unseen_copies);
        add_known(&mut total.file_refaults, more.file_refaults);
        add_known(&mut total.anon_refaults, more.anon_refaults);
        add_known(&mut total.kills, more.kills);
        add_known(&mut total.read_bytes, more.read_bytes);
    }

    /// Adds what holds of an object as soon as it holds of any use of it.
    pub fn object(total: &mut ObjectDetail, more: &ObjectDetail) {
        total.repeats = total.repeats.saturating_add(more.repeats);
        total.is_dropped |= more.is_dropped;
        total.is_mapped |= more.is_mapped;
        total.hides_use |= more.hides_use;
        total.is_hugetlb |= more.is_hugetlb;
    }
}

impl Charge {
    /// Makes it stand for its own time followed by that of `next`.
    pub fn extend(&mut self, next: &Self) {
        Sum::OverTime.charge(self, next);
    }
}

fn add_usage(total: &mut Usage, more: &Usage) {
    add_known(&mut total.anon, more.anon);
    add_known(&mut total.shmem, more.shmem);
    add_known(&mut total.file, more.file);
    add_known(&mut total.page_tables, more.page_tables);
    add_known(&mut total.kernel_stacks, more.kernel_stacks);
    add_known(&mut total.sockets, more.sockets);
    add_known(&mut total.reclaimable_slab, more.reclaimable_slab);
    add_known(&mut total.other_kernel, more.other_kernel);
    add_known(&mut total.unsorted_kernel, more.unsorted_kernel);
    add_known(&mut total.swap, more.swap);
    add_known(&mut total.hugetlb, more.hugetlb);
}
