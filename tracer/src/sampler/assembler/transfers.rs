//! The use of file pages by reads and writes.

use super::file::File;
use super::journal::{Journal, User};
use super::reuse::{self, ReuseStack};
use crate::sampler::bits;
use crate::sampler::facts::Transfer;
use std::ops::Range;

pub fn enter(
    file: &mut File,
    transfer: &Transfer,
    user: User,
    page_size: u64,
    stack: &mut ReuseStack,
    journal: &mut Journal,
) {
    let (bytes, size, is_write) = (&transfer.bytes, transfer.size, transfer.is_write);
    let pages = touched(bytes, page_size);
    // The kernel's books have such pages, and an estimate above theirs would count as pinned.
    if transfer.is_sampled && file.in_memory {
        return;
    }
    let unit = if transfer.is_sampled { reuse::SCALE } else { 1 };
    let overwritten = match is_write {
        true if bytes.end >= size => bytes.start.div_ceil(page_size)..pages.end,
        true if !file.in_memory => covered(bytes, page_size),
        _ => 0..0,
    };
    journal.resize(file.object, size.div_ceil(page_size));
    let entry = journal.entry(file.object);
    entry.add_user(user.id, user.since);
    if is_write {
        entry.appends.note(&pages);
    }
    entry.note_transfer(
        user.id,
        &pages,
        unit,
        std::mem::replace(&mut file.cursor, pages.end),
    );
    for index in bits::indices(&pages) {
        let used = bits::mask(index, &pages);
        file.find(entry, index, used, used, bits::mask(index, &overwritten));
        if is_write {
            entry.marks(index).written |= used;
        }
        if transfer.is_sampled {
            entry.marks(index).coarse |= used;
            entry.coarsen(unit as u32);
        }
    }
    entry.note_held(file.listed_pages);
    if !is_write {
        entry.note_read_ahead(transfer.is_random);
    }
    if !file.in_memory {
        let (object, seed) = (file.object, *file.seed.get_or_insert(transfer.seed));
        for page in reuse::sampled(seed, &pages) {
            if stack.refer(object, page, user.since) >= Some(journal.epoch_start()) {
                journal.entry(object).repeats += reuse::SCALE;
            }
        }
    }
}

pub fn touched(bytes: &Range<u64>, page_size: u64) -> Range<u64> {
    bytes.start / page_size..bytes.end.div_ceil(page_size)
}

pub fn covered(bytes: &Range<u64>, page_size: u64) -> Range<u64> {
    bytes.start.div_ceil(page_size)..bytes.end / page_size
}
