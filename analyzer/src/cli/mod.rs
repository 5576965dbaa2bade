//! The command line: one file for each verb, and one line in the list below.

mod advise;
mod choice;
mod classify;
mod compare;
mod completions;
mod convert;
mod dump;
mod explain;
mod generate;
mod handover;
mod info;
#[cfg(target_os = "linux")]
mod inherited;
mod input;
mod labels;
mod locality;
mod output;
mod parquet;
mod plot;
mod policies;
mod progress;
mod reading;
mod recorder;
mod redact;
mod replay;
mod report;
mod sampling;
mod save;
mod serve;
mod sizes;
mod subject;
mod table;
mod terminal;
mod tlb;
mod top;
mod verify;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Parser, Subcommand};
use std::io::Write;
use std::process::ExitCode;

/// Which pages a workload really uses, how much memory it needs, and what would do better.
#[derive(Parser)]
#[command(name = "pagetrail", version, max_term_width = 100, after_help = EXAMPLE)]
struct Cli {
    #[command(subcommand)]
    verb: Verb,
    /// Threads to use [default: one for each core]
    #[arg(long, short, global = true, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024), help_heading = "Resources")]
    jobs: Option<u16>,
}

const EXAMPLE: &str = "\
Example:
  sudo pagetrail record -o build.pgt -- make
  pagetrail advise build.pgt";

#[derive(Subcommand)]
enum Verb {
    /// Say what this kernel can show, and how to get more
    #[command(disable_help_flag = true)]
    Doctor(handover::Args),
    /// Record a workload's page references (Linux, as root)
    #[command(disable_help_flag = true)]
    Record(handover::Args),
    Top(top::Args),
    Info(info::Args),
    Dump(dump::Args),
    Classify(classify::Args),
    Replay(replay::Args),
    Advise(advise::Args),
    Explain(explain::Args),
    Serve(serve::Args),
    Verify(verify::Args),
    Report(report::Args),
    Compare(compare::Args),
    Policies(policies::Args),
    Locality(locality::Args),
    Tlb(tlb::Args),
    Generate(generate::Args),
    Convert(convert::Args),
    Redact(redact::Args),
    Completions(completions::Args),
}

/// How a verb ended, short of an error.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Status {
    Done = 0,
    /// `compare` found that the need grew, or `advise --check` that a workload is short.
    Regressed = 1,
    /// Done, but part of the trace was lost.
    Partial = 3,
}

impl Status {
    pub fn having_lost<T>(parts: &[T]) -> Self {
        match parts {
            [] => Self::Done,
            _ => Self::Partial,
        }
    }
}

fn run(cli: Cli) -> anyhow::Result<Status> {
    if let Some(jobs) = cli.jobs {
        rayon::ThreadPoolBuilder::new()
            .num_threads(jobs.into())
            .build_global()?;
    }
    match cli.verb {
        Verb::Doctor(_) | Verb::Record(_) => handover::run(),
        Verb::Top(args) => top::run(args),
        Verb::Info(args) => info::run(args),
        Verb::Dump(args) => dump::run(args),
        Verb::Convert(args) => convert::run(args),
        Verb::Redact(args) => redact::run(args),
        Verb::Classify(args) => classify::run(args),
        Verb::Replay(args) => replay::run(args),
        Verb::Advise(args) => advise::run(args),
        Verb::Explain(args) => explain::run(args),
        Verb::Serve(args) => serve::run(args),
        Verb::Verify(args) => verify::run(args),
        Verb::Report(args) => report::run(args),
        Verb::Compare(args) => compare::run(args),
        Verb::Policies(args) => policies::run(args),
        Verb::Locality(args) => locality::run(args),
        Verb::Tlb(args) => tlb::run(args),
        Verb::Generate(args) => generate::run(args),
        Verb::Completions(args) => completions::run(args),
    }
}

pub fn main() -> ExitCode {
    match run(Cli::parse()) {
        Ok(status) => ExitCode::from(status as u8),
        Err(error) if is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            say(format_args!("pagetrail: {error:#}"));
            let is_usage = matches!(error.downcast_ref(), Some(pagetrail::Error::Usage(_)));
            ExitCode::from(if is_usage { 2 } else { 1 })
        }
    }
}

/// An error in how the command was typed, which exits with status 2.
pub fn usage(message: impl Into<String>) -> anyhow::Error {
    pagetrail::Error::Usage(message.into()).into()
}

/// Parses the word of one of `all`, in any case if the flag allows that.
pub fn one_of<T: Copy + Send + Sync>(
    all: &'static [T],
    word: fn(T) -> &'static str,
) -> impl TypedValueParser<Value = T> {
    let values = || all.iter().copied();
    PossibleValuesParser::new(values().map(word)).try_map(move |given| {
        (values().find(|&it| word(it).eq_ignore_ascii_case(&given))).ok_or("it is unknown")
    })
}

/// Writes a line to standard error. Unlike `eprintln!`, it survives a closed pipe.
pub fn say(line: impl std::fmt::Display) {
    let _ = writeln!(std::io::stderr(), "{line}");
}

pub fn warn(message: impl std::fmt::Display) {
    say(format_args!("warning: {message}"));
}

fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error.chain().any(|cause| {
        let io = match cause.downcast_ref() {
            Some(pagetrail_formats::Error::Io(io)) => Some(io),
            _ => cause.downcast_ref::<std::io::Error>(),
        };
        io.is_some_and(|io| io.kind() == std::io::ErrorKind::BrokenPipe)
    })
}
