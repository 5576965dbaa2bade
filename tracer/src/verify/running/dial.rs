//! The setting by which a running cgroup's memory is lowered, such that nothing is killed for it.
//!
//! In version 2 that is `memory.high`, above which the kernel reclaims and slows, but never kills.
//! Version 1 has only the limit itself, so its OOM killer is turned off meanwhile: a process that
//! finds nothing to evict then waits until the limit is raised.

use crate::cgroup::{NO_LIMIT, Stat};
use anyhow::{Context, Result, ensure};
use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};

const KILLER: &str = "memory.oom_control";

/// One life of a cgroup. A restart may make another at the same path, which this never touches.
pub struct Cgroup {
    pub folder: PathBuf,
    pub handle: File,
    pub is_version_1: bool,
}

impl Cgroup {
    pub fn open(folder: &Path) -> Result<Self> {
        let cgroup = Self {
            handle: File::open(folder).with_context(|| format!("cannot open {folder:?}"))?,
            is_version_1: folder.join(KILLER).exists(),
            folder: folder.into(),
        };
        ensure!(
            cgroup.path(cgroup.dial()).exists() && !cgroup.path("release_agent").exists(),
            "{folder:?} can have no memory limit: it is the root, or lacks the memory controller"
        );
        Ok(cgroup)
    }

    pub fn path(&self, file: &str) -> PathBuf {
        format!("/proc/self/fd/{}/{file}", self.handle.as_raw_fd()).into()
    }

    pub fn number(&self, file: &str) -> Option<u64> {
        match fs::read_to_string(self.path(file)).ok()?.trim() {
            "max" => Some(NO_LIMIT),
            text => Some(NO_LIMIT.min(text.parse().ok()?)),
        }
    }

    pub fn dial(&self) -> &'static str {
        match self.is_version_1 {
            true => "memory.limit_in_bytes",
            false => "memory.high",
        }
    }

    /// `None` once it is removed.
    pub fn settings(&self) -> Option<Settings> {
        let ceiling = match self.is_version_1 {
            true => "memory.memsw.limit_in_bytes",
            false => "memory.max",
        };
        Some(Settings {
            ceiling: self.number(ceiling).unwrap_or(NO_LIMIT),
            has_killer: Stat::read(&self.path(KILLER)).get("oom_kill_disable") == Some(0),
            dial: self.number(self.dial())?,
        })
    }

    pub fn is_stuck(&self) -> bool {
        Stat::read(&self.path(KILLER)).get("under_oom") > Some(0)
    }

    /// Fails without the right to change it, and changes nothing.
    pub fn check_access(&self) -> io::Result<File> {
        File::options().write(true).open(self.path(self.dial()))
    }

    pub fn lower(&self, old: &Settings, bytes: u64) -> io::Result<()> {
        if old.has_killer {
            self.write(KILLER, "1")?;
        }
        self.write(self.dial(), &bytes.to_string())
    }

    /// Puts the old settings back, unless the limit is none of `ours`, and so is someone else's.
    pub fn restore(&self, old: &Settings, ours: [u64; 2]) -> io::Result<()> {
        let Some(now) = self.settings() else {
            return Ok(());
        };
        // Version 1 refuses a limit above that on memory and swap together, which may be new.
        let bytes = match self.is_version_1 {
            true => old.dial.min(now.ceiling),
            false => old.dial,
        };
        if now.dial != bytes && ours.contains(&now.dial) {
            self.write(self.dial(), &self.word_for(bytes))?;
        }
        // Only now, when there is room again.
        if old.has_killer && !now.has_killer {
            self.write(KILLER, "0")?;
        }
        Ok(())
    }

    /// What `restore` does, for a shell.
    pub fn undo_command(&self, old: &Settings) -> String {
        let folder = pagetrail_formats::Name::from(self.folder.as_os_str().as_encoded_bytes());
        let (word, dial) = (self.word_for(old.dial), self.dial());
        let killer = (old.has_killer).then(|| format!(" && echo 0 >{KILLER}"));
        let (folder, killer) = (folder.to_shell_word(), killer.unwrap_or_default());
        format!("cd {folder} && echo {word} >{dial}{killer}")
    }

    fn word_for(&self, bytes: u64) -> String {
        match bytes {
            NO_LIMIT.. if self.is_version_1 => "-1".into(),
            NO_LIMIT.. => "max".into(),
            _ => bytes.to_string(),
        }
    }

    /// A cgroup that has been removed needs no setting.
    fn write(&self, file: &str, word: &str) -> io::Result<()> {
        let file = File::options().write(true).open(self.path(file));
        match file.and_then(|mut file| file.write_all(word.as_bytes())) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
            Err(error) if error.raw_os_error() == Some(libc::ENODEV) => Ok(()),
            outcome => outcome,
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub struct Settings {
    pub dial: u64,
    /// The limit beside it, which is never changed: `memory.max`, or version 1's on memory and swap.
    pub ceiling: u64,
    /// Whether it has version 1's OOM killer, turned on.
    pub has_killer: bool,
}

impl Settings {
    pub fn limit(&self) -> Option<u64> {
        Some(self.dial.min(self.ceiling)).filter(|&bytes| bytes < NO_LIMIT)
    }
}
