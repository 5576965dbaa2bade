//! Whether the processes in a cgroup are the traced ones.

use crate::cgroup::Hierarchy;
use procfs::process::Process;
use rustc_hash::FxHashSet;
use std::path::Path;

/// Whether a cgroup whose `members` these were holds all that is `traced`, and nothing else.
pub fn are_same(cgroup: &Path, members: &[u32], traced: &FxHashSet<u32>) -> bool {
    let listed = FxHashSet::from_iter(members);
    let is_stranger = |&pid: &u32| !traced.contains(&pid) && has_memory(pid);
    let has_left = |&pid: &u32| {
        let place = || Hierarchy::of(cgroup)?.folder_of(pid);
        !listed.contains(&pid)
            && has_memory(pid)
            && place().is_some_and(|other| !other.starts_with(cgroup))
    };
    !(members.iter().any(is_stranger) || traced.iter().any(has_left))
}

/// Whether a process is there and has memory, which one that is exiting has not.
fn has_memory(pid: u32) -> bool {
    let stat = Process::new(pid as i32).and_then(|process| process.stat());
    stat.is_ok_and(|stat| stat.vsize > 0 || stat.num_threads > 1)
}
