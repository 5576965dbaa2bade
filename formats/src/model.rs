//! What a trace holds. Absent is `None`, never zero: unknown is not idle.
//!
//! The structs gain fields as the format does, so build them with `..Default::default()`.

use crate::{Name, PageSet};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// The largest [`Epoch::index`] that a reader yields, which leaves room for arithmetic.
pub const MAX_EPOCH_INDEX: u64 = (1 << 48) - 1;

/// An object's number, never reused within a recording.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct ObjectId(pub u64);

/// The number of one program run by one process. Unlike a pid it is never reused, and `exec`
/// starts a new one. So does a move to another [`Workload`](crate::Workload).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct ProcessId(pub u64);

/// What holds for a whole trace.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Header {
    /// Bytes per page, a power of two.
    pub page_size: u32,
    /// The intended length of an epoch; `None` where the trace has no clock.
    pub epoch_ns: Option<u64>,
    /// When epoch 0 began.
    pub started_unix_ns: Option<u64>,
    /// Where the reference bits came from: `idle`, `pte`, `generated`, or a foreign format's name.
    pub source: Name,
    /// What a written page means here.
    pub write_tracking: WriteTracking,
    /// A random number that the segments of one recording share.
    pub recording: u64,
    /// The position of this file among its recording's segments, from 0.
    pub segment: u64,
    /// What was traced: the command line, `pid 12`, `cgroup /a/b` or `system`.
    pub target: Name,
    /// The name of the machine that it was recorded on.
    pub host: Name,
    /// Who recorded it.
    pub user: Name,
    /// Whether names and addresses were replaced by stand-ins.
    pub redacted: bool,
    /// Facts that identify nobody, under the keys in [`setting`].
    pub settings: BTreeMap<Name, Name>,
    /// What the source cannot see at any time.
    pub caveats: Vec<Caveat>,
}

impl Default for Header {
    fn default() -> Self {
        Self {
            page_size: 4096,
            epoch_ns: None,
            started_unix_ns: None,
            source: Name::default(),
            write_tracking: WriteTracking::Unknown,
            recording: 0,
            segment: 0,
            target: Name::default(),
            host: Name::default(),
            user: Name::default(),
            redacted: false,
            settings: BTreeMap::new(),
            caveats: Vec::new(),
        }
    }
}

/// Keys of [`Header::settings`].
pub mod setting {
    /// The program that wrote the trace, and its version.
    pub const TOOL: &str = "tool";
    /// The kernel's release, as `uname -r` prints it.
    pub const KERNEL: &str = "kernel";
    /// The kind of processor.
    pub const ARCHITECTURE: &str = "architecture";
    /// `on` or `off`.
    pub const MULTI_GEN_LRU: &str = "multi-gen-lru";
    /// `vm.swappiness`.
    pub const SWAPPINESS: &str = "swappiness";
    /// The machine's swap space in bytes.
    pub const SWAP_BYTES: &str = "swap-bytes";
    /// `1` or `2`: the version of the cgroups that have the memory controller.
    pub const CGROUP_VERSION: &str = "cgroup-version";
    /// The largest read-ahead, in bytes, of the devices that the workload's files are likely on.
    pub const READ_AHEAD: &str = "read-ahead-bytes";
    /// When anonymous memory gets transparent huge pages: `always`, `madvise` or `never`.
    pub const HUGE_PAGES: &str = "huge-pages";
    /// The share of one processor that the recorder kept to, like `0.01`. See [`crate::thinned`].
    pub const MAX_CPU: &str = "max-cpu";
    /// What a redaction left as it was: `system paths`.
    pub const REDACTION_KEPT: &str = "redaction-kept";
}

/// What [`Activity::written`] means in a trace.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum WriteTracking {
    /// Writes to mapped memory were not seen.
    #[default]
    Unknown,
    /// Written during the epoch.
    Exact,
    /// Referenced during the epoch, and written then or at some time before.
    EverDirty,
}

/// Something that the recording could not see, or saw only roughly.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Caveat {
    /// A stable word for programs, such as `io-uring`.
    pub code: Name,
    /// A sentence for people. It names no path or process, so that it survives redaction.
    pub text: Name,
    /// Whether pages in use may be missing from the trace, which makes a memory need too low.
    pub hides_pages: bool,
}

/// What backs an object's pages.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum ObjectKind {
    /// From a format that does not say. Treated as a file.
    #[default]
    Unknown,
    /// A file on storage.
    File,
    /// A tmpfs file, memfd, System V segment or shared anonymous mapping.
    Shm,
    /// A process's heap.
    Heap,
    /// A stack.
    Stack,
    /// Any other private anonymous mapping.
    Anon,
    /// A process's private copies of a file's pages.
    Copy,
}

impl ObjectKind {
    /// Every kind.
    pub const ALL: &[Self] = &[
        Self::Unknown,
        Self::File,
        Self::Shm,
        Self::Heap,
        Self::Stack,
        Self::Anon,
        Self::Copy,
    ];

    /// A stable word for programs.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Unknown => "unknown",
            Self::File => "file",
            Self::Shm => "shm",
            Self::Heap => "heap",
            Self::Stack => "stack",
            Self::Anon => "anon",
            Self::Copy => "copy",
        }
    }

    /// Whether its pages can leave memory only by way of swap.
    pub fn is_swap_backed(self) -> bool {
        !matches!(self, Self::Unknown | Self::File)
    }

    /// Whether its page numbers are virtual page numbers, not offsets.
    pub fn is_private(self) -> bool {
        self.is_swap_backed() && self != Self::Shm
    }
}

impl std::str::FromStr for ObjectKind {
    /// What to write instead.
    type Err = String;

    /// Reads [`ObjectKind::as_str`] in any case. Empty text is an unknown kind.
    fn from_str(text: &str) -> Result<Self, String> {
        let mut kinds = Self::ALL.iter().copied();
        let named = kinds.find(|kind| text.eq_ignore_ascii_case(kind.as_str()));
        named
            .or(text.is_empty().then_some(Self::Unknown))
            .ok_or_else(|| {
                let names: Vec<_> = Self::ALL.iter().map(|kind| kind.as_str()).collect();
                format!("write one of {}", names.join(", "))
            })
    }
}

/// What pages belong to, resident or not. A later declaration of the same id replaces this one.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Object {
    /// Its number, which the rest of the trace refers to it by.
    pub id: ObjectId,
    /// What backs it.
    pub kind: ObjectKind,
    /// A file's path; for private memory, the program and the region, as in `python3 [heap]`.
    pub name: Name,
    /// The process that private memory belongs to, or that first used a file.
    pub process: Option<ProcessId>,
    /// Its length, where it has one.
    pub size_pages: Option<u64>,
    /// Whether it is known to be a program or a library, whatever its name says.
    pub executable: bool,
}

/// One program run by one process. A later declaration of the same id replaces this one.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Process {
    /// Its number, which the rest of the trace refers to it by.
    pub id: ProcessId,
    /// The kernel's number for it, which may be used again.
    pub pid: u32,
    /// What it was forked or exec'd from.
    pub parent: Option<ProcessId>,
    /// The program's short name.
    pub name: Name,
    /// Its arguments, joined by spaces, or the title that a forked process put in their place. The environment is never stored.
    pub command: Name,
}

impl Process {
    /// What it calls itself, like `postgres: checkpointer`, or else its program's name. A title's
    /// account of its present client and state is left out.
    pub fn title(&self) -> Name {
        let words = self.command.as_bytes().split(|&byte| byte == b' ');
        let lasting = words.take_while(|word| !word.iter().any(|byte| b"[(".contains(byte)));
        match &lasting.collect::<Vec<_>>()[..] {
            words @ [first, _, ..] if first.ends_with(b":") => Name(words.join(&b' ')),
            _ => self.name.clone(),
        }
    }
}

/// What happened to one object in one epoch.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Activity {
    /// The object.
    pub object: ObjectId,
    /// Its pages that were read or written.
    pub referenced: PageSet,
    /// The referenced pages that were written, as far as [`Header::write_tracking`] tells.
    pub written: PageSet,
    /// The referenced pages whose contents began in this epoch, with nothing to read from storage.
    pub zero_filled: PageSet,
    /// Pages that ceased to exist, after the references.
    pub freed: PageSet,
    /// Whether the whole object ceased to exist, after the references.
    pub gone: bool,
    /// Pages found in memory before the references, that the trace had not seen come in.
    pub resident: PageSet,
    /// Pages found in swap, likewise.
    pub swapped: PageSet,
    /// Pages that the kernel may not evict (mlock, hugetlb), from now until they are freed.
    pub locked: PageSet,
    /// Whether the references were reads or writes that went through the file front to back.
    pub in_order: bool,
    /// The most pages that one reference bit stood for, where that is more than one.
    pub granularity: Option<u32>,
    /// The referenced pages that were seen at that coarser granularity.
    pub coarse: PageSet,
    /// Time from the epoch's start before which there was no reference, such as a process's birth.
    pub begin_ns: Option<u64>,
    /// Time from the epoch's start by which `freed` and `gone` had happened.
    pub freed_ns: Option<u64>,
    /// The processes that made the references.
    pub users: Vec<ProcessId>,
}

impl Activity {
    /// Whether any of its pages ceased to exist.
    pub fn frees(&self) -> bool {
        self.gone || !self.freed.is_empty()
    }

    /// Adds another view of the same object in the same epoch.
    pub fn unite(&mut self, other: &Self) {
        self.freed_ns = match (self.frees(), other.frees()) {
            (true, true) => self.freed_ns.zip(other.freed_ns).map(|(a, b)| a.max(b)),
            (true, false) => self.freed_ns,
            (false, _) => other.freed_ns,
        };
        self.in_order = match (self.referenced.is_empty(), other.referenced.is_empty()) {
            (true, _) => other.in_order,
            (false, true) => self.in_order,
            (false, false) => self.in_order && other.in_order,
        };
        for (set, more) in self.page_sets_mut().zip(other.sets()) {
            if !more.is_empty() {
                *set = set.union(more);
            }
        }
        self.gone |= other.gone;
        self.granularity = self.granularity.max(other.granularity);
        self.begin_ns = self.begin_ns.min(other.begin_ns);
        self.users.extend(&other.users);
        self.users.sort_unstable();
        self.users.dedup();
    }

    fn sets(&self) -> [&PageSet; 8] {
        [
            &self.referenced,
            &self.written,
            &self.zero_filled,
            &self.coarse,
            &self.freed,
            &self.resident,
            &self.swapped,
            &self.locked,
        ]
    }

    /// Every set of pages, for changes that apply to all alike.
    pub fn page_sets_mut(&mut self) -> impl Iterator<Item = &mut PageSet> {
        [
            &mut self.referenced,
            &mut self.written,
            &mut self.zero_filled,
            &mut self.coarse,
            &mut self.freed,
            &mut self.resident,
            &mut self.swapped,
            &mut self.locked,
        ]
        .into_iter()
    }
}

/// One process's share of an epoch.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct ProcessTime {
    /// The process.
    pub process: ProcessId,
    /// The processor time that it used.
    pub cpu_ns: Option<u64>,
    /// Whether it exited, ran another program or left its workload in this epoch.
    pub ended: bool,
}

/// The kernel's own figures for the traced workload, during an epoch or at its end.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Counters {
    /// Page faults that needed no read.
    pub minor_faults: Option<u64>,
    /// Page faults that waited for a read.
    pub major_faults: Option<u64>,
    /// Evicted pages read back in, for the workload's cgroup or else the machine.
    pub refaults: Option<u64>,
    /// Time that some task waited for memory, for the workload's cgroup or else the machine.
    pub pressure_ns: Option<u64>,
    /// The workload's pages in memory, each counted once.
    pub resident_pages: Option<u64>,
    /// Memory charged to the workload that is in no object: page tables, slab, stacks, sockets.
    pub kernel_bytes: Option<u64>,
}

/// How well an epoch was recorded, and at what cost.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Quality {
    /// By how much the sample missed its deadline, where it counts as late.
    pub late_ns: Option<u64>,
    /// Kernel events that were dropped. Each may have carried references.
    pub lost_events: u64,
    /// The processor time that the recorder used.
    pub tracer_cpu_ns: Option<u64>,
    /// The longest time for which the tracer held up one process.
    pub stall_ns: Option<u64>,
}

/// One sampling interval.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Epoch {
    /// Its position in the recording, from 0.
    pub index: u64,
    /// Time from the start of the recording; zero, like `duration_ns`, in a trace with no clock.
    pub start_ns: u64,
    /// Its true length, which may differ from [`Header::epoch_ns`].
    pub duration_ns: u64,
    /// Objects that are new or changed.
    pub objects: Vec<Object>,
    /// Processes that are new or changed.
    pub processes: Vec<Process>,
    /// At most one entry for each object.
    pub activity: Vec<Activity>,
    /// The processes that ran or ended.
    pub times: Vec<ProcessTime>,
    /// The kernel's figures for the workload.
    pub counters: Counters,
    /// How well it was recorded.
    pub quality: Quality,
    /// What could not be seen in this epoch, beyond [`Header::caveats`].
    pub caveats: Vec<Caveat>,
}

/// A step of [`Epoch::timeline`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Moment<'a> {
    /// The activity's references are made, in ascending order of page.
    Use(&'a Activity),
    /// The activity's `freed` and `gone` take effect.
    Free(&'a Activity),
}

impl Epoch {
    /// When it ended, from the start of the recording.
    pub fn end_ns(&self) -> u64 {
        self.start_ns.saturating_add(self.duration_ns)
    }

    /// The trace's order: each object is used as early, and freed as late, as is known possible.
    ///
    /// So a hundred compilers that ran one after another within an epoch do not add up, and those
    /// that overlapped do.
    pub fn timeline(&self) -> Vec<Moment<'_>> {
        let begin = |a: &Activity| a.begin_ns.unwrap_or(0);
        let uses = self.activity.iter().map(|a| (begin(a), Moment::Use(a)));
        let frees = self.activity.iter().filter(|a| a.frees()).map(|a| {
            (
                a.freed_ns.unwrap_or(u64::MAX).max(begin(a)),
                Moment::Free(a),
            )
        });
        let mut moments: Vec<_> = uses.chain(frees).collect();
        moments.sort_by_key(|&(time, _)| time);
        moments.into_iter().map(|(_, moment)| moment).collect()
    }
}

/// Adds to a total that stays unknown until some part of it is known.
#[doc(hidden)]
pub fn add_known(total: &mut Option<u64>, part: Option<u64>) {
    if let Some(part) = part {
        *total = Some(total.unwrap_or(0).saturating_add(part));
    }
}

#[cfg(test)]
mod tests {
    use super::Process;

    #[test]
    fn a_title_is_what_lasts_of_a_command_that_begins_with_a_colon_word() {
        for (command, title) in [
            (
                "postgres: 15/main: walwriter",
                "postgres: 15/main: walwriter",
            ),
            ("postgres: app shop [local] idle", "postgres: app shop"),
            (
                "postgres: app shop 10.0.0.1(5432) SELECT",
                "postgres: app shop",
            ),
            ("/usr/bin/postgres -D a: b", "postgres"),
            ("", "postgres"),
        ] {
            let process = Process {
                name: "postgres".into(),
                command: command.into(),
                ..Process::default()
            };
            assert_eq!(process.title(), title.into());
        }
    }
}
