//! Which processes belong to the target, going by `/proc`.

use crate::cgroup::in_cgroup;
use crate::sampler::target::Target;
use anyhow::Result;
use procfs::process::{Process, Stat, StatFlags};
use rustc_hash::FxHashSet;

/// A process that has memory.
pub struct Member {
    pub stat: Stat,
    pub live_thread: u32,
    /// The addresses of its code and stack, which change with the program.
    pub image: (u64, u64),
}

impl Member {
    pub fn read(pid: i32) -> Option<Self> {
        let process = Process::new(pid).ok()?;
        let stat = process.stat().ok()?;
        if stat.flags & StatFlags::PF_KTHREAD.bits() != 0 || pid as u32 == std::process::id() {
            return None;
        }
        // The first thread may end before the others, and then has no memory.
        let live = match stat.vsize {
            0 => process
                .tasks()
                .ok()?
                .filter_map(|task| task.ok()?.stat().ok())
                .find(|s| s.vsize > 0)?,
            _ => stat.clone(),
        };
        Some(Self {
            stat,
            live_thread: live.pid as u32,
            image: (live.startcode, live.startstack),
        })
    }
}

/// Whether a process has a device open through which its page tables may be mirrored.
pub fn has_second_mmu(thread: u32) -> bool {
    const DEVICES: [&str; 7] = [
        "anon_inode:kvm",
        "/dev/dri/",
        "/dev/kfd",
        "/dev/nvidia",
        "/dev/accel/",
        "/dev/infiniband/",
        "/dev/vfio/",
    ];
    let links = std::fs::read_dir(format!("/proc/{thread}/fd"));
    let mut files =
        (links.into_iter().flatten().flatten()).filter_map(|l| l.path().read_link().ok());
    files.any(|file| {
        DEVICES
            .iter()
            .any(|start| file.to_string_lossy().starts_with(start))
    })
}

/// The target's processes, oldest first. One that `is_known` stays in a tree that it has left.
pub fn list(target: &Target, is_known: impl Fn(&Stat) -> bool) -> Result<Vec<Member>> {
    let pids: Vec<_> = match target {
        Target::Cgroup(folder) => in_cgroup(folder)
            .into_iter()
            .map(|pid| pid as i32)
            .collect(),
        _ => procfs::process::all_processes()?
            .flatten()
            .map(|process| process.pid)
            .collect(),
    };
    let mut members: Vec<_> = pids.into_iter().filter_map(Member::read).collect();
    members.sort_unstable_by_key(|member| (member.stat.starttime, member.stat.pid));
    members.dedup_by_key(|member| member.stat.pid);

    // The recorder adopts a command's orphans, so they are all its descendants.
    let mut parents = match target {
        Target::Pid(_) => FxHashSet::default(),
        Target::Command(_) => FxHashSet::from_iter([std::process::id() as i32]),
        Target::Cgroup(_) | Target::System => return Ok(members),
    };
    members.retain(|Member { stat, .. }| {
        let belongs = parents.contains(&stat.ppid) || is_known(stat);
        belongs && parents.insert(stat.pid)
    });
    Ok(members)
}
