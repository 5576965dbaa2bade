//! What recording must not do to a workload, and what it must still see.

use crate::support::*;
use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::sys::resource::{Resource, UsageWho, getrusage, setrlimit};
use nix::unistd::Pid;
use pagetrail_formats::{PageSet, WriteTracking};
use procfs::process::{MemoryPageFlags, PageInfo, Process};
use std::fs::{self, File, FileTimes};
use std::os::unix::fs::MetadataExt;
use std::process::Command;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::SystemTime;

const PAGES: u64 = 1024;
const ACCESS_FAULTS: &str = "access-faults";

pub fn cases() -> Vec<Case> {
    vec![
        Case::traced("harm::soft_dirty_bits_survive", soft_dirty_bits),
        Case::traced("harm::a_writer_takes_no_faults", writer),
        Case::traced("harm::access_times_stay", access_times),
        Case::traced("harm::no_kernel_bytes_in_a_name", private_zero),
        Case::traced("harm::roots_locked_memory_stays_free", locked_memory),
        Case::traced("harm::the_kernel_has_no_complaint", no_warning),
        Case::alone("harm::the_collector_loses_nothing", collector),
        Case::alone("harm::a_sleeper_is_left_alone", sleeper),
        Case::alone("harm::pinned_spinner_is_seen", |lab| spinner(lab, false)),
        Case::alone("harm::pinned_spinner_is_seen_in_huge_pages", |lab| {
            spinner(lab, true)
        }),
        Case::alone("written::exactly_on_request", exact_writes),
    ]
}

fn soft_dirty(memory: &Mapping) -> PageSet {
    let pages = memory.numbers();
    let mut pagemap = Process::myself().unwrap().pagemap().unwrap();
    let entries = pagemap.get_range_info(pages.start as usize..pages.end as usize);
    let is_set = |entry: &PageInfo| matches!(entry, PageInfo::MemoryPage(flags) if flags.contains(MemoryPageFlags::SOFT_DIRTY));
    let entries = (0..).zip(entries.unwrap());
    entries.filter(|e| is_set(&e.1)).map(|e| e.0).collect()
}

fn needs_soft_dirty() -> Outcome {
    let has_them = !soft_dirty(&Mapping::filled(1)).is_empty();
    skip_unless(has_them, "the kernel has no soft-dirty bits")
}

/// As CRIU uses them between two dumps.
fn soft_dirty_bits(lab: &mut Lab) -> Outcome {
    needs_soft_dirty()?;
    let (memory, written) = (Mapping::filled(PAGES), random_pages(PAGES, 110));
    fs::write("/proc/self/clear_refs", "4").unwrap();
    memory.write(&written);
    for _ in 0..2 {
        memory.read(&memory.all());
        lab.epoch();
    }
    assert_eq!(soft_dirty(&memory), written);
    Ok(())
}

fn writer(lab: &mut Lab) -> Outcome {
    let memory = Mapping::filled(PAGES);
    let all = memory.all();
    let faults = || {
        getrusage(UsageWho::RUSAGE_THREAD)
            .unwrap()
            .minor_page_faults()
    };
    // The first round maps the code.
    let added = [(); 3].map(|()| {
        lab.epoch();
        let before = faults();
        memory.write(&all);
        faults() - before
    });
    let has_access_faults = added[1..].iter().all(|&n| n as u64 >= PAGES);
    if has_access_faults && cfg!(target_arch = "aarch64") {
        lab.expect_limitation(ACCESS_FAULTS);
    } else {
        lab.check(added[1..] == [0, 0], format!("{added:?} faults"));
        assert!(!lab.declares(ACCESS_FAULTS));
    }
    Ok(())
}

fn access_times(lab: &mut Lab) -> Outcome {
    let file = TestFile::new(Fs::Disk, 64)?;
    let open = file.open();
    let memory = Mapping::of_file(&open, 0..64, libc::MAP_PRIVATE);
    memory.read(&memory.all());
    let long_ago = FileTimes::new().set_accessed(SystemTime::UNIX_EPOCH);
    open.set_times(long_ago).unwrap();
    lab.epoch();
    lab.epoch();
    assert_eq!(open.metadata().unwrap().atime(), 0);
    Ok(())
}

/// It has a file and is anonymous, and before Linux 6.2 the place of its name holds pointers.
fn private_zero(lab: &mut Lab) -> Outcome {
    let zero = File::open("/dev/zero").unwrap();
    let mappings = [(); 3].map(|()| Mapping::of_file(&zero, 0..64, libc::MAP_PRIVATE));
    mappings.iter().for_each(|m| m.write(&m.all()));
    let seen = lab.epoch();
    for memory in &mappings {
        let name = seen.of(memory).object().name.to_string();
        assert!(name.ends_with(" [anon]"), "it is called {name}");
    }
    let used = random_pages(64, 111);
    mappings[0].read(&used);
    let view = lab.epoch().of(&mappings[0]);
    lab.expect_used(&view, &used);
    Ok(())
}

/// Before Linux 5.11, eBPF maps count against a limit that all of a user's processes share.
fn locked_memory(lab: &mut Lab) -> Outcome {
    lab.epoch();
    Child::run(|| {
        setrlimit(Resource::RLIMIT_MEMLOCK, 64 << 10, 64 << 10).unwrap();
        // For BPF_MAP_CREATE: an array, with the sizes of its key and value, and one entry.
        let array: [u32; 4] = [2, 4, 8, 1];
        // SAFETY: the kernel reads that many bytes of the request.
        let made = unsafe { libc::syscall(libc::SYS_bpf, 0, &array, size_of_val(&array)) };
        nix::errno::Errno::result(made).unwrap();
    });
    Ok(())
}

/// Many machines are set to panic on a warning. Before Linux 6.1, the wrong kind of map causes one.
fn no_warning(lab: &mut Lab) -> Outcome {
    const TAINT_WARN: u64 = 1 << 9;
    skip_unless(in_guest(), "outside a guest, a warning may be another's")?;
    lab.epoch();
    let taint = fs::read_to_string("/proc/sys/kernel/tainted").unwrap();
    assert_eq!(taint.trim().parse::<u64>().unwrap() & TAINT_WARN, 0);
    Ok(())
}

/// Boehm's collector finds new pointers in old objects by soft-dirty bits.
fn collector(lab: &mut Lab) -> Outcome {
    needs_soft_dirty()?;
    let has_header = fs::exists("/usr/include/gc.h").unwrap();
    skip_unless(has_header, "libgc-dev is not installed")?;
    let folder = tempfile::tempdir_in(Fs::Disk.folder()?).unwrap();
    let folder = folder.path();
    fs::write(folder.join("collector.c"), include_str!("collector.c")).unwrap();
    let (status, errors) = run(Command::new("cc")
        .args(["collector.c", "-lgc"])
        .current_dir(folder));
    assert_eq!(status, 0, "{errors}");
    let flags = format!("--source {} --epoch 200ms -- ./a.out 4", lab.source);
    let output = record(folder, &flags).output().unwrap();
    assert_eq!(output.stdout, b"0 live objects freed\n", "{output:?}");
    assert!(read_trace(&folder.join("trace.pgt")).1.len() > 2);
    Ok(())
}

fn sleeper(lab: &mut Lab) -> Outcome {
    let memory = Mapping::plan(PAGES);
    let child = Child::start(|pause| {
        memory.map_anon();
        memory.write(&memory.all());
        pause();
        memory.read(&memory.all());
        pause();
    });
    lab.attach(&format!("--pid {}", child.pid()));
    let stalls = [(); 3].map(|()| lab.epoch().epoch.quality.stall_ns);
    // Without eBPF, nothing tells for certain that it has not run.
    assert!(!has_ebpf() || stalls[2] == Some(0), "{stalls:?}");
    child.step();
    let view = lab.epoch().of(&memory);
    lab.expect_used(&view, &memory.all());
    Ok(())
}

/// A thread that has a processor to itself keeps its translations until somebody flushes them.
fn spinner(lab: &mut Lab, is_huge: bool) -> Outcome {
    let this = Pid::from_raw(0);
    let allowed = sched_getaffinity(this).unwrap();
    let cpus = Vec::from_iter((0..CpuSet::count()).filter(|&cpu| allowed.is_set(cpu) == Ok(true)));
    skip_unless(cpus.len() > 1, "there is one processor")?;
    let pin = |cpu| {
        let mut only = CpuSet::new();
        only.set(cpu).unwrap();
        sched_setaffinity(this, &only).unwrap();
    };
    let (memory, shared) = (Mapping::plan(2 * huge()), Mapping::plan(1));
    shared.map(libc::MAP_SHARED, None).unwrap();
    // SAFETY: the page is mapped and zeroed, outlives the reference, and is used only through it.
    let rounds = unsafe { AtomicU64::from_ptr(shared.address as *mut u64) };
    // In both huge pages: a lost flush hides the two, where DAMON hides one and is retried.
    let hot = PageSet::from(huge() - 16..huge() + 16);
    let child = Child::start(|pause| {
        pin(cpus[1]);
        memory.map_anon();
        if is_huge {
            let _ = memory.advise(0..memory.pages, libc::MADV_HUGEPAGE);
        }
        memory.write(&memory.all());
        rounds.store(memory.statistic("AnonHugePages"), SeqCst);
        pause();
        loop {
            memory.read(&hot);
            rounds.fetch_add(1, SeqCst);
        }
    });
    skip_unless(
        !is_huge || rounds.load(SeqCst) > 0,
        "there are no huge pages",
    )?;
    child.resume();
    pin(cpus[0]);
    lab.attach(&format!("--pid {}", child.pid()));
    let views = [(); 8].map(|()| {
        let before = rounds.load(SeqCst);
        wait_for("a whole round", || {
            (rounds.load(SeqCst) > before + 1).then_some(())
        });
        lab.epoch().of(&memory)
    });
    sched_setaffinity(this, &allowed).unwrap();
    views[1..].iter().for_each(|v| lab.expect_used(v, &hot));
    Ok(())
}

/// This also shows that the other cases would notice the bits being reset.
fn exact_writes(lab: &mut Lab) -> Outcome {
    needs_soft_dirty()?;
    lab.attach(&format!("--exact-writes --pid {}", std::process::id()));
    assert_eq!(lab.recorder().header().write_tracking, WriteTracking::Exact);
    let memory = Mapping::filled(PAGES);
    lab.epoch();
    assert_eq!(soft_dirty(&memory), PageSet::new());
    for seed in [112, 113] {
        let written = random_pages(PAGES, seed);
        memory.read(&memory.all());
        memory.write(&written);
        let view = lab.epoch().of(&memory);
        lab.expect_written(&view, &written, &PageSet::new());
    }
    Ok(())
}
