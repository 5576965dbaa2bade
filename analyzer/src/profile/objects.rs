//! Follows the objects that exist through an epoch, in the trace's order.

use super::books::{MOST_BYTES, Traced};
use super::holders::{Holders, Key};
use super::reuse::Depth;
use super::stack::{Pages, Stack, State};
use super::trend::Arrivals;
use super::uses::{Stream, Use};
use pagetrail_formats::{Activity, Detail, Epoch, Moment, ObjectDetail, ObjectId, ObjectKind};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

#[derive(Default)]
struct Object {
    key: Key,
    size_pages: u64,
    is_code: bool,
    pages: Pages,
    /// What it adds to its holder, and in which window.
    held: u64,
    window: u64,
    /// The pages that it lists in this epoch and had given back before their end.
    overstated: u64,
    /// When a page that existed before was last first used, other than in passing.
    last_arrival_ns: Option<u64>,
    is_used: bool,
    words_met: u64,
}

impl Object {
    fn kind(&self) -> ObjectKind {
        self.key.1
    }

    /// What it adds to the pages that exist.
    fn traced(&self) -> [u64; 3] {
        let pages = self.pages.counts.total().saturating_sub(self.overstated);
        match self.kind() {
            ObjectKind::Shm if pages > 0 => [pages, 1, self.size_pages.min(u32::MAX.into())],
            _ => [pages, 0, 0],
        }
    }
}

/// What one epoch did. Sizes are in pages.
#[derive(Default)]
pub(super) struct Walk {
    pub read: Stream,
    pub mapped: Stream,
    pub anon: Stream,
    /// The most that its own step of the stack held, without swap and with it.
    pub top: [Depth; 2],
    /// In bytes.
    pub most: Traced,
    pub arrivals: Arrivals,
    /// First uses of file pages that were cached before the recording: in use, and passing.
    pub woken: u64,
    pub one_off: u64,
    pub hidden: u64,
    pub written: u64,
    pub references: u64,
    pub data_references: u64,
    pub coarse: u64,
    pub of_unknown_kind: u64,
}

/// A file that the workload has not been seen to use all of.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Rest {
    pub last_arrival_ns: u64,
    pub pages: u64,
    /// Those that share a word of 64 pages with one that it has used.
    pub holes: u64,
}

#[derive(Default)]
pub(super) struct Objects {
    pub stack: Stack,
    pub holders: Holders,
    by_id: FxHashMap<ObjectId, Object>,
    /// The most words of 64 pages that each object has had at one time, summed.
    pub words_met: u64,
    page: u64,
    /// Whether what the workload finds in the page cache is its own.
    is_warm: bool,
    /// Whether reclaim ignores the use of a mapping without read-ahead, where a trace does not say.
    random_hides_use: bool,
    /// The pages, shared segments and their sizes, of private, shared and file objects.
    totals: [[u64; 3]; 3],
    /// Pages of the present step that were given back early: of files, and anonymous.
    overstated: [u64; 2],
    window: u64,
    window_start: u32,
}

fn class(kind: ObjectKind) -> usize {
    match kind {
        ObjectKind::Shm => 1,
        kind if kind.is_private() => 0,
        _ => 2,
    }
}

impl Objects {
    pub fn new(page: u64, is_warm: bool, random_hides_use: bool) -> Self {
        Self {
            page,
            is_warm,
            random_hides_use,
            ..Self::default()
        }
    }

    pub fn bytes(&self, pages: u64) -> u64 {
        pages.saturating_mul(self.page).min(MOST_BYTES)
    }

    pub fn traced(&self) -> Traced {
        let [private, shared, file] = self.totals.map(|it| self.bytes(it[0]));
        Traced {
            private,
            shared,
            anon: private + shared,
            file,
            total: private + shared + file,
            locked_anon: self.bytes(self.stack.all.anon[State::Locked]),
            locked_file: self.bytes(self.stack.all.files[State::Locked]),
            segments: self.totals[1][1],
            segment_bytes: self.bytes(self.totals[1][2]),
        }
    }

    pub fn begin_window(&mut self) {
        self.window += 1;
        self.window_start = self.stack.steps.len() as u32;
    }

    /// The files in use that have pages not yet seen in use.
    pub fn rests(&self) -> Vec<Rest> {
        let rest = |object: &Object| {
            let counts = &object.pages.counts;
            let seen = counts.total() - counts[State::Asleep];
            let pages = object.size_pages.min(MOST_BYTES).saturating_sub(seen);
            let pages = Some(pages.max(counts[State::Asleep])).filter(|&pages| pages > 0)?;
            Some(Rest {
                last_arrival_ns: object.last_arrival_ns?,
                holes: (object.pages.used_words() * 64 * self.stack.one_in() - seen).min(pages),
                pages,
            })
        };
        self.by_id.values().filter_map(rest).collect()
    }

    /// `time` is the epoch's end. Unless `is_exact`, fewer pages are followed as they grow many.
    pub fn walk(&mut self, epoch: &Epoch, detail: &Detail, time: u64, is_exact: bool) -> Walk {
        self.begin_epoch(epoch, time, is_exact);
        let details: FxHashMap<_, _> = detail.objects.iter().map(|it| (it.object, it)).collect();
        let (mut walk, plain) = (Walk::default(), ObjectDetail::default());
        // Limits count hugetlb pages only where the books have them.
        let counts = |it: &Activity| details.get(&it.object).is_none_or(|it| !it.is_hugetlb);
        for activity in (epoch.activity.iter()).filter(|it| counts(it) && !it.resident.is_empty()) {
            self.change(activity.object, |this, object| {
                if this.is_warm || object.kind().is_swap_backed() {
                    (this.stack).mark(&mut object.pages, &activity.resident, State::Asleep);
                }
            });
        }
        for moment in epoch.timeline() {
            match moment {
                Moment::Use(activity) if !counts(activity) => {}
                Moment::Use(activity) => {
                    let detail = details.get(&activity.object).copied().unwrap_or(&plain);
                    self.change(activity.object, |this, object| {
                        this.touch(object, activity, detail, time, &mut walk);
                    });
                }
                Moment::Free(activity) => {
                    self.note_peaks(&mut walk);
                    self.change(activity.object, |this, object| this.free(object, activity));
                    if activity.gone {
                        self.by_id.remove(&activity.object);
                    }
                }
            }
        }
        self.note_peaks(&mut walk);
        walk
    }

    /// An epoch whose pages come later.
    pub fn stand_still(&self) -> Walk {
        Walk {
            most: self.traced(),
            ..Walk::default()
        }
    }

    fn begin_epoch(&mut self, epoch: &Epoch, time: u64, is_exact: bool) {
        let words =
            |it: &Activity| [&it.referenced, &it.resident, &it.locked].map(|set| set.words().len());
        let incoming = epoch
            .activity
            .iter()
            .filter_map(|it| words(it).into_iter().max());
        let incoming = Some(incoming.sum::<usize>() as u64).filter(|_| !is_exact);
        let (steps, one_in) = (self.stack.steps.len() as u32, self.stack.one_in());
        (self.stack).begin_epoch(incoming, self.by_id.values_mut().map(|it| &mut it.pages));
        self.window_start = (self.window_start + self.stack.now()).saturating_sub(steps);
        self.stack
            .steps
            .last_mut()
            .into_iter()
            .for_each(|step| step.end_ns = time);
        if one_in != self.stack.one_in() {
            self.totals = Default::default();
            for object in self.by_id.values() {
                let totals = self.totals[class(object.kind())].iter_mut();
                totals
                    .zip(object.traced())
                    .for_each(|(total, more)| *total += more);
            }
        }
        for declared in &epoch.objects {
            self.change(declared.id, |this, object| {
                if (&object.key.0, object.kind()) != (&declared.name, declared.kind) {
                    this.holders
                        .change(&object.key, std::mem::take(&mut object.held), 0, false);
                    if object.kind().is_swap_backed() != declared.kind.is_swap_backed() {
                        this.stack.free(&mut object.pages, None);
                        object.pages = Pages::new(declared.id, declared.kind.is_swap_backed());
                    }
                    object.key = Key::new((declared.name.clone(), declared.kind));
                }
                object.size_pages = declared.size_pages.unwrap_or(0);
                object.is_code = declared.executable;
            });
        }
    }

    /// Lets `change` at an object, and keeps the totals and its holder in step.
    fn change(&mut self, id: ObjectId, change: impl FnOnce(&mut Self, &mut Object)) {
        let mut object = self.by_id.remove(&id).unwrap_or_else(|| Object {
            pages: Pages::new(id, false),
            ..Object::default()
        });
        let totals = self.totals[class(object.kind())].iter_mut();
        totals
            .zip(object.traced())
            .for_each(|(total, less)| *total -= less);
        if std::mem::replace(&mut object.window, self.window) != self.window
            && !object.kind().is_swap_backed()
        {
            object.held = 0;
        }
        change(self, &mut object);
        let words = object.pages.words() * self.stack.one_in();
        self.words_met += words.saturating_sub(object.words_met);
        object.words_met = object.words_met.max(words);
        let traced = object.traced();
        let totals = self.totals[class(object.kind())].iter_mut();
        totals.zip(traced).for_each(|(total, more)| *total += more);
        let held = match object.kind().is_swap_backed() {
            true => traced[0],
            false => object.held.min(traced[0]),
        };
        let before = std::mem::replace(&mut object.held, held);
        self.holders.change(&object.key, before, held, false);
        self.by_id.insert(id, object);
    }

    fn touch(
        &mut self,
        object: &mut Object,
        activity: &Activity,
        detail: &ObjectDetail,
        time: u64,
        walk: &mut Walk,
    ) {
        let is_anon = object.kind().is_swap_backed();
        let mut detail = detail.clone();
        detail.is_mapped |= is_anon;
        let stream = match (is_anon, detail.is_mapped) {
            (true, _) => &mut walk.anon,
            (_, true) => &mut walk.mapped,
            _ => &mut walk.read,
        };
        let (steady, pages) = (stream.steady(), stream.pages);
        let used = Use {
            activity,
            detail: &detail,
            size_pages: object.size_pages,
            // Reclaim spares code, so it misses only where there is little else.
            is_read_around: (detail.is_mapped || !activity.in_order)
                && !(is_anon || detail.is_random || object.is_code),
            since: self.window_start,
        };
        let firsts = used.apply(&mut self.stack, &mut object.pages, stream);
        let (steady, pages) = (stream.steady() - steady, stream.pages - pages);
        self.stack
            .mark(&mut object.pages, &activity.locked, State::Locked);

        let gives_back = activity.gone || !activity.freed.is_empty();
        if let Some(most) = detail.most_held.filter(|_| gives_back) {
            object.overstated = object.pages.counts.total().saturating_sub(most).min(pages);
            self.overstated[usize::from(is_anon)] += object.overstated;
        }
        let references = activity.referenced.len();
        walk.references += references;
        walk.coarse += activity.coarse.len();
        if is_anon {
            walk.arrivals.anon += firsts.kept_asleep;
            return;
        }

        let hides_use =
            detail.hides_use || (self.random_hides_use && detail.is_mapped && detail.is_random);
        let locked = object.pages.counts[State::Locked];
        let held = (object.held + firsts.taken_up)
            .max(locked)
            .min(object.traced()[0]);
        let before = std::mem::replace(&mut object.held, held);
        self.holders.change(&object.key, before, held, hides_use);
        walk.hidden += if hides_use { steady } else { 0 };
        walk.written += activity.written.len();
        walk.data_references += if object.is_code { 0 } else { references };
        walk.of_unknown_kind += if object.kind() == ObjectKind::Unknown {
            firsts.kept
        } else {
            0
        };

        let was_used = std::mem::replace(&mut object.is_used, true);
        walk.woken += firsts.kept_asleep;
        walk.one_off += firsts.passing_asleep;
        walk.arrivals.add(&Arrivals {
            kept: firsts.kept,
            passing: firsts.passing,
            seconds: firsts.seconds,
            in_new_words: firsts.in_new_words,
            in_new_files: if was_used {
                0
            } else {
                firsts.kept + firsts.passing
            },
            paged_in: firsts.kept - firsts.kept_asleep,
            anon: 0,
        });
        if firsts.kept > 0 || firsts.passing.min(firsts.seconds) > 1 {
            object.last_arrival_ns = Some(time);
        }
    }

    fn free(&mut self, object: &mut Object, activity: &Activity) {
        let is_anon = object.kind().is_swap_backed();
        self.overstated[usize::from(is_anon)] -= std::mem::take(&mut object.overstated);
        let freed = Some(&activity.freed).filter(|_| !activity.gone);
        self.stack.free(&mut object.pages, freed);
    }

    fn note_peaks(&self, walk: &mut Walk) {
        walk.most.raise_to(&self.traced());
        let step = &self.stack.steps[self.stack.now() as usize];
        let files = Depth::of(step, false);
        let passing = files.passing.saturating_sub(self.overstated[0]);
        let kept = (files.kept + files.passing).saturating_sub(self.overstated[0]) - passing;
        let anon = step.anon[State::Kept].saturating_sub(self.overstated[1]);
        for (top, kept) in walk.top.iter_mut().zip([kept, kept + anon]) {
            (top.kept, top.passing) = (top.kept.max(kept), top.passing.max(passing));
        }
    }
}
