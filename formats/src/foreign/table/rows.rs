//! Splits text into rows of cells.
//!
//! The csv crate would let a stray quote swallow the rest of a file without a word, and cannot
//! split at runs of spaces.

use crate::Result;
use crate::foreign::text::{MAX_LINE_BYTES, Text, at_line, is_blank_or_comment, trim};

/// A space stands for any run of spaces and tabs.
pub const DELIMITERS: [u8; 5] = *b"\t;,| ";

/// How much may follow the last row.
const TAIL_BYTES: usize = 4096;

/// One row's cells, unquoted, and trimmed unless they were quoted.
#[derive(Clone, Default)]
pub struct Cells {
    bytes: Vec<u8>,
    ends: Vec<usize>,
    /// The line on which the row starts.
    pub line: u64,
}

impl Cells {
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    /// The number of cells, without empty ones at the end.
    pub fn filled(&self) -> usize {
        let last = (0..self.len()).rfind(|&at| !self.get(at).is_empty());
        last.map_or(0, |at| at + 1)
    }

    /// A cell that is not there is empty.
    #[inline]
    pub fn get(&self, at: usize) -> &[u8] {
        self.ends.get(at).map_or(&[], |&end| {
            let start = at.checked_sub(1).map_or(0, |before| self.ends[before]);
            &self.bytes[start..end]
        })
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        (0..self.len()).map(|at| self.get(at))
    }

    pub fn same_as(&self, other: &Self) -> bool {
        self.bytes == other.bytes && self.ends == other.ends
    }

    /// Adds a line's cells; returns whether the line ends inside quotes.
    fn push_line(&mut self, mut rest: &[u8], delimiter: u8, mut quoted: bool) -> bool {
        let splits = |&byte: &u8| byte == delimiter || (delimiter == b' ' && byte == b'\t');
        loop {
            if !quoted {
                let pads = |byte: &&u8| **byte == b' ' || (delimiter == b' ' && **byte == b'\t');
                rest = &rest[rest.iter().take_while(pads).count()..];
                if let [b'"', inside @ ..] = rest {
                    (rest, quoted) = (inside, true);
                }
            }
            while quoted {
                let Some(quote) = memchr::memchr(b'"', rest) else {
                    self.bytes.extend_from_slice(rest);
                    self.bytes.push(b'\n');
                    return true;
                };
                quoted = rest.get(quote + 1) == Some(&b'"');
                let kept = quote + usize::from(quoted);
                self.bytes.extend_from_slice(&rest[..kept]);
                rest = &rest[kept + 1..];
            }
            let end = rest.iter().position(splits);
            (self.bytes).extend_from_slice(trim(&rest[..end.unwrap_or(rest.len())]));
            self.ends.push(self.bytes.len());
            match end {
                Some(end) => rest = &rest[end + 1..],
                None => return false,
            }
        }
    }
}

pub struct Rows {
    pub text: Text,
    pub delimiter: u8,
    /// Whether a line that starts with `#` is a comment. In a column of names it is a name.
    pub comments: bool,
}

impl Rows {
    /// Whether nothing follows but blank rows and comments.
    pub fn at_end(&mut self) -> Result<bool> {
        let (rest, delimiter) = (self.text.peek(TAIL_BYTES)?, self.delimiter);
        let is_blank = |line: &[u8]| {
            is_blank_or_comment(line) || line.iter().all(|&b| b == delimiter || b == b'"')
        };
        Ok(rest.len() < TAIL_BYTES && rest.split(|b| b"\r\n".contains(b)).all(is_blank))
    }

    /// Reads the next row that is not blank into `cells`; returns false at the end.
    pub fn next(&mut self, cells: &mut Cells) -> Result<bool> {
        while let Some((number, line)) = self.text.next_line()? {
            if self.comments && is_blank_or_comment(line) {
                continue;
            }
            cells.bytes.clear();
            cells.ends.clear();
            cells.line = number;
            let line = if self.delimiter == b' ' {
                trim(line)
            } else {
                line
            };
            let mut quoted = cells.push_line(line, self.delimiter, false);
            while quoted {
                let fits = cells.bytes.len() + cells.len() <= MAX_LINE_BYTES;
                let Some((_, line)) = self.text.next_line()?.filter(|_| fits) else {
                    let fix = "close it, or write a quote inside quotes twice";
                    return Err(at_line(number, "a quote is not closed", fix));
                };
                quoted = cells.push_line(line, self.delimiter, true);
            }
            if !cells.bytes.is_empty() {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
