//! What goes into a run and its windows, against counts made by hand.

use super::script::{CODE, HEAP, LOG, PAGE, SECOND, Step, TABLE, UNKNOWN, header, run, run_with};
use crate::profile::constants::{MIB, NAME_BYTES};
use crate::profile::{
    Climb, Profile, Profiler, Reading, Settings, Unseen, Wanted, Window, of_trace, read_or_load,
};
use crate::trace::{LoadOptions, Trace};
use pagetrail_formats::{Block, Caveat, Exit, Header, MemorySource, ProcessTime, setting};

/// A heap that grows by a page an epoch, and a table of which less is used after five minutes.
fn service(index: u64, step: &mut Step) {
    step.touch(HEAP, 0..100 + index);
    step.touch(TABLE, 0..if index < 60 { 50 } else { 20 })
        .coarse = (0..2).into();
    step.touch(CODE, 0..3);
    step.touch(UNKNOWN, 0..7);
    step.epoch.times.push(ProcessTime {
        cpu_ns: Some(SECOND),
        ..ProcessTime::default()
    });
    step.epoch.quality.late_ns = index.is_multiple_of(10).then_some(1);
    step.epoch.quality.lost_events = index.is_multiple_of(20).into();
    step.epoch.counters.resident_pages = Some(index);
}

#[test]
fn a_window_has_the_sums_of_five_minutes_and_a_short_last_one_joins_it() {
    let [short, long] = [149, 150].map(|epochs| run(epochs, service));
    let ends = |windows: &[Window]| Vec::from_iter(windows.iter().map(|it| it.epochs.end));
    assert_eq!(
        [ends(&short.windows), ends(&long.windows)],
        [&[60, 149][..], &[60, 120, 150]]
    );
    let window = &long.windows[1];
    assert_eq!(
        (window.busy_ns, window.data_references),
        (60 * SECOND, 60 * 27)
    );
    assert_eq!(window.references, (160..220).sum::<u64>() + 60 * 30);
    assert_eq!(
        (
            window.fullest.epoch,
            window.demands.each_ref().map(|it| it.room)
        ),
        (119, [30, 249])
    );
    let unseen = Unseen {
        late: 6,
        lossy: 3,
        unchecked: 60,
        ..Unseen::default()
    };
    assert_eq!(window.unseen, unseen);
    assert_eq!(
        (long.coarse, long.of_unknown_kind, long.resident),
        (300, 7, Some(149))
    );
    assert_eq!((long.in_use, long.anon_in_use), (60, 249));

    let held = |window: &Window| {
        Vec::from_iter(window.holders.iter().map(|it| (it.pages, it.grown)).take(2))
    };
    assert_eq!(held(&long.windows[0]), [(159, 59), (50, 0)]);
    assert_eq!(held(window), [(219, 60), (20, 20)]);
    assert_eq!(held(&short.windows[1])[0], (248, 89));
}

#[test]
fn cold_pages_are_those_left_unused_that_are_not_locked() {
    let run = run(10, |index, step| {
        if index == 0 {
            step.touch(HEAP, 0..30).locked = (0..10).into();
            let log = step.touch(LOG, 0..9);
            (log.in_order, log.resident, log.locked) = (true, (0..5).into(), (0..2).into());
        }
    });
    // They were last used at 5 s, so they are 30 s old in the three epochs from 35 s.
    let cold = &run.cold[0];
    assert_eq!((cold.epochs, cold.pages, cold.anon), (3, 3 * 27, 3 * 20));
    assert_eq!((run.one_off, run.passed), (5, 7));
}

#[test]
fn a_kill_is_told_with_the_climb_since_the_last_level_stretch() {
    let run = run(6, |index, step| {
        step.charge(|it| {
            // Up to 2% above the least is level.
            it.end.anon = Some([100, 101, 103, 150, 180, 200][index as usize] * MIB);
            it.kills = Some((index == 5).into());
        });
    });
    let climb = Climb {
        bytes: 100 * MIB,
        ns: 20 * SECOND,
    };
    assert_eq!(run.climb, Some(climb));
}

#[test]
fn the_books_say_how_it_ran() {
    let with = |swap: u64, anon_refaults: u64, sees_every_peak: bool| {
        let run = run(2, |index, step| {
            step.charge(|it| {
                (it.end.anon, it.file_refaults) = (Some(MIB), Some(7));
                if index == 0 {
                    (it.end.swap, it.anon_refaults) = (Some(swap), Some(anon_refaults));
                    it.sees_every_peak = sees_every_peak;
                }
            });
        });
        (
            run.had_swap,
            run.hides_peaks,
            run.windows[0].spells[0].refaults,
        )
    };
    assert_eq!(with(0, 0, true), (false, false, 14));
    assert_eq!(with(PAGE, 0, false), (true, true, 14));
    assert_eq!(with(0, 3, true), (true, false, 17));
}

#[test]
fn a_container_that_was_waited_for_is_seen_from_its_start_and_earns_no_time_while_empty() {
    let with = |earlier_peak, peak| {
        run(4, |index, step| {
            step.touch(TABLE, 0..u64::from(index == 1));
            step.charge(|it| {
                it.end.anon = Some(MIB * u64::from(index == 2));
                (it.earlier_peak, it.peak) = (earlier_peak, peak);
            });
        })
    };
    let runs = [
        with(None, Some(MIB)),
        with(Some(MIB), Some(MIB)),
        with(None, None),
    ];
    assert_eq!(
        runs.each_ref().map(|it| it.sees_start),
        [true, false, false]
    );
    assert_eq!(runs[0].windows[0].duration_ns, 10 * SECOND);
}

#[test]
fn names_and_written_pages_need_room() {
    let with = |returned| {
        let run = run(2, |_, step| {
            step.touch(LOG, 0..9).written = (0..9).into();
            let lookups = step.detail.lookups.insert(Default::default());
            (lookups.new, lookups.returned, lookups.returns) = (100, returned, 45);
            step.charge(|it| it.end.reclaimable_slab = Some(500 * NAME_BYTES));
        });
        (
            run.windows[0].names,
            run.windows[0].name_returns,
            run.windows[0].slack,
        )
    };
    assert_eq!(with(70), (140, 90, 9 * PAGE + 60 * NAME_BYTES));
    assert_eq!(with(0), (500, 90, 9 * PAGE + 100 * NAME_BYTES));
}

#[test]
fn from_linux_6_3_a_stream_churns_a_mapping_that_is_read_at_random() {
    let on = |kernel: &str| {
        let mut header = header();
        header
            .settings
            .insert(setting::KERNEL.into(), kernel.into());
        header
            .settings
            .insert(setting::READ_AHEAD.into(), "8192".into());
        let run = run_with(&header, 3, |index, step| {
            step.touch(LOG, index * 50..index * 50 + 50).in_order = true;
            step.touch(TABLE, 0..8);
            let about = step.about(TABLE);
            (about.is_mapped, about.is_random) = (true, true);
        });
        assert_eq!(run.read_ahead, 2);
        run.windows[0].churn
    };
    assert_eq!(["6.2.16", "6.3.0-1", "6.12"].map(on), [0.0, 800.0, 800.0]);
}

fn source(
    header: Header,
    epochs: u64,
    script: impl Fn(u64, &mut Step),
) -> MemorySource<std::vec::IntoIter<Block>> {
    let block = |index| {
        let mut step = Step::new(index);
        script(index, &mut step);
        Block::Epoch(step.epoch)
    };
    MemorySource::new(header, Vec::from_iter((0..epochs).map(block)))
}

#[test]
fn a_table_with_no_clock_takes_its_time_from_its_epochs_even_the_empty_ones() {
    let table = source(Header::default(), 3, |index, step| {
        (step.epoch.index, step.epoch.duration_ns) = (10 + 4 * index, 0);
    });
    let settings = Settings {
        epoch_ns: Some(7),
        ..Settings::default()
    };
    let window = &Profile::read(table, &settings).unwrap().runs[0].windows[0];
    assert_eq!((&window.time, window.duration_ns), (&(70..133), 63));
}

#[test]
fn loading_a_trace_loses_nothing_that_a_window_has() {
    let source = || {
        source(header(), 8, |index, step| {
            // It is gone before the rest begins, and then made anew.
            let heap = step.touch(HEAP, 0..300);
            (heap.zero_filled, heap.freed) = ((0..300).into(), (0..300).into());
            (heap.begin_ns, heap.freed_ns) = (Some(1), Some(2));
            let log = step.touch(LOG, index * 70..index * 70 + 90);
            (log.in_order, log.written, log.begin_ns) = (true, log.referenced.clone(), Some(3));
            let table = step.touch(TABLE, 60..140);
            (table.locked, table.begin_ns) = ((60..70).into(), Some(4));
            step.touch(UNKNOWN, 64..70).zero_filled = (64..70).into();
            step.epoch.processes.push(Default::default());
            step.epoch.counters.kernel_bytes = Some(MIB);
            step.epoch.quality.lost_events = index % 2;
            step.epoch.times.push(ProcessTime {
                cpu_ns: Some(SECOND),
                ..ProcessTime::default()
            });
            step.epoch.caveats.push(Caveat {
                hides_pages: true,
                ..Caveat::default()
            });
        })
    };
    let streamed = Profile::read(source(), &Settings::default()).unwrap();
    let trace = Trace::load(source(), &LoadOptions::default()).unwrap();
    let (loaded, _) = of_trace(&trace, &Settings::default()).unwrap();
    assert_eq!(loaded.runs, streamed.runs);
}

#[test]
fn a_trace_is_loaded_if_it_is_wanted_or_small() {
    let read = |wanted, epochs, words: u64| {
        let source = source(header(), epochs, |_, step| {
            _ = step.touch(TABLE, 0..words * 64)
        });
        let options = LoadOptions {
            memory_budget: MIB,
            ..LoadOptions::default()
        };
        let read = read_or_load(Box::new(source), &Settings::default(), wanted, &options);
        let reading = read.unwrap().0;
        assert_eq!(
            (reading.has_epochs(), reading.is_empty()),
            (epochs > 0, epochs * words == 0)
        );
        matches!(reading, Reading::Trace(_))
    };
    assert!(read(Wanted::IfSmall, 2, 64) && !read(Wanted::IfSmall, 2, 65));
    for (epochs, words) in [(0, 0), (2, 0), (2, 65)] {
        assert!(read(Wanted::Always, epochs, words) && !read(Wanted::Never, epochs, words));
    }
}

#[test]
fn a_reference_string_has_its_length_and_its_footprint() {
    let settings = Settings {
        epoch_ns: Some(7),
        ..Settings::default()
    };
    let string = Trace::from_pages([5, 9, 5, 2, 5]).unwrap();
    let window = &of_trace(&string, &settings).unwrap().0.runs[0].windows[0];
    assert_eq!((window.duration_ns, window.references), (35, 3));
}

#[test]
fn a_stream_that_is_read_again_needs_room_for_all_that_came_between() {
    let run = run(3, |index, step| match index {
        1 => {
            step.touch(TABLE, 0..20);
            step.touch(CODE, 0..10).in_order = true;
        }
        _ => step.touch(LOG, 0..40).in_order = true,
    });
    let misses = |pages| run.windows[0].demands[0].distances.misses(pages);
    assert_eq!([69, 70].map(misses), [40.0, 0.0]);
}

#[test]
fn a_page_that_was_in_memory_before_lay_deeper_than_all_that_has_been_used() {
    let run = run(2, |index, step| match index {
        0 => _ = step.touch(TABLE, 0..30),
        _ => {
            step.touch(LOG, 0..5).resident = (0..3).into();
            step.touch(HEAP, 0..4).resident = (0..4).into();
        }
    });
    let misses = |pages| (run.windows[0].demands.each_ref()).map(|it| it.distances.misses(pages));
    assert_eq!([29, 30].map(misses), [[3.0, 7.0], [0.0, 0.0]]);
}

#[test]
fn the_trend_leaves_out_the_time_before_a_start_and_from_an_exit_on() {
    let command = run(6, |index, step| match index {
        1 => _ = step.touch(TABLE, 0..9),
        2 | 4 => step.touch(HEAP, 0..9).gone = index == 4,
        _ => {}
    });
    assert_eq!(
        (command.trend.duration_ns(), command.ran_on),
        (15 * SECOND, false)
    );
    assert!(run(1, |_, step| step.detail.exit = Some(Exit::Stopped)).ran_on);
}

#[test]
fn only_the_last_epoch_may_lack_the_books() {
    let is_checked = |lacking| {
        let run = run(3, |index, step| {
            if index != lacking {
                step.charge(|_| ());
            }
        });
        run.is_checked()
    };
    assert_eq!([1, 2].map(is_checked), [false, true]);
}

#[test]
fn files_that_were_last_added_to_at_one_time_share_a_rest() {
    let run = run(2, |index, step| match index {
        0 => _ = step.touch(LOG, 0..30),
        _ => [TABLE, CODE]
            .into_iter()
            .for_each(|it| _ = step.touch(it, 0..15)),
    });
    let rests = (run.rests.iter()).map(|it| (it.last_arrival_ns, it.pages, it.holes));
    assert_eq!(
        Vec::from_iter(rests),
        [(1, 170, 34), (5 * SECOND + 1, 370, 98)]
    );
}

#[test]
fn a_limit_that_was_filled_once_was_filled() {
    let run = run(3, |index, step| {
        step.charge(|it| (it.limit, it.peak) = (Some(MIB), Some(MIB * u64::from(index == 1))));
    });
    assert!(run.windows[0].spells[0].was_full);
}

#[test]
fn distances_from_within_an_epoch_count_only_if_no_event_was_lost() {
    let resolution = |lost_events| {
        let run = run(1, |_, step| {
            step.touch(TABLE, 0..30);
            (step.detail.reuse, step.epoch.quality.lost_events) = (Some(Vec::new()), lost_events);
        });
        run.windows[0].demands[0].resolution
    };
    assert_eq!([0, 1].map(resolution), [0, 30]);
}

#[test]
fn a_running_profiler_gives_up_its_past_and_folds_its_old_hours() {
    let after = |windows: u64| {
        let mut profiler = Profiler::new(&header(), &Settings::default());
        (0..windows * 60).for_each(|index| profiler.add(&Step::new(index).epoch, None));
        profiler
    };
    let count = |profile: Profile| profile.runs.first().map(|run| run.windows.len());
    assert_eq!(
        [2, 3].map(|it| count(after(it).take_past(&[]))),
        [None, Some(1)]
    );
    let mut profiler = after(25);
    profiler.fold();
    assert!(!profiler.so_far(&[]).runs[0].is_damaged);
    assert_eq!(count(profiler.finish(&[])), Some(1 + 13));
}
