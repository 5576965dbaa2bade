//! `advise`

mod gather;
mod overview;
mod question;
mod rows;
mod text;

pub use gather::Gathering;
pub use question::{AssumptionArgs, QuestionArgs};

use super::input::{Contents, report_losses, shown};
use super::table::{Format, FormatArgs};
use super::{Status, is_closed_pipe, say, usage, warn};
use anyhow::bail;
use pagetrail::advise::{Advice, Options, Standing, System, patch};
use pagetrail::workloads::Owner;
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
  pagetrail advise /var/lib/pagetrail --container web --last 10m
  pagetrail advise node-*/ --owner shop --emit kubectl
  pagetrail advise app.pgt --format json | jq .need.limit.bytes")]
pub struct Args {
    /// Traces in any supported format, stored profiles, and folders of them; - for standard input
    #[arg(required = true, value_name = "TRACE")]
    traces: Vec<PathBuf>,
    /// Also predict what happens under these limits, like 512M,1G
    #[arg(long, value_name = "SIZES", value_delimiter = ',', value_parser = parse_bytes)]
    limit: Vec<u64>,
    /// Also show the causes, the cost of other limits, cold memory, hints and notes
    #[arg(long)]
    details: bool,
    /// Only the rows of this name, or with this between its slashes, like shop or shop/api/app
    #[arg(long, value_name = "NAME", conflicts_with = "policy")]
    owner: Option<String>,
    /// Print the limits as something to apply
    #[arg(long, value_enum, value_name = "SYSTEM", conflicts_with_all = ["format", "details", "limit", "policy"])]
    emit: Option<System>,
    /// Exit with status 1 if a workload was killed, is thrashing, or has less than is advised
    #[arg(long)]
    check: bool,
    #[command(flatten)]
    format: FormatArgs,
    #[command(flatten)]
    question: QuestionArgs,
}

/// What `--format json` prints.
#[derive(serde::Serialize)]
struct Answer {
    /// On the only workload or owner, or on a whole machine.
    #[serde(flatten)]
    advice: Option<Advice>,
    workloads: Vec<Standing>,
    owners: Vec<Standing>,
    /// Whether people are shown `owners`.
    #[serde(skip)]
    has_table: bool,
}

pub fn run(args: Args) -> anyhow::Result<Status> {
    let mut options = args.question.options()?;
    options.limits = args.limit.clone();
    options.curve = args.format.format != Format::Csv;
    let (answer, status) = answer(&args, &options)?;
    let printed = print(&answer, &args, &options);
    let short: Vec<_> = (answer
        .owners
        .iter()
        .filter(|it| args.check && it.is_short()))
    .collect();
    match printed {
        // A reader that leaves early must not turn a failed check into a pass.
        Err(error) if short.is_empty() || !is_closed_pipe(&error) => return Err(error),
        _ if short.is_empty() => return Ok(status),
        _ => {}
    }
    for one in short {
        say(format_args!("check failed: {}: {}", one.name, one.remark()));
    }
    Ok(Status::Regressed)
}

fn answer(args: &Args, options: &Options) -> anyhow::Result<(Answer, Status)> {
    let (question, path) = (&args.question, &args.traces[0]);
    let for_programs = args.format.format != Format::Table;
    let inventory = gather::inventory(&args.traces)?;
    let is_one_path = args.traces.len() == 1 && inventory.is_of_one_recorder(path);
    let is_all = inventory.traces.len() == 1 && inventory.unreadable.is_empty();
    let is_one_trace = is_one_path && args.owner.is_none() && (is_all || options.policy.is_some());
    let in_full = |source| question.advise(source, path, options, args.details || for_programs);

    let mut gathering = Gathering::new(question, options);
    let machine = match is_one_trace
        .then(|| question.input.open_apart(path))
        .transpose()?
    {
        Some(Contents::One(source)) => {
            let owner = Owner::of_target(&source.header().target);
            let (advice, losses) = in_full(source)?;
            let answer = Answer {
                owners: vec![Standing::for_owner(&owner, &advice)],
                advice: Some(advice),
                workloads: Vec::new(),
                has_table: false,
            };
            return Ok((answer, report_losses(path, &losses)));
        }
        Some(Contents::Several(all)) => {
            gathering.status = report_losses(path, all.losses());
            gathering.add_workloads(&all, path)?;
            Some(all)
        }
        None => gathering.add_all(inventory, path)?,
    };
    let (overview, status) = gathering.finish(args.owner.as_deref(), for_programs)?;
    if overview.owners.is_empty() {
        bail!(
            "{}: there is nothing to advise on; check the files and any filters",
            shown(path)
        );
    }
    // A question about limits is about the whole.
    let is_of_whole =
        is_one_path && args.owner.is_none() && (for_programs || !args.limit.is_empty());
    let whole = machine
        .filter(|_| is_of_whole)
        .map(|all| in_full(question.input.filter(all.whole()?)?));
    let answer = Answer {
        has_table: whole.is_none(),
        advice: whole.transpose()?.map(|it| it.0).or(overview.advice),
        workloads: overview.replicas,
        owners: overview.owners,
    };
    if answer.advice.is_none() && !args.limit.is_empty() {
        return Err(usage(
            "--limit is about one workload; choose it with --owner",
        ));
    }
    Ok((answer, status))
}

fn print(answer: &Answer, args: &Args, options: &Options) -> anyhow::Result<()> {
    if let Some(system) = args.emit {
        return Ok(write!(io::stdout(), "{}", patch(system, &answer.owners)?)?);
    }
    let advice = answer.advice.as_ref();
    match args.format.format {
        Format::Table => {
            advice.map_or(Ok(()), |advice| text::print(advice, args.details))?;
            if answer.has_table {
                overview::print_for_people(&answer.owners, options.swap, advice.is_none())?;
            }
            return Ok(());
        }
        Format::Csv => rows::print_rows(advice, &answer.workloads, &answer.owners)?,
        Format::Json => writeln!(io::stdout(), "{}", serde_json::to_string_pretty(answer)?)?,
    }
    (advice.iter().flat_map(|it| &it.doubts)).for_each(|doubt| warn(&doubt.text));
    Ok(())
}
