//! What grows, and whether that looks like a leak.
//!
//! The test for steady growth and its rate are those of `advise`, applied to each group. What tells a
//! leak from a warm-up is that it does not slow down, and that its pages are never used again.

use super::collected;
use super::study::Study;
use super::uses;
use crate::Result;
use crate::profile::Leak;
use crate::profile::constants::{FEWEST_EPOCHS, MARGIN_BYTES, MARGIN_SHARE};
use pagetrail_formats::Name;
use serde::Serialize;

/// Growth is put to use if this share of its pages is used again.
const USED_SHARE: f64 = 0.25;
/// It slows if the last quarter has under these shares of the rates of the second and the third.
const SLOWING_SHARES: [f64; 2] = [0.75, 0.9];
/// It has stopped after this many epochs without any, if no earlier pause was half as long.
const STILL_EPOCHS: usize = 3;

/// What kind of growth it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Course {
    /// Steady, and not used again.
    Leak,
    /// Steady, and used again.
    Filling,
    /// Steady, in a heap that a collector may yet empty.
    Collected,
    /// Steady, and its use cannot be seen.
    Steady,
    /// Ever slower, as a warm-up is.
    Slowing,
    /// In steps, or only of late.
    Uneven,
    /// Over before the end.
    Stopped,
}

impl Course {
    /// Whether there is a rate to go by.
    pub(super) fn is_steady(self) -> bool {
        matches!(
            self,
            Self::Leak | Self::Filling | Self::Collected | Self::Steady
        )
    }
}

/// Memory that cannot be evicted, and grew in the second half of the recording.
#[derive(Clone, Debug, Serialize)]
pub struct Growing {
    /// `None` for what is in no traced page, such as the kernel's memory.
    pub name: Option<Name>,
    /// What kind of growth it is.
    pub course: Course,
    /// In that half.
    pub bytes_per_second: f64,
    /// Of the pages that it gained in the middle of the recording, those used in the last quarter.
    pub used_again_share: Option<f64>,
}

/// All that grows.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Growth {
    /// Whether the recording is long enough to tell.
    pub is_known: bool,
    /// Steady growth first, and the fastest of that.
    pub objects: Vec<Growing>,
    /// The workload's own, or the one that was asked about.
    pub limit_bytes: Option<u64>,
    /// From the end, until steady growth leaves no room under it.
    pub seconds_to_limit: Option<f64>,
}

pub(super) fn growth(study: &Study, limit: Option<u64>) -> Result<Growth> {
    let limit_bytes = limit.or(study.advice.present_limit_bytes);
    let epochs = study.last_at_work + 1;
    if (epochs as u64) < FEWEST_EPOCHS {
        return Ok(Growth {
            limit_bytes,
            ..Growth::default()
        });
    }
    // A page's first use may go on into the next epoch.
    let (late, middle) = (epochs * 3 / 4..epochs, epochs / 4..epochs * 3 / 4 - 2);
    let uses = uses::of(study.trace, &study.groups, late, middle)?;
    let mut objects = Vec::new();
    for (at, group) in study.groups.anonymous() {
        let levels: Vec<_> = (study.levels[at][..epochs]
            .iter()
            .map(|it| study.bytes(it.end)))
        .collect();
        let Some((course, bytes_per_second)) = course(study, &levels) else {
            continue;
        };
        let (hot, all) = (uses[at].hot_newcomers, uses[at].newcomers);
        let used_again_share = (all > 0).then(|| hot as f64 / all as f64);
        let course = match (course, used_again_share) {
            (Course::Steady, _) if collected::setting(group).is_some() => Course::Collected,
            (Course::Steady, Some(USED_SHARE..)) => Course::Filling,
            (Course::Steady, Some(_)) => Course::Leak,
            _ => course,
        };
        objects.push(Growing {
            name: Some(group.name.clone()),
            course,
            bytes_per_second,
            used_again_share,
        });
    }
    let untraced = (0..epochs).map(|epoch| {
        let traced = (study.groups.anonymous()).map(|it| u64::from(study.levels[it.0][epoch].most));
        study.pinned[epoch].saturating_sub(study.bytes(traced.sum::<u64>()))
    });
    // Page tables grow with whatever they map.
    let least = objects.iter().map(|it| it.bytes_per_second).sum::<f64>() * MARGIN_SHARE;
    let rest = course(study, &untraced.collect::<Vec<_>>()).filter(|it| it.1 > least);
    objects.extend(rest.map(|(course, bytes_per_second)| Growing {
        name: None,
        course,
        bytes_per_second,
        used_again_share: None,
    }));
    objects
        .sort_by_key(|it| std::cmp::Reverse((it.course.is_steady(), it.bytes_per_second as u64)));

    let whole = (study.advice.growth.as_ref()).filter(|it| it.level_bytes.is_some());
    let steady = objects.iter().filter(|it| it.course.is_steady());
    let own = steady.map(|it| it.bytes_per_second).reduce(|a, b| a + b);
    let rate = own.map(|own| whole.map_or(own, |it| it.bytes_per_second));
    let level = (whole.and_then(|it| it.level_bytes)).unwrap_or(study.pinned[study.last_at_work]);
    let left = |(limit, rate): (u64, f64)| limit.saturating_sub(level) as f64 / rate;
    Ok(Growth {
        is_known: true,
        seconds_to_limit: limit_bytes.zip(rate).map(left),
        objects,
        limit_bytes,
    })
}

/// The course and the rate of a level that has risen in the second half.
fn course(study: &Study, levels: &[u64]) -> Option<(Course, f64)> {
    let ceiling = levels.iter().scan(0, |most, &level| {
        *most = level.max(*most);
        Some(*most)
    });
    let ceiling: Vec<u64> = ceiling.collect();
    let last = levels.len() - 1;
    let rate = |from: usize, to: usize| {
        let ns = study.times[to].end.saturating_sub(study.times[from].end);
        (ceiling[to] - ceiling[from]) as f64 * 1e9 / ns.max(1) as f64
    };
    let steady = Leak::of(study.times.iter().cloned().zip(levels.iter().copied()));
    let gained = levels[last].saturating_sub(ceiling[last / 2]);
    if steady.is_none() && gained <= MARGIN_BYTES + (levels[last] as f64 * MARGIN_SHARE) as u64 {
        return None;
    }
    let mean = steady.map_or(rate(last / 2, last), |it| it.bytes_per_second);
    let rises: Vec<_> = (1..=last)
        .filter(|&at| rate(at - 1, at) > mean / 8.0)
        .collect();
    let pause = rises
        .windows(2)
        .map(|it| it[1] - it[0] - 1)
        .max()
        .unwrap_or(0);
    let still = last - rises.last()?;
    let [second, third, fourth] = [1, 2, 3].map(|nth| rate(last * nth / 4, last * (nth + 1) / 4));
    let course = if still >= STILL_EPOCHS && still > 2 * pause {
        Course::Stopped
    } else if pause < STILL_EPOCHS
        && fourth < (second * SLOWING_SHARES[0]).min(third * SLOWING_SHARES[1])
    {
        Course::Slowing
    } else if steady.is_some() {
        Course::Steady
    } else {
        Course::Uneven
    };
    Some((course, mean))
}
