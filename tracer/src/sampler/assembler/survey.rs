//! Reads from `/proc` what a process's memory and the process itself are called, once that is new.

use super::journal::Journal;
use super::processes::{Processes, joined, resident_arguments};
use super::regions;
use crate::sampler::facts::Thinning;
use std::cmp::Reverse;

/// The layout is read again once so many pages have been mapped that have no name.
const UNNAMED_PAGES: u64 = 256;
/// In one sample. The others wait for the next.
const MOST_PROCESSES: usize = 64;

/// It leaves alone the workloads that cost too much as it is.
pub fn survey(processes: &mut Processes, journal: &mut Journal) {
    let unnamed = |id| processes.spaces.get(id).map_or(0, |it| it.unnamed_pages);
    let mut due: Vec<_> = (processes.running.iter())
        .filter(|(_, it)| it.title_looks > 0 || unnamed(&it.id) >= UNNAMED_PAGES)
        .filter(|(_, it)| processes.thinning(it.workload) == Thinning::default())
        .map(|(&tgid, it)| (Reverse(unnamed(&it.id)), it.id, tgid))
        .collect();
    due.sort_unstable_by_key(|&(pages, id, _)| (pages, id));
    for (Reverse(pages), id, tgid) in due.into_iter().take(MOST_PROCESSES) {
        let Some(process) = processes.running.get_mut(&tgid) else {
            continue;
        };
        if process.title_looks > 0 {
            process.title_looks -= 1;
            let title = resident_arguments(process.live_thread).map(joined);
            if let Some(title) = title.filter(|it| !it.is_empty()) {
                journal.retitle(id, title);
            }
        }
        if let Some(space) = (processes.spaces.get_mut(&id)).filter(|_| pages >= UNNAMED_PAGES) {
            let maps = std::fs::read(format!("/proc/{}/maps", process.live_thread));
            let found = regions::find(&String::from_utf8_lossy(&maps.unwrap_or_default()));
            space.name_regions(&found, procfs::page_size(), journal);
        }
    }
}
