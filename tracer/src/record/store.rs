//! Where a trace's bytes go: one file, a folder of segments, or standard output.
//!
//! - Nothing that was there before is touched until the first epoch is safely written, and a
//!   recording that never gets so far leaves no file.
//! - After a failed write, a file ends with its last whole epoch.
//! - A segment gets its end only once the next has its header, so the last one tells of a failure.
//! - A folder stays under its cap, unless the segment being written is larger by itself.
//! - A power failure loses at most [`SYNC_INTERVAL`] and one epoch.

use super::folder::{Folder, kind_of};
use super::segments::{self, Entry, stamp};
use crate::cli::Rotation;
use anyhow::{Result, bail, ensure};
use nix::fcntl::{PosixFadviseAdvice, posix_fadvise};
use nix::sys::stat::SFlag;
use pagetrail_formats::units::format_bytes;
use std::collections::VecDeque;
use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::{Duration, Instant};

/// Each sync commits the file system's journal, which the workload may have to wait for.
const SYNC_INTERVAL: Duration = Duration::from_secs(30);

/// What is to happen once the first epoch is written.
#[derive(Default)]
struct Replacement {
    rename_to: Option<OsString>,
    remove: Vec<Entry>,
}

pub struct Store {
    file: File,
    /// `None` for a stream.
    folder: Option<Folder>,
    current: Entry,
    /// Finished segments, oldest first.
    older: VecDeque<Entry>,
    cap: Option<u64>,
    deleted: u64,
    was_over_cap: bool,
    stamp: String,
    pending: Option<Replacement>,
    synced: Instant,
    _folder_lock: Option<File>,
}

impl Store {
    pub fn open(path: &Path, force: bool, rotation: Rotation) -> Result<Self> {
        if is_stdout(path) {
            ensure!(
                !rotation.is_on(),
                "rotation needs a folder; give one with -o"
            );
            ensure!(
                !io::stdout().is_terminal(),
                "a trace is not text; redirect it, or give -o FILE"
            );
            return Ok(Self::stream(
                io::stdout().as_fd().try_clone_to_owned()?.into(),
            ));
        }
        if path == "/dev/null" && !rotation.is_on() {
            return Ok(Self::stream(File::options().write(true).open(path)?));
        }
        let parent = || Folder::open(path.parent().unwrap_or(path));
        match (path.file_name(), rotation.is_on()) {
            (Some(name), true) => Self::segments(parent()?.subfolder(name)?, force, rotation),
            (None, true) => Self::segments(Folder::open(path)?, force, rotation),
            (Some(name), false) if !path.as_os_str().as_encoded_bytes().ends_with(b"/") => {
                Self::single(parent()?, name, force)
            }
            _ => bail!("that names a folder; give a file, or rotate with --rotate-time"),
        }
    }

    fn stream(file: File) -> Self {
        Self {
            file,
            folder: None,
            current: Entry {
                name: OsString::new(),
                bytes: 0,
            },
            older: VecDeque::new(),
            cap: None,
            deleted: 0,
            was_over_cap: false,
            stamp: String::new(),
            pending: None,
            synced: Instant::now(),
            _folder_lock: None,
        }
    }

    fn create(folder: Folder, name: OsString, replacement: Replacement) -> Result<Self> {
        let mut store = Self::stream(folder.create(&name)?);
        store.folder = Some(folder);
        store.current.name = name;
        store.pending = Some(replacement);
        Ok(store)
    }

    fn single(folder: Folder, name: &OsStr, force: bool) -> Result<Self> {
        match folder.stat(name)?.as_ref().map(kind_of) {
            None => Self::create(folder, name.into(), Replacement::default()),
            Some(SFlag::S_IFREG) if folder.is_being_written(name) => {
                bail!(
                    "another recorder is writing it; stop that one, or choose another name with -o"
                )
            }
            Some(SFlag::S_IFREG) if force => {
                let replacement = Replacement {
                    rename_to: Some(name.into()),
                    remove: Vec::new(),
                };
                Self::create(
                    folder,
                    format!(".pagetrail-{}.tmp", stamp()).into(),
                    replacement,
                )
            }
            Some(SFlag::S_IFREG) => bail!("it exists; choose another name with -o, or add --force"),
            Some(SFlag::S_IFLNK) => {
                bail!("it is a symbolic link; remove it, or name the real file")
            }
            Some(SFlag::S_IFDIR) => {
                bail!("it is a folder; give a file, or rotate with --rotate-time")
            }
            Some(_) => {
                bail!("it is not a regular file; to write to a pipe or device, redirect -o -")
            }
        }
    }

    fn segments(folder: Folder, force: bool, rotation: Rotation) -> Result<Self> {
        let lock = folder.reopen()?;
        if let Err(std::fs::TryLockError::WouldBlock) = lock.try_lock() {
            bail!("another recorder is writing to that folder; choose another with -o");
        }
        let (remove, keep) = match rotation.keep_earlier {
            true => (Vec::new(), segments::set_aside(&folder)?),
            false => (segments::list(&folder)?, Vec::new()),
        };
        ensure!(
            remove.is_empty() || force,
            "it holds an earlier recording; add --keep-earlier, or --force to replace it"
        );
        let stamp = stamp();
        let replacement = Replacement {
            rename_to: None,
            remove,
        };
        let mut store = Self::create(folder, segments::name(&stamp, 0), replacement)?;
        store.older = keep.into();
        store.cap = rotation.max_size;
        store.stamp = stamp;
        store._folder_lock = Some(lock);
        Ok(store)
    }

    /// Writes all of `bytes` or, in a file, none.
    pub fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        if self.pending.is_none() {
            self.make_room(bytes.len() as u64)?;
        }
        if let Err(error) = self.file.write_all(bytes) {
            if self.folder.is_some() {
                let _ = self.file.set_len(self.current.bytes);
            }
            return Err(error);
        }
        self.current.bytes += bytes.len() as u64;
        if self.is_lost() {
            return Err(io::Error::other("it was deleted or replaced meanwhile"));
        }
        if self.synced.elapsed() >= SYNC_INTERVAL {
            self.sync()?;
        }
        Ok(())
    }

    /// Declares the recording worth keeping: it now takes the place of what `--force` replaces.
    pub fn commit(&mut self) -> io::Result<()> {
        let (Some(folder), Some(replacement)) = (&self.folder, &mut self.pending) else {
            return Ok(());
        };
        if let Some(name) = replacement.rename_to.take() {
            folder.rename(&self.current.name, folder, &name)?;
            self.current.name = name;
        }
        let replaced = std::mem::take(&mut replacement.remove);
        self.pending = None;
        replaced
            .iter()
            .try_for_each(|entry| folder.remove(&entry.name))?;
        self.make_room(0)
    }

    /// Takes the last bytes of this segment, and the first of the next.
    pub fn next_segment(&mut self, number: u64, ending: &[u8], opening: &[u8]) -> io::Result<()> {
        self.commit()?;
        self.make_room((ending.len() + opening.len()) as u64)?;
        let Some(folder) = &self.folder else {
            return Ok(());
        };
        let (name, bytes) = (segments::name(&self.stamp, number), opening.len() as u64);
        let mut file = folder.create(&name)?;
        if let Err(error) = file.write_all(opening) {
            let _ = folder.remove(&name);
            return Err(error);
        }
        self.append(ending)?;
        self.sync()?;
        self.file = file;
        let finished = std::mem::replace(&mut self.current, Entry { name, bytes });
        self.older.push_back(finished);
        Ok(())
    }

    pub fn sync(&mut self) -> io::Result<()> {
        if self.folder.is_some() {
            self.file.sync_data()?;
            // Days of trace should not push the workload's files out of the page cache.
            let _ = posix_fadvise(&self.file, 0, 0, PosixFadviseAdvice::POSIX_FADV_DONTNEED);
        }
        self.synced = Instant::now();
        Ok(())
    }

    /// Whether the file being written has no name any more.
    pub fn is_lost(&self) -> bool {
        self.folder.is_some() && self.file.metadata().is_ok_and(|file| file.nlink() == 0)
    }

    pub fn deleted(&self) -> u64 {
        self.deleted
    }

    fn make_room(&mut self, bytes: u64) -> io::Result<()> {
        let (Some(folder), Some(cap)) = (&self.folder, self.cap) else {
            return Ok(());
        };
        let mut total =
            self.older.iter().map(|e| e.bytes).sum::<u64>() + self.current.bytes + bytes;
        while total > cap
            && let Some(oldest) = self.older.pop_front()
        {
            segments::remove(folder, &oldest, &self.stamp)?;
            total -= oldest.bytes;
            self.deleted += 1;
        }
        if total > cap && !std::mem::replace(&mut self.was_over_cap, true) {
            say!(
                "warning: one segment alone takes {}; raise --max-size",
                format_bytes(total)
            );
        }
        Ok(())
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        if let Some(folder) = &self.folder
            && self.pending.is_some()
            && !self.is_lost()
        {
            let _ = folder.remove(&self.current.name);
        }
    }
}

impl Rotation {
    pub fn is_on(self) -> bool {
        self.rotate_time.is_some() || self.rotate_size.is_some() || self.max_size.is_some()
    }
}

pub fn is_stdout(path: &Path) -> bool {
    path == "-" || path == "/dev/stdout"
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::fs;

    fn sizes(folder: &Path) -> Vec<u64> {
        let mut paths: Vec<_> = fs::read_dir(folder)
            .unwrap()
            .map(|e| e.unwrap().path())
            .collect();
        paths.sort();
        let within = |path: &std::path::PathBuf| match path.is_dir() {
            true => sizes(path),
            false => vec![path.metadata().unwrap().len()],
        };
        paths.iter().flat_map(within).collect()
    }

    #[test]
    fn the_cap_deletes_the_oldest_segments_and_no_other_file() {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("mine.pgt"), [0; 7]).unwrap();
        fs::write(
            folder.path().join("20200101T000000.000Z-00000003.pgt"),
            [0; 50],
        )
        .unwrap();
        let rotation = Rotation {
            max_size: Some(100),
            keep_earlier: true,
            ..Rotation::default()
        };
        let mut store = Store::open(folder.path(), false, rotation).unwrap();
        store.append(&[0; 40]).unwrap();
        store.next_segment(1, &[], &[]).unwrap();
        assert_eq!(sizes(folder.path()), [50, 40, 0, 7]);
        store.append(&[0; 41]).unwrap();
        assert_eq!(sizes(folder.path()), [40, 41, 7]);
        store.next_segment(2, &[], &[]).unwrap();
        store.append(&[0; 42]).unwrap();
        assert_eq!(sizes(folder.path()), [41, 42, 7]);
        assert!(!folder.path().join("20200101T000000.000Z").exists());
    }

    #[test]
    fn a_segment_gets_no_end_unless_the_next_can_begin() {
        let folder = tempfile::tempdir().unwrap();
        let rotation = Rotation {
            rotate_size: Some(1),
            ..Rotation::default()
        };
        let mut store = Store::open(folder.path(), false, rotation).unwrap();
        store.append(&[0; 40]).unwrap();
        store.next_segment(1, &[0; 2], &[0; 10]).unwrap();
        fs::create_dir(folder.path().join(segments::name(&store.stamp, 2))).unwrap();
        store.next_segment(2, &[0; 2], &[0; 10]).unwrap_err();
        assert_eq!(sizes(folder.path()), [42, 10]);
    }

    #[test]
    fn force_replaces_a_trace_only_on_commit() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("t.pgt");
        fs::write(&path, "old").unwrap();
        for (commit, expected) in [(false, 3), (true, 5)] {
            let mut store = Store::open(&path, true, Rotation::default()).unwrap();
            store.append(b"newer").unwrap();
            if commit {
                store.commit().unwrap();
            }
            drop(store);
            assert_eq!(sizes(folder.path()), [expected]);
        }
    }
}
