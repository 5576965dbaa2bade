//! The containers, units and cgroups of a recording that holds several.

use crate::{Activity, Caveat, Counters, Detail, Epoch, Name, ObjectId, ProcessId, WorkloadName};
use serde::Serialize;

/// A workload's number, which it keeps when it restarts and when its name becomes known.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct WorkloadId(pub u64);

/// One workload's part of one epoch. [`Workload::alone`] puts it together.
///
/// It is listed in each epoch in which it has a process, or in which something becomes of pages
/// that it left. Its lists of processes, objects and activities ascend by id, without repeats.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Workload {
    /// Which workload.
    pub id: WorkloadId,
    /// As known at the epoch's end.
    pub name: WorkloadName,
    /// Its cgroup's path within the hierarchy, as in `/proc/PID/cgroup`. A restart may change it.
    pub cgroup: Name,
    /// Those that lived in the epoch. One that moves to another workload ends, and goes on there
    /// under a new [`ProcessId`].
    pub processes: Vec<ProcessId>,
    /// The cgroups of those that the epoch declares, or that moved within the workload.
    pub placements: Vec<Placement>,
    /// The objects whose activity in the epoch holds for this workload as it is. So does their
    /// [`ObjectDetail`](crate::ObjectDetail), unless `detail` has another.
    pub objects: Vec<ObjectId>,
    /// Its own part of the epoch's other activities: files that it shares. `users` is left empty.
    pub activity: Vec<Activity>,
    /// The kernel's figures for this workload.
    pub counters: Counters,
    /// A caveat of the epoch whose code no workload has holds for all of them, besides these.
    pub caveats: Vec<Caveat>,
    /// Its own charge and evidence. `workloads` is empty.
    pub detail: Detail,
    /// Whether the epoch lost events, and all of them are known to have been other workloads'.
    pub is_spared: bool,
}

/// The processes that are in one cgroup.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Placement {
    /// Its path within the hierarchy: the workload's, or one below it.
    pub cgroup: Name,
    /// Those processes.
    pub processes: Vec<ProcessId>,
}

impl Workload {
    /// What recording this workload alone would have given for `epoch`, of whose `detail` it is a
    /// part. It declares nothing: the trace may have declared its objects for another workload.
    pub fn alone(&self, epoch: &Epoch, detail: &Detail) -> (Epoch, Detail) {
        let is_own = |process: &ProcessId| self.processes.binary_search(process).is_ok();
        let is_whole = |object: &ObjectId| self.objects.binary_search(object).is_ok();
        let own_part = |whole: &Activity| {
            let at = (self.activity).binary_search_by_key(&whole.object, |part| part.object);
            let part = at.ok().map(|at| &self.activity[at]);
            let part = part.or(is_whole(&whole.object).then_some(whole))?;
            Some(Activity {
                users: whole.users.iter().copied().filter(is_own).collect(),
                ..part.clone()
            })
        };
        let is_general = |caveat: &&Caveat| {
            let mut particular = detail.workloads.iter().flat_map(|one| &one.caveats);
            particular.all(|other| other.code != caveat.code)
        };
        let general = epoch.caveats.iter().filter(is_general);
        let times = epoch.times.iter().filter(|time| is_own(&time.process));
        let mut quality = epoch.quality.clone();
        quality.lost_events *= u64::from(!self.is_spared);
        let epoch = Epoch {
            index: epoch.index,
            start_ns: epoch.start_ns,
            duration_ns: epoch.duration_ns,
            objects: Vec::new(),
            processes: Vec::new(),
            activity: epoch.activity.iter().filter_map(own_part).collect(),
            times: times.cloned().collect(),
            counters: self.counters.clone(),
            quality,
            caveats: general.chain(&self.caveats).cloned().collect(),
        };
        let mut own = self.detail.clone();
        let of_whole = detail.objects.iter().filter(|o| is_whole(&o.object));
        own.objects.extend(of_whole.cloned());
        own.objects.sort_by_key(|more| more.object);
        own.objects.dedup_by_key(|more| more.object);
        (epoch, own)
    }
}
