//! `convert`

use super::input::InputArgs;
use super::parquet::{Export, ParquetArgs};
use super::save::{Destination, OutputFormat, refuse_terminal};
use super::{Status, usage};
use pagetrail::transform::{self, Merge, Point};
use pagetrail::words::precise_time;
use pagetrail_formats::{Header, Source};
use std::path::PathBuf;

/// Write a trace in another format, cut a part out of it, or merge its epochs
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  pagetrail convert day.pgt spike.pgt --from 3h --to 3h10m
  pagetrail convert day.pgt history.pgt --epoch 2m
  pagetrail convert build.pgt build.oracleGeneral
  pagetrail convert build.pgt fleet --dataset")]
pub struct Args {
    /// A trace in any supported format, or - for standard input
    #[arg(value_name = "IN")]
    trace: PathBuf,
    /// The file to write (.pgt, .csv, .txt, .oracleGeneral, .parquet), or - for standard output
    #[arg(value_name = "OUT")]
    output: PathBuf,
    /// The format to write [default: by the ending of OUT]
    #[arg(
        long,
        value_enum,
        value_name = "FORMAT",
        alias = "format",
        ignore_case = true
    )]
    output_format: Option<OutputFormat>,
    /// Merge epochs: into ones of this length (2m), or this many into one (24)
    #[arg(long, value_name = "LENGTH", value_parser = parse_length)]
    epoch: Option<Point>,
    /// Replace the output if it exists
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    parquet: ParquetArgs,
    #[command(flatten)]
    input: InputArgs,
}

fn parse_length(text: &str) -> Result<Point, String> {
    match Point::parse(text) {
        Ok(length @ (Point::Epoch(1..) | Point::Elapsed(1..))) => Ok(length),
        _ => Err("write a length such as 30s or 2m, or a number of epochs".to_owned()),
    }
}

fn merge_factor(length: Point, header: &Header) -> anyhow::Result<u64> {
    match (length, header.epoch_ns) {
        (Point::Epoch(count), _) => Ok(count),
        (Point::Elapsed(ns), Some(own)) if ns.is_multiple_of(own) => Ok(ns / own),
        (_, Some(own)) => Err(usage(format!(
            "--epoch must be a whole multiple of the trace's epochs of {}",
            precise_time(own as f64)
        ))),
        (_, None) => Err(usage(
            "this trace does not tell the time; give --epoch a number of epochs to merge",
        )),
    }
}

impl Args {
    fn format(&self) -> anyhow::Result<OutputFormat> {
        let implied = self.parquet.dataset.then_some(OutputFormat::Parquet);
        (self
            .output_format
            .or(implied)
            .or(OutputFormat::by_ending(&self.output)))
        .ok_or_else(|| {
            usage(format!(
                "cannot tell a format from the name '{}'; end it in .pgt, .csv, .txt, \
                 .oracleGeneral or .parquet, or pass --output-format",
                self.output.display()
            ))
        })
    }

    fn open(&self) -> anyhow::Result<Box<dyn Source>> {
        let source = self.input.open_grouped(&self.trace)?;
        let Some(length) = self.epoch else {
            return Ok(source);
        };
        let merge = Merge::new(merge_factor(length, source.header())?);
        Ok(transform::apply(source, merge))
    }
}

pub fn run(args: Args) -> anyhow::Result<Status> {
    let format = args.format()?;
    if format == OutputFormat::Parquet {
        refuse_terminal(&args.output)?;
        let export = Export {
            from: &args.trace,
            to: &args.output,
            force: args.force,
            args: &args.parquet,
            input: &args.input,
        };
        return export.run(|| args.open());
    }
    if args.parquet.are_given() {
        return Err(usage(
            "--table, --dataset, --policy, --memory and --frames are for Parquet output",
        ));
    }
    let destination = Destination {
        path: &args.output,
        format,
        force: args.force,
        first_epoch: args.input.first_epoch(),
    };
    destination.save(&mut args.open()?, &args.trace)
}
