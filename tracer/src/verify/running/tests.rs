//! The trial's decisions, on scripted workloads.

use super::trial::{Action, Finding, Look, Plan, Trial, steps};
use crate::cli::Budget;
use std::time::Duration;

const MIB: u64 = 1 << 20;
const TICK: Duration = Duration::from_millis(100);
const FULL: u64 = 1000 * MIB;

/// What a script knows at each tick. Times are in seconds.
struct Moment {
    time: f64,
    limit: u64,
    since_lowered: f64,
}

struct Run {
    finding: Finding,
    trial: Trial,
    limits: Vec<u64>,
    /// How long the last limit was in force.
    seconds_there: f64,
}

/// Tries 400 MiB on a workload that fills 1000, of which 100 are pinned, and is always busy. So its
/// budget is 40 KiB a tick. `script` adds one tick's costs.
fn run(mut script: impl FnMut(&Moment, &mut Look)) -> Run {
    let plan = Plan {
        limit: 400 * MIB,
        budget: Budget::PerBusySecond(100.0),
        round: Duration::from_secs(10),
        hold: Duration::from_secs(120),
        page_size: 4096,
    };
    let mut look = Look {
        charge: FULL,
        pinned: 100 * MIB,
        waiting: Some(Duration::ZERO),
        ..Look::default()
    };
    let (mut trial, mut limits, mut lowered) = (Trial::new(plan, look), Vec::new(), 0.0);
    for _ in 0..100_000 {
        (look.time, look.cpu) = (look.time + TICK, look.cpu + TICK);
        let time = look.time.as_secs_f64();
        let (limit, since_lowered) = (look.charge, time - lowered);
        script(
            &Moment {
                time,
                limit,
                since_lowered,
            },
            &mut look,
        );
        match trial.next(look) {
            Action::Watch => {}
            Action::Set(limit) => {
                assert!(limit >= look.floor().max(400 * MIB) && limit + 32 * MIB >= look.charge);
                (look.charge, lowered) = (limit, time);
                limits.push(limit);
            }
            Action::End(finding) => {
                return Run {
                    finding,
                    trial,
                    limits,
                    seconds_there: since_lowered,
                };
            }
        }
    }
    panic!("the trial never ended");
}

#[test]
fn steps_are_few_and_end_at_the_limit() {
    assert_eq!(steps(50, 100), [100]);
    assert_eq!(steps(110, 100), [100]);
    assert_eq!(steps(1440, 1000), [1200, 1000]);
    assert_eq!(steps(1 << 40, 1 << 20).len(), 8);
}

#[test]
fn a_limit_holds_where_reads_stay_within_the_budget() {
    let calm = run(|at, look| look.read += u64::from(at.limit < FULL) * (36 << 10));
    assert_eq!(calm.finding, Finding::Held);
    assert_eq!(calm.limits.last(), Some(&(400 * MIB)));
    assert!(calm.seconds_there >= 120.0);
    let over = run(|at, look| look.read += u64::from(at.limit < FULL) * (44 << 10));
    assert_eq!(over.finding, Finding::OverBudget);
}

#[test]
fn a_burst_that_dies_down_is_no_harm() {
    let burst = |at: &Moment| (2e6 * 0.5f64.powf(at.since_lowered / 8.0)) as u64;
    let run = run(|at, look| look.read += u64::from(at.limit < FULL) * burst(at));
    assert_eq!(run.finding, Finding::Held);
}

#[test]
fn lasting_reads_end_it_at_the_step_that_caused_them() {
    for (per_tick, most_seconds) in [(MIB, 18.0), (100 * MIB, 1.0)] {
        let by_reads = run(|at, look| look.read += u64::from(at.limit < 600 * MIB) * per_tick);
        let by_count = run(|at, look| look.refaulted += u64::from(at.limit < 600 * MIB) * per_tick);
        for run in [by_reads, by_count] {
            assert_eq!(run.finding, Finding::OverBudget);
            assert!(run.trial.reached > Some(500 * MIB) && run.trial.lowest_calm > Some(600 * MIB));
            assert!(run.seconds_there < most_seconds, "{}", run.seconds_there);
        }
    }
}

#[test]
fn harm_that_begins_in_the_hold_ends_it_early() {
    let run = run(|at, look| look.read += u64::from(at.since_lowered > 50.0) * 5 * MIB);
    assert_eq!(run.finding, Finding::OverBudget);
    assert!(run.seconds_there < 52.0);
}

#[test]
fn what_it_reads_and_waits_anyway_is_not_the_limits_doing() {
    let stream = |at: &Moment, look: &mut Look| {
        look.read += (5e6 + 1e6 * (at.time / 3.0).sin()) as u64;
        look.waiting = look.waiting.map(|time| time + TICK / 4);
    };
    assert_eq!(run(stream).finding, Finding::Held);
    let more = run(|at, look| {
        stream(at, look);
        look.read += u64::from(at.limit < 600 * MIB) * 4 * MIB;
    });
    assert_eq!(more.finding, Finding::OverBudget);
}

#[test]
fn the_end_of_a_warm_up_hides_no_harm() {
    let run = run(|at, look| look.read += u64::from(at.time < 9.0 || at.limit < 600 * MIB) * MIB);
    assert_eq!(run.finding, Finding::OverBudget);
}

#[test]
fn waiting_growth_and_kills_end_it_at_once() {
    type Harm = fn(&mut Look);
    let harms: [(Harm, _, _); 4] = [
        (
            |look| look.waiting = look.waiting.map(|time| time + TICK),
            Finding::Stalled,
            1.4,
        ),
        (|look| look.pinned = 395 * MIB, Finding::NoRoom, 0.4),
        (|look| look.is_stuck = true, Finding::NoRoom, 0.4),
        (|look| look.kills += 1, Finding::Killed, 0.4),
    ];
    for (harm, finding, most_seconds) in harms {
        let run = run(|at, look| {
            if at.limit < FULL {
                harm(look);
            }
        });
        assert_eq!(run.finding, finding);
        assert!(
            run.trial.last.time.as_secs_f64() < 30.0 + most_seconds,
            "{finding:?}"
        );
    }
}

#[test]
fn a_stall_late_in_the_hold_is_not_excused_by_the_calm_before() {
    let run = run(|at, look| {
        look.waiting = look
            .waiting
            .map(|time| time + TICK * u32::from(at.since_lowered > 100.0))
    });
    assert_eq!(run.finding, Finding::Stalled);
    assert!(run.seconds_there < 102.5, "{}", run.seconds_there);
}

#[test]
fn nothing_is_learned_without_work() {
    let idle = run(|_, look| look.cpu = Duration::ZERO);
    assert!(idle.finding == Finding::Idle && idle.limits.is_empty());
    let faded = run(|at, look| look.cpu -= TICK * u32::from(at.time > 100.0));
    assert_eq!(faded.finding, Finding::Idle);
}
