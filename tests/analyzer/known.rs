//! `classify` and `explain` on recordings of real programs, whose use of memory is known from how
//! `scripts/known/record` drives them. They are redacted, so objects are found by their sizes.

use crate::support::{Row, Scratch, repository};
use serde_json::Value;

const MIB: f64 = (1 << 20) as f64;
const MIB_PAGES: u64 = 256;

/// A folder that has the recording as `t.pgt`.
pub fn recording(name: &str) -> Scratch {
    let scratch = Scratch::new();
    let path = repository(&format!("tests/known/{name}.pgt"));
    scratch.write("t.pgt", std::fs::read(path).unwrap());
    scratch
}

fn classes(name: &str) -> Vec<Row> {
    recording(name).rows("classify t.pgt")
}

fn explained(name: &str, flags: &str) -> Value {
    serde_json::from_str(&recording(name).ok(&format!("explain t.pgt --json {flags}"))).unwrap()
}

#[track_caller]
fn assert_near(found: &Value, expected: f64, share: f64) {
    let found = found.as_f64().unwrap();
    assert!(
        (found / expected - 1.0).abs() <= share,
        "{found} is not {expected}"
    );
}

#[test]
fn a_leak_is_found_and_its_touch_at_exit_is_no_period() {
    let growth = &explained("leak", "--limit 512M")["growth"];
    assert_eq!(growth["objects"].as_array().unwrap().len(), 1);
    let leak = &growth["objects"][0];
    assert!(leak["name"].as_str().unwrap().ends_with(" [heap]"));
    assert_eq!(leak["course"], "leak");
    assert_near(&leak["bytes_per_second"], 510_000.0, 0.02);
    // It has leaked for 3 minutes, beside a table of 24 MiB and Python's own 6.
    let left = (512.0 - 30.0) * MIB / 510_000.0 - 180.0;
    assert_near(&growth["seconds_to_limit"], left, 0.03);
    let heap = &classes("leak")[0];
    assert_eq!(
        (heap.text("kind"), heap.text("class")),
        ("heap", "transient")
    );
    assert!(heap.real("share") > 0.95);
}

#[test]
fn nothing_else_is_called_a_leak() {
    let growth = &explained("warm-up", "--limit 512M")["growth"];
    assert_eq!(growth["objects"][0]["course"], "slowing");
    assert!(growth["seconds_to_limit"].is_null());
    for name in ["idle", "files", "redis", "postgres", "java", "node"] {
        assert_eq!(
            explained(name, "")["growth"]["objects"],
            Value::Array(vec![]),
            "{name}"
        );
    }
}

#[test]
fn a_cache_that_is_filled_and_used_at_random_is_lru_like() {
    let heap = &classes("warm-up")[0];
    assert!(heap.text("class") == "lru-like" && heap.real("share") > 0.8);
}

#[test]
fn memory_that_is_held_idle_is_cold_and_a_burst_makes_the_peak() {
    let held = &classes("idle")[0];
    assert_eq!(held.count("pages") / MIB_PAGES, 275);
    assert_eq!(
        held.text("evidence"),
        "used for 1 epoch, then idle for 36 epochs"
    );
    let found = explained("idle", "--windows 10s..60s,90s..110s");
    let largest = &found["memory"]["objects"][0];
    assert_near(&largest["idle_bytes"], 275.0 * MIB, 0.02);
    assert_near(&largest["hot_bytes"], 8.0 * MIB, 0.05);
    assert_near(&found["peak"]["at_seconds"], 100.0, 0.1);
    assert_eq!(found["peak"]["causes"][0]["name"], largest["name"]);
    assert_near(&found["peak"]["causes"][0]["bytes"], 120.0 * MIB, 0.01);
    let sizes = &found["windows"]["objects"][0]["resident_bytes"];
    assert_near(&sizes[1], sizes[0].as_f64().unwrap() + 120.0 * MIB, 0.01);
}

#[test]
fn the_cold_keys_of_redis_are_shown() {
    // The hot keys are a tenth of the values, and are spread over all of the index.
    let heap = &explained("redis", "")["memory"]["objects"][0];
    assert_near(&heap["cold_bytes"], 180_000.0 * 1024.0, 0.06);
    let unused: u64 = classes("redis")
        .iter()
        .map(|row| row.count("unused_pages"))
        .sum();
    assert!(unused > 40 * MIB_PAGES, "{unused}");
    let table = recording("redis").ok("classify t.pgt");
    let total = table.lines().find(|line| line.starts_with("(unused)"));
    assert!(total.unwrap().contains("84.2%"), "{table}");
    assert!(table.contains(" 184 MiB "), "{table}");
}

#[test]
fn the_hot_table_of_postgres_is_lru_like_and_its_report_periodic() {
    let rows = classes("postgres");
    let file = |mib| {
        let is_it = |it: &&Row| it.text("kind") == "file" && it.count("pages") / MIB_PAGES == mib;
        rows.iter().find(is_it).unwrap()
    };
    assert_eq!(
        (file(39).text("class"), file(39).text("reason")),
        ("lru-like", "buffered")
    );
    assert_eq!(
        (file(109).text("class"), file(109).count("period")),
        ("periodic", 8)
    );
}

#[test]
fn files_that_are_read_at_random_are_lru_like() {
    let rows = classes("files");
    let is_data = |it: &&Row| {
        it.text("kind") == "file"
            && !it.text("name").starts_with("/usr/")
            && it.count("pages") >= MIB_PAGES
    };
    let data: Vec<_> = rows.iter().filter(is_data).collect();
    assert!(data.len() > 150 && data[0].count("pages") > 150 * MIB_PAGES);
    assert!(data.iter().all(|it| it.text("class") == "lru-like"));
}

#[test]
fn a_collected_heap_is_named_with_its_setting() {
    for (name, region, setting) in [
        ("java", " [Java heap]", "-Xmx"),
        ("node", " [V8 heap]", "--max-old-space-size"),
    ] {
        let found = explained(name, "");
        let heap = &found["collected_heaps"][0];
        assert!(heap["name"].as_str().unwrap().ends_with(region));
        assert!(
            found["sentences"]["remedies"][0]
                .as_str()
                .unwrap()
                .contains(setting)
        );
        if name == "java" {
            // All but its 49 MiB of live data is room for garbage.
            let room = heap["resident_bytes"].as_f64().unwrap() - 49.0 * MIB;
            assert_near(&heap["refilled_bytes"], room, 0.05);
        }
    }
}
