//! Drops named files from the page cache, so that the command is charged for reading them.

use nix::fcntl::{PosixFadviseAdvice::POSIX_FADV_DONTNEED, posix_fadvise};
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

/// Takes a file or a folder. Below a folder it follows no link and enters no other file system.
/// The kernel keeps the pages that any process has mapped.
pub fn evict(path: &Path) -> io::Result<()> {
    let top = fs::metadata(path)?;
    let mut waiting = vec![(path.to_owned(), top.file_type())];
    while let Some((path, kind)) = waiting.pop() {
        let mut visit = || -> io::Result<()> {
            if kind.is_file() {
                let file = File::open(&path)?;
                // Dirty pages cannot be dropped. A read-only file system may refuse, and has none.
                let _ = file.sync_data();
                posix_fadvise(&file, 0, 0, POSIX_FADV_DONTNEED)?;
            } else if kind.is_dir() && fs::metadata(&path)?.dev() == top.dev() {
                for entry in fs::read_dir(&path)?.flatten() {
                    waiting.extend(entry.file_type().map(|kind| (entry.path(), kind)));
                }
            }
            Ok(())
        };
        match visit() {
            Err(error) if error.kind() != ErrorKind::NotFound => {
                return Err(io::Error::other(format!("{path:?}: {error}")));
            }
            _ => {}
        }
    }
    Ok(())
}
