//! Adds up one epoch of several workloads, such as a pod's containers.

use pagetrail_formats::{Detail, Epoch, Sum};

/// Evidence from within the epoch does not add up, so it stays only where a single workload used
/// any page.
pub(super) fn sum(mut parts: Vec<(Epoch, Detail)>) -> Option<(Epoch, Detail)> {
    let is_busy = |epoch: &Epoch| epoch.activity.iter().any(|a| !a.referenced.is_empty());
    parts.sort_by_key(|(epoch, _)| !is_busy(epoch));
    let mut parts = parts.into_iter();
    let (mut epoch, mut detail) = parts.next()?;
    for (more, its) in parts {
        if is_busy(&more) {
            (detail.footprint, detail.reuse) = (Vec::new(), None);
        }
        Sum::SideBySide.totals(&mut detail, &its);
        detail.objects.extend(its.objects);
        add_epoch(&mut epoch, more);
    }
    detail.objects.sort_by_key(|known| known.object);
    detail.objects.dedup_by(|next, kept| {
        let is_same = next.object == kept.object;
        if is_same {
            Sum::object(kept, next);
            kept.is_random &= next.is_random;
        }
        is_same
    });
    Some((epoch, detail))
}

fn add_epoch(epoch: &mut Epoch, more: Epoch) {
    Sum::SideBySide.figures(epoch, &more);
    epoch.activity.extend(more.activity);
    epoch.activity.sort_by_key(|activity| activity.object);
    epoch.activity.dedup_by(|next, kept| {
        let is_same = next.object == kept.object;
        if is_same {
            kept.unite(next);
        }
        is_same
    });
    epoch.times.extend(more.times);
    for caveat in more.caveats {
        if !epoch.caveats.contains(&caveat) {
            epoch.caveats.push(caveat);
        }
    }
}
