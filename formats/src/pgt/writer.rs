//! Writes a `.pgt` file.

use super::chunk::{COMPRESSED, CONTINUES, Frame, MAX_CHUNK_BYTES, UNFINISHED};
use super::reader::{MAX_RECORD_BYTES, RECORD_TOO_LONG};
use super::wire::{Budget, Message, Refusal};
use super::workloads::Roster;
use super::{detail, epoch, header, kind, preamble, references, totals};
use crate::{
    Activity, Block, Detail, Epoch, Error, Header, ObjectId, ObjectKind, References, Result, Sink,
    Summary,
};
use rustc_hash::FxHashMap;
use std::io::Write;

/// Where the third copy of the header goes: beyond the disk block that holds the first two.
const FIRST_HEADER_REPEAT: u64 = 64 << 10;
const HEADER_REPEAT: u64 = 4 << 20;
/// References in one record, which is what one flipped bit costs.
const REFERENCES_PER_RECORD: usize = 1 << 16;
/// Above this size, compress quickly: the recorder shares its machine with the workload.
const SMALL_CHUNK_BYTES: usize = 256 << 10;
const KINDS_PER_GENERATION: usize = 100_000;

/// Writes a trace as a `.pgt` file. Each block is flushed as one write.
pub struct Writer<W> {
    output: W,
    compressor: zstd::bulk::Compressor<'static>,
    /// Chunks that have yet to be written.
    pending: Vec<u8>,
    sequence: u32,
    written: u64,
    header: Vec<u8>,
    next_header_at: u64,
    kinds: RecentKinds,
    roster: Roster,
    summary: Summary,
    finished: bool,
}

impl<W: Write> Writer<W> {
    /// Writes the header at once.
    pub fn new(output: W, header: &Header) -> Result<Self> {
        let mut record = Message::default();
        header::put(&mut record, header);
        header::get(&record.0).map_err(|why| unwritable("the header", why))?;
        let mut writer = Self {
            output,
            compressor: zstd::bulk::Compressor::new(0)?,
            pending: preamble(super::version_of(header)),
            sequence: 0,
            written: 0,
            header: record.0.clone(),
            next_header_at: FIRST_HEADER_REPEAT,
            kinds: RecentKinds::default(),
            roster: Roster::default(),
            summary: Summary::default(),
            finished: false,
        };
        writer.put_record(kind::HEADER, &record.0)?;
        writer.put_record(kind::HEADER, &record.0)?;
        writer.flush()?;
        Ok(writer)
    }

    /// The size of the file so far.
    pub fn bytes_written(&self) -> u64 {
        self.written
    }

    /// Totals over what has been written.
    pub fn summary(&self) -> &Summary {
        &self.summary
    }

    /// What it writes to.
    pub fn get_ref(&self) -> &W {
        &self.output
    }

    /// Gives the output back. Call [`Sink::finish`] first, or the trace reads as cut short.
    pub fn into_inner(self) -> W {
        self.output
    }

    fn put_epoch(&mut self, epoch: &Epoch, more: Option<&Detail>) -> Result<()> {
        let refuse = |why| unwritable(&format!("epoch {}", epoch.index), why);
        if self.summary.epochs == 0 && self.summary.references > 0 {
            return Err(refuse(Refusal("it follows a reference string")));
        }
        if self.summary.last_epoch >= Some(epoch.index) {
            return Err(refuse(Refusal("it does not come after the last epoch")));
        }
        if epoch::has_repeats(&epoch.activity) {
            return self.put_epoch(&without_repeats(epoch), more);
        }
        for object in &epoch.objects {
            self.kinds.insert(object.id, object.kind);
        }
        let kinds: Vec<_> = epoch.activity.iter().map(|a| self.kinds.of(a)).collect();
        let mut record = Message::default();
        epoch::put(&mut record, epoch, &kinds).map_err(refuse)?;
        if let Some(more) = more {
            detail::put(&mut record, more, &mut Budget::new()).map_err(refuse)?;
        }
        let workloads = more.map_or(&[][..], |more| &more.workloads);
        (self.roster.put(&mut record, epoch.index, workloads)).map_err(refuse)?;
        if record.0.len() > MAX_RECORD_BYTES {
            return Err(refuse(RECORD_TOO_LONG));
        }
        self.roster.note(workloads);
        self.put_record(kind::EPOCH, &record.0)
    }

    fn put_references(&mut self, block: &References) -> Result<()> {
        if self.summary.epochs > 0 {
            return Err(unwritable("references", Refusal("they follow epochs")));
        }
        let mut position = self.summary.references;
        let mut writes = block.writes.chunks(REFERENCES_PER_RECORD);
        for pages in block.pages.chunks(REFERENCES_PER_RECORD) {
            let mut record = Message::default();
            references::put(&mut record, position, pages, writes.next().unwrap_or(&[]));
            self.put_record(kind::REFERENCES, &record.0)?;
            position += pages.len() as u64;
        }
        Ok(())
    }

    fn put_record(&mut self, kind: u8, record: &[u8]) -> Result<()> {
        let parts = record.len().div_ceil(MAX_CHUNK_BYTES).max(1);
        let mut plains = record.chunks(MAX_CHUNK_BYTES);
        for part in 0..parts {
            let plain = plains.next().unwrap_or(&[]);
            let level = if plain.len() <= SMALL_CHUNK_BYTES {
                6
            } else {
                1
            };
            self.compressor.set_compression_level(level)?;
            let compressed = self.compressor.compress(plain)?;
            // The end record stays plain, so that its last bytes are the file's last bytes.
            let smaller = compressed.len() < plain.len() && kind != kind::END;
            let flag = |flag, set| if set { flag } else { 0 };
            let frame = Frame {
                kind,
                flags: flag(COMPRESSED, smaller)
                    | flag(CONTINUES, part > 0)
                    | flag(UNFINISHED, part + 1 < parts),
                sequence: self.sequence,
                plain_bytes: plain.len() as u32,
            };
            frame.put(&mut self.pending, if smaller { &compressed } else { plain });
            self.sequence = self.sequence.wrapping_add(1);
        }
        Ok(())
    }

    fn flush(&mut self) -> Result<()> {
        let pending = std::mem::take(&mut self.pending);
        self.output.write_all(&pending)?;
        self.written += pending.len() as u64;
        Ok(self.output.flush()?)
    }
}

impl<W: Write> Sink for Writer<W> {
    fn write(&mut self, block: &Block) -> Result<()> {
        self.write_detailed(block, None)
    }

    fn write_detailed(&mut self, block: &Block, detail: Option<&Detail>) -> Result<()> {
        if self.finished {
            return Err(unwritable("a block", Refusal("the trace is finished")));
        }
        if self.written >= self.next_header_at {
            self.next_header_at = self.written + HEADER_REPEAT;
            self.put_record(kind::HEADER, &self.header.clone())?;
        }
        match block {
            Block::Epoch(epoch) => self.put_epoch(epoch, detail)?,
            Block::References(references) => self.put_references(references)?,
        }
        self.summary.add(block);
        self.flush()
    }

    fn finish(&mut self) -> Result<()> {
        if std::mem::replace(&mut self.finished, true) {
            return Ok(());
        }
        let mut record = Message::default();
        totals::put(&mut record, self.summary.clone());
        self.put_record(kind::END, &record.0)?;
        self.flush()
    }
}

fn unwritable(what: &str, why: Refusal) -> Error {
    let problem = format!("cannot be stored, as {}", why.0);
    Error::invalid(
        what,
        problem,
        "see the limits in docs/reference/trace-format.md",
    )
}

/// Joins the activities that name the same object, so that a caller's slip loses nothing.
fn without_repeats(epoch: &Epoch) -> Epoch {
    let mut joined = epoch.clone();
    let mut places = FxHashMap::default();
    for next in std::mem::take(&mut joined.activity) {
        let at = *places.entry(next.object).or_insert(joined.activity.len());
        match joined.activity.get_mut(at) {
            Some(kept) => kept.unite(&next),
            None => joined.activity.push(next),
        }
    }
    joined
}

/// The kinds of the objects used lately. Two generations keep it bounded over days.
#[derive(Default)]
struct RecentKinds {
    young: FxHashMap<ObjectId, ObjectKind>,
    old: FxHashMap<ObjectId, ObjectKind>,
}

impl RecentKinds {
    fn insert(&mut self, object: ObjectId, kind: ObjectKind) {
        if self.young.len() >= KINDS_PER_GENERATION {
            self.old = std::mem::take(&mut self.young);
        }
        self.young.insert(object, kind);
    }

    fn of(&mut self, activity: &Activity) -> ObjectKind {
        let object = activity.object;
        let kind = self.young.remove(&object);
        let kind = kind.or_else(|| self.old.remove(&object));
        if let Some(kind) = kind.filter(|_| !activity.gone) {
            self.insert(object, kind);
        }
        kind.unwrap_or_default()
    }
}
