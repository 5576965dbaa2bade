//! How a table is laid out, as far as its first rows tell.

use super::headings::heading;
use super::labels::has_label;
use super::rows::Cells;
use crate::Result;
use crate::foreign::number::Radix;
use crate::foreign::options::InputFormat;
use crate::foreign::text::{at_line, shown, trim};
use crate::foreign::unit::SECTOR_BYTES;
use crate::foreign::values::Values;
use std::collections::HashSet;

const SHOWN_HEADINGS: usize = 12;
/// More than any device moves at once.
const LARGEST_REQUEST: u64 = 1 << 30;
/// Most requests to a device are no longer.
const USUAL_SECTORS: u64 = 2048;

/// Where the columns' names come from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Naming {
    /// The table's headings, if it has any.
    Own,
    Preset(InputFormat),
    Given,
    Guessed,
}

pub struct Shape {
    pub delimiter: u8,
    pub headings: Option<Cells>,
    /// What each column is called, by its heading or by a layout; empty where neither is there.
    pub names: Vec<String>,
    pub naming: Naming,
    /// Whether rows differ in length by design. One odd row is a mistake.
    pub is_uneven: bool,
    /// The first rows of data.
    pub sample: Vec<Cells>,
    /// Whether those are all the rows.
    pub whole: bool,
}

impl Shape {
    pub fn new(
        delimiter: u8,
        headings: Option<Cells>,
        mut sample: Vec<Cells>,
        whole: bool,
    ) -> Self {
        let mut position = 0..;
        sample.retain(|row| position.next() == Some(0) || !has_label(row));
        let top = headings.as_ref().or(sample.first());
        let width = top.map_or(0, Cells::filled);
        let is_odd = |row: &&Cells| row.len() < width || headings.is_none() && row.filled() > width;
        Self {
            is_uneven: width > 1 && sample.iter().filter(is_odd).count() > 1,
            delimiter,
            names: headings.iter().flat_map(Cells::iter).map(heading).collect(),
            headings,
            naming: Naming::Own,
            sample,
            whole,
        }
    }

    pub fn rename(&mut self, layout: &str, naming: Naming) {
        let between = if layout.contains(',') { ',' } else { ' ' };
        let words = layout.trim().split(between);
        self.names = words.map(|word| heading(word.as_bytes())).collect();
        self.naming = naming;
        if self.preset().is_none() {
            self.headings = None;
        }
    }

    pub fn preset(&self) -> Option<InputFormat> {
        match self.naming {
            Naming::Preset(format) => Some(format),
            _ => None,
        }
    }

    /// The headings, or else the first row.
    pub fn top(&self) -> Option<&Cells> {
        self.headings.as_ref().or(self.sample.first())
    }

    pub fn line(&self) -> u64 {
        self.top().map_or(1, |row| row.line)
    }

    pub fn width(&self) -> usize {
        match self.naming {
            Naming::Own if self.headings.is_none() && self.is_uneven => self.widest(),
            Naming::Own => self.top().map_or(0, Cells::filled),
            _ => self.names.len(),
        }
    }

    pub fn widest(&self) -> usize {
        self.sample.iter().map(Cells::filled).max().unwrap_or(0)
    }

    pub fn name(&self, at: usize) -> &str {
        self.names.get(at).map_or("", String::as_str)
    }

    pub fn all(&self, wanted: impl Fn(&str) -> bool) -> Vec<usize> {
        (0..self.width())
            .filter(|&at| wanted(self.name(at)))
            .collect()
    }

    pub fn cells(&self, at: usize) -> impl Iterator<Item = &[u8]> + Clone {
        self.sample.iter().map(move |row| trim(row.get(at)))
    }

    pub fn radix(&self, at: usize) -> Radix {
        Radix::of(self.cells(at))
    }

    pub fn numbers(&self, at: usize) -> impl Iterator<Item = u64> + Clone {
        let radix = self.radix(at);
        self.cells(at).filter_map(move |cell| radix.parse(cell))
    }

    pub fn distinct(&self, at: usize) -> usize {
        self.cells(at).collect::<HashSet<_>>().len()
    }

    pub fn are_whole_sectors(&self, at: usize) -> bool {
        let is_request = |size: u64| size.is_multiple_of(SECTOR_BYTES) && size <= LARGEST_REQUEST;
        let sizes = self.numbers(at);
        sizes.clone().all(is_request)
            && sizes.filter(|&size| size > 0).count() * 2 > self.sample.len()
    }

    /// Whether requests that are no whole sectors as bytes would mostly be whole pages as sectors.
    pub fn may_count_sectors(&self, start: usize, size: usize) -> bool {
        let starts = Values::new(self.numbers(start), false);
        let is_usual = |sectors: &u64| sectors.is_multiple_of(8) && *sectors <= USUAL_SECTORS;
        self.numbers(size).filter(is_usual).count() * 2 > self.sample.len()
            && !self.are_whole_sectors(size)
            && !starts.are_aligned(SECTOR_BYTES)
    }

    /// Whether a column has more than one value, or may have further down.
    pub fn may_vary(&self, at: usize) -> bool {
        let first = self.cells(at).next();
        !self.whole || self.cells(at).any(|cell| Some(cell) != first)
    }

    /// A column as messages call it: `'lbn'`, `5 (offset)` or `5`.
    pub fn label(&self, at: usize) -> String {
        match (&self.headings, self.name(at)) {
            (_, "") => (at + 1).to_string(),
            (Some(headings), _) => shown(headings.get(at)),
            (None, name) => format!("{} ({name})", at + 1),
        }
    }

    pub fn labels(&self, columns: &[usize]) -> String {
        let labels = columns
            .iter()
            .take(SHOWN_HEADINGS)
            .map(|&at| self.label(at));
        let more = (columns.len() > SHOWN_HEADINGS).then(|| "...".to_owned());
        labels.chain(more).collect::<Vec<_>>().join(", ")
    }

    /// A column as a flag takes it.
    pub fn argument(&self, at: usize) -> String {
        let name = self.name(at);
        let is_plain = name.len() < 40 && name.is_ascii() && name.starts_with(char::is_alphabetic);
        match is_plain && name != "none" && self.all(|other| other == name).len() == 1 {
            true => name.to_owned(),
            false => (at + 1).to_string(),
        }
    }

    /// The column with this heading.
    pub fn find(&self, name: &str) -> Result<Option<usize>> {
        let name = heading(name.as_bytes());
        match self.all(|own| own == name && !own.is_empty())[..] {
            [] => Ok(None),
            [at] => Ok(Some(at)),
            _ => {
                let problem = format!("several columns are headed '{name}'");
                Err(at_line(self.line(), problem, "rename all but one"))
            }
        }
    }

    /// The column that `flag` asks for, by its heading or position.
    pub fn asked(&self, flag: &str, asked: &str) -> Result<usize> {
        let position = asked.trim().parse().ok();
        let position = position.filter(|n| (1..=self.width()).contains(n));
        let found = self.find(asked)?.or(position.map(|n: usize| n - 1));
        let problem = || format!("there is no column {}", shown(asked.as_bytes()));
        found.ok_or_else(|| at_line(self.line(), problem(), self.choices(flag)))
    }

    /// The columns that `flag` asks for, between commas unless a heading has one.
    pub fn all_asked(&self, flag: &str, asked: &str) -> Result<Vec<usize>> {
        match self.find(asked)? {
            Some(at) => Ok(vec![at]),
            None => asked.split(',').map(|one| self.asked(flag, one)).collect(),
        }
    }

    pub fn choices(&self, flag: &str) -> String {
        let numbers = format!("a number from 1 to {}", self.width());
        match &self.headings {
            Some(_) => {
                let names = self.labels(&self.all(|_| true));
                format!("pass {flag} with one of {names} or {numbers}")
            }
            None => format!(
                "pass {flag} with {numbers}, or name every field, as in --layout -,op,address"
            ),
        }
    }
}
