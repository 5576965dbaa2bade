/* Walks an address space without taking a lock, and reports each leaf table that is in use. */
#pragma once

#include "files.h"
#include "mappings.h"

__noinline int report_mapping_name(void)
{
	struct walk *w = walk_state();
	struct name_record record = {};

	if (!w)
		return 0;

	struct vm_area_struct *vma = w->vma;

	/* Before 6.2 the name shares a union with the links of a mapping that has a file. */
	if (!bpf_core_field_exists(vma->anon_name) || w->record.flags & TABLE_HAS_FILE)
		return 0;

	struct anon_vma_name *name = READ(vma, anon_name);

	if (!name)
		return 0;
	record.start = w->record.start;
	record.end = w->record.end;
	bpf_core_read_str(record.name, sizeof(record.name), &name->name);
	if (READ(vma, anon_name) != name || !is_still_mapped(w))
		return 0;
	return emit(&record.header, sizeof(record), NAMED, w->tgid);
}

/* Whether reclaim ignores the accessed bits of a mapping of a file. */
static __always_inline bool hides_use(u64 flags, struct file *file)
{
	struct vm_area_struct___private_flags *vma = NULL;

	if (!bpf_core_field_exists(vma->__vm_flags) && !bpf_core_type_exists(vma_flags_t))
		return flags & VM_SEQ_READ;
	return flags & (VM_SEQ_READ | VM_RAND_READ) || READ(file, f_mode) & FMODE_NOREUSE;
}

/* Describes `w->vma` in the record. Returns whether it can hold pages of an object. */
__noinline int enter_mapping(void)
{
	struct walk *w = walk_state();

	if (!w)
		return false;

	struct table_record *r = &w->record;
	struct vm_area_struct *vma = w->vma;
	struct mm_struct *mm = w->mm;
	u64 flags = READ(vma, vm_flags), start = READ(vma, vm_start), end = READ(vma, vm_end);
	struct anon_vma *anon_vma = flags & VM_MAYSHARE ? NULL : READ(vma, anon_vma);
	struct file *file = READ(vma, vm_file);

	if (flags & (VM_PFNMAP | VM_IO | VM_MIXEDMAP) || (flags & (VM_DONTEXPAND | VM_HUGETLB)) == VM_DONTEXPAND)
		return false;

	/* While a mapping grows, the tree and the mapping's own bounds differ for a moment. */
	r->start = start >> PAGE_SHIFT < w->page ? start >> PAGE_SHIFT : w->page;
	r->end = w->mapping_end;
	r->offset = READ(vma, vm_pgoff) + r->start - (start >> PAGE_SHIFT);
	r->flags = w->purpose | (file ? TABLE_HAS_FILE : 0);
	r->flags |= flags & VM_LOCKED ? TABLE_LOCKED : 0;
	r->flags |= flags & VM_RAND_READ ? TABLE_RANDOM : 0;
	r->flags |= flags & VM_HUGETLB ? TABLE_HUGETLB : 0;
	w->anon_vma = (u64)anon_vma;
	/* Each other member of a family of anon_vmas holds a reference to its root. */
	w->may_be_shared = anon_vma && (READ(anon_vma, root) != anon_vma || READ(anon_vma, refcount.counter) > 1);
	w->unnamed_file = NULL;

	if (READ(vma, vm_ops)) {
		struct address_space *cache = READ(file, f_mapping);
		struct inode *inode = READ(cache, host);

		if (!is_cacheable(inode))
			return false;
		identify(inode, &r->file);
		r->cached_pages = READ(cache, nrpages);
		r->file_bytes = READ(inode, i_size);
		r->flags |= TABLE_FILE | (hides_use(flags, file) ? TABLE_HIDES_USE : 0);
		w->unnamed_file = file;
		return true;
	}
	if (!anon_vma || w->skips_heap)
		return false; /* never written, or not wanted */

	u64 stack = READ(mm, start_stack);

	if (start < READ(mm, brk) && end > READ(mm, start_brk))
		r->flags |= TABLE_HEAP;
	if (start <= stack && stack <= end)
		r->flags |= TABLE_STACK;
	return true;
}

/* Moves to the mapping at `w->page`, or past the gap that is there. */
__noinline int find_mapping(void)
{
	struct walk *w = walk_state();

	if (!w)
		return 0;

	bool is_found = search(w) == SEARCH_FOUND;
	struct vm_area_struct *vma = (void *)w->slot;

	w->vma = vma;
	w->mapping_end = w->slot_last + 1;
	if (is_found && (!vma || READ(vma, vm_mm) == w->mm)) {
		if (vma && enter_mapping()) {
			if (w->purpose != TABLE_LOOK)
				report_mapping_name();
			if (is_still_mapped(w))
				return 0;
		} else if (is_found_again(w)) {
			w->page = w->mapping_end;
			return 0;
		}
	}
	w->mapping_end = 0;
	if (!is_in_use(w->mm))
		w->page = w->end;
	else if (!w->retries_left--)
		w->tables_left = 0; /* The walk ends unfinished. Only the tracer's own can wait, and go on. */
	return 0;
}

/* Copies the entries from `w->page`'s word on. Returns whether they are good. */
__noinline int copy_entries(u64 count)
{
	struct walk *w = walk_state();

	if (!w)
		return false;

	u64 entry = w->entry, first = w->page & ~63ULL;

	if (IS_TABLE(entry)) {
		bpf_probe_read_kernel(w->record.frames, (WRAP(count - 1, ENTRIES) + 1) * sizeof(u64),
				      (void *)entry_in(table_at(entry), first, 0));
		/* A table is unhooked before it is freed. */
		return !((peek(w->entry_address) ^ entry) & shared.machine.frame_mask);
	}
	if (!IS_HUGE(entry)) {
		spread_entry(MARKER_ENTRY, 0);
		return true;
	}

	u64 within = (1ULL << w->entry_order) - 1, head = frame_of(entry) & ~within;

	if (!READ(page_at(head), mapping) && !(w->record.flags & TABLE_FILE))
		return false; /* the huge zero page */
	w->record.entry_order = w->entry_order;
	spread_entry((head + (first & within)) << PAGE_SHIFT | (entry & ~shared.machine.frame_mask) | LEAF_BITS, PAGE_SIZE);
	return true;
}

enum worth { WORTH_NOTHING, WORTH_WORDS, WORTH_FRAMES };

static __always_inline void send_table(struct walk *w, bool needs_frames)
{
	struct file *file = w->unnamed_file;
	u64 size = offsetof(struct table_record, words) + w->record.word_count * sizeof(struct word);

	if (file && w->purpose != TABLE_LOOK)
		introduce(file, READ(file, f_mapping, host), &w->record.file, w->task);
	w->unnamed_file = NULL;
	if (w->purpose == TABLE_SAMPLE && needs_frames) {
		entries_to_frames();
		size = sizeof(w->record);
	}
	OPAQUE(size);
	if (size <= sizeof(w->record))
		emit(&w->record.header, size, TABLE, w->tgid);
}

/* Describes the pages from `w->page` to `end`, which lie under one entry. Returns what is worth sending. */
__noinline int read_table(u64 end)
{
	struct walk *w = walk_state();
	u64 any_used = 0, any_shared = 0, any_accessed = 0;

	if (!w)
		return WORTH_NOTHING;

	u64 count = (end + 63) / 64 - w->page / 64;

	w->record.first_word = w->page / 64;
	w->record.word_count = count;
	w->record.entry_order = w->record.folio_order = w->record.grouped = 0;
	w->record.group_order = GROUP_ORDER;
	if (!copy_entries(count * 64))
		return WORTH_NOTHING;
	for (u64 i = 0; i < ENTRIES / 64 && i < w->record.word_count; i++) {
		u64 wanted = i ? EVERYTHING : EVERYTHING << w->page % 64;

		if (i + 1 == w->record.word_count)
			wanted &= EVERYTHING >> -end % 64;
		any_used |= pack_word(i, wanted);
		any_shared |= w->record.words[i].shared;
		any_accessed |= w->record.words[i].accessed;
		if (w->record.flags & TABLE_FILE && w->purpose != TABLE_LOOK)
			measure_folio(i);
	}
	w->tables_left--;
	if (!(w->purpose == TABLE_LOOK ? any_accessed : any_used))
		return WORTH_NOTHING;
	return any_shared || (config.all_frames && (any_accessed || !w->has_slept)) ? WORTH_FRAMES : WORTH_WORDS;
}

__noinline u64 walk_step(u64 state)
{
	struct walk *w = walk_state();

	if (!w || w->page >= w->end || !w->tables_left)
		return LOOP_OVER;
	if (w->page >= w->mapping_end) {
		find_mapping();
		return state;
	}
	descend(w);

	/* An absent entry is skipped whole, so a hole costs a step per level, not per page. */
	u64 end = (w->page | (w->entry ? ENTRIES - 1 : (1ULL << w->entry_order) - 1)) + 1;

	end = end < w->mapping_end ? end : w->mapping_end;
	end = end < w->end ? end : w->end;
	/* Multiples of the golden ratio spread the chosen tables evenly. */
	if (w->entry && (u32)(w->page / ENTRIES * 0x9e3779b9) < w->look_share) {
		int worth = read_table(end);

		if (worth != WORTH_NOTHING)
			send_table(w, worth == WORTH_FRAMES);
	}
	w->page = end;
	return state;
}

/* Three levels make eight million steps. */
#define WALK_TURNS 204
STEPS(walk_steps, WALK_TURNS, walk_step)
STEPS(walk_stretch, WALK_TURNS, walk_steps)

#define EVERY_TABLE (1ULL << 32)

/* Takes this processor's walk, if the task has memory. The caller clears `busy`. */
static __always_inline struct walk *begin_walk(struct task_struct *task, u64 start, u64 end)
{
	struct mm_struct *mm = READ(task, mm);
	struct walk *w = walk_state();

	if (!mm || !w || !claim(&w->busy))
		return NULL;
	w->task = task;
	w->tgid = READ(task, tgid);
	w->mm = mm;
	w->top_table = (u64)READ(mm, pgd);
	w->page = start;
	w->end = end < LAST_PAGE ? end : LAST_PAGE;
	w->mapping_end = w->purpose = w->skips_heap = 0;
	w->retries_left = 1000;
	return w;
}

/* Walks the task's pages from `start` to `end`. The tracer's own walks name the most tables that
 * one call may report, so that the ring is read in between; any other passes zero. Of those, a look
 * within the epoch names the share of the tables that it wants. */
__noinline int walk(u64 task_address, u64 start, u64 end, u64 sample_tables, u64 look_share)
{
	struct walk *w = begin_walk((void *)task_address, start, end);

	if (!w)
		return WALK_NO_PROCESS;
	w->purpose = look_share ? TABLE_LOOK : sample_tables ? TABLE_SAMPLE : 0;

	struct traced *process = find_traced(w->tgid);

	w->has_slept = sample_tables && process && process->has_slept;
	w->skips_heap = process && process->thinning & THIN_HEAP;
	w->look_share = look_share ?: EVERY_TABLE;
	w->tables_left = sample_tables ?: EVERYTHING;
	REPEAT(WALK_TURNS, walk_stretch, LOOP_ON);

	bool finished = w->page >= w->end;

	if (sample_tables)
		shared.status.resume = w->page;
	else if (!finished)
		count_loss();
	w->busy = 0;
	return finished ? WALK_DONE : WALK_UNFINISHED;
}

/* Saves the bits of the current process's addresses, which are about to go. */
static __always_inline void walk_addresses(u64 address, u64 bytes)
{
	walk((u64)current_task(), address >> PAGE_SHIFT, pages_in(address + bytes), 0, 0);
}

/* Likewise for all of them, unless they are only borrowed from a parent that waits in vfork. Where
 * system calls cost too much, so does this for a process that no sample has met. Its faults tell. */
static __always_inline void walk_last(struct traced *process)
{
	struct task_struct *task = current_task();

	if (!READ(task, vfork_done) && (!config.lacks_calls || process->sampled_cpu_ns))
		walk((u64)task, 0, LAST_PAGE, 0, 0);
}
