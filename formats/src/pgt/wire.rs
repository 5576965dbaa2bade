//! Varints and tagged fields, which every record is made of.

use crate::Name;

/// The longest name. The writer cuts longer ones.
pub const MAX_NAME_BYTES: usize = 1 << 16;
/// The most that one record may weigh; see [`Budget`].
const MAX_WEIGHT: u64 = 512 << 20;

/// Why a record with a good checksum is refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Refusal(pub &'static str);

pub type Decoded<T> = Result<T, Refusal>;

pub const TOO_LARGE: Refusal = Refusal("it is past the limit of 512 MiB of memory for one record");
pub const OVERFLOW: Refusal = Refusal("a number is out of range");
pub const NO_MEMORY: Refusal = Refusal("there is not enough memory for it");
const CUT_SHORT: Refusal = Refusal("a field runs past the end of its record");

/// What is left of the memory that one record may take once decoded. The weights are fixed by the
/// format, so that a file that opens today opens on every machine and in every release.
pub struct Budget(u64);

impl Budget {
    pub const WORD: u64 = 16;
    pub const USER: u64 = 32;
    pub const ENTRY: u64 = 256;
    pub const WORKLOAD: u64 = 2048;

    pub fn new() -> Self {
        Self(MAX_WEIGHT)
    }

    pub fn spend(&mut self, count: u64, weight: u64) -> Decoded<()> {
        let left = self.0.checked_sub(count.saturating_mul(weight));
        self.0 = left.ok_or(TOO_LARGE)?;
        Ok(())
    }

    #[cfg(test)]
    pub fn spent(&self) -> u64 {
        MAX_WEIGHT - self.0
    }
}

/// An empty list with room for `count` items. Under a memory limit this fails, and does not abort.
pub fn allocate<T>(count: u64) -> Decoded<Vec<T>> {
    let mut list = Vec::new();
    let count = usize::try_from(count).map_err(|_| NO_MEMORY)?;
    list.try_reserve_exact(count).map_err(|_| NO_MEMORY)?;
    Ok(list)
}

#[inline]
pub fn put_varint(out: &mut Vec<u8>, mut value: u64) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

#[inline]
pub fn take_varint(input: &mut &[u8]) -> Decoded<u64> {
    let mut value = 0;
    let mut shift = 0;
    while let [byte, rest @ ..] = *input {
        *input = rest;
        if shift == 63 && *byte > 1 {
            return Err(OVERFLOW);
        }
        value |= u64::from(byte & 0x7f) << shift;
        if *byte < 0x80 {
            return Ok(value);
        }
        shift += 7;
    }
    Err(CUT_SHORT)
}

pub fn take_bytes<'a>(input: &mut &'a [u8], count: u64) -> Decoded<&'a [u8]> {
    let count = usize::try_from(count).map_err(|_| CUT_SHORT)?;
    input.split_off(..count).ok_or(CUT_SHORT)
}

/// The step from one number to the next, small whichever way it goes.
#[inline]
pub fn step(from: u64, to: u64) -> u64 {
    let difference = to.wrapping_sub(from) as i64;
    ((difference << 1) ^ (difference >> 63)) as u64
}

/// The inverse of [`step`].
#[inline]
pub fn follow(from: u64, step: u64) -> u64 {
    from.wrapping_add((step >> 1) ^ (step & 1).wrapping_neg())
}

/// The numbers of a field that [`Message::steps`] wrote.
pub fn take_steps<T>(mut input: &[u8], budget: &mut Budget, id: fn(u64) -> T) -> Decoded<Vec<T>> {
    let count = count_varints(input) as u64;
    budget.spend(count, Budget::USER)?;
    let (mut ids, mut number) = (allocate(count)?, 0);
    while !input.is_empty() {
        number = follow(number, take_varint(&mut input)?);
        ids.push(id(number));
    }
    Ok(ids)
}

pub fn count_varints(input: &[u8]) -> usize {
    input.iter().filter(|&&byte| byte < 0x80).count()
}

/// A message being written.
#[derive(Default)]
pub struct Message(pub Vec<u8>);

impl Message {
    pub fn optional(&mut self, tag: u64, value: Option<u64>) {
        if let Some(value) = value {
            put_varint(&mut self.0, tag << 1);
            put_varint(&mut self.0, value);
        }
    }

    /// A number that is zero when absent.
    pub fn number(&mut self, tag: u64, value: impl Into<u64>) {
        self.optional(tag, Some(value.into()).filter(|&value| value != 0));
    }

    pub fn name(&mut self, tag: u64, name: &Name) {
        if !name.is_empty() {
            let kept = &name.0[..name.0.len().min(MAX_NAME_BYTES)];
            self.bytes(tag, |out| out.extend_from_slice(kept));
        }
    }

    /// Ids, each as the step from the one before.
    pub fn steps(
        &mut self,
        tag: u64,
        ids: impl ExactSizeIterator<Item = u64>,
        budget: &mut Budget,
    ) -> Decoded<()> {
        budget.spend(ids.len() as u64, Budget::USER)?;
        if ids.len() > 0 {
            let mut previous = 0;
            let steps = ids.map(|id| step(std::mem::replace(&mut previous, id), id));
            self.bytes(tag, |out| steps.for_each(|step| put_varint(out, step)));
        }
        Ok(())
    }

    pub fn bytes(&mut self, tag: u64, fill: impl FnOnce(&mut Vec<u8>)) {
        self.nested(tag, |inner| fill(&mut inner.0));
    }

    pub fn nested<T>(&mut self, tag: u64, fill: impl FnOnce(&mut Self) -> T) -> T {
        put_varint(&mut self.0, tag << 1 | 1);
        let start = self.0.len();
        let result = fill(self);
        let end = self.0.len();
        put_varint(&mut self.0, (end - start) as u64);
        let length_bytes = self.0.len() - end;
        self.0[start..].rotate_right(length_bytes);
        result
    }
}

/// A field's value.
#[derive(Clone, Copy)]
pub enum Value<'a> {
    Number(u64),
    Bytes(&'a [u8]),
}

/// Takes the next field, with its tag, off the front of a message.
#[inline]
pub fn take_field<'a>(input: &mut &'a [u8]) -> Decoded<Option<(u64, Value<'a>)>> {
    if input.is_empty() {
        return Ok(None);
    }
    let key = take_varint(input)?;
    let number = take_varint(input)?;
    let value = match key & 1 {
        0 => Value::Number(number),
        _ => Value::Bytes(take_bytes(input, number)?),
    };
    Ok(Some((key >> 1, value)))
}

pub fn name(bytes: &[u8]) -> Decoded<Name> {
    if bytes.len() > MAX_NAME_BYTES {
        return Err(Refusal("a name is past the limit of 65,536 bytes"));
    }
    Ok(bytes.into())
}

pub fn narrow(number: u64) -> Decoded<u32> {
    number.try_into().map_err(|_| OVERFLOW)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn varints_cover_all_of_u64_and_no_more() {
        for value in [0, 127, 128, 1 << 63, u64::MAX] {
            let mut bytes = Vec::new();
            put_varint(&mut bytes, value);
            assert_eq!(take_varint(&mut &bytes[..]), Ok(value));
            assert_eq!(follow(5, step(5, value)), value);
        }
        assert_eq!(take_varint(&mut &[0xff; 11][..]), Err(OVERFLOW));
        assert_eq!(take_varint(&mut &[0x80][..]), Err(CUT_SHORT));
        assert_eq!([step(5, 4), step(5, 6)], [1, 2]);
    }

    #[test]
    fn an_id_weighs_32_bytes_however_long_its_step() {
        let mut budget = Budget::new();
        let ids = take_steps(&[2, 0x80, 0x80, 1, 1], &mut budget, |id| id);
        assert_eq!((ids, budget.spent()), (Ok(vec![1, 8193, 8192]), 3 * 32));
        assert_eq!(budget.spend((512 << 20) - 3 * 32, 1), Ok(()));
        assert_eq!(budget.spend(1, 1), Err(TOO_LARGE));
    }
}
