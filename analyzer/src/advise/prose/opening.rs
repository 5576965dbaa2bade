//! The five sentences or fewer that the advice opens with.

use crate::advise::finding::Finding;
use crate::advise::{Advice, Bound, Need};
use crate::trace::Origin;
use crate::words::{list, time};
use pagetrail_formats::units::format_bytes as size;

pub(super) fn sentences(advice: &Advice, found: &[Finding], origin: Origin) -> Vec<String> {
    let mut doubts = advice.doubts.iter().map(|doubt| doubt.text.clone());
    let Some(need) = &advice.need else {
        let opening = match found.first() {
            Some(Finding::Leak) => "No limit holds for this workload.",
            _ => "This recording cannot give a limit.",
        };
        let sentences = [
            Some(opening.to_owned()),
            doubts.next(),
            floor(advice),
            doubts.next(),
        ];
        return sentences
            .into_iter()
            .chain([has(advice)])
            .flatten()
            .collect();
    };
    let swap = match need.limit.swap_bytes {
        0 => String::new(),
        bytes => format!(", with {} of swap", size(bytes)),
    };
    let (first, sureness) = match doubts.next() {
        Some(doubt) => (
            "As a best effort that is not safe to rely on, the limit would be",
            doubt,
        ),
        None => ("Set the memory limit to", sureness(advice, need, origin)),
    };
    let is_grave = |finding: &&Finding| {
        use Finding::{EarlierRecordings, Growing, HidesUse, Quiet, Unsound};
        matches!(
            finding,
            Growing { .. } | HidesUse { .. } | Unsound { .. } | Quiet | EarlierRecordings
        )
    };
    let warning = found.iter().find(is_grave);
    let sentences = [
        Some(format!("{first} {}{swap}.", size(need.limit.bytes))),
        Some(made_of(advice, need)),
        Some(compared(advice, need)),
        Some(sureness),
        warning.map(|finding| super::findings::worded(finding, advice).text),
    ];
    sentences.into_iter().flatten().collect()
}

/// What is known where there is no limit to give.
fn floor(advice: &Advice) -> Option<String> {
    let floor = advice.floor.as_ref()?;
    let mut text = format!("It needs more than {}", size(floor.bytes));
    if let Some(growth) = advice.growth.as_ref().filter(|it| it.level_bytes.is_none()) {
        text += &format!(": before the kill, {}", growth.in_words());
    }
    Some(match floor.try_bytes {
        Some(bytes) => format!("{text}. Try {}, and record again.", size(bytes)),
        None => text + ".",
    })
}

fn has(advice: &Advice) -> Option<String> {
    let peak = size(advice.lifetime_peak_bytes?);
    Some(match advice.present_limit_bytes {
        Some(limit) => format!("Its limit is now {}, and its peak was {peak}.", size(limit)),
        None => format!("It has no limit now, and its peak was {peak}."),
    })
}

fn made_of(advice: &Advice, need: &Need) -> String {
    let pinned = need.pinned_bytes + need.limit.kernel_bytes + need.limit.swapped_bytes;
    let cache = (need.limit.bytes - need.limit.margin_bytes).saturating_sub(pinned);
    let what = if need.swap { "in use" } else { "of page cache" };
    let parts = [
        Some(format!("{} that cannot be evicted", size(pinned))),
        (cache > 0).then(|| format!("{} {what}", size(cache))),
        Some(format!("a margin of {}", size(need.limit.margin_bytes))),
    ];
    let parts: Vec<_> = parts.into_iter().flatten().collect();
    let objects = advice.causes.iter().filter(|it| it.subject.objects > 0);
    let kinds = advice.accounting.iter().flat_map(|known| &known.kinds);
    let kinds = kinds.filter(|it| !it.kind.is_reclaimable() && !need.swap);
    let named = (objects.map(|it| (it.bytes, it.subject.to_string())))
        .chain(kinds.map(|it| (it.unexplained_bytes, it.kind.label().to_owned())))
        .chain([
            (need.names_bytes, "inodes and dentries".to_owned()),
            (
                need.untouched_bytes,
                "old data that it may yet use".to_owned(),
            ),
        ]);
    let largest = named.max().filter(|it| it.0 > need.limit.bytes / 10);
    let largest =
        largest.map(|(bytes, name)| format!(" The largest part is {name}, with {}.", size(bytes)));
    format!("That is {}.{}", list(&parts), largest.unwrap_or_default())
}

fn compared(advice: &Advice, need: &Need) -> String {
    let (limit, top) = (need.limit.bytes, need.limit.bytes - need.limit.margin_bytes);
    let fills = advice.used_bytes + need.limit.kernel_bytes;
    let peak = match advice.lifetime_peak_bytes {
        _ if advice.is_short => String::new(),
        Some(_) if advice.present.as_ref().is_some_and(|it| it.was_full) => String::new(),
        Some(peak) if peak < top.saturating_sub(need.limit.margin_bytes) && top <= fills => {
            format!(
                " Its peak was {}, without what is charged to other cgroups.",
                size(peak)
            )
        }
        Some(peak) if limit >= peak && need.bound != Bound::About => {
            format!(" Its peak was {}.", size(peak))
        }
        Some(peak) if limit >= peak => {
            format!(
                " Its peak was {}, and it needs about all of that.",
                size(peak)
            )
        }
        Some(peak) => format!(
            " Its peak was {}, with cache that it can do without.",
            size(peak)
        ),
        None => format!("With no limit it fills {}.", size(fills)),
    };
    let present = match advice.present_limit_bytes {
        None if advice.lifetime_peak_bytes.is_none() => String::new(),
        None => "It has no limit now.".into(),
        Some(now) => {
            let gap = size(now.abs_diff(limit));
            let so = match now.cmp(&limit) {
                _ if advice.is_short => {
                    format!("and it is short of memory there: it needs {gap} more")
                }
                std::cmp::Ordering::Greater => format!("so this saves {gap}"),
                std::cmp::Ordering::Equal => "and it does well there: keep it".into(),
                std::cmp::Ordering::Less => {
                    format!("which has held so far, but is {gap} less than is safe")
                }
            };
            format!("Its limit is now {}, {so}.", size(now))
        }
    };
    present + &peak
}

fn sureness(advice: &Advice, need: &Need, origin: Origin) -> String {
    let seen = advice
        .seen_ns
        .map_or("this trace".into(), |ns| time(ns as f64));
    let outside = need.limit.kernel_bytes + need.limit.swapped_bytes;
    let mut text = match need.bound {
        Bound::About => format!("This holds for the work seen in {seen}"),
        _ => {
            let [least, most] = [need.least_bytes, need.bytes].map(|bytes| size(bytes + outside));
            format!("From the work seen in {seen}, the need lies between {least} and {most}")
        }
    };
    if let Some(window) = &need.worst_window {
        text += &format!("; it needed the most {}", window.in_words());
    }
    if let Some(seconds) = need.record_seconds.filter(|_| need.bound != Bound::About) {
        text += &format!(
            ". Record for {} or more to narrow that",
            time(seconds as f64 * 1e9)
        );
    }
    text + match (advice.is_checked, origin.is_recording) {
        (true, _) => ".",
        (false, true) => ". The recording lacks the kernel's own figures, so try the limit first.",
        (false, false) => ". It is no recording, so memory outside it counts as none.",
    }
}
