//! The field of the epoch record that holds its workloads.

use super::header::{from_code, get_caveat, put_caveat};
use super::wire::Value::{Bytes, Number};
use super::wire::{
    Budget, Decoded, MAX_NAME_BYTES, Message, follow, name, step, take_field, take_steps,
};
use super::{detail, epoch};
use crate::{
    Name, ObjectId, Placement, ProcessId, Workload, WorkloadId, WorkloadKind, WorkloadName,
};
use rustc_hash::FxHashMap;

const TAG: u64 = 24;

/// A kind's code is its position here, for ever.
const KINDS: [WorkloadKind; 4] = [
    WorkloadKind::Cgroup,
    WorkloadKind::Unit,
    WorkloadKind::Container,
    WorkloadKind::Pod,
];

/// A workload is named again this often, in case its first epoch is lost.
const EPOCHS_PER_NAMING: u64 = 64;

/// The name and cgroup of each workload of the last epoch, which the next need not repeat.
#[derive(Default)]
pub struct Roster(FxHashMap<WorkloadId, (WorkloadName, Name)>);

impl Roster {
    /// Call it once the epoch is sure to be written.
    pub fn note(&mut self, workloads: &[Workload]) {
        let entry = |one: &Workload| (one.id, (one.name.clone(), one.cgroup.clone()));
        self.0 = workloads.iter().map(entry).collect();
    }

    /// Appends to the record of the epoch with this index.
    pub fn put(&self, out: &mut Message, index: u64, workloads: &[Workload]) -> Decoded<()> {
        let (mut budget, mut previous) = (Budget::new(), 0);
        for workload in workloads {
            let known = self.0.get(&workload.id);
            let is_known = known
                .is_some_and(|(name, cgroup)| *name == workload.name && *cgroup == workload.cgroup);
            spend_on_identity(workload, &mut budget)?;
            out.nested(TAG, |out| {
                out.number(1, step(previous, workload.id.0));
                if !is_known || index.is_multiple_of(EPOCHS_PER_NAMING) {
                    out.nested(2, |out| put_identity(out, workload));
                }
                put_part(out, workload, &mut budget)
            })?;
            previous = workload.id.0;
        }
        Ok(())
    }

    /// Picks its field out of an epoch's record.
    pub fn get(&mut self, mut input: &[u8]) -> Decoded<Vec<Workload>> {
        let (mut workloads, mut budget, mut previous) = (Vec::new(), Budget::new(), 0);
        while let Some(field) = take_field(&mut input)? {
            let (TAG, Bytes(b)) = field else { continue };
            let (mut workload, identity) = get_part(b, previous, &mut budget)?;
            previous = workload.id.0;
            let known = identity.or_else(|| self.0.remove(&workload.id));
            (workload.name, workload.cgroup) = known.unwrap_or_else(|| {
                let name = format!("[unnamed workload {previous}]");
                (WorkloadName::new(KINDS[0], name, ""), Name::default())
            });
            spend_on_identity(&workload, &mut budget)?;
            workloads.push(workload);
        }
        ascend(&mut workloads, |workload| workload.id);
        self.note(&workloads);
        Ok(workloads)
    }
}

/// Names count whether they are stored or not, since each epoch is given its own.
fn spend_on_identity(workload: &Workload, budget: &mut Budget) -> Decoded<()> {
    let called = &workload.name;
    let names = [&called.name, &called.id, &called.service, &workload.cgroup];
    let bytes: usize = (names.iter().map(|n| n.0.len().min(MAX_NAME_BYTES))).sum();
    budget.spend(1, Budget::WORKLOAD + 2 * bytes as u64)
}

fn put_identity(out: &mut Message, workload: &Workload) {
    let kind = KINDS.iter().position(|&kind| kind == workload.name.kind);
    out.number(1, kind.unwrap_or(0) as u64);
    out.name(2, &workload.name.name);
    out.name(3, &workload.name.id);
    out.name(4, &workload.cgroup);
    out.name(5, &workload.name.service);
}

fn get_identity(mut input: &[u8]) -> Decoded<(WorkloadName, Name)> {
    let (mut called, mut cgroup) = (WorkloadName::default(), Name::default());
    while let Some(field) = take_field(&mut input)? {
        match field {
            (1, Number(n)) => called.kind = from_code(&KINDS, n),
            (2, Bytes(b)) => called.name = name(b)?,
            (3, Bytes(b)) => called.id = name(b)?,
            (4, Bytes(b)) => cgroup = name(b)?,
            (5, Bytes(b)) => called.service = name(b)?,
            _ => {}
        }
    }
    Ok((called, cgroup))
}

fn put_part(out: &mut Message, workload: &Workload, budget: &mut Budget) -> Decoded<()> {
    let entries = workload.placements.len() + workload.activity.len() + workload.caveats.len();
    budget.spend(entries as u64, Budget::ENTRY)?;
    out.steps(3, workload.processes.iter().map(|id| id.0), budget)?;
    for placement in &workload.placements {
        out.nested(4, |out| {
            out.name(1, &placement.cgroup);
            out.steps(2, placement.processes.iter().map(|id| id.0), budget)
        })?;
    }
    out.steps(5, workload.objects.iter().map(|id| id.0), budget)?;
    epoch::put_activities(out, &workload.activity, &[], budget)?;
    for caveat in &workload.caveats {
        out.nested(8, |out| put_caveat(out, caveat));
    }
    out.number(26, workload.is_spared);
    epoch::put_counters(out, workload.counters.clone());
    detail::put(out, &workload.detail, budget)
}

fn get_part(
    mut input: &[u8],
    previous: u64,
    budget: &mut Budget,
) -> Decoded<(Workload, Option<(WorkloadName, Name)>)> {
    let mut identity = None;
    let mut workload = Workload {
        id: WorkloadId(previous),
        detail: detail::get(input, budget)?,
        ..Workload::default()
    };
    while let Some(field) = take_field(&mut input)? {
        if let (4 | 6 | 8, Bytes(_)) = field {
            budget.spend(1, Budget::ENTRY)?;
        }
        match field {
            (1, Number(n)) => workload.id = WorkloadId(follow(previous, n)),
            (2, Bytes(b)) => identity = Some(get_identity(b)?),
            (3, Bytes(b)) => workload.processes = take_steps(b, budget, ProcessId)?,
            (4, Bytes(b)) => workload.placements.push(get_placement(b, budget)?),
            (5, Bytes(b)) => workload.objects = take_steps(b, budget, ObjectId)?,
            (6, Bytes(b)) => {
                let previous = workload.activity.last().map_or(0, |a| a.object.0);
                let (activity, _) = epoch::get_activity(b, previous, budget)?;
                workload.activity.push(activity);
            }
            (8, Bytes(b)) => workload.caveats.push(get_caveat(b)?),
            (26, Number(n)) => workload.is_spared = n != 0,
            (tag @ 9..=14, Number(n)) => *epoch::counter(&mut workload.counters, tag) = Some(n),
            _ => {}
        }
    }
    ascend(&mut workload.processes, |&id| id);
    ascend(&mut workload.objects, |&id| id);
    ascend(&mut workload.activity, |activity| activity.object);
    Ok((workload, identity))
}

fn get_placement(mut input: &[u8], budget: &mut Budget) -> Decoded<Placement> {
    let mut placement = Placement::default();
    while let Some(field) = take_field(&mut input)? {
        match field {
            (1, Bytes(b)) => placement.cgroup = name(b)?,
            (2, Bytes(b)) => placement.processes = take_steps(b, budget, ProcessId)?,
            _ => {}
        }
    }
    Ok(placement)
}

/// Of those with one key, the first stays.
fn ascend<T, K: Ord>(list: &mut Vec<T>, key: impl Fn(&T) -> K) {
    list.sort_by_key(&key);
    list.dedup_by_key(|item| key(item));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_workload_weighs_2048_bytes_and_twice_its_names() {
        let workload = Workload {
            name: WorkloadName::new(WorkloadKind::Container, "web", "aa11"),
            cgroup: "/a/b/c".into(),
            ..Workload::default()
        };
        let mut budget = Budget::new();
        spend_on_identity(&workload, &mut budget).unwrap();
        assert_eq!(budget.spent(), 2048 + 2 * 13);
    }
}
