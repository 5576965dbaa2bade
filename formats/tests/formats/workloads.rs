//! The workloads of a recording that holds several: stored, named after a loss, and taken alone.

use crate::detail::{details_in, encode, full};
use crate::golden::{assert_holds, expected, golden, read_by_the_specification};
use pagetrail_formats::*;

fn caveat(code: &str) -> Caveat {
    Caveat {
        code: code.into(),
        text: "Something was missed.".into(),
        hides_pages: true,
    }
}

fn reading(object: u64, pages: std::ops::Range<u64>, users: &[u64]) -> Activity {
    Activity {
        object: ObjectId(object),
        referenced: pages.collect(),
        users: users.iter().copied().map(ProcessId).collect(),
        ..Activity::default()
    }
}

/// Every field has a value of its own.
fn web(container: &str) -> Workload {
    let mut web = Workload::default();
    web.id = WorkloadId(4);
    web.name = WorkloadName::new(WorkloadKind::Pod, "shop/web-0/app", container);
    web.cgroup = format!("/kubepods/pod1/{container}").into();
    web.processes = vec![ProcessId(1), ProcessId(300)];
    let mut placement = Placement::default();
    placement.cgroup = format!("{}/workers", web.cgroup).into();
    placement.processes = vec![ProcessId(300)];
    web.placements = vec![placement];
    web.objects = vec![ObjectId(1), ObjectId(200)];
    web.activity = vec![reading(3, 10..12, &[]), reading(7, 0..1, &[])];
    web.counters = Counters {
        minor_faults: Some(1),
        major_faults: Some(2),
        refaults: Some(3),
        pressure_ns: Some(4),
        resident_pages: Some(5),
        kernel_bytes: Some(6),
    };
    web.caveats = vec![caveat("32-bit")];
    web.detail = full();
    web.detail.charge.as_mut().unwrap().end.unsorted_kernel = Some(41 << 10);
    web
}

fn unit() -> Workload {
    let mut unit = Workload::default();
    unit.id = WorkloadId(9);
    unit.name = WorkloadName::new(WorkloadKind::Unit, "db.service", "");
    unit.cgroup = "/system.slice/db.service".into();
    (unit.processes, unit.objects) = (vec![ProcessId(2)], vec![ObjectId(3)]);
    unit
}

fn of(workloads: Vec<Workload>) -> Option<Detail> {
    let mut detail = Detail::default();
    detail.workloads = workloads;
    Some(detail)
}

/// They stay the same; one restarts while the other is away; the other comes back.
fn details() -> Vec<Option<Detail>> {
    let (both, restarted) = (vec![web("aa11"), unit()], vec![web("bb22")]);
    vec![of(both.clone()), of(both), of(restarted), of(vec![unit()])]
}

#[test]
fn every_field_is_stored() {
    assert_eq!(details_in(&encode(&details())), details());
}

#[test]
fn a_container_keeps_its_service() {
    let mut composed = web("aa11");
    composed.name.service = "shop/web".into();
    let written = [of(vec![composed])];
    assert_eq!(details_in(&encode(&written)), written);
}

#[test]
fn lost_events_count_against_all_but_those_that_were_spared() {
    let mut spared = unit();
    spared.is_spared = true;
    let read = details_in(&encode(&[of(vec![web("aa11"), spared])]));
    let (mut epoch, detail) = (Epoch::default(), read[0].as_ref().unwrap());
    epoch.quality.lost_events = 7;
    let lost = |one: &Workload| one.alone(&epoch, detail).0.quality.lost_events;
    assert_eq!(Vec::from_iter(detail.workloads.iter().map(lost)), [7, 0]);
}

#[test]
fn the_golden_file_holds_what_it_always_held() {
    let expected = expected("v1-workloads.json");
    let read = details_in(&std::fs::read(golden("v1-workloads.pgt")).unwrap());
    assert_holds(&serde_json::to_value(read).unwrap(), &expected, "ours");
    let other = read_by_the_specification("v1-workloads.pgt");
    assert_holds(&other["details"], &expected, "the specification's");
}

#[test]
fn a_lost_name_comes_again_and_nothing_else_is_missing_meanwhile() {
    let written = vec![of(vec![unit()]); 70];
    let mut bytes = encode(&written);
    let is_name = |window: &[u8]| window == b"db.service";
    let first = bytes.windows(10).position(is_name).unwrap();
    bytes[first] ^= 1;
    let read = details_in(&bytes);

    let mut nameless = unit();
    nameless.name = WorkloadName::new(WorkloadKind::Cgroup, "[unnamed workload 9]", "");
    nameless.cgroup = Name::default();
    assert_eq!(read[..63], vec![of(vec![nameless]); 63]);
    assert_eq!(read[63..], written[64..]);
}

#[test]
fn lists_out_of_order_are_read_in_order() {
    let mut muddled = web("aa11");
    muddled.processes.reverse();
    muddled.objects.push(ObjectId(1));
    muddled.activity.push(reading(3, 50..60, &[]));
    let read = details_in(&encode(&[of(vec![unit(), muddled, unit()])]));
    assert_eq!(read, [of(vec![web("aa11"), unit()])]);
}

#[test]
fn alone_it_has_its_own_part_of_what_it_shares() {
    let time = |process| ProcessTime {
        process: ProcessId(process),
        ..ProcessTime::default()
    };
    let epoch = Epoch {
        index: 5,
        activity: vec![
            reading(1, 0..4, &[1]),
            reading(2, 0..9, &[2]),
            reading(3, 0..100, &[2, 300]),
        ],
        times: vec![time(1), time(2), time(300)],
        caveats: vec![caveat("32-bit"), caveat("slow-disk")],
        ..Epoch::default()
    };
    let mut detail = of(vec![web("aa11"), unit()]).unwrap();
    let mut repeated = ObjectDetail::default();
    (repeated.object, repeated.repeats) = (ObjectId(3), 640);
    detail.objects = vec![repeated.clone()];

    let (alone, more) = detail.workloads[0].alone(&epoch, &detail);
    let own = [reading(1, 0..4, &[1]), reading(3, 10..12, &[300])];
    assert_eq!((alone.index, &alone.activity[..]), (5, &own[..]));
    assert_eq!(alone.times, [time(1), time(300)]);
    assert_eq!(alone.caveats, [caveat("slow-disk"), caveat("32-bit")]);
    assert_eq!(alone.counters.resident_pages, Some(5));
    assert_eq!(more.charge, web("aa11").detail.charge);
    assert!(!more.objects.contains(&repeated));

    let (alone, more) = detail.workloads[1].alone(&epoch, &detail);
    assert_eq!(alone.activity, [reading(3, 0..100, &[2])]);
    assert_eq!(alone.caveats, [caveat("slow-disk")]);
    assert_eq!(more.objects, [repeated]);
}
