/* The use of file pages as the page cache sees it, for when following system calls costs too much.
 * These programs run for no call that does without the cache. */
#pragma once

#include "transfers.h"

/* No name has this `hash_len`, so the first open file that turns up gives a better one. */
#define NAMED_BY_INODE 1
#define REQUEST_SLOTS 256

/* Each thread's last read of several pages, by a hash of its number. */
struct request {
	u64 tag, start;
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, REQUEST_SLOTS);
	__type(key, u32);
	__type(value, struct request);
} requests SEC(".maps");

/* A long read is served in batches, and each is announced with all that is left of it. */
static __always_inline bool is_rest_of_request(u64 cache_address, u64 start, u64 end)
{
	u64 thread = bpf_get_current_pid_tgid(), tag = mix(mix(cache_address, end), thread);
	u32 slot = (u32)thread % REQUEST_SLOTS;
	struct request *last = bpf_map_lookup_elem(&requests, &slot);

	if (!last)
		return false;

	bool is_rest = last->tag == tag && last->start < start;

	*last = (struct request){ tag, start };
	return is_rest;
}

/* The open file behind the system call in progress, if it has this cache. A fault has none. */
__noinline u64 file_in_call(u64 cache_address, u64 kind)
{
	struct task_struct *task = typed_task();
	struct call call;

	if (!peek_call(&call, task))
		return 0;

	bool has_two = call.number == SYS_SPLICE || call.number == SYS_COPY_FILE_RANGE;
	u32 fd = kind == FILE_READ ? (call.number == SYS_SENDFILE ? call.arg2 : call.arg1) : has_two ? call.arg3 : call.arg1;

	if (fd >= READ(current_task(), files, fdt, max_fds))
		return 0;

	struct file *file = file_in(task, fd);
	bool is_overlay = READ(file, f_inode, i_sb, s_magic) == OVERLAYFS_SUPER_MAGIC;

	return (u64)(is_overlay ? overlay_cache(file) : READ(file, f_mapping)) == cache_address ? (u64)file : 0;
}

/* As `report_io`, without an open file. The blocks of a file system's own tables are left out. */
__noinline int report_inode_io(u64 cache_address, u64 start, u64 end, u64 kind, u64 flags)
{
	struct address_space *cache = (void *)cache_address;
	struct inode *inode = READ(cache, host);
	struct io_report *report = io_report();

	if ((READ(inode, i_mode) & S_IFMT) != S_IFREG || !report || !claim(&report->busy))
		return false;

	struct io_record *io = &report->record;

	*io = (struct io_record){ .start = start, .end = end, .flags = flags };
	identify(inode, &io->file);
	io->size = READ(inode, i_size);
	io->cached_pages = READ(cache, nrpages);
	io->seed = io->file.inode;

	struct known_file *known = bpf_map_lookup_elem(&known_files, &io->file);

	if (known && known->name_hash)
		known->truncated_to = EVERYTHING;
	else if (report_file(0, (u64)inode, (u64)current_task()))
		bpf_map_update_elem(&known_files, &io->file, &(struct known_file){ NAMED_BY_INODE, EVERYTHING }, BPF_ANY);

	bool sent = emit(&io->header, sizeof(*io), kind, current_tgid());

	report->busy = 0;
	return sent;
}

enum cache_use { CACHE_REQUEST, CACHE_READ, CACHE_WRITE };

/* Reports a use of the pages from `first` to `last`, by a process that `is_traced`. */
static __always_inline void report_cached(struct repeats *r, struct address_space *cache, u64 first, u64 last, enum cache_use use)
{
	struct inode *inode = POINTER(cache, host);
	u64 start = first << PAGE_SHIFT, end = (last + 1) << PAGE_SHIFT, size = NUMBER(inode, i_size);
	u64 kind = use == CACHE_WRITE ? FILE_WRITTEN : FILE_READ;

	/* A file grows only after its new pages are dirty. */
	if (kind == FILE_READ && end > size)
		end = size;
	if (start >= end || !is_news(r, own_tgid(typed_task()), inode, &start, &end, kind))
		return;
	if (use == CACHE_REQUEST && is_rest_of_request((u64)cache, first << PAGE_SHIFT, (last + 1) << PAGE_SHIFT))
		return;

	u64 file = file_in_call((u64)cache, kind);

	if (!(file ? report_io(file, start, end, kind, io_flags(r)) : report_inode_io((u64)cache, start, end, kind, io_flags(r))))
		forget_access();
}

/* This CPU's state, if the current process is traced. */
static __always_inline struct repeats *run_if_traced(enum run run)
{
	struct repeats *r = count_run(run);

	return r && is_traced(r, own_tgid(typed_task())) ? r : NULL;
}

static __always_inline int report_range_used(struct bpf_raw_tracepoint_args *ctx, u64 last, enum cache_use use)
{
	struct repeats *r = run_if_traced(RUN_HEARING);

	if (r)
		report_cached(r, (void *)ctx->args[0], ctx->args[1], last, use);
	return 0;
}

static __always_inline int report_folio_used(struct folio *folio, enum cache_use use, enum run run)
{
	struct repeats *r = run_if_traced(run);

	if (r) {
		u64 first = folio_index(folio);

		report_cached(r, folio_mapping(folio), first, first + (1ULL << folio_order(folio)) - 1, use);
	}
	return 0;
}

SEC("raw_tp")
int cache_read(struct bpf_raw_tracepoint_args *ctx)
{
	return report_range_used(ctx, ctx->args[2], CACHE_REQUEST);
}

/* A mapping may be gone before the next sample, and its accessed bits with it. */
SEC("raw_tp")
int cache_mapped(struct bpf_raw_tracepoint_args *ctx)
{
	return report_range_used(ctx, ctx->args[2], CACHE_READ);
}

SEC("raw_tp")
int cache_faulted(struct bpf_raw_tracepoint_args *ctx)
{
	return report_range_used(ctx, ctx->args[1], CACHE_READ);
}

/* A page that is written again before it has been written back does not come by. */
SEC("raw_tp")
int cache_dirtied(struct bpf_raw_tracepoint_args *ctx)
{
	return report_folio_used((void *)ctx->args[0], CACHE_WRITE, RUN_HEARING);
}

/* Where even those cost too much or are missing, what comes from storage still names a file that thrashes. */
SEC("raw_tp")
int cache_missed(struct bpf_raw_tracepoint_args *ctx)
{
	return report_folio_used((void *)ctx->args[0], CACHE_READ, RUN_CHURN);
}
