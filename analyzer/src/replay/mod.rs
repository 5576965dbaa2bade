//! Replays a trace against a policy in a memory of a given size.

mod device;
mod measures;
mod sweep;

pub use crate::engine::{
    Blame, Change, EpochOutcome, Hint, Job, LogEntry, Machine, Memory, Outcome,
};
pub use device::Device;
#[doc(hidden)]
pub use measures::Measures;
pub(crate) use sweep::BYTES_PER_ID;
#[doc(hidden)]
pub use sweep::anomalies;
pub use sweep::{sweep, sweep_sizes, unresolved};

use crate::policy::PolicySpec;
use crate::trace::Trace;
use crate::{Error, Result};

/// Replays one policy at one size.
pub fn replay(
    trace: &Trace,
    policy: &PolicySpec,
    frames: u64,
    machine: &Machine,
) -> Result<Outcome> {
    if frames == 0 {
        return Err(Error::Usage("a memory needs at least 1 frame".into()));
    }
    let share = trace.sample_share();
    let scaled = share.map_or(frames, |share| {
        ((frames as f64 * share).round() as u64).max(1)
    });
    let job = Job::new(trace, scaled, machine)?;
    trace.room_for(BYTES_PER_ID)?;
    let outcome = policy.run(&job)?;
    Ok(match share {
        Some(share) => outcome.scaled_up(1.0 / share, frames, trace.references()),
        None => outcome,
    })
}
