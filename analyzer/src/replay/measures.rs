//! The paper's ways of comparing a policy with the best possible and with the kernel of its day.

use super::Outcome;
use crate::policy::PolicySpec;

/// A policy against `min` and `global-clock` at the same size. Each is a fraction of page-ins, and
/// `None` where it would divide by zero or a baseline is missing.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Measures {
    /// (x - min) / min
    pub over_min: Option<f64>,
    /// (clock - x) / min
    pub better_than_clock: Option<f64>,
    /// (clock - x) / (clock - min)
    pub gap_closed: Option<f64>,
    /// The mean of the five worst epochs, as (x - min) / min.
    pub storms_over_min: Option<f64>,
}

impl Measures {
    /// Those of one `outcome` of a sweep, whose size is the `nth`. Also gives that of `min`.
    pub fn in_sweep<'a>(
        outcome: &Outcome,
        policies: &[PolicySpec],
        outcomes: &'a [Vec<Outcome>],
        nth: usize,
    ) -> (Self, Option<&'a Outcome>) {
        let baseline = |name| {
            let at = policies.iter().position(|it| it.name() == Some(name))?;
            Some(&outcomes[at][nth])
        };
        let min = baseline("min");
        (Self::new(outcome, min, baseline("global-clock")), min)
    }

    /// From the outcomes of three policies at one size.
    pub fn new(outcome: &Outcome, min: Option<&Outcome>, clock: Option<&Outcome>) -> Self {
        let finished = |outcome: &&Outcome| !outcome.out_of_memory;
        let Some(min) = min.filter(finished).filter(|_| finished(&outcome)) else {
            return Self::default();
        };
        let divide = |part: f64, whole: f64| (whole > 0.0).then(|| part / whole);
        let (x, best) = (outcome.page_ins as f64, min.page_ins as f64);
        let clock = clock.filter(finished).map(|clock| clock.page_ins as f64);
        Self {
            over_min: divide(x - best, best),
            better_than_clock: clock.and_then(|clock| divide(clock - x, best)),
            gap_closed: clock.and_then(|clock| divide(clock - x, clock - best)),
            storms_over_min: (outcome.worst_epochs().zip(min.worst_epochs()))
                .and_then(|(x, best)| divide(x - best, best)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn measures_follow_the_papers_formulas() {
        let with = |page_ins| Outcome {
            page_ins,
            ..Outcome::default()
        };
        let measures = Measures::new(&with(150), Some(&with(100)), Some(&with(300)));
        assert_eq!(measures.over_min, Some(0.5));
        assert_eq!(measures.better_than_clock, Some(1.5));
        assert_eq!(measures.gap_closed, Some(0.75));
        assert_eq!(
            Measures::new(&with(5), Some(&with(5)), Some(&with(5))).gap_closed,
            None
        );
    }
}
