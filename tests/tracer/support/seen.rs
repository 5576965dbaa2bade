//! What an epoch says about a mapping or file of a case's.

use pagetrail_formats::{
    Activity, Caveat, Detail, Epoch, Object, ObjectDetail, ObjectId, ObjectKind, PageSet, Process,
    ProcessId, ProcessTime, Workload,
};
use std::collections::HashMap;
use std::ops::Range;

/// Stands, as if it were a caveat's code, for an epoch that counts lost events.
pub const LOST_EVENTS: &str = "lost-events";

/// What the epochs so far have declared.
#[derive(Default)]
pub struct History {
    objects: HashMap<ObjectId, Object>,
    processes: HashMap<ProcessId, Process>,
    /// The pages of each object that the trace has mentioned and not freed.
    live: HashMap<ObjectId, PageSet>,
    /// Since the case began.
    pub caveats: Vec<Caveat>,
}

/// An epoch with its ids resolved. Here `freed` is exactly the known pages that ceased to exist.
pub struct Seen {
    pub epoch: Epoch,
    pub detail: Detail,
    pub activity: Vec<(Object, Activity)>,
    pub times: Vec<(Process, ProcessTime)>,
}

impl History {
    /// Also checks what every epoch must satisfy.
    pub fn add(&mut self, epoch: Epoch) -> Seen {
        self.objects.extend(
            epoch
                .objects
                .iter()
                .map(|object| (object.id, object.clone())),
        );
        self.processes.extend(
            epoch
                .processes
                .iter()
                .map(|process| (process.id, process.clone())),
        );
        self.caveats.extend(epoch.caveats.iter().cloned());
        if epoch.quality.lost_events > 0 {
            self.caveats.push(Caveat {
                code: LOST_EVENTS.into(),
                ..Caveat::default()
            });
        }
        let activity = epoch
            .activity
            .iter()
            .map(|activity| self.resolve(activity.clone()))
            .collect();
        let times = epoch
            .times
            .iter()
            .map(|time| (self.process(time.process).clone(), time.clone()))
            .collect();
        Seen {
            epoch,
            detail: Detail::default(),
            activity,
            times,
        }
    }

    pub fn process(&self, id: ProcessId) -> &Process {
        self.processes
            .get(&id)
            .unwrap_or_else(|| panic!("{id:?} was never declared"))
    }

    pub fn shm_from_now(&self) -> NewShm {
        NewShm(self.objects.keys().copied().max())
    }

    fn resolve(&mut self, mut activity: Activity) -> (Object, Activity) {
        let id = activity.object;
        let object = self
            .objects
            .get(&id)
            .unwrap_or_else(|| panic!("{id:?} was never declared"));
        for (name, set) in [
            ("written", &activity.written),
            ("zero-filled", &activity.zero_filled),
            ("coarse", &activity.coarse),
        ] {
            assert!(
                set.difference(&activity.referenced).is_empty(),
                "{object:?} has {name} pages that are not referenced"
            );
        }
        let live = self.live.entry(id).or_default();
        let known = live
            .union(&activity.referenced)
            .union(&activity.resident)
            .union(&activity.swapped);
        activity.freed = if activity.gone {
            known.clone()
        } else {
            activity.freed.intersection(&known)
        };
        *live = known.difference(&activity.freed);
        (object.clone(), activity)
    }
}

/// Something whose pages can be looked up in an epoch.
pub trait Place {
    /// Which of the object's pages are this place's, if any can be.
    fn within(&self, object: &Object) -> Option<Range<u64>>;
}

/// Shared memory that has no name to look for: any that is newer than this object.
pub struct NewShm(Option<ObjectId>);

impl Place for NewShm {
    fn within(&self, object: &Object) -> Option<Range<u64>> {
        (object.kind == ObjectKind::Shm && Some(object.id) > self.0).then_some(0..u64::MAX)
    }
}

/// A place's activity, merged over its objects, with pages counted from the place's start.
#[derive(Default)]
pub struct View {
    activity: Activity,
    pub objects: Vec<Object>,
    /// References, where a page that is in two objects counts twice.
    pub references: u64,
}

impl std::ops::Deref for View {
    type Target = Activity;

    fn deref(&self) -> &Activity {
        &self.activity
    }
}

impl View {
    #[track_caller]
    pub fn object(&self) -> &Object {
        assert_eq!(
            self.objects.len(),
            1,
            "expected one object: {:?}",
            self.objects
        );
        &self.objects[0]
    }
}

impl Seen {
    pub fn of(&self, place: &impl Place) -> View {
        let mut view = View::default();
        for (object, from) in &self.activity {
            let Some(range) = place.within(object) else {
                continue;
            };
            let to = &mut view.activity;
            let mut is_mentioned = false;
            let mut merge = |to: &mut PageSet, from: &PageSet| {
                let own: PageSet = pages_in(from, &range)
                    .map(|page| page - range.start)
                    .collect();
                is_mentioned |= !own.is_empty();
                *to = to.union(&own);
                own.len()
            };
            view.references += merge(&mut to.referenced, &from.referenced);
            merge(&mut to.written, &from.written);
            merge(&mut to.zero_filled, &from.zero_filled);
            merge(&mut to.freed, &from.freed);
            merge(&mut to.resident, &from.resident);
            merge(&mut to.swapped, &from.swapped);
            merge(&mut to.locked, &from.locked);
            merge(&mut to.coarse, &from.coarse);
            if is_mentioned {
                to.in_order |= from.in_order;
                to.granularity = to.granularity.max(from.granularity);
                to.users.extend(&from.users);
                (to.begin_ns, to.freed_ns) = (from.begin_ns, from.freed_ns);
                view.objects.push(object.clone());
            }
        }
        view
    }

    /// One workload's part. Its `freed` is as the trace has it.
    pub fn alone(&self, workload: &Workload) -> Self {
        let (epoch, detail) = workload.alone(&self.epoch, &self.detail);
        let with_object = |own: &Activity| {
            let mut whole = self.activity.iter().map(|(object, _)| object);
            let object = whole.find(|object| object.id == own.object).unwrap();
            (object.clone(), own.clone())
        };
        let times = self.times.iter().filter(|(_, t)| epoch.times.contains(t));
        Self {
            activity: epoch.activity.iter().map(with_object).collect(),
            times: times.cloned().collect(),
            epoch,
            detail,
        }
    }

    /// What else is known of the objects in which a place has referenced or freed pages.
    pub fn details_of(&self, place: &impl Place) -> impl Iterator<Item = &ObjectDetail> {
        let objects = self.of(place).objects;
        let details = self.detail.objects.iter();
        details.filter(move |detail| objects.iter().any(|o| o.id == detail.object))
    }

    /// The programs that ran under this pid.
    pub fn times_of(&self, pid: u32) -> Vec<&(Process, ProcessTime)> {
        self.times
            .iter()
            .filter(|(process, _)| process.pid == pid)
            .collect()
    }
}

fn pages_in(set: &PageSet, range: &Range<u64>) -> impl Iterator<Item = u64> {
    set.iter().filter(|page| range.contains(page))
}
