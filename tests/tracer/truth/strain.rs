//! More than the recorder may be able to follow. It must be right, or say that it is not.

use crate::support::*;
use nix::sys::signal::Signal;
use pagetrail_formats::setting;

pub fn cases() -> Vec<Case> {
    vec![
        Case::traced("bursts::scattered_reads", scattered_reads).needs_ebpf(),
        Case::traced("bursts::processes", processes).needs_ebpf(),
        Case::traced("overflow::recorder_stopped", stopped)
            .needs_ebpf()
            .or_declared(LOST_EVENTS),
        Case::alone("memory_pressure::evicted_within_the_epoch", pressure).needs_ebpf(),
    ]
}

/// No two reads in a row are neighbours, so none can be merged.
fn scattered_reads(lab: &mut Lab) -> Outcome {
    let file = TestFile::new(Fs::Disk, 2048)?;
    lab.epoch();
    let used = (0..2048).step_by(2).collect();
    (0..10).for_each(|_| file.read(&used));
    let view = lab.epoch().of(&file);
    lab.expect_used(&view, &used);
    Ok(())
}

/// Each writes to its own part of one range, and exits.
fn fork_many(memory: &Mapping, count: u64) {
    let share = memory.pages / count;
    for index in 0..count {
        Child::run(|| {
            memory.map_anon();
            memory.write(&(index * share..(index + 1) * share).into());
        });
    }
}

fn processes(lab: &mut Lab) -> Outcome {
    let memory = Mapping::plan(1024);
    fork_many(&memory, 64);
    let view = lab.epoch().of(&memory);
    lab.expect_used(&view, &memory.all());
    lab.expect("freed", &view.freed, &memory.all());
    Ok(())
}

/// Nothing drains the kernel's events, and the recorder must be exact again afterwards.
fn stopped(lab: &mut Lab) -> Outcome {
    let (lasting, brief) = (Mapping::filled(512), Mapping::plan(4096 * 512));
    let islands = (0..brief.pages).step_by(512).collect();
    lab.epoch();
    lab.recorder().signal(Signal::SIGSTOP);
    Child::run(|| {
        brief.map_anon();
        brief.write(&islands);
    });
    lab.recorder().signal(Signal::SIGCONT);
    let view = lab.epoch().of(&brief);
    lab.expect_used(&view, &islands);
    let used = random_pages(512, 90);
    lasting.read(&used);
    assert_eq!(
        lab.epoch().of(&lasting).referenced,
        used,
        "no caveat excuses the next epoch"
    );
    Ok(())
}

/// A process maps and reads a file of four times its cgroup's limit.
fn pressure(lab: &mut Lab) -> Outcome {
    let group = Group::make("/tight")?;
    group.limit(4 << 20);
    let file = TestFile::new(Fs::Disk, (16 << 20) / page_size())?;
    file.evict();
    let child = Child::start(|pause| {
        group.join();
        let memory = Mapping::of_file(&file.open(), 0..file.pages, libc::MAP_PRIVATE);
        pause();
        memory.read(&memory.all());
        pause();
    });
    lab.attach(&format!("--pid {}", child.pid()));
    child.step();
    let seen = lab.epoch();
    lab.expect_used(&seen.of(&file), &file.all());
    let hidden = Vec::from_iter(seen.epoch.caveats.iter().filter(|c| c.hides_pages));
    lab.check(hidden.is_empty(), format!("{hidden:?}"));
    let ages = has_multi_gen_lru();
    let setting = &lab.recorder().header().settings[&setting::MULTI_GEN_LRU.into()];
    assert_eq!(*setting == "on".into(), ages);
    assert_eq!(lab.declares("aging"), ages);
    Ok(())
}
