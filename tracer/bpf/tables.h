/* Page tables: finding the leaf table for an address, and packing its bits. */
#pragma once

#include "common.h"

/* A swap entry's type is a device's number, or from here up a marker. */
#define FIRST_MARKER 23
#define MARKER_ENTRY SWAP_ENTRY(30)

#define MAX_LEVELS 5

struct walk {
	u64 busy;
	struct task_struct *task;
	struct mm_struct *mm;
	u64 top_table;
	u64 page, end; /* what is left to walk, in virtual page numbers */
	u64 tables_left, retries_left;
	u32 tgid, purpose; /* TABLE_SAMPLE, TABLE_LOOK or neither */
	u64 has_slept; /* and so has used no page whose idle flag could tell */
	u64 skips_heap;
	u64 look_share; /* of the tables, in 2^32ths */

	/* The mapping that `page` is in. */
	u64 mapping_end;
	struct vm_area_struct *vma;
	struct file *unnamed_file;
	u64 anon_vma;
	bool may_be_shared;

	/* Where `descend` stopped. */
	u64 entry_address, entry, entry_order;

	/* Where the search for a mapping got to. */
	u64 slot, slot_last, slot_address, node[32];

	/* The word being packed. */
	u64 word_index, doubtful;

	struct table_record record; /* `frames` holds the raw entries until it is sent */
};
SCRATCH(walk_state, struct walk)

static __always_inline u64 frame_of(u64 entry)
{
	return (plain_entry(entry) & shared.machine.frame_mask) >> PAGE_SHIFT;
}

static __always_inline u64 table_at(u64 entry)
{
	return shared.machine.direct_map + (entry & shared.machine.frame_mask);
}

/* The address of a page's entry in a table whose entries each stand for 2^order pages. */
static __always_inline u64 entry_in(u64 table, u64 page, u64 order)
{
	return table + (page >> order & ((1ULL << TABLE_ORDER) - 1)) * sizeof(u64);
}

static __always_inline struct page *page_at(u64 frame)
{
	return (void *)(shared.machine.page_array + frame * bpf_core_type_size(struct page));
}

/* A tail page holds its head's address, or in newer kernels a mask that gives it. No mask is below the page. */
static __always_inline struct folio *folio_of(struct page *page)
{
	u64 head = bpf_core_field_exists(page->compound_info) ? READ(page, compound_info) : READ(page, compound_head);

	if (!(head & 1))
		return (void *)page;
	return (void *)(head < (u64)page ? head - 1 : (u64)page & head);
}

/* Follows `w->page` down to the entry that points to its leaf table, or is huge, or is absent. */
static __always_inline void descend(struct walk *w)
{
	u64 table = w->top_table;

	for (u64 level = MAX_LEVELS - 1; level; level--) {
		if (level >= shared.machine.table_levels)
			continue;
		w->entry_order = level * TABLE_ORDER;
		w->entry_address = entry_in(table, w->page, w->entry_order);
		w->entry = peek(w->entry_address);
		if (!IS_TABLE(w->entry))
			return;
		table = table_at(w->entry);
	}
}

/* The leaf entry for `w->page`, or the higher one at which the way to it ends. */
static __always_inline u64 leaf_entry(struct walk *w)
{
	descend(w);
	return IS_TABLE(w->entry) ? peek(entry_in(table_at(w->entry), w->page, 0)) : w->entry;
}

/* Fills the record with the entries that a huge one stands for. */
__noinline int spread_entry(u64 first, u64 step)
{
	struct walk *w = walk_state();

	if (!w)
		return 0;
#pragma unroll 16
	for (int i = 0; i < ENTRIES; i++, first += step)
		w->record.frames[i] = first;
	return 0;
}

__noinline int entries_to_frames(void)
{
	struct walk *w = walk_state();

	if (!w)
		return 0;
	for (int i = 0; i < ENTRIES; i++)
		w->record.frames[i] = frame_of(w->record.frames[i]);
	return 0;
}

/* Settles what the entry alone cannot tell. An anonymous page points to the anon_vma of the
 * mapping in which it was made, so one that points elsewhere came through fork. */
__noinline int examine_page(u64 bit)
{
	struct walk *w = walk_state();

	if (!w)
		return 0;

	u64 index = w->word_index & 7, mask = 1ULL << (bit & 63);
	struct word *word = &w->record.words[index];
	u64 entry = w->record.frames[WRAP(index * 64 + bit, ENTRIES)];

	if (word->swapped & mask) {
		if (SWAP_TYPE(entry) >= FIRST_MARKER)
			word->present |= mask;
		return 0;
	}

	struct page *page = page_at(frame_of(entry));
	struct folio *folio = folio_of(page);
	u64 owner = (u64)folio_mapping(folio);

	if (!(owner & 1))
		return 0;
	word->anonymous |= mask;
	if (!w->may_be_shared)
		return 0;
	if (owner - 1 != w->anon_vma)
		word->inherited |= mask;
	/* The count starts at -1, and a large folio keeps part of it elsewhere. */
	if ((void *)folio != page || READ(page, _mapcount.counter) || folio_order(folio))
		word->shared |= mask;
	return 0;
}

/* Packs the entries of one word, as far as `wanted` covers them. Returns whether any is in use. */
__noinline int pack_word(u64 index, u64 wanted)
{
	u64 present = 0, accessed = 0, dirty = 0, writable = 0, soft_dirty = 0, used = 0, special = 0;
	struct walk *w = walk_state();

	if (!w)
		return false;
	index = WRAP(index, ENTRIES / 64);

	u64 *entries = &w->record.frames[index * 64];
	struct word *word = &w->record.words[index];

	for (int i = 63; i >= 0; i--) {
		u64 entry = entries[i], negated = -entry;

		OPAQUE(negated);
		used = used << 1 | (entry | negated) >> 63;
		present = present << 1 | IS_MAPPED(entry);
		accessed = accessed << 1 | IS_ACCESSED(entry);
		dirty = dirty << 1 | IS_DIRTY(entry);
		writable = writable << 1 | IS_WRITABLE(entry);
		soft_dirty = soft_dirty << 1 | IS_SOFT_DIRTY(entry);
		special = special << 1 | IS_SPECIAL(entry);
	}
#pragma unroll
	for (int i = 0; i < 64 / GROUP_UNIT; i++)
		w->record.grouped |= (u32)IS_GROUPED(entries[i * GROUP_UNIT]) << (index * 64 / GROUP_UNIT + i);
	*word = (struct word){ .swapped = used & ~present & wanted };
	present &= ~special & wanted;
	word->present = present;

	w->word_index = index;
	w->doubtful = word->swapped;
	if (!(w->record.flags & TABLE_FILE)) {
		word->anonymous = present;
		w->doubtful |= w->may_be_shared ? present & ~writable : 0;
	} else if (w->anon_vma) {
		word->anonymous = present & writable;
		w->doubtful |= present & ~writable;
	}
#pragma nounroll
	for (u64 bit = 0; bit < 64 && w->doubtful >> bit; bit++)
		if (w->doubtful >> bit & 1)
			examine_page(bit);

	/* Clearing soft-dirty bits write-protects, so a writable dirty page was written since, even in
	 * a new mapping where the kernel keeps no soft-dirty bits. Writeback cleans file pages. */
	if (config.soft_dirty)
		dirty = (dirty & (writable | soft_dirty)) | (soft_dirty & ~word->anonymous);
	word->dirty = dirty & present;
	word->accessed = accessed & present;
	return (word->present | word->swapped) != 0;
}

/* Notes the size of the folio under a word's first file page: one fault may map all of it. */
__noinline int measure_folio(u64 index)
{
	struct walk *w = walk_state();

	if (!w)
		return 0;
	index = WRAP(index, ENTRIES / 64);

	u64 pages = w->record.words[index].present & ~w->record.words[index].anonymous;
	u64 bit = __builtin_popcountll((pages & -pages) - 1);

	if (!pages)
		return 0;

	u32 order = folio_order(folio_of(page_at(frame_of(w->record.frames[WRAP(index * 64 + bit, ENTRIES)]))));

	if (order > w->record.folio_order)
		w->record.folio_order = order;
	return 0;
}
