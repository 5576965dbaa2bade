//! Lines up a table for people, within the terminal's width.

use super::Cell;
use std::io::{self, IsTerminal, Write};
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

const GAP: &str = "  ";
/// Text is not squeezed to less than this.
const NARROWEST: usize = 16;
/// Off a screen, a cell wider than this and than twice the median sticks out of its own row only.
const ROOMY: usize = 60;

/// The terminal's width, or `COLUMNS`; `None` where output is not for a screen.
pub fn screen_width() -> Option<usize> {
    let measured =
        || terminal_size::terminal_size_of(io::stdout()).map(|(width, _)| width.0.into());
    std::env::var("COLUMNS")
        .ok()
        .and_then(|text| text.parse().ok())
        .or_else(measured)
}

/// `text` in bold, if standard output is a terminal and `NO_COLOR` is not set.
pub fn bold(text: &str) -> String {
    let plain = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty());
    match io::stdout().is_terminal() && !plain {
        true => format!("\x1b[1m{text}\x1b[0m"),
        false => text.to_owned(),
    }
}

struct Track {
    width: usize,
    is_text: bool,
    /// Whether longer text is cut down to the width.
    squeezed: bool,
}

/// The columns' widths, settled from the first rows.
pub(super) struct Grid(Vec<Track>);

impl Grid {
    pub fn fit(titles: &[Cell], rows: &[Vec<Cell>], screen: Option<usize>) -> Self {
        let track = |(at, title): (usize, &Cell)| {
            let cells = rows.iter().map(move |row| &row[at]);
            let all = cells.clone().chain([title]);
            let mut widths: Vec<_> = all.map(|cell| cell.for_people().width()).collect();
            widths.sort_unstable();
            let widest = ROOMY.max(2 * widths[widths.len() / 2]);
            widths.retain(|&width| screen.is_some() || width <= widest);
            Track {
                width: widths.pop().unwrap_or(0),
                is_text: cells.clone().any(|cell| matches!(cell, Cell::Text(_))),
                squeezed: false,
            }
        };
        let mut tracks: Vec<Track> = titles.iter().enumerate().map(track).collect();
        let total = tracks
            .iter()
            .map(|track| track.width + GAP.len())
            .sum::<usize>();
        for _ in screen.unwrap_or(usize::MAX)..total.saturating_sub(GAP.len()) {
            let squeezable = tracks
                .iter_mut()
                .filter(|track| track.is_text && track.width > NARROWEST);
            let Some(widest) = squeezable.max_by_key(|track| track.width) else {
                break;
            };
            widest.width -= 1;
            widest.squeezed = true;
        }
        Self(tracks)
    }

    pub fn line(&self, row: &[Cell]) -> String {
        let cells = self.0.iter().zip(row).map(|(track, cell)| {
            let text = cell.for_people();
            let text = if track.squeezed {
                elide(&text, track.width)
            } else {
                text
            };
            let padding = " ".repeat(track.width.saturating_sub(text.width()));
            if track.is_text {
                text + &padding
            } else {
                padding + &text
            }
        });
        cells.collect::<Vec<_>>().join(GAP).trim_end().to_owned()
    }

    pub fn write(&self, row: &[Cell], out: &mut impl Write) -> io::Result<()> {
        writeln!(out, "{}", self.line(row))
    }
}

/// Cuts out the middle, since a path's end says the most.
pub fn elide(text: &str, width: usize) -> String {
    fn fitting(chars: impl Iterator<Item = char>, mut room: usize) -> Vec<char> {
        chars
            .take_while(|c| {
                room.checked_sub(c.width().unwrap_or(0))
                    .map(|left| room = left)
                    .is_some()
            })
            .collect()
    }
    if text.width() <= width {
        return text.to_owned();
    }
    let head = fitting(text.chars(), width / 3);
    let tail = fitting(text.chars().rev(), (width - width / 3).saturating_sub(1));
    head.into_iter()
        .chain(['…'])
        .chain(tail.into_iter().rev())
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_name_gives_way_to_the_numbers() {
        let row = vec![
            Cell::from("/usr/lib/x86_64-linux-gnu/libc.so.6"),
            Cell::Count(12_345),
        ];
        let grid = Grid::fit(
            &["name".into(), "pages".into()],
            std::slice::from_ref(&row),
            Some(29),
        );
        assert_eq!(grid.line(&row), "/usr/li…gnu/libc.so.6  12,345");
    }

    #[test]
    fn one_long_name_stays_whole_and_pads_no_other_row() {
        let long = "x".repeat(5000);
        let rows = ["heap", &long].map(|name| vec![Cell::from(name), Cell::Count(7)]);
        let grid = Grid::fit(&["name".into(), "pages".into()], &rows, None);
        assert_eq!(grid.line(&rows[0]), "heap      7");
        assert_eq!(grid.line(&rows[1]), format!("{long}      7"));
    }
}
