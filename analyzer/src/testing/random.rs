//! Small seeded traces for tests that hold one computation to another.

use super::{epoch, load, object, run};
use crate::Result;
use crate::engine::{Job, Machine, Outcome};
use crate::policy::PolicySpec;
use crate::replay::replay;
use crate::trace::Trace;
use fastrand::Rng;
use pagetrail_formats::{Activity, Block, ObjectId, ObjectKind, PageSet};

/// Skewed references with writes, over 5 to 200 pages.
pub fn random_string(seed: u64) -> Trace {
    let pages = Rng::with_seed(seed).u64(5..200);
    load(crate::generate::into_blocks(
        crate::generate::zipf(pages, 0.7, seed).take(1500),
        0.3,
        seed,
    ))
}

/// Runs and scatterings in a file and a heap, with writes, zero-fills and frees.
pub fn random_epochs(seed: u64) -> Trace {
    let rng = &mut Rng::with_seed(seed);
    let kinds = [ObjectKind::File, ObjectKind::Heap, ObjectKind::Anon];
    let objects = [0, 1, 2].map(|id| object(id, kinds[id as usize], ""));
    load((0..if seed % 8 == 7 { 400 } else { 30 }).map(|index| {
        let mut activity: Vec<_> = objects
            .iter()
            .map(|object| random_activity(object.id, rng))
            .collect();
        rng.shuffle(&mut activity);
        Block::Epoch(epoch(index, &objects, activity))
    }))
}

/// Holds a built-in policy's fast paths to a plain implementation of its rule.
pub fn assert_same_as_plain(policy: &str, plain: fn(&Job) -> Result<Outcome>) {
    let plain = PolicySpec::custom("plain", plain);
    for seed in 0..24 {
        let trace = if seed % 6 == 0 {
            random_string(seed)
        } else {
            random_epochs(seed)
        };
        assert_eq!(trace.moves_whole_words(), seed % 6 != 0);
        for frames in [1, 2, 17, 64, 130, 250, 380, 1000] {
            let expected = replay(&trace, &plain, frames, &Machine::default()).unwrap();
            assert_eq!(
                run(policy, &trace, frames),
                expected,
                "{policy}, seed {seed}, {frames} frames"
            );
        }
    }
}

pub fn random_activity(object: ObjectId, rng: &mut Rng) -> Activity {
    let referenced = random_pages(rng);
    let mut sometimes = |one_in| {
        if rng.u8(..one_in) == 0 {
            random_pages(rng)
        } else {
            PageSet::new()
        }
    };
    Activity {
        object,
        written: sometimes(2).intersection(&referenced),
        zero_filled: sometimes(5).intersection(&referenced),
        freed: sometimes(6),
        gone: rng.u8(..40) == 0,
        begin_ns: Some(rng.u64(..3)),
        freed_ns: Some(rng.u64(..4)),
        referenced,
        ..Activity::default()
    }
}

fn random_pages(rng: &mut Rng) -> PageSet {
    let (start, length, eighths) = (rng.u64(..100), rng.u64(..100), rng.u8(1..16));
    (start..start + length)
        .filter(|_| rng.u8(..8) < eighths)
        .collect()
}
