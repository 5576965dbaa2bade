//! Finds a named workload's cgroup again each time that it starts.
//!
//! The sampler itself sees a cgroup that is made anew in the same place. This finds one in another
//! place, as a container with a new ID has, and inotify wakes it before any program runs there.

use super::disk::Disk;
use super::layout::Role;
use super::tree::{Tree, cgroup_for};
use super::units;
use super::workload::Workload;
use crate::cgroup::{Hierarchy, in_cgroup};
use anyhow::{Context, Result};
use nix::sys::inotify::{AddWatchFlags, InitFlags, Inotify};
use pagetrail_formats::{WorkloadKind, WorkloadName, WorkloadQuery};
use procfs::process::{Process, StatFlags};
use std::collections::HashMap;
use std::os::fd::{AsFd, BorrowedFd};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

/// How often to check that it runs, and to search for it in case no watch has fired.
const CHECK_INTERVAL: Duration = Duration::from_millis(250);
/// How often, and for how long, to look for the name of a new container that has none yet.
const NAMING_INTERVAL: Duration = Duration::from_millis(20);
const TIME_TO_BE_NAMED: Duration = Duration::from_secs(5);
/// Watches come out of an allowance that all of root's programs share.
const MOST_WATCHES: usize = 512;

pub struct Follower {
    pub name: WorkloadName,
    /// Running workloads with names like it, if it was not running at first.
    pub near: Vec<WorkloadName>,
    tree: Tree,
    must_ask: bool,
    /// Where it is, was last, or is expected.
    cgroup: PathBuf,
    /// The number of the cgroup above it. If that is made anew, the same path is another place.
    parent: Option<u64>,
    is_running: bool,
    /// The cgroups that were there at the last search, and until when to try again for a name.
    known: HashMap<PathBuf, (Workload, Instant)>,
    watch: Option<Inotify>,
    next_check: Instant,
}

impl Follower {
    pub fn find(query: &WorkloadQuery) -> Result<Self> {
        let hierarchy = Hierarchy::of_memory()
            .with_context(|| format!("{query}: no cgroups are mounted here"))?;
        let tree = Tree {
            disk: Disk { root: "/".into() },
            top: hierarchy.top().into(),
            commands: std::env::var_os("PATH").unwrap_or_default(),
        };
        Self::find_in(tree, query)
    }

    pub(super) fn find_in(tree: Tree, query: &WorkloadQuery) -> Result<Self> {
        let choice = tree.choose(query)?;
        let expected = match choice.name.kind {
            WorkloadKind::Unit => units::usual_cgroup(&choice.name.name.to_string()),
            _ => format!("/pagetrail-awaited-{}", std::process::id()).into(),
        };
        let is_running = choice.cgroup.is_some();
        let cgroup = choice.cgroup.unwrap_or(expected);
        let mut follower = Self {
            name: choice.name,
            near: choice.near,
            must_ask: choice.was_asked_for,
            is_running,
            parent: tree.number_of_parent(&cgroup),
            cgroup,
            known: HashMap::new(),
            watch: Inotify::init(InitFlags::IN_NONBLOCK | InitFlags::IN_CLOEXEC).ok(),
            next_check: Instant::now(),
            tree,
        };
        follower.survey(Duration::ZERO);
        Ok(follower)
    }

    pub fn folder(&self) -> PathBuf {
        self.tree.folder(&self.cgroup)
    }

    /// Whether it had a process at the last check.
    pub fn is_running(&self) -> bool {
        self.is_running
    }

    /// Whether its own program is running, and not only a runtime that is about to execute it.
    pub fn has_begun(&self) -> bool {
        let pids = in_cgroup(&self.folder()).into_iter();
        let mut stats = pids.flat_map(|pid| Process::new(pid as i32)?.stat());
        stats.any(|stat| {
            stat.flags & StatFlags::PF_FORKNOEXEC.bits() == 0 && !stat.comm.starts_with("runc")
        })
    }

    /// Readable when [`Follower::attend`] is due.
    pub fn events_fd(&self) -> Option<BorrowedFd<'_>> {
        self.watch.as_ref().map(AsFd::as_fd)
    }

    /// How long until [`Follower::attend`] is due, if no event comes.
    pub fn patience(&self) -> Duration {
        self.next_check.saturating_duration_since(Instant::now())
    }

    /// Returns whether it is in another place. It stays with a run while that has a process.
    pub fn attend(&mut self) -> bool {
        let has_events = (self.watch.as_ref()).is_some_and(|watch| watch.read_events().is_ok());
        if !has_events && !self.patience().is_zero() {
            return false;
        }
        self.next_check = Instant::now() + CHECK_INTERVAL;
        let earlier = (self.cgroup.clone(), self.parent);
        self.is_running = self.tree.has_processes(&self.cgroup);
        if !self.is_running {
            self.survey(TIME_TO_BE_NAMED);
            let runs = (self.known.values()).filter_map(|(one, _)| cgroup_for(&self.name, one));
            if let Some(newest) = runs.max_by_key(|cgroup| self.tree.number(cgroup)) {
                self.is_running = self.tree.has_processes(&newest);
                self.cgroup = newest;
            }
        }
        self.parent = self.tree.number_of_parent(&self.cgroup).or(self.parent);
        (&self.cgroup, self.parent) != (&earlier.0, earlier.1)
    }

    /// Brings `known` and the watches up to date.
    fn survey(&mut self, time_to_be_named: Duration) {
        let mut watches = 0;
        let lines = self.tree.walk(|cgroup| {
            if let Some(watch) = self
                .watch
                .as_ref()
                .filter(|_| watches < MOST_WATCHES && self.may_hold_it(cgroup))
            {
                watches += 1;
                let _ = watch.add_watch(&self.tree.folder(cgroup), AddWatchFlags::IN_CREATE);
            }
        });
        let (now, mut earlier) = (Instant::now(), std::mem::take(&mut self.known));
        let mut new = Vec::new();
        for roles in &lines {
            let Some((cgroup, _)) = roles.last().filter(|(_, role)| self.may_be_it(role)) else {
                continue;
            };
            let entry = match earlier.remove(cgroup) {
                Some((one, until)) if one.is_named || until <= now => Some((one, until)),
                Some((_, until)) => self.tree.disk.name_last(roles).map(|one| (one, until)),
                None => {
                    new.extend(self.tree.disk.name_last(roles));
                    None
                }
            };
            self.known
                .extend(entry.map(|entry| (cgroup.clone(), entry)));
        }
        if self.must_ask {
            self.tree.ask_about(&mut new);
        }
        let new = new
            .into_iter()
            .map(|one| (one.cgroup.clone(), (one, now + time_to_be_named)));
        self.known.extend(new);
        if (self.known.values()).any(|(one, until)| !one.is_named && now < *until) {
            self.next_check = now + NAMING_INTERVAL;
        }
    }

    fn may_be_it(&self, role: &Role) -> bool {
        match role {
            Role::Unit(_) | Role::Slice(_) => self.name.kind == WorkloadKind::Unit,
            Role::Container { .. } => self.name.kind != WorkloadKind::Unit,
            Role::Pod { .. } => self.name.kind == WorkloadKind::Pod,
            Role::Other => false,
        }
    }

    /// A service seldom has cgroups below it, unless it is the one that ran the container before.
    fn may_hold_it(&self, cgroup: &Path) -> bool {
        let is_service = cgroup.file_name().is_some_and(|name| {
            let name = name.to_string_lossy();
            super::layout::is_unit(&name) && !name.starts_with("user@")
        });
        !is_service || self.cgroup.starts_with(cgroup)
    }
}
