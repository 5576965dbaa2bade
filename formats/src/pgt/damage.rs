//! Turns damaged stretches of a file into losses that name the epochs they cost.
//!
//! What a stretch held is known only once the next intact record has been read.

use super::wire::{Decoded, Refusal};
use crate::units::format_count;
use crate::{Loss, Summary};

/// Losses listed one by one; the rest are counted.
const MAX_LISTED: usize = 100;

#[derive(Clone, Copy, PartialEq)]
enum Unit {
    Epoch,
    Reference,
}

struct Stretch {
    start: u64,
    end: u64,
    cause: &'static str,
}

#[derive(Default)]
pub struct Damage {
    unit: Option<Unit>,
    /// The epoch, or the position in the reference string, after the last one read.
    next: u64,
    open: Option<Stretch>,
    listed: Vec<Loss>,
    unlisted: u64,
}

const CUT: &str = "the file ends inside a chunk";

impl Damage {
    pub fn note(&mut self, start: u64, end: u64, cause: &'static str) {
        let stretch = self.open.get_or_insert(Stretch { start, end, cause });
        stretch.end = stretch.end.max(end);
    }

    #[cfg(feature = "foreign")]
    pub fn follow(&mut self, previous: &Self) {
        (self.unit, self.next) = (previous.unit, previous.next);
    }

    pub fn note_cut(&mut self, start: u64, end: u64) {
        self.note(start, end, CUT);
    }

    /// Whether an epoch stored in bytes `start..end` follows those before it.
    pub fn admit_epoch(&mut self, index: u64, start: u64, end: u64) -> Decoded<bool> {
        self.admit(Unit::Epoch, index..index + 1, start, end)
    }

    pub fn admit_references(&mut self, at: u64, count: u64, start: u64, end: u64) -> Decoded<bool> {
        if at > self.next {
            self.note(start, start, "chunks are missing");
        }
        self.admit(Unit::Reference, at..at + count, start, end)
    }

    fn admit(
        &mut self,
        unit: Unit,
        covers: std::ops::Range<u64>,
        start: u64,
        end: u64,
    ) -> Decoded<bool> {
        if *self.unit.get_or_insert(unit) != unit {
            return Err(Refusal("it mixes epochs with a reference string"));
        }
        if covers.start < self.next {
            self.note(start, end, "a repeated or misplaced record was skipped");
            return Ok(false);
        }
        self.close(covers.start);
        self.next = covers.end;
        Ok(true)
    }

    pub fn end_found(&mut self, summary: &Summary) {
        let (unit, end) = match summary.last_epoch {
            Some(last) => (Unit::Epoch, last.saturating_add(1)),
            None => (Unit::Reference, summary.references),
        };
        if end > 0 {
            self.unit.get_or_insert(unit);
        }
        self.close(end);
    }

    /// Whether all since the last intact record is the start of another.
    pub fn is_at_most_cut(&self) -> bool {
        self.open
            .as_ref()
            .is_none_or(|stretch| stretch.cause == CUT)
    }

    pub fn end_missing(&mut self, offset: u64) {
        let lost = match (self.unit, self.next) {
            (None, _) | (_, 0) => "everything after the header".to_owned(),
            (Some(Unit::Epoch), next) => format!("anything after epoch {}", next - 1),
            (Some(Unit::Reference), next) => {
                format!("anything after reference {}", format_count(next))
            }
        };
        let stretch = self.open.take().unwrap_or(Stretch {
            start: offset,
            end: offset,
            cause: "the file has no end marker",
        });
        let what = format!(
            "{}, so {lost} is missing (the recorder was killed or is still running, or the file \
             was cut or damaged)",
            stretch.cause
        );
        self.listed.push(stretch.loss(what));
    }

    pub fn trailing(&mut self, offset: u64) {
        self.listed.push(Loss {
            place: format!("from byte {offset}"),
            what: "what follows the trace was not read (traces cannot be joined end to end; put \
                   a recording's segments in one folder)"
                .to_owned(),
        });
    }

    /// Ends the open stretch, now that reading resumes at `resumed`.
    fn close(&mut self, resumed: u64) {
        let Some(stretch) = self.open.take() else {
            return;
        };
        if self.listed.len() >= MAX_LISTED {
            self.unlisted += 1;
            return;
        }
        let first = self.next;
        let lost = match (self.unit, resumed.saturating_sub(first)) {
            (Some(Unit::Reference), 0) => "no reference is lost".to_owned(),
            (Some(Unit::Reference), _) => {
                let (first, last) = (format_count(first + 1), format_count(resumed));
                format!("references {first} to {last} are lost")
            }
            (_, 0) => "no epoch is lost".to_owned(),
            (_, 1) => format!("epoch {first} is lost"),
            _ if first == 0 => format!("any epoch before epoch {resumed} is lost"),
            _ => format!("epochs {first} to {} are lost", resumed - 1),
        };
        (self.listed).push(stretch.loss(format!("{}; {lost}", stretch.cause)));
    }

    pub fn losses(&self) -> Vec<Loss> {
        let rest = (self.unlisted > 0).then(|| Loss {
            place: "elsewhere".to_owned(),
            what: format!("{} more stretches are damaged", format_count(self.unlisted)),
        });
        self.listed.iter().cloned().chain(rest).collect()
    }
}

impl Stretch {
    fn loss(&self, what: String) -> Loss {
        let place = if self.start == self.end {
            format!("byte {}", self.start)
        } else {
            format!("bytes {} to {}", self.start, self.end)
        };
        Loss { place, what }
    }
}
