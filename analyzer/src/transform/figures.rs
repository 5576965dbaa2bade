//! Sums the kernel's figures over epochs that a transform merges or leaves out.

use pagetrail_formats::{Detail, Lookups};

/// Makes the charge, the lookups and the exit of `total` stand for itself followed by `next`.
pub fn add_totals(total: &mut Detail, next: &Detail) {
    match (&mut total.charge, &next.charge) {
        (Some(total), Some(next)) => total.extend(next),
        (none, next @ Some(_)) => none.clone_from(next),
        (_, None) => {}
    }
    add_lookups(&mut total.lookups, next.lookups);
    total.exit = next.exit;
}

pub fn add_lookups(total: &mut Option<Lookups>, next: Option<Lookups>) {
    if let (Some(total), Some(next)) = (total.as_mut(), next) {
        total.new = total.new.saturating_add(next.new);
        total.returned = total.returned.saturating_add(next.returned);
        total.returns = total.returns.saturating_add(next.returns);
    }
    *total = total.or(next);
}

/// Gives the first epoch after a cut what still matters of those `before`: a limit must cover
/// their peak, and the names that the workload came back to are still in use.
pub fn inherit(first: &mut Detail, before: &Detail) {
    if let (Some(first), Some(before)) = (&mut first.charge, &before.charge) {
        // Without a cgroup, `fullest` counts shared pages more than once.
        let pinned = before.earlier_pinned_peak.max(before.pinned_peak);
        first.earlier_pinned_peak = first.earlier_pinned_peak.max(pinned);
        first.earlier_peak = first.earlier_peak.max(before.earlier_peak).max(before.peak);
    }
    if let (Some(first), Some(before)) = (&mut first.lookups, before.lookups) {
        first.returned = first.returned.saturating_add(before.returned);
        first.returned_before = before.returned_before;
    }
}
