//! LeCaR (Vietri and others, 2018): LRU or LFU chooses each victim, by lot, and loses weight when a
//! page that it chose comes back soon.

use super::use_counts::UseCounts;
use crate::collections::Queue;
use crate::engine::{Memory, Policy};
use crate::policy::support::{by_word, capacity, first_use};
use crate::policy::{Kind, Parameter, Values};
use crate::trace::{Page, Pages};

pub(crate) const KIND: Kind = Kind {
    name: "lecar",
    aliases: &[],
    summary: "lets lru or lfu choose, by weights that it learns from its mistakes",
    parameters: &[Parameter {
        name: "rate",
        default: "0.45",
        values: Values::Real(0.0, 10.0),
        help: "how fast the weights move",
    }],
    run: |arguments, job| {
        let policy = LeCar {
            recency: Queue::new(job.page_ids()),
            frequency: UseCounts::new(job.page_ids()),
            ghosts: [(); 2].map(|()| Queue::new(job.page_ids())),
            evicted_at: vec![0; job.page_ids()],
            lru_weight: 0.5,
            rate: arguments.number("rate"),
            clock: 0,
            rng: fastrand::Rng::with_seed(job.seed()),
        };
        first_use::run(job, policy)
    },
};

/// What is left of a regret after as many references as there are frames, as in the paper.
const DISCOUNT: f64 = 0.005;
/// Keeps a weight from reaching 0, from which it could not recover.
const LEAST_WEIGHT: f64 = 1e-10;
const LRU: usize = 0;
const LFU: usize = 1;

struct LeCar {
    recency: Queue,
    frequency: UseCounts<false>,
    /// The last victims that each of the two chose against the other.
    ghosts: [Queue; 2],
    evicted_at: Vec<u64>,
    lru_weight: f64,
    rate: f64,
    /// References so far.
    clock: u64,
    rng: fastrand::Rng,
}

impl Policy for LeCar {
    by_word!(hit);

    #[inline]
    fn hit_word(&mut self, pages: Pages, memory: &mut Memory) {
        self.clock += u64::from(pages.len());
        self.recency.push(pages);
        self.frequency.hit_word(pages, memory);
    }

    #[inline]
    fn miss(&mut self, page: Page, memory: &mut Memory) {
        self.clock += 1;
        let Some(culprit) = self
            .ghosts
            .iter_mut()
            .position(|ghosts| ghosts.remove(page))
        else {
            return;
        };
        let frames = capacity(self.recency.len(), memory).max(1);
        let age = (self.clock - self.evicted_at[page.index()]) as f64 / frames as f64;
        let mut weights = [self.lru_weight, 1.0 - self.lru_weight];
        weights[culprit] *= (-self.rate * DISCOUNT.powf(age)).exp();
        let share = weights[LRU] / (weights[LRU] + weights[LFU]);
        self.lru_weight = share.clamp(LEAST_WEIGHT, 1.0 - LEAST_WEIGHT);
    }

    #[inline]
    fn evict(&mut self, _: Page, memory: &mut Memory) -> Page {
        let choices = [self.recency.oldest(), self.frequency.next_victim()];
        let choices = choices.map(|choice| choice.expect("a page is held"));
        let mut victim = choices[LRU];
        if choices[LRU] != choices[LFU] {
            let chooser = usize::from(self.rng.f64() >= self.lru_weight);
            victim = choices[chooser];
            self.evicted_at[victim.index()] = self.clock;
            self.ghosts[chooser].push(victim);
            self.ghosts[chooser].truncate(capacity(self.recency.len(), memory) / 2);
        }
        self.release(victim);
        victim
    }

    #[inline]
    fn admit(&mut self, page: Page, memory: &mut Memory) {
        self.forget(page.into());
        self.recency.push(page);
        self.frequency.admit(page, memory);
    }

    #[inline]
    fn release(&mut self, page: Page) {
        self.recency.remove(page);
        self.frequency.release(page);
    }

    #[inline]
    fn forget(&mut self, pages: Pages) {
        for ghosts in &mut self.ghosts {
            ghosts.remove(pages);
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{run, share_of_seeds, string};

    #[test]
    fn at_first_each_chooses_half_the_time() {
        let share = share_of_seeds("lecar", &string("1 1 2 3"), 2, |victims| victims == [1]);
        assert!((0.45..0.55).contains(&share), "{share}");
    }

    #[test]
    fn it_learns_to_follow_lfu_where_scans_push_hot_pages_out() {
        let round = |n: u32| (0..12).chain(0..12).chain(100 + n * 10..110 + n * 10);
        let pages: Vec<_> = (0..500).flat_map(round).map(|p| p.to_string()).collect();
        let trace = string(&pages.join(" "));
        let refaults = |policy| run(policy, &trace, 16).refaults;
        assert!(refaults("lecar") * 4 < refaults("lecar:rate=0"));
    }
}
