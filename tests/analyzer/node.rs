//! Recordings of a machine with replicas of services, made by hand.

use crate::recording::{SECOND, epoch, header, object, uses};
use pagetrail::formats::*;
use std::ops::Range;

pub const MIB: u64 = 1 << 20;
/// Large pages keep the tests short.
const PAGES_PER_MIB: u64 = 16;
/// 2027-01-15T08:00:00Z.
pub const START: u64 = 1_800_000_000;

#[derive(Clone)]
pub struct Replica {
    pub name: WorkloadName,
    pub epochs: Range<u64>,
    pub heap_mib: u64,
    /// Its heap is twice as large in these epochs.
    pub busy: Range<u64>,
    pub limit_mib: Option<u64>,
    pub killed_in: Option<u64>,
    pub thrashes: Range<u64>,
}

/// `name` is a kind, a name, and any Compose service, with a space between.
pub fn replica(name: &str, heap_mib: u64, limit_mib: u64) -> Replica {
    let words: Vec<_> = name.split(' ').collect();
    let mut name = WorkloadName::new(WorkloadKind::parse(words[0]).unwrap(), words[1], "");
    name.service = words.get(2).copied().unwrap_or_default().into();
    Replica {
        name,
        epochs: 0..u64::MAX,
        heap_mib,
        busy: 0..0,
        limit_mib: (limit_mib > 0).then_some(limit_mib),
        killed_in: None,
        thrashes: 0..0,
    }
}

impl Replica {
    fn part(&self, id: u64, index: u64) -> Workload {
        let mib = self.heap_mib * if self.busy.contains(&index) { 2 } else { 1 };
        let mut part = Workload::default();
        (part.id, part.name) = (WorkloadId(id), self.name.clone());
        (part.cgroup, part.processes) = (format!("/{id}").into(), vec![ProcessId(id)]);
        part.activity = vec![uses(id, 0..self.heap_mib * PAGES_PER_MIB)];
        part.activity[0].gone = index + 1 == self.epochs.end;
        let charge = part.detail.charge.insert(Charge::default());
        (charge.scope, charge.sees_every_peak) = (ChargeScope::Cgroup, true);
        charge.limit = self.limit_mib.map(|mib| mib * MIB);
        charge.end.anon = Some(mib * MIB);
        charge.fullest = charge.end;
        (charge.pinned_peak, charge.peak) = (Some(mib * MIB), Some(mib * MIB));
        charge.kills = Some((self.killed_in == Some(index)).into());
        if self.thrashes.contains(&index) {
            (charge.peak, charge.file_refaults) = (charge.limit, Some(50_000));
        }
        part
    }
}

pub fn node_header(host: &str, start_seconds: u64) -> Header {
    Header {
        target: "system".into(),
        page_size: (MIB / PAGES_PER_MIB) as u32,
        host: host.into(),
        recording: host
            .bytes()
            .fold(start_seconds, |sum, it| sum * 3 + u64::from(it)),
        started_unix_ns: Some(start_seconds * SECOND),
        ..header()
    }
}

/// Writes one epoch of 5 s.
pub fn write_epoch(writer: &mut impl Sink, index: u64, replicas: &[Replica]) {
    let (mut epoch, mut detail) = (epoch(index, Vec::new()), Detail::default());
    for (one, id) in replicas
        .iter()
        .zip(0..)
        .filter(|it| it.0.epochs.contains(&index))
    {
        let part = one.part(id, index);
        epoch.processes.push(Process {
            id: ProcessId(id),
            ..Process::default()
        });
        epoch.objects.push(Object {
            process: Some(ProcessId(id)),
            ..object(id, ObjectKind::Heap, "secret [heap]")
        });
        epoch.activity.extend(part.activity.clone());
        detail.workloads.push(part);
    }
    epoch.quality.tracer_cpu_ns = Some(SECOND / 100);
    (writer.write_detailed(&Block::Epoch(epoch), Some(&detail))).unwrap();
}

pub fn node(host: &str, start_seconds: u64, epochs: u64, replicas: &[Replica]) -> Vec<u8> {
    let mut writer = pgt::Writer::new(Vec::new(), &node_header(host, start_seconds)).unwrap();
    (0..epochs).for_each(|index| write_epoch(&mut writer, index, replicas));
    writer.finish().unwrap();
    writer.into_inner()
}
