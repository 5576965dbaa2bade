//! The records that the eBPF programs send. This file mirrors `bpf/records.h`.

use crate::sampler::caveats;
use crate::sampler::facts::{
    CgroupFact, Change, Event, Extent, Fact, Fault, FileFact, FileId, FileInfo, LastCounts,
    Mapping, PageBits, ProcessState, Role, Sink, Step, TABLE_WORDS, Table, Tgid, Transfer, Usage,
};
use anyhow::{Context, Result, bail};
use bytemuck::{Pod, Zeroable};

/// The `UNSEEN_*` flags, lowest bit first.
const UNSEEN: [caveats::Text; 3] = [
    caveats::IO_URING,
    caveats::COMPAT_CALLS,
    caveats::PID_NAMESPACE,
];

const RANGE_STACK: u64 = 1;
const RANGE_FIXED: u64 = 2;

const TABLE_FILE: u32 = 1;
const TABLE_HEAP: u32 = 2;
const TABLE_STACK: u32 = 4;
const TABLE_LOCKED: u32 = 8;
const TABLE_HUGETLB: u32 = 16;
const TABLE_LOOK: u32 = 64;
const TABLE_HAS_FILE: u32 = 128;
const TABLE_RANDOM: u32 = 256;
const TABLE_HIDES_USE: u32 = 512;

const PROCESS_SHARES_MEMORY: u32 = 1;
const PROCESS_HAS_SECOND_MMU: u32 = 2;

const FILE_IN_MEMORY: u64 = 1;
const FILE_NO_PATH: u64 = 2;

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Header {
    kind: u32,
    tgid: u32,
    time: u64,
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct ProcessRecord {
    cpu_ns: u64,
    minor_faults: u64,
    major_faults: u64,
    read_bytes: u64,
    forerunner_pages: u64,
    now: Extent,
    most: Extent,
    cgroup: u64,
    pid: u32,
    live_thread: u32,
    parent_tgid: u32,
    flags: u32,
    name: [u8; 16],
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct RangeRecord {
    start: u64,
    end: u64,
    new_start: u64,
    new_end: u64,
    flags: u64,
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct TableRecord {
    start: u64,
    end: u64,
    offset: u64,
    file: FileId,
    cached_pages: u64,
    file_bytes: u64,
    first_word: u64,
    flags: u32,
    word_count: u16,
    entry_order: u8,
    folio_order: u8,
    grouped: u32,
    group_order: u32,
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct FileRecord {
    file: FileId,
    size: u64,
    created_unix_ns: u64,
    flags: u64,
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct IoRecord {
    file: FileId,
    start: u64,
    end: u64,
    size: u64,
    cached_pages: u64,
    seed: u32,
    is_random: u32,
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct FaultRecord {
    file: FileId,
    page: u64,
    offset: u64,
    is_random: u64,
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct RemovalRecord {
    cgroup: u64,
    peak_pages: u64,
    kills: u32,
    has_counters: u32,
}

pub fn unseen(flags: u64) -> impl Iterator<Item = caveats::Text> {
    let raised = (0..)
        .zip(UNSEEN)
        .filter(move |(bit, _)| flags >> bit & 1 == 1);
    raised.map(|(_, text)| text)
}

/// Hands one record to the sink, and returns its time.
pub fn deliver(record: &[u8], sink: &mut Sink<'_>) -> Result<u64> {
    let (header, body) = split::<Header>(record)?;
    let walked;
    let fact = match header.kind {
        0 => process(Step::Found, body)?,
        1 => process(Step::Forked, body)?,
        2 => process(Step::Executed, body)?,
        3 => process(Step::Ended, body)?,
        4 => process(Step::Sampled, body)?,
        5..=9 => Fact::Memory(change(header.kind, split(body)?.0)),
        10 => {
            let (&[start, end], name) = split::<[u64; 2]>(body)?;
            Fact::Memory(Change::Named(start..end, until_zero(name)))
        }
        11 => {
            walked = table(body)?;
            match split::<TableRecord>(body)?.0.flags & TABLE_LOOK {
                0 => Fact::Table(&walked),
                _ => Fact::Look(&walked),
            }
        }
        12 => file(body)?,
        13..=20 => io(header.kind, split(body)?.0),
        21 | 22 => {
            let (record, _) = split::<FaultRecord>(body)?;
            Fact::Fault(Fault {
                page: record.page,
                file: (header.kind == 21).then_some((record.file, record.offset)),
                is_random: record.is_random != 0,
            })
        }
        23 => Fact::LookedUp(*split(body)?.0),
        24 => {
            let what = unseen(*split(body)?.0).next();
            Fact::Unseen(what.context("the eBPF programs sent an unknown caveat")?)
        }
        25 => Fact::ThreadEnded {
            read_bytes: *split(body)?.0,
        },
        26 => {
            let (&[cgroup, parent], name) = split::<[u64; 2]>(body)?;
            let name = until_zero(name);
            Fact::Cgroup(cgroup, CgroupFact::Made { parent, name })
        }
        27 => {
            let (record, _) = split::<RemovalRecord>(body)?;
            let counts = (record.has_counters != 0).then_some(LastCounts {
                peak_pages: record.peak_pages,
                kills: record.kills.into(),
            });
            Fact::Cgroup(record.cgroup, CgroupFact::Removed(counts))
        }
        kind => bail!("the eBPF programs sent a record of unknown kind {kind}"),
    };
    sink(Event {
        tgid: Tgid(header.tgid),
        time: header.time,
        fact,
    })?;
    Ok(header.time)
}

fn split<T: Pod>(bytes: &[u8]) -> Result<(&T, &[u8])> {
    bytes
        .split_at_checked(size_of::<T>())
        .and_then(|(front, rest)| Some((bytemuck::try_from_bytes(front).ok()?, rest)))
        .context("the eBPF programs sent a record that is too short")
}

fn until_zero(bytes: &[u8]) -> &[u8] {
    bytes.split(|&byte| byte == 0).next().unwrap_or_default()
}

fn process(step: Step, body: &[u8]) -> Result<Fact<'_>> {
    let (record, command) = split::<ProcessRecord>(body)?;
    let state = ProcessState {
        pid: record.pid,
        live_thread: record.live_thread,
        parent: Tgid(record.parent_tgid),
        cgroup: record.cgroup,
        workload: None,
        shares_memory: record.flags & PROCESS_SHARES_MEMORY != 0,
        has_second_mmu: record.flags & PROCESS_HAS_SECOND_MMU != 0,
        name: until_zero(&record.name),
        command,
        usage: Usage {
            cpu_ns: record.cpu_ns,
            minor_faults: record.minor_faults,
            major_faults: record.major_faults,
            read_bytes: Some(record.read_bytes).filter(|&bytes| bytes != u64::MAX),
            forerunner_pages: record.forerunner_pages,
        },
        extents: Some((record.now, record.most)),
    };
    Ok(Fact::Process(step, state))
}

fn change(kind: u32, record: &RangeRecord) -> Change<'static> {
    let pages = record.start..record.end;
    match kind {
        5 => Change::Mapped {
            pages,
            is_stack: record.flags & RANGE_STACK != 0,
            is_fixed: record.flags & RANGE_FIXED != 0,
        },
        6 => Change::Unmapped(pages),
        7 => Change::Dropped(pages),
        8 => Change::LazilyFreed(pages),
        _ => Change::Moved {
            from: pages,
            to: record.new_start..record.new_end,
        },
    }
}

fn table(body: &[u8]) -> Result<Table<'_>> {
    let (record, mut rest) = split::<TableRecord>(body)?;
    let has = |flag| record.flags & flag != 0;
    let mut table = Table {
        mapping: Mapping {
            pages: record.start..record.end,
            file: has(TABLE_FILE).then_some(record.file),
            offset: record.offset,
            role: match () {
                () if has(TABLE_HEAP) => Role::Heap,
                () if has(TABLE_STACK) => Role::Stack,
                () => Role::Plain,
            },
            is_locked: has(TABLE_LOCKED),
            is_hugetlb: has(TABLE_HUGETLB),
            has_file: has(TABLE_HAS_FILE),
            is_random: has(TABLE_RANDOM),
            hides_use: has(TABLE_HIDES_USE),
        },
        first_word: record.first_word,
        granularity: 1 << record.entry_order,
        folio_pages: 1 << record.folio_order,
        cached_pages: has(TABLE_FILE).then_some(record.cached_pages),
        file_bytes: has(TABLE_FILE).then_some(record.file_bytes),
        ..Table::default()
    };
    if let Ok((_, frames)) = split::<[PageBits; TABLE_WORDS]>(rest) {
        table.frames = bytemuck::try_cast_slice(frames).unwrap_or_default();
    }
    let words = table.words.iter_mut().zip(&mut table.coarse);
    for (word, coarse) in words.take(record.word_count.into()) {
        (*word, rest) = split(rest).map(|(word, rest)| (*word, rest))?;
        if record.entry_order > 0 {
            *coarse = word.present;
        }
    }
    super::groups::join(&mut table, record.grouped, 1 << record.group_order);
    Ok(table)
}

fn file(body: &[u8]) -> Result<Fact<'_>> {
    let (record, parts) = split::<FileRecord>(body)?;
    let parts: Vec<&[u8]> = parts.rsplit(|&byte| byte == 0).collect();
    // The zero that ends the outermost part gives an empty first part, and so the leading slash.
    let skip = usize::from(record.flags & FILE_NO_PATH != 0);
    let info = FileInfo {
        name: parts[skip..].join(&b'/'),
        size: record.size,
        in_memory: record.flags & FILE_IN_MEMORY != 0,
        created_unix_ns: (record.created_unix_ns != 0).then_some(record.created_unix_ns),
    };
    Ok(Fact::File(record.file, FileFact::Seen(info)))
}

fn io(kind: u32, record: &IoRecord) -> Fact<'static> {
    let (bytes, size) = (record.start..record.end, record.size);
    let fact = match kind {
        13 | 14 => FileFact::Used(Transfer {
            bytes,
            size,
            is_write: kind == 14,
            is_random: record.is_random != 0,
            cached_pages: record.cached_pages,
            seed: record.seed,
        }),
        15 => FileFact::Loaded(bytes),
        16 => FileFact::Freed(bytes),
        17 => FileFact::Resizing { size },
        18 => FileFact::Gone,
        19 => FileFact::Dropped(bytes),
        _ => FileFact::Allocated(record.cached_pages),
    };
    Fact::File(record.file, fact)
}
