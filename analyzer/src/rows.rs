//! A trace as a row for each reference, which `dump` prints and Parquet stores.

use pagetrail_formats::{Block, Epoch, Moment, Object, ObjectId, set_bits};
use rustc_hash::FxHashMap;
use std::io;

/// One reference to a page.
#[derive(Clone, Copy, Default)]
pub struct Reference {
    pub epoch: u64,
    pub page: u64,
    pub written: bool,
    pub zero_filled: bool,
}

/// What takes a trace's references, object by object.
pub trait Rows {
    /// The references that follow are to this object.
    fn begin(&mut self, object: &Object);
    fn push(&mut self, reference: Reference) -> io::Result<()>;
}

/// Goes through a trace's references in the order of replay.
pub struct Walker {
    objects: FxHashMap<ObjectId, Object>,
    /// The epoch of a reference string's next reference.
    position: u64,
}

impl Walker {
    pub fn new(first_epoch: u64) -> Self {
        Self {
            objects: FxHashMap::default(),
            position: first_epoch,
        }
    }

    pub fn walk(&mut self, block: &Block, rows: &mut impl Rows) -> io::Result<()> {
        let string = match block {
            Block::Epoch(epoch) => return self.walk_epoch(epoch, rows),
            Block::References(string) => string,
        };
        rows.begin(&Object::default());
        for (at, &page) in string.pages.iter().enumerate() {
            rows.push(Reference {
                epoch: self.position,
                page,
                written: string.writes.get(at) == Some(&true),
                zero_filled: false,
            })?;
            self.position += 1;
        }
        Ok(())
    }

    fn walk_epoch(&mut self, epoch: &Epoch, rows: &mut impl Rows) -> io::Result<()> {
        (self.objects).extend(epoch.objects.iter().map(|o| (o.id, o.clone())));
        for moment in epoch.timeline() {
            let Moment::Use(activity) = moment else {
                continue;
            };
            rows.begin(
                self.objects
                    .entry(activity.object)
                    .or_insert_with(|| Object {
                        id: activity.object,
                        ..Object::default()
                    }),
            );
            let (mut written, mut zeroed) =
                (activity.written.cursor(), activity.zero_filled.cursor());
            for word in activity.referenced.words() {
                let (written, zeroed) = (written(word.index), zeroed(word.index));
                for bit in set_bits(word.bits) {
                    rows.push(Reference {
                        epoch: epoch.index,
                        page: word.index * 64 + u64::from(bit),
                        written: written >> bit & 1 == 1,
                        zero_filled: zeroed >> bit & 1 == 1,
                    })?;
                }
            }
        }
        Ok(())
    }
}
