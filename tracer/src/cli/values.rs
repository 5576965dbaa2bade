//! The values that flags of several verbs take.

use clap::ValueEnum;
use std::time::Duration;

const LONGEST_TIME: Duration = Duration::from_secs(10 * 366 * 24 * 3600);

#[derive(Clone, Copy, ValueEnum)]
pub enum Format {
    Table,
    Csv,
    Json,
}

pub fn parse_time(text: &str) -> Result<Duration, String> {
    // humantime's `M` is a month, which nobody means here.
    match humantime::parse_duration(text) {
        Ok(time) if time > LONGEST_TIME => Err("the longest time is 10 years".into()),
        Ok(time) if !time.is_zero() && !text.contains('M') => Ok(time),
        _ => Err("write a time above zero with its unit, like 500ms, 5s, 10m or 2h".into()),
    }
}
