/* The kernel's structures, as far as we read them. The loader looks up each field's real offset in
 * the running kernel's BTF, so order and omissions do not matter here. */
#pragma once

#include <linux/bpf.h>
#include <linux/magic.h>
#include <stdbool.h>
#include <bpf/bpf_helpers.h>
#include <bpf/bpf_core_read.h>

typedef __u8 u8;
typedef __u16 u16;
typedef __u32 u32;
typedef __u64 u64;
typedef __s64 s64;

#define EVERYTHING (~0ULL)

#define VM_SHARED 0x8
#define VM_MAYSHARE 0x80
#define VM_PFNMAP 0x400
#define VM_LOCKED 0x2000
#define VM_IO 0x4000
#define VM_SEQ_READ 0x8000
#define VM_RAND_READ 0x10000
#define VM_DONTEXPAND 0x40000
#define VM_HUGETLB 0x400000
#define VM_MIXEDMAP 0x10000000

#define PF_EXITING 0x4
#define PF_KTHREAD 0x00200000
#define S_PRIVATE 0x200
#define S_IFMT 0170000
#define S_IFBLK 0060000
#define S_IFREG 0100000
#define FMODE_RANDOM 0x1000
#define FMODE_NOREUSE 0x800000
#define O_APPEND 02000
#define MNT_NS_INTERNAL ((u64)-22)

enum pageflags { PG_head };
enum cgroup_subsys_id { memory_cgrp_id };
enum memcg_memory_event { MEMCG_OOM_KILL, MEMCG_NR_MEMORY_EVENTS };
enum node_stat_item { NR_SLAB_RECLAIMABLE_B };
enum { MM_FILEPAGES, MM_ANONPAGES, MM_SWAPENTS, MM_SHMEMPAGES };

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

typedef struct { int counter; } atomic_t;
typedef struct { s64 counter; } atomic64_t;
struct rb_node { struct rb_node *rb_right, *rb_left; };
struct rb_root { struct rb_node *rb_node; };
struct list_head { struct list_head *next; };
struct hlist_node { struct hlist_node *next; };
struct hlist_head { struct hlist_node *first; };
struct timespec64 { s64 tv_sec; long tv_nsec; };

struct page {
	unsigned long compound_head, compound_info; /* one or the other */
	struct address_space *mapping;
	unsigned long index;
	unsigned char compound_order; /* until 6.2 */
	atomic_t _mapcount;
};
/* Since 5.16. It lies over its first pages. */
struct folio {
	unsigned long index;
	unsigned long _flags_1;
	unsigned char _folio_order; /* from 6.1 until 6.5 */
};

struct xarray { void *xa_head; };
struct rb_root_cached { struct rb_node *rb_leftmost; };
struct address_space {
	struct inode *host;
	struct xarray i_pages;
	struct rb_root_cached i_mmap;
	unsigned long nrpages;
};
struct super_block { u32 s_dev; unsigned long s_magic; struct dentry *s_root; };
struct inode {
	u16 i_mode;
	unsigned int i_flags, i_nlink;
	struct super_block *i_sb;
	struct address_space *i_mapping;
	unsigned long i_ino;
	s64 i_size;
	struct timespec64 i_atime, i_mtime; /* until 6.6 */
	atomic_t i_count;
	u32 i_generation, i_rdev;
	void *i_private;
	struct hlist_head i_dentry;
};
struct shmem_inode_info { struct timespec64 i_crtime; /* since 5.18 */ struct inode vfs_inode; };
struct qstr { u64 hash_len; const unsigned char *name; };
struct dentry {
	struct dentry *d_parent;
	struct qstr d_name;
	struct inode *d_inode;
	struct super_block *d_sb;
	union { struct hlist_node d_alias; } d_u;
};
struct dentry___unwrapped { struct hlist_node d_alias; }; /* where that union has no name */
struct vfsmount { struct dentry *mnt_root; };
struct mount {
	struct mount *mnt_parent;
	struct dentry *mnt_mountpoint;
	struct vfsmount mnt;
	struct mnt_namespace *mnt_ns;
};
struct path { struct vfsmount *mnt; struct dentry *dentry; };
struct file {
	struct path f_path;
	struct inode *f_inode;
	struct address_space *f_mapping;
	unsigned int f_flags, f_mode;
	s64 f_pos;
	void *private_data;
};
struct backing_file { struct path user_path; /* since 6.7 */ };
struct fdtable { unsigned int max_fds; struct file **fd; };
struct files_struct { struct fdtable *fdt; };
struct fs_struct { struct path root, pwd; };
struct kiocb { struct file *ki_filp; s64 ki_pos; int ki_flags; };
struct io_cqe { int res, fd; };
/* A read or write starts with its `struct kiocb`. */
struct io_kiocb {
	struct file *file;
	u8 opcode;
	u64 flags;
	struct io_ring_ctx *ctx;
	struct io_cqe cqe; /* since 5.19 */
	u64 user_data; /* until then */
};

struct anon_vma { struct anon_vma *root; atomic_t refcount; };
struct anon_vma_name { char name[1]; };
struct vm_area_struct {
	unsigned long vm_start, vm_end, vm_flags, vm_pgoff;
	struct vm_area_struct *vm_next; /* until 6.0 */
	struct rb_node vm_rb; /* likewise */
	struct mm_struct *vm_mm;
	struct anon_vma *anon_vma;
	const struct vm_operations_struct *vm_ops;
	struct file *vm_file;
	struct anon_vma_name *anon_name;
};
/* A second name for the flags came in 6.3, together with `vma_has_recency`, which leaves no trace. */
struct vm_area_struct___private_flags { unsigned long __vm_flags; };
typedef struct { unsigned long __vma_flags[1]; } vma_flags_t;
struct maple_tree { void *ma_root; };
struct percpu_counter { s64 count; };
struct mm_rss_stat { atomic64_t count[4]; }; /* until 6.1 */
struct mm_struct {
	struct maple_tree mm_mt; /* since 6.1 */
	struct vm_area_struct *mmap; /* until then */
	struct rb_root mm_rb; /* likewise */
	atomic_t mm_users;
	struct task_struct *owner;
	void *pgd;
	atomic64_t pgtables_bytes;
	unsigned long hiwater_rss, start_brk, brk, start_stack, arg_start, arg_end;
	struct mmu_notifier_subscriptions *notifier_subscriptions;
	struct percpu_counter rss_stat[4];
};
struct mm_struct___plain_counters { struct mm_rss_stat rss_stat; };

struct kernfs_node { u64 id; const char *name; void *priv; };
struct cgroup_subsys_state { struct cgroup *cgroup; struct cgroup_subsys_state *parent; };
struct cgroup_root { int hierarchy_id; };
struct cgroup {
	struct cgroup_subsys_state self, *subsys[1];
	struct kernfs_node *kn;
	struct cgroup_root *root;
};
struct css_set { struct cgroup_subsys_state *subsys[1]; struct cgroup *dfl_cgrp; };
struct page_counter { unsigned long watermark; };
struct memcg_vmstats { long state[1]; };
struct mem_cgroup {
	struct page_counter memory;
	atomic64_t memory_events[1];
	struct list_head memory_peaks; /* since 6.12 */
	struct memcg_vmstats *vmstats; /* since 6.1 */
};
struct mem_cgroup___embedded { struct memcg_vmstats vmstats; }; /* since 5.13 */
struct mem_cgroup___plain { atomic64_t vmstats[1]; };

struct upid { int nr; struct pid_namespace *ns; };
struct pid { unsigned int level; struct upid numbers[1]; };
struct sched_entity { u64 sum_exec_runtime; };
struct task_io_accounting { u64 read_bytes; };
struct signal_struct {
	atomic_t live;
	struct list_head thread_head;
	unsigned long min_flt, maj_flt, maxrss, cmaxrss;
	unsigned long long sum_sched_runtime;
};
struct task_struct {
	void *stack;
	unsigned int flags;
	struct sched_entity se;
	struct list_head tasks, thread_node;
	struct mm_struct *mm;
	int pid, tgid;
	struct task_struct *real_parent, *group_leader;
	struct pid *thread_pid;
	struct completion *vfork_done;
	unsigned long min_flt, maj_flt;
	struct task_io_accounting ioac;
	char comm[16];
	struct fs_struct *fs;
	struct files_struct *files;
	struct signal_struct *signal;
	struct css_set *cgroups;
};

/* Their existence tells which tracepoints the kernel has. */
struct trace_event_raw_sched_prepare_exec { int pid; }; /* since 6.10 */
struct trace_event_raw_sched_process_exit { int pid; }; /* since 6.16, when it moved before exit_mm() */
struct trace_event_raw_io_uring_submit_sqe { void *req; }; /* until 6.3; the field since 5.14 */
struct trace_event_raw_io_uring_complete { void *req; }; /* the field since 5.18 */

#pragma clang attribute pop

/* The copy keeps `source`, which may be a field of our own, out of the loader's relocations. */
#define READ(source, ...) ({ typeof(source) source_ = (source); BPF_CORE_READ(source_, __VA_ARGS__); })
#define CONTAINER(pointer, type, field) \
	((type *)((void *)(pointer) - __builtin_preserve_field_info(((type *)0)->field, BPF_FIELD_BYTE_OFFSET)))

/* A helper call to read one field can take 100 ns. From 5.15, a program may load the fields of the
 * current task directly, and from 6.2 any, through `bpf_rdonly_cast`. src/sampler/bpf/fit.rs replaces
 * these three numbers: by which of that to do, by that function, and by the flags of a hash map that
 * allocates its entries on demand where that is safe. */
#define DIRECT_LOADS ({ u64 loads_; asm volatile("%0 = 0x5ca1ab1e" : "=r"(loads_)); loads_; })
static void *(*const rdonly_cast)(const void *address, u32 type) = (void *)0x5ca1ab1f;
#define ON_DEMAND 0x5ca1ab20

#define HAS_TYPED_TASK (DIRECT_LOADS >= 1)
#define CAN_CAST (DIRECT_LOADS >= 2)
#define CAST(pointer) ((typeof(pointer))rdonly_cast(pointer, bpf_core_type_id_kernel(typeof(*(pointer)))))

/* As READ of one field, for what runs on every read, write or cached page. */
#define NUMBER(source, field) ({ typeof(source) from_ = (source); CAN_CAST ? CAST(from_)->field : READ(from_, field); })

/* The verifier allows little with a pointer that it knows of, but one less a null one is a number. */
static __always_inline void *untyped(void *pointer)
{
	asm volatile("%0 -= %1" : "+r"(pointer) : "r"(CAST((struct file *)NULL)));
	return pointer;
}

#define POINTER(source, field) \
	({ typeof(source) from_ = (source); CAN_CAST ? untyped(CAST(from_)->field) : READ(from_, field); })

/* Hides a value's origin from the compiler, which would otherwise drop a bounds check that the
 * verifier needs, or turn arithmetic into branches. */
#define OPAQUE(value) asm volatile("" : "+r"(value))

/* Bounds an index where it is used. Older verifiers lose the bounds through copies and arithmetic. */
#define WRAP(index, size) ({ u64 index_ = (index); OPAQUE(index_); index_ % (size); })

static __always_inline struct task_struct *current_task(void)
{
	return (struct task_struct *)bpf_get_current_task();
}

/* The same, as a pointer that the verifier knows if it can. Only what says so takes one. */
static __always_inline struct task_struct *typed_task(void)
{
	return HAS_TYPED_TASK ? bpf_get_current_task_btf() : current_task();
}

/* The word at a kernel address, or zero if there is none. */
static __always_inline u64 peek(u64 address)
{
	u64 word;

	bpf_probe_read_kernel(&word, sizeof(word), (void *)address);
	return word;
}

static __always_inline u64 mix(u64 hash, u64 value)
{
	hash = (hash ^ value) * 0x9e3779b97f4a7c15;
	return hash ^ hash >> 32;
}

/* Two kinds of an address space's pages, less what processors have yet to add. */
#define PAGES_OF(mm, one, other)                                                                                      \
	({                                                                                                            \
		struct mm_struct___plain_counters *plain_ = (void *)(mm);                                             \
		s64 pages_ = bpf_core_type_exists(struct mm_rss_stat) ?                                               \
			READ(plain_, rss_stat.count[one].counter) + READ(plain_, rss_stat.count[other].counter) :     \
			READ(mm, rss_stat[one].count) + READ(mm, rss_stat[other].count);                              \
		(u64)(pages_ > 0 ? pages_ : 0);                                                                       \
	})

/* Resident or in swap. */
static __always_inline u64 private_pages(struct mm_struct *mm)
{
	return PAGES_OF(mm, MM_ANONPAGES, MM_SWAPENTS);
}

static __always_inline u32 folio_order(struct folio *folio)
{
	struct page *second = (void *)folio + bpf_core_type_size(struct page);

	if (!(peek((u64)folio) >> bpf_core_enum_value(enum pageflags, PG_head) & 1))
		return 0;
	if (bpf_core_field_exists(folio->_folio_order))
		return READ(folio, _folio_order) & 31;
	if (bpf_core_field_exists(second->compound_order))
		return READ(second, compound_order) & 31;
	return READ(folio, _flags_1) & 31;
}

static __always_inline struct address_space *folio_mapping(struct folio *folio)
{
	return READ((struct page *)folio, mapping);
}

static __always_inline u64 folio_index(struct folio *folio)
{
	return bpf_core_field_exists(folio->index) ? READ(folio, index) : READ((struct page *)folio, index);
}
