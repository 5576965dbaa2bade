//! Evicts the pages that promise the fewest hits for their stay, going by when like pages have come
//! back before, as far as a bound on its loss against LRU allows.
//!
//! The rank is the hit density of LHD (Beckmann, Chen and Cidon, 2018), taken at its best horizon.
//! A constant marked "tuned" was chosen by replaying the tuning halves of `samples/`.

mod ages;
mod cohorts;
mod evidence;
mod pattern;
mod ranking;
mod shadow;
mod strays;
#[cfg(test)]
mod tests;
mod warmth;

use crate::engine::{Job, Memory, Policy};
use crate::policy::support::{TICK, Ticker, by_word, capacity};
use crate::policy::{Arguments, Kind, Parameter, Values};
use crate::trace::{EpochFacts, Page, Pages};
use ranking::Ranking;
use shadow::Shadow;

pub(crate) const KIND: Kind = Kind {
    name: "forecast",
    aliases: &[],
    summary: "learns for each object when pages come back, with a bound on its loss against LRU",
    parameters: &[
        TICK,
        Parameter {
            name: "loss",
            default: "0.03",
            values: Values::Real(0.0, 1000.0),
            help: "the most page-ins beyond lru's, as a share of those",
        },
        Parameter {
            name: "caution",
            default: "0.25",
            values: Values::Real(0.0, 1.0),
            help: "the loss may be greater by 1 - caution of the frames, so 1 makes it strict",
        },
    ],
    run: |arguments, job| job.run_vectorized(&mut Forecast::new(arguments, job)),
};

struct Forecast {
    ticker: Ticker,
    ranking: Ranking,
    shadow: Shadow,
    pages_held: usize,
}

impl Forecast {
    fn new(arguments: &Arguments, job: &Job) -> Self {
        let frames = job.frames().min(job.page_ids() as u64);
        Self {
            ticker: Ticker::new(arguments, job, 8),
            ranking: Ranking::new(job),
            shadow: Shadow::new(
                job.page_ids(),
                arguments.number("loss"),
                ((1.0 - arguments.number::<f64>("caution")) * frames as f64) as u64,
            ),
            pages_held: 0,
        }
    }

    #[inline(always)]
    fn touch_shadow(&mut self, pages: Pages, memory: &Memory) {
        let frames = capacity(self.pages_held, memory);
        self.shadow.touch(pages, frames, &self.ranking.held);
    }

    #[inline(always)]
    fn hold(&mut self, pages: Pages) {
        self.ranking.held.set(pages);
        self.pages_held += pages.len() as usize;
    }

    #[inline(always)]
    fn give_up(&mut self, pages: Pages) {
        self.ranking.held.clear(pages);
        self.pages_held -= pages.len() as usize;
        self.shadow.evicted(pages);
    }
}

impl Policy for Forecast {
    by_word!(hit, release);

    #[inline(always)]
    fn hit_word(&mut self, pages: Pages, memory: &mut Memory) {
        self.touch_shadow(pages, memory);
        self.ranking.note(pages);
    }

    /// LRU goes first, so that its victim can be ours.
    #[inline(always)]
    fn miss(&mut self, page: Page, memory: &mut Memory) {
        self.shadow.missed(page.into());
        self.touch_shadow(page.into(), memory);
    }

    #[inline(always)]
    fn evict(&mut self, _: Page, _: &mut Memory) -> Page {
        let mut victim = self.ranking.victim();
        if !self.shadow.can_risk(1) && self.shadow.holds(victim) {
            // There is none only where the room is for a page to be locked.
            victim = self.ranking.stray(&mut self.shadow).unwrap_or(victim);
        }
        self.give_up(victim.into());
        victim
    }

    #[inline(always)]
    fn admit(&mut self, page: Page, _: &mut Memory) {
        self.hold(page.into());
        self.ranking.note(page.into());
    }

    fn release_word(&mut self, pages: Pages) {
        self.give_up(pages);
        self.shadow.remove(pages, &self.ranking.held);
    }

    fn forget(&mut self, pages: Pages) {
        self.ranking.forget(pages);
        self.shadow.remove(pages, &self.ranking.held);
    }

    /// The order of hits and misses decides nothing, unless the bound is near, uses get filed or a
    /// victim is a hit.
    #[inline(always)]
    fn touch_word(&mut self, pages: Pages, missing: Pages, memory: &mut Memory) -> u64 {
        while let wanted @ 1.. = u64::from(missing.len()).saturating_sub(memory.free_frames()) {
            if !self.shadow.can_risk(2 * pages.len()) || self.ranking.is_filing_due(pages.len()) {
                return 0;
            }
            let Some(victims) = self.ranking.victims().filter(|run| !run.overlaps(pages)) else {
                return 0;
            };
            let victims = victims.lowest(wanted as u32);
            self.give_up(victims);
            memory.evict_word(victims);
        }
        memory.load_word(missing);
        self.hold(missing);
        self.shadow.missed(missing);
        self.hit_word(pages, memory);
        pages.bits
    }

    #[inline(always)]
    fn begin_epoch(&mut self, epoch: &EpochFacts, memory: &mut Memory) {
        self.shadow.allow_for(memory.page_ins());
        if let Some(tick) = self.ticker.advance(epoch) {
            self.ranking.begin_tick(tick);
        }
        (epoch.in_order.iter()).for_each(|&object| self.ranking.note_in_order(object));
    }
}
