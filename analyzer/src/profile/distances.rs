//! A histogram of reuse distances in logarithmic buckets.
//!
//! A reference's distance is the least cache, in pages, in which it would have hit.

use serde::{Deserialize, Serialize};
use std::ops::Range;
use std::sync::LazyLock;

/// Each doubling of the distance has 2 to this power buckets, so one is at most 1.6% wide.
const OCTAVE_BITS: u32 = 6;
/// Four petabytes. Anything further counts as this far.
pub(super) const FURTHEST: u64 = 1 << 40;

/// The last bucket that starts at or below `pages`.
fn bucket(pages: u64) -> usize {
    let pages = pages.min(FURTHEST);
    let shift = (pages | 1).ilog2().saturating_sub(OCTAVE_BITS);
    ((u64::from(shift) << OCTAVE_BITS) + (pages >> shift)) as usize
}

fn start(bucket: usize) -> u64 {
    let shift = (bucket >> OCTAVE_BITS).saturating_sub(1);
    ((bucket - (shift << OCTAVE_BITS)) as u64) << shift
}

/// References, as they are gathered. Each is in the bucket of the largest cache that it misses in.
#[derive(Default)]
pub(super) struct Histogram {
    counts: Vec<f64>,
    longest: u64,
}

impl Histogram {
    pub fn add(&mut self, distance: u64, count: f64) {
        self.spread(distance.saturating_sub(1)..distance, count);
    }

    /// Adds references that all miss in the first of these sizes, and ever fewer up to their end.
    pub fn spread(&mut self, sizes: Range<u64>, count: f64) {
        let sizes = sizes.start.min(FURTHEST - 1)..sizes.end.min(FURTHEST);
        if sizes.is_empty() || count <= 0.0 {
            return;
        }
        let last = bucket(sizes.end - 1);
        self.longest = self.longest.max(sizes.end);
        self.counts.resize(self.counts.len().max(last + 1), 0.0);
        let each = count / (sizes.end - sizes.start) as f64;
        for at in bucket(sizes.start)..=last {
            let width = start(at + 1).min(sizes.end) - start(at).max(sizes.start);
            self.counts[at] += each * width as f64;
        }
    }

    pub fn finish(self) -> Distances {
        let mut misses = vec![0.0; self.counts.len()];
        let mut further = 0.0;
        for (misses, count) in misses.iter_mut().zip(self.counts).rev() {
            further += count;
            *misses = further as f32;
        }
        Distances {
            misses,
            longest: self.longest,
        }
    }
}

/// The histogram, summed from its far end: the misses in a cache of each size.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(into = "Staircase", try_from = "Staircase")]
pub(super) struct Distances {
    misses: Vec<f32>,
    /// From this size on nothing misses, wherever its bucket ends.
    longest: u64,
}

impl Distances {
    pub fn misses(&self, pages: u64) -> f64 {
        match pages < self.longest {
            true => self.misses[bucket(pages)].into(),
            false => 0.0,
        }
    }

    pub fn add(&mut self, other: &Self) {
        self.combine(other, |own, more| own + more);
    }

    /// Keeps the higher count at each size.
    pub fn raise_to(&mut self, other: &Self) {
        self.combine(other, f32::max);
    }

    /// Keeps the lower count at each size from `pages` on.
    pub fn lower_to(&mut self, other: &Self, pages: u64) {
        let first = pages.checked_sub(1).map_or(0, |last| bucket(last) + 1);
        for (at, misses) in self.misses.iter_mut().enumerate().skip(first) {
            *misses = misses.min(other.misses.get(at).copied().unwrap_or(0.0));
        }
        self.longest = self.longest.min(other.longest.max(pages));
    }

    /// The misses in a cache that has `pages` more than each size, times `scale`.
    pub fn beyond(&self, pages: u64, scale: f64) -> Self {
        let longest = self.longest.saturating_sub(pages);
        let buckets = longest.checked_sub(1).map_or(0, |last| bucket(last) + 1);
        let misses = (0..buckets).map(|at| (self.misses(start(at) + pages) * scale) as f32);
        Self {
            misses: misses.collect(),
            longest,
        }
    }

    fn combine(&mut self, other: &Self, join: impl Fn(f32, f32) -> f32) {
        self.longest = self.longest.max(other.longest);
        let length = self.misses.len().max(other.misses.len());
        self.misses.resize(length, 0.0);
        for (own, &more) in self.misses.iter_mut().zip(&other.misses) {
            *own = join(*own, more);
        }
    }
}

/// A stored count is rounded up to one of these: 0, and then from 1/16 in steps of 4.4%.
static LEVELS: LazyLock<Vec<f32>> = LazyLock::new(|| {
    let above_zero = (-64..=1024).map(|step| (f64::from(step) / 16.0).exp2() as f32);
    std::iter::once(0.0).chain(above_zero).collect()
});

/// Distances as they are stored.
#[derive(Serialize, Deserialize)]
struct Staircase {
    longest: u64,
    /// For each step, how many buckets wide it is, and how many levels above the next.
    widths: Vec<u16>,
    heights: Vec<u16>,
}

impl From<Distances> for Staircase {
    fn from(distances: Distances) -> Self {
        let (mut widths, mut heights, mut level) = (Vec::new(), Vec::new(), 0);
        for &misses in distances.misses.iter().rev() {
            let rise = LEVELS[level..LEVELS.len() - 1].partition_point(|&it| it < misses);
            level += rise;
            match widths.last_mut().filter(|_| rise == 0) {
                Some(width) => *width += 1,
                None => {
                    widths.push(1);
                    heights.push(rise as u16);
                }
            }
        }
        widths.reverse();
        heights.reverse();
        Self {
            longest: distances.longest,
            widths,
            heights,
        }
    }
}

impl TryFrom<Staircase> for Distances {
    type Error = &'static str;

    fn try_from(stairs: Staircase) -> Result<Self, Self::Error> {
        let total = |parts: &[u16]| parts.iter().map(|&it| usize::from(it)).sum::<usize>();
        let (buckets, mut level, levels) =
            (total(&stairs.widths), total(&stairs.heights), &*LEVELS);
        let fits = buckets <= bucket(FURTHEST) && stairs.longest <= start(buckets);
        if !fits || level >= levels.len() || stairs.widths.len() != stairs.heights.len() {
            return Err("a histogram's steps do not add up");
        }
        let mut misses = Vec::with_capacity(buckets);
        for (&width, &height) in stairs.widths.iter().zip(&stairs.heights) {
            misses.resize(misses.len() + usize::from(width), levels[level]);
            level -= usize::from(height);
        }
        Ok(Self {
            misses,
            longest: stairs.longest,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn buckets_tile_the_sizes() {
        for at in 0..bucket(FURTHEST) {
            assert_eq!((bucket(start(at)), bucket(start(at + 1) - 1)), (at, at));
            assert!(start(at + 1) - start(at) <= (start(at) / 64).max(1));
        }
    }

    #[test]
    fn a_count_is_never_too_low_and_at_most_a_bucket_too_high() {
        let mut rng = fastrand::Rng::with_seed(1);
        let all: Vec<u64> = (0..2000)
            .map(|_| 1 + (rng.u64(..1 << 30) >> rng.u32(..30)))
            .collect();
        let mut histogram = Histogram::default();
        all.iter()
            .for_each(|&distance| histogram.add(distance, 1.0));
        let distances = histogram.finish();
        let beyond = |size: u64| all.iter().filter(|&&it| it > size).count() as f64;
        for &size in &all {
            let bounds = beyond(size)..=beyond(size - size / 64);
            assert!(bounds.contains(&distances.misses(size)), "{size}");
        }
        assert_eq!(distances.misses(*all.iter().max().unwrap()), 0.0);
    }

    #[test]
    fn spread_references_miss_in_proportion() {
        let mut histogram = Histogram::default();
        histogram.spread(1024..5120, 400.0);
        let distances = histogram.finish();
        let misses = [0, 1024, 2048, 4096, 5120].map(|size| distances.misses(size).round());
        assert_eq!(misses, [400.0, 400.0, 300.0, 100.0, 0.0]);
    }

    #[test]
    fn a_bound_lowers_the_counts_only_from_its_size_on() {
        let [mut own, bound] = [(40, 9.0), (30, 2.0)].map(|(distance, count)| {
            let mut histogram = Histogram::default();
            histogram.add(distance, count);
            histogram.finish()
        });
        own.lower_to(&bound, 20);
        assert_eq!(
            [19, 20, 29, 30].map(|it| own.misses(it)),
            [9.0, 2.0, 2.0, 0.0]
        );
    }

    #[test]
    fn stored_steps_must_add_up() {
        let is_read = |longest, widths: &[u16], heights: &[u16]| {
            let (widths, heights) = (widths.into(), heights.into());
            Distances::try_from(Staircase {
                longest,
                widths,
                heights,
            })
            .is_ok()
        };
        assert!(is_read(5, &[5], &[1]));
        assert!(!is_read(6, &[5], &[1]) && !is_read(5, &[u16::MAX], &[1]));
        assert!(!is_read(5, &[5], &[u16::MAX]) && !is_read(5, &[5], &[]));
    }
}
