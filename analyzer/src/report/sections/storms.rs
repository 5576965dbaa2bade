//! Fault storms: when page-ins would bunch up in a tight memory, and for which objects.

use crate::Result;
use crate::policy::PolicySpec;
use crate::replay::{Blame, EpochOutcome, Machine, Outcome, replay};
use crate::report::blocks::{Block, Cell, Section, Table};
use crate::report::chart::{Axis, Chart, Mark, Note, Series};
use crate::report::study::{Study, label, sampling_remark};
use crate::report::text::Text;
use crate::words::percent;
use std::cmp::Reverse;
use std::collections::BTreeMap;

const STORMS: usize = 5;
/// Objects named for each.
const CULPRITS: usize = 3;

pub fn section(study: &Study) -> Result<Option<Section>> {
    if study.trace.is_reference_string() {
        return Ok(None);
    }
    let frames = tight_size(study);
    let policy = match &study.options.advice.policy {
        Some(policy) => policy.clone(),
        None => PolicySpec::parse(&study.advice.policy)?,
    };
    let outcome = replay(
        study.sample,
        &policy,
        frames,
        &Machine {
            blame: true,
            ..study.machine()
        },
    )?;
    let setting = format!(
        "Replayed under {} with swap, in {} for the traced pages",
        policy.label(),
        study.size(frames)
    );
    if outcome.out_of_memory {
        let text = format!("{setting}, the workload's locked pages do not fit.");
        return Ok(Some(Section::new(
            "Storms",
            "Fault storms",
            vec![Block::Paragraph(text.into())],
        )));
    }
    let mut text = match outcome.refaults {
        0 => format!("{setting}, no evicted page is read back."),
        _ => format!("{setting}, this is when evicted pages are read back."),
    };
    if frames < study.trace.largest_epoch() {
        text += " That size is below the trace's resolution, so the counts are rough.";
    }
    let columns = worst_by_column(study, &outcome);
    let storms = storms(&outcome, &columns);
    let remark = format!(
        "A refault is the page-in of an evicted page. This shows when and why they come; for what a \
         limit costs, see the answer. --memory chooses the size.{}{}",
        study.timeline.binning_remark("its worst epoch"),
        sampling_remark(study.sample)
    );
    let mut blocks = vec![
        Block::Paragraph(text.into()),
        chart(study, &outcome, &columns, &storms).into(),
    ];
    blocks.extend((!storms.is_empty()).then(|| Block::Table(table(study, &outcome, &storms))));
    blocks.push(Block::Remark(remark.into()));
    Ok(Some(Section::new(
        "Storms",
        "Fault storms in a tight memory",
        blocks,
    )))
}

/// A size a third of the way through those that the trace resolves; with none, the largest.
fn tight_size(study: &Study) -> u64 {
    let sizes = &study.sizes;
    let unresolved = sizes.partition_point(|&frames| frames < study.trace.largest_epoch());
    sizes[(unresolved + (sizes.len() - unresolved) / 3).min(sizes.len() - 1)]
}

/// For each column of time, the position of its worst epoch.
fn worst_by_column(study: &Study, outcome: &Outcome) -> Vec<Option<usize>> {
    let badness = |at: usize| (outcome.epochs[at].refaults, outcome.epochs[at].page_ins);
    let mut columns = vec![None; study.timeline.columns()];
    for (at, epoch) in study
        .trace
        .epochs()
        .iter()
        .enumerate()
        .take(outcome.epochs.len())
    {
        let worst = &mut columns[study.timeline.column(epoch)];
        if worst.is_none_or(|worst| badness(at) > badness(worst)) {
            *worst = Some(at);
        }
    }
    columns
}

/// The epochs with most refaults, worst first. Neighbours are one storm.
fn storms(outcome: &Outcome, columns: &[Option<usize>]) -> Vec<usize> {
    let peaks = columns
        .iter()
        .enumerate()
        .filter_map(|(column, &at)| Some((column, at?)));
    let mut peaks: Vec<_> = peaks
        .filter(|&(_, at)| outcome.epochs[at].refaults > 0)
        .collect();
    peaks.sort_by_key(|&(_, at)| Reverse(outcome.epochs[at].refaults));
    let mut storms: Vec<(usize, usize)> = Vec::new();
    for (column, at) in peaks {
        let is_apart = storms
            .iter()
            .all(|&(other, _)| other.abs_diff(column) > columns.len() / 40);
        if is_apart && storms.len() < STORMS {
            storms.push((column, at));
        }
    }
    storms.into_iter().map(|(_, at)| at).collect()
}

fn chart(study: &Study, outcome: &Outcome, columns: &[Option<usize>], storms: &[usize]) -> Chart {
    let timeline = &study.timeline;
    let series = |name, colour, count: fn(EpochOutcome) -> u64| {
        let value =
            |column: usize| Some(columns[column].map_or(0, |at| count(outcome.epochs[at])) as f64);
        Series::new(name, Mark::Stacked, colour, timeline.steps(value))
    };
    let note = |(&at, rank): (&usize, u32)| {
        let column = timeline.column(&study.trace.epochs()[at]);
        let x = f64::midpoint(timeline.x(column), timeline.x(column + 1));
        Note::Point {
            x,
            y: outcome.epochs[at].page_ins as f64,
            label: rank.to_string(),
        }
    };
    Chart {
        title: "Page-ins over time",
        x: timeline.axis(),
        y: Axis::new("Page-ins", "pages per epoch"),
        series: vec![
            series("refaults", "alert", |epoch| epoch.refaults),
            series("first reads", "quiet", |epoch| {
                epoch.page_ins.saturating_sub(epoch.refaults)
            }),
        ],
        notes: storms.iter().zip(1..).map(note).collect(),
    }
}

fn table(study: &Study, outcome: &Outcome, storms: &[usize]) -> Table {
    let row = |(&at, rank): (&usize, u32)| {
        let epoch = &study.trace.epochs()[at];
        let blame = outcome
            .blame
            .iter()
            .filter(|blame| blame.epoch == epoch.index);
        vec![
            Cell::words(rank.to_string()),
            Cell::figure(study.timeline.when(epoch), at as f64),
            Cell::count(outcome.epochs[at].refaults),
            Cell::bytes(study.trace.bytes(outcome.epochs[at].refaults)),
            Cell::prose(culprits(study, blame)),
        ]
    };
    let rows = storms.iter().zip(1..).map(row).collect();
    Table::new(
        &[
            "Storm",
            "At",
            "Refaults",
            "Read back",
            "The objects behind it",
        ],
        rows,
    )
}

fn culprits<'a>(study: &Study, blame: impl Iterator<Item = &'a Blame>) -> String {
    let mut named: BTreeMap<String, u64> = BTreeMap::new();
    for blame in blame.filter(|blame| blame.refaults > 0) {
        *named
            .entry(label(&study.trace.objects()[blame.object.index()]))
            .or_default() += blame.refaults;
    }
    let total: u64 = named.values().sum();
    let mut named: Vec<_> = named.into_iter().collect();
    named.sort_by_key(|&(_, refaults)| Reverse(refaults));
    let describe = |(name, refaults): &(String, u64)| {
        format!(
            "{} ({})",
            Text::name(name),
            percent(*refaults as f64 / total as f64)
        )
    };
    let mut parts: Vec<String> = named.iter().take(CULPRITS).map(describe).collect();
    parts.extend((named.len() > CULPRITS).then(|| format!("{} more", named.len() - CULPRITS)));
    parts.join(", ")
}
