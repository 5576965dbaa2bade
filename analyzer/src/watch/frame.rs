//! The workloads at one time. Sizes are in bytes, and what the trace does not say is `None`.

use crate::advise::{Prediction, Standing};
use crate::classify::Class;
use pagetrail_formats::{Name, ObjectKind, WorkloadName};
use std::cmp::Ordering;
use std::ops::Range;

/// Every workload of a recording, at the end of an epoch.
#[derive(Clone, Debug, Default)]
pub struct Frame {
    /// As in the trace's header.
    pub recording: u64,
    /// What the rates are of, in nanoseconds from the recording's start.
    pub time: Range<u64>,
    /// Its end, as a time of day.
    pub unix_ns: Option<u64>,
    /// Those in trouble first.
    pub rows: Vec<Row>,
}

/// How a workload is doing, worst first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum State {
    /// It lost a process for want of memory in the last minute.
    Killed,
    /// It is at its limit, and reads evicted pages again.
    Thrashing,
    /// It reads evicted pages again, and its own limit is not the cause.
    Refaulting,
    /// As `Killed`, but earlier.
    WasKilled,
    /// Its limit has cost it more refaults than the budget of `advise` allows.
    WasShort,
    /// Its limit is below the advised one.
    Tight,
    /// None of those was seen.
    #[default]
    Running,
    /// It has no process.
    Ended,
}

impl State {
    /// A stable word for programs and people.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Killed => "killed",
            Self::Thrashing => "thrashing",
            Self::Refaulting => "refaulting",
            Self::WasKilled => "was-killed",
            Self::WasShort => "was-short",
            Self::Tight => "tight",
            Self::Running => "running",
            Self::Ended => "ended",
        }
    }

    /// Whether it is being harmed now.
    pub fn is_trouble(self) -> bool {
        self <= Self::Refaulting
    }
}

/// One container, pod, unit or command.
#[derive(Clone, Debug, Default)]
pub struct Row {
    /// As last known.
    pub name: WorkloadName,
    /// How it is doing.
    pub state: State,
    /// Its own limit.
    pub limit: Option<u64>,
    /// What the kernel charged its cgroup in the last epoch, page cache included.
    pub charge: Option<u64>,
    /// The most that could not be evicted in the last epoch.
    pub pinned: Option<u64>,
    /// The pages that it used in the last minute, and that still exist.
    pub used: u64,
    /// Evicted pages that the kernel read again, from files or from swap.
    pub refaults_per_second: Option<f64>,
    /// The share of the time in which some task waited for memory.
    pub waiting: Option<f64>,
    /// What `advise` would say, and of how many nanoseconds.
    pub standing: Option<Standing>,
    /// See `standing`.
    pub watched_ns: u64,
    /// The waiting at other limits, by ascending limit.
    pub curve: Vec<Prediction>,
    /// The files and regions that matter most, those that are read again first.
    pub holdings: Vec<Holding>,
    /// Why its pages in use were not all seen, or not exactly.
    pub unseen: Option<Name>,
}

/// A file, a region, all those of one name, or the small files of a directory.
#[derive(Clone, Debug, Default)]
pub struct Holding {
    /// Their name, or `DIRECTORY/*`.
    pub name: Name,
    /// What backs them.
    pub kind: ObjectKind,
    /// In memory. For a file this is an estimate.
    pub cached: u64,
    /// Used in the last minute.
    pub used: u64,
    /// A file's estimated part of the workload's refaults.
    pub refaults_per_second: Option<f64>,
    /// That of a sample of the pages, in the last minutes.
    pub class: Option<Class>,
}

impl Row {
    /// The file that most of its trouble seems to come from, and its share of the refaults.
    pub fn culprit(&self) -> Option<(&Holding, f64)> {
        let holding = self.holdings.first().filter(|_| self.state.is_trouble())?;
        let share = holding.refaults_per_second? / self.refaults_per_second?;
        (share > 0.5).then_some((holding, share))
    }

    /// The worst state first; in trouble the most refaults, and otherwise the largest.
    pub(super) fn by_trouble(&self, other: &Self) -> Ordering {
        let rank = |row: &Self| {
            let rate = row.refaults_per_second.filter(|_| row.state.is_trouble());
            (rate.unwrap_or(0.0) as u64, row.charge.unwrap_or(row.used))
        };
        (self.state, rank(other), &self.name).cmp(&(other.state, rank(self), &other.name))
    }
}
