//! The advice: how much memory, because of what, and what to change.

use crate::Result;
use crate::advise::{Advice, Bound, Need, time};
use crate::report::blocks::{Block, Cell, Section, Table, Tile};
use crate::report::study::Study;
use crate::report::text::Text;
use pagetrail_formats::units::{format_bytes, format_count};

const MOST_SENTENCES: usize = 12;

pub fn section(study: &Study) -> Result<Option<Section>> {
    let advice = &study.advice;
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
    let mut blocks = vec![Block::Tiles(tiles(study)), Block::Columns(sides)];
    if !advice.settings.is_empty() {
        let lines = advice
            .settings
            .iter()
            .map(|line| (line.system, Text::from(&line.text)));
        // A command that lost its middle would be another command.
        let verify = (advice.verify.iter()).map(|line| (line, Text::from(line)));
        let verify = verify.filter(|(line, shown)| **line == shown.to_string());
        let lines = lines.chain(verify.map(|(_, shown)| ("To try it", shown)));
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
    }
    blocks.extend(cold(advice));
    Ok(Some(Section::new("Answer", title, blocks)))
}

fn host(need: &Need) -> &'static str {
    if need.swap {
        "with swap"
    } else {
        "without swap"
    }
}

fn tiles(study: &Study) -> Vec<Tile> {
    let advice = &study.advice;
    let mut tiles = Vec::new();
    if let Some(need) = &advice.need {
        let limit = format_bytes(need.limit.bytes);
        tiles.push(Tile::new("Limit to set", limit, "the need, with a margin"));
    }
    if let Some(other) = &advice.alternative {
        let label = if other.swap {
            "Need with swap"
        } else {
            "Need without swap"
        };
        let note = format!("under a limit of {}", format_bytes(other.limit.bytes));
        let bound = if other.bound == Bound::AtMost {
            "≤ "
        } else {
            ""
        };
        tiles.push(Tile::new(
            label,
            bound.to_owned() + &format_bytes(other.bytes),
            note,
        ));
    }
    tiles.push(match advice.resident_bytes {
        Some(bytes) => Tile::new(
            "Had resident",
            format_bytes(bytes),
            "its processes, at their peak",
        ),
        None => Tile::new(
            "With no limit",
            format_bytes(advice.used_bytes),
            "the most it would keep",
        ),
    });
    if !study.trace.is_reference_string() {
        let busiest = study.size(study.trace.largest_epoch());
        tiles.push(Tile::new(
            "Busiest epoch",
            busiest,
            "the most used within one epoch",
        ));
    }
    tiles
}

fn causes(advice: &Advice) -> Option<Block> {
    let rows = advice.causes.iter().map(|cause| {
        let subject = &cause.subject;
        let name = match subject.objects {
            0 | 1 => subject.to_string(),
            count => format!("{subject} ({} objects)", format_count(count as u64)),
        };
        let class = subject
            .class
            .map_or(Cell::words(subject.class_name()), Cell::class);
        vec![Cell::name(&name), class, Cell::bytes(cause.bytes)]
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
