//! Files of known length on each file system under test.

use super::{Place, Skip, guest_only, in_guest, page_size};
use nix::fcntl::{PosixFadviseAdvice, posix_fadvise};
use pagetrail_formats::{Object, PageSet};
use std::fs::{self, File};
use std::io::Write;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

static NEXT_FILE: AtomicU64 = AtomicU64::new(0);

#[derive(Clone, Copy, PartialEq)]
pub enum Fs {
    /// ext4 in a guest; elsewhere, whatever holds the build folder.
    Disk,
    Tmpfs,
    Overlay,
    /// Made in an overlay's lower layer and used through the overlay, like a container's image.
    OverlayLower,
}

impl Fs {
    pub const WRITABLE: [Self; 3] = [Self::Disk, Self::Tmpfs, Self::Overlay];
    pub const ALL: [Self; 4] = [Self::Disk, Self::Tmpfs, Self::Overlay, Self::OverlayLower];

    pub fn name(self) -> &'static str {
        match self {
            Self::Disk => "disk",
            Self::Tmpfs => "tmpfs",
            Self::Overlay => "overlay",
            Self::OverlayLower => "overlay_lower",
        }
    }

    pub fn folder(self) -> Result<&'static Path, Skip> {
        // The kernel names a file by its true path, and the build folder may be a link.
        static DISK: LazyLock<PathBuf> =
            LazyLock::new(|| std::fs::canonicalize(env!("CARGO_TARGET_TMPDIR")).unwrap());
        Ok(Path::new(match self {
            Self::Disk if in_guest() => "/mnt/ext4",
            Self::Disk => return Ok(&DISK),
            Self::Tmpfs => "/dev/shm",
            Self::Overlay | Self::OverlayLower => {
                guest_only("mounting").map(|()| "/mnt/overlay")?
            }
        }))
    }
}

/// A file with a name that no other has had. It is not kept open.
pub struct TestFile {
    pub path: PathBuf,
    pub pages: u64,
}

impl TestFile {
    pub fn new(fs: Fs, pages: u64) -> Result<Self, Skip> {
        let mut file = Self::plan(fs.folder()?, pages);
        if fs == Fs::OverlayLower {
            let lower = Path::new("/mnt/ext4/lower").join(file.path.file_name().unwrap());
            let seen_at = std::mem::replace(&mut file.path, lower);
            file.fill();
            file.path = seen_at;
        } else {
            file.fill();
        }
        Ok(file)
    }

    /// Chooses a name without making the file.
    pub fn plan(folder: &Path, pages: u64) -> Self {
        let name = format!(
            "pagetrail-{}-{}.data",
            std::process::id(),
            NEXT_FILE.fetch_add(1, Relaxed)
        );
        Self {
            path: folder.join(name),
            pages,
        }
    }

    /// Writes a page at a time: longer writes get large folios, which have a case of their own.
    pub fn fill(&self) {
        let mut file = File::create(&self.path).unwrap();
        let page = vec![1; page_size() as usize];
        (0..self.pages).for_each(|_| file.write_all(&page).unwrap());
    }

    pub fn all(&self) -> PageSet {
        (0..self.pages).into()
    }

    pub fn open(&self) -> File {
        File::open(&self.path).unwrap()
    }

    pub fn open_to_write(&self) -> File {
        File::options()
            .read(true)
            .write(true)
            .open(&self.path)
            .unwrap()
    }

    /// Reads a byte of each page, by `pread`.
    pub fn read(&self, pages: &PageSet) {
        let file = self.open();
        pages
            .iter()
            .for_each(|page| file.read_exact_at(&mut [0], page * page_size()).unwrap());
    }

    /// Drops this file, and no other, from the page cache.
    pub fn evict(&self) {
        let file = self.open();
        file.sync_data().unwrap();
        posix_fadvise(&file, 0, 0, PosixFadviseAdvice::POSIX_FADV_DONTNEED).unwrap();
    }
}

impl Place for TestFile {
    fn within(&self, object: &Object) -> Option<Range<u64>> {
        let name = self.path.file_name()?.as_encoded_bytes();
        let is_named = object
            .name
            .as_bytes()
            .windows(name.len())
            .any(|part| part == name);
        (is_named && !object.kind.is_private()).then_some(0..u64::MAX)
    }
}

impl Drop for TestFile {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}
