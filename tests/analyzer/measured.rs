//! Advice on recordings of real services, against the limits that were then measured under Docker.
//! `docs/evidence/limits.md` has the method.

use crate::support::Scratch;

const MIB: u64 = 1 << 20;

/// The recording, the smallest limit that worked and its `memory.peak`, in MiB.
const MEASURED: [(&str, u64, u64); 4] = [
    ("tests/measured/postgres.pgt", 504, 1759),
    ("tests/measured/etcd.pgt", 313, 1472),
    ("tests/measured/git.pgt", 326, 1043),
    ("samples/lighttpd.pgt", 208, 1834),
];

#[test]
fn the_limit_works_and_is_far_below_the_peak() {
    let scratch = Scratch::new();
    for (path, smallest, peak) in MEASURED {
        let recording = std::fs::read(format!("{}/../{path}", env!("CARGO_MANIFEST_DIR")));
        scratch.write("service.pgt", recording.unwrap());
        // With no memory to load the trace in, it is not replayed for hints.
        let advice = scratch.advice("service.pgt --memory-budget 1M");
        let limit = advice["need"]["limit"]["bytes"].as_u64().unwrap() / MIB;
        assert!(
            (smallest..=smallest * 115 / 100).contains(&limit),
            "{path}: {limit}"
        );
        assert_eq!(
            advice["lifetime_peak_bytes"].as_u64().unwrap() / MIB,
            peak,
            "{path}"
        );

        let causes = advice["causes"].as_array().unwrap().iter();
        let sum: u64 = causes.map(|cause| cause["bytes"].as_u64().unwrap()).sum();
        assert_eq!(advice["need"]["bytes"], sum, "{path}");
    }
}

/// A service of `docs/evidence/hints.md`, and each step of its plan with the gain that it had, in
/// MiB. That of `sqlite-report` is against the recorded run, since the next one was luckier.
const PLANS: [(&str, &[(&str, u64)]); 6] = [
    (
        "postgres-report",
        &[("lock /data/cluster/base/5/16384", 496)],
    ),
    ("sqlite-report", &[("lock /data/shop.db", 1206 - 599)]),
    ("mariadb-report", &[("lock /data/db/shop/orders.ibd", 231)]),
    (
        "nginx-downloads",
        &[
            ("lock /data/site/map-2", 434),
            ("lock /data/site/map-1", 407),
        ],
    ),
    ("sqlite-backup", &[("drop-behind /data/archive/*", 247)]),
    (
        "nginx-copy",
        &[
            ("drop-behind /data/copy", 298),
            ("drop-behind /data/dump", 300),
        ],
    ),
];

fn copy_hinted(scratch: &Scratch, name: &str) {
    let path = format!(
        "{}/../tests/measured/hints/{name}.pgt",
        env!("CARGO_MANIFEST_DIR")
    );
    scratch.write(&format!("{name}.pgt"), std::fs::read(path).unwrap());
}

#[test]
fn each_step_of_a_plan_gains_what_was_measured() {
    let scratch = Scratch::new();
    for (name, measured) in PLANS {
        copy_hinted(&scratch, name);
        let advice = scratch.advice(&format!("{name}.pgt"));
        let plan = advice["hints"].as_array().unwrap();
        assert_eq!(plan.len(), measured.len(), "{name}");
        for (step, (what, gain)) in plan.iter().zip(measured) {
            let words = ["action", "name"].map(|key| step[key].as_str().unwrap());
            assert_eq!(words.join(" "), *what);
            let refaults = |key: &str| step["under_pressure"][key].as_u64().unwrap_or(0);
            let read = (refaults("refaults_before") - refaults("refaults_after")) * 4096;
            let predicted = (read + step["peak_bytes"].as_u64().unwrap()) / MIB;
            assert!(predicted.abs_diff(*gain) <= gain / 4, "{what}: {predicted}");
        }
    }
}

#[test]
fn compare_shows_the_table_that_was_locked() {
    let scratch = Scratch::new();
    copy_hinted(&scratch, "postgres-report");
    copy_hinted(&scratch, "postgres-locked");
    let rows = scratch.rows("compare postgres-report.pgt postgres-locked.pgt");
    let row = |item| rows.iter().find(|row| row.text("item") == item).unwrap();
    assert_eq!(row("locked").text("name"), "/data/cluster/base/5/16384");
    assert_eq!(row("locked").count("after_bytes"), 206 * MIB);
    assert_eq!(row("kernel").count("after_bytes"), 35_720 * 4096);
}

#[test]
fn forecast_is_near_its_best_rivals_on_periodic_recordings() {
    let scratch = Scratch::new();
    // A loop, a loop beside a stream, and loops in turn.
    for (name, sizes) in [
        ("sqlite-report", "64M,128M"),
        ("sqlite-backup", "40M,72M"),
        ("nginx-downloads", "120M"),
    ] {
        copy_hinted(&scratch, name);
        let rows = scratch.rows(&format!(
            "replay {name}.pgt --policy forecast,lirs,clock-pro --memory {sizes}"
        ));
        let page_ins = |policy| -> u64 {
            let own = rows.iter().filter(|row| row.text("policy") == policy);
            own.map(|row| row.count("page_ins")).sum()
        };
        let (ours, best) = (
            page_ins("forecast"),
            page_ins("lirs").min(page_ins("clock-pro")),
        );
        assert!(ours * 100 <= best * 103, "{name}: {ours} against {best}");
    }
}
