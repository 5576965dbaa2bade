//! Loads an epoch trace: gives its pages dense ids and turns its epochs into steps.

mod turnover;

use super::spill_vec::SpillVec;
use super::walk::Step;
use super::{
    EpochFacts, Facts, Layout, LoadOptions, ObjectFacts, ObjectIndex, Pages, ProcessIndex, Steps,
    Trace,
};
use crate::Result;
use pagetrail_formats::{
    Activity, Block, Detail, Epoch, Moment, ObjectId, PageSet, ProcessId, Source,
};
use rustc_hash::FxHashMap;
use std::sync::Arc;
use turnover::Turnover;

/// A recording can raise a caveat in every epoch; a crafted one, a different caveat each time.
const MOST_CAVEATS: usize = 1000;

/// What loading itself keeps for each page id, rounded up.
const BYTES_PER_ID: u64 = 3;

pub(super) fn load(
    first: Option<Epoch>,
    source: &mut dyn Source,
    options: &LoadOptions,
) -> Result<Trace> {
    let header = source.header().clone();
    let mut loader = Loader {
        facts: Facts {
            caveats: header.caveats.clone(),
            header,
            ..Facts::default()
        },
        keep_freed: options.keep_freed,
        layout: Layout::of_words(),
        stored: SpillVec::new(options.spill_threshold()),
        epochs: Vec::new(),
        object_ids: FxHashMap::default(),
        process_ids: FxHashMap::default(),
        word_ids: FxHashMap::default(),
        object_words: Vec::new(),
        words: Vec::new(),
        occupying: 0,
    };
    let mut next = first.map(Block::Epoch);
    while let Some(block) = next {
        let Block::Epoch(epoch) = block else {
            return Err(super::mixed_blocks());
        };
        loader.add_epoch(&epoch, source.detail())?;
        options.room_for(loader.layout.page_ids(), BYTES_PER_ID)?;
        next = source.next_block()?;
    }
    loader.stored.seal()?;
    loader.facts.losses = source.losses();
    Ok(Trace {
        length: loader.epochs.iter().map(|epoch| epoch.references).sum(),
        facts: Arc::new(loader.facts),
        options: options.clone(),
        layout: Arc::new(loader.layout),
        epochs: loader.epochs,
        steps: Steps::Words(loader.stored),
        sample_share: None,
        futures: Default::default(),
    })
}

#[derive(Clone, Copy, Default)]
struct WordState {
    /// The word's index in its object.
    index: u64,
    /// The word that followed it when it was last listed: a guess that mostly saves the hashing.
    follower: u32,
    object: ObjectIndex,
    referenced: u64,
    /// Pages that a step has named since they were last freed.
    live: u64,
    /// The live pages that were referenced or locked.
    occupying: u64,
}

struct Loader {
    facts: Facts,
    keep_freed: bool,
    layout: Layout,
    stored: SpillVec<Step>,
    epochs: Vec<EpochFacts>,
    object_ids: FxHashMap<ObjectId, ObjectIndex>,
    process_ids: FxHashMap<ProcessId, ProcessIndex>,
    word_ids: FxHashMap<(ObjectIndex, u64), u32>,
    object_words: Vec<Vec<u32>>,
    words: Vec<WordState>,
    occupying: u64,
}

impl Loader {
    fn add_epoch(&mut self, epoch: &Epoch, detail: Option<&Detail>) -> Result<()> {
        let mut facts = self.declare(epoch);
        facts.detail = detail.map(|detail| {
            let objects = detail.objects.iter().map(|known| self.object(known.object));
            let mut kept = detail.clone();
            // Their pages are the epoch's, and only `workloads` takes them apart.
            for workload in &mut kept.workloads {
                (workload.objects, workload.activity) = Default::default();
                workload.detail.objects = Vec::new();
            }
            Arc::new((kept, objects.collect()))
        });
        self.stored
            .push_boundary(Step::BEGIN_EPOCH, self.epochs.len())?;
        for activity in &epoch.activity {
            self.prepare(activity)?;
        }
        let mut turnovers = self.turnovers(epoch, detail);
        let mut in_use = 0;
        for moment in epoch.timeline() {
            match moment {
                Moment::Use(activity) => {
                    let mut turnover = turnovers.get_mut(&activity.object);
                    let count = self.touch(activity, turnover.as_deref_mut())?;
                    facts.references += count;
                    in_use += count - turnover.map_or(0, |turnover| turnover.left_early);
                    facts.peak_pages = facts.peak_pages.max(in_use);
                    if activity.in_order {
                        facts.in_order.push(self.object(activity.object));
                    }
                }
                Moment::Free(activity) if !self.keep_freed => {
                    let early = turnovers.get(&activity.object);
                    in_use -= self.free(activity)? - early.map_or(0, |early| early.left_early);
                }
                Moment::Free(_) => {}
            }
        }
        self.stored
            .push_boundary(Step::END_EPOCH, self.epochs.len())?;
        self.facts.largest_epoch = self.facts.largest_epoch.max(facts.peak_pages);
        self.epochs.push(facts);
        Ok(())
    }

    /// Takes in everything of an epoch but its pages.
    fn declare(&mut self, epoch: &Epoch) -> EpochFacts {
        let mut started = Vec::new();
        for process in &epoch.processes {
            let fresh = ProcessIndex(self.facts.processes.len() as u32);
            match *self.process_ids.entry(process.id).or_insert(fresh) {
                index if index == fresh => {
                    started.push(index);
                    self.facts.processes.push(process.clone());
                }
                index => self.facts.processes[index.index()] = process.clone(),
            }
        }
        for object in &epoch.objects {
            let index = self.object(object.id);
            let process = object
                .process
                .and_then(|id| self.process_ids.get(&id).copied());
            let facts = &mut self.facts.objects[index.index()];
            facts.kind = object.kind;
            facts.name = object.name.clone();
            facts.process = process.or(facts.process);
            facts.size_pages = object.size_pages;
            facts.executable = object.executable;
        }
        for caveat in &epoch.caveats {
            let known = &mut self.facts.caveats;
            if known.len() < MOST_CAVEATS && !known.contains(caveat) {
                known.push(caveat.clone());
            }
        }
        let cpu = epoch.times.iter().filter_map(|time| {
            Some((
                *self.process_ids.get(&time.process)?,
                time.cpu_ns.filter(|&ns| ns > 0)?,
            ))
        });
        EpochFacts {
            index: epoch.index,
            start_ns: epoch.start_ns,
            duration_ns: epoch.duration_ns,
            swapped_pages: epoch.activity.iter().map(|a| a.swapped.len()).sum(),
            started,
            cpu_ns: cpu.collect(),
            counters: epoch.counters.clone(),
            quality: epoch.quality.clone(),
            caveats: epoch.caveats.clone(),
            ..EpochFacts::default()
        }
    }

    /// Adds the steps that come before any of the epoch's references.
    fn prepare(&mut self, activity: &Activity) -> Result<()> {
        let object = self.object(activity.object);
        self.facts.objects[object.index()].has_new_pages |= !activity.zero_filled.is_empty();
        self.facts.knows_residency |= !activity.resident.is_empty();
        self.each_word(object, &activity.resident, |loader, pages| {
            // A later segment of a recording lists again what is in memory.
            let state = &mut loader.words[pages.word as usize];
            let unseen = pages.only(!state.live);
            state.live |= pages.bits;
            loader.stored.push_pages(Step::RESIDENT, unseen)
        })?;
        self.each_word(object, &activity.zero_filled, |loader, mut pages| {
            if loader.keep_freed {
                pages.bits &= !loader.words[pages.word as usize].live;
            }
            loader.release(pages)?;
            loader.stored.push_pages(Step::CREATE, pages)
        })
    }

    /// Adds an activity's references and returns their number.
    fn touch(&mut self, activity: &Activity, mut turnover: Option<&mut Turnover>) -> Result<u64> {
        let object = self.object(activity.object);
        let mut written = activity.written.cursor();
        let (mut references, mut new_pages) = (0, 0);
        self.each_word(object, &activity.referenced, |loader, pages| {
            if let Some(turnover) = &mut turnover {
                turnover.make_room(loader, activity, pages)?;
            }
            let state = &mut loader.words[pages.word as usize];
            let index = state.index;
            references += u64::from(pages.len());
            if pages.bits & !(state.occupying & state.referenced) != 0 {
                new_pages += u64::from(pages.only(!state.referenced).len());
                state.referenced |= pages.bits;
                loader
                    .stored
                    .push_pages(Step::FIRST_USE, pages.only(!state.occupying))?;
                loader.occupy(pages);
            }
            loader.stored.push_touch(pages, written(index) & pages.bits)
        })?;
        self.facts.has_locked_pages |= !activity.locked.is_empty();
        self.each_word(object, &activity.locked, |loader, pages| {
            loader.occupy(pages);
            loader.stored.push_pages(Step::LOCK, pages)
        })?;
        self.facts.peak_pages = self.facts.peak_pages.max(self.occupying);

        let user = activity
            .users
            .first()
            .and_then(|id| self.process_ids.get(id).copied());
        let facts = &mut self.facts.objects[object.index()];
        facts.process = facts.process.or(user);
        facts.pages += new_pages;
        facts.references += references;
        facts.coarse_references += activity.coarse.len();
        Ok(references)
    }

    /// Adds an activity's frees and returns how many of its referenced pages they took.
    fn free(&mut self, activity: &Activity) -> Result<u64> {
        let object = self.object(activity.object);
        if activity.gone {
            for at in 0..self.object_words[object.index()].len() {
                self.release(Pages {
                    word: self.object_words[object.index()][at],
                    bits: u64::MAX,
                })?;
            }
            return Ok(activity.referenced.len());
        }
        for word in activity.freed.words() {
            if let Some(&id) = self.word_ids.get(&(object, word.index)) {
                self.release(Pages {
                    word: id,
                    bits: word.bits,
                })?;
            }
        }
        Ok(activity.referenced.intersection(&activity.freed).len())
    }

    fn occupy(&mut self, pages: Pages) {
        let state = &mut self.words[pages.word as usize];
        self.occupying += u64::from(pages.only(!state.occupying).len());
        state.occupying |= pages.bits;
        state.live |= pages.bits;
    }

    fn release(&mut self, pages: Pages) -> Result<()> {
        let state = &mut self.words[pages.word as usize];
        let live = pages.only(state.live);
        self.occupying -= u64::from(pages.only(state.occupying).len());
        state.occupying &= !pages.bits;
        state.live &= !pages.bits;
        self.facts.has_frees |= !live.is_empty();
        self.stored.push_pages(Step::FREE, live)
    }

    fn object(&mut self, id: ObjectId) -> ObjectIndex {
        *self.object_ids.entry(id).or_insert_with(|| {
            self.facts.objects.push(ObjectFacts {
                id,
                ..ObjectFacts::default()
            });
            self.object_words.push(Vec::new());
            ObjectIndex(self.facts.objects.len() as u32 - 1)
        })
    }

    /// Calls `action` with each word of `set` under its dense id.
    fn each_word(
        &mut self,
        object: ObjectIndex,
        set: &PageSet,
        mut action: impl FnMut(&mut Self, Pages) -> Result<()>,
    ) -> Result<()> {
        let mut previous = None;
        for word in set.words() {
            let guess = previous
                .map(|id: u32| self.words[id as usize].follower)
                .filter(|&id| {
                    let state = &self.words[id as usize];
                    state.index == word.index && state.object == object
                });
            let id = match guess {
                Some(id) => id,
                None => self.word_id(object, word.index)?,
            };
            if let Some(previous) = previous.replace(id) {
                self.words[previous as usize].follower = id;
            }
            action(
                self,
                Pages {
                    word: id,
                    bits: word.bits,
                },
            )?;
        }
        Ok(())
    }

    fn word_id(&mut self, object: ObjectIndex, index: u64) -> Result<u32> {
        if let Some(&id) = self.word_ids.get(&(object, index)) {
            return Ok(id);
        }
        let id = self.layout.push(object, index)?;
        self.word_ids.insert((object, index), id);
        self.object_words[object.index()].push(id);
        self.words.push(WordState {
            index,
            object,
            ..WordState::default()
        });
        Ok(id)
    }
}
