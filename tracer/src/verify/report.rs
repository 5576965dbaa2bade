//! A result in words, or as CSV or JSON.

use crate::cli::Format;
use anyhow::{Context, Result};
use serde_json::Value;
use std::io::{ErrorKind, Write};
use std::process::ExitCode;
use std::time::Duration;

pub struct Report {
    pub headline: String,
    /// For people: a word, and its text.
    pub rows: Vec<(&'static str, String)>,
    /// For programs. Each is a number, one word or null, so none needs quoting in CSV.
    pub fields: Vec<(&'static str, Value)>,
    /// Why the verdict may not be production's.
    pub warnings: Vec<String>,
    pub exit_status: u8,
}

impl Report {
    pub fn print(self, format: Format) -> Result<ExitCode> {
        let printed = std::io::stdout().write_all(self.render(format).as_bytes());
        for warning in &self.warnings {
            say!("warning: {warning}");
        }
        match printed {
            Err(error) if error.kind() != ErrorKind::BrokenPipe => {
                Err(error).context("cannot write the result")
            }
            _ => Ok(self.exit_status.into()),
        }
    }

    fn render(&self, format: Format) -> String {
        let fields = self.fields.iter().cloned();
        match format {
            Format::Table => {
                let rows = (self.rows.iter()).map(|(name, text)| format!("  {name:<11}{text}\n"));
                format!("{}\n\n{}", self.headline, rows.collect::<String>())
            }
            Format::Json => format!("{:#}\n", Value::from_iter(fields)),
            Format::Csv => {
                let cell = |value: Value| match value {
                    Value::Null => String::new(),
                    Value::String(word) => word,
                    number => number.to_string(),
                };
                let (names, cells): (Vec<_>, Vec<_>) =
                    fields.map(|(name, value)| (name, cell(value))).unzip();
                format!("{}\n{}\n", names.join(","), cells.join(","))
            }
        }
    }
}

pub fn seconds(time: Duration) -> f64 {
    time.as_micros() as f64 / 1e6
}

/// The row for the time that was spent waiting for memory, out of `time`.
pub fn waiting_row(waiting: Option<Duration>, time: Duration) -> (&'static str, String) {
    let text = waiting.map(|waiting| {
        let share = waiting.div_duration_f64(time).min(1.0);
        format!(
            "{:.2} s, {:.1}% of the time",
            seconds(waiting),
            share * 100.0
        )
    });
    let unknown = "unknown: the kernel keeps no pressure figures for its cgroup";
    ("waiting", text.unwrap_or(unknown.into()))
}
