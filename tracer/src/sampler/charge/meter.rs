//! Finds a cgroup's worst moment, from several readings of its memory counters a second.
//!
//! `memory.peak` alone will not do: it includes the page cache, which fills whatever there is. What
//! came and went between two readings counts only where that is proven, by a peak that is higher
//! than all the cache there can have been, or by a process that was seen to be larger.

use crate::sampler::facts::Rise;
use pagetrail_formats::{Charge, ChargeScope, Usage};

/// The time between readings, in nanoseconds.
pub const INTERVAL: u64 = 100_000_000;
/// A peak between two readings can hide behind the cache's growth, so they come faster while the
/// cache changes by this much in the usual interval.
pub const QUICK_INTERVAL: u64 = 20_000_000;
const QUICK_CHANGE_BYTES: u64 = 4 << 20;

#[derive(Clone, Copy, Default)]
pub struct Reading {
    pub usage: Usage,
    pub total: u64,
    /// The highest total since the reading before, as far as the kernel tells.
    pub peak: Option<u64>,
    pub dirty: u64,
}

impl Reading {
    /// Of a cgroup that is not there.
    pub fn of_nothing() -> Self {
        let mut nothing = Self::default();
        let usage = &mut nothing.usage;
        (usage.anon, usage.shmem, usage.file) = (Some(0), Some(0), Some(0));
        nothing
    }

    fn reclaimable(&self) -> u64 {
        self.usage.total() - self.usage.pinned()
    }
}

/// What the processes tell of an epoch.
#[derive(Clone, Copy, Default)]
pub struct Growth<'a> {
    pub rises: &'a [Rise],
    /// The most private memory that they can have had at once.
    pub most_anon: u64,
}

pub struct Meter {
    last: Reading,
    last_read: u64,
    /// What has entered the page cache since the last reading.
    loaded: u64,
    /// A peak less the cache that is known so far. The news of more may be on its way.
    unsettled: u64,
    /// What was pinned when the epoch began, and the least at any of its readings.
    first: u64,
    least: u64,
    epoch: Charge,
}

impl Meter {
    pub fn new(first: Reading, now: u64) -> Self {
        let mut meter = Self {
            last: first,
            last_read: now,
            loaded: 0,
            unsettled: 0,
            first: 0,
            least: 0,
            epoch: Charge::default(),
        };
        meter.begin_epoch();
        meter
    }

    pub fn last(&self) -> Reading {
        self.last
    }

    /// Returns how long to wait for the next.
    pub fn enter(&mut self, reading: Reading, now: u64) -> u64 {
        let before = std::mem::replace(&mut self.last, reading);
        let elapsed = now.saturating_sub(std::mem::replace(&mut self.last_read, now));
        let epoch = &mut self.epoch;
        if reading.usage.pinned() >= epoch.fullest.pinned() {
            epoch.fullest = reading.usage;
        }
        self.least = self.least.min(reading.usage.pinned());
        let peak = reading.total.max(reading.peak.unwrap_or(0));
        let most_cache = before.reclaimable() + std::mem::take(&mut self.loaded);
        let proven = peak.saturating_sub(most_cache.max(reading.reclaimable()));
        self.unsettled = self.unsettled.max(proven);
        epoch.peak = epoch.peak.max(Some(peak));
        epoch.dirty = epoch.dirty.max(Some(reading.dirty));
        let change = reading.reclaimable().abs_diff(before.reclaimable());
        match change.saturating_mul(INTERVAL) / elapsed.max(QUICK_INTERVAL) > QUICK_CHANGE_BYTES {
            true => QUICK_INTERVAL,
            false => INTERVAL,
        }
    }

    /// Takes what has entered the page cache since the last call. Some of it may have done so
    /// before the last reading.
    pub fn note_loads(&mut self, bytes: u64) {
        self.loaded += bytes;
        let settled = std::mem::take(&mut self.unsettled).saturating_sub(bytes);
        self.epoch.pinned_peak = self.epoch.pinned_peak.max(Some(settled));
    }

    /// Nothing is killed while there is cache to evict.
    pub fn note_kill(&mut self, peak: u64) {
        let pinned = peak.saturating_sub(self.last.usage.reclaimable_slab.unwrap_or(0));
        self.epoch.pinned_peak = self.epoch.pinned_peak.max(Some(pinned));
    }

    pub fn end_epoch(&mut self, growth: Growth<'_>) -> Charge {
        self.note_loads(0);
        let mut charge = std::mem::take(&mut self.epoch);
        charge.scope = ChargeScope::Cgroup;
        charge.end = self.last.usage;
        let seen = charge.fullest.pinned();
        let at_most = seen - charge.fullest.anon.unwrap_or(0) + growth.most_anon;
        let risen = growth
            .rises
            .iter()
            .map(|rise| self.pinned_at(rise).min(at_most));
        charge.pinned_peak = charge.pinned_peak.max(Some(seen)).max(risen.max());
        self.begin_epoch();
        charge
    }

    /// What was pinned when a process was at its largest, taking the others at their smallest.
    fn pinned_at(&self, rise: &Rise) -> u64 {
        let (first, last) = match rise.is_brief {
            true => (self.least, self.least),
            false => (self.first, self.last.usage.pinned()),
        };
        let page_size = procfs::page_size();
        (first + rise.over_start * page_size).min(last + rise.over_end * page_size)
    }

    fn begin_epoch(&mut self) {
        self.first = self.last.usage.pinned();
        self.least = self.first;
        self.epoch.fullest = self.last.usage;
        self.epoch.peak = Some(self.last.total);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MIB: u64 = 1 << 20;

    fn reading([anon, file, peak]: [u64; 3]) -> Reading {
        let mut usage = Usage::default();
        (usage.anon, usage.file) = (Some(anon * MIB), Some(file * MIB));
        Reading {
            usage,
            total: usage.total(),
            peak: Some(peak * MIB),
            dirty: 0,
        }
    }

    #[test]
    fn a_peak_counts_unless_the_cache_can_explain_it() {
        for (what, now, [early, late], pinned) in [
            ("a brief allocation", [10, 500, 600], [0, 0], 100),
            ("a reader", [10, 540, 550], [40, 0], 10),
            ("a reader that was not heard of", [10, 540, 550], [0, 0], 10),
            ("both", [10, 520, 620], [20, 0], 100),
            (
                "cache that was evicted or deleted",
                [10, 0, 510],
                [0, 0],
                10,
            ),
            ("a file that came and went", [10, 500, 660], [150, 0], 10),
            ("the same, heard of late", [10, 500, 660], [50, 100], 10),
        ] {
            let mut meter = Meter::new(reading([10, 500, 510]), 0);
            meter.note_loads(early * MIB);
            meter.enter(reading(now), 1);
            meter.note_loads(late * MIB);
            let charge = meter.end_epoch(Growth::default());
            assert_eq!(charge.pinned_peak, Some(pinned * MIB), "{what}");
        }
    }

    #[test]
    fn a_process_that_was_larger_between_readings_adds_to_the_others() {
        for (what, anon, [start, end], is_brief, most, pinned) in [
            (
                "one that shrank again",
                [30, 30, 50],
                [100, 80],
                false,
                999,
                130,
            ),
            (
                "one that took another's place",
                [110, 60, 110],
                [100, 1],
                false,
                999,
                111,
            ),
            (
                "one of a series",
                [110, 10, 110],
                [100, 100],
                true,
                999,
                110,
            ),
            (
                "one that shrank as it was read",
                [110, 10, 110],
                [100, 100],
                false,
                110,
                110,
            ),
        ] {
            let mut meter = Meter::new(reading([anon[0], 500, 0]), 0);
            meter.enter(reading([anon[1], 500, 0]), 1);
            meter.enter(reading([anon[2], 500, 0]), 2);
            let pages = |mib: u64| mib * MIB / procfs::page_size();
            let rises = &[Rise {
                over_start: pages(start),
                over_end: pages(end),
                is_brief,
            }];
            let most_anon = most * MIB;
            let charge = meter.end_epoch(Growth { rises, most_anon });
            assert_eq!(charge.pinned_peak, Some(pinned * MIB), "{what}");
        }
    }
}
