//! How the memory changed from epoch to epoch, and what made its peak.

use super::study::Study;
use crate::profile::constants::{MARGIN_BYTES, MARGIN_SHARE};
use crate::profile::known;
use pagetrail_formats::Name;
use serde::Serialize;
use std::cmp::Reverse;

/// The objects that get a line of their own, and that are named for the peak.
const MOST_OBJECTS: usize = 2;

/// Sizes over time.
#[derive(Clone, Debug, Serialize)]
pub struct Timeline {
    /// When the first epoch began, from the start of the recording.
    pub start_seconds: f64,
    /// When each ended.
    pub seconds: Vec<f64>,
    /// The whole first, and then its parts.
    pub lines: Vec<Line>,
}

/// One size over time.
#[derive(Clone, Debug, Serialize)]
pub struct Line {
    /// An object's name, or words of ours.
    pub name: Name,
    /// The most in each epoch. `None` where it is not known.
    pub bytes: Vec<Option<u64>>,
}

/// The epoch with the most that could not be evicted.
#[derive(Clone, Debug, Serialize)]
pub struct Peak {
    /// Its index, as `--to` takes it.
    pub epoch: u64,
    /// Its end, from the start of the recording.
    pub at_seconds: f64,
    /// The same as a time of day.
    pub unix_seconds: Option<u64>,
    /// With the kernel's own memory.
    pub bytes: u64,
    /// The median of all epochs.
    pub usual_bytes: u64,
    /// What had more than its own median then, most first. Empty if the peak is much as usual.
    pub causes: Vec<Rise>,
}

/// A part of a peak.
#[derive(Clone, Debug, Serialize)]
pub struct Rise {
    /// An object's name, or words in brackets.
    pub name: Name,
    /// Over its median.
    pub bytes: u64,
}

pub(super) fn timeline(study: &Study) -> Timeline {
    let epochs = 0..study.times.len();
    let line = |name: Name, bytes: &dyn Fn(usize) -> Option<u64>| Line {
        name,
        bytes: epochs.clone().map(bytes).collect(),
    };
    let mut objects: Vec<_> = (study.groups.anonymous())
        .map(|(group, it)| {
            line(it.name.clone(), &|at| {
                Some(study.bytes(study.levels[group][at].most))
            })
        })
        .collect();
    objects.sort_by_cached_key(|it| Reverse(it.most()));
    objects.truncate(MOST_OBJECTS);
    let mut lines = vec![line("cannot be evicted".into(), &|at| {
        Some(study.pinned[at])
    })];
    lines.append(&mut objects);
    lines.extend([
        line("page cache".into(), &|at| {
            Some(known(Some(study.charge(at)?.end.file?)))
        }),
        line("in use".into(), &|at| {
            Some(study.bytes(study.trace.epochs()[at].peak_pages))
        }),
    ]);
    let most = lines.iter().map(Line::most).max().unwrap_or(0);
    lines.retain(|it| it.most() > most / 50);
    Timeline {
        start_seconds: study.seconds(&epochs).start,
        seconds: study.times.iter().map(|it| it.end as f64 / 1e9).collect(),
        lines,
    }
}

impl Line {
    /// Its highest point.
    pub fn most(&self) -> u64 {
        self.bytes.iter().flatten().copied().max().unwrap_or(0)
    }
}

impl Timeline {
    /// The most of a line in each of `count` equal stretches of time. `None` where it has no epoch.
    pub fn columns(&self, line: &Line, count: usize) -> Vec<Option<u64>> {
        let length = self
            .seconds
            .last()
            .map_or(0.0, |end| end - self.start_seconds);
        let column = |seconds: f64| (seconds - self.start_seconds) / length * count as f64;
        let (mut columns, mut start) = (vec![None; count], self.start_seconds);
        for (&end, &bytes) in self.seconds.iter().zip(&line.bytes) {
            let first = (column(start).round() as usize).min(count - 1);
            let after = (column(end).round() as usize).clamp(first + 1, count);
            (columns[first..after].iter_mut()).for_each(|most| *most = bytes.max(*most));
            start = end;
        }
        columns
    }
}

fn median(mut values: Vec<u64>) -> u64 {
    let middle = (values.len() - 1) / 2;
    *values.select_nth_unstable(middle).1
}

pub(super) fn peak(study: &Study) -> Option<Peak> {
    let at = study.peak();
    let (bytes, usual_bytes) = (study.pinned[at], median(study.pinned.clone()));
    let rise = |(place, group): (usize, &super::groups::Group)| {
        let levels = &study.levels[place];
        let usual = median(levels.iter().map(|it| it.most.into()).collect());
        Rise {
            name: group.name.clone(),
            bytes: study.bytes(u64::from(levels[at].most).saturating_sub(usual)),
        }
    };
    let mut causes: Vec<_> = study.groups.anonymous().map(rise).collect();
    let excess = bytes - usual_bytes;
    causes.push(Rise {
        name: "[memory in no traced page]".into(),
        bytes: excess.saturating_sub(causes.iter().map(|it| it.bytes).sum()),
    });
    let is_notable = excess > MARGIN_BYTES + (usual_bytes as f64 * MARGIN_SHARE) as u64;
    causes.retain(|it| is_notable && it.bytes > excess / 10);
    causes.sort_by_key(|it| Reverse(it.bytes));
    causes.truncate(MOST_OBJECTS);
    let end = study.times[at].end;
    (bytes > 0).then(|| Peak {
        epoch: study.trace.epochs()[at].index,
        at_seconds: end as f64 / 1e9,
        unix_seconds: (study.trace.header().started_unix_ns)
            .map(|ns| ns.saturating_add(end) / 1_000_000_000),
        bytes,
        usual_bytes,
        causes,
    })
}
