//! Formats of fixed-size records, most of which have no header to tell them by.

mod integers;
mod npy;
pub mod oracle;
mod vscsi;

use super::options::{InputFormat, ReadOptions};
use super::peeked::Peeked;
use super::reading::Reading;
use super::text::Text;
use super::{BLOCK_REFERENCES, Opened, Parser, ReferenceString};
use crate::{Loss, References, Result};
use integers::Integers;
use oracle::Fit;

/// The format that a binary input's records bear out.
pub fn recognise(head: &[u8], reading: &Reading) -> Option<InputFormat> {
    match oracle::fit(head) {
        _ if head.starts_with(npy::MAGIC) => Some(InputFormat::Npy),
        Fit::Proven => Some(InputFormat::OracleGeneral),
        _ if vscsi::Vscsi::recognise(head).is_some() => Some(InputFormat::Vscsi),
        Fit::Likely => {
            reading.warn(
                "its next uses do not match its ids, as if it was cut or sampled; pass \
                 --input-format oracle-general to confirm it, or --input-format u64 if it is \
                 plain integers",
            );
            Some(InputFormat::OracleGeneral)
        }
        Fit::Possible | Fit::No => None,
    }
}

/// The width of integers that an input which is nothing else may hold.
pub fn guess(input: &Peeked, reading: &Reading) -> Option<InputFormat> {
    let format = integers::guess(input.head())?;
    let other = match (oracle::fit(input.head()), format) {
        (Fit::Possible, _) => InputFormat::OracleGeneral,
        (_, InputFormat::U64) => InputFormat::U32,
        _ => InputFormat::U64,
    };
    reading.warn(format!(
        "it has no header, so its layout is a guess from its first values; pass --input-format {} \
         to confirm it, or another such as --input-format {}",
        format.as_str(),
        other.as_str()
    ));
    Some(format)
}

pub fn is_binary(format: InputFormat, head: &[u8]) -> bool {
    match format {
        InputFormat::OracleGeneral | InputFormat::Npy => true,
        // libCacheSim publishes the same records as CSV.
        InputFormat::Vscsi => vscsi::Vscsi::recognise(head).is_some(),
        _ => Integers::named(format).is_some(),
    }
}

pub fn open(
    input: Peeked,
    format: InputFormat,
    options: &ReadOptions,
    reading: &Reading,
) -> Opened {
    reading.settle(format);
    let header = options.header(format, format == InputFormat::Vscsi);
    let mut input = Text::new(input);
    match format {
        InputFormat::OracleGeneral => {
            options.refuse_choices(format)?;
            reading.say("ids, each one page whatever its size");
            reading.leave_out("times, sizes, next uses");
            let records = Records::new(input, oracle::Oracle, 0, None);
            Ok(ReferenceString::boxed(header, records))
        }
        InputFormat::Vscsi => {
            options.refuse_choices(format)?;
            let layout = vscsi::Vscsi::new(&mut input, options, reading)?;
            let records = Records::new(input, layout, 0, None);
            Ok(ReferenceString::boxed(header, records))
        }
        _ => {
            options.refuse_columns(format)?;
            let (layout, start, count) = match Integers::named(format) {
                Some(layout) => (layout, 0, None),
                None => npy::read_header(&mut input)?,
            };
            let layout = layout.with_unit(&mut input, options, reading)?;
            let records = Records::new(input, layout, start, count);
            Ok(ReferenceString::boxed(header, records))
        }
    }
}

trait Layout {
    fn record_bytes(&self) -> usize;

    /// Adds the references of whole records, or says which record is wrong, and how.
    fn decode(
        &mut self,
        records: &[u8],
        block: &mut References,
    ) -> Result<(), (usize, &'static str)>;

    /// How many records may be decoded at once without overfilling a block.
    fn batch(&self) -> usize {
        BLOCK_REFERENCES
    }
}

struct Records<L> {
    input: Text,
    layout: L,
    /// The bytes before the first record.
    start: u64,
    read: u64,
    /// How many records a header has promised.
    promised: Option<u64>,
    loss: Option<String>,
}

impl<L: Layout> Records<L> {
    fn new(input: Text, layout: L, start: u64, promised: Option<u64>) -> Self {
        Self {
            input,
            layout,
            start,
            read: 0,
            promised,
            loss: None,
        }
    }
}

impl<L: Layout> Parser for Records<L> {
    fn fill(&mut self, block: &mut References) -> Result<()> {
        let size = self.layout.record_bytes();
        while block.pages.len() < BLOCK_REFERENCES {
            let bytes = self.input.peek(size)?;
            let due = self.promised.map_or(u64::MAX, |count| count - self.read);
            let room = (BLOCK_REFERENCES - block.pages.len()).min(self.layout.batch());
            let count = due.min(room.min(bytes.len() / size) as u64) as usize;
            if count == 0 {
                let next = self.read + 1;
                self.loss = match (self.promised, bytes.is_empty()) {
                    (Some(_), false) if due == 0 => Some("more follows the array".to_owned()),
                    (Some(all), _) if due > 0 => {
                        Some(format!("it ends before value {next} of {all}"))
                    }
                    (_, false) => Some(format!("the file ends inside record {next}")),
                    (_, true) => None,
                };
                break;
            }
            (self.layout.decode(&bytes[..count * size], block)).map_err(|(at, problem)| {
                let place = format!("record {}", self.read + at as u64 + 1);
                crate::Error::invalid(place, problem, "correct or remove it")
            })?;
            self.input.advance(count * size);
            self.read += count as u64;
        }
        Ok(())
    }

    fn losses(&self) -> Vec<Loss> {
        let byte = self.start + self.read * self.layout.record_bytes() as u64;
        let loss = |what: &String| Loss {
            place: format!("byte {byte}"),
            what: what.clone(),
        };
        self.loss.iter().map(loss).collect()
    }
}

/// The little-endian number in up to eight bytes.
#[inline]
fn little_endian(bytes: &[u8]) -> u64 {
    (bytes.iter().rev()).fold(0, |value, &byte| value << 8 | u64::from(byte))
}
