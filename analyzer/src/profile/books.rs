//! What could not be evicted in an epoch: the kernel's books, set beside the trace's pages.
//!
//! The books decide. The pages add what is charged to another cgroup, and stand in where there are
//! no books.

use super::constants::{AT_LIMIT_SHARE, INDEX_BYTES, MIB, TMPFS_INODE_BYTES};
use crate::trace::{Origin, Target};
use pagetrail_formats::{Charge, ChargeScope, Counters};
use serde::{Deserialize, Serialize};

/// Far beyond any machine, and small enough that sums of a crafted trace's figures cannot overflow.
pub(crate) const MOST_BYTES: u64 = 1 << 56;

/// A figure of the trace, made safe to add up. Unknown is 0.
pub(crate) fn known(bytes: Option<u64>) -> u64 {
    bytes.unwrap_or(0).min(MOST_BYTES)
}

/// Its limit, unless that is an ancestor's.
pub(crate) fn own_limit(charge: &Charge) -> Option<u64> {
    (charge.limit.filter(|_| !charge.is_limit_inherited)).map(|limit| limit.min(MOST_BYTES))
}

pub(crate) fn was_at_limit(charge: &Charge) -> bool {
    let highest = known(charge.peak).max(charge.end.total());
    (charge.limit).is_some_and(|limit| highest as f64 >= limit as f64 * AT_LIMIT_SHARE)
}

/// Bytes of the trace's pages that exist.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Traced {
    pub private: u64,
    pub shared: u64,
    /// Private and shared together.
    pub anon: u64,
    pub file: u64,
    /// All three together.
    pub total: u64,
    pub locked_anon: u64,
    pub locked_file: u64,
    /// The shared-memory objects that have any page, and the sum of their sizes.
    pub segments: u64,
    pub segment_bytes: u64,
}

impl Traced {
    /// Keeps the most of each figure by itself.
    pub fn raise_to(&mut self, other: &Self) {
        *self = Self {
            private: self.private.max(other.private),
            shared: self.shared.max(other.shared),
            anon: self.anon.max(other.anon),
            file: self.file.max(other.file),
            total: self.total.max(other.total),
            locked_anon: self.locked_anon.max(other.locked_anon),
            locked_file: self.locked_file.max(other.locked_file),
            segments: self.segments.max(other.segments),
            segment_bytes: self.segment_bytes.max(other.segment_bytes),
        };
    }
}

/// Bytes that could not be reclaimed without swap, at an epoch's fullest moment.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Pinned {
    pub private: u64,
    pub shared: u64,
    /// Private and shared memory that was in swap.
    pub swapped: u64,
    /// What came and went between two looks, and is of unknown kind.
    pub brief: u64,
    /// The kernel's own, with the slab that it calls reclaimable and cannot reclaim.
    pub kernel: u64,
    /// The trace's pages, at their most.
    pub traced: Traced,
}

impl Pinned {
    /// What swap could take.
    pub fn anon(&self) -> u64 {
        self.private + self.shared + self.swapped + self.brief
    }

    pub fn total(&self, swap: bool) -> u64 {
        // Private memory that the trace lacks may be in use. Untouched shared memory is not.
        let untraced = (self.private + self.brief).saturating_sub(self.traced.private);
        let anon = match swap {
            true => (untraced + self.traced.locked_anon).min(self.anon()),
            false => self.anon(),
        };
        anon + self.kernel + self.traced.locked_file
    }
}

/// What is known of one epoch.
pub(super) struct Entry<'a> {
    pub charge: Option<&'a Charge>,
    pub counters: &'a Counters,
    pub most: Traced,
    pub end: Traced,
    /// What it found in swap.
    pub swapped: u64,
    /// Whether the recorder left private memory out of the trace.
    pub lacks_heaps: bool,
}

pub(super) struct Books {
    origin: Origin,
    page: u64,
    /// Private memory that the trace has held at every look, and the cgroup was never charged for.
    /// A process that moves to a cgroup leaves its charge behind, but brings it on its next start.
    /// `MOST_BYTES` until a look has found any.
    moved_in: u64,
    /// Shared memory that another cgroup was charged for, at the end of the last epoch.
    shared_elsewhere: u64,
    lifetime_peak: u64,
    swapped: u64,
}

impl Books {
    pub fn new(origin: Origin, page: u64) -> Self {
        Self {
            origin,
            page,
            moved_in: if origin.was_running { MOST_BYTES } else { 0 },
            shared_elsewhere: 0,
            lifetime_peak: 0,
            swapped: 0,
        }
    }

    pub fn pinned(&mut self, entry: &Entry) -> Pinned {
        match entry.charge {
            Some(charge) if charge.scope == ChargeScope::Cgroup => self.of_cgroup(charge, entry),
            _ => self.of_pages(entry),
        }
    }

    fn of_cgroup(&mut self, charge: &Charge, entry: &Entry) -> Pinned {
        let (fullest, end, most) = (&charge.fullest, &charge.end, entry.most);
        let beyond = |traced: u64, charged| traced.saturating_sub(known(charged) + known(end.swap));
        if entry.end.private > 0 {
            self.moved_in = self.moved_in.min(beyond(entry.end.private, end.anon));
        }
        let elsewhere = beyond(entry.end.shared, end.shmem);
        let elsewhere = elsewhere.max(std::mem::replace(&mut self.shared_elsewhere, elsewhere));
        // The inodes of tmpfs files, and the index of their pages, stay as long as the files do.
        // Those of sockets, pipes and open files are no larger than the rest that they are charged.
        let inodes = known(charge.tmpfs_inodes)
            .max(most.segments)
            .min(u32::MAX.into());
        let held_slab = known(fullest.reclaimable_slab).min(
            inodes * TMPFS_INODE_BYTES
                + known(fullest.shmem) / self.page.max(INDEX_BYTES) * INDEX_BYTES
                + known(fullest.other_kernel),
        );
        let moved_in = match self.moved_in {
            MOST_BYTES => beyond(most.private, fullest.anon),
            measured => measured.min(most.private),
        };
        let mut pinned = Pinned {
            private: known(fullest.anon) + known(fullest.hugetlb) + moved_in,
            shared: known(fullest.shmem) + elsewhere,
            swapped: known(fullest.swap.max(end.swap)),
            brief: known(charge.pinned_peak).saturating_sub(fullest.pinned()),
            kernel: known(Some(fullest.pinned_kernel())) + held_slab,
            traced: most,
        };
        self.lifetime_peak = (self.lifetime_peak).max(known(charge.peak.max(charge.earlier_peak)));
        // On an old kernel a peak can hide under an earlier one, or behind the cache that was reclaimed
        // for it. There the trace's own figure stands, as far as the cgroup's total leaves room.
        let ceiling = match charge.sees_every_peak {
            true => 0,
            false if was_at_limit(charge) => known(charge.limit),
            false if charge.peak.is_none() => MOST_BYTES,
            false => (self.lifetime_peak).saturating_sub(known(fullest.file.min(end.file))),
        };
        let possible = most.anon.min(ceiling.saturating_sub(pinned.kernel));
        pinned.brief += possible.saturating_sub(pinned.anon());
        pinned
    }

    /// What processes tell is only a bound, and leaves out most of the kernel's memory.
    fn of_pages(&mut self, entry: &Entry) -> Pinned {
        let most = entry.most;
        let index = |bytes: u64| bytes / self.page.max(INDEX_BYTES) * INDEX_BYTES;
        let overhead = MIB / 2 + index(most.total);
        self.swapped = self.swapped.max(entry.swapped);
        let mut pinned = Pinned {
            private: most.private,
            shared: most.anon - most.private,
            swapped: self.swapped,
            traced: most,
            ..Pinned::default()
        };
        let allocated = match entry.charge {
            Some(charge) => {
                let bound = &charge.fullest;
                let most_private = bound
                    .anon
                    .map_or(u64::MAX, |_| known(bound.anon) + known(bound.swap));
                pinned.private = match entry.lacks_heaps && bound.anon.is_some() {
                    true => most_private,
                    false => (most.private + known(charge.unseen_copies)).min(most_private),
                };
                // A thread's `task_struct` and the rest of its slab are about as large as its stack.
                let seen = known(Some(bound.pinned_kernel())) + known(bound.kernel_stacks);
                pinned.kernel = seen + overhead + most.segments * TMPFS_INODE_BYTES;
                known(bound.shmem)
            }
            None => {
                // The counter is all the kernel's memory for a cgroup, and else its page tables.
                pinned.kernel = match entry.counters.kernel_bytes {
                    all @ Some(_) if self.origin.target == Target::Cgroup => known(all),
                    tables => known(tables.or(Some(index(most.total)))) + overhead,
                };
                if self.origin.is_recording {
                    most.segment_bytes
                } else {
                    0
                }
            }
        };
        pinned.shared += allocated.saturating_sub(most.shared);
        pinned
    }
}
