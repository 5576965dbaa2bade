//! What every kernel counts for a cgroup, and not every one shows in a file: version 2 has its peak
//! only from Linux 5.19, and version 1 tells no kinds of the kernel's memory.

use super::layout;
use aya::programs::RawTracePoint;
use aya::{RawTracePointRunOptions, TestRun};
use std::fs::File;
use std::os::fd::AsRawFd;
use std::path::Path;
use std::sync::OnceLock;

/// `cgroup_figure` of `bpf/cgroups.h`.
static PROGRAM: OnceLock<RawTracePoint> = OnceLock::new();

pub(super) fn provide(loaded: &RawTracePoint) {
    let copy = |info| RawTracePoint::from_program_info(info, "cgroup_figure".into());
    if let Ok(program) = loaded.info().and_then(copy) {
        PROGRAM.get_or_init(|| program);
    }
}

/// A cgroup's folder, kept open.
pub struct Books(File);

impl Books {
    pub fn open(cgroup: &Path) -> Option<Self> {
        File::open(cgroup).ok().map(Self)
    }

    /// The highest total of its life, in bytes.
    pub fn peak(&self) -> Option<u64> {
        Some(self.figure(layout::CGROUP_PEAK)? * procfs::page_size())
    }

    /// In bytes, and as fresh as the last reading of `memory.stat`.
    pub fn reclaimable_slab(&self) -> Option<u64> {
        Some(self.figure(layout::CGROUP_RECLAIMABLE_SLAB)? * procfs::page_size())
    }

    /// How many descriptors have reset `memory.peak`, counting up to two. From Linux 6.12.
    pub fn peak_watchers(&self) -> Option<u64> {
        self.figure(layout::CGROUP_PEAK_WATCHERS)
    }

    /// Nothing without eBPF, or once the cgroup is gone.
    fn figure(&self, which: u32) -> Option<u64> {
        let mut options = RawTracePointRunOptions::new();
        options.args[..2].copy_from_slice(&[self.0.as_raw_fd() as u64, which.into()]);
        let one_more = PROGRAM.get()?.test_run(options).ok()?.return_value;
        one_more.checked_sub(1).map(u64::from)
    }
}
