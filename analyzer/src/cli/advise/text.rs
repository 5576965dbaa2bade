//! `advise` for people.

use crate::cli::table::{Cell, Column, Format, Table, bold, screen_width};
use pagetrail::advise::{Advice, Prediction, Saving};
use std::io::{self, Write};
use unicode_width::UnicodeWidthStr;

/// Sentences are wrapped to no more than this many columns.
const WIDEST: usize = 100;

/// Prints sentences, each on a line of its own after `mark`, wrapped where output is for a screen.
pub fn print_sentences(mark: &str, sentences: &[impl AsRef<str>]) -> io::Result<()> {
    let width = screen_width().map_or(usize::MAX, |columns| columns.min(WIDEST));
    let mut out = io::stdout().lock();
    for sentence in sentences {
        let mut line = mark.to_owned();
        for (nth, word) in unbreakable_runs(sentence.as_ref()).enumerate() {
            if nth > 0 && line.width() + 1 + word.width() > width {
                writeln!(out, "{line}")?;
                line = " ".repeat(mark.width());
            } else if nth > 0 {
                line.push(' ');
            }
            line += word;
        }
        writeln!(out, "{line}")?;
    }
    Ok(())
}

/// The words of a sentence, with a size's unit kept beside its number.
fn unbreakable_runs(sentence: &str) -> impl Iterator<Item = &str> {
    let is_unit = |rest: &str| rest.as_bytes().get(1..3) == Some(b"iB");
    let spaces = sentence.match_indices(' ').map(|(at, _)| at);
    let ends = spaces.filter(move |&at| !is_unit(&sentence[at + 1..]));
    let mut start = 0;
    ends.chain([sentence.len()])
        .map(move |end| &sentence[std::mem::replace(&mut start, end + 1)..end])
}

pub fn print_table(titles: &[&'static str], rows: Vec<Vec<Cell>>) -> io::Result<()> {
    if rows.is_empty() {
        return Ok(());
    }
    writeln!(io::stdout())?;
    let columns: Vec<_> = titles
        .iter()
        .map(|title| Column::for_people(title))
        .collect();
    let mut table = Table::new(Format::Table, &columns)?;
    rows.iter().try_for_each(|row| table.row(row))?;
    table.finish()
}

/// A command is never wrapped, so that it can be pasted.
fn print_plan(steps: &[Saving]) -> io::Result<()> {
    if !steps.is_empty() {
        let title = bold("A plan: each step's gain is on top of those before it");
        writeln!(io::stdout(), "\n{title}")?;
    }
    for (step, number) in steps.iter().zip(1..) {
        print_sentences(&format!("{number}. "), &[&step.sentence])?;
        if let Some(command) = &step.command {
            writeln!(
                io::stdout(),
                "   As root, inside its container or cgroup:  {command}"
            )?;
        }
    }
    Ok(())
}

fn print_list(title: &str, mark: &str, items: Vec<&String>) -> io::Result<()> {
    if items.is_empty() {
        return Ok(());
    }
    writeln!(io::stdout(), "\n{}", bold(title))?;
    print_sentences(mark, &items)
}

pub fn verdict(prediction: &Prediction) -> &'static str {
    match prediction.refaults {
        None => "killed",
        Some(_) if !prediction.is_resolved => "below the trace's resolution; may be far worse",
        Some(_) if !prediction.is_within_budget => "over the budget",
        Some(_) => "within the budget",
    }
}

pub fn print(advice: &Advice, with_details: bool) -> io::Result<()> {
    print_sentences("", &advice.summary)?;
    // Never wrapped or shortened, since they are to be copied.
    for (nth, setting) in advice.settings.iter().enumerate() {
        let gap = if nth == 0 { "\n" } else { "" };
        writeln!(
            io::stdout(),
            "{gap}  {:<12}{}",
            setting.system,
            setting.text
        )?;
    }
    let predictions = advice.predictions.iter().map(|prediction| {
        vec![
            Cell::Bytes(prediction.limit_bytes),
            Cell::maybe(prediction.refaults, Cell::Count),
            Cell::maybe(prediction.stall_share, Cell::Share),
            verdict(prediction).into(),
        ]
    });
    print_table(
        &["limit", "page-ins", "waiting", "verdict"],
        predictions.collect(),
    )?;
    if with_details {
        print_details(advice)?;
    }
    if let Some(command) = &advice.verify {
        let title = bold("Try the limit before you rely on it, as root");
        writeln!(io::stdout(), "\n{title}\n  {command}")?;
    }
    if !with_details && advice.need.is_some() {
        writeln!(
            io::stdout(),
            "\nAdd --details for the causes, the cost of other limits, and hints."
        )?;
    }
    Ok(())
}

fn print_details(advice: &Advice) -> io::Result<()> {
    if !advice.details.is_empty() {
        writeln!(io::stdout())?;
        print_sentences("", &advice.details)?;
    }
    if let Some((title, bars)) = crate::cli::plot::waiting(advice).split_first() {
        writeln!(io::stdout(), "\n{}\n{}", bold(title), bars.join("\n"))?;
    }
    let causes = advice.causes.iter().map(|cause| {
        let subject = &cause.subject;
        let name = match subject.objects {
            0 | 1 => subject.to_string(),
            count => format!("{subject} ({count} objects)"),
        };
        vec![
            name.into(),
            if subject.objects > 0 {
                subject.kind.as_str()
            } else {
                ""
            }
            .into(),
            subject.class_name().into(),
            Cell::Bytes(cause.bytes),
        ]
    });
    print_table(
        &["the need is made of", "kind", "class", "holds"],
        causes.collect(),
    )?;
    let kinds = advice.accounting.iter().flat_map(|known| &known.kinds);
    let kinds = kinds.map(|share| {
        let sizes = [
            share.charged_bytes,
            share.traced_bytes,
            share.unexplained_bytes,
        ];
        [&[share.kind.label().into()], &sizes.map(Cell::Bytes)[..]].concat()
    });
    print_table(
        &[
            "the kernel's accounting",
            "charged",
            "traced",
            "unexplained",
        ],
        kinds.collect(),
    )?;
    let cold = advice.cold.iter().map(|cold| {
        vec![
            Cell::Nanos(cold.idle_seconds as f64 * 1e9),
            Cell::Bytes(cold.bytes),
            Cell::Bytes(cold.anonymous_bytes),
            Cell::Real(cold.returns_per_second),
        ]
    });
    print_table(
        &["unused for", "cold", "anonymous", "pages back a second"],
        cold.collect(),
    )?;
    print_plan(&advice.hints)?;
    let notes = advice
        .doubts
        .iter()
        .chain(&advice.notes)
        .map(|note| &note.text);
    print_list(
        "Notes",
        "- ",
        notes
            .filter(|text| !advice.summary.contains(text))
            .collect(),
    )
}
