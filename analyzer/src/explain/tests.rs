use super::{Course, Explanation, Options, explain};
use crate::classify::classify;
use crate::testing::{epoch, load, object, random_epochs, used};
use pagetrail_formats::{Block, ObjectKind};

const EPOCHS: u64 = 60;

/// A heap that has `pages` in each epoch of 5 s. It uses all of them, or only those that it gains.
fn heap(name: &str, is_used: bool, pages: impl Fn(u64) -> u64) -> Explanation {
    let trace = load((0..EPOCHS).map(|index| {
        let (before, now) = (index.checked_sub(1).map_or(0, &pages), pages(index));
        let mut activity = used(0, if is_used { 0 } else { before }..now);
        activity.freed = (now..before).into();
        let heap = object(0, ObjectKind::Anon, name);
        Block::Epoch(epoch(index, &[heap], vec![activity]))
    }));
    let options = Options {
        limit: Some(1 << 30),
        ..Options::default()
    };
    explain(&trace, &classify(&trace).unwrap(), &options).unwrap()
}

fn course(found: Explanation) -> Option<Course> {
    found.growth.objects.first().map(|it| it.course)
}

#[test]
fn a_leak_has_its_rate_and_its_time_to_the_limit() {
    let growth = heap("app [anon]", false, |epoch| 1280 * (epoch + 1)).growth;
    let leak = &growth.objects[0];
    assert_eq!(
        (leak.course, leak.bytes_per_second),
        (Course::Leak, 1048576.0)
    );
    // It has 300 MiB of 1,024, and the kernel a little more.
    assert!((715.0..=724.0).contains(&growth.seconds_to_limit.unwrap()));
}

#[test]
fn only_steady_growth_that_is_not_used_again_is_a_leak() {
    let unused = |pages: fn(u64) -> u64| course(heap("app [anon]", false, pages));
    assert_eq!(
        unused(|at| 500 + at / 5 * 5000),
        Some(Course::Leak),
        "in batches"
    );
    assert_eq!(
        unused(|at| 500 * at + 900 * at.min(20)),
        Some(Course::Leak),
        "after a warm-up"
    );
    assert_eq!(unused(|at| 1000 * at.min(25)), None);
    assert_eq!(unused(|at| 1000 * at.min(55)), Some(Course::Stopped));
    assert_eq!(
        unused(|at| 9000 + 9000 * u64::from(at > 40)),
        Some(Course::Stopped)
    );
    assert_eq!(
        unused(|at| 9000 + 900 * at.saturating_sub(50)),
        Some(Course::Uneven)
    );
    assert_eq!(unused(|at| 1000 + at % 9 * 1000), None, "a sawtooth");
    let fading = |at| (50_000.0 * (1.0 - (at as f64 / -40.0).exp())) as u64;
    assert_eq!(unused(fading), Some(Course::Slowing));
    let steady = |name, is_used| course(heap(name, is_used, |at| 1000 * at));
    assert_eq!(steady("app [anon]", true), Some(Course::Filling));
    assert_eq!(steady("app [Go heap]", false), Some(Course::Collected));
}

#[test]
fn the_parts_of_any_trace_add_up() {
    for seed in 0..40 {
        let trace = random_epochs(seed);
        let found = explain(&trace, &classify(&trace).unwrap(), &Options::default()).unwrap();
        let objects = &found.memory.objects;
        assert!(objects.is_sorted_by(|a, b| a.resident_bytes >= b.resident_bytes));
        for it in objects {
            assert_eq!(
                it.hot_bytes.unwrap() + it.cold_bytes.unwrap(),
                it.resident_bytes
            );
            assert!(it.idle_bytes <= it.cold_bytes);
        }
        let total = |rows: &[super::Holding]| rows.iter().map(|it| it.resident_bytes).sum::<u64>();
        assert_eq!(total(&found.memory.foremost(1)), total(objects));
        for line in &found.timeline.lines {
            let columns = found.timeline.columns(line, 7);
            assert_eq!(columns.into_iter().max().flatten(), Some(line.most()));
        }
    }
}
