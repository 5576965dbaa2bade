//! The classes: in all, and by object, range and directory.

use crate::Result;
use crate::classify::{Class, Group, Namesakes, ObjectVerdict, Verdict};
use crate::report::blocks::{Block, Cell, Section, Table, Tile};
use crate::report::study::{Study, label, place};
use crate::words::{percent, plural};
use std::collections::BTreeMap;

const MOST_OBJECTS: usize = 1000;
/// In each of the other tables.
pub const MOST_ROWS: usize = 150;

pub fn section(study: &Study) -> Result<Option<Section>> {
    let (trace, classes) = (study.trace, study.classes);
    let totals = classes.totals();
    let tile = |class: Class| {
        let note = format!("{}: {}", percent(totals.share(class)), class.meaning());
        Tile::of_class(class, study.size(totals[class]), note)
    };
    let objects = classes.largest_first();
    let mut blocks = vec![Block::Tiles(Class::ALL.map(tile).into())];
    blocks.extend(object_table(study));
    blocks.extend(range_table(study, &objects));
    blocks.extend(directory_table(study, &classes.by_directory(trace, None)));
    Ok(Some(Section::new(
        "Objects",
        "Objects and their classes",
        blocks,
    )))
}

fn object_table(study: &Study) -> Vec<Block> {
    let objects = study.classes.namesakes(study.trace);
    let facts = |found: &Namesakes| &study.trace.objects()[found.largest.object.index()];
    let mut rows_by_name = BTreeMap::<_, u32>::new();
    for found in &objects {
        *rows_by_name.entry(label(facts(found))).or_default() += 1;
    }
    let rows = objects.iter().take(MOST_OBJECTS).map(|found| {
        let (object, class) = (facts(found), found.verdict.class.as_str());
        let name = label(object);
        let name = match (found.objects, rows_by_name[&name]) {
            (1, 1) => name,
            (count, 1) => format!("{name} ({})", plural(count, "object")),
            (count, _) => format!("{name} ({})", plural(count, &format!("{class} object"))),
        };
        verdict_row(
            study,
            &name,
            Cell::words(object.kind.as_str()),
            &found.verdict,
        )
    });
    let headings = verdict_headings("Kind");
    let table = Table::new(&headings, rows.collect()).searchable();
    let rest = objects
        .iter()
        .skip(MOST_OBJECTS)
        .map(|found| found.verdict.pages.total());
    [Block::Table(table)]
        .into_iter()
        .chain(left_out(study, rest))
        .collect()
}

fn range_table(study: &Study, objects: &[&ObjectVerdict]) -> Option<Block> {
    let mixed = objects.iter().filter(|found| found.ranges.len() > 1);
    let ranges = mixed.flat_map(|found| found.ranges.iter().map(|range| (found.object, range)));
    ranges.clone().next()?;
    let rows = ranges.clone().take(MOST_ROWS).map(|(object, range)| {
        let object = &study.trace.objects()[object.index()];
        let place = place(study.trace, object, range.first_page, range.last_page);
        verdict_row(study, &label(object), Cell::words(place), &range.verdict)
    });
    let headings = verdict_headings("Range");
    let mut blocks = vec![Block::Table(
        Table::new(&headings, rows.collect()).searchable(),
    )];
    blocks.extend(left_out(
        study,
        ranges
            .skip(MOST_ROWS)
            .map(|(_, range)| range.verdict.pages.total()),
    ));
    Some(Block::Folded(
        "Ranges of objects that hold several behaviours",
        blocks,
    ))
}

fn verdict_headings(second: &'static str) -> [&'static str; 8] {
    [
        "Object",
        second,
        "Used",
        "Class",
        "Confidence",
        "Share",
        "Period",
        "Evidence",
    ]
}

fn verdict_row(study: &Study, name: &str, detail: Cell, verdict: &Verdict) -> Vec<Cell> {
    let period = |epochs| Cell::figure(study.timeline.length(epochs), epochs as f64);
    vec![
        Cell::name(name),
        detail,
        Cell::bytes(study.trace.bytes(verdict.pages.total())),
        Cell::class(verdict.class),
        Cell::figure(
            verdict.confidence.as_str().into(),
            (verdict.confidence as u8).into(),
        ),
        Cell::mix(verdict.pages),
        verdict.period.map(period).unwrap_or_default(),
        Cell::prose(verdict.explain()),
    ]
}

fn directory_table(study: &Study, groups: &[Group]) -> Option<Block> {
    groups.get(1)?;
    let rows = groups.iter().take(MOST_ROWS).map(|group| {
        vec![
            Cell::name(&group.name.to_string()),
            Cell::count(group.objects),
            Cell::bytes(study.trace.bytes(group.pages.total())),
            Cell::class(group.pages.majority()),
            Cell::mix(group.pages),
        ]
    });
    let table = Table::new(
        &["Directory", "Objects", "Used", "Class", "Share"],
        rows.collect(),
    );
    let mut blocks = vec![Block::Table(table.searchable())];
    blocks.extend(left_out(
        study,
        groups
            .iter()
            .skip(MOST_ROWS)
            .map(|group| group.pages.total()),
    ));
    Some(Block::Folded("By directory", blocks))
}

/// A remark on the rows that a table has no room for, given the pages of each.
pub fn left_out(study: &Study, rows: impl Iterator<Item = u64>) -> Option<Block> {
    let (count, pages) = rows.fold((0, 0), |(count, sum), pages| (count + 1, sum + pages));
    let (rows, size) = (plural(count, "more row"), study.size(pages));
    let remark = format!(
        "Left out to keep this file small: {rows}, {size} in all. pagetrail classify lists them."
    );
    (count > 0).then(|| Block::Remark(remark.into()))
}
