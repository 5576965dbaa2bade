//! `compare`

use super::advise::{Gathering, QuestionArgs};
use super::input::{self, Contents};
use super::table::{Cell, Column, Format, FormatArgs, Table};
use super::terminal::print_sentences;
use super::{Status, say, usage};
use pagetrail::advise::{Amount, Change, Comparison, Options, Profile, Standing, compare};
use pagetrail::classify::Class;
use pagetrail_formats::units::format_bytes;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

/// People see this many objects; programs get all.
const SHOWN_OBJECTS: usize = 20;

/// Show what changed between two traces, and fail if the need for memory grew
#[derive(clap::Args)]
#[command(after_help = "\
The exit status is 1 if the second run was killed, or if the need grew by more than the threshold.
In recordings of a machine, each workload is judged too.

Example:
  pagetrail compare main.pgt branch.pgt --threshold 5%")]
pub struct Args {
    /// The trace to compare against
    before: PathBuf,
    /// The trace to judge
    after: PathBuf,
    /// How much the need may grow, like 10% or 64M
    #[arg(long, value_name = "AMOUNT", default_value = "10%")]
    threshold: Amount,
    #[command(flatten)]
    format: FormatArgs,
    #[command(flatten)]
    question: QuestionArgs,
}

pub fn run(args: Args) -> anyhow::Result<Status> {
    if args.before == Path::new("-") && args.after == args.before {
        return Err(usage("only one of the traces can come from standard input"));
    }
    let options = args.question.options()?;
    let (before, its_rows, first) = read(&args.question, &args.before, &options)?;
    let (after, rows, second) = read(&args.question, &args.after, &options)?;
    let mut comparison = compare(&before, &after, args.threshold);
    if !rows.is_empty() {
        comparison.judge_workloads(&its_rows, &rows, args.threshold);
    }
    let printed = print(&comparison, args.format.format);
    match printed {
        // A reader that leaves early must not turn a regression into a pass.
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ if comparison.is_regression => Ok(Status::Regressed),
        _ => Ok(first.max(second)),
    }
}

/// Also gives a row for each workload of a machine.
fn read(
    question: &QuestionArgs,
    path: &Path,
    options: &Options,
) -> anyhow::Result<(Profile, Vec<Standing>, Status)> {
    let (source, rows) = match question.input.open_apart(path)? {
        Contents::One(source) => (source, Vec::new()),
        Contents::Several(all) => {
            let mut gathering = Gathering::new(question, options);
            gathering.add_workloads(&all, path)?;
            (
                question.input.filter(all.whole()?)?,
                gathering.finish(None, false)?.0.owners,
            )
        }
    };
    let (trace, status) = input::load(source, path, &question.input.load_options())?;
    Ok((
        question.analyze_loaded(&trace, options, Profile::new)?,
        rows,
        status,
    ))
}

/// The cells from `before_bytes` to `change`.
fn figures(change: Change, is_known: bool) -> [Cell; 5] {
    let growth = Some(change.growth()).filter(|_| is_known);
    let signed = |growth: i128| {
        let sign = ["-", "", "+"][(growth.signum() + 1) as usize];
        Cell::Text(format!(
            "{sign}{}",
            format_bytes(growth.unsigned_abs() as u64)
        ))
    };
    [
        Cell::maybe(change.before, Cell::Bytes),
        Cell::maybe(change.after, Cell::Bytes),
        Cell::maybe(growth, |growth| Cell::Real(growth as f64)),
        Cell::maybe(growth, signed),
        Cell::maybe(change.share().filter(|_| is_known), Cell::Share),
    ]
}

fn print(comparison: &Comparison, format: Format) -> io::Result<()> {
    let for_people = format == Format::Table;
    if for_people {
        print_sentences("", &comparison.summary)?;
        writeln!(io::stdout())?;
    } else {
        comparison.summary.iter().for_each(say);
    }
    let columns = [
        Column::new("item", "item"),
        Column::new("name", "name"),
        Column::new("kind", "kind"),
        Column::new("before_bytes", "before"),
        Column::new("after_bytes", "after"),
        Column::for_programs("change_bytes"),
        Column::for_people("change"),
        Column::new("change", "by"),
        Column::for_programs("class_before"),
        Column::for_programs("class_after"),
        Column::for_people("class"),
    ];
    let mut table = Table::new(format, &columns)?;
    let totals = [
        ("need", comparison.need),
        ("limit", comparison.limit),
        ("used", comparison.used),
    ];
    let totals = totals.map(|(name, change)| ("total", name, Cell::Empty, change));
    let workloads = (comparison.workloads.iter()).map(|it| {
        (
            "workload",
            &*it.standing.name,
            it.standing.owner.as_str().into(),
            it.need,
        )
    });
    let classes = comparison
        .classes
        .iter()
        .map(|&(class, change)| ("class", class.as_str(), Cell::Empty, change));
    let read_again = Some(comparison.read_again).filter(|it| it.before.and(it.after).is_some());
    let read_again = read_again.map(|change| ("kernel", "read-again", Cell::Empty, change));
    let plain = (totals
        .into_iter()
        .chain(read_again)
        .chain(workloads)
        .chain(classes))
    .map(|(item, name, kind, change)| (item, name.into(), kind, change));
    let remedies = (comparison.remedies.iter())
        .map(|it| (it.item(), Cell::from(&it.name), "file".into(), it.bytes));
    for (item, name, kind, change) in plain.chain(remedies) {
        let figures = figures(change, change.before.and(change.after).is_some());
        let blank = [const { Cell::Empty }; 3];
        table.row(&[&[item.into(), name, kind], &figures[..], &blank].concat())?;
    }
    let shown = if for_people {
        SHOWN_OBJECTS
    } else {
        usize::MAX
    };
    for object in comparison.objects.iter().take(shown) {
        let (before, after) = (object.class_before, object.class_after);
        let class = |class: Option<Class>| Cell::maybe(class, |class| class.as_str().into());
        let story = match (before, after) {
            (Some(before), Some(after)) if before != after => format!("{before} -> {after}").into(),
            _ => class(after.or(before)),
        };
        let who = [
            "object".into(),
            (&object.name).into(),
            object.kind.as_str().into(),
        ];
        let classes = [class(before), class(after), story];
        table.row(&[&who[..], &figures(object.bytes, true), &classes].concat())?;
    }
    table.finish()?;
    match comparison.objects.len().saturating_sub(shown) {
        0 => Ok(()),
        more => writeln!(io::stdout(), "and {more} more; --format csv lists all"),
    }
}
