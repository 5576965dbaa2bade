//! Finds the parts of objects whose idle pages come back in bursts, with lulls between.
//!
//! This sees what matching periods cannot: bursts that take several epochs, go in any order, and
//! use other pages each time.

use super::RUN_GAP;
use crate::trace::{Page, Pages, Trace};
use rustc_hash::FxHashMap;

const ZONE_PAGES: u64 = 1024;
/// Epochs in which no run starts, that end a wave.
const LULL_EPOCHS: u32 = 3;
/// A burst starts runs on at least one in this many of the zone's pages.
const BURST_ONE_IN: u64 = 5;
/// Periods are scattered if they differ from their mean by an epoch, and by this share of what that
/// has over the least that a period can be.
const SCATTER_SHARE: f64 = 0.25;

/// Some neighbouring pages. A *wave* is a series of epochs in which runs start there.
#[derive(Clone, Copy, Default)]
struct Zone {
    wave_start: u32,
    wave_end: u32,
    lull_before: u32,
    wave_runs: u64,
    wave_returns: u64,
    returns: u64,
    burst_returns: u64,
    /// Distinct pages that have started a run.
    pages: u64,
    /// Of the periods of first returns: their number, their sum, and that of their squares.
    first_periods: [f64; 3],
}

impl Zone {
    fn end_wave(&mut self) {
        let is_short = self.wave_end - self.wave_start < self.lull_before;
        if is_short && self.wave_runs * BURST_ONE_IN >= self.pages {
            self.burst_returns += self.wave_returns;
        }
        self.returns += self.wave_returns;
        (self.wave_runs, self.wave_returns) = (0, 0);
    }
}

pub(super) struct Zones {
    zones: Vec<Zone>,
    /// For each word, its zone and its pages that have started a run.
    words: Vec<(u32, u64)>,
}

impl Zones {
    pub fn new(trace: &Trace) -> Self {
        let layout = trace.layout();
        let mut known = FxHashMap::default();
        let zone_of = |first: Page| {
            let place = match trace.is_reference_string() {
                true => u64::from(first.0) / ZONE_PAGES,
                // One huge page would fill half a zone, and pass for a burst.
                false if trace.object_of(first).is_coarse() => {
                    layout.number(first) / ZONE_PAGES / 16
                }
                false => layout.number(first) / ZONE_PAGES,
            };
            let fresh = known.len() as u32;
            (
                *known.entry((layout.object(first), place)).or_insert(fresh),
                0,
            )
        };
        let firsts = (0..layout.words() as u32).map(|word| Page(word * 64));
        let words = firsts.map(zone_of).collect();
        Self {
            zones: vec![Zone::default(); known.len()],
            words,
        }
    }

    pub fn count(&self) -> usize {
        self.zones.len()
    }

    /// Notes that `pages` start a run, of which `returns` are returns. Gives their zone's number.
    #[inline]
    pub fn note(&mut self, pages: Pages, returns: u32, now: u32) -> usize {
        let (number, seen) = &mut self.words[pages.word as usize];
        let zone = &mut self.zones[*number as usize];
        if now - zone.wave_end > LULL_EPOCHS {
            zone.end_wave();
            // The time before its first use is no lull.
            zone.lull_before = (now - zone.wave_end - 1) * u32::from(zone.pages > 0);
            zone.wave_start = now;
        }
        zone.wave_end = now;
        zone.wave_runs += u64::from(pages.len());
        zone.wave_returns += u64::from(returns);
        if pages.bits & !*seen != 0 {
            zone.pages += u64::from(pages.only(!*seen).len());
            *seen |= pages.bits;
        }
        *number as usize
    }

    pub fn note_first_return(&mut self, zone: usize, period: u32) {
        let ([count, sum, squares], period) =
            (&mut self.zones[zone].first_periods, f64::from(period));
        (*count, *sum, *squares) = (*count + 1.0, *sum + period, *squares + period * period);
    }

    /// Whether the pages around `page` first came back after all sorts of periods.
    pub fn first_returns_are_scattered(&self, page: Page) -> bool {
        let [count, sum, squares] = self.zones[self.words[page.word()].0 as usize].first_periods;
        let mean = sum / count.max(1.0);
        squares / count.max(1.0) - mean * mean
            > (1.0 + (mean - f64::from(RUN_GAP)) * SCATTER_SHARE).powi(2)
    }

    pub fn finish(&mut self) {
        self.zones.iter_mut().for_each(Zone::end_wave);
    }

    /// The share of the returns around `page` that came in bursts.
    pub fn burst_share(&self, page: Page) -> f32 {
        let zone = &self.zones[self.words[page.word()].0 as usize];
        zone.burst_returns as f32 / zone.returns.max(1) as f32
    }
}
