//! Text for people on standard output: the screen's width, bold type, and wrapped sentences.

use std::io::{self, IsTerminal, Write};
use textwrap::core::{Word, display_width};
use textwrap::{Options, WordSeparator, WordSplitter};

/// Sentences are wrapped to no more than this many columns.
pub const WIDEST: usize = 100;

/// The terminal's width, or `COLUMNS`; `None` where output is not for a screen.
pub fn screen_width() -> Option<usize> {
    let measured =
        || terminal_size::terminal_size_of(io::stdout()).map(|(width, _)| width.0.into());
    let given = std::env::var("COLUMNS").ok();
    given.and_then(|text| text.parse().ok()).or_else(measured)
}

/// Whether `NO_COLOR` allows colour and bold type.
pub fn has_colour() -> bool {
    std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
}

/// `text` in bold, if standard output is a terminal that may have that.
pub fn bold(text: &str) -> String {
    match io::stdout().is_terminal() && has_colour() {
        true => format!("\x1b[1m{text}\x1b[0m"),
        false => text.to_owned(),
    }
}

/// Cuts the middle out of text that takes more than `width` columns.
pub fn elide(text: &str, width: usize) -> String {
    pagetrail::words::elide(text, width, |c| {
        unicode_width::UnicodeWidthChar::width(c).unwrap_or(0)
    })
}

/// Prints `label`, and beside it `text` in lines that end by the column `width`.
pub fn print_wrapped(label: &str, text: &str, width: usize) -> io::Result<()> {
    let indent = " ".repeat(display_width(label));
    let options = Options::new(width)
        .initial_indent(label)
        .subsequent_indent(&indent)
        .word_separator(WordSeparator::Custom(unbreakable_runs))
        .word_splitter(WordSplitter::NoHyphenation)
        .break_words(false);
    writeln!(io::stdout(), "{}", textwrap::fill(text, options))
}

/// The words of a sentence, with a size's unit kept beside its number.
fn unbreakable_runs(sentence: &str) -> Box<dyn Iterator<Item = Word<'_>> + '_> {
    let is_unit = |at: usize| sentence.as_bytes().get(at + 1..at + 3) == Some(b"iB");
    let starts = sentence.match_indices(' ').map(|(at, _)| at + 1);
    let ends = starts
        .filter(move |&at| !is_unit(at))
        .chain([sentence.len()]);
    let mut start = 0;
    Box::new(ends.map(move |end| Word::from(&sentence[std::mem::replace(&mut start, end)..end])))
}

/// Prints sentences, each on a line of its own after `mark`, wrapped where output is for a screen.
pub fn print_sentences(mark: &str, sentences: &[impl AsRef<str>]) -> io::Result<()> {
    let width = screen_width().map_or(usize::MAX, |columns| columns.min(WIDEST));
    (sentences.iter()).try_for_each(|sentence| print_wrapped(mark, sentence.as_ref(), width))
}
