//! The advice, as data. Sizes are in bytes.

use super::Accounting;
use crate::classify::Class;
use crate::words::{pace, plural, time, utc};
use pagetrail_formats::units::format_bytes;
use pagetrail_formats::{Name, ObjectKind};
use serde::{Serialize, Serializer};

/// How much memory a workload needs, because of what, and what to change.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Advice {
    /// The answer in five sentences or fewer of plain text, which may hold names from the trace.
    pub summary: Vec<String>,
    /// `None` where [`Self::doubts`] rule out a number.
    pub need: Option<Need>,
    /// The need on the other kind of host: with swap if `need` is without, and the reverse.
    pub alternative: Option<Need>,
    /// The limit of `need`, as each system spells it.
    pub settings: Vec<Setting>,
    /// The refaults that were allowed.
    pub budget: Allowance,
    /// The policy that was replayed: for the need if `is_replayed`, and for the hints.
    pub policy: String,
    /// The most that its processes had mapped and resident, which leaves out files only read.
    pub resident_bytes: Option<u64>,
    /// The most that would be in memory if nothing were evicted.
    pub used_bytes: u64,
    /// One for each of [`super::Options::limits`].
    pub predictions: Vec<Prediction>,
    /// Largest first, but for what is left over. They add up to the need.
    pub causes: Vec<Cause>,
    /// Only for idle times that the trace is long enough to show.
    pub cold: Vec<Cold>,
    /// One plan of at most three steps, to be taken in this order.
    pub hints: Vec<Saving>,
    /// Why no number is safe. The summary has them too.
    pub doubts: Vec<Doubt>,
    /// What qualifies the number.
    pub notes: Vec<Doubt>,
    /// The share of pages that was followed or replayed, if not all.
    pub sample_share: Option<f64>,
    /// Whether a cgroup's accounting shows that the limit covers all that the workload is charged.
    pub is_checked: bool,
    /// `None` for a trace with nothing of the kernel's accounting.
    pub accounting: Option<Accounting>,
    /// The limit that the workload had while it was recorded.
    pub present: Option<Present>,
    /// From a limit that kills to one that never evicts, with the advised one among them.
    pub curve: Vec<Prediction>,
    /// A shell command that tries the limit.
    pub verify: Option<String>,
    /// Sentences that follow on from the summary.
    pub details: Vec<String>,
    /// Whether the need comes from a replay, and not from the profile.
    pub is_replayed: bool,
    /// The most that its cgroup was charged during the recording, page cache included.
    pub peak_bytes: Option<u64>,
    /// The same over its cgroup's life, which is what `memory.peak` shows.
    pub lifetime_peak_bytes: Option<u64>,
    /// The limit of its own that it had last, even where there is no number.
    pub present_limit_bytes: Option<u64>,
    /// Whether that limit, or a higher one, killed it or made it exceed the budget.
    pub is_short: bool,
    /// What is known of a workload that was cut down before its peak, or has none.
    pub floor: Option<Floor>,
    /// What was growing at the end, or up to a kill.
    pub growth: Option<Growth>,
    /// The time that it rests on, where that which replicas share counts once; `None` with no clock.
    pub seen_ns: Option<u64>,
    /// `used_bytes` with the kernel's own memory.
    #[serde(skip)]
    pub(super) fills_bytes: u64,
}

/// The least that a workload needs, where the most is unknown.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Floor {
    /// With the kernel's own memory.
    pub bytes: u64,
    /// After a kill, a limit to record again under.
    pub try_bytes: Option<u64>,
}

/// The growth of memory that cannot be evicted.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Growth {
    /// The object that grew most.
    pub name: Option<Name>,
    /// Of all such memory.
    pub bytes_per_second: f64,
    /// Where it had got to at the end; `None` if it ended in a kill.
    pub level_bytes: Option<u64>,
    /// From the end, until it reaches the present limit.
    pub seconds_to_limit: Option<f64>,
}

impl Growth {
    /// `app [heap] grew by 512 KiB a second`
    pub(crate) fn in_words(&self) -> String {
        let name = self.name.as_ref().filter(|name| !name.is_empty());
        let name = name.map_or("memory that cannot be evicted".into(), Name::to_string);
        format!("{name} grew by {}", pace(self.bytes_per_second))
    }
}

/// A stretch of a recording.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Span {
    /// From the start of the recording.
    pub start_seconds: u64,
    /// Likewise.
    pub end_seconds: u64,
    /// Its start, where the trace has the time of day.
    pub start_unix_seconds: Option<u64>,
}

impl Span {
    /// `in the 5 min from 2026-03-01T14:00:00Z`
    pub(super) fn in_words(&self) -> String {
        let length = time(self.end_seconds.saturating_sub(self.start_seconds) as f64 * 1e9);
        let before = time(self.start_seconds as f64 * 1e9);
        match self.start_unix_seconds {
            Some(start) => format!("in the {length} from {}", utc(start)),
            None if self.start_seconds == 0 => format!("in the first {length}"),
            None => format!("in the {length} after the first {before}"),
        }
    }
}

impl Advice {
    /// The doubts and notes that the summary had no room for.
    #[doc(hidden)]
    pub fn unsaid(&self) -> Vec<String> {
        let all = self.doubts.iter().chain(&self.notes);
        let unsaid = all.filter(|it| !self.summary.contains(&it.text));
        unsaid.map(|it| it.text.clone()).collect()
    }

    /// The limit on the curve that holds all that the workload fills, unless pages are read again
    /// even there.
    pub fn never_evicts_bytes(&self) -> Option<u64> {
        let mut ample = (self.curve.iter()).filter(|it| it.limit_bytes >= self.fills_bytes);
        let least = ample.clone().next()?.limit_bytes;
        ample.all(|it| it.refaults == Some(0)).then_some(least)
    }
}

/// A reason to distrust the advice.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Doubt {
    /// A stable word for programs, such as `too-short`.
    pub code: &'static str,
    /// What is wrong, and what to do about it.
    pub text: String,
}

/// The least memory that meets the budget, on one kind of host.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Need {
    /// The need, without the kernel's own memory or a margin. Set a limit by `limit`.
    pub bytes: u64,
    /// Whether less might do.
    pub bound: Bound,
    /// Whether the host has swap.
    pub swap: bool,
    /// The smallest size that the trace can judge.
    pub resolution_bytes: u64,
    /// The most that could not be evicted. With less, the workload is killed.
    pub unevictable_bytes: u64,
    /// The pages that are read again at this size.
    pub refaults: u64,
    /// The most of those in one epoch.
    pub worst_epoch_refaults: u64,
    /// The limit to set.
    pub limit: Limit,
    /// Whether the refaults come from reuse distances, and not from a replay.
    pub is_estimated: bool,
    /// The part of `bytes` for inodes and dentries that the workload comes back to.
    pub names_bytes: u64,
    /// The part for what is slow to leave: dirty pages, passing inodes, and pages read ahead in vain.
    pub dirty_bytes: u64,
    /// The part for old data that the workload had not come to yet, and may.
    pub untouched_bytes: u64,
    /// The part that cannot be evicted. It is below `unevictable_bytes` where that peak was at a time
    /// that needed less.
    pub pinned_bytes: u64,
    /// The need lies between this and `bytes`.
    pub least_bytes: u64,
    /// How long a recording must be, at least, to narrow that.
    pub record_seconds: Option<u64>,
    /// When it needed the most, if the recording has more than one window.
    pub worst_window: Option<Span>,
}

impl Need {
    /// `about 412 MiB` or `at most 412 MiB`.
    pub fn size(&self) -> String {
        let bound = match self.bound {
            Bound::About => "about",
            Bound::AtMost => "at most",
        };
        format!("{bound} {}", format_bytes(self.bytes))
    }

    /// Under a lower limit, the workload is killed.
    pub fn killed_below_bytes(&self) -> u64 {
        self.unevictable_bytes + self.limit.kernel_bytes + self.limit.swapped_bytes
    }
}

/// A memory limit, and what it adds to the need.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Limit {
    /// A whole number of MiB.
    pub bytes: u64,
    /// The kernel's memory that is charged to the workload: page tables, slab, stacks, sockets.
    pub kernel_bytes: u64,
    /// Whether all of that was recorded. If not, some is estimated.
    pub kernel_recorded: bool,
    /// On a host without swap, room for what was in swap during the recording, where the need
    /// does not have it.
    pub swapped_bytes: u64,
    /// For runs that differ from the recorded one, rounding included.
    pub margin_bytes: u64,
    /// The swap to allow: room for all anonymous memory, or 0 on a host without swap.
    pub swap_bytes: u64,
    /// The part of the margin that is for memory which the recording could not see.
    pub unchecked_bytes: u64,
}

/// A limit as one system spells it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Setting {
    /// `cgroup`, `systemd`, `docker` or `kubernetes`.
    pub system: &'static str,
    /// The command, flags or YAML to paste.
    pub text: String,
}

/// A budget, worked out for one trace.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Allowance {
    /// Over the whole trace.
    pub refaults: u64,
    /// The time of one.
    pub read_ns: f64,
    /// The length of the trace, less any time between two runs; `None` with no clock.
    pub duration_ns: Option<u64>,
}

impl Allowance {
    /// The waiting that it allows, in the measure of [`Prediction::stall_share`].
    pub(crate) fn stall_share(&self) -> Option<f64> {
        Some(self.refaults as f64 * self.read_ns / self.duration_ns? as f64)
    }
}

/// How sure it is that no less than the need would do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Bound {
    /// A little less exceeds the budget.
    About,
    /// The need lies in a range, of which this is the top.
    AtMost,
}

impl Bound {
    /// A stable word for programs.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::About => "about",
            Self::AtMost => "at-most",
        }
    }
}

/// What happens under a given limit, of which the kernel's own memory takes a part.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Prediction {
    /// The limit.
    pub limit_bytes: u64,
    /// `None` where the workload is killed.
    pub refaults: Option<u64>,
    /// The time spent waiting for them, as a share of the trace's.
    pub stall_share: Option<f64>,
    /// If not, the evidence runs out above this limit, and there may be far more refaults.
    pub is_resolved: bool,
    /// Whether the refaults come from reuse distances, and not from a replay.
    pub is_estimated: bool,
    /// Whether they are within the budget: in every window, unless it is a total.
    pub is_within_budget: bool,
}

impl Prediction {
    /// Where the figure comes from: `replayed`, `estimated`, or for a kill `accounted`.
    pub fn basis(&self) -> &'static str {
        match (self.refaults, self.is_estimated) {
            (None, _) => "accounted",
            (_, true) => "estimated",
            (_, false) => "replayed",
        }
    }
}

/// What the kernel counted under the limit that the workload had, beside what the model says.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Present {
    /// That limit.
    pub limit_bytes: u64,
    /// The kernel's count.
    pub refaults: Option<u64>,
    /// The model's figures at that limit.
    pub predicted: Prediction,
    /// Whether the limit made it exceed the budget.
    pub was_thrashing: bool,
    /// Whether it reached the limit.
    pub was_full: bool,
    /// What it read from storage, for whatever reason, where the recording says.
    pub read_bytes: u64,
    /// The time in which some process waited for memory, likewise.
    pub waiting_seconds: f64,
}

/// One object, or several that go together.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Subject {
    /// The objects' name, or `DIRECTORY/*` for small files at any depth below it.
    pub name: Name,
    /// The objects' kind.
    pub kind: ObjectKind,
    /// The class that most of their pages have; `None` if none was referenced, or it was not
    /// classified.
    #[serde(serialize_with = "class_name")]
    pub class: Option<Class>,
    /// How many objects it stands for: none for memory that is in no object.
    pub objects: usize,
    /// If not, `class` says nothing.
    #[serde(skip)]
    pub(super) is_classified: bool,
}

impl Subject {
    pub(super) fn new(name: Name, kind: ObjectKind, objects: usize) -> Self {
        Self {
            name,
            kind,
            class: None,
            objects,
            is_classified: false,
        }
    }

    /// Whether it is that object, or a directory above it.
    pub(super) fn covers(&self, name: &Name) -> bool {
        let folder = (self.name.0.strip_suffix(b"*")).filter(|path| path.ends_with(b"/"));
        *name == self.name || folder.is_some_and(|folder| name.0.starts_with(folder))
    }

    /// Its name, and how many objects it stands for if several.
    #[doc(hidden)]
    pub fn label(&self) -> String {
        match self.objects {
            0 | 1 => self.to_string(),
            count => format!("{self} ({})", plural(count as u64, "object")),
        }
    }

    /// Its class, `unused`, or nothing where it was not classified.
    pub fn class_name(&self) -> &'static str {
        let none = if self.is_classified { "unused" } else { "" };
        self.class.map_or(none, Class::as_str)
    }
}

impl std::fmt::Display for Subject {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.name.as_bytes() {
            b"" => f.write_str("unnamed memory"),
            b"/*" => f.write_str("other small files"),
            _ => self.name.fmt(f),
        }
    }
}

fn class_name<S: Serializer>(class: &Option<Class>, serializer: S) -> Result<S::Ok, S::Error> {
    class.map(Class::as_str).serialize(serializer)
}

/// A subject's part of the need.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Cause {
    /// The objects.
    #[serde(flatten)]
    pub subject: Subject,
    /// What they hold.
    pub bytes: u64,
}

/// The memory that has gone unused for some time, on average.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Cold {
    /// For at least how long.
    pub idle_seconds: u64,
    /// How much.
    pub bytes: u64,
    /// The part that only swap, zswap or a slower tier can take.
    pub anonymous_bytes: u64,
    /// How many pages that cold are used again.
    pub returns_per_second: f64,
}

/// What a program could tell the kernel about some of its memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Action {
    /// Let pages go right after each use.
    DropBehind,
    /// Let pages go once they fall idle. No plan has it, since its gain is not proved.
    PageOut,
    /// Keep pages in memory.
    Lock,
}

impl Action {
    /// A stable word for programs.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::DropBehind => "drop-behind",
            Self::PageOut => "page-out",
            Self::Lock => "lock",
        }
    }
}

/// A step of the plan, and what a replay says that it saves once those before it are taken.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Saving {
    /// The objects that the hint is for.
    #[serde(flatten)]
    pub subject: Subject,
    /// The hint.
    pub action: Action,
    /// Never so for the actions that a plan has.
    pub needs_swap: bool,
    /// Always 0: no fall in the need is promised.
    pub need_bytes: u64,
    /// How much less the workload holds on average, with no limit.
    pub mean_bytes: u64,
    /// The refaults that the hint itself causes, with no limit.
    pub extra_refaults: u64,
    /// The gain under the present limit, where that is too low. The first step starts from the
    /// kernel's own count. Otherwise the gain is in `peak_bytes` and `mean_bytes`.
    pub under_pressure: Option<Pressure>,
    /// All that in words.
    pub sentence: String,
    /// How much less the workload holds at its peak, with no limit.
    pub peak_bytes: u64,
    /// How much of the file to lock, from its start.
    pub locked_bytes: u64,
    /// Whether that is less than all of it.
    pub is_partial: bool,
    /// A shell command that takes the step, to be run in the workload's cgroup.
    pub command: Option<String>,
}

impl Saving {
    pub(super) fn new(subject: Subject, action: Action) -> Self {
        Self {
            subject,
            action,
            needs_swap: false,
            need_bytes: 0,
            mean_bytes: 0,
            extra_refaults: 0,
            under_pressure: None,
            sentence: String::new(),
            peak_bytes: 0,
            locked_bytes: 0,
            is_partial: false,
            command: None,
        }
    }
}

/// The refaults at one size, without a hint and with it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Pressure {
    /// The size.
    pub memory_bytes: u64,
    /// Without the hint.
    pub refaults_before: u64,
    /// With it.
    pub refaults_after: u64,
}

impl Pressure {
    /// The refaults that the hint avoids.
    pub fn saved(&self) -> u64 {
        self.refaults_before.saturating_sub(self.refaults_after)
    }
}
