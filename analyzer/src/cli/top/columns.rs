//! The columns of the two lists, and their order.

use super::words::{percent, rate, size};
use crate::cli::table::Cell;
use crate::cli::terminal::elide;
use pagetrail::watch::{Holding, Row};
use pagetrail_formats::ObjectKind;
use std::cmp::Ordering;
use unicode_width::UnicodeWidthStr;

/// A name is not squeezed to less than this; the columns to its right are cut off instead.
const NARROWEST: usize = 12;
/// Nor is it padded to more.
const WIDEST: usize = 72;

pub struct Column<T> {
    pub title: &'static str,
    /// The first column, the name, takes what the others leave.
    width: usize,
    text: fn(&T) -> Option<String>,
    /// Figures are sorted by it, largest first, and stand to the right. Without it, text is sorted.
    figure: Option<fn(&T) -> Option<f64>>,
}

const fn words<T>(title: &'static str, width: usize, text: fn(&T) -> Option<String>) -> Column<T> {
    Column {
        title,
        width,
        text,
        figure: None,
    }
}

macro_rules! figure {
    ($title:literal, $width:literal, $show:ident, |$it:ident| $value:expr) => {
        figure!($title, $width, |$it| $value.map($show), $value)
    };
    ($title:literal, $width:literal, |$it:ident| $text:expr, $value:expr) => {
        Column {
            figure: Some(|$it| $value.map(|value| value as f64)),
            ..words($title, $width, |$it| $text)
        }
    };
}

fn used(row: &Row) -> Option<String> {
    let doubt = if row.unseen.is_some() { "~" } else { "" };
    Some(format!("{doubt}{}", size(row.used)))
}

fn need(row: &Row) -> Option<String> {
    let standing = row.standing.as_ref()?;
    let bound = if standing.is_range { "<" } else { "" };
    Some(format!("{bound}{}", size(standing.need_bytes?)))
}

fn cached(holding: &Holding) -> Option<String> {
    let doubt = if holding.kind.is_swap_backed() {
        ""
    } else {
        "~"
    };
    Some(format!("{doubt}{}", size(holding.cached)))
}

fn about(per_second: f64) -> String {
    format!(
        "{}{}",
        if per_second < 1.0 { "" } else { "~" },
        rate(per_second.round())
    )
}

pub static WORKLOADS: [Column<Row>; 9] = [
    words("NAME", 0, |it| Some(it.name.name.to_string())),
    figure!("LIMIT", 6, size, |it| it.limit),
    figure!("CHARGE", 6, size, |it| it.charge),
    figure!("PINNED", 6, size, |it| it.pinned),
    figure!("USED", 6, |it| used(it), Some(it.used)),
    figure!("NEED", 6, |it| need(it), it.standing.as_ref()?.need_bytes),
    figure!("REFAULT/S", 9, rate, |it| it.refaults_per_second),
    figure!("WAIT", 4, percent, |it| it.waiting),
    words("STATE", 10, |it| Some(it.state.as_str().into())),
];

pub static HOLDINGS: [Column<Holding>; 6] = [
    words("FILE OR REGION", 0, |it| Some(it.name.to_string())),
    words("KIND", 5, |it| {
        (it.kind != ObjectKind::Unknown).then(|| it.kind.as_str().into())
    }),
    figure!("CACHED", 6, |it| cached(it), Some(it.cached)),
    figure!("USED", 6, size, |it| Some(it.used)),
    figure!("REFAULT/S", 9, about, |it| it.refaults_per_second),
    words("CLASS", 10, |it| Some(it.class?.as_str().into())),
];

impl<T> Column<T> {
    fn show(&self, item: &T) -> String {
        (self.text)(item).unwrap_or("-".into())
    }

    fn compare(&self, a: &T, b: &T) -> Ordering {
        match self.figure {
            Some(figure) => figure(b).partial_cmp(&figure(a)).unwrap_or(Ordering::Equal),
            None => self.show(a).cmp(&self.show(b)),
        }
    }
}

/// How a list is sorted. With no column it is as it came: trouble first.
#[derive(Clone, Copy, Default)]
pub struct Order {
    column: Option<usize>,
    pub is_reversed: bool,
}

impl Order {
    /// To the next of `count` columns, or the one before, by way of none.
    pub fn step(&mut self, by: isize, count: usize) {
        let at = self.column.unwrap_or(count) as isize + by;
        let at = at.rem_euclid(count as isize + 1) as usize;
        (self.column, self.is_reversed) = (Some(at).filter(|&at| at < count), false);
    }

    pub fn sort<T>(self, columns: &[Column<T>], items: &mut [&T]) {
        if let Some(at) = self.column {
            items.sort_by(|a, b| columns[at].compare(a, b));
        }
        if self.is_reversed {
            items.reverse();
        }
    }

    pub fn describe<T>(self, columns: &[Column<T>]) -> String {
        let by = self.column.map_or("trouble", |at| columns[at].title);
        format!(
            "by {by}{}",
            if self.is_reversed { ", reversed" } else { "" }
        )
    }
}

pub fn heading<T>(columns: &[Column<T>], width: usize) -> String {
    line_of(columns, width, |column| column.title.into())
}

pub fn line<T>(columns: &[Column<T>], width: usize, item: &T) -> String {
    line_of(columns, width, |column| column.show(item))
}

fn line_of<T>(columns: &[Column<T>], width: usize, text: impl Fn(&Column<T>) -> String) -> String {
    let others: usize = columns[1..].iter().map(|column| column.width + 1).sum();
    let room = width.saturating_sub(others).clamp(NARROWEST, WIDEST);
    let name = elide(&text(&columns[0]), room);
    let padding = " ".repeat(room.saturating_sub(name.width()));
    let cells = columns[1..].iter().map(|it| match it.figure {
        Some(_) => format!(" {:>1$}", text(it), it.width),
        None => format!(" {:1$}", text(it), it.width),
    });
    String::from_iter([name, padding].into_iter().chain(cells))
}

/// A workload's row, for a printed table.
pub fn cells(row: &Row) -> impl Iterator<Item = Cell> {
    WORKLOADS.iter().map(move |column| match column.figure {
        Some(_) => Cell::Figure(column.show(row)),
        None => Cell::Text(column.show(row)),
    })
}
