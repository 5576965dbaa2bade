//! Recordings written by hand.

use crate::advise::{Advice, Budget, Options, advise, advise_profile};
use crate::classify::classify;
use crate::profile::{Profile, Settings};
use crate::testing::object;
use crate::trace::{LoadOptions, Trace};
use pagetrail_formats::{
    Activity, Block, Charge, ChargeScope, Detail, Epoch, Header, Loss, ObjectDetail, ObjectId,
    ObjectKind, PageSet, Process, ProcessTime, Source,
};
use std::collections::BTreeMap;
use std::ops::Range;

pub const PAGE: u64 = 4096;
pub const MIB: u64 = 1 << 20;
pub const MIB_PAGES: u64 = MIB / PAGE;
pub const SECOND: u64 = 1_000_000_000;

/// A recording in epochs of 5 s. Names that start with `/` are files, the rest heaps.
pub struct Script {
    pub header: Header,
    pub epochs: Vec<Epoch>,
    pub details: Vec<Detail>,
    pub losses: Vec<Loss>,
    objects: BTreeMap<String, (ObjectId, PageSet)>,
}

impl Script {
    pub fn new(epochs: u64) -> Self {
        let epoch = |index| Epoch {
            index,
            start_ns: index * 5 * SECOND,
            duration_ns: 5 * SECOND,
            ..Epoch::default()
        };
        Self {
            header: Header {
                source: "pte".into(),
                ..Header::default()
            },
            epochs: (0..epochs).map(epoch).collect(),
            details: vec![Detail::default(); epochs as usize],
            losses: Vec::new(),
            objects: BTreeMap::new(),
        }
    }

    /// Epochs of an object must be given in order.
    pub fn touch(&mut self, epoch: u64, name: &str, pages: Range<u64>) -> &mut Activity {
        let fresh = (ObjectId(self.objects.len() as u64), PageSet::new());
        let (id, seen) = self.objects.entry(name.into()).or_insert(fresh);
        let is_file = name.starts_with('/');
        let (epoch, pages) = (&mut self.epochs[epoch as usize], PageSet::from(pages));
        let kind = match is_file {
            true => ObjectKind::File,
            false => ObjectKind::Heap,
        };
        epoch.objects.push(object(id.0, kind, name));
        let is_new = !is_file && self.header.target.is_empty();
        epoch.activity.push(Activity {
            object: *id,
            zero_filled: if is_new {
                pages.difference(seen)
            } else {
                PageSet::new()
            },
            referenced: pages.clone(),
            ..Activity::default()
        });
        *seen = seen.union(&pages);
        epoch.activity.last_mut().unwrap()
    }

    pub fn hot(mut self, name: &str, pages: u64) -> Self {
        for epoch in 0..self.epochs.len() as u64 {
            self.touch(epoch, name, 0..pages);
        }
        self
    }

    /// Reads `step` pages an epoch, and starts again after `pages`.
    pub fn scan(mut self, name: &str, pages: u64, step: u64) -> Self {
        for epoch in 0..self.epochs.len() as u64 {
            let first = epoch * step % pages;
            self.touch(epoch, name, first..first + step).in_order = true;
        }
        self
    }

    /// Gives every epoch this much processor time, in seconds.
    pub fn busy(mut self, seconds: f64) -> Self {
        for epoch in &mut self.epochs {
            epoch.processes = vec![Process::default()];
            epoch.times = vec![ProcessTime {
                cpu_ns: Some((seconds * 1e9) as u64),
                ..ProcessTime::default()
            }];
        }
        self
    }

    /// Gives every epoch a cgroup's charge of 4 MiB of heap, as `change` leaves it.
    pub fn charged(mut self, change: impl Fn(usize, &mut Charge)) -> Self {
        for (at, detail) in self.details.iter_mut().enumerate() {
            let charge = detail.charge.insert(Charge::default());
            charge.scope = ChargeScope::Cgroup;
            charge.sees_every_peak = true;
            charge.fullest.anon = Some(4 * MIB);
            change(at, charge);
            charge.end = charge.fullest;
            charge.pinned_peak = charge.pinned_peak.max(Some(charge.fullest.pinned()));
        }
        self
    }

    /// More about the object that the epoch was given last.
    pub fn detail_of(&mut self, epoch: usize) -> &mut ObjectDetail {
        let mut detail = ObjectDetail::default();
        detail.object = self.epochs[epoch].activity.last().unwrap().object;
        self.details[epoch].objects.push(detail);
        self.details[epoch].objects.last_mut().unwrap()
    }

    pub fn played(&self) -> impl Source {
        Played {
            script: self,
            given: 0,
        }
    }

    pub fn profile(&self) -> Profile {
        Profile::read(self.played(), &Settings::default()).unwrap()
    }

    /// The advice at default settings, from the profile alone.
    pub fn usual(&self) -> Advice {
        let options = Options {
            hints: false,
            ..Options::default()
        };
        advise_profile(&self.profile(), &options).unwrap()
    }

    pub fn limit_mib(&self) -> u64 {
        let advice = self.usual();
        advice
            .need
            .unwrap_or_else(|| panic!("{:?}", advice.summary))
            .limit
            .bytes
            / MIB
    }

    pub fn load(&self) -> Trace {
        Trace::load(self.played(), &LoadOptions::default()).unwrap()
    }

    pub fn advise(&self, options: &Options) -> Advice {
        let trace = self.load();
        advise(&trace, None, &classify(&trace).unwrap(), options).unwrap()
    }
}

pub fn strict(swap: bool) -> Options {
    Options {
        budget: Some(Budget::Refaults(0)),
        read_ahead: Some(0),
        swap,
        ..Options::default()
    }
}

struct Played<'a> {
    script: &'a Script,
    given: usize,
}

impl Source for Played<'_> {
    fn header(&self) -> &Header {
        &self.script.header
    }

    fn next_block(&mut self) -> pagetrail_formats::Result<Option<Block>> {
        self.given += 1;
        Ok(self
            .script
            .epochs
            .get(self.given - 1)
            .cloned()
            .map(Block::Epoch))
    }

    fn losses(&self) -> Vec<Loss> {
        self.script.losses.clone()
    }

    fn detail(&self) -> Option<&Detail> {
        Some(&self.script.details[self.given - 1]).filter(|detail| !detail.is_empty())
    }
}
