//! Makes one of two runs of a workload that were not known to be the same until the epoch's end.

use crate::sampler::charge::in_turn;
use pagetrail_formats::{Workload, add_known};

/// The footprint and the reuse stay those of `later`.
pub fn join(earlier: Workload, later: &mut Workload) {
    later.is_spared &= earlier.is_spared;
    later.processes.extend(earlier.processes);
    later.placements.extend(earlier.placements);
    later.objects.extend(earlier.objects);
    for activity in earlier.activity {
        match (later.activity).binary_search_by_key(&activity.object, |a| a.object) {
            Ok(at) => later.activity[at].unite(&activity),
            Err(at) => later.activity.insert(at, activity),
        }
    }
    later.detail.objects.extend(earlier.detail.objects);
    later.detail.objects.sort_by_key(|more| more.object);
    later.detail.objects.dedup_by_key(|more| more.object);
    for caveat in earlier.caveats {
        if !later.caveats.contains(&caveat) {
            later.caveats.push(caveat);
        }
    }
    let (own, more) = (&mut later.counters, earlier.counters);
    for (total, part) in [
        (&mut own.minor_faults, more.minor_faults),
        (&mut own.major_faults, more.major_faults),
        (&mut own.refaults, more.refaults),
        (&mut own.pressure_ns, more.pressure_ns),
    ] {
        add_known(total, part);
    }
    let charges = earlier.detail.charge.into_iter();
    later.detail.charge = (charges.chain(later.detail.charge.take())).reduce(in_turn);
}
