//! Settles what each column of a table is for.

use super::headings::*;
use super::shape::{Naming, Shape};
use super::writes::WriteColumn;
use crate::foreign::number::{Radix, are_names};
use crate::foreign::options::{InputFormat, ReadOptions};
use crate::foreign::reading::Reading;
use crate::foreign::text::at_line;
use crate::foreign::unit::{SECTOR_BYTES, Unit};
use crate::foreign::values::Values;
use crate::{Error, Result};

/// What a flag takes for no column at all.
pub const NONE: &str = "none";

pub struct Roles {
    pub page: usize,
    pub radix: Radix,
    pub unit: Unit,
    /// The columns that together name an address space or a device.
    pub spaces: Vec<usize>,
    /// The column of lengths, and their unit.
    pub size: Option<(usize, Unit)>,
    pub write: Option<WriteColumn>,
    /// The column that says how often a row's request is made.
    pub repeat: Option<usize>,
    /// The column with a second address, which is written.
    pub writeback: Option<usize>,
}

/// The column of pages, and any that `--column` names with it.
pub fn key_columns(shape: &Shape, options: &ReadOptions) -> Result<(usize, Vec<usize>)> {
    if let Some(asked) = &options.open.column {
        let mut columns = shape.all_asked("--column", asked)?;
        let named = columns.iter().rposition(|&at| names_pages(shape.name(at)));
        let page = columns.remove(named.unwrap_or(columns.len() - 1));
        return Ok((page, columns));
    }
    let mut found = shape.all(|name| USUAL.has(name));
    if found.is_empty() {
        found = shape.all(names_pages);
        // A numeric `key` may be a row's own number, which has no operation and never comes again.
        let are_keys = shape.naming != Naming::Own
            || options.unit == Some(Unit::Keys)
            || shape.names.iter().any(|name| OPERATIONS.has(name));
        let is_key = |at| are_names(shape.cells(at)) || shape.distinct(at) < shape.sample.len();
        found.retain(|&at| !KEYS.has(shape.name(at)) || are_keys || is_key(at));
    }
    let sole = match found[..] {
        [at] => Some(at),
        _ => (shape.width() == 1).then_some(0),
    };
    let problem = "it is not clear which column holds the pages";
    let unclear = || at_line(shape.line(), problem, shape.choices("--column"));
    Ok((
        shape.find("page")?.or(sole).ok_or_else(unclear)?,
        Vec::new(),
    ))
}

pub struct Casting<'a> {
    pub shape: &'a Shape,
    pub options: &'a ReadOptions,
    pub reading: &'a Reading,
    /// The columns that have no role yet.
    pub unused: Vec<usize>,
    /// Whether other columns name each row's object, which is then its space.
    pub has_objects: bool,
}

impl Casting<'_> {
    pub fn cast(mut self, page: usize, with_page: Vec<usize>) -> Result<Roles> {
        let (shape, options, reading) = (self.shape, self.options, self.reading);
        self.take(&[page]);
        let spaces = self.spaces(page, with_page)?;
        self.take(&spaces);
        let write = match options.write_column.as_deref() {
            Some(NONE) => None,
            Some(asked) => Some(WriteColumn::asked(shape, asked, reading)?),
            None => {
                let is_vscsi = shape.preset() == Some(InputFormat::Vscsi);
                WriteColumn::find(shape, &self.unused, is_vscsi)?
            }
        };
        self.take(write.as_ref().map(|column| column.at).as_slice());
        let radix = match options.open.format {
            Some(InputFormat::Hex) => Radix::Hex,
            _ => shape.radix(page),
        };
        let unit = self.unit(page, radix)?;
        let size = self.size(page, unit)?;
        self.take(size.map(|size| size.0).as_slice());
        let repeat = self.repeat()?;
        // As a table's own heading, it may as well be a flag.
        let is_writeback = |name: &str| name == "writeback" && shape.naming != Naming::Own;
        let writeback = self.unused(is_writeback).pop();
        self.take(repeat.as_slice());
        self.take(writeback.as_slice());
        let roles = Roles {
            page,
            radix,
            unit,
            spaces,
            size,
            write,
            repeat,
            writeback,
        };
        self.describe(&roles);
        self.doubt(&roles);
        Ok(roles)
    }

    fn take(&mut self, columns: &[usize]) {
        self.unused.retain(|at| !columns.contains(at));
    }

    fn unused(&self, wanted: impl Fn(&str) -> bool) -> Vec<usize> {
        let columns = self.unused.iter().copied();
        columns.filter(|&at| wanted(self.shape.name(at))).collect()
    }

    fn spaces(&self, page: usize, mut with_page: Vec<usize>) -> Result<Vec<usize>> {
        match self.options.space_column.as_deref() {
            Some(NONE) => {}
            Some(asked) => with_page.extend(self.shape.all_asked("--space-column", asked)?),
            None if with_page.is_empty() && !self.has_objects => {
                with_page = self.unused(|name| DEVICES.has(name));
                let is_shared =
                    (with_page.iter()).any(|&at| !self.shape.name(at).starts_with("host"));
                if !is_shared && VIRTUAL.has(self.shape.name(page)) {
                    with_page.extend(self.unused(|name| PROCESSES.has(name)));
                }
            }
            None => {}
        }
        Ok(with_page)
    }

    fn size_by_heading(&self) -> Option<usize> {
        let all = [SIZES, SIZES_IN_BYTES, SIZES_IN_SECTORS];
        let columns = self.unused(|name| all.iter().any(|headings| headings.has(name)));
        columns.first().copied()
    }

    fn unit(&self, page: usize, radix: Radix) -> Result<Unit> {
        let (shape, name) = (self.shape, self.shape.name(page));
        if let Some(unit) = self.options.asked_unit()? {
            return Ok(unit);
        }
        let is_hex_format = self.options.open.format == Some(InputFormat::Hex);
        let is_twitter = shape.preset() == Some(InputFormat::Twitter);
        if is_twitter || are_names(shape.cells(page)) && !is_hex_format && !ADDRESSES.has(name) {
            return Ok(Unit::Keys);
        }
        let numbers = shape.cells(page).filter_map(|cell| radix.parse(cell));
        let values = Values::new(numbers, radix.is_hexadecimal(shape.cells(page)));
        let has_size = match self.options.size_column.as_deref() {
            Some(asked) => asked != NONE,
            None => self.size_by_heading().is_some(),
        };
        let is_sure = has_size || shape.naming != Naming::Own;
        Ok(if ADDRESSES.has(name) {
            values.check_addresses(self.options.page_size(), self.reading);
            Unit::BYTES
        } else if PAGES.has(name) || KEYS.has(name) {
            values.check_pages(self.reading);
            Unit::Pages
        } else if OFFSETS.has(name) && (is_sure || values.are_aligned(SECTOR_BYTES)) {
            values.check_addresses(self.options.page_size(), self.reading);
            Unit::BYTES
        } else if SECTORS.has(name) && is_sure {
            Unit::SECTORS
        } else if OFFSETS.has(name) || SECTORS.has(name) {
            Values::doubt_pages("their heading suggests otherwise", self.reading);
            Unit::Pages
        } else if has_size && !values.are_mapped() {
            // The doubt about the sizes covers the unit.
            Unit::Pages
        } else {
            values.unit(self.options, self.reading)?
        })
    }

    fn repeat(&self) -> Result<Option<usize>> {
        Ok(match self.options.repeat_column.as_deref() {
            Some(NONE) => None,
            Some(asked) => Some(self.shape.asked("--repeat-column", asked)?),
            None => self.unused(|name| REPEATS.has(name)).pop(),
        })
    }

    fn size(&self, page: usize, unit: Unit) -> Result<Option<(usize, Unit)>> {
        let (shape, options) = (self.shape, self.options);
        let at = match options.size_column.as_deref() {
            Some(NONE) => None,
            Some(asked) => Some(shape.asked("--size-column", asked)?),
            None if matches!(unit, Unit::Bytes(_)) || options.size_unit.is_some() => {
                self.size_by_heading()
            }
            None => None,
        };
        let refuse = |flag, problem: &str, fix| Err(Error::invalid(flag, problem, fix));
        let Some(at) = at else {
            return options.size_unit.map_or(Ok(None), |_| {
                refuse(
                    "--size-unit",
                    "no column of sizes is read",
                    "pass --size-column, or leave it out",
                )
            });
        };
        let size_unit = match (unit, options.size_unit) {
            (Unit::Keys, _) | (_, Some(Unit::Keys)) => {
                return refuse(
                    "--size-column",
                    "a key is one page whatever its size",
                    "leave it out",
                );
            }
            (Unit::Pages, _) if options.asked_unit()?.is_none() && !PAGES.has(shape.name(page)) => {
                let fix = "pass --input-unit bytes, sectors or pages";
                return refuse(
                    "--size-column",
                    "it is not clear what the requests' starts count",
                    fix,
                );
            }
            (_, Some(unit)) => unit,
            _ if SIZES_IN_SECTORS.has(shape.name(at)) => Unit::SECTORS,
            (Unit::BYTES, _) => Unit::BYTES,
            _ if SIZES_IN_BYTES.has(shape.name(at)) || shape.are_whole_sectors(at) => Unit::BYTES,
            _ => {
                let problem = format!(
                    "it is not clear what the sizes in column {} count",
                    shape.label(at)
                );
                let fix = "pass --size-unit sectors, bytes or pages, or --size-column none";
                return Err(at_line(shape.line(), problem, fix));
            }
        };
        Ok(Some((at, size_unit)))
    }
}
