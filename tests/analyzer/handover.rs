//! What reaches `pagetrail-record`. A shell stands in for it, and takes the verb for its script.

use crate::support::{Scratch, repository};
use std::process::Command;

/// Runs a line of shell, in which `$0` is a `pagetrail` that has the stand-in beside it.
fn handed_over(verb: &str, script: &str, line: &str) -> String {
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let program = folder.path().join("pagetrail");
    std::fs::hard_link(env!("CARGO_BIN_EXE_pagetrail"), &program).unwrap();
    std::os::unix::fs::symlink("/bin/sh", folder.path().join("pagetrail-record")).unwrap();
    let scratch = Scratch::new();
    scratch.write(verb, script);
    std::fs::copy(repository("samples/demo.pgt"), scratch.path("demo.pgt")).unwrap();
    let mut shell = Command::new("sh");
    shell.current_dir(scratch.path("")).args(["-c", line]);
    let output = shell.arg(program).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

fn verify(flags: &str) -> String {
    let line = format!("\"$0\" verify {flags} -- job --limit 1");
    handed_over("verify", "echo \"$@\"", &line)
}

#[test]
fn ignored_signals_and_closed_descriptors_stay_so() {
    let script = "grep SigIgn /proc/self/status; ls /proc/self/fd";
    for start in ["", "trap '' PIPE; exec <&-;"] {
        let [alone, passed_on] = ["sh", "\"$0\""]
            .map(|program| handed_over("record", script, &format!("{start} {program} record")));
        assert_eq!(passed_on, alone);
    }
}

#[test]
fn verify_turns_a_budget_into_refaults() {
    assert_eq!(
        verify("--limit 1M"),
        "--limit=1048576 --budget=1% --format=table -- job --limit 1\n"
    );
    assert_eq!(
        verify("--limit 1M --budget 2s --device disk --cold a --format csv --swap"),
        "--limit=1048576 --budget=200 --format=csv --swap --cold=a -- job --limit 1\n"
    );
}

#[test]
fn verify_passes_a_running_workload_on() {
    let line = "\"$0\" verify --limit 1M --device 400us --pod a/b --step 2s --apply";
    assert_eq!(
        handed_over("verify", "echo \"$@\"", line),
        "--limit=1048576 --budget=0.25% --format=table --pod=a/b --step=2s --apply --\n"
    );
}

#[test]
fn verify_adds_what_a_trace_predicts() {
    let ample = verify("--limit 4G --trace demo.pgt --budget 77");
    let expected = "--predicted=held --predicted-refaults=0 --trace-budget=77 --";
    assert!(ample.contains(expected), "{ample}");
    let tight = verify("--limit 1M --trace demo.pgt");
    assert!(tight.contains("--predicted=killed --trace-b"), "{tight}");
}
