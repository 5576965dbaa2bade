/* State that the programs share, and the way out to user space. */
#pragma once

#include "loops.h"
#include "records.h"

volatile struct config config SEC(".data") = {};

/* What `calibrate` found out. */
struct machine {
	u64 direct_map, page_array, frame_mask;
	u64 pid_namespace;
	u32 pid_level, table_levels, tracer_tgid;
};

/* One variable, so that user space finds `status` at the start of the section. */
struct {
	struct status status;
	struct machine machine;
	u64 stamp; /* changes whenever a repeated read or write has to be reported again */
	u64 roster; /* changes whenever a process joins or leaves `traced`, or its thinning does */
	u64 registers_offset; /* where in a task's kernel stack they are saved */
	u64 reader_woken, command_started, seeded;
} shared;

struct traced {
	struct task_struct *leader;
	u64 brk_before;
	u64 walked_at_exit;
	u64 sampled_cpu_ns; /* its CPU time at the last sample */
	u64 has_slept; /* since the sample before that */
	u64 cgroup;
	u64 last_unseen;
	u64 high_water; /* its largest resident size, as of the last sample */
	u64 thinning; /* THIN_* */
	struct extent most;
};

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 32768);
	__uint(map_flags, ON_DEMAND);
	__type(key, u32);
	__type(value, struct traced);
} traced SEC(".maps");

/* The cgroups that have lost an event in this epoch. The values mean nothing. */
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 1024);
	__type(key, u64);
	__type(value, u64);
} losers SEC(".maps");

#define RING_BYTES (8 << 20)

struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, RING_BYTES);
} records SEC(".maps");

/* Defines `name()`, which gives this CPU's instance of a structure too large for the stack. */
#define SCRATCH(name, type_)                                    \
	struct {                                                \
		__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);        \
		__uint(max_entries, 1);                         \
		__type(key, u32);                               \
		__type(value, u64[sizeof(type_) / 8]);          \
	} name##_map SEC(".maps");                              \
	static __always_inline type_ *name(void)                \
	{                                                       \
		u32 zero = 0;                                   \
		return bpf_map_lookup_elem(&name##_map, &zero); \
	}

static __always_inline void count_loss(void)
{
	__sync_fetch_and_add(&shared.status.lost, 1);
}

/* A kernel that preempts tracepoint programs could hand one scratch structure to two of them. */
static __always_inline bool claim(volatile u64 *busy)
{
	if (*busy) {
		count_loss();
		return false;
	}
	*busy = 1;
	return true;
}

static __always_inline u32 current_tgid(void)
{
	return bpf_get_current_pid_tgid() >> 32;
}

/* `task` is from `typed_task`. */
static __always_inline u32 own_tgid(struct task_struct *task)
{
	return HAS_TYPED_TASK ? task->tgid : current_tgid();
}

static __always_inline struct traced *find_traced(u32 tgid)
{
	return bpf_map_lookup_elem(&traced, &tgid);
}

/* Counts a record as lost by its process's cgroup. A freed file's has none, and is the loss of
 * whoever freed it. The keys are in place already, since the callers have no stack to spare. */
static __always_inline void lose_record(struct header *header)
{
	header->tgid = header->tgid ?: current_tgid();

	struct traced *process = bpf_map_lookup_elem(&traced, &header->tgid);

	if (process && header->kind < CGROUP_MADE &&
	    (bpf_map_lookup_elem(&losers, &process->cgroup) ||
	     !bpf_map_update_elem(&losers, &process->cgroup, &process->cgroup, BPF_ANY)))
		__sync_fetch_and_add(&shared.status.lost_in_cgroups, 1);
	else
		count_loss();
}

/* Sends a record. The reader sleeps until an eighth of the ring is used or a cgroup comes or goes.
 * The last sixteenth is kept for those and for the births and deaths of processes, without which
 * nothing else can be placed. */
static __always_inline bool emit(struct header *header, u64 size, enum kind kind, u32 tgid)
{
	u64 used = bpf_ringbuf_query(&records, BPF_RB_AVAIL_DATA);
	u64 wake = used > RING_BYTES / 8;
	bool of_cgroup = kind >= CGROUP_MADE;
	u64 flags = of_cgroup || (wake && !shared.reader_woken) ? BPF_RB_FORCE_WAKEUP : BPF_RB_NO_WAKEUP;

	header->kind = kind;
	header->tgid = tgid;
	header->time = bpf_ktime_get_ns();
	if ((kind > USAGE && !of_cgroup && used > RING_BYTES / 16 * 15) || bpf_ringbuf_output(&records, header, size, flags)) {
		lose_record(header);
		return false;
	}
	if (shared.reader_woken != wake)
		shared.reader_woken = wake;
	return true;
}

/* Admits that the current process did something that cannot be followed. */
__noinline int note_unseen(u64 what)
{
	struct unseen_record record = { .what = what };
	struct traced *process = find_traced(current_tgid());
	u64 news = shared.stamp << 8 | what;

	shared.status.unseen |= what;
	if (process && process->last_unseen != news && emit(&record.header, sizeof(record), WENT_UNSEEN, current_tgid()))
		process->last_unseen = news;
	return 0;
}
