//! Builds epoch traces from behaviours whose class is known.

use crate::classify::{Class, Classification, PageVerdict, classify};
use crate::trace::{LoadOptions, ObjectIndex, Trace};
use fastrand::Rng;
use pagetrail_formats::{
    Activity, Block, Epoch, Header, MemorySource, Object, ObjectId, ObjectKind,
};
use std::collections::BTreeMap;
use std::ops::Range;

/// A trace in the making. Behaviours go into the latest object, one range after another.
pub struct Scene {
    pub rng: Rng,
    pub epochs: u64,
    objects: Vec<Object>,
    activity: BTreeMap<(u64, u64), Activity>,
    next_page: u64,
    truth: Vec<(u32, Range<u64>, Class)>,
    /// Epochs that the trace lacks.
    pub missing: Range<u64>,
    pub has_clock: bool,
    pub header: Header,
}

impl Scene {
    pub fn new(epochs: u64, seed: u64) -> Self {
        let mut scene = Self {
            rng: Rng::with_seed(seed),
            epochs,
            objects: Vec::new(),
            activity: BTreeMap::new(),
            next_page: 0,
            truth: Vec::new(),
            missing: 0..0,
            has_clock: true,
            header: Header::default(),
        };
        scene.object("first");
        scene
    }

    pub fn object(&mut self, name: &str) -> &mut Self {
        let id = ObjectId(self.objects.len() as u64);
        self.objects.push(Object {
            id,
            kind: ObjectKind::File,
            name: name.into(),
            ..Object::default()
        });
        self.next_page = 0;
        self
    }

    pub fn latest(&mut self) -> &mut Object {
        self.objects.last_mut().unwrap()
    }

    pub fn used(&mut self, epochs: impl IntoIterator<Item = u64>, pages: Range<u64>) {
        for epoch in epochs {
            self.at(epoch).referenced.insert_range(pages.clone());
        }
    }

    pub fn range(&mut self, pages: u64, class: Class) -> Range<u64> {
        let range = self.next_page..self.next_page + pages;
        self.next_page = range.end;
        self.truth
            .push((self.objects.len() as u32 - 1, range.clone(), class));
        range
    }

    pub fn at(&mut self, epoch: u64) -> &mut Activity {
        let object = self.objects.len() as u64 - 1;
        let fresh = || Activity {
            object: ObjectId(object),
            ..Activity::default()
        };
        self.activity.entry((epoch, object)).or_insert_with(fresh)
    }

    /// Uses each of `pages` with the probability that `chance` gives its offset.
    pub fn sprinkle(&mut self, epoch: u64, pages: Range<u64>, chance: impl Fn(u64) -> f64) {
        let chosen: Vec<u64> = pages
            .clone()
            .filter(|page| self.rng.f64() < chance(page - pages.start))
            .collect();
        let referenced = &mut self.at(epoch).referenced;
        chosen.into_iter().for_each(|page| referenced.insert(page));
    }

    pub fn uniform(&mut self, pages: u64, chance: f64) {
        let range = self.range(pages, Class::LruLike);
        (0..self.epochs).for_each(|epoch| self.sprinkle(epoch, range.clone(), |_| chance));
    }

    pub fn loaded_and_uniform(&mut self, pages: u64, chance: f64) {
        let range = self.range(pages, Class::LruLike);
        for epoch in 0..self.epochs {
            self.sprinkle(
                epoch,
                range.clone(),
                |_| if epoch == 0 { 1.0 } else { chance },
            );
        }
    }

    /// Zipf draws of records of `record` pages, with the popular ones in front or anywhere.
    pub fn skewed(
        &mut self,
        pages: u64,
        alpha: f64,
        draws_per_record: f64,
        record: u64,
        shuffled: bool,
    ) {
        let range = self.range(pages, Class::LruLike);
        let mut weights: Vec<f64> = (1..=pages / record)
            .map(|rank| (rank as f64).powf(-alpha))
            .collect();
        let scale = draws_per_record * weights.len() as f64 / weights.iter().sum::<f64>();
        if shuffled {
            self.rng.shuffle(&mut weights);
        }
        for epoch in 0..self.epochs {
            for (weight, first) in weights.iter().zip(range.clone().step_by(record as usize)) {
                if self.rng.f64() > (-weight * scale).exp() {
                    self.at(epoch)
                        .referenced
                        .insert_range(first..first + record);
                }
            }
        }
    }

    /// A window that slides through the range, and stays on each page for `dwell` epochs.
    pub fn drift(&mut self, pages: u64, dwell: u64, chance: f64) {
        let (range, steps) = (self.range(pages, Class::LruLike), self.epochs + dwell);
        for epoch in 0..self.epochs {
            let edge = |step| range.start + pages * step / steps;
            self.sprinkle(epoch, edge(epoch)..edge(epoch + dwell), |_| chance);
        }
    }

    pub fn sweep(&mut self, pages: u64, during: Range<u64>) {
        let range = self.range(pages, Class::Sequential);
        self.pass(range, during);
    }

    fn pass(&mut self, range: Range<u64>, during: Range<u64>) {
        let (pages, steps) = (range.end - range.start, during.end - during.start);
        for (step, epoch) in (0..).zip(during) {
            let edge = |step| range.start + pages * step / steps;
            self.at(epoch)
                .referenced
                .insert_range(edge(step)..(edge(step + 1) + 1).min(range.end));
        }
    }

    /// The starts of rounds that are `period` apart, give or take `jitter`.
    fn rounds(&mut self, period: u64, jitter: u64) -> Vec<u64> {
        let first = self.rng.u64(..period / 2);
        let next = |&at: &u64| Some(at + self.rng.u64(period - jitter..=period + jitter));
        let epochs = self.epochs;
        std::iter::successors(Some(first), next)
            .take_while(|&at| at < epochs)
            .collect()
    }

    pub fn repeated_sweep(&mut self, pages: u64, period: u64, jitter: u64, length: u64) {
        let range = self.range(pages, Class::Periodic);
        for start in self.rounds(period, jitter) {
            self.pass(range.clone(), start..start + length);
        }
    }

    pub fn bursts(&mut self, pages: u64, period: u64, jitter: u64, length: u64, chance: f64) {
        let range = self.range(pages, Class::Periodic);
        for start in self.rounds(period, jitter) {
            (start..start + length)
                .for_each(|epoch| self.sprinkle(epoch, range.clone(), |_| chance));
        }
    }

    /// A loop that never rests, in an order that has nothing to do with the pages' numbers.
    pub fn shuffled_loop(&mut self, pages: u64, period: f64) {
        for page in self.range(pages, Class::Periodic) {
            let phase = self.rng.f64();
            for round in 0..=(self.epochs as f64 / period) as u64 {
                self.at(((round as f64 + phase) * period) as u64)
                    .referenced
                    .insert(page);
            }
        }
    }

    pub fn once(&mut self, pages: u64, during: Range<u64>, chance: f64) {
        let range = self.range(pages, Class::Transient);
        during.for_each(|epoch| self.sprinkle(epoch, range.clone(), |_| chance));
    }

    pub fn trace(&self) -> Trace {
        let indices = (0..self.epochs).filter(|index| !self.missing.contains(index));
        let blocks = indices.map(|index| {
            let activity = self.activity.range((index, 0)..(index + 1, 0));
            Block::Epoch(Epoch {
                index,
                duration_ns: self.has_clock.into(),
                objects: if index == 0 || index == self.missing.end {
                    self.objects.clone()
                } else {
                    Vec::new()
                },
                activity: activity.map(|(_, activity)| activity.clone()).collect(),
                ..Epoch::default()
            })
        });
        let source = MemorySource::new(self.header.clone(), Vec::from_iter(blocks));
        Trace::load(source, &LoadOptions::default()).unwrap()
    }

    /// The verdict on a page of the latest object.
    pub fn page(&self, number: u64) -> PageVerdict {
        let (trace, latest) = (self.trace(), self.objects.len() as u32 - 1);
        let page = trace.layout().find(ObjectIndex(latest), number).unwrap();
        classify(&trace).unwrap().page(page).unwrap()
    }

    pub fn classes(&self) -> Classification {
        classify(&self.trace()).unwrap()
    }

    /// The share of the referenced pages that get their true class.
    pub fn accuracy(&self) -> f64 {
        let trace = self.trace();
        let classes = classify(&trace).unwrap();
        let (mut right, mut all) = (0, 0);
        for (object, pages, class) in &self.truth {
            let ids = pages
                .clone()
                .filter_map(|page| trace.layout().find(ObjectIndex(*object), page));
            for verdict in ids.filter_map(|page| classes.page(page)) {
                right += u32::from(verdict.class == *class);
                all += 1;
            }
        }
        f64::from(right) / f64::from(all)
    }
}
