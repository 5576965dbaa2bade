//! The records that the eBPF programs send. This file mirrors `bpf/records.h`.

use super::layout::{self as c, mirrors};
use crate::sampler::caveats;
use crate::sampler::facts::{
    CgroupFact, Change, Event, Extent, Fact, Fault, FileFact, FileId, FileInfo, LastCounts,
    Mapping, PageBits, ProcessState, Role, Sink, Step, TABLE_WORDS, Table, Tgid, Transfer, Usage,
};
use anyhow::{Context, Result, bail};
use bytemuck::{Pod, Zeroable};

const UNSEEN: [(u32, caveats::Text); 3] = [
    (c::UNSEEN_IO_URING, caveats::IO_URING),
    (c::UNSEEN_32_BIT, caveats::COMPAT_CALLS),
    (c::UNSEEN_NAMESPACE, caveats::PID_NAMESPACE),
];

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
    flags: u32,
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

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct NameRecord {
    start: u64,
    end: u64,
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct CgroupRecord {
    cgroup: u64,
    parent: u64,
}

mirrors!(Header, header[kind..END], kind tgid time);
mirrors!(Extent, extent[private_pages..END], private_pages table_bytes threads);
mirrors!(FileId, file_id[inode..END], inode instance device generation);
mirrors!(PageBits, word[present..END], present accessed dirty swapped anonymous shared inherited);
mirrors!(ProcessRecord, process_record[cpu_ns..command], cpu_ns minor_faults major_faults read_bytes
    forerunner_pages now most cgroup pid live_thread parent_tgid flags name);
mirrors!(RangeRecord, range_record[start..END], start end new_start new_end flags);
mirrors!(NameRecord, name_record[start..name], start end);
mirrors!(TableRecord, table_record[start..words], start end offset file cached_pages file_bytes
    first_word flags word_count entry_order folio_order grouped group_order);
mirrors!(FileRecord, file_record[file..path], file size created_unix_ns flags);
mirrors!(IoRecord, io_record[file..END], file start end size cached_pages seed flags);
mirrors!(FaultRecord, fault_record[file..END], file page offset is_random);
mirrors!(CgroupRecord, cgroup_record[cgroup..name], cgroup parent);
mirrors!(RemovalRecord, removal_record[cgroup..END], cgroup peak_pages kills has_counters);
const _: () = {
    assert!(TABLE_WORDS * 64 == c::ENTRIES as usize);
    // These have one number after their header.
    let size = size_of::<(Header, u64)>();
    assert!(c::lookup_record::END == size && c::unseen_record::END == size);
    assert!(c::thread_record::END == size);
};

pub fn unseen(flags: u64) -> impl Iterator<Item = caveats::Text> {
    let raised = UNSEEN
        .into_iter()
        .filter(move |&(flag, _)| is_set(flags, flag));
    raised.map(|(_, text)| text)
}

fn is_set(flags: u64, flag: u32) -> bool {
    flags & u64::from(flag) != 0
}

/// Hands one record to the sink, and returns its time.
pub fn deliver(record: &[u8], sink: &mut Sink<'_>) -> Result<u64> {
    let (header, body) = split::<Header>(record)?;
    let walked;
    let fact = match header.kind {
        c::FOUND => process(Step::Found, body)?,
        c::FORKED => process(Step::Forked, body)?,
        c::EXECUTED => process(Step::Executed, body)?,
        c::ENDED => process(Step::Ended, body)?,
        c::USAGE => process(Step::Sampled, body)?,
        c::MAPPED..=c::MOVED => Fact::Memory(change(header.kind, split(body)?.0)),
        c::NAMED => {
            let (&NameRecord { start, end }, name) = split(body)?;
            Fact::Memory(Change::Named(start..end, until_zero(name)))
        }
        c::TABLE => {
            walked = table(body)?;
            match split::<TableRecord>(body)?.0.flags & c::TABLE_LOOK {
                0 => Fact::Table(&walked),
                _ => Fact::Look(&walked),
            }
        }
        c::FILE_SEEN => file(body)?,
        c::FILE_READ..=c::FILE_ALLOCATED => io(header.kind, split(body)?.0),
        c::FILE_FAULTED | c::SWAPPED_IN => {
            let (record, _) = split::<FaultRecord>(body)?;
            Fact::Fault(Fault {
                page: record.page,
                file: (header.kind == c::FILE_FAULTED).then_some((record.file, record.offset)),
                is_random: record.is_random != 0,
            })
        }
        c::LOOKED_UP => Fact::LookedUp(*split(body)?.0),
        c::WENT_UNSEEN => {
            let what = unseen(*split(body)?.0).next();
            Fact::Unseen(what.context("the eBPF programs sent an unknown caveat")?)
        }
        c::THREAD_ENDED => Fact::ThreadEnded {
            read_bytes: *split(body)?.0,
        },
        c::CGROUP_MADE => {
            let (&CgroupRecord { cgroup, parent }, name) = split(body)?;
            let name = until_zero(name);
            Fact::Cgroup(cgroup, CgroupFact::Made { parent, name })
        }
        c::CGROUP_REMOVED => {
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
        shares_memory: record.flags & c::PROCESS_SHARES_MEMORY != 0,
        has_second_mmu: record.flags & c::PROCESS_HAS_SECOND_MMU != 0,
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
        c::MAPPED => Change::Mapped {
            pages,
            is_stack: is_set(record.flags, c::RANGE_STACK),
            is_fixed: is_set(record.flags, c::RANGE_FIXED),
        },
        c::UNMAPPED => Change::Unmapped(pages),
        c::DROPPED => Change::Dropped(pages),
        c::LAZILY_FREED => Change::LazilyFreed(pages),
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
            file: has(c::TABLE_FILE).then_some(record.file),
            offset: record.offset,
            role: match () {
                () if has(c::TABLE_HEAP) => Role::Heap,
                () if has(c::TABLE_STACK) => Role::Stack,
                () => Role::Plain,
            },
            is_locked: has(c::TABLE_LOCKED),
            is_hugetlb: has(c::TABLE_HUGETLB),
            has_file: has(c::TABLE_HAS_FILE),
            is_random: has(c::TABLE_RANDOM),
            hides_use: has(c::TABLE_HIDES_USE),
        },
        first_word: record.first_word,
        granularity: 1 << record.entry_order,
        folio_pages: 1 << record.folio_order,
        cached_pages: has(c::TABLE_FILE).then_some(record.cached_pages),
        file_bytes: has(c::TABLE_FILE).then_some(record.file_bytes),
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
    let skip = usize::from(is_set(record.flags, c::FILE_NO_PATH));
    let info = FileInfo {
        name: parts[skip..].join(&b'/'),
        size: record.size,
        in_memory: is_set(record.flags, c::FILE_IN_MEMORY),
        created_unix_ns: (record.created_unix_ns != 0).then_some(record.created_unix_ns),
    };
    Ok(Fact::File(record.file, FileFact::Seen(info)))
}

fn io(kind: u32, record: &IoRecord) -> Fact<'static> {
    let (bytes, size) = (record.start..record.end, record.size);
    let fact = match kind {
        c::FILE_READ | c::FILE_WRITTEN => FileFact::Used(Transfer {
            bytes,
            size,
            is_write: kind == c::FILE_WRITTEN,
            is_random: record.flags & c::IO_RANDOM != 0,
            is_sampled: record.flags & c::IO_SAMPLED != 0,
            cached_pages: record.cached_pages,
            seed: record.seed,
        }),
        c::FILE_LOADED => FileFact::Loaded(bytes),
        c::FILE_FREED => FileFact::Freed(bytes),
        c::FILE_RESIZING => FileFact::Resizing { size },
        c::FILE_GONE => FileFact::Gone,
        c::FILE_DROPPED => FileFact::Dropped(bytes),
        _ => FileFact::Allocated(record.cached_pages),
    };
    Fact::File(record.file, fact)
}
