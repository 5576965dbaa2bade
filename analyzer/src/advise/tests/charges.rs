//! Advice on recordings that have the kernel's accounting.

use super::*;
use crate::policy::PolicySpec;
use pagetrail_formats::{Charge, ChargeScope, Footprint, Lookups, ObjectKind};

pub fn heap() -> Script {
    Script::new(20).hot("heap", 4 * MIB_PAGES)
}

fn unexplained(advice: &Advice) -> Vec<(Kind, u64)> {
    let kinds = advice.accounting.iter().flat_map(|known| &known.kinds);
    let kinds = kinds.map(|share| (share.kind, share.unexplained_bytes / MIB));
    kinds.filter(|kind| kind.1 > 0).collect()
}

#[test]
fn the_limit_covers_each_kind_that_is_not_traced() {
    type Change = fn(&mut Charge);
    let cases: [(Kind, Change); 5] = [
        (Kind::Anon, |c| c.fullest.anon = Some(100 * MIB)),
        (Kind::Shmem, |c| c.fullest.shmem = Some(96 * MIB)),
        (Kind::Sockets, |c| c.fullest.sockets = Some(96 * MIB)),
        (Kind::OtherKernel, |c| {
            c.fullest.other_kernel = Some(96 * MIB)
        }),
        (Kind::Brief, |c| c.pinned_peak = Some(100 * MIB)),
    ];
    for (kind, change) in cases {
        let script = heap().charged(|at, charge| {
            if at == 7 {
                change(charge);
            }
        });
        let advice = script.advise(&Options::default());
        assert_eq!(unexplained(&advice), [(kind, 96)]);
        let need = advice.need.unwrap();
        assert_eq!(need.killed_below_bytes(), 100 * MIB, "{kind:?}");
        assert_eq!(need.limit.bytes, 110 * MIB, "{kind:?}");
        assert!(advice.is_checked && advice.curve[0].refaults.is_none());
        assert_eq!(advice.curve.last().unwrap().refaults, Some(0));
    }
}

#[test]
fn the_limit_covers_start_up() {
    let script = heap().charged(|at, charge| {
        charge.earlier_pinned_peak = (at == 0).then_some(100 * MIB);
    });
    assert_eq!(Script::limit_mib(&script), 110);
}

#[test]
fn a_peak_pushes_the_cache_out() {
    let script = heap().hot("/table", 8 * MIB_PAGES).charged(|at, charge| {
        charge.pinned_peak = (at == 7).then_some(12 * MIB);
    });
    let options = Options {
        limits: vec![12 * MIB - PAGE, 13 * MIB, 21 * MIB],
        ..strict(false)
    };
    let advice = script.advise(&options);
    let refaults: Vec<_> = advice.predictions.iter().map(|p| p.refaults).collect();
    assert_eq!((refaults[0], refaults[2]), (None, Some(0)));
    // All but 1 MiB of the table goes, in each epoch of the peak's window for all that is known.
    assert!(refaults[1] >= Some(19 * 7 * MIB_PAGES), "{refaults:?}");
}

#[test]
fn every_policy_can_be_replayed() {
    let script = heap().scan("/table", 600, 200).charged(|at, charge| {
        charge.fullest.sockets = Some(at as u64 % 3 * MIB);
    });
    for policy in PolicySpec::parse_list("all").unwrap() {
        let (label, mut options) = (policy.label().to_owned(), Options::default());
        (options.policy, options.hints, options.curve) = (Some(policy), false, false);
        let need = script.advise(&options).need.unwrap();
        assert_eq!(need.killed_below_bytes(), 6 * MIB, "{label}");
    }
}

/// A heap, and an arena that lists 96 MiB in one epoch and gives it all back.
fn arena() -> Script {
    let mut script = heap();
    let arena = script.touch(5, "arena", 0..96 * MIB_PAGES);
    arena.freed = arena.referenced.clone();
    script
}

#[test]
fn the_charge_caps_the_trace_only_where_no_peak_can_hide() {
    assert_eq!(Script::limit_mib(&arena().charged(|_, _| {})), 7);
    let old_kernel = arena().charged(|_, charge| {
        (charge.sees_every_peak, charge.peak) = (false, Some(50 * MIB));
    });
    assert_eq!(Script::limit_mib(&old_kernel), 56);
    let full = arena().charged(|_, charge| {
        (charge.limit, charge.peak) = (Some(200 * MIB), Some(200 * MIB));
        (charge.sees_every_peak, charge.fullest.file) = (false, Some(190 * MIB));
    });
    assert_eq!(Script::limit_mib(&full), 110);
}

#[test]
fn memory_that_is_charged_elsewhere_still_counts() {
    let mut shared = heap().hot("segment", 96 * MIB_PAGES);
    (shared.epochs.iter_mut()).for_each(|epoch| epoch.objects[1].kind = ObjectKind::Shm);
    assert_eq!(Script::limit_mib(&shared.charged(|_, _| {})), 110);

    let mut moved = service(20);
    moved.epochs[0].activity[0].resident = (0..100 * MIB_PAGES).into();
    assert_eq!(Script::limit_mib(&moved.charged(|_, _| {})), 110);
}

#[test]
fn without_a_cgroup_the_advice_says_so_and_errs_high() {
    let processes = arena().charged(|_, charge| charge.scope = ChargeScope::Processes);
    for script in [processes, heap()] {
        let advice = script.advise(&Options::default());
        assert!(!advice.is_checked && advice.summary[3].contains("lacks the kernel's own figures"));
        assert_eq!(advice.need.unwrap().limit.bytes, 33 * MIB);
    }
}

#[test]
fn pages_that_the_program_drops_leave_and_get_no_hint() {
    let mut script = Script::new(40).hot("heap", 1000);
    let read = script.touch(10, "/log", 0..8000);
    (read.in_order, read.freed) = (true, (0..7744).into());
    let detail = script.detail_of(10);
    (detail.most_held, detail.is_dropped) = (Some(256), true);
    let advice = script.advise(&strict(false));
    assert_eq!(advice.used_bytes, 1256 * PAGE);
    assert!(advice.hints.is_empty(), "{:?}", advice.hints);
}

#[test]
fn a_file_read_again_within_an_epoch_must_fit() {
    let mut script = Script::new(40).hot("heap", 1000);
    script.touch(10, "/table", 0..8000).in_order = true;
    script.detail_of(10).repeats = 7 * 8000;
    let need = script.advise(&strict(false)).need.unwrap();
    assert_eq!(need.bytes, 9000 * PAGE);
}

#[test]
fn names_count_as_far_as_the_workload_returns_to_them() {
    let with_returns = |returned| {
        let mut script = heap().charged(|_, _| {});
        let lookups = script.details[3].lookups.insert(Lookups::default());
        (lookups.new, lookups.returned, lookups.returns) = (20_000, returned, returned * 4);
        Script::limit_mib(&script)
    };
    assert_eq!([with_returns(0), with_returns(20_000)], [7, 44]);
}

#[test]
fn the_need_is_not_above_a_peak_that_holds_the_names() {
    let mut script = heap().charged(|_, charge| {
        (charge.fullest.reclaimable_slab, charge.peak) = (Some(24 * MIB), Some(30 * MIB));
    });
    let lookups = script.details[3].lookups.insert(Lookups::default());
    (lookups.new, lookups.returned, lookups.returns) = (20_000, 20_000, 80_000);
    let advice = script.usual();
    assert_eq!(
        [advice.need.unwrap().bytes, advice.used_bytes],
        [30 * MIB; 2]
    );
}

#[test]
fn a_file_that_is_only_written_needs_room_for_dirty_pages_and_no_more() {
    let mut script = Script::new(20).hot("heap", 256);
    for epoch in 0..20 {
        let write = script.touch(epoch, "/out", (epoch * 4000).max(1) - 1..(epoch + 1) * 4000);
        write.zero_filled = (epoch * 4000..(epoch + 1) * 4000).into();
        (write.in_order, write.written) = (true, write.referenced.clone());
    }
    for policy in ["mglru", "linux-lru"] {
        let mut options = strict(false);
        (options.policy, options.read_ahead) = (Some(PolicySpec::parse(policy).unwrap()), None);
        (options.hints, options.curve) = (false, false);
        let need = script.advise(&options).need.unwrap();
        assert_eq!(
            (need.bytes / MIB, need.dirty_bytes / MIB),
            (9, 8),
            "{policy}"
        );
    }
}

#[test]
fn a_command_seen_from_start_to_end_gets_a_limit_however_short() {
    let mut script = Script::new(1).hot("heap", 4 * MIB_PAGES);
    script.header.target = "sh -c 'make; make'".into();
    let mut script = script.charged(|_, _| {});
    assert_withheld(&script.advise(&Options::default()), "too-short");
    script.epochs[0].activity[0].gone = true;
    assert_eq!(
        script.advise(&Options::default()).verify.unwrap(),
        "pagetrail verify --limit 7M -- sh -c 'make; make'"
    );
}

#[test]
fn what_a_short_job_first_maps_must_fit() {
    for (name, swap) in [("heap", true), ("/database", false)] {
        let mut script = Script::new(1);
        script.touch(0, name, 0..8000).gone = swap;
        script.header.target = "job".into();
        script.detail_of(0).is_mapped = !swap;
        script.details[0].reuse = Some(Vec::new());
        for part in 1..=10 {
            let mut look = Footprint::default();
            look.after_ns = part * SECOND / 2;
            (look.swap_backed, look.file) = if swap {
                (part * 800, 0)
            } else {
                (0, part * 800)
            };
            script.details[0].footprint.push(look);
        }
        assert_needs(&script.advise(&strict(swap)), 8000..8001, Bound::AtMost);
    }
}

#[test]
fn there_is_room_for_a_little_page_cache_that_is_in_no_object() {
    let with_cache = |mib| {
        let script = heap().hot("/table", 40 * MIB_PAGES);
        Script::limit_mib(&script.charged(|_, charge| {
            (charge.fullest.file, charge.peak) = (Some(mib * MIB), Some((4 + mib) * MIB))
        }))
    };
    assert_eq!([40, 44, 4000].map(with_cache), [50, 54, 59]);
}
