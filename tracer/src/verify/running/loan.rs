//! A lowered limit, which is put back however this process ends.
//!
//! Dropping the loan puts it back. So does the *guard*, a process of its own that is told each limit
//! before it is set, when this one is killed, or falls silent because it is stopped or blocked.

use super::dial::{Cgroup, Settings};
use crate::cgroup::{detach, id_of, spawn_orphan};
use anyhow::{Context, Result, ensure};
use nix::sys::prctl;
use std::io::{self, Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Duration;

pub const LONGEST_SILENCE: Duration = Duration::from_secs(5);

pub struct Loan<'a> {
    cgroup: &'a Cgroup,
    old: Settings,
    /// The limit before the last write, and after it. A write may fail or be under way.
    ours: [u64; 2],
    lifeline: UnixStream,
}

impl<'a> Loan<'a> {
    /// It forks, so no other thread may be running.
    pub fn take(cgroup: &'a Cgroup, old: Settings) -> Result<Self> {
        let (mut lifeline, guards_end) = UnixStream::pair()?;
        let id = id_of(&cgroup.path("."));
        // It is orphaned at once, so that killing this process with its children spares it.
        spawn_orphan(|| drop(guard(&guards_end, &cgroup.folder, id, old)))
            .context("cannot start the process that guards the old limit")?;
        drop(guards_end);
        (lifeline.read_exact(&mut [0])).context("the process that guards the old limit failed")?;
        lifeline.set_nonblocking(true)?;
        Ok(Self {
            cgroup,
            old,
            ours: [old.dial; 2],
            lifeline,
        })
    }

    /// Tells the guard that all is well. Returns whether it is still there.
    pub fn renew(&mut self) -> bool {
        self.lifeline.write_all(&self.ours[1].to_ne_bytes()).is_ok()
    }

    /// Whether the limits are as this process left them.
    pub fn is_undisturbed(&self, now: &Settings) -> bool {
        now.dial == self.ours[1] && now.ceiling == self.old.ceiling
    }

    /// `bytes` must be whole pages, as the kernel will show it. Without a guard it does nothing.
    pub fn lower(&mut self, bytes: u64) -> io::Result<()> {
        self.ours = [self.ours[1], bytes];
        match self.renew() {
            true => self.cgroup.lower(&self.old, bytes),
            false => Ok(()),
        }
    }

    pub fn give_back(&self) -> Result<()> {
        self.cgroup.restore(&self.old, self.ours).with_context(|| {
            let command = self.cgroup.undo_command(&self.old);
            format!("cannot put the old limit back; do it with `{command}`")
        })
    }
}

impl Drop for Loan<'_> {
    fn drop(&mut self) {
        let _ = self.give_back();
        // Waits for the guard to end, so that it cannot undo the work of a later trial.
        let _ = self.lifeline.shutdown(std::net::Shutdown::Write);
        let _ = self.lifeline.set_nonblocking(false);
        let _ = self.lifeline.set_read_timeout(Some(LONGEST_SILENCE));
        let _ = self.lifeline.read(&mut [0]);
    }
}

fn guard(mut lifeline: &UnixStream, folder: &Path, id: Option<u64>, old: Settings) -> Result<()> {
    detach(lifeline.as_raw_fd());
    let _ = prctl::set_name(c"limit-guard");
    let _ = std::fs::write("/proc/self/oom_score_adj", "-1000");
    let cgroup = Cgroup::open(folder)?;
    ensure!(id_of(&cgroup.path(".")) == id);
    lifeline.set_read_timeout(Some(LONGEST_SILENCE))?;
    lifeline.write_all(&[1])?;
    let (mut ours, mut word) = ([old.dial; 2], [0; 8]);
    while lifeline.read_exact(&mut word).is_ok() {
        ours = [ours[1], u64::from_ne_bytes(word)];
    }
    // From here on no limit can be announced, so the trial ends if it ever wakes.
    let _ = lifeline.shutdown(std::net::Shutdown::Read);
    Ok(cgroup.restore(&old, ours)?)
}
