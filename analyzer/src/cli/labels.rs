//! The flags that give objects names of the user's own.

use anyhow::{Context, anyhow};
use pagetrail::transform::Label;
use pagetrail_formats::Name;
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
#[command(next_help_heading = "Reading the trace")]
pub struct LabelArgs {
    /// Rename the objects whose name or path ends so, as in base/5/16397=orders. May be repeated
    #[arg(long, value_name = "PATTERN=NAME")]
    label: Vec<Label>,
    /// A file with one PATTERN=NAME on each line
    #[arg(long, value_name = "FILE")]
    labels: Option<PathBuf>,
}

impl LabelArgs {
    pub fn all(&self) -> anyhow::Result<Vec<Label>> {
        let listed = self.labels.as_deref().map(read).transpose()?;
        Ok([self.label.clone(), listed.unwrap_or_default()].concat())
    }
}

fn read(path: &Path) -> anyhow::Result<Vec<Label>> {
    let name = Name::from(path);
    let text = std::fs::read_to_string(path).with_context(|| format!("--labels {name}"))?;
    let lines = text.lines().map(str::trim).zip(1..);
    (lines.filter(|(line, _)| !line.is_empty() && !line.starts_with('#')))
        .map(|(line, nth)| (line.parse()).map_err(|fix| anyhow!("{name}: line {nth}: {fix}")))
        .collect()
}
