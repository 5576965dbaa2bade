//! Traces in which the recorder gave something up, against the same work seen whole.

use crate::advise::{Advice, Options, advise_profile};
use crate::profile::{Profiler, Settings};
use pagetrail_formats::{
    Activity, Caveat, Charge, ChargeScope, Detail, Epoch, Header, Object, ObjectDetail, ObjectId,
    ObjectKind, PageSet, ProcessTime, thinned,
};

const MIB: u64 = 1 << 20;
const EPOCH_NS: u64 = 5_000_000_000;
const HEAP: ObjectId = ObjectId(0);
const TABLE: ObjectId = ObjectId(1);

/// A running service with a heap of 100 MiB, that goes round 40 MiB of a mapped file in four epochs.
struct Service {
    epochs: u64,
    looks_every: u64,
    drops_heap: bool,
    scope: ChargeScope,
    /// The epoch in which the heap is twice as large.
    peak: Option<u64>,
    slab_without_calls: Option<u64>,
    /// Of each 60 epochs.
    paused: u64,
}

const EXACT: Service = Service {
    epochs: 192,
    looks_every: 1,
    drops_heap: false,
    scope: ChargeScope::Cgroup,
    peak: None,
    slab_without_calls: None,
    paused: 0,
};

const THIN: Service = Service {
    looks_every: 16,
    drops_heap: true,
    ..EXACT
};

impl Service {
    fn activity(&self, index: u64) -> Vec<Activity> {
        let (heap, mut all) = (PageSet::from(0..25_600), Vec::new());
        let quarter = |index: u64| index % 4 * 2560..index % 4 * 2560 + 2560;
        let first = |pages: &PageSet| {
            if index == 0 {
                pages.clone()
            } else {
                PageSet::new()
            }
        };
        // A recorder may find in the first epoch that it cannot afford the heap which it has listed.
        if !self.drops_heap || index == 0 {
            all.push(Activity {
                object: HEAP,
                resident: first(&heap),
                referenced: if self.drops_heap {
                    PageSet::new()
                } else {
                    heap
                },
                gone: self.drops_heap,
                ..Activity::default()
            });
        }
        let since_look = (index + 1).saturating_sub(self.looks_every)..=index;
        let seen = since_look.filter(|_| (index + 1).is_multiple_of(self.looks_every));
        all.push(Activity {
            object: TABLE,
            resident: first(&(0..10_240).into()),
            referenced: seen.flat_map(quarter).collect(),
            ..Activity::default()
        });
        all
    }

    fn epoch(&self, index: u64) -> (Epoch, Detail) {
        let codes = [
            (thinned::HEAPS, self.drops_heap),
            (
                thinned::MAPPINGS,
                !(index + 1).is_multiple_of(self.looks_every),
            ),
            (thinned::PAUSED, index % 60 < self.paused),
            (thinned::CALLS, self.slab_without_calls.is_some()),
        ];
        let caveat = |(code, _): (&str, bool)| Caveat {
            code: code.into(),
            hides_pages: code == thinned::PAUSED,
            ..Caveat::default()
        };
        let object = |(id, kind)| Object {
            id,
            kind,
            ..Object::default()
        };
        let objects = [(HEAP, ObjectKind::Heap), (TABLE, ObjectKind::File)].map(object);
        let epoch = Epoch {
            index,
            start_ns: index * EPOCH_NS,
            duration_ns: EPOCH_NS,
            objects: objects.into_iter().filter(|_| index == 0).collect(),
            activity: self.activity(index),
            times: vec![ProcessTime {
                cpu_ns: Some(EPOCH_NS / 10),
                ..ProcessTime::default()
            }],
            caveats: codes.into_iter().filter(|it| it.1).map(caveat).collect(),
            ..Epoch::default()
        };
        let (mut charge, mut mapped, mut detail) = (
            Charge::default(),
            ObjectDetail::default(),
            Detail::default(),
        );
        (charge.scope, charge.sees_every_peak) = (self.scope, true);
        (charge.end.anon, charge.end.file) = (Some(100 * MIB), Some(40 * MIB));
        charge.end.reclaimable_slab = self.slab_without_calls;
        charge.fullest = charge.end;
        // Old cache, which only a recording that has missed much must allow for.
        charge.peak = (self.paused > 0).then_some(500 * MIB);
        if self.peak == Some(index) {
            charge.fullest.anon = Some(200 * MIB);
        }
        charge.earlier_peak = Some(charge.end.total());
        (mapped.object, mapped.is_mapped) = (TABLE, true);
        (detail.charge, detail.objects, detail.reuse) =
            (Some(charge), vec![mapped], Some(Vec::new()));
        (epoch, detail)
    }

    fn advice(&self, swap: bool) -> Advice {
        let header = Header {
            source: "pte".into(),
            target: "cgroup /service".into(),
            epoch_ns: Some(EPOCH_NS),
            ..Header::default()
        };
        let mut profiler = Profiler::new(&header, &Settings::default());
        for (epoch, detail) in (0..self.epochs).map(|index| self.epoch(index)) {
            profiler.add(&epoch, Some(&detail));
        }
        advise_profile(
            &profiler.finish(&[]),
            &Options {
                swap,
                ..Options::default()
            },
        )
        .unwrap()
    }

    fn need_mib(&self, swap: bool) -> u64 {
        self.advice(swap).need.unwrap().bytes / MIB
    }
}

#[test]
fn a_thinned_trace_has_the_need_of_the_whole_one_and_says_what_it_lacks() {
    for (scope, swap) in [ChargeScope::Cgroup, ChargeScope::Processes]
        .into_iter()
        .flat_map(|it| [(it, false), (it, true)])
    {
        let needs = [EXACT, THIN].map(|service| Service { scope, ..service }.need_mib(swap));
        assert!(
            needs.iter().all(|need| (139..=141).contains(need)),
            "{scope:?} {swap}: {needs:?}"
        );
    }
    let is_told = |service: Service| {
        service
            .advice(false)
            .notes
            .iter()
            .any(|it| it.code == "max-cpu")
    };
    assert_eq!([EXACT, THIN].map(is_told), [false, true]);
}

#[test]
fn a_peak_in_a_window_without_a_look_has_the_mapped_pages_beside_it() {
    let rare = Service {
        looks_every: 96,
        peak: Some(100),
        ..THIN
    };
    assert!((239..=241).contains(&rare.need_mib(false)));
}

#[test]
fn a_trace_that_mostly_awaits_its_look_gives_no_number() {
    let cut_at = |epochs| {
        Service {
            epochs,
            looks_every: 64,
            ..THIN
        }
        .advice(false)
    };
    assert!(cut_at(63).need.is_none());
    assert_eq!(cut_at(63).doubts[0].code, "unseen-pages");
    assert!(cut_at(70).need.is_some());
}

#[test]
fn without_system_calls_cached_names_count_as_needed() {
    let with_names = Service {
        slab_without_calls: Some(50 * MIB),
        ..THIN
    };
    let need = with_names.advice(false).need.unwrap();
    assert!(
        (189..=191).contains(&((need.bytes + need.limit.kernel_bytes) / MIB)),
        "{need:?}"
    );
}

#[test]
fn a_short_pause_leaves_the_need_and_a_long_one_widens_it_to_all_that_was_held() {
    let need = |paused| Service { paused, ..THIN }.need_mib(false);
    assert!((139..=141).contains(&need(12)));
    assert!((499..=500).contains(&need(60)));
}
