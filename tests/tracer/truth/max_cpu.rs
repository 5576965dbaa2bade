//! What `--max-cpu` gives up, it says, and what it keeps is right. A case that waits for the recorder
//! to give something up keeps up a load until it does, so none depends on the machine's speed.

use crate::support::*;
use nix::sys::signal::Signal;
use pagetrail_formats::{PageSet, thinned};
use std::os::unix::fs::FileExt;
use std::time::{Duration, Instant};

pub fn cases() -> Vec<Case> {
    let mut cases = vec![
        Case::alone("max_cpu::heap_is_left_alone", heap).needs_ebpf(),
        Case::alone("max_cpu::mapped_use_waits_for_a_look", mappings),
        Case::alone("max_cpu::what_fits_is_exact", fits).needs_ebpf(),
        Case::alone("max_cpu::sampled_reads", sampled_reads),
        Case::alone("max_cpu::a_brief_peak_without_system_calls", brief_peak),
        Case::alone("max_cpu::a_short_workload_is_spared", short),
    ];
    cases.extend([Fs::Disk, Fs::Overlay].map(|fs| {
        let name = format!("max_cpu::without_system_calls::{}", fs.name());
        Case::alone(name, move |lab| without_calls(lab, fs))
    }));
    cases
}

fn has(seen: &Seen, code: &str) -> bool {
    thinned::has(&seen.epoch.caveats, code)
}

/// Ends epochs, each after some `load`, until one has the caveat.
fn until(lab: &mut Lab, code: &str, load: impl Fn()) -> Seen {
    let began = Instant::now();
    loop {
        load();
        match lab.epoch() {
            seen if has(&seen, code) => return seen,
            _ => assert!(began.elapsed() < PATIENCE, "no epoch has {code}"),
        }
    }
}

/// So that what is done in this epoch costs little for its length.
fn rest() {
    std::thread::sleep(Duration::from_secs(1));
}

fn storm() {
    let began = Instant::now();
    while began.elapsed() < Duration::from_millis(500) {
        (0..1000).for_each(|_| _ = nix::unistd::getppid());
    }
}

/// Without eBPF no read is followed, so none can be given up.
fn attach_to_self(lab: &mut Lab, share: &str) -> Outcome {
    allows_ebpf()?;
    lab.attach(&format!("--max-cpu {share} --pid {}", std::process::id()));
    Ok(())
}

/// With an allowance of some microseconds an epoch.
fn attach_tightly(lab: &mut Lab, pid: u32) {
    lab.attach_every("100ms", &format!("--max-cpu 0.1% --pid {pid}"));
}

fn fits(lab: &mut Lab) -> Outcome {
    let (heap, file) = (Mapping::filled(512), TestFile::new(Fs::Disk, 128)?);
    lab.attach(&format!("--max-cpu 100% --pid {}", std::process::id()));
    rest();
    lab.epoch();
    rest();
    let (used, read) = (random_pages(512, 1), random_pages(128, 2));
    heap.read(&used);
    file.read(&read);
    let seen = lab.epoch();
    lab.expect_used(&seen.of(&file), &read);
    // That is given up whatever the share, and the heap with it.
    skip_unless(
        !has(&seen, thinned::MAPPINGS),
        "this machine is so slow that a look would stall the workload",
    )?;
    lab.expect_used(&seen.of(&heap), &used);
    let caveats = &seen.epoch.caveats;
    assert!(!caveats.iter().any(thinned::is_one), "{caveats:?}");
    Ok(())
}

fn heap(lab: &mut Lab) -> Outcome {
    let heap = Mapping::filled(8192);
    let (bytes, referenced) = (heap.pages * page_size(), heap.statistic("Referenced"));
    attach_tightly(lab, std::process::id());
    let seen = lab.epoch();
    lab.check(has(&seen, thinned::HEAPS), "it is not declared");
    lab.check(seen.of(&heap).objects.is_empty(), "it is in the trace");
    let charge = seen.detail.charge.unwrap();
    // The kernel's count lags by some pages for each processor.
    let is_counted = |anon: Option<u64>| anon > Some(bytes * 9 / 10);
    lab.check(
        is_counted(charge.fullest.anon) && is_counted(charge.end.anon),
        format!("{charge:?}"),
    );
    lab.check(
        heap.statistic("Referenced") > referenced * 9 / 10,
        "its bits were cleared",
    );
    Ok(())
}

fn mappings(lab: &mut Lab) -> Outcome {
    let (file, used) = (TestFile::new(Fs::Disk, 4096)?, random_pages(4096, 3));
    let child = Child::start(|pause| {
        let memory = Mapping::of_file(&file.open_to_write(), 0..file.pages, libc::MAP_SHARED);
        memory.read(&memory.all());
        pause();
        memory.read(&used);
        pause();
    });
    attach_tightly(lab, child.pid());
    until(lab, thinned::MAPPINGS, || ());
    child.step();
    lab.recorder().signal(Signal::SIGTERM);
    let (mut listed, mut is_put_off) = (PageSet::new(), true);
    while let Some(seen) = lab.recorder().try_next_epoch() {
        is_put_off = has(&seen, thinned::MAPPINGS);
        let view = seen.of(&file);
        lab.check(
            !is_put_off || view.referenced.is_empty(),
            "it was looked at",
        );
        listed = listed.union(&view.referenced.difference(&view.coarse.difference(&used)));
    }
    lab.check(!is_put_off, "the last epoch has no look");
    lab.expect("referenced", &listed, &used);
    Ok(())
}

fn sampled_reads(lab: &mut Lab) -> Outcome {
    let [busy, dense, sparse] = [(); 3].map(|()| TestFile::new(Fs::Disk, 64 * 128));
    let (busy, dense, sparse) = (busy?, dense?, sparse?);
    attach_to_self(lab, "10%")?;
    until(lab, thinned::READS, || busy.read(&busy.all()));
    let words = random_pages(128, 4);
    let whole_words: PageSet = words
        .iter()
        .flat_map(|word| word * 64..word * 64 + 64)
        .collect();
    let scattered = random_pages(sparse.pages, 5);
    dense.read(&whole_words);
    sparse.read(&scattered);
    let seen = lab.epoch();
    assert!(has(&seen, thinned::READS) && !has(&seen, thinned::PAUSED));
    lab.expect("referenced", &seen.of(&dense).referenced, &whole_words);
    let view = seen.of(&sparse);
    assert_eq!(
        (&view.coarse, view.granularity),
        (&view.referenced, Some(64))
    );
    // The choice follows the inode's number. Of 128 words a third are expected, give or take 5.3.
    let ratio = view.referenced.len() as f64 / scattered.len() as f64;
    lab.check(
        (0.4..1.6).contains(&ratio),
        format!("{ratio} times the pages"),
    );
    Ok(())
}

fn without_calls(lab: &mut Lab, fs: Fs) -> Outcome {
    let [scattered, long, written, mapped, cold] = [(); 5].map(|()| TestFile::new(fs, 256));
    let (scattered, long, written, mapped, cold) = (scattered?, long?, written?, mapped?, cold?);
    written.open().sync_data().unwrap();
    cold.evict();
    let can_hear_cache = has_ebpf() && has_tracepoint("mm_filemap_get_pages");
    attach_to_self(lab, "10%")?;
    let last = until(lab, thinned::CALLS, storm);
    let is_paused = has(&last, thinned::PAUSED);
    assert_eq!(is_paused, !can_hear_cache);
    if is_paused {
        // Before Linux 6.12 only what comes from storage is left.
        cold.read(&cold.all());
        scattered.read(&scattered.all());
        let seen = lab.epoch();
        assert!(seen.epoch.caveats.iter().any(|it| it.hides_pages));
        lab.expect("referenced", &seen.of(&cold).referenced, &cold.all());
        lab.check(
            seen.of(&scattered).referenced.is_empty(),
            "calls are followed",
        );
        return Ok(());
    }
    // On a slow machine reads may be sampled by now. Only whole words of 64 pages are then exact.
    let some = match has(&last, thinned::READS) {
        true => (64..192).into(),
        false => random_pages(256, 6),
    };
    scattered.read(&some);
    let mut buffer = vec![0; (300 * page_size()) as usize];
    assert_eq!(
        long.open().read_at(&mut buffer, 0).unwrap() as u64,
        256 * page_size()
    );
    let to = written.open_to_write();
    (some.iter()).for_each(|page| to.write_all_at(&[2], page * page_size()).unwrap());
    Mapping::of_file(&mapped.open(), 0..256, libc::MAP_PRIVATE).read(&(64..128).into());

    let seen = lab.epoch();
    assert!(has(&seen, thinned::CALLS));
    let view = seen.of(&scattered);
    lab.expect_used(&view, &some);
    assert_eq!(
        view.object().name.as_bytes(),
        scattered.path.as_os_str().as_encoded_bytes()
    );
    lab.expect_used(&seen.of(&long), &long.all());
    lab.check(
        seen.of(&long).in_order,
        "the batches of one read are out of order",
    );
    lab.check(
        seen.details_of(&long).all(|it| it.repeats == 0),
        "they are repeats",
    );
    lab.expect("written", &seen.of(&written).written, &some);
    lab.expect(
        "mapped for a moment",
        &seen.of(&mapped).referenced,
        &(64..128).into(),
    );
    Ok(())
}

fn brief_peak(lab: &mut Lab) -> Outcome {
    let child = Child::start(|pause| {
        pause();
        drop(Mapping::filled((32 << 20) / page_size()));
        pause();
    });
    attach_to_self(lab, "10%")?;
    until(lab, thinned::CALLS, storm);
    // No reading of the counters is to fall in the peak.
    lab.recorder().stop();
    child.step();
    lab.recorder().signal(Signal::SIGCONT);
    let charge = lab.epoch().detail.charge.unwrap();
    let peak = charge.pinned_peak.unwrap_or(charge.fullest.pinned());
    lab.check(
        peak > charge.end.pinned() + (28 << 20),
        format!("{charge:?}"),
    );
    Ok(())
}

/// A process goes round a mapped file of four times its cgroup's limit.
fn short(lab: &mut Lab) -> Outcome {
    let group = Group::make(&format!("/short-{}", lab.source))?;
    group.limit(4 << 20);
    let file = TestFile::new(Fs::Disk, (16 << 20) / page_size())?;
    file.evict();
    let child = Child::start(|pause| {
        group.join();
        let memory = Mapping::of_file(&file.open(), 0..file.pages, libc::MAP_PRIVATE);
        loop {
            memory.read(&memory.all());
            pause();
        }
    });
    lab.attach(&format!(
        "--max-cpu 100% --cgroup {}",
        group.folder.display()
    ));
    let is_harmed = lab.source == "pte" && has_multi_gen_lru();
    skip_unless(
        is_harmed || lab.source == "idle",
        "the classic LRU takes no harm from `pte`",
    )?;
    let is_put_off = [(); 4].map(|()| {
        child.step();
        has(&lab.epoch(), thinned::MAPPINGS)
    });
    assert_eq!(is_put_off[1..], [is_harmed; 3]);
    Ok(())
}
