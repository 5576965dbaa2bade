//! Files and shared memory: one object each, whoever maps, reads or writes them.

use super::file::File;
use super::journal::{Journal, User};
use super::reuse::ReuseStack;
use super::transfers::{self, covered, touched};
use crate::sampler::bits;
use crate::sampler::facts::{FileFact, FileId, FileInfo, Table};
use pagetrail_formats::{Name, Object, ObjectId, ObjectKind};
use rustc_hash::FxHashMap;
use std::ops::Range;

/// Past this many files, the half that were used longest ago are forgotten.
const MAX_FILES: usize = 250_000;

/// A fault maps the cached pages around it too: this much, unless an administrator has changed that.
const FAULT_AROUND_BYTES: u64 = 64 << 10;

/// One word of a file's pages in a page table.
#[derive(Default)]
pub struct MappedUse {
    pub index: u64,
    pub present: u64,
    pub referenced: u64,
    pub written: u64,
    pub coarse: u64,
    pub granularity: u32,
    pub is_locked: bool,
    pub is_random: bool,
    pub hides_use: bool,
    pub is_hugetlb: bool,
}

/// The pages of tmpfs and shared memory that the workload's files have, whether it used them or not.
#[derive(Clone, Copy, Default)]
pub struct Allocated {
    pub now: u64,
    /// The most in this epoch.
    pub most: u64,
}

#[derive(Default)]
pub struct Files {
    files: FxHashMap<FileId, File>,
    /// The pages that the current sample, or else the last, found mapped.
    mapped: FxHashMap<(FileId, u64), u64>,
    /// The last fault on each file. It comes before the page is loaded, so it is entered later.
    faults: FxHashMap<FileId, (u64, User, bool)>,
    pub reuse: ReuseStack,
    pub allocated: Allocated,
    /// All that the workload has brought into the page cache.
    pub loaded_bytes: u64,
    pub is_sampling: bool,
    pub page_size: u64,
    started_unix_ns: u64,
    epoch: u64,
}

impl Files {
    pub fn new(page_size: u64, started_unix_ns: u64) -> Self {
        Self {
            page_size,
            started_unix_ns,
            ..Self::default()
        }
    }

    /// An empty one, at the same point of the recording.
    pub fn alike(&self) -> Self {
        Self {
            is_sampling: self.is_sampling,
            ..Self::new(self.page_size, self.started_unix_ns)
        }
    }

    pub fn get(&self, id: FileId) -> Option<&File> {
        self.files.get(&id)
    }

    pub fn ids(&self) -> impl Iterator<Item = FileId> {
        self.files.keys().copied()
    }

    /// Learns what another view of the same file knows of its storage.
    pub fn take_after(&mut self, id: FileId, original: &File) {
        let file = self
            .files
            .entry(id)
            .or_insert_with(|| File::new(original.object));
        file.in_memory = original.in_memory;
        file.note_blank_from(original.blank_from);
    }

    pub fn name(&self, id: FileId, journal: &Journal) -> Name {
        let object = self
            .files
            .get(&id)
            .and_then(|file| journal.object(file.object));
        object.map(|object| object.name.clone()).unwrap_or_default()
    }

    pub fn enter(
        &mut self,
        id: FileId,
        fact: &FileFact,
        user: Option<User>,
        time: u64,
        journal: &mut Journal,
    ) {
        let page_size = self.page_size;
        match *fact {
            FileFact::Seen(ref info) => self.describe(id, info, user, journal),
            FileFact::Used(ref transfer) => {
                if let Some(user) = user {
                    let user = User {
                        since: time,
                        ..user
                    };
                    let file = find_or_add(&mut self.files, id, self.epoch, journal);
                    transfers::enter(file, transfer, user, page_size, &mut self.reuse, journal);
                    self.allocate(id, transfer.cached_pages);
                }
            }
            FileFact::Allocated(pages) => self.allocate(id, pages),
            FileFact::Dropped(ref bytes) => {
                self.free(id, covered(bytes, page_size), false, time, journal);
                if let Some(file) = self.files.get(&id) {
                    journal.entry(file.object).is_dropped = true;
                }
            }
            FileFact::Loaded(ref bytes) => {
                self.loaded_bytes += bytes.end - bytes.start;
                let (file, pages) = (self.file(id, journal), touched(bytes, page_size));
                for index in bits::indices(&pages) {
                    file.load(index, bits::mask(index, &pages));
                }
            }
            FileFact::Freed(ref bytes) => self.free(
                id,
                covered(bytes, page_size),
                bytes.end == u64::MAX,
                time,
                journal,
            ),
            FileFact::Resizing { size } => {
                self.file(id, journal)
                    .note_blank_from(size.div_ceil(page_size));
            }
            FileFact::Gone => {
                if let Some(object) = self.remove(id, journal) {
                    journal.end_object(object, time);
                }
            }
        }
    }

    pub fn is_in_memory(&self, id: FileId) -> bool {
        self.files.get(&id).is_some_and(|file| file.in_memory)
    }

    /// Notes how many pages a file has in memory, which counts if it has no other storage.
    pub fn allocate(&mut self, id: FileId, pages: u64) {
        if let Some(file) = self.files.get_mut(&id).filter(|file| file.in_memory) {
            let pages = if file.is_hugetlb { 0 } else { pages };
            self.allocated.now += pages;
            self.allocated.now -= std::mem::replace(&mut file.allocated, pages);
            self.allocated.most = self.allocated.most.max(self.allocated.now);
        }
    }

    fn remove(&mut self, id: FileId, journal: &mut Journal) -> Option<ObjectId> {
        self.settle_fault(id, journal);
        let file = self.files.remove(&id)?;
        file.leave_stack(&(0..u64::MAX), &mut self.reuse);
        self.allocated.now -= file.allocated;
        Some(file.object)
    }

    pub fn enter_mapped(
        &mut self,
        id: FileId,
        pages: &MappedUse,
        user: User,
        journal: &mut Journal,
    ) {
        let MappedUse {
            index,
            present,
            referenced,
            ..
        } = *pages;
        if self.is_sampling {
            *self.mapped.entry((id, index)).or_default() |= present;
        }
        let file = self.file(id, journal);
        let entry = journal.entry(file.object);
        file.find(entry, index, present, referenced, 0);
        entry.existed_since(user.since);
        file.is_hugetlb |= pages.is_hugetlb;
        entry.is_hugetlb |= pages.is_hugetlb;
        if pages.is_locked {
            entry.marks(index).locked |= file.lock(index, present);
        }
        if referenced != 0 {
            let marks = entry.marks(index);
            marks.written |= pages.written;
            marks.coarse |= pages.coarse;
            entry.coarsen(pages.granularity);
            entry.add_user(user.id, user.since);
            entry.note_mapped_use();
            entry.note_read_ahead(pages.is_random);
            entry.hides_use |= pages.hides_use;
        }
    }

    pub fn enter_cached(
        &mut self,
        id: FileId,
        table: &Table<'_>,
        is_first_look: bool,
        user: User,
        journal: &mut Journal,
    ) {
        let words = (table.first_word..).zip(table.words).zip(table.coarse);
        for ((index, bits), coarse) in words.filter(|((_, bits), _)| bits.present != 0) {
            if !is_first_look {
                self.file(id, journal).load_unknown(index, bits.present);
            }
            let pages = MappedUse {
                index,
                present: bits.present,
                referenced: if is_first_look { 0 } else { bits.accessed },
                coarse,
                granularity: table.granularity,
                ..MappedUse::default()
            };
            self.enter_mapped(id, &pages, user, journal);
        }
    }

    pub fn fault_around_pages(&self) -> u32 {
        FAULT_AROUND_BYTES.div_ceil(self.page_size) as u32
    }

    pub fn fault(
        &mut self,
        id: FileId,
        page: u64,
        user: User,
        is_random: bool,
        journal: &mut Journal,
    ) {
        self.settle_fault(id, journal);
        self.faults.insert(id, (page, user, is_random));
    }

    /// A pass through a mapping faults only on the first page that the fault before did not map.
    fn settle_fault(&mut self, id: FileId, journal: &mut Journal) {
        let Some((page, user, is_random)) = self.faults.remove(&id) else {
            return;
        };
        let last = self.file(id, journal).last_fault.replace(page);
        let around = self.fault_around_pages();
        let is_pass = |&last: &u64| !is_random && last < page && page - last <= around.into();
        let between = last.filter(is_pass).map_or(page, |last| last + 1)..page;
        let pages = between.start..page + 1;
        let was_sampling = std::mem::take(&mut self.is_sampling);
        for index in bits::indices(&pages) {
            let used = MappedUse {
                index,
                present: bits::mask(index, &pages),
                referenced: bits::mask(index, &pages),
                coarse: bits::mask(index, &between),
                granularity: around,
                is_random,
                ..MappedUse::default()
            };
            self.enter_mapped(id, &used, user, journal);
        }
        self.is_sampling = was_sampling;
    }

    fn settle_faults(&mut self, journal: &mut Journal) {
        for id in Vec::from_iter(self.faults.keys().copied()) {
            self.settle_fault(id, journal);
        }
    }

    /// Unless it `is_whole`, what earlier samples found stays.
    pub fn begin_sample(&mut self, is_whole: bool, journal: &mut Journal) {
        self.settle_faults(journal);
        if is_whole {
            self.mapped.clear();
        }
        self.is_sampling = true;
    }

    pub fn end_epoch(&mut self) {
        self.epoch += 1;
        self.allocated.most = self.allocated.now;
        self.is_sampling = false;
    }

    pub fn mapped_pages(&self) -> u64 {
        self.mapped.values().map(|&pages| bits::count(pages)).sum()
    }

    pub fn mapped_hugetlb_pages(&self) -> u64 {
        let is_hugetlb = |id| self.files.get(id).is_some_and(|file| file.is_hugetlb);
        let words = self.mapped.iter().filter(|((id, _), _)| is_hugetlb(id));
        words.map(|(_, &pages)| bits::count(pages)).sum()
    }

    pub fn resize(&self, id: FileId, bytes: u64, journal: &mut Journal) {
        if let Some(file) = self.files.get(&id) {
            journal.resize(file.object, bytes.div_ceil(self.page_size));
        }
    }

    pub fn start_segment(&mut self, journal: &mut Journal) {
        for (&id, file) in &mut self.files {
            file.start_segment(
                |index| self.mapped.get(&(id, index)).copied().unwrap_or(0),
                journal,
            );
        }
    }

    pub fn forget_old(&mut self, journal: &mut Journal) -> Vec<FileId> {
        if self.files.len() <= MAX_FILES {
            return Vec::new();
        }
        let mut by_age: Vec<_> = self
            .files
            .iter()
            .map(|(&id, file)| (file.last_epoch, id))
            .collect();
        by_age.sort_unstable_by_key(|&(epoch, _)| epoch);
        by_age.truncate(self.files.len() - MAX_FILES / 2);
        by_age.iter().for_each(|&(_, id)| self.forget(id, journal));
        by_age.into_iter().map(|(_, id)| id).collect()
    }

    pub fn forget(&mut self, id: FileId, journal: &mut Journal) {
        if let Some(object) = self.remove(id, journal) {
            journal.retire(object);
        }
    }

    fn file(&mut self, id: FileId, journal: &mut Journal) -> &mut File {
        find_or_add(&mut self.files, id, self.epoch, journal)
    }

    fn describe(&mut self, id: FileId, info: &FileInfo, user: Option<User>, journal: &mut Journal) {
        let is_new = info
            .created_unix_ns
            .is_some_and(|created| created >= self.started_unix_ns);
        let size_pages = info.size.div_ceil(self.page_size);
        let file = self.file(id, journal);
        file.in_memory = info.in_memory;
        if is_new && info.in_memory {
            file.note_blank_from(0);
        }
        let program = user
            .and_then(|user| journal.process(user.id))
            .map(|p| p.name.as_bytes());
        let name = readable_name(&info.name, program.unwrap_or_default());
        journal.revise(file.object, |object| {
            let before = object.clone();
            object.kind = if info.in_memory {
                ObjectKind::Shm
            } else {
                ObjectKind::File
            };
            object.name = name;
            object.process = object.process.or(user.map(|user| user.id));
            object.size_pages = Some(size_pages);
            *object != before
        });
    }

    fn free(
        &mut self,
        id: FileId,
        pages: Range<u64>,
        is_truncation: bool,
        time: u64,
        journal: &mut Journal,
    ) {
        let Some(file) = self.files.get_mut(&id) else {
            return;
        };
        if is_truncation {
            file.note_blank_from(pages.start);
            journal.resize(file.object, pages.start);
        }
        let left = match is_truncation {
            true => file.allocated.min(pages.start),
            false => file
                .allocated
                .saturating_sub(pages.end.saturating_sub(pages.start)),
        };
        if file.listed_pages > 0 {
            journal.entry(file.object).note_held(file.listed_pages);
        }
        file.leave_stack(&pages, &mut self.reuse);
        file.free(&pages, time, journal);
        self.allocate(id, left);
    }
}

/// A file's pages enter the cache before the call that names it returns.
fn find_or_add<'a>(
    files: &'a mut FxHashMap<FileId, File>,
    id: FileId,
    epoch: u64,
    journal: &mut Journal,
) -> &'a mut File {
    let file = files.entry(id).or_insert_with(|| {
        File::new(journal.add_object(Object {
            kind: ObjectKind::File,
            name: "[unnamed file]".into(),
            ..Object::default()
        }))
    });
    file.last_epoch = epoch;
    file
}

/// Memory that has no path is named after the program that first used it, like private memory.
fn readable_name(name: &[u8], program: &[u8]) -> Name {
    let what: &[u8] = match name {
        b"dev/zero" => b"shared anon",
        b"anon_hugepage" => b"shared hugetlb",
        key if key.starts_with(b"SYSV") => b"sysv shm",
        memfd if memfd.starts_with(b"memfd:") => memfd,
        _ => return name.into(),
    };
    Name([program, b" [", what, b"]"].concat())
}
