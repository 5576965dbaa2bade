//! Idle-page tracking: a flag per frame that we set and that any use of the page clears.

use super::facts::Table;
use super::own_page::OwnPage;
use anyhow::{Context, Result};
use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::unistd::Pid;
use pagetrail_formats::set_bits;
use procfs::PhysicalPageFlags;
use rustc_hash::FxHashMap;
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

pub const BITMAP: &str = "/sys/kernel/mm/page_idle/bitmap";
const CANNOT_READ: &str = "cannot read the kernel's idle flags";
const FLAGS: &str = "/proc/kpageflags";

/// The bitmap takes a page's worth at most in one call.
const WORDS_PER_WRITE: usize = 512;

/// What one sample has read about 64 neighbouring frames.
#[derive(Clone, Copy, Default)]
struct Frames {
    /// Read only for a page whose accessed bit does not tell already.
    idle: Option<u64>,
    /// Read only once one of the frames turns out not to be idle.
    kinds: Option<Kinds>,
    to_mark: u64,
}

#[derive(Clone, Copy, Default)]
struct Kinds {
    head: u64,
    tail: u64,
    zero_page: u64,
    /// Not on an LRU list, though it will be.
    pending: u64,
}

/// The folio that a frame belongs to.
#[derive(Clone, Copy, Default)]
struct Folio {
    head: u64,
    pages: u64,
    is_used: bool,
    is_zero_page: bool,
}

/// The words of the bitmap that a sample has to set, by ascending index.
pub struct Marks(Vec<(u64, u64)>);

impl Marks {
    /// As much as one write can take.
    pub fn runs(&self) -> impl Iterator<Item = &[(u64, u64)]> {
        let neighbours = self.0.chunk_by(|a, b| a.0 + 1 == b.0);
        neighbours.flat_map(|run| run.chunks(WORDS_PER_WRITE))
    }
}

pub struct IdleFlags {
    bitmap: File,
    flags: File,
    /// By word. Nothing is marked before the sample ends, since processes share frames.
    frames: FxHashMap<u64, Frames>,
    has_pending: bool,
}

impl IdleFlags {
    pub fn open() -> Result<Self> {
        let bitmap = File::options().read(true).write(true).open(BITMAP);
        Ok(Self {
            bitmap: bitmap.with_context(|| {
                format!("cannot open {BITMAP}; run as root, with /sys writable")
            })?,
            flags: File::open(FLAGS)
                .with_context(|| format!("cannot open {FLAGS}; run as root"))?,
            frames: FxHashMap::default(),
            has_pending: false,
        })
    }

    /// Adds to a table's accessed bits the pages whose flag is clear.
    pub fn add_flags<'a>(&mut self, table: &Table<'a>) -> Result<Table<'a>> {
        let mut table = table.clone();
        let mut folio = Folio::default();
        let words = table.words.iter_mut().zip(&mut table.coarse);
        for ((word, coarse), frames) in words.zip(table.frames.chunks(64)) {
            let pages = word.present & !word.swapped;
            let rest = self.mark_plain(pages & word.accessed, frames);
            for bit in set_bits(rest.context(CANNOT_READ)? | pages & !word.accessed) {
                let (frame, page) = (frames[bit as usize], 1 << bit);
                let is_accessed = word.accessed & page != 0;
                let is_known = (folio.head..folio.head + folio.pages).contains(&frame);
                if !is_known || is_accessed && !folio.is_used {
                    folio = self.folio(frame, is_accessed).context(CANNOT_READ)?;
                }
                if folio.is_zero_page {
                    word.present &= !page;
                } else if folio.is_used {
                    word.accessed |= page;
                    if folio.pages > 1 {
                        *coarse |= page;
                        table.granularity = table.granularity.max(folio.pages as u32);
                    }
                }
            }
        }
        Ok(table)
    }

    /// Ends the reading. Only the frames that were found used are to be marked: the others still
    /// have their flags, so no use can slip between reading and marking.
    pub fn take_marks(&mut self) -> Result<Marks> {
        if std::mem::take(&mut self.has_pending) {
            drain_lru_batches().context("cannot visit each CPU")?;
        }
        let frames = std::mem::take(&mut self.frames).into_iter();
        let mut words = Vec::from_iter(frames.map(|(index, f)| (index, f.to_mark)));
        words.retain(|&(_, bits)| bits != 0);
        words.sort_unstable();
        Ok(Marks(words))
    }

    /// Sets the flags of one of [`Marks::runs`].
    pub fn mark(&self, run: &[(u64, u64)]) -> Result<()> {
        let bits: Vec<u64> = run.iter().map(|&(_, bits)| bits).collect();
        match (self.bitmap).write_at(bytemuck::cast_slice(&bits), run[0].0 * 8) {
            // A frame past the end of RAM belongs to a device.
            Err(error) if error.raw_os_error() == Some(libc::ENXIO) => Ok(()),
            other => (other.map(drop)).with_context(|| format!("cannot write to {BITMAP}")),
        }
    }

    /// The quick way for used pages that are folios by themselves, as most are, and whose frames
    /// mostly come in runs. Returns the other pages.
    fn mark_plain(&mut self, mut pages: u64, frames: &[u64]) -> io::Result<u64> {
        let mut others = 0;
        while pages != 0 {
            let first = frames[pages.trailing_zeros() as usize];
            let kinds = self.kinds(first)?;
            let special = kinds.head | kinds.tail | kinds.zero_page | kinds.pending;
            let mut marks = 0;
            for bit in set_bits(pages).take_while(|&bit| frames[bit as usize] / 64 == first / 64) {
                let frame = 1 << (frames[bit as usize] % 64);
                marks |= frame & !special;
                others |= u64::from(frame & special != 0) << bit;
                pages &= !(1 << bit);
            }
            self.word(first).to_mark |= marks;
        }
        Ok(others)
    }

    /// Only the first frame of a large folio has a flag; the others always read as used.
    fn folio(&mut self, frame: u64, is_accessed: bool) -> io::Result<Folio> {
        let has = |bits: u64, frame: u64| bits >> (frame % 64) & 1 == 1;
        let mut folio = Folio {
            head: frame,
            pages: 1,
            ..Folio::default()
        };
        if !is_accessed && has(self.idle(frame)?, frame) {
            return Ok(folio);
        }
        // A folio's size is a power of two, and it is aligned to it.
        while folio.head > 0 && has(self.kinds(folio.head)?.tail, folio.head) {
            folio.head &= folio.head - 1;
        }
        let kinds = self.kinds(folio.head)?;
        while has(kinds.head, folio.head)
            && has(
                self.kinds(folio.head + folio.pages)?.tail,
                folio.head + folio.pages,
            )
        {
            folio.pages *= 2;
        }
        folio.is_zero_page = has(kinds.zero_page, folio.head);
        self.has_pending |= has(kinds.pending, folio.head);
        folio.is_used = is_accessed || !has(self.idle(folio.head)?, folio.head);
        self.word(folio.head).to_mark |= u64::from(folio.is_used) << (folio.head % 64);
        Ok(folio)
    }

    fn word(&mut self, frame: u64) -> &mut Frames {
        self.frames.entry(frame / 64).or_default()
    }

    /// The idle flags of the 64 frames of `frame`'s word.
    fn idle(&mut self, frame: u64) -> io::Result<u64> {
        if let Some(idle) = self.word(frame).idle {
            return Ok(idle);
        }
        let mut word = [0; 8];
        let idle = match self.bitmap.read_at(&mut word, frame / 64 * 8)? {
            // The kernel brings the word that RAM ends in up to date, but does not return it.
            0 => with(&page_flags(&self.flags, frame)?, PhysicalPageFlags::IDLE),
            _ => u64::from_ne_bytes(word),
        };
        Ok(*self.word(frame).idle.insert(idle))
    }

    fn kinds(&mut self, frame: u64) -> io::Result<Kinds> {
        if let Some(kinds) = self.word(frame).kinds {
            return Ok(kinds);
        }
        let flags = page_flags(&self.flags, frame)?;
        let with = |wanted| with(&flags, wanted);
        let kinds = Kinds {
            head: with(PhysicalPageFlags::COMPOUND_HEAD),
            tail: with(PhysicalPageFlags::COMPOUND_TAIL),
            zero_page: with(PhysicalPageFlags::ZERO_PAGE),
            pending: !with(
                PhysicalPageFlags::LRU | PhysicalPageFlags::HUGE | PhysicalPageFlags::ZERO_PAGE,
            ),
        };
        self.word(frame).kinds = Some(kinds);
        Ok(kinds)
    }
}

/// The flags of the 64 frames of `frame`'s word.
fn page_flags(file: &File, frame: u64) -> io::Result<[u64; 64]> {
    let mut flags = [0; 64];
    file.read_at(bytemuck::cast_slice_mut(&mut flags), frame / 64 * 64 * 8)?;
    Ok(flags)
}

/// The frames that have any of the `wanted` flags.
fn with(flags: &[u64; 64], wanted: PhysicalPageFlags) -> u64 {
    flags.iter().rev().fold(0, |bits, flags| {
        bits << 1 | u64::from(flags & wanted.bits() != 0)
    })
}

/// A new page waits in a batch of its CPU's before it joins an LRU list, and cannot be marked until
/// then. `MADV_WILLNEED` on shared memory empties the batches of the CPU that it runs on.
fn drain_lru_batches() -> Result<()> {
    let this_thread = Pid::from_raw(0);
    let allowed = sched_getaffinity(this_thread)?;
    let page = OwnPage::new()?;
    for cpu in (0..CpuSet::count()).filter(|&cpu| allowed.is_set(cpu) == Ok(true)) {
        let mut only = CpuSet::new();
        only.set(cpu)?;
        // A CPU that has gone offline has emptied its batches.
        if sched_setaffinity(this_thread, &only).is_ok() {
            page.will_need()?;
        }
    }
    Ok(sched_setaffinity(this_thread, &allowed)?)
}
