//! A recording of several containers, against recordings of each alone.

use crate::node::replica;
use crate::recording::{epoch, header, object, uses};
use crate::support::Scratch;
use pagetrail::formats::WorkloadKind::{Container, Pod, Unit};
use pagetrail::formats::*;
use serde_json::Value;
use std::ops::Range;

const MIB: u64 = 1 << 20;
/// Large pages keep the replays short.
const PAGES_PER_MIB: u64 = 16;
const EPOCHS: u64 = 24;
const SHARED_FILE: u64 = 100;
/// The tenant whose cgroup is below that of the one before it.
const NESTED: u64 = 4;

struct Tenant {
    kind: WorkloadKind,
    name: &'static str,
    epochs: Range<u64>,
    heap_mib: u64,
    /// The part of the shared file that it reads in every epoch.
    file_mib: Range<u64>,
    limit_mib: Option<u64>,
}

const fn tenant(kind: WorkloadKind, name: &'static str, heap_mib: u64) -> Tenant {
    Tenant {
        kind,
        name,
        epochs: 0..EPOCHS,
        heap_mib,
        file_mib: 0..0,
        limit_mib: None,
    }
}

const TENANTS: [Tenant; 5] = [
    Tenant {
        file_mib: 0..20,
        limit_mib: Some(500),
        ..tenant(Container, "secret-web", 10)
    },
    Tenant {
        file_mib: 10..70,
        limit_mib: Some(96),
        ..tenant(Container, "secret-db", 32)
    },
    Tenant {
        epochs: 5..8,
        ..tenant(Unit, "secret-job.service", 50)
    },
    tenant(Pod, "secret-ns/secret-pod/app", 16),
    tenant(Pod, "secret-ns/secret-pod/=proxy\x1b[31m", 8),
];

fn pages(mib: &Range<u64>) -> Range<u64> {
    mib.start * PAGES_PER_MIB..mib.end * PAGES_PER_MIB
}

/// The first one has a peak of 40 MiB more in epoch 1.
fn part(id: u64, index: u64) -> Workload {
    let tenant = &TENANTS[id as usize];
    let mut part = Workload::default();
    part.id = WorkloadId(id);
    part.name = WorkloadName::new(tenant.kind, tenant.name, format!("{id}abcdef0123"));
    part.cgroup = format!("/secret.slice/{id}").into();
    if id == NESTED {
        part.cgroup = "/secret.slice/3/below".into();
    }
    part.processes = vec![ProcessId(id)];
    let mut heap = uses(id, pages(&(0..tenant.heap_mib)));
    heap.gone = index + 1 == tenant.epochs.end && index + 1 < EPOCHS;
    let file = Some(uses(SHARED_FILE, pages(&tenant.file_mib)));
    part.activity = vec![heap];
    (part.activity).extend(file.filter(|_| !tenant.file_mib.is_empty()));
    let charge = part.detail.charge.insert(Charge::default());
    (charge.scope, charge.sees_every_peak) = (ChargeScope::Cgroup, true);
    charge.limit = tenant.limit_mib.map(|mib| mib * MIB);
    charge.end.anon = Some(tenant.heap_mib * MIB);
    charge.fullest = charge.end;
    let spike = if (id, index) == (0, 1) { 40 * MIB } else { 0 };
    charge.pinned_peak = Some(charge.fullest.pinned() + spike);
    charge.peak = charge.pinned_peak;
    part
}

/// A recording of the machine, or with `only` of that tenant's cgroup.
fn recording(only: Option<u64>) -> Vec<u8> {
    let target = if only.is_some() {
        "cgroup /a"
    } else {
        "system"
    }
    .into();
    let page_size = (MIB / PAGES_PER_MIB) as u32;
    let header = Header {
        target,
        page_size,
        ..header()
    };
    let mut writer = pgt::Writer::new(Vec::new(), &header).unwrap();
    for index in 0..EPOCHS {
        let is_there = |id: &u64| TENANTS[*id as usize].epochs.contains(&index);
        let ids = only.map_or(0..TENANTS.len() as u64, |id| id..id + 1);
        let parts: Vec<_> = ids.filter(is_there).map(|id| part(id, index)).collect();
        let mut epoch = epoch(index, Vec::new());
        epoch.objects = vec![object(SHARED_FILE, ObjectKind::File, "/secret.db")];
        for part in &parts {
            let id = part.processes[0];
            epoch.processes.push(Process {
                id,
                name: format!("secret{}", id.0).as_str().into(),
                parent: (id.0 > 0 && only.is_none()).then_some(ProcessId(0)),
                ..Process::default()
            });
            epoch.objects.push(Object {
                process: Some(id),
                ..object(id.0, ObjectKind::Heap, "secret [heap]")
            });
            epoch.activity.extend(part.activity.iter().cloned());
        }
        let mut detail = Detail::default();
        match only {
            Some(_) => detail = parts[0].detail.clone(),
            None => detail.workloads = parts,
        }
        (writer.write_detailed(&Block::Epoch(epoch), Some(&detail))).unwrap();
    }
    writer.finish().unwrap();
    writer.into_inner()
}

pub fn node() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("node.pgt", recording(None));
    scratch
}

fn limit(scratch: &Scratch, arguments: &str) -> u64 {
    let advice = scratch.advice(arguments);
    assert_eq!(advice["is_checked"], true, "{arguments}");
    advice["need"]["limit"]["bytes"].as_u64().unwrap()
}

fn row<'a>(advice: &'a Value, name: &str) -> &'a Value {
    let mut rows = advice["workloads"].as_array().unwrap().iter();
    rows.find(|row| row["name"] == name).unwrap()
}

#[test]
fn each_row_is_the_advice_on_that_workload_alone() {
    let scratch = node();
    let all = scratch.advice("node.pgt");
    for (id, name, verdict) in [(0, "secret-web", "ample"), (1, "secret-db", "tight")] {
        scratch.write("alone.pgt", recording(Some(id)));
        let alone = limit(&scratch, "alone.pgt");
        let row = row(&all, name);
        assert_eq!(row["limit_bytes"], alone, "{name}");
        assert_eq!(row["verdict"], verdict);
        let present = TENANTS[id as usize].limit_mib.unwrap() * MIB;
        assert_eq!(row["saved_bytes"], present as i64 - alone as i64);
        for flag in [
            format!("--container {name}"),
            format!("--container {id}abcd"),
            format!("--cgroup /sys/fs/cgroup/secret.slice/{id}/"),
        ] {
            assert_eq!(
                limit(&scratch, &format!("node.pgt {flag}")),
                alone,
                "{flag}"
            );
        }
    }
    // The file counts for both, each by its own pages.
    let need = row(&all, "secret-db")["need_bytes"].as_u64().unwrap();
    assert_eq!(need / MIB, 32 + 60);
    let web = scratch.advice("node.pgt --container secret-web");
    assert_eq!(
        web["verify"],
        "pagetrail verify --limit 78M --container secret-web"
    );
    assert_eq!(web["used_bytes"], (10 + 40 + 20) * MIB);
}

#[test]
fn a_trial_is_offered_only_for_a_limit_that_verify_would_take() {
    let scratch = Scratch::new();
    let replicas = [
        replica("container tight", 100, 104),
        replica("container ample", 100, 512),
    ];
    scratch.write("t.pgt", crate::node::node("host", 0, 20, &replicas));
    let tight = scratch.advice("t.pgt --container tight");
    assert!(tight["need"]["limit"]["bytes"].as_u64().unwrap() > 104 * MIB);
    assert!(tight["verify"].is_null());
    assert!(scratch.advice("t.pgt --container ample")["verify"].is_string());
}

#[test]
fn people_get_the_rows_with_those_at_risk_first() {
    let text = node().ok("advise node.pgt");
    let rows: Vec<_> = text.lines().filter(|l| l.contains("secret")).collect();
    assert_eq!(rows.len(), TENANTS.len(), "{text}");
    assert!(
        rows[0].contains("secret-db") && rows[0].contains("needs 1.00 MiB more"),
        "{text}"
    );
    assert!(
        rows[1].contains("secret-web") && rows[1].contains("saves"),
        "{text}"
    );
    assert!(!text.contains('\x1b'), "{text}");
}

#[test]
fn a_job_that_ran_within_the_recording_gets_a_limit() {
    let scratch = node();
    let job = scratch.advice("node.pgt --unit secret-job");
    assert_eq!(job["need"]["bytes"], 50 * MIB);
    let cut = scratch.advice("node.pgt --unit secret-job --from 6");
    assert_eq!(cut["doubts"][0]["code"], "too-short");
}

#[test]
fn a_pod_or_a_slice_is_the_sum_of_its_workloads() {
    let scratch = node();
    let need = |flag| scratch.advice(&format!("node.pgt {flag}"))["need"]["bytes"].clone();
    assert_eq!(need("--cgroup /secret.slice/3/below"), 8 * MIB);
    assert_eq!(need("--pod secret-ns/secret-pod/app"), (16 + 8) * MIB);
    assert_eq!(need("--pod secret-ns/secret-pod"), (16 + 8) * MIB);
    for flag in ["--unit secret.slice", "--cgroup /secret.slice"] {
        let info = &scratch.rows(&format!("info node.pgt {flag}"))[0];
        assert_eq!(
            info.count("pages"),
            (10 + 32 + 50 + 16 + 8 + 70) * PAGES_PER_MIB
        );
    }
}

#[test]
fn a_chosen_workload_names_no_other() {
    let scratch = node();
    scratch.ok("convert node.pgt db.pgt --container secret-db");
    let processes = scratch.rows("info db.pgt --processes");
    assert_eq!(processes.len(), 1);
    assert_eq!(processes[0].text("name"), "secret1");
    assert!(processes[0].is_empty("parent_pid"));
    // It is that container's trace, so the flag still fits.
    scratch.ok("classify db.pgt --container secret-db");
    let refusal = scratch.fails(2, "classify db.pgt --container secret-web");
    assert!(refusal.contains("--system"), "{refusal}");
    let all = scratch.rows("info node.pgt --processes");
    assert_eq!(all[1].text("workload"), "container secret-db");
    assert_eq!(all[1].text("cgroup"), "/secret.slice/1");
}

#[test]
fn a_wrong_name_lists_the_near_ones() {
    let scratch = node();
    let refusal = scratch.fails(2, "replay node.pgt --container secret-wbe");
    assert!(refusal.contains("--container secret-web"), "{refusal}");
    let refusal = scratch.fails(2, "dump node.pgt --cgroup /secret.slice/1/child");
    assert!(refusal.contains("--container secret-db"), "{refusal}");
}

#[test]
fn copies_keep_each_workloads_limit_and_redaction_hides_its_names() {
    let scratch = node();
    let limits = |name: &str| {
        let all = scratch.advice(&format!("{name} --best-effort"));
        let rows = all["workloads"].as_array().unwrap().iter();
        let limited = rows.filter(|row| row["present_limit_bytes"].is_u64());
        Vec::from_iter(limited.map(|row| row["limit_bytes"].as_u64().unwrap()))
    };
    let expected = limits("node.pgt");
    assert_eq!(expected.len(), 2);
    scratch.ok("convert node.pgt merged.pgt --epoch 2");
    assert_eq!(limits("merged.pgt"), expected);
    scratch.ok("redact node.pgt -o shared.pgt");
    assert_eq!(limits("shared.pgt"), expected);
    scratch.ok("convert node.pgt cut.pgt --from 4");
    let late = scratch.advice("cut.pgt --container secret-web");
    assert_eq!(late["accounting"]["earlier_peak_bytes"], 50 * MIB);

    let mut source = open(&scratch.path("shared.pgt"), &OpenOptions::default()).unwrap();
    while let Some(Block::Epoch(epoch)) = source.next_block().unwrap() {
        let detail = source.detail().unwrap();
        let all = serde_json::to_string(detail).unwrap();
        assert!(
            !all.contains("secret") && !all.contains("abcdef0123"),
            "{all}"
        );
        let (alone, _) = detail.workloads[0].alone(&epoch, detail);
        assert!(epoch.activity.contains(&alone.activity[0]));
    }
}

#[test]
fn a_pipe_gives_the_same_rows() {
    let scratch = node();
    let mut piped = scratch.command();
    let piped = piped.args(["advise", "-"]).write_stdin(recording(None));
    piped
        .assert()
        .success()
        .stdout(scratch.ok("advise node.pgt"));
}

#[test]
fn an_interrupted_pipe_leaves_no_copy_behind() {
    let scratch = Scratch::new();
    scratch.interrupt("advise -", &[recording(None), vec![0; 32 << 20]].concat());
    assert_eq!(scratch.files(), 0);
}
