/* Which cgroup a process is in, the making and removal of cgroups, and what their files do not show. */
#pragma once

#include "files.h"

/* In the hierarchy that the tracer has chosen. */
static __always_inline struct cgroup *cgroup_of(struct task_struct *task)
{
	struct css_set *set = READ(task, cgroups);

	if (!config.hierarchy || !bpf_core_type_exists(struct mem_cgroup))
		return READ(set, dfl_cgrp);

	u64 states = (u64)__builtin_preserve_access_index(&set->subsys);
	u64 state = peek(states + bpf_core_enum_value(enum cgroup_subsys_id, memory_cgrp_id) * sizeof(void *));

	return READ((struct cgroup_subsys_state *)state, cgroup);
}

static __always_inline u64 cgroup_id(struct cgroup *cgroup)
{
	return READ(cgroup, kn, id);
}

static __always_inline bool is_in_hierarchy(struct cgroup *cgroup)
{
	return READ(cgroup, root, hierarchy_id) == config.hierarchy;
}

/* A cgroup that is made in the target's place becomes the target before any process is in it. */
SEC("raw_tp")
int cgroup_made(struct bpf_raw_tracepoint_args *ctx)
{
	struct cgroup *cgroup = (void *)ctx->args[0];
	struct cgroup_record record = {};
	u64 difference = 0;

	if (!is_in_hierarchy(cgroup))
		return 0;
	record.cgroup = cgroup_id(cgroup);
	record.parent = cgroup_id(READ(cgroup, self.parent, cgroup));
	bpf_probe_read_kernel_str(record.name, sizeof(record.name), READ(cgroup, kn, name));
	for (int i = 0; i < NAME_BYTES / 8; i++)
		difference |= record.name[i] ^ config.cgroup_name[i];
	if (!difference && record.parent == config.cgroup_parent)
		config.cgroup = record.cgroup;
	emit(&record.header, sizeof(record), CGROUP_MADE, 0);
	return 0;
}

/* Its state is the first field. */
static __always_inline struct mem_cgroup *memory_of(struct cgroup *cgroup)
{
	u64 states = (u64)__builtin_preserve_access_index(&cgroup->subsys);

	return (void *)peek(states + bpf_core_enum_value(enum cgroup_subsys_id, memory_cgrp_id) * sizeof(void *));
}

/* The counters by kind of a cgroup and those below it. */
static __always_inline u64 counters_of(struct mem_cgroup *memory)
{
	struct mem_cgroup___embedded *embedded = (void *)memory;
	struct mem_cgroup___plain *plain = (void *)memory;

	if (bpf_core_field_exists(memory->vmstats)) {
		struct memcg_vmstats *counters = READ(memory, vmstats);

		return (u64)__builtin_preserve_access_index(&counters->state);
	}
	if (bpf_core_field_exists(embedded->vmstats.state))
		return (u64)__builtin_preserve_access_index(&embedded->vmstats.state);
	return bpf_core_field_exists(plain->vmstats) ? (u64)__builtin_preserve_access_index(&plain->vmstats) : 0;
}

/* The tracer runs this itself, with the descriptor of a cgroup's folder and an `enum cgroup_figure`.
 * Returns one more than that figure, with sizes in pages; or zero. */
SEC("raw_tp")
int cgroup_figure(struct bpf_raw_tracepoint_args *ctx)
{
	struct inode *folder = READ(file_of(ctx->args[0]), f_inode);
	u64 magic = READ(folder, i_sb, s_magic), figure = ctx->args[1];

	if (!bpf_core_type_exists(struct mem_cgroup) || (magic != CGROUP2_SUPER_MAGIC && magic != CGROUP_SUPER_MAGIC))
		return 0;

	/* Both pointers are cleared a grace period before what they point to is freed. */
	struct cgroup *cgroup = READ((struct kernfs_node *)READ(folder, i_private), priv);
	struct mem_cgroup *memory = cgroup ? memory_of(cgroup) : NULL;

	if (!memory)
		return 0;
	if (figure == CGROUP_PEAK)
		return READ(memory, memory.watermark) + 1;
	if (figure == CGROUP_PEAK_WATCHERS) {
		if (!bpf_core_field_exists(memory->memory_peaks))
			return 0;

		struct list_head *head = __builtin_preserve_access_index(&memory->memory_peaks), *first = READ(head, next);

		return 1 + (first != head) + (READ(first, next) != head);
	}

	u64 counters = counters_of(memory);

	if (!counters || !bpf_core_enum_value_exists(enum node_stat_item, NR_SLAB_RECLAIMABLE_B))
		return 0;

	/* From 6.10 a cgroup keeps only some of the counters, in places that the types do not tell.
	 * This one is among the first seven, which all stay. Processors add to it late. */
	s64 bytes = peek(counters + bpf_core_enum_value(enum node_stat_item, NR_SLAB_RECLAIMABLE_B) * sizeof(long));

	return (bytes > 0 ? bytes >> PAGE_SHIFT : 0) + 1;
}

/* Its files are gone, often within a millisecond of a kill, and its counters are still there. */
SEC("raw_tp")
int cgroup_removed(struct bpf_raw_tracepoint_args *ctx)
{
	struct cgroup *cgroup = (void *)ctx->args[0];
	struct removal_record record = { .cgroup = cgroup_id(cgroup) };

	if (!is_in_hierarchy(cgroup))
		return 0;
	if (bpf_core_type_exists(struct mem_cgroup)) {
		struct mem_cgroup *memory = memory_of(cgroup);
		u64 events = (u64)__builtin_preserve_access_index(&memory->memory_events);
		u32 event_bytes = bpf_core_field_size(memory->memory_events) /
				  (u32)bpf_core_enum_value(enum memcg_memory_event, MEMCG_NR_MEMORY_EVENTS);

		record.has_counters = memory != NULL;
		record.peak_pages = READ(memory, memory.watermark);
		record.kills = peek(events + bpf_core_enum_value(enum memcg_memory_event, MEMCG_OOM_KILL) * event_bytes);
	}
	emit(&record.header, sizeof(record), CGROUP_REMOVED, 0);
	return 0;
}
