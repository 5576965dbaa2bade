//! The advice: how much memory, because of what, and what to change.

use crate::Result;
use crate::advise::{Advice, Bound, Need};
use crate::report::Options;
use crate::report::blocks::{Block, Cell, Section, Table, Tile};
use crate::report::study::Study;
use crate::report::text::Text;
use crate::words::time;
use pagetrail_formats::units::format_bytes;

const MOST_SENTENCES: usize = 12;

pub fn section(study: &Study) -> Result<Option<Section>> {
    let busiest = (!study.trace.is_reference_string()).then(|| {
        let size = study.size(study.trace.largest_epoch());
        Tile::new("Busiest epoch", size, "the most used within one epoch")
    });
    Ok(Some(of(&study.advice, study.options, busiest)))
}

pub fn of(advice: &Advice, options: &Options, last_tile: Option<Tile>) -> Section {
    let title = match &advice.need {
        Some(need) if advice.doubts.is_empty() => {
            format!("It needs {} {}", need.size(), host(need))
        }
        Some(need) => format!("A best effort: {} {}", need.size(), host(need)),
        None => "No limit can be advised".to_owned(),
    };
    let sentences = advice.summary.iter().chain(&advice.details).map(Text::from);
    let mut words: Vec<Block> = sentences.map(Block::Paragraph).collect();
    words.extend(causes(advice));
    let mut sides = vec![words, super::waiting::blocks(advice)];
    sides.retain(|side| !side.is_empty());
    let tiles = tiles(advice).into_iter().chain(last_tile).collect();
    let mut blocks = vec![Block::Tiles(tiles), Block::Columns(sides)];
    if !options.advice.limits.is_empty() {
        blocks.extend(super::waiting::asked(advice));
    }
    if !advice.settings.is_empty() {
        let lines = advice
            .settings
            .iter()
            .map(|line| (line.system, Text::from(&line.text)));
        let verify = advice.verify.iter().filter_map(|line| Text::whole(line));
        let lines = lines.chain(verify.map(|line| ("To try it", line)));
        blocks.extend([
            Block::Heading("The limit, as each system spells it"),
            Block::Commands(lines.collect()),
        ]);
    }
    if !advice.hints.is_empty() {
        let hints = advice
            .hints
            .iter()
            .take(MOST_SENTENCES)
            .map(|hint| Text::from(&hint.sentence));
        blocks.extend([
            Block::Heading("What to change"),
            Block::List(hints.collect()),
        ]);
        let commands = (advice.hints.iter()).filter_map(|it| Text::whole(it.command.as_ref()?));
        let commands = Vec::from_iter(commands.map(|line| ("As root, in its container", line)));
        blocks.extend((!commands.is_empty()).then_some(Block::Commands(commands)));
    }
    blocks.extend(cold(advice));
    Section::new("Answer", title, blocks)
}

fn host(need: &Need) -> &'static str {
    if need.swap {
        "with swap"
    } else {
        "without swap"
    }
}

fn tiles(advice: &Advice) -> Vec<Tile> {
    let mut tiles = Vec::new();
    if let Some(need) = &advice.need {
        let (limit, note) = (need.limit.bytes, "with the kernel and a margin");
        tiles.push(Tile::new("Limit to set", format_bytes(limit), note));
        tiles.extend(advice.alternative.iter().map(|it| other_host(need, it)));
    }
    tiles.push(match advice.resident_bytes {
        Some(bytes) => Tile::new(
            "Had resident",
            format_bytes(bytes),
            "the most at the end of an epoch",
        ),
        None => Tile::new(
            "With no limit",
            format_bytes(
                advice.used_bytes + advice.need.as_ref().map_or(0, |it| it.limit.kernel_bytes),
            ),
            "the most it would keep",
        ),
    });
    tiles
}

/// The two needs are estimated apart, so one with swap can come out a little higher.
fn other_host(need: &Need, other: &Need) -> Tile {
    let (label, with, without) = match other.swap {
        true => ("Need with swap", other, need),
        false => ("Need without swap", need, other),
    };
    if with.bytes >= without.bytes && with.limit.bytes >= without.limit.bytes {
        let value = if other.swap { "No less" } else { "No more" };
        return Tile::new(label, value.into(), "swap would not lower the limit");
    }
    let bound = match other.bound {
        Bound::AtMost => "≤ ",
        _ => "",
    };
    let note = format!("under a limit of {}", format_bytes(other.limit.bytes));
    Tile::new(label, bound.to_owned() + &format_bytes(other.bytes), note)
}

fn causes(advice: &Advice) -> Option<Block> {
    let rows = advice.causes.iter().map(|cause| {
        let subject = &cause.subject;
        let class = subject
            .class
            .map_or(Cell::words(subject.class_name()), Cell::class);
        vec![
            Cell::name(&subject.label()),
            class,
            Cell::bytes(cause.bytes),
        ]
    });
    let table = Table::new(&["The need is made of", "Class", "Holds"], rows.collect());
    (!advice.causes.is_empty()).then_some(Block::Table(table))
}

fn cold(advice: &Advice) -> Vec<Block> {
    if advice.cold.is_empty() {
        return Vec::new();
    }
    let rows = advice.cold.iter().map(|cold| {
        vec![
            Cell::words(time(cold.idle_seconds as f64 * 1e9)),
            Cell::bytes(cold.bytes),
            Cell::bytes(cold.anonymous_bytes),
            Cell::figure(
                format!("{:.1}", cold.returns_per_second),
                cold.returns_per_second,
            ),
        ]
    });
    let headings = [
        "Unused for",
        "On average",
        "Of that anonymous",
        "Pages back per second",
    ];
    vec![
        Block::Heading("Cold memory"),
        Block::Table(Table::new(&headings, rows.collect())),
    ]
}
