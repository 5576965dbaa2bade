//! The kernel's accounting, through every verb that reads it or writes it again.

use crate::recording::{epoch, header, object, uses};
use crate::support::Scratch;
use pagetrail::formats::*;

const MIB: u64 = 1 << 20;

/// 48 epochs of a heap of 4 MiB and a file. In epoch 2, pipes hold another 96 MiB.
fn with_pipes() -> Scratch {
    let mut bytes = Vec::new();
    let mut writer = pgt::Writer::new(&mut bytes, &header()).unwrap();
    for index in 0..48 {
        let mut epoch = epoch(index, vec![uses(1, 0..1024), uses(2, 0..10)]);
        epoch.objects = vec![
            object(1, ObjectKind::Heap, "app [heap]"),
            object(2, ObjectKind::File, "/data"),
        ];
        let mut detail = Detail::default();
        let charge = detail.charge.insert(Charge::default());
        (charge.scope, charge.sees_every_peak) = (ChargeScope::Cgroup, true);
        charge.end.anon = Some(4 * MIB);
        charge.fullest = charge.end;
        charge.fullest.other_kernel = (index == 2).then_some(96 * MIB);
        charge.pinned_peak = Some(charge.fullest.pinned());
        (writer.write_detailed(&Block::Epoch(epoch), Some(&detail))).unwrap();
    }
    writer.finish().unwrap();
    drop(writer);
    let scratch = Scratch::new();
    scratch.write("app.pgt", bytes);
    scratch
}

#[test]
fn info_and_advise_show_what_is_unexplained() {
    let scratch = with_pipes();
    let info = &scratch.rows("info app.pgt")[0];
    assert_eq!(info.text("accounting"), "cgroup");
    assert_eq!(info.count("unexplained_bytes"), 96 * MIB);
    assert_eq!(info.count("epochs"), 48);
    let text = scratch.ok("info app.pgt");
    assert!(
        text.contains("Unexplained pipes and other kernel memory 96"),
        "{text}"
    );
    let text = scratch.ok("advise app.pgt");
    assert!(
        text.contains("pipes and other kernel memory, with 96.0 MiB") && !text.contains("lacks"),
        "{text}"
    );
    assert!(
        text.contains("pagetrail verify --limit 111M -- secret-server --password=secret\n"),
        "{text}"
    );
}

#[test]
fn a_copy_keeps_the_limit_unless_it_drops_objects() {
    let scratch = with_pipes();
    for (nth, copy) in [
        "convert app.pgt OUT",
        "convert app.pgt OUT --epoch 4",
        "convert app.pgt OUT --from 20",
        "redact app.pgt -o OUT",
    ]
    .iter()
    .enumerate()
    {
        let name = format!("{nth}.pgt");
        scratch.ok(&copy.replace("OUT", &name));
        let advice = scratch.advice(&name);
        // After the cut, the peak is not beside the file's pages.
        let mib = if copy.contains("--from") { 110 } else { 111 };
        assert_eq!(advice["need"]["limit"]["bytes"], mib * MIB, "{copy}");
        assert_eq!(advice["is_checked"], true, "{copy}");
    }
    let verify = &scratch.advice("3.pgt")["verify"];
    assert_eq!(verify, "pagetrail verify --limit 111M -- COMMAND");

    let part = scratch.advice("app.pgt --object heap --best-effort");
    assert!(part["accounting"].is_null() && part["is_checked"] == false);
}

#[test]
fn a_container_that_used_no_page_at_all_is_called_idle() {
    let (mut bytes, mut header) = (Vec::new(), header());
    header.target = "cgroup of container web".into();
    let mut writer = pgt::Writer::new(&mut bytes, &header).unwrap();
    for index in 0..20 {
        let mut epoch = epoch(index, vec![uses(1, 0..0)]);
        epoch.activity[0].resident = (0..100).into();
        epoch.objects = vec![object(1, ObjectKind::Heap, "sleep [heap]")];
        epoch.times.clear();
        let mut detail = Detail::default();
        let charge = detail.charge.insert(Charge::default());
        (charge.scope, charge.end.file) = (ChargeScope::Cgroup, Some(36 * MIB));
        charge.fullest = charge.end;
        (writer.write_detailed(&Block::Epoch(epoch), Some(&detail))).unwrap();
    }
    writer.finish().unwrap();
    drop(writer);
    let scratch = Scratch::new();
    scratch.write("idle.pgt", bytes);
    assert!(scratch.ok("advise idle.pgt").contains("It did no work"));
    assert_eq!(scratch.advice("idle.pgt")["doubts"][0]["code"], "idle");
}
