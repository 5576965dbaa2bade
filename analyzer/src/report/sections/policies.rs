//! Page-ins against memory for each policy, and the paper's three ways of comparing them.
//!
//! These replays are of another machine than the answer's, so they state neither a need nor refaults.

use super::ranking::{self, more_or_fewer};
use crate::Result;
use crate::replay::{Measures, Outcome, sweep, unresolved};
use crate::report::blocks::{Block, Cell, Section, Table};
use crate::report::chart::{Axis, Chart, Mark, Note, Series, SizeUnit};
use crate::report::study::{Study, sampling_remark};
use crate::trace::Trace;
use crate::words::plural;

/// The style sheet has this many colours for series.
const COLOURS: usize = 10;
/// A series that reaches this many times as far as the typical one would flatten the others.
const OUTLYING: f64 = 5.0;
/// A thin sample has at least this many references, and this many pages.
const THIN_REFERENCES: u64 = 6_000_000;
const THIN_PAGES: u64 = 1 << 15;

pub fn section(study: &Study) -> Result<Option<Section>> {
    let thinned = thinned(study)?;
    let replayed = thinned.as_ref().unwrap_or(study.sample);
    let (policies, sizes) = (&study.policies, &study.sizes);
    let curves = Curves {
        study,
        outcomes: sweep(replayed, policies, sizes, &study.machine(), &|| {})?,
        unresolved: unresolved(study.trace, sizes)?,
    };
    let page_ins = curves.chart(
        "Page-ins against memory",
        Axis::new("Page-ins", "pages"),
        "",
        |outcome, _| (!outcome.out_of_memory).then_some(outcome.page_ins as f64),
    );
    let percent = |title, axis, baseline, measure: fn(Measures) -> Option<f64>| {
        curves.chart(title, axis, baseline, |_, all| Some(measure(all)? * 100.0))
    };
    let over_min = "% more than the best possible";
    let charts = [
        (page_ins, "First reads count too. Lower is better."),
        (
            percent(
                "Percent over MIN",
                Axis::new("Page-ins", over_min),
                "min",
                |all| all.over_min,
            ),
            "At 100%, a policy reads twice as many pages as it must.",
        ),
        (
            percent(
                "Better than Clock",
                Axis::new("Saving", "% of the fewest page-ins possible"),
                "global-clock",
                |all| all.better_than_clock,
            ),
            "The page-ins that a policy saves over global-clock. Higher is better.",
        ),
        (
            percent(
                "Worst five epochs",
                Axis::new("Page-ins", over_min),
                "min",
                |all| all.storms_over_min,
            ),
            "Only each policy's five busiest epochs count, in which a user would feel it stall.",
        ),
    ];
    let (charts, captions): (Vec<Chart>, Vec<_>) = charts
        .into_iter()
        .filter(|it| !it.0.series.is_empty())
        .unzip();
    let remark = curves.remark(&charts) + &sampling_remark(replayed);
    let (title, mut blocks) = (curves.ranking())
        .unwrap_or_else(|| ("How replacement policies compare".into(), Vec::new()));
    let scope = "These replays rank policies, and do not tell what a limit costs. They start from an \
                 empty memory, have swap, and hold only the traced pages.";
    let within = match study.trace.is_reference_string() {
        true => "",
        false => " They miss any second read of a page within an epoch, which the answer counts.",
    };
    let captioned = (charts.into_iter().zip(captions))
        .map(|(chart, caption)| vec![chart.into(), Block::Remark(caption.into())]);
    blocks.extend([
        Block::Remark([scope, within].concat().into()),
        Block::Columns(captioned.collect()),
        Block::Remark(remark.into()),
        Block::Folded("The charts as a table", vec![Block::Table(curves.table())]),
    ]);
    Ok(Some(Section::new("Policies", title, blocks)))
}

/// A sample for the comparison alone, where the options allow one and it saves much.
fn thinned(study: &Study) -> Result<Option<Trace>> {
    let trace = study.trace;
    let one_in = (trace.references() / THIN_REFERENCES).min(trace.footprint() / THIN_PAGES);
    let is_thinner = one_in as f64 * study.sample.sample_share().unwrap_or(1.0) >= 2.0;
    let sample = || trace.sampled(one_in as u32, study.options.seed);
    (study.options.thin_comparison && is_thinner)
        .then(sample)
        .transpose()
}

struct Curves<'a> {
    study: &'a Study<'a>,
    /// A row of the study's sizes for each policy.
    outcomes: Vec<Vec<Outcome>>,
    /// The sizes at which the unknown order within epochs decides the counts, ascending.
    unresolved: Vec<u64>,
}

impl Curves<'_> {
    /// Only by the sizes at which every policy's count can be trusted.
    fn ranking(&self) -> Option<(String, Vec<Block>)> {
        let study = self.study;
        let counts = |&size: &usize| {
            !self.unresolved.contains(&study.sizes[size])
                && self.outcomes.iter().all(|row| !row[size].out_of_memory)
        };
        let sizes: Vec<_> = (0..study.sizes.len()).filter(counts).collect();
        let [least, most] = [sizes.first()?, sizes.last()?].map(|&it| self.size(study.sizes[it]));
        let mut described = match sizes.len() {
            1 => format!("In a memory of {least}"),
            count => format!("Over {count} sizes of memory from {least} to {most}"),
        };
        if sizes.len() < study.sizes.len() {
            described += " (the rest are too small to judge)";
        }
        let total = |row: &Vec<Outcome>| sizes.iter().map(|&size| row[size].page_ins).sum();
        let totals = study.policies.iter().zip(self.outcomes.iter().map(total));
        ranking::blocks(totals.collect(), &described, &study.advice.policy)
    }

    fn size(&self, frames: u64) -> String {
        match self.study.trace.is_reference_string() {
            true => plural(frames, "frame"),
            false => self.study.size(frames),
        }
    }

    fn remark(&self, charts: &[Chart]) -> String {
        let mut remark = "Click a name in a legend to hide or show it.".to_owned();
        if (charts.iter()).any(|chart| chart.series.iter().any(|series| series.hidden)) {
            remark += " Those that start hidden are so far off that they would flatten the rest.";
        }
        if let Some(&largest) = self.unresolved.last() {
            remark += &format!(
                " Sizes up to {} are below the trace's resolution: there the unknown order within an \
                 epoch may decide the counts. Record with a shorter --epoch to judge them.",
                self.size(largest)
            );
        }
        if charts.len() < 4 {
            remark += " Measures that this trace or these policies leave undefined have no chart.";
        }
        remark
    }

    fn measures(&self, policy: usize, size: usize) -> Measures {
        let (policies, outcomes) = (&self.study.policies, &self.outcomes);
        Measures::in_sweep(&outcomes[policy][size], policies, outcomes, size).0
    }

    /// The policy labelled `baseline` is zero throughout, and so is left out.
    fn chart(
        &self,
        title: &'static str,
        y: Axis,
        baseline: &str,
        value: impl Fn(&Outcome, Measures) -> Option<f64>,
    ) -> Chart {
        let (study, sizes) = (self.study, &self.study.sizes);
        let unit = SizeUnit::fitting(study.trace.bytes(sizes[sizes.len() - 1]));
        let is_string = study.trace.is_reference_string();
        let x = |frames| {
            if is_string {
                frames as f64
            } else {
                unit.of(study.trace.bytes(frames))
            }
        };
        let shown = study
            .policies
            .iter()
            .enumerate()
            .filter(|(_, policy)| policy.label() != baseline);
        let series = shown.map(|(nth, policy)| {
            let point = |size| {
                (
                    x(sizes[size]),
                    value(&self.outcomes[nth][size], self.measures(nth, size)),
                )
            };
            let colour = format!("series-{}", nth % COLOURS);
            Series::new(
                policy.label(),
                Mark::Curve,
                &colour,
                (0..sizes.len()).map(point).collect(),
            )
        });
        let mut series: Vec<Series> = series.filter(|series| !series.is_empty()).collect();
        hide_outliers(&mut series);
        let resolution = study.trace.largest_epoch().min(sizes[sizes.len() - 1]);
        let below = self.unresolved.last().map(|&largest| Note::Below {
            x: x(largest.max(resolution)),
            label: "below resolution",
        });
        Chart {
            title,
            x: Axis::new(
                "Memory for the traced pages",
                if is_string { "frames" } else { unit.name },
            ),
            y,
            series,
            notes: below.into_iter().collect(),
        }
    }

    fn table(&self) -> Table {
        let share = |share: Option<f64>| {
            (share.map(|share| Cell::figure(more_or_fewer(share), share))).unwrap_or_default()
        };
        let mut rows = Vec::new();
        for (size, &frames) in self.study.sizes.iter().enumerate() {
            for (nth, policy) in self.study.policies.iter().enumerate() {
                let (outcome, measures) = (&self.outcomes[nth][size], self.measures(nth, size));
                let count = |count| {
                    if outcome.out_of_memory {
                        Cell::default()
                    } else {
                        Cell::count(count)
                    }
                };
                rows.push(vec![
                    Cell::name(policy.label()),
                    Cell::figure(self.size(frames), frames as f64),
                    count(outcome.page_ins),
                    share(measures.over_min),
                    (measures.better_than_clock)
                        .map(|it| Cell::figure(format!("{:.1}%", it * 100.0), it))
                        .unwrap_or_default(),
                    share(measures.storms_over_min),
                    Cell::words(match self.unresolved.contains(&frames) {
                        _ if outcome.out_of_memory => "out of memory",
                        true => "below resolution",
                        false => "",
                    }),
                ]);
            }
        }
        let headings = [
            "Policy",
            "Memory",
            "Page-ins",
            "Against the best possible",
            "Better than Clock",
            "Worst five epochs",
            "Note",
        ];
        Table::new(&headings, rows).searchable()
    }
}

fn hide_outliers(series: &mut [Series]) {
    let mut extents: Vec<f64> = series.iter().map(Series::extent).collect();
    extents.sort_by(f64::total_cmp);
    if let Some(&typical) = extents
        .get(extents.len() / 2)
        .filter(|&&typical| typical > 0.0)
    {
        series
            .iter_mut()
            .for_each(|one| one.hidden = one.extent() > OUTLYING * typical);
    }
}
