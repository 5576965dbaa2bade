//! Turns the kernel's facts into the trace's objects and their activity.

mod appends;
mod areas;
mod extents;
mod figures;
mod file;
mod files;
mod footprint;
mod journal;
mod lookups;
mod observe;
mod parts;
mod processes;
mod regions;
mod reuse;
mod shares;
mod sharing;
mod space;
mod survey;
#[cfg(test)]
mod tests;
mod transfers;
mod view;

pub use parts::{Part, refer_to_whole};

use super::caveats;
use super::facts::{
    Event, Fact, Fault, FileFact, FileId, ProcessState, Rise, Table, Tgid, Thinning, Veteran, Visit,
};
use files::Files;
use footprint::{Owner, Tally};
use journal::User;
use observe::Observation;
use pagetrail_formats::{Detail, Epoch, ProcessId, Usage, WorkloadId};
use processes::Processes;
use rustc_hash::{FxHashMap, FxHashSet};
use shares::Shares;
use sharing::SharedFrames;
use space::{Newness, Space};
use view::{Signs, View};

/// What the feed has delivered between samples, that thinning or hearing can spare.
#[derive(Default)]
pub struct Traffic {
    /// Each workload's reads, writes and loaded pages.
    pub transfers: FxHashMap<Option<WorkloadId>, u64>,
    /// Changes to mappings, the walks before them, faults and look-ups.
    pub others: u64,
}

/// The private pages of one workload's processes, by the kernel's count.
#[derive(Clone, Copy, Default)]
pub struct Heaps {
    pub all: u64,
    pub largest: u64,
}

#[derive(Default)]
pub struct Assembler {
    processes: Processes,
    whole: View,
    shared: SharedFrames,
    shares: Shares,
    pub traffic: Traffic,
}

impl Assembler {
    pub fn new(page_size: u64, started_unix_ns: u64, processors: u64) -> Self {
        let mut assembler = Self::default();
        assembler.whole.files = Files::new(page_size, started_unix_ns);
        // Each processor keeps a batch of changes to itself.
        assembler.processes.count_lag = processors * (2 * processors).max(32);
        assembler
    }

    pub fn enter(&mut self, Event { tgid, time, fact }: Event<'_>) {
        let process = self.processes.running.get(&tgid);
        let user = process.map(|process| User {
            id: process.id,
            since: process.born,
            workload: process.workload,
        });
        let space = process.map(|process| process.space);
        let workload = user.and_then(|user| user.workload);
        match fact {
            Fact::File(_, FileFact::Used(_) | FileFact::Loaded(_) | FileFact::Dropped(_)) => {
                *self.traffic.transfers.entry(workload).or_default() += 1;
            }
            Fact::Memory(_) | Fact::Table(_) | Fact::Fault(_) | Fact::LookedUp(_)
                if !self.whole.files.is_sampling =>
            {
                self.traffic.others += 1;
            }
            _ => {}
        }
        match fact {
            Fact::Process(step, state) => {
                if let Some(workload) = state.workload {
                    self.shares.open(workload, &self.whole);
                }
                self.processes
                    .enter(tgid, step, &state, time, &mut self.whole.journal)
            }
            Fact::ThreadEnded { read_bytes } => {
                if let Some(process) = self.processes.running.get_mut(&tgid) {
                    process.read_by_ended += read_bytes;
                }
            }
            Fact::File(id, fact) => {
                self.whole
                    .files
                    .enter(id, &fact, user, time, &mut self.whole.journal);
                self.shares.enter(id, &fact, user, time, &self.whole);
            }
            Fact::Cached {
                file,
                table,
                is_first_look,
            } => {
                if let Some(user) = user {
                    self.tell_of_file(workload, file, |View { files, journal, .. }| {
                        files.enter_cached(file, table, is_first_look, user, journal)
                    });
                }
            }
            Fact::Memory(change) => {
                if let Some(space) = space.and_then(|id| self.processes.spaces.get_mut(&id)) {
                    space.apply(change, time, &mut self.whole.journal);
                }
            }
            Fact::Table(table) => {
                if let Some((user, space)) = user.zip(space) {
                    self.count(table, space);
                    self.observe(table, user, space);
                }
            }
            Fact::Look(table) => space.into_iter().for_each(|space| self.count(table, space)),
            Fact::Fault(fault) => {
                if let Some((user, space)) = user.zip(space) {
                    self.fault(&fault, user, space);
                }
            }
            Fact::LookedUp(hash) => self
                .views_of(workload)
                .for_each(|it| it.names.look_up(hash)),
            Fact::Unseen(what) => self.admit(workload, what),
            Fact::Cgroup(..) => {}
        }
    }

    /// Gives one workload a caveat in this epoch.
    pub fn admit(&mut self, workload: Option<WorkloadId>, what: caveats::Text) {
        if let Some(View { signs, .. }) = self.shares.of(workload)
            && !signs.unseen.contains(&what)
        {
            signs.unseen.push(what);
        }
    }

    /// Each workload that has a process.
    pub fn heaps(&self) -> FxHashMap<Option<WorkloadId>, Heaps> {
        let mut all: FxHashMap<_, Heaps> = FxHashMap::default();
        for process in self.processes.running.values() {
            let pages = process.extents.unwrap_or_default().0.private_pages;
            let heaps = all.entry(process.workload).or_default();
            (heaps.all, heaps.largest) = (heaps.all + pages, heaps.largest.max(pages));
        }
        all
    }

    /// Thins the workloads so from now on, and no others.
    pub fn thin(&mut self, plan: FxHashMap<Option<WorkloadId>, Thinning>, time: u64) {
        self.processes.thin(plan, time, &mut self.whole.journal);
    }

    /// Whether a process that a sample has met before is known not to have run since.
    pub fn has_slept(&self, tgid: Tgid, now: &ProcessState<'_>) -> bool {
        let is_exact = now.extents.is_some();
        self.processes.running.get(&tgid).is_some_and(|process| {
            let space = self.processes.spaces.get(&process.space);
            let is_settled = space.is_some_and(|s| s.newness == Newness::Used && s.tenants == 1);
            is_exact && is_settled && process.reported.cpu_ns == now.usage.cpu_ns
        })
    }

    /// Has the epoch count its pages as they are used, in as many tables as suit that many pages.
    pub fn begin_footprint(&mut self, pages: u64) {
        self.whole.tally = Tally::new(pages);
        for share in self.shares.by_workload.values_mut() {
            share.tally = Tally::new(share.resident_pages);
        }
    }

    /// The processes worth a look within the epoch, each with the share of its tables to look at.
    pub fn plan_look(&self) -> Vec<(Tgid, u64)> {
        let is_awake = |id| self.processes.spaces.get(id).is_some_and(|s| !s.is_dormant);
        let share = |workload: Option<_>| {
            let own = workload.and_then(|id| self.shares.by_workload.get(&id));
            (self.whole.tally.share()).max(own.map_or(0, |own| own.tally.share()))
        };
        let awake = (self.processes.running.iter())
            .filter(|(_, p)| is_awake(&p.id) && self.processes.thinning(p.workload).rarity == 0);
        awake.map(|(&tgid, p)| (tgid, share(p.workload))).collect()
    }

    pub fn end_look(&mut self, after_ns: u64) {
        self.views().for_each(|view| view.tally.mark(after_ns));
    }

    /// The processes that are running, or have ended in this epoch.
    pub fn pids_of_epoch(&self) -> FxHashSet<u32> {
        let running = self.processes.running.values().map(|process| process.pid);
        running
            .chain(self.processes.ended_pids.iter().copied())
            .collect()
    }

    /// A thread of each process, through which `/proc` reaches its memory.
    pub fn live_threads(&self) -> impl Iterator<Item = u32> {
        self.processes.running.values().map(|p| p.live_thread)
    }

    /// The running processes, when the recording begins.
    pub fn veterans(&self) -> Vec<Veteran> {
        Vec::from_iter(self.processes.running.values().map(|p| p.as_veteran()))
    }

    /// All that the whole, or one workload, has brought into the page cache.
    pub fn loaded_bytes(&self, workload: Option<WorkloadId>) -> u64 {
        let of_workload = |id| Some(self.shares.by_workload.get(&id)?.files.loaded_bytes);
        workload.map_or(self.whole.files.loaded_bytes, |id| {
            of_workload(id).unwrap_or(0)
        })
    }

    /// What the processes and their inodes tell of the workload's memory, as of the last sample.
    pub fn usage(&self) -> Usage {
        self.processes.holding().usage(&self.whole.files)
    }

    /// Each workload that has a process, with its [`Assembler::veterans`] and [`Assembler::usage`].
    pub fn workloads(&self) -> impl Iterator<Item = (WorkloadId, Vec<Veteran>, Usage)> {
        let mut veterans: FxHashMap<_, Vec<_>> = FxHashMap::default();
        for process in self.processes.running.values() {
            veterans
                .entry(process.workload)
                .or_default()
                .push(process.as_veteran());
        }
        self.processes
            .holdings()
            .into_iter()
            .filter_map(move |(id, holding)| {
                let usage = holding.usage(&self.shares.by_workload.get(&id)?.files);
                Some((id, veterans.remove(&Some(id))?, usage))
            })
    }

    pub fn has_process_in(&self, workload: WorkloadId) -> bool {
        (self.processes.running.values()).any(|process| process.workload == Some(workload))
    }

    /// Forgets a workload that has no process.
    pub fn close_workload(&mut self, workload: WorkloadId) {
        self.shares.close(workload);
    }

    /// Oldest first, so that a page shared after fork counts towards the parent. Mappings are put
    /// off where their rarity is above `turn`.
    pub fn plan_sample(&mut self, turn: u32) -> Vec<Visit> {
        let processes = &self.processes;
        let is_due = |workload| processes.thinning(workload).rarity <= turn;
        let are_all_due = processes.running.values().all(|p| is_due(p.workload));
        self.whole
            .files
            .begin_sample(are_all_due, &mut self.whole.journal);
        for (&id, share) in &mut self.shares.by_workload {
            (share.files).begin_sample(is_due(Some(id)), &mut share.journal);
        }
        let mut running: Vec<_> = self.processes.running.iter().collect();
        running.sort_unstable_by_key(|(_, process)| process.id);
        let mut spaces = FxHashSet::default();
        running
            .into_iter()
            .map(|(&tgid, p)| Visit {
                tgid,
                workload: p.workload,
                with_pages: spaces.insert(p.space) && is_due(p.workload),
                thinning: processes.thinning(p.workload),
            })
            .collect()
    }

    pub fn begin_visit(&mut self, visit: Visit) {
        if let Some(space) = space_to_walk(&mut self.processes, visit) {
            space.begin_sample();
        }
    }

    /// Returns the thread through which to reset the bits that the visit has read.
    pub fn end_visit(&mut self, visit: Visit, was_found: bool, time: u64) -> Option<u32> {
        let process = self.processes.running.get_mut(&visit.tgid)?;
        let was_missing = std::mem::replace(&mut process.is_missing, !was_found);
        let thread = process.live_thread;
        if !was_found {
            // The first time, it is about to report its end. The second, that report was lost.
            if was_missing {
                self.processes
                    .end(visit.tgid, time, &mut self.whole.journal);
            }
            return None;
        }
        let space = space_to_walk(&mut self.processes, visit)?;
        let (owner, evicted_pages) = (space.owner, space.end_sample(time, &mut self.whole.journal));
        self.note(
            owner,
            &Signs {
                evicted_pages,
                ..Signs::default()
            },
        );
        Some(thread)
    }

    /// Call it after a sample.
    pub fn survey(&mut self) {
        survey::survey(&mut self.processes, &mut self.whole.journal);
    }

    /// Ends the baseline. What it found belongs to the first epoch.
    pub fn start_recording(&mut self, time: u64) {
        self.processes.start_recording();
        self.views().for_each(|View { files, journal, .. }| {
            journal.start_at(time);
            files.end_epoch();
        });
        for (workload, holding) in self.processes.holdings() {
            if let Some(share) = self.shares.of(Some(workload)) {
                share.resident_pages = holding.resident_pages(&share.files);
            }
        }
        self.shared = SharedFrames::default();
    }

    /// `since_reset` is the time from the last resetting of bits to this sample.
    pub fn end_epoch(
        &mut self,
        time: u64,
        since_reset: u64,
    ) -> (Epoch, Detail, Vec<Rise>, Vec<Part>) {
        let times = self.processes.end_epoch(&mut self.whole.journal);
        let sums = std::mem::take(&mut self.processes.sums);
        let (counters, charge) = self.processes.holding().figures(&sums, &self.whole.files);
        let parts = parts::take(
            &mut self.processes,
            &mut self.shares,
            &self.whole.journal,
            time,
            since_reset,
        );
        let Processes { homes, spaces, .. } = &mut self.processes;
        homes.retain(|id, _| spaces.contains_key(id));
        self.shared = SharedFrames::default();
        let (epoch, detail) = self.whole.end_epoch(time, since_reset, times, charge);
        (Epoch { counters, ..epoch }, detail, sums.rises, parts)
    }

    /// The pages that the last sample found mapped, each once.
    pub fn resident_pages(&self) -> u64 {
        self.processes.holding().resident_pages(&self.whole.files)
    }

    pub fn start_segment(&mut self) {
        self.views().for_each(|View { files, journal, .. }| {
            journal.start_segment();
            files.start_segment(journal);
        });
        self.processes.start_segment();
        self.processes
            .spaces
            .values_mut()
            .for_each(|space| space.list(&mut self.whole.journal));
    }

    pub fn take_signs(&mut self) -> Signs {
        std::mem::take(&mut self.whole.signs)
    }

    /// Keeps the number of files in bounds, and returns those that had to go.
    pub fn forget_old_files(&mut self) -> Vec<FileId> {
        let forgotten = self.whole.files.forget_old(&mut self.whole.journal);
        forgotten.iter().for_each(|&id| self.shares.forget(id));
        forgotten
    }

    pub fn has_seen_a_process(&self) -> bool {
        self.whole.journal.has_seen_a_process()
    }

    pub fn is_deserted(&self) -> bool {
        self.processes.running.is_empty()
    }

    /// The whole's, and then each workload's.
    fn views(&mut self) -> impl Iterator<Item = &mut View> {
        std::iter::once(&mut self.whole).chain(self.shares.by_workload.values_mut())
    }

    /// The whole's, and then one workload's.
    fn views_of(&mut self, workload: Option<WorkloadId>) -> impl Iterator<Item = &mut View> {
        std::iter::once(&mut self.whole).chain(self.shares.of(workload))
    }

    /// The whole hears of a file first, since a workload takes its object from there.
    fn tell_of_file(
        &mut self,
        workload: Option<WorkloadId>,
        file: FileId,
        tell: impl Fn(&mut View),
    ) {
        tell(&mut self.whole);
        (self
            .shares
            .with_file(workload, file, &self.whole)
            .into_iter())
        .for_each(tell);
    }

    /// A child that runs in its parent's memory may be in another workload, but the memory is not.
    fn home_of(&self, space: ProcessId) -> Option<WorkloadId> {
        self.processes.homes.get(&space).copied()
    }

    fn note(&mut self, space: ProcessId, signs: &Signs) {
        (self.views_of(self.home_of(space))).for_each(|view| view.signs.add(signs));
    }

    fn count(&mut self, table: &Table<'_>, space: ProcessId) {
        let is_shared_memory = table
            .mapping
            .file
            .is_some_and(|id| self.whole.files.is_in_memory(id));
        for View { tally, .. } in self.views_of(self.home_of(space)) {
            tally.add_table(table, space, is_shared_memory);
        }
    }

    fn fault(&mut self, fault: &Fault, user: User, space: ProcessId) {
        let workload = self.home_of(space);
        let (owner, page, is_swap_backed) = match fault.file {
            Some((id, page)) => {
                self.tell_of_file(workload, id, |View { files, journal, .. }| {
                    files.fault(id, page, user, fault.is_random, journal)
                });
                (Owner::File(id), page, self.whole.files.is_in_memory(id))
            }
            None => {
                if let Some(space) = self.processes.spaces.get_mut(&space) {
                    space.swap_in(fault.page, user.id, &mut self.whole.journal);
                }
                (Owner::Space(space), fault.page, true)
            }
        };
        for View { tally, .. } in self.views_of(workload) {
            if tally.wants(fault.page) {
                tally.add(owner, page / 64, 1 << (page % 64), is_swap_backed);
            }
        }
    }

    fn observe(&mut self, table: &Table<'_>, user: User, id: ProcessId) {
        let (workload, mut signs) = (self.home_of(id), Signs::default());
        let others = &mut self.processes.spaces;
        let Some(mut space) = others.remove(&id) else {
            return;
        };
        let share =
            (table.mapping.file).and_then(|id| self.shares.with_file(workload, id, &self.whole));
        Observation {
            table,
            user,
            space: &mut space,
            others,
            whole: &mut self.whole,
            shared: &mut self.shared,
            signs: &mut signs,
            share,
        }
        .enter();
        others.insert(id, space);
        self.note(id, &signs);
    }
}

fn space_to_walk(processes: &mut Processes, visit: Visit) -> Option<&mut Space> {
    let process = processes
        .running
        .get(&visit.tgid)
        .filter(|_| visit.with_pages)?;
    processes
        .spaces
        .get_mut(&process.space)
        .map(|space| &mut **space)
}
