//! Holds the policies to the misses that other simulators count.
//!
//! `seeded/` has traces of our own and libCacheSim 0.3.5's counts on them, both from `expected.py`.
//! `expected.csv` has its counts on public traces, and for `lirs` and `clock-pro` those of their
//! authors' programs. `docs/evidence/simulators.md` says where to get those traces.

use crate::support::{repository, skip};
use pagetrail::policy::PolicySpec;
use pagetrail::replay::{Machine, replay};
use pagetrail::trace::Trace;
use std::path::PathBuf;

fn public_trace(file: &str) -> Option<Trace> {
    let given = std::env::var_os("PAGETRAIL_TRACES");
    let path = (given.map_or(repository("../shared/traces"), PathBuf::from)).join(file);
    if !path.is_file() {
        skip(&format!(
            "it needs the public traces, and there is no {}; see docs/evidence/simulators.md#the-public-traces",
            path.display()
        ));
        return None;
    }
    Some(pagetrail::input::load(path).unwrap())
}

fn misses(trace: &Trace, policy: &str, frames: u64) -> u64 {
    let spec = PolicySpec::parse(policy).unwrap();
    let outcome = replay(trace, &spec, frames, &Machine::default());
    outcome.unwrap().misses()
}

/// Our count, if it does not agree.
fn difference(trace: &Trace, policy: &str, frames: u64, expected: u64) -> Option<u64> {
    let ours = misses(trace, policy, frames);
    let is_near = |misses: u64| misses.abs_diff(expected) <= trace.references() / 20;
    let agrees = match policy {
        // The authors' CLOCK-Pro has its adaptation switched off. Ours may do better by more than
        // 5 points only where switching it off brings the two together.
        "clock-pro" => {
            is_near(ours) || ours < expected && is_near(misses(trace, "clock-pro:cold=1", frames))
        }
        _ => ours == expected,
    };
    (!agrees).then_some(ours)
}

/// The counts are libCacheSim 0.3.5's, from `scripts/bench/rivals.py`.
#[test]
fn the_newer_policies_are_close_to_libcachesims() {
    let Some(trace) = public_trace("lirs/multi2.trace.gz") else {
        return;
    };
    let one_point = trace.references() / 100;
    let cases = [
        ("lru-k:history=drop", [18_893, 12_957, 7_624], 0),
        ("car", [17_223, 12_948, 7_477], one_point / 10),
        ("lecar", [18_685, 13_435, 7_666], one_point),
        ("lhd", [17_654, 13_741, 7_904], one_point),
        ("w-tinylfu", [15_791, 10_794, 5_921], one_point),
    ];
    for (policy, counts, slack) in cases {
        for (frames, theirs) in [284, 1136, 2842].into_iter().zip(counts) {
            let ours = misses(&trace, policy, frames);
            assert!(
                ours.abs_diff(theirs) <= slack,
                "{policy}, {frames} frames: {ours}"
            );
        }
    }
}

#[test]
fn misses_match_libcachesims_on_seeded_traces() {
    let folder = repository("tests/analyzer/seeded");
    let load = |file: &str| Some(pagetrail::input::load(folder.join(file)).unwrap());
    assert_eq!(compare(include_str!("seeded/misses.csv"), load), 99);
}

#[test]
fn misses_match_other_simulators_on_public_traces() {
    compare(include_str!("expected.csv"), public_trace);
}

/// Holds us to each count in a table whose trace is there. Returns how many those were.
fn compare(counts: &str, load: impl Fn(&str) -> Option<Trace>) -> usize {
    let lines = counts.lines();
    let table: Vec<Vec<_>> = lines.map(|line| line.split(',').collect()).collect();
    let (policies, number) = (&table[0][3..], |cell: &str| cell.parse::<u64>().unwrap());
    let (mut differences, mut compared) = (Vec::new(), 0);
    for rows in table[1..].chunk_by(|a, b| a[0] == b[0]) {
        let file = rows[0][0];
        let Some(trace) = load(file) else {
            continue;
        };
        assert_eq!(trace.references(), number(rows[0][1]), "{file}");
        for row in rows {
            let counts = policies.iter().zip(&row[3..]);
            for (policy, theirs) in counts.filter(|(_, count)| !count.is_empty()) {
                let frames = number(row[2]);
                compared += 1;
                differences.extend(difference(&trace, policy, frames, number(theirs)).map(
                    |ours| format!("{file}, {policy}, {frames} frames: {ours}, not {theirs}"),
                ));
            }
        }
    }
    assert!(differences.is_empty(), "{}", differences.join("\n"));
    compared
}
