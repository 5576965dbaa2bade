//! Tests of the built recorder against the running kernel. docs/internals/testing.md describes
//! them.
//!
//! The harness is its own, for three reasons: cases fork and so need the only thread, each runs
//! once for each source, and one that cannot run here must say why.

#[cfg(target_os = "linux")]
mod daemon;
#[cfg(target_os = "linux")]
mod harness;
#[cfg(target_os = "linux")]
mod support;
#[cfg(target_os = "linux")]
mod truth;

#[cfg(target_os = "linux")]
fn main() -> std::process::ExitCode {
    harness::run()
}

#[cfg(not(target_os = "linux"))]
fn main() {
    println!("skipped: recording needs Linux");
}
