//! The sentences that explain the advice further.

use crate::advise::{Advice, Budget, Need};
use crate::trace::Origin;
use crate::words::{list, percent, plural, round, time};
use pagetrail_formats::units::{format_bytes as size, format_count};

pub(super) fn sentences(advice: &Advice, origin: Origin, budget: Option<Budget>) -> Vec<String> {
    let Some(need) = &advice.need else {
        return Vec::new();
    };
    let sentences = [
        Some(format!(
            "It needs {} {}, and {} for the kernel, {}.",
            need.size(),
            if need.swap { "with swap" } else { "without swap" },
            size(need.limit.kernel_bytes),
            goal(advice, budget)
        )),
        unchecked(advice, need, origin),
        present(advice),
        (advice.resident_bytes.map(size)).map(|resident| {
            let used = size(advice.used_bytes + need.limit.kernel_bytes);
            format!("Its processes had up to {resident} resident; with the page cache and no limit, it fills {used}.")
        }),
        (need.limit.swapped_bytes > 0).then(|| {
            let swapped = size(need.limit.swapped_bytes);
            format!("The limit covers {swapped} that was in swap during the recording.")
        }),
        swap(advice, need),
        cold(advice),
    ];
    sentences.into_iter().flatten().collect()
}

fn goal(advice: &Advice, budget: Option<Budget>) -> String {
    let (allowed, each) = (&advice.budget, time(advice.budget.read_ns));
    let Some(ns) = allowed.duration_ns.filter(|_| allowed.refaults > 0) else {
        return format!(
            "to read no more than {} again",
            plural(allowed.refaults, "page")
        );
    };
    let rate = round(allowed.refaults as f64 * 1e9 / ns as f64);
    match budget.unwrap_or(Budget::USUAL) {
        Budget::Share(share) => format!(
            "so that it waits for evicted pages at most {} of the time ({rate} a second, at {each} each), which adds {} to its work",
            percent(allowed.stall_share().unwrap_or(share)),
            percent(share)
        ),
        Budget::PerSecond(_) => format!("to read no more than {rate} pages a second again"),
        _ => format!(
            "to read no more than {} again in all",
            plural(allowed.refaults, "page")
        ),
    }
}

/// What the limit was not checked against, and how to have it checked.
fn unchecked(advice: &Advice, need: &Need, origin: Origin) -> Option<String> {
    if advice.is_checked || !origin.is_recording {
        return None;
    }
    let unseen = [
        Some("pipe and socket buffers"),
        Some("tmpfs files that it did not use"),
        advice.accounting.is_none().then_some("brief peaks"),
        (!origin.sees_start).then_some("its start-up"),
    ];
    let unseen: Vec<_> = unseen.into_iter().flatten().map(String::from).collect();
    Some(format!(
        "The recording may miss {}; the margin has {} more for that. To do better, record it where it \
         has a cgroup to itself, as a container or a service does.",
        list(&unseen),
        size(need.limit.unchecked_bytes)
    ))
}

/// The model's check of itself.
fn present(advice: &Advice) -> Option<String> {
    let present = advice.present.as_ref()?;
    let counted = present.refaults.filter(|_| present.was_full)?;
    let predicted = present
        .predicted
        .refaults
        .filter(|_| present.predicted.is_resolved);
    Some(format!(
        "At its limit of {}, the kernel counted {}{}.",
        size(present.limit_bytes),
        plural(counted, "refault"),
        predicted.map_or(String::new(), |count| format!(
            ", and the model gives {}",
            format_count(count)
        ))
    ))
}

fn swap(advice: &Advice, need: &Need) -> Option<String> {
    let other = advice.alternative.as_ref()?;
    let (limit, swap) = (size(other.limit.bytes), size(other.limit.swap_bytes));
    match need.swap {
        true if other.limit.bytes > need.limit.bytes => Some(format!(
            "Without swap the limit must be {limit}, or the workload may be killed."
        )),
        false if other.limit.bytes + need.limit.margin_bytes / 2 < need.limit.bytes => Some(
            format!("With {swap} of swap (--swap), a limit of {limit} would do."),
        ),
        _ => None,
    }
}

fn cold(advice: &Advice) -> Option<String> {
    let cold = (advice.cold.iter()).rfind(|cold| cold.idle_seconds <= 120 && cold.bytes > 0)?;
    let (bytes, idle) = (size(cold.bytes), time(cold.idle_seconds as f64 * 1e9));
    let anonymous = (cold.anonymous_bytes >= advice.used_bytes / 20).then(|| {
        let bytes = size(cold.anonymous_bytes);
        format!(" {bytes} of that is anonymous, which zswap or a slower tier could hold.")
    });
    Some(format!(
        "{bytes} is cold: unused for {idle} or more.{}",
        anonymous.unwrap_or_default()
    ))
}
