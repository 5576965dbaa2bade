//! What the kernel told us, in the same terms whether it came by eBPF or from `/proc`.

use super::caveats;
use bytemuck::{Pod, Zeroable};
use pagetrail_formats::WorkloadId;
use std::ops::Range;

/// The most words in a [`Table`].
pub const TABLE_WORDS: usize = 8;

/// A process's number for as long as it lives. With eBPF, that of the first pid namespace.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Tgid(pub u32);

/// The inode number of a cgroup's folder, which is not used again.
pub type CgroupId = u64;

/// Tells a file from every other, including an earlier one with the same inode number.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Pod, Zeroable)]
pub struct FileId {
    pub inode: u64,
    pub instance: u64,
    pub device: u32,
    pub generation: u32,
}

/// What is given up of one workload, to keep to `--max-cpu`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Thinning {
    /// Its private memory is left to the kernel's books.
    pub drops_heap: bool,
    /// Its reads and writes are seen at one page in 64.
    pub samples_reads: bool,
    /// Its mappings are visited in one sample of 2 to this power. Their bits add up in between.
    pub rarity: u32,
}

impl Thinning {
    /// What either gives up.
    pub fn most(self, other: Self) -> Self {
        Self {
            drops_heap: self.drops_heap || other.drops_heap,
            samples_reads: self.samples_reads || other.samples_reads,
            rarity: self.rarity.max(other.rarity),
        }
    }

    /// What both do.
    pub fn least(self, other: Self) -> Self {
        Self {
            drops_heap: self.drops_heap && other.drops_heap,
            samples_reads: self.samples_reads && other.samples_reads,
            rarity: self.rarity.min(other.rarity),
        }
    }
}

/// How reads and writes are followed, for all workloads alike. Each costs less than the one before.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Hearing {
    /// At every system call.
    #[default]
    Calls,
    /// In the page cache.
    Cache,
    /// Only where they go to storage.
    Misses,
}

/// One step of a sample.
#[derive(Clone, Copy)]
pub struct Visit {
    pub tgid: Tgid,
    pub workload: Option<WorkloadId>,
    /// False where an earlier step covers the same address space, or a later sample will.
    pub with_pages: bool,
    pub thinning: Thinning,
}

pub struct Event<'a> {
    pub tgid: Tgid,
    /// On the monotonic clock.
    pub time: u64,
    pub fact: Fact<'a>,
}

/// Takes events in the order in which they happened.
pub type Sink<'a> = dyn FnMut(Event<'_>) -> anyhow::Result<()> + 'a;

pub enum Fact<'a> {
    Process(Step, ProcessState<'a>),
    /// With all that it read from storage in its life.
    ThreadEnded {
        read_bytes: u64,
    },
    Memory(Change<'a>),
    /// Pages of a mapping.
    Table(&'a Table<'a>),
    /// The same within an epoch, only to count those that have been used so far.
    Look(&'a Table<'a>),
    /// A page that was not mapped is about to be used.
    Fault(Fault),
    /// A file name was looked up. This is its hash, and most hashes are left out.
    LookedUp(u64),
    /// A file's pages in the page cache, numbered by offset.
    Cached {
        file: FileId,
        table: &'a Table<'a>,
        /// Whether their idle flags have yet to be set, and so say nothing.
        is_first_look: bool,
    },
    File(FileId, FileFact),
    /// The process did something that cannot be followed.
    Unseen(caveats::Text),
    Cgroup(CgroupId, CgroupFact<'a>),
}

pub enum CgroupFact<'a> {
    Made {
        parent: CgroupId,
        name: &'a [u8],
    },
    /// With its last counters, if it had the memory controller.
    Removed(Option<LastCounts>),
}

/// Over a cgroup's whole life.
#[derive(Clone, Copy)]
pub struct LastCounts {
    pub peak_pages: u64,
    pub kills: u64,
}

pub struct Fault {
    /// The virtual page number.
    pub page: u64,
    /// The file and its page. Without one, it is a private page that is in swap.
    pub file: Option<(FileId, u64)>,
    pub is_random: bool,
}

/// Why a process is reported.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// It was there before the recording, or has moved to another cgroup.
    Found,
    Forked,
    Executed,
    Ended,
    Sampled,
}

pub struct ProcessState<'a> {
    pub pid: u32,
    /// A thread through which `/proc` reaches the process's memory.
    pub live_thread: u32,
    pub parent: Tgid,
    /// Zero where it is not known.
    pub cgroup: CgroupId,
    /// That of its cgroup, where workloads are told apart. A feed leaves it to the intake.
    pub workload: Option<WorkloadId>,
    /// Whether it runs in its parent's address space, as after `vfork`.
    pub shares_memory: bool,
    /// Whether KVM, a GPU or RDMA may mirror its page tables.
    pub has_second_mmu: bool,
    pub name: &'a [u8],
    /// The arguments, each ended by a zero. Empty where they are to be looked up or inherited.
    pub command: &'a [u8],
    pub usage: Usage,
    /// What it takes now, and the most since it was last reported. Only with eBPF.
    pub extents: Option<(Extent, Extent)>,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    pub cpu_ns: u64,
    pub minor_faults: u64,
    pub major_faults: u64,
    /// From storage, by the threads that have not ended. Only with eBPF.
    pub read_bytes: Option<u64>,
    /// The largest resident size of its earlier programs and of its dead children.
    pub forerunner_pages: u64,
}

/// What a process takes in memory.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
pub struct Extent {
    /// Resident or in swap, shared with others or not.
    pub private_pages: u64,
    pub table_bytes: u64,
    pub threads: u64,
}

impl Extent {
    pub fn max(self, other: Self) -> Self {
        Self {
            private_pages: self.private_pages.max(other.private_pages),
            table_bytes: self.table_bytes.max(other.table_bytes),
            threads: self.threads.max(other.threads),
        }
    }
}

/// By how many pages a process was larger at its largest in an epoch than at the epoch's start,
/// and than at its end.
#[derive(Clone, Copy)]
pub struct Rise {
    pub over_start: u64,
    pub over_end: u64,
    /// Whether it lived at neither.
    pub is_brief: bool,
}

/// A process that was there before the recording.
#[derive(Clone, Copy)]
pub struct Veteran {
    pub live_thread: u32,
    pub forerunner_pages: u64,
}

/// A change to an address space, in virtual page numbers.
pub enum Change<'a> {
    /// A new private anonymous mapping.
    Mapped {
        pages: Range<u64>,
        is_stack: bool,
        is_fixed: bool,
    },
    Unmapped(Range<u64>),
    /// The pages are gone and the mapping stays.
    Dropped(Range<u64>),
    /// The pages stay mapped until the kernel wants them or the process writes to them again.
    LazilyFreed(Range<u64>),
    Moved {
        from: Range<u64>,
        to: Range<u64>,
    },
    Named(Range<u64>, &'a [u8]),
}

/// Positions and sizes are in bytes.
pub enum FileFact {
    Seen(FileInfo),
    Used(Transfer),
    /// The workload brought these into the page cache.
    Loaded(Range<u64>),
    Freed(Range<u64>),
    /// The workload had these dropped from the page cache.
    Dropped(Range<u64>),
    /// It has this many pages in memory now, used or not.
    Allocated(u64),
    /// It is about to be given a new size; whatever that adds is blank.
    Resizing {
        size: u64,
    },
    Gone,
}

/// A read or a write.
#[derive(Default)]
pub struct Transfer {
    pub bytes: Range<u64>,
    pub size: u64,
    pub is_write: bool,
    /// Whether the program has turned read-ahead off.
    pub is_random: bool,
    /// Whether `bytes` are whole words of 64 pages, each of which had its sampled page used.
    pub is_sampled: bool,
    /// Of the whole file.
    pub cached_pages: u64,
    /// Decides which of the file's pages have every reference reported.
    pub seed: u32,
}

pub struct FileInfo {
    /// Its path, or the kernel's name for it where it has none, such as `memfd:x`.
    pub name: Vec<u8>,
    pub size: u64,
    /// Whether memory and swap are its only storage.
    pub in_memory: bool,
    pub created_unix_ns: Option<u64>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Role {
    #[default]
    Plain,
    Heap,
    Stack,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Mapping {
    pub pages: Range<u64>,
    pub file: Option<FileId>,
    /// The page of the file at which it starts.
    pub offset: u64,
    pub role: Role,
    pub is_locked: bool,
    pub is_hugetlb: bool,
    /// As `clear_refs` sees it, for which a private mapping of `/dev/zero` has one too.
    pub has_file: bool,
    /// Whether the program has turned read-ahead off.
    pub is_random: bool,
    /// Whether reclaim ignores its accessed bits.
    pub hides_use: bool,
}

/// The state of 64 neighbouring pages. One that is both present and swapped is being migrated.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
pub struct PageBits {
    pub present: u64,
    pub accessed: u64,
    pub dirty: u64,
    pub swapped: u64,
    /// Present pages that are not the mapped file's.
    pub anonymous: u64,
    /// Anonymous pages that another process may have too.
    pub shared: u64,
    /// Anonymous pages that another process made.
    pub inherited: u64,
}

/// Up to [`TABLE_WORDS`] words of one mapping's pages.
#[derive(Clone, Default)]
pub struct Table<'a> {
    pub mapping: Mapping,
    /// The first page's virtual page number, divided by 64.
    pub first_word: u64,
    pub words: [PageBits; TABLE_WORDS],
    /// The frame of each present page. Empty except in a sample that needs them.
    pub frames: &'a [u64],
    /// The pages whose accessed bit is that of a larger unit, and the largest such unit.
    pub coarse: [u64; TABLE_WORDS],
    pub granularity: u32,
    /// The largest folio noticed among the file pages.
    pub folio_pages: u32,
    /// How many pages of the whole file are in memory.
    pub cached_pages: Option<u64>,
    pub file_bytes: Option<u64>,
}
