//! The future of an epoch trace, told for groups of pages that come back together.

use super::future::{Returning, shared};
use super::spill_vec::SpillVec;
use super::walk::Step;
use super::{Future, Steps, Trace};
use crate::{Error, Result};
use std::sync::Arc;

impl Trace {
    /// Worked out on first use, and shared by all replays of the trace.
    pub(crate) fn word_future(&self) -> Result<WordFutureCursor> {
        let backwards = shared(&self.futures.by_word, || self.groups_backwards())?;
        let unread_segments = backwards.segments();
        Ok(WordFutureCursor {
            backwards,
            unread_segments,
            window: Vec::new(),
            first: 0,
            start: 0,
            end: 0,
            failure: None,
        })
    }

    fn groups_backwards(&self) -> Result<SpillVec<Returning>> {
        let mut backwards = SpillVec::new(self.options.spill_threshold());
        let Steps::Words(stored) = &self.steps else {
            return Ok(backwards);
        };
        let mut position = self.positions()?;
        // For each word, its pages by their next use, the nearest last.
        let mut upcoming: Vec<Vec<Returning>> = vec![Vec::new(); self.layout.words()];
        let mut groups = Vec::new();
        stored.each_backwards(|step| {
            let (pages, is_use) = (
                step.pages(),
                matches!(step.kind(), Step::READ | Step::WRITE),
            );
            if !is_use && step.kind() != Step::FREE {
                return Ok(());
            }
            let upcoming = &mut upcoming[pages.word as usize];
            split_off(upcoming, pages.bits, &mut groups);
            if !is_use {
                return Ok(());
            }
            position -= pages.len();
            upcoming.push(Returning {
                bits: pages.bits,
                next_use: position,
                step: 0,
            });
            let count = groups.len();
            groups[count - 1].step = pages.len() << 8 | count as u32;
            backwards.extend(&groups)
        })?;
        backwards.seal()?;
        Ok(backwards)
    }
}

/// Moves the pages `bits` out of `upcoming` and into `groups`, with those that have no next use.
#[inline]
fn split_off(upcoming: &mut Vec<Returning>, mut bits: u64, groups: &mut Vec<Returning>) {
    groups.clear();
    let mut at = upcoming.len();
    while bits != 0 && at > 0 {
        at -= 1;
        let group = &mut upcoming[at];
        let shared = group.bits & bits;
        if shared != 0 {
            groups.push(Returning {
                bits: shared,
                ..*group
            });
            group.bits ^= shared;
            bits ^= shared;
            if group.bits == 0 {
                upcoming.remove(at);
            }
        }
    }
    if bits != 0 {
        groups.push(Returning {
            bits,
            next_use: Future::NEVER,
            step: 0,
        });
    }
}

/// Reads the groups front to back.
pub(crate) struct WordFutureCursor {
    backwards: Arc<SpillVec<Returning>>,
    unread_segments: usize,
    /// The current step's groups are those from `first` on, and the steps to come lie before them.
    window: Vec<Returning>,
    first: usize,
    /// The positions of the current step.
    start: u64,
    end: u64,
    /// Set if the temporary file failed, after which no page has a next use.
    pub failure: Option<Error>,
}

impl WordFutureCursor {
    /// The start and the groups of the step that holds `position`. Positions must not go back.
    #[inline(always)]
    pub fn step_at(&mut self, position: u64) -> (u64, &[Returning]) {
        while position >= self.end {
            self.window.truncate(self.first);
            if self.window.is_empty() {
                self.refill();
            }
            let step = self.window[self.window.len() - 1].step;
            self.first = self.window.len() - (step & 0xff) as usize;
            (self.start, self.end) = (self.end, self.end + u64::from(step >> 8));
        }
        (self.start, &self.window[self.first..])
    }

    #[cold]
    fn refill(&mut self) {
        if self.failure.is_none() {
            self.unread_segments -= 1;
            match self.backwards.read(self.unread_segments, &mut Vec::new()) {
                Ok(groups) => return self.window.extend_from_slice(groups),
                Err(error) => self.failure = Some(error),
            }
        }
        self.window.push(Returning {
            bits: u64::MAX,
            next_use: Future::NEVER,
            step: 1 << 8 | 1,
        });
    }
}
