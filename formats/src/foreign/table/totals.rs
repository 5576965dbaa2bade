//! Rows that are not data: a spreadsheet's totals, and headings repeated where files were joined.

use super::labels::{has_label, label_at};
use super::rows::Cells;
use super::shape::Shape;
use crate::foreign::number::{Radix, is_number};
use crate::foreign::reading::Reading;
use crate::foreign::text::trim;

/// Among fewer rows, a last one that equals the sum of the others is no surprise.
const LEAST_SUMMED: u64 = 3;

pub struct Totals {
    headings: Option<Cells>,
    /// The first row of data, which shows what each column holds.
    first: Cells,
    /// The column of pages.
    summed: usize,
    sum: u64,
    rows: u64,
}

impl Totals {
    pub fn new(shape: &Shape, summed: usize) -> Self {
        Self {
            headings: shape.headings.clone(),
            first: shape.sample.first().cloned().unwrap_or_default(),
            summed,
            sum: 0,
            rows: 0,
        }
    }

    pub fn holds_numbers(&self, at: usize) -> bool {
        self.first.get(at).first().is_some_and(u8::is_ascii_digit)
    }

    /// Whether `row` is to be left out, which is said. Every row must pass through here.
    pub fn leaves_out(&mut self, row: &Cells, is_last: bool, reading: &Reading) -> bool {
        let line = row.line;
        if (self.headings.as_ref()).is_some_and(|headings| headings.same_as(row)) {
            reading.warn_once("headings", || {
                format!(
                    "line {line} repeats the headings; the rows on both sides are read as one trace"
                )
            });
            return true;
        }
        let value = Radix::Decimal.parse(trim(row.get(self.summed)));
        let is_sum = is_last
            && self.rows >= 2
            && self.sum > 0
            && value == Some(self.sum)
            && self.first.filled() > 1;
        let lacks_number = |at| {
            let cell = trim(row.get(at));
            let has_number =
                cell.iter().any(u8::is_ascii_digit) || Radix::Hex.parse(cell).is_some();
            is_number(self.first.get(at)) && !has_number
        };
        let is_odd = is_last && (0..row.len()).any(lacks_number);
        // In a column of text, `sum` or `count` may be a program's name, or a key.
        let is_labelled = label_at(row).is_some_and(|at| {
            let is_unfinished = row.filled() < self.first.filled()
                || value.is_none() && self.holds_numbers(self.summed);
            let says_total = is_last && row.get(at).to_ascii_lowercase().starts_with(b"total");
            self.holds_numbers(at) || is_sum || is_unfinished || says_total
        });
        if is_labelled || is_sum && is_odd {
            reading.warn_once("totals", || {
                format!("line {line} is left out as a row of totals; if it is data, write it like the other rows")
            });
            return true;
        }
        if is_last && (has_label(row) || is_odd || is_sum && self.rows >= LEAST_SUMMED) {
            reading.warn(format!(
                "line {line} is read as data, but may be a row of totals; if it is, remove it"
            ));
        }
        self.sum = self.sum.wrapping_add(value.unwrap_or(0));
        self.rows += 1;
        false
    }
}
