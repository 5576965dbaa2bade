//! Figures in words.

use pagetrail_formats::units::{format_bytes, format_count};
use std::time::{Duration, UNIX_EPOCH};

/// To two digits or so, without trailing zeros.
pub(crate) fn round(value: f64) -> String {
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

/// To about three digits, for a table: `850 ns`, `1.20 ms`, `3.50 min`.
pub fn precise_time(ns: f64) -> String {
    const UNITS: [(f64, &str); 6] = [
        (3600e9, "h"),
        (60e9, "min"),
        (1e9, "s"),
        (1e6, "ms"),
        (1e3, "us"),
        (1.0, "ns"),
    ];
    let (size, unit) = UNITS
        .into_iter()
        .find(|&(size, _)| ns >= size)
        .unwrap_or((1e9, "s"));
    let value = ns / size;
    let decimals = match value {
        _ if value >= 100.0 || value.fract() == 0.0 => 0,
        10.0.. => 1,
        _ => 2,
    };
    format!("{value:.decimals$} {unit}")
}

/// As `2026-03-01T14:00:00Z`.
pub fn utc(unix_seconds: u64) -> String {
    // The end of the year 9999, where the calendar ends.
    let time = Duration::from_secs(unix_seconds.min(253_402_300_799));
    humantime::format_rfc3339_seconds(UNIX_EPOCH + time).to_string()
}

/// `1 page`, `1,024 pages`
pub fn plural(count: u64, noun: &str) -> String {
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

/// Cuts out the middle of text whose characters' sizes add up to over `most`, since a path's end
/// says the most.
pub fn elide(text: &str, most: usize, size: impl Fn(char) -> usize) -> String {
    if text.chars().map(&size).sum::<usize>() <= most {
        return text.to_owned();
    }
    let within = |mut room: usize| {
        let size = &size;
        move |&c: &char| room.checked_sub(size(c)).map(|left| room = left).is_some()
    };
    let head = text.chars().take_while(within(most / 3));
    let tail = Vec::from_iter(
        text.chars()
            .rev()
            .take_while(within((most - most / 3).saturating_sub(1))),
    );
    head.chain(['…']).chain(tail.into_iter().rev()).collect()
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
