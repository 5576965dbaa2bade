/* What crosses to user space. The build checks src/sampler/bpf against this file, through layout.rs. */
#pragma once

#include "arch.h"

enum target { TARGET_TREE, TARGET_COMMAND, TARGET_CGROUP, TARGET_SYSTEM };

#define NAME_BYTES 256

struct config {
	u64 cgroup, cgroup_parent, cgroup_name[NAME_BYTES / 8];
	u64 hierarchy; /* 0 for version 2 cgroups, or the number of version 1's memory hierarchy */
	u32 target;
	u32 root_pid;
	u32 soft_dirty; /* whether the tracer resets those bits */
	u32 all_frames;
	u64 lacks_calls; /* whether the programs on system calls are detached */
};

/* What is given up of a process, to keep to --max-cpu. */
#define THIN_HEAP 1
#define THIN_READS 2

/* A program that follows uses, and may be detached; one on pages that enter or leave the cache. */
enum run { RUN_HEARING, RUN_CHURN };

struct status {
	u64 lost, lost_in_cgroups; /* events of anyone's, and of those in `losers` */
	u64 unseen; /* UNSEEN_* since the last epoch */
	u64 evicted; /* pages of mapped files that the workload has used or loaded */
	u64 resume; /* where an unfinished sample goes on */
	u64 runs[2]; /* about how often programs have run for anyone, by `enum run` */
};

#define UNSEEN_IO_URING 1
#define UNSEEN_32_BIT 2
#define UNSEEN_NAMESPACE 4

enum cgroup_figure { CGROUP_PEAK, CGROUP_RECLAIMABLE_SLAB, CGROUP_PEAK_WATCHERS };

enum walk_result { WALK_DONE, WALK_UNFINISHED, WALK_NO_PROCESS };

enum kind {
	/* struct process_record */
	FOUND, FORKED, EXECUTED, ENDED, USAGE,
	/* struct range_record */
	MAPPED, UNMAPPED, DROPPED, LAZILY_FREED, MOVED,
	/* struct name_record */
	NAMED,
	/* struct table_record */
	TABLE,
	/* struct file_record */
	FILE_SEEN,
	/* struct io_record */
	FILE_READ, FILE_WRITTEN, FILE_LOADED, FILE_FREED, FILE_RESIZING, FILE_GONE, FILE_DROPPED, FILE_ALLOCATED,
	/* struct fault_record */
	FILE_FAULTED, SWAPPED_IN,
	/* struct lookup_record */
	LOOKED_UP,
	/* struct unseen_record */
	WENT_UNSEEN,
	/* struct thread_record */
	THREAD_ENDED,
	/* struct cgroup_record, struct removal_record */
	CGROUP_MADE, CGROUP_REMOVED,
};

struct header {
	u32 kind;
	u32 tgid; /* in the first pid namespace */
	u64 time;
};

#define COMMAND_BYTES 2048

/* What a process takes in memory. */
struct extent {
	u64 private_pages, table_bytes, threads;
};

#define PROCESS_SHARES_MEMORY 1
#define PROCESS_HAS_SECOND_MMU 2

struct process_record {
	struct header header;
	u64 cpu_ns, minor_faults, major_faults;
	u64 read_bytes; /* by the threads that have not ended; EVERYTHING if the kernel does not count */
	u64 forerunner_pages; /* the largest resident size of its earlier programs and its dead children */
	struct extent now, most; /* the most since it was last reported */
	u64 cgroup;
	u32 pid, live_thread; /* in the tracer's pid namespace */
	u32 parent_tgid;
	u32 flags;
	char name[16];
	char command[COMMAND_BYTES]; /* cut to its length */
};

#define RANGE_STACK 1
#define RANGE_FIXED 2

struct range_record {
	struct header header;
	u64 start, end, new_start, new_end; /* virtual page numbers */
	u64 flags;
};

struct name_record {
	struct header header;
	u64 start, end;
	char name[80];
};

struct file_id {
	u64 inode;
	u64 instance;
	u32 device;
	u32 generation;
};

/* Sixty-four pages. One that is both present and swapped is being migrated. */
struct word {
	u64 present, accessed, dirty, swapped, anonymous, shared, inherited;
};

#define TABLE_FILE 1
#define TABLE_HEAP 2
#define TABLE_STACK 4
#define TABLE_LOCKED 8
#define TABLE_HUGETLB 16
#define TABLE_SAMPLE 32
#define TABLE_LOOK 64
#define TABLE_HAS_FILE 128 /* as `clear_refs` sees it: a private mapping of /dev/zero has one too */
#define TABLE_RANDOM 256
#define TABLE_HIDES_USE 512

#define ENTRIES 512
#define GROUP_UNIT 16

/* The part of one leaf page table, or of 512 entries of a longer one, that lies in one mapping. */
struct table_record {
	struct header header;
	u64 start, end, offset; /* of the mapping, in pages */
	struct file_id file;
	u64 cached_pages, file_bytes; /* of the whole file */
	u64 first_word;
	u32 flags;
	u16 word_count;
	u8 entry_order, folio_order;
	u32 grouped, group_order; /* a bit for each GROUP_UNIT entries; see IS_GROUPED */
	struct word words[ENTRIES / 64]; /* cut to word_count, unless frames follow */
	u64 frames[ENTRIES];
};

#define FILE_IN_MEMORY 1
#define FILE_NO_PATH 2
#define PATH_BYTES 4096

struct file_record {
	struct header header;
	struct file_id file;
	u64 size;
	u64 created_unix_ns;
	u64 flags;
	char path[PATH_BYTES + NAME_BYTES]; /* its parts, last first, each ended by a zero */
};

#define IO_RANDOM 1
#define IO_SAMPLED 2

struct io_record {
	struct header header;
	struct file_id file;
	u64 start, end, size; /* bytes */
	u64 cached_pages; /* of the whole file */
	u32 seed; /* see `sampled_page` */
	u32 flags;
};

struct fault_record {
	struct header header;
	struct file_id file;
	u64 page, offset; /* its virtual page number, and its number in the file */
	u64 is_random;
};

struct lookup_record {
	struct header header;
	u64 name_hash;
};

struct unseen_record {
	struct header header;
	u64 what; /* one of UNSEEN_* */
};

struct thread_record {
	struct header header;
	u64 read_bytes;
};

struct cgroup_record {
	struct header header;
	u64 cgroup, parent, name[NAME_BYTES / 8];
};

struct removal_record {
	struct header header;
	u64 cgroup, peak_pages;
	u32 kills, has_counters;
};
