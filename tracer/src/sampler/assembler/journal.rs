//! The epoch in progress, and the objects and processes that a trace has been or will be told of.

use super::appends::Appends;
use pagetrail_formats::{
    Activity, Epoch, Name, Object, ObjectDetail, ObjectId, ObjectKind, PageSet, Process, ProcessId,
    ProcessTime, WorkloadId,
};
use rustc_hash::{FxHashMap, FxHashSet};
use std::ops::Range;

/// A process that uses pages, and the time before which it cannot have.
#[derive(Clone, Copy)]
pub struct User {
    pub id: ProcessId,
    pub since: u64,
    pub workload: Option<WorkloadId>,
}

/// What happened to 64 neighbouring pages of an object: a word of each set in [`Activity`].
#[derive(Clone, Copy, Default)]
pub struct Marks {
    pub referenced: u64,
    pub written: u64,
    pub zero_filled: u64,
    pub freed: u64,
    pub resident: u64,
    pub swapped: u64,
    pub locked: u64,
    pub coarse: u64,
}

/// What happened to one object so far. Times are on the monotonic clock.
#[derive(Default)]
pub struct Entry {
    words: FxHashMap<u64, Marks>,
    /// With the page at which each one's last read or write ended.
    users: FxHashMap<ProcessId, Option<u64>>,
    earliest: Option<u64>,
    not_before: u64,
    freed_at: u64,
    is_gone: bool,
    granularity: u32,
    pages_in_order: u64,
    pages_out_of_order: u64,
    pub appends: Appends,
    is_used_through_mapping: bool,
    /// Whether every use so far had read-ahead turned off.
    is_random: Option<bool>,
    /// The most pages that it can have had at once, if that is known.
    most_held: Option<u64>,
    pub is_dropped: bool,
    pub repeats: u64,
    pub hides_use: bool,
    pub is_hugetlb: bool,
}

impl Entry {
    pub fn marks(&mut self, index: u64) -> &mut Marks {
        self.words.entry(index).or_default()
    }

    /// Notes a user that cannot have made its references before `since`.
    pub fn add_user(&mut self, user: ProcessId, since: u64) {
        self.users.entry(user).or_default();
        self.existed_since(since);
    }

    pub fn existed_since(&mut self, since: u64) {
        self.earliest = Some(self.earliest.map_or(since, |earliest| earliest.min(since)));
    }

    /// Orders the entry after another object's pages were freed, because it took them over.
    pub fn follow(&mut self, freed_at: u64) {
        self.not_before = self.not_before.max(freed_at + 1);
    }

    pub fn free(&mut self, index: u64, pages: u64, time: u64) {
        self.marks(index).freed |= pages;
        self.freed_at = self.freed_at.max(time);
    }

    pub fn coarsen(&mut self, granularity: u32) {
        self.granularity = self.granularity.max(granularity);
    }

    pub fn note_mapped_use(&mut self) {
        self.is_used_through_mapping = true;
    }

    pub fn note_read_ahead(&mut self, is_off: bool) {
        *self.is_random.get_or_insert(true) &= is_off;
    }

    pub fn note_held(&mut self, pages: u64) {
        self.most_held = self.most_held.max(Some(pages));
    }

    /// What there is to add to its activity. `private_peak` is the most that its process had.
    fn detail(&self, object: &Object, private_peak: Option<u64>) -> Option<ObjectDetail> {
        let count = |pick: fn(&Marks) -> u64| -> u64 {
            self.words
                .values()
                .map(|m| u64::from(pick(m).count_ones()))
                .sum()
        };
        // A mapped file's pages are seen long after they were used.
        let bound = match object.kind.is_private() {
            true => private_peak,
            false => self.most_held.filter(|_| !self.is_used_through_mapping),
        };
        let mut detail = ObjectDetail::default();
        detail.most_held = bound.filter(|&bound| {
            self.freed_at > 0 && bound < count(|m| m.referenced | m.resident | m.freed)
        });
        detail.is_dropped = self.is_dropped;
        detail.repeats = self.repeats;
        detail.is_hugetlb = self.is_hugetlb;
        if object.kind == ObjectKind::File {
            detail.is_mapped = self.is_used_through_mapping;
            detail.is_random = self.is_random == Some(true);
            detail.hides_use = self.hides_use;
        }
        (detail != ObjectDetail::default()).then(|| {
            detail.object = object.id;
            detail
        })
    }

    /// Notes whether a read or write went on from the user's last, or else from the file's last.
    /// It is known to a `unit` of pages.
    pub fn note_transfer(
        &mut self,
        user: ProcessId,
        pages: &Range<u64>,
        unit: u64,
        file_cursor: u64,
    ) {
        let own_cursor = self.users.entry(user).or_default().replace(pages.end);
        let cursor = own_cursor.unwrap_or(if pages.start == 0 { 0 } else { file_cursor });
        if (pages.start..=pages.start + unit).contains(&cursor) {
            self.pages_in_order += pages.end.saturating_sub(cursor);
        } else if pages.start > 0 {
            self.pages_out_of_order += pages.end - pages.start;
        }
    }

    fn into_activity(self, object: &Object, epoch: &Range<u64>) -> Activity {
        let mut words: Vec<_> = self.words.into_iter().collect();
        words.sort_unstable_by_key(|&(index, _)| index);
        let set = |pick: fn(&Marks) -> u64| {
            let mut set = PageSet::new();
            words
                .iter()
                .for_each(|(index, marks)| set.insert_word(*index, pick(marks)));
            set
        };
        let offset = |time: u64| time.clamp(epoch.start, epoch.end) - epoch.start;
        let begin = offset(self.earliest.unwrap_or(0).max(self.not_before));
        let freed = if self.is_gone {
            PageSet::new()
        } else {
            set(|m| m.freed)
        };
        let coarse = set(|m| m.coarse & m.referenced);
        // One look at the first page of a larger file is no pass through it.
        let least_in_order = object.size_pages.map_or(2, |size| size.clamp(1, 2));
        let referenced = set(|m| m.referenced);
        let is_one_pass = self.pages_in_order >= least_in_order.max(9 * self.pages_out_of_order);
        let is_log = (self.appends).is_log(referenced.len(), self.pages_out_of_order);
        Activity {
            object: object.id,
            referenced,
            written: set(|m| m.written & m.referenced),
            zero_filled: set(|m| m.zero_filled & m.referenced),
            resident: set(|m| m.resident),
            swapped: set(|m| m.swapped),
            locked: set(|m| m.locked),
            gone: self.is_gone,
            in_order: !self.is_used_through_mapping && (is_one_pass || is_log),
            granularity: (!coarse.is_empty()).then_some(self.granularity),
            begin_ns: (begin > 0).then_some(begin),
            freed_ns: (self.is_gone || !freed.is_empty()).then(|| offset(self.freed_at)),
            users: self.users.into_keys().collect(),
            freed,
            coarse,
        }
    }
}

struct Listed<T> {
    item: T,
    /// Whether the current segment has its latest description.
    is_declared: bool,
    is_mentioned: bool,
}

impl<T: Clone> Listed<T> {
    fn new(item: T) -> Self {
        Self {
            item,
            is_declared: false,
            is_mentioned: false,
        }
    }

    fn declare(&mut self) -> Option<T> {
        self.is_mentioned = true;
        (!std::mem::replace(&mut self.is_declared, true)).then(|| self.item.clone())
    }
}

#[derive(Default)]
pub struct Journal {
    objects: FxHashMap<ObjectId, Listed<Object>>,
    processes: FxHashMap<ProcessId, Listed<Process>>,
    next_object: u64,
    next_process: u64,
    entries: FxHashMap<ObjectId, Entry>,
    /// Objects to drop from the list once this epoch is written.
    retired: Vec<ObjectId>,
    epoch_start: u64,
    /// The most private pages that each process has had in this epoch.
    pub private_peaks: FxHashMap<ProcessId, u64>,
}

impl Journal {
    pub fn add_object(&mut self, object: Object) -> ObjectId {
        let id = ObjectId(self.next_object);
        self.next_object += 1;
        self.objects
            .insert(id, Listed::new(Object { id, ..object }));
        id
    }

    /// Lists another journal's object, or brings it up to date, without its name.
    pub fn copy_object(&mut self, original: &Object) {
        let listed = self.objects.entry(original.id);
        let copy = &mut listed
            .or_insert_with(|| Listed::new(Object::default()))
            .item;
        (copy.id, copy.kind, copy.size_pages) = (original.id, original.kind, original.size_pages);
    }

    /// The private memory that this epoch has an entry for, and whose it is.
    pub fn private_entries(&self) -> impl Iterator<Item = (ObjectId, ProcessId)> {
        let objects = self.entries.keys().filter_map(|&id| self.object(id));
        let private = objects.filter(|object| object.kind.is_private());
        private.filter_map(|object| Some((object.id, object.process?)))
    }

    pub fn object(&self, id: ObjectId) -> Option<&Object> {
        self.objects.get(&id).map(|listed| &listed.item)
    }

    /// Changes a description, which is then declared again if `change` returns true.
    pub fn revise(&mut self, id: ObjectId, change: impl FnOnce(&mut Object) -> bool) {
        if let Some(listed) = self.objects.get_mut(&id) {
            listed.is_declared &= !change(&mut listed.item);
        }
    }

    pub fn resize(&mut self, id: ObjectId, pages: u64) {
        self.revise(id, |object| object.size_pages.replace(pages) != Some(pages));
    }

    pub fn entry(&mut self, id: ObjectId) -> &mut Entry {
        self.entries.entry(id).or_default()
    }

    pub fn end_object(&mut self, id: ObjectId, time: u64) {
        let entry = self.entry(id);
        entry.is_gone = true;
        entry.freed_at = entry.freed_at.max(time);
    }

    /// Takes back [`Journal::end_object`] within the same epoch.
    pub fn revive(&mut self, id: ObjectId) {
        self.entry(id).is_gone = false;
    }

    /// Stops keeping an object that goes on existing.
    pub fn retire(&mut self, id: ObjectId) {
        self.retired.push(id);
    }

    pub fn add_process(&mut self, process: Process) -> ProcessId {
        let id = ProcessId(self.next_process);
        self.next_process += 1;
        self.processes
            .insert(id, Listed::new(Process { id, ..process }));
        id
    }

    pub fn process(&self, id: ProcessId) -> Option<&Process> {
        self.processes.get(&id).map(|listed| &listed.item)
    }

    pub fn retitle(&mut self, id: ProcessId, command: Name) {
        if let Some(listed) = self.processes.get_mut(&id) {
            listed.is_declared &= listed.item.command == command;
            listed.item.command = command;
        }
    }

    pub fn has_seen_a_process(&self) -> bool {
        self.next_process > 0
    }

    pub fn start_at(&mut self, time: u64) {
        self.epoch_start = time;
    }

    pub fn epoch_start(&self) -> u64 {
        self.epoch_start
    }

    /// The new segment will not hear of processes that have ended, so nothing may name them.
    pub fn start_segment(&mut self) {
        let running: FxHashSet<_> = self.processes.keys().copied().collect();
        for listed in self.objects.values_mut() {
            (listed.is_declared, listed.is_mentioned) = (false, false);
            listed.item.process.take_if(|id| !running.contains(id));
        }
        for listed in self.processes.values_mut() {
            listed.is_declared = false;
            listed.item.parent.take_if(|id| !running.contains(id));
        }
    }

    /// `times` has an element for every process that lived in the epoch.
    pub fn end_epoch(
        &mut self,
        time: u64,
        mut times: Vec<ProcessTime>,
    ) -> (Epoch, Vec<ObjectDetail>) {
        let span = std::mem::replace(&mut self.epoch_start, time)..time;
        let mut epoch = Epoch::default();
        let mut entries: Vec<_> = std::mem::take(&mut self.entries).into_iter().collect();
        entries.sort_unstable_by_key(|&(id, _)| id);
        let details = entries
            .into_iter()
            .filter_map(|(id, entry)| self.write_entry(id, entry, &span, &mut epoch))
            .collect();
        self.private_peaks.clear();
        times.sort_unstable_by_key(|time| time.process);
        for time in &times {
            let declared = self
                .processes
                .get_mut(&time.process)
                .and_then(Listed::declare);
            epoch.processes.extend(declared);
        }
        // A child's use of its parent's pages may be entered an epoch after it ended.
        for activity in &mut epoch.activity {
            activity
                .users
                .retain(|user| self.processes.contains_key(user));
        }

        for time in times.iter().filter(|time| time.ended) {
            self.processes.remove(&time.process);
        }
        for id in self.retired.drain(..) {
            self.objects.remove(&id);
        }
        epoch.times = times;
        (epoch, details)
    }

    fn write_entry(
        &mut self,
        id: ObjectId,
        entry: Entry,
        span: &Range<u64>,
        epoch: &mut Epoch,
    ) -> Option<ObjectDetail> {
        if entry.is_gone {
            self.retired.push(id);
        }
        let listed = self.objects.get_mut(&id)?;
        let peak = listed
            .item
            .process
            .and_then(|id| self.private_peaks.get(&id));
        let detail = entry.detail(&listed.item, peak.copied());
        let mut activity = entry.into_activity(&listed.item, span);
        activity.users.sort_unstable();
        let brings_pages = [
            &activity.referenced,
            &activity.resident,
            &activity.swapped,
            &activity.locked,
        ];
        let takes_pages = activity.gone || !activity.freed.is_empty();
        if brings_pages.iter().any(|pages| !pages.is_empty())
            || (takes_pages && listed.is_mentioned)
        {
            epoch.objects.extend(listed.declare());
            epoch.activity.push(activity);
            return detail;
        }
        None
    }
}
