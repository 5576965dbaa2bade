//! Records a workload with the real sampler, and keeps what tells of it and not of the machine.

use super::child::Child;
use super::tape::{self, PAGE, Record, Tape};
use crate::sampler::bpf::layout::{file_record, process_record};
use crate::sampler::facts::{Fact, FileFact, FileId};
use crate::sampler::{Options, Sampler, SourceChoice, Target, machine};
use rustc_hash::FxHashSet;
use std::cell::RefCell;
use std::time::Duration;

/// How the folders of a workload's files begin.
const FOLDER: &str = "pagetrail-capture-";

thread_local! {
    static HEARD: RefCell<Vec<Record>> = RefCell::default();
}

/// The feed calls this with each record that it takes from the ring.
pub fn overhear(record: &[u8]) {
    HEARD.with_borrow_mut(|heard| heard.push(Record::new(record)));
}

/// The workload runs in an empty folder on a disk, where `tmpfs/` leads to one in memory. Its first
/// pause is the baseline, and each later one ends an epoch.
pub fn capture(epochs: usize, workload: impl FnOnce(&(dyn Fn() + Sync))) -> Tape {
    assert_eq!(procfs::page_size(), PAGE);
    let [disk, tmpfs] = [std::env::temp_dir(), "/dev/shm".into()]
        .map(|parent| tempfile::TempDir::with_prefix_in(FOLDER, parent).unwrap());
    std::os::unix::fs::symlink(&tmpfs, disk.path().join("tmpfs")).unwrap();
    let child = Child::start(|pause| {
        nix::sys::prctl::set_name(c"workload").unwrap();
        std::env::set_current_dir(&disk).unwrap();
        workload(pause);
    });
    let options = Options {
        source: SourceChoice::Pte,
        exact_writes: false,
        epoch: Duration::ZERO,
        max_cpu: None,
    };
    let mut sampler = Sampler::start(&Target::Pid(child.pid()), options).unwrap();
    let (started_unix_ns, mut samples) = (machine::file_time_now(), vec![HEARD.take()]);
    for _ in 0..epochs {
        child.step();
        assert_eq!(sampler.sample().unwrap().0.quality.lost_events, 0);
        samples.push(HEARD.take());
    }
    let own: FxHashSet<_> = samples.iter().flatten().filter_map(own_file).collect();
    let scrubbed = |records: &Vec<_>| records.iter().filter_map(|it| scrub(it, &own)).collect();
    Tape {
        started_unix_ns,
        samples: samples.iter().map(scrubbed).collect(),
    }
}

/// One in the workload's folders, or shared memory that has no path.
fn own_file(record: &Record) -> Option<FileId> {
    record.decode(|event| match event.fact {
        Fact::File(id, FileFact::Seen(info)) => {
            let name = String::from_utf8_lossy(&info.name);
            (name.contains(FOLDER) || !name.starts_with('/')).then_some(id)
        }
        _ => None,
    })
}

/// Leaves out programs and libraries, the folders in a path, and a process's arguments.
fn scrub(record: &Record, own: &FxHashSet<FileId>) -> Option<Record> {
    let bytes = record.bytes();
    let kept = record.decode(|event| match event.fact {
        Fact::LookedUp(_) => None,
        Fact::File(id, _) if !own.contains(&id) => None,
        Fact::Table(table) if table.mapping.file.is_some_and(|id| !own.contains(&id)) => None,
        Fact::Fault(fault) if fault.file.is_some_and(|(id, _)| !own.contains(&id)) => None,
        // The innermost part of a path comes first.
        Fact::File(_, FileFact::Seen(_)) => {
            let (front, path) = bytes.split_at(file_record::path);
            Some([front, path.split_inclusive(|&byte| byte == 0).next()?].concat())
        }
        Fact::Process(_, state) => {
            Some([&bytes[..process_record::command], state.name, b"\0"].concat())
        }
        _ => Some(bytes.to_vec()),
    });
    kept.as_deref().map(Record::new)
}

#[test]
fn no_tape_has_a_path_or_an_argument() {
    let mut names = FxHashSet::default();
    for file in tape::folder().read_dir().unwrap() {
        for record in Tape::read(&file.unwrap().path()).samples.iter().flatten() {
            names.extend(record.decode(|event| match event.fact {
                Fact::File(_, FileFact::Seen(info)) => Some(info.name),
                Fact::Process(_, state) => Some([state.name, b": ", state.command].concat()),
                _ => None,
            }));
        }
    }
    let mut names = Vec::from_iter(names.iter().map(|name| String::from_utf8_lossy(name)));
    names.retain(|name| name.strip_prefix('/').is_none_or(|rest| rest.contains('/')));
    names.sort();
    let of_the_kernel = ["SYSV00000000", "anon_hugepage", "dev/zero", "memfd:buffers"];
    assert_eq!(
        names,
        [
            &of_the_kernel[..],
            &["true: true\0", "workload: workload\0"]
        ]
        .concat()
    );
}
