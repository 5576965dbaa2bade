//! One address space: which private pages are its own, and what becomes of them.

use super::areas::{Area, AreaId, Areas, Label};
use super::journal::Journal;
use crate::sampler::bits::{self, Shift};
use crate::sampler::facts::Change;
use pagetrail_formats::{Name, Object, ObjectId, ProcessId};
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;
use std::ops::Range;

/// Past this many mappings that came and went in an epoch, one made in the place of another
/// continues its object. An allocator that maps and unmaps in a loop would flood the trace.
const BRIEF_MAPPINGS: usize = 256;

/// What is known of 64 neighbouring virtual pages.
#[derive(Clone, Copy, Default)]
pub struct Held {
    /// Private pages that count towards this space's objects, resident or not.
    pub own: u64,
    pub swapped: u64,
    pub locked: u64,
    pub hugetlb: u64,
    /// Freed by `MADV_FREE`, though they may still be mapped.
    pub lazily_freed: u64,
    /// Mapped pages of files.
    pub file: u64,
    /// Seen since the current sample came to this space.
    pub seen: u64,
}

impl Held {
    fn select(self, pick: impl Fn(u64) -> u64) -> Self {
        Self {
            own: pick(self.own),
            swapped: pick(self.swapped),
            locked: pick(self.locked),
            hugetlb: pick(self.hugetlb),
            lazily_freed: pick(self.lazily_freed),
            file: pick(self.file),
            seen: pick(self.seen),
        }
    }

    fn is_empty(&self) -> bool {
        self.own | self.lazily_freed | self.file == 0
    }
}

/// What it means that a page is there which we have not seen before.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Newness {
    /// It was there before the recording, and so was its accessed bit.
    #[default]
    Baseline,
    /// It was there before the process was found.
    Found,
    /// It may have come through fork.
    Forked,
    /// It was used.
    Used,
}

/// References that children made to pages which they had from this space.
#[derive(Default)]
pub struct Loan {
    pub pages: u64,
    pub users: Vec<ProcessId>,
}

#[derive(Default)]
pub struct Space {
    pub owner: ProcessId,
    pub program: Name,
    pub born: u64,
    /// How many processes run in it.
    pub tenants: u32,
    pub newness: Newness,
    /// Whether it may hold pages that another process made.
    pub inherits: bool,
    /// The space that counts the pages which this one has through fork.
    pub lender: Option<ProcessId>,
    pub has_lent: bool,
    /// When its last lender ended.
    pub orphaned_at: u64,
    pub loans: FxHashMap<u64, Loan>,
    /// In this epoch: the mapped pages that it used, and the private pages that it made.
    pub used_pages: u64,
    pub born_pages: u64,
    /// The private pages that were its own at any time in this epoch.
    pub owned_pages: u64,
    /// Whether it gave up pages in this epoch that the kernel still counts as its own.
    pub has_freed_lazily: bool,
    /// Pages taken for its lender's in this epoch, without frames to prove it.
    pub presumed_lent: u64,
    /// The most such pages of any one child that ended in this epoch and may have shared them with
    /// another child alone.
    pub presumed_borrowed: u64,
    /// Whether it used no page in the last epoch.
    pub is_dormant: bool,
    /// If its private memory is not followed, the kernel's count of those pages.
    pub unseen_heap: Option<u64>,
    pub areas: Areas,
    /// The size of the plain areas that have come into use since its layout was last read.
    pub unnamed_pages: u64,
    pub words: BTreeMap<u64, Held>,
    /// The objects of the mappings that ended in this epoch.
    unmapped: FxHashMap<Range<u64>, ObjectId>,
    unmapped_count: usize,
}

impl Space {
    pub fn new(owner: ProcessId, program: Name, born: u64, newness: Newness) -> Self {
        Self {
            owner,
            program,
            born,
            tenants: 1,
            newness,
            inherits: newness != Newness::Used,
            ..Self::default()
        }
    }

    /// An area's object, and the time before which it cannot have been used.
    pub fn object(&mut self, id: AreaId, journal: &mut Journal) -> (ObjectId, u64) {
        let area = self.areas.get(id);
        let object = *area.object.get_or_insert_with(|| {
            if area.label == Label::Plain {
                self.unnamed_pages += area.pages;
            }
            journal.add_object(Object {
                kind: area.label.kind(),
                name: area.label.name(&self.program),
                process: Some(self.owner),
                ..Object::default()
            })
        });
        journal.resize(object, area.pages);
        (object, area.mapped_at.max(self.born))
    }

    /// Stops following its private memory, which leaves the trace, or starts again.
    pub fn drop_heap(&mut self, is_dropped: bool, time: u64, journal: &mut Journal) {
        match (self.unseen_heap, is_dropped) {
            (None, true) => {
                self.unseen_heap = Some(self.resident_pages());
                let areas = std::mem::take(&mut self.areas);
                (areas.objects()).for_each(|object| journal.end_object(object, time));
                self.words.retain(|_, held| {
                    *held = Held {
                        file: held.file,
                        ..Held::default()
                    };
                    !held.is_empty()
                });
            }
            (Some(_), false) => {
                (self.unseen_heap, self.newness, self.inherits) = (None, Newness::Found, true);
            }
            _ => {}
        }
    }

    pub fn apply(&mut self, change: Change<'_>, time: u64, journal: &mut Journal) {
        match change {
            Change::Mapped { pages, .. } | Change::Moved { from: pages, .. }
                if self.unseen_heap.is_some() =>
            {
                self.release(&pages, time, journal);
            }
            Change::Named(..) if self.unseen_heap.is_some() => {}
            Change::Mapped {
                pages,
                is_stack,
                is_fixed,
            } => {
                let label = if is_stack {
                    Label::ThreadStack
                } else {
                    Label::Plain
                };
                self.map(pages, label, is_fixed, time, journal);
            }
            Change::Unmapped(pages) => self.unmap(&pages, time, journal),
            Change::Dropped(pages) => drop(self.release(&pages, time, journal)),
            Change::LazilyFreed(pages) => {
                self.has_freed_lazily = true;
                for (index, held) in self.release(&pages, time, journal) {
                    self.words.entry(index).or_default().lazily_freed |=
                        held.own | held.lazily_freed;
                }
            }
            Change::Moved { from, to } if from.start == to.start => {
                self.resize(from, to, time, journal)
            }
            Change::Moved { from, to } => self.relocate(from, to, time, journal),
            Change::Named(pages, name) => self.name(pages, Label::Named(name.into()), journal),
        }
    }

    pub fn begin_sample(&mut self) {
        self.words.values_mut().for_each(|held| held.seen = 0);
    }

    /// Frees the pages that a whole walk did not find. Returns how many file pages it missed.
    pub fn end_sample(&mut self, time: u64, journal: &mut Journal) -> u64 {
        let mut lost_file_pages = 0;
        let mut words = std::mem::take(&mut self.words);
        words.retain(|&index, held| {
            lost_file_pages += bits::count(held.file & !held.seen);
            self.free(index, held.own & !held.seen, time, journal);
            let seen = held.seen;
            *held = held.select(|bits| bits & seen);
            !held.is_empty()
        });
        self.words = words;
        self.newness = Newness::Used;
        self.loans = FxHashMap::default();
        lost_file_pages
    }

    pub fn end_epoch(&mut self) {
        (self.unmapped, self.unmapped_count) = Default::default();
        self.is_dormant = std::mem::take(&mut self.used_pages) == 0;
        (self.born_pages, self.presumed_lent, self.presumed_borrowed) = (0, 0, 0);
        self.owned_pages = self.words.values().map(|held| bits::count(held.own)).sum();
        self.has_freed_lazily = false;
    }

    /// Notes the use of a page that is coming back from swap.
    pub fn swap_in(&mut self, page: u64, user: ProcessId, journal: &mut Journal) {
        let (index, bit) = (page / 64, 1 << (page % 64));
        let own = self.words.get(&index).map_or(0, |held| held.own & bit);
        for (object, pages) in self.objects_of(index, own) {
            let entry = journal.entry(object);
            entry.marks(index).referenced |= pages;
            entry.add_user(user, 0);
        }
    }

    pub fn end(self, time: u64, journal: &mut Journal) {
        self.areas
            .objects()
            .for_each(|object| journal.end_object(object, time));
    }

    /// Lists all its own pages as found in place.
    pub fn list(&mut self, journal: &mut Journal) {
        let words = std::mem::take(&mut self.words);
        for (&index, held) in &words {
            for (object, pages) in self.objects_of(index, held.own) {
                let marks = journal.entry(object).marks(index);
                marks.resident |= pages & !held.swapped;
                marks.swapped |= pages & held.swapped;
                marks.locked |= pages & held.locked;
            }
        }
        self.words = words;
    }

    pub fn resident_pages(&self) -> u64 {
        let resident = |held: &Held| bits::count(held.own & !held.swapped);
        (self.unseen_heap).unwrap_or_else(|| self.words.values().map(resident).sum())
    }

    pub fn hugetlb_pages(&self) -> u64 {
        let hugetlb = |held: &Held| bits::count(held.own & held.hugetlb);
        self.words.values().map(hugetlb).sum()
    }

    pub fn swapped_pages(&self) -> u64 {
        let swapped = |held: &Held| bits::count(held.own & held.swapped);
        self.words.values().map(swapped).sum()
    }

    /// Splits own pages of one word by object.
    fn objects_of(&mut self, index: u64, mut pages: u64) -> impl Iterator<Item = (ObjectId, u64)> {
        std::iter::from_fn(move || {
            while pages != 0 {
                let page = index * 64 + u64::from(pages.trailing_zeros());
                let found = self.areas.find(page);
                let part =
                    pages & bits::mask(index, &found.clone().map_or(page..page + 1, |f| f.0));
                pages &= !part;
                if let Some(object) = found.and_then(|(_, id)| self.areas.get(id).object) {
                    return Some((object, part));
                }
            }
            None
        })
    }

    fn free(&mut self, index: u64, pages: u64, time: u64, journal: &mut Journal) {
        for (object, part) in self.objects_of(index, pages) {
            journal.entry(object).free(index, part, time);
        }
    }

    /// Frees a range's pages, and returns what was known of them.
    fn release(
        &mut self,
        pages: &Range<u64>,
        time: u64,
        journal: &mut Journal,
    ) -> Vec<(u64, Held)> {
        let mut released = Vec::new();
        for (&index, held) in self.words.range_mut(bits::indices(pages)) {
            let mask = bits::mask(index, pages);
            released.push((index, held.select(|bits| bits & mask)));
            *held = held.select(|bits| bits & !mask);
        }
        for (index, held) in &released {
            self.free(*index, held.own, time, journal);
            if self.words[index].is_empty() {
                self.words.remove(index);
            }
        }
        released
    }

    fn unmap(&mut self, pages: &Range<u64>, time: u64, journal: &mut Journal) {
        self.release(pages, time, journal);
        for Area { object, label, .. } in self.areas.remove(pages) {
            let Some(object) = object else { continue };
            journal.end_object(object, time);
            self.unmapped_count += 1;
            if label == Label::Plain && self.unmapped_count > BRIEF_MAPPINGS {
                self.unmapped.insert(pages.clone(), object);
            }
        }
    }

    fn map(
        &mut self,
        pages: Range<u64>,
        label: Label,
        is_fixed: bool,
        time: u64,
        journal: &mut Journal,
    ) {
        // Runtimes reserve a range, then commit and release parts of it by mapping over them.
        if is_fixed
            && let Some((around, id)) = self.areas.find(pages.start)
            && pages.end <= around.end
            && !matches!(self.areas.get(id).label, Label::Copy(_))
        {
            self.release(&pages, time, journal);
            return;
        }
        self.unmap(&pages, time, journal);
        let earlier = (label == Label::Plain)
            .then(|| self.unmapped.remove(&pages))
            .flatten();
        let id = self.areas.add(pages, label, time);
        self.areas.get(id).object = earlier.inspect(|&object| journal.revive(object));
    }

    fn resize(&mut self, from: Range<u64>, to: Range<u64>, time: u64, journal: &mut Journal) {
        self.unmap(&(from.end.min(to.end)..from.end.max(to.end)), time, journal);
        if to.end > from.end
            && let Some((_, id)) = self.areas.find(from.end.wrapping_sub(1))
        {
            self.areas.extend(id, from.end..to.end);
        }
    }

    /// Moved pages get new numbers. They become a new object, so that the timeline can tell that
    /// the old and the new never took memory at the same time.
    fn relocate(&mut self, from: Range<u64>, to: Range<u64>, time: u64, journal: &mut Journal) {
        let label = self
            .areas
            .find(from.start)
            .map(|(_, id)| self.areas.get(id).label.clone());
        let kept = from.start..from.end.min(from.start + (to.end - to.start));
        let moved = self.release(&kept, time, journal);
        self.unmap(&from, time, journal);
        self.unmap(&to, time, journal);
        let area = label.map(|label| self.areas.add(to.clone(), label, time + 1));
        for (index, held) in moved {
            for (index, share) in Shift::new(index, from.start, to.start).halves() {
                let part = held.select(share);
                if !part.is_empty() {
                    self.receive(index, part, area, journal);
                }
            }
        }
    }

    fn receive(&mut self, index: u64, part: Held, area: Option<AreaId>, journal: &mut Journal) {
        let held = self.words.entry(index).or_default();
        held.file |= part.file;
        held.lazily_freed |= part.lazily_freed;
        held.seen |= part.own | part.file | part.lazily_freed;
        let Some(area) = area.filter(|_| part.own != 0) else {
            return;
        };
        held.own |= part.own;
        held.swapped |= part.swapped;
        let (object, since) = self.object(area, journal);
        let entry = journal.entry(object);
        entry.existed_since(since);
        entry.marks(index).resident |= part.own & !part.swapped;
        entry.marks(index).swapped |= part.swapped;
    }

    /// A name given before any page is seen makes an area of its own; later, it renames a plain one.
    fn name(&mut self, pages: Range<u64>, label: Label, journal: &mut Journal) {
        let mut page = pages.start;
        while page < pages.end {
            let (range, id) = self.areas.cover(page, &pages, || label.clone());
            let part = page..range.end.min(pages.end);
            page = part.end;
            let area = self.areas.get(id);
            match area.object {
                None if area.label != label => {
                    let mapped_at = area.mapped_at;
                    self.areas.remove(&part);
                    self.areas.add(part, label.clone(), mapped_at);
                }
                Some(_) if area.label.is_nameless() => self.rename(id, &label, journal),
                _ => {}
            }
        }
    }

    /// Gives each plain area the label of the first of these ranges of addresses that it overlaps.
    pub fn name_regions(
        &mut self,
        regions: &[(Range<u64>, Label)],
        page_size: u64,
        journal: &mut Journal,
    ) {
        self.unnamed_pages = 0;
        for (bytes, label) in regions {
            for id in (self.areas).within(bytes.start / page_size..bytes.end / page_size) {
                let area = self.areas.get(id);
                // One that was seen being mapped would have been declared a stack then.
                let is_refuted = *label == Label::ThreadStack && area.mapped_at > 0;
                if area.label == Label::Plain && !is_refuted {
                    self.rename(id, label, journal);
                }
            }
        }
    }

    fn rename(&mut self, id: AreaId, label: &Label, journal: &mut Journal) {
        let area = self.areas.get(id);
        area.label = label.clone();
        if let Some(object) = area.object {
            journal.revise(object, |object| {
                (object.name, object.kind) = (label.name(&self.program), label.kind());
                true
            });
        }
    }
}
