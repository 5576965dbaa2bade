//! Facts about the machine that hold for a whole recording.

use super::clear_refs::{Clear, clear};
use super::own_page::OwnPage;
use super::target::Target;
use crate::cgroup::Hierarchy;
use anyhow::{Result, ensure};
use nix::sys::resource::{UsageWho, getrusage};
use nix::time::ClockId;
use pagetrail_formats::{Name, setting};
use procfs::{Current, Meminfo};
use std::collections::BTreeMap;
use std::os::unix::fs::MetadataExt;
use std::sync::LazyLock;
use std::time::Duration;

/// The inode number that the kernel fixes for its first pid namespace.
const FIRST_PID_NAMESPACE: u64 = 0xEFFF_FFFC;

/// Nanoseconds on the clock that eBPF programs read.
pub fn now() -> u64 {
    nanoseconds(ClockId::CLOCK_MONOTONIC)
}

/// Nanoseconds of CPU that the calling thread has used.
pub fn thread_cpu() -> u64 {
    nanoseconds(ClockId::CLOCK_THREAD_CPUTIME_ID)
}

/// The same for all threads.
pub fn process_cpu() -> u64 {
    nanoseconds(ClockId::CLOCK_PROCESS_CPUTIME_ID)
}

/// Nanoseconds on the clock that stamps new files.
pub fn file_time_now() -> u64 {
    nanoseconds(ClockId::CLOCK_REALTIME_COARSE)
}

/// The time as `/proc/PID/stat` gives a process's start.
pub fn ticks_since_boot() -> u64 {
    nanoseconds(ClockId::CLOCK_BOOTTIME) / (1_000_000_000 / procfs::ticks_per_second())
}

fn nanoseconds(clock: ClockId) -> u64 {
    clock
        .now()
        .map_or(0, |time| Duration::from(time).as_nanos() as u64)
}

/// Refuses a view of processes in which `/proc` would lead to the wrong ones, or to too few.
pub fn check_pid_namespace(target: &Target) -> Result<()> {
    let myself = procfs::process::Process::myself().and_then(|process| process.status());
    ensure!(
        myself.is_ok_and(|status| status.nspid.is_none_or(|pids| pids.len() == 1)),
        "/proc is missing or belongs to another pid namespace; \
         mount this namespace's own (unshare has --mount-proc)"
    );
    let is_first =
        std::fs::metadata("/proc/self/ns/pid").map_or(true, |ns| ns.ino() == FIRST_PID_NAMESPACE);
    ensure!(
        is_first || !matches!(target, Target::System),
        "--system cannot see the whole machine from inside a pid namespace; \
         run it on the host, or in a container started with --pid=host (in Kubernetes, hostPID: true). \
         A node that is itself a container needs a cgroup namespace of its own"
    );
    Ok(())
}

/// A page that was just written has the bit, if the kernel has such bits.
pub fn has_soft_dirty() -> Result<bool> {
    OwnPage::new()?.is_soft_dirty()
}

/// Whether using a page whose accessed bit was cleared is a fault, as on the first arm64 processors.
pub fn has_access_faults() -> Result<bool> {
    if cfg!(target_arch = "x86_64") {
        return Ok(false);
    }
    let mut page = OwnPage::new()?;
    let faults = || getrusage(UsageWho::RUSAGE_THREAD).map(|usage| usage.minor_page_faults());
    // A fault for any other reason does not come every time.
    for _ in 0..4 {
        clear(std::process::id(), &[Clear::File, Clear::SoftDirty])?;
        let before = faults()?;
        page.write(1);
        if faults()? == before {
            return Ok(false);
        }
    }
    Ok(true)
}

/// All of them, whichever of them this process may use.
pub fn processors() -> u64 {
    let count = nix::unistd::sysconf(nix::unistd::SysconfVar::_NPROCESSORS_CONF);
    count.ok().flatten().map_or(1, |count| count.max(1) as u64)
}

pub fn has_multi_gen_lru() -> bool {
    let flags = std::fs::read_to_string("/sys/kernel/mm/lru_gen/enabled").unwrap_or_default();
    u32::from_str_radix(flags.trim().trim_start_matches("0x"), 16).is_ok_and(|flags| flags & 1 == 1)
}

/// DAMON resets the accessed bits of the pages that it samples. Only its threads show it, however it
/// was started, and only in the first pid namespace.
pub fn is_damon_running() -> bool {
    let mut entries = std::fs::read_dir("/proc").into_iter().flatten().flatten();
    entries.any(|entry| {
        std::fs::read(entry.path().join("comm")).is_ok_and(|name| name.starts_with(b"kdamond."))
    })
}

/// Whether memory limits count hugetlb pages. From Linux 6.7 they may.
pub fn charges_hugetlb() -> bool {
    static ANSWER: LazyLock<bool> = LazyLock::new(|| {
        Hierarchy::of_memory().is_some_and(|found| found.has_option("memory_hugetlb_accounting"))
    });
    *ANSWER
}

/// The mode of transparent huge pages.
fn huge_pages() -> String {
    let modes = std::fs::read_to_string("/sys/kernel/mm/transparent_hugepage/enabled");
    let modes = modes.unwrap_or_default();
    modes.split(['[', ']']).nth(1).unwrap_or("never").into()
}

pub fn settings() -> BTreeMap<Name, Name> {
    let uname = nix::sys::utsname::uname().ok();
    let swappiness = std::fs::read_to_string("/proc/sys/vm/swappiness").ok();
    let found: [(&str, Option<Name>); 7] = [
        (setting::HUGE_PAGES, Some(huge_pages().into())),
        (
            setting::KERNEL,
            uname.map(|u| u.release().as_encoded_bytes().into()),
        ),
        (
            setting::ARCHITECTURE,
            uname.map(|u| u.machine().as_encoded_bytes().into()),
        ),
        (
            setting::MULTI_GEN_LRU,
            Some(if has_multi_gen_lru() { "on" } else { "off" }.into()),
        ),
        (
            setting::CGROUP_VERSION,
            Hierarchy::of_memory().map(|found| if found.number == 0 { "2" } else { "1" }.into()),
        ),
        (
            setting::SWAPPINESS,
            swappiness.map(|text| text.trim().into()),
        ),
        (
            setting::SWAP_BYTES,
            Meminfo::current()
                .ok()
                .map(|m| m.swap_total.to_string().into()),
        ),
    ];
    found
        .into_iter()
        .filter_map(|(key, value)| Some((key.into(), value?)))
        .collect()
}

/// Gives back what the allocator keeps of the kernel's type information, tens of megabytes.
pub fn release_free_memory() {
    #[cfg(target_env = "gnu")]
    // SAFETY: it has no preconditions.
    unsafe {
        libc::malloc_trim(0);
    }
}
