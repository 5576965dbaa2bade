//! A plan of hints: a few steps, each replayed on top of those before it.
//!
//! It claims only the kinds of gain that `docs/evidence/hints.md` has proved on a real kernel. A
//! replay tells well what a step leaves to be read, but a kernel that thrashes may keep half of a
//! loop by luck. So page-ins are promised only under a limit at which the kernel counted them.
//! Sizes are in bytes.

use super::Loaded;
use super::candidates::Candidates;
use super::host::{Host, times};
use crate::Result;
use crate::advise::groups::Rollup;
use crate::advise::habits::Habits;
use crate::advise::{Action, Pressure, Saving};
use crate::policy::PolicySpec;
use crate::profile::Question;
use crate::profile::constants::MIB;

const MOST_STEPS: usize = 3;
/// Smaller files, as a share of the memory in question, are not worth a change.
const WORTHWHILE_SIZE: f64 = 0.05;
/// Nor are smaller gains, which are within a replay's error.
const WORTHWHILE_GAIN: f64 = 0.15;
/// The shares of the spare memory that a lock is tried with.
const LOCKED_SHARES: [f64; 4] = [1.0, 0.85, 0.7, 0.5];

pub(in crate::advise) fn plan(
    loaded: &Loaded,
    policy: &PolicySpec,
    question: Question,
) -> Result<Vec<Saving>> {
    let habits = Habits::of(loaded.trace)?;
    let host = Host::new(loaded, policy, question).like_the_recording();
    let candidates = |size| {
        let least = times(size, WORTHWHILE_SIZE).max(MIB) / loaded.trace.bytes(1);
        Candidates::new(loaded, &habits, least, MOST_STEPS)
    };
    match shortage(&question) {
        Some((limit, counted)) => {
            let floor = host.with_room_for(habits.most_repeated[usize::from(question.swap)]);
            let mut candidates = candidates(limit);
            // A lock would bring the kill nearer.
            if question.profile.runs.iter().any(|it| it.leak().is_some()) {
                candidates.loops.clear();
            }
            let relief = Relief { host, limit, floor };
            Ok(anchored(relief.steps(candidates)?, counted))
        }
        // A limit that it fills decides its peak.
        None if question.spells().any(|it| it.1.was_full) => Ok(Vec::new()),
        None => lower_peak(host, &candidates(question.fills).streams),
    }
}

/// The limit that it had throughout, if that made it thrash, and the pages that it read again for it.
fn shortage(question: &Question) -> Option<(u64, u64)> {
    let limit = question.present_limit()?;
    let mut spells = question.spells();
    let counted = spells.try_fold(0u64, |sum, (run, spell)| {
        let is_alike = spell.limit == Some(limit) && (run.had_swap || !question.swap);
        (is_alike && spell.kills == 0).then(|| sum.saturating_add(spell.refaults))
    })?;
    (question.highest_short(1.0) == Some(limit)).then_some((limit, counted))
}

/// Drops the streams that make up much of what the workload holds with no limit.
fn lower_peak(mut host: Host, streams: &[Rollup]) -> Result<Vec<Saving>> {
    let mut steps = Vec::new();
    for stream in streams {
        let hosts = [host.clone(), host.dropping(&stream.members)];
        if let [Some(before), Some(after)] = host.loaded.each(&hosts, Host::unlimited)?[..]
            && is_worthwhile(before.peak, after.peak)
        {
            steps.push(Saving {
                peak_bytes: before.peak - after.peak,
                mean_bytes: before.mean.saturating_sub(after.mean),
                extra_refaults: after.refaults.saturating_sub(before.refaults),
                ..Saving::new(stream.subject.clone(), Action::DropBehind)
            });
            [_, host] = hosts;
        }
    }
    Ok(steps)
}

fn is_worthwhile(before: u64, after: u64) -> bool {
    before.saturating_sub(after) >= times(before, WORTHWHILE_GAIN)
}

/// Makes the steps start from the kernel's count, and shares out the gain as the replays did.
fn anchored(mut steps: Vec<Saving>, counted: u64) -> Vec<Saving> {
    let mut pressures: Vec<_> = (steps.iter_mut().flat_map(|it| &mut it.under_pressure)).collect();
    let (Some(first), Some(last)) = (pressures.first(), pressures.last()) else {
        return steps;
    };
    let (start, end) = (first.refaults_before as f64, last.refaults_after as f64);
    // Whatever the kernel read beyond the replay, it will go on doing in proportion.
    let left = end * (counted as f64 / start).max(1.0);
    if !is_worthwhile(counted, left as u64) {
        return Vec::new();
    }
    for pressure in &mut pressures {
        for count in [&mut pressure.refaults_before, &mut pressure.refaults_after] {
            let to_go = (*count as f64 - end) / (start - end);
            *count = (left + (counted as f64 - left) * to_go).round() as u64;
        }
    }
    steps
}

/// Looks for fewer page-ins under one limit.
struct Relief<'a> {
    /// With the steps so far.
    host: Host<'a>,
    limit: u64,
    /// The size that holds all which any epoch may have used twice. A replay misses on a page only
    /// once in an epoch, so this much must stay free of locks.
    floor: u64,
}

impl<'a> Relief<'a> {
    /// Streams come first: dropping one takes no memory from the rest.
    fn steps(mut self, mut candidates: Candidates) -> Result<Vec<Saving>> {
        let mut steps = Vec::new();
        while steps.len() < MOST_STEPS && self.floor <= self.limit {
            let cost = self.host.replayed_cost(self.limit)?;
            let Some(before) = cost.filter(|it| !it.is_within_budget) else {
                break;
            };
            let mut best = self.best(self.drops(&candidates.streams), before.refaults)?;
            if best.is_none() {
                best = self.best(self.locks(&candidates.loops), before.refaults)?;
            }
            let Some((step, host)) = best else { break };
            candidates.remove(&step.subject);
            steps.push(step);
            self.host = host;
        }
        Ok(steps)
    }

    fn drops(&self, streams: &[Rollup]) -> Vec<(Saving, Host<'a>)> {
        let trial = |it: &Rollup| {
            let step = Saving::new(it.subject.clone(), Action::DropBehind);
            (step, self.host.dropping(&it.members))
        };
        streams.iter().map(trial).collect()
    }

    fn locks(&self, loops: &[Rollup]) -> Vec<(Saving, Host<'a>)> {
        let (host, trace) = (&self.host, self.host.loaded.trace);
        // What is locked cannot give way, so the rest keeps the margin of any limit too.
        let taken = self.floor + host.locked() + host.question.margin(self.limit);
        let spare = self.limit.saturating_sub(taken);
        let mut trials = Vec::new();
        for file in loops {
            let size = trace.objects()[file.members[0].index()].size_pages;
            let whole = trace.bytes(size.unwrap_or(file.pages));
            let part = |share| (times(spare, share) / MIB * MIB).min(whole);
            let mut parts = Vec::from(LOCKED_SHARES.map(part));
            parts.dedup();
            trials.extend(parts.into_iter().filter(|&part| part > 0).map(|part| {
                let step = Saving {
                    locked_bytes: part,
                    is_partial: part < whole,
                    ..Saving::new(file.subject.clone(), Action::Lock)
                };
                (step, host.locking(file.members[0], part))
            }));
        }
        trials
    }

    /// The trial that leaves the fewest page-ins, if it is worth a change.
    fn best(
        &self,
        trials: Vec<(Saving, Host<'a>)>,
        refaults_before: u64,
    ) -> Result<Option<(Saving, Host<'a>)>> {
        let costs = (self.host.loaded).each(&trials, |it| it.1.replayed_cost(self.limit))?;
        let survivors =
            (trials.into_iter().zip(costs)).filter_map(|(it, cost)| Some((it, cost?.refaults)));
        let best = survivors
            .min_by_key(|it| it.1)
            .filter(|it| is_worthwhile(refaults_before, it.1));
        Ok(best.map(|((mut step, host), refaults_after)| {
            step.under_pressure = Some(Pressure {
                memory_bytes: self.limit,
                refaults_before,
                refaults_after,
            });
            (step, host)
        }))
    }
}
