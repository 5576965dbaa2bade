//! What a workload's memory depends on besides its own cgroup's counters: the limits above it, and
//! the tmpfs mounts that it sees.

use crate::cgroup::{NO_LIMIT, children, read_number};
use procfs::process::Process;
use rustc_hash::FxHashSet;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

/// The memory limits of all that is in a cgroup, each with the file that has its usage.
#[derive(Default)]
pub struct Limits {
    all: Vec<(u64, PathBuf)>,
    /// Whether there are some, and all are its ancestors'.
    are_inherited: bool,
}

impl Limits {
    pub fn read(cgroup: &Path) -> Self {
        let folders = cgroup
            .ancestors()
            .take_while(|f| f.join("cgroup.procs").exists() && (*f == cgroup || !is_flat(f)));
        let (limits, usage): (&[_], _) = match cgroup.join("memory.limit_in_bytes").exists() {
            true => (&["memory.limit_in_bytes"], "memory.usage_in_bytes"),
            false => (&["memory.max", "memory.high"], "memory.current"),
        };
        let limit = |folder: &Path| {
            let set = limits
                .iter()
                .filter_map(|name| read_number(&folder.join(name)));
            let least = set.filter(|&limit| limit < NO_LIMIT).min()?;
            Some((least, folder.join(usage)))
        };
        let below = std::iter::successors(sole_holder(cgroup), |folder| sole_holder(folder));
        let below = below.filter_map(|folder| limit(&folder));
        let all = Vec::from_iter(folders.filter_map(limit).chain(below));
        let are_inherited = !all.is_empty() && all.iter().all(|(_, at)| !at.starts_with(cgroup));
        Self { all, are_inherited }
    }

    pub fn tightest(&self) -> Option<u64> {
        self.all.iter().map(|&(limit, _)| limit).min()
    }

    /// The tightest, and whether the cgroup has none of its own.
    pub fn summary(&self) -> (Option<u64>, bool) {
        (self.tightest(), self.are_inherited)
    }

    /// How much more can be charged before the kernel starts to evict.
    pub fn headroom(&self) -> Option<u64> {
        let room =
            |(limit, usage): &(u64, PathBuf)| Some(limit.saturating_sub(read_number(usage)?));
        self.all.iter().filter_map(room).min()
    }
}

/// The child that holds all of a cgroup's processes, if it is the only one. crun puts a container
/// and its limit in such a child of the container's scope.
fn sole_holder(cgroup: &Path) -> Option<PathBuf> {
    // A cgroup has two links, and one for each child.
    cgroup
        .metadata()
        .ok()
        .filter(|folder| folder.nlink() == 3)?;
    let has_none = std::fs::read(cgroup.join("cgroup.procs")).ok()?.is_empty();
    children(cgroup).next().filter(|_| has_none)
}

/// Before Linux 5.11, a version 1 cgroup may neither count nor limit those below it.
fn is_flat(cgroup: &Path) -> bool {
    read_number(&cgroup.join("memory.use_hierarchy")) == Some(0)
}

pub fn leaves_out_children(cgroup: &Path) -> bool {
    is_flat(cgroup) && children(cgroup).next().is_some()
}

/// The inodes in use on the tmpfs mounts that a process sees.
pub fn tmpfs_inodes(thread: u32) -> Option<u64> {
    let mounts = Process::new(thread as i32).ok()?.mountinfo().ok()?;
    let mut devices = FxHashSet::default();
    let mounts = mounts
        .into_iter()
        .filter(|mount| mount.fs_type == "tmpfs" && devices.insert(mount.majmin.clone()));
    let in_use = |place: PathBuf| {
        let path = Path::new(&format!("/proc/{thread}/root")).join(place.strip_prefix("/").ok()?);
        let counts = nix::sys::statfs::statfs(&path).ok()?;
        Some(counts.files().saturating_sub(counts.files_free()))
    };
    Some(mounts.filter_map(|mount| in_use(mount.mount_point)).sum())
}
