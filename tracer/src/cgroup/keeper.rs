//! Two sleeping processes that do for the command's cgroup what a dead recorder cannot.
//!
//! The *keeper* waits for the recorder to end, however it does, and then dissolves the cgroup.
//!
//! Where the command has left the recorder's cgroup, a *stand-in* takes its place there. It keeps
//! that cgroup alive for the command to return to, and passes on the signals that stop a unit. If
//! it is killed along with the recorder, the whole unit was, and the keeper kills the command. To
//! survive that, the keeper itself waits in the root cgroup.

use super::members;
use super::place::Place;
use anyhow::{Context, Result, ensure};
use nix::sys::prctl;
use nix::sys::signal::{SigHandler, SigSet, Signal, signal};
use nix::sys::wait::{WaitPidFlag, WaitStatus, waitpid};
use nix::unistd::{self, ForkResult, Pid};
use std::io::{Read, Write};
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Duration;

/// A unit's processes are killed one by one, so the stand-in may outlive the recorder by a moment.
const TIME_TO_KILL_A_UNIT: Duration = Duration::from_millis(200);

/// The keeper acts when this is closed.
pub struct Keeper {
    _lifeline: UnixStream,
}

impl Keeper {
    /// No other thread may be running.
    pub fn start(folder: &Path, place: &Place) -> Result<Self> {
        let (mut lifeline, keepers_end) = UnixStream::pair()?;
        // The keeper is orphaned at once, so that it is never taken for one of the command's.
        prctl::set_child_subreaper(false)?;
        spawn_orphan(|| keep(&keepers_end, folder, place))
            .context("cannot start a process to remove it afterwards")?;
        drop(keepers_end);
        ensure!(
            lifeline.read_exact(&mut [0]).is_ok(),
            "it could not be stopped together with {}",
            place.home.display()
        );
        Ok(Self {
            _lifeline: lifeline,
        })
    }
}

fn keep(mut lifeline: &UnixStream, folder: &Path, place: &Place) {
    detach(lifeline.as_raw_fd());
    let mut stand_in = None;
    if place.left_behind().next().is_some() {
        let keeper = Pid::this();
        stand_in = spawn(|| stand_in_for(folder, keeper, lifeline.as_raw_fd())).ok();
        if stand_in.is_none() || members::move_to(&place.top, keeper.as_raw()).is_err() {
            return;
        }
    }
    let _ = lifeline.write_all(&[1]);
    let _ = lifeline.read_to_end(&mut Vec::new());
    if let Some(stand_in) = stand_in.filter(|_| folder.exists()) {
        std::thread::sleep(TIME_TO_KILL_A_UNIT);
        if let Ok(WaitStatus::Signaled(..)) = waitpid(stand_in, Some(WaitPidFlag::WNOHANG)) {
            members::signal_all(folder, Signal::SIGKILL);
        }
    }
    members::dissolve(folder, &place.home, Duration::MAX);
}

fn stand_in_for(folder: &Path, keeper: Pid, lifeline: RawFd) {
    use Signal::*;
    let _ = unistd::close(lifeline);
    let _ = prctl::set_name(c"cgroup-stand-in");
    let _ = prctl::set_pdeathsig(SIGKILL);
    let passed_on = SigSet::from_iter([SIGTERM, SIGHUP, SIGINT, SIGQUIT, SIGABRT, SIGCONT]);
    while Pid::parent() == keeper
        && let Ok(signal) = passed_on.wait()
    {
        members::signal_all(folder, signal);
    }
}

/// Lets go of the recorder's name, terminal, folder and files, so that nothing that is aimed at
/// the recorder hits this process, and nobody waits for it.
pub fn detach(kept: RawFd) {
    let _ = SigSet::all().thread_block();
    // SAFETY: no handler is installed. An inherited SIG_IGN would discard the stand-in's status.
    let _ = unsafe { signal(Signal::SIGCHLD, SigHandler::SigDfl) };
    let _ = prctl::set_name(c"cgroup-keeper");
    let _ = unistd::setsid();
    let _ = unistd::chdir("/");
    let open = std::fs::read_dir("/proc/self/fd").into_iter().flatten();
    let open: Vec<RawFd> = open
        .filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok())
        .collect();
    for fd in open.into_iter().filter(|&fd| fd != kept) {
        let _ = unistd::close(fd);
    }
}

/// Runs `work` in a grandchild whose parent ends at once. No other thread may be running.
pub fn spawn_orphan(work: impl FnOnce()) -> nix::Result<()> {
    let parent = spawn(|| _ = spawn(work))?;
    let _ = waitpid(parent, None);
    Ok(())
}

fn spawn(work: impl FnOnce()) -> nix::Result<Pid> {
    // SAFETY: the process has one thread, so the child may do whatever the parent could.
    match unsafe { unistd::fork() }? {
        ForkResult::Parent { child } => Ok(child),
        ForkResult::Child => {
            work();
            // SAFETY: `_exit` takes no pointer, and skips the clean-up that belongs to the parent.
            unsafe { libc::_exit(0) }
        }
    }
}
