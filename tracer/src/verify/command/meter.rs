//! Sets a new cgroup's limit, and reads what the kernel counted under it.

use crate::cgroup::{Stat, read_number};
use anyhow::{Context, Result, bail};
use nix::sys::resource::{UsageWho, getrusage};
use procfs::{Current, FromRead, Meminfo, MemoryPressure};
use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

#[derive(Default)]
pub struct Usage {
    pub kills: u64,
    /// How often the limit was reached.
    pub limit_hits: u64,
    /// How often it was reached with nothing left to reclaim.
    pub exhaustions: u64,
    pub refaults: u64,
    /// The pages that were evicted, and the bytes read from a device, for the first time or again.
    pub evictions: u64,
    pub read_bytes: u64,
    pub cpu: Duration,
    /// The kernel had to forget some evictions, so their refaults are not counted.
    pub forgot_evictions: bool,
    /// `None` without pressure stall information.
    pub waiting: Option<Duration>,
    pub peak_bytes: u64,
    /// The kernel keeps no peak, so this one is the most that a look saw.
    pub is_peak_sampled: bool,
    /// A cgroup further up with a lower limit, and that limit.
    pub outer_limit: Option<(PathBuf, u64)>,
    pub lacks_swap: bool,
}

pub struct Meter {
    folder: PathBuf,
    limit: u64,
    lacks_swap: bool,
    most_seen: u64,
}

impl Meter {
    /// `swap` is as the flag gives it: none, any amount, or that many bytes.
    pub fn limit(folder: &Path, limit: u64, swap: Option<Option<u64>>) -> Result<Self> {
        let set = |name: &str, value: &str| {
            let file = folder.join(name);
            fs::write(&file, value).with_context(|| format!("cannot write {}", file.display()))
        };
        set("memory.max", &limit.to_string())?;
        let has_swap = Meminfo::current()?.swap_total > 0;
        match swap.unwrap_or(Some(0)) {
            Some(bytes) if folder.join("memory.swap.max").exists() => {
                set("memory.swap.max", &bytes.to_string())?
            }
            Some(_) if has_swap => bail!(
                "this kernel cannot limit a cgroup's swap; boot it with swapaccount=1, or allow \
                 any amount with --swap"
            ),
            _ => {}
        }
        Ok(Self {
            folder: folder.into(),
            limit,
            lacks_swap: !has_swap && swap.is_some_and(|bytes| bytes != Some(0)),
            most_seen: 0,
        })
    }

    /// It leaves `memory.stat` alone, since reading that refreshes figures that steer reclaim.
    pub fn look(&mut self) {
        let now = read_number(&self.folder.join("memory.current"));
        self.most_seen = self.most_seen.max(now.unwrap_or(0));
    }

    pub fn read(&self) -> Result<Usage> {
        let read = |name| {
            let file = self.folder.join(name);
            (fs::read_to_string(&file).map(Stat))
                .with_context(|| format!("cannot read {}", file.display()))
        };
        let (events, stat, cpu) = (
            read("memory.events")?,
            read("memory.stat")?,
            read("cpu.stat")?,
        );
        let need = |stat: &Stat, name: &str| {
            (stat.get(name))
                .with_context(|| format!("this kernel does not count a cgroup's {name}"))
        };
        let refaults =
            need(&stat, "workingset_refault_file")? + need(&stat, "workingset_refault_anon")?;
        let pressure = MemoryPressure::from_file(self.folder.join("memory.pressure")).ok();
        let peak = read_number(&self.folder.join("memory.peak"));
        let outer_limits = self.folder.ancestors().skip(1).flat_map(|outer| {
            let limits = ["memory.max", "memory.high"].map(|name| read_number(&outer.join(name)));
            limits
                .into_iter()
                .flatten()
                .map(|bytes| (outer.to_owned(), bytes))
        });
        Ok(Usage {
            kills: need(&events, "oom_kill")?,
            limit_hits: need(&events, "max")?,
            exhaustions: need(&events, "oom")?,
            // The kernel also counts first reads of what another cgroup evicted earlier.
            refaults: refaults.min(need(&stat, "pgsteal")?),
            evictions: need(&stat, "pgsteal")?,
            // This process reaps the command's orphans too. The unit is always 512 bytes.
            read_bytes: getrusage(UsageWho::RUSAGE_CHILDREN)?.block_reads() as u64 * 512,
            cpu: Duration::from_micros(need(&cpu, "usage_usec")?),
            forgot_evictions: need(&stat, "workingset_nodereclaim")? > 0,
            waiting: pressure.map(|pressure| Duration::from_micros(pressure.some.total)),
            peak_bytes: peak.unwrap_or(self.most_seen),
            is_peak_sampled: peak.is_none(),
            outer_limit: (outer_limits.min_by_key(|(_, bytes)| *bytes))
                .filter(|(_, bytes)| *bytes < self.limit),
            lacks_swap: self.lacks_swap,
        })
    }
}
