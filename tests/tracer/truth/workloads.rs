//! Several workloads in one recording, each as if it had been recorded alone.

use super::async_io::unseen_read;
use super::charge::{MIB, expect, filled};
use crate::support::*;
use nix::sys::signal::Signal;
use pagetrail_formats::{ChargeScope, PageSet, Workload, WorkloadKind, WorkloadName};
use std::fs;
use std::os::unix::fs::symlink;
use std::process::Command;

const PAGES: u64 = 1024;

pub fn cases() -> Vec<Case> {
    vec![
        Case::alone("workloads::each_has_its_own_pages_and_charge", |lab| {
            apart(lab, "--system")
        })
        .needs_ebpf(),
        Case::alone("workloads::below_a_cgroup", |lab| {
            apart(lab, "--cgroup /shop.slice")
        })
        .needs_ebpf(),
        Case::alone("workloads::brief_moving_and_restarted", coming_and_going).needs_ebpf(),
        Case::alone("workloads::named_after_a_restart", named_late).needs_ebpf(),
        Case::alone("workloads::each_has_its_own_caveats", caveats).needs_ebpf(),
        Case::alone("workloads::each_loses_its_own_events", lost_events).needs_ebpf(),
        Case::alone("workloads::one_refuses_to_be_cleared", refusal).needs_ebpf(),
    ]
}

#[track_caller]
fn find<'a>(seen: &'a Seen, group: &Group) -> &'a Workload {
    let mut all = seen.detail.workloads.iter();
    let found = all.find(|workload| workload.cgroup == group.path.as_str().into());
    found.unwrap_or_else(|| panic!("{} is not in {:#?}", group.path, seen.detail.workloads))
}

/// The cgroups that a workload's epoch gives for a pid.
fn cgroups_of(seen: &Seen, workload: &Workload, pid: u32) -> Vec<String> {
    let runs = seen.times_of(pid);
    let is_there = |processes: &[_]| runs.iter().any(|(run, _)| processes.contains(&run.id));
    let places = workload
        .placements
        .iter()
        .filter(|p| is_there(&p.processes));
    places.map(|place| place.cgroup.to_string()).collect()
}

/// Two services read and map different pages of the same two files.
fn apart(lab: &mut Lab, target: &str) -> Outcome {
    let (read, mapped) = (
        TestFile::new(Fs::Disk, PAGES)?,
        TestFile::new(Fs::Disk, PAGES)?,
    );
    let groups = [
        Group::make("/shop.slice/web.service")?,
        Group::make("/shop.slice/db.service")?,
    ];
    groups[1].limit(64 * MIB);
    let memories = [(); 2].map(|()| Mapping::plan(PAGES));
    let used = [random_pages(PAGES, 1), (100..300).into()];
    let halves = [0..PAGES / 2, PAGES / 2..PAGES];
    let children = [0, 1].map(|nth| {
        Child::start(|pause| {
            groups[nth].join();
            let _held = filled(8 + 8 * nth as u64);
            let map = Mapping::of_file(&mapped.open(), halves[nth].clone(), libc::MAP_PRIVATE);
            map.read(&map.all());
            memories[nth].map_anon();
            memories[nth].write(&memories[nth].all());
            loop {
                pause();
                memories[nth].read(&used[nth]);
                map.read(&map.all());
                // Only the second comes back to what it reads.
                (0..=2 * nth).for_each(|_| read.read(&used[nth]));
            }
        })
    });
    lab.attach(target);
    let first = lab.epoch();
    children.iter().for_each(Child::step);
    let seen = lab.epoch();
    lab.expect_used(&seen.of(&read), &used[0].union(&used[1]));

    for (nth, name) in ["web.service", "db.service"].into_iter().enumerate() {
        let (at_start, workload) = (find(&first, &groups[nth]), find(&seen, &groups[nth]));
        assert_eq!(workload.id, at_start.id);
        assert_eq!(workload.name.kind, WorkloadKind::Unit);
        assert_eq!(workload.name.name, name.into());
        let pid = children[nth].pid();
        assert_eq!(
            cgroups_of(&first, at_start, pid),
            [groups[nth].path.as_str()]
        );

        let half = PageSet::from(halves[nth].clone());
        lab.expect(
            "resident",
            &first.alone(at_start).of(&mapped).resident,
            &half,
        );
        let alone = seen.alone(workload);
        assert_eq!(
            Vec::from_iter(alone.times.iter().map(|(p, _)| p.pid)),
            [pid]
        );
        lab.expect_used(&alone.of(&read), &used[nth]);
        lab.expect_used(&alone.of(&mapped), &half);
        lab.expect_used(&alone.of(&memories[nth]), &used[nth]);
        lab.expect_used(&alone.of(&memories[1 - nth]), &PageSet::new());
        let reuse = alone.detail.reuse.iter().flatten();
        let returns: u64 = reuse.map(|row| row.references).sum();
        let expected = [0..1, 200..600][nth].clone();
        lab.check(expected.contains(&returns), format!("{returns} returns"));

        let charge = alone.detail.charge.unwrap();
        assert_eq!(charge.scope, ChargeScope::Cgroup);
        assert_eq!(charge.limit, [None, Some(64 * MIB)][nth]);
        let mib = 8 + 8 * nth as u64 + PAGES * page_size() / MIB;
        expect(lab, name, charge.end.anon, mib - 1..mib + 2);
    }
    Ok(())
}

/// The recorder is stopped meanwhile, so it meets none of the first three processes alive.
fn coming_and_going(lab: &mut Lab) -> Outcome {
    const JOB: &str = "/jobs.slice/job.service";
    let file = || TestFile::new(Fs::Disk, 64);
    let (brief, before, after, again) = (file()?, file()?, file()?, file()?);
    let (from, to) = (Group::make("/from")?, Group::make("/to.service")?);
    let inner = Group::make("/to.service/inner")?;
    lab.attach("--system");
    lab.epoch();

    lab.recorder().signal(Signal::SIGSTOP);
    let run_job = |file: &TestFile, mib| {
        let group = Group::make(JOB)?;
        Ok(Child::run(|| {
            group.join();
            file.read(&file.all());
            drop(filled(mib));
        }))
    };
    let (job, _) = (run_job(&brief, 24)?, run_job(&brief, 4)?);
    let mover = Child::run(|| {
        from.join();
        before.read(&before.all());
        inner.join();
        after.read(&after.all());
    });
    lab.recorder().signal(Signal::SIGCONT);
    let seen = lab.epoch();
    lab.expect_used(&seen.of(&brief), &brief.all());
    if seen.of(&brief).referenced.is_empty() {
        return Ok(());
    }

    for (group, own, other) in [(&from, &before, &after), (&to, &after, &before)] {
        let alone = seen.alone(find(&seen, group));
        lab.expect_used(&alone.of(own), &own.all());
        lab.expect_used(&alone.of(other), &PageSet::new());
    }
    assert_eq!(
        cgroups_of(&seen, find(&seen, &to), mover),
        [inner.path.as_str()]
    );

    let group = Group::make(JOB)?;
    let dead = find(&seen, &group);
    assert_eq!(dead.processes.len(), 2);
    assert_eq!(cgroups_of(&seen, dead, job), [JOB]);
    lab.expect_used(&seen.alone(dead).of(&brief), &brief.all());
    let charge = dead.detail.charge.as_ref().unwrap();
    expect(lab, "the dead job's peak", charge.pinned_peak, 24..28);

    let quiet = lab.epoch();
    assert!(
        quiet
            .detail
            .workloads
            .iter()
            .all(|other| other.id != dead.id)
    );
    let _restarted = Child::start(|pause| {
        group.join();
        again.read(&again.all());
        let _held = filled(8);
        pause();
    });
    let later = lab.epoch();
    let alive = find(&later, &group);
    assert_eq!(alive.id, dead.id);
    lab.expect_used(&later.alone(alive).of(&again), &again.all());
    let charge = alive.detail.charge.as_ref().unwrap();
    expect(lab, "the new run's peak", charge.pinned_peak, 8..12);
    Ok(())
}

/// The kubelet gives each run a new cgroup, and links its name only after starting it.
fn named_late(lab: &mut Lab) -> Outcome {
    let file = TestFile::new(Fs::Disk, 64)?;
    let ids = ["a", "b"].map(|digit| digit.repeat(64));
    let pod = "/kubepods/pod01234567-89ab-cdef-0123-456789abcdef";
    let groups = [
        Group::make(&format!("{pod}/{}", ids[0]))?,
        Group::make(&format!("{pod}/{}", ids[1]))?,
    ];
    let link = |nth: usize| format!("/var/log/containers/web-0_shop_app-{}.log", ids[nth]);
    let start = |nth: usize, mib| {
        Child::start(|pause| {
            groups[nth].join();
            let _held = filled(mib);
            pause();
            file.read(&(nth as u64 * 32..nth as u64 * 32 + 32).into());
            pause();
        })
    };
    fs::create_dir_all("/var/log/containers").unwrap();
    symlink("0.log", link(0)).unwrap();
    let first = start(0, 24);
    lab.attach("--system");
    let id = find(&lab.epoch(), &groups[0]).id;

    first.step();
    first.finish();
    let second = start(1, 8);
    second.step();
    // It opens a workload's counters when it has looked for its name.
    let files = format!("/proc/{}/fd", lab.recorder().process.id());
    wait_for("the recorder to meet the second run", || {
        let mut open = fs::read_dir(&files)
            .unwrap()
            .flat_map(|file| file?.path().read_link());
        (!has_ebpf() || open.any(|file| file.starts_with(&groups[1].folder))).then_some(())
    });
    symlink("1.log", link(1)).unwrap();
    let (seen, next) = (lab.epoch(), lab.epoch());
    (0..2).for_each(|nth| fs::remove_file(link(nth)).unwrap());

    for seen in [&seen, &next] {
        let mut pods = (seen.detail.workloads.iter()).filter(|w| w.name.kind == WorkloadKind::Pod);
        let name = WorkloadName::new(WorkloadKind::Pod, "shop/web-0/app", ids[1].as_str());
        assert_eq!(pods.next().map(|w| (w.id, &w.name)), Some((id, &name)));
        assert_eq!(pods.next(), None);
    }
    let both = seen.alone(find(&seen, &groups[1]));
    lab.expect_used(&both.of(&file), &file.all());
    let charge = both.detail.charge.unwrap();
    expect(lab, "the first run's peak", charge.pinned_peak, 24..28);
    expect(lab, "the second run", charge.end.anon, 7..10);
    Ok(())
}

/// A service runs a container, which does what cannot be followed. Another has no part in that.
fn caveats(lab: &mut Lab) -> Outcome {
    let file = TestFile::new(Fs::Disk, 1)?;
    let read = unseen_read(&file)?;
    let unit = Group::make("/pod.service")?;
    let container = Group::make(&format!("/pod.service/libpod-payload-{}", "c".repeat(64)))?;
    let (runtime, other) = (
        Group::make("/pod.service/runtime")?,
        Group::make("/other.service")?,
    );
    let _sleepers = [&runtime, &other].map(|group| {
        Child::start(|pause| {
            group.join();
            pause();
        })
    });
    let reader = Child::start(|pause| {
        container.join();
        pause();
        read();
        pause();
    });
    lab.attach("--system");
    reader.step();
    let seen = lab.epoch();
    let expected = [
        (&container, "io-uring"),
        (&unit, "holds-workloads"),
        (&other, ""),
    ];
    for (group, expected) in expected {
        let caveats = seen.alone(find(&seen, group)).epoch.caveats;
        let hiding = caveats.iter().filter(|caveat| caveat.hides_pages);
        let codes: String = hiding.map(|caveat| caveat.code.to_string()).collect();
        lab.check(codes == expected, format!("{} has '{codes}'", group.path));
    }
    Ok(())
}

/// Two services, each of which does its work at every step.
fn pair(work: [&dyn Fn(); 2]) -> Result<([Child; 2], [Group; 2]), Skip> {
    let groups = [
        Group::make("/two.slice/a.service")?,
        Group::make("/two.slice/b.service")?,
    ];
    let children = [0, 1].map(|nth| {
        Child::start(|pause| {
            groups[nth].join();
            loop {
                pause();
                work[nth]();
            }
        })
    });
    Ok((children, groups))
}

fn lost_events(lab: &mut Lab) -> Outcome {
    // Each call reports the 2,048 tables again, and a dozen fill the ring.
    let flood = || {
        let sparse = Mapping::anon(2048 * 512);
        let _ = sparse.advise(0..sparse.pages, libc::MADV_NOHUGEPAGE);
        sparse.write(&(0..sparse.pages).step_by(512).collect());
        (0..12).for_each(|_| sparse.advise(0..sparse.pages, libc::MADV_COLD).unwrap());
    };
    let both = pair([&flood, &|| {}])?;
    let (children, groups) = &both;
    lab.attach("--cgroup /two.slice");
    lab.recorder().stop();
    children[0].step();
    lab.recorder().signal(Signal::SIGCONT);
    for expected in [[true, false], [false, false]] {
        let seen = lab.epoch();
        let lost = |group| seen.alone(find(&seen, group)).epoch.quality.lost_events;
        let lost = groups.each_ref().map(lost);
        lab.check(
            lost.map(|count| count > 0) == expected,
            format!("{lost:?} were lost"),
        );
    }
    Ok(())
}

/// A file that takes no write stands in for a security policy.
fn refusal(lab: &mut Lab) -> Outcome {
    skip_unless(
        lab.source == "pte",
        "only pte clears bits through clear_refs",
    )?;
    let memory = Mapping::plan(PAGES);
    let work = || match memory.advise(0..PAGES, libc::MADV_NOHUGEPAGE) {
        Ok(()) => memory.write(&(0..8).into()),
        Err(_) => {
            memory.map_anon();
            memory.write(&memory.all());
        }
    };
    let both = pair([&work, &work])?;
    let (children, groups) = &both;
    children.iter().for_each(Child::step);
    let path = format!("/proc/{}/clear_refs", children[0].pid());
    assert_eq!(
        run(Command::new("mount").args(["--bind", "/dev/full", &path])).0,
        0
    );
    lab.attach("--cgroup /two.slice");
    lab.epoch();
    children.iter().for_each(Child::step);
    let seen = lab.epoch();
    for (group, used) in groups.iter().zip([PAGES, 8]) {
        let alone = seen.alone(find(&seen, group));
        lab.expect_used(&alone.of(&memory), &(0..used).into());
        let is_told = (alone.epoch.caveats.iter()).any(|c| c.code == "uncleared".into());
        assert_eq!(is_told, used == PAGES);
    }
    Ok(())
}
