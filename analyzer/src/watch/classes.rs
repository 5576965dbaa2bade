//! The classes of objects, from the recent use of a few stretches of each.

use crate::classify::{Class, classify};
use crate::trace::{LoadOptions, Trace};
use pagetrail_formats::{
    Activity, Block, Epoch, Header, MemorySource, Object, ObjectId, ObjectKind, Word,
};
use std::collections::BTreeMap;
use std::hash::BuildHasher;

/// The words of 64 pages that stand for an object, and the epochs that are remembered of them.
const WORDS: usize = 8;
const EPOCHS: u64 = 120;

#[derive(Clone, Copy)]
struct Use {
    epoch: u64,
    word: Word,
    in_order: bool,
}

/// The words with the lowest hashes. One that is turned away once always will be, so those that
/// are kept have been followed from their first use.
#[derive(Default)]
pub(super) struct Sample {
    hashes: Vec<u64>,
    uses: Vec<Use>,
}

impl Sample {
    pub fn add(&mut self, epoch: u64, activity: &Activity) {
        let hash = |word: &Word| rustc_hash::FxBuildHasher.hash_one((activity.object, word.index));
        let words = activity.referenced.words().iter();
        for hash in words.clone().map(hash) {
            if let Err(at @ ..WORDS) = self.hashes.binary_search(&hash) {
                self.hashes.insert(at, hash);
                self.hashes.truncate(WORDS);
            }
        }
        let is_kept = |word: &Word| Some(&hash(word)) <= self.hashes.last();
        (self.uses).retain(|it| it.epoch.saturating_add(EPOCHS) > epoch && is_kept(&it.word));
        self.uses
            .extend(words.filter(|it| is_kept(it)).map(|&word| Use {
                epoch,
                word,
                in_order: activity.in_order,
            }));
    }
}

/// The class of each, as of the workload's epoch `last`, counted from 0. None has one while there
/// are too few epochs to tell.
pub(super) fn of(samples: &[(ObjectKind, &Sample)], last: u64) -> Vec<Option<Class>> {
    let first = last.saturating_sub(EPOCHS - 1);
    let empty = |index| Epoch {
        index: index - first,
        ..Epoch::default()
    };
    let mut epochs: BTreeMap<_, _> = (first..=last).map(|index| (index, empty(index))).collect();
    for (id, &(kind, sample)) in (0..).map(ObjectId).zip(samples) {
        let declared = Object {
            id,
            kind,
            ..Object::default()
        };
        (epochs.entry(first).or_default().objects).push(declared);
        for uses in sample.uses.chunk_by(|a, b| a.epoch == b.epoch) {
            let mut activity = Activity {
                object: id,
                in_order: uses[0].in_order,
                ..Activity::default()
            };
            (uses.iter())
                .for_each(|it| activity.referenced.insert_word(it.word.index, it.word.bits));
            (epochs.entry(uses[0].epoch)).and_modify(|epoch| epoch.activity.push(activity));
        }
    }
    let source = MemorySource::new(Header::default(), epochs.into_values().map(Block::Epoch));
    let mut found = vec![None; samples.len()];
    if let Ok(trace) = Trace::load(source, &LoadOptions::default())
        && let Ok(classes) = classify(&trace)
        && !classes.is_too_short()
    {
        for one in classes.objects() {
            found[trace.objects()[one.object.index()].id.0 as usize] = Some(one.verdict.class);
        }
    }
    found
}
