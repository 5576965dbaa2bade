//! Frames of made-up recordings, whose right figures are known.

use super::{Frame, History, Holding, Row, State, Watch};
use crate::testing::{object, used};
use pagetrail_formats::*;
use std::ops::Range;

const SECOND: u64 = 1_000_000_000;
const PAGE: u64 = 4096;
const HEAP: u64 = 0;

fn header() -> Header {
    Header {
        epoch_ns: Some(5 * SECOND),
        source: "pte".into(),
        target: "cgroup of container db".into(),
        ..Header::default()
    }
}

/// An epoch of a container with a heap of 1,000 pages, and files that are named by their numbers.
struct Step(Epoch, Detail);

impl Step {
    fn new(index: u64) -> Self {
        let mut step = Self(Epoch::default(), Detail::default());
        (step.0.index, step.0.start_ns, step.0.duration_ns) =
            (index, index * 5 * SECOND, 5 * SECOND);
        step.0.counters.major_faults = Some(0);
        let charge = step.1.charge.insert(Charge::default());
        (charge.scope, charge.file_refaults) = (ChargeScope::Cgroup, Some(0));
        charge.end.anon = Some(1000 * PAGE);
        step.uses(HEAP, 0..1000, 1)
    }

    /// With `times` of 0 it is mapped, so that nobody knows how often.
    fn uses(mut self, id: u64, pages: Range<u64>, times: u64) -> Self {
        let mut detail = ObjectDetail::default();
        (detail.object, detail.is_mapped) = (ObjectId(id), times == 0);
        detail.repeats = (pages.end - pages.start) * times.saturating_sub(1);
        self.1.objects.push(detail);
        let kind = match id {
            HEAP => ObjectKind::Heap,
            _ => ObjectKind::File,
        };
        (self.0.objects).push(object(id, kind, &format!("/data/{id}")));
        self.0.activity.push(used(id, pages));
        self
    }

    fn charged(mut self, change: impl FnOnce(&mut Charge)) -> Self {
        self.1.charge.iter_mut().next().map(change);
        self
    }

    /// At a limit that leaves 5,000 pages of cache.
    fn short(mut self, refaults: u64, major_faults: u64) -> Self {
        self.0.counters.major_faults = Some(major_faults);
        self.charged(|it| {
            (it.limit, it.end.file) = (Some(6000 * PAGE), Some(5000 * PAGE));
            it.file_refaults = Some(refaults);
        })
    }
}

fn last_row(epochs: u64, step: impl Fn(Step, u64) -> Step) -> Row {
    let mut watch = Watch::new(&header());
    for index in 0..epochs {
        let Step(epoch, detail) = step(Step::new(index), index);
        assert!(watch.add(&epoch, Some(&detail), 1));
    }
    watch.frame(&[]).unwrap().rows.remove(0)
}

fn holding<'a>(row: &'a Row, name: &str) -> &'a Holding {
    (row.holdings.iter().find(|it| it.name == name.into())).unwrap()
}

#[track_caller]
fn culprit(step: impl Fn(Step, u64) -> Step) -> String {
    let row = last_row(6, step);
    assert_eq!(row.state, State::Thrashing);
    let parts = row.holdings.iter().filter_map(|it| it.refaults_per_second);
    assert!((parts.sum::<f64>() - row.refaults_per_second.unwrap()).abs() < 1.0);
    row.culprit()
        .map_or("none".into(), |it| it.0.name.to_string())
}

#[test]
fn the_file_that_does_not_fit_is_blamed_and_not_its_neighbours() {
    let busier = |step: Step, _| {
        step.uses(1, 0..2000, 50)
            .uses(2, 0..20_000, 2)
            .short(30_000, 0)
    };
    assert_eq!(culprit(busier), "/data/2");
    let backup = |step: Step, n| step.uses(1, n * 90_000..(n + 1) * 90_000, 1);
    assert_eq!(
        culprit(|step, n| backup(step, n).uses(2, 0..9000, 2).short(9000, 0)),
        "/data/2"
    );
    let mixed = |step: Step| step.uses(1, 0..9000, 0).uses(2, 0..9000, 3);
    assert_eq!(culprit(|step, _| mixed(step).short(9000, 2)), "/data/2");
    assert_eq!(culprit(|step, _| mixed(step).short(9000, 300)), "/data/1");
    let read_far_ahead =
        |step: Step, _| step.uses(1, 0..9000, 0).uses(2, 0..1, 9).short(90_000, 300);
    assert_eq!(culprit(read_far_ahead), "/data/1");
    let evicted_earlier =
        |step: Step, n| step.uses(1, 0..100, 9).uses(2, n * 999..(n + 1) * 999, 1);
    assert_eq!(
        culprit(|step, n| evicted_earlier(step, n).short(900, 0)),
        "/data/2"
    );
    let alike = |step: Step| (1..4).fold(step, |step, id| step.uses(id, 0..9000, 2));
    assert_eq!(culprit(|step, _| alike(step).short(9000, 0)), "none");
}

#[test]
fn what_was_not_looked_at_is_said_and_nothing_else_is_blamed_for_it() {
    let row = last_row(6, |mut step, _| {
        step.0.caveats.push(Caveat {
            code: thinned::MAPPINGS.into(),
            text: "No look.".into(),
            hides_pages: false,
        });
        step.uses(1, 0..2000, 50).short(9000, 300)
    });
    assert!(row.state == State::Thrashing && row.culprit().is_none());
    assert_eq!(row.unseen, Some("No look.".into()));
}

#[test]
fn many_small_files_are_blamed_together() {
    let site = |step: Step, _| {
        (1..200)
            .fold(step, |step, id| step.uses(id, 0..64, 2))
            .short(9000, 0)
    };
    assert_eq!(culprit(site), "/data/*");
}

#[test]
fn in_use_is_the_last_minute_and_cached_is_within_the_books() {
    let moving = |step: Step, n| step.uses(1, n * 100..n * 100 + 1000, 2);
    let row = last_row(40, moving);
    let file = holding(&row, "/data/1");
    assert_eq!((file.used, file.cached), (2100 * PAGE, 4900 * PAGE));
    assert_eq!((row.used, row.pinned), (3100 * PAGE, Some(1000 * PAGE)));
    assert_eq!((row.state, row.waiting), (State::Running, None));
    assert_eq!(
        holding(&row, "/data/0").class,
        Some(crate::classify::Class::LruLike)
    );
    assert_eq!(holding(&last_row(12, moving), "/data/0").class, None);

    let row = last_row(90, |step, n| moving(step, n).short(0, 0));
    assert_eq!(holding(&row, "/data/1").cached, 5000 * PAGE);
}

#[test]
fn trouble_is_told_by_its_kind_and_then_remembered() {
    let state = |step: &dyn Fn(Step, u64) -> Step| {
        last_row(20, |it, n| step(it.uses(1, 0..4000, 2), n)).state
    };
    let killed_in =
        |when| move |step: Step, n| step.charged(|it| it.kills = Some((n == when).into()));
    assert_eq!(state(&killed_in(9)), State::Killed);
    assert_eq!(state(&killed_in(6)), State::WasKilled);
    assert_eq!(state(&|step, _| step.short(500, 0)), State::Thrashing);
    assert_eq!(
        state(&|step, n| step.short(9000 * u64::from(n < 9), 0)),
        State::WasShort
    );
    let unlimited = |step: Step, _| step.charged(|it| it.file_refaults = Some(500));
    assert_eq!(state(&unlimited), State::Refaulting);
    let on_a_slow_disk = |mut step: Step, _| {
        step.0.counters.pressure_ns = Some(SECOND);
        step.short(50, 0)
    };
    assert_eq!(state(&on_a_slow_disk), State::Thrashing);
}

#[test]
fn a_sliver_of_an_epoch_joins_the_frame_before() {
    let row = last_row(3, |mut step, n| {
        step.0.duration_ns /= if n == 2 { 5 } else { 1 };
        step.short(600 * u64::from(n == 1), 0)
    });
    assert_eq!(row.refaults_per_second, Some(100.0));
    let first = last_row(1, |mut step, _| {
        step.0.duration_ns /= 25;
        step.short(32, 1)
    });
    assert_eq!(
        (first.refaults_per_second, first.state),
        (Some(160.0), State::Running)
    );
}

#[test]
fn a_long_recording_is_thinned_and_keeps_its_worst_moment() {
    let filled = |is_live| {
        let mut history = History::new(is_live);
        for second in 0..500 {
            let mut rows = vec![Row::default(); 100];
            rows[0].state = if second == 77 {
                State::Killed
            } else {
                State::Running
            };
            let time = second..second + 1;
            history.push(Frame {
                time,
                rows,
                ..Frame::default()
            });
        }
        assert!(history.frames().len() <= 100);
        let start = |at: usize| history.frames()[at].time.start;
        (
            history.worst().map(start),
            start(history.frames().len() - 1),
        )
    };
    assert_eq!(filled(false), (Some(77), 499));
    assert_eq!(filled(true), (None, 499));
}
