//! Runs `pagetrail-record` as a child of a live verb, and reads its trace through a pipe.
//!
//! ```ignore
//! let (recorder, mut trace) = Recorder::start(&args.target, &[], stop, say)?;
//! while let Some(block) = trace.next_block()? { /* each epoch, as it ends */ }
//! recorder.finish()?;
//! ```
//!
//! Setting `stop` asks the recorder to end the trace, whose last epoch can then still be read. It is
//! also stopped when the `Recorder` is dropped, and by the kernel if this process dies. It is in a
//! process group of its own, so Ctrl-C reaches only the verb.
//!
//! To read what another recorder writes, such as the one in [`DAEMON_FOLDER`], see
//! [`pagetrail_formats::Follower`]. It takes the same `stop`.

use super::handover::{self, flags};
use anyhow::{Context, Result, anyhow, bail};
use pagetrail_formats::{Name, pgt};
use std::ffi::OsString;
use std::io::{BufRead, BufReader, Read};
use std::process::{Child, ChildStderr, ChildStdout, Command, ExitStatus, Stdio};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, mpsc};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

/// Where the packaged service keeps its segments.
pub const DAEMON_FOLDER: &str = "/var/lib/pagetrail";

const POLL_INTERVAL: Duration = Duration::from_millis(200);
/// How long the recorder gets to end by itself, before it is killed.
const PATIENCE: Duration = Duration::from_secs(5);
const MOST_MESSAGE_BYTES: u64 = 4096;

/// `record`'s targets, to be flattened into a verb's arguments. They form the group `target`.
#[derive(clap::Args)]
#[group(id = "target", multiple = false)]
#[command(next_help_heading = "What to record")]
pub struct TargetArgs {
    /// A container of Docker, Podman, containerd or CRI-O, followed across restarts
    #[arg(long, value_name = "NAME|ID")]
    container: Option<OsString>,
    /// A Kubernetes pod on this node, or one of its containers, followed across restarts
    #[arg(long, value_name = "NAMESPACE/NAME[/CONTAINER]")]
    pod: Option<OsString>,
    /// A systemd unit, followed across restarts
    #[arg(long, value_name = "NAME")]
    unit: Option<OsString>,
    /// A cgroup and those below it
    #[arg(long, value_name = "PATH")]
    cgroup: Option<OsString>,
    /// A running process and its descendants
    #[arg(long, value_name = "N")]
    pid: Option<OsString>,
    /// Every process, which is the default
    #[arg(long)]
    system: bool,
    /// Run this command, and end it when done
    #[arg(last = true)]
    command: Vec<OsString>,
}

impl TargetArgs {
    /// Whether the user has named one.
    pub fn is_given(&self) -> bool {
        self.given().is_some()
    }

    fn given(&self) -> Option<Vec<OsString>> {
        let mut words = flags([
            ("container", &self.container),
            ("pod", &self.pod),
            ("unit", &self.unit),
            ("cgroup", &self.cgroup),
            ("pid", &self.pid),
        ]);
        words.extend(self.system.then(|| "--system".into()));
        words.extend((!self.command.is_empty()).then(|| "--".into()));
        words.extend(self.command.iter().cloned());
        (!words.is_empty()).then_some(words)
    }
}

pub type Trace = pgt::Reader<ChildStdout>;

pub struct Recorder {
    /// Each message ends an epoch. Without a sender, the recorder is stopped.
    requests: Option<mpsc::Sender<()>>,
    keeper: Option<JoinHandle<Result<()>>>,
}

impl Recorder {
    /// Returns once recording has begun, or fails with the recorder's own words. `flags` are more of
    /// `record`'s, such as `--epoch=1s`. `tell` gets each warning, as a line that is safe to print.
    pub fn start(
        target: &TargetArgs,
        flags: &[OsString],
        stop: Arc<AtomicBool>,
        tell: impl FnMut(String) + Send + 'static,
    ) -> Result<(Self, Trace)> {
        let mut command = handover::recorder();
        (command
            .args(["record", "--quiet", "--output=-"])
            .args(flags))
        .args(target.given().unwrap_or_else(|| vec!["--system".into()]));
        let (requests, requested) = mpsc::channel();
        let (give_pipe, pipe) = mpsc::channel();
        // The kernel takes the end of the thread that started a child for its parent's death.
        let keeper = thread::spawn(move || {
            let mut child = spawn(&mut command).map_err(|error| handover::cannot_run(&error))?;
            let _ = give_pipe.send(child.stdout.take());
            keep(child, &requested, &stop, tell)
        });
        let recorder = Self {
            requests: Some(requests),
            keeper: Some(keeper),
        };
        let pipe = pipe.recv().ok().flatten().context("it has no output");
        match pipe.and_then(|pipe| Ok(pgt::Reader::new(pipe)?)) {
            Ok(trace) => Ok((recorder, trace)),
            Err(error) => {
                recorder.finish()?;
                Err(error.context("the recorder ended before it began a trace"))
            }
        }
    }

    /// Ends the epoch in progress now.
    pub fn end_epoch(&self) {
        let _ = self.requests.as_ref().map(|requests| requests.send(()));
    }

    /// Stops it if it still runs, and says why if it has failed.
    pub fn finish(mut self) -> Result<()> {
        self.stop()
    }

    fn stop(&mut self) -> Result<()> {
        self.requests = None;
        let joined = self.keeper.take().map_or(Ok(Ok(())), JoinHandle::join);
        joined.map_err(|_| anyhow!("the thread that keeps the recorder has failed"))?
    }
}

impl Drop for Recorder {
    fn drop(&mut self) {
        let _ = self.stop();
    }
}

fn spawn(command: &mut Command) -> std::io::Result<Child> {
    #[cfg(target_os = "linux")]
    {
        use std::os::unix::process::CommandExt;
        let end_with_parent = || {
            // SAFETY: the call takes no pointer.
            unsafe { libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGTERM as libc::c_ulong) };
            Ok(())
        };
        // SAFETY: it makes only a call that is safe after a fork, and does not allocate.
        unsafe { command.process_group(0).pre_exec(end_with_parent) };
    }
    let pipes = command.stdout(Stdio::piped()).stderr(Stdio::piped());
    pipes.stdin(Stdio::null()).spawn()
}

/// Stays with the child until it has ended.
fn keep(
    mut child: Child,
    requests: &mpsc::Receiver<()>,
    stop: &AtomicBool,
    tell: impl FnMut(String) + Send + 'static,
) -> Result<()> {
    let failure = Arc::<Mutex<String>>::default();
    let (messages, noted) = (child.stderr.take(), Arc::clone(&failure));
    let listener = thread::spawn(move || messages.map(|pipe| listen(pipe, &noted, tell)));
    while child.try_wait()?.is_none() && !stop.load(Relaxed) {
        match requests.recv_timeout(POLL_INTERVAL) {
            Ok(()) => send(&child, Signal::EndEpoch),
            Err(mpsc::RecvTimeoutError::Timeout) => {}
            Err(mpsc::RecvTimeoutError::Disconnected) => break,
        }
    }
    let status = end(&mut child)?;
    // What a recorded command has left running may keep the pipe open for ever.
    wait_for(POLL_INTERVAL, || listener.is_finished());
    let failure = failure.lock().map(|text| text.clone()).unwrap_or_default();
    match status {
        Some(status) if status.success() => Ok(()),
        _ if !failure.is_empty() => bail!("{}", failure.trim_end()),
        Some(status) => bail!("the recorder has ended ({status})"),
        None => Ok(()),
    }
}

/// Returns its status if it has ended by itself.
fn end(child: &mut Child) -> Result<Option<ExitStatus>> {
    // One that has just closed its output is about to exit.
    wait_for(POLL_INTERVAL / 4, || !matches!(child.try_wait(), Ok(None)));
    let status = child.try_wait()?;
    if status.is_none() {
        send(child, Signal::Stop);
        wait_for(PATIENCE, || !matches!(child.try_wait(), Ok(None)));
        child.kill()?;
        child.wait()?;
    }
    Ok(status)
}

fn wait_for(most: Duration, mut is_done: impl FnMut() -> bool) {
    let began = Instant::now();
    while !is_done() && began.elapsed() < most {
        thread::sleep(Duration::from_millis(10));
    }
}

/// Keeps the last error, with its indented lines, and tells the rest.
fn listen(pipe: ChildStderr, failure: &Mutex<String>, mut tell: impl FnMut(String)) {
    let (mut pipe, mut is_error) = (BufReader::new(pipe), false);
    loop {
        let mut bytes = Vec::new();
        let read = (pipe.by_ref().take(MOST_MESSAGE_BYTES)).read_until(b'\n', &mut bytes);
        let (Ok(1..), Ok(mut failure)) = (read, failure.lock()) else {
            return;
        };
        let line = Name::from(bytes.trim_ascii_end()).to_string();
        let has_room = (failure.len() as u64) < MOST_MESSAGE_BYTES;
        if let Some(error) = line.strip_prefix("error: ") {
            (*failure, is_error) = (error.into(), true);
        } else if is_error && line.starts_with(' ') && has_room {
            *failure += &format!("\n{line}");
        } else if !std::mem::take(&mut is_error) || !line.is_empty() {
            drop(failure);
            tell(line);
        }
    }
}

enum Signal {
    EndEpoch,
    Stop,
}

#[cfg(target_os = "linux")]
fn send(child: &Child, signal: Signal) {
    let number = match signal {
        Signal::EndEpoch => libc::SIGUSR1,
        Signal::Stop => libc::SIGTERM,
    };
    // SAFETY: the call takes no pointer. The child has not been reaped, so the pid is still its own.
    unsafe { libc::kill(child.id() as libc::pid_t, number) };
}

#[cfg(not(target_os = "linux"))]
fn send(_: &Child, _: Signal) {}
