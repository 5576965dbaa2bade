//! Decides whose pages those of a page table are, and what their bits say.

use super::areas::{AreaId, Label};
use super::files::MappedUse;
use super::journal::User;
use super::sharing::SharedFrames;
use super::space::{Held, Loan, Newness, Space};
use super::view::{Signs, View};
use crate::sampler::bits::{self, Shift};
use crate::sampler::facts::{FileId, Mapping, PageBits, Role, Table};
use pagetrail_formats::{Name, ProcessId};
use rustc_hash::FxHashMap;

pub struct Observation<'a> {
    pub table: &'a Table<'a>,
    pub user: User,
    pub space: &'a mut Space,
    /// Every space but that one.
    pub others: &'a mut FxHashMap<ProcessId, Box<Space>>,
    pub whole: &'a mut View,
    pub shared: &'a mut SharedFrames,
    pub signs: &'a mut Signs,
    /// That of the space's workload, if the table is of a file.
    pub share: Option<&'a mut View>,
}

/// One word of the table.
struct Word<'a> {
    index: u64,
    bits: PageBits,
    coarse: u64,
    frames: Option<&'a [u64]>,
    /// What was known of it before.
    held: Held,
    loan: Loan,
}

impl Observation<'_> {
    pub fn enter(mut self) {
        let table = self.table;
        self.signs.hugetlb |= table.mapping.is_hugetlb;
        for (at, mut bits) in table.words.into_iter().enumerate() {
            if bits.present | bits.swapped == 0 {
                continue;
            }
            let index = table.first_word + at as u64;
            let migrating = bits.present & bits.swapped;
            bits.present &= !migrating;
            bits.swapped &= !migrating;
            bits.anonymous &= bits.present;
            bits.accessed &= if self.space.newness == Newness::Baseline {
                0
            } else {
                bits.present
            };
            let mut word = Word {
                index,
                bits,
                coarse: table.coarse[at],
                frames: table.frames.get(at * 64..at * 64 + 64),
                held: self.space.words.get(&index).copied().unwrap_or_default(),
                loan: self.take_loan(index, bits.anonymous | bits.swapped),
            };
            word.held.seen |= migrating;
            self.file_pages(&mut word);
            self.private_pages(&mut word);
            self.space.words.insert(index, word.held);
            self.space.used_pages += bits::count(bits.accessed);
        }
        if let Some((file, bytes)) = table.mapping.file.zip(table.file_bytes) {
            self.whole
                .files
                .resize(file, bytes, &mut self.whole.journal);
        }
        if let Some((file, pages)) = table.mapping.file.zip(table.cached_pages) {
            self.whole.files.allocate(file, pages);
            (self.share.iter_mut()).for_each(|share| share.files.allocate(file, pages));
        }
    }

    fn is_locked(&self) -> bool {
        self.table.mapping.is_locked || self.table.mapping.is_hugetlb
    }

    fn take_loan(&mut self, index: u64, pages: u64) -> Loan {
        let Some(loan) = self
            .space
            .loans
            .get_mut(&index)
            .filter(|loan| loan.pages & pages != 0)
        else {
            return Loan::default();
        };
        let taken = Loan {
            pages: loan.pages & pages,
            users: loan.users.clone(),
        };
        loan.pages &= !pages;
        if loan.pages == 0 {
            self.space.loans.remove(&index);
        }
        taken
    }

    fn file_pages(&mut self, word: &mut Word<'_>) {
        let Table { mapping, .. } = self.table;
        let present = word.bits.present & !word.bits.anonymous;
        let Some(file) = mapping.file.filter(|_| present != 0) else {
            return;
        };
        let new = present & !word.held.file;
        word.held.file |= present;
        word.held.seen |= present;

        // Being mapped proves a use even if its bit was cleared before we could read it.
        let proven = if self.space.newness == Newness::Used {
            new
        } else {
            0
        };
        let referenced = (word.bits.accessed | proven) & present;
        let maybe_neighbours = new & !word.bits.dirty & referenced;
        let mut granularity = self.table.granularity;
        if maybe_neighbours != 0 {
            granularity = granularity
                .max(self.whole.files.fault_around_pages())
                .max(self.table.folio_pages);
        }
        for (index, share) in Shift::new(word.index, mapping.pages.start, mapping.offset).halves() {
            let pages = MappedUse {
                index,
                present: share(present),
                referenced: share(referenced),
                written: share(word.bits.dirty & referenced),
                coarse: share((word.coarse | maybe_neighbours) & referenced),
                granularity,
                is_locked: self.is_locked(),
                is_random: mapping.is_random,
                hides_use: mapping.hides_use,
                is_hugetlb: mapping.is_hugetlb,
            };
            if pages.present != 0 {
                for view in [Some(&mut *self.whole), self.share.as_deref_mut()]
                    .into_iter()
                    .flatten()
                {
                    (view.files).enter_mapped(file, &pages, self.user, &mut view.journal);
                }
            }
        }
    }

    fn private_pages(&mut self, word: &mut Word<'_>) {
        let mut pages = word.bits.anonymous | word.bits.swapped;
        word.held.file &= !pages;
        if self.space.unseen_heap.is_some() {
            return;
        }
        word.held.lazily_freed &= !(pages & word.bits.accessed & word.bits.dirty);
        word.held.seen |= pages & word.held.lazily_freed;
        pages &= !word.held.lazily_freed;
        pages &= !self.borrowed(word, pages);

        while pages != 0 {
            let page = word.index * 64 + u64::from(pages.trailing_zeros());
            let mapping = &self.table.mapping;
            let label = || {
                label(mapping, |file| {
                    self.whole.files.name(file, &self.whole.journal)
                })
            };
            let (range, area) = self.space.areas.cover(page, &mapping.pages, label);
            let part = pages & bits::mask(word.index, &range);
            pages &= !part;
            self.own_pages(word, part, area);
        }
    }

    /// Credits the pages that count towards another process's objects, and returns them.
    fn borrowed(&mut self, word: &Word<'_>, pages: u64) -> u64 {
        let shared = pages & word.bits.shared;
        let used = word.bits.accessed | word.loan.pages;
        let mut borrowed = self.swapped_with_lender(word.index, word.bits.swapped & !word.held.own);
        if let Some(frames) = word.frames.filter(|_| shared != 0) {
            for (object, since, same) in self.shared.find(word.index, shared, frames) {
                borrowed |= same;
                if same & used != 0 {
                    let entry = self.whole.journal.entry(object);
                    let marks = entry.marks(word.index);
                    marks.referenced |= same & used;
                    marks.coarse |= same & word.coarse;
                    entry.coarsen(self.table.granularity);
                    entry.add_user(self.user.id, since);
                }
            }
        } else if let Some(lender) = self.space.lender.and_then(|id| self.others.get_mut(&id)) {
            // Between samples there are no frames to compare, and the lender's pages may not have
            // been seen yet, so it is told of the use when they are.
            let inherited = shared & word.bits.inherited & !word.held.own;
            borrowed |= inherited;
            self.space.presumed_lent += bits::count(inherited);
            if inherited & used != 0 {
                let loan = lender.loans.entry(word.index).or_default();
                loan.pages |= inherited & used;
                loan.users
                    .extend(word.loan.users.iter().chain([&self.user.id]));
            }
        }
        borrowed
    }

    /// A swapped page has no frame; it is taken to be the lender's if that has one at the address.
    fn swapped_with_lender(&self, index: u64, swapped: u64) -> u64 {
        if swapped == 0 {
            return 0;
        }
        let lender_of = |space: &Space| self.others.get(&space.lender?).map(|lender| &**lender);
        std::iter::successors(lender_of(self.space), |space| lender_of(space))
            .filter_map(|space| space.words.get(&index))
            .fold(0, |found, held| found | held.own & swapped)
    }

    fn own_pages(&mut self, word: &mut Word<'_>, pages: u64, area: AreaId) {
        let Word { index, bits, .. } = *word;
        let new = pages & !word.held.own;
        let found = match self.space.newness {
            Newness::Baseline | Newness::Found => new,
            _ if self.space.inherits => new & bits.inherited,
            _ => 0,
        };
        let born = new & !found;
        let used_here = pages & bits.accessed | born;
        let lent = pages & word.loan.pages;
        let locked = if self.is_locked() {
            pages & !word.held.locked
        } else {
            0
        };
        self.signs.evicted_pages += bits::count(pages & bits.swapped & !word.held.swapped & !found);

        self.space.born_pages += bits::count(born);
        self.space.owned_pages += bits::count(new);
        if self.table.mapping.is_hugetlb {
            word.held.hugetlb |= pages;
        }
        word.held.own |= pages;
        word.held.seen |= pages;
        word.held.locked |= locked;
        word.held.swapped = word.held.swapped & !pages | pages & bits.swapped;

        let offered = word.frames.filter(|_| pages & bits.shared != 0);
        if new | used_here | lent | locked == 0 && offered.is_none() {
            return;
        }
        let (object, since) = self.space.object(area, &mut self.whole.journal);
        if let Some(frames) = offered {
            self.shared
                .offer(index, pages & bits.shared, frames, object, since);
        }
        let entry = self.whole.journal.entry(object);
        let marks = entry.marks(index);
        marks.referenced |= used_here | lent;
        marks.written |= used_here & (bits.dirty | bits.swapped);
        marks.zero_filled |= born;
        marks.freed &= !pages;
        marks.resident |= found & !bits.swapped;
        marks.swapped |= found & bits.swapped;
        marks.locked |= locked;
        marks.coarse |= pages & word.coarse;
        entry.coarsen(self.table.granularity);
        entry.existed_since(since);
        entry.is_hugetlb |= self.table.mapping.is_hugetlb;
        if found != 0 {
            entry.follow(self.space.orphaned_at);
        }
        let borrowers = word.loan.users.iter().filter(|_| lent != 0);
        for &user in borrowers.chain((used_here != 0).then_some(&self.user.id)) {
            entry.add_user(user, since);
        }
    }
}

fn label(mapping: &Mapping, name_of: impl FnOnce(FileId) -> Name) -> Label {
    match (mapping.file, mapping.role) {
        _ if mapping.is_hugetlb => Label::Hugetlb,
        (Some(file), _) => Label::Copy(name_of(file)),
        (None, Role::Heap) => Label::Heap,
        (None, Role::Stack) => Label::Stack,
        (None, Role::Plain) => Label::Plain,
    }
}
