//! Numbers of one width, one after another.

use super::{Layout, little_endian};
use crate::foreign::options::{InputFormat, ReadOptions};
use crate::foreign::reading::Reading;
use crate::foreign::text::Text;
use crate::foreign::unit::Unit;
use crate::foreign::values::{SAMPLE_VALUES, Values};
use crate::{References, Result};

/// Fewer values than this tell nothing of their width.
const LEAST_TO_GUESS: usize = 3;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Unsigned,
    Signed,
    /// Of eight bytes.
    Float,
}

#[derive(Clone, Copy)]
pub struct Integers {
    pub bytes: usize,
    pub big_endian: bool,
    pub kind: Kind,
    /// Low bits to drop, which turn an address into a page.
    pub shift: u32,
}

impl Integers {
    pub fn named(format: InputFormat) -> Option<Self> {
        let (bytes, big_endian) = match format {
            InputFormat::U32 => (4, false),
            InputFormat::U64 => (8, false),
            InputFormat::U32BigEndian => (4, true),
            InputFormat::U64BigEndian => (8, true),
            _ => return None,
        };
        Some(Self {
            bytes,
            big_endian,
            kind: Kind::Unsigned,
            shift: 0,
        })
    }

    #[inline]
    fn value(self, record: &[u8]) -> Result<u64, &'static str> {
        let bits = 8 * self.bytes as u32;
        let value = match self.big_endian {
            true => little_endian(record).swap_bytes() >> (64 - bits),
            false => little_endian(record),
        };
        let float = f64::from_bits(value);
        match self.kind {
            Kind::Signed if value >> (bits - 1) == 1 => Err("it is negative"),
            Kind::Float if float.fract() != 0.0 || !(0.0..(1u64 << 53) as f64).contains(&float) => {
                Err("it is not a whole number from 0 to 2^53")
            }
            Kind::Float => Ok(float as u64),
            _ => Ok(value),
        }
    }

    fn values(self, bytes: &[u8]) -> impl Iterator<Item = u64> + Clone {
        (bytes.chunks_exact(self.bytes)).filter_map(move |record| self.value(record).ok())
    }

    /// Settles the unit by the first values of `input`.
    pub fn with_unit(
        self,
        input: &mut Text,
        options: &ReadOptions,
        reading: &Reading,
    ) -> Result<Self> {
        let head = input.peek(SAMPLE_VALUES * self.bytes)?;
        let unit = Values::new(self.values(head), false).unit(options, reading)?;
        let unit = if unit == Unit::Keys {
            Unit::Pages
        } else {
            unit
        };
        reading.say(format!(
            "{}-bit {}-endian values as {}",
            self.bytes * 8,
            if self.big_endian { "big" } else { "little" },
            unit.describe(options.page_size())
        ));
        let shift = unit.shift(options.page_size())?;
        Ok(Self { shift, ..self })
    }
}

impl Layout for Integers {
    fn record_bytes(&self) -> usize {
        self.bytes
    }

    fn decode(
        &mut self,
        records: &[u8],
        block: &mut References,
    ) -> Result<(), (usize, &'static str)> {
        for (at, record) in records.chunks_exact(self.bytes).enumerate() {
            let value = self.value(record).map_err(|problem| (at, problem))?;
            block.pages.push(value >> self.shift);
        }
        Ok(())
    }
}

/// The layout under which the high bytes of every value are empty, as they are in no other data.
pub fn guess(head: &[u8]) -> Option<InputFormat> {
    let fits = |&format: &InputFormat| {
        let Some(layout) = Integers::named(format) else {
            return false;
        };
        let values = layout.values(head);
        let largest = |part: fn(u64) -> u64| values.clone().map(part).max().unwrap_or(0);
        let (high, low) = (largest(|v| v >> 32), largest(|v| v & u64::from(u32::MAX)));
        let is_digit_or_space =
            |value: u64| b"0123456789 \r\n".iter().any(|&b| value == u64::from(b));
        let is_small = match layout.bytes {
            // Two small 32-bit values side by side have halves of like size.
            8 => {
                high < 1 << 8 && high << 12 <= low
                    || Values::new(values.clone(), false).are_mapped()
            }
            // UTF-32 text is not a list of its characters.
            _ => low < 1 << 24 && !values.clone().all(is_digit_or_space),
        };
        is_small && low > 0 && head.len() >= LEAST_TO_GUESS * layout.bytes
    };
    let is_whole = |format: &InputFormat| {
        Integers::named(*format).is_some_and(|layout| head.len().is_multiple_of(layout.bytes))
    };
    use InputFormat::{U32, U32BigEndian, U64, U64BigEndian};
    // A cut file of wide values must not pass for a whole one of narrow values.
    [U64, U64BigEndian, U32, U32BigEndian]
        .into_iter()
        .find(fits)
        .filter(is_whole)
}
