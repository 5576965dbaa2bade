//! Questions to profiles that are made by hand.

use super::script::{PAGE, SECOND, header};
use crate::profile::constants::{MIB, NAME_BYTES};
use crate::profile::distances::Histogram;
use crate::profile::objects::Rest;
use crate::profile::trend::{Arrivals, Point};
use crate::profile::{Allowed, Leak, Profile, Question, Run, Spell, Window};
use crate::trace::Origin;

const PINNED: u64 = 10 * MIB;

/// In it, `misses` pages are read again in a cache of fewer than `pages`.
pub fn window(seconds: u64, pages: u64, misses: f64) -> Window {
    let mut window = Window {
        epochs: 10..20,
        time: 0..seconds * SECOND,
        duration_ns: seconds * SECOND,
        fills: 100 * MIB,
        ..Window::default()
    };
    for demand in &mut window.demands {
        let mut histogram = Histogram::default();
        histogram.add(pages, misses);
        (demand.pinned, demand.distances, demand.room) = (PINNED, histogram.finish(), pages);
    }
    window
}

/// Of a service that ran before and after.
pub fn run(windows: impl Into<Vec<Window>>) -> Run {
    Run {
        origin: Origin::new(&header(), 0),
        header: header(),
        windows: windows.into(),
        ran_on: true,
        ..Run::default()
    }
}

fn profile(windows: impl Into<Vec<Window>>) -> Profile {
    let runs = vec![run(windows)];
    Profile { runs }
}

fn per_second(pages: f64) -> Allowed {
    Allowed::OfTime(pages / 1e9)
}

#[test]
fn a_rate_holds_in_each_window_and_a_total_over_all() {
    let profile = profile([window(300, 512, 30.0), window(100, 256, 50.0)]);
    let asked = |allowed| Question::new(&profile, allowed, false);
    let pages = |allowed| (asked(allowed).least() - PINNED) / PAGE;
    assert_eq!([0.09, 0.49, 0.5].map(per_second).map(pages), [512, 256, 0]);
    assert_eq!(
        [29.0, 79.0, 80.0].map(Allowed::Total).map(pages),
        [512, 256, 0]
    );
    assert_eq!(asked(Allowed::Total(80.0)).allowance(100 * SECOND, 0), 20.0);
    let worst = |pages| {
        asked(per_second(0.05))
            .worst(PINNED + pages * PAGE)
            .1
            .duration_ns
    };
    assert_eq!([256, 257].map(worst), [100 * SECOND, 300 * SECOND]);
}

#[test]
fn names_are_kept_if_they_would_cost_over_half_the_budget() {
    let mut window = window(100, 512, 1000.0);
    (window.names, window.name_returns) = (1000, 400);
    let (profile, names) = (profile([window]), 400 * NAME_BYTES / PAGE);
    let refaults = |budget, pages: u64| {
        let question = Question::new(&profile, Allowed::Total(budget), false);
        question.cost(PINNED + pages * PAGE).unwrap().refaults
    };
    let sizes = [names - 1, names + 511, names + 512];
    assert_eq!(sizes.map(|it| refaults(799.0, it)), [1400, 1000, 0]);
    assert_eq!([511, 512].map(|it| refaults(800.0, it)), [1400, 400]);
}

#[test]
fn unseen_pages_are_read_again_each_time_that_the_spare_room_fills() {
    let mut window = window(100, 512, 0.0);
    window.churn = 6400.0;
    let profile = profile([window]);
    let question = Question::new(&profile, Allowed::Total(0.0), false);
    let refaults = |size| question.cost(size).unwrap().refaults;
    assert_eq!(
        [PINNED + (512 + 64) * PAGE, 100 * MIB].map(refaults),
        [100, 0]
    );
}

#[test]
fn the_margin_is_doubled_without_a_cgroups_books() {
    let margins = |unchecked| {
        let mut profile = profile([window(100, 0, 0.0)]);
        profile.runs[0].windows[0].unseen.unchecked = unchecked;
        let question = Question::new(&profile, Allowed::Total(0.0), false);
        [100, 1000].map(|need| question.margin(need * MIB) / MIB)
    };
    assert_eq!([0, 1].map(margins), [[10, 82], [28, 164]]);
}

#[test]
fn half_a_window_must_be_whole_and_an_idle_one_is_under_both_bars() {
    let with = |change: &dyn Fn(&mut Window)| {
        let mut run = run([window(100, 0, 0.0)]);
        change(&mut run.windows[0]);
        (run.epochs(), run.is_sound(&run.windows[0]), run.is_idle())
    };
    let spoiled = |count| with(&|it| (it.unseen.lossy, it.unseen.missing) = (3, count)).1;
    assert_eq!([2, 3].map(spoiled), [true, false]);
    let idle = |ns, pages| with(&|it| (it.busy_ns, it.data_references) = (ns, pages));
    assert_eq!(idle(SECOND - 1, 9999), (10, true, true));
    assert!(!idle(SECOND, 0).2 && !idle(0, 10_000).2);
}

#[test]
fn a_leak_raises_floor_and_ceiling_alike_by_over_2_mib() {
    let leak = |levels: [u64; 8]| {
        let times = (0..).map(|nth| nth * 10 * SECOND..(nth + 1) * 10 * SECOND);
        Leak::of(times.zip(levels))
    };
    let steady = |from, step| leak(std::array::from_fn(|nth| from + nth as u64 * step));
    assert_eq!(steady(0, MIB / 2), None);
    assert_eq!(steady(0, 1_000_000).unwrap().bytes_per_second, 100_000.0);
    // Eight times the last half's 4 MiB is the margin of 375 MiB.
    let is_fast = |level: u64| steady((level - 7) * MIB, MIB).unwrap().is_fast;
    assert_eq!([374, 376].map(is_fast), [true, false]);
    let ends = |[a, b, c, d]: [u64; 4]| leak([0, 0, 0, 0, a, b, c, d].map(|it| it * MIB)).is_some();
    let endings = [[0, 0, 3, 6], [0, 0, 3, 7], [0, 5, 6, 8], [0, 5, 7, 8]];
    assert_eq!(endings.map(ends), [true, false, true, false]);
}

/// The most pages and the seconds to record, for a run of 400 s whose quarters may have 100 misses.
/// The first uses of the last quarter are `late`, and those of each other `fall` times as many.
fn unsettled(
    fall: u64,
    swap: bool,
    change: impl Fn(&mut Arrivals, &mut Run),
) -> Option<(u64, u64)> {
    let mut run = run([window(400, 0, 0.0)]);
    (run.in_use, run.passed, run.anon_in_use, run.anon_asleep) = (1000, 3000, 500, 1200);
    let rest = |seconds| Rest {
        last_arrival_ns: seconds * SECOND,
        pages: 5000,
        holes: 800,
    };
    run.rests = vec![rest(300), rest(301)];
    let mut late = Arrivals {
        kept: 400,
        ..Arrivals::default()
    };
    change(&mut late, &mut run);
    for (nth, times) in (0..).zip([fall, fall, fall, 1]) {
        let mut point = Point {
            time: nth * 100 * SECOND..(nth + 1) * 100 * SECOND,
            ..Point::default()
        };
        (0..times).for_each(|_| point.arrivals.add(&late));
        run.trend.add(point);
    }
    let profile = Profile { runs: vec![run] };
    let found = Question::new(&profile, Allowed::Total(400.0), swap).unsettled(&profile.runs[0])?;
    Some((
        (found.most - PINNED) / PAGE,
        (found.record_ns + SECOND / 2) / SECOND,
    ))
}

#[test]
fn a_workload_that_still_comes_to_old_data_may_need_the_rest_of_it() {
    // The budget pays for a quarter of what is to come.
    let steady = |change: &dyn Fn(&mut Arrivals, &mut Run)| unsettled(1, false, change);
    assert_eq!(steady(&|late, _| late.kept = 100), None);
    assert_eq!(
        steady(&|late, _| late.in_new_words = 50),
        Some((1000 + 600, 800))
    );
    assert_eq!(
        steady(&|late, _| late.in_new_words = 51),
        Some((1000 + 3750, 400 + 1250))
    );
    let cached = |pages, paged_in| {
        steady(&|late, run| {
            (late.in_new_words, late.paged_in, run.old_cache) = (51, paged_in, Some(pages * PAGE));
        })
    };
    assert_eq!(cached(2000, 50), Some((1000 + 1500, 400 + 500)));
    assert_eq!([cached(2000, 51), cached(400, 0)], [Some((4750, 1650)); 2]);
    let returning = steady(&|late, _| (late.kept, late.passing, late.seconds) = (200, 200, 900));
    assert_eq!(returning, Some((1000 + 3000 + 600, 800)));
    let waking = unsettled(1, true, |late, _| (late.kept, late.anon) = (200, 200));
    assert_eq!(waking, Some((1500 + 600 + 900, 400 + 500)));
}

#[test]
fn first_uses_that_fall_come_to_an_end() {
    let opening = |fall| {
        unsettled(fall, false, |late, run| {
            (late.in_new_files, run.rests) = (51, vec![])
        })
    };
    assert_eq!(
        [1, 3].map(|it| opening(it).unwrap().0),
        [1000 + 750, 1000 + 150]
    );
    // Five halvings bring 3,200 down to the budget.
    let halving = unsettled(2, false, |late, _| {
        (late.kept, late.in_new_words) = (3200, 51)
    });
    assert_eq!(halving.unwrap().1, 400 + 500);
    // Six would be needed here, but it is at most four times what the rest takes at this rate.
    let short = unsettled(2, false, |late, run| {
        (late.kept, run.rests[1].holes) = (6400, 8000)
    });
    assert_eq!(short.unwrap().1, 400 + 500);
}

#[test]
fn a_limit_is_proven_if_it_never_had_more_nor_swap_nor_too_many_misses() {
    let proven = |need: u64, change: &dyn Fn(&mut Run)| {
        let mut profile = profile([window(100, 0, 0.0)]);
        let spell = Spell {
            limit: Some(50 * MIB),
            duration_ns: 100 * SECOND,
            misses: 100,
            ..Spell::default()
        };
        profile.runs[0].windows[0].spells = vec![spell; 2];
        change(&mut profile.runs[0]);
        let question = Question::new(&profile, Allowed::Total(100.0), false);
        question.proven(need * MIB).is_some()
    };
    assert_eq!([50, 51].map(|need| proven(need, &|_| ())), [true, false]);
    assert!(proven(51, &|run| run.windows[0].spells[0].was_full = true));
    assert!(!proven(50, &|run| run.windows[0].spells[0].misses += 1));
    assert!(!proven(50, &|run| run.windows[0].spells[0].kills = 1));
    assert!(!proven(50, &|run| run.windows[0].spells[0].limit = Some(60 * MIB)));
    assert!(!proven(50, &|run| run.had_swap = true));
}
