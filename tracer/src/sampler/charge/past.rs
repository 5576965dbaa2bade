//! The most that could not be reclaimed before the recording began, as far as there is evidence.
//!
//! A cgroup's own peak is none: in a long life it is mostly page cache, which may have been evicted
//! or deleted since. So the processes' peaks tell, and the cgroup's only bounds what they say.

use crate::sampler::facts::Veteran;
use pagetrail_formats::Usage;
use procfs::process::{MMPermissions, Process};
use rustc_hash::FxHashSet;

/// `peak` is the highest total of the cgroup's life, if the workload has one to itself.
pub fn pinned_peak(veterans: &[Veteran], now: Usage, peak: Option<u64>) -> u64 {
    let open = |veteran: &Veteran| Process::new(veteran.live_thread as i32).ok();
    let cached = |process: Process| process.io().ok().map(|io| io.read_bytes + io.write_bytes);
    let ever_cached: u64 = veterans.iter().filter_map(open).filter_map(cached).sum();
    let cache_gone = ever_cached.saturating_sub(now.file.unwrap_or(0));
    let processes = veterans.iter().filter_map(open);
    let falls = Vec::from_iter(processes.filter_map(|process| fall(&process, cache_gone)));
    let forerunner = veterans.iter().map(|v| v.forerunner_pages).max();
    weigh(
        &falls,
        forerunner.unwrap_or(0) * procfs::page_size(),
        now,
        peak,
    )
}

/// The largest fall counts in any case, since the cache may have outgrown it. That the processes
/// were all at their largest at once, or that a dead one's size was no cache, takes a cgroup that
/// was once larger by as much.
fn weigh(falls: &[u64], forerunner: u64, now: Usage, peak: Option<u64>) -> u64 {
    let (pinned, together) = (now.pinned(), falls.iter().sum::<u64>());
    let Some(peak) = peak else {
        return pinned + together;
    };
    let borne_out = (pinned + together).max(forerunner);
    let borne_out = borne_out.min(pinned + peak.saturating_sub(now.total()));
    let largest = pinned + falls.iter().max().unwrap_or(&0);
    borne_out.max(largest.min(peak))
}

/// By how much a process's resident size was once larger, less what mapped files may explain.
fn fall(process: &Process, cache_gone: u64) -> Option<u64> {
    let status = process.status().ok()?;
    let now = status.vmrss? + status.vmswap.unwrap_or(0);
    let fall = status.vmhwm?.saturating_sub(now) * 1024;
    Some(match fall.min(cache_gone) {
        0 => fall,
        doubtful => fall - doubtful.min(mapped_data(process).unwrap_or(0)),
    })
}

/// The size of its mappings of files, other than programs and libraries.
fn mapped_data(process: &Process) -> Option<u64> {
    let maps = process.maps().ok()?;
    let code = maps
        .iter()
        .filter(|m| m.perms.contains(MMPermissions::EXECUTE));
    let code = FxHashSet::from_iter(code.map(|m| (m.dev, m.inode)));
    let data = maps
        .iter()
        .filter(|m| m.inode != 0 && !code.contains(&(m.dev, m.inode)));
    Some(data.map(|m| m.address.1 - m.address.0).sum())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_a_process_was_seen_to_hold_counts() {
        let mut now = Usage::default();
        (now.anon, now.file) = (Some(10), Some(100));
        for (what, falls, forerunner, peak, pinned) in [
            ("cache that has gone", [0, 0], 2, 900, 10),
            ("a start-up that the cache outgrew", [60, 0], 0, 110, 70),
            ("workers that started together", [60, 60], 0, 230, 130),
            ("workers that took turns", [60, 60], 0, 170, 70),
            ("a dead child", [0, 0], 300, 900, 300),
            (
                "a dead child that mapped what is still cached",
                [0, 0],
                100,
                110,
                10,
            ),
        ] {
            assert_eq!(weigh(&falls, forerunner, now, Some(peak)), pinned, "{what}");
        }
    }
}
