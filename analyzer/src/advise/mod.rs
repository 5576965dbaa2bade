//! How much memory a workload needs, because of what, and what to change.
//!
//! The figures come from the workload's [profile](crate::profile), or with [`Options::policy`] from a
//! replay of its trace.

// `answer` fills in the figures and `findings` what qualifies them. `prose` words those, and sees
// nothing else.
mod accounting;
mod advice;
mod answer;
mod causes;
mod change;
mod compare;
mod decider;
mod finding;
mod findings;
mod groups;
mod habits;
mod options;
mod patches;
mod prose;
mod remedies;
mod replayed;
mod standing;
#[cfg(test)]
mod tests;

pub use accounting::{Accounting, Balance, Kind, Share, reconcile};
pub use advice::{
    Action, Advice, Allowance, Bound, Cause, Cold, Doubt, Floor, Growth, Limit, Need, Prediction,
    Present, Pressure, Saving, Setting, Span, Subject,
};
pub use answer::{advise, advise_profile};
pub use change::Change;
pub use compare::{Comparison, ObjectChange, Profile, WorkloadChange, compare};
pub use decider::Decider;
pub use options::{Amount, Budget, Options};
pub use patches::{System, patch};
pub use remedies::RemedyChange;
pub use standing::{Standing, Verdict};
