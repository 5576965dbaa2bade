/* Which processes are traced, and their births, programs, deaths and use of the CPU. */
#pragma once

#include "cgroups.h"
#include "walk.h"

/* Two levels make 4,096 ancestors, and three the four million threads that there can be. */
#define ANCESTOR_TURNS 64
#define THREAD_TURNS 162

#define SIG_DFL 0
/* SIGCHLD to SIGURG, and SIGWINCH: by default they stop, continue or do nothing. */
#define HARMLESS_SIGNALS (0x7fULL << 17 | 1ULL << 28)

struct census {
	u64 busy;
	struct list_head *head;
	struct task_struct *live_thread;
	struct process_record record;
};
SCRATCH(census, struct census)

/* The task's number in the tracer's pid namespace, or zero if it has none there. */
__noinline int visible_pid(u64 task_address)
{
	struct pid *pid = READ((struct task_struct *)task_address, thread_pid);
	u64 level = shared.machine.pid_level;
	struct upid *upid = (void *)__builtin_preserve_access_index(&pid->numbers) + level * bpf_core_type_size(struct upid);

	if (READ(pid, level) < level || (u64)READ(upid, ns) != shared.machine.pid_namespace)
		return 0;
	return READ(upid, nr);
}

static __always_inline bool by_descent(void)
{
	return config.target == TARGET_TREE || config.target == TARGET_COMMAND;
}

__noinline u64 climb_parent(u64 task_address)
{
	struct task_struct *task = (void *)task_address;

	if (visible_pid((u64)READ(task, group_leader)) == config.root_pid)
		return LOOP_FOUND;
	return READ(task, pid) ? (u64)READ(task, real_parent) : LOOP_OVER;
}
STEPS(climb_parents, ANCESTOR_TURNS, climb_parent)

__noinline u64 climb_cgroup(u64 cgroup_address)
{
	struct cgroup *cgroup = (void *)cgroup_address;

	return cgroup_id(cgroup) == config.cgroup ? LOOP_FOUND : (u64)READ(cgroup, self.parent, cgroup);
}
STEPS(climb_cgroups, ANCESTOR_TURNS, climb_cgroup)

/* Whether the task belongs to the target, going by where it is now. */
__noinline int is_wanted(u64 task_address)
{
	struct task_struct *task = (void *)task_address;

	if (READ(task, flags) & PF_KTHREAD || READ(task, tgid) == shared.machine.tracer_tgid)
		return false;
	if (config.target == TARGET_CGROUP)
		return REPEAT(ANCESTOR_TURNS, climb_cgroups, cgroup_of(task)) == LOOP_FOUND;
	return !by_descent() || REPEAT(ANCESTOR_TURNS, climb_parents, task) == LOOP_FOUND;
}

static __always_inline bool counts_reads(void)
{
	return bpf_core_field_exists(((struct task_struct *)0)->ioac.read_bytes);
}

__noinline u64 count_thread(u64 node_address)
{
	struct list_head *node = (void *)node_address;
	struct task_struct *thread = CONTAINER(node, struct task_struct, thread_node);
	struct census *c = census();

	if (!c || node == c->head)
		return LOOP_OVER;
	c->record.cpu_ns += READ(thread, se.sum_exec_runtime);
	c->record.minor_faults += READ(thread, min_flt);
	c->record.major_faults += READ(thread, maj_flt);
	c->record.now.threads++;
	if (counts_reads() && !(READ(thread, flags) & PF_EXITING))
		c->record.read_bytes += READ(thread, ioac.read_bytes);
	/* The first thread may end before the others, and then has no memory. */
	if (!c->live_thread && READ(thread, mm))
		c->live_thread = thread;
	return (u64)READ(node, next);
}
STEPS(count_threads, THREAD_TURNS, count_thread)
STEPS(count_many_threads, THREAD_TURNS, count_threads)

/* A process shrinks only by a call that we watch, so its largest extent is that before one. */
static __always_inline void note_extent(struct traced *process)
{
	struct task_struct *task = current_task();
	struct mm_struct *mm = READ(task, mm);
	u64 pages = private_pages(mm), bytes = READ(mm, pgtables_bytes.counter);

	if (pages > process->most.private_pages)
		process->most.private_pages = pages;
	if (bytes > process->most.table_bytes)
		process->most.table_bytes = bytes;
}

/* Without those calls, the kernel's own mark tells of a peak, if that is the process's highest. A
 * file that it had mapped only then counts as private. */
static __always_inline void note_high_water(struct traced *process, struct mm_struct *mm)
{
	u64 mark = READ(mm, hiwater_rss), mapped = PAGES_OF(mm, MM_FILEPAGES, MM_SHMEMPAGES);

	if (config.lacks_calls && mark > process->high_water && mark > mapped + process->most.private_pages)
		process->most.private_pages = mark - mapped;
	process->high_water = mark;
}

/* Reports a process, with its largest extent if that is given. Leaves one of its threads that has
 * memory in the census. */
__noinline int report_process(u64 leader_address, u64 kind, u64 most_pages, u64 most_table_bytes, u64 most_threads)
{
	struct task_struct *leader = (void *)leader_address;
	struct signal_struct *signal = READ(leader, signal);
	struct census *c = census();
	u64 command_bytes = 0;

	if (!c || !claim(&c->busy))
		return 0;

	struct process_record *r = &c->record;

	r->cpu_ns = READ(signal, sum_sched_runtime);
	r->minor_faults = READ(signal, min_flt);
	r->major_faults = READ(signal, maj_flt);
	r->read_bytes = counts_reads() ? 0 : EVERYTHING;
	r->forerunner_pages = READ(signal, maxrss);
	if (READ(signal, cmaxrss) > r->forerunner_pages)
		r->forerunner_pages = READ(signal, cmaxrss);
	r->now.threads = 0;
	r->most = (struct extent){ most_pages, most_table_bytes, most_threads };
	c->live_thread = NULL;
	c->head = __builtin_preserve_access_index(&signal->thread_head);
	REPEAT(THREAD_TURNS, count_many_threads, READ(signal, thread_head.next));

	struct task_struct *thread = c->live_thread;
	struct mm_struct *mm = READ(thread, mm);
	/* A new process may be given its creator's parent as its own. */
	struct task_struct *parent = kind == FORKED ? current_task() : READ(leader, real_parent);

	r->now.private_pages = private_pages(mm);
	r->now.table_bytes = READ(mm, pgtables_bytes.counter);
	r->flags = mm && mm == READ(parent, mm) ? PROCESS_SHARES_MEMORY : 0;
	if (bpf_core_field_exists(mm->notifier_subscriptions) && READ(mm, notifier_subscriptions))
		r->flags |= PROCESS_HAS_SECOND_MMU;
	/* An address space is freed as soon as its last thread lets go of it. */
	if (READ(thread, mm) != mm)
		r->now.private_pages = r->now.table_bytes = 0;
	r->pid = visible_pid((u64)leader);
	r->live_thread = visible_pid((u64)thread);
	r->parent_tgid = READ(parent, tgid);
	r->cgroup = cgroup_id(cgroup_of(leader));
	bpf_core_read(r->name, sizeof(r->name), &leader->comm);
	if (kind == EXECUTED) {
		u64 start = READ(mm, arg_start);

		command_bytes = READ(mm, arg_end) - start;
		OPAQUE(command_bytes);
		if (command_bytes > COMMAND_BYTES)
			command_bytes = COMMAND_BYTES;
		bpf_probe_read_user(r->command, command_bytes, (void *)start);
	}
	emit(&r->header, offsetof(struct process_record, command) + command_bytes, kind, READ(leader, tgid));
	c->busy = 0;
	return 0;
}

/* Takes a process's largest extent, which then starts again from nothing. */
static __always_inline struct extent take_extent(u32 tgid)
{
	struct traced *process = find_traced(tgid);
	struct extent most = {};

	if (process) {
		most = process->most;
		process->most = (struct extent){};
	}
	return most;
}

static __always_inline int report_with(struct task_struct *leader, enum kind kind, struct extent most)
{
	return report_process((u64)leader, kind, most.private_pages, most.table_bytes, most.threads);
}

__noinline int adopt(u64 leader_address, u64 kind)
{
	struct task_struct *leader = (void *)leader_address;
	struct traced entry = { .leader = leader, .cgroup = cgroup_id(cgroup_of(leader)) };
	u32 tgid = READ(leader, tgid);
	struct extent most = take_extent(tgid); /* of the program that it ran before */
	struct traced *maker = find_traced(current_tgid());

	entry.high_water = READ(leader, mm, hiwater_rss);
	if (maker && maker->cgroup == entry.cgroup)
		entry.thinning = maker->thinning;
	if (!visible_pid(leader_address)) {
		shared.status.unseen |= UNSEEN_NAMESPACE;
		return 0;
	}
	if (bpf_map_update_elem(&traced, &tgid, &entry, BPF_ANY)) {
		count_loss();
		return 0;
	}
	/* It may have ended just before it was in the map. */
	bool has_ended = !READ(leader, signal, live.counter);

	if (has_ended)
		bpf_map_delete_elem(&traced, &tgid);
	__sync_fetch_and_add(&shared.roster, 1);
	return has_ended ? 0 : report_with(leader, kind, most);
}

static __always_inline void release(struct task_struct *task)
{
	u32 tgid = READ(task, tgid);
	struct extent most = take_extent(tgid);

	if (bpf_map_delete_elem(&traced, &tgid))
		return;
	__sync_fetch_and_add(&shared.roster, 1);
	report_with(READ(task, group_leader), ENDED, most);
}

static __always_inline bool exit_tracepoint_has_memory(void)
{
	return bpf_core_type_exists(struct trace_event_raw_sched_process_exit);
}

/* Every thread of a dying process comes by; one walk is enough. */
static __always_inline void walk_at_exit(struct traced *process)
{
	if (process->walked_at_exit)
		return;
	process->walked_at_exit = true;
	note_extent(process);
	walk_last(process);
}

SEC("raw_tp")
int forked(struct bpf_raw_tracepoint_args *ctx)
{
	struct task_struct *child = (void *)ctx->args[1];

	if (READ(child, pid) != READ(child, tgid)) {
		struct traced *process = find_traced(current_tgid());
		u64 threads = (u32)READ(child, signal, live.counter);

		if (process && threads > process->most.threads)
			process->most.threads = threads;
		return 0;
	}
	if (!READ(child, mm))
		return 0;
	if (by_descent() ? find_traced(current_tgid()) != NULL : is_wanted((u64)child))
		adopt((u64)child, FORKED);
	return 0;
}

SEC("raw_tp")
int executing(struct bpf_raw_tracepoint_args *ctx)
{
	struct traced *process = find_traced(current_tgid());

	if (process) {
		note_extent(process);
		walk_last(process);
	}
	return 0;
}

SEC("raw_tp")
int executed(struct bpf_raw_tracepoint_args *ctx)
{
	u64 task = (u64)current_task();

	if (config.target == TARGET_COMMAND && !shared.command_started && visible_pid(task) == config.root_pid)
		shared.command_started = true;
	else if (!find_traced(current_tgid()) && (by_descent() || !is_wanted(task)))
		return 0;
	adopt(task, EXECUTED);
	return 0;
}

SEC("raw_tp")
int signalled(struct bpf_raw_tracepoint_args *ctx)
{
	if (exit_tracepoint_has_memory())
		return 0;

	struct traced *process = find_traced(current_tgid());
	u32 signal = ctx->args[0];

	/* The handler is the first field of the action. */
	if (process && peek(ctx->args[2]) == SIG_DFL && !(HARMLESS_SIGNALS >> signal % 64 & 1))
		walk_at_exit(process);
	return 0;
}

SEC("raw_tp")
int exited(struct bpf_raw_tracepoint_args *ctx)
{
	struct task_struct *task = current_task();
	struct traced *process = find_traced(current_tgid());

	if (!process)
		return 0;

	/* The kernel's own sum for ended threads has the process's children in it too. */
	struct thread_record record = { .read_bytes = counts_reads() ? READ(task, ioac.read_bytes) : 0 };

	if (record.read_bytes)
		emit(&record.header, sizeof(record), THREAD_ENDED, current_tgid());
	if (READ(task, signal, live.counter))
		return 0;
	if (exit_tracepoint_has_memory())
		walk_at_exit(process);
	release(task);
	return 0;
}

SEC("raw_tp")
int changed_cgroup(struct bpf_raw_tracepoint_args *ctx)
{
	struct task_struct *leader = READ((struct task_struct *)ctx->args[2], group_leader);
	struct traced *process = find_traced(READ(leader, tgid));

	if (process) {
		/* The move may be one thread's, or in another hierarchy. */
		if (process->cgroup == cgroup_id(cgroup_of(leader)))
			return 0;
		walk((u64)leader, 0, LAST_PAGE, 0, 0);
	}
	if (is_wanted((u64)leader))
		adopt((u64)leader, FOUND);
	else
		release(leader);
	return 0;
}
