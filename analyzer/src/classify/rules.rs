//! Gives each page of one object its reason, from its own history and its neighbours'.

use super::history::{Histories, History, reach};
use super::{Class, RUN_GAP, Reason, sweeps};
use crate::trace::{ObjectFacts, Page};
use pagetrail_formats::ObjectKind;
use std::ops::Range;

// The classes are Hagmann's; the rules and their thresholds are not. They were set on the synthetic
// behaviours in `tests/behaviours.rs`, and `docs/evidence/classes.md` says how they fare on others.

// Pages that come back.
/// A page comes back if it has more than one return for this many runs. The others were created anew.
const RUNS_PER_RETURN: u16 = 4;
/// A page in use for more than this share of its period is hot, not periodic.
const PERIODIC_DUTY_SHARE: f32 = 0.6;
/// Pages come back together if this share of their returns are made in company.
const TOGETHER_SHARE: f64 = 0.55;

// Pages with one run.
/// The longest run, in epochs, of a page that a sweep merely passes over.
const PASSING_EPOCHS: f32 = 3.0;
/// A brief run takes at most one in this many of the trace's epochs, and at most `BRIEF_EPOCHS`.
const BRIEF_ONE_IN: u32 = 5;
const BRIEF_EPOCHS: u32 = 30;
/// A page is abandoned once it has been idle for this many times the length of its run.
const ABANDONED_IDLE_RATIO: f32 = 2.0;
/// Pages are strays from a random tail if there are this many, and this share of neighbouring pairs
/// were used on different occasions.
const FEWEST_STRAYS: usize = 8;
const STRAY_SHARE: f64 = 0.4;
/// A page is in the tail of random use if this share of the pages on each side of it are used so.
const TAIL_RANDOM_SHARE: f64 = 0.1;
/// A page in a tail is periodic if more than this share of those around it are.
const TAIL_PERIODIC_SHARE: f64 = 0.25;

// Pages used in order.
/// A sweep that happens once takes at least this many epochs; one that repeats, one fewer.
const SWEEP_EPOCHS: usize = 4;
/// A smaller object that is read in order is one of "many small files", not a stream.
const STREAM_PAGES: u64 = 128;
/// A log's pages are written this many times over, on average.
const LOG_ROUNDS: f64 = 1.5;
/// Its writes in order are this share of its references: nearly half, as each may be read back.
const LOG_WRITE_SHARE: f64 = 0.45;

// What counts as near.
/// How many pages on each side pool their evidence.
const POOLED_PAGES: usize = 24;
/// Times within one in this many of the trace's epochs are one occasion.
const OCCASION_ONE_IN: u32 = 20;
/// Runs end at the same time if within an occasion, and within this many epochs.
const SAME_ENDING_EPOCHS: u32 = 3;

/// What is decided about a page.
#[derive(Clone, Copy, Debug)]
pub(super) struct Ruling {
    pub reason: Reason,
    pub in_order: bool,
    /// For a page that came back: the percent of the returns around it that were made in company.
    pub together: Option<u8>,
}

/// One object's referenced pages. Every `at` is a position in `pages`, which ascend by number.
pub(super) struct Judge<'a> {
    pub object: &'a ObjectFacts,
    pub pages: &'a [Page],
    pub histories: &'a Histories,
    /// For each, whether it is in a block that is read at random times.
    pub in_random_block: &'a [bool],
    /// Its references that were writes, in epochs that went through it in order.
    pub written_in_order: u64,
    /// Whether the program seems to keep its own copy of what it reads of it.
    pub is_buffered: bool,
    pub ticks: u32,
    pub is_string: bool,
}

impl Judge<'_> {
    pub fn rule(&self) -> Vec<Ruling> {
        if self.is_log() {
            let logged = Ruling {
                reason: Reason::Logged,
                in_order: true,
                together: None,
            };
            return vec![logged; self.pages.len()];
        }
        let hot = |&page| Ruling {
            reason: Reason::Hot,
            in_order: self.is_streamed(page),
            together: None,
        };
        let mut rulings: Vec<Ruling> = self.pages.iter().map(hot).collect();
        let (mut returning, mut once) = (Vec::new(), Vec::new());
        for at in 0..self.pages.len() {
            let history = self.history(at);
            // A page that is mostly created anew does not come back: its contents are gone.
            if history.returns <= history.runs / RUNS_PER_RETURN {
                once.push(at);
            } else if is_seldom_used(history) {
                returning.push(at);
            }
        }
        self.rule_returning(&returning, &mut rulings);
        self.rule_sweeps(&once, &mut rulings);
        once.retain(|&at| rulings[at].reason == Reason::Hot);
        let (passing, lasting): (Vec<_>, Vec<_>) = once
            .iter()
            .partition(|&&at| self.history(at).mean_length() <= PASSING_EPOCHS);
        let endings = Endings::of(self, &once);
        self.rule_lasting(&lasting, &mut rulings);
        self.rule_passing(&passing, &endings, &mut rulings);
        self.rule_random_blocks(&mut rulings);
        rulings
    }

    pub fn history(&self, at: usize) -> &History {
        &self.histories.pages[self.pages[at].index()]
    }

    /// Epochs from the page's last reference until it was freed, or the trace ended.
    pub fn idle(&self, at: usize) -> u32 {
        let (history, is_freed) = (self.history(at), self.histories.is_freed(self.pages[at]));
        (if is_freed {
            history.freed
        } else {
            self.ticks - 1
        }) - history.last()
    }

    /// The share of the page's returns that it made in company.
    fn company(&self, at: usize) -> f32 {
        let history = self.history(at);
        let (zones, page) = (&self.histories.zones, self.pages[at]);
        // Pages that were loaded together match whenever they first come back, even by chance.
        let void = u16::from(zones.first_returns_are_scattered(page));
        let returns = history.returns.saturating_sub(void).max(1);
        let matched = f32::from(history.together.saturating_sub(void)) / f32::from(returns);
        matched.max(zones.burst_share(page))
    }

    /// Whether it is a log that goes back to its start when full. Its pages are used again, but what
    /// they held is not. A log that only grows is a sweep like any other.
    fn is_log(&self) -> bool {
        let writes = self.written_in_order as f64;
        self.object.pages >= STREAM_PAGES
            && writes >= self.object.pages as f64 * LOG_ROUNDS
            && writes >= self.object.references as f64 * LOG_WRITE_SHARE
    }

    fn is_streamed(&self, page: Page) -> bool {
        self.object.pages >= STREAM_PAGES && self.histories.is_streamed(page)
    }

    /// Whether it was freed soon after its use. One that was first held idle was abandoned.
    fn is_freed(&self, at: usize) -> bool {
        self.histories.is_freed(self.pages[at]) && self.idle(at) < RUN_GAP
    }

    /// Times no further apart than this are one occasion.
    fn moment(&self) -> u32 {
        RUN_GAP.max(self.ticks / OCCASION_ONE_IN)
    }

    fn starts(&self, pages: &[usize]) -> Vec<u32> {
        pages.iter().map(|&at| self.history(at).start).collect()
    }

    /// Pages that come back after a gap: periodic if they do so together, or like clockwork.
    fn rule_returning(&self, pages: &[usize], rulings: &mut [Ruling]) {
        let company = Pool::of(pages.iter().map(|&at| self.company(at)));
        for (nth, &at) in pages.iter().enumerate() {
            let together = company.around(nth, POOLED_PAGES.max(reach(self.object)));
            rulings[at].together = Some((together * 100.0).round() as u8);
            rulings[at].reason = match together >= TOGETHER_SHARE {
                true => Reason::Together,
                false if self.history(at).is_regular() => Reason::Regular,
                false => Reason::Scattered,
            };
        }
        let is_periodic = |at: &usize| rulings[*at].reason.class() == Class::Periodic;
        let periodic: Vec<usize> = pages.iter().copied().filter(is_periodic).collect();
        for sweep in sweeps::find(&self.starts(&periodic), SWEEP_EPOCHS - 1, self.moment()) {
            periodic[sweep]
                .iter()
                .for_each(|&at| rulings[at].in_order = true);
        }
    }

    /// Pages with one run, that were reached in order.
    fn rule_sweeps(&self, once: &[usize], rulings: &mut [Ruling]) {
        // A heap grows upwards, whatever is put in it.
        if self.object.kind == ObjectKind::Heap && self.object.has_new_pages {
            return;
        }
        // In a reference string or a very slow read, one page takes many epochs.
        let is_candidate = |at: &usize| self.history(*at).mean_length() <= self.moment() as f32;
        let pages: Vec<usize> = once.iter().copied().filter(is_candidate).collect();
        let starts = self.starts(&pages);
        for sweep in sweeps::find(&starts, SWEEP_EPOCHS, self.moment()) {
            let during = starts[sweep.start]..starts[sweep.end - 1] + 1;
            let swept = &pages[sweep];
            let dwell: f64 = swept
                .iter()
                .map(|&at| f64::from(self.history(at).mean_length()))
                .sum();
            // Either each page is soon left, or only a page or two are in use at a time.
            if dwell > f64::from(PASSING_EPOCHS) * swept.len().max(during.len()) as f64 {
                continue;
            }
            let repeats = self.repeats_next_door(swept, &during, rulings);
            let reason = if repeats {
                Reason::Together
            } else {
                Reason::Swept
            };
            swept.iter().for_each(|&at| {
                rulings[at] = Ruling {
                    reason,
                    in_order: true,
                    together: None,
                }
            });
        }
    }

    /// Whether this is the part of a repeating sweep that the trace was too short to see twice.
    fn repeats_next_door(&self, swept: &[usize], during: &Range<u32>, rulings: &[Ruling]) -> bool {
        let periodic = |at: usize| {
            let is_periodic = rulings.get(at)?.reason.class() == Class::Periodic;
            Some(self.history(at)).filter(|history| is_periodic && history.returns == 1)
        };
        let joins = |door: &History, theirs: u32, ours: u32| {
            let slack = 2 + door.period / 8;
            theirs.abs_diff(ours) <= slack && during.start + door.period + slack >= self.ticks
        };
        let before = swept[0].checked_sub(1).and_then(periodic);
        let after = periodic(swept[swept.len() - 1] + 1);
        before.is_some_and(|door| joins(door, door.start.saturating_sub(door.period), during.start))
            || after.is_some_and(|door| joins(door, door.start, during.end))
    }

    /// Pages with one run of some length: transient if it was short for the trace and they were
    /// dropped all at once, as start-up code is. A hot set that drifts drops its pages bit by bit.
    fn rule_lasting(&self, pages: &[usize], rulings: &mut [Ruling]) {
        let brief = match self.is_string {
            true => self.ticks / BRIEF_ONE_IN,
            false => (self.ticks / BRIEF_ONE_IN).min(BRIEF_EPOCHS),
        };
        let endings = Endings::of(self, pages);
        for &at in pages {
            let length = self.history(at).mean_length();
            let is_brief = length <= brief.max(RUN_GAP.min(self.ticks / 3)) as f32;
            let at_once = endings.is_mass_ending(self.history(at).last());
            rulings[at].reason = match (
                self.histories.is_freed(self.pages[at]),
                self.idle(at) as f32,
            ) {
                (true, _) if is_brief && self.is_freed(at) => Reason::Freed,
                (true, _) if is_brief => Reason::Abandoned,
                (false, idle) if is_brief && at_once && idle >= ABANDONED_IDLE_RATIO * length => {
                    Reason::Abandoned
                }
                (false, idle) if !at_once && idle >= RUN_GAP as f32 => Reason::Drifting,
                _ => Reason::Hot,
            };
        }
    }

    /// What a block's pages do in company, or in order, is one read.
    fn rule_random_blocks(&self, rulings: &mut [Ruling]) {
        use Reason::{Abandoned, Recent, Scattered, Streamed, Together};
        for (at, ruling) in rulings.iter_mut().enumerate() {
            if self.in_random_block[at]
                && matches!(ruling.reason, Together | Streamed | Abandoned | Recent)
                && !self.history(at).is_regular()
            {
                (ruling.reason, ruling.together) = (Scattered, None);
            }
        }
    }

    /// Pages with one short run: transient, unless they are the thin end of what goes on around.
    fn rule_passing(&self, pages: &[usize], endings: &Endings, rulings: &mut [Ruling]) {
        let is_random = |(at, ruling): (usize, &Ruling)| match ruling.reason {
            Reason::Scattered | Reason::Drifting => true,
            // The front of a drifting hot set has not been dropped yet.
            Reason::Hot => {
                let history = self.history(at);
                history.mean_length() > PASSING_EPOCHS && history.start > self.ticks / 2
            }
            _ => false,
        };
        let random = Pool::of(rulings.iter().enumerate().map(is_random).map(f32::from));
        let periodic = Pool::of(
            rulings
                .iter()
                .map(|r| f32::from(r.reason == Reason::Together)),
        );
        let starts = self.starts(pages);
        let apart = |pair: &[u32]| f32::from(pair[0].abs_diff(pair[1]) > self.moment());
        let apart = Pool::of(starts.windows(2).map(apart));
        let radius = POOLED_PAGES.max(4 * reach(self.object));
        for (nth, &at) in pages.iter().enumerate() {
            let history = self.history(at);
            let is_stray =
                pages.len() >= FEWEST_STRAYS && apart.around(nth, POOLED_PAGES) >= STRAY_SHARE;
            let is_tail = history.runs == 1
                && !endings.is_mass_ending(history.last())
                && (is_stray || random.on_both_sides(at, radius) >= TAIL_RANDOM_SHARE);
            rulings[at].reason = if is_tail {
                match periodic.around(at, radius)
                    > random.around(at, radius).max(TAIL_PERIODIC_SHARE)
                {
                    true => Reason::Together,
                    false => Reason::Scattered,
                }
            } else if rulings[at].in_order {
                Reason::Streamed
            } else if self.is_freed(at) {
                Reason::Freed
            } else if self.is_buffered {
                Reason::Buffered
            } else if self.idle(at) >= history.length {
                Reason::Abandoned
            } else {
                Reason::Recent
            };
        }
    }
}

fn is_seldom_used(history: &History) -> bool {
    // One return is little to set against many epochs of use.
    let is_mostly_reuse = history.returns == 1 && history.mean_length() > RUN_GAP as f32;
    !is_mostly_reuse && history.mean_length() <= PERIODIC_DUTY_SHARE * history.mean_period()
}

/// When some pages were last referenced, in ascending order.
struct Endings {
    times: Vec<u32>,
    slack: u32,
}

impl Endings {
    fn of(judge: &Judge, pages: &[usize]) -> Self {
        // What is in use to the end has not ended.
        let ended = pages
            .iter()
            .filter(|&&at| judge.history(at).last() + 1 < judge.ticks);
        let mut times: Vec<u32> = ended.map(|&at| judge.history(at).last()).collect();
        times.sort_unstable();
        let slack = if judge.is_string {
            judge.ticks / (2 * OCCASION_ONE_IN)
        } else {
            (judge.ticks / OCCASION_ONE_IN).min(SAME_ENDING_EPOCHS)
        };
        Self { times, slack }
    }

    /// Whether over a third of the pages ended at about `time`.
    fn is_mass_ending(&self, time: u32) -> bool {
        let from = self
            .times
            .partition_point(|&other| other + self.slack < time);
        // The times ascend, so it is enough to look a third of the way on.
        self.times
            .get(from + self.times.len() / 3)
            .is_some_and(|&other| other <= time + self.slack)
    }
}

/// Running totals of a value for each page, for means over its neighbours.
struct Pool(Vec<f64>);

impl Pool {
    fn of(values: impl Iterator<Item = f32>) -> Self {
        let totals = values.scan(0.0, |total, value| {
            *total += f64::from(value);
            Some(*total)
        });
        Self(std::iter::once(0.0).chain(totals).collect())
    }

    fn mean(&self, from: usize, to: usize) -> Option<f64> {
        let to = to.min(self.0.len() - 1);
        (from < to).then(|| (self.0[to] - self.0[from]) / (to - from) as f64)
    }

    fn around(&self, at: usize, radius: usize) -> f64 {
        self.mean(at.saturating_sub(radius), at + radius + 1)
            .unwrap_or(0.0)
    }

    /// The lower of the means before and after, so that nothing spills over a range's edge.
    fn on_both_sides(&self, at: usize, radius: usize) -> f64 {
        let sides = [
            self.mean(at.saturating_sub(radius), at),
            self.mean(at + 1, at + radius + 1),
        ];
        sides.into_iter().flatten().reduce(f64::min).unwrap_or(0.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pool_gives_the_means_of_neighbours() {
        let pool = Pool::of([64.0, 32.0, 16.0, 8.0, 4.0, 2.0, 1.0, 0.0].into_iter());
        assert_eq!([0, 3].map(|at| pool.around(at, 2)), [112.0 / 3.0, 12.4]);
        let sides = [0, 3, 7].map(|at| pool.on_both_sides(at, 2));
        assert_eq!(sides, [24.0, 3.0, 1.5]);
    }
}
