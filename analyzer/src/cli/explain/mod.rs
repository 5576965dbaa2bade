//! `pagetrail explain`.

mod screen;

use super::input::{InputArgs, warn_of_blind_spots};
use super::table::{Format, FormatArgs};
use super::{Status, progress};
use pagetrail::classify::classify;
use pagetrail::explain::{Options, Window, explain};
use pagetrail::transform::Point;
use pagetrail_formats::units::parse_bytes;
use std::io::{self, Write};
use std::path::PathBuf;

/// Objects that people see unless they ask for more.
const TOP: usize = 6;

/// Say what the memory is, what grows, and what changed when
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  pagetrail explain app.pgt
  pagetrail explain app.pgt --limit 512M --windows 0s..1m,9m..10m
  pagetrail explain db.pgt --label base/5/16397=orders
  pagetrail explain app.pgt --json | jq .growth")]
pub struct Args {
    /// A trace in any supported format, or - for standard input
    trace: PathBuf,
    /// Print only the N largest objects, or all for 0 [default: 6 in a table, else all]
    #[arg(long, value_name = "N")]
    top: Option<usize>,
    /// Say when growth reaches this size [default: the workload's own limit]
    #[arg(long, value_name = "SIZE", value_parser = parse_bytes)]
    limit: Option<u64>,
    /// The two windows to compare, like 0s..1m,9m..10m [default: an early minute and the last]
    #[arg(long, value_name = "FROM..TO,FROM..TO", value_parser = parse_windows)]
    windows: Option<[Window; 2]>,
    #[command(flatten)]
    format: FormatArgs,
    /// Short for --format json
    #[arg(long, conflicts_with = "format")]
    json: bool,
    #[command(flatten)]
    input: InputArgs,
}

fn parse_windows(text: &str) -> Result<[Window; 2], String> {
    let form = "write two windows, like 0s..1m,9m..10m";
    let window = |text: &str| -> Result<Window, String> {
        let (from, to) = text.split_once("..").ok_or(form)?;
        Ok((Point::parse(from)?, Point::parse(to)?))
    };
    let (first, second) = text.split_once(',').ok_or(form)?;
    Ok([window(first)?, window(second)?])
}

pub fn run(args: Args) -> anyhow::Result<Status> {
    let (trace, status) = args.input.load(&args.trace)?;
    let options = Options {
        limit: args.limit,
        windows: args.windows,
        ..Options::default()
    };
    let explaining = progress::spinner("explaining");
    let mut found = explain(&trace, &classify(&trace)?, &options)?;
    drop(explaining);
    warn_of_blind_spots(&trace);

    let format = if args.json {
        Format::Json
    } else {
        args.format.format
    };
    let top = args.top.or((format == Format::Table).then_some(TOP));
    if let Some(top @ 1..) = top {
        found.memory.objects = found.memory.foremost(top);
    }
    match format {
        Format::Table => screen::print(&found)?,
        Format::Csv => screen::objects(&found.memory.objects, format)?,
        Format::Json => writeln!(io::stdout(), "{}", serde_json::to_string_pretty(&found)?)?,
    }
    Ok(status)
}
