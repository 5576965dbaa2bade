//! The memory that the kernel charges a workload, with a cgroup of its own and without.

use crate::support::*;
use nix::fcntl::{FallocateFlags, fallocate};
use nix::sys::signal::Signal;
use nix::sys::wait::WaitStatus;
use pagetrail_formats::{Charge, ChargeScope};
use procfs::{Current, KernelVersion, Meminfo};
use std::fs;
use std::io::Write;
use std::ops::Range;
use std::process::Command;

pub const MIB: u64 = 1 << 20;

pub fn cases() -> Vec<Case> {
    vec![
        Case::alone("charge::by_kind", by_kind),
        Case::alone("charge::is_up_to_date", up_to_date),
        Case::alone("charge::the_kernels_own_by_kind", kernel_by_kind).needs_ebpf(),
        Case::alone("charge::hugetlb_only_where_limits_count_it", hugetlb),
        Case::alone("charge::whose_limit", whose_limit),
        Case::alone("charge::start_up_and_brief_peaks", peaks),
        Case::alone("charge::across_restarts", restarts).needs_ebpf(),
        Case::alone("charge::not_a_shared_cgroups", shared_cgroup),
        Case::alone("charge::from_processes_and_inodes", without_cgroup).needs_ebpf(),
        Case::alone("charge::copies_that_brief_children_kept", snapshots).needs_ebpf(),
        Case::alone("charge::a_child_adds_only_its_copies", one_snapshot).needs_ebpf(),
    ]
}

pub fn charge(lab: &mut Lab) -> Charge {
    lab.epoch().detail.charge.expect("every epoch has a charge")
}

#[track_caller]
pub fn expect(lab: &mut Lab, what: &str, bytes: Option<u64>, mib: Range<u64>) {
    let holds = bytes.is_some_and(|bytes| (mib.start * MIB..mib.end * MIB).contains(&bytes));
    lab.check(holds, format!("{what} is {bytes:?} bytes, not {mib:?} MiB"));
}

pub fn filled(mib: u64) -> Mapping {
    Mapping::filled(mib * MIB / page_size())
}

fn allocate(file: &TestFile, bytes: u64) {
    let bytes = bytes as i64;
    fallocate(file.open_to_write(), FallocateFlags::empty(), 0, bytes).unwrap();
}

fn by_kind(lab: &mut Lab) -> Outcome {
    let (group, segment) = (Group::make("/charged")?, TestFile::new(Fs::Tmpfs, 0)?);
    let child = Child::start(|pause| {
        group.join();
        pause();
        let (_kept, given_up) = (filled(16), filled(8));
        given_up.advise(0..given_up.pages, libc::MADV_FREE).unwrap();
        allocate(&segment, 24 * MIB);
        let pipes = [(); 128].map(|()| std::io::pipe().unwrap());
        for (_, pipe) in &pipes {
            (&*pipe).write_all(&[1; 64 << 10]).unwrap();
        }
        pause();
    });
    lab.attach(&format!("--pid {}", child.pid()));
    child.step();
    let charge = charge(lab);
    assert_eq!(charge.scope, ChargeScope::Cgroup);
    expect(lab, "anon", charge.end.anon, 15..18);
    expect(lab, "shmem", charge.end.shmem, 23..25);
    let pipes = charge.end.other_kernel.or(charge.end.unsorted_kernel);
    expect(lab, "the pipes", pipes, 7..10);
    assert_eq!(charge.end.sockets.is_none(), has_version_1());
    expect(lab, "the pinned peak", charge.pinned_peak, 47..60);
    Ok(())
}

/// Each step is too small for a reading of `memory.stat` to bring that file up to date.
fn up_to_date(lab: &mut Lab) -> Outcome {
    const STEPS: u64 = 8;
    let group = Group::make("/charged")?;
    let kernels = KernelVersion::new(5, 13, 0)..KernelVersion::new(6, 16, 0);
    let can_update = !has_version_1() && kernels.contains(&KernelVersion::current().unwrap());
    skip_unless(can_update, "memory.stat cannot be brought up to date here")?;
    let segment = TestFile::new(Fs::Tmpfs, 0)?;
    let child = Child::start(|pause| {
        group.join();
        for pages in 1..=STEPS {
            pause();
            allocate(&segment, pages * page_size());
        }
        pause();
    });
    lab.attach(&format!("--cgroup {}", group.path));
    let seen = Vec::from_iter((0..STEPS).map(|_| {
        child.step();
        charge(lab).end.shmem.unwrap() / page_size()
    }));
    assert_eq!(seen, Vec::from_iter(1..=STEPS));
    Ok(())
}

fn kernel_by_kind(lab: &mut Lab) -> Outcome {
    let group = Group::make("/charged")?;
    let folder = tempfile::tempdir_in(Fs::Disk.folder()?).unwrap();
    let child = Child::start(|pause| {
        group.join();
        pause();
        (0..4096).for_each(|n| drop(fs::File::create(folder.path().join(n.to_string())).unwrap()));
        // Reading maps the zero page, so each takes a table and nothing else.
        let tables = 6 * MIB / page_size();
        let sparse = Mapping::anon(tables * huge());
        let _ = sparse.advise(0..sparse.pages, libc::MADV_NOHUGEPAGE);
        sparse.read(&(0..tables).map(|table| table * huge()).collect());
        let gate = std::sync::Barrier::new(161);
        std::thread::scope(|scope| {
            (0..160).for_each(|_| drop(scope.spawn(|| gate.wait())));
            pause();
            gate.wait();
        });
    });
    lab.attach(&format!("--cgroup {}", group.path));
    child.step();
    let usage = charge(lab).end;
    // A kernel that is built to be small calls no slab reclaimable.
    let (inodes, rest) = match Meminfo::current().unwrap().s_reclaimable {
        Some(0) => (0..1, 4..12),
        _ => (4..8, 0..4),
    };
    expect(lab, "the inodes", usage.reclaimable_slab, inodes);
    // They take 2.5 MiB. The kernel's count lags, and by more where pages are large.
    expect(lab, "the stacks", usage.kernel_stacks, 1..4);
    expect(lab, "the page tables", usage.page_tables, 6..10);
    expect(lab, "the rest", usage.other_kernel, rest);
    lab.check(usage.unsorted_kernel.is_none(), format!("{usage:?}"));
    Ok(())
}

fn hugetlb(lab: &mut Lab) -> Outcome {
    let group = Group::make("/charged")?;
    let _pool = Setting::change("/proc/sys/vm/nr_hugepages", "8", "0")?;
    let remount = |option: &str| {
        let (options, mut mount) = (format!("remount{option}"), Command::new("mount"));
        mount.args(["-t", "cgroup2", "-o", &options, "cgroup2", "/sys/fs/cgroup"]);
        !has_version_1() && run(&mut mount).0 == 0
    };
    let mib = 4 * huge() * page_size() / MIB;
    for is_charged in [false, true] {
        if is_charged && !remount(",memory_hugetlb_accounting") {
            assert!(
                has_version_1() || KernelVersion::current().unwrap() < KernelVersion::new(6, 7, 0)
            );
            return Ok(());
        }
        for has_cgroup in [true, false] {
            let memory = [(); 2].map(|()| Mapping::plan(2 * huge()));
            let child = Child::start(|pause| {
                has_cgroup.then(|| group.join());
                pause();
                for (memory, kind) in memory.iter().zip([libc::MAP_PRIVATE, libc::MAP_SHARED]) {
                    memory.map(kind | libc::MAP_HUGETLB, None).unwrap();
                    memory.write(&memory.all());
                }
                pause();
            });
            lab.attach(&format!("--pid {}", child.pid()));
            let before = charge(lab).end.pinned() / MIB;
            child.step();
            let seen = lab.epoch();
            let flags = Vec::from_iter(seen.details_of(&memory[0]).map(|d| d.is_hugetlb));
            assert_eq!(flags, [true]);
            let usage = seen.detail.charge.unwrap().end;
            assert_eq!(usage.hugetlb, is_charged.then_some(mib * MIB), "{usage:?}");
            let least = before + u64::from(is_charged) * mib;
            expect(
                lab,
                "all that is pinned",
                Some(usage.pinned()),
                least..least + 3,
            );
            lab.recorder().signal(Signal::SIGKILL);
            lab.recorder().wait();
        }
    }
    assert!(remount(""));
    Ok(())
}

fn whose_limit(lab: &mut Lab) -> Outcome {
    let (pod, own) = (Group::make("/limited")?, Group::make("/limited/own")?);
    let _child = Child::start(|pause| {
        own.join();
        pause();
    });
    lab.attach(&format!("--cgroup {}", own.path));
    let mut limit = || {
        // A limit is read as an epoch begins.
        let charge = [(); 2].map(|()| charge(lab))[1].clone();
        (
            charge.limit.map(|bytes| bytes / MIB),
            charge.is_limit_inherited,
        )
    };
    assert_eq!(limit(), (None, false));
    pod.limit(64 * MIB);
    assert_eq!(limit(), (Some(64), true));
    own.limit(96 * MIB);
    assert_eq!(limit(), (Some(64), false));
    Ok(())
}

fn peaks(lab: &mut Lab) -> Outcome {
    let group = Group::make("/charged")?;
    let child = Child::start(|pause| {
        group.join();
        drop(filled(32));
        for mib in [48, 16] {
            pause();
            drop(filled(mib));
        }
        pause();
    });
    let lifetime_peak = || {
        let files = ["memory.peak", "memory.max_usage_in_bytes"];
        let text = (files.iter()).find_map(|name| fs::read_to_string(group.folder.join(name)).ok());
        text.map(|text| text.trim().parse::<u64>().unwrap())
    };
    lab.attach(&format!("--cgroup {}", group.path));
    let first = charge(lab);
    expect(lab, "start-up", first.earlier_pinned_peak, 31..36);
    expect(lab, "the pinned peak", first.pinned_peak, 0..4);
    child.step();
    let second = charge(lab);
    assert_eq!(second.earlier_pinned_peak, None);
    expect(lab, "the highest peak", second.pinned_peak, 47..53);
    child.step();
    let third = charge(lab);
    let peak_file = group.folder.join("memory.peak").metadata();
    let can_reset = peak_file.is_ok_and(|file| !file.permissions().readonly());
    assert_eq!(third.sees_every_peak, can_reset && has_ebpf());
    let least = if third.sees_every_peak { 15 } else { 0 };
    expect(lab, "a lower peak", third.pinned_peak, least..20);
    // Before Linux 5.19, version 2 shows it to none.
    if let Some(peak) = lifetime_peak() {
        expect(lab, "the peak that others see", Some(peak), 47..53);
    }
    Ok(())
}

/// The recorder is stopped throughout, so whatever it learns of the two dead cgroups, and of the
/// third one's start, does not depend on its being quick.
fn restarts(lab: &mut Lab) -> Outcome {
    let file = TestFile::new(Fs::Disk, 64)?;
    let start = |limit: u64, work: &dyn Fn()| {
        let group = Group::make("/charged")?;
        group.limit(limit * MIB);
        let child = Child::start(|pause| {
            group.join();
            pause();
            work();
            pause();
        });
        Ok((child, group))
    };
    let get_killed = |(mut child, _group): (Child, Group)| {
        child.resume();
        let end = child.reap();
        assert!(matches!(end, WaitStatus::Signaled(_, Signal::SIGKILL, _)));
    };
    let first = start(24, &|| drop(filled(64)))?;
    lab.attach("--cgroup /charged");
    expect_limit(lab, 24);
    lab.recorder().signal(Signal::SIGSTOP);
    get_killed(first);
    get_killed(start(32, &|| drop(filled(64)))?);
    let third = start(40, &|| {
        file.read(&file.all());
        std::mem::forget(filled(8));
    })?;
    third.0.step();
    lab.recorder().signal(Signal::SIGCONT);

    let seen = lab.epoch();
    lab.expect_used(&seen.of(&file), &file.all());
    let charge = seen.detail.charge.unwrap();
    assert_eq!(charge.scope, ChargeScope::Cgroup);
    lab.check(charge.kills == Some(2), format!("{:?} kills", charge.kills));
    expect(lab, "the pinned peak", charge.pinned_peak, 31..34);
    expect(lab, "anon", charge.end.anon, 7..10);
    let next = expect_limit(lab, 40);
    assert_eq!(next.kills, Some(0));
    expect(lab, "the next pinned peak", next.pinned_peak, 7..12);
    Ok(())
}

fn expect_limit(lab: &mut Lab, mib: u64) -> Charge {
    let charge = charge(lab);
    assert_eq!(charge.limit, Some(mib * MIB));
    charge
}

fn shared_cgroup(lab: &mut Lab) -> Outcome {
    let group = Group::make("/charged")?;
    let member = || {
        Child::start(|pause| {
            group.join();
            pause();
        })
    };
    let (traced, stranger) = (member(), member());
    lab.attach(&format!("--pid {}", traced.pid()));
    assert_eq!(charge(lab).scope, ChargeScope::Processes);
    drop(stranger);
    assert_eq!(charge(lab).scope, ChargeScope::Cgroup);
    Ok(())
}

/// An allocator that gives each part back before it takes the next never holds them all.
fn without_cgroup(lab: &mut Lab) -> Outcome {
    let segment = TestFile::new(Fs::Tmpfs, 0)?;
    let (arena, part) = (Mapping::plan(64 * MIB / page_size()), 2 * MIB / page_size());
    let child = Child::start(|pause| {
        drop(filled(32));
        pause();
        allocate(&segment, 24 * MIB);
        arena.map_anon();
        for start in (0..arena.pages).step_by(part as usize) {
            arena.write(&(start..start + part).into());
            arena
                .advise(start..start + part, libc::MADV_DONTNEED)
                .unwrap();
        }
        let gate = std::sync::Barrier::new(128);
        std::thread::scope(|scope| (0..128).for_each(|_| drop(scope.spawn(|| gate.wait()))));
        pause();
    });
    lab.attach(&format!("--pid {}", child.pid()));
    child.step();
    let seen = lab.epoch();
    let charge = seen.detail.charge.as_ref().unwrap();
    assert_eq!(charge.scope, ChargeScope::Processes);
    // The child starts with the test's own memory.
    let base = charge.end.anon.unwrap() / MIB;
    expect(lab, "start-up", charge.earlier_pinned_peak, 28..base + 36);
    expect(lab, "shmem", charge.end.shmem, 24..25);
    expect(lab, "anon at most", charge.fullest.anon, 1..base + 16);
    expect(lab, "kernel stacks", charge.fullest.kernel_stacks, 2..3);
    let held = seen.details_of(&arena).find_map(|detail| detail.most_held);
    expect(
        lab,
        "the arena",
        held.map(|p| p * page_size()),
        1..base + 16,
    );
    Ok(())
}

fn snapshots(lab: &mut Lab) -> Outcome {
    let parent = Child::start(|pause| {
        let memory = filled(16);
        pause();
        let children = [(); 2].map(|()| Child::start(|pause| pause()));
        memory.write(&memory.all());
        children.into_iter().for_each(Child::finish);
        pause();
    });
    lab.attach(&format!("--pid {}", parent.pid()));
    parent.step();
    let copies = charge(lab).unseen_copies;
    expect(lab, "the copies", copies, 15..18);
    Ok(())
}

/// As a database saves: its child has the originals of the quarter that it changes meanwhile.
fn one_snapshot(lab: &mut Lab) -> Outcome {
    let parent = Child::start(|pause| {
        let memory = filled(64);
        pause();
        let child = Child::start(|pause| pause());
        memory.write(&(0..memory.pages / 4).into());
        child.finish();
        memory.write(&memory.all());
        pause();
    });
    lab.attach(&format!("--pid {}", parent.pid()));
    parent.step();
    let charge = charge(lab);
    let base = charge.end.anon.unwrap() / MIB;
    let most = (charge.fullest.anon.zip(charge.unseen_copies)).map(|(seen, more)| seen + more);
    expect(lab, "anon at most", most, base + 15..base + 20);
    Ok(())
}
