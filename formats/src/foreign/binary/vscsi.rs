//! The records of VMware's vscsiStats, as in CloudPhysics's traces. The high byte of `ver` is 1 or 2.
//!
//! Version 1: u32 serial, u32 bytes, u32 segments, u16 command, u16 ver, u64 sector, u64 time.
//! Version 2: u16 command, u16 ver, u32 serial, u32 bytes, u32 segments, u64 sector, u64 time,
//! u64 response time.

use super::{Layout, little_endian};
use crate::foreign::options::ReadOptions;
use crate::foreign::reading::Reading;
use crate::foreign::table::scsi_writes;
use crate::foreign::text::Text;
use crate::foreign::unit::{Allowance, SECTOR_BYTES, Unit, span};
use crate::{References, Result};

const SECTOR_AT: usize = 16;
/// How many records must bear a version out.
const TESTED_RECORDS: usize = 100;

#[derive(Clone, Copy)]
pub struct Vscsi {
    version: u8,
    record_bytes: usize,
    command_at: usize,
    length_at: usize,
    page_bits: u32,
    allowance: Allowance,
}

const VERSIONS: [Vscsi; 2] = [
    Vscsi {
        version: 1,
        record_bytes: 32,
        command_at: 12,
        length_at: 4,
        page_bits: 0,
        allowance: Allowance::FULL,
    },
    Vscsi {
        version: 2,
        record_bytes: 40,
        command_at: 0,
        length_at: 8,
        page_bits: 0,
        allowance: Allowance::FULL,
    },
];

impl Vscsi {
    pub fn recognise(head: &[u8]) -> Option<Self> {
        VERSIONS.into_iter().find(|layout| {
            let mut records = head.chunks_exact(layout.record_bytes).take(TESTED_RECORDS);
            let moves_sectors = |record: &[u8]| {
                let length = layout.length(record);
                let is_whole = length > 0 && length.is_multiple_of(SECTOR_BYTES);
                is_whole && scsi_writes(record[layout.command_at]).is_some()
            };
            records.clone().all(|record| layout.fits(record)) && records.any(moves_sectors)
        })
    }

    pub fn new(input: &mut Text, options: &ReadOptions, reading: &Reading) -> Result<Self> {
        let head = input.peek(TESTED_RECORDS * VERSIONS[1].record_bytes)?;
        let layout = Self::recognise(head).unwrap_or(VERSIONS[0]);
        let unit = Unit::SECTORS.describe(options.page_size());
        reading.say(format!("version {}; requests for {unit}", layout.version));
        reading.leave_out("times, commands other than reads and writes");
        Ok(Self {
            page_bits: options.page_size().ilog2(),
            ..layout
        })
    }

    fn fits(self, record: &[u8]) -> bool {
        record[self.command_at + 1] == 0 && record[self.command_at + 3] == self.version
    }

    fn length(self, record: &[u8]) -> u64 {
        little_endian(&record[self.length_at..][..4])
    }
}

impl Layout for Vscsi {
    fn record_bytes(&self) -> usize {
        self.record_bytes
    }

    fn decode(
        &mut self,
        records: &[u8],
        block: &mut References,
    ) -> Result<(), (usize, &'static str)> {
        for (at, record) in records.chunks_exact(self.record_bytes).enumerate() {
            if !self.fits(record) {
                return Err((at, "it is not a vscsi record of the file's version"));
            }
            let length = self.length(record);
            if let Some(write) = scsi_writes(record[self.command_at]).filter(|_| length > 0) {
                let sector = little_endian(&record[SECTOR_AT..][..8]);
                let start = u128::from(sector) * u128::from(SECTOR_BYTES);
                let pages = span(start, length.into(), self.page_bits);
                let pages = pages.ok_or((at, "it is past the limit of 1,048,576 pages"))?;
                self.allowance
                    .spend(&pages, 1)
                    .map_err(|problem| (at, problem))?;
                block.pages.extend(pages);
                block.writes.resize(block.pages.len(), write);
            }
        }
        Ok(())
    }

    fn batch(&self) -> usize {
        1
    }
}
