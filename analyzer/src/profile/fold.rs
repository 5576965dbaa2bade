//! Makes one window stand for several, so that weeks stay small.
//!
//! A folded window asks at each size for what the worst of its parts does. So it is within a budget
//! only if each of them is, whatever the budget, and a need can only come out higher.

use super::constants::LEAST_BUSY;
use super::holders::foremost;
use super::window::{Demand, Spell, Window};
use super::{Profile, Run};

pub(super) const PER_HOUR: usize = 12;

impl Profile {
    /// Folds each hour into one window. It can raise the need by about 2%, and a predicted count
    /// of refaults to that of the worst five minutes all hour long. It lowers neither.
    pub fn fold(&mut self) {
        for run in &mut self.runs {
            run.fold(run.folded_count()..run.windows.len(), PER_HOUR);
        }
    }

    /// The same for each run as a whole.
    pub fn fold_runs(&mut self) {
        for run in &mut self.runs {
            run.fold(0..run.windows.len(), usize::MAX);
        }
    }
}

impl Run {
    /// Folds whole hours, as long as that leaves `spared` windows as they are.
    pub(super) fn fold_old(&mut self, spared: usize) {
        let done = self.folded_count();
        let old = (self.windows.len() - done).saturating_sub(spared);
        self.fold(done..done + old / PER_HOUR * PER_HOUR, PER_HOUR);
    }

    fn folded_count(&self) -> usize {
        self.windows.iter().take_while(|it| it.is_folded).count()
    }

    fn fold(&mut self, which: std::ops::Range<usize>, count: usize) {
        let each = self.windows[which.clone()].chunks(count);
        let windows: Vec<_> = each.map(|parts| folded(self, parts)).collect();
        self.windows.splice(which, windows);
    }
}

/// A stretch's duration, and the time in which the workload ran.
type Times = (u64, u64);

/// A count for `whole_ns` at the highest rate of the `parts`, each a duration and a count.
fn at_highest_rate(parts: impl Iterator<Item = (u64, u64)>, whole_ns: u64) -> u64 {
    let scaled = |(ns, count): (u64, u64)| match ns {
        0 => count,
        _ => (count as f64 * (whole_ns as f64 / ns as f64)).ceil() as u64,
    };
    parts.map(scaled).max().unwrap_or(0)
}

/// How many times a part's budget the whole has. With the whole as busy as its busiest part, that is
/// no less for a budget that follows the work than for one that follows the clock.
fn scale(part: Times, whole: Times) -> f64 {
    let work = |(ns, busy_ns): Times| (busy_ns as f64).max(ns as f64 * LEAST_BUSY);
    (work(whole) / work(if part.0 == 0 { whole } else { part })).max(1.0)
}

fn folded(run: &Run, parts: &[Window]) -> Window {
    let mut whole = parts[0].clone();
    if parts.len() == 1 {
        return whole;
    }
    (parts[1..].iter().cloned()).for_each(|next| whole.extend(next));
    let at_most = |count: fn(&Window) -> u64| {
        let each = parts.iter().map(|it| (it.duration_ns, count(it)));
        at_highest_rate(each, whole.duration_ns)
    };
    let times = (whole.duration_ns, at_most(|it| it.busy_ns));
    let scaled = (parts.iter()).map(|it| (it, scale((it.duration_ns, it.busy_ns), times)));
    let most = |count: fn(&Window) -> f64| {
        (scaled.clone().map(|(it, scale)| count(it) * scale)).fold(0.0, f64::max)
    };
    let slack_over = |host: usize| {
        let bases = parts.iter().map(|it| it.demands[host].pinned + it.slack);
        bases.max().unwrap_or(0) - whole.demands[host].pinned
    };
    let slack = slack_over(0).max(slack_over(1));
    // A part with less that is pinned has that much more cache in the same memory.
    let demand = |host: usize| {
        let mut all = Demand {
            pinned: whole.demands[host].pinned,
            kernel: whole.demands[host].kernel,
            ..Demand::default()
        };
        for (part, scale) in scaled.clone() {
            let own = &part.demands[host];
            let more = (all.pinned + slack - own.pinned - part.slack) / run.page();
            all.distances.raise_to(&own.distances.beyond(more, scale));
            all.resolution = all.resolution.max(own.resolution.saturating_sub(more));
            all.room = all.room.max(own.room.saturating_sub(more));
        }
        all
    };
    let spells: Vec<_> = parts.iter().flat_map(|it| &it.spells).collect();
    let names = parts.iter().map(|it| it.names.min(it.name_returns));
    Window {
        busy_ns: times.1,
        data_references: at_most(|it| it.data_references),
        demands: [0, 1].map(demand),
        names: names.max().unwrap_or(0),
        name_returns: most(|it| it.name_returns as f64).ceil() as u64,
        slack,
        churn: most(|it| it.churn),
        spells: (spells.chunk_by(|a, b| a.limit == b.limit).map(worst_spell)).collect(),
        holders: foremost(whole.holders.clone()),
        is_folded: true,
        has_sound_part: parts.iter().any(|it| run.is_sound(it)),
        ..whole
    }
}

/// The kernel's counts add up, but the misses that judge the limit are those of the worst part.
fn worst_spell(parts: &[&Spell]) -> Spell {
    let mut whole = parts[0].clone();
    parts[1..].iter().for_each(|next| whole.extend(next));
    let each = parts.iter().map(|it| (it.duration_ns, it.busy_ns));
    whole.busy_ns = at_highest_rate(each, whole.duration_ns);
    let times = (whole.duration_ns, whole.busy_ns);
    let scaled =
        |it: &&Spell| (it.misses as f64 * scale((it.duration_ns, it.busy_ns), times)).ceil();
    whole.misses = parts.iter().map(scaled).fold(0.0, f64::max) as u64;
    whole
}
