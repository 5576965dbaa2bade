/* The programs that every system call passes, and the calls that change an address space. */
#pragma once

#include "async.h"
#include "lookups.h"
#include "processes.h"
#include "transfers.h"

#define MAP_TYPE 0xf
#define MAP_PRIVATE 0x2
#define MAP_FIXED 0x10
#define MAP_ANONYMOUS 0x20
#define MAP_STACK 0x20000
#define MAP_HUGETLB 0x40000
#define MREMAP_FIXED 2
#define MADV_DONTNEED 4
#define MADV_FREE 8
#define MADV_REMOVE 9
#define MADV_COLD 20
#define MADV_PAGEOUT 21
#define MADV_DONTNEED_LOCKED 24
#define FALLOC_FL_PUNCH_HOLE 2

static __always_inline void report_range(enum kind kind, u64 address, u64 bytes, u64 new_address, u64 new_bytes, u64 flags)
{
	struct range_record record = {
		.start = address >> PAGE_SHIFT,
		.end = pages_in(address + bytes),
		.new_start = new_address >> PAGE_SHIFT,
		.new_end = pages_in(new_address + new_bytes),
		.flags = flags,
	};

	emit(&record.header, sizeof(record), kind, current_tgid());
}

static __always_inline void report_mmap(struct call *call, u64 address)
{
	u64 flags = call->arg4;

	if ((flags & (MAP_TYPE | MAP_ANONYMOUS | MAP_HUGETLB)) == (MAP_PRIVATE | MAP_ANONYMOUS))
		report_range(MAPPED, address, call->arg2, 0, 0,
			     (flags & MAP_STACK ? RANGE_STACK : 0) | (flags & MAP_FIXED ? RANGE_FIXED : 0));
	else if (flags & MAP_FIXED)
		report_range(UNMAPPED, address, call->arg2, 0, 0, 0);
}

static __always_inline bool is_watched_on_entry(u64 number)
{
	switch (number) {
	case SYS_MMAP: case SYS_MUNMAP: case SYS_BRK: case SYS_MREMAP: case SYS_MADVISE: case SYS_SHMDT:
	case SYS_FTRUNCATE: case SYS_FALLOCATE:
		return true;
	case SYS_EXECVE: case SYS_EXECVEAT:
		return !bpf_core_type_exists(struct trace_event_raw_sched_prepare_exec);
	case SYS_EXIT: case SYS_EXIT_GROUP:
		return !exit_tracepoint_has_memory();
	}
	return false;
}

/* Saves the bits that the call is about to destroy. Whether it did is known on its return. */
SEC("raw_tp")
int call_entered(struct bpf_raw_tracepoint_args *ctx)
{
	struct traced *process;
	struct call call;

	if (!is_watched_on_entry(ctx->args[1]) || !(process = find_traced(current_tgid())) ||
	    !read_call(&call, typed_task()))
		return 0;

	struct task_struct *task = current_task();
	u32 advice = call.arg3;

	if (call.number != SYS_MMAP || call.arg4 & MAP_FIXED)
		note_extent(process);
	switch (call.number) {
	case SYS_MMAP:
		if (call.arg4 & MAP_FIXED)
			walk_addresses(call.arg1, call.arg2);
		break;
	case SYS_MREMAP:
		if (call.arg4 & MREMAP_FIXED)
			walk_addresses(call.arg5, call.arg3);
		/* fall through */
	case SYS_MUNMAP:
		walk_addresses(call.arg1, call.arg2);
		break;
	case SYS_MADVISE:
		if (advice == MADV_DONTNEED || advice == MADV_DONTNEED_LOCKED || advice == MADV_FREE ||
		    advice == MADV_REMOVE || advice == MADV_COLD || advice == MADV_PAGEOUT)
			walk_addresses(call.arg1, call.arg2);
		break;
	case SYS_BRK:
		process->brk_before = READ(task, mm, brk);
		if (call.arg1 && call.arg1 < process->brk_before)
			walk_addresses(call.arg1, process->brk_before - call.arg1);
		break;
	case SYS_FTRUNCATE:
	case SYS_FALLOCATE:
		report_io((u64)file_of(call.arg1), 0, 0, FILE_RESIZING, 0);
		break;
	case SYS_SHMDT: /* names no length */
		walk((u64)task, call.arg1 >> PAGE_SHIFT, LAST_PAGE, 0, 0);
		break;
	case SYS_EXECVE:
	case SYS_EXECVEAT:
		walk_last(process);
		break;
	case SYS_EXIT:
		if (READ(task, signal, live.counter) > 1)
			break;
		/* fall through */
	case SYS_EXIT_GROUP:
		walk_at_exit(process);
	}
	return 0;
}

SEC("raw_tp")
int call_returned(struct bpf_raw_tracepoint_args *ctx)
{
	struct repeats *r = count_run(RUN_HEARING);
	s64 result = ctx->args[1];

	learn_registers(ctx->args[0]);
	if (result < 0)
		return 0;

	struct task_struct *task = typed_task();
	struct traced *process;
	struct call call;

	if (!r || !is_traced(r, own_tgid(task)) || !read_call(&call, task))
		return 0;

	u32 advice = call.arg3;
	u64 kept = pages_in(result) << PAGE_SHIFT;

	switch (call.number) {
	case SYS_MMAP:
		report_mmap(&call, result);
		break;
	case SYS_MUNMAP:
		report_range(UNMAPPED, call.arg1, call.arg2, 0, 0, 0);
		break;
	case SYS_MREMAP:
		report_range(MOVED, call.arg1, call.arg2, result, call.arg3, 0);
		break;
	case SYS_MADVISE:
		if (advice == MADV_DONTNEED || advice == MADV_DONTNEED_LOCKED || advice == MADV_FREE)
			report_range(advice == MADV_FREE ? LAZILY_FREED : DROPPED, call.arg1, call.arg2, 0, 0, 0);
		break;
	case SYS_BRK:
		if ((process = find_traced(own_tgid(task))) && kept < process->brk_before)
			report_range(UNMAPPED, kept, process->brk_before - kept, 0, 0, 0);
		break;
	case SYS_FALLOCATE:
		if (call.arg2 & FALLOC_FL_PUNCH_HOLE)
			report_io((u64)file_of(call.arg1), call.arg3, call.arg3 + call.arg4, FILE_FREED, 0);
		else
			report_io((u64)file_of(call.arg1), 0, 0, FILE_ALLOCATED, 0);
		break;
	case SYS_OPEN: case SYS_CREAT: case SYS_STAT: case SYS_LSTAT: case SYS_ACCESS: case SYS_READLINK:
		report_lookup(AT_FDCWD, call.arg1);
		break;
	case SYS_OPENAT: case SYS_OPENAT2: case SYS_FSTATAT: case SYS_STATX: case SYS_FACCESSAT:
	case SYS_FACCESSAT2: case SYS_READLINKAT:
		report_lookup(call.arg1, call.arg2);
		break;
	case SYS_IO_SUBMIT:
		report_aio(call.arg3, result);
		break;
	default:
		if (result)
			report_transfer(task, r, &call, result);
	}
	return 0;
}
