//! Lines up a table for people. On a screen, text that has no room wraps within its column.

use super::Cell;
use crate::cli::terminal::elide;
use comfy_table::{CellAlignment, ColumnConstraint, ContentArrangement, Table, Width, presets};
use unicode_width::UnicodeWidthStr;

const GAP: u16 = 2;
/// Text is not squeezed to less than this.
const NARROWEST: usize = 16;
/// A cell wider than this and than twice the median does not widen its column.
const ROOMY: usize = 60;
/// comfy-table adds widths in 16 bits.
const LONGEST: usize = 30_000;

struct Track {
    width: usize,
    is_text: bool,
}

/// The columns' widths, settled from the first rows.
pub(super) struct Grid {
    tracks: Vec<Track>,
    screen: Option<usize>,
}

impl Grid {
    /// The first of `rows` has the titles.
    pub fn fit(rows: &[Vec<Cell>], screen: Option<usize>) -> Self {
        let track = |at: usize| {
            let mut widths = Vec::from_iter(rows.iter().map(|row| row[at].for_people().width()));
            widths.sort_unstable();
            let widest = (2 * widths[widths.len() / 2]).clamp(ROOMY, LONGEST);
            Track {
                width: widths
                    .into_iter()
                    .rfind(|&width| width <= widest)
                    .unwrap_or(0),
                is_text: rows[1..].iter().any(|row| matches!(row[at], Cell::Text(_))),
            }
        };
        let tracks = (0..rows[0].len()).map(track).collect();
        Self { tracks, screen }
    }

    pub fn lines(&self, rows: &[Vec<Cell>]) -> Vec<String> {
        let text = |(cell, track): (&Cell, &Track)| match self.screen {
            Some(_) => elide(&cell.for_people(), track.width.max(2 * ROOMY)),
            None => elide(&cell.for_people(), LONGEST),
        };
        let row = |cells: &Vec<Cell>| Vec::from_iter(cells.iter().zip(&self.tracks).map(text));
        let rows = Vec::from_iter(rows.iter().map(row));
        // Off a screen, a cell that is too long sticks out of its own row only.
        let fits = |row: &[String]| {
            let mut cells = row.iter().zip(&self.tracks);
            self.screen.is_some() || cells.all(|(text, track)| text.width() <= track.width)
        };
        let runs = rows.chunk_by(|a, b| fits(a) && fits(b));
        (runs.flat_map(|rows| self.table(rows).lines().collect::<Vec<_>>()))
            .map(|line| line.trim_end().to_owned())
            .collect()
    }

    fn table(&self, rows: &[Vec<String>]) -> Table {
        let mut table = Table::new();
        table.load_style(presets::NOTHING).add_rows(rows);
        if let Some(width) = self.screen {
            table.set_content_arrangement(ContentArrangement::Dynamic);
            table.set_width(width.min(LONGEST) as u16 + GAP);
        }
        let at_least = |width| ColumnConstraint::LowerBoundary(Width::Fixed(width as u16 + GAP));
        for (column, track) in table.column_iter_mut().zip(&self.tracks) {
            column.set_padding((0, GAP));
            column.set_constraint(match self.screen {
                Some(_) if track.is_text => at_least(track.width.min(NARROWEST)),
                Some(_) => ColumnConstraint::ContentWidth,
                None => at_least(track.width),
            });
            if !track.is_text {
                column.set_cell_alignment(CellAlignment::Right);
            }
        }
        table
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lines(names: &[&str], screen: Option<usize>) -> Vec<String> {
        let mut rows = vec![vec!["name".into(), "size".into()]];
        rows.extend(
            names
                .iter()
                .map(|&name| vec![name.into(), Cell::Bytes(1 << 20)]),
        );
        Grid::fit(&rows, screen).lines(&rows)
    }

    #[test]
    fn a_long_name_gives_way_to_the_numbers() {
        assert_eq!(
            lines(&["/usr/lib/x86_64-linux-gnu/libc.so.6"], Some(29))[1..],
            ["/usr/lib/x86_64-lin  1.00 MiB", "ux-gnu/libc.so.6"]
        );
    }

    #[test]
    fn one_long_name_stays_whole_and_pads_no_other_row() {
        let long = "x".repeat(5000);
        assert_eq!(
            lines(&["heap", &long, "a"], None)[1..],
            [
                "heap  1.00 MiB",
                &format!("{long}  1.00 MiB"),
                "a     1.00 MiB"
            ]
        );
    }

    #[test]
    fn no_name_is_too_long_and_no_screen_too_narrow() {
        let long = "界".repeat(40_000);
        for screen in [None, Some(0), Some(80), Some(usize::MAX)] {
            let lines = lines(&[&long, &long], screen);
            assert_eq!(
                lines.iter().filter(|it| it.ends_with("1.00 MiB")).count(),
                2
            );
        }
    }
}
