//! The `.pgt` trace file, specified in `docs/reference/trace-format.md`.
//!
//! What it guarantees:
//! - Each block reaches the output in one write, so a killed recorder loses only the epoch in
//!   progress, and a file still being written can be read.
//! - Every byte is checked. Damage costs the epochs it touches, and is named in
//!   [`Source::losses`](crate::Source::losses), as is a missing end.
//! - Fields and records from later releases are skipped.
//! - What [`Reader`] yields keeps the model's rules, whoever wrote the file.

mod chunk;
mod damage;
mod declared;
mod detail;
mod epoch;
mod header;
mod reader;
mod references;
mod sets;
mod totals;
mod wire;
mod workloads;
mod writer;

pub use reader::{Reader, read_summary};
pub use writer::Writer;

pub(crate) const MAGIC: [u8; 8] = *b"\x89PGT\r\n\x1a\n";
/// The latest. A trace is written in the first version that can hold it.
const VERSION: u32 = 2;
const PREAMBLE_BYTES: usize = 12;

/// The kinds of record.
mod kind {
    pub const HEADER: u8 = 1;
    pub const EPOCH: u8 = 2;
    pub const REFERENCES: u8 = 3;
    pub const END: u8 = 4;
}

/// Whether the first bytes of a file are those of a `.pgt` file, even a damaged one.
pub fn recognise(head: &[u8]) -> bool {
    let cut_short = !head.is_empty() && MAGIC.starts_with(head);
    cut_short || head.starts_with(&MAGIC) || chunk::occurs_in(head)
}

fn version_of(header: &crate::Header) -> u32 {
    match header
        .settings
        .contains_key(&crate::setting::MAX_CPU.into())
    {
        true => 2,
        false => 1,
    }
}

fn preamble(version: u32) -> Vec<u8> {
    [&MAGIC[..], &version.to_le_bytes()].concat()
}
