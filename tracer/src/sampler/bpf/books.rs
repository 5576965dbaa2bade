//! What every kernel counts for a cgroup, and not every one shows in a file: version 2 has its peak
//! only from Linux 5.19, and version 1 tells no kinds of the kernel's memory.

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

/// `enum cgroup_figure` of `bpf/records.h`.
#[derive(Clone, Copy)]
pub enum Figure {
    Peak,
    ReclaimableSlab,
}

/// A cgroup's folder, kept open.
pub struct Books(File);

impl Books {
    pub fn open(cgroup: &Path) -> Option<Self> {
        File::open(cgroup).ok().map(Self)
    }

    /// Nothing without eBPF, or once the cgroup is gone. The slab is as fresh as the last reading
    /// of `memory.stat`.
    pub fn bytes(&self, figure: Figure) -> Option<u64> {
        let mut options = RawTracePointRunOptions::new();
        options.args[..2].copy_from_slice(&[self.0.as_raw_fd() as u64, figure as u64]);
        let pages_and_one = PROGRAM.get()?.test_run(options).ok()?.return_value;
        Some(u64::from(pages_and_one.checked_sub(1)?) * procfs::page_size())
    }
}
