//! One workload's files and regions: which of their pages exist, and which were used lately.

use super::cache::{self, Books, File};
use super::classes::{self, Sample};
use super::frame::Holding;
use super::{RECENT_NS, USUAL_EPOCH_NS};
use crate::classify::Class;
use crate::profile::{by_directory, known};
use pagetrail_formats::{
    Activity, Detail, Epoch, Name, ObjectDetail, ObjectId, ObjectKind, PageSet,
};
use rustc_hash::FxHashMap;
use std::cmp::Reverse;
use std::collections::{BTreeMap, VecDeque};

const MOST_HOLDINGS: usize = 20;
/// Classes change slowly, so they are worked out only once in this many epochs.
const EPOCHS_PER_CLASSING: u64 = 6;

/// The use of an object in some seconds.
struct Slot {
    end_ns: u64,
    pages: PageSet,
    uses: f64,
}

#[derive(Default)]
struct Object {
    name: Name,
    kind: ObjectKind,
    /// The pages that have been in memory, and have not been freed.
    seen: PageSet,
    recent: VecDeque<Slot>,
    /// In this frame, as in [`File`].
    returns: f64,
    page_ins: f64,
    is_mapped: bool,
    sample: Sample,
    class: Option<Class>,
}

impl Object {
    fn add(&mut self, activity: &Activity, detail: Option<&ObjectDetail>, end_ns: u64) {
        let referenced = &activity.referenced;
        let new = referenced.difference(&self.seen);
        let read = (new.difference(&activity.resident)).difference(&activity.zero_filled);
        let repeats = detail.map_or(0, |it| it.repeats) as f64;
        let uses = referenced.len() as f64 + repeats;
        self.page_ins += read.len() as f64;
        self.returns += uses - new.len() as f64;
        for more in [&new, &activity.resident] {
            if !more.is_empty() {
                self.seen = self.seen.union(more);
            }
        }
        if referenced.is_empty() {
            return;
        }
        self.is_mapped = detail.is_some_and(|it| it.is_mapped);
        self.forget_before(end_ns);
        let is_open = |slot: &&mut Slot| end_ns.saturating_sub(slot.end_ns) < USUAL_EPOCH_NS / 2;
        match self.recent.back_mut().filter(is_open) {
            Some(slot) => {
                (slot.pages, slot.uses) = (slot.pages.union(referenced), slot.uses + uses)
            }
            None => self.recent.push_back(Slot {
                end_ns,
                pages: referenced.clone(),
                uses,
            }),
        }
    }

    fn forget_before(&mut self, now_ns: u64) {
        (self.recent).retain(|slot| slot.end_ns.saturating_add(RECENT_NS) > now_ns);
    }

    fn figures(&self) -> File {
        let slots = self.recent.iter();
        let used = (slots.clone()).fold(PageSet::new(), |all, slot| all.union(&slot.pages));
        let uses: f64 = slots.map(|slot| slot.uses).sum();
        File {
            returns: self.returns,
            page_ins: self.page_ins,
            is_mapped: self.is_mapped,
            ..File::new(
                self.seen.len(),
                used.intersection(&self.seen).len(),
                uses / used.len().max(1) as f64,
            )
        }
    }
}

/// Objects that are shown as one. Counts are of pages.
#[derive(Default)]
struct Group {
    name: Name,
    kind: ObjectKind,
    cached: f64,
    used: f64,
    refaults: f64,
    /// The one with most pages in use, which gives the class.
    largest: (u64, ObjectId),
}

impl Group {
    fn join(&mut self, other: &Self) {
        self.cached += other.cached;
        self.used += other.used;
        self.refaults += other.refaults;
        self.largest = self.largest.max(other.largest);
    }
}

pub(super) struct Objects {
    by_id: FxHashMap<ObjectId, Object>,
    page: f64,
    epochs: u64,
    classed_at: u64,
}

impl Objects {
    pub fn new(page_size: u32) -> Self {
        Self {
            by_id: FxHashMap::default(),
            page: page_size.max(1).into(),
            epochs: 0,
            classed_at: 0,
        }
    }

    pub fn begin_frame(&mut self) {
        (self.by_id.values_mut()).for_each(|it| (it.returns, it.page_ins) = (0.0, 0.0));
    }

    pub fn add(&mut self, epoch: &Epoch, detail: &Detail, end_ns: u64) {
        for declared in &epoch.objects {
            let object = self.by_id.entry(declared.id).or_default();
            (object.name, object.kind) = (declared.name.clone(), declared.kind);
        }
        let details: FxHashMap<_, _> = detail.objects.iter().map(|it| (it.object, it)).collect();
        for activity in &epoch.activity {
            let object = self.by_id.entry(activity.object).or_default();
            object.add(activity, details.get(&activity.object).copied(), end_ns);
            object.sample.add(self.epochs, activity);
            // A command's last frame shows it as it was, and not the nothing that it leaves.
            if detail.exit.is_some() {
            } else if activity.gone {
                self.by_id.remove(&activity.object);
            } else if !activity.freed.is_empty() {
                object.seen = object.seen.difference(&activity.freed);
            }
        }
        self.epochs += 1;
    }

    /// The bytes in use, and what matters most.
    pub fn holdings(&mut self, books: &Books, now_ns: u64) -> (u64, Vec<Holding>) {
        (self.by_id.values_mut()).for_each(|object| object.forget_before(now_ns));
        let mut groups = self.groups(books);
        let used = groups.iter().map(|it| it.used).sum();
        groups.sort_by_key(|it| Reverse([it.refaults, it.used, it.cached].map(|n| n as u64)));
        groups.retain(|it| it.cached + it.used >= 1.0);
        groups.truncate(MOST_HOLDINGS);
        if self.epochs >= self.classed_at + EPOCHS_PER_CLASSING {
            self.classify(groups.iter().map(|it| it.largest.1).collect());
        }
        let bytes = |pages: f64| known(Some((pages.round() * self.page) as u64));
        let holding = |group: Group| Holding {
            cached: bytes(group.cached),
            used: bytes(group.used),
            refaults_per_second: (books.refaults.is_some() && !group.kind.is_swap_backed())
                .then(|| group.refaults / books.seconds),
            class: self.by_id[&group.largest.1].class,
            name: group.name,
            kind: group.kind,
        };
        (bytes(used), groups.into_iter().map(holding).collect())
    }

    fn groups(&self, books: &Books) -> Vec<Group> {
        let (anon, files): (Vec<_>, Vec<_>) =
            (self.by_id.iter()).partition(|(_, it)| it.kind.is_swap_backed());
        let figures: Vec<_> = files.iter().map(|(_, it)| it.figures()).collect();
        let cache = books.cache.map(|bytes| bytes as f64 / self.page);
        let shares = cache::share(&figures, cache, books);
        let files = files.into_iter().zip(figures.into_iter().zip(shares));
        let anon = (anon.into_iter().map(|it| (it, it.1.figures())))
            .map(|(it, figures)| (it, (figures, (figures.seen, 0.0))));
        let mut by_name = BTreeMap::<_, Group>::new();
        for ((&id, object), (figures, (cached, refaults))) in files.chain(anon) {
            let group = Group {
                name: object.name.clone(),
                kind: object.kind,
                cached,
                used: figures.used,
                refaults,
                largest: (figures.used as u64, id),
            };
            (by_name.entry((&object.name, object.kind)))
                .and_modify(|same| same.join(&group))
                .or_insert(group);
        }
        let (mut groups, files): (Vec<_>, Vec<_>) =
            (by_name.into_values()).partition(|it| it.kind.is_swap_backed());
        let weights = |it: &Group| [it.cached, it.used, it.refaults];
        let small = [0, 1, 2].map(|at| files.iter().map(|it| weights(it)[at]).sum::<f64>() / 50.0);
        groups.extend(by_directory(
            files.into_iter().map(|it| (it.name.clone(), (), it)),
            |it| (weights(it).iter().zip(small)).all(|(&own, small)| own <= small),
            |together, name, more| {
                together.name = name;
                together.join(&more);
            },
        ));
        groups
    }

    fn classify(&mut self, ids: Vec<ObjectId>) {
        let samples = ids.iter().map(|id| &self.by_id[id]);
        let samples: Vec<_> = samples.map(|it| (it.kind, &it.sample)).collect();
        let classes = classes::of(&samples, self.epochs - 1);
        self.by_id.values_mut().for_each(|it| it.class = None);
        for (id, class) in ids.into_iter().zip(classes) {
            self.by_id.entry(id).and_modify(|it| it.class = class);
        }
        self.classed_at = self.epochs;
    }
}
