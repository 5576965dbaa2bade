//! `advise` for people.

use crate::cli::table::{Cell, Column, Format, Table};
use crate::cli::terminal::{bold, print_sentences};
use pagetrail::advise::{Advice, Prediction, Saving};
use std::io::{self, Write};

pub fn print_table(titles: &[&'static str], rows: Vec<Vec<Cell>>) -> io::Result<()> {
    if rows.is_empty() {
        return Ok(());
    }
    writeln!(io::stdout())?;
    let columns = Vec::from_iter(titles.iter().copied().map(Column::for_people));
    Table::print(Format::Table, &columns, rows)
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
        vec![
            subject.label().into(),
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
    let notes = advice.unsaid();
    if !notes.is_empty() {
        writeln!(io::stdout(), "\n{}", bold("Notes"))?;
    }
    print_sentences("- ", &notes)
}
