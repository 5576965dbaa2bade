//! A layout is the headings that a table lacks: given by `--layout`, published, or guessed.

use super::headings::{Headings, heading, names_pages};
use super::rows::Cells;
use super::shape::{Naming, Shape};
use super::writes::is_operation;
use crate::foreign::number::{are_names, is_number};
use crate::foreign::options::{InputFormat, ReadOptions};
use crate::foreign::text::trim;
use crate::foreign::values::Values;

pub const WORDS: &str = "page, address, offset, sector, key, size, bytes, sectors, op, write, pid, \
                         device, repeat, writeback, and - for a field to leave out";

/// Files that say what they are on their first line.
const TITLED: [(&str, &str); 2] = [
    ("fio version 2 iolog", "file,op,offset,bytes"),
    ("fio version 3 iolog", "-,file,op,offset,bytes"),
];

/// A published layout that is told by its rows.
pub struct Preset {
    pub format: InputFormat,
    layout: &'static str,
    /// Whether a row is one of its, where that can be told.
    pub fits: fn(&Cells) -> bool,
}

pub const PRESETS: &[Preset] = &[
    Preset {
        format: InputFormat::Msr,
        layout: "timestamp,hostname,disknumber,type,offset,bytes,responsetime",
        fits: |row| row.filled() == 7 && is(row, 3, "read write") && numbers_at(row, &[2, 4, 5]),
    },
    Preset {
        format: InputFormat::Spc,
        layout: "asu,lba,bytes,opcode,timestamp",
        fits: |row| {
            let has_fraction = row.get(4).iter().any(|b| b".,".contains(b));
            is(row, 3, "r w") && numbers_at(row, &[0, 1, 2]) && has_fraction
        },
    },
    Preset {
        format: InputFormat::Twitter,
        layout: "timestamp,key,keysize,valuesize,client,operation,ttl",
        fits: |row| {
            let operations = "get gets set add replace cas append prepend delete incr decr";
            row.filled() == 7 && is(row, 5, operations) && numbers_at(row, &[2, 3, 6])
        },
    },
    Preset {
        format: InputFormat::Vscsi,
        layout: "version,time,op,bytes,sector",
        fits: |_| false,
    },
];

fn is(row: &Cells, at: usize, words: &'static str) -> bool {
    Headings(words).has(&heading(row.get(at)))
}

fn numbers_at(row: &Cells, columns: &[usize]) -> bool {
    columns.iter().all(|&at| is_number(row.get(at)))
}

pub fn titled(line: &[u8]) -> Option<&'static str> {
    let found = TITLED.iter().find(|it| it.0.as_bytes() == trim(line));
    found.map(|it| it.1)
}

/// Names the columns by the first layout that applies, if any does.
pub fn lay_out(mut shape: Shape, given: Option<&str>, options: &ReadOptions) -> Shape {
    let format = options.open.format;
    let is_named = shape.names.iter().any(|name| names_pages(name));
    let fits = |preset: &&Preset| match format {
        Some(format) => preset.format == format,
        None => {
            let fitting = shape.sample.iter().filter(|row| (preset.fits)(row));
            !is_named && fitting.count() * 4 > shape.sample.len() * 3
        }
    };
    // Between spaces, words above the data are more often a title than headings.
    let may_guess = (shape.headings.is_none() || shape.delimiter == b' ' && !is_named)
        && options.open.column.is_none()
        && format.is_none_or(|format| format == InputFormat::Csv);
    if let Some(layout) = given {
        shape.rename(layout, Naming::Given);
    } else if let Some(preset) = PRESETS.iter().find(fits) {
        shape.rename(preset.layout, Naming::Preset(preset.format));
    } else if let Some(layout) = may_guess.then(|| guess(&shape)).flatten() {
        shape.rename(&layout, Naming::Guessed);
    }
    shape
}

/// The layout of rows in which one field, more often than any other, is plainly an address.
fn guess(shape: &Shape) -> Option<String> {
    let (rows, width) = (shape.sample.len(), shape.widest());
    let count = |at| shape.numbers(at).count();
    let are_addresses = |&at: &usize| {
        let hexadecimal = shape.radix(at).is_hexadecimal(shape.cells(at));
        // Times are large too, and may be round.
        let may_be_times = !hexadecimal && shape.numbers(at).is_sorted();
        Values::new(shape.numbers(at), hexadecimal).are_addresses(may_be_times)
    };
    let candidates: Vec<_> = (0..width).filter(are_addresses).collect();
    let address = *candidates.iter().max_by_key(|&&at| count(at))?;
    let is_rival = |&at: &usize| at != address && count(at) == count(address);
    let most = |count: usize| count * 2 > rows;
    // In a list of addresses, several to a line, no column holds words or small numbers.
    let is_other = |at| {
        let large = shape.numbers(at).filter(|&value| value >= 1 << 20).count();
        let filled = shape.cells(at).filter(|cell| !cell.is_empty()).count();
        !candidates.contains(&at) && most(filled - large)
    };
    let is_plain = most(count(address)) && !candidates.iter().any(is_rival);
    if rows < 2 || !is_plain || !(0..width).any(is_other) {
        return None;
    }
    let mut words = vec!["-"; width + 1];
    words[address] = "address";
    let next = address + 1;
    let is_block = shape.are_whole_sectors(next);
    let is_access = |size: u64| size.is_power_of_two() && size <= 64;
    if count(next) >= count(address) && (is_block || shape.numbers(next).all(is_access)) {
        words[next] = "size";
    }
    let mut name = |word, fits: &dyn Fn(usize) -> bool| {
        let at = (0..=width).find(|&at| words[at] == "-" && fits(at));
        at.map(|at| words[at] = word).is_some()
    };
    let is_op = |at| most(shape.cells(at).filter(|cell| is_operation(cell)).count());
    let is_bit = |at| most(count(at)) && shape.numbers(at).max() == Some(1);
    // The first write-back may come long after the rows that are looked at.
    let is_writeback = |at| {
        let is_rare = !most(count(at)) && shape.numbers(at).all(|value| value >= 4096);
        at == next && address > 0 && (is_rare || candidates.contains(&at))
    };
    let _ = name("op", &is_op) || name("write", &is_bit) || name("writeback", &is_writeback);
    let is_few = |at| most(count(at)) && (2..=rows / 8).contains(&shape.distinct(at));
    let _ = is_block
        && (name("device", &|at| are_names(shape.cells(at)))
            || name("device", &|at| at < address && is_few(at)));
    Some(words.join(",").trim_end_matches(",-").to_owned())
}
