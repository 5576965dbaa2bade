//! What the recorder would make of a workload whose every reference is known.

use crate::trace::{LoadOptions, Trace};
use fastrand::Rng;
use pagetrail_formats::{
    Activity, Block, Detail, Epoch, Footprint, Header, Object, ObjectDetail, ObjectId, ObjectKind,
    PageSet, Process, ProcessTime, Reuse, Source,
};
use std::collections::BTreeMap;

pub const EPOCH: f64 = 5.0;
/// The moments of the recorder's looks, in 512ths of an epoch.
const LOOKS: [u32; 13] = [1, 2, 4, 8, 16, 32, 64, 96, 128, 192, 256, 384, 512];
const SAMPLE: u64 = 64;
const ROUNDING: f64 = 1.05;
/// The processor time of one reference.
const REFERENCE_NS: u64 = 1000;

/// How an object is used. There is one object of each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Way {
    Anonymous,
    Mapped,
    Read,
    /// Read from front to back.
    Streamed,
}

const WAYS: [Way; 4] = [Way::Anonymous, Way::Mapped, Way::Read, Way::Streamed];

#[derive(Clone, Copy)]
pub struct Reference {
    pub time: f64,
    pub way: Way,
    pub page: u64,
}

impl Reference {
    /// A number that no other object's page has.
    pub fn key(&self) -> u64 {
        (self.way as u64) << 32 | self.page
    }
}

/// The recording of `references`, which ascend in time, with looks in one epoch of `looks_every`.
pub fn record(references: &[Reference], looks_every: u64) -> Trace {
    let index = |reference: &Reference| (reference.time / EPOCH) as u64;
    let mut stack = Vec::new();
    let epochs: Vec<_> = (0..=index(&references[references.len() - 1]))
        .map(|at| {
            let start = |at| references.partition_point(|it| index(it) < at);
            let own = &references[start(at)..start(at + 1)];
            let mut epoch = bitmaps(at, own);
            let left = references[references.len() - 1].time - at as f64 * EPOCH;
            // Only an epoch without looks is cut short.
            if at % looks_every != 0 {
                epoch.duration_ns = ns(left.min(EPOCH));
            }
            let mut detail = Detail::default();
            if at % looks_every == 0 {
                detail.footprint = footprint(at as f64 * EPOCH, own);
            }
            detail.reuse = Some(reuse(own, &mut stack));
            detail.objects = epoch.activity.iter().map(|it| about(it, own)).collect();
            (epoch, detail)
        })
        .collect();
    let source = Simulated {
        header: Header::default(),
        epochs: epochs.into_iter(),
        detail: None,
    };
    Trace::load(source, &LoadOptions::default()).unwrap()
}

fn ns(seconds: f64) -> u64 {
    (seconds * 1e9) as u64
}

fn bitmaps(index: u64, references: &[Reference]) -> Epoch {
    let object = |way| Object {
        id: ObjectId(way as u64),
        kind: match way {
            Way::Anonymous => ObjectKind::Heap,
            _ => ObjectKind::File,
        },
        ..Object::default()
    };
    let activity = |way| {
        let mut pages: Vec<u64> = (references.iter())
            .filter_map(|it| (it.way == way).then_some(it.page))
            .collect();
        pages.sort_unstable();
        (!pages.is_empty()).then(|| Activity {
            object: ObjectId(way as u64),
            referenced: PageSet::from_iter(pages),
            in_order: way == Way::Streamed,
            ..Activity::default()
        })
    };
    Epoch {
        index,
        start_ns: index * ns(EPOCH),
        duration_ns: ns(EPOCH),
        objects: WAYS.map(object).into(),
        processes: vec![Process::default()],
        activity: WAYS.into_iter().filter_map(activity).collect(),
        times: vec![ProcessTime {
            cpu_ns: Some(references.len() as u64 * REFERENCE_NS),
            ..ProcessTime::default()
        }],
        ..Epoch::default()
    }
}

fn about(activity: &Activity, references: &[Reference]) -> ObjectDetail {
    let way = WAYS[activity.object.0 as usize];
    let mut detail = ObjectDetail::default();
    detail.object = activity.object;
    detail.is_mapped = way == Way::Mapped;
    if way == Way::Read {
        let uses = references.iter().filter(|it| it.way == way).count() as u64;
        detail.repeats = uses - activity.referenced.len();
    }
    detail
}

fn footprint(start: f64, references: &[Reference]) -> Vec<Footprint> {
    let mut seen = rustc_hash::FxHashSet::default();
    let (mut rest, mut look) = (references.iter().peekable(), Footprint::default());
    let mut look_at = |after: f64| {
        while let Some(reference) = rest.next_if(|it| it.time < start + after) {
            let is_new = u64::from(seen.insert(reference.key()));
            match reference.way {
                Way::Anonymous => look.swap_backed += is_new,
                Way::Mapped => look.file += is_new,
                Way::Read | Way::Streamed => {}
            }
        }
        look.after_ns = ns(after);
        look
    };
    Vec::from(LOOKS.map(|part| look_at(EPOCH * f64::from(part) / 512.0)))
}

/// `stack` has the last reference to each sampled page, the latest at its end.
fn reuse(references: &[Reference], stack: &mut Vec<Reference>) -> Vec<Reuse> {
    let is_followed = |it: &&Reference| {
        matches!(it.way, Way::Read | Way::Streamed)
            && it.page % SAMPLE == Rng::with_seed(it.key() / SAMPLE).u64(..SAMPLE)
    };
    let mut buckets: BTreeMap<u64, (u64, f64)> = BTreeMap::new();
    for reference in references.iter().filter(is_followed) {
        if let Some(at) = stack.iter().rposition(|it| it.key() == reference.key()) {
            let distance = ((stack.len() - at) as u64 * SAMPLE) as f64;
            let bound = ROUNDING.powf(distance.log(ROUNDING).ceil());
            buckets
                .entry((bound / ROUNDING).round() as u64)
                .or_default();
            let (count, gaps) = buckets.entry(bound.round() as u64).or_default();
            *count += 1;
            *gaps += reference.time - stack.remove(at).time;
        }
        stack.push(*reference);
    }
    let stored = |(distance, (count, gaps)): (u64, (u64, f64))| {
        let mut reuse = Reuse::default();
        (reuse.distance, reuse.references) = (distance, count * SAMPLE);
        reuse.gap_ns = ns(gaps / count.max(1) as f64);
        reuse
    };
    buckets.into_iter().map(stored).collect()
}

struct Simulated {
    header: Header,
    epochs: std::vec::IntoIter<(Epoch, Detail)>,
    detail: Option<Detail>,
}

impl Source for Simulated {
    fn header(&self) -> &Header {
        &self.header
    }

    fn next_block(&mut self) -> pagetrail_formats::Result<Option<Block>> {
        let (epoch, detail) = self.epochs.next().unzip();
        self.detail = detail;
        Ok(epoch.map(Block::Epoch))
    }

    fn detail(&self) -> Option<&Detail> {
        self.detail.as_ref()
    }
}
