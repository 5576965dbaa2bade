//! The plan, and how `compare` shows that it was followed.

use super::script::{MIB, MIB_PAGES, PAGE, Script, strict};
use crate::advise::{Action, Amount, Profile, Saving, compare};
use crate::classify::classify;
use pagetrail_formats::{Charge, ObjectDetail};
use std::ops::Range;

const TABLE: u64 = 60 * MIB_PAGES;

/// A heap of 10 MiB, and a report that reads a table in each sixth of 48 epochs.
fn with_report(name: &str) -> Script {
    let mut script = Script::new(48).hot("heap", 10 * MIB_PAGES);
    for epoch in (0..48).step_by(6) {
        script.touch(epoch, name, 0..TABLE).in_order = true;
    }
    script
}

/// Reads a new file of 1 MiB in each of `epochs`.
fn archive(script: &mut Script, epochs: Range<u64>, is_dropped: bool) {
    for epoch in epochs {
        let read = script.touch(epoch, &format!("/data/archive/{epoch}"), 0..MIB_PAGES);
        read.in_order = true;
        if is_dropped {
            read.freed = read.referenced.clone();
            script.detail_of(epoch as usize).is_dropped = true;
        }
    }
}

/// Gives it a limit, under which the kernel counted so many refaults in each epoch.
fn short(script: Script, limit_mib: u64, refaults: u64) -> Script {
    let mut script = script.charged(|_, charge| {
        (charge.limit, charge.peak) = (Some(limit_mib * MIB), Some(limit_mib * MIB));
        charge.fullest.anon = Some(10 * MIB);
        charge.file_refaults = Some(refaults);
    });
    (script.details.iter_mut()).for_each(|it| it.reuse = Some(Vec::new()));
    script
}

fn plan(script: &Script) -> Vec<Saving> {
    script.advise(&strict(false)).hints
}

fn steps(plan: &[Saving]) -> Vec<(Action, String)> {
    (plan.iter().map(|it| (it.action, it.subject.to_string()))).collect()
}

/// What the kernel counts in an epoch if it misses on all of the table, but for its first pass.
const THRASHING: u64 = 7 * TABLE / 48;

#[test]
fn a_loop_larger_than_memory_is_kept_in_part() {
    let plan = plan(&short(with_report("/data/it's"), 50, THRASHING));
    assert_eq!(steps(&plan), [(Action::Lock, "/data/it's".into())]);
    // 50 MiB, less the heap, 8 of slack and a margin of 6.
    let kept = plan[0].locked_bytes / MIB;
    assert_eq!(kept, 26);
    let pressure = plan[0].under_pressure.as_ref().unwrap();
    assert_eq!(pressure.memory_bytes, 50 * MIB);
    assert_eq!(pressure.refaults_before, 7 * TABLE);
    assert_eq!(pressure.saved(), 7 * kept * MIB_PAGES);
    let command = format!(r"vmtouch -dlw -p 0-{kept}M '/data/it'\''s'");
    assert_eq!(plan[0].command, Some(command));
}

#[test]
fn the_gain_is_against_what_the_kernel_counted() {
    let pressure = |refaults| {
        let step = plan(&short(with_report("/table"), 50, refaults)).pop()?;
        (step.under_pressure).map(|it| (it.refaults_before, it.refaults_after))
    };
    let (all, left) = pressure(THRASHING).unwrap();
    assert_eq!(pressure(THRASHING * 3 / 4), Some((all * 3 / 4, left)));
    assert_eq!(pressure(THRASHING * 2), Some((all * 2, left * 2)));
    // A kernel that keeps as much by itself is left to it.
    assert_eq!(pressure(left / 48), None);
}

#[test]
fn a_name_that_cannot_be_shown_gets_no_command() {
    let plan = plan(&short(with_report("/data/a\nb"), 50, THRASHING));
    assert_eq!((plan[0].action, &plan[0].command), (Action::Lock, &None));
}

#[test]
fn nothing_is_locked_unless_the_limit_was_too_low_throughout() {
    assert_eq!(plan(&with_report("/table")), []);
    assert_eq!(plan(&short(with_report("/table"), 50, 0)), []);
    let mut lowered = short(with_report("/table"), 50, THRASHING);
    lowered.details[0].charge.as_mut().unwrap().limit = Some(200 * MIB);
    assert_eq!(plan(&lowered), []);
}

#[test]
fn nothing_is_locked_beside_a_heap_that_grows_or_was_killed() {
    let changes: [fn(u64, &mut Charge); 2] = [
        |at, charge| charge.fullest.anon = Some(10 * MIB + at * MIB / 6),
        |at, charge| charge.kills = Some((at == 9).into()),
    ];
    for change in changes {
        let mut script = short(with_report("/table"), 56, THRASHING);
        let mut options = strict(false);
        options.best_effort = true;
        assert_eq!(script.advise(&options).hints.len(), 1);
        for (detail, at) in script.details.iter_mut().zip(0..) {
            let charge = detail.charge.as_mut().unwrap();
            change(at, charge);
            charge.end = charge.fullest;
        }
        assert_eq!(script.advise(&options).hints, []);
    }
}

#[test]
fn a_lock_leaves_room_for_what_an_epoch_may_have_used_twice() {
    let locked = |pages: u64, change: fn(&mut ObjectDetail)| {
        let mut script = with_report("/table");
        script.touch(9, "/index", 0..pages * MIB_PAGES);
        change(script.detail_of(9));
        let plan = plan(&short(script, 50, THRASHING));
        plan.first().map(|it| it.locked_bytes / MIB)
    };
    let most = locked(12, |_| ()).unwrap();
    assert_eq!(locked(12, |it| it.repeats = 5 * MIB_PAGES), Some(most - 5));
    assert_eq!(locked(12, |it| it.is_mapped = true), Some(most - 12));
    assert_eq!(locked(45, |it| it.is_mapped = true), None);
}

#[test]
fn a_stream_is_dropped_where_that_lets_a_loop_stay() {
    let script = with_report("/table").scan("/log", u64::MAX, 10 * MIB_PAGES);
    let plan = plan(&short(script, 84, THRASHING));
    assert_eq!(steps(&plan), [(Action::DropBehind, "/log".into())]);
    assert_eq!(plan[0].under_pressure.as_ref().unwrap().refaults_after, 0);
}

#[test]
fn each_of_three_steps_starts_where_the_last_one_ended() {
    let mut script = Script::new(48).hot("heap", 10 * MIB_PAGES);
    for epoch in 0..48 {
        let table = format!("/table-{}", epoch % 6);
        script.touch(epoch, &table, 0..10 * MIB_PAGES).in_order = true;
    }
    let plan = plan(&short(script, 60, THRASHING));
    assert_eq!(plan.len(), 3);
    for pair in plan.windows(2) {
        let [first, next] = [0, 1].map(|at| pair[at].under_pressure.as_ref().unwrap());
        assert_ne!(pair[0].subject, pair[1].subject);
        assert_eq!(first.refaults_after, next.refaults_before);
    }
}

#[test]
fn a_folder_is_dropped_only_if_nothing_in_it_is_used_again() {
    let mut script = Script::new(48).hot("heap", 30 * MIB_PAGES);
    archive(&mut script, 0..48, false);
    let whole = plan(&script);
    assert_eq!(
        steps(&whole),
        [(Action::DropBehind, "/data/archive/*".into())]
    );
    assert_eq!(whole[0].peak_bytes, 48 * MIB - PAGE);
    let script = script.hot("/data/archive/popular", 4 * MIB_PAGES);
    assert_eq!(plan(&script), []);
}

#[test]
fn a_table_that_was_busy_for_one_epoch_is_not_dropped() {
    let mut script = Script::new(48).hot("heap", 10 * MIB_PAGES);
    script.touch(9, "/scattered", 0..TABLE);
    script.touch(20, "/repeated", 0..TABLE).in_order = true;
    script.detail_of(20).repeats = 3 * TABLE;
    assert_eq!(plan(&script), []);
}

#[test]
fn compare_shows_the_files_that_were_fixed() {
    let profile = |is_fixed: bool| {
        let mut script = with_report("/table");
        archive(&mut script, 0..48, is_fixed);
        if is_fixed {
            script.touch(1, "/table", 0..0).locked = (0..30 * MIB_PAGES).into();
        }
        let trace = script.load();
        Profile::new(&trace, None, &classify(&trace).unwrap(), &strict(false)).unwrap()
    };
    let (before, after) = (profile(false), profile(true));
    let rows = |first, second| {
        let remedies = compare(first, second, Amount::Share(0.1)).remedies;
        let row = |it: &crate::advise::RemedyChange| {
            format!("{} {} {}", it.item(), it.name, it.bytes.growth() >> 20)
        };
        remedies.iter().map(row).collect::<Vec<_>>()
    };
    assert_eq!(
        rows(&before, &after),
        ["dropped /data/archive/* 48", "locked /table 30"]
    );
    assert_eq!(
        rows(&after, &before),
        ["dropped /data/archive/* -48", "locked /table -30"]
    );
    assert!(rows(&after, &after).is_empty());
}
