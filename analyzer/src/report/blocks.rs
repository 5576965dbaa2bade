//! What a section is made of. The template draws these, and escapes their text.

use super::chart::{Chart, HeatMap};
use super::text::Text;
use crate::classify::{Class, Tally};
use pagetrail_formats::units::{format_bytes, format_count};
use serde::Serialize;

#[derive(Debug, Serialize)]
pub(super) struct Section {
    /// The word in the navigation bar, and the anchor.
    pub id: &'static str,
    pub title: Text,
    pub blocks: Vec<Block>,
}

impl Section {
    pub fn new(id: &'static str, title: impl Into<Text>, blocks: Vec<Block>) -> Self {
        Self {
            id,
            title: title.into(),
            blocks,
        }
    }
}

#[derive(Debug, Serialize)]
#[serde(tag = "kind", content = "body", rename_all = "kebab-case")]
pub(super) enum Block {
    Paragraph(Text),
    /// Small print under a chart or a table.
    Remark(Text),
    Heading(&'static str),
    List(Vec<Text>),
    Warnings(Vec<Text>),
    Tiles(Vec<Tile>),
    /// Labelled values.
    Facts(Vec<(&'static str, Text)>),
    /// Labelled lines to copy.
    Commands(Vec<(&'static str, Text)>),
    Table(Table),
    /// Side by side, where there is room.
    Columns(Vec<Vec<Block>>),
    /// Closed at first, under a summary.
    Folded(&'static str, Vec<Block>),
    Chart(Box<Chart>),
    HeatMap(Box<HeatMap>),
}

impl From<Chart> for Block {
    fn from(chart: Chart) -> Self {
        Self::Chart(Box::new(chart))
    }
}

/// One figure, in large type.
#[derive(Debug, Serialize)]
pub(super) struct Tile {
    label: &'static str,
    value: String,
    note: Text,
    /// The class whose colour marks it.
    class: Option<&'static str>,
}

impl Tile {
    pub fn new(label: &'static str, value: String, note: impl Into<Text>) -> Self {
        Self {
            label,
            value,
            note: note.into(),
            class: None,
        }
    }

    pub fn of_class(class: Class, value: String, note: impl Into<Text>) -> Self {
        Self {
            class: Some(class.as_str()),
            ..Self::new(class.as_str(), value, note)
        }
    }
}

#[derive(Debug, Serialize)]
pub(super) struct Table {
    headings: Vec<&'static str>,
    /// For each column, whether it holds figures.
    numeric: Vec<bool>,
    rows: Vec<Vec<Cell>>,
    /// Whether it can be sorted and searched, and shows only its first rows until asked.
    search: bool,
}

impl Table {
    pub fn new(headings: &[&'static str], rows: Vec<Vec<Cell>>) -> Self {
        let is_numeric = |column: usize| rows.iter().any(|row| row[column].order.is_some());
        let numeric = (0..headings.len()).map(is_numeric).collect();
        Self {
            headings: headings.to_vec(),
            numeric,
            rows,
            search: false,
        }
    }

    pub fn searchable(self) -> Self {
        Self {
            search: true,
            ..self
        }
    }
}

#[derive(Debug, Default, Serialize)]
pub(super) struct Cell {
    text: Text,
    /// What a figure sorts by.
    order: Option<f64>,
    /// A class of the style sheet.
    style: Option<&'static str>,
    /// The percent of each class, drawn as a bar.
    mix: Vec<(&'static str, u8)>,
    /// The anchor that it is a link to.
    link: Option<String>,
}

impl Cell {
    pub fn words(text: impl Into<Text>) -> Self {
        Self {
            text: text.into(),
            ..Self::default()
        }
    }

    /// Words that may wrap.
    pub fn prose(text: impl Into<Text>) -> Self {
        Self {
            style: Some("prose"),
            ..Self::words(text)
        }
    }

    pub fn name(name: &str) -> Self {
        Self {
            text: Text::name(name),
            style: Some("name"),
            ..Self::default()
        }
    }

    /// What follows from a row, in a few words.
    pub fn outcome(text: impl Into<Text>, is_bad: bool) -> Self {
        Self {
            style: Some(if is_bad { "outcome bad" } else { "outcome" }),
            ..Self::words(text)
        }
    }

    pub fn leading_to(self, link: Option<String>) -> Self {
        Self { link, ..self }
    }

    pub fn figure(text: String, order: f64) -> Self {
        Self {
            order: Some(order),
            ..Self::words(text)
        }
    }

    pub fn count(count: u64) -> Self {
        Self::figure(format_count(count), count as f64)
    }

    pub fn bytes(bytes: u64) -> Self {
        Self::figure(format_bytes(bytes), bytes as f64)
    }

    pub fn class(class: Class) -> Self {
        Self {
            style: Some(class.as_str()),
            ..Self::words(class.as_str())
        }
    }

    /// The share of the commonest class, beside a bar of them all.
    pub fn mix(pages: Tally) -> Self {
        let percent = |class| (pages.share(class) * 100.0).round() as u8;
        let mix = Class::ALL.map(|class| (class.as_str(), percent(class)));
        let most = percent(pages.majority());
        Self {
            mix: mix
                .into_iter()
                .filter(|&(_, percent)| percent > 0)
                .collect(),
            ..Self::figure(format!("{most}%"), most.into())
        }
    }
}
