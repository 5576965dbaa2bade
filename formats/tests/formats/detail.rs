//! The facts beside an epoch: stored, read back, and skipped by whoever does not ask for them.

use crate::common::decode;
use crate::golden::{assert_holds, expected, golden, read_by_the_specification};
use pagetrail_formats::*;

const KIB: u64 = 1024;

fn usage(first: u64) -> Usage {
    let (mut usage, size) = (Usage::default(), |nth| Some((first + nth) * KIB));
    (usage.anon, usage.shmem, usage.file) = (size(0), size(1), size(2));
    (usage.page_tables, usage.kernel_stacks, usage.sockets) = (size(3), size(4), size(5));
    (usage.reclaimable_slab, usage.other_kernel, usage.swap) = (size(6), size(7), size(8));
    usage
}

/// Every field has a value of its own, which can be stored exactly.
pub fn full() -> Detail {
    let (mut charge, size) = (Charge::default(), |kib| Some(kib * KIB));
    (charge.scope, charge.sees_every_peak) = (ChargeScope::Cgroup, true);
    (charge.end, charge.fullest) = (usage(10), usage(20));
    (charge.pinned_peak, charge.peak, charge.dirty) = (size(30), size(31), size(32));
    (charge.earlier_peak, charge.earlier_pinned_peak) = (size(33), size(34));
    (charge.limit, charge.unseen_copies) = (size(35), size(36));
    (charge.file_refaults, charge.anon_refaults) = (Some(37), Some(38));
    (charge.kills, charge.tmpfs_inodes) = (Some(0), Some(39));

    let (mut dropped, mut mapped) = (ObjectDetail::default(), ObjectDetail::default());
    (dropped.object, dropped.most_held) = (ObjectId(7), Some(40));
    (dropped.is_dropped, dropped.repeats) = (true, 128);
    (mapped.object, mapped.is_mapped, mapped.is_random) = (ObjectId(3), true, true);

    let mut lookups = Lookups::default();
    (lookups.new, lookups.returned, lookups.returns) = (48, 16, 32);

    let mut detail = Detail::default();
    (detail.charge, detail.lookups) = (Some(charge), Some(lookups));
    detail.objects = vec![dropped, mapped];
    let (mut point, mut row) = (Footprint::default(), Reuse::default());
    for nth in 1..3 {
        (point.after_ns, point.swap_backed, point.file) = (nth << 24, 1001 * nth, 77);
        (row.distance, row.references, row.gap_ns) = (nth * 640, (2 - nth) * 64, 33 << 20);
        detail.footprint.push(point);
        detail.reuse.get_or_insert_default().push(row);
    }
    detail
}

/// All of it, nothing, and reads that were followed and never came back to a page.
fn details() -> Vec<Option<Detail>> {
    let mut sparse = Detail::default();
    (sparse.charge, sparse.reuse) = (Some(Charge::default()), Some(Vec::new()));
    vec![Some(full()), None, Some(sparse)]
}

/// What `full` leaves out, with each way for a command to end.
fn endings() -> Vec<Option<Detail>> {
    let ending = |exit| {
        let (mut charge, mut object) = (Charge::default(), ObjectDetail::default());
        (charge.limit, charge.is_limit_inherited) = (Some(64 * KIB), true);
        (charge.read_bytes, object.hides_use) = (Some(12 * KIB), true);
        (charge.end.hugetlb, object.is_hugetlb) = (Some(2048 * KIB), true);
        let mut detail = Detail::default();
        detail.lookups.get_or_insert_default().returned_before = 80;
        (detail.charge, detail.objects, detail.exit) = (Some(charge), vec![object], Some(exit));
        Some(detail)
    };
    [Exit::Status(0), Exit::Signal(9), Exit::Stopped]
        .map(ending)
        .into()
}

pub fn encode(details: &[Option<Detail>]) -> Vec<u8> {
    let mut writer = pgt::Writer::new(Vec::new(), &Header::default()).unwrap();
    for (index, detail) in (0..).zip(details) {
        let epoch = Block::Epoch(Epoch {
            index,
            ..Epoch::default()
        });
        writer.write_detailed(&epoch, detail.as_ref()).unwrap();
    }
    writer.finish().unwrap();
    writer.into_inner()
}

pub fn details_in(bytes: &[u8]) -> Vec<Option<Detail>> {
    let mut reader = pgt::Reader::new(bytes).unwrap();
    let next = || {
        reader
            .next_block()
            .unwrap()
            .map(|_| reader.detail().cloned())
    };
    std::iter::from_fn(next).collect()
}

#[test]
fn every_field_is_stored_and_changes_no_epoch() {
    let bytes = encode(&details());
    assert_eq!(details_in(&bytes), details());
    assert_eq!(details_in(&encode(&endings())), endings());
    let plain = encode(&[None, None, None]);
    assert_eq!(decode(&bytes).unwrap(), decode(&plain).unwrap());
}

#[test]
fn the_golden_files_hold_what_they_always_held() {
    for name in ["v1-detail", "v1-exit"] {
        let (trace, expected) = (format!("{name}.pgt"), expected(&format!("{name}.json")));
        let read = details_in(&std::fs::read(golden(&trace)).unwrap());
        assert_holds(&serde_json::to_value(read).unwrap(), &expected, "ours");
        let other = read_by_the_specification(&trace);
        assert_holds(&other["details"], &expected, "the specification's");
    }
}
