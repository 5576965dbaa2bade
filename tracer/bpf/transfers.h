/* System calls that use file pages without mapping them. */
#pragma once

#include "files.h"

#define RWF_APPEND 0x10

#define AT_POSITION EVERYTHING
#define AT_END (EVERYTHING - 1)

/* On the stack, it would take the deepest chain of calls past the 512 bytes allowed. */
struct io_report {
	u64 busy;
	struct io_record record;
};
SCRATCH(io_report, struct io_report)

/* Describes the file, and returns whether the record is worth sending. */
static __always_inline bool describe_io(struct io_record *io, struct file *file, u64 kind)
{
	struct address_space *cache = POINTER(file, f_mapping);
	struct inode *inode = POINTER(cache, host), *opened = POINTER(file, f_inode);

	if (!is_cacheable(inode))
		return false;

	u64 magic = identify(inode, &io->file);

	if (magic == OVERLAYFS_SUPER_MAGIC) {
		cache = overlay_cache(file);
		inode = POINTER(cache, host);
		magic = identify(inode, &io->file);
	}
	io->size = NUMBER(inode, i_size);
	io->cached_pages = NUMBER(cache, nrpages);
	io->seed = NUMBER(opened, i_ino);
	io->flags |= NUMBER(file, f_mode) & FMODE_RANDOM ? IO_RANDOM : 0;
	if (kind == FILE_ALLOCATED && magic != TMPFS_MAGIC)
		return false;
	if (kind == FILE_ALLOCATED || kind == FILE_READ || kind == FILE_WRITTEN) {
		/* No cached page after I/O means no cache: /proc, /sys, DAX and the like. */
		if (!io->cached_pages || (NUMBER(file, f_flags) & O_DIRECT && magic != TMPFS_MAGIC))
			return false;
		introduce(file, inode, &io->file, current_task());
	}
	return true;
}

/* Reports something that happened to the bytes from `start` to `end` of an open file.
 * Returns whether it did. */
__noinline int report_io(u64 file_address, u64 start, u64 end, u64 kind, u64 flags)
{
	struct io_report *report = io_report();

	if (!report || !claim(&report->busy))
		return false;

	struct io_record *io = &report->record;

	io->start = start;
	io->end = end;
	io->flags = flags;

	bool sent = describe_io(io, (void *)file_address, kind) && emit(&io->header, sizeof(*io), kind, current_tgid());

	report->busy = 0;
	return sent;
}

/* Reports a finished read or write of `bytes` at `offset`. */
static __always_inline void report_use(struct task_struct *task, struct repeats *r, struct file *file, u64 offset, u64 bytes, u64 kind)
{
	struct inode *inode = POINTER(file, f_inode);
	u64 end = offset + bytes;

	if (offset == AT_POSITION)
		end = NUMBER(file, f_pos);
	else if (offset == AT_END || (kind == FILE_WRITTEN && NUMBER(file, f_flags) & O_APPEND))
		end = NUMBER(inode, i_size);

	u64 start = end - bytes;

	/* Pipes, sockets and terminals stay at position zero. */
	if (end < bytes || !is_news(r, own_tgid(task), inode, &start, &end, kind))
		return;
	if (!report_io((u64)file, start, end, kind, io_flags(r)))
		forget_access();
}

/* Where a transfer began, given the address of an offset that it has advanced. */
static __always_inline u64 offset_before(u64 pointer, u64 bytes)
{
	u64 offset;

	if (!pointer)
		return AT_POSITION;
	if (bpf_probe_read_user(&offset, sizeof(offset), (void *)pointer))
		count_loss();
	return offset - bytes;
}

/* One side of a transfer. */
struct side {
	u64 fd, offset;
	bool exists;
};

static __always_inline void report_transfer(struct task_struct *task, struct repeats *r, struct call *call, u64 bytes)
{
	struct side from = {}, to = {};

	switch (call->number) {
	case SYS_READ: case SYS_READV:
		from = (struct side){ call->arg1, AT_POSITION, true };
		break;
	case SYS_WRITE: case SYS_WRITEV:
		to = (struct side){ call->arg1, AT_POSITION, true };
		break;
	case SYS_PREAD: case SYS_PREADV: case SYS_PREADV2:
		from = (struct side){ call->arg1, call->arg4, true };
		break;
	case SYS_PWRITE: case SYS_PWRITEV:
		to = (struct side){ call->arg1, call->arg4, true };
		break;
	case SYS_PWRITEV2:
		to = (struct side){ call->arg1, call->arg6 & RWF_APPEND ? AT_END : call->arg4, true };
		break;
	case SYS_SENDFILE:
		from = (struct side){ call->arg2, offset_before(call->arg3, bytes), true };
		to = (struct side){ call->arg1, AT_POSITION, true };
		break;
	case SYS_SPLICE: case SYS_COPY_FILE_RANGE:
		from = (struct side){ call->arg1, offset_before(call->arg2, bytes), true };
		to = (struct side){ call->arg3, offset_before(call->arg4, bytes), true };
	}
	if (from.exists)
		report_use(task, r, file_in(task, from.fd), from.offset, bytes, FILE_READ);
	if (to.exists)
		report_use(task, r, file_in(task, to.fd), to.offset, bytes, FILE_WRITTEN);
}
