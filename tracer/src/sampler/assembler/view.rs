//! What is kept alike for the whole and for each workload: files, names and looks.

use super::files::Files;
use super::footprint::Tally;
use super::journal::Journal;
use super::lookups::Names;
use crate::sampler::caveats;
use crate::sampler::facts::FileId;
use pagetrail_formats::{Charge, Detail, Epoch, ProcessTime};

/// What was noticed in an epoch that may call for a caveat.
#[derive(Default)]
pub struct Signs {
    pub hugetlb: bool,
    /// Pages that left the page tables without being unmapped.
    pub evicted_pages: u64,
    /// Of a workload only: the feed keeps the whole's.
    pub unseen: Vec<caveats::Text>,
}

impl Signs {
    pub fn add(&mut self, more: &Self) {
        self.hugetlb |= more.hugetlb;
        self.evicted_pages += more.evicted_pages;
    }
}

#[derive(Default)]
pub struct View {
    pub files: Files,
    pub journal: Journal,
    pub tally: Tally,
    pub names: Names,
    pub signs: Signs,
    /// Of a workload only: the pages that the last sample found mapped.
    pub resident_pages: u64,
}

impl View {
    pub fn end_epoch(
        &mut self,
        time: u64,
        since_reset: u64,
        times: Vec<ProcessTime>,
        charge: Charge,
    ) -> (Epoch, Detail) {
        self.files.end_epoch();
        let (epoch, objects) = self.journal.end_epoch(time, times);
        let mut detail = Detail::default();
        (detail.charge, detail.objects) = (Some(charge), objects);
        detail.footprint = std::mem::take(&mut self.tally).finish(since_reset);
        detail.reuse = Some(self.files.reuse.end_epoch());
        detail.lookups = Some(self.names.end_epoch());
        (epoch, detail)
    }

    /// Takes over what the whole knows of a file, but for its name and its pages.
    pub fn copy_file(&mut self, id: FileId, whole: &Self) -> Option<()> {
        let original = whole.files.get(id)?;
        (self.journal).copy_object(whole.journal.object(original.object)?);
        self.files.take_after(id, original);
        Some(())
    }
}
