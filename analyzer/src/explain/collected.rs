//! Garbage-collected heaps, whose size is the runtime's choice and not the program's need.

use super::groups::Group;
use super::study::Study;
use crate::Result;
use crate::profile::constants::MIB;
use crate::trace::{EpochFacts, Pages, Visitor};
use pagetrail_formats::{Name, Region, WriteTracking};
use serde::Serialize;

/// A heap is worth a word if it has this much, and one in this many of what cannot be evicted.
const LEAST_BYTES: u64 = 32 * MIB;
const ONE_IN: u64 = 4;

/// A collected heap that is a large part of the memory.
#[derive(Clone, Debug, Serialize)]
pub struct Heap {
    /// As among the holdings.
    pub name: Name,
    /// In memory.
    pub resident_bytes: u64,
    /// The part that has been filled whole more than once, as the space for new objects is.
    pub refilled_bytes: u64,
    /// What bounds it.
    pub setting: &'static str,
}

/// The runtime's own bound on a heap; `None` for other memory.
pub(super) fn setting(group: &Group) -> Option<&'static str> {
    match group.region()? {
        Region::JavaHeap => Some("-Xmx or -XX:MaxRAMPercentage (and -Xms)"),
        Region::V8Heap => Some("--max-old-space-size and --max-semi-space-size"),
        Region::GoHeap => Some("GOMEMLIMIT or GOGC"),
        _ => None,
    }
}

pub(super) fn heaps(study: &Study) -> Result<Vec<Heap>> {
    let least = LEAST_BYTES.max(study.pinned[study.moment] / ONE_IN);
    let mut heaps = Vec::new();
    for (at, group) in study.groups.anonymous() {
        let resident_bytes = study.bytes(study.pages(at));
        if let Some(setting) = setting(group).filter(|_| resident_bytes >= least) {
            heaps.push(Heap {
                name: group.name.clone(),
                resident_bytes,
                refilled_bytes: study.bytes(refilled_pages(study, at)?).min(resident_bytes),
                setting,
            });
        }
    }
    Ok(heaps)
}

fn refilled_pages(study: &Study, group: usize) -> Result<u64> {
    let mut walker = Walker {
        words: vec![Word::default(); study.groups.of_word.len()],
        sees_writes: study.trace.header().write_tracking == WriteTracking::Exact,
        now: 0,
        last: study.moment,
    };
    study.trace.walk(&mut walker)?;
    let words = walker.words.iter().zip(&study.groups.of_word);
    let refilled = words.filter(|&(word, &of)| usize::from(of) == group && word.fillings > 1);
    Ok(refilled.count() as u64 * 64)
}

/// Sixty-four pages. They are filled once all are written in epochs that follow each other.
#[derive(Clone, Copy, Default)]
struct Word {
    written: u64,
    epoch: usize,
    fillings: u32,
}

struct Walker {
    words: Vec<Word>,
    /// If not, reads look like writes, and only a rest between two fillings tells them from hot data.
    sees_writes: bool,
    now: usize,
    last: usize,
}

impl Visitor for Walker {
    fn touch(&mut self, pages: Pages, written: u64) {
        if written == 0 || self.has_stopped() {
            return;
        }
        let word = &mut self.words[pages.word as usize];
        if self.now > word.epoch + 1 || (self.sees_writes && word.written == u64::MAX) {
            word.written = 0;
        }
        word.fillings += u32::from(word.written != u64::MAX && word.written | written == u64::MAX);
        (word.written, word.epoch) = (word.written | written, self.now);
    }

    fn free(&mut self, pages: Pages) {
        if !self.has_stopped() {
            self.words[pages.word as usize] = Word::default();
        }
    }

    fn end_epoch(&mut self, _: &EpochFacts) {
        self.now += 1;
    }

    fn has_stopped(&self) -> bool {
        self.now > self.last
    }
}
