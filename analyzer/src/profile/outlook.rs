//! What a recording says of the time after it: how far the need may yet rise, and whether it has one.

use super::constants::{
    FEWEST_EPOCHS, IDLE_BUSY, IDLE_PAGES, LEAST_BUSY, MARGIN_BYTES, MARGIN_SHARE,
};
use super::need::Question;
use super::trend::{Point, Trend};
use super::window::Window;
use super::{Profile, Run};
use std::ops::Range;

/// The range that a need lies in. Sizes are in bytes, with the kernel's own memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Size {
    pub least: u64,
    pub most: u64,
    pub unsettled: Option<Unsettled>,
    /// Whether no window is sound, so that `most` is all that it held.
    pub is_widened: bool,
}

/// The workload was still coming to old data for the first time, faster than the budget.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Unsettled {
    /// The need if it goes on to use all that it may.
    pub most: u64,
    /// How long a recording must be, at least, for that to be over.
    pub record_ns: u64,
}

/// What cannot be evicted was growing steadily at the end.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Leak {
    pub bytes_per_second: f64,
    /// Where it had got to.
    pub level: u64,
    /// Whether no margin would last for a few recordings' time.
    pub is_fast: bool,
}

impl Run {
    pub fn epochs(&self) -> u64 {
        let ends = self.windows.first().zip(self.windows.last());
        ends.map_or(0, |(first, last)| last.epochs.end - first.epochs.start)
    }

    /// Whether it is a recording of a real workload that went on afterwards.
    pub fn is_cut_short(&self) -> bool {
        self.origin.is_recording && self.ran_on
    }

    /// Whether it is too little of a workload's life to show which pages come back.
    pub fn is_too_short(&self) -> bool {
        self.epochs() < FEWEST_EPOCHS && (self.ran_on || !self.sees_start)
    }

    /// Whether pages in use may be missing from a window.
    pub fn is_blind(&self, window: &Window) -> bool {
        window.unseen.blind > 0 || self.header.caveats.iter().any(|it| it.hides_pages)
    }

    /// Whether most of a window was seen whole, so that it shows the work.
    pub fn is_sound(&self, window: &Window) -> bool {
        let spoiled = window.unseen.lossy.saturating_add(window.unseen.missing);
        let is_whole = spoiled <= (window.epochs.end - window.epochs.start) / 2;
        window.has_sound_part || (is_whole && !self.is_blind(window))
    }

    /// Whether it was running already, and did next to nothing.
    pub fn is_idle(&self) -> bool {
        let is_quiet = |window: &Window| {
            let ns = window.duration_ns as f64;
            (window.busy_ns as f64) < ns * IDLE_BUSY
                && (window.data_references as f64) < ns / 1e9 * IDLE_PAGES
        };
        self.origin.was_running && self.is_cut_short() && self.windows.iter().all(is_quiet)
    }

    pub fn leak(&self) -> Option<Leak> {
        Leak::along(&self.trend)
    }
}

impl Leak {
    /// The same test for any level, given in bytes for each stretch of time.
    pub fn of(levels: impl Iterator<Item = (Range<u64>, u64)>) -> Option<Self> {
        let mut trend = Trend::default();
        for (time, level) in levels {
            trend.add(Point {
                time,
                least_pinned: level,
                most_pinned: level,
                ..Point::default()
            });
        }
        Self::along(&trend)
    }

    fn along(trend: &Trend) -> Option<Self> {
        let [_, second, third, last] = trend.quarters(Point::duration_ns)?;
        // The floor and the ceiling must both go on rising: a step is no leak, nor is a warm-up that fades.
        let earlier = last.least_pinned.checked_sub(third.least_pinned)?;
        let later = last
            .most_pinned
            .checked_sub(third.most_pinned.max(second.most_pinned))?;
        let ns = third.duration_ns().saturating_add(last.duration_ns());
        let is_steady = earlier <= later * 2 && later <= earlier * 2;
        (is_steady && earlier + later > MARGIN_BYTES && ns > 0).then(|| Leak {
            bytes_per_second: (earlier + later) as f64 * 1e9 / ns as f64,
            level: last.most_pinned,
            is_fast: (earlier + later) as f64 * 8.0
                > last.most_pinned as f64 * MARGIN_SHARE + MARGIN_BYTES as f64,
        })
    }
}

impl Profile {
    pub(crate) fn has_sound_window(&self) -> bool {
        self.windows().any(|(run, window)| run.is_sound(window))
    }
}

impl Question<'_> {
    /// The range of a need that is `least` for the work that was seen. The kernel's counts outrank both ends.
    pub fn size(&self, least: u64) -> Size {
        let least = least.max(self.highest_short(1.0).unwrap_or(0));
        let each = self
            .profile
            .runs
            .iter()
            .filter_map(|run| self.unsettled(run));
        let unsettled = each.max_by_key(|it| it.most).filter(|it| it.most > least);
        let is_widened = !self.profile.has_sound_window() && self.fills > least;
        let churns = |(run, window): (&Run, &Window)| run.is_cut_short() && window.churn > 0.0;
        let for_good = self
            .profile
            .windows()
            .any(churns)
            .then(|| self.least_for_good());
        let tops = [
            unsettled.map(|it| it.most),
            is_widened.then_some(self.fills),
            for_good.flatten(),
        ];
        let most = tops.into_iter().flatten().fold(least, u64::max);
        let proven = self.proven(least).unwrap_or(most);
        Size {
            least: least.min(proven),
            most: most.min(proven),
            unsettled: unsettled.filter(|_| least < proven),
            is_widened,
        }
    }

    pub fn unsettled(&self, run: &Run) -> Option<Unsettled> {
        let work = |it: &Point| {
            it.busy_ns
                .max((it.duration_ns() as f64 * LEAST_BUSY * IDLE_BUSY) as u64)
        };
        let [.., before, last] = run.trend.quarters(work).filter(|_| run.is_cut_short())?;
        let allowed = |it: &Point| self.allowance(it.duration_ns(), it.busy_ns);
        let firsts = |it: &Point| {
            (it.arrivals.lasting() + if self.swap { it.arrivals.anon } else { 0 }) as f64
        };
        let (late, budget, arrivals) = (firsts(&last), allowed(&last), last.arrivals);
        if late <= budget {
            return None;
        }
        let fall =
            firsts(&before) / before.duration_ns().max(1) as f64 * last.duration_ns() as f64 / late;
        let exceeds = |count: u64| count as f64 > budget / 2.0;

        let mut seen = run.in_use
            + if exceeds(arrivals.lasting() - arrivals.kept) {
                run.passed
            } else {
                0
            };
        // It may come to the rest of the stretches that it is in or, while it finds new ones, of their
        // files; and to no more than is cached if it keeps to that.
        let spreads = exceeds(arrivals.in_new_words.min(arrivals.lasting()));
        let in_use = run
            .rests
            .iter()
            .filter(|it| it.last_arrival_ns > last.time.start);
        let mut unseen = in_use
            .map(|it| if spreads { it.pages } else { it.holes } as f64)
            .sum::<f64>();
        let old_cache = (run.old_cache.unwrap_or(0) / run.page()) as f64;
        if !exceeds(arrivals.paged_in) && old_cache > late {
            unseen = unseen.min(old_cache);
        }
        // While it opens files that it had not used, any of the old cache may be next.
        if exceeds(arrivals.in_new_files.min(arrivals.lasting())) {
            let to_come = if fall > 1.0 {
                late / (fall - 1.0)
            } else {
                f64::INFINITY
            };
            unseen = unseen.max(old_cache).max(to_come.min(seen as f64));
        }
        if self.swap {
            seen += run.anon_in_use;
            unseen += if exceeds(arrivals.anon) {
                run.anon_asleep as f64
            } else {
                0.0
            };
        }
        // At worst it uses them evenly, and then the budget pays for a part.
        let cache = seen as f64 + unseen * (1.0 - budget / late);
        let base = run
            .windows
            .iter()
            .filter(|it| it.time.end > last.time.start);
        let quarters = match fall > 1.0 {
            true => ((late / budget.max(1.0)).ln() / fall.ln()).min(unseen / late * 4.0),
            false => unseen / late,
        };
        let (so_far, more) = (
            run.total(|it| it.duration_ns),
            quarters * last.duration_ns() as f64,
        );
        Some(Unsettled {
            most: base.map(|it| self.base(it)).max()? + run.bytes(cache as u64),
            record_ns: so_far.saturating_add((more as u64).max(so_far)),
        })
    }
}
