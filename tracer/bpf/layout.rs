// Made from records.h by scripts/build-bpf.

pub const NAME_BYTES: u32 = 256;
pub const THIN_HEAP: u32 = 1;
pub const THIN_READS: u32 = 2;
pub const UNSEEN_IO_URING: u32 = 1;
pub const UNSEEN_32_BIT: u32 = 2;
pub const UNSEEN_NAMESPACE: u32 = 4;
pub const COMMAND_BYTES: u32 = 2048;
pub const PROCESS_SHARES_MEMORY: u32 = 1;
pub const PROCESS_HAS_SECOND_MMU: u32 = 2;
pub const RANGE_STACK: u32 = 1;
pub const RANGE_FIXED: u32 = 2;
pub const TABLE_FILE: u32 = 1;
pub const TABLE_HEAP: u32 = 2;
pub const TABLE_STACK: u32 = 4;
pub const TABLE_LOCKED: u32 = 8;
pub const TABLE_HUGETLB: u32 = 16;
pub const TABLE_SAMPLE: u32 = 32;
pub const TABLE_LOOK: u32 = 64;
pub const TABLE_HAS_FILE: u32 = 128;
pub const TABLE_RANDOM: u32 = 256;
pub const TABLE_HIDES_USE: u32 = 512;
pub const ENTRIES: u32 = 512;
pub const GROUP_UNIT: u32 = 16;
pub const FILE_IN_MEMORY: u32 = 1;
pub const FILE_NO_PATH: u32 = 2;
pub const PATH_BYTES: u32 = 4096;
pub const IO_RANDOM: u32 = 1;
pub const IO_SAMPLED: u32 = 2;
pub const TARGET_TREE: u32 = 0;
pub const TARGET_COMMAND: u32 = 1;
pub const TARGET_CGROUP: u32 = 2;
pub const TARGET_SYSTEM: u32 = 3;
pub const RUN_HEARING: u32 = 0;
pub const RUN_CHURN: u32 = 1;
pub const CGROUP_PEAK: u32 = 0;
pub const CGROUP_RECLAIMABLE_SLAB: u32 = 1;
pub const CGROUP_PEAK_WATCHERS: u32 = 2;
pub const WALK_DONE: u32 = 0;
pub const WALK_UNFINISHED: u32 = 1;
pub const WALK_NO_PROCESS: u32 = 2;
pub const FOUND: u32 = 0;
pub const FORKED: u32 = 1;
pub const EXECUTED: u32 = 2;
pub const ENDED: u32 = 3;
pub const USAGE: u32 = 4;
pub const MAPPED: u32 = 5;
pub const UNMAPPED: u32 = 6;
pub const DROPPED: u32 = 7;
pub const LAZILY_FREED: u32 = 8;
pub const MOVED: u32 = 9;
pub const NAMED: u32 = 10;
pub const TABLE: u32 = 11;
pub const FILE_SEEN: u32 = 12;
pub const FILE_READ: u32 = 13;
pub const FILE_WRITTEN: u32 = 14;
pub const FILE_LOADED: u32 = 15;
pub const FILE_FREED: u32 = 16;
pub const FILE_RESIZING: u32 = 17;
pub const FILE_GONE: u32 = 18;
pub const FILE_DROPPED: u32 = 19;
pub const FILE_ALLOCATED: u32 = 20;
pub const FILE_FAULTED: u32 = 21;
pub const SWAPPED_IN: u32 = 22;
pub const LOOKED_UP: u32 = 23;
pub const WENT_UNSEEN: u32 = 24;
pub const THREAD_ENDED: u32 = 25;
pub const CGROUP_MADE: u32 = 26;
pub const CGROUP_REMOVED: u32 = 27;

pub mod config {
    pub const cgroup: usize = 0;
    pub const cgroup_parent: usize = 8;
    pub const cgroup_name: usize = 16;
    pub const hierarchy: usize = 272;
    pub const target: usize = 280;
    pub const root_pid: usize = 284;
    pub const soft_dirty: usize = 288;
    pub const all_frames: usize = 292;
    pub const lacks_calls: usize = 296;
    pub const END: usize = 304;
}

pub mod status {
    pub const lost: usize = 0;
    pub const lost_in_cgroups: usize = 8;
    pub const unseen: usize = 16;
    pub const evicted: usize = 24;
    pub const resume: usize = 32;
    pub const runs: usize = 40;
    pub const END: usize = 56;
}

pub mod header {
    pub const kind: usize = 0;
    pub const tgid: usize = 4;
    pub const time: usize = 8;
    pub const END: usize = 16;
}

pub mod extent {
    pub const private_pages: usize = 0;
    pub const table_bytes: usize = 8;
    pub const threads: usize = 16;
    pub const END: usize = 24;
}

pub mod process_record {
    pub const header: usize = 0;
    pub const cpu_ns: usize = 16;
    pub const minor_faults: usize = 24;
    pub const major_faults: usize = 32;
    pub const read_bytes: usize = 40;
    pub const forerunner_pages: usize = 48;
    pub const now: usize = 56;
    pub const most: usize = 80;
    pub const cgroup: usize = 104;
    pub const pid: usize = 112;
    pub const live_thread: usize = 116;
    pub const parent_tgid: usize = 120;
    pub const flags: usize = 124;
    pub const name: usize = 128;
    pub const command: usize = 144;
    pub const END: usize = 2192;
}

pub mod range_record {
    pub const header: usize = 0;
    pub const start: usize = 16;
    pub const end: usize = 24;
    pub const new_start: usize = 32;
    pub const new_end: usize = 40;
    pub const flags: usize = 48;
    pub const END: usize = 56;
}

pub mod name_record {
    pub const header: usize = 0;
    pub const start: usize = 16;
    pub const end: usize = 24;
    pub const name: usize = 32;
    pub const END: usize = 112;
}

pub mod file_id {
    pub const inode: usize = 0;
    pub const instance: usize = 8;
    pub const device: usize = 16;
    pub const generation: usize = 20;
    pub const END: usize = 24;
}

pub mod word {
    pub const present: usize = 0;
    pub const accessed: usize = 8;
    pub const dirty: usize = 16;
    pub const swapped: usize = 24;
    pub const anonymous: usize = 32;
    pub const shared: usize = 40;
    pub const inherited: usize = 48;
    pub const END: usize = 56;
}

pub mod table_record {
    pub const header: usize = 0;
    pub const start: usize = 16;
    pub const end: usize = 24;
    pub const offset: usize = 32;
    pub const file: usize = 40;
    pub const cached_pages: usize = 64;
    pub const file_bytes: usize = 72;
    pub const first_word: usize = 80;
    pub const flags: usize = 88;
    pub const word_count: usize = 92;
    pub const entry_order: usize = 94;
    pub const folio_order: usize = 95;
    pub const grouped: usize = 96;
    pub const group_order: usize = 100;
    pub const words: usize = 104;
    pub const frames: usize = 552;
    pub const END: usize = 4648;
}

pub mod file_record {
    pub const header: usize = 0;
    pub const file: usize = 16;
    pub const size: usize = 40;
    pub const created_unix_ns: usize = 48;
    pub const flags: usize = 56;
    pub const path: usize = 64;
    pub const END: usize = 4416;
}

pub mod io_record {
    pub const header: usize = 0;
    pub const file: usize = 16;
    pub const start: usize = 40;
    pub const end: usize = 48;
    pub const size: usize = 56;
    pub const cached_pages: usize = 64;
    pub const seed: usize = 72;
    pub const flags: usize = 76;
    pub const END: usize = 80;
}

pub mod fault_record {
    pub const header: usize = 0;
    pub const file: usize = 16;
    pub const page: usize = 40;
    pub const offset: usize = 48;
    pub const is_random: usize = 56;
    pub const END: usize = 64;
}

pub mod lookup_record {
    pub const header: usize = 0;
    pub const name_hash: usize = 16;
    pub const END: usize = 24;
}

pub mod unseen_record {
    pub const header: usize = 0;
    pub const what: usize = 16;
    pub const END: usize = 24;
}

pub mod thread_record {
    pub const header: usize = 0;
    pub const read_bytes: usize = 16;
    pub const END: usize = 24;
}

pub mod cgroup_record {
    pub const header: usize = 0;
    pub const cgroup: usize = 16;
    pub const parent: usize = 24;
    pub const name: usize = 32;
    pub const END: usize = 288;
}

pub mod removal_record {
    pub const header: usize = 0;
    pub const cgroup: usize = 16;
    pub const peak_pages: usize = 24;
    pub const kills: usize = 32;
    pub const has_counters: usize = 36;
    pub const END: usize = 40;
}
