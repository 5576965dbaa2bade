//! `top`

// `feed` turns epochs into frames on a thread, `view` is where the user is in them, `draw` shows
// that, and `screen` owns the terminal.
mod columns;
mod draw;
mod feed;
mod once;
mod screen;
#[cfg(test)]
mod tests;
mod view;
mod words;

use super::Status;
use super::handover::flags;
use super::input::parse_time;
use super::recorder::TargetArgs;
use super::table::{Format, FormatArgs};
use feed::{Feed, Pace};
use pagetrail::transform::Point;
use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

/// Show which container is short of memory, and because of which file: live, or from a recording
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  sudo pagetrail top
  sudo pagetrail top --container web --once
  pagetrail top node.pgt

With no trace and no target, it shows what the pagetrail service is recording, or else records the
whole machine itself (Linux, as root). Press ? for the keys.")]
pub struct Args {
    /// A recording, or the folder of a recorder. If it is still being written, it is followed
    #[arg(conflicts_with_all = ["target", "epoch", "max_cpu", "duration"])]
    trace: Option<PathBuf>,
    /// Print a table and exit, as happens without a terminal
    #[arg(long)]
    once: bool,
    /// End the recording at this epoch (12), time from the start (90s) or time in UTC
    #[arg(long, value_name = "WHEN", value_parser = Point::parse, requires = "trace")]
    to: Option<Point>,
    /// Keep only this much of the end, like 2m [default for one that is still being written: 10m]
    #[arg(long, value_name = "TIME", value_parser = parse_time, requires = "trace", conflicts_with = "to")]
    last: Option<Duration>,
    /// Record for this long before printing the table. A need takes 12 epochs [default: one epoch]
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    duration: Option<Duration>,
    /// The time between samples, where it records by itself [default: 5s]
    #[arg(long, value_name = "TIME")]
    epoch: Option<OsString>,
    /// The share of one processor that its own recorder may take, like 1%
    #[arg(long, value_name = "SHARE")]
    max_cpu: Option<OsString>,
    #[command(flatten)]
    format: FormatArgs,
    #[command(flatten)]
    target: TargetArgs,
}

impl Args {
    /// Those that are for a recorder of its own.
    fn flags(&self) -> Vec<OsString> {
        flags([("epoch", &self.epoch), ("max-cpu", &self.max_cpu)])
    }
}

pub fn run(args: Args) -> anyhow::Result<Status> {
    let format = args.format.format;
    let is_once = args.once || args.duration.is_some() || format != Format::Table;
    if is_once || !screen::is_there() {
        let pace = Pace::Once(args.duration.unwrap_or_default());
        return once::print(Feed::start(&args, pace)?, format);
    }
    screen::run(Feed::start(&args, Pace::Frames)?)
}
