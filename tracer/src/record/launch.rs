//! The traced command: forked, held until the sampler is watching, and reaped with its orphans.

use super::signals::{Event, PATIENCE, Signals, Stop};
use crate::account::Account;
use anyhow::{Context, Result};
use nix::sys::signal::{SigHandler, Signal, kill, signal};
use nix::unistd::{self, ForkResult, Pid};
use pagetrail_formats::{Exit, Name};
use std::ffi::OsString;
use std::io::{self, Read, Write};
use std::os::unix::{net::UnixStream, process::CommandExt, process::ExitStatusExt};
use std::process::{Command, ExitCode, ExitStatus};
use std::time::Instant;

/// The command could not be run.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct LaunchError {
    message: String,
    /// As in a shell: 127 where there is no such program, otherwise 126.
    status: u8,
}

impl LaunchError {
    pub fn report(&self) -> ExitCode {
        say!("error: {self}");
        self.status.into()
    }
}

pub struct Child {
    pid: Pid,
    /// The child runs the command when a byte comes, and exits if this closes first. It answers
    /// with an exit status and a message, unless a successful exec closes its end.
    gate: UnixStream,
    released: bool,
    status: Option<ExitStatus>,
    has_descendants: bool,
}

impl Child {
    /// Forks a process that waits for [`Child::release`]. No other thread may be running yet.
    pub fn hold(words: &[OsString], user: Option<&Account>, keep_off_stdout: bool) -> Result<Self> {
        let mut command = Command::new(&words[0]);
        command.args(&words[1..]);
        crate::inherited::restore_for(&mut command);
        if keep_off_stdout {
            command.stdout(io::stderr());
        }
        if let Some((name, home)) = user.and_then(|user| user.login.as_ref()) {
            command.envs([("USER", name), ("LOGNAME", name), ("HOME", home)]);
        }
        nix::sys::prctl::set_child_subreaper(true).context("cannot adopt the command's orphans")?;
        // SAFETY: no handler is installed. An inherited SIG_IGN would discard the exit status.
        unsafe { signal(Signal::SIGCHLD, SigHandler::SigDfl) }?;
        let (gate, childs_gate) = UnixStream::pair()?;
        // SAFETY: the process has one thread, so the child may do whatever the parent could.
        match unsafe { unistd::fork() }.context("cannot start a process for the command")? {
            ForkResult::Parent { child } => Ok(Self {
                pid: child,
                gate,
                released: false,
                status: None,
                has_descendants: true,
            }),
            ForkResult::Child => {
                drop(gate);
                run_when_released(childs_gate, command, user)
            }
        }
    }

    pub fn pid(&self) -> u32 {
        self.pid.as_raw() as u32
    }

    /// Lets the command run, and returns once it does.
    pub fn release(&mut self) -> Result<()> {
        let mut answer = Vec::new();
        (self.gate.write_all(&[1]))
            .and_then(|()| self.gate.read_to_end(&mut answer))
            .context("the command was killed before it started")?;
        self.released = answer.is_empty();
        match answer.split_first() {
            None => Ok(()),
            Some((&status, message)) => Err(LaunchError {
                message: String::from_utf8_lossy(message).into(),
                status,
            }
            .into()),
        }
    }

    pub fn was_released(&self) -> bool {
        self.released
    }

    /// Collects every child that has exited.
    pub fn reap(&mut self) {
        loop {
            let mut raw = 0;
            // SAFETY: `raw` outlives the call. nix's wrapper loses deaths by real-time signals.
            match unsafe { libc::waitpid(-1, &mut raw, libc::WNOHANG) } {
                0 => return,
                -1 => return self.has_descendants = false,
                pid if pid == self.pid.as_raw() => {
                    self.status.get_or_insert(ExitStatus::from_raw(raw));
                }
                _ => {}
            }
        }
    }

    /// The command's exit status as a shell gives it, once it has been reaped.
    pub fn status(&self) -> Option<u8> {
        let status = self.status?;
        let code = status.code().or(status.signal().map(|signal| 128 + signal));
        code.map(|code| code as u8)
    }

    /// How it has ended so far.
    pub fn exit(&self) -> Exit {
        match self.status.map(|status| (status.code(), status.signal())) {
            Some((Some(code), _)) => Exit::Status(code as u8),
            Some((_, Some(signal))) => Exit::Signal(signal as u8),
            _ => Exit::Stopped,
        }
    }

    /// Whether the command and everything that it started have been reaped.
    pub fn is_all_over(&self) -> bool {
        !self.has_descendants
    }

    /// Passes a signal on, unless the command has had it already.
    pub fn forward(&self, stop: Stop) {
        if self.status.is_none() && !stop.from_keyboard {
            let _ = kill(self.pid, stop.signal);
        }
    }

    /// Waits for the command itself, passing signals on to it.
    pub fn wait(&mut self, signals: &Signals, quiet: bool) -> Result<u8> {
        let mut tell_at = (!quiet).then(|| Instant::now() + PATIENCE);
        loop {
            self.reap();
            if let Some(status) = self.status() {
                return Ok(status);
            }
            if tell_at.take_if(|time| *time <= Instant::now()).is_some() {
                say!(
                    "The command (pid {}) runs on, unrecorded. Waiting for it to exit.",
                    self.pid
                );
            }
            if let Some(Event::Stop(stop)) = signals.wait(None, PATIENCE)? {
                self.forward(stop);
            }
        }
    }
}

fn run_when_released(mut gate: UnixStream, mut command: Command, user: Option<&Account>) -> ! {
    if gate.read_exact(&mut [0]).is_ok() {
        let program = Name::from(command.get_program().as_encoded_bytes());
        let (status, message) = match user.map_or(Ok(()), become_user) {
            Err(error) => (
                126,
                format!("cannot run '{program}' as that --user: {error}"),
            ),
            Ok(()) => match command.exec() {
                error if error.kind() == io::ErrorKind::NotFound => (
                    127,
                    format!(
                        "cannot run '{program}': not found; give its full path (sudo sets its own PATH)"
                    ),
                ),
                error => (126, format!("cannot run '{program}': {error}")),
            },
        };
        let _ = gate.write_all(&[&[status], message.as_bytes()].concat());
    }
    // SAFETY: `_exit` takes no pointer, and skips the clean-up that belongs to the parent.
    unsafe { libc::_exit(126) }
}

fn become_user(user: &Account) -> nix::Result<()> {
    unistd::setgroups(&user.groups)?;
    unistd::setresgid(user.gid, user.gid, user.gid)?;
    unistd::setresuid(user.uid, user.uid, user.uid)
}
