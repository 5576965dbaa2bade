//! Mappings at addresses that are never used twice, so that a page number identifies its mapping.

use super::seen::Place;
use nix::errno::Errno;
use pagetrail_formats::{Object, PageSet};
use std::fs::File;
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

const GIB: u64 = 1 << 30;
static NEXT_ADDRESS: AtomicU64 = AtomicU64::new(0x1000_0000_0000);

pub fn page_size() -> u64 {
    procfs::page_size()
}

/// The pages in a huge page: as many as a page table has entries.
pub fn huge() -> u64 {
    page_size() / 8
}

/// About a third of the first `pages` pages, the same for the same seed.
pub fn random_pages(pages: u64, seed: u64) -> PageSet {
    let mut random = fastrand::Rng::with_seed(seed);
    (0..pages).filter(|_| random.u8(..3) == 0).collect()
}

/// An address range. Its pages are counted from its start.
pub struct Mapping {
    pub address: u64,
    pub pages: u64,
}

impl Mapping {
    /// Sets a range aside without mapping it. It is aligned for any huge page.
    pub fn plan(pages: u64) -> Self {
        let room = (pages * page_size()).next_multiple_of(GIB) + GIB;
        Self {
            address: NEXT_ADDRESS.fetch_add(room, Relaxed),
            pages,
        }
    }

    /// Private anonymous memory in small pages, untouched.
    pub fn anon(pages: u64) -> Self {
        let mapping = Self::plan(pages);
        mapping.map_anon();
        mapping
    }

    /// Likewise, with every page written.
    pub fn filled(pages: u64) -> Self {
        let mapping = Self::anon(pages);
        mapping.write(&mapping.all());
        mapping
    }

    pub fn of_file(file: &File, pages: Range<u64>, flags: i32) -> Self {
        let mapping = Self::plan(pages.end - pages.start);
        mapping.map(flags, Some((file, pages.start))).unwrap();
        mapping
    }

    pub fn map_anon(&self) {
        self.map(libc::MAP_PRIVATE | libc::MAP_NORESERVE, None)
            .unwrap();
        let _ = self.advise(0..self.pages, libc::MADV_NOHUGEPAGE);
    }

    pub fn map(&self, flags: i32, file: Option<(&File, u64)>) -> nix::Result<()> {
        let (flags, fd, first_page) = match file {
            Some((file, first_page)) => (flags, file.as_raw_fd(), first_page),
            None => (flags | libc::MAP_ANONYMOUS, -1, 0),
        };
        let access = libc::PROT_READ | libc::PROT_WRITE;
        let (start, length) = self.span(0..self.pages);
        let offset = (first_page * page_size()) as i64;
        // SAFETY: MAP_FIXED_NOREPLACE leaves every existing mapping alone.
        let mapped = unsafe {
            libc::mmap(
                start,
                length,
                access,
                flags | libc::MAP_FIXED_NOREPLACE,
                fd,
                offset,
            )
        };
        Errno::result(mapped).map(drop)
    }

    /// Maps a new segment, which goes when it is unmapped.
    pub fn attach_system_v(&self) {
        let (start, length) = self.span(0..self.pages);
        // SAFETY: the range is set aside for this value.
        unsafe {
            let id = libc::shmget(libc::IPC_PRIVATE, length, 0o600);
            let address = libc::shmat(id, start, 0);
            libc::shmctl(id, libc::IPC_RMID, std::ptr::null_mut());
            assert_eq!(address, start);
        }
    }

    pub fn all(&self) -> PageSet {
        (0..self.pages).into()
    }

    /// The virtual page numbers.
    pub fn numbers(&self) -> Range<u64> {
        let first = self.address / page_size();
        first..first + self.pages
    }

    pub fn read(&self, pages: &PageSet) {
        for page in pages.iter() {
            // SAFETY: the page is within the mapping, to which no reference exists.
            unsafe { self.span(page..page + 1).0.cast::<u8>().read_volatile() };
        }
    }

    pub fn write(&self, pages: &PageSet) {
        for page in pages.iter() {
            // SAFETY: as in `read`.
            unsafe {
                self.span(page..page + 1)
                    .0
                    .cast::<u64>()
                    .write_volatile(page + 1)
            };
        }
    }

    pub fn advise(&self, pages: Range<u64>, advice: i32) -> nix::Result<()> {
        let (start, length) = self.span(pages);
        // SAFETY: as in `read`.
        Errno::result(unsafe { libc::madvise(start, length, advice) }).map(drop)
    }

    pub fn protect(&self, pages: Range<u64>, access: i32) {
        let (start, length) = self.span(pages);
        // SAFETY: as in `read`.
        Errno::result(unsafe { libc::mprotect(start, length, access) }).unwrap();
    }

    pub fn lock(&self, pages: Range<u64>) -> nix::Result<()> {
        let (start, length) = self.span(pages);
        // SAFETY: as in `read`.
        Errno::result(unsafe { libc::mlock(start, length) }).map(drop)
    }

    pub fn unmap(&self, pages: Range<u64>) {
        let (start, length) = self.span(pages);
        // SAFETY: as in `read`.
        Errno::result(unsafe { libc::munmap(start, length) }).unwrap();
    }

    /// Moves the pages, by `mremap`, to a range that is only planned.
    pub fn move_to(&self, other: &Self) {
        let (start, length) = self.span(0..self.pages);
        let (to, new_length) = other.span(0..other.pages);
        let flags = libc::MREMAP_MAYMOVE | libc::MREMAP_FIXED;
        // SAFETY: both ranges are set aside for these two values.
        Errno::result(unsafe { libc::mremap(start, length, new_length, flags, to) }).unwrap();
    }

    /// The pages in memory, by `mincore`.
    pub fn in_core(&self) -> PageSet {
        let (start, length) = self.span(0..self.pages);
        let mut states = vec![0u8; self.pages as usize];
        // SAFETY: `states` has a byte for each page.
        Errno::result(unsafe { libc::mincore(start, length, states.as_mut_ptr()) }).unwrap();
        (0..self.pages)
            .filter(|&page| states[page as usize] & 1 == 1)
            .collect()
    }

    /// The pages that are in swap.
    pub fn in_swap(&self, pid: u32) -> PageSet {
        let entries = (0..).zip(self.pagemap(pid));
        (entries.filter_map(|(page, entry)| (entry >> 62 & 1 == 1).then_some(page))).collect()
    }

    /// Each page's entry in `/proc/PID/pagemap`.
    pub fn pagemap(&self, pid: u32) -> Vec<u64> {
        let mut entries = vec![0u64; self.pages as usize];
        let (pagemap, at) = (
            File::open(format!("/proc/{pid}/pagemap")).unwrap(),
            self.numbers().start * 8,
        );
        pagemap
            .read_exact_at(bytemuck::cast_slice_mut(&mut entries), at)
            .unwrap();
        entries
    }

    /// A figure of this mapping's in `smaps`, in bytes.
    pub fn statistic(&self, name: &str) -> u64 {
        let maps = procfs::process::Process::myself().unwrap().smaps().unwrap();
        let own = maps
            .iter()
            .find(|map| map.address.0 == self.address)
            .unwrap();
        own.extension.map.get(name).copied().unwrap_or(0)
    }

    fn span(&self, pages: Range<u64>) -> (*mut libc::c_void, usize) {
        assert!(pages.end <= self.pages);
        let start = self.address + pages.start * page_size();
        (
            start as _,
            ((pages.end - pages.start) * page_size()) as usize,
        )
    }
}

/// A mapping's private pages, whichever process has them.
impl Place for Mapping {
    fn within(&self, object: &Object) -> Option<Range<u64>> {
        object.kind.is_private().then(|| self.numbers())
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        self.unmap(0..self.pages);
    }
}
