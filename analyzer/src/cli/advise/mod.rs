//! `advise`

mod overview;
mod question;
mod rows;
mod text;

pub use question::QuestionArgs;
pub use text::print_sentences;

use super::input::{Contents, report_losses, shown};
use super::table::{Format, FormatArgs};
use super::{Status, warn};
use anyhow::Context;
use pagetrail::advise::{Advice, Standing};
use pagetrail_formats::units::parse_bytes;
use std::io::{self, Write};
use std::path::PathBuf;

/// Say how much memory the workload needs, because of what, and what to change
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  pagetrail advise app.pgt
  pagetrail advise app.pgt --details
  pagetrail advise app.pgt --swap --device zram --budget 0.5%
  pagetrail advise /var/lib/pagetrail --container web
  pagetrail advise app.pgt --format json | jq .need.limit.bytes")]
pub struct Args {
    /// A trace in any supported format, or - for standard input
    trace: PathBuf,
    /// Also predict what happens under these limits, like 512M,1G
    #[arg(long, value_name = "SIZES", value_delimiter = ',', value_parser = parse_bytes)]
    limit: Vec<u64>,
    /// Also show the causes, the cost of other limits, cold memory, hints and notes
    #[arg(long)]
    details: bool,
    #[command(flatten)]
    format: FormatArgs,
    #[command(flatten)]
    question: QuestionArgs,
}

/// What `--format json` prints.
#[derive(serde::Serialize)]
struct Answer<'a> {
    #[serde(flatten)]
    advice: &'a Advice,
    workloads: &'a [Standing],
}

pub fn run(args: Args) -> anyhow::Result<Status> {
    let (question, path) = (&args.question, &args.trace);
    let mut options = question.options()?;
    options.limits = args.limit;
    options.curve = args.format.format != Format::Csv;
    let (source, workloads) = match question.input.open_apart(path)? {
        Contents::One(source) => (source, Vec::new()),
        Contents::Several(all) => {
            let standings = question.standings(&all).with_context(|| shown(path))?;
            // A question about limits is about the whole.
            if args.format.format == Format::Table && options.limits.is_empty() {
                overview::print_for_people(&standings, options.swap)?;
                return Ok(report_losses(path, all.losses()));
            }
            (question.input.filter(all.whole()?)?, standings)
        }
    };
    let is_detailed = args.details || args.format.format != Format::Table;
    let (advice, status) = &question.advise(source, path, &options, is_detailed)?;
    let workloads = &workloads;
    match args.format.format {
        Format::Table => text::print(advice, args.details)?,
        Format::Csv => rows::print_rows(advice, workloads)?,
        Format::Json => {
            let json = serde_json::to_string_pretty(&Answer { advice, workloads })?;
            writeln!(io::stdout(), "{json}")?;
        }
    }
    if args.format.format != Format::Table {
        advice.doubts.iter().for_each(|doubt| warn(&doubt.text));
    }
    Ok(*status)
}
