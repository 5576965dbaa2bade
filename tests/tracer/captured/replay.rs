//! Plays a tape to the assembler, in the steps of `sampler/pass.rs`. It touches no process.

use super::capture::capture;
use super::seen::{History, Seen};
use super::tape::{self, PAGE, Record, Tape};
use crate::sampler::assembler::Assembler;
use crate::sampler::facts::{Fact, Step};
use std::path::PathBuf;

/// The epochs of the tape with this name. If `PAGETRAIL_CAPTURE` names a folder, the tape is first
/// made there, by running the workload.
pub fn epochs<const N: usize>(name: &str, workload: impl FnOnce(&(dyn Fn() + Sync))) -> [Seen; N] {
    let captures_to = std::env::var_os("PAGETRAIL_CAPTURE").map(PathBuf::from);
    let path = (captures_to.clone().unwrap_or_else(tape::folder)).join(format!("{name}.zst"));
    if captures_to.is_some() {
        capture(N, workload).write(&path);
    }
    let tape = Tape::read(&path);
    assert_eq!(tape.samples.len(), 1 + N, "run scripts/guest/capture");

    let mut assembler = Assembler::new(PAGE, tape.started_unix_ns, 1);
    let start = sample(&mut assembler, &tape.samples[0]);
    assembler.start_recording(start);
    let mut history = History::default();
    std::array::from_fn(|index| {
        let end = sample(&mut assembler, &tape.samples[1 + index]);
        let (epoch, detail, ..) = assembler.end_epoch(end, 0);
        Seen {
            detail,
            ..history.add(epoch)
        }
    })
}

/// Returns the time of its last record. The workload stood still while it was sampled, so each
/// visit's records lie together, after that of the process's usage.
fn sample(assembler: &mut Assembler, records: &[Record]) -> u64 {
    let begins_visit =
        |record: &Record| record.decode(|it| matches!(it.fact, Fact::Process(Step::Sampled, _)));
    let time = records.last().unwrap().decode(|event| event.time);
    let (between, sampled) = records.split_at(records.iter().position(begins_visit).unwrap());
    enter(assembler, between);
    let mut visits = sampled.chunk_by(|_, next| !begins_visit(next));
    for visit in assembler.plan_sample(0) {
        let records = visits.next().expect("a process that had ended is visited");
        assert_eq!(records[0].decode(|event| event.tgid), visit.tgid);
        assembler.begin_visit(visit);
        enter(assembler, records);
        assembler.end_visit(visit, true, time);
    }
    assert!(visits.next().is_none(), "a process is not visited");
    time
}

fn enter(assembler: &mut Assembler, records: &[Record]) {
    for record in records {
        record.decode(|event| assembler.enter(event));
    }
}
