//! Sweeps, bursts and ranges, each by itself.

use crate::classify::bursts::Zones;
use crate::classify::rules::Ruling;
use crate::classify::{Reason, sweeps, verdict};
use crate::trace::{Page, Pages, Trace};
use std::iter::repeat_n;

/// The ends of the sweeps among pages that are reached so many in each epoch.
fn swept(counts: &[usize], change: impl Fn(&mut [u32])) -> Vec<(usize, usize)> {
    let each = counts.iter().zip(0..);
    let mut times = Vec::from_iter(each.flat_map(|(&count, epoch)| repeat_n(epoch, count)));
    change(&mut times);
    let found = sweeps::find(&times, 4, 6).into_iter();
    found.map(|it| (it.start, it.end)).collect()
}

#[test]
fn a_sweep_takes_four_epochs_and_pauses_for_six_at_most() {
    assert_eq!(swept(&[10; 3], |_| ()), []);
    assert_eq!(swept(&[10; 4], |_| ()), [(0, 40)]);
    let paused = |more| {
        swept(&[10; 8], |it| {
            it[40..].iter_mut().for_each(|at| *at += more)
        })
    };
    assert_eq!(paused(5), [(0, 80)]);
    assert_eq!(paused(6), [(0, 40), (40, 80)]);
}

#[test]
fn a_sweep_outlives_a_stray_page_but_not_disorder() {
    assert_eq!(swept(&[10; 4], |it| it[15] = 99), [(0, 40)]);
    let strays = |count| {
        swept(&[10; 4], |it| {
            (0..count).for_each(|nth| it[3 + 5 * nth] = 99);
        })
    };
    assert_eq!([strays(5), strays(6)], [vec![(0, 40)], vec![]]);
}

#[test]
fn an_end_with_over_six_times_the_usual_pages_is_no_part_of_a_sweep() {
    let between = |ends| swept(&[ends, 5, 5, 5, 5, 5, 5, 10, 10, ends], |_| ());
    assert_eq!(between(60), [(0, 170)]);
    assert_eq!(between(61), [(61, 111)]);
    assert_eq!(swept(&[10, 10, 10, 99], |_| ()), []);
}

#[test]
fn a_burst_is_a_fifth_of_the_pages_in_less_time_than_the_lull_before() {
    let trace = Trace::from_pages(0..64).unwrap();
    let share = |returns: &[(u32, u32)]| {
        let mut zones = Zones::new(&trace);
        zones.note(Pages { word: 0, bits: !0 }, 0, 10);
        for &(now, count) in returns {
            let bits = (1 << count) - 1;
            zones.note(Pages { word: 0, bits }, count, now);
        }
        zones.finish();
        zones.burst_share(Page(0))
    };
    assert_eq!([13, 14].map(|now| share(&[(now, 13)])), [0.0, 1.0]);
    assert_eq!(share(&[(15, 13), (30, 12)]), 13.0 / 25.0);
    assert_eq!(share(&[(15, 13), (18, 1)]), 1.0);
    assert_eq!(share(&[(15, 13), (18, 1), (19, 1)]), 0.0);
}

#[test]
fn first_returns_are_scattered_beyond_an_epoch_and_a_quarter_of_their_wait() {
    let trace = Trace::from_pages(0..64).unwrap();
    // About a mean of 14, that is 3 epochs.
    let are_scattered = |by: u32| {
        let mut zones = Zones::new(&trace);
        zones.note_first_return(0, 14 - by);
        zones.note_first_return(0, 14 + by);
        zones.first_returns_are_scattered(Page(0))
    };
    assert_eq!([3, 4].map(are_scattered), [false, true]);
}

#[test]
fn a_range_has_an_eighth_of_the_pages_up_to_64_and_always_a_hundredth() {
    // The counts are of hot and of freed pages in turn.
    let ends = |counts: &[usize]| {
        let each = counts
            .iter()
            .zip([Reason::Hot, Reason::Freed].iter().cycle());
        let rulings = each.flat_map(|(&count, &reason)| {
            let ruling = Ruling {
                reason,
                in_order: false,
                together: None,
            };
            repeat_n(ruling, count)
        });
        let found = verdict::stretches(&Vec::from_iter(rulings));
        Vec::from_iter(found.into_iter().map(|it| it.end))
    };
    for (all, fewest) in [(160, 20), (800, 64), (10_000, 100)] {
        let half = all / 2;
        assert_eq!(ends(&[half, fewest - 1, half - fewest + 1]), [all]);
        assert_eq!(
            ends(&[half, fewest, half - fewest]),
            [half, half + fewest, all]
        );
    }
    assert_eq!(ends(&[10, 790]), [800]);
    assert_eq!(ends(&[400, 40, 10, 40, 310]), [400, 490, 800]);
}
