//! One workload of a running recording: its profile so far, its earlier days, and its figures.

use super::metrics::{Labels, Row};
use super::store::Store;
use crate::Result;
use crate::advise::{Options, Standing, advise_profile};
use crate::profile::{Profile, Profiler, Run, Settings, known, own_limit, was_at_limit};
use crate::trace::Target;
use crate::workloads::Share;
use pagetrail_formats::{ChargeScope, Header, Loss, Name, WorkloadKind, WorkloadName};
use std::path::PathBuf;
use std::sync::Arc;

pub(super) const DAY_NS: u64 = 86_400_000_000_000;
/// Memory is cold once it has gone unused for this long.
const COLD_NS: u64 = 120_000_000_000;

/// Times are from 1970.
pub(super) struct Track {
    name: WorkloadName,
    /// As a recording of it alone would have it.
    target: Name,
    profiler: Profiler,
    /// Its earlier days and runs, each folded into one window.
    past: Vec<Profile>,
    folder: PathBuf,
    /// The recording and the workload's number in it, which go into the names of its files.
    ids: (u64, u64),
    /// When the day that is in `profiler` began, and how many losses the recording had had by then.
    pub day_start_ns: u64,
    earlier_losses: usize,
    is_saved: bool,
    pub last_seen_ns: u64,
    /// The sums of cold pages and of their epochs, when it was last advised on.
    cold: (u64, u64),
    pub row: Row,
}

impl Track {
    /// `header` is the workload's own. It has no name and no past until [`Self::name`].
    pub fn new(header: &Header, id: u64, start_ns: u64, earlier_losses: usize) -> Self {
        Self {
            name: WorkloadName::default(),
            target: header.target.clone(),
            profiler: Profiler::new(header, &Settings::default()),
            past: Vec::new(),
            folder: PathBuf::new(),
            ids: (header.recording, id),
            day_start_ns: start_ns,
            earlier_losses,
            is_saved: false,
            last_seen_ns: start_ns,
            cold: (0, 0),
            row: Row::default(),
        }
    }

    /// A container's name may be learned late. After damage, a name that only stands in is a cgroup's.
    pub fn lacks_name(&self, name: &WorkloadName) -> bool {
        let is_new = !self.name.is_same(name) || self.name.service != name.service;
        is_new && (self.name.name.is_empty() || name.kind != WorkloadKind::Cgroup)
    }

    /// Takes this name, and what `store` has under it. Returns the files that cannot be read.
    pub fn name(
        &mut self,
        name: &WorkloadName,
        whole: &Header,
        store: &mut Store,
    ) -> Vec<(PathBuf, crate::Error)> {
        let mut shown = name.clone();
        if WorkloadName::of_target(self.target.as_bytes()).is_some() {
            self.target = name.to_target();
        } else if Target::of(whole) == Target::Command {
            // A command line may hold file names and secrets.
            shown.name = "command".into();
        }
        if !self.name.name.is_empty() {
            store.remove(&self.path());
        }
        self.folder = store.folder_for(&shown.name.to_string(), &self.target);
        (self.name, self.row.labels) = (name.clone(), Arc::new(Labels::of(&shown)));
        (self.past, self.is_saved) = (Vec::new(), false);
        let mut unreadable = Vec::new();
        for (path, profile) in store.load(&self.folder.clone()) {
            match profile {
                Ok(profile) => self.remember(profile),
                Err(error) => unreadable.push((path, error)),
            }
        }
        unreadable
    }

    fn remember(&mut self, mut profile: Profile) {
        profile.fold_runs();
        self.past.push(profile);
    }

    pub fn forget_before(&mut self, ns: u64) {
        self.past.retain(|it| it.end_unix_ns() >= Some(ns));
    }

    pub fn add(&mut self, share: &Share, end_ns: u64) {
        self.profiler.add(&share.epoch, Some(&share.detail));
        self.profiler.fold();
        (self.last_seen_ns, self.is_saved) = (end_ns, false);
        let (row, charge) = (&mut self.row, share.detail.charge.as_ref());
        row.pinned = charge.map(|it| known(Some(it.fullest.pinned().max(it.end.pinned()))));
        if let Some(charge) = charge.filter(|it| it.scope == ChargeScope::Cgroup) {
            row.limit = own_limit(charge);
            let is_full = row.limit.is_some() && was_at_limit(charge);
            let refaults = known(charge.file_refaults) + known(charge.anon_refaults);
            let add = |total: Option<u64>, more: u64| Some(more.saturating_add(total.unwrap_or(0)));
            row.refaults = add(row.refaults, if is_full { refaults } else { 0 });
            row.kills = add(row.kills, known(charge.kills));
        }
    }

    fn path(&self) -> PathBuf {
        (self.folder).join(Store::file_name(self.day_start_ns, self.ids.0, self.ids.1))
    }

    fn renamed(&self, mut profile: Profile) -> Profile {
        (profile.runs.iter_mut()).for_each(|run| run.header.target.clone_from(&self.target));
        profile
    }

    fn own_losses<'a>(&self, losses: &'a [Loss]) -> &'a [Loss] {
        losses.get(self.earlier_losses..).unwrap_or_default()
    }

    fn today(&self, losses: &[Loss]) -> Profile {
        self.renamed(self.profiler.so_far(self.own_losses(losses)))
    }

    /// Hands `store` what is new, and begins another file if this one has a day.
    pub fn save(&mut self, store: &mut Store, losses: &[Loss]) -> Result<()> {
        if self.last_seen_ns.saturating_sub(self.day_start_ns) >= DAY_NS {
            let day = self.profiler.take_past(self.own_losses(losses));
            let mut day = self.renamed(day);
            if let Some(end) = day.end_unix_ns() {
                day.fold();
                let path = self.path();
                (self.day_start_ns, self.earlier_losses) = (end, losses.len());
                self.is_saved = false;
                self.remember(day.clone());
                store.put(path, &day)?;
            }
        }
        match std::mem::replace(&mut self.is_saved, true) {
            true => Ok(()),
            false => store.put(self.path(), &self.today(losses)),
        }
    }

    /// Hands `store` the last of it.
    pub fn finish(&self, store: &mut Store, losses: &[Loss]) -> Result<()> {
        let mut profile = self.today(losses);
        profile.fold();
        store.put(self.path(), &profile)
    }

    /// Works out the figures of `row` that come from the profile.
    pub fn advise(&mut self, options: &Options, losses: &[Loss]) {
        let today = self.today(losses);
        let mut latest = today.clone();
        if let Some(run) = latest.runs.last_mut() {
            run.windows.drain(..run.windows.len().saturating_sub(1));
            self.row.cold = self.cold_since_last(run).or(self.row.cold);
        }
        let present = advise_profile(&latest, options)
            .ok()
            .and_then(|it| it.present);
        self.row.waiting = present.and_then(|it| it.predicted.stall_share);

        let all: Profile = self.past.iter().cloned().chain([today]).collect();
        let advice = advise_profile(&all, options).ok();
        self.row.least_need = advice
            .as_ref()
            .and_then(|it| Some(it.need.as_ref()?.least_bytes));
        self.row.standing = advice.map(|it| Arc::new(Standing::of(&self.name, &it)));
    }

    fn cold_since_last(&mut self, run: &Run) -> Option<u64> {
        let sums = run.cold.iter().find(|it| it.idle_ns == COLD_NS)?;
        let (pages, epochs) = std::mem::replace(&mut self.cold, (sums.pages, sums.epochs));
        Some(run.bytes((sums.pages - pages).checked_div(sums.epochs - epochs)?))
    }
}
