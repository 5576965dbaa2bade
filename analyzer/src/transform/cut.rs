//! `--from` and `--to`.

use super::held::{Declarations, Leftovers};
use super::{Transform, add_caveat};
use crate::Error;
use pagetrail_formats::{
    Block, Detail, Epoch, Header, References, Result, Source, Sum, WorkloadId,
};
use rustc_hash::FxHashMap;
use std::time::{Duration, UNIX_EPOCH};

/// A place in a trace.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Point {
    /// An epoch's index.
    Epoch(u64),
    /// Nanoseconds since the recording began.
    Elapsed(u64),
    /// Nanoseconds since 1970.
    Clock(u64),
}

impl Point {
    /// Reads `12`, `90s` or `2026-03-01T14:00:00Z`. The error says so.
    pub fn parse(text: &str) -> Result<Self, String> {
        let nanos = |time: Duration| u64::try_from(time.as_nanos()).ok();
        let elapsed = || nanos(humantime::parse_duration(text).ok()?);
        let clock = || {
            nanos(
                humantime::parse_rfc3339(text)
                    .ok()?
                    .duration_since(UNIX_EPOCH)
                    .ok()?,
            )
        };
        (text.parse().ok().map(Self::Epoch))
            .or_else(|| elapsed().map(Self::Elapsed))
            .or_else(|| clock().map(Self::Clock))
            .ok_or_else(|| {
                "write an epoch (12), a time from the start (90s, 1h30m) or a time in UTC \
                 (2026-03-01T14:00:00Z)"
                    .to_owned()
            })
    }

    pub(crate) fn resolve(self, header: &Header) -> crate::Result<Self> {
        match (self, header.epoch_ns, header.started_unix_ns) {
            (Self::Epoch(_), ..) | (Self::Elapsed(_), Some(_), _) => Ok(self),
            (Self::Clock(ns), Some(_), Some(start)) => Ok(Self::Elapsed(ns.saturating_sub(start))),
            _ => Err(Error::Usage(
                "this trace does not tell the time; give epoch numbers in place of times".into(),
            )),
        }
    }
}

/// An epoch belongs to the time of its middle, so that jitter cannot add one at either end.
fn middle(epoch: &Epoch) -> u64 {
    epoch.start_ns + epoch.duration_ns / 2
}

/// Gives the first epoch after a cut what still matters of those `before`: a limit must cover
/// their peak, and the names that the workload came back to are still in use.
fn inherit(first: &mut Detail, before: &Detail) {
    if let (Some(first), Some(before)) = (&mut first.charge, &before.charge) {
        // Without a cgroup, `fullest` counts shared pages more than once.
        let pinned = before.earlier_pinned_peak.max(before.pinned_peak);
        first.earlier_pinned_peak = first.earlier_pinned_peak.max(pinned);
        first.earlier_peak = first.earlier_peak.max(before.earlier_peak).max(before.peak);
    }
    if let (Some(first), Some(before)) = (&mut first.lookups, before.lookups) {
        first.returned = first.returned.saturating_add(before.returned);
        first.returned_before = before.returned_before;
    }
}

/// Keeps a stretch of a trace. What came before it is found in memory at its start.
pub struct Cut {
    from: Point,
    to: Option<Point>,
    epoch_refs: u64,
    /// References of a reference string that have been read.
    position: u64,
    ended: bool,
    declarations: Declarations,
    leftovers: Leftovers,
    /// Of all the epochs before the cut, until one is kept.
    before: Option<Detail>,
    /// The same for each workload, until it is in an epoch that is kept.
    workloads_before: FxHashMap<WorkloadId, Detail>,
    detail: Option<Detail>,
}

impl Cut {
    /// Keeps `from` to `to`, both included. In a reference string an epoch is `epoch_refs` references.
    pub fn new(
        header: &Header,
        from: Option<Point>,
        to: Option<Point>,
        epoch_refs: u64,
    ) -> crate::Result<Self> {
        let from = from.unwrap_or(Point::Epoch(0)).resolve(header)?;
        let to = to.map(|to| to.resolve(header)).transpose()?;
        if let (Point::Epoch(a), Some(Point::Epoch(b)))
        | (Point::Elapsed(a), Some(Point::Elapsed(b))) = (from, to)
            && a > b
        {
            return Err(Error::Usage("--from is after --to; swap them".into()));
        }
        Ok(Self {
            from,
            to,
            epoch_refs,
            position: 0,
            ended: false,
            declarations: Declarations::default(),
            leftovers: Leftovers::default(),
            before: None,
            workloads_before: FxHashMap::default(),
            detail: None,
        })
    }

    fn cut_epoch(&mut self, mut epoch: Epoch, detail: Option<&Detail>) -> Option<Epoch> {
        let (is_after, is_last) = match self.to {
            None => (false, false),
            Some(Point::Epoch(last)) => (epoch.index > last, epoch.index == last),
            Some(Point::Elapsed(ns) | Point::Clock(ns)) => {
                (middle(&epoch) >= ns, epoch.end_ns() >= ns)
            }
        };
        self.ended = is_after || is_last;
        let is_before = match self.from {
            Point::Epoch(first) => epoch.index < first,
            Point::Elapsed(ns) | Point::Clock(ns) => middle(&epoch) < ns,
        };
        self.declarations.hold(&mut epoch);
        if is_before || is_after {
            epoch.activity.iter().for_each(|a| self.leftovers.absorb(a));
            if let Some(detail) = detail {
                Sum::OverTime.totals(self.before.get_or_insert_default(), detail);
                for one in &detail.workloads {
                    let before = self.workloads_before.entry(one.id).or_default();
                    Sum::OverTime.totals(before, &one.detail);
                }
            }
            return None;
        }
        self.detail = detail.cloned();
        if let (Some(first), Some(before)) = (&mut self.detail, self.before.take()) {
            inherit(first, &before);
        }
        for one in self.detail.iter_mut().flat_map(|it| &mut it.workloads) {
            if let Some(before) = self.workloads_before.remove(&one.id) {
                inherit(&mut one.detail, &before);
            }
        }
        self.leftovers.hand_all_to(&mut epoch);
        self.declarations.release(&mut epoch);
        Some(epoch)
    }

    fn cut_string(&mut self, string: References) -> Option<References> {
        let position_of = |point, epochs_on: u64| match point {
            Some(Point::Epoch(n)) => {
                Some(n.saturating_add(epochs_on).saturating_mul(self.epoch_refs))
            }
            _ => None,
        };
        let start = position_of(Some(self.from), 0).unwrap_or(0);
        let end = position_of(self.to, 1).unwrap_or(u64::MAX);
        let length = string.pages.len() as u64;
        let within = |at: u64| at.saturating_sub(self.position).min(length) as usize;
        let kept = within(start)..within(end);
        self.position += length;
        self.ended = self.position >= end;
        (!kept.is_empty()).then(|| References {
            pages: string.pages[kept.clone()].to_vec(),
            writes: string.writes.get(kept).unwrap_or_default().to_vec(),
        })
    }
}

impl Transform for Cut {
    fn describe(&self, header: &mut Header) {
        if header.epoch_ns.is_some() && !matches!(self.from, Point::Epoch(0) | Point::Elapsed(0)) {
            let text = "The trace is cut from a longer one. Pages used before the cut count as \
                        resident at its start, though the kernel may have evicted some.";
            add_caveat(&mut header.caveats, "cut", text, false);
        }
    }

    fn next_block(&mut self, source: &mut dyn Source) -> Result<Option<Block>> {
        while !self.ended
            && let Some(block) = source.next_block()?
        {
            let kept = match block {
                Block::Epoch(epoch) => self.cut_epoch(epoch, source.detail()).map(Block::Epoch),
                Block::References(string) => self.cut_string(string).map(Block::References),
            };
            if kept.is_some() {
                return Ok(kept);
            }
        }
        Ok(None)
    }

    fn detail<'a>(&'a self, _: &'a dyn Source) -> Option<&'a Detail> {
        self.detail.as_ref()
    }
}
