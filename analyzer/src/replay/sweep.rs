//! Many policies at many sizes.

use super::{Machine, Outcome, replay};
use crate::Result;
use crate::policy::PolicySpec;
use crate::trace::Trace;
use rayon::prelude::*;
use std::collections::BTreeSet;
use std::sync::atomic::{AtomicUsize, Ordering};

/// What the engine and the hungriest built-in policy keep for each page id, rounded up.
pub(crate) const BYTES_PER_ID: u64 = 48;

/// A reference string with no more pages than this is swept at every size.
const FEW_PAGES: u64 = 16;

/// About how many references are shuffled to see whether their order matters.
const SHUFFLED_REFERENCES: u64 = 1 << 21;

/// Replays every policy at every size, and returns a row of sizes for each policy. `done` is
/// called after each replay.
///
/// As many replays run at once as there are threads, or as the memory budget allows.
pub fn sweep(
    trace: &Trace,
    policies: &[PolicySpec],
    sizes: &[u64],
    machine: &Machine,
    done: &(dyn Fn() + Sync),
) -> Result<Vec<Vec<Outcome>>> {
    let jobs = policies.len() * sizes.len();
    let workers = trace
        .room_for(BYTES_PER_ID)?
        .min(rayon::current_num_threads())
        .min(jobs);
    let next = AtomicUsize::new(0);
    let work = |_| {
        std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed))
            .take_while(|&job| job < jobs)
            .map(|job| {
                let outcome = replay(
                    trace,
                    &policies[job / sizes.len()],
                    sizes[job % sizes.len()],
                    machine,
                )?;
                done();
                Ok((job, outcome))
            })
    };
    let mut outcomes = (0..workers)
        .into_par_iter()
        .flat_map_iter(work)
        .collect::<Result<Vec<_>>>()?;
    outcomes.sort_by_key(|&(job, _)| job);
    let mut outcomes = outcomes.into_iter().map(|(_, outcome)| outcome);
    Ok(policies
        .iter()
        .map(|_| outcomes.by_ref().take(sizes.len()).collect())
        .collect())
}

/// About `count` sizes over the paper's range: from the largest epoch to where `min` goes flat.
///
/// Where that range is empty or narrow, the sizes reach below the trace's resolution. Pass the
/// whole trace, not a sample.
pub fn sweep_sizes(trace: &Trace, count: usize) -> Result<Vec<u64>> {
    if trace.is_reference_string() && trace.footprint() <= FEW_PAGES {
        return Ok((1..=trace.footprint()).collect());
    }
    let (resolution, flat) = (
        trace.largest_epoch().max(1) as f64,
        trace.needed_pages()?.max(1) as f64,
    );
    let steps = count.max(2) - 1;
    let size = |step: usize| {
        let along = step as f64 / steps as f64;
        if trace.is_reference_string() {
            flat / 128f64.powf(1.0 - along)
        } else if flat >= resolution * 1.1 {
            resolution + (flat - resolution) * along
        } else {
            let high = flat.max(resolution);
            let low = flat.min(resolution) / 4.0;
            low + (high - low) * along
        }
    };
    let mut sizes: Vec<u64> = (0..=steps)
        .map(|step| (size(step).round() as u64).max(1))
        .collect();
    sizes.dedup();
    Ok(sizes)
}

/// Those of the sizes at which the order within epochs, which is not known, decides the result.
///
/// It does under the largest epoch. It may well above that, where a loop over several epochs
/// nearly fits, so `lru` is replayed in two orders to see. Pass the trace as it was loaded.
pub fn unresolved(trace: &Trace, sizes: &[u64]) -> Result<Vec<u64>> {
    let sizes: BTreeSet<_> = sizes.iter().copied().collect();
    let (mut found, above): (Vec<_>, Vec<_>) =
        (sizes.into_iter()).partition(|&frames| frames < trace.largest_epoch());
    if trace.is_reference_string() || above.is_empty() {
        return Ok(found);
    }
    let one_in = (trace.references() / SHUFFLED_REFERENCES + 1).min(trace.footprint() / 2048);
    let sample = (one_in > 1)
        .then(|| trace.sampled(one_in as u32, 1))
        .transpose()?;
    let ordered = sample.as_ref().unwrap_or(trace);
    let lru = PolicySpec::parse_list("lru")?;
    let run = |trace| sweep(trace, &lru, &above, &Machine::default(), &|| ()).map(|it| it.concat());
    let shuffled = ordered.shuffled(1)?;
    for (a, b) in run(ordered)?.iter().zip(run(&shuffled)?) {
        // A quarter more, and not just a few pages.
        let allowed = (a.page_ins.min(b.page_ins) / 4).max(a.frames / 100);
        if a.page_ins.abs_diff(b.page_ins) > allowed {
            found.push(a.frames);
        }
    }
    Ok(found)
}

/// For each outcome of one policy, whether a smaller memory missed less: Belady's anomaly.
pub fn anomalies(row: &[Outcome]) -> Vec<bool> {
    let beats = |small: &Outcome, big: &Outcome| {
        !small.out_of_memory && small.frames < big.frames && small.misses() < big.misses()
    };
    row.iter()
        .map(|big| row.iter().any(|small| beats(small, big)))
        .collect()
}
