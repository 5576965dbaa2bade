//! Everything that a recording may have to admit. `docs/reference/caveats.md` lists the codes.

use pagetrail_formats::{Caveat, Charge, Counters, thinned};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Text {
    code: &'static str,
    text: &'static str,
    hides_pages: bool,
}

impl From<Text> for Caveat {
    fn from(text: Text) -> Self {
        Self {
            code: text.code.into(),
            text: text.text.into(),
            hides_pages: text.hides_pages,
        }
    }
}

const fn remark(code: &'static str, text: &'static str) -> Text {
    Text {
        code,
        text,
        hides_pages: false,
    }
}

const fn gap(code: &'static str, text: &'static str) -> Text {
    Text {
        code,
        text,
        hides_pages: true,
    }
}

pub const FAULT_AROUND: Text = remark(
    "fault-around",
    "A fault on a mapped file also maps its cached neighbours, which count as used in that epoch.",
);

pub const CLEARING: Text = remark(
    "clearing-window",
    "A page used only in the moment between reading and clearing its bit is missed in that epoch, \
     unless it is new.",
);

pub const SHARED_FLAGS: Text = remark(
    "shared-idle-flags",
    "A mapped page counts as used when any process on the machine uses it, traced or not.",
);

pub const NEW_MAPPING_WRITES: Text = remark(
    "new-mapping-writes",
    "Without eBPF, every page used in a writable mapping counts as written in an epoch in which \
     that mapping was made or grew.",
);

pub const WRITABLE_MAPPINGS: Text = remark(
    "writable-mappings",
    "Without eBPF, every page used in a writable mapping counts as written.",
);

pub const STALE_TLB: Text = remark(
    "stale-tlb",
    "The TLB could not be flushed without harm, so a few MiB of the hottest mapped pages may look \
     idle.",
);

pub const UNCLEARED: Text = remark(
    "uncleared",
    "A process's reference bits could not be cleared, so its mapped pages count as used in every \
     epoch. A security policy such as SELinux's may forbid writing to its clear_refs.",
);

const AGING: Text = remark(
    "aging",
    "Multi-gen LRU was reclaiming memory, and it takes the accessed bits of mapped pages as it \
     does. A page whose last use in the epoch came before that is missed.",
);

pub const ACCESS_FAULTS: Text = remark(
    "access-faults",
    "This processor does not mark pages as used by itself, so in each epoch the workload takes a \
     minor fault for each mapped page that it uses.",
);

pub const UNTESTED_PAGE_SIZE: Text = remark(
    "untested-page-size",
    "The recorder was tested only with pages of 4 and 16 KiB. `pagetrail doctor` shows whether it \
     sees known pages here.",
);

pub const DAMON: Text = remark(
    "damon",
    "DAMON was running, and may have hidden the use of a few mapped pages, or huge pages, in each \
     epoch.",
);

pub const HUGETLB: Text = remark(
    "hugetlb",
    "The use of hugetlb pages cannot be reset, so they count as used in every epoch.",
);

pub const FILES_FORGOTTEN: Text = remark(
    "files-forgotten",
    "Too many files were used to remember them all; some will count as new if they are used again.",
);

const UNSORTED_KERNEL: Text = remark(
    "cgroup-v1",
    "Without eBPF, a version 1 cgroup does not tell which of the kernel's memory can be reclaimed, \
     so all of it counts as needed, cached inodes and dentries included.",
);

pub const IO_URING: Text = gap(
    "io-uring",
    "Some io_uring requests cannot be followed (splice, madvise, and those whose completion is \
     skipped or overflows its queue), and the pages that they used are missing.",
);

pub const COMPAT_CALLS: Text = gap(
    "32-bit",
    "A 32-bit program ran. Its reads and writes, and memory that it unmapped within an epoch, are \
     missing.",
);

pub const PID_NAMESPACE: Text = gap(
    "pid-namespace",
    "Some of the target's processes are outside the recorder's pid namespace and were not traced.",
);

const RECLAIM: Text = gap(
    "reclaim",
    "The kernel was evicting the workload's mapped pages, which erases the record of their use. \
     Record with more memory.",
);

pub const HOLDS_WORKLOADS: Text = gap(
    "holds-workloads",
    "The workload's cgroup holds other workloads, which a limit on it would have to cover too, and \
     whose pages are listed with them.",
);

pub const NO_EBPF: Text = gap(
    "no-ebpf",
    "eBPF was not available. Processes and mappings that lived less than an epoch are missing, and \
     so are reads and writes of files, except those that stayed open for a whole epoch.",
);

pub const UNSEEN_READS: Text = gap(
    "multi-gen-lru",
    "Without eBPF, and with multi-gen LRU on, reads of pages that were cached already are missing.",
);

const FAULTS_FOLLOWED: Text = remark(
    "faults-followed",
    "The kernel was evicting the workload's mapped pages, so their use was also taken from its page \
     faults. A page that was used without a fault and then evicted within one epoch is missed.",
);

const LIGHT_RECLAIM: Text = remark(
    "light-reclaim",
    "The kernel evicted some of the workload's mapped pages. A page that was used and then evicted \
     within one epoch would be missed.",
);

pub const THIN_HEAPS: Text = remark(
    thinned::HEAPS,
    "To keep to --max-cpu, the pages of heaps and stacks were left out. The kernel's count has them.",
);

pub const THIN_READS: Text = remark(
    thinned::READS,
    "To keep to --max-cpu, reads and writes were seen at one page in 64, which stands for all 64. \
     So a small file is missing, or counts for many.",
);

pub const THIN_MAPPINGS: Text = remark(
    thinned::MAPPINGS,
    "To keep to --max-cpu, or to spare a workload that was short of memory, mapped files were not \
     looked at in every epoch. Their use is listed with the next look.",
);

pub const THIN_CALLS: Text = remark(
    thinned::CALLS,
    "To keep to --max-cpu, system calls were not followed, so all cached inodes and dentries \
     count as needed.",
);

pub const THIN_EPOCHS: Text = remark(
    thinned::EPOCHS,
    "To keep to --max-cpu, epochs were made longer.",
);

pub const PAUSED: Text = gap(
    thinned::PAUSED,
    "To keep to --max-cpu, reads and writes of cached pages were not followed for a time. Raise it.",
);

/// Under this much, it matters little what the kernel's memory is.
const NOTABLE_KERNEL_BYTES: u64 = 4 << 20;

pub fn of_charge(charge: &Charge) -> Option<Text> {
    (charge.fullest.unsorted_kernel > Some(NOTABLE_KERNEL_BYTES)).then_some(UNSORTED_KERNEL)
}

/// Multi-gen LRU ages pages only when it has to reclaim some.
pub fn of_reclaim(reclaimed_pages: Option<u64>, has_multi_gen_lru: fn() -> bool) -> Option<Text> {
    (reclaimed_pages > Some(0) && has_multi_gen_lru()).then_some(AGING)
}

/// Any busy machine evicts cold pages, which hides nothing. A use is lost when eviction follows it
/// within the epoch, and the sign of that is a workload that both loses many pages and pages in.
pub fn of_eviction(evicted_pages: u64, counters: &Counters, has_faults: bool) -> Option<Text> {
    let are_many = evicted_pages * 100 >= counters.resident_pages.unwrap_or(0);
    let is_thrashing = are_many && counters.major_faults != Some(0);
    (evicted_pages > 0).then_some(match (is_thrashing, has_faults) {
        (true, true) => FAULTS_FOLLOWED,
        (true, false) => RECLAIM,
        (false, _) => LIGHT_RECLAIM,
    })
}
