//! `report`

use super::advise::{Gathering, QuestionArgs};
use super::input::{self, Contents, report_losses, shown};
use super::output::{Output, cannot_write};
use super::sizes::SizeArgs;
use super::{Status, say};
use anyhow::Context;
use pagetrail::policy::PolicySpec;
use pagetrail::profile::Reading;
use pagetrail::report::{DEFAULT_POINTS, DEFAULT_POLICIES, Depth, MachineReport, Options, report};
use pagetrail::workloads::Workloads;
use pagetrail_formats::Source;
use pagetrail_formats::units::{format_bytes, parse_bytes};
use std::io::Write;
use std::path::{Path, PathBuf};

/// Write one HTML page with the advice, the classes and the policies' charts
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  pagetrail report app.pgt -o app.html
  pagetrail report app.pgt -o app.html --limit 512M,1G
  pagetrail report app.pgt -o app.html --swap --policies min,lru,mglru --memory 512M,1G,2G")]
pub struct Args {
    /// A trace in any supported format, or - for standard input
    trace: PathBuf,
    /// The file to write, or - for standard output
    #[arg(long, short, value_name = "FILE")]
    output: PathBuf,
    /// Replace the file if it exists
    #[arg(long)]
    force: bool,
    /// The page's heading [default: the trace's file name]
    #[arg(long)]
    title: Option<String>,
    /// Also predict what happens under these limits, like 512M,1G
    #[arg(long, value_name = "SIZES", value_delimiter = ',', value_parser = parse_bytes)]
    limit: Vec<u64>,
    /// The policies to compare in the charts, or all
    #[arg(long, value_name = "LIST", default_value = DEFAULT_POLICIES)]
    policies: Vec<String>,
    #[command(flatten)]
    sizes: SizeArgs,
    #[command(flatten)]
    question: QuestionArgs,
}

pub fn run(args: Args) -> anyhow::Result<Status> {
    let mut options = Options::default();
    let file_name = args.trace.file_name().map_or(&*args.trace, Path::new);
    options.title = args.title.clone().unwrap_or_else(|| shown(file_name));
    options.policies = PolicySpec::parse_list(&args.policies.join(","))?;
    options.seed = args.question.seed;
    let sampling = &args.question.sampling;
    options.thin_comparison = !sampling.exact && sampling.sample.is_none();
    options.advice = args.question.options()?;
    options.advice.limits = args.limit.clone();
    let mut output = Output::create(&args.output, args.force)?;
    let (page, status) = match args.question.input.open_apart(&args.trace)? {
        Contents::One(source) => of_one(&args, source, options)?,
        Contents::Several(all) => of_several(&args, &all, options)?,
    };
    (output.write_all(page.as_bytes())).with_context(|| cannot_write(&args.output))?;
    output.finish()?;
    if args.output != Path::new("-") {
        let size = format_bytes(page.len() as u64);
        say(format_args!(
            "wrote {} ({size}); open it in any browser",
            shown(&args.output)
        ));
    }
    Ok(status)
}

fn of_one(
    args: &Args,
    source: Box<dyn Source>,
    mut options: Options,
) -> anyhow::Result<(String, Status)> {
    let question = &args.question;
    let (trace, status) = input::load(source, &args.trace, &question.input.load_options())?;
    options.sizes = args.sizes.frames(&trace, DEFAULT_POINTS)?;
    let page = question.analyze_loaded(&trace, &options.advice, |trace, sample, classes, _| {
        report(trace, sample, classes, &options)
    })?;
    Ok((page, status))
}

fn of_several(args: &Args, all: &Workloads, options: Options) -> anyhow::Result<(String, Status)> {
    let (question, path, advice) = (&args.question, &args.trace, options.advice.clone());
    let status = report_losses(path, all.losses());
    let mut gathering = Gathering::new(question, &advice);
    gathering.add_workloads(all, path)?;
    let (overview, _) = gathering.finish(None, true)?;
    if overview.owners.is_empty() {
        return Err(input::nothing_to_analyze(path));
    }
    let mut report = MachineReport::new(overview.owners, overview.replicas, all.losses(), options);
    let mut add = |name: &_, source| {
        let depth = report.depth(name);
        if depth == Depth::Row {
            return anyhow::Ok(());
        }
        let source = question.input.filter(source)?;
        match question.read(source, &advice, depth == Depth::Full)?.0 {
            Reading::Trace(trace) if depth == Depth::Full && trace.references() > 0 => {
                let sizes = args.sizes.frames(&trace, DEFAULT_POINTS)?;
                question.analyze_loaded(&trace, &advice, |trace, sample, classes, _| {
                    report.add_trace(name, trace, sample, classes, sizes)
                })?;
            }
            other => report.add_advice(name, question.advise_on(&other, &advice)?),
        }
        Ok(())
    };
    let added = all.each(|it, source| add(&it.name, source).context(it.name.name.to_string()));
    added.with_context(|| shown(path))?;
    Ok((report.finish(), status))
}
