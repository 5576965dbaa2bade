//! End-to-end tests of the `pagetrail` binary.

mod advise;
mod charges;
mod classify;
mod convert;
mod damage;
mod expected;
mod explain;
mod filters;
mod fleet;
mod generate;
#[cfg(target_os = "linux")]
mod handover;
mod help;
mod info;
mod inputs;
mod known;
mod layers;
#[cfg(target_os = "linux")]
mod live_classes;
mod measured;
mod node;
mod parquet;
mod peer;
mod policies;
mod recording;
mod redact;
mod replay;
mod report;
#[cfg(unix)]
mod serve;
mod support;
mod tlb;
#[cfg(target_os = "linux")]
mod top;
mod workloads;
