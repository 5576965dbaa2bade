//! The command line. It parses on every system, so that `--help` works where recording does not.

mod values;
mod verify;

pub use values::Format;
pub use verify::{Budget, VerifyArgs};

use clap::{ArgGroup, Args, Parser, Subcommand, ValueEnum};
use pagetrail_formats::{WorkloadQuery, units::parse_bytes};
use std::{ffi::OsString, path::PathBuf, time::Duration};
use values::parse_time;

const SHORTEST_EPOCH: Duration = Duration::from_millis(100);
const SMALLEST_SIZE: u64 = 1024;

/// The targets that are not a command.
const RUNNING: [&str; 6] = ["pid", "container", "pod", "unit", "cgroup", "system"];

const RECORD_EXAMPLES: &str = "\
Examples:
  sudo pagetrail record -o build.pgt --user \"$USER\" -- make -j8
  sudo pagetrail record -o db.pgt --unit postgresql --duration 10m
  sudo pagetrail record -o web.pgt --container web
  sudo pagetrail record -o traces --system --max-cpu 1% --rotate-time 1h --max-size 1G

Ctrl-C or SIGTERM finishes the trace. SIGUSR1 ends the current epoch at once.";

const DOCTOR_EXAMPLES: &str = "\
Examples:
  sudo pagetrail doctor
  sudo pagetrail doctor --format json";

const VERIFY_EXAMPLES: &str = "\
Examples:
  sudo pagetrail-record verify --limit 512M --container web --apply
  sudo pagetrail-record verify --limit 512M --cold data -- ./job

`pagetrail verify` also takes --trace, and shows what a recording predicts.";

/// Records which pages a Linux workload uses, epoch by epoch
#[derive(Parser)]
#[command(name = "pagetrail-record", version, arg_required_else_help = true)]
#[command(
    after_help = "With no verb, `record` is meant:\n  sudo pagetrail-record -o build.pgt -- make"
)]
struct Cli {
    #[command(subcommand)]
    verb: Verb,
}

#[derive(Subcommand)]
pub enum Verb {
    /// Record the pages that a command, process, container, service or machine uses
    #[command(after_help = RECORD_EXAMPLES)]
    #[command(override_usage = "pagetrail record [OPTIONS] -- COMMAND...\n       \
        pagetrail record [OPTIONS] (--container NAME | --pod NAMESPACE/NAME | --unit NAME)\n       \
        pagetrail record [OPTIONS] (--pid N | --cgroup PATH | --system)")]
    Record(Box<RecordArgs>),
    /// Try each kernel facility, and say what a recording will and will not see here
    #[command(after_help = DOCTOR_EXAMPLES, override_usage = "pagetrail doctor [OPTIONS]")]
    Doctor(DoctorArgs),
    /// Try a memory limit on a command or a running container, and say whether it held
    #[command(after_help = VERIFY_EXAMPLES)]
    #[command(
        override_usage = "pagetrail verify --limit SIZE [OPTIONS] -- COMMAND...\n       \
        pagetrail verify --limit SIZE [OPTIONS] (--container NAME | --pod NAMESPACE/NAME | \
        --unit NAME | --cgroup PATH) [--apply]"
    )]
    Verify(Box<VerifyArgs>),
}

#[derive(Args)]
#[command(group = ArgGroup::new("target").required(true))]
#[command(group = ArgGroup::new("rotation").multiple(true))]
pub struct RecordArgs {
    /// The trace to write; a folder when rotating; - for standard output
    #[arg(short, long, value_name = "FILE", default_value = "trace.pgt")]
    pub output: PathBuf,
    /// Replace an existing trace
    #[arg(short, long)]
    pub force: bool,
    /// The time between samples, 100ms or more
    #[arg(long, value_name = "TIME", default_value = "5s", value_parser = parse_epoch)]
    pub epoch: Duration,
    /// Stop recording after this long
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    pub duration: Option<Duration>,
    /// Take at most this share of one processor, like 1%, by giving up the precision that a limit
    /// needs least. `none` sees every page in every epoch, whatever that costs
    #[arg(long, value_name = "SHARE", default_value = "none", value_parser = parse_share)]
    pub max_cpu: Share,
    /// Where the reference bits come from
    #[arg(long, value_enum, default_value_t = Source::Auto)]
    pub source: Source,
    /// Record exactly which pages are written, by resetting soft-dirty bits in each epoch.
    /// DANGER: this corrupts programs that rely on those bits, such as Boehm's incremental
    /// collector and CRIU's incremental dumps. It also costs a fault for each page written, and
    /// makes KVM drop a guest's mappings
    #[arg(long)]
    pub exact_writes: bool,
    /// Print only warnings and errors
    #[arg(short, long)]
    pub quiet: bool,

    /// Run this command, and record it and its descendants
    #[arg(
        group = "target",
        trailing_var_arg = true,
        help_heading = "What to record"
    )]
    pub command: Vec<OsString>,
    /// A running process and its descendants
    #[arg(
        short,
        long,
        value_name = "N",
        group = "target",
        help_heading = "What to record"
    )]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=i64::from(i32::MAX)))]
    pub pid: Option<u32>,
    /// A container of Docker, Podman, containerd or CRI-O, followed across restarts
    #[arg(long, value_name = "NAME|ID", value_parser = WorkloadQuery::container)]
    #[arg(group = "target", help_heading = "What to record")]
    container: Option<WorkloadQuery>,
    /// A Kubernetes pod on this node, or one of its containers, followed across restarts
    #[arg(long, value_name = "NAMESPACE/NAME[/CONTAINER]", value_parser = WorkloadQuery::pod)]
    #[arg(group = "target", help_heading = "What to record")]
    pod: Option<WorkloadQuery>,
    /// A systemd unit, followed across restarts
    #[arg(long, value_name = "NAME", value_parser = WorkloadQuery::unit)]
    #[arg(group = "target", help_heading = "What to record")]
    unit: Option<WorkloadQuery>,
    /// A cgroup and those below it
    #[arg(
        long,
        value_name = "PATH",
        group = "target",
        help_heading = "What to record"
    )]
    pub cgroup: Option<PathBuf>,
    /// Every process
    #[arg(long, group = "target", help_heading = "What to record")]
    pub system: bool,

    /// Run the command as this user: NAME, UID, or either with :GROUP
    #[arg(long, conflicts_with_all = RUNNING, help_heading = "The command")]
    pub user: Option<String>,
    /// Send the command SIGTERM when --duration is over, instead of waiting for it
    #[arg(long, requires = "duration", conflicts_with_all = RUNNING)]
    #[arg(help_heading = "The command")]
    pub terminate: bool,
    /// Leave the command in this cgroup. In one of its own, the kernel accounts for all its memory
    #[arg(long, conflicts_with_all = RUNNING, help_heading = "The command")]
    pub no_cgroup: bool,

    #[command(flatten)]
    pub rotation: Rotation,
}

/// Of one processor, if there is a bound.
#[derive(Clone, Copy)]
pub struct Share(pub Option<f64>);

impl RecordArgs {
    /// The target, if it is given by name.
    pub fn query(&self) -> Option<&WorkloadQuery> {
        [&self.container, &self.pod, &self.unit]
            .into_iter()
            .flatten()
            .next()
    }
}

#[derive(Args, Clone, Copy, Default)]
#[command(next_help_heading = "Rotation (the output is then a folder of segments)")]
pub struct Rotation {
    /// Start a new segment after this long
    #[arg(long, value_name = "TIME", group = "rotation", value_parser = parse_time)]
    pub rotate_time: Option<Duration>,
    /// Start a new segment at this size
    #[arg(long, value_name = "SIZE", group = "rotation", value_parser = parse_size)]
    pub rotate_size: Option<u64>,
    /// Delete the oldest segments to keep the folder under this size
    #[arg(long, value_name = "SIZE", group = "rotation", value_parser = parse_size)]
    pub max_size: Option<u64>,
    /// Move an earlier recording in the folder to a subfolder, where it counts towards --max-size
    #[arg(long, requires = "rotation", conflicts_with = "force")]
    pub keep_earlier: bool,
}

#[derive(Args)]
pub struct DoctorArgs {
    /// How to print the findings
    #[arg(long, value_enum, default_value_t = Format::Table)]
    pub format: Format,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Source {
    /// `idle` where the kernel has it, otherwise `pte`
    Auto,
    /// The kernel's idle-page tracking
    Idle,
    /// The page tables' accessed bits, read by eBPF
    Pte,
}

/// Parses the process's arguments, or exits with help or a usage error.
pub fn parse() -> Verb {
    Cli::parse_from(with_verb(std::env::args_os().collect())).verb
}

fn with_verb(mut args: Vec<OsString>) -> Vec<OsString> {
    let is_record_flag = |arg: &OsString| {
        arg.as_encoded_bytes().starts_with(b"-")
            && !["-h", "--help", "-V", "--version"]
                .iter()
                .any(|own| arg == own)
    };
    if args.get(1).is_some_and(is_record_flag) {
        args.insert(1, "record".into());
    }
    args
}

fn parse_epoch(text: &str) -> Result<Duration, String> {
    match parse_time(text)? {
        time if time < SHORTEST_EPOCH => Err("the shortest epoch is 100ms".into()),
        time => Ok(time),
    }
}

fn parse_share(text: &str) -> Result<Share, String> {
    match text.strip_suffix('%').map(|it| it.trim().parse::<f64>()) {
        _ if text == "none" => Ok(Share(None)),
        Some(Ok(percent)) if (0.1..=100.0).contains(&percent) => Ok(Share(Some(percent / 100.0))),
        _ => Err("write a share of one processor from 0.1% to 100%, like 1%, or none".into()),
    }
}

fn parse_size(text: &str) -> Result<u64, String> {
    match parse_bytes(text)? {
        ..SMALLEST_SIZE => Err("the smallest size is 1K; write one like 64M or 1G".into()),
        bytes => Ok(bytes),
    }
}

#[cfg(test)]
pub mod tests {
    use super::*;

    pub fn verb(line: &str) -> Option<Verb> {
        let words = ["pagetrail-record"].into_iter().chain(line.split(' '));
        let cli = Cli::try_parse_from(with_verb(words.map(OsString::from).collect()));
        Some(cli.ok()?.verb)
    }

    fn record(line: &str) -> Option<Box<RecordArgs>> {
        match verb(line)? {
            Verb::Record(args) => Some(args),
            _ => None,
        }
    }

    #[test]
    fn the_verb_is_optional_and_the_command_keeps_its_flags() {
        for line in [
            "record -- ls -o x",
            "-- ls -o x",
            "-q -- ls -o x",
            "record ls -o x",
        ] {
            assert_eq!(record(line).unwrap().command, ["ls", "-o", "x"], "{line}");
        }
        assert_eq!(
            record("--pid 7 --epoch 0.5s").unwrap().epoch.as_millis(),
            500
        );
    }

    #[test]
    fn contradictions_and_bad_values_are_usage_errors() {
        for line in [
            "record",
            "--pid 0",
            "--pid 1 --system",
            "--pid 1 -- ls",
            "--pid 1 --user nobody",
            "--pid 1 --epoch 99ms",
            "--pid 1 --epoch 5",
            "--pid 1 --duration 0s",
            "--pid 1 --duration 10M",
            "--pid 1 --duration 9999years",
            "--pid 1 --max-size 10",
            "--pid 1 --keep-earlier",
            "--pid 1 --max-cpu 1",
            "--pid 1 --max-cpu 0%",
            "--pid 1 --max-cpu nan%",
            "--terminate -- ls",
            "--pid 1 --no-cgroup",
            "--container web --unit web",
            "--container web --user nobody",
            "--pod web",
            "verify -- ls",
            "verify --limit 64M",
            "verify --limit 512 -- ls",
            "verify --limit 64M --budget nan/s -- ls",
            "verify --limit 64M --apply -- ls",
            "verify --limit 64M --container web -- ls",
            "verify --limit 64M --container web --swap",
            "verify --limit 64M --container web --step 10ms",
        ] {
            assert!(verb(line).is_none(), "{line}");
        }
    }
}
