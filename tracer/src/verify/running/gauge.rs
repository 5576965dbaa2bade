//! Takes a look at a running workload: its cgroup's counters, and its processes' reads and CPU time.

use super::dial::Cgroup;
use super::trial::Look;
use crate::cgroup::{Hierarchy, Stat, in_cgroup};
use crate::sampler::PressureGauge;
use procfs::process::Process;
use procfs::{FromRead, MemoryPressure};
use rustc_hash::{FxHashMap, FxHashSet};
use std::path::PathBuf;
use std::time::{Duration, Instant};

/// Going through the processes takes at most one part in this many of the time.
const CENSUS_PARTS: u32 = 50;
const LONGEST_WITHOUT_CENSUS: Duration = Duration::from_secs(1);

/// A process's id and the time of its start, which no other shares.
type Key = (i32, u64);

/// Bytes read and ticks of CPU time, with those of the children that the process has reaped.
#[derive(Clone, Copy)]
struct Account {
    parent: i32,
    spent: [u64; 2],
}

pub struct Gauge<'a> {
    cgroup: &'a Cgroup,
    started: Instant,
    counters: PressureGauge,
    pressure_file: Option<PathBuf>,
    accounts: FxHashMap<Key, Account>,
    founders: Vec<Key>,
    next_census: Instant,
    spent: [u64; 2],
    refaults: u64,
}

impl<'a> Gauge<'a> {
    pub fn new(cgroup: &'a Cgroup) -> Self {
        let members = in_cgroup(&cgroup.path("."));
        let accounts = census(members.iter().map(|&pid| pid as i32).collect());
        // Beside version 1, runtimes keep the same cgroup in version 2, which has the pressure.
        let twin = || {
            let (version_2, pid) = (Hierarchy::version_2()?, *members.first()?);
            let path = Hierarchy::of(&cgroup.folder)?.path_of(&cgroup.folder)?;
            let twin = version_2.folder_at(&path)?;
            version_2.folder_of(pid)?.starts_with(&twin).then_some(twin)
        };
        let folder = match cgroup.is_version_1 {
            true => twin(),
            false => Some(cgroup.path(".")),
        };
        Self {
            cgroup,
            started: Instant::now(),
            counters: PressureGauge::new(Some(&cgroup.path("."))),
            pressure_file: folder.map(|folder| folder.join("memory.pressure")),
            founders: accounts.keys().copied().collect(),
            accounts,
            next_census: Instant::now(),
            spent: [0; 2],
            refaults: 0,
        }
    }

    /// Whether any process that it had at first is still there. If not, it has ended or restarted.
    pub fn is_same_run(&self) -> bool {
        (self.founders.iter()).any(|key| self.accounts.contains_key(key))
    }

    /// `None` once the cgroup is removed.
    pub fn look(&mut self) -> Option<Look> {
        let now = Instant::now();
        if now >= self.next_census {
            let members = in_cgroup(&self.cgroup.path(".")).into_iter();
            // A zombie has left the cgroup, and its parent has yet to get its figures.
            let earlier = self.accounts.keys().map(|&(pid, _)| pid);
            let mut accounts = census(
                members
                    .clone()
                    .map(|pid| pid as i32)
                    .chain(earlier)
                    .collect(),
            );
            let members: FxHashSet<_> = members.collect();
            accounts.retain(|key, _| {
                members.contains(&(key.0 as u32)) || self.accounts.contains_key(key)
            });
            let added = spent_between(&self.accounts, &accounts);
            self.spent = [0, 1].map(|kind| self.spent[kind] + added[kind]);
            self.accounts = accounts;
            self.next_census = now + (now.elapsed() * CENSUS_PARTS).min(LONGEST_WITHOUT_CENSUS);
        }
        let counted = self.counters.read();
        self.refaults += counted.file_refaults.unwrap_or(0) + counted.anon_refaults.unwrap_or(0);
        let pressure =
            (self.pressure_file.as_ref()).and_then(|f| MemoryPressure::from_file(f).ok());
        let (charge, pinned) = self.charge()?;
        let [read, ticks] = self.spent;
        Some(Look {
            time: self.started.elapsed(),
            charge,
            pinned,
            read,
            refaulted: self.refaults * procfs::page_size(),
            cpu: Duration::from_secs_f64(ticks as f64 / procfs::ticks_per_second() as f64),
            waiting: pressure.map(|pressure| Duration::from_micros(pressure.some.total)),
            kills: self.counters.kills(),
            is_stuck: self.cgroup.is_stuck(),
        })
    }

    /// All of it, and what cannot be evicted. Locked pages and shared memory are on no file list.
    fn charge(&self) -> Option<(u64, u64)> {
        let (total, evictable): (_, &[_]) = match self.cgroup.is_version_1 {
            true => (
                "memory.usage_in_bytes",
                &["total_active_file", "total_inactive_file"],
            ),
            false => (
                "memory.current",
                &["active_file", "inactive_file", "slab_reclaimable"],
            ),
        };
        // The files are read at different moments, and a cache that grows must not look pinned.
        let before = self.cgroup.number(total)?;
        let evictable = Stat::read(&self.cgroup.path("memory.stat")).sum(evictable)?;
        let charge = before.min(self.cgroup.number(total)?);
        Some((charge, charge.saturating_sub(evictable)))
    }
}

/// The bytes that a cgroup has in swap.
pub fn swapped(cgroup: &Cgroup) -> u64 {
    let in_version_1 = || Stat::read(&cgroup.path("memory.stat")).get("total_swap");
    (cgroup.number("memory.swap.current").or_else(in_version_1)).unwrap_or(0)
}

fn census(pids: FxHashSet<i32>) -> FxHashMap<Key, Account> {
    let account = |pid| {
        let process = Process::new(pid).ok()?;
        let stat = process.stat().ok()?;
        let read = process.io().map_or(0, |io| io.read_bytes);
        let ticks = stat.utime + stat.stime + (stat.cutime + stat.cstime) as u64;
        let (parent, spent) = (stat.ppid, [read, ticks]);
        Some(((pid, stat.starttime), Account { parent, spent }))
    };
    pids.into_iter().filter_map(account).collect()
}

/// What was counted for a process that has gone must not count again for the one that reaped it.
fn spent_between(then: &FxHashMap<Key, Account>, now: &FxHashMap<Key, Account>) -> [u64; 2] {
    let gone = then.iter().filter(|(key, _)| !now.contains_key(key));
    let gone: FxHashMap<_, _> = gone.map(|(key, account)| (key.0, account)).collect();
    [0, 1].map(|kind| {
        let mut inherited = FxHashMap::<i32, u64>::default();
        for &account in gone.values() {
            let line = std::iter::successors(Some(account), |it| gone.get(&it.parent).copied());
            let heir = line.take(gone.len()).last().unwrap_or(account).parent;
            *inherited.entry(heir).or_default() += account.spent[kind];
        }
        let added = now.iter().map(|(key, account)| {
            let own = then.get(key).map_or(0, |account| account.spent[kind]);
            account.spent[kind].saturating_sub(own + inherited.get(&key.0).unwrap_or(&0))
        });
        added.sum()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_process_counts_once_whoever_reaps_it() {
        let census = |rows: &[(i32, i32, u64)]| {
            let account = |&(pid, parent, read)| {
                (
                    (pid, 0),
                    Account {
                        parent,
                        spent: [read, 0],
                    },
                )
            };
            rows.iter().map(account).collect()
        };
        let then = census(&[(1, 0, 10), (2, 1, 500), (3, 2, 70), (4, 0, 900)]);
        for (what, now, read) in [
            (
                "all go on",
                &[(1, 0, 11), (2, 1, 502), (3, 2, 70), (4, 0, 900), (5, 1, 4)][..],
                7,
            ),
            ("a line is reaped", &[(1, 0, 585), (4, 0, 900)], 5),
            (
                "one is reaped outside",
                &[(1, 0, 13), (2, 1, 500), (3, 2, 70)],
                3,
            ),
            (
                "a parent ignores its children",
                &[(1, 0, 10), (4, 0, 906)],
                6,
            ),
        ] {
            assert_eq!(spent_between(&then, &census(now))[0], read, "{what}");
        }
    }
}
