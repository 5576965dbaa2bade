//! `tlb`

use super::input::{InputArgs, warn_of_blind_spots};
use super::sizes::SizeArgs;
use super::table::{Cell, Column, FormatArgs, Table};
use super::{Status, progress, warn};
use clap::value_parser;
use pagetrail::tlb::{Tlb, TlbOutcome};
use pagetrail::trace::Trace;
use std::path::PathBuf;

const SWEEP_POINTS: usize = 4;

const COLUMNS: [Column; 11] = [
    Column::new("policy", "policy"),
    Column::for_programs("frames"),
    Column::new("bytes", "memory"),
    Column::new("page_ins", "page-ins"),
    Column::new("exact_page_ins", "if exact"),
    Column::new("over_exact", "extra"),
    Column::for_programs("fills"),
    Column::new("steals", "steals"),
    Column::new("probes_per_page", "probes"),
    Column::new("instructions_per_victim", "instructions"),
    Column::for_programs("below_resolution"),
];

/// Replay cluster-lru and spt from the history that a TLB with reference bits would keep
#[derive(clap::Args)]
#[command(after_help = "\
Example:
  pagetrail tlb build.pgt --line 64 --lines 128 --memory 50%")]
pub struct Args {
    /// An epoch trace in any supported format, or - for standard input
    trace: PathBuf,
    /// Pages to a line: a power of two up to 64
    #[arg(long, value_name = "PAGES", default_value_t = Tlb::default().line_pages)]
    line: u32,
    /// Lines in the TLB
    #[arg(long, value_name = "N", default_value_t = Tlb::default().lines)]
    lines: u32,
    /// Epochs to a merged sample; 24 epochs of 5 s are the paper's 2 minutes
    #[arg(long, value_name = "EPOCHS", default_value_t = Tlb::default().merge, value_parser = value_parser!(u64).range(1..=1 << 20))]
    merge: u64,
    /// Merged samples to keep
    #[arg(long, value_name = "N", default_value_t = Tlb::default().keep, value_parser = value_parser!(u64).range(1..=1000))]
    keep: u64,
    /// Frames to a cluster
    #[arg(long, value_name = "FRAMES", default_value_t = Tlb::default().cluster)]
    cluster: u32,
    #[command(flatten)]
    sizes: SizeArgs,
    /// Put each epoch's references in a random order, which steals the most lines
    #[arg(long)]
    shuffle: bool,
    /// Seed of the shuffle
    #[arg(long, default_value_t = 1)]
    seed: u64,
    #[command(flatten)]
    format: FormatArgs,
    #[command(flatten)]
    input: InputArgs,
}

pub fn run(args: Args) -> anyhow::Result<Status> {
    let mut tlb = Tlb::default();
    (tlb.line_pages, tlb.lines, tlb.cluster) = (args.line, args.lines, args.cluster);
    (tlb.merge, tlb.keep) = (args.merge, args.keep);
    let (mut trace, status) = args.input.load(&args.trace)?;
    warn_of_blind_spots(&trace);
    let sizes = args.sizes.frames(&trace, SWEEP_POINTS)?;
    if sizes.iter().any(|&frames| frames < trace.largest_epoch()) {
        warn("some sizes are below the trace's resolution; record with a shorter --epoch");
    }
    if args.shuffle {
        trace = trace.shuffled(args.seed)?;
    }
    let bar = progress::bar("replaying", sizes.len());
    let mut outcomes = Vec::new();
    for &frames in &sizes {
        outcomes.extend(tlb.replay(&trace, frames)?);
        bar.inc(1);
    }
    drop(bar);
    outcomes.sort_by_key(|found| found.policy);
    let rows = outcomes.iter().map(|found| row(&trace, found));
    Table::print(args.format.format, &COLUMNS, rows)?;
    Ok(status)
}

fn row(trace: &Trace, found: &TlbOutcome) -> [Cell; 11] {
    let (frames, page_ins, exact) = (
        found.outcome.frames,
        found.outcome.page_ins,
        found.exact.page_ins,
    );
    let counted = |cell| {
        if found.outcome.out_of_memory {
            Cell::Empty
        } else {
            cell
        }
    };
    [
        found.policy.into(),
        Cell::Count(frames),
        Cell::Bytes(trace.bytes(frames)),
        counted(Cell::Count(page_ins)),
        counted(Cell::Count(exact)),
        counted(Cell::maybe(
            (exact > 0).then(|| page_ins as f64 / exact as f64 - 1.0),
            Cell::Share,
        )),
        counted(Cell::Count(found.fills)),
        counted(Cell::Count(found.steals)),
        counted(Cell::maybe(found.probes_per_page, Cell::Real)),
        counted(Cell::maybe(
            found
                .instructions_per_victim
                .map(|count| count.round() as u64),
            Cell::Count,
        )),
        Cell::Flag(frames < trace.largest_epoch()),
    ]
}
