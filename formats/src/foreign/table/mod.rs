//! Rows of fields: CSV, TSV, and lines of words.

mod account;
mod epochs;
mod headings;
mod labels;
mod layouts;
mod roles;
mod rows;
mod shape;
mod totals;
mod writes;

pub use headings::{heading, names_pages};
pub use layouts::{PRESETS, lay_out, titled};
pub use rows::{Cells, DELIMITERS, Rows};
pub use shape::{Naming, Shape};
pub use writes::{is_operation, scsi_writes};

use super::number::{PAGE_NUMBER, Radix, not_a_number};
use super::numbering::{Keys, Spaces};
use super::options::{InputFormat, ReadOptions};
use super::reading::Reading;
use super::text::{Text, at_line, shown, trim};
use super::unit::{Allowance, MAX_SPAN, Unit, span};
use super::{BLOCK_REFERENCES, Opened, Parser, ReferenceString};
use crate::{References, Result};
use epochs::{Columns, EpochTable};
use roles::{Casting, Roles};
use std::ops::RangeInclusive;
use totals::Totals;

pub fn open(text: Text, shape: Shape, options: &ReadOptions, reading: &Reading) -> Opened {
    let (page, with_page) = roles::key_columns(&shape, options)?;
    let columns = Columns::of(&shape)?;
    let has_objects = columns.name.or(columns.object).is_some();
    let is_chosen = options.open.column.is_some();
    let epoch = columns.epoch.filter(|_| has_objects || !is_chosen);
    if epoch.is_none() && has_objects && !is_chosen && options.space_column.is_none() {
        let at = shape.argument(columns.object.or(columns.name).unwrap_or(page));
        let fix = format!("add one, or pass --space-column {at} to read the rows in their order");
        let problem = "the table names objects but has no 'epoch' column";
        return Err(at_line(shape.line(), problem, fix));
    }
    let format = shape.preset().unwrap_or(InputFormat::Csv);
    reading.settle(format);
    reading.leave_out_titles(shape.line() - 1);
    let mut unused = shape.all(|_| true);
    if epoch.is_some() {
        reading.say(format!(
            "epochs and objects from {}",
            shape.labels(&columns.all())
        ));
        unused.retain(|at| !columns.all().contains(at));
    }
    let casting = Casting {
        shape: &shape,
        options,
        reading,
        unused,
        has_objects: has_objects && epoch.is_some(),
    };
    let roles = casting.cast(page, with_page)?;
    let header = options.header(format, roles.write.is_some() || roles.writeback.is_some());
    let rows = Rows {
        text,
        delimiter: shape.delimiter,
        comments: columns.name != Some(0),
    };
    let table = Table::new(rows, &shape, roles, header.page_size, reading)?;
    Ok(match epoch {
        Some(epoch) => Box::new(EpochTable::new(header, table, epoch, columns)),
        None => ReferenceString::boxed(header, Column(table, Spaces::default())),
    })
}

/// What a row asks for.
#[derive(Clone)]
pub struct Request {
    pub pages: RangeInclusive<u64>,
    pub write: bool,
}

/// The data rows of a table.
pub struct Table {
    rows: Rows,
    width: usize,
    /// The width with any unnamed columns at the end.
    full_width: usize,
    naming: Naming,
    /// Whether rows may be of any length, and need not be references.
    is_loose: bool,
    /// What the current row still asks for, last first.
    due: Vec<Request>,
    allowance: Allowance,
    pub row: Cells,
    /// The cells that name the row's address space or device, where the table has any.
    pub space: Option<Vec<u8>>,
    roles: Roles,
    page_bits: u32,
    /// Low bits to drop, which turn a value into a page.
    shift: u32,
    keys: Keys,
    totals: Totals,
    reading: Reading,
}

impl Table {
    fn new(
        mut rows: Rows,
        shape: &Shape,
        roles: Roles,
        page_size: u32,
        reading: &Reading,
    ) -> Result<Self> {
        let mut row = Cells::default();
        rows.text.skip_lines(shape.line() - 1)?;
        if shape.headings.is_some() {
            let comments = std::mem::replace(&mut rows.comments, false);
            rows.next(&mut row)?;
            rows.comments = comments;
        }
        Ok(Self {
            rows,
            width: shape.width(),
            full_width: match shape.naming {
                // Any row of SPC's may have more fields.
                Naming::Preset(InputFormat::Spc) | Naming::Given | Naming::Guessed => usize::MAX,
                _ => shape.top().map_or(0, Cells::len).max(shape.width()),
            },
            naming: shape.naming,
            is_loose: match shape.naming {
                Naming::Own => shape.is_uneven,
                naming => matches!(naming, Naming::Given | Naming::Guessed),
            },
            due: Vec::new(),
            allowance: Allowance::FULL,
            row,
            space: (!roles.spaces.is_empty()).then(Vec::new),
            page_bits: page_size.ilog2(),
            shift: roles.unit.shift(page_size)?,
            keys: Keys::default(),
            totals: Totals::new(shape, roles.page),
            roles,
            reading: reading.clone(),
        })
    }

    /// The next request, which may be a further one of the same row.
    pub fn next_request(&mut self) -> Result<Option<Request>> {
        while self.due.is_empty() && self.rows.next(&mut self.row)? {
            if (self.totals).leaves_out(&self.row, self.rows.at_end()?, &self.reading)
                || self.is_loose && self.lacks_page()
            {
                continue;
            }
            self.check_width()?;
            let write = self.roles.write.as_ref();
            if let Some(write) = write.map_or(Ok(Some(false)), |column| column.read(self))?
                && let Some(pages) = self.pages()?
            {
                self.read_space();
                self.queue(Request { pages, write })?;
            }
        }
        Ok(self.due.pop())
    }

    /// Whether the row is no reference, which is said unless it ends with an operation like `open`.
    fn lacks_page(&self) -> bool {
        let (row, roles) = (&self.row, &self.roles);
        let cell = row.get(roles.page);
        let lacks = match roles.unit {
            Unit::Keys => cell.is_empty(),
            _ => !cell.iter().any(u8::is_ascii_digit) && roles.radix.parse(cell).is_none(),
        };
        if lacks && !(cell.is_empty() && is_operation(row.get(row.len() - 1))) {
            self.reading.warn_once("no page", || {
                format!(
                    "line {} has no page in field {}, so rows like it are left out; if they are \
                     references, pass a --layout that fits them",
                    row.line,
                    roles.page + 1
                )
            });
        }
        lacks
    }

    fn queue(&mut self, request: Request) -> Result<()> {
        let (roles, line) = (&self.roles, self.row.line);
        let count = |at| self.number(at, Radix::Decimal, "a count of repeats");
        let repeats = roles.repeat.map_or(Ok(1), count)?;
        if repeats > MAX_SPAN {
            let problem = "the row is past the limit of 1,048,576 repeats";
            return Err(at_line(line, problem, "check --repeat-column"));
        }
        if let Some(at) = roles.writeback.filter(|&at| !self.row.get(at).is_empty()) {
            let page = self.number(at, roles.radix, "an address")? >> self.shift;
            let (pages, write) = (page..=page, true);
            self.due.push(Request { pages, write });
        }
        (self.allowance.spend(&request.pages, repeats))
            .map_err(|problem| at_line(line, problem, Allowance::FIX))?;
        (self.due).extend(std::iter::repeat_n(request, repeats as usize));
        Ok(())
    }

    fn read_space(&mut self) {
        let Some(space) = &mut self.space else {
            return;
        };
        space.clear();
        for &at in &self.roles.spaces {
            let (cell, line) = (trim(self.row.get(at)), self.row.line);
            let is_number = |cell| Radix::Hex.parse(cell).is_some();
            if cell.is_empty()
                || self.totals.holds_numbers(at) && !cell[0].is_ascii_digit() && !is_number(cell)
            {
                self.reading.warn_once("odd space", || {
                    format!(
                        "line {line}: {} in column {} is taken for a process or device with pages \
                         of its own; if it is none, correct it",
                        shown(cell),
                        at + 1
                    )
                });
            }
            if at != self.roles.spaces[0] {
                space.push(b'\t');
            }
            space.extend_from_slice(cell);
        }
    }

    fn pages(&mut self) -> Result<Option<RangeInclusive<u64>>> {
        let (roles, line) = (&self.roles, self.row.line);
        let key = trim(self.row.get(roles.page));
        let start = match roles.unit {
            Unit::Keys if !key.is_empty() => self.keys.page(key),
            _ => self.number(roles.page, roles.radix, PAGE_NUMBER)?,
        };
        let Some((at, size_unit)) = roles.size else {
            return Ok(Some(start >> self.shift..=start >> self.shift));
        };
        let bytes = |count: u64, unit| match unit {
            Unit::Bytes(bytes) => u128::from(count) * u128::from(bytes),
            _ => u128::from(count) << self.page_bits,
        };
        let size = bytes(self.number(at, Radix::Decimal, "a size")?, size_unit);
        if size == 0 {
            self.reading.warn_once("no size", || {
                format!("line {line}: requests of size 0 are left out; with --size-column none, every row is one page")
            });
            return Ok(None);
        }
        let too_long = || {
            let problem = "the request is past the limit of 1,048,576 pages";
            at_line(line, problem, "check --size-column and --size-unit")
        };
        let pages = span(bytes(start, roles.unit), size, self.page_bits);
        pages.map(Some).ok_or_else(too_long)
    }

    fn check_width(&self) -> Result<()> {
        let (cells, line) = (self.row.len(), self.row.line);
        let problem = || {
            format!(
                "the table has {} columns, but this row has {cells}",
                self.width
            )
        };
        let is_long = cells > self.full_width && self.row.filled() > self.full_width;
        if is_long || cells < self.width && !self.is_loose {
            let fix = "complete or remove it, and put quotes around a cell that holds the \
                       separator; with --layout, rows may be of any length";
            return Err(at_line(line, problem(), fix));
        }
        if cells < self.width && self.naming == Naming::Own {
            self.reading.warn_once("short", || {
                format!(
                    "line {line}: {}; the last are taken to be missing, which --layout confirms",
                    problem()
                )
            });
        }
        Ok(())
    }

    pub fn number(&self, column: usize, radix: Radix, what: &str) -> Result<u64> {
        let cell = trim(self.row.get(column));
        (radix.parse(cell)).ok_or_else(|| not_a_number(self.row.line, cell, what))
    }

    /// A cell that is 0 or 1; false where the table has no such column.
    pub fn flag(&self, column: Option<usize>) -> Result<bool> {
        let cell = column.map_or(&[][..], |at| trim(self.row.get(at)));
        writes::yes_or_no(cell).ok_or_else(|| {
            let problem = format!("{} is neither yes nor no", shown(cell));
            at_line(self.row.line, problem, "write 0 or 1")
        })
    }
}

/// A table's rows in their order, as a reference string.
struct Column(Table, Spaces);

impl Parser for Column {
    fn fill(&mut self, block: &mut References) -> Result<()> {
        while block.pages.len() < BLOCK_REFERENCES
            && let Some(Request { pages, write }) = self.0.next_request()?
        {
            self.1.push(block, self.0.space.as_deref(), pages, write);
        }
        Ok(())
    }
}
