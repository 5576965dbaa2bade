//! What to record, checked before anything is touched, and how the trace's header describes it.

use super::launch::Child;
use crate::cgroup::Hierarchy;
use crate::cli::RecordArgs;
use crate::names::Follower;
use crate::sampler::Target;
use anyhow::{Context, Result, bail, ensure};
use nix::sched::{CloneFlags, setns};
use pagetrail_formats::{Header, Name, setting};
use procfs::process::{Process, StatFlags};
use std::fs::{self, File};
use std::hash::{BuildHasher, RandomState};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

/// A container that shares the host's processes usually has a cgroup namespace of its own all the
/// same, from which no other container's cgroup has its true path. Elsewhere this changes nothing.
pub fn see_the_hosts_cgroups() {
    let of = |process| {
        Some(
            fs::metadata(format!("/proc/{process}/ns/cgroup"))
                .ok()?
                .ino(),
        )
    };
    if of("1") != of("self")
        && let Ok(namespace) = File::open("/proc/1/ns/cgroup")
    {
        let _ = setns(namespace, CloneFlags::CLONE_NEWCGROUP);
    }
}

pub fn choose(
    args: &RecordArgs,
    child: Option<&Child>,
    named: Option<&Follower>,
) -> Result<Target> {
    if let Some(named) = named {
        return Ok(Target::Cgroup(named.folder()));
    }
    Ok(match (child, args.pid, &args.cgroup) {
        (Some(child), ..) => Target::Command(child.pid()),
        (_, Some(pid), _) => Target::Pid(check_pid(pid)?),
        (_, _, Some(path)) => Target::Cgroup(find_cgroup(path)?),
        _ => contained_system().map_or(Target::System, Target::Cgroup),
    })
}

/// The cgroup that is the whole system, where that is a container.
pub fn contained_system() -> Option<PathBuf> {
    let hierarchy = Hierarchy::of_memory().filter(Hierarchy::is_of_contained_system)?;
    Some(hierarchy.top().into())
}

fn check_pid(pid: u32) -> Result<u32> {
    let (status, stat) = Process::new(pid as i32)
        .and_then(|process| Ok((process.status()?, process.stat()?)))
        .ok()
        .with_context(|| format!("--pid {pid}: there is no such process"))?;
    if status.tgid != status.pid {
        bail!(
            "--pid {pid} is a thread; give its process, --pid {}",
            status.tgid
        );
    }
    if stat.flags & StatFlags::PF_KTHREAD.bits() != 0 {
        bail!("--pid {pid} is a kernel thread, which has no pages of its own");
    }
    ensure!(
        stat.state != 'Z' || stat.num_threads > 1,
        "--pid {pid}: the process has exited"
    );
    Ok(pid)
}

/// Takes a cgroup's folder, or its name as `/proc/PID/cgroup` and systemd give it.
pub fn find_cgroup(path: &Path) -> Result<PathBuf> {
    let hierarchies = [Hierarchy::of_memory(), Hierarchy::version_2()]
        .into_iter()
        .flatten();
    let by_name =
        hierarchies.map(|hierarchy| hierarchy.top().join(path.strip_prefix("/").unwrap_or(path)));
    let folders = [path.to_owned()].into_iter().chain(by_name);
    (folders.flat_map(|folder| folder.canonicalize()))
        .find(|folder| folder.is_dir() && Hierarchy::of(folder).is_some())
        .with_context(|| {
            format!(
                "--cgroup {path:?} is not a version 2 cgroup, nor one of version 1's memory \
                 hierarchy; give a folder under /sys/fs/cgroup or a path from /proc/PID/cgroup, \
                 or use --container, --pod or --unit"
            )
        })
}

/// The parts of the header that do not depend on the source.
pub fn header(args: &RecordArgs, target: &Target, named: Option<&Follower>) -> Header {
    let target = match target {
        Target::Command(_) => {
            let words = args
                .command
                .iter()
                .map(|word| Name::from(word.as_encoded_bytes()).to_shell_word());
            words.collect::<Vec<_>>().join(" ").into()
        }
        Target::Pid(pid) => format!("pid {pid}").into(),
        Target::Cgroup(_) if args.system => "system".into(),
        Target::Cgroup(path) => match named {
            Some(named) => named.name.to_target(),
            None => Name([b"cgroup ", path.as_os_str().as_encoded_bytes()].concat()),
        },
        Target::System => "system".into(),
    };
    let tool = concat!(env!("CARGO_PKG_NAME"), " ", env!("CARGO_PKG_VERSION"));
    let now = SystemTime::UNIX_EPOCH.elapsed().ok();
    Header {
        epoch_ns: Some(args.epoch.as_nanos() as u64),
        started_unix_ns: now.map(|time| time.as_nanos() as u64),
        recording: RandomState::new().hash_one(now),
        target,
        host: nix::unistd::gethostname()
            .unwrap_or_default()
            .as_encoded_bytes()
            .into(),
        user: crate::account::invoker_name().into(),
        settings: [(setting::TOOL.into(), tool.into())].into(),
        ..Header::default()
    }
}
