//! What the walk through an epoch counts, against counts made by hand.

use super::script::{CODE, HEAP, LOG, PAGE, SHM, Step, TABLE, UNKNOWN};
use crate::profile::objects::{Objects, Rest, Walk};
use crate::profile::trend::Arrivals;
use pagetrail_formats::ObjectId;

fn objects() -> Objects {
    Objects::new(PAGE, true, false)
}

fn walk(objects: &mut Objects, script: impl FnOnce(&mut Step)) -> Walk {
    let index = objects.stack.steps.len() as u64;
    let mut step = Step::new(index);
    script(&mut step);
    objects.walk(&step.epoch, &step.detail, index + 1, false)
}

#[test]
fn first_uses_are_told_apart_by_where_the_pages_were() {
    let mut objects = objects();
    let first = walk(&mut objects, |step| {
        step.touch(TABLE, 0..10).resident = (0..100).into();
        let log = step.touch(LOG, 0..130);
        (log.in_order, log.resident) = (true, (0..30).into());
        step.touch(HEAP, 0..20).resident = (0..50).into();
    });
    let mut all = Arrivals {
        kept: 10,
        passing: 130,
        in_new_words: 140,
        in_new_files: 140,
        anon: 20,
        ..Arrivals::default()
    };
    assert_eq!((first.arrivals, first.woken, first.one_off), (all, 10, 30));
    assert_eq!(
        (first.read.pages, first.read.in_use, first.read.first),
        (140, 10, 140)
    );

    let second = walk(&mut objects, |step| {
        step.touch(TABLE, 5..15).referenced.insert_range(192..196);
        step.touch(LOG, 20..40).in_order = true;
    });
    let expected = Arrivals {
        kept: 9,
        seconds: 20,
        in_new_words: 4,
        paged_in: 4,
        ..Arrivals::default()
    };
    assert_eq!((second.arrivals, second.woken), (expected, 5));
    all.add(&expected);
    assert_eq!((all.lasting(), all.anon), (19 + 20, 20));
    let (read, back) = (&second.read, second.read.returns[1]);
    assert_eq!((back.kept, back.passing, read.steady()), (15, 10, 25));
    // The table ends 8 pages into its last word. Of its first, 15 pages are wanted and 49 are not.
    assert_eq!(
        (read.scattered, read.extent, back.around),
        (14, 72, 49 * 15 / 64)
    );
    let rest = Rest {
        last_arrival_ns: 2,
        pages: 200 - 19,
        holes: 128 - 19,
    };
    assert_eq!((objects.rests(), objects.words_met), (vec![rest], 7));
}

#[test]
fn a_written_page_is_not_in_use_until_its_second_read_unless_it_is_mapped() {
    let counts = |is_mapped| {
        let mut objects = objects();
        let writing = walk(&mut objects, |step| {
            let log = step.touch(LOG, 0..10);
            (log.in_order, log.written, log.zero_filled) = (true, (0..8).into(), (6..10).into());
        });
        assert_eq!(
            (
                writing.written,
                writing.read.first,
                writing.arrivals.passing
            ),
            (8, 10, 0)
        );
        [0, 1].map(|_| {
            let walk = walk(&mut objects, |step| {
                step.touch(LOG, 0..10);
                step.about(LOG).is_mapped = is_mapped;
            });
            let stream = if is_mapped { walk.mapped } else { walk.read };
            (stream.in_use, stream.returns[1].written)
        })
    };
    assert_eq!(counts(false), [(0, 10), (10, 0)]);
    assert_eq!(counts(true), [(10, 10), (10, 0)]);
}

#[test]
fn a_file_read_in_order_is_in_use_if_over_half_of_it_is_read_again() {
    let in_use = |repeats| {
        let walk = walk(&mut objects(), |step| {
            step.touch(LOG, 0..20).in_order = true;
            step.about(LOG).repeats = repeats;
        });
        walk.read.in_use
    };
    assert_eq!([10, 11].map(in_use), [0, 20]);
}

#[test]
fn reclaim_reads_around_mapped_data_and_may_not_see_its_use() {
    let figures = |object, is_random, random_hides_use| {
        let mut objects = Objects::new(PAGE, true, random_hides_use);
        let [_, again] = [0, 1].map(|_| {
            walk(&mut objects, |step| {
                step.touch(UNKNOWN, 0..3);
                step.about(UNKNOWN).is_mapped = true;
                step.touch(object, 0..8).in_order = true;
                let about = step.about(object);
                (about.is_mapped, about.is_random) = (true, is_random);
            })
        });
        (
            again.mapped.scattered - 3,
            again.mapped.returns[1].around - 61,
            again.hidden,
        )
    };
    assert_eq!(figures(TABLE, false, true), (8, 56, 0));
    assert_eq!(figures(TABLE, true, true), (0, 0, 8));
    assert_eq!(figures(TABLE, true, false), (0, 0, 0));
    assert_eq!(figures(CODE, false, true), (0, 0, 0));
}

#[test]
fn locked_pages_are_not_in_use_and_hugetlb_pages_do_not_count() {
    let mut objects = objects();
    let [_, again] = [0, 1].map(|_| {
        walk(&mut objects, |step| {
            step.touch(TABLE, 0..10).locked = (0..4).into();
            step.touch(SHM, 0..30);
            step.touch(HEAP, 0..512).resident = (0..1024).into();
            step.about(HEAP).is_hugetlb = true;
        })
    });
    let most = again.most;
    assert_eq!(
        (again.read.in_use, most.locked_file, most.private),
        (6, 4 * PAGE, 0)
    );
    assert_eq!(
        (most.shared, most.segments, most.segment_bytes),
        (30 * PAGE, 1, 200 * PAGE)
    );
    assert_eq!(objects.stand_still().most, most);
}

#[test]
fn memory_that_is_given_back_as_it_goes_counts_for_the_most_that_was_held() {
    let mut objects = objects();
    for _ in 0..2 {
        let walk = walk(&mut objects, |step| {
            step.touch(HEAP, 0..1000).freed = (0..1000).into();
            step.about(HEAP).most_held = Some(100);
        });
        assert_eq!((walk.most.private, walk.top[1].kept), (100 * PAGE, 100));
        assert_eq!((objects.traced().private, walk.most.segments), (0, 0));
    }
}

#[test]
fn a_sample_stands_for_a_large_file_and_for_many_small_ones() {
    const WORDS: u64 = 33_000;
    let after = |is_exact| {
        let (mut objects, mut step) = (objects(), Step::new(0));
        step.touch(TABLE, 0..WORDS * 64);
        (100..1100).for_each(|id| _ = step.touch(ObjectId(id), 0..64));
        for time in 1..=3 {
            objects.walk(&step.epoch, &step.detail, time, is_exact);
        }
        let small_files = objects.traced().file / PAGE / 64 - WORDS;
        assert!((900..1100).contains(&small_files), "{small_files}");
        assert_eq!(
            objects.traced().file / PAGE,
            objects.stack.all.files.total()
        );
        objects.stack.one_in()
    };
    assert_eq!([true, false].map(after), [1, 2]);
}
