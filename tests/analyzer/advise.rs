//! `advise` and `compare`.

use crate::support::Scratch;
use serde_json::Value;
use std::fmt::Write;

const PAGE: u64 = 4096;

/// A trace with no clock: a heap in constant use, and a table of 400 pages read every 10 epochs.
fn service(heap_pages: u64, epochs: u64) -> String {
    let mut csv = "epoch,kind,name,page\n".to_owned();
    for epoch in 0..epochs {
        for page in 0..heap_pages {
            writeln!(csv, "{epoch},heap,app [heap],{page}").unwrap();
        }
        for page in (0..40).map(|step| epoch % 10 * 40 + step) {
            writeln!(csv, "{epoch},file,=table\x1b[2J,{page}").unwrap();
        }
    }
    csv
}

fn pages(size: &Value) -> u64 {
    size.as_u64().unwrap() / PAGE
}

#[test]
fn the_answer_comes_first_with_a_limit_for_each_system() {
    let scratch = Scratch::new();
    scratch.write("app.csv", service(112, 50));
    let opening = scratch.ok("advise app.csv --budget 0");
    assert!(
        opening.starts_with("Set the memory limit to 5.00 MiB.\n"),
        "{opening}"
    );
    assert!(opening.lines().take_while(|line| !line.is_empty()).count() <= 5);
    let text = scratch.ok("advise app.csv --budget 0 --details");
    assert_eq!(
        text.lines().take(9).collect::<Vec<_>>(),
        opening.lines().take(9).collect::<Vec<_>>()
    );
    for spelling in [
        "It needs about 2.00 MiB",
        "5M > memory.max",
        "MemoryMax=5M",
        "--memory=6m",
        "{memory: 12Mi}",
        "echo 0 > memory.swap.max",
        "MemorySwapMax=0",
        "no recording",
        "no clock",
        " or more\n",
    ] {
        assert!(text.contains(spelling), "{spelling}: {text}");
    }
    let csv = scratch.ok("advise app.csv --format csv");
    assert!(
        csv.starts_with("item,name,kind,class,bytes,page_ins,text\nneed,no-swap,"),
        "{csv}"
    );
    assert!(
        csv.contains("\ncause,'=table") && !(text + &csv).contains('\x1b'),
        "{csv}"
    );
}

#[test]
fn the_need_is_where_replay_meets_the_budget() {
    let scratch = Scratch::new();
    scratch.ok("generate zipf --pages 500 --references 20000 -o zipf.pgt");
    let frames = pages(&scratch.advice("zipf.pgt --policy lru --budget 2000")["need"]["bytes"]);
    let rows = scratch.rows(&format!(
        "replay zipf.pgt --policy lru --frames {},{frames}",
        frames - 2
    ));
    assert!(rows[0].count("refaults") > 2000 && rows[1].count("refaults") <= 2000);
}

#[test]
fn a_rate_needs_a_clock() {
    let scratch = Scratch::new();
    scratch.write("app.csv", service(100, 50));
    assert!(
        scratch
            .fails(2, "advise app.csv --budget 10/s")
            .contains("--epoch-length")
    );
    assert!(
        scratch
            .fails(2, "advise app.csv --budget soon")
            .contains("100/s")
    );
    let timed = scratch.advice("app.csv --budget 10/s --epoch-length 5s");
    assert_eq!(timed["budget"]["refaults"], 2500);
    assert!(pages(&timed["need"]["bytes"]) <= 140);
    assert_eq!(timed["cold"][0]["idle_seconds"], 30);
}

#[test]
fn a_short_trace_gets_a_reason_and_no_limit() {
    let scratch = Scratch::new();
    scratch.write("short.csv", service(100, 3));
    let text = scratch.ok("advise short.csv");
    assert!(
        text.contains("too short") && !text.contains("MemoryMax"),
        "{text}"
    );
    assert!(scratch.advice("short.csv")["need"].is_null());
    assert_eq!(
        scratch.advice("short.csv --best-effort")["doubts"][0]["code"],
        "too-short"
    );
}

#[test]
fn a_trace_too_large_to_load_still_gets_its_limit() {
    let scratch = Scratch::new();
    scratch.write("app.csv", service(20_000, 20));
    let [loaded, streamed] =
        ["2G", "1M"].map(|it| scratch.advice(&format!("app.csv --memory-budget {it}")));
    assert_eq!(loaded["need"], streamed["need"]);
    assert_eq!(loaded["causes"][0]["class"], "lru-like");
    assert!(streamed["causes"][0]["class"].is_null());
    assert!(streamed["notes"].to_string().contains("too-large"));
    assert!(
        scratch
            .fails(1, "advise app.csv --memory-budget 1M --policy lru")
            .contains("--memory-budget")
    );
}

#[test]
fn the_threshold_sets_the_exit_status() {
    let scratch = Scratch::new();
    scratch.write("old.csv", service(100, 50));
    scratch.write("new.csv", service(200, 50));
    assert!(
        scratch
            .ok("compare old.csv old.csv --threshold 0")
            .contains("unchanged")
    );
    assert!(scratch.ok("compare new.csv old.csv").contains("fell by"));
    let regressed = scratch.run("compare old.csv new.csv");
    assert_eq!(regressed.status, 1);
    assert!(regressed.stdout.contains("a regression"), "{regressed:?}");
    scratch.fails(1, "compare old.csv new.csv --threshold 300K");
    scratch.fails(2, "compare old.csv new.csv --threshold 10");

    let rows = scratch.rows("compare old.csv new.csv --threshold 25%");
    let objects: Vec<_> = rows
        .iter()
        .filter(|row| row.text("item") == "object")
        .collect();
    assert_eq!(objects.len(), 1);
    assert_eq!(objects[0].text("name"), "app [heap]");
    assert_eq!(objects[0].count("change_bytes"), 100 * PAGE);
}
