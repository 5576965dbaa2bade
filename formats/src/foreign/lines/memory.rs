//! What instrumented programs write: lackey, Pin, Dinero and load/store traces.

use super::Line;
use crate::foreign::number::Radix;
use crate::foreign::text::{trim, words};

pub fn lackey(line: &[u8]) -> Option<Line<'_>> {
    let [operation @ (b'I' | b'L' | b'S' | b'M'), b' ', rest @ ..] = line else {
        return None;
    };
    let (address, size) = rest.split_at(rest.iter().position(|&byte| byte == b',')?);
    let address = Radix::Hex.parse(address.trim_ascii_start())?;
    let size = Radix::Decimal.parse(&size[1..])?;
    let write = b"SM".contains(operation);
    Some(Line::access(address, size.max(1), write))
}

/// A line of the program's own output, which valgrind may have finished with an access.
pub fn lackey_among_output(line: &[u8], under_valgrind: bool) -> Option<Line<'_>> {
    let access = || {
        let space = line.iter().rposition(|&byte| byte == b' ')?;
        let start = space.checked_sub(2)?;
        let exact = matches!(&line[start..space], b"I " | b" L" | b" S" | b" M");
        lackey(trim(&line[start..])).filter(|_| exact)
    };
    let broken = matches!(
        line,
        [b'I', b' ', b' ', ..] | [b' ', b'L' | b'S' | b'M', b' ', ..]
    );
    access().or((under_valgrind && !broken).then_some(Line::Other))
}

pub fn is_valgrind_message(line: &[u8]) -> bool {
    matches!(
        line,
        [b'=', b'=', b'0'..=b'9', ..] | [b'-', b'-', b'0'..=b'9', ..]
    )
}

fn is_write(word: &[u8]) -> Option<bool> {
    match word {
        b"l" | b"L" | b"r" | b"R" => Some(false),
        b"s" | b"S" | b"w" | b"W" => Some(true),
        _ => None,
    }
}

pub fn load_store(line: &[u8]) -> Option<Line<'_>> {
    let mut words = words(line);
    let (a, b) = (words.next()?, words.next()?);
    let (write, address) = (is_write(a).map(|w| (w, b))).or(is_write(b).map(|w| (w, a)))?;
    (words.count() <= 1).then_some(Line::access(Radix::Hex.parse(address)?, 1, write))
}

/// Whether a word is plainly an address: `R 3` may well mean page 3.
pub fn is_plain_address(word: &[u8]) -> bool {
    let lettered = word.iter().any(u8::is_ascii_alphabetic);
    lettered && (word.len() >= 6 || word.starts_with(b"0x"))
}

/// `IP: R ADDRESS` from the pinatrace of Pin's manual. The one in SimpleExamples adds the size, in
/// decimal, and the value.
pub fn pin(line: &[u8]) -> Option<Line<'_>> {
    // glibc prints a null pointer so, and a prefetch may be of one.
    let pointer = |word: &[u8]| Radix::Hex.parse(word).or((word == b"(nil)").then_some(0));
    let mut words = words(line);
    pointer(words.next()?.strip_suffix(b":")?)?;
    let (write, address) = (is_write(words.next()?)?, pointer(words.next()?)?);
    let size = words.next().and_then(|word| Radix::Decimal.parse(word));
    Some(Line::access(address, size.unwrap_or(1).max(1), write))
}

/// Dinero IV's `din`, `LABEL ADDRESS`, and its extended form, `LETTER ADDRESS SIZE`. Numbers are
/// hexadecimal, and the rest of a line is a comment.
pub fn dinero(line: &[u8]) -> Option<Line<'_>> {
    let mut words = words(line);
    let (&[label], address) = (words.next()?, Radix::Hex.parse(words.next()?)?) else {
        return None;
    };
    let size = match label {
        b'0'..=b'9' => 1,
        _ => Radix::Hex.parse(words.next()?)?.max(1),
    };
    match label.to_ascii_lowercase() {
        b'0' | b'2' | b'3' | b'r' | b'i' | b'm' => Some(Line::access(address, size, false)),
        b'1' | b'w' => Some(Line::access(address, size, true)),
        b'4' | b'5' | b'c' | b'v' => Some(Line::Other),
        _ => None,
    }
}

/// Whether lines are Dinero's and can be nothing else. Digits alone may be any table, and extended
/// lines with only `r` and `w` are load/store lines.
pub fn is_dinero<'a>(lines: impl Iterator<Item = &'a [u8]> + Clone) -> bool {
    let is_lettered = |word: &[u8]| word.len() >= 4 && word.iter().any(u8::is_ascii_alphabetic);
    // No comment is an address.
    let has_second =
        |line| may_be_no_label(line) && words(line).nth(2).is_some_and(is_plain_address);
    let fitting = (lines.clone()).filter(|line| dinero(line).is_some() && !has_second(line));
    fitting.clone().count() * 10 >= lines.clone().count() * 9
        && fitting.clone().any(|line| load_store(line).is_none())
        && (fitting.filter_map(|line| words(line).nth(1))).any(is_lettered)
}

/// Whether a line starts with a digit that is rare as Dinero's label, or has a number for a comment.
pub fn may_be_no_label(line: &[u8]) -> bool {
    let digit = |at| {
        words(line)
            .nth(at)
            .map(|word| word[0])
            .filter(u8::is_ascii_digit)
    };
    digit(0).is_some_and(|label| label > b'2' || digit(2).is_some())
}
