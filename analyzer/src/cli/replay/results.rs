//! The table of a replay, and what must be said about it.

use super::Args;
use crate::cli::table::{Cell, Column, Format, Table};
use crate::cli::warn;
use pagetrail::policy::PolicySpec;
use pagetrail::replay::{Device, Measures, Outcome, anomalies};
use pagetrail::trace::Trace;
use pagetrail_formats::WriteTracking;
use pagetrail_formats::units::{format_bytes, format_count};
use std::io::{self, Write};

/// One policy at one size.
struct Line<'a> {
    policy: &'a PolicySpec,
    /// The size's position in the list.
    nth: usize,
    outcome: &'a Outcome,
    min: Option<&'a Outcome>,
    measures: Measures,
    below_resolution: bool,
    anomaly: bool,
}

pub fn print(
    trace: &Trace,
    policies: &[PolicySpec],
    outcomes: &[Vec<Outcome>],
    unresolved: &[u64],
    args: &Args,
) -> io::Result<()> {
    let mut lines = lines(policies, outcomes, unresolved);
    let format = args.format.format;
    if format == Format::Table {
        lines.sort_by_key(|line| line.nth);
        print_preface(trace, &lines)?;
    }
    let shown = Shown::new(trace, &lines, args);
    Table::print_fields(format, lines.iter().map(|line| shown.fields(line)))?;
    warn_about(trace, &lines);
    Ok(())
}

fn lines<'a>(
    policies: &'a [PolicySpec],
    outcomes: &'a [Vec<Outcome>],
    unresolved: &[u64],
) -> Vec<Line<'a>> {
    let mut lines = Vec::new();
    for (policy, row) in policies.iter().zip(outcomes) {
        for (nth, (outcome, anomaly)) in row.iter().zip(anomalies(row)).enumerate() {
            let (measures, min) = Measures::in_sweep(outcome, policies, outcomes, nth);
            lines.push(Line {
                policy,
                nth,
                outcome,
                min,
                measures,
                below_resolution: unresolved.contains(&outcome.frames),
                anomaly,
            });
        }
    }
    lines
}

/// What is worth showing to people. Programs get every column.
struct Shown<'a> {
    trace: &'a Trace,
    device: Device,
    classical: bool,
    min: bool,
    clock: bool,
    writes: bool,
    clusters: bool,
    prefetches: bool,
    times: bool,
    notes: bool,
}

impl<'a> Shown<'a> {
    fn new(trace: &'a Trace, lines: &[Line], args: &Args) -> Self {
        let mut device = args.device.unwrap_or(Device::SSD);
        device.memory_ns = args.memory_time.as_nanos() as f64;
        Self {
            trace,
            device,
            classical: trace.is_reference_string(),
            min: lines[0].min.is_some(),
            clock: !trace.is_reference_string()
                && lines
                    .iter()
                    .any(|line| line.measures.better_than_clock.is_some()),
            writes: lines.iter().any(|line| line.outcome.writebacks > 0),
            clusters: args.machine.write_cluster > 1,
            prefetches: args.machine.read_ahead > 0 || args.machine.prepage > 0,
            times: args.device.is_some(),
            notes: lines.iter().any(|line| note(line).is_some()),
        }
    }

    fn fields(&self, line: &Line) -> Vec<(Column, Cell)> {
        use Cell::{Bytes, Count, Flag, Nanos, Real, Share};
        let Line {
            outcome, measures, ..
        } = *line;
        let (classical, paged) = (self.classical, !self.classical);
        let column = |name, title, wanted| Column::new(name, title).shown_if(wanted);
        let data = Column::for_programs;
        // A replay that ran out of memory stopped early, so its counts would mislead.
        let known = |cell| {
            if outcome.out_of_memory {
                Cell::Empty
            } else {
                cell
            }
        };
        let count = |count| known(Count(count));
        let share = |share| known(Cell::maybe(share, Share));
        let memory = Bytes(self.trace.bytes(outcome.frames));
        let min = line
            .min
            .filter(|min| !min.out_of_memory && min.misses() > 0);
        let ratio = min.map(|min| outcome.misses() as f64 / min.misses() as f64);
        vec![
            (Column::for_people("memory").shown_if(paged), memory.clone()),
            (
                Column::for_people("frames").shown_if(classical),
                Count(outcome.frames),
            ),
            (Column::new("policy", "policy"), line.policy.label().into()),
            (data("frames"), Count(outcome.frames)),
            (data("references"), Count(self.trace.references())),
            (
                column("misses", "misses", classical),
                count(outcome.misses()),
            ),
            (data("zero_fills"), count(outcome.zero_fills)),
            (
                column("page_ins", "page-ins", paged),
                count(outcome.page_ins),
            ),
            (
                column("refaults", "refaults", paged),
                count(outcome.refaults),
            ),
            (
                column("writebacks", "written", self.writes),
                count(outcome.writebacks),
            ),
            (data("bytes"), memory),
            (
                column("hit_rate", "hit rate", classical),
                share(outcome.hit_rate()),
            ),
            (
                column("repeat_hit_rate", "without first touches", classical),
                share(outcome.repeat_hit_rate()),
            ),
            (
                column("ratio_to_min", "ratio to min", classical && self.min),
                known(Cell::maybe(ratio, Real)),
            ),
            (
                column("over_min", "over min", paged && self.min),
                share(measures.over_min),
            ),
            (
                column("better_than_clock", "vs clock", self.clock),
                share(measures.better_than_clock),
            ),
            (
                column("gap_closed", "gap closed", self.clock),
                share(measures.gap_closed),
            ),
            (
                data("worst_epochs"),
                known(Cell::maybe(outcome.worst_epochs(), Real)),
            ),
            (
                column("storms_over_min", "storms", paged && self.min),
                share(measures.storms_over_min),
            ),
            (
                column("write_ios", "writes", self.clusters),
                count(outcome.write_ios),
            ),
            (
                column("prefetches", "prefetched", self.prefetches),
                count(outcome.prefetches),
            ),
            (
                column("wasted_prefetches", "wasted", self.prefetches),
                count(outcome.wasted_prefetches),
            ),
            (
                column("access_ns", "access", self.times),
                known(Cell::maybe(self.device.access_ns(outcome), Nanos)),
            ),
            (
                column("stall_ns", "stall", self.times),
                known(Nanos(self.device.stall_ns(outcome.page_ins))),
            ),
            (data("below_resolution"), Flag(line.below_resolution)),
            (data("anomaly"), Flag(line.anomaly)),
            (data("out_of_memory"), Flag(outcome.out_of_memory)),
            (data("sampled"), Flag(self.trace.sample_share().is_some())),
            (
                Column::for_people("note").shown_if(self.notes),
                note(line).unwrap_or_default().into(),
            ),
        ]
    }
}

fn note(line: &Line) -> Option<&'static str> {
    let notes = [
        (line.outcome.out_of_memory, "out of memory"),
        (line.below_resolution, "below resolution"),
        (line.anomaly, "Belady's anomaly"),
    ];
    notes
        .into_iter()
        .find_map(|(applies, note)| applies.then_some(note))
}

fn print_preface(trace: &Trace, lines: &[Line]) -> io::Result<()> {
    let mut out = io::stdout().lock();
    write!(
        out,
        "{} references to {} pages",
        format_count(trace.references()),
        format_count(trace.footprint())
    )?;
    if trace.is_reference_string() {
        return writeln!(out, ".\n");
    }
    let size = |pages| format_bytes(trace.bytes(pages));
    let epochs = format_count(trace.epochs().len() as u64);
    writeln!(
        out,
        " ({}) in {epochs} epochs; the largest uses {}.",
        size(trace.footprint()),
        size(trace.largest_epoch())
    )?;
    if let Some(line) = lines
        .iter()
        .find(|line| !line.outcome.out_of_memory && line.outcome.zero_fills > 0)
    {
        writeln!(
            out,
            "Every policy also has {} zero-fills, which need no read.",
            format_count(line.outcome.zero_fills)
        )?;
    }
    if lines
        .iter()
        .any(|line| line.measures.better_than_clock.is_some())
    {
        writeln!(
            out,
            "Clock is global-clock. Storms are the five worst epochs, over min's."
        )?;
    }
    writeln!(out)
}

fn warn_about(trace: &Trace, lines: &[Line]) {
    if let Some(share) = trace.sample_share() {
        warn(format_args!(
            "the counts are estimates from {:.1}% of the pages",
            share * 100.0
        ));
    }
    let is_small = |line: &Line| line.outcome.frames < trace.largest_epoch();
    if (lines.iter()).any(|line| line.below_resolution && !is_small(line)) {
        warn(
            "at sizes marked as below resolution, lru's page-ins differ by over a quarter with the order \
             within epochs, which is not known; compare with --shuffle, or record with a shorter --epoch",
        );
    }
    if lines.iter().any(is_small) {
        warn(format_args!(
            "sizes under {} ({} frames) are below the trace's resolution: one epoch uses that much, in \
             an order that is not known; record with a shorter --epoch to see finer",
            format_bytes(trace.bytes(trace.largest_epoch())),
            trace.largest_epoch()
        ));
    }
    if lines.iter().any(|line| line.outcome.out_of_memory) {
        warn("at some sizes the pages that cannot be evicted do not fit, so there are no counts");
    }
    if trace.header().write_tracking == WriteTracking::EverDirty
        && lines.iter().any(|line| line.outcome.writebacks > 0)
    {
        warn(
            "the recording does not tell new writes from old ones, so write-backs may be too high; see `pagetrail record --exact-writes`",
        );
    }
    let mut anomalous: Vec<&str> = lines
        .iter()
        .filter(|line| line.anomaly)
        .map(|line| line.policy.label())
        .collect();
    anomalous.sort_unstable();
    anomalous.dedup();
    if !anomalous.is_empty() {
        warn(format_args!(
            "Belady's anomaly: more memory gave more misses with {}",
            anomalous.join(", ")
        ));
    }
}
