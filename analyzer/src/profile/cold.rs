//! The memory that has gone unused for some time, on average.

use super::stack::{Stack, State};
use super::uses::Stream;
use serde::{Deserialize, Serialize};

const IDLE_SECONDS: [u64; 3] = [30, 120, 600];

/// Sums over the epochs that were late enough for any page to have been unused for so long.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Coldness {
    pub idle_ns: u64,
    pub epochs: u64,
    pub watched_ns: u64,
    /// Pages that stayed cold throughout an epoch.
    pub pages: u64,
    pub anon: u64,
    /// Cold pages that were used again.
    pub returns: u64,
}

impl Coldness {
    pub(super) fn thresholds() -> Vec<Self> {
        let threshold = |seconds| Self {
            idle_ns: seconds * 1_000_000_000,
            ..Self::default()
        };
        IDLE_SECONDS.map(threshold).into()
    }

    /// Adds the epoch that `streams` are of.
    pub(super) fn add(&mut self, stack: &Stack, streams: [&Stream; 3], start_ns: u64, ns: u64) {
        let Some((cold, steps @ 1..)) =
            start_ns.checked_sub(self.idle_ns).map(|at| stack.until(at))
        else {
            return;
        };
        let anon = cold.anon.total() - cold.anon[State::Locked];
        let files = cold.files.total() - cold.files[State::Locked];
        let least_age = stack.steps.len() - steps;
        let returns = streams
            .iter()
            .flat_map(|it| it.returns.iter().skip(least_age));
        self.returns += returns.map(|it| it.total()).sum::<u64>();
        self.pages = self.pages.saturating_add(anon + files);
        self.anon = self.anon.saturating_add(anon);
        self.epochs += 1;
        self.watched_ns = self.watched_ns.saturating_add(ns);
    }
}
