//! What cannot be evicted, against sums made by hand.

use super::script::{PAGE, Step, header};
use crate::profile::books::{Books, Entry, Pinned, Traced};
use crate::profile::constants::MIB;
use crate::trace::Origin;
use pagetrail_formats::{Charge, Counters, Header};

const TRACED: Traced = Traced {
    private: 30 * MIB,
    shared: 8 * MIB,
    anon: 38 * MIB,
    file: 22 * MIB,
    total: 60 * MIB,
    locked_anon: MIB,
    locked_file: 3 * MIB,
    segments: 3,
    segment_bytes: 16 * MIB,
};
/// Ten bytes for each traced page.
const INDEX: u64 = 60 * 256 * 10;

fn mib(count: u64) -> Option<u64> {
    Some(count * MIB)
}

fn pinned(target: &str, charge: Option<&Charge>, change: impl Fn(&mut Entry)) -> Pinned {
    let header = Header {
        target: target.into(),
        ..header()
    };
    let counters = Counters {
        kernel_bytes: mib(2),
        ..Counters::default()
    };
    let mut entry = Entry {
        charge,
        counters: &counters,
        most: TRACED,
        end: TRACED,
        swapped: 5 * MIB,
        lacks_heaps: false,
    };
    change(&mut entry);
    Books::new(Origin::new(&header, 0), PAGE).pinned(&entry)
}

#[test]
fn a_cgroup_has_its_charge_and_the_pages_that_are_charged_elsewhere() {
    let mut step = Step::new(0);
    step.charge(|it| {
        (it.end.anon, it.end.shmem, it.end.hugetlb, it.end.swap) =
            (mib(20), mib(4), mib(2), mib(1));
        (it.end.reclaimable_slab, it.end.other_kernel) = (mib(10), mib(2));
        (it.tmpfs_inodes, it.pinned_peak) = (Some(1024), mib(33));
    });
    let found = pinned("cgroup /a", step.detail.charge.as_ref(), |it| {
        it.most.private = 32 * MIB
    });
    let sizes = [found.private, found.shared, found.swapped, found.brief];
    assert_eq!(sizes, [22 + 9, 4 + 3, 1, 33 - 28].map(|it| it * MIB));
    // Of the slab, that of the inodes, of the index of 1,024 shared pages, and as much as the rest.
    let kernel = 2 * MIB + (MIB + 10 * 1024 + 2 * MIB);
    assert_eq!(found.total(false), (44 + 3) * MIB + kernel);
    assert_eq!(found.total(true), (4 + 1 + 3) * MIB + kernel);
}

#[test]
fn processes_bound_the_pages_and_tell_little_of_the_kernel() {
    let mut charge = Charge::default();
    let bound = &mut charge.fullest;
    (bound.anon, bound.swap, bound.shmem) = (mib(45), mib(1), mib(9));
    (bound.kernel_stacks, bound.page_tables, charge.unseen_copies) = (mib(1), mib(2), mib(2));
    let found = pinned("pid 1", Some(&charge), |_| ());
    assert_eq!(
        [found.private, found.shared, found.swapped],
        [32, 9, 5].map(|it| it * MIB)
    );
    assert_eq!(found.kernel, 4 * MIB + MIB / 2 + INDEX + 3 * 1024);
    let thinned = pinned("pid 1", Some(&charge), |it| it.lacks_heaps = true);
    assert_eq!(thinned.private, 46 * MIB);
}

#[test]
fn without_a_charge_the_counter_is_all_of_a_cgroups_kernel_memory_or_only_page_tables() {
    let [cgroup, process] = ["cgroup /a", "pid 1"].map(|it| pinned(it, None, |_| ()));
    assert_eq!(
        (cgroup.kernel, process.kernel),
        (2 * MIB, 2 * MIB + MIB / 2 + INDEX)
    );
    assert_eq!(process.shared, 16 * MIB);
}

#[test]
fn where_a_peak_can_hide_the_pages_count_as_far_as_the_total_allows() {
    let brief = |peak| {
        let mut step = Step::new(0);
        step.charge(|it| (it.sees_every_peak, it.end.anon, it.peak) = (false, mib(10), peak));
        pinned("./job", step.detail.charge.as_ref(), |_| ()).brief / MIB
    };
    assert_eq!([None, mib(25)].map(brief), [38 - 18, 25 - 18]);
}
