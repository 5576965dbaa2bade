//! What the kernel charged and the trace's pages do not explain, by kind.

use crate::Result;
use crate::profile::{self, Fullest, Outline, Profile, Run, Settings, known};
use crate::trace::Trace;
use serde::Serialize;

/// The trace's pages beside the kernel's accounting. Sizes are in bytes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Accounting {
    /// Whether it is a cgroup's, and so covers everything. If not, it is what processes tell.
    pub is_checked: bool,
    /// The index of the epoch with the most that could not be reclaimed.
    pub epoch: u64,
    /// In that epoch, each kind of which there was any.
    pub kinds: Vec<Share>,
    /// The most that could not be reclaimed before the recording began.
    pub earlier_peak_bytes: Option<u64>,
    /// What could not be reclaimed without swap, in each of the trace's epochs.
    #[serde(skip)]
    pub epochs: Vec<Balance>,
}

/// One kind of memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Share {
    /// Which memory this is.
    pub kind: Kind,
    /// What the kernel charged.
    pub charged_bytes: u64,
    /// More than the charge where pages were freed or shared unseen, or charged to another cgroup.
    pub traced_bytes: u64,
    /// The charge beyond the traced pages.
    pub unexplained_bytes: u64,
}

/// What could not be reclaimed without swap in one epoch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Balance {
    /// By the kernel's accounting, its own memory included.
    pub charged_bytes: u64,
    /// By the trace's private and shared pages.
    pub traced_bytes: u64,
}

/// A kind of memory that the kernel charges for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Kind {
    /// Private memory.
    Anon,
    /// Shared memory and tmpfs.
    Shmem,
    /// Page tables.
    PageTables,
    /// The kernel's stack for each thread.
    KernelStacks,
    /// Socket buffers.
    Sockets,
    /// Pipes and the rest of the kernel's own.
    OtherKernel,
    /// What came and went between two looks.
    Brief,
    /// Inodes and dentries.
    Slab,
    /// The page cache.
    File,
    /// All the kernel's memory, where a version 1 cgroup tells no kinds.
    UnsortedKernel,
}

impl Kind {
    /// A stable word for programs.
    pub fn as_str(self) -> &'static str {
        self.names().0
    }

    /// A few words for people.
    pub fn label(self) -> &'static str {
        self.names().1
    }

    fn names(self) -> (&'static str, &'static str) {
        match self {
            Self::Anon => ("anon", "private memory"),
            Self::Shmem => ("shmem", "shared memory and tmpfs"),
            Self::PageTables => ("page-tables", "page tables"),
            Self::KernelStacks => ("kernel-stacks", "kernel stacks"),
            Self::Sockets => ("sockets", "socket buffers"),
            Self::OtherKernel => ("other-kernel", "pipes and other kernel memory"),
            Self::UnsortedKernel => ("unsorted-kernel", "kernel memory of all kinds"),
            Self::Brief => ("brief", "a peak between two looks"),
            Self::Slab => ("slab", "inodes and dentries"),
            Self::File => ("file", "page cache"),
        }
    }

    /// Whether the kernel can take it back without swap, at least in part.
    pub fn is_reclaimable(self) -> bool {
        matches!(self, Self::Slab | Self::File)
    }
}

/// Sets a whole trace beside the kernel's accounting; `None` where it has none.
pub fn reconcile(trace: &Trace) -> Result<Option<Accounting>> {
    let (profile, outlines) = profile::of_trace(trace, &Settings::default())?;
    Ok(Accounting::new(&profile, &outlines))
}

impl Accounting {
    /// The same from a profile, which has no [`Self::epochs`].
    pub fn of(profile: &Profile) -> Option<Self> {
        Self::new(profile, &[])
    }

    pub(super) fn new(profile: &Profile, outlines: &[Outline]) -> Option<Self> {
        let charged = profile
            .windows()
            .map(|it| &it.1.fullest)
            .filter(|it| it.charge.is_some());
        let Fullest {
            epoch,
            pinned,
            charge,
        } = charged.rev().max_by_key(|it| it.pinned.total(false))?;
        let (charge, traced) = (charge.as_ref()?, pinned.traced);
        let (usage, is_checked) = (&charge.fullest, profile.runs.iter().all(Run::is_checked));
        let (private, shared) = (traced.private, traced.shared);
        let anon = if is_checked {
            known(usage.anon) + known(usage.hugetlb)
        } else {
            pinned.private
        };
        // The trace may hold pages that came and went between two looks.
        let brief = known(charge.pinned_peak).saturating_sub(usage.pinned());
        let passing = traced.anon.saturating_sub(pinned.anon() - pinned.brief);
        let passing = passing.min(brief).min(private);
        let kinds = [
            (Kind::Anon, anon, private - passing),
            (Kind::Shmem, known(usage.shmem), shared),
            (Kind::PageTables, known(usage.page_tables), 0),
            (Kind::KernelStacks, known(usage.kernel_stacks), 0),
            (Kind::Sockets, known(usage.sockets), 0),
            (Kind::OtherKernel, known(usage.other_kernel), 0),
            (Kind::UnsortedKernel, known(usage.unsorted_kernel), 0),
            (Kind::Brief, brief, passing),
            (
                Kind::Slab,
                known(charge.end.reclaimable_slab.max(usage.reclaimable_slab)),
                0,
            ),
            (
                Kind::File,
                known(charge.end.file.max(usage.file)),
                traced.file,
            ),
        ];
        let share = |(kind, charged_bytes, traced_bytes): (Kind, u64, u64)| Share {
            kind,
            charged_bytes,
            traced_bytes,
            unexplained_bytes: charged_bytes.saturating_sub(traced_bytes),
        };
        let balances = outlines.iter().map(|it| Balance {
            charged_bytes: it.pinned.anon() + it.pinned.kernel,
            traced_bytes: it.pinned.traced.anon,
        });
        let earlier = profile.runs.iter().map(|run| run.earlier_peak);
        Some(Self {
            is_checked,
            epoch: *epoch,
            kinds: (kinds.into_iter().filter(|kind| kind.1 > 0).map(share)).collect(),
            earlier_peak_bytes: earlier.max().filter(|&bytes| bytes > 0),
            epochs: balances.collect(),
        })
    }

    /// The unexplained memory that cannot be reclaimed.
    pub fn unexplained_bytes(&self) -> u64 {
        let pinned = self
            .kinds
            .iter()
            .filter(|share| !share.kind.is_reclaimable());
        pinned.map(|share| share.unexplained_bytes).sum()
    }
}
