//! Peaks that no reading meets: page cache is never taken for pinned memory, nor the reverse.
//!
//! The recorder is stopped while they happen, so nothing depends on how quick either is.

use super::charge::{MIB, charge, expect, filled};
use crate::support::*;
use nix::sys::signal::Signal;
use pagetrail_formats::Charge;

pub fn cases() -> Vec<Case> {
    vec![
        Case::alone("charge::cache_that_has_gone_was_not_pinned", old_cache),
        Case::alone("charge::nor_is_a_brief_file", brief_file).needs_ebpf(),
        Case::alone("charge::nor_is_a_log_deleted_at_the_limit", at_the_limit),
        Case::alone("charge::brief_peaks_below_the_caches", below_the_cache).needs_ebpf(),
        Case::alone("charge::brief_pipes", brief_pipes),
        Case::alone("harm::another_readers_peak_stays", other_reader),
        Case::alone("charge::a_start_up_in_a_dead_child", dead_child).needs_ebpf(),
    ]
}

fn plan_file(mib: u64) -> Result<TestFile, Skip> {
    Ok(TestFile::plan(Fs::Disk.folder()?, mib * MIB / page_size()))
}

fn delete(file: &TestFile) {
    std::fs::remove_file(&file.path).unwrap();
}

/// Starts the work in a cgroup, and records it from its first pause.
fn start(lab: &mut Lab, group: &Group, work: impl FnOnce(&dyn Fn())) -> Child {
    let child = Child::start(|pause| {
        group.join();
        work(pause);
        pause();
    });
    lab.attach(&format!("--cgroup {}", group.path));
    child
}

/// The charge of an epoch in which the child takes a step between two readings.
fn unread_step(lab: &mut Lab, child: &Child) -> Charge {
    lab.recorder().stop();
    child.step();
    lab.recorder().signal(Signal::SIGCONT);
    charge(lab)
}

fn old_cache(lab: &mut Lab) -> Outcome {
    let (group, log, index) = (Group::make("/charged")?, plan_file(48)?, plan_file(32)?);
    let has_counts = std::path::Path::new("/proc/self/io").exists();
    let _child = start(lab, &group, |_| {
        log.fill();
        index.fill();
        // Only the kernel's counts of I/O tell a mapped file that was evicted from freed memory.
        if has_counts {
            let mapped = Mapping::of_file(&index.open(), 0..index.pages, libc::MAP_PRIVATE);
            mapped.read(&mapped.all());
            mapped.advise(0..mapped.pages, libc::MADV_DONTNEED).unwrap();
            std::mem::forget(mapped);
        }
        index.evict();
        delete(&log);
    });
    let first = charge(lab);
    expect(lab, "the peak", first.earlier_peak, 80..96);
    expect(lab, "what was pinned", first.earlier_pinned_peak, 0..6);
    Ok(())
}

fn brief_file(lab: &mut Lab) -> Outcome {
    let (group, file) = (Group::make("/charged")?, plan_file(48)?);
    let child = start(lab, &group, |pause| {
        pause();
        file.fill();
        delete(&file);
    });
    let charge = unread_step(lab, &child);
    expect(lab, "the peak", charge.peak, 48..60);
    expect(lab, "the pinned peak", charge.pinned_peak, 0..6);
    Ok(())
}

fn at_the_limit(lab: &mut Lab) -> Outcome {
    let (group, log) = (
        Group::make("/charged")?,
        TestFile::new(Fs::Disk, 48 * MIB / page_size())?,
    );
    log.evict();
    group.limit(32 * MIB);
    let child = start(lab, &group, |pause| {
        log.read(&log.all());
        pause();
        log.read(&log.all());
        delete(&log);
    });
    let charge = unread_step(lab, &child);
    expect(lab, "the peak", charge.peak, 28..33);
    expect(lab, "the pinned peak", charge.pinned_peak, 0..6);
    Ok(())
}

/// As in any container that has run for long, whose peak tells nothing before Linux 6.12.
fn below_the_cache(lab: &mut Lab) -> Outcome {
    let (group, log) = (Group::make("/charged")?, plan_file(64)?);
    let child = start(lab, &group, |pause| {
        log.fill();
        delete(&log);
        let _kept = filled(8);
        pause();
        drop(filled(32));
        pause();
        Child::run(|| std::mem::forget(filled(24)));
        pause();
    });
    let own = unread_step(lab, &child);
    expect(lab, "its own peak", own.pinned_peak, 39..45);
    let childs = unread_step(lab, &child);
    expect(lab, "its child's", childs.pinned_peak, 31..37);
    let quiet = charge(lab);
    expect(lab, "no peak", quiet.pinned_peak, 8..12);
    Ok(())
}

fn brief_pipes(lab: &mut Lab) -> Outcome {
    use std::io::Write;
    let (group, log) = (Group::make("/charged")?, plan_file(16)?);
    let child = start(lab, &group, |pause| {
        log.fill();
        pause();
        let pipes = [(); 256].map(|()| std::io::pipe().unwrap());
        (pipes.iter()).for_each(|(_, pipe)| (&*pipe).write_all(&[1; 64 << 10]).unwrap());
    });
    let charge = unread_step(lab, &child);
    expect(lab, "the pinned peak", charge.pinned_peak, 15..21);
    Ok(())
}

fn other_reader(lab: &mut Lab) -> Outcome {
    use std::os::unix::fs::FileExt;
    let group = Group::make("/charged")?;
    let child = start(lab, &group, |pause| {
        pause();
        drop(filled(32));
    });
    let path = group.folder.join("memory.peak");
    let peak = std::fs::File::options().read(true).write(true).open(path);
    let peak = peak.ok().filter(|peak| peak.write_at(b"reset", 0).is_ok());
    let peak = peak.ok_or_else(|| Skip("memory.peak cannot be reset here".into()))?;
    lab.epoch();
    peak.write_at(b"reset", 0).unwrap();
    child.step();
    let charge = charge(lab);
    assert!(!charge.sees_every_peak);
    expect(lab, "our peak", charge.pinned_peak, 31..38);
    let text = std::io::read_to_string(peak).unwrap();
    expect(lab, "the other's", text.trim().parse().ok(), 31..38);
    Ok(())
}

fn dead_child(lab: &mut Lab) -> Outcome {
    let group = Group::make("/charged")?;
    let _child = start(lab, &group, |_| {
        Child::run(|| drop(filled(48)));
    });
    let first = charge(lab);
    expect(lab, "start-up", first.earlier_pinned_peak, 47..54);
    Ok(())
}
