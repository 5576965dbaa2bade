//! What holds for every policy, on seeded traces and from 1 frame up.

use crate::generate::{into_blocks, looping, zipf};
use crate::policy::{ALL, PolicySpec, Values};
use crate::replay::{Change, Hint, Machine, Outcome, replay};
use crate::testing::{epoch, load, random_activity};
use crate::trace::{ObjectIndex, Trace};
use fastrand::Rng;
use pagetrail_formats::{
    Block, Epoch, Object, ObjectId, ObjectKind, Process, ProcessId, ProcessTime,
};
use std::collections::HashSet;

const SIZES: [u64; 9] = [1, 2, 3, 5, 12, 40, 130, 260, 400];
const EPOCHS: usize = 48;
const REFERENCES: usize = 800;

/// Skewed references with writes, and now and then a stretch of a loop.
fn string(seed: u64, references: usize) -> Trace {
    let pages = [7, 60, 300][seed as usize % 3];
    let mixed = zipf(pages, 0.8, seed).zip(looping(pages)).enumerate();
    let chosen =
        mixed.map(|(at, (skewed, looped))| if at / 100 % 3 == 2 { looped } else { skewed });
    load(into_blocks(chosen.take(references), 0.3, seed))
}

/// A file and two processes' heaps, with writes, zero-fills, frees, CPU times and missing epochs.
fn epoch_trace(seed: u64, epochs: usize, locks: bool) -> Trace {
    let rng = &mut Rng::with_seed(seed);
    let kinds = [ObjectKind::File, ObjectKind::Heap, ObjectKind::Anon];
    let objects = [0, 1, 2].map(|id| Object {
        id: ObjectId(id),
        kind: kinds[id as usize],
        process: Some(ProcessId(id % 2)),
        ..Object::default()
    });
    let processes = [0, 1].map(|id| Process {
        id: ProcessId(id),
        ..Process::default()
    });
    let mut index = 0;
    load((0..epochs).map(|_| {
        index += if rng.u8(..12) == 0 { rng.u64(2..40) } else { 1 };
        let mut epoch = Epoch {
            index,
            duration_ns: 1000,
            objects: objects.to_vec(),
            processes: processes.to_vec(),
            ..Epoch::default()
        };
        for process in [0, 1].map(ProcessId) {
            epoch.times.push(ProcessTime {
                process,
                cpu_ns: Some(rng.u64(..1500)),
                ended: false,
            });
        }
        for object in &objects {
            let mut activity = random_activity(object.id, rng);
            activity.in_order = rng.u8(..4) == 0;
            if rng.u8(..10) == 0 && locks {
                activity.locked = activity.referenced.clone();
            }
            epoch.activity.extend(rng.bool().then_some(activity));
        }
        Block::Epoch(epoch)
    }))
}

/// Each trace, with one that is its first half.
fn traces() -> impl Iterator<Item = (String, Trace, Trace)> {
    let strings = (0..3).map(|seed| {
        (
            format!("string {seed}"),
            string(seed, REFERENCES),
            string(seed, REFERENCES / 2),
        )
    });
    strings.chain((0..4).map(|seed| {
        let trace = |epochs| epoch_trace(seed, epochs, seed % 2 == 1);
        (
            format!("epoch trace {seed}"),
            trace(EPOCHS),
            trace(EPOCHS / 2),
        )
    }))
}

/// Calls `check` for each policy, trace and size, with a name for the case.
fn for_each_case(check: impl Fn(&Case)) {
    for (name, trace, first_half) in traces() {
        for kind in ALL {
            let policy = PolicySpec::parse(kind.name).unwrap();
            for frames in SIZES {
                let name = format!("{policy:?} on {name} with {frames} frames");
                check(&Case {
                    name,
                    policy: &policy,
                    trace: &trace,
                    first_half: &first_half,
                    frames,
                });
            }
        }
    }
}

struct Case<'a> {
    name: String,
    policy: &'a PolicySpec,
    trace: &'a Trace,
    first_half: &'a Trace,
    frames: u64,
}

impl Case<'_> {
    fn run(&self, machine: &Machine) -> Outcome {
        replay(self.trace, self.policy, self.frames, machine)
            .unwrap_or_else(|error| panic!("{}: {error}", self.name))
    }

    /// Follows the log: only absent pages come in, only present ones leave, and they always fit.
    fn audit(&self, machine: &Machine) {
        let outcome = self.run(&Machine {
            log: true,
            ..machine.clone()
        });
        assert!(outcome.peak_frames <= self.frames, "{}", self.name);
        if outcome.out_of_memory {
            return;
        }
        let mut resident = HashSet::new();
        // A miss is logged before the eviction that makes room for it.
        for moment in outcome.log.chunk_by(|a, b| a.position == b.position) {
            for entry in moment {
                let is_consistent = match entry.change {
                    Change::Missed | Change::Loaded => {
                        resident.insert((entry.object, entry.number))
                    }
                    Change::Evicted | Change::Freed => {
                        resident.remove(&(entry.object, entry.number))
                    }
                };
                assert!(is_consistent, "{}: {entry:?}", self.name);
            }
            assert!(resident.len() as u64 <= self.frames, "{}", self.name);
        }
    }
}

fn logged() -> Machine {
    Machine {
        log: true,
        ..Machine::default()
    }
}

fn misses(policy: &str, trace: &Trace, frames: u64) -> Option<u64> {
    let outcome = crate::testing::run(policy, trace, frames);
    (!outcome.out_of_memory).then(|| outcome.misses())
}

#[test]
fn memory_never_holds_more_pages_than_frames() {
    for_each_case(|case| case.audit(&Machine::default()));
}

#[test]
fn nor_does_it_with_prefetching_hints_or_no_swap() {
    let machines = [
        Machine {
            read_ahead: 3,
            prepage: 2,
            write_cluster: 4,
            ..Machine::default()
        },
        Machine {
            swap: false,
            drop_behind: true,
            warm: true,
            ..Machine::default()
        },
        Machine {
            read_ahead: 1,
            hints: vec![(ObjectIndex(0), Hint::PageOut)],
            ..Machine::default()
        },
    ];
    for_each_case(|case| case.audit(&machines[case.frames as usize % 3]));
}

#[test]
fn nor_with_parameters_at_their_limits() {
    let traces = [string(1, REFERENCES / 2), epoch_trace(1, EPOCHS / 2, true)];
    for kind in ALL {
        for parameter in kind.parameters {
            let values = match parameter.values {
                Values::Integer(low, high) | Values::IntegerOrAuto(low, high) => {
                    vec![low.to_string(), high.to_string()]
                }
                Values::Real(low, high) => vec![low.to_string(), high.to_string()],
                Values::Choice(choices) => {
                    choices.iter().map(|&choice| choice.to_owned()).collect()
                }
            };
            for value in values {
                let policy =
                    &PolicySpec::parse(&format!("{}:{}={value}", kind.name, parameter.name))
                        .unwrap();
                for (trace, frames) in traces
                    .iter()
                    .flat_map(|trace| [1, 12, 200].map(|frames| (trace, frames)))
                {
                    let name = format!("{policy:?} with {frames} frames");
                    Case {
                        name,
                        policy,
                        trace,
                        first_half: trace,
                        frames,
                    }
                    .audit(&Machine::default());
                }
            }
        }
    }
}

#[test]
fn no_policy_misses_less_than_min() {
    for (name, trace, _) in traces() {
        for frames in SIZES {
            let least = misses("min", &trace, frames);
            for kind in ALL {
                let found = misses(kind.name, &trace, frames);
                assert!(
                    found >= least,
                    "{} on {name} with {frames} frames: {found:?} < {least:?}",
                    kind.name
                );
            }
        }
    }
}

#[test]
fn nothing_is_evicted_when_everything_fits() {
    for (name, trace, _) in traces() {
        let first_touches = misses("min", &trace, u64::MAX);
        if trace.is_reference_string() {
            assert_eq!(first_touches, Some(trace.footprint()));
        }
        for kind in ALL {
            for frames in [trace.peak_pages(), 1 << 40, u64::MAX] {
                let outcome = crate::testing::run(kind.name, &trace, frames);
                let found = (Some(outcome.misses()), outcome.refaults);
                assert_eq!(
                    found,
                    (first_touches, 0),
                    "{} on {name} with {frames} frames",
                    kind.name
                );
            }
        }
    }
}

#[test]
fn lru_and_min_are_never_worse_with_more_memory() {
    for (name, trace, _) in traces() {
        for policy in ["lru", "min"] {
            let sizes = (1..20).chain((20..400).step_by(7));
            let curve: Vec<u64> = sizes
                .filter_map(|frames| misses(policy, &trace, frames))
                .collect();
            assert!(
                curve.is_sorted_by(|less, more| less >= more),
                "{policy} on {name}: {curve:?}"
            );
        }
    }
}

#[test]
fn later_epochs_change_nothing_that_came_before() {
    for_each_case(|case| {
        if case.policy.name() != Some("min") {
            let start = replay(case.first_half, case.policy, case.frames, &logged()).unwrap();
            assert!(
                case.run(&logged()).log.starts_with(&start.log),
                "{}",
                case.name
            );
        }
    });
}

#[test]
fn fast_paths_do_what_single_references_would() {
    for_each_case(|case| {
        let mut plain = case.run(&Machine {
            page_by_page: true,
            ..logged()
        });
        if plain.out_of_memory {
            return;
        }
        assert!(case.run(&logged()) == plain, "{}", case.name);
        // Some fast paths are taken only where no log is kept.
        plain.log.clear();
        assert_eq!(case.run(&Machine::default()), plain, "{}", case.name);
    });
}

#[test]
fn the_longest_gap_between_epochs_is_harmless() {
    let rng = &mut Rng::with_seed(1);
    let trace = load([0, 1, 1 << 40, u64::MAX - 1, u64::MAX].map(|index| {
        let activity = vec![random_activity(ObjectId(0), rng)];
        Block::Epoch(epoch(index, &[], activity))
    }));
    for kind in ALL {
        assert!(
            misses(kind.name, &trace, 20) >= misses("min", &trace, 20),
            "{}",
            kind.name
        );
    }
}
