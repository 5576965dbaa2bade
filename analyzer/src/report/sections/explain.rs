//! What `explain` says: what the memory is, what grows, and what changed when.

use crate::Result;
use crate::explain::{self, Contrast, Holding, Line, Timeline, explain};
use crate::report::blocks::{Block, Cell, Section, Table};
use crate::report::chart::{Axis, Chart, Mark, Series, SizeUnit};
use crate::report::study::Study;

const MOST_OBJECTS: usize = 10;
const MOST_DIFFERENCES: usize = 5;
const COLOURS: [&str; 5] = ["ink", "series-1", "series-2", "series-3", "series-4"];

pub fn section(study: &Study) -> Result<Option<Section>> {
    if study.trace.is_reference_string() {
        return Ok(None);
    }
    let options = explain::Options {
        limit: study.options.advice.limits.iter().copied().min(),
        epoch_ns: study.options.advice.epoch_ns,
        windows: None,
    };
    let found = explain(study.trace, study.classes, &options)?;
    let words = &found.sentences;
    let paragraph = |sentences: &[String]| {
        (!sentences.is_empty()).then(|| Block::Paragraph(sentences.join(" ").into()))
    };
    let mut notes = words.notes.clone();
    if found.timeline.start_seconds > 0.0 {
        notes.push(format!(
            "These sentences count time from the recording's start, {} before the chart's.",
            explain::moment(found.timeline.start_seconds)
        ));
    }
    let blocks = [
        paragraph(&words.memory),
        Some(objects(&found.memory.foremost(MOST_OBJECTS))),
        paragraph(&words.remedies),
        Some(Block::Heading("What grows")),
        paragraph(&words.growth),
        Some(Block::Heading("When")),
        Some(chart(study, &found.timeline).into()),
        paragraph(&words.peak),
        paragraph(&words.windows),
        found.windows.as_ref().and_then(differences),
        (!notes.is_empty()).then(|| Block::Remark(notes.join(" ").into())),
    ];
    let blocks = blocks.into_iter().flatten().collect();
    Ok(Some(Section::new(
        "Explanation",
        "What the memory is",
        blocks,
    )))
}

fn size(bytes: Option<u64>) -> Cell {
    bytes.map_or(Cell::words("–"), Cell::bytes)
}

fn objects(objects: &[Holding]) -> Block {
    let row = |it: &Holding| {
        vec![
            Cell::name(&it.name.to_string()),
            Cell::bytes(it.resident_bytes),
            size(it.hot_bytes),
            size(it.cold_bytes),
            Cell::words(it.class.unwrap_or("–")),
        ]
    };
    let headings = ["Object", "Resident", "Hot", "Cold", "Class"];
    Block::Table(Table::new(&headings, objects.iter().map(row).collect()))
}

fn chart(study: &Study, timeline: &Timeline) -> Chart {
    let unit = SizeUnit::fitting(timeline.lines.iter().map(Line::most).max().unwrap_or(0));
    let series = timeline.lines.iter().zip(COLOURS).map(|(line, colour)| {
        let mut columns = vec![None; study.timeline.columns()];
        for (epoch, &bytes) in study.trace.epochs().iter().zip(&line.bytes) {
            let most = &mut columns[study.timeline.column(epoch)];
            *most = bytes.max(*most);
        }
        let points = study
            .timeline
            .steps(|column| Some(unit.of(columns[column]?)));
        Series::new(&line.name.to_string(), Mark::Steps, colour, points)
    });
    Chart {
        title: "The largest parts over time",
        x: study.timeline.axis(),
        y: Axis::new("Memory", unit.name),
        series: series.collect(),
        notes: Vec::new(),
    }
}

fn differences(contrast: &Contrast) -> Option<Block> {
    let rows = contrast.objects.iter().take(MOST_DIFFERENCES).map(|it| {
        let mut row = vec![Cell::name(&it.name.to_string())];
        row.extend([0, 1].map(|at| size(it.resident_bytes.map(|both| both[at]))));
        row.extend(it.used_bytes.map(Cell::bytes));
        row
    });
    let headings = [
        "Object",
        "Resident before",
        "Resident after",
        "Used before",
        "Used after",
    ];
    (!contrast.objects.is_empty()).then(|| Block::Table(Table::new(&headings, rows.collect())))
}
