//! A value in a table, as people and as programs read it.

use pagetrail::words::precise_time;
use pagetrail_formats::Name;
use pagetrail_formats::units::{format_bytes, format_count};
use std::io::{self, Write};

#[derive(Clone, Debug, PartialEq)]
pub enum Cell {
    /// Unknown, or not applicable.
    Empty,
    /// Our own words, or a [`Name`] as it displays.
    Text(String),
    /// A number that is already worded, for people.
    Figure(String),
    /// An identifier: digits without separators.
    Id(u64),
    Count(u64),
    Bytes(u64),
    Real(f64),
    /// A fraction, which people see as a percentage.
    Share(f64),
    /// Nanoseconds, which people see in a fitting unit.
    Nanos(f64),
    /// 1 or 0 for programs.
    Flag(bool),
}

impl Cell {
    /// `make(value)`, or an empty cell.
    pub fn maybe<T>(value: Option<T>, make: impl FnOnce(T) -> Self) -> Self {
        value.map_or(Self::Empty, make)
    }

    pub(super) fn for_people(&self) -> String {
        match self {
            Self::Empty => "-".to_owned(),
            Self::Text(text) | Self::Figure(text) => text.clone(),
            Self::Id(id) => id.to_string(),
            Self::Count(count) => format_count(*count),
            Self::Bytes(bytes) => format_bytes(*bytes),
            Self::Real(value) => format!("{value:.2}"),
            Self::Share(share) => format!("{:.1}%", share * 100.0),
            Self::Nanos(ns) => precise_time(*ns),
            Self::Flag(flag) => if *flag { "yes" } else { "no" }.to_owned(),
        }
    }

    pub(super) fn write_csv(&self, out: &mut impl Write) -> io::Result<()> {
        match self {
            Self::Empty => Ok(()),
            Self::Text(text) => {
                // A spreadsheet would run a cell that starts like a formula.
                // Guarding a guard too lets a reader take exactly one off.
                let bare = text.trim_start_matches('\'').trim_start();
                let guard = if bare.starts_with(['=', '+', '-', '@']) {
                    "'"
                } else {
                    ""
                };
                let unseen = |c: char| c.is_whitespace() || ['\u{200b}', '\u{feff}'].contains(&c);
                if text.contains([',', '"', ';', '\n', '\r', '\t'])
                    || text.trim_matches(unseen).len() < text.len()
                {
                    write!(out, "\"{guard}{}\"", text.replace('"', "\"\""))
                } else {
                    write!(out, "{guard}{text}")
                }
            }
            _ => self.write_json(out),
        }
    }

    pub(super) fn write_json(&self, out: &mut impl Write) -> io::Result<()> {
        match self {
            Self::Empty => out.write_all(b"null"),
            Self::Text(text) | Self::Figure(text) => Ok(serde_json::to_writer(out, text)?),
            Self::Id(n) | Self::Count(n) | Self::Bytes(n) => write!(out, "{n}"),
            Self::Real(x) | Self::Share(x) | Self::Nanos(x) if x.is_finite() => {
                write!(out, "{}", (x * 1e6).round() / 1e6)
            }
            Self::Real(_) | Self::Share(_) | Self::Nanos(_) => out.write_all(b"null"),
            Self::Flag(flag) => write!(out, "{}", u8::from(*flag)),
        }
    }
}

impl From<&str> for Cell {
    fn from(text: &str) -> Self {
        Self::Text(text.to_owned())
    }
}

impl From<String> for Cell {
    fn from(text: String) -> Self {
        Self::Text(text)
    }
}

impl From<&Name> for Cell {
    fn from(name: &Name) -> Self {
        Self::Text(name.to_string())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn csv_text_cannot_become_a_formula_or_another_cell() {
        let csv = |text: &str| {
            let mut out = Vec::new();
            Cell::from(text).write_csv(&mut out).unwrap();
            String::from_utf8(out).unwrap()
        };
        assert_eq!(csv("=1+1"), "'=1+1");
        assert_eq!(csv("@a,\"b\""), "\"'@a,\"\"b\"\"\"");
        assert_eq!(csv("a;=1"), "\"a;=1\"");
        assert_eq!(csv("/usr/lib"), "/usr/lib");
    }
}
