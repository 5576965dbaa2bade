//! The workloads of a target that holds several: which cgroup is whose, and what each is charged.

mod runs;

use super::assembler::{Assembler, Part};
use super::caveats;
use super::charge::Accountant;
use super::directory::{Directory, News};
use super::facts::CgroupId;
use super::machine;
use super::target::Target;
use crate::cgroup::children;
use crate::names;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use pagetrail_formats::{Caveat, Name, Placement, Workload, WorkloadId};
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

/// This many that have no process are remembered, in case they restart.
const MOST_DESERTED: usize = 256;

struct Member {
    known_as: names::Workload,
    folder: PathBuf,
    accountant: Accountant,
    /// Its id in the trace. Its key, unless it turned out to be another's new run.
    id: WorkloadId,
    first_epoch: u64,
    /// The last in which it had a process.
    last_epoch: u64,
}

#[derive(Default)]
pub struct Roster {
    /// By the id that the assembler knows.
    members: BTreeMap<WorkloadId, Member>,
    /// The workload and the path of each cgroup that a process was in.
    places: FxHashMap<CgroupId, (WorkloadId, PathBuf)>,
    next_id: u64,
    epoch: u64,
    is_recording: bool,
}

/// What the workloads' caveats depend on, besides themselves.
#[derive(Clone, Copy)]
pub struct Conditions<'a> {
    /// The mapped pages of anyone's that were evicted.
    pub evicted_pages: u64,
    /// The pages of anyone's that were reclaimed.
    pub reclaimed_pages: Option<u64>,
    pub has_faults: bool,
    /// The cgroups that lost events, if some did and all are known.
    pub losers: Option<&'a [CgroupId]>,
}

impl Roster {
    /// There is one for the machine, and for a cgroup that has workloads below it.
    pub fn of(target: &Target, directory: &Directory) -> Option<Self> {
        let is_workload = |folder: PathBuf| {
            let path = directory.hierarchy.path_of(&folder);
            path.is_some_and(|path| names::workload_of(&path).cgroup == path)
        };
        if let Target::Cgroup(folder) = target {
            children(folder).any(is_workload).then_some(())?;
        }
        // Each workload keeps up to five files open.
        if let Ok((_, most)) = getrlimit(Resource::RLIMIT_NOFILE) {
            let _ = setrlimit(Resource::RLIMIT_NOFILE, most, most);
        }
        Some(Self::default())
    }

    /// The workload of a process that is in this cgroup.
    pub fn place(
        &mut self,
        cgroup: CgroupId,
        directory: &mut Directory,
        assembler: &Assembler,
    ) -> Option<WorkloadId> {
        let known = self.places.get(&cgroup).map(|&(key, _)| key);
        let key = known.or_else(|| {
            let folder = directory.folder(cgroup)?.to_owned();
            let path = directory.hierarchy.path_of(&folder)?;
            let key = self.admit(names::workload_of(&path), directory, assembler)?;
            self.places.insert(cgroup, (key, path));
            Some(key)
        })?;
        self.members.get_mut(&key)?.last_epoch = self.epoch;
        Some(key)
    }

    /// Ends the baseline, which `assembler` has had.
    pub fn start_recording(&mut self, assembler: &Assembler) {
        self.is_recording = true;
        for (key, veterans, usage) in assembler.workloads() {
            if let Some(member) = self.members.get_mut(&key) {
                member.accountant.recall(&veterans, usage);
            }
        }
    }

    /// When [`Roster::glance`] is next due.
    pub fn next_due(&self) -> Option<u64> {
        let present = self.members.values().filter(|m| m.last_epoch == self.epoch);
        present.filter_map(|m| m.accountant.next_due()).min()
    }

    /// At those that are due before `soon`.
    pub fn glance(&mut self, now: u64, soon: u64) {
        for accountant in self.accountants() {
            if accountant.next_due().is_some_and(|due| due < soon) {
                accountant.glance(now);
            }
        }
    }

    pub fn read(&mut self, now: u64) {
        self.accountants().for_each(|one| one.read(now));
    }

    pub fn hear(&mut self, news: &News, now: u64) {
        self.accountants().for_each(|one| one.hear(news, now));
    }

    pub fn note_loads(&mut self, assembler: &Assembler) {
        for (&key, member) in &mut self.members {
            (member.accountant).note_loads(assembler.loaded_bytes(Some(key)));
        }
    }

    pub fn start_segment(&mut self) {
        (self.members.values_mut()).for_each(|member| member.accountant.start_segment());
    }

    /// Completes the assembler's parts.
    pub fn end_epoch(
        &mut self,
        parts: Vec<Part>,
        conditions: Conditions<'_>,
        directory: &Directory,
        assembler: &mut Assembler,
        now: u64,
    ) -> Vec<Workload> {
        let mut gone = self.learn_names(assembler);
        // In this order, those that a cgroup holds come straight after it.
        let mut folders: Vec<_> = (parts.iter().filter(|p| !p.workload.processes.is_empty()))
            .filter_map(|part| Some(self.members.get(&part.workload.id)?.folder.clone()))
            .collect();
        folders.sort_unstable();
        folders.dedup();
        let holds_others = |folder: &Path| {
            let next = folders.partition_point(|other| other.as_path() <= folder);
            folders
                .get(next)
                .is_some_and(|next| next.starts_with(folder))
        };
        let mut workloads: BTreeMap<WorkloadId, Workload> = BTreeMap::new();
        let key_of = |cgroup| self.places.get(cgroup).map(|&(key, _)| key);
        let losers: Option<Vec<_>> =
            (conditions.losers).and_then(|ids| ids.iter().map(key_of).collect());
        let mut still_running = Vec::new();
        for mut part in parts {
            let Some(member) = self.members.get_mut(&part.workload.id) else {
                continue;
            };
            still_running.extend(part.thread.map(|_| part.workload.id));
            part.workload.placements = placements(&part, &self.places);
            member.accountant.is_shared = holds_others(&member.folder);
            let is_spared = |losers: &Vec<_>| !losers.contains(&part.workload.id);
            part.workload.is_spared = losers.as_ref().is_some_and(is_spared);
            let mut workload = member.complete(part, conditions, now);
            if let Some(earlier) = workloads.remove(&workload.id) {
                runs::join(earlier, &mut workload);
            }
            workloads.insert(workload.id, workload);
        }
        self.epoch += 1;
        for key in still_running {
            (self.members.entry(key)).and_modify(|member| member.last_epoch = self.epoch);
        }
        gone.extend(self.long_deserted());
        for key in gone {
            self.members.remove(&key);
            assembler.close_workload(key);
        }
        (self.places).retain(|&id, (key, _)| directory.has(id) && self.members.contains_key(key));
        workloads.into_values().collect()
    }

    /// Of those that have had a process in this epoch.
    fn accountants(&mut self) -> impl Iterator<Item = &mut Accountant> {
        let epoch = self.epoch;
        let present = self.members.values_mut();
        present.filter_map(move |m| (m.last_epoch == epoch).then_some(&mut m.accountant))
    }

    /// One that has the cgroup of a known one, or the name of one that has ended, is its new run.
    fn admit(
        &mut self,
        found: names::Workload,
        directory: &Directory,
        assembler: &Assembler,
    ) -> Option<WorkloadId> {
        let (folder, now) = (
            directory.hierarchy.folder_at(&found.cgroup)?,
            machine::now(),
        );
        let in_place = self.members.iter().find(|(_, m)| m.folder == folder);
        let known = (in_place.map(|(&key, _)| key)).or_else(|| self.earlier_run(&found, assembler));
        if let Some((key, member)) = known.and_then(|key| Some((key, self.members.get_mut(&key)?)))
        {
            member.accountant.move_to(&folder, now);
            member.folder = folder;
            if found.is_named {
                member.known_as = found;
            }
            return Some(key);
        }
        let is_young = self.is_recording && directory.is_young(&folder);
        let mut accountant = Accountant::of_cgroup(&folder, is_young, now);
        if self.is_recording && !is_young {
            accountant.recall(&[], Default::default());
        }
        let id = WorkloadId(self.next_id);
        self.next_id += 1;
        let member = Member {
            known_as: found,
            folder,
            accountant,
            id,
            first_epoch: self.epoch,
            last_epoch: self.epoch,
        };
        self.members.insert(id, member);
        Some(id)
    }

    fn earlier_run(&self, later: &names::Workload, assembler: &Assembler) -> Option<WorkloadId> {
        let is_earlier = |&(&key, member): &(&WorkloadId, &Member)| {
            member.known_as.name.is_same(&later.name)
                && member.known_as.cgroup != later.cgroup
                && !assembler.has_process_in(key)
        };
        self.members.iter().find(is_earlier).map(|(&key, _)| key)
    }

    /// A runtime may write a container's name down only after starting it. Returns those that
    /// turn out to have a successor.
    fn learn_names(&mut self, assembler: &Assembler) -> Vec<WorkloadId> {
        let is_due = |member: &Member| {
            let age = self.epoch - member.first_epoch;
            !member.known_as.is_named && (age + 1).is_power_of_two()
        };
        let named: Vec<_> = (self.members.iter().filter(|(_, member)| is_due(member)))
            .map(|(&key, member)| (key, names::workload_of(&member.known_as.cgroup)))
            .filter(|(_, found)| found.is_named)
            .collect();
        let mut succeeded = Vec::new();
        for (key, found) in named {
            let earlier = self
                .earlier_run(&found, assembler)
                .filter(|&other| other < key);
            let earlier = earlier.map(|other| (other, self.members[&other].id));
            let Some(member) = self.members.get_mut(&key) else {
                continue;
            };
            member.known_as = found;
            // Once the trace has its id, it keeps it.
            if let Some((other, id)) = earlier.filter(|_| member.first_epoch == self.epoch) {
                member.id = id;
                succeeded.push(other);
            }
        }
        succeeded
    }

    fn long_deserted(&self) -> Vec<WorkloadId> {
        let deserted = self
            .members
            .iter()
            .filter(|(_, m)| m.last_epoch < self.epoch);
        let mut by_age: Vec<_> = deserted.map(|(&key, m)| (m.last_epoch, key)).collect();
        by_age.sort_unstable();
        by_age.truncate(by_age.len().saturating_sub(MOST_DESERTED));
        by_age.into_iter().map(|(_, key)| key).collect()
    }
}

impl Member {
    fn complete(&mut self, part: Part, conditions: Conditions<'_>, now: u64) -> Workload {
        let Part {
            mut workload,
            signs,
            rises,
            thread,
            ..
        } = part;
        if workload.processes.is_empty() {
            self.accountant.read(now);
        }
        let (counters, detail) = (&mut workload.counters, &mut workload.detail);
        let pressure = self
            .accountant
            .end_epoch(counters, detail, &rises, thread, now);
        pressure.note_in(counters);

        let reclaimed = pressure.reclaimed_pages;
        let evicted = conditions.evicted_pages.min(reclaimed.unwrap_or(0));
        let evicted = signs.evicted_pages.max(evicted);
        let is_root = self.known_as.cgroup.parent().is_none();
        let others = [
            caveats::of_eviction(evicted, counters, conditions.has_faults)
                .filter(|_| reclaimed != Some(0)),
            detail.charge.as_ref().and_then(caveats::of_charge),
            caveats::of_reclaim(
                reclaimed.or(conditions.reclaimed_pages),
                machine::has_multi_gen_lru,
            ),
            signs.hugetlb.then_some(caveats::HUGETLB),
            (self.accountant.is_shared && !is_root).then_some(caveats::HOLDS_WORKLOADS),
        ];
        let all = signs.unseen.into_iter().chain(others.into_iter().flatten());
        workload.caveats = all.map(Caveat::from).collect();
        (workload.id, workload.name) = (self.id, self.known_as.name.clone());
        workload.cgroup = as_name(&self.known_as.cgroup);
        workload
    }
}

fn placements(part: &Part, places: &FxHashMap<CgroupId, (WorkloadId, PathBuf)>) -> Vec<Placement> {
    // Of a process's moves within the epoch, the last counts.
    let last: BTreeMap<_, _> = (part.placements.iter().map(|&(at, who)| (who, at))).collect();
    let mut by_path: BTreeMap<&Path, Placement> = BTreeMap::new();
    for (process, cgroup) in last {
        if let Some((_, path)) = places.get(&cgroup) {
            by_path.entry(path).or_default().processes.push(process);
        }
    }
    let named = by_path.into_iter().map(|(path, mut placement)| {
        placement.cgroup = as_name(path);
        placement
    });
    named.collect()
}

fn as_name(path: &Path) -> Name {
    path.as_os_str().as_encoded_bytes().into()
}
