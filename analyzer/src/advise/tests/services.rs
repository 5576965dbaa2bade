//! Advice on services: recorded in mid-life, for long, under a limit, or not to their end.

use super::charges::heap;
use super::*;
use pagetrail_formats::{Charge, Exit, Lookups, Loss, WorkloadKind, WorkloadName};

/// A container that was running already, with a heap of 4 MiB.
fn running(epochs: u64) -> Script {
    let mut script = Script::new(epochs);
    script.header.target = "cgroup of container web".into();
    script.hot("heap", 4 * MIB_PAGES).busy(0.5)
}

fn notes(advice: &Advice) -> Vec<&str> {
    advice.notes.iter().map(|note| note.code).collect()
}

fn remark(script: &Script) -> String {
    let name = WorkloadName::new(WorkloadKind::Container, "web", "");
    Standing::of(&name, &script.usual()).remark()
}

#[track_caller]
fn assert_says(advice: &Advice, words: &str) {
    assert!(advice.summary.len() <= 5, "{:?}", advice.summary);
    assert!(
        advice.summary.join(" ").contains(words),
        "{:?}",
        advice.summary
    );
}

/// Skewed reads of the first `used` pages of a cached file of 256 MiB, beside 1 GiB of cached log.
fn skewed_reader(epochs: u64, used: u64) -> Script {
    let (mut script, mut rng) = (running(epochs), fastrand::Rng::with_seed(1));
    let mut seen = pagetrail_formats::PageSet::new();
    for epoch in 0..epochs {
        let log = script.touch(epoch, "/log", epoch * 20..(epoch + 1) * 20);
        (log.in_order, log.written) = (true, log.referenced.clone());
        log.zero_filled = log.referenced.clone();
        let reads = script.touch(epoch, "/store", 0..0);
        reads.referenced = (0..3000)
            .map(|_| (rng.f64().powi(3) * used as f64) as u64)
            .collect();
        reads.resident = reads.referenced.difference(&seen);
        seen = seen.union(&reads.referenced);
        script.epochs[epoch as usize].objects[2].size_pages = Some(256 * MIB_PAGES);
    }
    script.charged(|_, charge| {
        (charge.fullest.file, charge.peak) = (Some(1280 * MIB), Some(1284 * MIB))
    })
}

#[test]
fn a_service_still_finding_its_old_data_gets_the_top_of_a_range() {
    let advice = skewed_reader(24, 256 * MIB_PAGES).usual();
    let need = advice.need.as_ref().unwrap();
    assert!((90..150).contains(&(need.least_bytes / MIB)), "{need:?}");
    assert!((255..270).contains(&(need.bytes / MIB)), "{need:?}");
    assert!(need.bound == Bound::AtMost && need.record_seconds > Some(240));
    assert_says(&advice, "or more to narrow that");

    // While it keeps to one part of the file, the rest is not counted.
    assert!((70..90).contains(&skewed_reader(24, 64 * MIB_PAGES).limit_mib()));
    let settled = skewed_reader(120, 16 * MIB_PAGES).usual();
    assert_needs(&settled, 25 * MIB_PAGES..31 * MIB_PAGES, Bound::About);
}

/// Ten minutes of going round 200 MiB, and then `quiet` epochs with next to nothing.
fn busy_then_quiet(quiet: u64) -> Script {
    let mut script = running(120 + quiet);
    for epoch in 0..120 + quiet {
        let part = if epoch < 120 {
            epoch % 4 * 50..(epoch % 4 + 1) * 50
        } else {
            0..1
        };
        script.touch(
            epoch,
            "/table",
            part.start * MIB_PAGES..part.end * MIB_PAGES,
        );
    }
    script.charged(|_, _| {})
}

#[test]
fn the_worst_window_decides() {
    let mut script = busy_then_quiet(2760);
    script.header.started_unix_ns = Some(1_800_000_000 * SECOND);
    assert_eq!(
        [script.limit_mib(), busy_then_quiet(0).limit_mib()],
        [223, 223]
    );
    assert_says(
        &script.usual(),
        "needed the most in the 5 min from 2027-01-15T08:05:00Z",
    );

    // A total is spread over the whole recording, as it says.
    let with = |budget: &str| {
        let options = Options {
            budget: budget.parse().ok(),
            ..Options::default()
        };
        advise_profile(&script.profile(), &options)
            .unwrap()
            .need
            .unwrap()
            .bytes
            / MIB
    };
    assert_eq!([with("110/s"), with("1584000")], [204, 54]);
}

#[test]
fn profiles_merge_to_the_worst_of_them() {
    let mut all = heap().charged(|_, _| {}).profile();
    all.merge(busy_then_quiet(0).profile());
    all.merge(
        heap()
            .charged(|_, charge| charge.fullest.shmem = Some(100 * MIB))
            .profile(),
    );
    let need = advise_profile(&all, &Options::default())
        .unwrap()
        .need
        .unwrap();
    assert_eq!(
        (need.limit.bytes / MIB, need.killed_below_bytes() / MIB),
        (223, 104)
    );
}

#[test]
fn a_doubt_touches_its_own_window_only() {
    type Spoil = fn(&mut Script);
    fn caveat(code: &str, hides_pages: bool) -> Caveat {
        Caveat {
            code: code.into(),
            hides_pages,
            ..Caveat::default()
        }
    }
    let cut = |script: &mut Script| {
        script.losses = vec![Loss {
            place: "bytes 9 to 99".into(),
            what: "cut".into(),
        }];
    };
    let cases: [(Option<&str>, Spoil); 3] = [
        (Some("lost-events"), |it| {
            it.epochs[200].quality.lost_events = 1
        }),
        (Some("unseen-pages"), |it| {
            it.epochs[200].caveats.push(caveat("io-uring", true))
        }),
        (None, |it| {
            it.epochs[200]
                .caveats
                .push(caveat("faults-followed", false))
        }),
    ];
    for (note, spoil) in cases {
        let mut script = busy_then_quiet(240);
        spoil(&mut script);
        assert_eq!(
            (script.limit_mib(), notes(&script.usual())),
            (223, Vec::from_iter(note))
        );
    }
    let mut script = busy_then_quiet(240);
    cut(&mut script);
    assert_eq!(
        (script.limit_mib(), notes(&script.usual())),
        (223, vec!["damaged"])
    );
    script.epochs.remove(200);
    script.details.remove(200);
    assert_says(&script.usual(), "damaged in 1 of 6 five-minute windows");
}

#[test]
fn with_no_sound_window_the_limit_covers_all_that_was_held() {
    let mut script = running(20).charged(|_, charge| charge.peak = Some(100 * MIB));
    (script.epochs.iter_mut()).for_each(|epoch| epoch.quality.lost_events = 1);
    assert_eq!(script.limit_mib(), 110);
    assert_says(
        &script.usual(),
        "missed events, so the limit covers all that the workload held",
    );
}

#[test]
fn a_later_segment_knows_the_names_in_use() {
    let segment = |before, slab| {
        let mut script = running(20).charged(|_, charge| charge.fullest.reclaimable_slab = slab);
        for detail in &mut script.details {
            let lookups = detail.lookups.insert(Lookups::default());
            (lookups.returns, lookups.returned_before) = (50_000, before);
        }
        script.limit_mib()
    };
    // An older recording has only the slab to go by.
    assert_eq!(
        [segment(20_000, None), segment(0, Some(20_000 * 1792))],
        [44, 44]
    );
}

fn at_limit(charge: &mut Charge, mib: u64, refaults: u64) {
    (charge.limit, charge.peak) = (Some(mib * MIB), Some(mib * MIB));
    charge.file_refaults = Some(refaults);
}

#[test]
fn refaults_far_below_the_limit_are_no_shortage() {
    let is_short = |peak_mib: u64| {
        let script = running(20).charged(|_, charge| {
            at_limit(charge, 60, 5000);
            charge.peak = Some(peak_mib * MIB);
        });
        (script.usual().notes.iter()).any(|it| it.code == "short-of-memory")
    };
    assert_eq!([60, 10].map(is_short), [true, false]);
}

#[test]
fn a_limit_that_it_feels_is_never_lowered() {
    let under = |refaults| running(20).charged(|_, charge| at_limit(charge, 60, refaults));
    assert_eq!(
        remark(&under(5000)),
        "at risk: thrashing, needs 7.00 MiB more"
    );
    assert_says(&under(5000).usual(), "short of memory there");
    // The budget is 50 pages an epoch.
    assert_eq!([45, 5].map(|refaults| under(refaults).limit_mib()), [60, 7]);

    let changed =
        running(40).charged(|at, charge| at_limit(charge, if at < 20 { 64 } else { 60 }, 5000));
    assert_eq!(remark(&changed), "at risk: thrashing, needs 12.0 MiB more");
    let mended = running(40).charged(|at, charge| match at < 20 {
        true => at_limit(charge, 60, 5000),
        false => charge.limit = Some(200 * MIB),
    });
    assert_eq!(remark(&mended), "saves 133 MiB");
}

#[test]
fn following_the_advice_does_not_raise_it() {
    let service = || {
        let mut script = running(20).hot("/table", 24 * MIB_PAGES);
        script.epochs[0].activity[1].resident = (0..24 * MIB_PAGES).into();
        script
    };
    let first = service().charged(|_, _| {}).limit_mib();
    let again = service().charged(|_, charge| at_limit(charge, first, 0));
    assert_eq!((first, remark(&again)), (33, "as advised".into()));

    // A limit that a little more heap would turn into a kill is raised, and not called one.
    let tight = running(20).charged(|_, charge| {
        at_limit(charge, 101, 0);
        charge.fullest.anon = Some(100 * MIB);
    });
    assert_eq!(remark(&tight), "held so far; needs 4.00 MiB more");
    assert!(tight.usual().present.unwrap().predicted.refaults.is_some());
}

#[test]
fn a_parents_limit_is_not_its_own() {
    let script = running(20).charged(|_, charge| {
        (charge.limit, charge.is_limit_inherited) = (Some(250 << 30), true);
    });
    assert_eq!(remark(&script), "has no limit");
}

/// A heap of 16 MiB that grows by what `mib_at` gives for each epoch, under a limit of 512 MiB.
fn growing(mib_at: impl Fn(u64) -> f64) -> Script {
    let mut script = running(24);
    let size = |epoch| ((16.0 + mib_at(epoch)) * MIB as f64) as u64;
    for epoch in 0..24 {
        script.touch(epoch, "cache [anon]", 0..size(epoch) / PAGE - 4 * MIB_PAGES);
    }
    script.charged(|at, charge| {
        (charge.fullest.anon, charge.limit) = (Some(size(at as u64)), Some(512 * MIB))
    })
}

#[test]
fn a_leak_gets_its_rate_and_no_limit() {
    let advice = growing(|epoch| epoch as f64 * 2.5).usual();
    assert_withheld(&advice, "still-growing");
    assert_says(
        &advice,
        "cache [anon] grew by 512 KiB a second. At that rate it reaches 512 MiB in 15 min",
    );

    let warm_up = growing(|epoch| 60.0 * (1.0 - 0.8f64.powi(epoch as i32)));
    let step = growing(|epoch| if epoch < 20 { 0.0 } else { 60.0 });
    for script in [warm_up, step] {
        assert!(script.usual().growth.is_none() && (83..=85).contains(&script.limit_mib()));
    }
}

#[test]
fn growth_that_gives_way_to_stillness_is_no_leak() {
    let mut script = growing(|epoch| epoch.min(11) as f64 * 5.0);
    (script.epochs[12..].iter_mut()).for_each(|epoch| epoch.activity.clear());
    assert!(script.usual().growth.is_none());
}

#[test]
fn a_kill_gets_a_floor_what_grew_and_a_limit_to_try() {
    let mut script = growing(|epoch| epoch.saturating_sub(13) as f64 * 49.6);
    script.details[23].charge.as_mut().unwrap().kills = Some(1);
    let advice = script.usual();
    assert_withheld(&advice, "killed");
    assert_says(
        &advice,
        "more than 512 MiB: before the kill, cache [anon] grew by 9.92 MiB a second. Try 1.00 GiB",
    );
    assert_eq!(remark(&script), "at risk: was killed; try 1.00 GiB");
}

#[test]
fn a_command_that_did_not_finish_gets_a_floor_at_most() {
    let ended = |exit| {
        let mut script = heap().charged(|_, _| {});
        script.details[19].exit = Some(exit);
        script.usual()
    };
    for exit in [Exit::Signal(9), Exit::Status(1)] {
        assert_withheld(&ended(exit), "unfinished");
        assert_eq!(ended(exit).floor.unwrap().bytes, 4 * MIB);
    }
    assert!(
        [Exit::Status(0), Exit::Stopped]
            .iter()
            .all(|&exit| ended(exit).need.is_some())
    );
}

#[test]
fn an_idle_container_teaches_nothing_of_its_cache() {
    let idle = |cached| {
        running(20)
            .busy(0.001)
            .charged(|_, charge| charge.fullest.file = Some(cached))
    };
    assert_withheld(&idle(36 * MIB).usual(), "idle");
    assert_says(&idle(0).usual(), "nearly idle");
    assert_eq!(idle(36 * MIB).busy(0.5).limit_mib(), 7);
}

#[test]
fn a_mapping_whose_use_the_kernel_cannot_see_needs_room_for_what_passes_it() {
    let with = |hides_use| {
        let mut script = running(20);
        for epoch in 0..20 {
            script.touch(epoch, "/index", 0..24 * MIB_PAGES);
            let detail = script.detail_of(epoch as usize);
            (detail.is_mapped, detail.hides_use) = (true, hides_use);
            script
                .touch(epoch, "/log", epoch * 100..(epoch + 1) * 100)
                .in_order = true;
        }
        script.charged(|_, _| {})
    };
    // The index is read again after each 48 MiB of log: 19 times 6,144 times 100, over 1,000 pages.
    assert_eq!([with(false).limit_mib(), with(true).limit_mib()], [33, 82]);
    assert_says(&with(true).usual(), "/index is mapped with MADV_RANDOM");
    assert_says(&with(true).usual(), "33.0 MiB would do");
}

#[test]
fn a_stream_pushes_pages_in_use_down_by_no_more_than_the_inactive_list() {
    let need_mib = |hot: u64, stream: u64| {
        let mut script = running(24);
        for epoch in 0..24 {
            let part = |mib: u64, nth: u64| nth * mib * MIB_PAGES..(nth + 1) * mib * MIB_PAGES;
            script.touch(epoch, "/table", part(hot / 4, epoch % 4));
            script.touch(epoch, "/backup", part(stream, epoch)).in_order = true;
        }
        script.charged(|_, _| {}).usual().need.unwrap().bytes / MIB - 4
    };
    // On Linux 7.3, a loop over 200 MiB beside 100 MiB of stream a round held in 330 and not in 260,
    // and beside 400 MiB not in 390.
    assert_eq!(
        [need_mib(200, 0), need_mib(200, 20), need_mib(200, 100)],
        [200, 300, 400]
    );
    assert_eq!(need_mib(1200, 500), 1600);
}

#[test]
fn a_fast_writer_beside_a_heap_gets_room_to_wait_for_its_disk() {
    assert_eq!(limit_of_a_fast_writer(64), 64 + 32 + 6);
}

#[test]
fn a_small_writer_gets_more_than_the_usual_margin() {
    assert_eq!(limit_of_a_fast_writer(4), 4 + 8 + 6);
}

fn limit_of_a_fast_writer(heap_mib: u64) -> u64 {
    let mut script = running(20);
    for epoch in 0..20 {
        let write = script.touch(
            epoch,
            "/out",
            epoch * 50 * MIB_PAGES..(epoch + 1) * 50 * MIB_PAGES,
        );
        (write.in_order, write.written) = (true, write.referenced.clone());
    }
    script
        .charged(|_, charge| charge.fullest.anon = Some(heap_mib * MIB))
        .limit_mib()
}

#[test]
fn a_log_needs_room_from_its_writer_to_its_reader() {
    let mut script = running(60);
    for epoch in 0..60 {
        let part = |epoch: u64| epoch * 10 * MIB_PAGES..(epoch + 1) * 10 * MIB_PAGES;
        let log = script.touch(epoch, "/log", part(epoch));
        (log.in_order, log.written) = (true, log.referenced.clone());
        if let Some(earlier) = epoch.checked_sub(10) {
            log.referenced.insert_range(part(earlier));
        }
    }
    // The heap, ten epochs of log, and dirty pages.
    assert_needs(
        &script.charged(|_, _| {}).usual(),
        112 * MIB_PAGES..113 * MIB_PAGES,
        Bound::About,
    );
}
