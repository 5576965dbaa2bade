//! Turns one epoch's returns into reuse distances.
//!
//! The bitmaps bound a distance, since they know each use only to the epoch. Evidence from within
//! the epoch chooses between the bounds, and counts the repeats that bitmaps cannot show. Without
//! it the upper bound stands, and all of the epoch's pages must fit.

use super::distances::{Distances, FURTHEST, Histogram};
use super::footprint::{Footprint, Point};
use super::stack::{Stack, State, Step};
use super::uses::{Returns, Stream};
use pagetrail_formats::{Detail, Reuse};

/// Pages between two uses.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Depth {
    pub kept: u64,
    pub passing: u64,
}

impl Depth {
    pub fn of(step: &Step, swap: bool) -> Self {
        Self {
            kept: step.files[State::Kept] + if swap { step.anon[State::Kept] } else { 0 },
            passing: step.files.passing(),
        }
    }

    /// The distance of a page in use. Linux keeps such pages apart from passing ones, on its active
    /// list, but lets the inactive list have half of a cache under 1 GiB, and one part in the root of
    /// ten times its GiB beside a larger one (`inactive_is_low`).
    fn of_kept(self, page: u64) -> u64 {
        let gib = (1 << 30) / page;
        let large = self.kept + self.kept / (10 * (self.kept / gib).max(1)).isqrt();
        (self.kept + self.passing)
            .min(2 * self.kept)
            .min(large.max(gib))
    }

    fn add(&mut self, other: Self) {
        self.kept += other.kept;
        self.passing += other.passing;
    }
}

/// What one epoch did, on either kind of host.
pub(super) struct Used<'a> {
    pub stack: &'a Stack,
    pub detail: &'a Detail,
    /// Its stack distances of reads and writes, if they are whole.
    pub reuse: Option<&'a [Reuse]>,
    pub seconds: f64,
    pub read: &'a Stream,
    pub mapped: &'a Stream,
    pub anon: &'a Stream,
    /// The most pages that the kernel reads for one miss.
    pub read_ahead: u64,
    /// Bytes in a page.
    pub page: u64,
}

/// Follows the epochs for one kind of host.
#[derive(Default)]
pub(super) struct Measurer {
    swap: bool,
    /// The last footprint of work that had settled, for epochs in which nobody looked.
    spare: Option<Footprint>,
    /// The mapped pages of the last epochs that no evidence covers, unless later ones go on with them.
    doubt: Option<Doubt>,
    /// Whether the last epoch read pages back that had been written in order.
    follows_writer: bool,
}

#[derive(Clone, Copy)]
struct Doubt {
    pages: u64,
    room: u64,
    /// The time for which no repeats were counted.
    seconds: f64,
}

#[derive(Default)]
pub(super) struct Measured {
    pub distances: Distances,
    /// The pages that must be taken to need room at once.
    pub resolution: u64,
    /// The same if nothing were known from within the epoch.
    pub room: u64,
}

/// The least and the most misses that the bitmaps allow.
struct Bounds {
    low: Histogram,
    high: Histogram,
    /// The pages that are read with them.
    around: Histogram,
}

impl Measurer {
    pub fn new(swap: bool) -> Self {
        Self {
            swap,
            ..Self::default()
        }
    }

    /// What is still in doubt when the trace ends.
    pub fn finish(&self) -> u64 {
        self.doubt.as_ref().map_or(0, |doubt| doubt.room)
    }

    /// `top` is the most that the epoch's own step held at one time.
    pub fn measure(&mut self, used: &Used, top: Depth) -> Measured {
        let nothing = Stream::default();
        let anon = if self.swap { used.anon } else { &nothing };
        let in_use = used.read.in_use + used.mapped.in_use + anon.in_use;
        let room = in_use.min(top.kept + top.passing);
        let mapped_pages = (used.mapped.in_use + anon.in_use).min(room);
        let rows = used.reuse;

        let footprint = self.footprint(used, anon, mapped_pages);
        let steady = used.mapped.steady() + anon.steady();
        let mut resolution = if rows.is_some() { 0 } else { room };
        // A footprint that is mostly first uses cannot show how often the workload came back to them.
        let first = used.mapped.first + anon.first;
        let footprint = footprint.filter(|_| first <= mapped_pages / 2);
        let mut doubt = Doubt {
            pages: mapped_pages,
            room: mapped_pages,
            seconds: used.seconds,
        };
        match self.doubt.take() {
            Some(old) if steady > old.pages / 2 => {
                (doubt.room, doubt.seconds) =
                    (doubt.room.max(old.room), doubt.seconds + old.seconds);
            }
            Some(old) => resolution = resolution.max(old.room),
            None => {}
        }
        match &footprint {
            Some(curve) => resolution = resolution.max(curve.looks()[0].pages as u64),
            None => self.doubt = Some(doubt),
        }

        let streams = [used.read, used.mapped, anon];
        let read = self.bounds(used, &streams, &[used.read], top, rows.map(|_| 1.0));
        let mut distances = read.high.finish();
        if let Some(rows) = rows {
            let beside = |time| {
                footprint
                    .as_ref()
                    .map_or(mapped_pages as f64, |it| it.pages_at(time))
            };
            let bound = std::mem::replace(&mut distances, of_rows(rows, beside));
            distances.lower_to(&bound, room);
            distances.raise_to(&read.low.finish());
        }
        let mapped = self.bounds(
            used,
            &streams,
            &[used.mapped, anon],
            top,
            footprint.as_ref().map(|_| 0.0),
        );
        let (around, mut mapped) = (mapped.around.finish(), mapped.high.finish());
        mapped.add(&around);
        distances.add(&read.around.finish());
        if let Some(footprint) = footprint {
            let newcomers = mapped_pages.saturating_sub(steady);
            let slopes = Slopes {
                used,
                rows: rows.unwrap_or_default(),
                seconds: doubt.seconds,
                first,
                passing: top.passing,
            };
            mapped.raise_to(&slopes.distances(footprint, newcomers, room));
        }
        distances.add(&mapped);
        // Whatever the order, a cache cannot have held more of the last epoch's pages than its size.
        let (mut surely, again) = (
            Histogram::default(),
            streams.iter().map(|it| it.steady()).sum(),
        );
        surely.spread(0..again, again as f64);
        distances.raise_to(&surely.finish());
        self.follows_writer = read_back(&streams) > 0;
        Measured {
            distances,
            resolution,
            room,
        }
    }

    /// A concave curve that ends with the epoch's mapped pages, if there is evidence for one.
    fn footprint(&mut self, used: &Used, anon: &Stream, pages: u64) -> Option<Footprint> {
        let looks = used.detail.footprint.iter().map(|look| Point {
            time: look.after_ns as f64 / 1e9,
            pages: look.file as f64
                + if self.swap {
                    look.swap_backed as f64
                } else {
                    0.0
                },
        });
        let (own, pages) = (Footprint::new(looks), pages as f64);
        let is_settled = (used.mapped.first + anon.first) as f64 <= pages / 2.0;
        let seen = match own.looks().len() > 1 {
            true if is_settled => self.spare.insert(own),
            true => &own,
            false => self
                .spare
                .as_ref()
                .filter(|it| it.end().pages * 2.0 > pages)?,
        };
        // Looks count a shared page once for each process, and miss the processes between two of them.
        let end = seen.end();
        let held = seen.with_pages(|look| match end.pages > pages {
            true => look.pages * pages / end.pages,
            false => look.pages + (pages - end.pages) * look.time / end.time,
        });
        (pages > 0.0 && used.seconds > 0.0).then(|| held.concave())
    }

    /// The distances of the returns of `own`. Those from the epoch before are mostly far shorter than
    /// their bound. The share `near` of them counts, or else no more than pages came to push them out.
    fn bounds(
        &self,
        used: &Used,
        all: &[&Stream],
        own: &[&Stream],
        top: Depth,
        near: Option<f64>,
    ) -> Bounds {
        let [mut low, mut high, mut around]: [Histogram; 3] = Default::default();
        let (mut between, mut since) = (Depth::default(), top);
        let newcomers: u64 = all
            .iter()
            .map(|it| it.in_use.saturating_sub(it.steady()))
            .sum();
        let (read_back, mut later) = (read_back(own), 0);
        let ages = own.iter().map(|it| it.returns.len()).max().unwrap_or(0);
        for (age, step) in used.stack.steps.iter().rev().enumerate().take(ages).skip(1) {
            let sum = |streams: &[&Stream]| {
                let each = streams.iter().filter_map(|stream| stream.returns.get(age));
                each.fold(Returns::default(), |sum, it| Returns {
                    kept: sum.kept + it.kept,
                    passing: sum.passing + it.passing,
                    written: sum.written + it.written,
                    around: sum.around + it.around,
                })
            };
            let (left, back) = (Depth::of(step, self.swap), sum(own));
            since.add(left);
            let share = match age {
                1 => near.unwrap_or((newcomers as f64 / back.kept.max(1) as f64).min(1.0)),
                _ => 1.0,
            };
            let each_around = used.read_ahead.saturating_sub(1) as f64 / 64.0;
            around.add(
                since.of_kept(used.page),
                back.around as f64 * each_around * share,
            );
            high.add(since.of_kept(used.page), back.kept as f64 * share);
            high.add(since.kept + since.passing, back.passing as f64);
            // A reader that follows a writer keeps pace with it, so that only a part of the pages
            // of either epoch lie between a page's two uses.
            let unread = step.files[State::Written];
            let paced =
                |later: u64| top.passing as f64 * (1.0 - later as f64 / read_back.max(1) as f64);
            let ahead = paced(later).max(back.written as f64 + paced(later + back.written));
            let behind = match self.follows_writer {
                true => between.passing + unread + ahead as u64,
                false => since.passing,
            };
            later += back.written;
            high.add(since.kept + behind, back.written as f64);
            low.add(between.kept, back.kept as f64);
            low.add(
                between.kept + between.passing,
                (back.passing + back.written) as f64,
            );
            between.add(left);
            between.kept += sum(all).kept;
        }
        Bounds { low, high, around }
    }
}

/// The written pages that `streams` read for the first time.
fn read_back(streams: &[&Stream]) -> u64 {
    (streams.iter().flat_map(|it| &it.returns))
        .map(|it| it.written)
        .sum()
}

/// The recorder's stack distances of reads and writes, with the mapped pages used `beside` them.
fn of_rows(rows: &[Reuse], beside: impl Fn(f64) -> f64) -> Distances {
    let (mut histogram, mut nearest) = (Histogram::default(), 0);
    for row in rows {
        let (furthest, mapped) = (
            row.distance.min(FURTHEST),
            beside(row.gap_ns as f64 / 1e9) as u64,
        );
        let nearest = std::mem::replace(&mut nearest, furthest).min(furthest.saturating_sub(1));
        histogram.spread(nearest + mapped..furthest + mapped, row.references as f64);
    }
    histogram.finish()
}

/// Where a footprint passes a size, its slope is the rate of misses there.
struct Slopes<'a> {
    used: &'a Used<'a>,
    rows: &'a [Reuse],
    seconds: f64,
    first: u64,
    passing: u64,
}

impl Slopes<'_> {
    fn distances(&self, mut footprint: Footprint, newcomers: u64, room: u64) -> Distances {
        let (used, mapped) = (self.used, self.used.mapped);
        let scattered = mapped.scattered as f64 / footprint.end().pages;
        footprint.extend(used.seconds, newcomers as f64);
        let mut histogram = Histogram::default();
        let pushed = |kept: u64, time: f64| {
            let passing = (self.passing as f64 * (time / used.seconds).min(1.0)) as u64;
            Depth { kept, passing }.of_kept(used.page)
        };
        let mut further = (pushed(room + newcomers, used.seconds), 0.0);
        for knot in footprint.knots().iter().rev() {
            let Point { time, pages } = knot.point;
            let size = pushed((pages + self.read_in(time)) as u64, time);
            // What is read around one miss leaves together, so a window is emptier than the file. A
            // sweep wants all of it.
            let absent = (1.0 - pages / mapped.extent.max(1) as f64)
                .max(0.0)
                .powf(0.25);
            let around = used.read_ahead.saturating_sub(1) as f64 * absent * scattered.min(1.0);
            let misses = |slope: f64| (slope * self.seconds - self.first as f64).max(0.0);
            let misses = misses(knot.slope) + misses(knot.slope - knot.looping) * around;
            let size = size.min(further.0);
            histogram.spread(
                size.min(further.0.saturating_sub(1))..further.0,
                misses - further.1,
            );
            further = (size, misses.max(further.1));
        }
        histogram.finish()
    }

    /// The pages that reads keep in the cache through a stretch of `time`, on average.
    fn read_in(&self, time: f64) -> f64 {
        let held = |row: &Reuse| row.references as f64 * (row.gap_ns as f64 / 1e9).min(time);
        let pages = self.rows.iter().map(held).sum::<f64>() / self.used.seconds;
        pages.min(self.used.read.in_use as f64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stream_pushes_pages_in_use_no_further_than_the_inactive_list_reaches() {
        const GIB: u64 = 1 << 18;
        let pushed = |kept, passing| Depth { kept, passing }.of_kept(4096);
        assert_eq!([30, 500].map(|it| pushed(100, it)), [130, 200]);
        let kept = [GIB * 3 / 5, GIB, 10 * GIB];
        assert_eq!(
            kept.map(|it| pushed(it, 99 * GIB)),
            [GIB, GIB + GIB / 3, 11 * GIB]
        );
    }

    #[test]
    fn a_read_is_further_by_the_mapped_pages_used_meanwhile() {
        let rows = [(20, 10), (60, 80)].map(|(distance, references)| {
            let mut row = Reuse::default();
            (row.distance, row.references, row.gap_ns) = (distance, references, 2_000_000_000);
            row
        });
        let distances = of_rows(&rows, |seconds| 15.0 * seconds);
        let misses = [30, 50, 70, 90].map(|it| distances.misses(it));
        assert_eq!(misses, [90.0, 80.0, 40.0, 0.0]);
    }
}
