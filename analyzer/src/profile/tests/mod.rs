//! The profile against answers that do not come from it.

mod books;
mod days;
mod need;
mod objects;
mod profiler;
mod script;
mod simulation;
mod thinned;
mod within;

use super::{Allowed, Profile, Question, Settings, of_trace};
use crate::policy::PolicySpec;
use crate::replay::{Machine, replay};
use crate::trace::{LoadOptions, Trace};
use pagetrail_formats::{Activity, Block, Epoch, Header, MemorySource, OpenOptions, open};

/// Stretches of work over a few small sets of pages, as the epochs of 40 references each see them.
fn random_trace(seed: u64) -> (Vec<u64>, Profile) {
    let mut rng = fastrand::Rng::with_seed(seed);
    let mut pages = Vec::new();
    for _ in 0..12 {
        let (start, length, is_loop) = (rng.u64(..300), rng.u64(1..150), rng.bool());
        let page = |n| {
            start
                + if is_loop {
                    n % length
                } else {
                    rng.u64(..length)
                }
        };
        pages.extend((0..300).map(page));
    }
    let epoch = |(pages, index): (&[u64], u64)| {
        Block::Epoch(Epoch {
            index,
            activity: vec![Activity {
                referenced: pages.iter().copied().collect(),
                ..Activity::default()
            }],
            ..Epoch::default()
        })
    };
    let epochs: Vec<_> = pages.chunks(40).zip(0..).map(epoch).collect();
    let source = MemorySource::new(Header::default(), epochs);
    (pages, Profile::read(source, &Settings::default()).unwrap())
}

#[test]
fn the_need_is_enough_for_lru_in_the_true_order_and_within_two_epochs_of_it() {
    let lru = PolicySpec::parse("lru").unwrap();
    for seed in 0..40 {
        let (pages, profile) = random_trace(seed);
        let exact = Trace::from_pages(pages).unwrap();
        let refaults = |frames| {
            replay(&exact, &lru, frames, &Machine::default())
                .unwrap()
                .refaults
        };
        for budget in [0, 30, 300] {
            let question = Question::new(&profile, Allowed::Total(budget as f64), false);
            let frames = (question.least() - question.unevictable()) / 4096;
            assert!(
                refaults(frames) <= budget,
                "seed {seed}: {frames} for {budget}"
            );
            let less = frames.saturating_sub(2 * 40 + frames / 32);
            assert!(
                less == 0 || refaults(less) > budget,
                "seed {seed}: {frames} for {budget}"
            );
        }
    }
}

#[test]
fn a_loaded_trace_has_the_profile_of_its_file() {
    for name in [
        "container",
        "demo",
        "natural/redis",
        "natural/make",
        "natural/nginx",
    ] {
        let path = format!("{}/../samples/{name}.pgt", env!("CARGO_MANIFEST_DIR"));
        let source = || open(path.as_ref(), &OpenOptions::default()).unwrap();
        let streamed = Profile::read(source(), &Settings::default()).unwrap();
        let trace = Trace::load(source(), &LoadOptions::default()).unwrap();
        let (loaded, _) = of_trace(&trace, &Settings::default()).unwrap();
        for swap in [false, true] {
            let figures = |profile| {
                let question = Question::new(profile, Allowed::OfWork(1e-7), swap);
                (
                    question.size(question.least()),
                    question.unevictable(),
                    question.fills,
                )
            };
            assert_eq!(figures(&streamed), figures(&loaded), "{name}");
        }
    }
}
