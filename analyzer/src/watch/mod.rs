//! What `top` shows: every workload of a trace as it stands after an epoch.
//!
//! A [`Watch`] takes the epochs as they come and gives a [`Frame`] on request. A [`History`] keeps
//! frames, so that a recording and the live view are looked through in the same way.

mod cache;
mod classes;
mod frame;
mod history;
mod objects;
#[cfg(test)]
mod tests;
mod track;

pub(crate) use cache::{File, cached};
pub use frame::{Frame, Holding, Row, State};
pub use history::History;

use crate::workloads::Splitter;
use pagetrail_formats::{Detail, Epoch, Header, Loss, WorkloadId};
use std::collections::BTreeMap;
use std::ops::Range;
use track::Track;

const SECOND_NS: u64 = 1_000_000_000;
/// Memory is in use, and a kill is news, for this long.
pub(crate) const RECENT_NS: u64 = 60 * SECOND_NS;
/// A workload that has ended is shown for this long.
const LINGER_NS: u64 = 300 * SECOND_NS;
/// The length of an epoch, where a trace has no clock.
pub(crate) const USUAL_EPOCH_NS: u64 = 5 * SECOND_NS;

/// Follows one recording. Its memory follows the workloads and objects that exist.
pub struct Watch {
    header: Header,
    splitter: Splitter,
    tracks: BTreeMap<WorkloadId, Track>,
    /// The time that the next frame's rates are of, and the epochs in it.
    time: Range<u64>,
    epochs: u64,
}

impl Watch {
    /// For a trace of epochs that has this header.
    pub fn new(header: &Header) -> Self {
        Self {
            header: header.clone(),
            splitter: Splitter::new(header),
            tracks: BTreeMap::new(),
            time: 0..0,
            epochs: 0,
        }
    }

    /// Adds the next epoch, and says whether a frame is due, as one is every `stride` epochs. A
    /// sliver of an epoch, such as a recording's last, joins the frame before.
    pub fn add(&mut self, epoch: &Epoch, detail: Option<&Detail>, stride: u64) -> bool {
        let usual = self.header.epoch_ns.unwrap_or(USUAL_EPOCH_NS);
        let (start, ns) = match epoch.duration_ns {
            0 => (epoch.index.saturating_mul(usual), usual),
            ns => (epoch.start_ns, ns),
        };
        if self.epochs == 0 || (self.epochs >= stride && ns >= usual / 2) {
            (self.time.start, self.epochs) = (start, 0);
            self.tracks.values_mut().for_each(Track::begin_frame);
        }
        (self.time.end, self.epochs) = (start.saturating_add(ns), self.epochs + 1);
        let time = start..self.time.end;
        for mut part in self.splitter.split(epoch, detail) {
            let header = part.header.take();
            let new = || Track::new(header.unwrap_or_else(|| self.header.clone()));
            (self.tracks.entry(part.id).or_insert_with(new)).add(&part, &time);
        }
        let since = self.time.start.saturating_sub(LINGER_NS);
        self.tracks.retain(|&id, track| {
            let is_kept = track.last_seen_ns >= since;
            if !is_kept {
                self.splitter.forget(id);
            }
            is_kept
        });
        self.epochs >= stride
    }

    /// When the last epoch ended, as a time of day.
    pub fn unix_ns(&self) -> Option<u64> {
        Some(self.header.started_unix_ns?.saturating_add(self.time.end))
    }

    /// The workloads now, those in trouble first. `None` before the first epoch.
    pub fn frame(&mut self, losses: &[Loss]) -> Option<Frame> {
        let rows = (self.tracks.values_mut()).map(|track| track.row(&self.time, losses));
        let mut rows: Vec<_> = rows.collect();
        rows.sort_by(Row::by_trouble);
        (self.epochs > 0).then(|| Frame {
            recording: self.header.recording,
            time: self.time.clone(),
            unix_ns: self.unix_ns(),
            rows,
        })
    }
}
