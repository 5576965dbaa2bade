//! The accounting of whichever cgroup has a folder, carried over when a restart makes a new one.

use super::life::Life;
use super::meter::{Growth, INTERVAL, Meter, Reading};
use super::pressure::Pressure;
use crate::cgroup::id_of;
use crate::sampler::facts::{CgroupId, LastCounts};
use pagetrail_formats::Charge;
use std::path::{Path, PathBuf};

pub struct Charges {
    folder: PathBuf,
    present: Option<Life>,
    /// Those that came before it in this epoch.
    former: Vec<Life>,
    /// Those of the epoch before, whose removal may be reported a moment too late.
    closed: Vec<CgroupId>,
    /// The last one's holds until the next is made.
    limit: (Option<u64>, bool),
    next_search: u64,
}

impl Charges {
    /// If `is_young`, all that the cgroup has counted so far belongs to this epoch.
    pub fn open(folder: &Path, is_young: bool, now: u64) -> Self {
        let mut charges = Self {
            folder: folder.into(),
            present: None,
            former: Vec::new(),
            closed: Vec::new(),
            limit: (None, false),
            next_search: now,
        };
        charges.search(is_young, now);
        charges
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    pub fn present(&self) -> Option<&Life> {
        self.present.as_ref()
    }

    /// The tightest, and whether the cgroup has none of its own.
    pub fn limit(&self) -> (Option<u64>, bool) {
        (self.present()).map_or(self.limit, |life| life.limits.summary())
    }

    pub fn note_loads(&mut self, bytes: u64) {
        let lives = self.former.iter_mut().chain(&mut self.present);
        lives.for_each(|life| life.note_loads(bytes));
    }

    pub fn next_due(&self) -> u64 {
        (self.present()).map_or(self.next_search, |life| life.next_due)
    }

    /// `read` is [`Life::read`] or [`Life::glance`].
    pub fn read(&mut self, read: fn(&mut Life, u64) -> bool, now: u64) {
        if !self.present.as_mut().is_some_and(|life| read(life, now)) {
            self.search(true, now);
        }
    }

    /// Goes on with the cgroup that is in this folder, or will be.
    pub fn move_to(&mut self, folder: &Path, now: u64) {
        if let Some(life) = &mut self.present {
            life.read(now);
        }
        self.folder = folder.into();
        self.search(true, now);
    }

    /// Takes the last counts of a cgroup that had `folder`, if it was one of ours.
    pub fn note_removal(&mut self, id: CgroupId, folder: &Path, counts: LastCounts, now: u64) {
        let mut lives = self.former.iter_mut().chain(&mut self.present);
        if let Some(life) = lives.find(|life| life.id == id) {
            life.note_removal(counts, now);
        } else if folder == self.folder && !self.closed.contains(&id) {
            let mut life = Life::begin(id, folder, true, now);
            life.note_removal(counts, now);
            self.former.push(life);
        }
    }

    /// Nothing, where the cgroup's counters do not tell.
    pub fn end_epoch(&mut self, growth: Growth<'_>, now: u64) -> Option<(Charge, Pressure)> {
        // It is not known which of several cgroups a process was in.
        let growth = if self.former.is_empty() {
            growth
        } else {
            Growth::default()
        };
        let mut nothing = Meter::new(Reading::of_nothing(), now).end_epoch(Growth::default());
        nothing.sees_every_peak = true;
        (nothing.limit, nothing.is_limit_inherited) = self.limit;
        let last = match &mut self.present {
            Some(life) => life.end_epoch(growth),
            None => Some((nothing, Pressure::default())),
        };
        self.closed = self.former.iter().map(|life| life.id).collect();
        let former = std::mem::take(&mut self.former).into_iter();
        let ended = former.filter_map(|mut life| life.end_epoch(growth));
        // One that was made a moment ago may have no counters yet.
        let all = ended.chain(last);
        all.reduce(|(before, earlier), (after, later)| {
            (in_turn(before, after), earlier.plus(later))
        })
    }

    fn search(&mut self, is_young: bool, now: u64) {
        self.next_search = now + INTERVAL;
        let id = id_of(&self.folder);
        if let Some(life) = self.present.take_if(|life| Some(life.id) != id) {
            self.limit = life.limits.summary();
            self.former.push(life);
        }
        if let Some(id) = id.filter(|_| self.present.is_none()) {
            self.present = Some(Life::begin(id, &self.folder, is_young, now));
        }
    }
}

/// The charge of an epoch in which one cgroup followed another.
pub fn in_turn(mut charge: Charge, mut next: Charge) -> Charge {
    // A new cgroup may not have been given its limit yet.
    if next.limit.is_none() || next.is_limit_inherited && charge.limit.is_some() {
        (next.limit, next.is_limit_inherited) = (charge.limit, charge.is_limit_inherited);
    }
    charge.extend(&next);
    charge
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_restart_keeps_what_only_the_earlier_run_showed() {
        let (mut earlier, mut later) = (Charge::default(), Charge::default());
        (earlier.limit, earlier.tmpfs_inodes) = (Some(64), Some(6000));
        (earlier.kills, later.kills) = (Some(1), Some(2));
        (earlier.end.anon, later.end.anon) = (Some(50), Some(5));
        let both = in_turn(earlier, later);
        assert_eq!((both.limit, both.tmpfs_inodes), (Some(64), Some(6000)));
        assert_eq!((both.kills, both.end.anon), (Some(3), Some(5)));
    }
}
