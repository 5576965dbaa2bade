//! One cgroup, from when it is made or found until it is removed.

use super::counters::Counters;
use super::meter::{Growth, INTERVAL, Meter, QUICK_INTERVAL, Reading};
use super::pressure::{Pressure, PressureGauge};
use super::surroundings::{self, Limits};
use crate::cgroup::{id_of, in_cgroup};
use crate::sampler::facts::{CgroupId, LastCounts};
use pagetrail_formats::{Charge, Usage};
use std::path::{Path, PathBuf};

/// A total that moved by less than this, and by less than a 128th, calls for no reading by kind.
const NOTABLE_CHANGE_BYTES: u64 = 1 << 20;

pub struct Life {
    pub id: CgroupId,
    folder: PathBuf,
    /// Whether it was made in this epoch. Its controller and its limit may be yet to come.
    is_young: bool,
    counters: Option<Counters>,
    meter: Option<Meter>,
    gauge: PressureGauge,
    /// The kills that its files did not live to show.
    last_kills: Option<u64>,
    pub limits: Limits,
    pub next_due: u64,
}

impl Life {
    /// If `is_young`, all that it has counted so far belongs to this epoch.
    pub fn begin(id: CgroupId, folder: &Path, is_young: bool, now: u64) -> Self {
        let mut life = Self {
            id,
            folder: folder.into(),
            is_young,
            counters: None,
            meter: None,
            gauge: PressureGauge::new(Some(folder)),
            last_kills: None,
            limits: Limits::default(),
            next_due: now,
        };
        if !is_young {
            life.gauge.read();
            life.limits = Limits::read(folder);
        }
        life.read(now);
        life
    }

    /// Its usage at the last reading, and the highest total of its life.
    pub fn usage(&self) -> Option<(Usage, Option<u64>)> {
        let peak = self.counters.as_ref()?.lifetime_peak();
        Some((self.meter.as_ref()?.last().usage, peak))
    }

    /// Returns whether it is still there.
    pub fn read(&mut self, now: u64) -> bool {
        if self.counters.is_none() && self.is_there() {
            self.counters = Counters::open(&self.folder);
        }
        let Some(reading) = self.counters.as_mut().and_then(Counters::read) else {
            // Files that a controller took away come back as new ones.
            self.counters.take_if(|counters| counters.total().is_none());
            self.next_due = now
                + if self.is_young {
                    QUICK_INTERVAL
                } else {
                    10 * INTERVAL
                };
            return self.is_there();
        };
        if self.is_young {
            self.read_limits();
            self.meter
                .get_or_insert_with(|| Meter::new(Reading::of_nothing(), now));
        }
        let wait = self.meter.as_mut().map(|meter| meter.enter(reading, now));
        self.meter.get_or_insert_with(|| Meter::new(reading, now));
        self.next_due = now + wait.unwrap_or(QUICK_INTERVAL);
        true
    }

    /// As [`Life::read`], but only if the total has moved, or if a limit keeps it from moving.
    pub fn glance(&mut self, now: u64) -> bool {
        let then = self.meter.as_ref().map(|meter| meter.last().total);
        let total = self.counters.as_ref().and_then(Counters::total);
        let is_still = then.zip(total).is_some_and(|(then, total)| {
            let is_full = (self.limits.tightest()).is_some_and(|limit| total > limit - limit / 32);
            total.abs_diff(then) < NOTABLE_CHANGE_BYTES.max(then / 128) && !is_full
        });
        self.next_due = now + INTERVAL;
        is_still || self.read(now)
    }

    pub fn note_removal(&mut self, counts: LastCounts, now: u64) {
        let peak = counts.peak_pages * procfs::page_size();
        let known = self.counters.as_ref().and_then(Counters::lifetime_peak);
        let kills = counts.kills.saturating_sub(self.gauge.kills());
        let meter = (self.meter).get_or_insert_with(|| Meter::new(Reading::of_nothing(), now));
        let mut last = meter.last();
        // Without a file for the peak, it may be from any time.
        let is_new = known.map_or(self.is_young, |known| peak > known);
        last.peak = (is_new || kills > 0).then_some(peak);
        meter.enter(last, now);
        if kills > 0 {
            meter.note_kill(peak);
        }
        self.last_kills = Some(kills);
    }

    pub fn note_loads(&mut self, bytes: u64) {
        (self.meter.iter_mut()).for_each(|meter| meter.note_loads(bytes));
    }

    /// Nothing, where its counters are missing or leave out the cgroups below it.
    pub fn end_epoch(&mut self, growth: Growth<'_>) -> Option<(Charge, Pressure)> {
        let limit = self.limits.summary();
        self.is_young = false;
        self.read_limits();
        let mut charge = self.meter.as_mut()?.end_epoch(growth);
        let mut pressure = match self.is_there() {
            true if surroundings::leaves_out_children(&self.folder) => return None,
            true => self.gauge.read(),
            false => Pressure::default(),
        };
        pressure.kills = pressure.kills.or(self.last_kills);
        (charge.limit, charge.is_limit_inherited) = limit;
        charge.sees_every_peak = self.counters.as_ref().is_some_and(|c| c.has_reset);
        Some((charge, pressure))
    }

    /// Another may have its folder by now.
    fn is_there(&self) -> bool {
        id_of(&self.folder) == Some(self.id)
    }

    fn read_limits(&mut self) {
        let limits = Limits::read(&self.folder);
        // A child that had the limit is removed just before its parent.
        let [was, is] = [&self.limits, &limits].map(|set| set.tightest().unwrap_or(u64::MAX));
        let is_leaving = is > was && in_cgroup(&self.folder).is_empty();
        if self.is_there() && !is_leaving {
            self.limits = limits;
        }
    }
}
