//! Estimates from simulated recordings, against replays of the exact order.

use super::simulation::{EPOCH, Reference, Way, record};
use crate::policy::PolicySpec;
use crate::profile::{Allowed, Question, Settings, of_trace};
use crate::replay::{Machine, replay};
use crate::trace::Trace;
use fastrand::Rng;

const PAGES: u64 = 8192;
const SECONDS: f64 = 8.0 * EPOCH;
/// References a second: about 8 to each page in an epoch.
const RATE: f64 = 13_000.0;

/// Gives the page of the `n`th reference, which is made at some time.
type Pattern = fn(u64, f64, &mut Rng) -> u64;

const SKEWED: Pattern = |_, _, rng| (rng.f64().powi(6) * PAGES as f64) as u64 * 7919 % PAGES;
const UNIFORM: Pattern = |_, _, rng| rng.u64(..PAGES);
const LOOPING: Pattern = |n, _, _| n % PAGES;
const LONG_PHASES: Pattern = |_, time, rng| (time / 12.3) as u64 % 2 * PAGES + rng.u64(..PAGES);
const SHORT_PHASES: Pattern =
    |_, time, rng| (time / 1.1) as u64 % 4 * (PAGES / 4) + rng.u64(..PAGES / 4);

fn paced(way: Way, pattern: Pattern, rate: f64, from: f64, to: f64) -> Vec<Reference> {
    let mut rng = Rng::with_seed(way as u64);
    let reference = |n| {
        let time = from + n as f64 / rate;
        let page = pattern(n, time, &mut rng);
        Reference { time, way, page }
    };
    (0..((to - from) * rate) as u64).map(reference).collect()
}

fn together<const N: usize>(parts: [Vec<Reference>; N]) -> Vec<Reference> {
    let mut all = parts.concat();
    all.sort_by(|a, b| a.time.total_cmp(&b.time));
    all
}

fn refaults(trace: &Trace, policy: &str, frames: u64) -> crate::replay::Outcome {
    let policy = PolicySpec::parse(policy).unwrap();
    replay(trace, &policy, frames, &Machine::default()).unwrap()
}

/// The misses in a cache of `room` pages, and whether the evidence reaches that far.
fn estimate_with(recording: &Trace, room: u64, swap: bool, window: u64) -> (u64, bool) {
    let settings = Settings {
        read_ahead: Some(recording.bytes(window)),
        ..Settings::default()
    };
    let (profile, _) = of_trace(recording, &settings).unwrap();
    let question = Question::new(&profile, Allowed::Total(0.0), swap);
    let cost = question
        .cost(question.unevictable() + recording.bytes(room))
        .unwrap();
    (cost.refaults, cost.is_resolved)
}

fn estimate(recording: &Trace, room: u64) -> (u64, bool) {
    estimate_with(recording, room, true, 0)
}

fn exact(references: &[Reference]) -> Trace {
    Trace::from_pages(references.iter().map(Reference::key)).unwrap()
}

/// Holds the estimates to within 25% of `policy`, at these shares of the largest epoch.
fn assert_close(references: &[Reference], looks_every: u64, policy: &str, shares: &[f64]) {
    let (recording, exact) = (record(references, looks_every), exact(references));
    for share in shares {
        let room = (recording.largest_epoch() as f64 * share) as u64;
        let (count, is_resolved) = estimate(&recording, room);
        let ratio = count as f64 / refaults(&exact, policy, room).refaults as f64;
        assert!((0.75..=1.25).contains(&ratio), "{policy}, {share}: {ratio}");
        assert!(is_resolved, "{share}");
    }
}

fn assert_close_both_ways(pattern: Pattern, shares: &[f64]) {
    let work = |way| paced(way, pattern, RATE, 0.0, SECONDS);
    assert_close(&work(Way::Read), 1, "linux-lru", shares);
    assert_close(&work(Way::Mapped), 1, "linux-lru:files=mapped", shares);
}

#[test]
fn skewed_access() {
    assert_close_both_ways(SKEWED, &[0.25, 0.6, 0.9]);
}

#[test]
fn uniform_access() {
    assert_close_both_ways(UNIFORM, &[0.25, 0.6, 0.9]);
}

#[test]
fn phases() {
    assert_close_both_ways(LONG_PHASES, &[0.25, 0.4]);
    let work = |way| paced(way, SHORT_PHASES, RATE, 0.0, SECONDS);
    assert_close(&work(Way::Read), 1, "linux-lru", &[0.4, 0.75]);

    // A footprint takes the steepest stretch of an epoch for all of it, which errs high.
    let (recording, exact) = (record(&work(Way::Mapped), 1), exact(&work(Way::Mapped)));
    let room = PAGES * 2 / 5;
    let truth = refaults(&exact, "linux-lru:files=mapped", room).refaults;
    let count = estimate(&recording, room).0;
    assert!((truth..truth * 7 / 4).contains(&count), "{count} {truth}");
}

#[test]
fn a_loop_has_a_cliff() {
    assert_close_both_ways(LOOPING, &[0.25, 0.97]);
    for way in [Way::Read, Way::Mapped] {
        let recording = record(&paced(way, LOOPING, RATE, 0.0, SECONDS), 1);
        assert_eq!(estimate(&recording, PAGES).0, 0);
    }
}

#[test]
fn an_epoch_without_looks_borrows_them() {
    let work = paced(Way::Anonymous, SKEWED, RATE, 0.0, SECONDS);
    assert_close(&work, 3, "linux-lru:files=mapped", &[0.25, 0.75]);
}

#[test]
fn neither_fault_around_nor_a_short_last_epoch_spoils_the_rest() {
    let work = paced(Way::Mapped, SKEWED, RATE, 0.0, 7.5 * EPOCH);
    let mapped_around = paced(Way::Mapped, LOOPING, PAGES as f64 * 100.0, 0.0, 0.01);
    let recording = record(&together([work.clone(), mapped_around]), 2);
    let (count, is_resolved) = estimate(&recording, PAGES / 4);
    let truth = refaults(&exact(&work), "linux-lru:files=mapped", PAGES / 4).refaults;
    assert!(
        is_resolved && count.abs_diff(truth) < truth / 5,
        "{count} {truth}"
    );
}

#[test]
fn reads_and_mappings_share_the_room() {
    let part = |way, pattern| paced(way, pattern, RATE / 2.0, 0.0, SECONDS);
    let work = together([part(Way::Mapped, UNIFORM), part(Way::Read, SKEWED)]);
    assert_close(&work, 1, "linux-lru", &[0.25, 0.5, 0.8]);
}

#[test]
fn without_swap_only_files_compete() {
    let part = |way| paced(way, UNIFORM, RATE, 0.0, SECONDS);
    let total = |work: &[Reference], swap| estimate_with(&record(work, 1), PAGES / 2, swap, 0).0;
    let both = together([part(Way::Mapped), part(Way::Anonymous)]);
    let alone = total(&part(Way::Mapped), false);
    assert_eq!(total(&both, false), alone);
    assert!(total(&both, true) > alone * 5 / 2);
}

#[test]
fn one_busy_epoch_may_be_a_loop_or_a_burst() {
    let work = paced(Way::Mapped, LOOPING, PAGES as f64 * 20.0, 0.0, 4.0);
    let resolved = [PAGES - 1, PAGES].map(|room| estimate(&record(&work, 1), room).1);
    assert_eq!(resolved, [false, true]);
}

#[test]
fn the_evidence_runs_out_below_the_first_look() {
    let work = paced(Way::Mapped, UNIFORM, RATE, 0.0, SECONDS);
    let recording = record(&work, 1);
    let first_look = (RATE * EPOCH / 512.0) as u64;
    assert!(estimate(&recording, first_look * 2).1);
    assert!(!estimate(&recording, first_look / 2).1);
}

#[test]
fn bitmaps_alone_are_no_evidence() {
    let trace = crate::testing::epochs("1 2 3 | 1 2 3");
    assert_eq!(
        [2, 3].map(|room| estimate(&trace, room)),
        [(1, false), (0, true)]
    );
}

#[test]
fn a_stream_takes_no_room_from_pages_in_use() {
    let hot: Pattern = |_, _, rng| rng.u64(..PAGES / 8);
    let work = together([
        paced(Way::Read, hot, RATE / 10.0, 0.0, SECONDS),
        paced(Way::Streamed, |n, _, _| n, RATE / 4.0, 0.0, SECONDS),
    ]);
    let count = estimate(&record(&work, 1), PAGES / 2).0;
    let exact = exact(&work);
    let [linux, lru] = ["linux-lru", "lru"].map(|it| refaults(&exact, it, PAGES / 2).refaults);
    assert!(
        count <= linux * 2 && count < lru / 3,
        "{count} {linux} {lru}"
    );
}

#[test]
fn read_ahead_multiplies_scattered_misses_and_not_a_sweep() {
    let effect_at = |way, pattern, rate| {
        let recording = record(&paced(way, pattern, rate, 0.0, SECONDS), 1);
        let [off, on] = [0, 32].map(|window| estimate_with(&recording, PAGES / 2, true, window).0);
        on as f64 / off as f64
    };
    let effect = |way, pattern| effect_at(way, pattern, RATE);
    // Linux 6.12 gave 26.
    assert!((22.0..32.0).contains(&effect(Way::Mapped, UNIFORM)));
    // A read's neighbours are absent only if they are seldom wanted.
    assert!((1.5..3.0).contains(&effect_at(Way::Read, SKEWED, RATE / 8.0)));
    assert_eq!(effect(Way::Read, LOOPING), 1.0);
    assert_eq!(effect(Way::Mapped, LOOPING), 1.0);
    assert_eq!(effect(Way::Anonymous, UNIFORM), 1.0);
}

#[test]
fn more_memory_never_means_more_misses() {
    for way in [Way::Read, Way::Mapped] {
        let recording = record(&paced(way, SKEWED, RATE, 0.0, SECONDS), 1);
        let rooms = (80..120).map(|percent| recording.largest_epoch() * percent / 100);
        let counts: Vec<u64> = rooms.map(|room| estimate(&recording, room).0).collect();
        assert!(counts.is_sorted_by(|a, b| a >= b), "{way:?}: {counts:?}");
    }
}
