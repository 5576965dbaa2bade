//! From a profile to a need and a limit. Sizes are in bytes, with the kernel's own memory.

use super::books::MOST_BYTES;
use super::constants::{
    LEAST_BUSY, MARGIN_BYTES, MARGIN_SHARE, NAME_BYTES, UNSEEN_BYTES, WRITE_BACK_BYTES,
    WRITER_MARGIN_BYTES,
};
use super::window::{Demand, Spell, Window};
use super::{Profile, Run};

/// How many pages may be read again.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Allowed {
    /// In each window, for each nanosecond in which the workload ran.
    OfWork(f64),
    /// In each window, for each nanosecond.
    OfTime(f64),
    /// In all windows together.
    Total(f64),
}

/// What one size costs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Cost {
    pub refaults: u64,
    pub worst_epoch: u64,
    pub is_within_budget: bool,
    /// If not, the evidence runs out above this size, and there may be far more.
    pub is_resolved: bool,
    /// Whether it comes from reuse distances, and not from a replay.
    pub is_estimated: bool,
}

/// A profile that has a window, a budget, and a kind of host.
#[derive(Clone, Copy)]
pub(crate) struct Question<'a> {
    pub profile: &'a Profile,
    pub allowed: Allowed,
    pub swap: bool,
    /// Whether to take it that the kernel sees the use of every page.
    pub sees_all_use: bool,
    duration_ns: u64,
    /// What the workload holds with no limit.
    pub fills: u64,
}

impl<'a> Question<'a> {
    pub fn new(profile: &'a Profile, allowed: Allowed, swap: bool) -> Self {
        let fills = |(_, window): (_, &Window)| {
            let names = window.names.min(window.name_returns) * NAME_BYTES;
            // The peak has them, unless they were charged to others or did not fit.
            let are_in_peak =
                window.slab > names / 2 && !window.spells.iter().any(|it| it.was_full);
            window
                .peak
                .unwrap_or(0)
                .max(window.fills + if are_in_peak { 0 } else { names })
        };
        Self {
            profile,
            allowed,
            swap,
            sees_all_use: false,
            duration_ns: profile.total(|window| window.duration_ns),
            fills: profile.windows().map(fills).max().unwrap_or(0),
        }
    }

    /// The pages that may be read again in a stretch of time.
    pub fn allowance(&self, duration_ns: u64, busy_ns: u64) -> f64 {
        let time = duration_ns as f64;
        match self.allowed {
            Allowed::OfWork(rate) => rate * (busy_ns as f64).max(time * LEAST_BUSY),
            Allowed::OfTime(rate) => rate * time,
            Allowed::Total(count) if self.duration_ns == 0 => count,
            Allowed::Total(count) => count * time / self.duration_ns as f64,
        }
    }

    fn allowance_in(&self, window: &Window) -> f64 {
        self.allowance(window.duration_ns, window.busy_ns)
    }

    pub fn total_allowance(&self) -> f64 {
        match self.allowed {
            Allowed::Total(count) => count,
            _ => self
                .profile
                .windows()
                .map(|it| self.allowance_in(it.1))
                .sum(),
        }
    }

    /// Whether these misses, one count for each window, are within the budget.
    pub fn allows(&self, misses: impl Iterator<Item = f64>) -> bool {
        let mut each = self.profile.windows().zip(misses);
        match self.allowed {
            Allowed::Total(count) => each.map(|it| it.1).sum::<f64>().round() <= count.round(),
            _ => each
                .all(|((_, window), misses)| misses.round() <= self.allowance_in(window).round()),
        }
    }

    fn demand<'w>(&self, window: &'w Window) -> &'w Demand {
        &window.demands[usize::from(self.swap)]
    }

    /// The most that could not be evicted in a window, and the kernel's part of it.
    pub fn pinned(&self, window: &Window) -> (u64, u64) {
        (self.demand(window).pinned, self.demand(window).kernel)
    }

    /// With less, the workload is killed.
    pub fn unevictable(&self) -> u64 {
        let earlier = |run: &Run| if self.swap { 0 } else { run.earlier_peak };
        let each = (self.profile.windows()).map(|(run, it)| self.pinned(it).0.max(earlier(run)));
        each.max().unwrap_or(0)
    }

    /// The inodes and dentries to keep. Names are mostly gone through in the same order, which defeats
    /// a smaller cache whole, so it is all of them or none.
    pub fn names(&self, window: &Window) -> u64 {
        match window.name_returns as f64 > self.allowance_in(window) / 2.0 {
            true => window.names.min(window.name_returns) * NAME_BYTES,
            false => 0,
        }
    }

    /// What a window needs besides its pages in use.
    pub fn base(&self, window: &Window) -> u64 {
        self.demand(window).pinned + self.names(window) + window.slack
    }

    fn floor(&self, run: &Run, window: &Window) -> u64 {
        self.base(window) + run.bytes(self.demand(window).resolution)
    }

    /// The smallest size that can be judged.
    pub fn resolution(&self) -> u64 {
        let floors = self.profile.windows().map(|(run, it)| self.floor(run, it));
        floors
            .max()
            .unwrap_or(0)
            .min(self.fills)
            .max(self.unevictable())
    }

    /// The pages of a window's cache in a memory of `size`, and its lookups that miss there.
    fn cache(&self, run: &Run, window: &Window, size: u64) -> (u64, u64) {
        let room = size.saturating_sub(self.demand(window).pinned + window.slack);
        match room.checked_sub(self.names(window)) {
            Some(rest) if self.names(window) > 0 => (rest / run.page(), 0),
            // Names that do not fit take all the room as they pass through.
            None => (0, window.name_returns),
            Some(_) => (room / run.page(), window.name_returns),
        }
    }

    fn misses(&self, run: &Run, window: &Window, size: u64) -> f64 {
        let (demand, (pages, lookups)) = (self.demand(window), self.cache(run, window, size));
        // Pages whose use it cannot see are read again each time that new ones have filled the rest.
        let spare = pages.saturating_sub(demand.room).max(run.read_ahead).max(1);
        let churn = if self.sees_all_use {
            0.0
        } else {
            window.churn / spare as f64
        };
        demand.distances.misses(pages) + lookups as f64 + churn
    }

    fn each_misses(&self, size: u64) -> impl Iterator<Item = f64> + Clone {
        self.profile
            .windows()
            .map(move |(run, it)| self.misses(run, it, size))
    }

    /// `None` where the workload would be killed.
    pub fn cost(&self, size: u64) -> Option<Cost> {
        let share = f64::from(size < self.fills);
        let misses = self.each_misses(size).map(|misses| misses * share);
        let worst = self.profile.windows().map(|(run, window)| {
            let of_any =
                run.worst_epoch[usize::from(self.swap)].misses(self.cache(run, window, size).0);
            of_any.min(self.misses(run, window, size)) * share
        });
        (size >= self.unevictable()).then(|| Cost {
            refaults: misses.clone().sum::<f64>().round() as u64,
            worst_epoch: worst.fold(0.0, f64::max).round() as u64,
            is_within_budget: self.allows(misses),
            is_resolved: size >= self.resolution(),
            is_estimated: true,
        })
    }

    /// The least size from `floor` up to `most` that is within the budget, were the work to go on.
    fn least_between(&self, floor: u64, most: u64) -> u64 {
        let page = self.profile.runs.iter().map(Run::page).min().unwrap_or(1);
        let (mut low, mut high) = (0, most.saturating_sub(floor).div_ceil(page));
        while low < high {
            let middle = low + (high - low) / 2;
            match self.allows(self.each_misses(floor + middle * page)) {
                true => high = middle,
                false => low = middle + 1,
            }
        }
        (floor + high * page).min(most.max(floor))
    }

    /// The least size for the work that was seen.
    pub fn least(&self) -> u64 {
        self.least_between(self.resolution(), self.fills)
    }

    /// The same if nothing happened that the recording does not show.
    pub fn least_seen(&self) -> u64 {
        let base = self
            .profile
            .windows()
            .map(|it| self.base(it.1))
            .fold(self.unevictable(), u64::max);
        self.least_between(base.min(self.resolution()), self.fills)
    }

    /// The same for a workload that goes on as it did; `None` if no size will do.
    pub fn least_for_good(&self) -> Option<u64> {
        Some(self.least_between(self.resolution(), MOST_BYTES)).filter(|&size| size < MOST_BYTES)
    }

    /// The window that most needs the last page of `size`.
    pub fn worst(&self, size: u64) -> (&'a Run, &'a Window) {
        let rank = |&(run, window): &(&Run, &Window)| {
            let over = self.misses(run, window, size.saturating_sub(run.page()))
                - self.allowance_in(window);
            (over.max(0.0).round() as u64, self.floor(run, window))
        };
        (self.profile.windows().rev().max_by_key(rank)).expect("a profile in question has a window")
    }

    /// What the kernel counted under each limit that the workload had.
    pub fn spells(
        &self,
    ) -> impl DoubleEndedIterator<Item = (&'a Run, &'a Spell)> + Clone + use<'a> {
        (self.profile.windows())
            .flat_map(|(run, it)| it.spells.iter().map(move |spell| (run, spell)))
    }

    /// The limit that it had last.
    pub fn present_limit(&self) -> Option<u64> {
        self.spells().next_back()?.1.limit
    }

    /// The share of its budget that a limit cost it.
    pub fn strain(&self, spell: &Spell) -> f64 {
        spell.misses as f64 / self.allowance(spell.duration_ns, spell.busy_ns).max(0.5)
    }

    /// The highest limit that killed it or cost more than this `share` of the budget. Swap may help.
    pub fn highest_short(&self, share: f64) -> Option<u64> {
        let is_short = |&(run, spell): &(&Run, &Spell)| {
            (run.had_swap || !self.swap) && (spell.kills > 0 || self.strain(spell) > share)
        };
        self.spells()
            .filter(is_short)
            .filter_map(|it| it.1.limit)
            .max()
    }

    /// The present limit, if the kernel shows it to be enough for a workload that the model gives `need`.
    pub fn proven(&self, need: u64) -> Option<u64> {
        let present = self.present_limit()?;
        let is_fair = |(run, spell): (&Run, &Spell)| {
            spell.limit.is_some_and(|limit| limit <= present) && (self.swap || !run.had_swap)
        };
        // Below its limit, it may be living on cache that is charged to others.
        let is_own = need <= present || self.spells().any(|(_, spell)| spell.was_full);
        // Swap may cure a shortage, but a run without it does not show that.
        let as_it_ran = Self {
            swap: false,
            ..*self
        };
        let was_enough =
            as_it_ran.highest_short(1.0) < Some(present) && self.unevictable() <= present;
        (is_own && was_enough && self.spells().all(is_fair)).then_some(present)
    }

    pub fn usual_margin(&self, need: u64) -> u64 {
        (need as f64 * MARGIN_SHARE) as u64 + MARGIN_BYTES
    }

    /// What a limit adds to `need`, which is more for want of a cgroup's books.
    pub fn margin(&self, need: u64) -> u64 {
        let is_unchecked = |run: &Run| run.origin.is_recording && !run.is_checked();
        match self.profile.runs.iter().any(is_unchecked) {
            true => (2 * self.usual_margin(need)).max(UNSEEN_BYTES),
            false => self.usual_margin(need),
        }
    }

    /// The limit for a need that lies between `least` and `need`, before rounding.
    pub fn limit(&self, least: u64, need: u64) -> u64 {
        let for_writing = |(_, window): (_, &Window)| {
            let pinned = self.pinned(window).0;
            let to_live = pinned + WRITE_BACK_BYTES.min(window.written).min(pinned);
            need.max(to_live) + WRITER_MARGIN_BYTES.min(window.written)
        };
        let usual = self
            .profile
            .windows()
            .map(for_writing)
            .fold(need + self.margin(need), u64::max);
        // A limit that it lives well under is not raised, unless half the margin is gone: over what
        // cannot be evicted or, where it never had to live on its own cache, over the need.
        let was_full = self.spells().any(|(_, spell)| spell.was_full);
        let firm = if was_full { self.unevictable() } else { least };
        let kept =
            (self.proven(least)).map_or(usual, |present| present.max(firm + self.margin(firm) / 2));
        // Nor is one lowered that it feels.
        usual.min(kept).max(self.highest_short(0.5).unwrap_or(0))
    }
}
