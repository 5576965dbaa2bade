//! Each workload's part of an epoch.

use super::journal::Journal;
use super::processes::Processes;
use super::shares::Shares;
use super::view::Signs;
use crate::sampler::facts::{CgroupId, Rise};
use pagetrail_formats::{Activity, Detail, Epoch, ObjectDetail, ProcessId, Workload, WorkloadId};
use rustc_hash::FxHashMap;

pub struct Part {
    /// Without its name, its cgroups and its caveats. Its charge is what its processes tell, its
    /// `objects` are its private memory, and its `activity` is that of all its files.
    pub workload: Workload,
    pub placements: Vec<(CgroupId, ProcessId)>,
    pub signs: Signs,
    pub rises: Vec<Rise>,
    /// Any of its threads that is left.
    pub thread: Option<u32>,
}

/// Those that had a process in the epoch, or lost pages in it. Call it when the processes have
/// been accounted for, and before the whole's journal is written.
pub fn take(
    processes: &mut Processes,
    shares: &mut Shares,
    whole: &Journal,
    time: u64,
    since_reset: u64,
) -> Vec<Part> {
    let mut holdings = processes.holdings();
    let mut members = std::mem::take(&mut processes.members);
    let threads: FxHashMap<_, _> = (processes.running.values())
        .filter_map(|process| Some((process.workload?, process.live_thread)))
        .collect();
    let mut private: FxHashMap<WorkloadId, Vec<_>> = FxHashMap::default();
    for (object, owner) in whole.private_entries() {
        if let Some(&workload) = processes.homes.get(&owner) {
            private.entry(workload).or_default().push(object);
        }
    }
    let mut parts = Vec::new();
    for (&id, share) in &mut shares.by_workload {
        let (holding, own) = (holdings.remove(&id), members.remove(&id));
        let (holding, own) = (holding.unwrap_or_default(), own.unwrap_or_default());
        let (counters, charge) = holding.figures(&own.sums, &share.files);
        share.resident_pages = counters.resident_pages.unwrap_or(0);
        let (of_files, detail) = share.end_epoch(time, since_reset, Vec::new(), charge);
        if own.processes.is_empty() && of_files.activity.is_empty() {
            continue;
        }
        let mut workload = Workload::default();
        (workload.id, workload.processes) = (id, own.processes);
        workload.objects = private.remove(&id).unwrap_or_default();
        (workload.activity, workload.counters) = (of_files.activity, counters);
        workload.detail = detail;
        parts.push(Part {
            workload,
            placements: own.placements,
            rises: own.sums.rises,
            signs: std::mem::take(&mut share.signs),
            thread: threads.get(&id).copied(),
        });
    }
    parts.sort_unstable_by_key(|part| part.workload.id);
    parts
}

/// Leaves each workload only what the whole does not say for it, in the order of the format.
pub fn refer_to_whole(epoch: &mut Epoch, detail: &mut Detail) {
    let mut unlisted = Vec::new();
    for workload in &mut detail.workloads {
        let whole = |object| {
            let at = epoch.activity.binary_search_by_key(&object, |a| a.object);
            Some(&epoch.activity[at.ok()?])
        };
        workload.objects.retain(|&object| whole(object).is_some());
        let mut details = Vec::new();
        for mut own in std::mem::take(&mut workload.activity) {
            let (object, of_whole) = (own.object, whole(own.object));
            let is_whole = of_whole.is_some_and(|whole| is_same(&mut own, whole));
            let more = find(&workload.detail.objects, &own);
            if more != find(&detail.objects, &own).filter(|_| is_whole) {
                let mut more = more.cloned().unwrap_or_default();
                more.object = object;
                details.push(more);
            }
            // It may meet pages, without using them, that the whole has long known.
            unlisted.extend(of_whole.is_none().then_some(object));
            match is_whole {
                true => workload.objects.push(object),
                false => workload.activity.push(own),
            }
        }
        workload.detail.objects = details;
        workload.objects.sort_unstable();
        workload.processes.sort_unstable();
    }
    unlisted.sort_unstable();
    unlisted.dedup();
    epoch
        .activity
        .extend(unlisted.into_iter().map(|object| Activity {
            object,
            ..Activity::default()
        }));
    epoch.activity.sort_by_key(|activity| activity.object);
}

/// But for the users, of which `own` has none.
fn is_same(own: &mut Activity, whole: &Activity) -> bool {
    own.users.clone_from(&whole.users);
    let is_same = own == whole;
    own.users = Vec::new();
    is_same
}

fn find<'a>(details: &'a [ObjectDetail], activity: &Activity) -> Option<&'a ObjectDetail> {
    let at = details.binary_search_by_key(&activity.object, |detail| detail.object);
    Some(&details[at.ok()?])
}
