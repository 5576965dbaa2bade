mod behaviours;
mod groups;
mod parts;
mod reasons;
mod scene;

use super::clock::Clock;
use super::history::Histories;
use super::{Class, Confidence, Owners, RUN_GAP, Reason, Verdict, classify};
use crate::generate::{into_blocks, zipf};
use crate::testing::{epochs, load, random_string};
use crate::trace::Trace;
use pagetrail_formats::{Activity, Block, Epoch, PageSet};
use scene::Scene;

fn verdict(trace: &Trace) -> Verdict {
    classify(trace).unwrap().objects()[0].verdict.clone()
}

#[test]
fn a_run_ends_after_six_idle_epochs() {
    let every = |period: usize| verdict(&epochs(&format!("1 2 {}", "|".repeat(period)).repeat(8)));
    assert_eq!(
        (every(6).class, every(6).evidence.runs),
        (Class::LruLike, 1)
    );
    assert_eq!(
        (every(7).class, every(7).period),
        (Class::Periodic, Some(7))
    );
}

#[test]
fn the_word_wise_walk_finds_the_runs_of_the_definition() {
    for seed in 0..20 {
        let pages: Vec<u64> = zipf(20 + 9 * seed, 0.8, seed).take(2000).collect();
        let trace = Trace::from_pages(pages.iter().copied()).unwrap();
        let found = Histories::gather(&trace, &Clock::new(&trace).unwrap()).unwrap();
        for &number in &pages[..50] {
            let times: Vec<u32> = (0..2000)
                .filter(|&at| pages[at as usize] == number)
                .collect();
            let runs: Vec<&[u32]> = times.chunk_by(|a, b| b - a <= RUN_GAP).collect();
            let busy: u32 = runs.iter().map(|run| run[run.len() - 1] - run[0] + 1).sum();
            let history = found.pages[trace
                .layout()
                .find(Default::default(), number)
                .unwrap()
                .index()];
            assert_eq!(usize::from(history.runs), runs.len());
            assert_eq!(Some(&history.last()), times.last());
            assert_eq!(history.mean_length(), busy as f32 / runs.len() as f32);
            if let [.., before, last] = runs[..] {
                assert_eq!(history.period, last[0] - before[0]);
            }
        }
    }
}

#[test]
fn the_order_within_an_epoch_is_not_read_as_sequential() {
    let mut scene = Scene::new(40, 0);
    scene.once(5000, 3..4, 1.0);
    assert_eq!(verdict(&scene.trace()).class, Class::Transient);
    scene.at(3).in_order = true;
    let flagged = verdict(&scene.trace());
    assert_eq!(
        (flagged.evidence.reason, flagged.in_order),
        (Reason::Streamed, true)
    );
}

#[test]
fn a_repeating_sweep_is_periodic_and_in_order() {
    let mut scene = Scene::new(100, 0);
    scene.repeated_sweep(1000, 20, 0, 6);
    scene.object("bursts").bursts(1000, 20, 0, 4, 0.5);
    let classes = scene.classes();
    let facts = |nth: usize| {
        let verdict = &classes.objects()[nth].verdict;
        (verdict.class, verdict.period, verdict.in_order)
    };
    assert_eq!(facts(0), (Class::Periodic, Some(20), true));
    assert_eq!(facts(1), (Class::Periodic, Some(20), false));
}

#[test]
fn one_gap_is_no_evidence_of_a_period() {
    let runs = |count: usize| verdict(&epochs(&format!("1 2 {}", "|".repeat(11)).repeat(count)));
    assert_eq!(runs(2).class, Class::Periodic);
    assert_eq!(runs(2).explain(), "came back once: one gap shows no period");
    assert_eq!(
        [2, 3, 4].map(|count| runs(count).confidence),
        [Confidence::Low, Confidence::Medium, Confidence::High]
    );
}

#[test]
fn confidence_grows_with_the_trace() {
    let hot = |count: usize| verdict(&epochs(&vec!["1 2"; count].join("|"))).confidence;
    assert_eq!(
        [5, 10, 30].map(hot),
        [Confidence::Low, Confidence::Medium, Confidence::High]
    );
}

#[test]
fn a_log_that_wraps_within_an_epoch_is_sequential() {
    let class = |in_order: bool, writing_epochs: u64| {
        let mut scene = Scene::new(30, 0);
        for epoch in 0..30 {
            let activity = scene.at(epoch);
            (activity.referenced, activity.in_order) = ((0..1000).into(), in_order);
            if epoch < writing_epochs {
                activity.written = activity.referenced.clone();
            }
        }
        verdict(&scene.trace()).class
    };
    assert_eq!(class(true, 30), Class::Sequential);
    assert_eq!(class(false, 30), Class::LruLike, "a busy table");
    assert_eq!(class(true, 2), Class::LruLike, "read again and again");
}

#[test]
fn processes_that_run_in_turn_do_not_add_up() {
    use pagetrail_formats::{Object, ObjectId, ObjectKind, Process, ProcessId};
    let compiler = |index: u64| {
        Block::Epoch(Epoch {
            index,
            processes: vec![Process {
                id: ProcessId(index),
                name: "cc1".into(),
                ..Process::default()
            }],
            objects: vec![Object {
                id: ObjectId(index),
                kind: ObjectKind::Heap,
                process: Some(ProcessId(index)),
                ..Object::default()
            }],
            activity: vec![Activity {
                object: ObjectId(index),
                referenced: (0..100 * (index + 1)).into(),
                gone: true,
                ..Activity::default()
            }],
            ..Epoch::default()
        })
    };
    let trace = load((0..3).map(compiler));
    let classes = classify(&trace).unwrap();
    let sizes = |by| -> Vec<_> {
        let owners = classes.owners(&trace, by).unwrap().into_iter();
        (owners.map(|it| (it.group.pages.total(), it.peak_anonymous_pages))).collect()
    };
    assert_eq!(sizes(Owners::Programs), [(600, 300)]);
    assert_eq!(
        sizes(Owners::Processes),
        [(300, 300), (200, 200), (100, 100)]
    );
}

#[test]
fn one_mapping_is_cut_into_its_ranges() {
    let mut scene = Scene::new(90, 0);
    scene.uniform(500, 0.9);
    scene.bursts(2000, 15, 2, 1, 1.0);
    scene.once(700, 0..1, 1.0);
    scene.sweep(900, 20..60);
    let classes = scene.classes();
    let found = &classes.objects()[0];
    let ranges: Vec<_> = found
        .ranges
        .iter()
        .map(|r| (r.first_page, r.last_page, r.verdict.class))
        .collect();
    let expected = [
        (0, 499, Class::LruLike),
        (500, 2499, Class::Periodic),
        (2500, 3199, Class::Transient),
        (3200, 4099, Class::Sequential),
    ];
    assert_eq!(ranges, expected);
    assert_eq!(found.verdict.class, Class::Periodic);
}

#[test]
fn small_files_read_in_order_are_transient_and_roll_up() {
    let mut scene = Scene::new(60, 0);
    for file in 0..3000 {
        let (epoch, pages) = (file / 60, 1 + file % 20);
        scene.object(&format!(
            "/src/{}/{file}.c",
            ["a", "a", "b/c"][file as usize % 3]
        ));
        scene.once(pages, epoch..epoch + 1, 1.0);
        scene.at(epoch).in_order = true;
    }
    assert_eq!(scene.accuracy(), 1.0);
    let rolled_up = |depth| {
        let groups = scene.classes().by_directory(&scene.trace(), depth);
        groups
            .iter()
            .map(|g| format!("{} {}", g.name, g.objects))
            .collect::<Vec<_>>()
    };
    assert_eq!(rolled_up(None), ["/src/a 2000", "/src/b/c 1000"]);
    assert_eq!(rolled_up(Some(2)), ["/src/a 2000", "/src/b 1000"]);
    assert_eq!(rolled_up(Some(1)), ["/src 3000"]);
}

#[test]
fn whole_files_are_periodic_only_if_they_come_back_with_each_other() {
    let totals = |is_read: &dyn Fn(&mut Scene, u64) -> bool| {
        let mut scene = Scene::new(80, 0);
        for file in 0..100 {
            scene.object(&format!("/www/{}/{file}", file % 10));
            for epoch in 0..80 {
                if is_read(&mut scene, epoch) {
                    let activity = scene.at(epoch);
                    (activity.referenced, activity.in_order) = ((0..200).into(), true);
                }
            }
        }
        scene.classes().totals()
    };
    for chance in [0.007, 0.03, 0.15] {
        let random = totals(&|scene, _| scene.rng.f64() < chance);
        assert!(random.share(Class::LruLike) > 0.95, "{chance}: {random:?}");
    }
    let built = totals(&|_, epoch| [3, 20, 31, 70].contains(&epoch));
    assert_eq!(built.share(Class::Periodic), 1.0);
    let copied = totals(&|_, epoch| epoch == 9);
    assert_eq!(copied.share(Class::Sequential), 1.0);
}

#[test]
fn pages_that_are_freed_and_created_again_do_not_come_back() {
    let mut scene = Scene::new(100, 0);
    for epoch in (0..100).step_by(10) {
        let (activity, pages) = (scene.at(epoch), PageSet::from(0..300));
        (activity.referenced, activity.zero_filled, activity.freed) =
            (pages.clone(), pages.clone(), pages);
    }
    let found = verdict(&scene.trace());
    assert_eq!((found.class, found.period), (Class::Transient, None));
    assert_eq!(found.explain(), "created 10 times, freed after 1 epoch");
}

#[test]
fn epochs_that_a_recording_lacks_are_not_idle() {
    let mut scene = Scene::new(100, 0);
    scene.missing = 10..40;
    scene.uniform(100, 1.0);
    scene.object("rare");
    for epoch in [0, 60] {
        scene.at(epoch).referenced.insert_range(0..100);
    }
    let classes = scene.classes();
    assert_eq!(classes.objects()[0].verdict.evidence.runs, 1);
    assert_eq!(classes.objects()[1].verdict.period, Some(60));
    assert!(classes.caveats()[0].contains("lacks 30 of its epochs"));
    // A table simply has no rows for an idle epoch.
    scene.has_clock = false;
    assert_eq!(scene.classes().objects()[0].verdict.evidence.runs, 2);
    assert!(scene.classes().caveats().is_empty());
}

#[test]
fn a_short_trace_says_so() {
    let classes = classify(&epochs("1 2 | 1 | 1")).unwrap();
    assert!(classes.is_too_short() && classes.caveats()[0].contains("it has 3"));
    assert!(verdict(&epochs("1 2 3")).tentative);
}

#[test]
fn reference_strings_get_their_classes() {
    let of = |pages: &mut dyn Iterator<Item = u64>| verdict(&Trace::from_pages(pages).unwrap());
    let looped = of(&mut (0..10_000).map(|n| n % 500));
    assert_eq!(
        (looped.class, looped.period, looped.in_order),
        (Class::Periodic, Some(500), true)
    );
    assert_eq!(of(&mut (0..1000)).class, Class::Sequential);
    assert_eq!(
        of(&mut (0..100_000).map(|n| n / 100)).class,
        Class::Sequential
    );
    for (pages, alpha) in [(100, 0.0), (100, 0.9), (50_000, 1.0)] {
        let skewed = verdict(&load(into_blocks(
            zipf(pages, alpha, 1).take(20_000),
            0.0,
            1,
        )));
        assert!(
            skewed.pages.share(Class::LruLike) > 0.95,
            "{pages} pages: {skewed:?}"
        );
    }
}

#[test]
fn every_referenced_page_is_counted_once() {
    for seed in 0..40 {
        for trace in [crate::testing::random_epochs(seed), random_string(seed)] {
            let classes = classify(&trace).unwrap();
            assert_eq!(classes.totals().total(), trace.footprint());
            for found in classes.objects() {
                let in_ranges: u64 = found
                    .ranges
                    .iter()
                    .map(|range| range.verdict.pages.total())
                    .sum();
                assert_eq!(in_ranges, trace.objects()[found.object.index()].pages);
                assert!(found.ranges.is_sorted_by(|a, b| a.last_page < b.first_page));
            }
        }
    }
}

#[test]
fn too_many_epochs_are_refused_with_a_way_out() {
    let epoch = |index| {
        let activity = Activity {
            referenced: (0..1).into(),
            ..Activity::default()
        };
        Block::Epoch(Epoch {
            index,
            activity: vec![activity],
            ..Epoch::default()
        })
    };
    let error = classify(&load([0, 1 << 40].map(epoch))).unwrap_err();
    assert!(error.to_string().contains("0, 1, 2"), "{error}");
}
