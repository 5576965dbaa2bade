//! Buffered text with line numbers, whatever ends its lines.

use super::Input;
use crate::lookahead::Lookahead;
use crate::{Error, Name, Result};
use std::io::Read;

pub const MAX_LINE_BYTES: usize = 1 << 20;

const SHOWN_BYTES: usize = 40;

pub struct Text {
    input: Lookahead<Input>,
    /// How many lines have been passed.
    pub lines: u64,
}

impl Text {
    pub fn new(input: impl Read + Send + 'static) -> Self {
        Self {
            input: Lookahead::new(Box::new(input)),
            lines: 0,
        }
    }

    /// The unread bytes: at least `count` of them, unless the input ends first.
    #[inline]
    pub fn peek(&mut self, count: usize) -> Result<&[u8]> {
        Ok(self.input.peek(count)?)
    }

    #[inline]
    pub fn advance(&mut self, count: usize) {
        self.input.advance(count);
    }

    /// The rest of the current line, which ends with LF, CRLF or CR, and the line's number.
    pub fn next_line(&mut self) -> Result<Option<(u64, &[u8])>> {
        let mut wanted = 1;
        let length = loop {
            let rest = self.peek(wanted)?;
            match memchr::memchr2(b'\n', b'\r', rest) {
                Some(length) => break length,
                None if rest.is_empty() => return Ok(None),
                None if rest.len() < wanted || rest.len() > MAX_LINE_BYTES => break rest.len(),
                None => wanted = rest.len() * 2,
            }
        };
        self.lines += 1;
        if length > MAX_LINE_BYTES {
            let problem = "the line is past the limit of 1 MiB";
            return Err(at_line(self.lines, problem, "check that this is a trace"));
        }
        let ending = match self.peek(length + 2)?[length..] {
            [b'\r', b'\n', ..] => 2,
            [] => 0,
            _ => 1,
        };
        let line = &self.input.advance(length + ending)[..length];
        Ok(Some((self.lines, line)))
    }

    pub fn skip_lines(&mut self, count: u64) -> Result<()> {
        while self.lines < count && self.next_line()?.is_some() {}
        Ok(())
    }
}

/// An input with a space for each `#` that starts a line.
pub struct Unmarked<R> {
    pub input: R,
    pub previous: u8,
}

impl<R: Read> Read for Unmarked<R> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        let count = self.input.read(buffer)?;
        for byte in &mut buffer[..count] {
            if let (b'\n' | b'\r', b'#') = (std::mem::replace(&mut self.previous, *byte), *byte) {
                *byte = b' ';
            }
        }
        Ok(count)
    }
}

pub fn at_line(line: u64, problem: impl Into<String>, fix: impl Into<String>) -> Error {
    Error::invalid(format!("line {line}"), problem, fix)
}

/// Text from the input, quoted, short and safe to print.
pub fn shown(text: &[u8]) -> String {
    let dots = if text.len() > SHOWN_BYTES { "..." } else { "" };
    format!(
        "'{}{dots}'",
        Name::from(&text[..text.len().min(SHOWN_BYTES)])
    )
}

/// The length of what editors leave behind unseen at the start of `text`: a no-break space, a
/// zero-width space, a byte-order mark from joining files, or DOS's end-of-file mark.
pub fn invisible(text: &[u8]) -> usize {
    match text {
        [b' ' | b'\t' | 0x0c | 0x1a, ..] => 1,
        [0xc2, 0xa0, ..] => 2,
        [0xef, 0xbb, 0xbf, ..] | [0xe2, 0x80, 0x8b, ..] => 3,
        _ => 0,
    }
}

pub fn trim(mut text: &[u8]) -> &[u8] {
    while let length @ 1.. = invisible(text) {
        text = &text[length..];
    }
    while text.last().is_some_and(|byte| !byte.is_ascii_graphic())
        && let Some(length) =
            (1..=text.len().min(3)).find(|&n| invisible(&text[text.len() - n..]) == n)
    {
        text = &text[..text.len() - length];
    }
    text
}

/// A spreadsheet's errors start with `#` too, but stand where data should be.
pub fn is_comment(text: &[u8]) -> bool {
    const ERRORS: [&str; 7] = ["N/A", "REF!", "VALUE!", "DIV/0!", "NAME?", "NUM!", "NULL!"];
    let is_error = |rest: &[u8]| {
        ERRORS
            .iter()
            .any(|error| rest.starts_with(error.as_bytes()))
    };
    text.strip_prefix(b"#").is_some_and(|rest| !is_error(rest))
}

pub fn is_blank_or_comment(line: &[u8]) -> bool {
    let line = trim(line);
    line.is_empty() || is_comment(line)
}

/// The words of a line that spaces or tabs separate.
pub fn words(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    (trim(line).split(u8::is_ascii_whitespace)).filter(|word| !word.is_empty())
}
