//! `verify`: adds a trace's prediction and budget, and hands over to `pagetrail-record`.

use super::advise::QuestionArgs;
use super::handover::{self, flag, flags};
use super::table::{Format, FormatArgs};
use super::{Status, warn};
use clap::{Args as _, FromArgMatches, ValueEnum};
use pagetrail::advise::{Budget, Options, advise};
use pagetrail::replay::Device;
use pagetrail_formats::units::parse_bytes;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

/// What a refault costs in the recorder's budgets.
const RECORDERS_READ_NS: f64 = 100_000.0;
const RUNNING: [&str; 4] = ["container", "pod", "unit", "cgroup"];

/// Try a memory limit on a command or a running container, and say whether it held (Linux, as root)
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("target").required(true))]
#[command(
    override_usage = "pagetrail verify --limit SIZE [OPTIONS] -- COMMAND...\n       \
    pagetrail verify --limit SIZE [OPTIONS] (--container NAME | --pod NAMESPACE/NAME | \
    --unit NAME | --cgroup PATH) [--apply]"
)]
#[command(after_help = "\
Examples:
  sudo pagetrail verify --limit 512M --container web --apply
  sudo pagetrail verify --limit 512M --cold data -- ./job
  sudo pagetrail verify --limit 2G --trace db.pgt --duration 10m --user db -- ./server

A running workload always gets its old limit back. The exit status is 0 only if the limit held.")]
pub struct Args {
    /// The memory limit, like 512M
    #[arg(long, value_name = "SIZE", value_parser = parse_bytes)]
    limit: u64,
    /// The refaults to allow: a share of the busy time (1%), a rate (100/s), a number (5000) or the
    /// time spent waiting (2s)
    #[arg(long, default_value = "1%")]
    budget: Budget,
    /// What a refault costs in that budget: disk, ssd, zram, or the time of one read, like 250us
    #[arg(long, default_value = "ssd")]
    device: Device,
    /// Stop a command after this long, or hold a running workload at the limit for this long (2m)
    #[arg(long, value_name = "TIME")]
    duration: Option<OsString>,
    #[command(flatten)]
    format: FormatArgs,

    /// The command to run. With --format csv or json, its output goes to standard error
    #[arg(group = "target", trailing_var_arg = true, help_heading = "A command")]
    command: Vec<OsString>,
    /// A recording of it: take its budget, and show what it predicts
    #[arg(long, conflicts_with_all = RUNNING, help_heading = "A command")]
    trace: Option<PathBuf>,
    /// Allow swap: this much, or any amount [default: none]
    #[arg(long, value_name = "SIZE", value_parser = parse_bytes)]
    #[arg(conflicts_with_all = RUNNING, help_heading = "A command")]
    swap: Option<Option<u64>>,
    /// First drop this file or folder from the page cache, which all processes share. May be repeated
    #[arg(long, value_name = "PATH", conflicts_with_all = RUNNING, help_heading = "A command")]
    cold: Vec<PathBuf>,
    /// What it reads with ample memory. Whatever it reads beyond that counts as refaults
    #[arg(long, value_name = "SIZE", conflicts_with_all = RUNNING, help_heading = "A command")]
    reads: Option<OsString>,
    /// Run it as this user: NAME, UID, or either with :GROUP
    #[arg(long, conflicts_with_all = RUNNING, help_heading = "A command")]
    user: Option<OsString>,

    #[command(flatten)]
    running: Running,
}

#[derive(clap::Args)]
#[command(next_help_heading = "A running workload")]
struct Running {
    /// A container of Docker, Podman, containerd or CRI-O
    #[arg(long, value_name = "NAME|ID", group = "target")]
    container: Option<OsString>,
    /// A Kubernetes pod on this node, or one of its containers
    #[arg(long, value_name = "NAMESPACE/NAME[/CONTAINER]", group = "target")]
    pod: Option<OsString>,
    /// A systemd unit
    #[arg(long, value_name = "NAME", group = "target")]
    unit: Option<OsString>,
    /// A cgroup and those below it
    #[arg(long, value_name = "PATH", group = "target")]
    cgroup: Option<OsString>,
    /// Really lower its limit for a while. Without this, only the plan is printed
    #[arg(long, conflicts_with = "command")]
    apply: bool,
    /// How long to watch each step, at the least. Make it cover a cycle of the work [default: 10s]
    #[arg(long, value_name = "TIME", conflicts_with = "command")]
    step: Option<OsString>,
}

pub fn run(args: Args) -> anyhow::Result<Status> {
    let read_ns = args.device.read_ns.max(1.0);
    let budget = match args.budget {
        Budget::Share(share) => format!("{}%", share * 100.0 * RECORDERS_READ_NS / read_ns),
        Budget::PerSecond(rate) => format!("{rate}/s"),
        Budget::Refaults(count) => count.to_string(),
        Budget::StallNs(ns) => ((ns / read_ns).round() as u64).to_string(),
        other => anyhow::bail!("verify cannot apply the budget {other:?}"),
    };
    let mut words = vec![
        "verify".into(),
        flag("limit", args.limit.to_string()),
        flag("budget", budget),
        flag("format", format_name(args.format.format)),
    ];
    words.extend(args.swap.map(|size| match size {
        Some(bytes) => flag("swap", bytes.to_string()),
        None => "--swap".into(),
    }));
    let running = &args.running;
    words.extend(flags([
        ("duration", &args.duration),
        ("user", &args.user),
        ("reads", &args.reads),
        ("container", &running.container),
        ("pod", &running.pod),
        ("unit", &running.unit),
        ("cgroup", &running.cgroup),
        ("step", &running.step),
    ]));
    words.extend(running.apply.then(|| "--apply".into()));
    words.extend(args.cold.iter().map(|path| flag("cold", path)));
    if let Some(trace) = &args.trace {
        words.extend(prediction(&args, trace)?);
    }
    words.push("--".into());
    handover::run_with(words.into_iter().chain(args.command))
}

fn format_name(format: Format) -> String {
    let value = format.to_possible_value().unwrap_or_default();
    value.get_name().into()
}

/// The recorder's flags for what `advise --limit` says of the trace.
fn prediction(args: &Args, trace: &Path) -> anyhow::Result<Vec<OsString>> {
    let no_flags = QuestionArgs::augment_args(clap::Command::new("advise"));
    let question = QuestionArgs::from_arg_matches(&no_flags.try_get_matches_from(["advise"])?)?;
    let mut options = Options::default();
    options.budget = Some(args.budget);
    options.device = args.device;
    options.swap = args.swap.is_some_and(|size| size != Some(0));
    options.limits = vec![args.limit];
    options.hints = false;
    let (advice, _) = question.analyze(trace, &options, advise)?;
    advice.doubts.iter().for_each(|doubt| warn(&doubt.text));
    let budget = advice.budget.refaults;
    let prediction = advice.predictions.first();
    let verdict = prediction.map_or("unknown", |prediction| match prediction.refaults {
        None => "killed",
        Some(refaults) if refaults > budget && prediction.is_resolved => "over-budget",
        Some(_) if prediction.is_resolved => "held",
        Some(_) => "unresolved",
    });
    let mut flags = vec![flag("predicted", verdict)];
    if let Some(refaults) = prediction.and_then(|prediction| prediction.refaults) {
        flags.push(flag("predicted-refaults", refaults.to_string()));
    }
    // A trace that is too little to advise on may be too short to set a budget.
    if prediction.is_some() {
        flags.push(flag("trace-budget", budget.to_string()));
    }
    Ok(flags)
}
