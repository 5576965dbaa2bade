//! Shorthand for the library's tests.

mod random;

pub use random::{assert_same_as_plain, random_activity, random_epochs, random_string};

use crate::policy::PolicySpec;
use crate::replay::{Machine, Outcome, replay};
use crate::trace::{LoadOptions, Trace};
use pagetrail_formats::{
    Activity, Block, Epoch, Header, MemorySource, Object, ObjectId, ObjectKind, Process, ProcessId,
    ProcessTime, References,
};
use std::ops::Range;

pub fn object(id: u64, kind: ObjectKind, name: &str) -> Object {
    Object {
        id: ObjectId(id),
        kind,
        name: name.into(),
        ..Object::default()
    }
}

/// The references to the object with this id.
pub fn used(id: u64, pages: Range<u64>) -> Activity {
    Activity {
        object: ObjectId(id),
        referenced: pages.into(),
        ..Activity::default()
    }
}

/// One with no clock.
pub fn epoch(index: u64, objects: &[Object], activity: Vec<Activity>) -> Epoch {
    Epoch {
        index,
        objects: objects.to_vec(),
        activity,
        ..Epoch::default()
    }
}

/// A reference string such as `1 2w 3`, where `w` marks a write.
pub fn string(text: &str) -> Trace {
    let items = text.split_whitespace();
    let references = References {
        pages: items
            .clone()
            .map(|item| item.trim_end_matches('w').parse().unwrap())
            .collect(),
        writes: items.map(|item| item.ends_with('w')).collect(),
    };
    load([Block::References(references)])
}

/// An epoch trace of one object, such as `1 2w | | 3`, where `|` ends an epoch.
pub fn epochs(text: &str) -> Trace {
    load(text.split('|').zip(0..).map(|(items, index)| {
        let mut activity = Activity::default();
        for item in items.split_whitespace() {
            let page = item.trim_end_matches('w').parse().unwrap();
            activity.referenced.insert(page);
            if item.ends_with('w') {
                activity.written.insert(page);
            }
        }
        Block::Epoch(epoch(index, &[], vec![activity]))
    }))
}

/// One reference to an epoch. Pages from 100 are a heap's, those below a file's.
pub fn heap_and_file(pages: impl IntoIterator<Item = u64>) -> Trace {
    let objects = [
        object(0, ObjectKind::File, ""),
        object(1, ObjectKind::Heap, ""),
    ];
    load(pages.into_iter().zip(0..).map(|(page, index)| {
        let activity = used((page >= 100).into(), page..page + 1);
        Block::Epoch(epoch(index, &objects, vec![activity]))
    }))
}

/// Two processes with a heap each, one running at a time: the first uses page 1 and then waits,
/// while the second uses 2, 3, 3 and 4.
pub fn two_processes() -> Trace {
    let uses = [(0, 1), (1, 2), (1, 3), (1, 3), (1, 4)];
    load(uses.into_iter().zip(0..).map(|((owner, page), index)| {
        let (process, mut heap) = (ProcessId(owner), object(owner, ObjectKind::Heap, ""));
        heap.process = Some(process);
        Block::Epoch(Epoch {
            duration_ns: 1000,
            processes: vec![Process {
                id: process,
                ..Process::default()
            }],
            times: vec![ProcessTime {
                process,
                cpu_ns: Some(1000),
                ended: false,
            }],
            ..epoch(index, &[heap], vec![used(owner, page..page + 1)])
        })
    }))
}

pub fn load(blocks: impl IntoIterator<Item = Block>) -> Trace {
    Trace::load(
        MemorySource::new(Header::default(), blocks),
        &LoadOptions::default(),
    )
    .unwrap()
}

pub fn run(policy: &str, trace: &Trace, frames: u64) -> Outcome {
    replay(
        trace,
        &PolicySpec::parse(policy).unwrap(),
        frames,
        &Machine::default(),
    )
    .unwrap()
}

/// The numbers of the pages evicted, in order.
pub fn victims(policy: &str, trace: &Trace, frames: u64) -> Vec<u64> {
    victims_by_seed(policy, trace, frames, Machine::default().seed)
}

/// The share of 2,000 seeds for which the victims are as `wanted`.
pub fn share_of_seeds(
    policy: &str,
    trace: &Trace,
    frames: u64,
    wanted: impl Fn(&[u64]) -> bool,
) -> f64 {
    let seeds = (0..2000).filter(|&seed| wanted(&victims_by_seed(policy, trace, frames, seed)));
    seeds.count() as f64 / 2000.0
}

fn victims_by_seed(policy: &str, trace: &Trace, frames: u64, seed: u64) -> Vec<u64> {
    let machine = Machine {
        log: true,
        seed,
        ..Machine::default()
    };
    let outcome = replay(trace, &PolicySpec::parse(policy).unwrap(), frames, &machine).unwrap();
    outcome
        .log
        .iter()
        .filter_map(|entry| entry.evicted())
        .collect()
}
