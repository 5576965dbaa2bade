//! Decides what to give up of each workload. Costs are nanoseconds of CPU for one sample's time.
//!
//! No part of any workload may cost more than one cap, which is the highest at which all fit. So a
//! small workload stays exact beside a large one, and a heap goes first: a limit needs it least.

use crate::sampler::facts::Thinning;
use std::collections::BTreeMap;

/// The part of the cap above which a heap is dropped, and reads are sampled.
const HEAP_PART: f64 = 0.25;
const READS_PART: f64 = 0.5;
pub const READS_PER_SAMPLE: f64 = 64.0;
/// About a day and a half between looks, in epochs of 5 s.
const MOST_RARITY: u32 = 15;
/// That of mappings which a look would harm: one sample in 16.
const SPARING_RARITY: u32 = 4;
/// Something is taken back when it would have fitted in this part of the allowance, so many times in a row.
const ROOMY: f64 = 0.7;
const CALM_SAMPLES: u32 = 12;

/// What one workload would cost with nothing given up.
#[derive(Clone, Copy, Debug, Default)]
pub struct Load {
    pub heap: f64,
    pub reads: f64,
    pub mappings: f64,
    /// What must go whatever it costs.
    pub must_drop_heap: bool,
    pub must_sample_reads: bool,
    pub must_spare_mappings: bool,
}

impl Load {
    fn under(&self, cap: f64) -> Thinning {
        let rarity = ((self.mappings / cap).log2().ceil() as u32).clamp(
            SPARING_RARITY * u32::from(self.must_spare_mappings),
            MOST_RARITY,
        );
        Thinning {
            drops_heap: self.must_drop_heap || rarity > 0 || self.heap > cap * HEAP_PART,
            samples_reads: self.must_sample_reads || self.reads > cap * READS_PART,
            rarity,
        }
    }

    pub fn cost(&self, thinning: Thinning) -> f64 {
        let heap = if thinning.drops_heap { 0.0 } else { self.heap };
        let one_in = if thinning.samples_reads {
            READS_PER_SAMPLE
        } else {
            1.0
        };
        heap + self.reads / one_in + self.mappings / f64::from(1 << thinning.rarity)
    }
}

/// What is given up of each workload, and for how many samples less would have done.
pub struct Plan<K>(BTreeMap<K, (Thinning, u32)>);

impl<K: Ord + Copy> Plan<K> {
    pub fn new() -> Self {
        Self(BTreeMap::new())
    }

    pub fn of(&self, workload: K) -> Thinning {
        self.0.get(&workload).map(|it| it.0).unwrap_or_default()
    }

    pub fn all(&self) -> impl Iterator<Item = (K, Thinning)> {
        self.0.iter().map(|(&workload, it)| (workload, it.0))
    }

    /// The plan that follows this one.
    pub fn next(&self, loads: &BTreeMap<K, Load>, allowance: f64) -> Self {
        let [cap, roomy_cap] = [1.0, ROOMY].map(|part| cap(loads, allowance * part));
        let next = |(&workload, load): (&K, &Load)| {
            let (last, calm) = self.0.get(&workload).copied().unwrap_or_default();
            let held = last.most(load.under(cap));
            let eased = held.least(load.under(roomy_cap));
            match calm + 1 {
                _ if eased == held => (workload, (held, 0)),
                CALM_SAMPLES => (workload, (eased, 0)),
                calm => (workload, (held, calm)),
            }
        };
        Self(loads.iter().map(next).collect())
    }
}

/// Sampled reads cost what they cost, and are the matter of `listening`. They do not drive the cap to nothing.
fn cap<K>(loads: &BTreeMap<K, Load>, allowance: f64) -> f64 {
    let floor: f64 = loads.values().map(|it| it.reads / READS_PER_SAMPLE).sum();
    let allowance = allowance.max(floor + allowance / 4.0);
    let fits = |cap: &f64| {
        loads
            .values()
            .map(|it| it.cost(it.under(*cap)))
            .sum::<f64>()
            <= allowance
    };
    let caps = std::iter::successors(Some(allowance / HEAP_PART), |cap| Some(cap * 0.9));
    caps.take_while(|&cap| cap > 1.0).find(fits).unwrap_or(1.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn load(heap: f64, reads: f64, mappings: f64) -> Load {
        Load {
            heap: heap * 1e6,
            reads: reads * 1e6,
            mappings: mappings * 1e6,
            ..Load::default()
        }
    }

    fn numbered(loads: &[Load]) -> BTreeMap<usize, Load> {
        loads.iter().copied().enumerate().collect()
    }

    /// For an allowance of 40 ms.
    fn planned(loads: &[Load]) -> Vec<(bool, bool, u32)> {
        let plan = Plan::new().next(&numbered(loads), 40e6);
        Vec::from_iter(
            plan.all()
                .map(|(_, it)| (it.drops_heap, it.samples_reads, it.rarity)),
        )
    }

    const EXACT: (bool, bool, u32) = (false, false, 0);

    #[test]
    fn while_all_fits_nothing_is_given_up() {
        assert_eq!(planned(&[load(39.0, 0.0, 1.0)]), [EXACT]);
        assert_eq!(
            planned(&[load(1.0, 18.0, 1.0), load(0.0, 0.0, 20.0)]),
            [EXACT; 2]
        );
    }

    #[test]
    fn the_heap_goes_first_then_reads_then_mappings() {
        assert_eq!(planned(&[load(15.0, 15.0, 15.0)]), [(true, false, 0)]);
        assert_eq!(planned(&[load(25.0, 25.0, 25.0)]), [(true, true, 0)]);
        assert_eq!(planned(&[load(100.0, 100.0, 100.0)]), [(true, true, 2)]);
    }

    #[test]
    fn a_small_workload_stays_exact_beside_large_ones() {
        let loads = [
            load(1.0, 1.0, 1.0),
            load(4000.0, 0.0, 1.0),
            load(0.1, 0.0, 40_000.0),
        ];
        assert_eq!(
            planned(&loads),
            [EXACT, (true, false, 0), (true, false, 11)]
        );
    }

    #[test]
    fn harm_is_spared_whatever_the_allowance() {
        let stalls = Load {
            must_drop_heap: true,
            ..load(1.0, 1.0, 1.0)
        };
        let is_short = Load {
            must_spare_mappings: true,
            ..load(1.0, 1.0, 1.0)
        };
        assert_eq!(
            planned(&[stalls, is_short]),
            [(true, false, 0), (true, false, 4)]
        );
    }

    #[test]
    fn every_plan_fits_whatever_came_before() {
        let mut random = fastrand::Rng::with_seed(21);
        let mut plan = Plan::new();
        for _ in 0..500 {
            let count = random.usize(1..40);
            let mut size = |most: f64| (random.f64() * most).exp2() / 100.0;
            let loads: Vec<_> = (0..count)
                .map(|_| load(size(20.0), size(12.0), size(20.0)))
                .collect();
            plan = plan.next(&numbered(&loads), 40e6);
            let cost: f64 = plan.all().map(|(at, it)| loads[at].cost(it)).sum();
            assert!(cost <= 40e6, "{cost}: {loads:?}");
        }
    }

    #[test]
    fn precision_comes_back_after_a_calm_minute_and_does_not_flap_at_the_edge() {
        let mut plan = Plan::new();
        let mut is_dropped = |heap| {
            plan = plan.next(&numbered(&[load(heap, 0.0, 0.0)]), 40e6);
            plan.of(0).drops_heap
        };
        assert!(is_dropped(41.0));
        assert!((0..100).all(|_| is_dropped(35.0)));
        assert_eq!((0..20).filter(|_| is_dropped(20.0)).count(), 11);
    }
}
