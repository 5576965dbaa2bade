//! The recorder as a program: how it starts, stops, writes and refuses.

mod doctor;
mod inheritance;
mod lifecycle;
mod output;
mod own_cgroup;
mod refusals;
mod rivals;
mod verify;
mod verify_running;

use crate::support::{Case, Child, Fs, Mapping};
use tempfile::TempDir;

/// The cases that run with or without a source.
pub fn sourceless_cases() -> Vec<Case> {
    [
        refusals::cases(),
        doctor::cases(),
        verify::cases(),
        verify_running::cases(),
    ]
    .concat()
}

pub fn cases() -> Vec<Case> {
    [
        lifecycle::cases(),
        inheritance::cases(),
        output::cases(),
        own_cgroup::cases(),
        rivals::cases(),
    ]
    .concat()
}

fn scratch() -> TempDir {
    tempfile::tempdir_in(Fs::Disk.folder().unwrap()).unwrap()
}

fn names_in(folder: &std::path::Path) -> Vec<String> {
    let entries = std::fs::read_dir(folder).unwrap();
    let mut names: Vec<_> = entries
        .map(|e| e.unwrap().file_name().into_string().unwrap())
        .collect();
    names.sort();
    names
}

/// A process to attach to, which uses other pages of the mapping at each step.
fn worker(pages: u64) -> (Child, Mapping) {
    let memory = Mapping::plan(pages);
    let child = Child::start(|pause| {
        memory.map_anon();
        memory.write(&memory.all());
        for seed in 0.. {
            pause();
            memory.read(&crate::support::random_pages(pages, seed));
        }
    });
    (child, memory)
}
