//! The folder of stored profiles: `WORKLOAD/START-RECORDING-ID.pgprof`, a file for each day.
//!
//! A file is only ever replaced whole, by renaming one that has reached the disk. So a crash loses
//! what came after the last save, and there is nothing to repair. What the disk refuses is kept
//! in memory and tried again. Only files that are stored profiles are deleted.

use crate::profile::{Profile, stored};
use crate::{Error, Result};
use pagetrail_formats::Name;
use std::collections::BTreeMap;
use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

/// `pagetrail-record` looks for this name, to tell of a running `serve`.
const LOCK: &str = "serve.lock";
const DRAFT: &str = ".saving";
const LONGEST_NAME: usize = 80;
/// Past this, what the disk has refused is given up.
const MOST_WAITING_BYTES: usize = 64 << 20;

/// A folder that this process alone writes to.
pub struct Store {
    folder: PathBuf,
    waiting: BTreeMap<PathBuf, Vec<u8>>,
    _lock: File,
}

fn make_folder(path: &Path) -> io::Result<()> {
    let mut builder = fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(path)
}

fn entries(folder: &Path) -> impl Iterator<Item = fs::DirEntry> + use<> {
    folder.read_dir().into_iter().flatten().flatten()
}

fn files(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    let plain = entries(folder).filter(|it| it.file_type().is_ok_and(|it| it.is_file()));
    (plain.map(|it| it.path())).filter(|it| it.extension().is_some_and(|it| it == stored::ENDING))
}

fn end_of(path: &Path) -> Option<u64> {
    stored::label(File::open(path).ok()?).ok()?.end_unix_ns
}

impl Store {
    /// Makes the folder if need be, for its owner's eyes only.
    pub fn open(folder: &Path) -> Result<Self> {
        let path = folder.join(LOCK);
        let create = |_| File::create_new(&path);
        let lock = make_folder(folder).and_then(|()| File::open(&path).or_else(create));
        let lock = lock.map_err(Error::Output)?;
        if let Err(TryLockError::WouldBlock) = lock.try_lock() {
            return Err(Error::Output(io::Error::other(
                "another `pagetrail serve` is using it",
            )));
        }
        Ok(Self {
            folder: folder.into(),
            waiting: BTreeMap::new(),
            _lock: lock,
        })
    }

    /// Names differ in case or in odd characters, so a hash of the whole `target` tells them apart.
    pub(super) fn folder_for(&self, name: &str, target: &Name) -> PathBuf {
        let plain = |c: char| {
            if c.is_ascii_alphanumeric() || c == '-' {
                c
            } else {
                '_'
            }
        };
        let name: String = name.chars().map(plain).take(LONGEST_NAME).collect();
        let hash = hmac_sha256::Hash::hash(target.as_bytes());
        let hash = u64::from_be_bytes(std::array::from_fn(|at| hash[at]));
        self.folder
            .join(format!("{}.{hash:016x}", name.trim_start_matches('-')).trim_start_matches('.'))
    }

    /// Each file of a workload's folder that can be read, and why the others cannot.
    pub(super) fn load(&self, folder: &Path) -> impl Iterator<Item = (PathBuf, Result<Profile>)> {
        let is_waiting = |path: &&PathBuf| path.parent() == Some(folder);
        let mut paths: Vec<_> = self.waiting.keys().filter(is_waiting).cloned().collect();
        paths.extend(files(folder).filter(|it| !self.waiting.contains_key(it)));
        paths.into_iter().map(|path| {
            let profile = match self.waiting.get(&path) {
                Some(bytes) => stored::read(&bytes[..]),
                None => File::open(&path)
                    .map_err(Error::Output)
                    .and_then(stored::read),
            };
            (path, profile)
        })
    }

    fn workloads(&self) -> impl Iterator<Item = PathBuf> + use<> {
        let folders = entries(&self.folder).filter(|it| it.file_type().is_ok_and(|it| it.is_dir()));
        folders.map(|it| it.path())
    }

    /// When the latest of its profiles ends: of one recording, or of any.
    pub fn end_unix_ns(&self, recording: Option<u64>) -> Option<u64> {
        let mark = recording.map_or(String::new(), |it| format!("-{it:016x}-"));
        let all = self.workloads().flat_map(|it| files(&it));
        all.filter(|it| {
            it.file_name()
                .is_some_and(|it| it.to_string_lossy().contains(&mark))
        })
        .filter_map(|it| end_of(&it))
        .max()
    }

    pub(super) fn file_name(start_unix_ns: u64, recording: u64, id: u64) -> String {
        let start = crate::words::utc(start_unix_ns / 1_000_000_000).replace(['-', ':'], "");
        format!("{start}-{recording:016x}-{id:x}.{}", stored::ENDING)
    }

    /// Takes what a file is to hold, for [`Self::flush`] to write.
    pub(super) fn put(&mut self, path: PathBuf, profile: &Profile) -> Result<()> {
        if !profile.is_empty() {
            self.waiting.insert(path, stored::write(profile)?);
        }
        Ok(())
    }

    pub(super) fn remove(&mut self, path: &Path) {
        self.waiting.remove(path);
        let _ = fs::remove_file(path);
    }

    /// Writes the newest first, since the day before ends by giving its last windows to it.
    pub(super) fn flush(&mut self) -> io::Result<()> {
        let (mut outcome, mut kept) = (Ok(()), 0);
        for (path, bytes) in std::mem::take(&mut self.waiting).into_iter().rev() {
            if let Err(error) = replace(&path, &bytes) {
                outcome = Err(error);
                kept += bytes.len();
                self.waiting
                    .extend((kept <= MOST_WAITING_BYTES).then_some((path, bytes)));
            }
        }
        outcome
    }

    /// Deletes the profiles that ended before this time.
    pub(super) fn expire(&self, unix_ns: u64) {
        for folder in self.workloads() {
            let is_old = |path: &PathBuf| end_of(path).is_some_and(|end| end < unix_ns);
            if files(&folder)
                .filter(is_old)
                .flat_map(fs::remove_file)
                .count()
                > 0
            {
                let _ = fs::remove_file(folder.join(DRAFT));
                let _ = fs::remove_dir(folder);
            }
        }
    }
}

fn replace(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let (draft, folder) = (path.with_file_name(DRAFT), path.parent().unwrap_or(path));
    make_folder(folder)?;
    if folder.is_symlink() {
        return Err(io::Error::other("a workload's folder is a symbolic link"));
    }
    let _ = fs::remove_file(&draft);
    let mut file = File::create_new(&draft)?;
    let written = file.write_all(bytes).and_then(|()| file.sync_all());
    drop(file);
    (written.and_then(|()| fs::rename(&draft, path))).inspect_err(|_| drop(fs::remove_file(&draft)))
}
