//! How a workload changed over a recording, in a few dozen points however long that was.

use serde::{Deserialize, Serialize};
use std::ops::Range;

const MOST_POINTS: usize = 64;

/// First uses of pages that existed before.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Arrivals {
    /// Of files, by how they were used.
    pub kept: u64,
    pub passing: u64,
    /// Pages that were taken to be passing, and came back.
    pub seconds: u64,
    /// The parts of `kept` and `passing` that are in words of 64 pages, and in files, not used before.
    pub in_new_words: u64,
    pub in_new_files: u64,
    /// The part of `kept` that had to be read from storage.
    pub paged_in: u64,
    pub anon: u64,
}

impl Arrivals {
    pub fn add(&mut self, more: &Self) {
        self.kept += more.kept;
        self.passing += more.passing;
        self.seconds += more.seconds;
        self.in_new_words += more.in_new_words;
        self.in_new_files += more.in_new_files;
        self.paged_in += more.paged_in;
        self.anon += more.anon;
    }

    /// The file pages that are likely to be used again. A backup's are not; a web server's are.
    pub fn lasting(&self) -> u64 {
        self.kept + self.passing.min(self.seconds)
    }
}

/// One or more epochs in a row.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Point {
    pub time: Range<u64>,
    pub busy_ns: u64,
    /// The least and the most bytes that could not be evicted at the end of one.
    pub least_pinned: u64,
    pub most_pinned: u64,
    pub arrivals: Arrivals,
}

impl Point {
    pub fn duration_ns(&self) -> u64 {
        self.time.end.saturating_sub(self.time.start)
    }

    fn extend(&mut self, next: &Self) {
        self.time.end = next.time.end;
        self.busy_ns = self.busy_ns.saturating_add(next.busy_ns);
        self.least_pinned = self.least_pinned.min(next.least_pinned);
        self.most_pinned = self.most_pinned.max(next.most_pinned);
        self.arrivals.add(&next.arrivals);
    }

    fn sum(points: &[Self]) -> Option<Self> {
        let mut sum = points.first()?.clone();
        points[1..].iter().for_each(|next| sum.extend(next));
        Some(sum)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Trend {
    points: Vec<Point>,
    /// A point has 2 to this power epochs, but for the last.
    level: u32,
    epochs: u64,
}

impl Trend {
    pub fn add(&mut self, epoch: Point) {
        if self.epochs == (MOST_POINTS as u64) << self.level {
            self.points = self.points.chunks(2).filter_map(Point::sum).collect();
            self.level += 1;
        }
        match self.points.get_mut((self.epochs >> self.level) as usize) {
            Some(last) => last.extend(&epoch),
            None => self.points.push(epoch),
        }
        self.epochs += 1;
    }

    /// Whether a stored one's sums stay within 64 bits.
    pub fn is_sane(&self) -> bool {
        let is_sane = |it: &Point| {
            let a = it.arrivals;
            let counts = [
                a.kept,
                a.passing,
                a.seconds,
                a.in_new_words,
                a.in_new_files,
                a.paged_in,
                a.anon,
            ];
            (counts.into_iter().chain([it.least_pinned, it.most_pinned])).all(|it| it <= 1 << 56)
        };
        self.points.len() <= MOST_POINTS && self.points.iter().all(is_sane)
    }

    /// The time from its first point to its last.
    pub fn duration_ns(&self) -> u64 {
        let ends = self.points.first().zip(self.points.last());
        ends.map_or(0, |(first, last)| {
            last.time.end.saturating_sub(first.time.start)
        })
    }

    /// The earliest time that is after the start of the same points as `ns`.
    pub fn rounded(&self, ns: u64) -> u64 {
        let mut starts = self.points.iter().map(|it| it.time.start);
        starts
            .rfind(|&start| start < ns)
            .map_or(0, |start| start + 1)
    }

    /// The recording in four parts of about equal `weight`, if it has enough points.
    pub fn quarters(&self, weight: impl Fn(&Point) -> u64) -> Option<[Point; 4]> {
        let total: f64 = self.points.iter().map(|it| weight(it) as f64).sum();
        let (mut rest, mut later, mut quarters) = (&self.points[..], 0.0, Vec::new());
        for left in (0..4).rev() {
            let mut start = rest.len().checked_sub(1).filter(|&last| last >= left)?;
            later += weight(&rest[start]) as f64;
            while start > left && (left == 0 || later < total * (4 - left) as f64 / 4.0) {
                start -= 1;
                later += weight(&rest[start]) as f64;
            }
            quarters.insert(0, Point::sum(&rest[start..])?);
            rest = &rest[..start];
        }
        quarters.try_into().ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quarters_follow_the_work_however_long_the_recording() {
        let mut trend = Trend::default();
        for epoch in 0..4096 {
            trend.add(Point {
                time: epoch..epoch + 1,
                busy_ns: u64::from(epoch < 1024),
                ..Point::default()
            });
        }
        let starts = |quarters: [Point; 4]| quarters.map(|it| it.time.start);
        assert_eq!(trend.points.len(), MOST_POINTS);
        assert_eq!(
            trend.quarters(Point::duration_ns).map(starts),
            Some([0, 1024, 2048, 3072])
        );
        assert_eq!(
            trend.quarters(|it| it.busy_ns).map(starts),
            Some([0, 256, 512, 768])
        );
        assert_eq!(Trend::default().quarters(Point::duration_ns), None);
    }
}
