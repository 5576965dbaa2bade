//! `pagetrail classify`.

mod groups;

use super::input::{InputArgs, warn_of_blind_spots};
use super::subject::SubjectArgs;
use super::table::{Cell, Column, Format, FormatArgs, Table};
use super::terminal::screen_width;
use super::{Status, progress, usage, warn};
use pagetrail::classify::{Class, Classification, ObjectVerdict, Owners, Tally, Verdict, classify};
use pagetrail::trace::{ObjectFacts, Trace};
use pagetrail::words::{plural, precise_time};
use pagetrail_formats::units::{format_bytes, format_count};
use std::io::{self, Write};

/// Rows that people see unless they ask for more.
const TOP: usize = 20;
/// A narrower screen has no room for the evidence beside the names.
const WIDE_SCREEN: usize = 110;

fn has_room_for_evidence() -> bool {
    screen_width().is_none_or(|width| width >= WIDE_SCREEN)
}

/// Sort pages and objects into lru-like, periodic, sequential and transient
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  pagetrail classify build.pgt
  pagetrail classify build.pgt --by process
  pagetrail classify build.pgt --by directory --depth 2 --format csv")]
pub struct Args {
    #[command(flatten)]
    subject: SubjectArgs,
    /// What a row stands for
    #[arg(long, value_enum, default_value_t)]
    by: By,
    /// Print only the N largest rows, or all for 0 [default: 20 in a table, else all]
    #[arg(long, value_name = "N")]
    top: Option<usize>,
    /// With --by directory: roll up to the first N levels of each path
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..))]
    depth: Option<u16>,
    #[command(flatten)]
    format: FormatArgs,
    #[command(flatten)]
    input: InputArgs,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
enum By {
    /// A file, a heap or another mapping
    #[default]
    Object,
    /// A page
    Page,
    /// Neighbouring pages of an object that behave alike
    Range,
    /// The files in a directory
    Directory,
    /// The objects that a program owns, or used first
    Program,
    /// The objects that one process owns, or used first
    Process,
}

pub fn run(args: Args) -> anyhow::Result<Status> {
    if args.depth.is_some() && args.by != By::Directory {
        return Err(usage("--depth goes with --by directory"));
    }
    let (trace, status) = args.subject.load(&args.input, &args.input.load_options())?;
    let classifying = progress::spinner("classifying");
    let classes = classify(&trace)?;
    drop(classifying);
    warn_of_blind_spots(&trace);
    classes.caveats().into_iter().for_each(warn);

    let format = args.format.format;
    let top = match args.top {
        None if format == Format::Table => TOP,
        None | Some(0) => usize::MAX,
        Some(top) => top,
    };
    let printer = Printer {
        trace: &trace,
        classes: &classes,
        format,
        top,
        epoch_ns: (trace.duration_ns()).map(|ns| ns as f64 / trace.epochs().len() as f64),
    };
    if format == Format::Table {
        printer.totals()?;
    }
    match args.by {
        By::Object if format == Format::Table => printer.namesakes(),
        By::Object => printer.objects(),
        By::Page => printer.pages(),
        By::Range => printer.ranges(),
        By::Directory => {
            printer.directories(&classes.by_directory(&trace, args.depth.map(usize::from)))
        }
        By::Program => printer.programs(&classes.owners(&trace, Owners::Programs)?),
        By::Process => printer.processes(&classes.owners(&trace, Owners::Processes)?),
    }?;
    Ok(status)
}

/// The columns that every view begins with for programs.
const LEADING: [Column; 5] = [
    Column::for_programs("object"),
    Column::for_programs("name"),
    Column::for_programs("pages"),
    Column::for_programs("class"),
    Column::for_programs("period"),
];

const TALLY: [Column; 4] = [
    Column::for_programs("lru_like_pages"),
    Column::for_programs("periodic_pages"),
    Column::for_programs("sequential_pages"),
    Column::for_programs("transient_pages"),
];

struct Printer<'a> {
    trace: &'a Trace,
    classes: &'a Classification,
    format: Format,
    top: usize,
    /// The mean length of an epoch, where the trace has a clock.
    epoch_ns: Option<f64>,
}

impl Printer<'_> {
    fn totals(&self) -> io::Result<()> {
        let columns = ["class", "size", "pages", "share", "meaning"].map(Column::for_people);
        let mut table = Table::new(self.format, &columns)?;
        let totals = self.classes.totals();
        let unused: u64 = self.classes.unused_pages().iter().sum();
        let classes = Class::ALL.map(|class| (class.as_str(), totals[class], class.meaning()));
        let rest = (unused > 0).then_some(("(unused)", unused, "in memory, and never used"));
        for (name, pages, meaning) in classes.into_iter().chain(rest) {
            table.row(&[
                name.into(),
                self.size(pages),
                Cell::Count(pages),
                Cell::Share(pages as f64 / (totals.total() + unused) as f64),
                meaning.into(),
            ])?;
        }
        table.finish()?;
        writeln!(io::stdout())
    }

    fn objects(&self) -> io::Result<()> {
        let mut table = self.verdict_table(&[], &[Column::for_programs("unused_pages")])?;
        for found in self.classes.largest_first().into_iter().take(self.top) {
            let mut row = self.verdict_row(found, &found.verdict, Vec::new());
            row.push(Cell::Count(
                self.classes.unused_pages()[found.object.index()],
            ));
            table.row(&row)?;
        }
        table.finish()
    }

    /// The objects for people, who cannot tell one `python3 [anon]` from the next.
    fn namesakes(&self) -> io::Result<()> {
        let rows = self.classes.namesakes(self.trace);
        let shown = &rows[..self.top.min(rows.len())];
        let any_merged = shown.iter().any(|row| row.objects > 1);
        let any_unused = shown.iter().any(|row| row.unused_pages > 0);
        let columns = [
            Column::for_people("count").shown_if(any_merged),
            Column::for_people("unused").shown_if(any_unused),
        ];
        let mut table = self.verdict_table(&columns, &[])?;
        for row in shown {
            table.row(&self.verdict_row(
                row.largest,
                &row.verdict,
                vec![Cell::Count(row.objects), self.size(row.unused_pages)],
            ))?;
        }
        table.finish()?;
        self.left_out(
            "object",
            rows.iter()
                .map(|row| (row.objects, row.verdict.pages.total())),
        )?;
        if shown.iter().any(|row| row.largest.ranges.len() > 1) {
            writeln!(
                io::stdout(),
                "Some objects hold several behaviours; --by range shows where."
            )?;
        }
        if !has_room_for_evidence() {
            writeln!(io::stdout(), "A wider terminal also shows the evidence.")?;
        }
        Ok(())
    }

    fn ranges(&self) -> io::Result<()> {
        let objects = self.classes.largest_first();
        let mut ranges: Vec<_> = (objects.iter())
            .flat_map(|&found| found.ranges.iter().map(move |r| (found, r)))
            .collect();
        // A whole list stays in the order of the pages, which shows where behaviours change.
        if self.top < usize::MAX {
            ranges.sort_by_key(|(_, range)| std::cmp::Reverse(range.verdict.pages.total()));
        }
        let mut table = self.verdict_table(
            &[
                Column::new("first_page", "from page"),
                Column::new("last_page", "to page"),
            ],
            &[],
        )?;
        for &(found, range) in ranges.iter().take(self.top) {
            let ends = vec![Cell::Id(range.first_page), Cell::Id(range.last_page)];
            table.row(&self.verdict_row(found, &range.verdict, ends))?;
        }
        table.finish()?;
        self.left_out(
            "range",
            ranges
                .iter()
                .map(|(_, range)| (1, range.verdict.pages.total())),
        )
    }

    fn verdict_table(&self, place: &[Column], last: &[Column]) -> io::Result<Table> {
        let name = [Column::for_people("object")];
        let rest = [
            Column::for_people("size"),
            Column::for_people("class"),
            Column::for_people("confidence"),
            Column::new("share", "share"),
            self.period_column(),
            Column::for_programs("kind"),
            Column::for_programs("in_order"),
            Column::for_programs("tentative"),
            Column::for_programs("reason"),
            Column::new("evidence", "evidence").shown_if(has_room_for_evidence()),
        ];
        let confidence = [Column::for_programs("confidence")];
        Table::new(
            self.format,
            &[&LEADING[..], &name, place, &rest, &TALLY, &confidence, last].concat(),
        )
    }

    fn verdict_row(&self, found: &ObjectVerdict, verdict: &Verdict, place: Vec<Cell>) -> Vec<Cell> {
        let object = self.facts(found);
        let mut row = leading(object, verdict.pages.total(), verdict.class, verdict.period);
        row.push((&object.label()).into());
        row.extend(place);
        row.extend([
            self.size(verdict.pages.total()),
            verdict.class.as_str().into(),
            verdict.confidence.as_str().into(),
            Cell::Share(verdict.pages.share(verdict.class)),
            self.period(verdict.period),
            object.kind.as_str().into(),
            Cell::Flag(verdict.in_order),
            Cell::Flag(verdict.tentative),
            verdict.evidence.reason.as_str().into(),
            verdict.explain().into(),
        ]);
        row.extend(tally(verdict.pages));
        row.push(verdict.confidence.as_str().into());
        row
    }

    fn pages(&self) -> io::Result<()> {
        let rest = [
            Column::for_people("object"),
            Column::new("page", "page"),
            Column::for_people("class"),
            self.period_column(),
            Column::new("in_order", "in order"),
            Column::new("reason", "reason"),
        ];
        let mut table = Table::new(self.format, &[&LEADING[..], &rest].concat())?;
        let objects = self.classes.largest_first();
        let pages = objects
            .iter()
            .flat_map(|found| self.classes.pages_of(found));
        let verdicts = pages.filter_map(|&page| Some((page, self.classes.page(page)?)));
        for (page, verdict) in verdicts.clone().take(self.top) {
            let (object, period) = (self.trace.object_of(page), verdict.period.map(u64::from));
            let mut row = leading(object, 1, verdict.class, period);
            let for_people = |cell: &dyn Fn() -> Cell| match self.format {
                Format::Table => cell(),
                _ => Cell::Empty,
            };
            row.extend([
                for_people(&|| (&object.label()).into()),
                Cell::Id(self.trace.layout().number(page)),
                for_people(&|| verdict.class.as_str().into()),
                for_people(&|| self.period(period)),
                Cell::Flag(verdict.in_order),
                verdict.reason.as_str().into(),
            ]);
            table.row(&row)?;
        }
        table.finish()?;
        self.left_out("page", verdicts.map(|_| (1, 1)))
    }

    /// Tells people what `--top` cut off, given how many of `noun` and pages each row stands for.
    fn left_out(&self, noun: &str, rows: impl Iterator<Item = (u64, u64)>) -> io::Result<()> {
        let (count, pages) = rows
            .skip(self.top)
            .fold((0, 0), |sum, row| (sum.0 + row.0, sum.1 + row.1));
        if count == 0 || self.format != Format::Table {
            return Ok(());
        }
        writeln!(
            io::stdout(),
            "\n{} ({}) left out; --top 0 shows all.",
            plural(count, &format!("more {noun}")),
            format_bytes(self.trace.bytes(pages))
        )
    }

    fn facts(&self, found: &ObjectVerdict) -> &ObjectFacts {
        &self.trace.objects()[found.object.index()]
    }

    fn size(&self, pages: u64) -> Cell {
        Cell::Bytes(self.trace.bytes(pages))
    }

    fn period_column(&self) -> Column {
        Column::for_people("period").shown_if(self.classes.totals()[Class::Periodic] > 0)
    }

    /// A period for people: as a time where the trace has a clock.
    fn period(&self, epochs: Option<u64>) -> Cell {
        Cell::maybe(epochs, |epochs| match self.epoch_ns {
            Some(ns) => precise_time(epochs as f64 * ns).into(),
            None => format!("{} epochs", format_count(epochs)).into(),
        })
    }
}

fn leading(object: &ObjectFacts, pages: u64, class: Class, period: Option<u64>) -> Vec<Cell> {
    vec![
        Cell::Id(object.id.0),
        (&object.name).into(),
        Cell::Count(pages),
        class.as_str().into(),
        Cell::maybe(period, Cell::Count),
    ]
}

fn tally(pages: Tally) -> [Cell; 4] {
    Class::ALL.map(|class| Cell::Count(pages[class]))
}
