//! Advice on workloads whose needs can be worked out.

mod charges;
mod hints;
mod script;
mod services;
mod stored;

use super::*;
use crate::classify::classify;
use pagetrail_formats::Caveat;
use script::{MIB, MIB_PAGES, PAGE, SECOND, Script, strict};
use std::ops::Range;

#[track_caller]
fn assert_needs(advice: &Advice, pages: Range<u64>, bound: Bound) {
    let need = advice
        .need
        .as_ref()
        .unwrap_or_else(|| panic!("{:?}", advice.summary));
    assert!(
        pages.contains(&(need.bytes / PAGE)),
        "{} pages",
        need.bytes / PAGE
    );
    assert_eq!(need.bound, bound);
}

#[track_caller]
fn assert_withheld(advice: &Advice, code: &str) {
    assert_eq!(
        advice.doubts.iter().map(|d| d.code).collect::<Vec<_>>(),
        [code]
    );
    assert!(advice.need.is_none() && advice.settings.is_empty() && advice.hints.is_empty());
}

fn causes(advice: &Advice) -> Vec<(String, u64)> {
    let cause = |cause: &Cause| (cause.subject.to_string(), cause.bytes / PAGE);
    advice.causes.iter().map(cause).collect()
}

#[test]
fn a_repeated_scan_needs_room_beside_the_heap() {
    let advice = Script::new(60)
        .hot("heap", 500)
        .scan("/table", 2000, 200)
        .advise(&strict(false));
    assert_needs(&advice, 2500..2501, Bound::About);
    assert_eq!(
        causes(&advice),
        [("/table".into(), 2000), ("heap".into(), 500)]
    );
    assert_eq!(advice.used_bytes, 2500 * PAGE);
}

#[test]
fn a_budget_that_pays_for_the_scan_leaves_only_the_heap() {
    // 200 pages in 5 s are within 1% of a busy workload's time, and not of a quiet one's.
    let script = Script::new(60).hot("heap", 500).scan("/table", 2000, 200);
    let quiet = script.usual();
    assert_eq!(quiet.budget.refaults, 3000);
    assert_needs(&quiet, 2500..2501, Bound::About);
    let busy = script.busy(20.0).usual();
    assert_eq!(busy.budget.refaults, 30_000);
    assert_needs(&busy, 500..705, Bound::About);
}

#[test]
fn a_large_file_read_once_needs_no_memory() {
    let mut script = Script::new(40).hot("heap", 1000);
    script.touch(10, "/backup", 0..50_000).in_order = true;
    let advice = script.advise(&strict(false));
    assert_needs(&advice, 1000..1010, Bound::About);
    let hint = &advice.hints[0];
    assert_eq!((hint.action, hint.extra_refaults), (Action::DropBehind, 0));
    assert_eq!(hint.mean_bytes / PAGE, 50_000 * 30 / 40);
}

#[test]
fn a_file_used_once_in_unknown_order_may_have_to_fit() {
    let mut script = Script::new(40).hot("heap", 1000);
    script.touch(10, "/mapped", 0..24_600);
    let advice = script.advise(&strict(false));
    assert_needs(&advice, 25_600..25_601, Bound::AtMost);
    assert_eq!(advice.need.unwrap().least_bytes, 1000 * PAGE);
}

#[test]
fn without_swap_idle_anonymous_memory_must_fit() {
    let mut script = Script::new(60);
    for epoch in 0..20 {
        script.touch(epoch, "idle", epoch * 500..(epoch + 1) * 500);
    }
    let script = script.hot("heap", 1000);
    let advice = script.advise(&Options::default());
    assert_needs(&advice, 11_000..11_001, Bound::About);
    let limit = &advice.need.as_ref().unwrap().limit;
    assert!(limit.bytes >= 12_100 * PAGE && limit.swap_bytes == 0);
    assert_eq!(advice.alternative.as_ref().unwrap().bytes / PAGE / 100, 20);

    let swapping = script.advise(&Options {
        swap: true,
        ..Options::default()
    });
    // The heap, and what two epochs add beside it.
    assert_needs(&swapping, 2000..2001, Bound::About);
    let texts: Vec<_> = swapping
        .settings
        .iter()
        .map(|setting| &setting.text)
        .collect();
    assert_eq!(
        texts[0],
        "echo 37M > memory.max; echo 49M > memory.swap.max"
    );
    assert_eq!(texts[2], "--memory=37m --memory-swap=86m");
    assert!(texts[3].contains(&format!("{}Mi", limit.bytes >> 20)));
}

#[test]
fn processes_that_run_in_turn_do_not_add_up() {
    let mut script = Script::new(20);
    for (epoch, run) in (0..20).flat_map(|epoch| (0..4).map(move |run| (epoch, run))) {
        let activity = script.touch(epoch, &format!("cc {epoch} {run}"), 0..300);
        activity.gone = true;
        activity.begin_ns = Some(run * SECOND);
        activity.freed_ns = Some(run * SECOND + 1);
    }
    let advice = script.advise(&Options::default());
    assert_needs(&advice, 300..301, Bound::About);
    assert_eq!(
        advice.causes.iter().map(|cause| cause.bytes).sum::<u64>(),
        300 * PAGE
    );
}

#[test]
fn a_need_below_the_resolution_is_only_a_bound() {
    let advice = Script::new(30).hot("/index", 4000).advise(&Options {
        budget: Some(Budget::Refaults(100_000)),
        ..Options::default()
    });
    assert_needs(&advice, 4000..4001, Bound::AtMost);
    assert!(
        advice.summary[3].contains("the need lies between"),
        "{:?}",
        advice.summary
    );
}

#[test]
fn too_little_to_go_on_gives_no_number() {
    let options = Options::default();
    assert_withheld(
        &Script::new(4).hot("heap", 100).advise(&options),
        "too-short",
    );

    let mut blind = Script::new(30).hot("heap", 100);
    blind.epochs[3].caveats.push(Caveat {
        hides_pages: true,
        ..Caveat::default()
    });
    assert_withheld(&blind.advise(&options), "unseen-pages");
    let anyway = blind.advise(&Options {
        best_effort: true,
        ..options
    });
    assert!(anyway.need.is_some() && anyway.summary[0].contains("not safe"));
}

#[test]
fn a_heap_that_is_still_growing_gives_no_number() {
    let mut script = Script::new(40);
    for epoch in 0..40 {
        script.touch(epoch, "leak", epoch * 100..(epoch + 1) * 100);
    }
    assert_withheld(&script.advise(&Options::default()), "still-growing");
    script.epochs[39].activity[0].gone = true;
    assert_needs(
        &script.advise(&Options::default()),
        4000..4001,
        Bound::About,
    );
}

fn service(epochs: u64) -> Script {
    let mut script = Script::new(epochs);
    script.header.target = "pid 12".into();
    let mut script = script.hot("heap", 1000);
    script.epochs[0].activity[0].resident = (0..5000).into();
    script
}

#[test]
fn a_running_service_keeps_what_it_already_had() {
    let mut script = service(40);
    let read = script.touch(10, "/backup", 0..20_000);
    (read.in_order, read.resident) = (true, (0..20_000).into());
    assert_needs(&script.advise(&strict(false)), 5000..5030, Bound::About);

    script.epochs[0].activity[0].swapped = (5000..7560).into();
    let need = script.advise(&strict(false)).need.unwrap();
    assert_eq!(need.limit.swapped_bytes, 10 << 20);
    assert!(need.limit.bytes > 7560 * PAGE);
}

#[test]
fn cold_memory_is_given_only_where_the_trace_can_tell() {
    // Used once a minute: unused for 30 s throughout 5 epochs in 12, and never for 2 minutes.
    let mut script = Script::new(67).hot("heap", 100);
    for epoch in (0..67).step_by(12) {
        script.touch(epoch, "swept", 0..1200);
    }
    let advice = script.advise(&Options::default());
    let cold = |cold: &Cold| {
        (
            cold.idle_seconds,
            cold.bytes / PAGE,
            cold.returns_per_second,
        )
    };
    let cold: Vec<_> = advice.cold.iter().map(cold).collect();
    assert_eq!(cold, [(30, 500, 20.0), (120, 0, 0.0)]);
    assert!(
        Script::new(12)
            .hot("heap", 1)
            .advise(&strict(false))
            .cold
            .len()
            == 1
    );
}

#[test]
fn small_files_are_blamed_by_directory() {
    let mut script = Script::new(30).hot("heap", 300);
    for file in 0..200 {
        script = script.hot(&format!("/srv/site/{}/{file}", file % 50), 4);
    }
    let advice = script.advise(&strict(false));
    assert_eq!(
        causes(&advice),
        [("/srv/site/*".into(), 800), ("heap".into(), 300)]
    );
    assert_eq!(advice.causes[0].subject.objects, 200);
}

#[test]
fn a_replay_of_a_sample_gives_nearly_the_same_need() {
    let trace = Script::new(40)
        .hot("heap", 6400)
        .scan("/table", 25_600, 2560)
        .load();
    let (classes, sample) = (classify(&trace).unwrap(), trace.sampled(4, 1).unwrap());
    let mut options = strict(false);
    options.policy = Some(crate::policy::PolicySpec::parse("linux-lru").unwrap());
    let advice = advise(&trace, Some(&sample), &classes, &options).unwrap();
    assert_needs(&advice, 31_500..32_500, Bound::About);
    assert!(advice.is_replayed && advice.notes.iter().any(|note| note.code == "sampled"));
}

#[test]
fn a_footprint_too_large_to_follow_whole_gets_nearly_the_same_need() {
    const GIB: u64 = 1024 * MIB_PAGES;
    let mut script = Script::new(12).hot("heap", 1000).hot("/index", 9 * GIB);
    script.touch(5, "/backup", 0..150 * GIB).in_order = true;
    let advice = script.usual();
    assert!(advice.sample_share < Some(0.6), "{:?}", advice.sample_share);
    assert_needs(&advice, 9 * GIB..9 * GIB + GIB / 50, Bound::About);
}

#[test]
fn growth_beyond_the_threshold_is_a_regression() {
    let profile = |script: Script| {
        let trace = script.load();
        Profile::new(&trace, None, &classify(&trace).unwrap(), &strict(false)).unwrap()
    };
    let before = profile(Script::new(30).hot("heap", 1000).hot("/lib", 50));
    let after = profile(Script::new(30).hot("/lib", 50).hot("heap", 1210));
    let comparison = compare(&before, &after, Amount::Share(0.19));
    assert!(comparison.is_regression);
    assert_eq!(comparison.objects.len(), 1);
    assert_eq!(comparison.objects[0].bytes.growth(), 210 * 4096);
    assert!(!compare(&before, &after, Amount::Share(0.2)).is_regression);
    assert!(!compare(&after, &before, Amount::Bytes(0)).is_regression);

    let short = profile(Script::new(3).hot("heap", 2000));
    let comparison = compare(&before, &short, Amount::Share(0.1));
    assert!(comparison.is_regression && comparison.summary[0].starts_with("The memory used grew"));
}

#[test]
fn no_figure_in_a_trace_makes_it_panic() {
    use pagetrail_formats::{ChargeScope, Footprint, Lookups, Reuse};
    for seed in 0..60 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut any = move || [0, 1, u64::MAX, rng.u64(..) >> rng.u32(..64)][rng.usize(..4)];
        let mut script = Script::new(14);
        script.header.target = ["", "pid 1", "cgroup /a", "job"][seed as usize % 4].into();
        script.header.started_unix_ns = Some(any());
        for epoch in 0..14 {
            for name in ["heap", "/a", "/b"] {
                let first = any() % 500;
                let used = script.touch(epoch, name, first..first + any() % 300);
                (used.in_order, used.gone) = (any() == 0, any() == 1 && epoch % 5 == 0);
                used.written = (first..first + any() % 2 * used.referenced.len()).into();
                for set in [&mut used.freed, &mut used.resident, &mut used.locked] {
                    *set = (any() % 500..any() % 100).into();
                }
                let more = script.detail_of(epoch as usize);
                (more.most_held, more.repeats) = (Some(any()), any());
                (more.is_mapped, more.hides_use) = (any() < 2, any() == 0);
            }
            let (at, detail) = (epoch as usize, &mut script.details[epoch as usize]);
            (script.epochs[at].start_ns, script.epochs[at].duration_ns) = (any(), any());
            (script.epochs[at].objects.iter_mut()).for_each(|it| it.size_pages = Some(any()));
            let (mut look, mut row, mut names) =
                (Footprint::default(), Reuse::default(), Lookups::default());
            for _ in 0..6 {
                (look.after_ns, look.file, look.swap_backed) = (any(), any(), any());
                (row.distance, row.references, row.gap_ns) = (any(), any(), any());
                detail.footprint.push(look);
                detail.reuse.get_or_insert_default().push(row);
            }
            (names.new, names.returned, names.returns) = (any(), any(), any());
            detail.lookups = Some(names);
            let charge = detail.charge.insert(Default::default());
            charge.scope =
                [ChargeScope::Cgroup, ChargeScope::Processes][usize::from(seed % 3 == 0)];
            for usage in [&mut charge.end, &mut charge.fullest] {
                (usage.anon, usage.shmem, usage.file) = (Some(any()), Some(any()), Some(any()));
                (usage.swap, usage.sockets) = (Some(any()), Some(any()));
                usage.reclaimable_slab = Some(any());
            }
            (charge.peak, charge.pinned_peak, charge.limit) =
                (Some(any()), Some(any()), Some(any()));
            (charge.earlier_pinned_peak, charge.file_refaults) = (Some(any()), Some(any()));
            charge.kills = Some(any() * u64::from(seed % 7 == 0));
        }
        let options = Options {
            best_effort: true,
            swap: seed % 2 == 0,
            headroom: (seed % 5 == 0).then(|| Amount::Bytes(any())),
            limits: vec![any()],
            ..Options::default()
        };
        let advice = advise_profile(&script.profile(), &options).unwrap();
        let need = advice.need.unwrap();
        assert!(need.limit.bytes >= need.killed_below_bytes(), "seed {seed}");
        assert_eq!(
            advice.causes.iter().map(|it| it.bytes).sum::<u64>(),
            need.bytes
        );
    }
}
