//! The explanation in words.

use super::Explanation;
use super::collected::Heap;
use super::contrast::Contrast;
use super::growth::{Course, Growing, Growth};
use super::holdings::{Holding, Stock};
use super::study::Study;
use super::timeline::Peak;
use crate::profile::constants::{FEWEST_EPOCHS, MIB};
use crate::profile::known;
use crate::watch::RECENT_NS;
use crate::words::{list, pace, percent, time};
use pagetrail_formats::units::format_bytes;
use serde::Serialize;

/// The growing objects that get a sentence.
const MOST_GROWING: usize = 3;
/// A part is worth a word if it is one in this many of the whole.
const ONE_IN: u64 = 10;

/// By the part of the explanation that they go with.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Sentences {
    /// Above the table of objects.
    pub memory: Vec<String>,
    /// Below it.
    pub remedies: Vec<String>,
    /// What grows.
    pub growth: Vec<String>,
    /// Below the timeline.
    pub peak: Vec<String>,
    /// Above the table of differences.
    pub windows: Vec<String>,
    /// What could not be seen, or is estimated.
    pub notes: Vec<String>,
}

/// A time from the start of a recording, as `--from` and `--to` take it: `45s`, `3m5s`, `2h10m`.
pub fn moment(seconds: f64) -> String {
    let whole = std::time::Duration::from_secs(seconds.round() as u64);
    match seconds < 10.0 && (seconds - seconds.round()).abs() >= 0.05 {
        true => format!("{seconds:.1}s"),
        false => humantime::format_duration(whole)
            .to_string()
            .replace(' ', ""),
    }
}

fn length(seconds: f64) -> String {
    time(seconds * 1e9)
}

pub(super) fn sentences(found: &Explanation, study: &Study) -> Sentences {
    let mut remedies: Vec<_> = found.collected_heaps.iter().map(collected).collect();
    remedies.extend(idle(found));
    Sentences {
        memory: vec![totals(&found.memory, study)],
        remedies,
        growth: growth(&found.growth, study),
        peak: Vec::from_iter(found.peak.as_ref().map(|it| peak(it, study))),
        windows: Vec::from_iter(found.windows.as_ref().map(windows)),
        notes: notes(found, study),
    }
}

fn total(stock: &Stock, figure: fn(&Holding) -> Option<u64>) -> u64 {
    stock.objects.iter().filter_map(figure).sum()
}

fn totals(stock: &Stock, study: &Study) -> String {
    let (at, all) = (
        moment(stock.at_seconds),
        total(stock, |it| Some(it.resident_bytes)),
    );
    let when = match study.moment + 1 == study.times.len() {
        _ if study.is_fleeting => format!("At its peak, by {at}, it had up to"),
        true => format!("At the end, {at} in, it had"),
        false => format!("At {at}, before it ended, it had"),
    };
    format!(
        "{when} {} in memory: {} hot (used in the last {}) and {} cold.",
        format_bytes(all),
        format_bytes(total(stock, |it| it.hot_bytes)),
        length(stock.hot_seconds),
        format_bytes(total(stock, |it| it.cold_bytes))
    )
}

fn collected(heap: &Heap) -> String {
    let (name, size) = (&heap.name, format_bytes(heap.resident_bytes));
    let evidence = match heap.refilled_bytes > heap.resident_bytes / ONE_IN {
        true => format!(
            "{} of its {size} has been filled over and over, as the room for garbage is",
            format_bytes(heap.refilled_bytes)
        ),
        false => format!("the pages do not show how much of its {size} is garbage"),
    };
    format!(
        "{name} is garbage-collected, and fills what the runtime gives it: {evidence}. To need \
         less, lower {} and record again.",
        heap.setting
    )
}

/// The largest anonymous memory that lies idle, or else the page cache that does.
fn idle(found: &Explanation) -> Option<String> {
    let stock = &found.memory;
    let is_anon = |it: &&Holding| it.kind.is_some_and(|kind| kind.is_swap_backed());
    let is_collected = |it: &&Holding| {
        found
            .collected_heaps
            .iter()
            .any(|heap| heap.name == it.name)
    };
    let least = MIB.max(total(stock, |it| Some(it.resident_bytes)) / ONE_IN);
    let long = length(stock.idle_seconds);
    let anon = stock
        .objects
        .iter()
        .filter(is_anon)
        .filter(|it| !is_collected(it));
    let idlest = anon.filter_map(|it| Some((it.idle_bytes?, &it.name))).max();
    if let Some((bytes, name)) = idlest.filter(|it| it.0 > least) {
        return Some(format!(
            "Give back idle memory first: {} of {name} has gone unused for {long}. Only the \
             program, or swap, can free it.",
            format_bytes(bytes)
        ));
    }
    let cache = stock.objects.iter().filter(|it| !is_anon(it));
    let bytes: u64 = cache.filter_map(|it| it.idle_bytes).sum();
    (bytes > least).then(|| {
        format!(
            "{} of page cache has gone unused for {long}. The kernel takes that back by itself \
             under a limit.",
            format_bytes(bytes)
        )
    })
}

fn growth(growth: &Growth, study: &Study) -> Vec<String> {
    let mut sentences = Vec::from_iter(growth.objects.iter().take(MOST_GROWING).map(growing));
    let is_steady = growth.objects.iter().any(|it| it.course.is_steady());
    let climb = (study.advice.growth.as_ref()).filter(|it| it.level_bytes.is_none());
    sentences.extend(climb.map(|it| match is_steady {
        true => "A process was killed for want of memory.".into(),
        false => format!("Before a kill for want of memory, {}.", it.in_words()),
    }));
    sentences.extend(match growth.limit_bytes.zip(growth.seconds_to_limit) {
        _ if climb.is_some() => None,
        Some((limit, 0.0)) => Some(format!("It is past {} already.", format_bytes(limit))),
        Some((limit, seconds)) => Some(format!(
            "At that rate it reaches {} in {}.",
            format_bytes(limit),
            length(seconds)
        )),
        None if is_steady => {
            Some("No limit was recorded; --limit SIZE gives the time to one.".into())
        }
        None if !growth.is_known => Some(format!(
            "It takes {FEWEST_EPOCHS} epochs to tell; record for longer, or with a shorter --epoch."
        )),
        None if sentences.is_empty() => {
            Some("Nothing that cannot be evicted grew by much in the second half.".into())
        }
        None => None,
    });
    sentences
}

fn growing(it: &Growing) -> String {
    let name = (it.name.as_ref()).map_or(
        "Memory outside the traced pages".into(),
        ToString::to_string,
    );
    let (rate, used) = (
        pace(it.bytes_per_second),
        it.used_again_share.unwrap_or(0.0),
    );
    let used = if used < 0.01 {
        "none".into()
    } else {
        percent(used)
    };
    match it.course {
        Course::Leak => format!(
            "{name} grows steadily by {rate}, and {used} of that is used again. It looks like a leak."
        ),
        Course::Filling => format!(
            "{name} grows steadily by {rate}, and {used} of that is used again, as in a cache that \
             is filling. Record for longer to see whether it stops."
        ),
        Course::Collected => format!(
            "{name} grows steadily by {rate}. That may be garbage which is not collected yet; it is \
             a leak only if it outlasts a full collection."
        ),
        Course::Steady => format!("{name} grows steadily by {rate}."),
        Course::Slowing => {
            format!("{name} grows by {rate}, but ever more slowly, as in a warm-up.")
        }
        Course::Uneven => {
            format!("{name} grew in the second half, by {rate} on average, but not steadily.")
        }
        Course::Stopped => format!("{name} grew, and has levelled off."),
    }
}

fn peak(peak: &Peak, study: &Study) -> String {
    let (size, at) = (format_bytes(peak.bytes), moment(peak.at_seconds));
    let causes = peak
        .causes
        .iter()
        .map(|it| format!("{} of {}", format_bytes(it.bytes), it.name));
    let opening = format!("What cannot be evicted peaked at {size}, at {at}");
    match peak.causes.is_empty() {
        true if study.times.len() == 1 => opening + ".",
        true => format!(
            "{opening}, little over its usual {}.",
            format_bytes(peak.usual_bytes)
        ),
        false => format!(
            "{opening}. Over its usual {}, that was {}.",
            format_bytes(peak.usual_bytes),
            list(&causes.collect::<Vec<_>>())
        ),
    }
}

fn windows(contrast: &Contrast) -> String {
    let [first, second] =
        (contrast.seconds.each_ref()).map(|it| format!("{}..{}", moment(it.start), moment(it.end)));
    match contrast.objects.is_empty() {
        true => format!("No object differs by much between {first} and {second}."),
        false => format!("Between {first} and {second}, these differ:"),
    }
}

fn notes(found: &Explanation, study: &Study) -> Vec<String> {
    let (stock, trace) = (&found.memory, study.trace);
    let swapped = known(study.charge(study.moment).and_then(|it| it.end.swap));
    let detail = trace.epochs()[study.moment].detail();
    let is_brief = study.last(RECENT_NS).start == 0;
    let is_file = |it: &&Holding| it.kind.is_some_and(|kind| !kind.is_swap_backed());
    let files: u64 = stock
        .objects
        .iter()
        .filter(is_file)
        .map(|it| it.resident_bytes)
        .sum();
    let charged = study.charge(study.moment).and_then(|it| it.end.file);
    let spare = total(stock, |it| Some(it.resident_bytes)) / ONE_IN;
    let elsewhere = charged
        .map(|it| files.saturating_sub(it))
        .filter(|&it| it > spare && !study.is_fleeting);
    let notes = [
        elsewhere.map(|bytes| {
            format!(
                "{} of these files is not charged to it: another cgroup read them first, or the \
                 kernel has evicted them.",
                format_bytes(bytes)
            )
        }),
        (detail.is_some_and(|it| it.workloads.len() > 1)).then(|| {
            "This is the sum of several workloads; --container, --pod or --unit chooses one.".into()
        }),
        (trace.header().epoch_ns.is_none() && trace.duration_ns().is_none()).then(|| {
            let epoch = study.seconds(&(0..1));
            format!("The trace has no clock; an epoch is taken to be {}.", length(epoch.end - epoch.start))
        }),
        is_brief.then(|| "Only a minute or less was seen, so what is cold here may soon be used again.".into()),
        stock.is_cache_estimated.then(|| {
            "It has been at its limit, so each file's part of the page cache is an estimate.".into()
        }),
        (swapped > 0).then(|| {
            format!("{} is in swap, and may count here as in memory.", format_bytes(swapped))
        }),
        (study.charge(study.moment).is_none() && !study.is_fleeting).then(|| {
            "No cgroup's figures were recorded: the kernel's own memory and old page cache are left \
             out, and a file counts as cached once it has been used."
                .into()
        }),
    ];
    notes.into_iter().flatten().collect()
}
