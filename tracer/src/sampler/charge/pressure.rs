//! The kernel's own account of memory pressure, for the workload's cgroup or else the machine.

use crate::cgroup::{Stat, children};
use pagetrail_formats::Counters;
use procfs::{FromRead, MemoryPressure};
use std::path::{Path, PathBuf};

/// One epoch's figures.
#[derive(Clone, Copy, Default)]
pub struct Pressure {
    pub file_refaults: Option<u64>,
    pub anon_refaults: Option<u64>,
    pub waiting_ns: Option<u64>,
    pub reclaimed_pages: Option<u64>,
    pub kills: Option<u64>,
}

impl Pressure {
    pub fn note_in(&self, counters: &mut Counters) {
        counters.refaults = (self.file_refaults).map(|file| file + self.anon_refaults.unwrap_or(0));
        counters.pressure_ns = self.waiting_ns;
    }

    /// Of two cgroups that followed each other.
    pub fn plus(self, other: Self) -> Self {
        self.with(other, sum)
    }

    /// With the figures of `other` where it has none.
    pub fn or(self, other: Self) -> Self {
        self.with(other, Option::or)
    }

    fn with(self, other: Self, join: impl Fn(Option<u64>, Option<u64>) -> Option<u64>) -> Self {
        Self {
            file_refaults: join(self.file_refaults, other.file_refaults),
            anon_refaults: join(self.anon_refaults, other.anon_refaults),
            waiting_ns: join(self.waiting_ns, other.waiting_ns),
            reclaimed_pages: join(self.reclaimed_pages, other.reclaimed_pages),
            kills: join(self.kills, other.kills),
        }
    }
}

/// Of those that are known.
fn sum(a: Option<u64>, b: Option<u64>) -> Option<u64> {
    a.into_iter().chain(b).reduce(|a, b| a + b)
}

pub struct PressureGauge {
    cgroup: Option<PathBuf>,
    totals: Pressure,
}

impl PressureGauge {
    pub fn new(cgroup: Option<&Path>) -> Self {
        Self {
            cgroup: cgroup.map(Path::to_owned),
            totals: Pressure::default(),
        }
    }

    /// What happened since the last call, or else ever.
    pub fn read(&mut self) -> Pressure {
        let now = self.read_totals();
        let before = std::mem::replace(&mut self.totals, now);
        now.with(before, |now, before| now?.checked_sub(before.unwrap_or(0)))
    }

    /// All that it has reported.
    pub fn kills(&self) -> u64 {
        self.totals.kills.unwrap_or(0)
    }

    fn read_totals(&self) -> Pressure {
        let path = |of_cgroup, of_machine: &str| match &self.cgroup {
            Some(folder) => folder.join(of_cgroup),
            None => of_machine.into(),
        };
        let stat = Stat::read(&path("memory.stat", "/proc/vmstat"));
        let waiting = MemoryPressure::from_file(path("memory.pressure", "/proc/pressure/memory"));
        // In version 1, the lines without `total_` leave out the cgroups below.
        let count = |name: &str| stat.get(&format!("total_{name}")).or(stat.get(name));
        Pressure {
            file_refaults: count("workingset_refault_file").or(count("workingset_refault")),
            anon_refaults: count("workingset_refault_anon"),
            waiting_ns: waiting.ok().map(|p| p.some.total * 1000),
            reclaimed_pages: stat.sum(&["pgsteal", "pgsteal_anon", "pgsteal_file"]),
            kills: self.cgroup.as_deref().and_then(kills),
        }
    }
}

/// Version 1 counts a kill only in the victim's own cgroup.
fn kills(cgroup: &Path) -> Option<u64> {
    let count = |file| Stat::read(&cgroup.join(file)).get("oom_kill");
    count("memory.events").or_else(|| {
        let own = count("memory.oom_control")?;
        Some(
            own + children(cgroup)
                .filter_map(|child| kills(&child))
                .sum::<u64>(),
        )
    })
}
