//! The decisions of a trial on a running workload: what to set next, and when to stop.
//!
//! It first watches the workload as it is, to learn how much it reads and waits anyway. Then it
//! lowers the limit in steps, and at last holds it.
//!
//! The kernel knows little about pages that it never had to choose between, so after a step it
//! evicts some that are in use, and they are read back even where the limit is ample. Such a burst
//! dies down, and harm does not. So a step is watched in rounds until one is within the budget, and
//! each before that must be well below the last.

use crate::cli::Budget;
use std::time::Duration;

/// The rounds in which the workload is watched before the first step.
pub const ROUNDS_BEFORE: u32 = 3;
/// A step leaves this much of the limit before it, unless that would take too many.
const STEP_RATIO: f64 = 0.8;
const MOST_STEPS: f64 = 8.0;
/// The kernel reclaims before a write of the limit returns, and nothing is watched meanwhile. So
/// one write takes away no more than this, or this part of the limit.
const SLICE_BYTES: u64 = 32 << 20;
const SLICE_PARTS: u64 = 200;
/// The room that is always left above what cannot be evicted: this, or this part of it.
const MARGIN_BYTES: u64 = 2 << 20;
const MARGIN_PARTS: u64 = 50;
/// A burst is dying down while each round reads at most this much of what the last did.
const DYING_DOWN: f64 = 2.0 / 3.0;
/// The share of the time that the workload may wait for memory, beyond what it did before, and the
/// share of a round by which it may exceed that.
const TOLERATED_WAITING: f64 = 0.05;
const MOST_WAITING: f64 = 0.1;
/// Busy for less than this share of the time, a workload shows nothing of what it needs.
const LEAST_BUSY: f64 = 0.001;
/// Nor does one whose work has fallen below this share of what it was.
const LEAST_WORK_KEPT: f64 = 0.5;

pub struct Plan {
    pub limit: u64,
    pub budget: Budget,
    pub round: Duration,
    /// How long the limit itself is held, once the burst is over.
    pub hold: Duration,
    pub page_size: u64,
}

impl Plan {
    /// A budget that is a number is for the hold, and any other time gets its part.
    pub fn budget_for(&self, time: Duration, busy: Duration) -> u64 {
        match self.budget {
            Budget::Refaults(all) => (all as f64 * time.div_duration_f64(self.hold)) as u64,
            rate => rate.refaults(time, busy),
        }
    }
}

/// The workload at one moment. Sizes are in bytes, and counts only grow.
#[derive(Clone, Copy, Default)]
pub struct Look {
    pub time: Duration,
    pub charge: u64,
    /// The part of the charge that cannot be evicted.
    pub pinned: u64,
    pub read: u64,
    /// What the kernel counted as refaults. It forgets some, but sees through FUSE, as `read` cannot.
    pub refaulted: u64,
    pub cpu: Duration,
    pub waiting: Option<Duration>,
    pub kills: u64,
    /// A process is paused because nothing is left to evict.
    pub is_stuck: bool,
}

impl Look {
    /// The lowest limit that may be set.
    pub fn floor(&self) -> u64 {
        self.pinned + MARGIN_BYTES.max(self.pinned / MARGIN_PARTS)
    }

    /// What was read, refaulted and waited for since then.
    fn costs_since(&self, then: &Self) -> [f64; 3] {
        let waiting = self.waiting.zip(then.waiting).unwrap_or_default();
        [
            self.read.saturating_sub(then.read) as f64,
            self.refaulted.saturating_sub(then.refaulted) as f64,
            waiting.0.saturating_sub(waiting.1).as_secs_f64(),
        ]
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Finding {
    Held,
    OverBudget,
    Stalled,
    NoRoom,
    Killed,
    Idle,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Action {
    Watch,
    Set(u64),
    End(Finding),
}

/// A stretch of time at one limit, with only what went beyond the usual.
#[derive(Clone, Copy, Default)]
pub struct Stretch {
    pub time: Duration,
    pub busy: Duration,
    pub refaults: u64,
    pub budget: u64,
    pub waiting: Option<Duration>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Phase {
    Before,
    /// On the way to this step, or there until a round is within the budget.
    Step(u64),
    Hold,
}

pub struct Trial {
    pub plan: Plan,
    pub phase: Phase,
    /// The limit that is set, and the lowest step that had a round within the budget.
    pub reached: Option<u64>,
    pub lowest_calm: Option<u64>,
    /// The round or the hold that is in progress.
    pub stretch: Stretch,
    pub first: Look,
    pub last: Look,
    pub most_pinned: u64,
    /// The share of the time that it was busy before the first step.
    pub usual_busy: f64,
    /// The costs per second of each round before the first step.
    before: Vec<[f64; 3]>,
    steps_left: Vec<u64>,
    start: Look,
    lowered_at: Duration,
    /// The refaults of this step's last round.
    last_round: Option<u64>,
    /// The seconds of waiting beyond what is tolerated, which calm times pay off.
    arrears: f64,
}

/// The limits on the way down from a charge, ending with `limit`.
pub fn steps(charge: u64, limit: u64) -> Vec<u64> {
    let ratio = limit as f64 / charge.max(limit) as f64;
    let count = ratio.log(STEP_RATIO).ceil().clamp(1.0, MOST_STEPS);
    let above = (1..count as u32).map(|nth| charge as f64 * ratio.powf(f64::from(nth) / count));
    above.map(|bytes| bytes as u64).chain([limit]).collect()
}

impl Trial {
    pub fn new(plan: Plan, first: Look) -> Self {
        Self {
            plan,
            phase: Phase::Before,
            reached: None,
            lowest_calm: None,
            stretch: Stretch::default(),
            first,
            last: first,
            most_pinned: first.pinned,
            usual_busy: 0.0,
            before: Vec::new(),
            steps_left: Vec::new(),
            start: first,
            lowered_at: first.time,
            last_round: None,
            arrears: 0.0,
        }
    }

    /// The costs per second that are not the limit's doing: the highest of the rounds before the
    /// first step, and as much again as those differed. One odd round must not hide later harm, so
    /// it is at most twice the middle one.
    pub fn usual(&self) -> [f64; 3] {
        std::array::from_fn(|kind| {
            let mut rates = Vec::from_iter(self.before.iter().map(|round| round[kind]));
            rates.sort_by(f64::total_cmp);
            match rates[..] {
                [least, .., most] => (2.0 * most - least).min(2.0 * rates[rates.len() / 2]),
                _ => 0.0,
            }
        })
    }

    /// Whether what it sees now may be the burst after a step.
    pub fn is_in_burst(&self) -> bool {
        matches!(self.phase, Phase::Step(_)) && self.last_round.is_none()
    }

    pub fn next(&mut self, look: Look) -> Action {
        if self.phase != Phase::Before {
            let (time, waited) = (look.time - self.last.time, look.costs_since(&self.last)[2]);
            let allowed = (self.usual()[2] + TOLERATED_WAITING) * time.as_secs_f64();
            self.arrears = (self.arrears + waited - allowed).max(0.0);
        }
        self.last = look;
        self.most_pinned = self.most_pinned.max(look.pinned);
        self.stretch = self.measure();
        if look.kills > self.first.kills {
            return Action::End(Finding::Killed);
        }
        if look.is_stuck || look.floor() > self.plan.limit {
            return Action::End(Finding::NoRoom);
        }
        match self.phase {
            Phase::Before => self.watch_before(),
            _ if self.has_stalled() => Action::End(Finding::Stalled),
            Phase::Step(step) => self.watch_step(step),
            Phase::Hold => self.watch_hold(),
        }
    }

    fn measure(&self) -> Stretch {
        let time = self.last.time - self.start.time;
        let busy = self.last.cpu.saturating_sub(self.start.cpu).min(time);
        let (costs, usual) = (self.last.costs_since(&self.start), self.usual());
        let [read, refaulted, waiting] =
            [0, 1, 2].map(|kind| (costs[kind] - usual[kind] * time.as_secs_f64()).max(0.0));
        Stretch {
            time,
            busy,
            refaults: read.max(refaulted) as u64 / self.plan.page_size,
            budget: self.plan.budget_for(time, busy),
            waiting: (self.last.waiting).map(|_| Duration::from_secs_f64(waiting)),
        }
    }

    fn has_stalled(&self) -> bool {
        self.arrears > self.plan.round.as_secs_f64() * MOST_WAITING
    }

    fn watch_before(&mut self) -> Action {
        if self.stretch.time < self.plan.round {
            return Action::Watch;
        }
        let (costs, time) = (self.last.costs_since(&self.start), self.stretch.time);
        (self.before).push(costs.map(|cost| cost / time.as_secs_f64()));
        self.usual_busy += self.stretch.busy.div_duration_f64(time) / f64::from(ROUNDS_BEFORE);
        self.start = self.last;
        if self.before.len() < ROUNDS_BEFORE as usize {
            return Action::Watch;
        }
        if self.usual_busy < LEAST_BUSY {
            return Action::End(Finding::Idle);
        }
        self.steps_left = steps(self.last.charge, self.plan.limit);
        self.steps_left.reverse();
        self.go_on()
    }

    fn go_on(&mut self) -> Action {
        self.start = self.last;
        let Some(step) = self.steps_left.pop() else {
            self.phase = Phase::Hold;
            return Action::Watch;
        };
        (self.phase, self.last_round) = (Phase::Step(step), None);
        self.lower_towards(step)
    }

    /// Takes half of a round, so that the kernel can learn what is in use as it goes.
    fn lower_towards(&mut self, step: u64) -> Action {
        let from = self.last.charge.min(self.reached.unwrap_or(u64::MAX));
        let sliced = from.saturating_sub(SLICE_BYTES.max(from / SLICE_PARTS));
        let done = (self.last.time - self.start.time).div_duration_f64(self.plan.round / 2);
        let left = self.start.charge.saturating_sub(step) as f64 * (1.0 - done);
        let limit = (step + left as u64).max(sliced).min(from.max(step));
        (self.reached, self.lowered_at) = (Some(limit), self.last.time);
        Action::Set(limit)
    }

    fn watch_step(&mut self, step: u64) -> Action {
        let Stretch {
            refaults, budget, ..
        } = self.stretch;
        // At worst, all the cache that the limit leaves is read back once.
        let burst = step.saturating_sub(self.last.pinned) / self.plan.page_size;
        let most = match self.last_round {
            None => budget.saturating_add(burst),
            Some(last) => budget.max((last as f64 * DYING_DOWN) as u64),
        };
        let is_over = self.stretch.time >= self.plan.round
            && self.last.time - self.lowered_at >= self.plan.round / 2;
        if refaults > most && (is_over || refaults > self.budget_over(self.plan.round)) {
            Action::End(Finding::OverBudget)
        } else if self.reached > Some(step) {
            self.lower_towards(step)
        } else if !is_over {
            Action::Watch
        } else if refaults > budget {
            (self.start, self.last_round) = (self.last, Some(refaults));
            Action::Watch
        } else {
            self.lowest_calm = Some(step);
            self.go_on()
        }
    }

    fn watch_hold(&mut self) -> Action {
        let Stretch { time, busy, .. } = self.stretch;
        if self.stretch.refaults > self.budget_over(self.plan.hold) {
            Action::End(Finding::OverBudget)
        } else if time < self.plan.hold {
            Action::Watch
        } else if busy.div_duration_f64(time) < self.usual_busy * LEAST_WORK_KEPT {
            Action::End(Finding::Idle)
        } else {
            Action::End(Finding::Held)
        }
    }

    /// The budget of the stretch if it lasts this long, with the workload as busy as usual.
    fn budget_over(&self, whole: Duration) -> u64 {
        let rest = whole.saturating_sub(self.stretch.time);
        let to_come = self.plan.budget_for(rest, rest.mul_f64(self.usual_busy));
        self.stretch.budget.saturating_add(to_come)
    }
}
