//! Processes that share pages, and that come and go.

use super::*;
use nix::sys::memfd::{MFdFlags, memfd_create};
use std::os::unix::process::CommandExt;
use std::process::Command;

/// A child that does its work at each step.
fn worker(work: impl Fn()) -> Child {
    Child::start(|pause| {
        loop {
            pause();
            work();
        }
    })
}

#[test]
fn a_page_is_one_page_after_fork_until_it_is_written() {
    let [shared, copied, both, ended] = epochs("copy_on_write", |pause| {
        let memory = Slot(0).map(&all());
        pause();
        let reader = worker(|| memory.read(&some(1)));
        let writer = worker(|| memory.write(&some(2)));
        reader.step();
        memory.read(&some(3));
        pause();
        writer.step();
        pause();
        writer.step();
        memory.read(&all());
        pause();
        drop((reader, writer));
        pause();
    });
    let view = shared.of(&Slot(0));
    assert_used(&view, &some(1).union(&some(3)));
    assert_eq!((view.objects.len(), view.users.len()), (1, 2));
    assert_eq!(view.zero_filled, none());

    let copies = copied.of(&Slot(0));
    assert_used(&copies, &some(2));
    assert_eq!(copies.zero_filled, some(2));
    assert_ne!(copies.object().process, view.object().process);

    assert_eq!(both.of(&Slot(0)).references, PAGES + some(2).len());
    assert_eq!(ended.of(&Slot(0)).freed, some(2));
}

#[test]
fn what_a_parent_gives_up_stays_in_memory_for_its_child() {
    let [_, left, used, ended] = epochs("orphan", |pause| {
        let memory = Slot(0).map(&all());
        pause();
        let child = worker(|| memory.read(&some(1)));
        pause();
        memory.unmap(0..PAGES);
        pause();
        child.step();
        pause();
        drop(child);
        pause();
    });
    let view = left.of(&Slot(0));
    assert_eq!((&view.freed, &view.resident), (&all(), &all()));
    assert_used(&view, &none());
    assert_used(&used.of(&Slot(0)), &some(1));
    assert_eq!(used.of(&Slot(0)).zero_filled, none());
    assert_eq!(ended.of(&Slot(0)).freed, all());
}

#[test]
fn a_process_that_no_sample_meets_is_seen_however_it_ends() {
    let [seen] = epochs("brief_processes", |pause| {
        let keep = |nth| std::mem::forget(Slot(nth).map(&some(nth)));
        let parents = Slot(0).map(&all());
        pause();
        Child::run(|| {
            parents.read(&some(0));
            keep(1);
        });
        drop(Child::start(|pause| {
            keep(2);
            pause();
        }));
        Child::run(|| {
            keep(3);
            panic!("{}", Command::new("true").exec());
        });
        // This child runs in its parent's memory.
        assert!(Command::new("true").status().unwrap().success());
        pause();
    });
    let views = [1, 2, 3].map(|nth| seen.of(&Slot(nth)));
    for (nth, view) in (1..).zip(&views) {
        assert_brief(view, &some(nth));
    }
    for pair in views.windows(2) {
        assert!(pair[0].freed_ns.unwrap() < pair[1].begin_ns.unwrap());
    }
    let parents = seen.of(&Slot(0));
    assert_used(&parents, &some(0));
    assert_eq!((&parents.freed, &parents.zero_filled), (&none(), &none()));

    let lives = (seen.times.iter()).map(|(process, time)| {
        format!(
            "{} {}",
            process.name,
            if time.ended { "ended" } else { "runs" }
        )
    });
    assert_eq!(
        Vec::from_iter(lives).join(", "),
        "workload runs, workload ended, workload ended, workload ended, true ended, workload ended, true ended"
    );
}

#[test]
fn shared_memory_is_one_object_until_its_last_mapping_goes() {
    let [made, used, left, unmapped] = epochs("shared_memory", |pause| {
        pause();
        let segments = [0, 1, 2].map(|nth| Slot(nth).plan(PAGES));
        segments[0].map(libc::MAP_SHARED, None).unwrap();
        let file = File::from(memfd_create(c"buffers", MFdFlags::MFD_CLOEXEC).unwrap());
        file.set_len(PAGES * PAGE).unwrap();
        segments[1].map(libc::MAP_SHARED, Some((&file, 0))).unwrap();
        drop(file);
        segments[2].attach_system_v();
        segments.iter().for_each(|it| it.write(&all()));
        let read = |pages: &PageSet| segments.iter().for_each(|it| it.read(pages));
        let child = Child::start(|pause| {
            read(&all());
            pause();
            read(&some(1));
            pause();
        });
        pause();
        child.step();
        read(&some(2));
        pause();
        drop(child);
        pause();
        drop(segments);
        pause();
    });
    for what in ["shared anon", "memfd:buffers", "sysv shm"] {
        let name = &*format!("workload [{what}]");
        let view = made.of(&name);
        assert_used(&view, &all());
        assert_eq!(
            (view.object().kind, &view.zero_filled),
            (ObjectKind::Shm, &all())
        );
        assert_used(&used.of(&name), &some(1).union(&some(2)));
        assert_eq!(left.of(&name).freed, none());
        assert_eq!(unmapped.of(&name).freed, all());
    }
    assert_eq!(used.of(&Slot(0)).objects, []);
    let shmem = [used, unmapped].map(|seen| seen.detail.charge.unwrap().end.shmem);
    assert_eq!(shmem, [Some(3 * PAGES * PAGE), Some(0)]);
}
