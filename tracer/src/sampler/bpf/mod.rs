//! The feed of facts that eBPF programs send through a ring buffer.

mod arch;
mod books;
#[cfg(test)]
#[path = "../../../../tests/tracer/captured/mod.rs"]
mod captured;
mod faults;
mod fit;
mod groups;
mod hooks;
mod layout;
mod load;
mod records;

pub use books::Books;
pub use load::Options;

use super::facts::{CgroupId, FileId, Hearing, Sink, Tgid, Visit};
use super::feed::{Feed, Gaps};
use super::machine;
use super::target::Target;
use anyhow::{Context, Result};
use aya::Ebpf;
use aya::maps::{Array, HashMap, MapData, RingBuf};
use faults::FaultHook;
use hooks::Hooks;
use layout::{RUN_CHURN, RUN_HEARING, THIN_HEAP, THIN_READS, WALK_DONE, WALK_UNFINISHED, status};
use std::os::fd::{AsFd, BorrowedFd};
use std::time::Duration;

/// Tables per call of the `sample` program: with their frames, a seventh of the ring.
const TABLES_PER_CALL: u64 = 256;
/// No walk gets past a thread that is held up while it changes the tree of mappings. It waits this
/// often and this long for that, before the rest of the process is lost.
const MOST_WAITS: u32 = 100;
const WAIT: Duration = Duration::from_millis(1);

/// `shared` of `bpf/common.h`, and the places in it of the fields of `struct status`.
type Shared = [u64; 19];
const LOST: usize = status::lost / 8;
const LOST_IN_CGROUPS: usize = status::lost_in_cgroups / 8;
const EVICTED: usize = status::evicted / 8;
const RESUME: usize = status::resume / 8;
const RUNS: usize = status::runs / 8;

pub struct BpfFeed {
    ebpf: Ebpf,
    ring: RingBuf<MapData>,
    shared: Array<MapData, Shared>,
    config: Array<MapData, load::ConfigBytes>,
    target: Target,
    options: Options,
    hooks: Hooks,
    known_files: HashMap<MapData, [u64; 3], [u64; 2]>,
    losers: HashMap<MapData, CgroupId, u64>,
    /// As it was when the epoch began.
    before: Shared,
    must_seed: bool,
    lost_walks: u64,
    fault_hook: Option<FaultHook>,
}

impl BpfFeed {
    pub fn start(target: &Target, options: Options) -> Result<Self> {
        let (mut ebpf, hooks) = load::load(target, options)?;
        machine::release_free_memory();
        let mut map = |name| {
            ebpf.take_map(name)
                .with_context(|| format!("no eBPF map `{name}`"))
        };
        Ok(Self {
            ring: map("records")?.try_into()?,
            shared: map(".bss")?.try_into()?,
            config: map(".data")?.try_into()?,
            target: target.clone(),
            options,
            hooks,
            known_files: map("known_files")?.try_into()?,
            losers: map("losers")?.try_into()?,
            ebpf,
            before: Shared::default(),
            must_seed: true,
            lost_walks: 0,
            fault_hook: None,
        })
    }

    /// Runs the `sample` program until it is through. Returns whether the process was there.
    fn walk(
        &mut self,
        tgid: Tgid,
        [tables, share, thinning]: [u64; 3],
        sink: &mut Sink<'_>,
    ) -> Result<bool> {
        let (mut page, mut waits) = (0, 0);
        loop {
            let arguments = [tgid.0.into(), page, tables, share, thinning];
            let result = load::run(&self.ebpf, "sample", &arguments)?;
            self.drain(sink)?;
            if result != WALK_UNFINISHED {
                return Ok(result == WALK_DONE);
            }
            // Page 0 would begin the visit again.
            let resume = self.shared.get(&0, 0)?[RESUME].max(1);
            if std::mem::replace(&mut page, resume) == resume {
                if waits == MOST_WAITS {
                    self.lost_walks += 1;
                    return Ok(true);
                }
                waits += 1;
                std::thread::sleep(WAIT);
            }
        }
    }

    /// A cgroup that is made between looking for it and telling the programs is found next time.
    fn configure(&mut self) -> Result<()> {
        let mut told = None;
        loop {
            let config: load::ConfigBytes =
                bytemuck::bytes_of(&load::config(&self.target, self.options)?).try_into()?;
            if told.replace(config) == Some(config) {
                return Ok(());
            }
            self.config.set(0, config, 0)?;
        }
    }
}

impl Feed for BpfFeed {
    fn events_fd(&self) -> Option<BorrowedFd<'_>> {
        Some(self.ring.as_fd())
    }

    /// Stops at the first record that is newer than the call, lest a busy workload keep it for ever.
    fn drain(&mut self, sink: &mut Sink<'_>) -> Result<()> {
        let now = machine::now();
        while let Some(record) = self.ring.next() {
            #[cfg(test)]
            captured::overhear(&record);
            if records::deliver(&record, sink)? > now {
                break;
            }
        }
        Ok(())
    }

    fn find_processes(&mut self, sink: &mut Sink<'_>) -> Result<()> {
        self.drain(sink)?;
        if std::mem::take(&mut self.must_seed) {
            load::run(&self.ebpf, "seed", &[])?;
            self.drain(sink)?;
        }
        Ok(())
    }

    fn retarget(&mut self, target: &Target, sink: &mut Sink<'_>) -> Result<()> {
        self.target = target.clone();
        self.configure()?;
        load::run(&self.ebpf, "seed", &[1])?;
        self.drain(sink)
    }

    fn sample(&mut self, visit: Visit, sink: &mut Sink<'_>) -> Result<bool> {
        let tables = if visit.with_pages { TABLES_PER_CALL } else { 0 };
        let thinning = THIN_HEAP * u32::from(visit.thinning.drops_heap)
            + THIN_READS * u32::from(visit.thinning.samples_reads);
        self.walk(visit.tgid, [tables, 0, thinning.into()], sink)
    }

    fn sees_within_epochs(&self) -> bool {
        true
    }

    fn look(&mut self, tgid: Tgid, share: u64, sink: &mut Sink<'_>) -> Result<()> {
        self.walk(tgid, [TABLES_PER_CALL, share, 0], sink).map(drop)
    }

    fn has_seen_eviction(&self) -> bool {
        let now = self.shared.get(&0, 0);
        now.is_ok_and(|now| now[EVICTED] > self.before[EVICTED])
    }

    fn follow_faults(&mut self, is_wanted: bool) -> bool {
        // The page cache tells of faults on files, at less cost.
        let hearing = self.options.hearing;
        let is_wanted = is_wanted && hearing == Hearing::Calls;
        if let Some(hook) = self.fault_hook.take_if(|_| !is_wanted) {
            hook.detach(&mut self.ebpf);
        } else if is_wanted && self.fault_hook.is_none() {
            self.fault_hook = FaultHook::attach(&mut self.ebpf);
        }
        self.fault_hook.is_some() || hearing != Hearing::Calls
    }

    fn runs(&self) -> [u64; 2] {
        let now = self.shared.get(&0, 0).unwrap_or_default();
        [RUN_HEARING, RUN_CHURN].map(|run| now[RUNS + run as usize])
    }

    fn can_hear_cache(&self) -> bool {
        self.hooks.can_hear_cache
    }

    fn hear(&mut self, hearing: Hearing) -> Result<()> {
        if std::mem::replace(&mut self.options.hearing, hearing) != hearing {
            self.hooks.switch(&mut self.ebpf, hearing)?;
            self.configure()?;
        }
        Ok(())
    }

    fn end_sample(&mut self, sink: &mut Sink<'_>) -> Result<()> {
        self.drain(sink)
    }

    fn forget(&mut self, file: FileId) {
        // The kernel's table may have dropped it already.
        let _ = self.known_files.remove(&bytemuck::cast(file));
    }

    fn end_epoch(&mut self) -> Result<Gaps> {
        let unseen = load::run(&self.ebpf, "turn_epoch", &[])?;
        let now = self.shared.get(&0, 0)?;
        let before = std::mem::replace(&mut self.before, now);
        let [of_anyone, in_cgroups, evicted_pages] =
            [LOST, LOST_IN_CGROUPS, EVICTED].map(|field| now[field] - before[field]);
        let of_anyone = of_anyone + std::mem::take(&mut self.lost_walks);
        let lost_events = of_anyone + in_cgroups;
        let losers = self.losers.keys().collect::<Result<Vec<_>, _>>()?;
        losers.iter().try_for_each(|id| self.losers.remove(id))?;
        // One that came between the two readings of the last epoch is counted now, and not listed.
        let are_all = of_anyone == 0 && !losers.is_empty();
        // The birth of a process may be among them.
        self.must_seed = lost_events > 0;
        Ok(Gaps {
            lost_events,
            losers: are_all.then_some(losers),
            evicted_pages,
            caveats: records::unseen(unseen.into()).collect(),
        })
    }
}
