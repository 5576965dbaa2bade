//! Tells the text formats apart by their first lines. Where two readings fit, it asks.

use super::number::{Radix, is_number};
use super::table::{Cells, DELIMITERS, Rows, Shape, heading, is_operation, names_pages};
use super::text::{Text, at_line, is_blank_or_comment, shown, trim};
use super::tokens::tokens;
use crate::Result;
use std::io::Cursor;

const SAMPLE_LINES: usize = 2000;
/// How many lines of titles may stand above the data.
const TITLE_LINES: usize = 10;
/// Rows of this many numbers are a wrapped list: no trace has so many numeric columns.
const WRAPPED_WIDTH: usize = 8;

/// The first lines of a text.
pub struct Sample {
    head: Vec<u8>,
    whole: bool,
    /// The lines that are not blank or comments, with their numbers.
    lines: Vec<(u64, Vec<u8>)>,
    /// How many of `lines` are titles.
    titles: usize,
}

impl Sample {
    pub fn new(head: &[u8], whole: bool) -> Result<Self> {
        // The head's last line, or on a very long line its last number, may be cut.
        let last_line = memchr::memrchr2(b'\n', b'\r', head);
        let end = last_line.or(memchr::memrchr3(b' ', b',', b'\t', head));
        let head = &head[..end.filter(|_| !whole).unwrap_or(head.len())];
        let mut text = Text::new(Cursor::new(head.to_vec()));
        let mut lines = Vec::new();
        while lines.len() < SAMPLE_LINES
            && let Some((number, line)) = text.next_line()?
        {
            if !is_blank_or_comment(line) && tokens(line).any(|token| token != b"*") {
                lines.push((number, line.to_vec()));
            }
        }
        let titles = lines.iter().take_while(|line| is_title(&line.1)).count();
        Ok(Self {
            head: head.to_vec(),
            whole: whole && lines.len() < SAMPLE_LINES,
            titles: if titles <= TITLE_LINES && titles < lines.len() {
                titles
            } else {
                0
            },
            lines,
        })
    }

    /// The lines that are not blank or comments.
    pub fn all(&self) -> impl Iterator<Item = &[u8]> + Clone {
        self.lines.iter().map(|line| &line.1[..])
    }

    /// The same, without titles.
    pub fn data(&self) -> impl Iterator<Item = &[u8]> + Clone {
        self.lines[self.titles..].iter().map(|line| &line.1[..])
    }

    /// The number of lines before the data.
    pub fn preamble(&self) -> u64 {
        self.lines_before(|_| false)
    }

    /// The same, for a format whose own lines may look like titles.
    pub fn lines_before(&self, is_data: impl Fn(&[u8]) -> bool) -> u64 {
        let titles = self.lines[..self.titles].iter();
        let last = titles.take_while(|line| !is_data(&line.1)).last();
        last.map_or(0, |line| line.0)
    }

    pub fn radix(&self) -> Radix {
        Radix::of(self.data().flat_map(tokens))
    }

    /// Whether most lines hold nothing but numbers. The reader names any that do not.
    pub fn is_numeric(&self) -> bool {
        let radix = self.radix();
        let numeric = |line: &&[u8]| tokens(line).all(|token| radix.parse(token).is_some());
        self.data().filter(numeric).count() * 2 >= self.data().count()
    }

    /// Whether the only data is behind a `#` on every line.
    pub fn is_marked(&self) -> bool {
        let lines = self.head.split(|byte| b"\r\n".contains(byte));
        let marked = lines.filter_map(|line| line.strip_prefix(b"#"));
        let is_data = |line: &&[u8]| tokens(line).any(is_value) && !is_title(line);
        let rows = marked.clone().filter(is_data).count();
        self.lines.len() <= TITLE_LINES
            && self.all().all(is_title)
            && rows > self.lines.len().max(1)
            && rows * 2 > marked.count()
    }

    /// Whether what is taken for a list stands in rows: many values to each, or few and uneven.
    pub fn has_rows(&self) -> bool {
        let widths: Vec<_> = self.data().map(|line| tokens(line).count()).collect();
        // The last line of a wrapped list is short.
        let [first, ref middle @ .., last] = widths[..] else {
            return false;
        };
        match middle.iter().all(|&width| width == first) {
            true if first < WRAPPED_WIDTH => last > first,
            true => last == first,
            false => middle.iter().any(|&width| width < WRAPPED_WIDTH),
        }
    }

    /// Whether a list has one number a line; an error if it may not be a list at all.
    pub fn one_per_line(&self, may_be_dinero: bool) -> Result<bool> {
        let widths: Vec<_> = self.data().map(|line| tokens(line).count()).collect();
        let [first, .., last] = widths[..] else {
            return Ok(false);
        };
        let lines = &self.lines[self.titles..];
        let mut several = lines
            .iter()
            .filter(|line| tokens(&line.1).count() > 1)
            .peekable();
        if let Some(&(number, line)) = several.peek()
            && several.all(|line| has_thousands(&line.1))
        {
            let problem = format!("{} may be one number or several", shown(trim(line)));
            let fix = "remove the thousands separators, or pass --input-format pages for \
                       several or --column for a table";
            return Err(at_line(*number, problem, fix));
        }
        let mut sorted = widths.clone();
        sorted.sort_unstable();
        let usual = sorted[sorted.len() / 2];
        let alike = widths.iter().filter(|&&width| width == usual).count();
        let wrapped = self.whole && first == usual && last < usual && alike + 1 == widths.len();
        if alike * 4 < widths.len() * 3 || usual >= WRAPPED_WIDTH || wrapped {
            return Ok(false);
        }
        if usual > 1 {
            let problem = format!("rows of {usual} numbers may be a table or a list of pages");
            let other = match usual {
                2 if may_be_dinero => ", or --input-format dinero for 'label address'",
                4 => ", or --input-format arc for 'start count x x'",
                _ => "",
            };
            let fix = format!(
                "pass --column with a number from 1 to {usual}, or --layout to name every field, or \
                 --input-format pages to read every number{other}"
            );
            return Err(at_line(lines[0].0, problem, fix));
        }
        Ok(true)
    }

    fn rows(&self, delimiter: u8) -> Vec<Cells> {
        let mut rows = Rows {
            text: Text::new(Cursor::new(self.head.clone())),
            delimiter,
            comments: false,
        };
        let next = || {
            let mut cells = Cells::default();
            // An open quote is for the reader to report.
            rows.next(&mut cells)
                .is_ok_and(|more| more)
                .then_some(cells)
        };
        std::iter::from_fn(next).take(SAMPLE_LINES).collect()
    }

    /// The table whose headings include a name in `column`, or else a name for pages.
    pub fn named_table(&self, column: Option<&str>) -> Option<Shape> {
        let asked = column
            .into_iter()
            .flat_map(|list| list.split(',').chain([list]));
        let asked = asked.map(|name| heading(name.as_bytes()));
        let asked: Vec<_> = asked.filter(|name| !is_number(name.as_bytes())).collect();
        let wanted = |cell: &[u8]| match asked.is_empty() {
            true => names_pages(&heading(cell)),
            false => asked.contains(&heading(cell)),
        };
        self.best_table(|rows, _| {
            let is_headings = |row: &Cells| row.iter().any(wanted) && !row.iter().any(is_number);
            let mut candidates = (0..rows.len()).take(SAMPLE_LINES / 20);
            let at = candidates.rfind(|&at| {
                is_headings(&rows[at]) && !rows[..at].iter().any(|row| is_data(row, &rows[at]))
            })?;
            // A title such as "page trace" has a wanted word too, but not the table's width.
            let fits =
                |row: &Cells| row.filled() <= rows[at].len() && row.len() >= rows[at].filled();
            let prose = is_comment(&rows[at]) && rows[at].filled() < 2;
            let mut data = rows[at + 1..]
                .iter()
                .filter(|row| !is_comment(row))
                .peekable();
            (!prose && (data.peek().is_none() || data.any(fits))).then_some((Some(at), at + 1))
        })
    }

    /// The table that starts at the first row with a number, under any headings, or that has none.
    pub fn any_table(&self) -> Option<Shape> {
        self.best_table(|rows, is_spaced| {
            let is_title = |row: &Cells| {
                let is_plain =
                    |cell: &[u8]| is_operation(cell) || is_value(cell) && !is_number(cell);
                is_spaced && row.line <= self.preamble() && !row.iter().any(is_plain)
                    || super::table::titled(&row.iter().collect::<Vec<_>>().join(&b' ')).is_some()
            };
            let starts =
                |row: &Cells| !is_comment(row) && row.iter().any(is_value) && !is_title(row);
            let Some(first) = rows.iter().position(starts) else {
                let first = rows
                    .iter()
                    .position(|row| !is_comment(row) && !is_title(row));
                return Some((None, first?));
            };
            let fits = |&at: &usize| {
                let is_words = !is_comment(&rows[at]) && !rows[at].iter().any(is_value);
                is_words && rows[at].filled() >= rows[first].filled()
            };
            Some((first.checked_sub(1).filter(fits), first))
        })
    }

    /// Tries each delimiter. `locate` is told whether it is a space, and gives the row of headings
    /// and the first row of data.
    fn best_table(
        &self,
        locate: impl Fn(&[Cells], bool) -> Option<(Option<usize>, usize)>,
    ) -> Option<Shape> {
        let shapes = DELIMITERS.into_iter().rev().filter_map(|delimiter| {
            let mut rows = self.rows(delimiter);
            let (headings, first) = locate(&rows, delimiter == b' ')?;
            let mut sample = rows.split_off(first);
            sample.retain(|row| !is_comment(row));
            let headings = headings.map(|at| rows.swap_remove(at));
            Some(Shape::new(delimiter, headings, sample, self.whole))
        });
        shapes.max_by_key(|shape| {
            let cells = shape.sample.iter().flat_map(Cells::iter);
            let numbers = cells
                .filter(|cell| Radix::Hex.parse(cell).is_some())
                .count();
            (
                shape.width() > 1,
                shape.width() == 1 || shape.delimiter != b' ',
                numbers,
            )
        })
    }
}

fn is_comment(row: &Cells) -> bool {
    super::text::is_comment(row.get(0))
}

/// A number, and not a word that happens to be spelled with a to f.
fn is_value(cell: &[u8]) -> bool {
    is_number(cell)
        || Radix::Hex.parse(cell).is_some() && (cell.len() >= 8 || cell[0].is_ascii_digit())
}

/// Whether a row above some headings is data, which makes those headings data too.
fn is_data(row: &Cells, headings: &Cells) -> bool {
    let numbers = row.iter().filter(|cell| is_number(cell)).count();
    let starts_so = is_number(row.get(0)) || numbers > 1;
    !is_comment(row) && numbers > 0 && (starts_so || row.filled() == headings.filled())
}

/// A line of words, or a rule under one, which no format could take for data.
fn is_title(line: &[u8]) -> bool {
    let is_rule = line.len() > 2 && line.iter().all(|byte| b"-=~ ".contains(byte));
    let is_word = |token: &[u8]| {
        let lettered = token
            .first()
            .is_some_and(|&b| b.is_ascii_alphabetic() || b >= 0x80);
        lettered && token.len() > 1 && Radix::Hex.parse(token).is_none()
    };
    let numbers = tokens(line).filter(|token| is_number(token)).count();
    let words = tokens(line).filter(|token| is_word(token)).count();
    // "pages: 1 2 3" is data behind a label, and must not be skipped.
    is_rule || words > numbers && !tokens(line).next().is_some_and(is_number)
}

/// Whether a line is one number with its thousands marked, as in `1,234,567`.
fn has_thousands(line: &[u8]) -> bool {
    let digits = |token: &[u8]| token.iter().all(u8::is_ascii_digit);
    let mut groups = tokens(line);
    let leads = groups
        .next()
        .is_some_and(|first| first.len() <= 3 && digits(first));
    leads && tokens(line).count() <= 6 && groups.all(|group| group.len() == 3 && digits(group))
}
