/* Reads and writes through io_uring and through `io_submit`. */
#pragma once

#include "transfers.h"

/* Sets of io_uring's operations, with their vectored and fixed forms. */
#define RING_READS (1ULL << 1 | 1ULL << 4 | 1ULL << 22 | 1ULL << 60)
#define RING_WRITES (1ULL << 2 | 1ULL << 5 | 1ULL << 23 | 1ULL << 61)
#define RING_MADVISE_AND_SPLICE (1ULL << 25 | 1ULL << 30)

#define REQ_F_FIXED_FILE 1
#define REQ_F_CQE_SKIP 64
#define IORING_CQE_F_MORE 2

#define IOCB_CMD_PREAD 0
#define IOCB_CMD_PWRITE 1
#define IOCB_CMD_PREADV 7
#define IOCB_CMD_PWRITEV 8
#define VECTOR_BYTES 16

/* Loops in two levels: see loops.h. */
#define MAX_VECTORS 1024
#define VECTOR_BATCH 32
#define MAX_AIO_REQUESTS 65536
#define AIO_BATCH 256

/* Whether I/O on it goes through the page cache. */
static __always_inline bool is_buffered(struct file *file)
{
	return is_cacheable(READ(file, f_inode)) &&
	       (!(READ(file, f_flags) & O_DIRECT) || READ(file, f_inode, i_sb, s_magic) == TMPFS_MAGIC);
}

static __always_inline int report_async(u64 file_address, u64 offset, u64 bytes, u64 kind)
{
	struct repeats *r = repeats();

	if (r && bytes && is_traced(r, current_tgid()) && is_buffered((void *)file_address))
		report_use(typed_task(), r, (void *)file_address, offset, bytes, kind);
	return 0;
}

/* As one of the sets above. */
static __always_inline u64 operation_numbered(u8 number)
{
	return number < 64 ? 1ULL << number : 0;
}

static __always_inline u64 transfer_kind(u64 operation)
{
	return operation & RING_READS ? FILE_READ : FILE_WRITTEN;
}

/* Before 5.18, a completion tells only its ring and the number that the program gave its request.
 * So requests are remembered under those, all of them, since two may have the same. */
struct request_key {
	u64 ring, user_data;
};

struct pending {
	u64 count;
	struct file *file; /* of a buffered read or write that is alone under its key */
	u64 offset, kind;
};

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 8192);
	__uint(map_flags, ON_DEMAND);
	__type(key, struct request_key);
	__type(value, struct pending);
} pending SEC(".maps");

static __always_inline bool completion_has_request(void)
{
	return bpf_core_field_exists(((struct trace_event_raw_io_uring_complete *)0)->req);
}

static __always_inline bool submission_has_request(void)
{
	return !bpf_core_type_exists(struct trace_event_raw_io_uring_submit_sqe) ||
	       bpf_core_field_exists(((struct trace_event_raw_io_uring_submit_sqe *)0)->req);
}

/* Returns whether the pages of this request, and of any with its key, will be known. */
static __always_inline bool remember_request(struct io_kiocb *request, u64 operation)
{
	struct request_key key = { (u64)READ(request, ctx), READ(request, user_data) };
	struct pending *earlier = bpf_map_lookup_elem(&pending, &key), entry = { .count = 1 };
	struct kiocb *transfer = (void *)request;

	if (operation & (RING_READS | RING_WRITES) && is_buffered(READ(request, file))) {
		entry.file = READ(request, file);
		entry.kind = transfer_kind(operation);
		entry.offset = READ(transfer, ki_pos); /* AT_POSITION, if it is -1 */
		if (entry.kind == FILE_WRITTEN && READ(transfer, ki_flags) & RWF_APPEND)
			entry.offset = AT_END;
	}
	if (!earlier)
		return !bpf_map_update_elem(&pending, &key, &entry, BPF_NOEXIST) || !entry.file;

	bool is_harmless = !entry.file && !earlier->file;

	earlier->file = NULL;
	__sync_fetch_and_add(&earlier->count, 1);
	return is_harmless;
}

static __always_inline void complete_remembered(struct request_key key, int bytes)
{
	struct pending *request = bpf_map_lookup_elem(&pending, &key);

	if (!request)
		return;
	if (request->file && bytes > 0)
		report_async((u64)request->file, request->offset, bytes, request->kind);
	__sync_fetch_and_add(&request->count, -1);
	if (!request->count)
		bpf_map_delete_elem(&pending, &key);
}

/* A request completes in a thread of the process that made it, and still holds its file then. */
SEC("raw_tp")
int ring_completed(struct bpf_raw_tracepoint_args *ctx)
{
	struct io_kiocb *request = (void *)ctx->args[1];

	if (!completion_has_request()) {
		if (submission_has_request() && !(ctx->args[3] & IORING_CQE_F_MORE))
			complete_remembered((struct request_key){ ctx->args[0], ctx->args[1] }, ctx->args[2]);
		return 0;
	}
	if (!bpf_core_field_exists(request->cqe) || !request || !find_traced(current_tgid()))
		return 0;

	u64 operation = operation_numbered(READ(request, opcode));
	int bytes = READ(request, cqe.res);

	if (operation & (RING_READS | RING_WRITES) && bytes > 0)
		report_async((u64)READ(request, file), READ((struct kiocb *)request, ki_pos) - bytes, bytes,
			     transfer_kind(operation));
	return 0;
}

/* Whether a completion will tell the pages that the request uses. */
static __always_inline bool will_be_seen(struct io_kiocb *request)
{
	u64 operation = operation_numbered(READ(request, opcode));
	/* The field grew to 64 bits in 6.9. */
	u64 flags = BPF_CORE_READ_BITFIELD_PROBED(request, flags);
	bool is_transfer = operation & (RING_READS | RING_WRITES), is_seen;

	if (bpf_core_field_exists(request->cqe))
		is_seen = !is_transfer || !(flags & REQ_F_CQE_SKIP) ||
			  !(flags & REQ_F_FIXED_FILE || is_buffered(file_of(READ(request, cqe.fd))));
	/* Around 5.17, a request may be without its file or its completion, and 5.18 has neither way to its result. */
	else if (completion_has_request() || flags & REQ_F_CQE_SKIP || (is_transfer && !READ(request, file)))
		is_seen = !is_transfer;
	else
		is_seen = remember_request(request, operation);
	return is_seen && !(operation & RING_MADVISE_AND_SPLICE);
}

SEC("raw_tp")
int ring_submitted(struct bpf_raw_tracepoint_args *ctx)
{
	struct io_kiocb *request = (void *)ctx->args[0];

	if (!submission_has_request()) {
		struct mm_struct *mm = READ(current_task(), mm);

		/* Only its operation is told, and a thread of the kernel's may submit it in the process's memory. */
		if (operation_numbered(ctx->args[1]) & (RING_READS | RING_WRITES | RING_MADVISE_AND_SPLICE) &&
		    find_traced(bpf_core_field_exists(mm->owner) ? READ(mm, owner, tgid) : current_tgid()))
			note_unseen(UNSEEN_IO_URING);
		return 0;
	}
	/* A kernel may be built without io_uring. */
	if (!bpf_core_field_exists(request->opcode) || !find_traced(current_tgid()))
		return 0;
	/* Before 6.0 the ring comes first. From then on, the second argument is a flag. */
	if (bpf_core_type_exists(struct trace_event_raw_io_uring_submit_sqe) && ctx->args[1] > true)
		request = (void *)ctx->args[1];
	if (!will_be_seen(request))
		note_unseen(UNSEEN_IO_URING);
	return 0;
}

/* A completion that finds its queue full passes no other tracepoint. */
SEC("raw_tp")
int ring_overflowed(struct bpf_raw_tracepoint_args *ctx)
{
	if (find_traced(current_tgid()))
		note_unseen(UNSEEN_IO_URING);
	return 0;
}

/* The start of the `struct iocb` that programs pass. */
struct aio_request {
	u64 data;
	u32 key, flags;
	u16 operation, priority;
	u32 fd;
	u64 buffer, length, offset;
};

/* The lengths of the first of `count` buffers, up to a batch of them. */
__noinline u64 add_some_vectors(u64 address, u64 count)
{
	u64 bytes = 0, length;

#pragma nounroll
	for (u64 i = 0; i < VECTOR_BATCH && i < count; i++) {
		bpf_probe_read_user(&length, sizeof(length), (void *)address + i * VECTOR_BYTES + sizeof(u64));
		bytes += length;
	}
	return bytes;
}

__noinline u64 add_vectors(u64 address, u64 count)
{
	u64 bytes = 0;

#pragma nounroll
	for (u64 i = 0; i < MAX_VECTORS && i < count; i += VECTOR_BATCH)
		bytes += add_some_vectors(address + i * VECTOR_BYTES, count - i);
	return bytes;
}

/* Field by field, since the stack has no room for the whole. */
#define ASKED(request, field)                                                  \
	({                                                                     \
		typeof((request)->field) value_;                               \
		bpf_probe_read_user(&value_, sizeof(value_), &(request)->field); \
		value_;                                                        \
	})

__noinline int report_aio_request(u64 pointer)
{
	struct aio_request *request;
	u16 operation;

	bpf_probe_read_user(&request, sizeof(request), (void *)pointer);
	if (bpf_probe_read_user(&operation, sizeof(operation), &request->operation)) {
		count_loss();
		return 0;
	}

	struct file *file = file_of(ASKED(request, fd));
	bool is_read = operation == IOCB_CMD_PREAD || operation == IOCB_CMD_PREADV;
	bool is_write = operation == IOCB_CMD_PWRITE || operation == IOCB_CMD_PWRITEV;

	if ((!is_read && !is_write) || !is_buffered(file))
		return 0;

	u64 bytes = ASKED(request, length), offset = ASKED(request, offset);

	if (operation == IOCB_CMD_PREADV || operation == IOCB_CMD_PWRITEV)
		bytes = add_vectors(ASKED(request, buffer), bytes);
	if (is_read) {
		u64 size = READ(file, f_inode, i_size), left = size > offset ? size - offset : 0;

		bytes = bytes < left ? bytes : left;
	} else if (ASKED(request, flags) & RWF_APPEND) {
		offset = AT_END;
	}
	return report_async((u64)file, offset, bytes, is_read ? FILE_READ : FILE_WRITTEN);
}

__noinline int report_aio_batch(u64 list, u64 count)
{
#pragma nounroll
	for (u64 i = 0; i < AIO_BATCH && i < count; i++)
		report_aio_request(list + i * sizeof(u64));
	return 0;
}

/* Buffered requests are over by the time that `io_submit` returns. */
static __always_inline void report_aio(u64 list, u64 count)
{
#pragma nounroll
	for (u64 i = 0; i < MAX_AIO_REQUESTS && i < count; i += AIO_BATCH)
		report_aio_batch(list + i * sizeof(u64), count - i);
	if (count > MAX_AIO_REQUESTS)
		count_loss();
}
