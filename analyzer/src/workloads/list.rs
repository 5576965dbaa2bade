//! Which workloads a recording holds, and when.

use pagetrail_formats::{Name, Workload, WorkloadId, WorkloadName};
use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

/// A container, a unit or a cgroup, through all its restarts.
#[derive(Clone, Debug)]
pub struct Listed {
    /// The last name that it had.
    pub name: WorkloadName,
    /// Every name and container ID that it had.
    pub(super) names: BTreeSet<WorkloadName>,
    pub(super) cgroups: BTreeSet<Name>,
    pub(super) ids: BTreeSet<WorkloadId>,
    /// From the first in which it had a process to the last.
    pub(super) epochs: RangeInclusive<u64>,
    /// Whether it had no process in the epoch before its first.
    pub(super) is_seen_to_start: bool,
}

impl Listed {
    pub(super) fn new(
        workload: &Workload,
        epochs: RangeInclusive<u64>,
        is_seen_to_start: bool,
    ) -> Self {
        Self {
            name: workload.name.clone(),
            names: BTreeSet::new(),
            cgroups: BTreeSet::new(),
            ids: [workload.id].into(),
            epochs,
            is_seen_to_start,
        }
    }

    /// Makes it stand for `other` too.
    pub(super) fn join(&mut self, other: &Self) {
        self.names.extend(other.names.iter().cloned());
        self.cgroups.extend(other.cgroups.iter().cloned());
        self.take_in(other);
    }

    /// Adds `other`'s pages and charges, and none of its names.
    fn take_in(&mut self, other: &Self) {
        let (start, other_start) = (*self.epochs.start(), *other.epochs.start());
        if other_start < start {
            self.is_seen_to_start = other.is_seen_to_start;
        }
        self.epochs = start.min(other_start)..=*self.epochs.end().max(other.epochs.end());
        self.ids.extend(&other.ids);
    }
}

#[derive(Default)]
pub(super) struct Lister {
    by_id: BTreeMap<WorkloadId, Listed>,
    last_epoch: Option<u64>,
}

impl Lister {
    pub fn add(&mut self, epoch: u64, workloads: &[Workload]) {
        let follows = self.last_epoch.replace(epoch).map(|last| last + 1) == Some(epoch);
        for workload in workloads {
            let new = || Listed::new(workload, epoch..=epoch, follows);
            let listed = self.by_id.entry(workload.id).or_insert_with(new);
            listed.epochs = *listed.epochs.start()..=epoch;
            // After damage it has no cgroup, and a name that only stands in.
            if !workload.cgroup.is_empty() {
                listed.name.clone_from(&workload.name);
                listed.names.insert(workload.name.clone());
                listed.cgroups.insert(workload.cgroup.clone());
            }
        }
    }

    /// A restart whose name came late has an id of its own, and is joined here by the name.
    pub fn finish(self) -> Vec<Listed> {
        let mut by_name = BTreeMap::<_, Listed>::new();
        for listed in self.by_id.into_values() {
            (by_name.entry((listed.name.kind, listed.name.name.clone())))
                .and_modify(|earlier| earlier.join(&listed))
                .or_insert(listed);
        }
        let mut list: Vec<_> = by_name.into_values().collect();
        take_in_nested(&mut list);
        list
    }
}

/// A limit covers what is below its cgroup, as a container may be below its unit. The root has none.
fn take_in_nested(list: &mut [Listed]) {
    let mut owners = BTreeMap::new();
    for (at, listed) in list.iter().enumerate() {
        owners.extend(listed.cgroups.iter().map(|path| (path.0.clone(), at)));
    }
    for (path, &inner) in &owners {
        let ends = (1..path.len()).filter(|&end| path[end] == b'/');
        for &outer in ends.filter_map(|end| owners.get(&path[..end])) {
            if let Ok([outer, inner]) = list.get_disjoint_mut([outer, inner]) {
                outer.take_in(inner);
            }
        }
    }
}
