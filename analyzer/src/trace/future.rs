//! When each referenced page is next used: what only `min` may know.

use super::spill_vec::SpillVec;
use super::walk::{Step, WRITE_FLAG};
use super::{Steps, Trace, prefetch};
use crate::{Error, Result};
use pagetrail_formats::set_bits;
use std::sync::{Arc, Mutex, PoisonError};

/// How many references before its turn a page's next use is fetched into the processor's cache.
const LOOK_AHEAD: usize = 32;

/// For each reference, the position of the next one to the same page.
#[derive(Debug)]
pub(crate) struct Future {
    /// Written from the last reference to the first.
    backwards: SpillVec<u32>,
    /// The position of each page's first reference.
    pub first_use: Vec<u32>,
}

impl Future {
    /// The next use of a page that is freed first, or never used again.
    pub const NEVER: u32 = u32::MAX;

    fn of(trace: &Trace) -> Result<Self> {
        let mut position = trace.positions()?;
        let mut upcoming = vec![Self::NEVER; trace.layout.page_ids()];
        let mut backwards = SpillVec::new(trace.options.spill_threshold());
        match &trace.steps {
            Steps::String { stored, .. } => {
                let mut buffer = Vec::new();
                for segment in (0..stored.segments()).rev() {
                    let entries = stored.read(segment, &mut buffer)?;
                    position -= entries.len() as u32;
                    backwards.push_segment(next_uses(entries, position, &mut upcoming))?;
                }
            }
            Steps::Words(stored) => stored.each_backwards(|step| {
                let pages = step.pages();
                let upcoming = &mut upcoming.as_chunks_mut::<64>().0[pages.word as usize];
                match step.kind() {
                    Step::READ | Step::WRITE => {
                        let (mut next_uses, mut count) = ([0; 64], 0);
                        for bit in set_bits(pages.bits.reverse_bits()) {
                            position -= 1;
                            next_uses[count % 64] =
                                std::mem::replace(&mut upcoming[!bit as usize % 64], position);
                            count += 1;
                        }
                        return backwards.extend(&next_uses[..count]);
                    }
                    Step::FREE => {
                        set_bits(pages.bits).for_each(|bit| upcoming[bit as usize] = Self::NEVER)
                    }
                    _ => {}
                }
                Ok(())
            })?,
        }
        backwards.seal()?;
        Ok(Self {
            backwards,
            first_use: upcoming,
        })
    }
}

/// Those of a reference string's `entries` from the position `start` on, last first.
fn next_uses(entries: &[u32], start: u32, upcoming: &mut [u32]) -> Vec<u32> {
    let page = |entry: u32| (entry & !WRITE_FLAG) as usize;
    let mut found = vec![0; entries.len()];
    for (at, next_use) in (0..entries.len()).rev().zip(&mut found) {
        prefetch(&upcoming[page(entries[at.saturating_sub(LOOK_AHEAD)])]);
        *next_use = std::mem::replace(&mut upcoming[page(entries[at])], start + at as u32);
    }
    found
}

/// Pages of one step whose next use is in one later step.
#[derive(Clone, Copy, Debug, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(crate) struct Returning {
    pub bits: u64,
    /// The position of that step's first reference.
    pub next_use: u32,
    /// In the last group of a step: how many groups it has, and above those 8 bits, its references.
    pub(super) step: u32,
}

/// The futures of a trace that have been worked out.
#[derive(Debug, Default)]
pub(super) struct Futures {
    by_page: Mutex<Option<Arc<Future>>>,
    pub by_word: Mutex<Option<Arc<SpillVec<Returning>>>>,
}

impl Trace {
    /// The number of references, if a next use can name each.
    pub(crate) fn positions(&self) -> Result<u32> {
        u32::try_from(self.length).ok().filter(|&count| count < Future::NEVER).ok_or_else(|| {
            Error::TooLarge(format!(
                "min looks ahead over at most {} references; use --sample, --from or --to, or leave min out",
                Future::NEVER - 1
            ))
        })
    }

    /// Whether the steps mostly hold several pages each, so that working by the word pays.
    pub(crate) fn moves_whole_words(&self) -> bool {
        matches!(&self.steps, Steps::Words(stored) if self.length >= 2 * stored.len())
    }

    /// Worked out on first use, and shared by all replays of the trace.
    pub(crate) fn future(&self) -> Result<Arc<Future>> {
        shared(&self.futures.by_page, || Future::of(self))
    }
}

/// What `slot` holds, which the first to ask has to `make`.
pub(super) fn shared<T>(
    slot: &Mutex<Option<Arc<T>>>,
    make: impl FnOnce() -> Result<T>,
) -> Result<Arc<T>> {
    match &mut *slot.lock().unwrap_or_else(PoisonError::into_inner) {
        Some(made) => Ok(made.clone()),
        none => Ok(none.insert(Arc::new(make()?)).clone()),
    }
}

/// Reads a [`Future`] front to back.
pub(crate) struct FutureCursor {
    future: Arc<Future>,
    unread_segments: usize,
    /// The next uses for the positions from `start` on.
    window: Vec<u32>,
    start: u64,
    /// Set if the temporary file failed, after which every answer is [`Future::NEVER`].
    pub failure: Option<Error>,
}

impl FutureCursor {
    pub fn new(future: Arc<Future>) -> Self {
        let unread_segments = future.backwards.segments();
        Self {
            future,
            unread_segments,
            window: Vec::new(),
            start: 0,
            failure: None,
        }
    }

    /// The next use after the reference at `position`. Positions must not go back.
    #[inline(always)]
    pub fn next_use(&mut self, position: u64) -> u32 {
        match self.window.get((position - self.start) as usize) {
            Some(&next) => next,
            None => self.advance(position),
        }
    }

    #[cold]
    fn advance(&mut self, position: u64) -> u32 {
        let mut buffer = Vec::new();
        while self.failure.is_none() && position >= self.start + self.window.len() as u64 {
            self.start += self.window.len() as u64;
            self.window.clear();
            self.unread_segments -= 1;
            match self
                .future
                .backwards
                .read(self.unread_segments, &mut buffer)
            {
                Ok(items) => self.window.extend(items.iter().rev()),
                Err(error) => self.failure = Some(error),
            }
        }
        self.window
            .get((position - self.start) as usize)
            .copied()
            .unwrap_or(Future::NEVER)
    }
}
