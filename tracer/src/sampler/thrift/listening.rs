//! Decides how reads and writes are followed. Times are in nanoseconds.
//!
//! Hearing earns a share of the time that passes, and steps down when it has spent more. A pause
//! saves up for a spell that is long enough to show a limit.

use crate::sampler::facts::Hearing;

/// How often a dearer way is tried, and the length of a spell: it holds one of the profile's windows whole.
const SPELL: f64 = 600e9;
/// A try starts with the earnings of this time, and no more than those of the next are kept for a burst.
const TRIAL: f64 = 10e9;
const BURST: f64 = 60e9;
/// No pause saves for longer than this many spells.
const MOST_SPELLS: f64 = 24.0;

pub struct Listening {
    pub hearing: Hearing,
    can_hear_cache: bool,
    share: f64,
    credit: f64,
    savings: f64,
    /// What a spell would overspend, at the rate that led to the pause.
    price: f64,
    since_change: f64,
}

impl Listening {
    pub fn new(share: f64, can_hear_cache: bool) -> Self {
        Self {
            hearing: Hearing::Calls,
            can_hear_cache,
            share,
            credit: share * TRIAL,
            savings: 0.0,
            price: 0.0,
            since_change: 0.0,
        }
    }

    /// `cost` is what the time that has `elapsed` took, had every workload's reads been sampled.
    pub fn tick(&mut self, elapsed: f64, cost: f64) {
        let (earned, trial) = (self.share * elapsed, self.share * TRIAL);
        self.since_change += elapsed;
        let is_due = self.since_change >= SPELL;
        let cheapest = match self.can_hear_cache {
            true => Hearing::Cache,
            false => Hearing::Calls,
        };
        if self.hearing == Hearing::Misses {
            self.savings += earned;
            if self.savings >= self.price {
                let savings = std::mem::take(&mut self.savings);
                self.change(cheapest, savings);
            } else if is_due {
                self.savings -= trial;
                self.change(cheapest, trial);
            }
            return;
        }
        self.credit = (self.credit + earned - cost).min(self.credit.max(self.share * BURST));
        if self.credit < 0.0 && self.hearing < cheapest {
            self.change(cheapest, trial);
        } else if self.credit < 0.0 {
            let excess = (cost - earned) / elapsed.max(1.0);
            self.price = (excess.min(self.share * MOST_SPELLS) * SPELL).max(self.share * BURST);
            self.savings += self.credit;
            self.change(Hearing::Misses, 0.0);
        } else if self.hearing == Hearing::Cache && is_due && cost <= earned {
            self.change(Hearing::Calls, trial);
        }
    }

    fn change(&mut self, hearing: Hearing, credit: f64) {
        (self.hearing, self.credit, self.since_change) = (hearing, credit, 0.0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SHARE: f64 = 0.004;
    const TICK: f64 = 0.25e9;

    /// A day at these shares of a processor for calls and for the cache, by the second. Gives the
    /// share that it took, and the seconds of each stretch of one hearing.
    fn day(can_hear_cache: bool, rates: impl Fn(f64) -> [f64; 2]) -> (f64, Vec<(Hearing, f64)>) {
        let mut listening = Listening::new(SHARE, can_hear_cache);
        let (mut spent, mut stretches) = (0.0, vec![(Hearing::Calls, 0.0)]);
        for tick in 0..86_400 * 4 {
            let hearing = listening.hearing;
            let rates = rates(f64::from(tick) / 4.0);
            let cost = rates.get(hearing as usize).map_or(0.0, |rate| rate * TICK);
            match stretches.last_mut().filter(|last| last.0 == hearing) {
                Some(last) => last.1 += 0.25,
                None => stretches.push((hearing, 0.25)),
            }
            spent += cost;
            listening.tick(TICK, cost);
        }
        (spent / 86_400e9, stretches)
    }

    fn seconds(stretches: &[(Hearing, f64)], hearing: Hearing) -> impl Iterator<Item = f64> {
        (stretches.iter().filter(move |it| it.0 == hearing)).map(|it| it.1)
    }

    #[test]
    fn what_fits_changes_nothing_even_in_bursts() {
        let bursts = |second: f64| [if second % 60.0 >= 58.0 { 0.08 } else { 0.001 }, 0.0];
        assert_eq!(day(true, bursts).1, [(Hearing::Calls, 86_400.0)]);
    }

    #[test]
    fn dear_calls_give_way_to_the_cache_and_never_to_a_pause() {
        let (share, stretches) = day(true, |_| [0.3, 0.002]);
        assert!(share < SHARE, "{share}");
        assert!(seconds(&stretches, Hearing::Calls).all(|seconds| seconds <= 0.25));
        assert_eq!(seconds(&stretches, Hearing::Misses).count(), 0);
    }

    #[test]
    fn a_pause_keeps_to_the_share_and_saves_up_for_whole_spells() {
        for (can_hear_cache, hearing) in [(true, Hearing::Cache), (false, Hearing::Calls)] {
            for rate in [0.005, 0.02, 0.09] {
                let (share, stretches) = day(can_hear_cache, |_| [rate, rate]);
                assert!(
                    (SHARE * 0.8..SHARE * 1.02).contains(&share),
                    "{rate}: {share}"
                );
                let spells = seconds(&stretches, hearing).filter(|&seconds| seconds >= 600.0);
                assert!(spells.count() >= 3, "{rate}");
            }
        }
    }

    #[test]
    fn after_a_storm_calls_are_followed_again() {
        let storm = |second| {
            if second < 30.0 {
                [2.0, 0.5]
            } else {
                [0.001; 2]
            }
        };
        for can_hear_cache in [true, false] {
            let (hearing, seconds) = *day(can_hear_cache, storm).1.last().unwrap();
            assert_eq!(hearing, Hearing::Calls);
            assert!(seconds > 86_400.0 - 1210.0, "{seconds}");
        }
    }
}
