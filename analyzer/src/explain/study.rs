//! What the parts of an explanation share: the groups, their levels, and the moment to describe.

use super::groups::Groups;
use super::levels::{self, Level};
use super::uses::{self, Uses};
use crate::advise::{self, Advice, advise_profile};
use crate::classify::Classification;
use crate::profile::constants::FEWEST_EPOCHS;
use crate::profile::{self, Profile, Settings, known};
use crate::trace::Trace;
use crate::watch::USUAL_EPOCH_NS;
use crate::{Error, Result};
use pagetrail_formats::{Charge, ChargeScope};
use std::ops::Range;

/// A workload may take one in this many of its epochs to shut down.
const SHUTDOWN_ONE_IN: usize = 10;

/// An epoch is known by its position in the trace.
pub(super) struct Study<'a> {
    pub trace: &'a Trace,
    pub profile: Profile,
    pub advice: Advice,
    pub groups: Groups,
    pub levels: Vec<Vec<Level>>,
    /// Each epoch's time from the start of the recording.
    pub times: Vec<Range<u64>>,
    /// The most bytes that could not be evicted in each epoch, as `advise` counts them.
    pub pinned: Vec<u64>,
    /// The epoch to describe.
    pub moment: usize,
    /// Whether the workload ended within it, for want of a better one.
    pub is_fleeting: bool,
    /// The last epoch of its work. What it gave back before then was no leak.
    pub last_at_work: usize,
}

impl<'a> Study<'a> {
    pub fn new(trace: &'a Trace, classes: &Classification, epoch_ns: Option<u64>) -> Result<Self> {
        if trace.epochs().is_empty() {
            let text = "a reference string has no objects and no time to explain; try `pagetrail \
                        classify` or `pagetrail locality`";
            return Err(Error::Usage(text.into()));
        }
        let usual = trace
            .header()
            .epoch_ns
            .or(epoch_ns)
            .unwrap_or(USUAL_EPOCH_NS);
        let settings = Settings {
            epoch_ns: Some(usual),
            ..Settings::default()
        };
        let (profile, outlines) = profile::of_trace(trace, &settings)?;
        let options = advise::Options::default().figures_only();
        let times = trace.epochs().iter().map(|epoch| {
            let (start, ns) = match epoch.duration_ns {
                0 => (epoch.index.saturating_mul(usual), usual),
                ns => (epoch.start_ns, ns),
            };
            start..start.saturating_add(ns)
        });
        let groups = Groups::new(trace, classes);
        let mut study = Self {
            advice: advise_profile(&profile, &options)?,
            levels: levels::of(trace, &groups)?,
            times: times.collect(),
            pinned: outlines.iter().map(|it| it.pinned.total(false)).collect(),
            moment: trace.epochs().len() - 1,
            is_fleeting: false,
            last_at_work: trace.epochs().len() - 1,
            trace,
            profile,
            groups,
        };
        study.step_back_from_the_exit();
        Ok(study)
    }

    /// A workload that has ended is described as it last was at half its size or more.
    fn step_back_from_the_exit(&mut self) {
        let held = |at: usize| -> u64 {
            let private = (self.groups.anonymous()).filter(|it| it.1.kind.is_private());
            private.map(|it| u64::from(self.levels[it.0][at].end)).sum()
        };
        let last = self.moment;
        let has_had_any = (self.groups.anonymous()).any(|it| it.1.kind.is_private());
        if held(last) > 0 || !has_had_any {
            return;
        }
        let most = (0..last).map(held).max().unwrap_or(0);
        let alive = (0..last).rfind(|&at| held(at) > 0).unwrap_or(0);
        match (0..last).rfind(|&at| most > 0 && held(at) * 2 >= most) {
            // A program may go through all its memory as it leaves, and take an epoch's end to do so.
            Some(at) if at as u64 > FEWEST_EPOCHS && held(at - 1) * 2 >= most => {
                self.moment = at - 1
            }
            Some(at) => self.moment = at,
            None => (self.moment, self.is_fleeting) = (self.peak(), true),
        }
        let is_shutting_down = alive.saturating_sub(self.moment) <= alive / SHUTDOWN_ONE_IN;
        self.last_at_work = if is_shutting_down { self.moment } else { alive };
    }

    /// The first epoch with the most that could not be evicted.
    pub fn peak(&self) -> usize {
        let each = (0..self.pinned.len()).rev();
        each.max_by_key(|&at| self.pinned[at]).unwrap_or(0)
    }

    /// A group's pages at the moment.
    pub fn pages(&self, group: usize) -> u64 {
        let level = self.levels[group][self.moment];
        if self.is_fleeting {
            level.most
        } else {
            level.end
        }
        .into()
    }

    pub fn bytes(&self, pages: impl Into<u64>) -> u64 {
        known(Some(self.trace.bytes(pages.into())))
    }

    /// A cgroup's books.
    pub fn charge(&self, epoch: usize) -> Option<&Charge> {
        let charge = self.trace.epochs()[epoch].detail()?.charge.as_ref();
        charge.filter(|it| it.scope == ChargeScope::Cgroup)
    }

    /// The epochs up to the moment that make about `ns`, and at least one.
    pub fn last(&self, ns: u64) -> Range<usize> {
        let since = self.times[self.moment].end.saturating_sub(ns);
        let is_before = |time: &Range<u64>| time.start.midpoint(time.end) < since;
        self.times[..self.moment].partition_point(is_before)..self.moment + 1
    }

    /// The time of some epochs, of which there is at least one.
    pub fn seconds(&self, epochs: &Range<usize>) -> Range<f64> {
        self.times[epochs.start].start as f64 / 1e9..self.times[epochs.end - 1].end as f64 / 1e9
    }

    pub fn uses(&self, epochs: Range<usize>) -> Result<Vec<Uses>> {
        uses::of(self.trace, &self.groups, epochs, 0..0)
    }
}
