/* Which file a mapping or a descriptor stands for, its name, and its life in the page cache. */
#pragma once

#include "calls.h"
#include "repeats.h"

struct known_file {
	u64 name_hash; /* zero until the name was reported */
	u64 truncated_to; /* as last reported; EVERYTHING once the file was used again */
};

struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 32768);
	__type(key, struct file_id);
	__type(value, struct known_file);
} known_files SEC(".maps");

struct naming {
	u64 busy, length, is_torn;
	struct dentry *dentry, *root_dentry;
	struct vfsmount *mount, *root_mount;
	struct file_record record;
};
SCRATCH(naming, struct naming)

/* Whether its contents may be in the page cache. */
static __always_inline bool is_cacheable(struct inode *inode)
{
	u32 type = NUMBER(inode, i_mode) & S_IFMT;

	return type == S_IFREG || type == S_IFBLK;
}

/* Fills in `id` and returns the file system's magic number. */
static __always_inline u64 identify(struct inode *inode, struct file_id *id)
{
	struct super_block *sb = POINTER(inode, i_sb);
	u64 magic = NUMBER(sb, s_magic);

	id->inode = NUMBER(inode, i_ino);
	id->device = NUMBER(sb, s_dev);
	id->generation = NUMBER(inode, i_generation);
	/* Snapshots repeat all three numbers and share no cache. */
	id->instance = magic == BTRFS_SUPER_MAGIC ? (u64)inode : 0;
	/* On older kernels, block devices have no inode numbers of their own. */
	if (magic == BDEVFS_MAGIC)
		id->instance = NUMBER(inode, i_rdev);
	return magic;
}

/* `task` is from `typed_task`. This runs for every read. */
static __always_inline struct file *file_in(struct task_struct *task, u64 fd)
{
	u64 table = (u64)(HAS_TYPED_TASK ? task->files->fdt->fd : READ(task, files, fdt, fd));
	/* Any structure that starts with a pointer to a file will do for the table's slot. */
	struct kiocb *slot = (void *)(table + (u32)fd * sizeof(void *));

	return POINTER(slot, ki_filp);
}

static __always_inline struct file *file_of(u64 fd)
{
	return file_in(typed_task(), fd);
}

/* The cache behind an open overlayfs file. Its private data is the real file, and since 6.13 a
 * pair of them: the one first opened, and the upper one after a copy-up. */
static __always_inline struct address_space *overlay_cache(struct file *file)
{
	struct file *real = READ(file, private_data);
	struct address_space *cache = READ(real, f_mapping);

	if (cache && READ(real, f_inode, i_mapping) == cache)
		return cache;
	real = (struct file *)(peek((u64)real + sizeof(void *)) ?: peek((u64)real));
	return READ(real, f_mapping);
}

/* A mapping of an overlayfs file holds the real file, under a mount that nobody sees. */
static __always_inline struct path *visible_path(struct file *file)
{
	struct backing_file *backing = (void *)file;
	struct mount *mount = CONTAINER(READ(file, f_path.mnt), struct mount, mnt);

	if (bpf_core_field_exists(backing->user_path) && (u64)READ(mount, mnt_ns) == MNT_NS_INTERNAL &&
	    READ(backing, user_path.dentry, d_sb, s_magic) == OVERLAYFS_SUPER_MAGIC)
		return __builtin_preserve_access_index(&backing->user_path);
	return __builtin_preserve_access_index(&file->f_path);
}

__noinline u64 add_path_part(u64 state)
{
	struct naming *n = naming();

	if (!n || (n->dentry == n->root_dentry && n->mount == n->root_mount))
		return LOOP_OVER;

	struct dentry *dentry = n->dentry;
	struct vfsmount *vfsmount = n->mount;
	u64 at = n->length;

	if (dentry == READ(vfsmount, mnt_root)) {
		struct mount *mount = CONTAINER(vfsmount, struct mount, mnt);
		struct mount *parent = READ(mount, mnt_parent);

		n->dentry = READ(mount, mnt_mountpoint);
		n->mount = __builtin_preserve_access_index(&parent->mnt);
		return parent == mount ? LOOP_OVER : state;
	}
	if (at >= PATH_BYTES)
		return LOOP_OVER;

	long length = bpf_probe_read_kernel_str(&n->record.path[at], NAME_BYTES, READ(dentry, d_name.name));

	/* Nothing holds the dentry still, and bytes of another length than its name are no name. */
	if (length != (READ(dentry, d_name.hash_len) >> 32) + 1) {
		n->is_torn = true;
		return LOOP_OVER;
	}
	n->length = at + length;
	n->dentry = READ(dentry, d_parent);
	if (n->dentry != dentry)
		return state;
	n->record.flags |= FILE_NO_PATH;
	return LOOP_OVER;
}
STEPS(add_path_parts, 64, add_path_part)

static __always_inline struct dentry *alias_of(struct inode *inode)
{
	struct hlist_node *first = READ(inode, i_dentry.first);

	if (bpf_core_field_exists(((struct dentry___unwrapped *)0)->d_alias))
		return (void *)CONTAINER(first, struct dentry___unwrapped, d_alias);
	return CONTAINER(first, struct dentry, d_u.d_alias);
}

#define NANOSECONDS(source, time) (READ(source, time.tv_sec) * 1000000000 + READ(source, time.tv_nsec))

/* When a tmpfs file was made, or zero. Where the kernel keeps no such time, memory that never had a
 * path still tells: it is made with its full size, and keeps one of its first two times unless it
 * is both attached anew and written. */
static __always_inline u64 creation_time(struct inode *inode)
{
	struct shmem_inode_info *info = CONTAINER(inode, struct shmem_inode_info, vfs_inode);

	if (bpf_core_field_exists(info->i_crtime))
		return NANOSECONDS(info, i_crtime);
	if (!bpf_core_field_exists(inode->i_atime) || !(READ(inode, i_flags) & S_PRIVATE))
		return 0;

	u64 accessed = NANOSECONDS(inode, i_atime), modified = NANOSECONDS(inode, i_mtime);

	return accessed < modified ? accessed : modified;
}

/* Reports a file's name, as the task sees it from its own root. Without an open file it is the
 * inode's name within its file system. */
__noinline int report_file(u64 file_address, u64 inode_address, u64 task_address)
{
	struct task_struct *task = (void *)task_address;
	struct inode *inode = (void *)inode_address;
	struct path *path = visible_path((void *)file_address);
	struct naming *n = naming();

	if (!n || !claim(&n->busy))
		return false;

	u64 magic = identify(inode, &n->record.file);

	n->record.size = READ(inode, i_size);
	n->record.flags = magic == TMPFS_MAGIC || magic == RAMFS_MAGIC || magic == HUGETLBFS_MAGIC ? FILE_IN_MEMORY : 0;
	n->record.created_unix_ns = magic == TMPFS_MAGIC ? creation_time(inode) : 0;
	n->length = n->is_torn = 0;
	n->dentry = READ(path, dentry);
	n->mount = READ(path, mnt);
	n->root_dentry = READ(task, fs, root.dentry);
	n->root_mount = READ(task, fs, root.mnt);
	if (!file_address) {
		n->dentry = alias_of(inode);
		n->root_dentry = READ(inode, i_sb, s_root);
		n->mount = n->root_mount = NULL;
		n->is_torn = READ(n->dentry, d_inode) != inode;
	}
	REPEAT(PATH_BYTES / 2 / 64, add_path_parts, LOOP_ON);

	u64 size = offsetof(struct file_record, path) + n->length;
	bool sent = false;

	OPAQUE(size);
	if (size <= sizeof(n->record) && !n->is_torn)
		sent = emit(&n->record.header, size, FILE_SEEN, READ(task, tgid));
	n->busy = 0;
	return sent;
}

/* Makes sure that user space knows the file under its present name. */
static __always_inline void introduce(struct file *file, struct inode *inode, struct file_id *id, struct task_struct *task)
{
	struct dentry *dentry = POINTER(file, f_path.dentry);
	struct known_file now = { NUMBER(dentry, d_name.hash_len), EVERYTHING };
	struct known_file *known = bpf_map_lookup_elem(&known_files, id);

	if (!known || known->name_hash != now.name_hash) {
		if (report_file((u64)file, (u64)inode, (u64)task))
			bpf_map_update_elem(&known_files, id, &now, BPF_ANY);
	} else if (known->truncated_to != EVERYTHING) {
		known->truncated_to = EVERYTHING;
	}
}

/* Tells pages that the workload brought in from those that were cached already. */
SEC("raw_tp")
int page_cached(struct bpf_raw_tracepoint_args *ctx)
{
	struct folio *folio = (void *)ctx->args[0];
	struct repeats *r = count_run(RUN_CHURN);
	u32 tgid = current_tgid();
	struct io_record record = {};

	if (!r || !is_traced(r, tgid))
		return 0;

	struct inode *inode = POINTER(folio_mapping(folio), host);

	record.start = folio_index(folio) << PAGE_SHIFT;
	record.end = record.start + (PAGE_SIZE << folio_order(folio));
	if (!is_cacheable(inode) || (io_flags(r) && !round_to_sample(NUMBER(inode, i_ino), &record.start, &record.end)))
		return 0;
	identify(inode, &record.file);
	if (!bpf_map_lookup_elem(&known_files, &record.file))
		bpf_map_update_elem(&known_files, &record.file, &(struct known_file){ 0, EVERYTHING }, BPF_NOEXIST);
	emit(&record.header, sizeof(record), FILE_LOADED, tgid);
	return 0;
}

#define POSIX_FADV_DONTNEED 4

/* Whether a traced process is asking for cached pages to be dropped. The kernel keeps those that
 * are dirty or mapped, so the call's range does not tell which go. */
static __always_inline bool is_dropping(struct repeats *r)
{
	struct task_struct *task = typed_task();
	struct call call;

	return peek_call(&call, task) && call.number == SYS_FADVISE &&
	       (u32)call.arg4 == POSIX_FADV_DONTNEED && is_traced(r, own_tgid(task));
}

/* Sees deletion and truncation, whoever does it and by whichever call. Eviction passes here too,
 * except from tmpfs, where a page that leaves has had a hole punched in its place. */
SEC("raw_tp")
int page_uncached(struct bpf_raw_tracepoint_args *ctx)
{
	struct folio *folio = (void *)ctx->args[0];
	struct repeats *r = count_run(RUN_CHURN);

	if (!r)
		return 0;

	struct address_space *cache = folio_mapping(folio);
	struct inode *inode = POINTER(cache, host);
	struct io_record record = { .start = folio_index(folio) << PAGE_SHIFT, .size = NUMBER(inode, i_size) };
	bool in_tmpfs = identify(inode, &record.file) == TMPFS_MAGIC;
	bool gone = !NUMBER(inode, i_nlink) && !READ(inode, i_count.counter);
	bool truncated = record.start >= record.size;
	bool dropped = !gone && !truncated && !in_tmpfs && is_dropping(r);
	bool evicted = !gone && !truncated && !in_tmpfs && !dropped;

	if (evicted && !READ(cache, i_mmap.rb_leftmost))
		return 0;

	struct known_file *known = bpf_map_lookup_elem(&known_files, &record.file);

	if (!known || (!gone && truncated && known->truncated_to == record.size))
		return 0;
	if (evicted) {
		__sync_fetch_and_add(&shared.status.evicted, 1ULL << folio_order(folio));
		return 0;
	}
	if (gone) {
		bpf_map_delete_elem(&known_files, &record.file);
	} else if (truncated) {
		record.start = known->truncated_to = record.size;
		record.end = EVERYTHING;
	} else {
		record.end = record.start + (PAGE_SIZE << folio_order(folio));
		if (dropped && io_flags(r) && !round_to_sample(record.file.inode, &record.start, &record.end))
			return 0;
	}
	shared.stamp++;
	emit(&record.header, sizeof(record), gone ? FILE_GONE : dropped ? FILE_DROPPED : FILE_FREED, dropped ? current_tgid() : 0);
	return 0;
}
