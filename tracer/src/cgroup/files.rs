//! What a cgroup's folder tells: its processes, its children and its counters.
//!
//! A cgroup may be removed at any moment, so one that cannot be read is empty.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

/// Version 1 shows no limit as a number just under 2 to the 63rd.
pub const NO_LIMIT: u64 = 1 << 62;

/// The kernel's number for a cgroup. They ascend, so one that is made again in the same place has
/// a higher one.
pub fn id_of(folder: &Path) -> Option<u64> {
    Some(folder.metadata().ok()?.ino())
}

/// Most cgroups have none among their dozens of files, which their count of links tells.
pub fn children(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    let may_have = folder.metadata().is_ok_and(|folder| folder.nlink() != 2);
    let entries = may_have.then(|| folder.read_dir().ok()).flatten();
    (entries.into_iter().flatten().flatten())
        .filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_dir()))
        .map(|entry| entry.path())
}

/// One in another pid namespace is listed as 0.
pub fn own_processes(folder: &Path) -> Vec<u32> {
    let list = fs::read_to_string(folder.join("cgroup.procs")).unwrap_or_default();
    list.lines().flat_map(str::parse).collect()
}

/// Those of the cgroups below it too.
pub fn in_cgroup(folder: &Path) -> Vec<u32> {
    let mut pids = own_processes(folder);
    pids.extend(children(folder).flat_map(|child| in_cgroup(&child)));
    pids
}

pub fn read_number(file: &Path) -> Option<u64> {
    fs::read_to_string(file).ok()?.trim().parse().ok()
}

/// A file of `NAME NUMBER` lines.
pub struct Stat(pub String);

impl Stat {
    /// A file that cannot be read has no lines.
    pub fn read(path: &Path) -> Self {
        Self(std::fs::read_to_string(path).unwrap_or_default())
    }

    pub fn get(&self, name: &str) -> Option<u64> {
        let mut lines = self.0.lines();
        lines.find_map(|line| line.strip_prefix(name)?.strip_prefix(' ')?.parse().ok())
    }

    /// The sum of those that are there, if any is.
    pub fn sum(&self, names: &[&str]) -> Option<u64> {
        let numbers = names.iter().filter_map(|name| self.get(name));
        numbers.reduce(|a, b| a + b)
    }
}
