//! Reads a `.pgt` file, past any damage.

use super::chunk::{
    COMPRESSED, CONTINUES, FRAME_BYTES, Found, Frame, MAX_CHUNK_BYTES, Piece, Scanner, UNFINISHED,
};
use super::damage::Damage;
use super::declared::Declared;
use super::wire::{Budget, Decoded, NO_MEMORY, Refusal};
use super::workloads::Roster;
use super::{MAGIC, PREAMBLE_BYTES, detail, epoch, header, kind, preamble, references, totals};
use crate::{Block, Detail, Error, Header, Loss, Result, Source, Summary};
use std::collections::VecDeque;
use std::io::{Cursor, Read, Seek, SeekFrom};

pub const MAX_RECORD_BYTES: usize = 256 << 20;
pub const RECORD_TOO_LONG: Refusal = Refusal("it is past the limit of 256 MiB for one record");
/// How far to look for an intact copy of the header.
const HEADER_SEARCH_BYTES: u64 = 16 << 20;

/// Reads a `.pgt` file front to back. It buffers its input itself.
pub struct Reader<R> {
    scanner: Scanner<R>,
    /// What was passed while looking for the header.
    ahead: VecDeque<Found>,
    decompressor: zstd::bulk::Decompressor<'static>,
    header: Header,
    /// The record being put together from its chunks.
    record: Vec<u8>,
    sequence: u32,
    declared: Declared,
    roster: Roster,
    damage: Damage,
    detail: Option<Detail>,
    ended: bool,
    /// Whether a recorder is still writing it, so that the lack of an end is no loss.
    pub(crate) is_growing: bool,
}

impl<R: Read> Reader<R> {
    /// Reads up to the first intact copy of the header.
    pub fn new(input: R) -> Result<Self> {
        let mut reader = Self {
            scanner: Scanner::new(input),
            ahead: VecDeque::new(),
            decompressor: zstd::bulk::Decompressor::new()?,
            header: Header::default(),
            record: Vec::new(),
            sequence: 0,
            declared: Declared::default(),
            roster: Roster::default(),
            damage: Damage::default(),
            detail: None,
            ended: false,
            is_growing: false,
        };
        let head = reader.scanner.peek(PREAMBLE_BYTES)?;
        let has_magic = !head.is_empty() && head.iter().zip(MAGIC).all(|(&a, b)| a == b);
        if (1..=super::VERSION).any(|version| head.starts_with(&preamble(version))) {
            reader.scanner.advance(PREAMBLE_BYTES);
        }
        reader.header = reader.find_header()?.ok_or_else(|| no_header(has_magic))?;
        Ok(reader)
    }

    /// Makes this file go on from the segment before it, which has been read to its end.
    #[cfg(feature = "foreign")]
    pub(crate) fn follow(&mut self, previous: &mut Self) {
        self.declared = std::mem::take(&mut previous.declared);
        self.roster = std::mem::take(&mut previous.roster);
        self.damage.follow(&previous.damage);
    }

    fn find_header(&mut self) -> Result<Option<Header>> {
        while self.scanner.offset() < HEADER_SEARCH_BYTES
            && let Some(found) = self.scanner.next()?
        {
            let header = match &found.piece {
                Piece::Chunk(frame, payload) if frame.kind == kind::HEADER => {
                    let header = self.append(*frame, payload);
                    let header = header.and_then(|()| header::get(&self.record));
                    Some(header.map_err(|why| refused(found.start, why))?)
                }
                _ => None,
            };
            self.ahead.push_back(found);
            if header.is_some() {
                return Ok(header);
            }
        }
        Ok(None)
    }

    fn append(&mut self, frame: Frame, payload: &[u8]) -> Decoded<()> {
        if frame.flags & !(COMPRESSED | CONTINUES | UNFINISHED) != 0 {
            return Err(header::NEWER);
        }
        let start = self.record.len();
        let end = start + frame.plain_bytes as usize;
        if end > MAX_RECORD_BYTES {
            return Err(RECORD_TOO_LONG);
        }
        (self.record.try_reserve(end - start)).map_err(|_| NO_MEMORY)?;
        let length = if frame.flags & COMPRESSED == 0 {
            self.record.extend_from_slice(payload);
            Some(payload.len())
        } else {
            // zstd writes no further than the buffer's capacity.
            let mut room = Cursor::new(&mut self.record);
            room.set_position(start as u64);
            self.decompressor
                .decompress_to_buffer(payload, &mut room)
                .ok()
        };
        (length == Some(end - start))
            .then_some(())
            .ok_or(Refusal("a chunk does not unpack to its stated length"))
    }

    fn next_piece(&mut self) -> Result<Option<Found>> {
        match self.ahead.pop_front() {
            Some(found) => Ok(Some(found)),
            None => Ok(self.scanner.next()?),
        }
    }

    /// Fills `record` with the next whole record of a known kind; returns its kind and its bytes
    /// in the file.
    fn next_record(&mut self) -> Result<Option<(u8, u64, u64)>> {
        let mut begun = None;
        while let Some(Found { piece, start, end }) = self.next_piece()? {
            let Piece::Chunk(frame, payload) = piece else {
                let from = begun.take().unwrap_or(start);
                match piece {
                    Piece::Cut => self.damage.note_cut(from, end),
                    _ => self.damage.note(from, end, "a checksum fails"),
                }
                continue;
            };
            let continues = frame.flags & CONTINUES != 0;
            let in_sequence = self.sequence == frame.sequence;
            self.sequence = frame.sequence.wrapping_add(1);
            if !in_sequence || continues != begun.is_some() {
                let from = begun.take().unwrap_or(start);
                (self.damage).note(from, start, "chunks are missing or out of order");
                if continues {
                    continue;
                }
            }
            if !continues {
                self.record.clear();
            }
            let first = *begun.get_or_insert(start);
            let known = (kind::HEADER..=kind::END).contains(&frame.kind);
            if known {
                (self.append(frame, &payload)).map_err(|why| refused(start, why))?;
            }
            if frame.flags & UNFINISHED == 0 {
                begun = None;
                if known {
                    return Ok(Some((frame.kind, first, end)));
                }
            }
        }
        Ok(None)
    }

    fn decode(&mut self, kind: u8, start: u64, end: u64) -> Decoded<Option<Block>> {
        match kind {
            kind::EPOCH => {
                let (mut epoch, kinds) = epoch::get(&self.record)?;
                if self.damage.admit_epoch(epoch.index, start, end)? {
                    self.declared.complete(&mut epoch, &kinds)?;
                    let mut detail = detail::get(&self.record, &mut Budget::new())?;
                    detail.workloads = self.roster.get(&self.record)?;
                    self.detail = (!detail.is_empty()).then_some(detail);
                    return Ok(Some(Block::Epoch(epoch)));
                }
            }
            kind::REFERENCES => {
                let (position, references) = references::get(&self.record)?;
                let count = references.pages.len() as u64;
                if self.damage.admit_references(position, count, start, end)? {
                    return Ok(Some(Block::References(references)));
                }
            }
            kind::HEADER if header::get(&self.record)? != self.header => {
                self.ended = true;
                self.damage.end_missing(start);
                self.damage.trailing(start);
            }
            kind::END => {
                self.ended = true;
                self.damage.end_found(&totals::get(&self.record)?);
            }
            _ => {}
        }
        Ok(None)
    }
}

impl<R: Read> Source for Reader<R> {
    fn header(&self) -> &Header {
        &self.header
    }

    fn next_block(&mut self) -> Result<Option<Block>> {
        self.detail = None;
        while !self.ended {
            let Some((kind, start, end)) = self.next_record()? else {
                self.ended = true;
                if !(self.is_growing && self.damage.is_at_most_cut()) {
                    self.damage.end_missing(self.scanner.offset());
                }
                break;
            };
            let block = self.decode(kind, start, end);
            if let Some(block) = block.map_err(|why| refused(start, why))? {
                return Ok(Some(block));
            }
            if kind == kind::END && self.next_piece()?.is_some() {
                self.damage.trailing(end);
            }
        }
        Ok(None)
    }

    fn detail(&self) -> Option<&Detail> {
        self.detail.as_ref()
    }

    fn losses(&self) -> Vec<Loss> {
        self.damage.losses()
    }
}

/// The totals at the end of a finished file, without reading or checking the rest; `None` where
/// the file has no intact end.
pub fn read_summary(mut file: impl Read + Seek) -> Result<Option<Summary>> {
    let size = file.seek(SeekFrom::End(0))?;
    if size < 4 {
        return Ok(None);
    }
    let mut length = [0; 4];
    file.seek(SeekFrom::End(-4))?;
    file.read_exact(&mut length)?;
    let length = u64::from(u32::from_le_bytes(length));
    let start = size.checked_sub(length + FRAME_BYTES as u64);
    let Some(start) = start.filter(|_| length <= MAX_CHUNK_BYTES as u64) else {
        return Ok(None);
    };
    file.seek(SeekFrom::Start(start))?;
    Ok(match Scanner::new(file).next()?.map(|found| found.piece) {
        Some(Piece::Chunk(frame, payload)) if frame.kind == kind::END && frame.flags == 0 => {
            totals::get(&payload).ok()
        }
        _ => None,
    })
}

fn no_header(has_magic: bool) -> Error {
    if has_magic {
        let problem = "no copy of the trace's header is intact, so nothing can be read";
        let fix = "the file is cut short, damaged or from a later release: fetch it again";
        Error::invalid("byte 0", problem, fix)
    } else {
        let problem = "this is not a .pgt trace, or no copy of its header is intact";
        Error::invalid(
            "byte 0",
            problem,
            "check the file's name, or fetch it again",
        )
    }
}

fn refused(offset: u64, why: Refusal) -> Error {
    let fix = match why {
        header::NEWER => "upgrade pagetrail",
        NO_MEMORY => "if you trust the file, read it where there is more memory",
        _ => {
            "its checksums hold, so check the program that wrote it against \
             docs/reference/trace-format.md"
        }
    };
    let problem = format!("a record is refused, as {}", why.0);
    Error::invalid(format!("byte {offset}"), problem, fix)
}
