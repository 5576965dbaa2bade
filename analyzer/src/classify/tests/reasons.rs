//! Each rule, on both sides of its threshold.

use super::scene::Scene;
use super::verdict;
use crate::classify::{Class, Confidence, Reason};
use crate::trace::Trace;
use pagetrail_formats::ObjectKind;
use std::ops::Range;

/// What is said of 100 pages that are used alike.
fn told(epochs: u64, used: impl IntoIterator<Item = u64>, freed: Option<u64>) -> String {
    let mut scene = Scene::new(epochs, 0);
    scene.used(used, 0..100);
    if let Some(epoch) = freed {
        scene.at(epoch).freed = (0..100).into();
    }
    scene.classes().objects()[0].verdict.explain()
}

#[test]
fn one_run_is_abandoned_if_it_was_brief_and_long_ago() {
    let cases: [(u64, Range<u64>, &str); 11] = [
        (100, 0..20, "used for 20 epochs, then idle for 80 epochs"),
        (100, 0..21, "in use for 21 epochs on end"),
        (200, 0..30, "used for 30 epochs, then idle for 170 epochs"),
        (200, 0..31, "in use for 31 epochs on end"),
        (20, 0..6, "used for 6 epochs, then idle for 14 epochs"),
        (21, 0..7, "in use for 7 epochs on end"),
        (100, 70..80, "used for 10 epochs, then idle for 20 epochs"),
        (100, 71..81, "in use for 10 epochs on end"),
        (100, 90..100, "in use for 10 epochs on end"),
        (100, 93..94, "used for 1 epoch, then idle for 6 epochs"),
        (
            100,
            99..100,
            "first used as the trace ends (too early to tell)",
        ),
    ];
    for (epochs, used, text) in cases {
        assert_eq!(told(epochs, used, None), text);
    }
}

#[test]
fn a_brief_run_is_freed_if_that_follows_within_six_epochs() {
    let freed = |length, at| told(100, 0..length, Some(at));
    assert_eq!(freed(10, 14), "used for 10 epochs, then freed");
    assert_eq!(freed(10, 15), "used for 10 epochs, then idle for 6 epochs");
    assert_eq!(freed(50, 49), "in use for 50 epochs on end");
    // In a short trace, a third of it is brief.
    assert_eq!(told(15, 0..5, Some(4)), "used for 5 epochs, then freed");
    assert_eq!(told(15, 0..6, Some(5)), "in use for 6 epochs on end");
}

#[test]
fn pages_that_come_back_are_hot_if_they_are_mostly_in_use() {
    let runs = |period, length| told(100, (0..100).filter(|at| at % period < length), None);
    assert_eq!(
        runs(20, 12),
        "5 runs of 12 epochs, 100% of returns together"
    );
    assert_eq!(runs(20, 13), "in use for 5 runs of 13 epochs");
    assert_eq!(runs(50, 6), "came back once: one gap shows no period");
    assert_eq!(runs(50, 7), "in use for 2 runs of 7 epochs");
}

#[test]
fn a_page_that_comes_back_alone_is_periodic_after_four_steady_returns() {
    let alone = |epochs: &[u64]| {
        let mut scene = Scene::new(160, 0);
        scene.uniform(500, 0.04);
        scene.used(epochs.iter().copied(), 500..501);
        let page = scene.page(500);
        (page.reason, page.period)
    };
    assert_eq!(alone(&[0, 17, 34, 51]), (Reason::Scattered, None));
    assert_eq!(alone(&[0, 17, 34, 51, 70]), (Reason::Regular, Some(19)));
    assert_eq!(alone(&[0, 17, 34, 51, 71]), (Reason::Scattered, None));
    assert_eq!(alone(&[0, 17, 34, 51, 68, 98]), (Reason::Regular, Some(30)));
}

#[test]
fn going_through_memory_as_it_is_freed_is_no_return() {
    let reason = |kind, freed_at, freed: Range<u64>| {
        let mut scene = Scene::new(100, 0);
        scene.used(0..100, 0..640);
        scene.object("second").latest().kind = kind;
        scene.at(0).resident = (0..110).into();
        scene.used([0, 50], 0..100);
        scene.at(freed_at).freed = freed.into();
        scene.page(0).reason
    };
    assert_eq!(reason(ObjectKind::Heap, 51, 0..110), Reason::Abandoned);
    assert_eq!(reason(ObjectKind::Heap, 52, 0..110), Reason::Together);
    assert_eq!(reason(ObjectKind::Heap, 51, 0..100), Reason::Together);
    assert_eq!(reason(ObjectKind::File, 51, 0..110), Reason::Together);
}

#[test]
fn only_a_heap_that_grows_is_no_sweep() {
    let is_swept = |kind, is_new: bool| {
        let mut scene = Scene::new(40, 0);
        scene.latest().kind = kind;
        scene.sweep(400, 0..20);
        scene.at(0).zero_filled = (0..u64::from(is_new)).into();
        scene.page(200).reason == Reason::Swept
    };
    assert!(is_swept(ObjectKind::Heap, false) && is_swept(ObjectKind::File, true));
    assert!(!is_swept(ObjectKind::Heap, true));
}

#[test]
fn a_sweep_is_told_by_its_length() {
    let mut scene = Scene::new(40, 0);
    scene.sweep(400, 10..30);
    let text = scene.classes().objects()[0].verdict.explain();
    assert_eq!(text, "one pass in order, over 20 epochs");
}

#[test]
fn a_log_is_written_over_one_and_a_half_times() {
    let is_log = |again: u64| {
        let mut scene = Scene::new(30, 0);
        scene.used([0], 0..640);
        scene.object("log");
        for (epoch, pages) in [(1, 200), (2, again)] {
            let activity = scene.at(epoch);
            (activity.referenced, activity.in_order) = ((0..pages).into(), true);
            activity.written = activity.referenced.clone();
        }
        scene.page(0).reason == Reason::Logged
    };
    assert_eq!([99, 100].map(is_log), [false, true]);
}

#[test]
fn a_table_is_buffered_if_half_of_it_was_read_once_on_demand_and_fits_the_heap() {
    let is_buffered = |heap: u64, change: &dyn Fn(&mut Scene)| {
        let mut scene = Scene::new(40, 0);
        scene.header.source = "pte".into();
        scene.latest().kind = ObjectKind::Heap;
        scene.used(0..40, 0..heap);
        scene.object("/table").latest().size_pages = Some(400);
        scene.used([3], 0..200);
        change(&mut scene);
        scene.page(199).reason == Reason::Buffered
    };
    assert_eq!(
        [199, 200].map(|heap| is_buffered(heap, &|_| ())),
        [false, true]
    );
    let with = |change: &dyn Fn(&mut Scene)| is_buffered(200, change);
    assert!(!with(&|scene| scene.latest().size_pages = Some(401)));
    assert!(!with(&|scene| scene.at(3).zero_filled = (0..1).into()));
    let repeating = |pages| with(&|scene| scene.used([4], 0..pages));
    assert_eq!([40, 41].map(repeating), [true, false]);
    let streaming = |pages| {
        with(&|scene| {
            scene.at(3).referenced = (pages..200).into();
            scene.used([2], 0..pages);
            scene.at(2).in_order = true;
        })
    };
    assert_eq!([99, 100].map(streaming), [true, false]);
}

#[test]
fn files_are_read_at_random_if_six_and_a_tenth_come_back_and_most_disagree() {
    let is_random = |files: usize, periods: &[u64]| {
        let mut scene = Scene::new(100, 0);
        scene.used([0], 0..1);
        for file in 0..files {
            let epochs = [0].into_iter().chain(periods.get(file).copied());
            scene.object(&format!("/www/{file}")).used(epochs, 0..20);
        }
        scene.page(0).reason == Reason::Scattered
    };
    let apart = [10, 20, 30, 40, 50, 70, 90];
    assert!(is_random(20, &apart[..6]) && !is_random(20, &apart[..5]));
    assert!(is_random(70, &apart) && !is_random(70, &apart[..6]));
    assert!(is_random(20, &[10, 10, 10, 30, 50, 70, 90]));
    assert!(!is_random(20, &[10, 10, 10, 10, 50, 70, 90]));
}

#[test]
fn confidence_takes_7_and_21_epochs_and_two_thirds_of_the_pages() {
    let of = |epochs: u64, others: u64| {
        let mut scene = Scene::new(epochs, 0);
        scene.used(0..epochs, 0..100);
        scene.used([0], 100..100 + others);
        let classes = scene.classes();
        assert_eq!(classes.is_too_short(), epochs < 21);
        let verdict = &classes.objects()[0].verdict;
        assert_eq!(verdict.class, Class::LruLike);
        verdict.confidence
    };
    use Confidence::{High, Low, Medium};
    assert_eq!(
        [6, 7, 20, 21].map(|it| of(it, 0)),
        [Low, Medium, Medium, High]
    );
    assert_eq!([50, 51, 100].map(|it| of(30, it)), [High, Medium, Medium]);
}

#[test]
fn a_table_need_not_start_at_epoch_0() {
    let mut scene = Scene::new(140, 0);
    (scene.missing, scene.has_clock) = (0..100, false);
    scene.used([100, 110, 120], 0..10);
    scene.used([139], 10..11);
    let verdict = scene.classes().objects()[0].verdict.clone();
    assert_eq!(
        (verdict.period, verdict.evidence.idle_epochs),
        (Some(10), 19)
    );
}

/// Goes through 100 pages from `first` in `length` epochs.
fn pass(scene: &mut Scene, first: u64, start: u64, length: u64) {
    for step in 0..length {
        let edge = |step| first + 100 * step / length;
        scene.used([start + step], edge(step)..edge(step + 1));
    }
}

#[test]
fn a_sweep_repeats_if_it_joins_one_that_does_and_the_trace_ends_too_soon() {
    // A period of 40 gives them 7 epochs to spare.
    let repeats = |epochs, once: u64, (first, start): (u64, u64)| {
        let mut scene = Scene::new(epochs, 0);
        pass(&mut scene, 100, once, 10);
        pass(&mut scene, first, start, 10);
        pass(&mut scene, first, start + 40, 10);
        scene.page(150).reason == Reason::Together
    };
    let (before, after) = ((0, 0), (200, 10));
    assert_eq!([57, 58].map(|it| repeats(it, 10, before)), [true, false]);
    assert_eq!([16, 17].map(|it| repeats(50, it, before)), [true, false]);
    assert_eq!([33, 32].map(|it| repeats(60, it, after)), [true, false]);
}

#[test]
fn a_repeating_pass_is_in_order_from_three_epochs_and_an_object_if_most_of_it_is() {
    let in_order = |length, others: u64| {
        let mut scene = Scene::new(60, 0);
        for start in [0, 20, 40] {
            pass(&mut scene, 0, start + 10, length);
            scene.used([start], 100..100 + others);
        }
        verdict(&scene.trace()).in_order
    };
    assert_eq!([2, 3].map(|it| in_order(it, 0)), [false, true]);
    assert_eq!([99, 100].map(|it| in_order(3, it)), [true, false]);
}

#[test]
fn in_a_reference_string_a_fifth_is_brief_however_long() {
    let transient = |length: u64| {
        let pages = (0..1000).map(|at| at % 2 + if at < length { 0 } else { 2 });
        verdict(&Trace::from_pages(pages).unwrap()).pages[Class::Transient]
    };
    assert_eq!([200, 202].map(transient), [2, 0]);
}

#[test]
fn a_page_may_come_back_more_often_than_is_counted() {
    let found = verdict(&Trace::from_pages((0..7 * 66_000).map(|at| at % 7)).unwrap());
    assert_eq!((found.period, found.evidence.runs), (Some(7), 65_535));
}

#[test]
fn only_a_file_has_blocks_and_an_outsized_one_is_something_else() {
    let with_last = |kind, pages: u64| {
        let mut scene = Scene::new(100, 0);
        scene.latest().kind = kind;
        for block in 0..7 {
            scene.used([block, 10 + 12 * block], 20 * block..20 * block + 20);
        }
        scene.used([50], 140..140 + pages);
        scene.page(140).reason
    };
    let [usual, outsized] = [160, 161].map(|pages| with_last(ObjectKind::File, pages));
    assert_eq!([usual, outsized], [Reason::Scattered, Reason::Abandoned]);
    assert_eq!(with_last(ObjectKind::Heap, 160), Reason::Abandoned);
}

#[test]
fn scattered_use_says_whether_it_was_of_blocks() {
    let told = |in_blocks: bool| {
        let mut scene = Scene::new(100, 0);
        for nth in 0..8 {
            match in_blocks {
                false => scene.used([nth * 5 % 8 * 12], nth..nth + 1),
                true => scene.used([nth, 10 + 3 * nth, 20 + 11 * nth], 20 * nth..20 * nth + 20),
            }
        }
        verdict(&scene.trace()).explain()
    };
    assert_eq!(told(false), "scattered use over 85 epochs");
    assert_eq!(told(true), "read in large blocks, at random");
}
