//! SPT (Hagmann, 1991): sequential, periodic and transient pages are evicted by when they are
//! expected back, and the rest by LRU. It goes by the past alone.

mod history;
mod sweeps;

use crate::collections::sliced::Sliced;
use crate::collections::{Calendar, End, Queue};
use crate::engine::{Job, Memory, Policy};
use crate::policy::support::{TICK, Ticker, Used, by_word, touch_together};
use crate::policy::{Arguments, Kind, Parameter, Values};
use crate::trace::{EpochFacts, Page, Pages};
use history::{History, Outlook};
use std::collections::VecDeque;
use sweeps::Sweeps;

const TICKS: Values = Values::Integer(1, 1_000_000_000);

pub(crate) const KIND: Kind = Kind {
    name: "spt",
    aliases: &[],
    summary: "evicts sequential, periodic and transient pages by expected reuse, the rest by LRU",
    parameters: &[
        Parameter {
            name: "gap",
            default: "6",
            values: Values::Integer(1, 10_000),
            help: "unreferenced ticks that end a page's reference run",
        },
        Parameter {
            name: "old",
            default: "15",
            values: TICKS,
            help: "idle ticks after which LRU pages take turns with the predicted ones",
        },
        Parameter {
            name: "stale",
            default: "30",
            values: TICKS,
            help: "idle ticks after which LRU pages go before all others",
        },
        TICK,
    ],
    run: |arguments, job| job.run_vectorized(&mut Spt::new(arguments, job)),
};

pub(crate) struct Spt {
    ticker: Ticker,
    now: u64,
    used: Used,
    history: History,
    sweeps: Sweeps,
    /// The uses of the ticks so recent that their runs may still go on.
    running: VecDeque<(u64, Pages)>,
    /// The paper's LRU heap.
    lru: Queue,
    /// Its next-time heap: the pages not expected back at all, in the order in which that was
    /// found, and those that are due at some tick.
    gone: Queue,
    periodic: Calendar,
    due: Sliced,
    old: u64,
    stale: u64,
    is_lru_turn: bool,
}

impl Spt {
    pub fn new(arguments: &Arguments, job: &Job) -> Self {
        let (ticker, page_ids) = (Ticker::new(arguments, job, 4), job.page_ids());
        let (gap, latest) = (arguments.number("gap"), 2 * ticker.last(job.trace()));
        Self {
            ticker,
            now: Ticker::FIRST,
            used: Used::new(page_ids),
            history: History::new(page_ids, latest, gap),
            sweeps: Sweeps::new(job, gap),
            running: VecDeque::new(),
            lru: Queue::new(page_ids),
            gone: Queue::new(page_ids),
            periodic: Calendar::new(page_ids),
            due: Sliced::new(page_ids, latest),
            old: arguments.number("old"),
            stale: arguments.number("stale"),
            is_lru_turn: false,
        }
    }

    /// Moves pages that were last used in `tick` from the LRU heap to the next-time heap.
    #[inline(always)]
    fn predict(&mut self, Outlook { gone, back }: Outlook, tick: u64) {
        let (gone, back) = (self.lru.members(gone), self.lru.members(back));
        if self.lru.remove(gone) {
            self.gone.push(gone);
        }
        if self.lru.remove(back) {
            self.due
                .set(back, self.history.period_after(back.word, tick));
            self.periodic.insert(back, &self.due);
        }
    }

    /// Takes the ending tick into the history, and picks out its pages that are done with already.
    #[inline(always)]
    fn classify_latest(&mut self) {
        let mut begun = Vec::new();
        for pages in self.used.iter() {
            begun.extend(
                Some(self.history.record(pages, self.now)).filter(|pages| !pages.is_empty()),
            );
            self.running.push_back((self.now, pages));
        }
        self.sweeps.observe(&begun, &self.used, self.now);
        self.used.clear();
        for pages in begun {
            self.predict(
                self.history
                    .at_once(pages, self.sweeps.is_swept(pages, self.now)),
                self.now,
            );
        }
    }

    /// Classifies the pages whose run has just turned out to be over.
    #[inline(always)]
    fn classify_ended(&mut self) {
        let ended = self.now.saturating_sub(self.history.gap);
        while let Some((tick, pages)) = self.running.pop_front_if(|(tick, _)| *tick < ended) {
            self.predict(self.history.after_run(pages, tick), tick);
        }
    }

    /// The first pages whose expected reuse is furthest from now, ahead or behind.
    #[inline(always)]
    fn furthest(&mut self) -> Option<Pages> {
        self.gone.front().or_else(|| {
            let earliest = self.periodic.first(End::Earliest, &self.due)?;
            let latest = self.periodic.first(End::Latest, &self.due)?;
            let is_earliest_further = earliest.0.abs_diff(self.now) >= latest.0.abs_diff(self.now);
            Some(if is_earliest_further {
                earliest.1
            } else {
                latest.1
            })
        })
    }

    /// Those of the pages that have been idle for so many ticks, not counting the one in progress.
    #[inline(always)]
    fn idle_for(&self, pages: Pages, ticks: u64) -> u64 {
        let unused = self
            .history
            .unused_since(pages, self.now.saturating_sub(ticks));
        unused.bits & !self.used.among(pages).bits
    }

    /// Up to `most` of the next victims; none if using the pages `in_use` could change them.
    #[inline(always)]
    fn victims(&mut self, most: u32, in_use: Pages) -> Option<Pages> {
        let apart = |run: Pages| (!run.overlaps(in_use)).then(|| run.lowest(most));
        let Some(oldest) = self.lru.front() else {
            return apart(self.furthest()?);
        };
        let oldest = apart(oldest)?;
        let stale = oldest.before_any(!self.idle_for(oldest, self.stale));
        if !stale.is_empty() {
            return Some(stale);
        }
        if self.idle_for(oldest, self.old) == 0 {
            return apart(self.furthest().unwrap_or(oldest));
        }
        let run = match self.is_lru_turn {
            true => apart(self.furthest().unwrap_or(oldest))?,
            false => oldest,
        };
        self.is_lru_turn = !self.is_lru_turn;
        Some(run.first().into())
    }
}

impl Policy for Spt {
    by_word!(hit, release);

    #[inline(always)]
    fn hit_word(&mut self, pages: Pages, _: &mut Memory) {
        self.used.note(pages);
        self.gone.remove(pages);
        self.periodic.remove(pages);
        self.lru.push(pages);
    }

    #[inline(always)]
    fn evict(&mut self, _: Page, _: &mut Memory) -> Page {
        let victims = self.victims(1, Pages::default());
        let victim = victims.expect("a page is held").first();
        self.release(victim);
        victim
    }

    #[inline(always)]
    fn admit(&mut self, page: Page, _: &mut Memory) {
        self.used.note(page.into());
        self.lru.push(page);
    }

    #[inline(always)]
    fn release_word(&mut self, pages: Pages) {
        self.lru.remove(pages);
        self.gone.remove(pages);
        self.periodic.remove(pages);
    }

    #[inline(always)]
    fn touch_word(&mut self, pages: Pages, missing: Pages, memory: &mut Memory) -> u64 {
        touch_together(self, pages, missing, memory, |spt, most| {
            spt.victims(most, pages)
        })
    }

    fn forget(&mut self, pages: Pages) {
        self.used.forget(pages);
        self.history.forget(pages);
    }

    #[inline(always)]
    fn begin_epoch(&mut self, epoch: &EpochFacts, _: &mut Memory) {
        if let Some(tick) = self.ticker.advance(epoch) {
            self.classify_latest();
            self.now = tick;
            self.classify_ended();
        }
        for &object in &epoch.in_order {
            self.sweeps.note_in_order(object, self.now);
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{epochs, load, victims};
    use pagetrail_formats::{Activity, Block, Epoch};

    #[test]
    fn a_transient_page_goes_before_an_older_one_until_that_is_stale() {
        // In the last epoch page 1, with a long run, has been idle for 4 and page 2 for 3.
        let trace = epochs("1 | 1 | 1 | 2 | | | | 3");
        assert_eq!(victims("spt:gap=2", &trace, 2), [2]);
        assert_eq!(victims("spt:gap=2:stale=5", &trace, 2), [2]);
        assert_eq!(victims("spt:gap=2:stale=4", &trace, 2), [1]);
        // With a longer gap, page 2's run is not over.
        assert_eq!(victims("spt:gap=4", &trace, 2), [1]);
    }

    #[test]
    fn old_pages_take_turns_with_predicted_ones() {
        let trace = epochs("1 2 | 1 2 | 1 2 | 3 4 | | | | 5 6 7 8");
        assert_eq!(victims("spt:gap=2", &trace, 4), [3, 4, 1, 2]);
        assert_eq!(victims("spt:gap=2:old=4", &trace, 4), [1, 3, 2, 4]);
    }

    #[test]
    fn periodic_pages_go_by_the_distance_of_their_return() {
        // At epoch 10, page 1 (used at 0 and 2) is 6 late, 2 (at 1 and 8) is due in 5, and 3 (at 3
        // and 7) is due in 1.
        let trace = epochs("1 | 2 | 1 | 3 | | | | 3 | 2 | | 4 5 6");
        assert_eq!(victims("spt:gap=1", &trace, 3), [1, 2, 3]);
    }

    #[test]
    fn a_page_that_keeps_its_period_is_predicted_at_once() {
        // Page 1 has periods 4 and 5, or 4 and 6, and was used after page 2.
        assert_eq!(
            victims("spt:gap=2", &epochs("1 |||| 1 |||| 2 | 1 | 3"), 2),
            [1]
        );
        assert_eq!(
            victims("spt:gap=2", &epochs("1 |||| 1 ||||| 2 | 1 | 3"), 2),
            [2]
        );
    }

    #[test]
    fn a_pass_over_several_epochs_is_evicted_behind_itself() {
        // The front moves on in epochs 1 and 2, so 15 and 16 are sequential. LRU would take 11, 12.
        let trace = epochs("11 12 | 13 14 | 15 16 | 17 18");
        assert_eq!(victims("spt", &trace, 6), [15, 16]);
        // A heap that grows at that pace and stays in use is no pass.
        let heap = epochs("11 12 | 11 12 13 14 | 11 12 13 14 15 16 | 17 18");
        assert_eq!(victims("spt", &heap, 6), [11, 12]);
    }

    #[test]
    fn only_the_trace_can_say_that_an_epoch_was_in_order() {
        let victim = |in_order| {
            let epoch = |index, pages: &[u64], in_order| {
                let mut activity = Activity {
                    in_order,
                    ..Activity::default()
                };
                for &page in pages {
                    activity.referenced.insert(page);
                }
                Block::Epoch(Epoch {
                    index,
                    activity: vec![activity],
                    ..Epoch::default()
                })
            };
            let blocks = [
                epoch(0, &[50], false),
                epoch(1, &[1, 2, 3], in_order),
                epoch(2, &[9], false),
            ];
            victims("spt", &load(blocks), 4)
        };
        assert_eq!((victim(true), victim(false)), (vec![1], vec![50]));
    }
}
