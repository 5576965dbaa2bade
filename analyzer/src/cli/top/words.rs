//! Figures and sentences, short enough for 80 columns.

use pagetrail::watch::{Frame, Row};
use pagetrail::words::utc;
use pagetrail_formats::units::format_bytes;

/// `232M`, `1.79G`.
pub fn size(bytes: u64) -> String {
    let text = format_bytes(bytes).replace(' ', "");
    match bytes {
        0 => "0".into(),
        _ => text.strip_suffix("iB").unwrap_or(&text).into(),
    }
}

/// `812`, `24.5k`.
pub fn rate(per_second: f64) -> String {
    match per_second {
        0.0 => "0".into(),
        ..1.0 => "<1".into(),
        ..9999.5 => format!("{per_second:.0}"),
        ..999_950.0 => format!("{:.1}k", per_second / 1e3),
        _ => format!("{:.1}M", per_second / 1e6),
    }
}

pub fn percent(share: f64) -> String {
    match share * 100.0 {
        0.0 => "0%".into(),
        percent @ ..9.95 => format!("{percent:.1}%"),
        percent => format!("{percent:.0}%"),
    }
}

pub fn time(ns: u64) -> String {
    pagetrail::words::time(ns as f64)
}

pub fn date(unix_ns: u64) -> String {
    let text = utc(unix_ns / 1_000_000_000);
    text.replace('T', " ").replace('Z', " UTC")
}

/// When a frame is of.
pub fn moment(frame: &Frame) -> String {
    (frame.unix_ns.map(date)).unwrap_or_else(|| format!("{} in", time(frame.time.end)))
}

pub fn coverage(frame: &Frame) -> String {
    let watched = frame.rows.iter().map(|row| row.watched_ns).max();
    format!(
        "At {}. Rates are of the last {}; the need, of {}.",
        moment(frame),
        time(frame.time.end.saturating_sub(frame.time.start)),
        time(watched.unwrap_or(0))
    )
}

pub fn cause(row: &Row) -> Option<String> {
    let (holding, share) = row.culprit()?;
    Some(format!(
        "{}: {} ({})",
        row.name.name,
        holding.name,
        share_of_refaults(share)
    ))
}

pub fn share_of_refaults(share: f64) -> String {
    format!("about {:.0}% of the refaults", (share * 20.0).round() * 5.0)
}

pub fn unseen(row: &Row) -> Option<String> {
    Some(format!("~ {}", row.unseen.as_ref()?))
}

/// What `advise` would say.
pub fn advice(row: &Row) -> String {
    let watched = time(row.watched_ns);
    let Some(standing) = &row.standing else {
        return "It has used no page.".into();
    };
    match standing.limit_bytes.map(format_bytes) {
        Some(limit) => format!(
            "Advised limit {limit} (from {watched}); {}.",
            standing.remark()
        ),
        None if standing.doubts == ["too-short"] => {
            format!("No limit is advised from {watched}: that takes 12 epochs.")
        }
        None => format!(
            "No limit is advised from {watched}: {}.",
            standing.remark().trim_start_matches("no number: ")
        ),
    }
}

pub fn no_epoch(title: &str) -> String {
    format!("{title}: there is no epoch to show yet; check the file and --to, or try again")
}
