//! libCacheSim's oracleGeneral: 24-byte records of time, id, size and next use, with no header.

use super::{Layout, little_endian};
use crate::References;

pub const RECORD_BYTES: usize = 24;
pub type Record = [u8; RECORD_BYTES];

/// The next use of an id that is not used again.
pub const NEVER: i64 = -1;

pub fn record(seconds: u32, id: u64, size: u32) -> Record {
    let mut record = [0; RECORD_BYTES];
    record[..4].copy_from_slice(&seconds.to_le_bytes());
    record[4..12].copy_from_slice(&id.to_le_bytes());
    record[12..16].copy_from_slice(&size.to_le_bytes());
    record
}

#[inline]
pub fn id(record: &Record) -> u64 {
    u64::from_le_bytes(std::array::from_fn(|at| record[4 + at]))
}

fn next_use(record: &Record) -> i64 {
    i64::from_le_bytes(std::array::from_fn(|at| record[16 + at]))
}

pub fn set_next_use(record: &mut Record, position: i64) {
    record[16..].copy_from_slice(&position.to_le_bytes());
}

/// How well some bytes pass for these records.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd)]
pub enum Fit {
    No,
    /// Every next use lies ahead, or is never. No text passes for that, but plain integers do.
    Possible,
    /// They also have sizes, and next uses within reach.
    Likely,
    /// And those that can be followed lead to the same ids.
    Proven,
}

pub fn fit(head: &[u8]) -> Fit {
    let (records, _) = head.as_chunks::<RECORD_BYTES>();
    let is_never = |record: &Record| [NEVER, i64::MAX].contains(&next_use(record));
    let reused = || records.iter().zip(1..).filter(|(r, _)| !is_never(r));
    if records.is_empty() || !reused().all(|(r, at)| (at..1 << 40).contains(&next_use(r))) {
        return Fit::No;
    }
    let is_sized = records.iter().any(|r| little_endian(&r[12..16]) > 0);
    let mut links = reused().filter_map(|(record, position)| {
        let next = usize::try_from(next_use(record)).ok()?;
        // Some writers count from 0.
        let candidates = records.get(next - 1..records.len().min(next + 1))?;
        let skipped = usize::from(next as i64 == position);
        (!candidates.is_empty()).then(|| candidates[skipped..].iter().any(|r| id(r) == id(record)))
    });
    let has_never = records.iter().any(is_never);
    let is_near = reused().all(|(record, _)| next_use(record) < 1 << 32);
    match has_never || is_sized && is_near {
        true if links.all(|leads_back| leads_back) => Fit::Proven,
        true => Fit::Likely,
        false => Fit::Possible,
    }
}

pub struct Oracle;

impl Layout for Oracle {
    fn record_bytes(&self) -> usize {
        RECORD_BYTES
    }

    fn decode(
        &mut self,
        records: &[u8],
        block: &mut References,
    ) -> Result<(), (usize, &'static str)> {
        block.pages.extend(records.as_chunks().0.iter().map(id));
        Ok(())
    }
}
