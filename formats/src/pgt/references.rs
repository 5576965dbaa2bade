//! The record for a stretch of a reference string.

use super::wire::Value::{Bytes, Number};
use super::wire::{
    Decoded, Message, OVERFLOW, Refusal, count_varints, follow, put_varint, step, take_field,
    take_varint,
};
use crate::References;

/// The most references in one record.
pub const MAX_REFERENCES: usize = 1 << 20;

/// `position` is the number of references before these.
pub fn put(out: &mut Message, position: u64, pages: &[u64], writes: &[bool]) {
    out.number(1, position);
    out.bytes(2, |out| {
        let mut previous = 0;
        for &page in pages {
            put_varint(out, step(previous, page));
            previous = page;
        }
    });
    if writes.contains(&true) {
        let pack = |eight: &[bool]| eight.iter().rfold(0, |byte, &w| byte << 1 | u8::from(w));
        out.bytes(3, |out| out.extend(writes.chunks(8).map(pack)));
    }
}

pub fn get(mut input: &[u8]) -> Decoded<(u64, References)> {
    let (mut position, mut steps, mut bitmap) = (0, &[][..], &[][..]);
    while let Some(field) = take_field(&mut input)? {
        match field {
            (1, Number(n)) => position = n,
            (2, Bytes(b)) => steps = b,
            (3, Bytes(b)) => bitmap = b,
            _ => {}
        }
    }
    let count = count_varints(steps);
    if count > MAX_REFERENCES {
        return Err(Refusal("it is past the limit of 1,048,576 references"));
    }
    position.checked_add(count as u64).ok_or(OVERFLOW)?;
    let mut references = References::default();
    references.pages.reserve_exact(count);
    let mut page = 0;
    while !steps.is_empty() {
        page = follow(page, take_varint(&mut steps)?);
        references.pages.push(page);
    }
    if !bitmap.is_empty() {
        let written = |at: usize| bitmap.get(at / 8).is_some_and(|b| b >> (at % 8) & 1 == 1);
        references.writes = (0..count).map(written).collect();
    }
    Ok((position, references))
}
