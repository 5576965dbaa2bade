//! `replay`

mod results;
mod steps;

use super::input::{InputArgs, warn_of_blind_spots};
use super::sizes::SizeArgs;
use super::subject::SubjectArgs;
use super::table::FormatArgs;
use super::{Status, progress};
use clap::value_parser;
use pagetrail::policy::PolicySpec;
use pagetrail::replay::{Device, Machine, sweep, unresolved};

const THE_PAPERS_AND_TWO: &str = "min,lru,random,global-clock,atlas,cluster-lru,spt,fifo,clock";
const SWEEP_POINTS: usize = 6;

const EXAMPLES: &str = "\
Examples:
  pagetrail replay build.pgt
  pagetrail replay build.pgt --policy min,lru,cluster-lru:size=16 --memory 512M,25%
  pagetrail replay --refs '1 2 3 4 1 2 5' --policy fifo --frames 3 --steps";

/// Replay replacement policies over a trace
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    subject: SubjectArgs,
    /// Policies as name or name:key=value, or all; `pagetrail policies` lists them
    #[arg(long, short, value_name = "LIST", default_value = THE_PAPERS_AND_TWO)]
    policy: Vec<String>,
    #[command(flatten)]
    sizes: SizeArgs,
    /// Print each reference with its victim and the memory after it
    #[arg(long, conflicts_with_all = ["sample", "shuffle"])]
    steps: bool,
    /// Show access and stall times for disk, ssd, zram, or a read time such as 250us [in CSV and JSON: ssd]
    #[arg(long)]
    device: Option<Device>,
    /// The time of a reference that hits
    #[arg(long, value_name = "TIME", default_value = "100ns")]
    memory_time: humantime::Duration,
    /// Replay one in N blocks of 64 neighbouring pages, and scale the counts
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    sample: Option<u32>,
    /// Never sample, which is the default
    #[arg(long, conflicts_with = "sample")]
    exact: bool,
    #[command(flatten)]
    format: FormatArgs,
    #[command(flatten)]
    machine: MachineArgs,
    #[command(flatten)]
    input: InputArgs,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Start {
    /// Memory is empty
    Cold,
    /// Memory is full of the pages that were resident
    Warm,
}

#[derive(clap::Args)]
#[command(next_help_heading = "The machine")]
struct MachineArgs {
    /// What memory holds at first
    #[arg(long, value_enum, default_value = "cold")]
    start: Start,
    /// Never evict anonymous or shared memory
    #[arg(long)]
    no_swap: bool,
    /// With each page-in, read the pages after it
    #[arg(long, value_name = "PAGES", default_value_t = 0, value_parser = value_parser!(u32).range(..=4096))]
    read_ahead: u32,
    /// With each refault, bring back the pages that were evicted after it
    #[arg(long, value_name = "PAGES", default_value_t = 0, value_parser = value_parser!(u32).range(..=4096))]
    prepage: u32,
    /// Drop a file's pages once a sequential reader has passed them
    #[arg(long)]
    drop_behind: bool,
    /// Write a dirty page's neighbours with it, in aligned blocks of this size
    #[arg(long, value_name = "PAGES", default_value_t = 1, value_parser = value_parser!(u32).range(1..=4096))]
    write_cluster: u32,
    /// Put each epoch's references in a random order
    #[arg(long)]
    shuffle: bool,
    /// Leave freed pages in memory, as simulators that know no frees do
    #[arg(long)]
    keep_freed: bool,
    /// Seed of the shuffle, the sample and policies that choose at random
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

impl MachineArgs {
    fn machine(&self) -> Machine {
        let mut machine = Machine::default();
        machine.warm = self.start == Start::Warm;
        machine.swap = !self.no_swap;
        machine.read_ahead = self.read_ahead;
        machine.prepage = self.prepage;
        machine.drop_behind = self.drop_behind;
        machine.write_cluster = self.write_cluster;
        machine.seed = self.seed;
        machine
    }
}

pub fn run(args: Args) -> anyhow::Result<Status> {
    let policies = PolicySpec::parse_list(&args.policy.join(","))?;
    let machine = args.machine.machine();
    let mut options = args.input.load_options();
    options.keep_freed = args.machine.keep_freed;
    let (trace, status) = args.subject.load(&args.input, &options)?;
    warn_of_blind_spots(&trace);
    if args.steps {
        steps::print(&trace, &policies, machine, &args)?;
        return Ok(status);
    }

    let sizes = args.sizes.frames(&trace, SWEEP_POINTS)?;
    let bar = progress::bar("replaying", policies.len() * sizes.len());
    let unresolved = unresolved(&trace, &sizes)?;
    let mut trace = trace;
    if let Some(one_in @ 2..) = args.sample {
        trace = trace.sampled(one_in, machine.seed)?;
    }
    if args.machine.shuffle {
        trace = trace.shuffled(machine.seed)?;
    }
    let outcomes = sweep(&trace, &policies, &sizes, &machine, &|| bar.inc(1))?;
    drop(bar);
    results::print(&trace, &policies, &outcomes, &unresolved, &args)?;
    Ok(status)
}
