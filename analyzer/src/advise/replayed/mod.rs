//! What only a replay of the whole trace can tell: the cost under a chosen policy, and hints.

mod candidates;
mod hints;
mod host;

pub(super) use hints::plan;
pub(super) use host::Host;

use crate::Result;
use crate::classify::Classification;
use crate::profile::Outline;
use crate::replay::BYTES_PER_ID;
use crate::trace::Trace;
use rayon::prelude::*;

/// A trace in memory, and what is known of it.
pub(super) struct Loaded<'a> {
    pub trace: &'a Trace,
    /// What to replay: a sample, or the trace itself.
    pub sample: &'a Trace,
    pub classes: &'a Classification,
    /// One for each epoch.
    pub outlines: &'a [Outline],
}

impl Loaded<'_> {
    /// Does `work` on each item, on as many at once as the memory budget has room to replay.
    pub fn each<T: Sync, U: Send>(
        &self,
        items: &[T],
        work: impl Fn(&T) -> Result<U> + Sync,
    ) -> Result<Vec<U>> {
        let mut results = Vec::new();
        for together in items.chunks(self.sample.room_for(BYTES_PER_ID)?) {
            let done: Result<Vec<U>> = together.par_iter().with_max_len(1).map(&work).collect();
            results.extend(done?);
        }
        Ok(results)
    }
}
