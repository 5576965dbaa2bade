/* Keeps reads and writes out of the ring: of pages that were reported in this epoch already, or that
 * are not in the sample. */
#pragma once

#include "common.h"

#define REPEAT_SLOTS 2000
/* One in this many repeated jumps is reported all the same, to show that the order is random. */
#define JUMPS_PER_REPORT 32

struct repeats {
	u64 last_file, last_page, last_index, last_sampled, jumps;
	u64 asked, is_traced, thinning; /* see `is_traced` */
	u64 runs[2];
	struct {
		u64 tag, pages;
	} slots[REPEAT_SLOTS];
};
SCRATCH(repeats, struct repeats)

#define RUNS_BATCH 256

/* Counts a run of a program on a busy tracepoint, and gives this CPU's state. */
static __always_inline struct repeats *count_run(enum run run)
{
	struct repeats *r = repeats();

	if (r && ++r->runs[run] % RUNS_BATCH == 0)
		__sync_fetch_and_add(&shared.status.runs[run], RUNS_BATCH);
	return r;
}

/* Every system call on the machine asks this, so the answer is kept until it may have changed.
 * `r->thinning` is the process's afterwards. */
static __always_inline bool is_traced(struct repeats *r, u32 tgid)
{
	u64 question = *(volatile u64 *)&shared.roster << 32 | tgid;

	if (r->asked != question) {
		struct traced *process = find_traced(tgid);

		r->is_traced = 0;
		if (process) {
			r->is_traced = 1;
			r->thinning = process->thinning;
		}
		r->asked = question;
	}
	return r->is_traced;
}

/* Every reference to one page in each 64 is reported, which gives their LRU stack distances.
 * formats/src/sample.rs makes the same choice. */
static __always_inline u64 sampled_page(u32 seed, u64 word)
{
	return mix(mix(0, seed), word) % 64;
}

/* Gives in bytes the end of a page's word if the word's sampled page lies before that page, and else
 * the start. With both ends of a range rounded so, each sampled page stands for its word. */
static __always_inline u64 rounded(u32 seed, u64 page)
{
	return (page / 64 + (sampled_page(seed, page / 64) < page % 64)) * 64 << PAGE_SHIFT;
}

static __always_inline bool round_to_sample(u32 seed, u64 *start, u64 *end)
{
	*start = rounded(seed, *start >> PAGE_SHIFT);
	*end = rounded(seed, pages_in(*end));
	return *start < *end;
}

/* Notes an access to the bytes from `start` to `end`, and returns whether it need not be reported.
 * An inode's address alone is no identity: the next file may be given the same. */
static __always_inline bool is_repeat(struct repeats *r, u32 tgid, struct inode *inode, u64 start, u64 end, u64 kind)
{
	u64 first = start >> PAGE_SHIFT, last = (end - 1) >> PAGE_SHIFT;
	u64 number = NUMBER(inode, i_ino);
	u64 file = mix(mix(mix((u64)inode, number), shared.stamp), (u64)tgid << 8 | kind);
	u64 tag = mix(file, first / 64), index = (u32)tag * (u64)REPEAT_SLOTS >> 32;
	u64 pages = EVERYTHING << first % 64 & EVERYTHING >> (63 - last % 64);

	OPAQUE(index);
	if (index >= REPEAT_SLOTS)
		return false;

	u64 before = r->last_file == file ? r->last_page : EVERYTHING - 1;

	r->last_file = file;
	r->last_page = last;
	r->last_index = index;
	if (first / 64 != last / 64) {
		r->last_sampled = 0;
		return false;
	}

	bool is_sampled = pages >> sampled_page(number, first / 64) & 1 && r->last_sampled != tag;

	if (is_sampled)
		r->last_sampled = tag;
	if (r->slots[index].tag != tag) {
		r->slots[index].tag = tag;
		r->slots[index].pages = 0;
	}
	if (is_sampled || pages & ~r->slots[index].pages) {
		r->slots[index].pages |= pages;
		return false;
	}
	if (first == before || first == before + 1)
		return last == before;
	return ++r->jumps % JUMPS_PER_REPORT;
}

/* Whether an access by a process that `is_traced` must be reported, and as which bytes. */
static __always_inline bool is_news(struct repeats *r, u32 tgid, struct inode *inode, u64 *start, u64 *end, u64 kind)
{
	if (!(r->thinning & THIN_READS))
		return !is_repeat(r, tgid, inode, *start, *end, kind);
	if (!round_to_sample(NUMBER(inode, i_ino), start, end))
		return false;

	u64 last = r->last_sampled;

	r->last_sampled = mix(mix(mix(mix((u64)inode, *start), *end), shared.stamp), (u64)tgid << 8 | kind);
	return r->last_sampled != last;
}

static __always_inline u64 io_flags(struct repeats *r)
{
	return r->thinning & THIN_READS ? IO_SAMPLED : 0;
}

/* Takes back the last access, which was not reported after all. */
static __always_inline void forget_access(void)
{
	struct repeats *r = repeats();
	u64 index = r ? r->last_index : REPEAT_SLOTS;

	if (r && index < REPEAT_SLOTS)
		r->slots[index].tag = 0;
}
