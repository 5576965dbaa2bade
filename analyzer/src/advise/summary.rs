//! The sentences that the advice opens with.

use super::doubts::epoch_flag;
use super::options::DEFAULT_STALL;
use super::room::Room;
use super::words::{list, percent, plural, round, time};
use super::{Advice, Allowance, Bound, Budget, Need, Study};
use pagetrail_formats::units::{format_bytes, format_count};

/// The opening names no more causes than this.
const NAMED_CAUSES: usize = 3;
/// Nor a part that is under this fraction of the limit.
const NAMED_PART_ONE_IN: u64 = 20;
/// The model and the kernel agree if neither counts more than this many times the other's refaults.
const AGREEING_RATIO: f64 = 2.0;

fn goal(allowance: &Allowance, budget: Option<Budget>) -> String {
    // As it was asked for, since a short trace's count is rounded.
    let refaults = match (
        budget.unwrap_or(Budget::Share(DEFAULT_STALL)),
        allowance.duration_ns,
    ) {
        (Budget::Share(share), Some(ns)) => share * ns as f64 / allowance.read_ns,
        (Budget::PerSecond(rate), Some(ns)) => rate * ns as f64 / 1e9,
        _ => allowance.refaults as f64,
    };
    match allowance.duration_ns {
        _ if allowance.refaults == 0 => "never to read an evicted page back".into(),
        Some(ns) => format!(
            "to spend no more than {} of its time waiting for evicted pages ({} a second, at {} each)",
            percent(refaults * allowance.read_ns / ns as f64),
            round(refaults * 1e9 / ns as f64),
            time(allowance.read_ns)
        ),
        None => format!(
            "to read back no more than {}",
            plural(allowance.refaults, "evicted page")
        ),
    }
}

fn had(advice: &Advice) -> String {
    let used = format_bytes(advice.used_bytes);
    match advice.resident_bytes.map(format_bytes) {
        Some(mapped) => format!(
            "Its processes had up to {mapped} resident; with the page cache and no limit, it fills {used}."
        ),
        None => format!("With no limit it would keep {used} resident."),
    }
}

fn swap(advice: &Advice, need: &Need) -> Option<String> {
    if need.swap {
        let without = advice
            .alternative
            .as_ref()
            .filter(|other| other.limit.bytes > need.limit.bytes)?;
        return Some(format!(
            "That takes {} of swap. Without swap, the limit must be {}, or the workload may be killed.",
            format_bytes(need.limit.swap_bytes),
            format_bytes(without.limit.bytes)
        ));
    }
    let kept = format!(
        "Up to {} is anonymous or locked, and cannot be evicted",
        format_bytes(Some(need.unevictable_bytes).filter(|&bytes| bytes > 0)?)
    );
    Some(match &advice.alternative {
        Some(with) if with.bytes < need.bytes - need.bytes / 20 => {
            format!("{kept}; with swap (--swap), {} would do.", with.size())
        }
        _ => format!("{kept}."),
    })
}

fn causes(advice: &Advice) -> Option<String> {
    let total: u64 = advice.causes.iter().map(|cause| cause.bytes).sum();
    let large = advice
        .causes
        .iter()
        .filter(|cause| cause.bytes >= total / 20);
    let named: Vec<String> = (large.take(NAMED_CAUSES))
        .map(|cause| {
            let (size, class) = (format_bytes(cause.bytes), cause.subject.class_name());
            format!("{} ({size}, {class})", cause.subject)
        })
        .collect();
    (!named.is_empty()).then(|| format!("The memory goes mainly to {}.", list(&named)))
}

fn cold(advice: &Advice) -> Option<String> {
    let cold = advice
        .cold
        .iter()
        .rfind(|cold| cold.idle_seconds <= 120 && cold.bytes > 0)?;
    let mut sentence = format!(
        "On average {} has gone unused for {}, and {}",
        format_bytes(cold.bytes),
        time(cold.idle_seconds as f64 * 1e9),
        match cold.returns_per_second {
            0.0 => "none of it came back".into(),
            rate => format!("such pages come back at {} a second", round(rate)),
        }
    );
    if cold.anonymous_bytes >= advice.used_bytes / 20 {
        let size = format_bytes(cold.anonymous_bytes);
        sentence +=
            &format!("; {size} of it is anonymous, which zswap or a slower tier could hold");
    }
    Some(sentence + ".")
}

/// What the limit was not checked against, and how to have it checked.
fn unchecked(study: &Study, need: &Need) -> Option<String> {
    if study.reconciled.is_checked {
        return None;
    }
    if !study.trace.is_recording() {
        let text =
            "It is unchecked: the trace is no recording, so memory outside it counts as none.";
        return Some(text.into());
    }
    let mut unseen = vec![
        "pipe and socket buffers",
        "inodes",
        "tmpfs files that it did not use",
    ];
    if !study.reconciled.has_charges {
        unseen.push("brief peaks");
    }
    if !study.trace.sees_start() {
        unseen.push("its start-up");
    }
    let unseen: Vec<_> = unseen.into_iter().map(String::from).collect();
    let guess = match need.limit.unchecked_bytes {
        0 => String::new(),
        bytes => format!(
            ", for which the limit has a guess of {}",
            format_bytes(bytes)
        ),
    };
    Some(format!(
        "That is unchecked: the trace lacks a cgroup's accounting, so it may miss {}{guess}. To have \
         it checked, record again where the workload has a cgroup to itself, as a container or a service does.",
        list(&unseen)
    ))
}

/// The parts of the limit that no object of the trace accounts for.
fn untraced(advice: &Advice, need: &Need) -> Option<String> {
    let kinds = advice.accounting.iter().flat_map(|known| &known.kinds);
    let unexplained = (kinds.filter(|share| !share.kind.is_reclaimable()))
        .map(|share| (share.unexplained_bytes, share.kind.label()));
    let room = [
        (
            need.names_bytes,
            "inodes and dentries that it comes back to",
        ),
        (
            need.untouched_bytes,
            "data that it had not come to yet (extrapolated)",
        ),
        (need.dirty_bytes, "dirty pages and passing inodes"),
    ];
    let parts: Vec<String> = (unexplained.chain(room))
        .filter(|&(bytes, _)| bytes > need.limit.bytes / NAMED_PART_ONE_IN)
        .map(|(bytes, what)| format!("{} for {what}", format_bytes(bytes)))
        .collect();
    (!parts.is_empty()).then(|| format!("Beyond the traced pages, it covers {}.", list(&parts)))
}

fn earlier_peak(study: &Study, room: &Room) -> Option<String> {
    room.is_set_by_earlier_peak.then(|| {
        format!(
            "Before the recording it had a peak of about {} that could not be reclaimed, as at \
             start-up, and the limit covers that.",
            format_bytes(study.reconciled.earlier_peak)
        )
    })
}

/// The model's check of itself.
fn present(advice: &Advice) -> Option<String> {
    let present = advice.present.as_ref()?;
    let (counted, limit) = (present.refaults?, format_bytes(present.limit_bytes));
    let state = if present.was_thrashing {
        "was short of memory"
    } else {
        "ran"
    };
    let opening = format!(
        "It {state} under a limit of {limit}, where the kernel counted {}",
        plural(counted, "refault")
    );
    let Some(predicted) = present.predicted.refaults else {
        return Some(format!(
            "{opening}; the model says that it could be killed there."
        ));
    };
    let (low, high) = (counted.min(predicted), counted.max(predicted));
    let verdict = match high > advice.budget.refaults && high as f64 > low as f64 * AGREEING_RATIO {
        true if predicted < counted => ", so the need may be higher than it says",
        true => ", so the need may be lower than it says",
        false => "",
    };
    let how = match present.predicted.is_resolved {
        true => present.predicted.basis(),
        false => "unresolved: the limit is too small to judge",
    };
    Some(format!(
        "{opening} and the model gives {} ({how}){verdict}.",
        format_count(predicted)
    ))
}

/// The opening sentences. `room` is that of the host that was asked about.
pub(super) fn summary(advice: &Advice, study: &Study, room: &Room) -> Vec<String> {
    let doubts = advice.doubts.iter().map(|doubt| doubt.text.clone());
    let Some(need) = &advice.need else {
        let opening = "This trace cannot say how much memory the workload needs.".to_owned();
        return [opening].into_iter().chain(doubts).collect();
    };
    let mut sentences = Vec::new();
    if !advice.doubts.is_empty() {
        sentences.push("These figures are a best effort, and not safe to set a limit by.".into());
        sentences.extend(doubts);
    }
    let host = if need.swap {
        "with swap"
    } else {
        "without swap"
    };
    sentences.push(format!(
        "This workload needs {} {host}, {}.",
        need.size(),
        goal(&advice.budget, study.options.budget)
    ));
    sentences.extend(unchecked(study, need));
    if need.bound == Bound::AtMost {
        let epoch_ns = advice
            .budget
            .duration_ns
            .map(|ns| ns / study.trace.epoch_span());
        sentences.push(format!(
            "The trace has no evidence of what less would do; record with shorter epochs{} to see \
             lower.",
            epoch_ns.map_or(String::new(), |ns| epoch_flag(ns / 4))
        ));
    }
    sentences.extend(present(advice));
    sentences.push(had(advice));
    sentences.push(format!(
        "Set the limit to {}, which adds {} for the kernel's own memory ({}) and a margin of {}.",
        format_bytes(need.limit.bytes),
        format_bytes(need.limit.kernel_bytes),
        if need.limit.kernel_recorded {
            "as recorded"
        } else {
            "an estimate"
        },
        format_bytes(need.limit.margin_bytes)
    ));
    if need.limit.swapped_bytes > 0 {
        let size = format_bytes(need.limit.swapped_bytes);
        sentences.push(format!(
            "It also covers {size} that was in swap during the recording."
        ));
    }
    sentences.extend(
        [
            untraced(advice, need),
            earlier_peak(study, room),
            swap(advice, need),
            causes(advice),
            cold(advice),
        ]
        .into_iter()
        .flatten(),
    );
    sentences
}
