//! What the verbs do with a damaged or hostile trace. The reader's own tests try every byte.

use crate::recording::*;
use crate::support::{Scratch, repository};
use pagetrail::formats::*;

const VERBS: [&str; 10] = [
    "top",
    "info",
    "dump",
    "classify",
    "explain",
    "replay --policy lru,min",
    "locality",
    "advise",
    "redact --force -o r.pgt",
    "convert --force --output-format csv",
];

fn run_all(scratch: &Scratch, status: i32, message: &str) {
    for verb in VERBS {
        let output = if verb.starts_with("convert") { "c" } else { "" };
        let stderr = scratch.fails(status, &format!("{verb} bad.pgt {output}"));
        assert!(stderr.contains(message), "{verb}: {stderr}");
    }
}

#[test]
fn every_verb_names_a_loss_and_exits_with_3() {
    let scratch = Scratch::with_workload();
    let mut bytes = std::fs::read(scratch.path("t.pgt")).unwrap();
    let middle = bytes.len() / 2;
    scratch.write("bad.pgt", &bytes[..middle]);
    run_all(&scratch, 3, "is missing");
    bytes[middle] ^= 8;
    scratch.write("bad.pgt", &bytes);
    run_all(&scratch, 3, "is lost");

    let copy = &scratch.rows("info r.pgt")[0];
    assert_eq!(
        (copy.count("epochs"), copy.text("caveats")),
        (39, "damaged-original")
    );
    assert_eq!(scratch.rows("info bad.pgt --to 3")[0].count("losses"), 0);
}

#[test]
fn where_nothing_can_be_read_the_status_is_1() {
    let scratch = Scratch::with_workload();
    let bytes = std::fs::read(scratch.path("t.pgt")).unwrap();
    let headers = pgt::Writer::new(Vec::new(), &header())
        .unwrap()
        .bytes_written();
    for length in [0, 5, 40, headers as usize + 30] {
        scratch.write("bad.pgt", &bytes[..length]);
        run_all(&scratch, 1, "bad.pgt");
    }
}

/// Each of these files has good checksums, and asks for gigabytes in a few bytes.
#[cfg(target_os = "linux")]
#[test]
fn hostile_files_are_refused_under_a_memory_limit() {
    for entry in std::fs::read_dir(repository("tests/hostile")).unwrap() {
        let path = entry.unwrap().path();
        for verb in ["info", "dump", "classify", "replay"] {
            let mut shell = std::process::Command::new("sh");
            shell.args([
                "-c",
                "ulimit -v 400000 && exec \"$@\"",
                "sh",
                env!("CARGO_BIN_EXE_pagetrail"),
            ]);
            let output = shell
                .args([verb, "--jobs", "1"])
                .arg(&path)
                .output()
                .unwrap();
            let stderr = String::from_utf8_lossy(&output.stderr);
            assert_eq!(output.status.code(), Some(1), "{verb} {path:?}: {stderr}");
            assert!(
                stderr.contains("refused") || stderr.contains("--from"),
                "{stderr}"
            );
        }
    }
}
