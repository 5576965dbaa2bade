//! The assembler on what a real kernel said of workloads whose pages are known. It needs no root.
//!
//! Each case has its workload beside the pages that it expects. The workload runs only under
//! `scripts/guest/capture`, which keeps the eBPF programs' records in `tapes/`. Run that after
//! changing a workload or `tracer/bpf/`.
//!
//! These are unit tests of `sampler::bpf`, since the recorder has no library.

mod capture;
mod cases;
#[expect(dead_code, reason = "the suite uses the rest")]
#[path = "../support/child.rs"]
mod child;
#[expect(dead_code, reason = "the suite uses the rest")]
#[path = "../support/memory.rs"]
mod memory;
mod replay;
#[expect(dead_code, reason = "the suite uses the rest")]
#[path = "../support/seen.rs"]
mod seen;
mod tape;

pub use capture::overhear;
