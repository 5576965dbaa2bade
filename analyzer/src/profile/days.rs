//! A profile of many runs on the calendar: how much time it covers, and which runs still speak of
//! the future.

use super::constants::WINDOW_NS;
use super::{Profile, Run};
use pagetrail_formats::Header;
use std::ops::Range;

impl Run {
    pub fn end_unix_ns(&self) -> Option<u64> {
        self.unix_ns(self.windows.last()?.time.end)
    }
}

impl FromIterator<Self> for Profile {
    /// Merges the days and replicas of one workload. That a run was still growing or warming up when
    /// it ended no longer counts once a longer one has gone on after it.
    fn from_iter<I: IntoIterator<Item = Self>>(parts: I) -> Self {
        let mut runs: Vec<_> = parts.into_iter().flat_map(|it| it.runs).collect();
        runs.sort_by_key(Run::end_unix_ns);
        let (mut later, mut longest) = (runs.len(), 0);
        for at in (0..runs.len()).rev() {
            let Some(end) = runs[at].end_unix_ns() else {
                break;
            };
            while runs[later - 1].end_unix_ns() > Some(end.saturating_add(WINDOW_NS)) {
                later -= 1;
                longest = longest.max(runs[later].trend.duration_ns());
            }
            if longest > runs[at].trend.duration_ns() {
                runs[at].trend = Default::default();
            }
        }
        // The last run's limit is the present one, so a replica that has less is not overlooked.
        if let Some(at) = tightest(&runs) {
            runs[at..].rotate_left(1);
        }
        Self { runs }
    }
}

/// Of the replicas that were running at about the end, the last run of that with the lowest limit.
fn tightest(runs: &[Run]) -> Option<usize> {
    let since = runs.last()?.end_unix_ns()?.saturating_sub(2 * WINDOW_NS);
    let recent = runs
        .iter()
        .enumerate()
        .rev()
        .take_while(|it| it.1.end_unix_ns() >= Some(since));
    let mut met = std::collections::BTreeSet::new();
    let living =
        recent.filter(|(_, run)| met.insert((&run.header.target, &run.header.host)) && run.ran_on);
    let limit = |run: &Run| run.windows.last()?.spells.last()?.limit;
    Some(living.min_by_key(|it| limit(it.1).unwrap_or(u64::MAX))?.0)
}

impl Profile {
    /// Whether it has no window.
    pub fn is_empty(&self) -> bool {
        self.runs.is_empty()
    }

    /// That of the recording which ended last.
    pub fn header(&self) -> Option<&Header> {
        self.runs.last().map(|run| &run.header)
    }

    /// When its last window ended, if it tells the time of day.
    pub fn end_unix_ns(&self) -> Option<u64> {
        self.runs.iter().filter_map(Run::end_unix_ns).max()
    }

    /// The time in which some replica was seen to run. A time that several share counts once.
    pub fn seen_ns(&self) -> u64 {
        if let [only] = &self.runs[..] {
            return only.total(|it| it.duration_ns);
        }
        let mut spans: Vec<_> = (self.windows())
            .map(|(run, it)| (run.unix_ns(it.time.start), it.duration_ns))
            .collect();
        spans.sort_unstable();
        let (mut seen, mut until) = (0u64, 0);
        for (start, ns) in spans {
            let shared = start.map_or(0, |start| u64::saturating_sub(until, start));
            seen = seen.saturating_add(ns.saturating_sub(shared));
            until = start.map_or(until, |start| until.max(start.saturating_add(ns)));
        }
        seen
    }

    /// Keeps the windows that `is_kept`, given their recording, their epochs and their time in it.
    pub fn retain(&mut self, is_kept: impl Fn(&Header, &Range<u64>, &Range<u64>) -> bool) {
        for run in &mut self.runs {
            (run.windows).retain(|it| is_kept(&run.header, &it.epochs, &it.time));
        }
        self.runs.retain(|run| !run.windows.is_empty());
    }

    /// Without a caveat that no longer holds.
    pub fn without_caveat(mut self, code: &str) -> Self {
        for run in &mut self.runs {
            run.caveats
                .retain(|it| it.code.as_bytes() != code.as_bytes());
        }
        self
    }

    /// One profile for each workload on each host.
    pub fn replicas(&self) -> Vec<Self> {
        let mut each = std::collections::BTreeMap::<_, Self>::new();
        for run in &self.runs {
            let own = each.entry((&run.header.target, &run.header.host));
            own.or_default().runs.push(run.clone());
        }
        each.into_values().collect()
    }
}
