/* Finds the mapping at an address without taking a lock: in a maple tree, or before Linux 6.1 in a
 * red-black tree over a sorted list. */
#pragma once

#include "tables.h"

#define LAST_PAGE (1ULL << (56 - PAGE_SHIFT))

/* A maple tree node is a parent pointer, n - 1 pivots and n slots; its type is in its pointer. */
#define MAPLE_LEAF 1
#define MAPLE_WITH_GAPS 3
#define MAPLE_MAX_DEPTH 12

enum search { SEARCH_DEEPER, SEARCH_FOUND, SEARCH_TORN };

/* A node that was replaced is its own parent. Freeing it writes over its first pivots, so ask after reading. */
static __always_inline bool is_replaced(u64 node)
{
	return (peek(node) & ~0xffULL) == node;
}

/* Replaces `w->slot`, a node of the tree of mappings, by its slot that covers `w->page`. */
__noinline int search_node(void)
{
	struct walk *w = walk_state();

	if (!w)
		return SEARCH_TORN;

	u64 node = w->slot & ~0xffULL, type = w->slot >> 3 & 15;
	u64 slots = type == MAPLE_WITH_GAPS ? 10 : 16, i;

	if (bpf_probe_read_kernel(w->node, sizeof(w->node), (void *)node) || is_replaced(node))
		return SEARCH_TORN;
	for (i = 0; i < slots - 1; i++) {
		u64 pivot = w->node[1 + i];

		if (i && !pivot)
			break;
		if (pivot >> PAGE_SHIFT >= w->page) {
			w->slot_last = pivot >> PAGE_SHIFT;
			break;
		}
	}
	w->slot = w->node[WRAP(slots + i, 32)];
	w->slot_address = node + (slots + i) * sizeof(u64);
	return type == MAPLE_LEAF ? SEARCH_FOUND : SEARCH_DEEPER;
}

#define RED_BLACK_MAX_DEPTH 48
#define MAX_LIST_STEPS 16

static __always_inline bool has_maple_tree(void)
{
	return bpf_core_field_exists(((struct mm_struct *)0)->mm_mt);
}

/* A rotation can hide a part of the tree, so that only gives a place in the list to go on from. */
__noinline int search_list(void)
{
	struct walk *w = walk_state();

	/* Before 6.8, the verifier checks a global function even if nothing calls it. */
	if (!w || has_maple_tree())
		return SEARCH_TORN;

	struct mm_struct *mm = w->mm;
	struct rb_node *node = READ(mm, mm_rb.rb_node);
	struct vm_area_struct *before = NULL, *vma;

#pragma nounroll
	for (int depth = 0; depth < RED_BLACK_MAX_DEPTH && node; depth++) {
		vma = CONTAINER(node, struct vm_area_struct, vm_rb);
		if (READ(vma, vm_end) >> PAGE_SHIFT > w->page) {
			node = READ(node, rb_left);
		} else {
			before = vma;
			node = READ(node, rb_right);
		}
	}
	vma = before ? READ(before, vm_next) : READ(mm, mmap);
	w->slot = 0;
	w->slot_last = LAST_PAGE;
#pragma nounroll
	for (int step = 0; step < MAX_LIST_STEPS; step++) {
		if (!vma)
			return SEARCH_FOUND;

		u64 start = READ(vma, vm_start) >> PAGE_SHIFT, end = READ(vma, vm_end) >> PAGE_SHIFT;

		if (READ(vma, vm_mm) != mm)
			break;
		if (end > w->page) {
			w->slot = start <= w->page ? (u64)vma : 0;
			w->slot_last = (start <= w->page ? end : start) - 1;
			return SEARCH_FOUND;
		}
		vma = READ(vma, vm_next);
	}
	return SEARCH_TORN;
}

/* Sets `w->slot` to the mapping at `w->page`, or to zero in a gap, and `w->slot_last` to its last page. */
static __always_inline int search(struct walk *w)
{
	struct mm_struct *mm = w->mm;
	int state = SEARCH_DEEPER;

	if (!has_maple_tree())
		return search_list();
	w->slot = (u64)READ(mm, mm_mt.ma_root);
	w->slot_last = LAST_PAGE;
	if (!w->slot)
		return SEARCH_FOUND;
	for (int depth = 0; depth < MAPLE_MAX_DEPTH && state == SEARCH_DEEPER; depth++)
		state = search_node();
	return state;
}

/* Once it is not, its mappings are freed with no regard for the tree. */
static __always_inline bool is_in_use(struct mm_struct *mm)
{
	return READ(mm, mm_users.counter) > 0;
}

/* A mapping leaves the tree before it is freed, so what was read of one that is still there was
 * its own, and not whatever the kernel put in that memory next. */
static __always_inline bool is_still_mapped(struct walk *w)
{
	u64 node = w->slot_address & ~0xffULL;
	bool is_there = has_maple_tree() ? peek(w->slot_address) == (u64)w->vma && !is_replaced(node) :
					   search_list() == SEARCH_FOUND && w->slot == (u64)w->vma;

	return is_there && is_in_use(w->mm);
}

/* Whatever is passed over counts as freed, so it takes two searches that agree. A node may have been
 * used again meanwhile, and in the list a mapping that is being split shrinks before its other half is there. */
static __always_inline bool is_found_again(struct walk *w)
{
	return search(w) == SEARCH_FOUND && w->slot == (u64)w->vma && w->slot_last + 1 == w->mapping_end;
}
