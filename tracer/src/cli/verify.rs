//! The flags of `verify`. The analyzer has them too, adds those about a trace, and passes them on.

use super::values::{Format, parse_time};
use clap::{ArgGroup, Args};
use pagetrail_formats::{WorkloadQuery, units::parse_bytes};
use std::{ffi::OsString, path::PathBuf, time::Duration};

/// Less runs no program, and is more likely a size without its unit.
const SMALLEST_LIMIT: u64 = 256 << 10;
/// What a refault costs, in a budget that is a share of the time.
const SECONDS_PER_REFAULT: f64 = 100e-6;
/// In less, the counters of a running workload hardly move.
const SHORTEST_ROUND: Duration = Duration::from_secs(1);

const RUNNING: [&str; 4] = ["container", "pod", "unit", "cgroup"];

#[derive(Args)]
#[command(group = ArgGroup::new("target").required(true))]
pub struct VerifyArgs {
    /// The memory limit, like 512M
    #[arg(long, value_name = "SIZE", value_parser = parse_limit)]
    pub limit: u64,
    /// The refaults to allow: a share of the busy time (1%), a rate (100/s) or a number (5000)
    #[arg(long, default_value = "1%", value_parser = parse_budget)]
    pub budget: Budget,
    /// Stop a command after this long, or hold a running workload at the limit for this long (2m)
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    pub duration: Option<Duration>,
    /// How to print the result. With csv or json, a command's output goes to standard error
    #[arg(long, value_enum, default_value_t = Format::Table)]
    pub format: Format,
    #[command(flatten)]
    pub trace: FromTrace,

    /// The command to run
    #[arg(group = "target", trailing_var_arg = true, help_heading = "A command")]
    pub command: Vec<OsString>,
    /// Allow swap: this much, or any amount [default: none]
    #[arg(long, value_name = "SIZE", value_parser = parse_bytes)]
    #[arg(conflicts_with_all = RUNNING, help_heading = "A command")]
    pub swap: Option<Option<u64>>,
    /// First drop this file or folder from the page cache, which all processes share. May be repeated
    #[arg(long, value_name = "PATH", conflicts_with_all = RUNNING, help_heading = "A command")]
    pub cold: Vec<PathBuf>,
    /// What it reads with ample memory. Whatever it reads beyond that counts as refaults
    #[arg(long, value_name = "SIZE", value_parser = parse_bytes)]
    #[arg(conflicts_with_all = RUNNING, help_heading = "A command")]
    pub reads: Option<u64>,
    /// Run it as this user: NAME, UID, or either with :GROUP
    #[arg(long, conflicts_with_all = RUNNING, help_heading = "A command")]
    pub user: Option<String>,

    #[command(flatten)]
    pub running: Running,
}

#[derive(Args)]
#[command(next_help_heading = "A running workload")]
pub struct Running {
    /// A container of Docker, Podman, containerd or CRI-O
    #[arg(long, value_name = "NAME|ID", group = "target", value_parser = WorkloadQuery::container)]
    container: Option<WorkloadQuery>,
    /// A Kubernetes pod on this node, or one of its containers
    #[arg(long, value_name = "NAMESPACE/NAME[/CONTAINER]", group = "target")]
    #[arg(value_parser = WorkloadQuery::pod)]
    pod: Option<WorkloadQuery>,
    /// A systemd unit
    #[arg(long, value_name = "NAME", group = "target", value_parser = WorkloadQuery::unit)]
    unit: Option<WorkloadQuery>,
    /// A cgroup and those below it
    #[arg(long, value_name = "PATH", group = "target")]
    pub cgroup: Option<PathBuf>,
    /// Really lower its limit for a while. Without this, only the plan is printed
    #[arg(long, conflicts_with = "command")]
    pub apply: bool,
    /// How long to watch each step, at the least. Make it cover a cycle of the work
    #[arg(long = "step", value_name = "TIME", default_value = "10s", value_parser = parse_round)]
    #[arg(conflicts_with = "command")]
    pub round: Duration,
}

impl Running {
    /// The workload, if it is given by name.
    pub fn query(&self) -> Option<&WorkloadQuery> {
        [&self.container, &self.pod, &self.unit]
            .into_iter()
            .flatten()
            .next()
    }
}

/// What the analyzer makes of `--trace`.
#[derive(Args)]
pub struct FromTrace {
    #[arg(long, hide = true)]
    #[arg(value_parser = ["held", "killed", "over-budget", "unresolved", "unknown"])]
    pub predicted: Option<String>,
    #[arg(long, hide = true)]
    pub predicted_refaults: Option<u64>,
    #[arg(long, hide = true)]
    pub trace_budget: Option<u64>,
}

#[derive(Clone, Copy)]
pub enum Budget {
    PerBusySecond(f64),
    PerSecond(f64),
    Refaults(u64),
}

impl Budget {
    /// For a workload that used `cpu` in `time`. It was busy for that long, and at most all the time.
    #[cfg_attr(not(target_os = "linux"), expect(dead_code))]
    pub fn refaults(self, time: Duration, cpu: Duration) -> u64 {
        match self {
            Self::PerBusySecond(rate) => (rate * cpu.min(time).as_secs_f64()).round() as u64,
            Self::PerSecond(rate) => (rate * time.as_secs_f64()).round() as u64,
            Self::Refaults(count) => count,
        }
    }
}

fn parse_limit(text: &str) -> Result<u64, String> {
    match parse_bytes(text)? {
        ..SMALLEST_LIMIT => Err("the smallest limit is 256K; write one like 64M or 1G".into()),
        bytes => Ok(bytes),
    }
}

fn parse_round(text: &str) -> Result<Duration, String> {
    match parse_time(text)? {
        time if time < SHORTEST_ROUND => Err("the shortest step is 1s".into()),
        time => Ok(time),
    }
}

fn parse_budget(text: &str) -> Result<Budget, String> {
    let before = |unit| {
        let number = text.strip_suffix(unit)?.parse().ok();
        number.filter(|number| (0.0..f64::INFINITY).contains(number))
    };
    (before("%").map(|share| Budget::PerBusySecond(share / 100.0 / SECONDS_PER_REFAULT)))
        .or_else(|| before("/s").map(Budget::PerSecond))
        .or_else(|| text.parse().ok().map(Budget::Refaults))
        .ok_or_else(|| {
            "write a share of the busy time (1%), a rate of refaults (100/s) or their number (5000)"
                .into()
        })
}
