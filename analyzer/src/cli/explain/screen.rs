//! An explanation on one screen.

use crate::cli::table::{Cell, Column, Format, Table};
use crate::cli::terminal::{bold, elide, print_sentences, screen_width};
use pagetrail::explain::{Contrast, Explanation, Holding, Timeline, moment};
use pagetrail_formats::units::format_bytes;
use std::io::{self, Write};
use unicode_width::UnicodeWidthStr;

const BARS: [char; 8] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
/// A line of the timeline has a name of at most this width, its bars, and its highest point.
const NAME_WIDTH: usize = 26;
const SIZE_WIDTH: usize = 16;
const BAR_COUNTS: (usize, usize) = (16, 60);
const USUAL_SCREEN: usize = 80;
const MOST_DIFFERENCES: usize = 3;

pub fn print(found: &Explanation) -> io::Result<()> {
    let (sentences, mut out) = (&found.sentences, io::stdout());
    writeln!(out, "{}", bold("What it is"))?;
    print_sentences("", &sentences.memory)?;
    objects(&found.memory.objects, Format::Table)?;
    print_sentences("", &sentences.remedies)?;
    writeln!(out, "\n{}", bold("What grows"))?;
    print_sentences("", &sentences.growth)?;
    writeln!(out, "\n{}", bold("When"))?;
    if found.timeline.seconds.len() > 1 {
        timeline(&found.timeline)?;
    }
    print_sentences("", &sentences.peak)?;
    print_sentences("", &sentences.windows)?;
    if let Some(contrast) = found.windows.as_ref().filter(|it| !it.objects.is_empty()) {
        differences(contrast)?;
    }
    if !sentences.notes.is_empty() {
        writeln!(out)?;
    }
    print_sentences("", &sentences.notes)
}

pub fn objects(objects: &[Holding], format: Format) -> io::Result<()> {
    let columns = [
        Column::new("name", "object"),
        Column::for_programs("kind"),
        Column::new("resident_bytes", "resident"),
        Column::new("hot_bytes", "hot"),
        Column::new("cold_bytes", "cold"),
        Column::for_programs("idle_bytes"),
        Column::new("class", "class"),
    ];
    let mut table = Table::new(format, &columns)?;
    for object in objects {
        table.row(&[
            (&object.name).into(),
            Cell::maybe(object.kind, |kind| kind.as_str().into()),
            Cell::Bytes(object.resident_bytes),
            Cell::maybe(object.hot_bytes, Cell::Bytes),
            Cell::maybe(object.cold_bytes, Cell::Bytes),
            Cell::maybe(object.idle_bytes, Cell::Bytes),
            Cell::maybe(object.class, Cell::from),
        ])?;
    }
    table.finish()
}

/// Each line's bars go from zero to its own highest point.
fn timeline(timeline: &Timeline) -> io::Result<()> {
    let names = (timeline.lines.iter()).map(|it| elide(&it.name.to_string(), NAME_WIDTH));
    let indent = names.clone().map(|it| it.width()).max().unwrap_or(0) + 2;
    let room = screen_width()
        .unwrap_or(USUAL_SCREEN)
        .saturating_sub(indent + SIZE_WIDTH);
    let (count, mut out) = (room.clamp(BAR_COUNTS.0, BAR_COUNTS.1), io::stdout());
    for (line, name) in timeline.lines.iter().zip(names) {
        let most = line.most() as f64;
        let bar = |bytes: Option<u64>| match bytes {
            None | Some(0) => ' ',
            Some(bytes) => BARS[(bytes as f64 / most * (BARS.len() - 1) as f64).round() as usize],
        };
        let bars: String = timeline.columns(line, count).into_iter().map(bar).collect();
        let padding = " ".repeat(indent - name.width());
        writeln!(
            out,
            "{name}{padding}{bars}  up to {}",
            format_bytes(line.most())
        )?;
    }
    let start = moment(timeline.start_seconds);
    let end = moment(timeline.seconds.last().copied().unwrap_or(0.0));
    let rest = count.saturating_sub(start.len() + 1);
    writeln!(out, "{:indent$}{start} {end:>rest$}", "")
}

fn differences(contrast: &Contrast) -> io::Result<()> {
    let columns = ["object", "resident", "used"].map(Column::for_people);
    let mut table = Table::new(Format::Table, &columns)?;
    let both = |sizes: [u64; 2]| Cell::Figure(sizes.map(format_bytes).join(" -> "));
    for object in contrast.objects.iter().take(MOST_DIFFERENCES) {
        table.row(&[
            (&object.name).into(),
            Cell::maybe(object.resident_bytes, both),
            both(object.used_bytes),
        ])?;
    }
    table.finish()
}
