//! Which replica, and which of its windows, the answer for a workload comes from.

use crate::profile::{Profile, Question, Run, Spell, Window};
use pagetrail_formats::{Name, WorkloadName};
use serde::Serialize;

/// The replica that needed the most, or was the last to be killed or to thrash.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Decider {
    /// Its own name.
    pub replica: Name,
    /// The machine that it ran on.
    pub host: Name,
    /// The start of the five minutes or the hour, where the recording has the time of day.
    pub start_unix_seconds: Option<u64>,
    /// Their end.
    pub end_unix_seconds: Option<u64>,
}

impl Decider {
    pub(super) fn find(question: &Question) -> Self {
        let present = question.present_limit().unwrap_or(u64::MAX);
        let last_with = |is_bad: &dyn Fn(&Spell) -> bool| {
            let counts = |it: &Spell| it.limit.is_none_or(|limit| limit >= present) && is_bad(it);
            let bad = (question.profile.windows()).filter(|it| it.1.spells.iter().any(counts));
            bad.max_by_key(|(run, window)| run.unix_ns(window.time.end))
        };
        let thrashed = || last_with(&|it| question.strain(it) > 1.0);
        let at_risk = last_with(&|it| it.kills > 0).or_else(thrashed);
        Self::new(at_risk.unwrap_or_else(|| neediest(question)))
    }

    fn new((run, window): (&Run, &Window)) -> Self {
        let (target, seconds) = (&run.header.target, |ns| {
            Some(run.unix_ns(ns)? / 1_000_000_000)
        });
        Self {
            replica: WorkloadName::of_target(target.as_bytes())
                .map_or(target.clone(), |it| it.name),
            host: run.header.host.clone(),
            start_unix_seconds: seconds(window.time.start),
            end_unix_seconds: seconds(window.time.end),
        }
    }
}

/// A need may rest on what a run had yet to use, or on a peak before it, and so on no window.
fn neediest<'a>(question: &Question<'a>) -> (&'a Run, &'a Window) {
    let (profile, least): (&Profile, _) = (question.profile, question.least());
    let ahead = |run: &'a Run| Some((question.unsettled(run)?.most, run, run.windows.last()?));
    let behind = |run: &'a Run| Some((run.earlier_peak, run, run.windows.first()?));
    let outside = (profile.runs.iter().filter_map(ahead)).chain(
        profile
            .runs
            .iter()
            .filter(|_| !question.swap)
            .filter_map(behind),
    );
    match outside.max_by_key(|it| it.0) {
        Some((bytes, run, window)) if bytes >= least => (run, window),
        _ => question.worst(least),
    }
}
