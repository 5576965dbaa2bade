//! Adds up one epoch of several workloads, such as a pod's containers.

use crate::transform::add_lookups;
use pagetrail_formats::{Charge, ChargeScope, Counters, Detail, Epoch, Usage, add_known};

/// Peaks are taken to fall together, which errs high. Evidence from within the epoch does not add
/// up, so it stays only where a single workload used any page.
pub(super) fn sum(mut parts: Vec<(Epoch, Detail)>) -> Option<(Epoch, Detail)> {
    let is_busy = |epoch: &Epoch| epoch.activity.iter().any(|a| !a.referenced.is_empty());
    parts.sort_by_key(|(epoch, _)| !is_busy(epoch));
    let mut parts = parts.into_iter();
    let (mut epoch, mut detail) = parts.next()?;
    for (more, its) in parts {
        if is_busy(&more) {
            (detail.footprint, detail.reuse) = (Vec::new(), None);
        }
        let before = [detail.lookups, its.lookups].map(|l| l.unwrap_or_default().returned_before);
        add_lookups(&mut detail.lookups, its.lookups);
        if let Some(lookups) = &mut detail.lookups {
            lookups.returned_before = before[0].saturating_add(before[1]);
        }
        detail.charge = (detail.charge.zip(its.charge)).map(|(a, b)| add_charges(a, &b));
        detail.objects.extend(its.objects);
        add_epoch(&mut epoch, more);
    }
    detail.objects.sort_by_key(|known| known.object);
    detail.objects.dedup_by(|next, kept| {
        let is_same = next.object == kept.object;
        if is_same {
            kept.repeats = kept.repeats.saturating_add(next.repeats);
            kept.is_mapped |= next.is_mapped;
            kept.hides_use |= next.hides_use;
            kept.is_random &= next.is_random;
        }
        is_same
    });
    Some((epoch, detail))
}

fn add_epoch(epoch: &mut Epoch, more: Epoch) {
    epoch.activity.extend(more.activity);
    epoch.activity.sort_by_key(|activity| activity.object);
    epoch.activity.dedup_by(|next, kept| {
        let is_same = next.object == kept.object;
        if is_same {
            kept.unite(next);
        }
        is_same
    });
    epoch.quality.lost_events = epoch.quality.lost_events.max(more.quality.lost_events);
    epoch.times.extend(more.times);
    for caveat in more.caveats {
        if !epoch.caveats.contains(&caveat) {
            epoch.caveats.push(caveat);
        }
    }
    add_counters(&mut epoch.counters, &more.counters);
}

fn add_counters(total: &mut Counters, more: &Counters) {
    add_known(&mut total.minor_faults, more.minor_faults);
    add_known(&mut total.major_faults, more.major_faults);
    add_known(&mut total.refaults, more.refaults);
    add_known(&mut total.resident_pages, more.resident_pages);
    add_known(&mut total.kernel_bytes, more.kernel_bytes);
    total.pressure_ns = total.pressure_ns.max(more.pressure_ns);
}

fn add_charges(mut total: Charge, more: &Charge) -> Charge {
    if more.scope != total.scope {
        total.scope = ChargeScope::Processes;
    }
    total.sees_every_peak &= more.sees_every_peak;
    // Each one's limit may be its own or an ancestor's, so that of the sum is unknown.
    (total.limit, total.is_limit_inherited) = (None, false);
    let pinned_peak = |charge: &Charge| charge.pinned_peak.unwrap_or(charge.fullest.pinned());
    total.pinned_peak = (total.scope == ChargeScope::Cgroup)
        .then(|| pinned_peak(&total).saturating_add(pinned_peak(more)));
    total.tmpfs_inodes = total.tmpfs_inodes.max(more.tmpfs_inodes);
    add_usage(&mut total.end, &more.end);
    add_usage(&mut total.fullest, &more.fullest);
    add_known(&mut total.peak, more.peak);
    add_known(&mut total.dirty, more.dirty);
    add_known(&mut total.earlier_peak, more.earlier_peak);
    add_known(&mut total.earlier_pinned_peak, more.earlier_pinned_peak);
    add_known(&mut total.file_refaults, more.file_refaults);
    add_known(&mut total.anon_refaults, more.anon_refaults);
    add_known(&mut total.kills, more.kills);
    add_known(&mut total.read_bytes, more.read_bytes);
    add_known(&mut total.unseen_copies, more.unseen_copies);
    total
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
