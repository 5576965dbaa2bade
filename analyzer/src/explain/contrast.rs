//! What differs between two windows of one recording.

use super::study::Study;
use crate::profile::constants::MIB;
use crate::transform::Point;
use crate::watch::RECENT_NS;
use crate::words::time;
use crate::{Error, Result};
use pagetrail_formats::Name;
use serde::Serialize;
use std::cmp::Reverse;
use std::ops::Range;

/// A size differs if by a mebibyte, and by one in this many of itself, of the largest difference, and
/// of that part of all the memory.
const ONE_IN: u64 = 10;

/// A stretch of a recording, with both its ends.
pub type Window = (Point, Point);

/// Two windows side by side.
#[derive(Clone, Debug, Serialize)]
pub struct Contrast {
    /// Each one's time from the start of the recording.
    pub seconds: [Range<f64>; 2],
    /// Those that differ, the most first.
    pub objects: Vec<Difference>,
}

/// An object, or a group of them, in each window.
#[derive(Clone, Debug, Serialize)]
pub struct Difference {
    /// As among the holdings.
    pub name: Name,
    /// At its most. `None` for files, whose evictions a trace does not have.
    pub resident_bytes: Option<[u64; 2]>,
    /// Its distinct pages that were used.
    pub used_bytes: [u64; 2],
}

impl Difference {
    /// The larger change, of those that are large for their own size.
    fn size(&self) -> u64 {
        let pairs = self.resident_bytes.into_iter().chain([self.used_bytes]);
        let large = pairs.filter(|[a, b]| a.abs_diff(*b) > MIB.max(a.max(b) / ONE_IN));
        large.map(|[a, b]| a.abs_diff(b)).max().unwrap_or(0)
    }
}

/// Without `windows`, the last minute and the first, or two halves if there is less. A workload's
/// start differs from everything, so the first quarter of a recording that has one is left out.
pub(super) fn contrast(study: &Study, windows: Option<[Window; 2]>) -> Result<Option<Contrast>> {
    let stretches = match windows {
        Some([first, second]) => [epochs(study, first)?, epochs(study, second)?],
        None => {
            let has_start = study.profile.runs.iter().any(|run| run.sees_start);
            let (first, end) = (
                if has_start {
                    study.moment.div_ceil(4)
                } else {
                    0
                },
                study.moment + 1,
            );
            let count = study.last(RECENT_NS).len().min((end - first) / 2);
            [first..first + count, end - count..end]
        }
    };
    if stretches[0].is_empty() {
        return Ok(None);
    }
    let [before, after] = stretches.clone().map(|it| study.uses(it));
    let uses = [before?, after?];
    let differences = study.groups.list.iter().enumerate().map(|(at, group)| {
        let most = |epochs: Range<usize>| study.levels[at][epochs].iter().map(|it| it.most).max();
        let resident = stretches
            .clone()
            .map(|it| study.bytes(most(it).unwrap_or(0)));
        Difference {
            name: group.name.clone(),
            resident_bytes: group.kind.is_swap_backed().then_some(resident),
            used_bytes: uses.each_ref().map(|it| study.bytes(it[at].used)),
        }
    });
    let mut objects: Vec<_> = differences.collect();
    objects.sort_by_key(|it| Reverse(it.size()));
    let largest = objects.first().map_or(0, Difference::size);
    let all = study.bytes(
        (0..study.levels.len())
            .map(|at| study.pages(at))
            .sum::<u64>(),
    );
    objects.retain(|it| it.size() > largest.max(all / ONE_IN) / ONE_IN);
    Ok(Some(Contrast {
        seconds: stretches.each_ref().map(|it| study.seconds(it)),
        objects,
    }))
}

/// An epoch belongs to the time of its middle, as with `--from` and `--to`.
fn epochs(study: &Study, (from, to): Window) -> Result<Range<usize>> {
    let place = |point: Point, is_end: bool| -> Result<usize> {
        Ok(match point.resolve(study.trace.header())? {
            Point::Epoch(index) => (study.trace.epochs())
                .partition_point(|it| it.index < index || is_end && it.index == index),
            Point::Elapsed(ns) | Point::Clock(ns) => {
                (study.times).partition_point(|it| it.start.midpoint(it.end) < ns)
            }
        })
    };
    let epochs = place(from, false)?..place(to, true)?;
    if epochs.is_empty() {
        let all = study.seconds(&(0..study.times.len()));
        return Err(Error::Usage(format!(
            "a window has no epoch in it; write it as FROM..TO, between {} and {}",
            time(all.start * 1e9),
            time(all.end * 1e9)
        )));
    }
    Ok(epochs)
}
