//! The last frame as a table.

use super::feed::Feed;
use super::words;
use crate::cli::table::{Cell, Column, Format, Table};
use crate::cli::terminal::print_sentences;
use crate::cli::{Status, progress, warn};
use anyhow::anyhow;
use pagetrail::watch::{Frame, Row};
use std::collections::BTreeSet;
use std::io::{self, Write};

const COLUMNS: [Column; 18] = [
    Column::for_programs("kind"),
    Column::new("name", "name"),
    Column::new("limit_bytes", "limit"),
    Column::new("charge_bytes", "charge"),
    Column::new("pinned_bytes", "pinned"),
    Column::new("used_bytes", "used"),
    Column::new("need_bytes", "need"),
    Column::new("refaults_per_second", "refault/s"),
    Column::new("waiting_share", "wait"),
    Column::new("state", "state"),
    Column::for_programs("advised_limit_bytes"),
    Column::for_programs("need_is_range"),
    Column::for_programs("cause"),
    Column::for_programs("cause_share"),
    Column::for_programs("unseen"),
    Column::for_programs("watched_seconds"),
    Column::for_programs("start_seconds"),
    Column::for_programs("end_seconds"),
];

pub fn print(mut feed: Feed, format: Format) -> anyhow::Result<Status> {
    let waiting = progress::spinner(if feed.is_live { "watching" } else { "reading" });
    let read = feed.join();
    drop(waiting);
    let seen = feed.seen.lock();
    let Some(frame) = seen.history.frames().back() else {
        return read.and(Err(anyhow!(words::no_epoch(&feed.title))));
    };
    let mut table = Table::new(format, &COLUMNS)?;
    if format == Format::Table {
        print_sentences("", &[words::coverage(frame)])?;
    }
    for row in &frame.rows {
        let mut cells = cells(frame, row);
        if format == Format::Table {
            // As on the screen, so that a row fits 80 columns.
            cells.splice(1..10, super::columns::cells(row));
        }
        table.row(&cells)?;
    }
    table.finish()?;
    if format == Format::Table {
        let causes = frame.rows.iter().filter_map(words::cause);
        let unseen = BTreeSet::from_iter(frame.rows.iter().filter_map(words::unseen));
        for note in causes.chain(unseen) {
            writeln!(io::stdout(), "{note}")?;
        }
    }
    (seen.losses.iter()).for_each(|loss| warn(format_args!("{}: {loss}", feed.title)));
    read.map(|()| Status::having_lost(&seen.losses))
}

fn cells(frame: &Frame, row: &Row) -> Vec<Cell> {
    let (standing, culprit) = (row.standing.as_ref(), row.culprit());
    let size = |bytes| Cell::maybe(bytes, Cell::Bytes);
    let seconds = |ns: u64| Cell::Real(ns as f64 / 1e9);
    vec![
        row.name.kind.as_str().into(),
        (&row.name.name).into(),
        size(row.limit),
        size(row.charge),
        size(row.pinned),
        Cell::Bytes(row.used),
        size(standing.and_then(|it| it.need_bytes)),
        Cell::maybe(row.refaults_per_second, Cell::Real),
        Cell::maybe(row.waiting, Cell::Share),
        row.state.as_str().into(),
        size(standing.and_then(|it| it.limit_bytes)),
        Cell::Flag(standing.is_some_and(|it| it.is_range)),
        Cell::maybe(culprit, |it| (&it.0.name).into()),
        Cell::maybe(culprit, |it| Cell::Share(it.1)),
        Cell::maybe(row.unseen.as_ref(), Cell::from),
        seconds(row.watched_ns),
        seconds(frame.time.start),
        seconds(frame.time.end),
    ]
}
