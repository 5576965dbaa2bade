//! Recordings of a few objects, in epochs of 5 s.

use crate::profile::{Profiler, Run, Settings};
use pagetrail_formats::{
    Activity, Charge, ChargeScope, Detail, Epoch, Header, Object, ObjectDetail, ObjectId,
    ObjectKind,
};
use std::ops::Range;

pub const PAGE: u64 = 4096;
pub const SECOND: u64 = 1_000_000_000;

/// Each has 200 pages.
pub const TABLE: ObjectId = ObjectId(0);
pub const LOG: ObjectId = ObjectId(1);
pub const CODE: ObjectId = ObjectId(2);
pub const HEAP: ObjectId = ObjectId(3);
pub const SHM: ObjectId = ObjectId(4);
pub const UNKNOWN: ObjectId = ObjectId(5);

pub struct Step {
    pub epoch: Epoch,
    pub detail: Detail,
}

impl Step {
    pub fn new(index: u64) -> Self {
        use ObjectKind::{File, Heap, Shm, Unknown};
        let object = |(kind, id)| Object {
            id: ObjectId(id),
            kind,
            name: format!("object {id}").into(),
            size_pages: Some(200),
            executable: id == CODE.0,
            process: None,
        };
        let kinds = [File, File, File, Heap, Shm, Unknown].into_iter();
        let epoch = Epoch {
            index,
            start_ns: index * 5 * SECOND,
            duration_ns: 5 * SECOND,
            objects: kinds.zip(0..).map(object).collect(),
            ..Epoch::default()
        };
        let detail = Detail::default();
        Self { epoch, detail }
    }

    pub fn touch(&mut self, object: ObjectId, pages: Range<u64>) -> &mut Activity {
        self.epoch.activity.push_mut(Activity {
            object,
            referenced: pages.into(),
            ..Activity::default()
        })
    }

    pub fn about(&mut self, object: ObjectId) -> &mut ObjectDetail {
        let about = self.detail.objects.push_mut(ObjectDetail::default());
        about.object = object;
        about
    }

    /// A cgroup's books, in which the end is the fullest moment.
    pub fn charge(&mut self, fill: impl FnOnce(&mut Charge)) {
        let charge = self.detail.charge.insert(Charge::default());
        (charge.scope, charge.sees_every_peak) = (ChargeScope::Cgroup, true);
        fill(charge);
        charge.fullest = charge.end;
    }
}

/// That of a service which was running already.
pub fn header() -> Header {
    Header {
        source: "pte".into(),
        target: "cgroup /service".into(),
        ..Header::default()
    }
}

pub fn run_with(header: &Header, epochs: u64, script: impl Fn(u64, &mut Step)) -> Run {
    let mut profiler = Profiler::new(header, &Settings::default());
    for index in 0..epochs {
        let mut step = Step::new(index);
        script(index, &mut step);
        profiler.add(&step.epoch, Some(&step.detail));
    }
    profiler.finish(&[]).runs.remove(0)
}

pub fn run(epochs: u64, script: impl Fn(u64, &mut Step)) -> Run {
    run_with(&header(), epochs, script)
}
