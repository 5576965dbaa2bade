//! Lines up a table for people. On a screen, text that has no room wraps within its column.

use super::Cell;
use crate::cli::terminal::elide;
use comfy_table::{CellAlignment, ColumnConstraint, ContentArrangement, Table, Width, presets};
use unicode_width::UnicodeWidthStr;

const GAP: &str = "  ";
/// Text is not squeezed to less than this.
const NARROWEST: usize = 16;
/// Off a screen, a cell wider than this and than twice the median does not widen its column.
const ROOMY: usize = 60;
/// On a screen, longer text loses its middle in place of filling many lines.
const LONGEST: usize = 120;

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
            let widest = ROOMY.max(2 * widths[widths.len() / 2]);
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
        let lines = match self.screen {
            Some(width) => Vec::from_iter(self.fitted(rows, width).lines()),
            None => Vec::from_iter(rows.iter().map(|row| self.padded(row))),
        };
        lines
            .iter()
            .map(|line| line.trim_end().to_owned())
            .collect()
    }

    /// A file or a pipe gets one line for each row, from which a long cell sticks out. comfy-table
    /// cannot do that, and takes five times as long.
    fn padded(&self, row: &[Cell]) -> String {
        let cells = self.tracks.iter().zip(row).map(|(track, cell)| {
            let text = cell.for_people();
            let padding = " ".repeat(track.width.saturating_sub(text.width()));
            match track.is_text {
                true => text + &padding,
                false => padding + &text,
            }
        });
        Vec::from_iter(cells).join(GAP)
    }

    fn fitted(&self, rows: &[Vec<Cell>], screen: usize) -> Table {
        let with_gap =
            |width: usize| (width.saturating_add(GAP.len()).try_into()).unwrap_or(u16::MAX);
        let text = |cell: &Cell| elide(&cell.for_people(), LONGEST);
        let mut table = Table::new();
        table
            .load_style(presets::NOTHING)
            .set_content_arrangement(ContentArrangement::Dynamic)
            .set_width(with_gap(screen))
            .add_rows(rows.iter().map(|row| row.iter().map(text)));
        for (column, track) in table.column_iter_mut().zip(&self.tracks) {
            column.set_padding((0, with_gap(0)));
            if track.is_text {
                let least = Width::Fixed(with_gap(track.width.min(NARROWEST)));
                column.set_constraint(ColumnConstraint::LowerBoundary(least));
            } else {
                column.set_constraint(ColumnConstraint::ContentWidth);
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
