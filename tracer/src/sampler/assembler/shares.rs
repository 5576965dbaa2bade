//! Each workload's own view of what workloads may have in common: files, names and look-ups.
//!
//! It is kept by the same code as the whole's, from the facts that recording it alone would have
//! met. Private memory needs none of this, as it has one owner.

use super::journal::User;
use super::view::View;
use crate::sampler::facts::{FileFact, FileId};
use pagetrail_formats::WorkloadId;
use rustc_hash::FxHashMap;

#[derive(Default)]
pub struct Shares {
    /// Their objects have the whole's ids, and no names.
    pub by_workload: FxHashMap<WorkloadId, View>,
    /// The workloads that have met each file.
    holders: FxHashMap<FileId, Vec<WorkloadId>>,
}

impl Shares {
    pub fn open(&mut self, workload: WorkloadId, whole: &View) {
        self.by_workload.entry(workload).or_insert_with(|| {
            let mut own = View {
                files: whole.files.alike(),
                ..View::default()
            };
            own.journal.start_at(whole.journal.epoch_start());
            own
        });
    }

    pub fn close(&mut self, workload: WorkloadId) {
        let share = self.by_workload.remove(&workload);
        for id in share.iter().flat_map(|share| share.files.ids()) {
            let holders = self.holders.entry(id).or_default();
            holders.retain(|&holder| holder != workload);
        }
    }

    pub fn of(&mut self, workload: Option<WorkloadId>) -> Option<&mut View> {
        self.by_workload.get_mut(&workload?)
    }

    /// A workload's share, made ready for facts about a file.
    pub fn with_file(
        &mut self,
        workload: Option<WorkloadId>,
        id: FileId,
        whole: &View,
    ) -> Option<&mut View> {
        let share = self.by_workload.get_mut(&workload?)?;
        if share.files.get(id).is_none() {
            share.copy_file(id, whole)?;
            self.holders.entry(id).or_default().extend(workload);
        }
        Some(share)
    }

    /// What a process does to a file is its own workload's matter. What ends the file's pages is
    /// that of all who have them.
    pub fn enter(
        &mut self,
        id: FileId,
        fact: &FileFact,
        user: Option<User>,
        time: u64,
        whole: &View,
    ) {
        match fact {
            FileFact::Seen(_) => self.each_holder(id, |share| {
                share.copy_file(id, whole);
            }),
            FileFact::Freed(_) | FileFact::Gone => self.each_holder(id, |share| {
                (share.files).enter(id, fact, None, time, &mut share.journal)
            }),
            _ => {
                if let Some(share) = self.with_file(user.and_then(|u| u.workload), id, whole) {
                    (share.files).enter(id, fact, user, time, &mut share.journal);
                }
            }
        }
        if matches!(fact, FileFact::Gone) {
            self.holders.remove(&id);
        }
    }

    pub fn forget(&mut self, id: FileId) {
        self.each_holder(id, |share| share.files.forget(id, &mut share.journal));
        self.holders.remove(&id);
    }

    fn each_holder(&mut self, id: FileId, mut tell: impl FnMut(&mut View)) {
        for holder in self.holders.get(&id).into_iter().flatten() {
            self.by_workload.get_mut(holder).map(&mut tell);
        }
    }
}
