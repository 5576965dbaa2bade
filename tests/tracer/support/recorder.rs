//! The real recorder as a child process, and its trace read while it grows.

use super::seen::{History, Seen};
use super::{Fs, PATIENCE};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use pagetrail_formats::{Block, Epoch, Header, Loss, Source, pgt::Reader};
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::process::{self, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};
use tempfile::TempDir;

/// The recorder under test: the one that `PAGETRAIL_RECORDER` names, or else the one just built.
pub fn program() -> String {
    std::env::var("PAGETRAIL_RECORDER").unwrap_or(env!("CARGO_BIN_EXE_pagetrail-record").into())
}

/// `pagetrail-record` with a verb, free of whatever sudo started the tests.
pub fn tool(verb: &str) -> Command {
    let mut command = Command::new(program());
    command
        .arg(verb)
        .env_remove("SUDO_UID")
        .env_remove("SUDO_GID")
        .stdin(Stdio::null());
    command
}

/// `record` in a folder, with flags that hold no spaces.
pub fn record(folder: &Path, flags: &str) -> Command {
    let mut command = tool("record");
    command.current_dir(folder).args(flags.split_whitespace());
    command
}

/// Gives the exit status and standard error.
pub fn run(command: &mut Command) -> (i32, String) {
    let output = command.output().unwrap();
    let errors = String::from_utf8_lossy(&output.stderr).into_owned();
    (
        output
            .status
            .code()
            .unwrap_or_else(|| panic!("{}: {errors}", output.status)),
        errors,
    )
}

pub fn wait_for<T>(what: &str, mut ready: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(value) = ready() {
            return value;
        }
        let waited = start.elapsed();
        assert!(waited < PATIENCE, "gave up waiting for {what}");
        std::thread::sleep(
            (waited / 8).clamp(Duration::from_millis(2), Duration::from_millis(200)),
        );
    }
}

pub fn read_trace(path: &Path) -> (Header, Vec<Epoch>, Vec<Loss>) {
    let mut reader = Reader::new(File::open(path).unwrap()).unwrap();
    let mut epochs = Vec::new();
    while let Some(Block::Epoch(epoch)) = reader.next_block().unwrap() {
        epochs.push(epoch);
    }
    (reader.header().clone(), epochs, reader.losses())
}

/// A file that ends only when its writer does.
struct Growing {
    file: File,
    writer: u32,
}

impl Read for Growing {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        wait_for("the next epoch", || {
            let is_last_chance = has_exited(self.writer);
            match self.file.read(buffer) {
                Ok(0) if !is_last_chance => None,
                result => Some(result),
            }
        })
    }
}

fn has_exited(pid: u32) -> bool {
    use nix::sys::wait::{Id, WaitPidFlag, WaitStatus, waitid};
    let flags = WaitPidFlag::WEXITED | WaitPidFlag::WNOHANG | WaitPidFlag::WNOWAIT;
    waitid(Id::Pid(Pid::from_raw(pid as i32)), flags) != Ok(WaitStatus::StillAlive)
}

/// A running recorder, in a scratch folder of its own. Its trace there is `trace.pgt`.
pub struct Recorder {
    pub process: process::Child,
    pub folder: TempDir,
    pub history: History,
    reader: Option<Reader<Growing>>,
}

impl Recorder {
    /// Returns once it is recording.
    pub fn start(flags: &str) -> Self {
        Self::start_with(flags, |_| {})
    }

    pub fn start_with(flags: &str, adjust: impl FnOnce(&mut Command)) -> Self {
        let folder = tempfile::tempdir_in(Fs::Disk.folder().unwrap()).unwrap();
        let mut command = record(folder.path(), flags);
        adjust(command.stderr(File::create(folder.path().join("log")).unwrap()));
        let process = command.spawn().unwrap();
        let recorder = Self {
            process,
            folder,
            history: History::default(),
            reader: None,
        };
        recorder.await_message("Recording to");
        recorder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.path("log")).unwrap()
    }

    pub fn await_message(&self, message: &str) {
        let log = wait_for(message, || {
            let is_last_chance = has_exited(self.process.id());
            Some(self.log()).filter(|log| is_last_chance || log.contains(message))
        });
        assert!(
            log.contains(message),
            "the recorder exited without saying '{message}':\n{log}"
        );
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.process.id() as i32), signal).unwrap();
    }

    /// Returns once SIGSTOP has taken effect.
    pub fn stop(&self) {
        self.signal(Signal::SIGSTOP);
        let process = procfs::process::Process::new(self.process.id() as i32).unwrap();
        wait_for("the recorder to stop", || {
            (process.stat().unwrap().state == 'T').then_some(())
        });
    }

    pub fn is_running(&self) -> bool {
        !has_exited(self.process.id())
    }

    pub fn wait(&mut self) -> ExitStatus {
        wait_for("the recorder to exit", || self.process.try_wait().unwrap())
    }

    pub fn header(&mut self) -> &Header {
        self.reader().header()
    }

    /// Ends the epoch in progress, and gives what was recorded in it.
    pub fn epoch(&mut self) -> Seen {
        self.signal(Signal::SIGUSR1);
        self.next_epoch()
    }

    pub fn next_epoch(&mut self) -> Seen {
        let seen = self.try_next_epoch();
        seen.unwrap_or_else(|| panic!("no epoch came; the recorder said:\n{}", self.log()))
    }

    /// `None` at the trace's end.
    pub fn try_next_epoch(&mut self) -> Option<Seen> {
        match self.reader().next_block() {
            Ok(Some(Block::Epoch(epoch))) => {
                let detail = self.reader().detail().cloned();
                Some(Seen {
                    detail: detail.unwrap_or_default(),
                    ..self.history.add(epoch)
                })
            }
            Ok(None) => None,
            other => panic!(
                "no epoch came, but {other:?}; the recorder said:\n{}",
                self.log()
            ),
        }
    }

    fn reader(&mut self) -> &mut Reader<Growing> {
        let (path, writer) = (self.path("trace.pgt"), self.process.id());
        (self.reader).get_or_insert_with(|| {
            Reader::new(Growing {
                file: File::open(path).unwrap(),
                writer,
            })
            .unwrap()
        })
    }
}

impl Drop for Recorder {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
