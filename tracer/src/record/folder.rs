//! A folder held by its descriptor, in which root can make files without being led elsewhere.

use crate::account::sudo_user;
use anyhow::{Context, Result, bail};
use nix::dir::Dir;
use nix::errno::Errno;
use nix::fcntl::{self, AT_FDCWD, AtFlags, OFlag};
use nix::sys::stat::{self, FileStat, Mode, SFlag};
use nix::unistd::{self, Uid, UnlinkatFlags};
use std::ffi::OsStr;
use std::fs::{File, TryLockError};
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::path::Path;

/// The kernel's own limit on the links in one path.
const MOST_LINKS: u32 = 40;
const HANDLE: OFlag = OFlag::O_PATH
    .union(OFlag::O_NOFOLLOW)
    .union(OFlag::O_CLOEXEC);

pub struct Folder(OwnedFd);

pub fn kind_of(stat: &FileStat) -> SFlag {
    SFlag::from_bits_truncate(stat.st_mode) & SFlag::S_IFMT
}

impl Folder {
    /// Opens a folder, following only the symbolic links that root or the invoking user made.
    pub fn open(path: &Path) -> Result<Self> {
        let start = if path.is_absolute() { "/" } else { "." };
        Self(fcntl::openat(AT_FDCWD, start, HANDLE, Mode::empty())?).walk(path, &mut 0)
    }

    fn walk(mut self, path: &Path, links: &mut u32) -> Result<Self> {
        for name in path {
            let next = fcntl::openat(&self.0, name, HANDLE, Mode::empty())
                .map_err(io::Error::from)
                .with_context(|| format!("folder {name:?}"))?;
            let stat = stat::fstat(&next)?;
            self = match kind_of(&stat) {
                SFlag::S_IFDIR => Self(next),
                SFlag::S_IFLNK if !is_trusted(stat.st_uid.into()) => bail!(
                    "{name:?} is a symbolic link made by user {}; name the real folder instead",
                    stat.st_uid
                ),
                SFlag::S_IFLNK if *links == MOST_LINKS => {
                    bail!("{name:?} is a loop of symbolic links")
                }
                SFlag::S_IFLNK => {
                    *links += 1;
                    self.walk(Path::new(&fcntl::readlinkat(&next, "")?), links)?
                }
                _ => bail!("{name:?} is not a folder"),
            };
        }
        Ok(self)
    }

    /// Opens a folder within this one, making it private if it has to be made.
    pub fn subfolder(&self, name: &OsStr) -> Result<Self> {
        match stat::mkdirat(&self.0, name, Mode::S_IRWXU) {
            Ok(()) => {
                let made =
                    fcntl::openat(&self.0, name, HANDLE | OFlag::O_DIRECTORY, Mode::empty())?;
                give_to_sudo_user(&made);
                Ok(Self(made))
            }
            Err(Errno::EEXIST) => Self(self.0.try_clone()?).walk(Path::new(name), &mut 0),
            Err(error) => Err(io::Error::from(error).into()),
        }
    }

    /// What has this name, without following a link.
    pub fn stat(&self, name: &OsStr) -> io::Result<Option<FileStat>> {
        match stat::fstatat(&self.0, name, AtFlags::AT_SYMLINK_NOFOLLOW) {
            Err(Errno::ENOENT) => Ok(None),
            result => Ok(Some(result?)),
        }
    }

    /// Makes a private file. It is always a new one, so no link of either kind is written through.
    pub fn create(&self, name: &OsStr) -> io::Result<File> {
        let flags = OFlag::O_WRONLY | OFlag::O_CREAT | OFlag::O_EXCL | OFlag::O_CLOEXEC;
        let file = fcntl::openat(&self.0, name, flags, Mode::S_IRUSR | Mode::S_IWUSR)?;
        give_to_sudo_user(&file);
        let file = File::from(file);
        // Tells readers and other recorders that it is being written, where locks work.
        let _ = file.try_lock();
        Ok(file)
    }

    /// Whether a recorder has this file from [`Folder::create`].
    pub fn is_being_written(&self, name: &OsStr) -> bool {
        let flags = OFlag::O_RDONLY | OFlag::O_NOFOLLOW | OFlag::O_NONBLOCK | OFlag::O_CLOEXEC;
        let file = fcntl::openat(&self.0, name, flags, Mode::empty()).map(File::from);
        file.is_ok_and(|file| matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock)))
    }

    pub fn rename(&self, from: &OsStr, into: &Self, to: &OsStr) -> io::Result<()> {
        Ok(fcntl::renameat(&self.0, from, &into.0, to)?)
    }

    pub fn remove_if_empty(&self, subfolder: &OsStr) {
        let _ = unistd::unlinkat(&self.0, subfolder, UnlinkatFlags::RemoveDir);
    }

    /// Removes a file, unless somebody else has.
    pub fn remove(&self, name: &OsStr) -> io::Result<()> {
        match unistd::unlinkat(&self.0, name, UnlinkatFlags::NoRemoveDir) {
            Err(Errno::ENOENT) => Ok(()),
            result => Ok(result?),
        }
    }

    /// The names within that are text, in order.
    pub fn names(&self) -> io::Result<Vec<String>> {
        let mut names = Vec::new();
        for entry in Dir::from_fd(self.reopen()?.into())?.iter() {
            names.extend(entry?.file_name().to_str().map(String::from));
        }
        names.sort();
        Ok(names)
    }

    /// A descriptor that can be read and locked.
    pub fn reopen(&self) -> io::Result<File> {
        Ok(fcntl::openat(
            &self.0,
            ".",
            OFlag::O_RDONLY | OFlag::O_CLOEXEC,
            Mode::empty(),
        )?
        .into())
    }
}

fn is_trusted(owner: Uid) -> bool {
    owner.is_root() || owner == Uid::effective() || sudo_user().is_some_and(|(uid, _)| uid == owner)
}

fn give_to_sudo_user(file: impl AsFd) {
    if let Some((uid, gid)) = sudo_user()
        && let Err(error) = unistd::fchownat(file, "", Some(uid), Some(gid), AtFlags::AT_EMPTY_PATH)
    {
        say!(
            "warning: cannot give the trace to user {uid}: {}",
            error.desc()
        );
    }
}
