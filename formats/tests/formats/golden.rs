//! Stored traces open for ever. The files in `tests/golden` never change; a new version adds more.

use crate::common::{decode, encode};
use crate::sample;
use serde_json::Value;
use std::path::{Path, PathBuf};

const FILES: [(&str, &str); 4] = [
    ("v1.pgt", "v1.json"),
    // With unknown fields in every message, unknown records, and a record in several chunks.
    ("v1-padded.pgt", "v1.json"),
    ("v1-string.pgt", "v1-string.json"),
    // A real recording under `--max-cpu`.
    ("v2.pgt", "v2.json"),
];

pub fn golden(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("tests/golden")
        .join(name)
}

pub fn expected(name: &str) -> Value {
    serde_json::from_slice(&std::fs::read(golden(name)).unwrap()).unwrap()
}

/// `actual` may have more fields, since the model grows.
pub fn assert_holds(actual: &Value, expected: &Value, place: &str) {
    match (actual, expected) {
        (Value::Object(actual), Value::Object(expected)) => {
            for (key, value) in expected {
                assert_holds(&actual[key], value, &format!("{place}.{key}"));
            }
        }
        (Value::Array(actual), Value::Array(expected)) => {
            assert_eq!(actual.len(), expected.len(), "{place}");
            (actual.iter().zip(expected)).for_each(|(a, e)| assert_holds(a, e, place));
        }
        _ => assert_eq!(actual, expected, "{place}"),
    }
}

#[test]
fn golden_files_hold_what_they_always_held() {
    for (trace, json) in FILES {
        let contents = decode(&std::fs::read(golden(trace)).unwrap()).unwrap();
        assert_holds(
            &serde_json::to_value(contents).unwrap(),
            &expected(json),
            trace,
        );
    }
}

pub fn read_by_the_specification(trace: &str) -> Value {
    let mut python = std::process::Command::new("python3");
    let output = python.args([golden("read_pgt.py"), golden(trace)]).output();
    let output = output.expect("this test needs python3 and zstd");
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    serde_json::from_slice(&output.stdout).unwrap()
}

#[test]
fn a_reader_written_from_the_specification_agrees() {
    for (trace, json) in FILES {
        assert_holds(&read_by_the_specification(trace), &expected(json), trace);
    }
}

#[test]
fn only_a_trace_under_a_cpu_budget_shuts_out_the_readers_of_version_1() {
    let mut header = sample::header();
    assert_eq!(encode(&header, &[])[8], 1);
    let key = pagetrail_formats::setting::MAX_CPU;
    header.settings.insert(key.into(), "0.01".into());
    assert_eq!(encode(&header, &[])[8], 2);
}

#[test]
fn every_field_of_the_model_is_stored() {
    let contents = decode(&encode(&sample::header(), &sample::blocks())).unwrap();
    assert_eq!(contents.header, sample::header());
    assert_eq!(contents.blocks, sample::blocks());
}
