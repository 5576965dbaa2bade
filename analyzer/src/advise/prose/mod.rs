//! The advice in words. It reads the advice's figures, and nothing of the model.

mod details;
mod findings;
mod hints;
mod opening;
pub(super) mod settings;

use super::finding::Finding;
use super::{Advice, Budget};
use crate::trace::Origin;
use pagetrail_formats::Header;

/// Fills in all of `advice` that is text. `header` and `origin` are those of the recording that
/// needed the most, so that the limit is tried on that replica.
pub(super) fn word(
    advice: &mut Advice,
    found: &[Finding],
    header: &Header,
    origin: Origin,
    budget: Option<Budget>,
) {
    for finding in found {
        let worded = findings::worded(finding, advice);
        match finding.rules_out_a_number() {
            true => advice.doubts.push(worded),
            false => advice.notes.push(worded),
        }
    }
    for step in &mut advice.hints {
        step.sentence = hints::sentence(step, &advice.budget, header);
        step.command = hints::command(step, header);
    }
    if let Some(need) = &advice.need {
        let without_swap = match need.swap {
            true if need.limit.swap_bytes > 0 => advice.alternative.as_ref(),
            _ => Some(need),
        };
        advice.settings = settings::settings(&need.limit, header, without_swap.map(|it| &it.limit));
        advice.verify = settings::verify(&need.limit, advice.present_limit_bytes, header, origin);
    }
    advice.summary = opening::sentences(advice, found, origin);
    advice.details = details::sentences(advice, origin, budget);
}
