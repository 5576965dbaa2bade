//! The devices that a workload's files are likely on.

use nix::sys::stat::{major, minor};
use procfs::process::{MountInfo, Process};
use rustc_hash::FxHashSet;
use std::os::unix::fs::MetadataExt;

/// In bytes, among the file systems that these threads see, or else the recorder.
pub fn largest_read_ahead(threads: impl Iterator<Item = u32>) -> Option<u64> {
    let mut namespaces = FxHashSet::default();
    let is_new = |thread: &u32| {
        let namespace = std::fs::metadata(format!("/proc/{thread}/ns/mnt"));
        namespace.is_ok_and(|namespace| namespaces.insert(namespace.ino()))
    };
    let largest = |thread: u32| {
        let mounts = Process::new(thread as i32).ok()?.mountinfo().ok()?;
        mounts.iter().filter_map(read_ahead).max()
    };
    let of_threads = threads.filter(is_new).filter_map(largest).max();
    of_threads.or_else(|| largest(std::process::id()))
}

/// A partition has its disk's. btrfs shows a made-up device, and names the real one as its source.
fn read_ahead(mount: &MountInfo) -> Option<u64> {
    let of_device = |device: &str| {
        let folders = [
            format!("/sys/class/bdi/{device}"),
            format!("/sys/dev/block/{device}/../bdi"),
        ];
        let read = |folder: String| std::fs::read_to_string(folder + "/read_ahead_kb").ok();
        let kib: u64 = folders.into_iter().find_map(read)?.trim().parse().ok()?;
        Some(kib * 1024)
    };
    of_device(&mount.majmin).or_else(|| {
        let source = mount
            .mount_source
            .as_ref()
            .filter(|s| s.starts_with("/dev/"))?;
        let device = std::fs::metadata(source).ok()?.rdev();
        of_device(&format!("{}:{}", major(device), minor(device)))
    })
}
