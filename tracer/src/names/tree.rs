//! A machine's containers, pods and units as they are now, and which of them a user means.

use super::disk::Disk;
use super::layout::{self, Role};
use super::runtime;
use super::workload::Workload;
use crate::cgroup::{Hierarchy, children, id_of, in_cgroup};
use anyhow::{Result, anyhow, bail, ensure};
use pagetrail_formats::{WorkloadKind, WorkloadName, WorkloadQuery};
use std::collections::BTreeSet;
use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};

/// The hierarchy of cgroups that accounts for memory, and the means to name them.
pub struct Tree {
    pub disk: Disk,
    pub top: PathBuf,
    /// PATH, for the runtimes' commands.
    pub commands: OsString,
}

/// What a query came to.
pub struct Choice {
    pub name: WorkloadName,
    /// `None` while it is not running.
    pub cgroup: Option<PathBuf>,
    /// Whether it took a runtime's command to find it.
    pub was_asked_for: bool,
    /// Where it is not running, others that are, and have names like it.
    pub near: Vec<WorkloadName>,
}

impl Tree {
    pub fn folder(&self, cgroup: &Path) -> PathBuf {
        self.top.iter().chain(cgroup.iter().skip(1)).collect()
    }

    /// Each cgroup outside containers, with those above it and their roles, from the top down.
    /// `entering` comes before each is listed, so a watch that it sets misses no new cgroup.
    pub fn walk(&self, mut entering: impl FnMut(&Path)) -> Vec<Vec<(PathBuf, Role)>> {
        let (mut found, mut queue) = (Vec::new(), vec![PathBuf::from("/")]);
        while let Some(parent) = queue.pop() {
            entering(&parent);
            let folders = children(&self.folder(&parent));
            for cgroup in folders.filter_map(|it| Some(parent.join(it.file_name()?.to_str()?))) {
                let roles = self.disk.roles(&cgroup);
                let open = roles
                    .last()
                    .filter(|(_, role)| !matches!(role, Role::Container { .. }));
                queue.extend(open.map(|(path, _)| path.clone()));
                found.push(roles);
            }
        }
        found
    }

    pub fn has_processes(&self, cgroup: &Path) -> bool {
        match fs::read_to_string(self.folder(cgroup).join("cgroup.events")) {
            Ok(events) => events.contains("populated 1"),
            // Version 1 does not tell.
            Err(_) => !in_cgroup(&self.folder(cgroup)).is_empty(),
        }
    }

    /// The kernel numbers cgroups in the order of their making.
    pub fn number(&self, cgroup: &Path) -> Option<u64> {
        id_of(&self.folder(cgroup))
    }

    pub fn number_of_parent(&self, cgroup: &Path) -> Option<u64> {
        self.number(cgroup.parent()?)
    }

    /// Names those that the disk did not, and returns a note for each command that failed.
    pub fn ask_about(&self, workloads: &mut [Workload]) -> Vec<String> {
        let is_open = |one: &Workload| {
            !one.is_named && !one.name.id.is_empty() && layout::owner(&one.cgroup).is_none()
        };
        let open = workloads.iter().filter(|one| is_open(one));
        let commands = BTreeSet::from_iter(open.map(|one| runtime::command_for(&one.cgroup)));
        let (mut names, mut notes) = (Vec::new(), Vec::new());
        for command in commands {
            match runtime::ask(command, &self.commands) {
                Ok(answer) => names.extend(answer),
                Err(note) => notes.push(note),
            }
        }
        for one in workloads.iter_mut().filter(|one| is_open(one)) {
            if let Some(name) = names.iter().find(|name| name.id == one.name.id) {
                (one.name, one.is_named) = (name.clone(), true);
            }
        }
        notes
    }

    pub fn choose(&self, query: &WorkloadQuery) -> Result<Choice> {
        // Only the true root of version 2 has no type.
        ensure!(
            !self.top.join("cgroup.type").exists()
                || Hierarchy::of(&self.top).is_some_and(|it| it.is_of_contained_system()),
            "{query}: {} holds only this container's cgroups; mount the host's there, or give --cgroup",
            self.top.display()
        );
        let behind =
            (query.kind() == WorkloadKind::Unit).then(|| self.disk.unit_behind(query.text()));
        let unaliased = behind
            .flatten()
            .and_then(|unit| WorkloadQuery::unit(&unit).ok());
        let query = unaliased.as_ref().unwrap_or(query);

        let lines = self.walk(|_| {});
        let mut present: Vec<_> = lines
            .iter()
            .filter_map(|roles| self.disk.name_last(roles))
            .collect();
        let owners =
            BTreeSet::from_iter(present.iter().filter_map(|one| layout::owner(&one.cgroup)));
        let mut listed = self.disk.containers(owners);
        listed.extend(self.disk.pods().map(|(_, name)| name));
        listed.extend(self.disk.units(query.text()));
        let find = |present: &[Workload]| {
            // A link's name may hold only the start of an ID.
            let is_absent = |name: &&WorkloadName| {
                name.id.is_empty()
                    || !present
                        .iter()
                        .any(|one| one.name.id.0.starts_with(&name.id.0))
            };
            query.find((present.iter().map(|one| &one.name)).chain(listed.iter().filter(is_absent)))
        };

        let mut found = find(&present);
        let is_unnamed =
            |name: &WorkloadName| present.iter().any(|one| !one.is_named && one.name == *name);
        let was_asked_for = query.kind() != WorkloadKind::Unit
            && found
                .as_ref()
                .map_or_else(|error| !error.is_ambiguous(), is_unnamed);
        let mut notes = Vec::new();
        if was_asked_for {
            notes = self.ask_about(&mut present);
            found = find(&present);
        }
        let name = found.map_err(|error| {
            let notes = notes
                .iter()
                .map(|note| format!("\nnote: a running container has no name on disk, and {note}"));
            anyhow!("{error}{}", String::from_iter(notes))
        })?;

        present.retain(|one| self.has_processes(&one.cgroup));
        let runs = present
            .iter()
            .filter(|one| name.id.is_empty() || name.id == one.name.id);
        let runs: Vec<_> = runs
            .filter_map(|one| Some((cgroup_for(&name, one)?, &one.name.id)))
            .collect();
        if name.kind == WorkloadKind::Container && runs.len() > 1 {
            let lines = runs.iter().map(|(_, id)| format!("\n  --container {id}"));
            bail!(
                "{query} fits several; give one of these:{}",
                String::from_iter(lines)
            );
        }
        Ok(Choice {
            cgroup: (runs.into_iter().map(|(cgroup, _)| cgroup))
                .max_by_key(|cgroup| self.number(cgroup)),
            near: query.near(present.iter().map(|one| &one.name)),
            name,
            was_asked_for,
        })
    }
}

/// The cgroup to record for `wanted`, if `one` is a run of it or a container of that pod.
pub fn cgroup_for(wanted: &WorkloadName, one: &Workload) -> Option<PathBuf> {
    if wanted.is_same(&one.name) {
        return Some(one.cgroup.clone());
    }
    let parent = one.cgroup.parent().filter(|_| wanted.covers(&one.name))?;
    let (pod, role) = layout::roles(parent).pop()?;
    matches!(role, Role::Pod { .. }).then_some(pod)
}
