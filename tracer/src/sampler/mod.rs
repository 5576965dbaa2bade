//! Gets an epoch's references out of the kernel. `docs/internals/recorder.md` tells how.
//!
//! A [`Feed`] delivers facts about processes, page tables and files, and the [`Assembler`] turns them
//! into objects and their activity. The source decides how bits are read and reset.

mod assembler;
mod bits;
mod bpf;
mod brief_map;
mod caveats;
mod charge;
mod clear_refs;
mod directory;
mod facts;
mod feed;
mod idle;
mod intake;
mod looks;
mod machine;
mod mapped;
mod members;
mod memlock;
mod own_page;
mod pass;
mod polling;
mod reset;
mod roster;
mod storage;
mod target;
mod thrift;
mod tlb;

pub use charge::{PressureGauge, leaves_out_children};
pub use target::Target;

use crate::cgroup::in_cgroup;
use anyhow::{Result, ensure};
use assembler::Assembler;
use bpf::BpfFeed;
use charge::Accountant;
use directory::Directory;
use facts::{Event, Fact};
use feed::Feed;
use idle::IdleFlags;
use intake::Intake;
use looks::Looks;
use own_page::OwnPage;
use pagetrail_formats::{Caveat, Detail, Epoch, Header, WriteTracking, setting};
use pass::{Pass, read_and_reset};
use polling::PollingFeed;
use reset::SoftDirty;
use roster::{Conditions, Roster};
use std::ops::RangeInclusive;
use std::os::fd::BorrowedFd;
use std::path::{Path, PathBuf};
use std::time::Duration;
use thrift::{Gauge, Thrift};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SourceChoice {
    Auto,
    Idle,
    Pte,
}

/// What `source` means on this machine. Touches no bits.
pub fn resolve(source: SourceChoice) -> Result<SourceChoice> {
    let has_idle = Path::new(idle::BITMAP).exists();
    ensure!(
        has_idle || source != SourceChoice::Idle,
        "this kernel has no idle-page tracking ({} is missing); \
         use --source pte, or a kernel built with CONFIG_IDLE_PAGE_TRACKING",
        idle::BITMAP
    );
    Ok(match source {
        SourceChoice::Auto if has_idle => SourceChoice::Idle,
        SourceChoice::Auto => SourceChoice::Pte,
        chosen => chosen,
    })
}

/// Page faults are followed from when a limit is this near, as the first evictions may then come
/// before the next check.
const NEAR_LIMIT_BYTES: u64 = 256 << 20;
/// And they are followed until this many epochs have passed with no sign of pressure.
const CALM_EPOCHS: u32 = 12;
/// The longest time between checks for pressure, in nanoseconds.
const PRESSURE_INTERVAL: u64 = 250_000_000;
/// Reading the kernel's counters between samples may take this share of a processor.
const READING_SHARE: f64 = 0.02;
/// The time between two rounds of that, in nanoseconds.
const PAUSES: RangeInclusive<u64> = 20_000_000..=1_000_000_000;

#[derive(Clone, Copy)]
pub struct Options {
    pub source: SourceChoice,
    /// Whether to reset the workload's soft-dirty bits.
    pub exact_writes: bool,
    /// The intended length of an epoch. Zero asks for no looks within it.
    pub epoch: Duration,
    /// The share of one processor that it may take.
    pub max_cpu: Option<f64>,
}

pub struct Sampler {
    feed: Box<dyn Feed>,
    intake: Intake,
    accountant: Accountant,
    /// The cgroup of a process or command, which may hold others too.
    home: Option<PathBuf>,
    machine_pressure: PressureGauge,
    looks: Looks,
    gauge: Gauge,
    thrift: Option<Thrift>,
    /// No reading of the kernel's counters comes sooner.
    rests_until: u64,
    soft_dirty: SoftDirty,
    /// Whether the TLB was left as it was when the epoch in progress began.
    has_stale_tlb: bool,
    /// Whether any process's bits were left so.
    has_uncleared: bool,
    /// How many more epochs to follow page faults for.
    fault_epochs: u32,
    next_pressure_check: u64,
    resident_pages: u64,
    /// That of the baseline, which counts towards the first epoch.
    first_stall: Duration,
    caveats: Vec<caveats::Text>,
    /// A command that has not been seen to start.
    awaited: Option<u32>,
}

impl Sampler {
    /// Notes what is resident and resets its bits. The first epoch begins on return.
    pub fn start(target: &Target, options: Options) -> Result<Self> {
        let is_idle = resolve(options.source)? == SourceChoice::Idle;
        machine::check_pid_namespace(target)?;
        OwnPage::new()?.frame()?;
        let idle = is_idle.then(IdleFlags::open).transpose()?;
        let soft_dirty = match (machine::has_soft_dirty()?, options.exact_writes) {
            (true, true) => SoftDirty::Ours,
            (true, false) => SoftDirty::Workloads,
            (false, false) => SoftDirty::Absent,
            (false, true) => {
                say!(
                    "warning: --exact-writes needs a kernel built with CONFIG_MEM_SOFT_DIRTY; \
                     here a page counts as written if it ever was"
                );
                SoftDirty::Absent
            }
        };
        let hierarchy = target.hierarchy().filter(|_| target.is_of_cgroups());
        let directory = hierarchy.map(Directory::new);
        let plain_call_ns = thrift::time_a_call();
        let is_ours = soft_dirty == SoftDirty::Ours;
        let (mut feed, caveats) = start_feed(target, is_idle, is_ours, options.max_cpu.is_some())?;
        let gauge = Gauge::new(plain_call_ns, &*feed);
        let mut thrift = (options.max_cpu)
            .map(|share| Thrift::new(share, options.epoch, is_idle, feed.can_hear_cache()));
        let (page_size, processors) = (procfs::page_size(), machine::processors());
        let mut intake = Intake {
            idle,
            assembler: Assembler::new(page_size, machine::file_time_now(), processors),
            roster: directory.as_ref().and_then(|d| Roster::of(target, d)),
            directory,
            news: Vec::new(),
            visit: None,
        };
        let pass = read_and_reset(&mut *feed, &mut intake, soft_dirty, thrift.as_mut())?;
        if let Target::Pid(pid) = target {
            ensure!(
                intake.assembler.has_seen_a_process(),
                "process {pid} has ended, or is a kernel thread, which has no memory to trace"
            );
        }
        intake.assembler.start_recording(machine::now());
        (intake.roster.iter_mut()).for_each(|roster| roster.start_recording(&intake.assembler));
        let epoch = Some(options.epoch).filter(|_| feed.sees_within_epochs());
        let (accountant, home) = start_accountant(target, &intake.assembler);
        let mut sampler = Self {
            accountant,
            home,
            machine_pressure: PressureGauge::new(None),
            looks: Looks::new(epoch.unwrap_or_default().as_nanos() as u64),
            gauge,
            thrift,
            rests_until: 0,
            feed,
            intake,
            soft_dirty,
            has_stale_tlb: false,
            has_uncleared: false,
            fault_epochs: 0,
            next_pressure_check: 0,
            resident_pages: 0,
            first_stall: pass.outcome.stall,
            caveats,
            awaited: match target {
                Target::Command(pid) => Some(*pid),
                _ => None,
            },
        };
        sampler.machine_pressure.read();
        sampler.thrift.iter_mut().for_each(Thrift::begin_epoch);
        sampler.begin_epoch(&pass, sampler.intake.assembler.resident_pages());
        Ok(sampler)
    }

    /// Fills in the page size, the source, write tracking, the machine's settings and caveats.
    pub fn describe(&self, header: &mut Header) {
        header.page_size = procfs::page_size() as u32;
        header.source = self.intake.idle.as_ref().map_or("pte", |_| "idle").into();
        header.write_tracking = match self.soft_dirty {
            SoftDirty::Ours => WriteTracking::Exact,
            SoftDirty::Absent | SoftDirty::Workloads => WriteTracking::EverDirty,
        };
        header.settings.extend(machine::settings());
        let share = self.thrift.as_ref().map(|it| it.share.to_string().into());
        (header.settings).extend(share.map(|share| (setting::MAX_CPU.into(), share)));
        let read_ahead = storage::largest_read_ahead(self.intake.assembler.live_threads());
        let read_ahead =
            read_ahead.map(|bytes| (setting::READ_AHEAD.into(), bytes.to_string().into()));
        header.settings.extend(read_ahead);
        header
            .caveats
            .extend(self.caveats.iter().copied().map(Caveat::from));
    }

    /// Readable when [`Sampler::attend`] is due.
    pub fn events_fd(&self) -> Option<BorrowedFd<'_>> {
        self.feed.events_fd()
    }

    /// How long until [`Sampler::attend`] is due, if no event comes.
    pub fn patience(&self) -> Duration {
        let moments = [self.looks.next(), self.next_reading()];
        let next = moments
            .into_iter()
            .flatten()
            .fold(self.next_pressure_check, u64::min);
        Duration::from_nanos(next.saturating_sub(machine::now()))
    }

    /// Takes in what has happened so far, and does whatever is due within the epoch.
    pub fn attend(&mut self) -> Result<()> {
        let (cpu, mut events) = (machine::thread_cpu(), 0);
        self.feed.drain(&mut |event| {
            events += 1;
            self.intake.enter(event)
        })?;
        self.gauge.note_drain(events, machine::thread_cpu() - cpu);
        self.pass_on_news();
        let now = machine::now();
        if self.next_reading().is_some_and(|due| due <= now) {
            self.read_counters(now);
        }
        if self.next_pressure_check <= now {
            self.check_cost()?;
            self.check_pressure();
        }
        if self.looks.next().is_some_and(|due| due <= now) {
            self.look()?;
        }
        Ok(())
    }

    /// Makes the cgroup that has this folder, now or later, the target in place of the cgroup so far,
    /// in the same hierarchy. All that it has been charged since it was made counts in this epoch.
    pub fn move_to(&mut self, folder: &Path) -> Result<()> {
        let target = Target::Cgroup(folder.into());
        (self.feed).retarget(&target, &mut |event| self.intake.enter(event))?;
        self.pass_on_news();
        self.accountant.move_to(folder, machine::now());
        Ok(())
    }

    /// The workload's memory: all that its cgroup is charged, or else its mapped pages.
    pub fn memory_in_use(&self) -> u64 {
        let mapped = self.resident_pages * procfs::page_size();
        self.accountant.total().unwrap_or(mapped)
    }

    /// About how much time its eBPF programs have added to the machine's processes.
    pub fn hooks_cpu(&self) -> Duration {
        Duration::from_nanos(self.gauge.hooks_ns as u64)
    }

    /// How many epochs' time the next is to take.
    pub fn pace(&self) -> u32 {
        self.thrift.as_ref().map_or(1, Thrift::pace)
    }

    /// Has the next sample put nothing off, since no other will follow.
    pub fn prepare_to_stop(&mut self) {
        (self.thrift.iter_mut()).for_each(|thrift| thrift.is_stopping = true);
    }

    /// Ends the epoch. The caller fills in its index, its times, its lateness and the tracer's CPU.
    pub fn sample(&mut self) -> Result<(Epoch, Detail)> {
        self.check_cost()?;
        let (now, cpu) = (machine::now(), machine::thread_cpu());
        self.accountant.read(now);
        self.intake.roster.iter_mut().for_each(|r| r.read(now));
        // Listed before the sample, so that the assembler has heard of all by its end.
        let listed = self.home.as_deref().map(in_cgroup);
        let pass = read_and_reset(
            &mut *self.feed,
            &mut self.intake,
            self.soft_dirty,
            self.thrift.as_mut(),
        )?;
        let mut gaps = self.feed.end_epoch()?;
        self.pass_on_news();
        self.intake
            .directory
            .iter_mut()
            .for_each(Directory::end_epoch);
        let assembler = &mut self.intake.assembler;
        if let Some((home, listed)) = self.home.as_ref().zip(listed) {
            self.accountant.is_shared =
                !members::are_same(home, &listed, &assembler.pids_of_epoch());
        }

        (gaps.caveats).extend(
            self.thrift
                .iter()
                .flat_map(|thrift| thrift.admit(assembler)),
        );
        let signs = assembler.take_signs();
        let forgotten = assembler.forget_old_files();
        gaps.caveats
            .extend(signs.hugetlb.then_some(caveats::HUGETLB));
        gaps.caveats
            .extend(self.has_stale_tlb.then_some(caveats::STALE_TLB));
        (gaps.caveats).extend(self.has_uncleared.then_some(caveats::UNCLEARED));
        gaps.caveats
            .extend((!forgotten.is_empty()).then_some(caveats::FILES_FORGOTTEN));
        forgotten.into_iter().for_each(|id| self.feed.forget(id));

        let since_reset = self.looks.since_reset(pass.read_at);
        let (mut epoch, mut detail, rises, parts) = assembler.end_epoch(now, since_reset);
        let thread = assembler.live_threads().next();
        let pressure =
            (self.accountant).end_epoch(&mut epoch.counters, &mut detail, &rises, thread, now);
        let pressure = pressure.or(self.machine_pressure.read());
        pressure.note_in(&mut epoch.counters);
        (gaps.caveats).extend(detail.charge.as_ref().and_then(caveats::of_charge));
        let aging = caveats::of_reclaim(pressure.reclaimed_pages, machine::has_multi_gen_lru);
        gaps.caveats.extend(aging);

        let has_faults = self.feed.follow_faults(self.fault_epochs > 0);
        self.fault_epochs = self.fault_epochs.saturating_sub(1);
        let evicted = signs.evicted_pages.max(gaps.evicted_pages);
        if evicted > 0 && pressure.reclaimed_pages != Some(0) {
            gaps.caveats
                .extend(caveats::of_eviction(evicted, &epoch.counters, has_faults));
            self.fault_epochs = CALM_EPOCHS;
        }
        if let Some((roster, directory)) = self
            .intake
            .roster
            .as_mut()
            .zip(self.intake.directory.as_ref())
        {
            let conditions = Conditions {
                evicted_pages: gaps.evicted_pages,
                reclaimed_pages: pressure.reclaimed_pages,
                has_faults,
                losers: gaps.losers.as_deref().filter(|_| gaps.lost_events > 0),
            };
            detail.workloads = roster.end_epoch(parts, conditions, directory, assembler, now);
            assembler::refer_to_whole(&mut epoch, &mut detail);
        }
        if !self.feed.sees_within_epochs() {
            (detail.reuse, detail.lookups) = (None, None);
            for workload in &mut detail.workloads {
                (workload.detail.reuse, workload.detail.lookups) = (None, None);
            }
        }
        epoch.quality.lost_events = gaps.lost_events;
        let stall = std::mem::take(&mut self.first_stall).max(pass.outcome.stall);
        epoch.quality.stall_ns = Some(stall.as_nanos() as u64);
        epoch.caveats = gaps.caveats.into_iter().map(Caveat::from).collect();
        if let Some(thrift) = &mut self.thrift {
            thrift.end_sample(&epoch, &detail, machine::thread_cpu() - cpu);
        }
        self.begin_epoch(&pass, epoch.counters.resident_pages.unwrap_or(0));
        Ok((epoch, detail))
    }

    /// Makes the next epoch stand alone: it declares whatever it mentions and lists what is resident.
    pub fn start_segment(&mut self) {
        self.intake.assembler.start_segment();
        self.accountant.start_segment();
        self.intake
            .roster
            .iter_mut()
            .for_each(Roster::start_segment);
    }

    /// Whether a process is traced, or was until some time in this epoch.
    pub fn has_traced(&self, pid: u32) -> bool {
        self.intake.assembler.pids_of_epoch().contains(&pid)
    }

    /// Whether there were traced processes, and none is left.
    pub fn is_finished(&self) -> bool {
        let assembler = &self.intake.assembler;
        match self.awaited {
            Some(pid) if !assembler.has_seen_a_process() => {
                !Path::new(&format!("/proc/{pid}")).exists()
            }
            _ => assembler.has_seen_a_process() && assembler.is_deserted(),
        }
    }

    fn pass_on_news(&mut self) {
        for news in self.intake.news.drain(..) {
            let now = machine::now();
            self.accountant.hear(&news, now);
            (self.intake.roster.iter_mut()).for_each(|roster| roster.hear(&news, now));
        }
        let assembler = &self.intake.assembler;
        self.accountant.note_loads(assembler.loaded_bytes(None));
        (self.intake.roster.iter_mut()).for_each(|roster| roster.note_loads(assembler));
    }

    fn begin_epoch(&mut self, pass: &Pass, resident_pages: u64) {
        self.has_stale_tlb = pass.outcome.has_stale_tlb;
        self.has_uncleared = !pass.outcome.uncleared.is_empty();
        for &tgid in &pass.outcome.uncleared {
            let (time, fact) = (pass.reset_at, Fact::Unseen(caveats::UNCLEARED));
            self.intake.assembler.enter(Event { tgid, time, fact });
        }
        self.resident_pages = resident_pages;
        if self.looks.plan(pass.reset_at, pass.cpu_ns) {
            self.intake.assembler.begin_footprint(resident_pages);
        }
        self.check_pressure();
    }

    fn next_reading(&self) -> Option<u64> {
        let of_workloads = self.intake.roster.as_ref().and_then(Roster::next_due);
        let due = self.accountant.next_due().into_iter().chain(of_workloads);
        Some(due.min()?.max(self.rests_until))
    }

    fn read_counters(&mut self, now: u64) {
        let cpu = machine::thread_cpu();
        // Those that are nearly due come along, so that one round serves many.
        let soon = now + PAUSES.start();
        if self.accountant.next_due().is_some_and(|due| due < soon) {
            self.accountant.read(now);
        }
        (self.intake.roster.iter_mut()).for_each(|roster| roster.glance(now, soon));
        let share =
            (self.thrift.as_ref()).map_or(READING_SHARE, |it| it.for_readings().min(READING_SHARE));
        let pause = ((machine::thread_cpu() - cpu) as f64 / share) as u64;
        self.rests_until = now + pause.clamp(*PAUSES.start(), *PAUSES.end());
    }

    fn check_cost(&mut self) -> Result<()> {
        let traffic = std::mem::take(&mut self.intake.assembler.traffic);
        let hearing = self.thrift.as_ref().map(Thrift::hearing);
        let costs = self
            .gauge
            .read(&*self.feed, hearing.unwrap_or_default(), &traffic);
        match &mut self.thrift {
            Some(thrift) => self.feed.hear(thrift.listen(costs, &traffic)),
            None => Ok(()),
        }
    }

    fn check_pressure(&mut self) {
        self.next_pressure_check = machine::now() + PRESSURE_INTERVAL;
        let is_near = self
            .accountant
            .headroom()
            .is_some_and(|room| room < NEAR_LIMIT_BYTES);
        if is_near || self.feed.has_seen_eviction() {
            self.fault_epochs = CALM_EPOCHS;
        }
        self.feed.follow_faults(self.fault_epochs > 0);
    }

    fn look(&mut self) -> Result<()> {
        let (began, cpu) = (machine::now(), machine::thread_cpu());
        for (tgid, share) in self.intake.assembler.plan_look() {
            self.feed
                .look(tgid, share, &mut |event| self.intake.enter(event))?;
        }
        let after_ns = self
            .looks
            .note(began, machine::now(), machine::thread_cpu() - cpu);
        self.intake.assembler.end_look(after_ns);
        Ok(())
    }
}

/// Returns it with [`Sampler::home`]. `assembler` has had its first sample.
fn start_accountant(target: &Target, assembler: &Assembler) -> (Accountant, Option<PathBuf>) {
    let cgroup = match target {
        Target::Cgroup(folder) => Some(folder.clone()),
        Target::Pid(pid) | Target::Command(pid) => {
            target.hierarchy().and_then(|h| h.folder_of(*pid))
        }
        Target::System => None,
    };
    let of_cgroup = |folder: PathBuf| Accountant::of_cgroup(&folder, false, machine::now());
    let mut accountant = cgroup.map(of_cgroup).unwrap_or_default();
    let mut home = None;
    if let Target::Pid(root) | Target::Command(root) = target {
        let mut traced = assembler.pids_of_epoch();
        traced.insert(*root);
        let is_alone = |folder| members::are_same(folder, &in_cgroup(folder), &traced);
        home = accountant.counted_folder().map(Path::to_owned);
        accountant.is_shared = !home.as_deref().is_some_and(is_alone);
    }
    if !matches!(target, Target::Command(_)) {
        accountant.recall(&assembler.veterans(), assembler.usage());
    }
    (accountant, home)
}

/// Returns it with what it can never see.
fn start_feed(
    target: &Target,
    is_idle: bool,
    soft_dirty: bool,
    is_thrifty: bool,
) -> Result<(Box<dyn Feed>, Vec<caveats::Text>)> {
    let options = bpf::Options {
        soft_dirty,
        all_frames: is_idle,
        is_thrifty,
        hearing: Default::default(),
    };
    let of_source = if is_idle {
        caveats::SHARED_FLAGS
    } else {
        caveats::CLEARING
    };
    let mut caveats = vec![caveats::FAULT_AROUND, of_source];
    caveats.extend(machine::has_access_faults()?.then_some(caveats::ACCESS_FAULTS));
    caveats.extend((procfs::page_size() > 16 << 10).then_some(caveats::UNTESTED_PAGE_SIZE));
    caveats.extend(machine::is_damon_running().then_some(caveats::DAMON));
    match BpfFeed::start(target, options) {
        Ok(feed) => Ok((Box::new(feed), caveats)),
        Err(error) if is_idle => {
            say!(
                "warning: recording without eBPF, so brief processes and most file I/O will be missed: {error:#}"
            );
            caveats.push(caveats::NO_EBPF);
            caveats.extend(machine::has_multi_gen_lru().then_some(caveats::UNSEEN_READS));
            caveats.push(match soft_dirty {
                true => caveats::NEW_MAPPING_WRITES,
                false => caveats::WRITABLE_MAPPINGS,
            });
            Ok((Box::new(PollingFeed::start(target, soft_dirty)?), caveats))
        }
        Err(error) => Err(error.context("the pte source needs eBPF")),
    }
}
