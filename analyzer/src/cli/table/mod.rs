//! Tables on standard output: aligned for people, or as CSV or JSON for programs.

mod cell;
mod grid;

pub use cell::Cell;

use super::terminal::{bold, screen_width};
use grid::Grid;
use std::io::{self, BufWriter, Write};

/// People get rows in batches of this many, the first of which settles the columns' widths.
const MEASURED_ROWS: usize = 2000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    /// Aligned, with units
    #[default]
    Table,
    Csv,
    /// An array with an object for each row
    Json,
}

#[derive(Clone, Copy, clap::Args)]
pub struct FormatArgs {
    /// How to print the result
    #[arg(long, value_enum, default_value_t)]
    pub format: Format,
}

/// A column: its name for programs and its title for people. With only one, only they see it.
#[derive(Clone, Copy)]
pub struct Column {
    name: Option<&'static str>,
    title: Option<&'static str>,
}

impl Column {
    pub const fn new(name: &'static str, title: &'static str) -> Self {
        Self {
            name: Some(name),
            title: Some(title),
        }
    }

    pub const fn for_programs(name: &'static str) -> Self {
        Self {
            name: Some(name),
            title: None,
        }
    }

    pub const fn for_people(title: &'static str) -> Self {
        Self {
            name: None,
            title: Some(title),
        }
    }

    /// Shows the column to people only if `wanted`. Programs always get the same columns.
    pub fn shown_if(self, wanted: bool) -> Self {
        Self {
            title: self.title.filter(|_| wanted),
            ..self
        }
    }
}

/// A table being printed. Call [`Table::finish`] after the last row.
pub struct Table<W: Write = io::Stdout> {
    format: Format,
    /// The position and heading of each column that this format shows.
    shown: Vec<(usize, &'static str)>,
    out: BufWriter<W>,
    rows: u64,
    held: Vec<Vec<Cell>>,
    grid: Option<Grid>,
}

impl Table {
    pub fn new(format: Format, columns: &[Column]) -> io::Result<Self> {
        Self::writing_to(io::stdout(), format, columns)
    }

    /// Prints a whole table.
    pub fn print<R: AsRef<[Cell]>>(
        format: Format,
        columns: &[Column],
        rows: impl IntoIterator<Item = R>,
    ) -> io::Result<()> {
        let mut table = Self::new(format, columns)?;
        (rows.into_iter()).try_for_each(|row| table.row(row.as_ref()))?;
        table.finish()
    }

    /// The same, for rows that each name their columns. There must be one.
    pub fn print_fields(
        format: Format,
        rows: impl IntoIterator<Item = Vec<(Column, Cell)>>,
    ) -> io::Result<()> {
        let unzip = |row: Vec<(Column, Cell)>| row.into_iter().unzip();
        let (columns, rows): (Vec<Vec<_>>, Vec<Vec<_>>) = rows.into_iter().map(unzip).unzip();
        Self::print(format, &columns[0], rows)
    }
}

impl<W: Write> Table<W> {
    pub fn writing_to(out: W, format: Format, columns: &[Column]) -> io::Result<Self> {
        let heading = |column: &Column| {
            if format == Format::Table {
                column.title
            } else {
                column.name
            }
        };
        let shown: Vec<_> = columns
            .iter()
            .enumerate()
            .filter_map(|(at, c)| Some((at, heading(c)?)))
            .collect();
        let mut out = BufWriter::with_capacity(1 << 16, out);
        match format {
            Format::Table => {}
            Format::Csv => writeln!(
                out,
                "{}",
                shown.iter().map(|c| c.1).collect::<Vec<_>>().join(",")
            )?,
            Format::Json => out.write_all(b"[")?,
        }
        Ok(Self {
            format,
            shown,
            out,
            rows: 0,
            held: Vec::new(),
            grid: None,
        })
    }

    /// Adds a row, with a cell for every column, shown or not.
    pub fn row(&mut self, cells: &[Cell]) -> io::Result<()> {
        self.rows += 1;
        let out = &mut self.out;
        match self.format {
            Format::Table => {
                self.held.push(
                    self.shown
                        .iter()
                        .map(|&(at, _)| cells[at].clone())
                        .collect(),
                );
                if self.held.len() == MEASURED_ROWS {
                    self.write_held()?;
                }
                Ok(())
            }
            Format::Csv => {
                for (nth, &(at, _)) in self.shown.iter().enumerate() {
                    out.write_all(if nth == 0 { b"" } else { b"," })?;
                    cells[at].write_csv(out)?;
                }
                out.write_all(b"\n")
            }
            Format::Json => {
                out.write_all(if self.rows == 1 { b"\n{" } else { b",\n{" })?;
                for (nth, &(at, name)) in self.shown.iter().enumerate() {
                    write!(out, "{}\"{name}\":", if nth == 0 { "" } else { "," })?;
                    cells[at].write_json(out)?;
                }
                out.write_all(b"}")
            }
        }
    }

    pub fn finish(mut self) -> io::Result<()> {
        match self.format {
            Format::Table => self.write_held()?,
            Format::Csv => {}
            Format::Json => self.out.write_all(b"\n]\n")?,
        }
        self.out.flush()
    }

    fn write_held(&mut self) -> io::Result<()> {
        let is_first = self.grid.is_none();
        if is_first {
            let titles = self.shown.iter().map(|&(_, title)| title.into());
            self.held.insert(0, titles.collect());
        }
        let grid = (self.grid).get_or_insert_with(|| Grid::fit(&self.held, screen_width()));
        let mut lines = grid.lines(&std::mem::take(&mut self.held));
        if is_first {
            lines[0] = bold(&lines[0]);
        }
        (lines.iter()).try_for_each(|line| writeln!(self.out, "{line}"))
    }
}
