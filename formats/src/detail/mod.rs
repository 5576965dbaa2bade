//! What a recording knows about an epoch beyond its bitmaps: what the kernel charged the workload,
//! and evidence of what happened within the epoch.
//!
//! These types gain fields, so start from `default()` and assign to them. As in the rest of the
//! model, absent is `None` and never zero.

mod sum;
mod workload;

use crate::ObjectId;
use serde::{Deserialize, Serialize};
pub use sum::Sum;
pub use workload::{Placement, Workload, WorkloadId};

/// The facts that go with one [`Epoch`](crate::Epoch). See [`Source::detail`](crate::Source::detail).
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Detail {
    /// The memory that the kernel charges to the workload.
    pub charge: Option<Charge>,
    /// At most one entry for each object that has an activity in the epoch.
    pub objects: Vec<ObjectDetail>,
    /// How the mapped pages in use added up during the epoch, earliest first. Empty where nobody
    /// looked, which is no sign of anything.
    pub footprint: Vec<Footprint>,
    /// The references that reads and writes made to pages which they had used before, in this
    /// epoch or an earlier one, by ascending distance. `None` where they were not followed.
    pub reuse: Option<Vec<Reuse>>,
    /// The workload's use of file names, which keeps inodes and dentries in memory.
    pub lookups: Option<Lookups>,
    /// The containers, units and cgroups that the traced processes are in, by ascending id. Empty
    /// where they were not told apart.
    pub workloads: Vec<Workload>,
    /// How the recorded command ended. Only in the last epoch of the recording of a command.
    pub exit: Option<Exit>,
}

impl Detail {
    /// Whether it says nothing, as in a trace from another tool.
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }
}

/// How a recorded command ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Exit {
    /// By itself, with this status.
    Status(u8),
    /// By this signal, which did not come from the recorder.
    Signal(u8),
    /// The recording ended first, or the recorder passed a signal on to it.
    Stopped,
}

/// Where a [`Charge`] comes from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum ChargeScope {
    /// What the processes and their inodes tell. It leaves out the page cache, slab, and the
    /// buffers of pipes and sockets, so it is no check of the total.
    #[default]
    Processes,
    /// The counters of a cgroup that holds the workload and nothing else.
    Cgroup,
}

/// Bytes of memory by kind, at one moment. No byte is in two kinds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Usage {
    /// Private memory that is resident. What `MADV_FREE` gave up counts as `file` in a cgroup.
    pub anon: Option<u64>,
    /// tmpfs and shared memory that is resident.
    pub shmem: Option<u64>,
    /// The page cache, dirty or not, with the blocks of directories and inode tables.
    pub file: Option<u64>,
    /// Page tables.
    pub page_tables: Option<u64>,
    /// The kernel's stacks, one a thread.
    pub kernel_stacks: Option<u64>,
    /// Socket buffers.
    pub sockets: Option<u64>,
    /// Slab that the kernel calls reclaimable: inodes and dentries, though on tmpfs they are not.
    pub reclaimable_slab: Option<u64>,
    /// The rest of the kernel's memory: other slab, pipe buffers and per-processor data. It has
    /// the page tables too, where those are unknown.
    pub other_kernel: Option<u64>,
    /// Anonymous and shared memory that is in swap. It is no part of the total.
    pub swap: Option<u64>,
    /// The kernel's memory where it tells no kinds, as in a version 1 cgroup without eBPF. It
    /// counts as pinned, though its inodes and dentries may not be.
    pub unsorted_kernel: Option<u64>,
    /// hugetlb pages, where the kernel charges them: under the mount option
    /// `memory_hugetlb_accounting`. Elsewhere no memory limit counts them, and they are in no kind.
    pub hugetlb: Option<u64>,
}

impl Usage {
    /// The known part of the kernel's memory that cannot be reclaimed.
    pub fn pinned_kernel(&self) -> u64 {
        sum([
            self.page_tables,
            self.kernel_stacks,
            self.sockets,
            self.other_kernel,
            self.unsorted_kernel,
        ])
    }

    /// The known part of what cannot be reclaimed without swap.
    pub fn pinned(&self) -> u64 {
        sum([
            self.anon,
            self.shmem,
            self.hugetlb,
            Some(self.pinned_kernel()),
        ])
    }

    /// The known part of all that is in memory.
    pub fn total(&self) -> u64 {
        sum([self.file, self.reclaimable_slab, Some(self.pinned())])
    }
}

fn sum<const N: usize>(parts: [Option<u64>; N]) -> u64 {
    parts.into_iter().flatten().fold(0, u64::saturating_add)
}

/// What the kernel charged the workload during an epoch. Sizes are in bytes.
///
/// Page cache and slab stay charged to the cgroup that first used them, so on a warm machine
/// `file` and `reclaimable_slab` are lower than a cold start would make them. So is `shmem`, where
/// another cgroup made the pages.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Charge {
    /// Where the figures come from.
    pub scope: ChargeScope,
    /// At the epoch's end.
    pub end: Usage,
    /// At the moment, among those looked at, with the most that cannot be reclaimed without swap.
    pub fullest: Usage,
    /// The most that could not be reclaimed without swap at any moment. What it has over
    /// `fullest.pinned()` came and went between two looks, and is of unknown kind.
    ///
    /// With [`ChargeScope::Processes`] it is `None`, and `fullest` is a bound for each kind by
    /// itself, to which `unseen_copies` adds. In traces of the first two releases, its `anon`
    /// counts a page that processes share after fork once for each.
    pub pinned_peak: Option<u64>,
    /// Whether the kernel reported every peak between looks. Before Linux 6.12 it reports only
    /// those that are the highest of the cgroup's life.
    pub sees_every_peak: bool,
    /// The highest total, page cache included.
    pub peak: Option<u64>,
    /// The most page cache that was dirty or being written back at a look.
    pub dirty: Option<u64>,
    /// The cgroup's highest total before the recording began, page cache included. Only in the
    /// first epoch of a recording or a segment, and only for a workload that was already running.
    pub earlier_peak: Option<u64>,
    /// Likewise, the best estimate of the most that could not be reclaimed without swap.
    pub earlier_pinned_peak: Option<u64>,
    /// The tightest memory limit on the workload: its cgroup's, or an ancestor's.
    pub limit: Option<u64>,
    /// Evicted file pages that were read back in, in pages.
    pub file_refaults: Option<u64>,
    /// Pages that were read back from swap, in pages.
    pub anon_refaults: Option<u64>,
    /// Processes killed for want of memory.
    pub kills: Option<u64>,
    /// Private pages that a process may have copied on write while a child, which no sample met,
    /// kept the originals. The trace's objects lack them. Only with [`ChargeScope::Processes`].
    pub unseen_copies: Option<u64>,
    /// How many inodes the tmpfs mounts that the workload can see have in use, whoever made them.
    /// Counted only where `reclaimable_slab` is large enough for it to matter.
    pub tmpfs_inodes: Option<u64>,
    /// Whether `limit` is an ancestor's and the workload has no limit of its own at all.
    pub is_limit_inherited: bool,
    /// What the workload read from storage, for whatever reason.
    pub read_bytes: Option<u64>,
}

/// More about one object in one epoch.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct ObjectDetail {
    /// Which.
    pub object: ObjectId,
    /// The most pages that it can have had in memory at once, for an object that gave pages back
    /// as it went and so never held all that the epoch lists.
    pub most_held: Option<u64>,
    /// Whether the program dropped the file's `freed` pages from the cache, so that their contents
    /// are still on storage.
    pub is_dropped: bool,
    /// About how many references reads and writes made to pages that they had already used in this
    /// epoch, leaving out those that came straight after the last. Estimated from a sample.
    pub repeats: u64,
    /// Whether it is a file on storage that was used through a mapping.
    pub is_mapped: bool,
    /// Whether the program had turned read-ahead off for every use of it (`POSIX_FADV_RANDOM`,
    /// `MADV_RANDOM`).
    pub is_random: bool,
    /// Whether it was used through a mapping whose accessed bits the kernel's reclaim ignores, so
    /// that its pages are evicted however hot they are: one with `MADV_RANDOM` or
    /// `MADV_SEQUENTIAL`, or of a file with `POSIX_FADV_NOREUSE`.
    pub hides_use: bool,
    /// Whether its pages are hugetlb pages. See [`Usage::hugetlb`].
    pub is_hugetlb: bool,
}

/// The distinct pages that were used through mappings, from the epoch's start until some time.
///
/// Pages that were only read or written are left out. The last entry is the epoch's end, counted
/// the same way; where the counts come from a sample they have been scaled up.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Footprint {
    /// Time since the reference bits were cleared.
    pub after_ns: u64,
    /// Pages of private and shared memory.
    pub swap_backed: u64,
    /// Pages of files on storage.
    pub file: u64,
}

/// References of about the same LRU stack distance, by reads and writes of files on storage.
///
/// They are estimated from one page in 64, and stored to within 1 in 32. Their distances lie
/// between that of the entry before and their own, so an entry may be there only to end a gap.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Reuse {
    /// The distinct pages read or written since the last reference to the same page, at most.
    pub distance: u64,
    /// How many references there were.
    pub references: u64,
    /// Their mean time since that last reference.
    pub gap_ns: u64,
}

/// The file names that the workload looked up successfully, estimated from a sample of the names.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Lookups {
    /// Names looked up for the first time in the recording.
    pub new: u64,
    /// Names that the workload came back to for the first time, after many others. A `stat` and
    /// the `open` that follows it are one visit.
    pub returned: u64,
    /// All such returns, of any name.
    pub returns: u64,
    /// The sum of `returned` over the recording's earlier epochs, for a reader that lacks some of
    /// them. Zero in traces of the first two releases.
    pub returned_before: u64,
}
