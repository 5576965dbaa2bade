//! Holds back the pages of epochs in which the recorder did not look at mappings, until one in which
//! it did. Together they are one long epoch, in which no page in use looks idle.

use super::books::Pinned;
use crate::transform::Merged;
use pagetrail_formats::{Detail, Epoch, thinned};

#[derive(Default)]
pub(super) struct PutOff {
    held: Option<Merged>,
    /// The most that could not be evicted meanwhile.
    pinned: Pinned,
    /// The time that is held back, and that which has been looked at.
    held_ns: u64,
    seen_ns: u64,
}

/// What is known of the pages at an epoch's end.
pub(super) enum Look {
    /// The epoch has them all.
    Own,
    Later,
    /// With those of the epochs before it.
    Joined(Box<(Epoch, Detail)>),
}

impl PutOff {
    pub fn look(&mut self, epoch: &Epoch, detail: &Detail) -> Look {
        let is_put_off = thinned::has(&epoch.caveats, thinned::MAPPINGS);
        self.held_ns = self.held_ns.saturating_add(epoch.duration_ns);
        if is_put_off || self.held.is_some() {
            let begin = || Merged::new(epoch.index, epoch.start_ns);
            (self.held.get_or_insert_with(begin)).add_whole(epoch.clone(), detail);
        }
        if is_put_off {
            return Look::Later;
        }
        self.seen_ns = (self.seen_ns).saturating_add(std::mem::take(&mut self.held_ns));
        (self.held.take()).map_or(Look::Own, |held| Look::Joined(Box::new(held.into_parts())))
    }

    /// What the pages of the next look must have room beside, given an epoch's own figure.
    pub fn pinned(&mut self, own: Pinned) -> Pinned {
        let earlier = std::mem::take(&mut self.pinned);
        let most = std::cmp::max_by_key(earlier, own, |it| it.total(false));
        if self.held.is_some() {
            self.pinned = most;
        }
        most
    }

    /// Whether most of the time so far awaits a look.
    pub fn is_blind(&self) -> bool {
        self.held_ns > self.seen_ns
    }
}
