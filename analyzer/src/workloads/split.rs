//! Takes each epoch apart as it comes, for a trace that cannot be read twice.

use super::Listed;
use super::part::{Declared, Part};
use pagetrail_formats::{Detail, Epoch, Header, Workload, WorkloadId, WorkloadKind, WorkloadName};
use std::collections::BTreeMap;

/// Gives every workload of a live trace its own epochs. Its memory follows what exists.
pub struct Splitter {
    whole: Header,
    /// Whether some epoch has had workloads.
    is_apart: bool,
    declared: Declared,
    parts: BTreeMap<WorkloadId, Part>,
    last_epoch: Option<u64>,
}

/// One workload's epoch, as recording it alone would have given it.
pub struct Share {
    /// It stays the same through restarts, unless a new run's name was learned late.
    pub id: WorkloadId,
    /// As known now. A container goes by its ID until its name is known.
    pub name: WorkloadName,
    /// That of the workload's own trace: only with its first epoch, or its first since
    /// [`Splitter::forget`].
    pub header: Option<Header>,
    /// The epoch, which declares what it mentions.
    pub epoch: Epoch,
    /// What goes with it.
    pub detail: Detail,
}

impl Splitter {
    /// For the trace that has this header.
    pub fn new(header: &Header) -> Self {
        Self {
            whole: header.clone(),
            is_apart: false,
            declared: Declared::default(),
            parts: BTreeMap::new(),
            last_epoch: None,
        }
    }

    /// The workloads that are in this epoch. A trace that does not tell any apart is one workload,
    /// which is named after its target.
    pub fn split(&mut self, epoch: &Epoch, detail: Option<&Detail>) -> Vec<Share> {
        let last = self.last_epoch.replace(epoch.index);
        let workloads = detail.map_or(&[][..], |detail| &detail.workloads);
        self.is_apart |= !workloads.is_empty();
        if !self.is_apart {
            let target = &self.whole.target;
            let itself = || WorkloadName::new(WorkloadKind::Cgroup, target.clone(), "");
            return vec![Share {
                id: WorkloadId(u64::MAX),
                name: WorkloadName::of_target(target.as_bytes()).unwrap_or_else(itself),
                header: last.is_none().then(|| self.whole.clone()),
                epoch: epoch.clone(),
                detail: detail.cloned().unwrap_or_default(),
            }];
        }
        self.declared.add(epoch);
        let follows = last.is_some_and(|last| last + 1 == epoch.index);
        let mut shares = Vec::new();
        for workload in workloads {
            let mut header = None;
            let part = self.parts.entry(workload.id).or_insert_with(|| {
                let part = Part::new(&Listed::new(workload, epoch.index..=u64::MAX, follows));
                part.describe(header.insert(self.whole.clone()));
                part
            });
            let held = workloads.iter().filter(|other| holds(workload, other));
            part.listed.ids = held.map(|other| other.id).collect();
            let own = part.take(epoch, detail, &self.declared);
            shares.extend(own.map(|(epoch, detail)| Share {
                id: workload.id,
                name: workload.name.clone(),
                header,
                epoch,
                detail,
            }));
        }
        self.declared.forget_ended(epoch, self.parts.values_mut());
        shares
    }

    /// Drops what it knows of a workload that has ended.
    pub fn forget(&mut self, id: WorkloadId) {
        self.parts.remove(&id);
    }
}

/// A limit covers its own cgroup and those below it. The root has none.
fn holds(outer: &Workload, inner: &Workload) -> bool {
    let below = inner.cgroup.0.strip_prefix(&outer.cgroup.0[..]);
    outer.id == inner.id
        || (!outer.cgroup.is_empty() && below.is_some_and(|it| it.starts_with(b"/")))
}
