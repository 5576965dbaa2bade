//! Takes one workload's part out of each epoch, and declares what it mentions.

use super::Listed;
use super::sum::sum;
use crate::trace::STARTED_IN_EPOCH;
use pagetrail_formats::{
    Block, Charge, ChargeScope, Detail, Epoch, Header, Object, ObjectId, Process, ProcessId,
    Result, Source,
};
use rustc_hash::{FxHashMap, FxHashSet};

/// The latest declarations of the whole recording, which its parts share.
#[derive(Default)]
pub(super) struct Declared {
    objects: FxHashMap<ObjectId, Object>,
    processes: FxHashMap<ProcessId, Process>,
}

impl Declared {
    /// Reads an epoch, and takes in what it declares.
    pub fn next_epoch(&mut self, source: &mut dyn Source) -> Result<Option<Epoch>> {
        let Some(Block::Epoch(epoch)) = source.next_block()? else {
            return Ok(None);
        };
        self.add(&epoch);
        Ok(Some(epoch))
    }

    pub fn add(&mut self, epoch: &Epoch) {
        (self.objects).extend(epoch.objects.iter().map(|o| (o.id, o.clone())));
        (self.processes).extend(epoch.processes.iter().map(|p| (p.id, p.clone())));
    }

    /// Forgets the objects and processes that ended in `epoch`, as do the `parts`.
    pub fn forget_ended<'a>(&mut self, epoch: &Epoch, parts: impl Iterator<Item = &'a mut Part>) {
        let objects = Vec::from_iter(epoch.activity.iter().filter(|a| a.gone).map(|a| a.object));
        let processes = Vec::from_iter(epoch.times.iter().filter(|t| t.ended).map(|t| t.process));
        for id in &objects {
            self.objects.remove(id);
        }
        for id in &processes {
            self.processes.remove(id);
        }
        for part in parts {
            for id in &objects {
                part.objects.remove(id);
            }
            for id in &processes {
                part.processes.remove(id);
            }
        }
    }
}

pub(super) struct Part {
    pub listed: Listed,
    /// What it has declared, each object with its owner in this part.
    objects: FxHashMap<ObjectId, Option<ProcessId>>,
    processes: FxHashSet<ProcessId>,
    /// The charge of an epoch in which it has no process.
    vacant: Charge,
}

impl Part {
    pub fn new(listed: &Listed) -> Self {
        let mut vacant = Charge::default();
        (vacant.scope, vacant.sees_every_peak) = (ChargeScope::Cgroup, true);
        Self {
            listed: listed.clone(),
            objects: FxHashMap::default(),
            processes: FxHashSet::default(),
            vacant,
        }
    }

    pub fn describe(&self, header: &mut Header) {
        header.target = self.listed.name.to_target();
        if self.listed.is_seen_to_start {
            let first = self.listed.epochs.start().to_string();
            header
                .settings
                .insert(STARTED_IN_EPOCH.into(), first.into());
        }
    }

    /// `None` before its first epoch and after its last.
    pub fn take(
        &mut self,
        whole: &Epoch,
        detail: Option<&Detail>,
        declared: &Declared,
    ) -> Option<(Epoch, Detail)> {
        if !self.listed.epochs.contains(&whole.index) {
            return None;
        }
        let nothing = Detail::default();
        let detail = detail.unwrap_or(&nothing);
        let own = (detail.workloads.iter()).filter(|one| self.listed.ids.contains(&one.id));
        let living: Vec<_> = own.clone().flat_map(|one| &one.processes).collect();
        let parts = own.map(|one| one.alone(whole, detail)).collect();
        let (mut epoch, detail) = sum(parts).unwrap_or_else(|| self.between_runs(whole));
        // The part has taken in the workloads that this speaks of.
        (epoch.caveats).retain(|caveat| caveat.code.as_bytes() != b"holds-workloads");
        let charge = detail.charge.as_ref();
        self.vacant.limit = charge.and_then(|charge| charge.limit);
        self.vacant.is_limit_inherited = charge.is_some_and(|charge| charge.is_limit_inherited);
        self.declare_processes(&mut epoch, whole, &living, declared);
        self.declare_objects(&mut epoch, whole, declared);
        Some((epoch, detail))
    }

    fn between_runs(&self, whole: &Epoch) -> (Epoch, Detail) {
        let epoch = Epoch {
            index: whole.index,
            start_ns: whole.start_ns,
            duration_ns: whole.duration_ns,
            ..Epoch::default()
        };
        let mut detail = Detail::default();
        detail.charge = Some(self.vacant.clone());
        (epoch, detail)
    }

    /// A parent in another workload is left out, as it would be from a recording of this one.
    fn declare_processes(
        &mut self,
        epoch: &mut Epoch,
        whole: &Epoch,
        living: &[&ProcessId],
        declared: &Declared,
    ) {
        let changed = whole.processes.iter().map(|process| process.id);
        let mut due: Vec<_> = changed.filter(|id| self.processes.contains(id)).collect();
        let known = living
            .iter()
            .filter(|id| declared.processes.contains_key(id));
        due.extend(known.copied().filter(|&&id| self.processes.insert(id)));
        due.sort_unstable();
        for process in due.iter().filter_map(|id| declared.processes.get(id)) {
            let parent = process.parent.filter(|id| self.processes.contains(id));
            epoch.processes.push(Process {
                parent,
                ..process.clone()
            });
        }
    }

    /// A file that another workload used first belongs here to its first user in this one.
    fn declare_objects(&mut self, epoch: &mut Epoch, whole: &Epoch, declared: &Declared) {
        let owned = |object: &Object, process| Object {
            process,
            ..object.clone()
        };
        for object in &whole.objects {
            let owner = self.objects.get(&object.id);
            epoch.objects.extend(owner.map(|&id| owned(object, id)));
        }
        for activity in &epoch.activity {
            if !self.objects.contains_key(&activity.object)
                && let Some(object) = declared.objects.get(&activity.object)
            {
                let mut candidates = object.process.iter().chain(&activity.users).copied();
                let owner = candidates.find(|id| self.processes.contains(id));
                self.objects.insert(object.id, owner);
                epoch.objects.push(owned(object, owner));
            }
        }
    }
}
