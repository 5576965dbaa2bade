/* The tracer's eBPF programs. They only read. Those in this file are attached to nothing: the
 * tracer runs them itself. The rest hang on tracepoints; src/sampler/bpf/load.rs lists which. */

#include "cache.h"
#include "faults.h"
#include "syscalls.h"

char LICENSE[] SEC("license") = "Dual MIT/GPL";

struct marker {
	u64 value, frame;
	struct mm_struct *mm;
};
SCRATCH(sought, struct marker)

__noinline u64 try_direct_map(u64 state)
{
	struct marker *marker = sought();

	if (!marker)
		return LOOP_OVER;

	u64 address = shared.machine.direct_map + (marker->frame << PAGE_SHIFT);

	if (may_probe(marker->mm, address) && peek(address) == marker->value)
		return LOOP_FOUND;
	shared.machine.direct_map -= DIRECT_MAP_ALIGNMENT;
	return state;
}
STEPS(try_direct_maps, 512, try_direct_map)

/* Finds out what the kernel does not export, from a one-page file that the tracer has mapped, put a
 * marker in and then forbidden itself. Arguments: its descriptor, address and frame, the marker, and a guess
 * at the number of table levels and of address bits. Returns whether a walk then finds that page. */
SEC("raw_tp")
int calibrate(struct bpf_raw_tracepoint_args *ctx)
{
	struct marker *marker = sought();
	struct machine *machine = &shared.machine;
	struct task_struct *task = current_task();
	struct address_space *cache = READ(file_of(ctx->args[0]), f_mapping);
	struct pid *pid = READ(task, thread_pid);
	struct walk *w = walk_state();

	if (!w || !marker)
		return false;
	marker->frame = ctx->args[2];
	marker->value = ctx->args[3];
	machine->tracer_tgid = current_tgid();
	machine->pid_level = READ(pid, level);

	struct upid *upid = (void *)__builtin_preserve_access_index(&pid->numbers) + machine->pid_level * bpf_core_type_size(struct upid);

	machine->pid_namespace = (u64)READ(upid, ns);
	marker->mm = READ(task, mm);
	machine->table_levels = table_levels(marker->mm, ctx->args[4]);
	machine->frame_mask = (1ULL << ctx->args[5]) - PAGE_SIZE;
	machine->page_array = (u64)READ(cache, i_pages.xa_head) - marker->frame * bpf_core_type_size(struct page);

	/* The top table is somewhere in the direct map. */
	w->top_table = (u64)READ(task, mm, pgd);
	machine->direct_map = w->top_table & -DIRECT_MAP_ALIGNMENT;
	if (REPEAT(DIRECT_MAP_PLACES / 512, try_direct_maps, LOOP_ON) != LOOP_FOUND)
		return false;
	w->page = ctx->args[1] >> PAGE_SHIFT;

	u64 entry = leaf_entry(w);

	learn_format(entry);
	return IS_MAPPED(entry) && frame_of(entry) == marker->frame && READ(page_at(marker->frame), mapping) == cache;
}

/* The first task is its own parent. */
__noinline u64 parent_of(u64 task_address)
{
	return (u64)READ((struct task_struct *)task_address, real_parent);
}
STEPS(ancestor_of, ANCESTOR_TURNS, parent_of)

__noinline u64 seed_next(u64 previous)
{
	struct task_struct *task = CONTAINER(READ((struct task_struct *)previous, tasks.next), struct task_struct, tasks);

	if (!READ(task, pid))
		return LOOP_OVER;
	if (find_traced(READ(task, tgid)))
		report_with(task, FOUND, (struct extent){});
	else if (!shared.seeded && config.target != TARGET_COMMAND && is_wanted((u64)task))
		adopt((u64)task, FOUND);
	return (u64)task;
}

/* Two levels make four million. The calls below leave no frame for a third. */
#define PROCESS_TURNS 2048
STEPS(seed_some, PROCESS_TURNS, seed_next)

/* Reports the traced processes, oldest first. The first run also decides which those are, and so
 * does one with an argument, for a new target. */
SEC("raw_tp")
int seed(struct bpf_raw_tracepoint_args *ctx)
{
	u64 first_task = REPEAT(ANCESTOR_TURNS, ancestor_of, current_task());

	REPEAT(PROCESS_TURNS, seed_some, first_task);
	shared.seeded = true;
	return 0;
}

/* Reports a process's usage and walks it. Arguments: its tgid, the first page, the most tables,
 * for a look within the epoch, which reports no usage, the share of the tables, and its thinning. */
SEC("raw_tp")
int sample(struct bpf_raw_tracepoint_args *ctx)
{
	u32 tgid = ctx->args[0];
	struct traced *process = find_traced(tgid);
	struct census *c = census();

	if (!process || !c)
		return WALK_NO_PROCESS;

	/* While another thread runs exec, the leader changes. */
	struct task_struct *leader = process->leader;

	if (READ(leader, tgid) != tgid)
		return WALK_NO_PROCESS;

	struct task_struct *thread = leader;
	bool is_first_call = !ctx->args[1] && !ctx->args[3];

	if (is_first_call)
		note_high_water(process, READ(leader, mm));
	if (is_first_call || !READ(leader, mm)) {
		report_with(leader, USAGE, take_extent(tgid));
		thread = c->live_thread;
	}
	if (is_first_call) {
		process->has_slept = process->sampled_cpu_ns == c->record.cpu_ns;
		process->sampled_cpu_ns = c->record.cpu_ns;
		if (process->thinning != ctx->args[4]) {
			process->thinning = ctx->args[4];
			__sync_fetch_and_add(&shared.roster, 1);
		}
	}
	if (!ctx->args[2])
		return WALK_DONE;
	return walk((u64)thread, ctx->args[1], LAST_PAGE, ctx->args[2], ctx->args[3]);
}

/* Starts an epoch. Returns what could not be seen in the last one. */
SEC("raw_tp")
int turn_epoch(struct bpf_raw_tracepoint_args *ctx)
{
	u64 unseen = shared.status.unseen;

	shared.status.unseen = 0;
	shared.stamp++;
	return unseen;
}
