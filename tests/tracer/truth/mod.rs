//! The ground-truth suite: workloads whose pages are known, against what the trace says of them.

mod allocators;
mod async_io;
mod charge;
mod file_io;
mod files;
mod harm;
mod layouts;
mod mapped;
mod max_cpu;
mod odd_io;
mod page_sizes;
mod pinned;
mod processes;
mod repeats;
mod runtimes;
mod sharing;
mod states;
mod storage;
mod strain;
mod targets;
mod within;
mod workloads;

use crate::support::Case;

pub fn cases() -> Vec<Case> {
    let topics = [
        mapped::cases,
        layouts::cases,
        files::cases,
        file_io::cases,
        odd_io::cases,
        async_io::cases,
        processes::cases,
        allocators::cases,
        states::cases,
        repeats::cases,
        runtimes::cases,
        sharing::cases,
        page_sizes::cases,
        strain::cases,
        targets::cases,
        harm::cases,
        charge::cases,
        pinned::cases,
        storage::cases,
        workloads::cases,
        within::cases,
        max_cpu::cases,
    ];
    topics.into_iter().flat_map(|cases| cases()).collect()
}
