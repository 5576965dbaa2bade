//! Figures in words.

use crate::advise::{Growth, Span};
use pagetrail_formats::units::{format_bytes, format_count};
use std::time::{Duration, UNIX_EPOCH};

/// To two digits or so, without trailing zeros.
pub(super) fn round(value: f64) -> String {
    let decimals = (1 - value.max(1e-9).log10().floor() as i32).max(0) as usize;
    match format!("{value:.decimals$}") {
        _ if decimals == 0 => format_count(value.round() as u64),
        text => text.trim_end_matches('0').trim_end_matches('.').to_owned(),
    }
}

pub(crate) fn percent(share: f64) -> String {
    round(share * 100.0) + "%"
}

/// To two digits or so, as `73 s` or `14 days`.
pub fn time(ns: f64) -> String {
    let (size, unit) = match ns {
        172_800e9.. => (86_400e9, "days"),
        7200e9.. => (3600e9, "h"),
        120e9.. => (60e9, "min"),
        1e9.. => (1e9, "s"),
        1e6.. => (1e6, "ms"),
        _ => (1e3, "us"),
    };
    format!("{} {unit}", round(ns / size))
}

pub(crate) fn plural(count: u64, noun: &str) -> String {
    let ending = if count == 1 { "" } else { "s" };
    format!("{} {noun}{ending}", format_count(count))
}

pub(crate) fn list(items: &[String]) -> String {
    match items {
        [most @ .., last] if !most.is_empty() => format!("{} and {last}", most.join(", ")),
        _ => items.concat(),
    }
}

/// `512 KiB a second`
pub(crate) fn pace(bytes_per_second: f64) -> String {
    let units = [(1.0, "a second"), (60.0, "a minute"), (3600.0, "an hour")];
    let is_readable = |it: &(f64, _)| bytes_per_second * it.0 >= 100.0 * 1024.0;
    let (seconds, each) = units.into_iter().find(is_readable).unwrap_or(units[2]);
    format!(
        "{} {each}",
        format_bytes((bytes_per_second * seconds) as u64)
    )
}

/// `app [heap] grew by 512 KiB a second`
pub(crate) fn rate(growth: &Growth) -> String {
    let name = (growth.name.as_ref().filter(|name| !name.is_empty())).map(ToString::to_string);
    format!(
        "{} grew by {}",
        name.as_deref().unwrap_or("memory that cannot be evicted"),
        pace(growth.bytes_per_second)
    )
}

/// When a stretch of a recording was.
pub(super) fn clock(span: &Span) -> String {
    // The year 9999, where the calendar ends.
    let known = span
        .start_unix_seconds
        .filter(|&seconds| seconds < 253_402_300_800);
    let length = time(span.end_seconds.saturating_sub(span.start_seconds) as f64 * 1e9);
    match known.map(|seconds| UNIX_EPOCH + Duration::from_secs(seconds)) {
        Some(start) => format!(
            "in the {length} from {}",
            humantime::format_rfc3339_seconds(start)
        ),
        None if span.start_seconds == 0 => format!("in the first {length}"),
        None => format!(
            "in the {length} after the first {}",
            time(span.start_seconds as f64 * 1e9)
        ),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_are_rounded_for_reading() {
        let rounded = [0.0, 0.0123, 1.0, 2.46, 10.0, 1234.5].map(round);
        assert_eq!(rounded, ["0", "0.012", "1", "2.5", "10", "1,235"]);
        assert_eq!([100e3, 30e9, 120e9].map(time), ["100 us", "30 s", "2 min"]);
    }
}
