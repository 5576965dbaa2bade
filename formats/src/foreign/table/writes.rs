//! The column that tells writes from reads.

use super::Table;
use super::headings::{OPERATIONS, READ, WRITTEN};
use super::shape::Shape;
use crate::Result;
use crate::foreign::number::Radix;
use crate::foreign::reading::Reading;
use crate::foreign::text::{shown, trim};

const LONGEST_WORD: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Operation {
    Read,
    Write,
    /// It touches no page.
    Other,
}

/// `GET_LEASE` is a `get`, and `P_MEM_WR` a `wr`. A letter counts only at the start.
fn operation(cell: &[u8]) -> Option<Operation> {
    let mut parts = cell.split(|&byte| byte == b'_');
    named(parts.next()?).or_else(|| parts.filter(|part| part.len() > 1).find_map(named))
}

/// The words of memory traces, block traces, system calls, memcached, HTTP and SQL.
fn named(cell: &[u8]) -> Option<Operation> {
    let mut word = [0; LONGEST_WORD];
    let word = word.get_mut(..cell.len())?;
    word.copy_from_slice(cell);
    word.make_ascii_lowercase();
    Some(match &*word {
        b"r" | b"rd" | b"read" | b"rs" | b"ra" | b"rm" | b"rsm" | b"ram" | b"l" | b"ld"
        | b"load" | b"i" | b"ifetch" | b"fetch" | b"get" | b"gets" | b"head" | b"select"
        | b"pread" | b"pread64" | b"readv" | b"preadv" => Operation::Read,
        b"w" | b"wr" | b"write" | b"ws" | b"wm" | b"wsm" | b"wfs" | b"fws" | b"rw" | b"s"
        | b"st" | b"store" | b"m" | b"modify" | b"set" | b"add" | b"replace" | b"cas"
        | b"append" | b"prepend" | b"incr" | b"decr" | b"delete" | b"put" | b"post" | b"insert"
        | b"update" | b"pwrite" | b"pwrite64" | b"writev" | b"pwritev" => Operation::Write,
        b"discard" | b"trim" | b"flush" | b"sync" | b"fsync" | b"datasync" | b"wait" | b"open"
        | b"close" => Operation::Other,
        _ => return None,
    })
}

pub fn is_operation(cell: &[u8]) -> bool {
    operation(cell).is_some()
}

/// Whether a SCSI command writes blocks or reads them: READ, WRITE, and WRITE AND VERIFY, in their
/// forms of 6, 10, 12 and 16 bytes.
pub fn scsi_writes(command: u8) -> Option<bool> {
    match command {
        0x08 | 0x28 | 0xa8 | 0x88 => Some(false),
        0x0a | 0x2a | 0xaa | 0x8a | 0x2e | 0xae | 0x8e => Some(true),
        _ => None,
    }
}

fn scsi_operation(cell: &[u8]) -> Option<Operation> {
    let command = u8::try_from(Radix::Hex.parse(cell)?).ok()?;
    Some(match scsi_writes(command) {
        Some(true) => Operation::Write,
        Some(false) => Operation::Read,
        None => Operation::Other,
    })
}

pub fn yes_or_no(cell: &[u8]) -> Option<bool> {
    let is = |word: &str| cell.eq_ignore_ascii_case(word.as_bytes());
    match Radix::Decimal.parse(cell) {
        Some(number @ 0..=1) => Some(number == 1),
        _ if cell.is_empty() || is("false") || is("no") => Some(false),
        _ => (is("true") || is("yes")).then_some(true),
    }
}

enum Marks {
    YesOrNo,
    Words,
    Scsi,
    Listed(Vec<String>),
}

pub struct WriteColumn {
    pub at: usize,
    marks: Marks,
}

impl WriteColumn {
    /// How the values of a column can be read, if they can.
    fn by_values(shape: &Shape, at: usize) -> Option<Self> {
        let most = |test: fn(&[u8]) -> bool| {
            shape.cells(at).filter(|cell| test(cell)).count() * 2 >= shape.sample.len().max(1)
        };
        let moves_blocks =
            |cell: &[u8]| scsi_operation(cell).is_some_and(|o| o != Operation::Other);
        let marks = if most(is_operation) {
            Marks::Words
        } else if most(moves_blocks) {
            Marks::Scsi
        } else {
            (shape.cells(at).all(|cell| yes_or_no(cell).is_some())).then_some(Marks::YesOrNo)?
        };
        Some(Self { at, marks })
    }

    /// The column of `--write-column NAME` or `--write-column NAME=VALUE,VALUE`.
    pub fn asked(shape: &Shape, asked: &str, reading: &Reading) -> Result<Self> {
        const FLAG: &str = "--write-column";
        let Some((name, values)) = asked.split_once('=') else {
            let at = shape.asked(FLAG, asked)?;
            return Self::by_values(shape, at).ok_or_else(|| {
                let problem = format!(
                    "it is not clear which values of {} are writes",
                    shape.label(at)
                );
                let fix = format!("list them, as in {FLAG} {}=VALUE", shape.argument(at));
                crate::Error::invalid(FLAG, problem, fix)
            });
        };
        let at = shape.asked(FLAG, name)?;
        let values: Vec<_> = values.split(',').map(str::to_owned).collect();
        if !shape.cells(at).any(|cell| is_listed(&values, cell)) {
            reading.warn(format!(
                "none of the first rows has a value that {FLAG} lists"
            ));
        }
        let marks = Marks::Listed(values);
        Ok(Self { at, marks })
    }

    /// The one of `unused` whose heading and values leave no doubt.
    pub fn find(shape: &Shape, unused: &[usize], is_vscsi: bool) -> Result<Option<Self>> {
        if let Some(at) = shape.find("written")? {
            let marks = Marks::YesOrNo;
            return Ok(Some(Self { at, marks }));
        }
        let is_plain = |column: &Self| {
            let (name, cells) = (shape.name(column.at), || shape.cells(column.at));
            let has = |wanted| cells().any(|cell| operation(cell) == Some(wanted));
            match column.marks {
                Marks::Words if OPERATIONS.has(name) => true,
                Marks::Words => {
                    cells().all(is_operation)
                        && (name.is_empty() || has(Operation::Read) && has(Operation::Write))
                }
                Marks::YesOrNo => WRITTEN.has(name),
                Marks::Scsi | Marks::Listed(_) => is_vscsi && OPERATIONS.has(name),
            }
        };
        let mut columns = unused.iter().filter_map(|&at| Self::by_values(shape, at));
        Ok(columns.find(is_plain))
    }

    /// Warns of a column that may mark writes in a way that cannot be told.
    pub fn doubt(shape: &Shape, unused: &[usize], reading: &Reading) {
        let is_suspect = |&&at: &&usize| {
            let name = shape.name(at);
            let has_words = shape
                .cells(at)
                .any(|cell| operation(cell) == Some(Operation::Write));
            let is_bit = name.is_empty() && shape.cells(at).all(|cell| yes_or_no(cell).is_some());
            (OPERATIONS.has(name)
                || READ.has(name)
                || WRITTEN.occur_in(name)
                || has_words
                || is_bit)
                && shape.may_vary(at)
        };
        if let Some(&at) = unused.iter().find(is_suspect) {
            let values = match Self::by_values(shape, at).map(|column| column.marks) {
                Some(Marks::Scsi | Marks::Words) => "",
                _ => "=VALUE with the value for a write",
            };
            reading.warn(format!(
                "every row is read as a read, but column {} may mark writes; pass --write-column \
                 {}{values}, or --write-column none",
                shape.label(at),
                shape.argument(at)
            ));
        }
    }

    /// Whether the current row is a write; `None` if it touches no page.
    pub fn read(&self, table: &Table) -> Result<Option<bool>> {
        let cell = trim(table.row.get(self.at));
        let operation = match &self.marks {
            Marks::YesOrNo => return table.flag(Some(self.at)).map(Some),
            Marks::Listed(values) => return Ok(Some(is_listed(values, cell))),
            Marks::Words => operation(cell),
            Marks::Scsi => scsi_operation(cell),
        };
        let warn = |kind, what: &str| {
            table.reading.warn_once(kind, || {
                format!(
                    "line {}: {} {what}; if that is wrong, pass --write-column {}=VALUE,VALUE with \
                     the values for a write, and every other row is a read",
                    table.row.line,
                    shown(cell),
                    self.at + 1
                )
            });
        };
        match operation {
            None => warn(
                "unknown operation",
                "is not a known operation, so rows like it are reads",
            ),
            Some(Operation::Other) => {
                warn("no transfer", "moves no data, so rows like it are left out")
            }
            Some(_) => {}
        }
        Ok((operation != Some(Operation::Other)).then_some(operation == Some(Operation::Write)))
    }
}

fn is_listed(values: &[String], cell: &[u8]) -> bool {
    (values.iter()).any(|value| cell.eq_ignore_ascii_case(value.as_bytes()))
}
