//! What only a reading of the whole trace can tell.

use pagetrail_formats::{
    Block, Name, ObjectId, ObjectKind, Process, ProcessId, Workload, WorkloadId, WorkloadName,
    add_known,
};
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;

/// A hash table's entry, at the moment that the table doubles.
const BYTES_PER_WORD: u64 = 64;

#[derive(Default)]
pub struct ObjectCensus {
    pub kind: ObjectKind,
    pub is_named: bool,
    /// The pages referenced, by word.
    words: FxHashMap<u64, u64>,
}

impl ObjectCensus {
    pub fn pages(&self) -> u64 {
        (self.words.values().map(|bits| u64::from(bits.count_ones()))).sum()
    }
}

#[derive(Default)]
pub struct Census {
    /// The entries of all the objects' `words`.
    words: u64,
    pub objects: FxHashMap<ObjectId, ObjectCensus>,
    /// Each with its CPU time.
    pub processes: BTreeMap<ProcessId, (Process, Option<u64>)>,
    /// The last name of each, in a recording of several.
    pub workloads: BTreeMap<WorkloadId, WorkloadName>,
    /// Each process's workload, and the last cgroup that it was in.
    pub places: FxHashMap<ProcessId, (WorkloadId, Name)>,
}

impl Census {
    /// About how much memory it will take once `block` is added.
    pub fn bytes_with(&self, block: &Block) -> u64 {
        let more = match block {
            Block::Epoch(epoch) => epoch
                .activity
                .iter()
                .map(|a| a.referenced.words().len())
                .sum(),
            Block::References(string) => string.pages.len(),
        };
        self.words.max(more as u64) * BYTES_PER_WORD
    }

    pub fn add(&mut self, block: &Block) {
        let epoch = match block {
            Block::Epoch(epoch) => epoch,
            Block::References(string) => {
                let words = &mut self.objects.entry(ObjectId(0)).or_default().words;
                let before = words.len();
                for page in &string.pages {
                    *words.entry(page / 64).or_default() |= 1 << (page % 64);
                }
                self.words += (words.len() - before) as u64;
                return;
            }
        };
        for object in &epoch.objects {
            let known = self.objects.entry(object.id).or_default();
            known.kind = object.kind;
            known.is_named |= !object.name.is_empty();
        }
        for activity in &epoch.activity {
            let words = &mut self.objects.entry(activity.object).or_default().words;
            let before = words.len();
            for word in activity.referenced.words() {
                *words.entry(word.index).or_default() |= word.bits;
            }
            self.words += (words.len() - before) as u64;
        }
        for process in &epoch.processes {
            self.processes.entry(process.id).or_default().0 = process.clone();
        }
        for time in &epoch.times {
            if let Some((_, total)) = self.processes.get_mut(&time.process) {
                add_known(total, time.cpu_ns);
            }
        }
    }

    pub fn add_workload(&mut self, workload: &Workload) {
        self.workloads.insert(workload.id, workload.name.clone());
        for &process in &workload.processes {
            (self.places.entry(process)).or_insert_with(|| (workload.id, workload.cgroup.clone()));
        }
        for placement in &workload.placements {
            let place = |&process| (process, (workload.id, placement.cgroup.clone()));
            self.places.extend(placement.processes.iter().map(place));
        }
    }

    pub fn footprint(&self) -> u64 {
        self.objects.values().map(ObjectCensus::pages).sum()
    }

    /// How many objects of each kind there are, and their distinct pages.
    pub fn by_kind(&self) -> BTreeMap<ObjectKind, (u64, u64)> {
        let mut kinds = BTreeMap::<_, (u64, u64)>::new();
        for object in self.objects.values() {
            let (count, pages) = kinds.entry(object.kind).or_default();
            *count += 1;
            *pages += object.pages();
        }
        kinds
    }
}
