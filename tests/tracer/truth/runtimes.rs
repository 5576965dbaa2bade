//! The ways in which language runtimes take memory and give it back.

use crate::support::*;
use pagetrail_formats::PageSet;
use std::mem::ManuallyDrop;

const PAGES: u64 = 256;

pub fn cases() -> Vec<Case> {
    let cases = [
        Case::traced("memory::neighbours_stay_apart", neighbours),
        Case::traced("freed::lazily", lazily),
        Case::traced("freed::removed_from_shared_memory", hole),
        Case::traced("short_lived::mappings_in_a_loop", in_a_loop),
        Case::traced("short_lived::process_aborted", aborted),
        Case::traced("names::of_regions", regions),
        Case::traced("names::title_of_a_forked_process", title),
    ];
    cases.into_iter().map(Case::needs_ebpf).collect()
}

fn part(memory: &Mapping, first: u64, pages: u64) -> ManuallyDrop<Mapping> {
    ManuallyDrop::new(Mapping {
        address: memory.address + first * page_size(),
        pages,
    })
}

/// The kernel makes one mapping of these two.
fn neighbours(lab: &mut Lab) -> Outcome {
    let both = Mapping::plan(2 * PAGES);
    let halves = [0, PAGES].map(|first| part(&both, first, PAGES));
    halves.iter().for_each(|half| half.map_anon());
    both.write(&both.all());
    let seen = lab.epoch();
    lab.expect_used(&seen.of(&both), &both.all());
    let [low, high] = halves.map(|half| seen.of(&*half).object().clone());
    lab.check(
        low.id != high.id && low.size_pages == Some(PAGES),
        format!("{low:?} and {high:?}"),
    );
    Ok(())
}

/// The pages stay mapped, and a write makes them the process's again.
fn lazily(lab: &mut Lab) -> Outcome {
    let (memory, reused) = (Mapping::filled(PAGES), random_pages(PAGES, 80));
    lab.epoch();
    memory.advise(0..PAGES, libc::MADV_FREE).unwrap();
    let view = lab.epoch().of(&memory);
    lab.expect("freed", &view.freed, &memory.all());
    lab.expect_used(&view, &PageSet::new());
    memory.write(&reused);
    let view = lab.epoch().of(&memory);
    lab.expect_used(&view, &reused);
    lab.expect("zero-filled", &view.zero_filled, &reused);
    Ok(())
}

fn hole(lab: &mut Lab) -> Outcome {
    let file = TestFile::new(Fs::Tmpfs, PAGES)?;
    let memory = Mapping::of_file(&file.open_to_write(), 0..PAGES, libc::MAP_SHARED);
    lab.epoch();
    memory.advise(50..150, libc::MADV_REMOVE).unwrap();
    let view = lab.epoch().of(&file);
    lab.expect("freed", &view.freed, &(50..150).into());
    Ok(())
}

/// As `malloc` and `free` of a large block do. The trace must not get an object for each turn.
fn in_a_loop(lab: &mut Lab) -> Outcome {
    let memory = Mapping::plan(4);
    for _ in 0..1000 {
        memory.map_anon();
        memory.write(&memory.all());
        memory.unmap(0..4);
    }
    let view = lab.epoch().of(&memory);
    lab.expect("referenced", &view.referenced, &memory.all());
    lab.expect("freed", &view.freed, &memory.all());
    lab.check(
        view.objects.len() < 300,
        format!("{} objects", view.objects.len()),
    );
    Ok(())
}

/// A signal that dumps core ends a process by another path than SIGKILL does.
fn aborted(lab: &mut Lab) -> Outcome {
    use nix::sys::resource::{Resource, setrlimit};
    let (memory, used) = (Mapping::plan(PAGES), random_pages(PAGES, 83));
    let mut child = Child::start(|pause| {
        pause();
        setrlimit(Resource::RLIMIT_CORE, 1, 1).unwrap();
        memory.map_anon();
        memory.write(&used);
        std::process::abort();
    });
    child.resume();
    child.reap();
    let view = lab.epoch().of(&memory);
    lab.expect_used(&view, &used);
    lab.expect("freed", &view.freed, &used);
    Ok(())
}

/// A compiler's output, the start of a reservation, and memory between guards that is no stack.
fn regions(lab: &mut Lab) -> Outcome {
    let reserved = (1 << 30) / page_size();
    let [code, heap, guarded] = [PAGES, reserved, PAGES + 1].map(Mapping::anon);
    for memory in [&code, &heap, &guarded] {
        memory.write(&(1..PAGES).into());
    }
    code.protect(0..PAGES, libc::PROT_READ | libc::PROT_EXEC);
    heap.protect(PAGES..reserved, libc::PROT_NONE);
    guarded.protect(0..1, libc::PROT_NONE);
    let seen = lab.epoch();
    for (memory, words) in [
        (&code, " [compiled code]"),
        (&heap, " [large reservation]"),
        (&guarded, " [anon]"),
    ] {
        let name = seen.of(memory).object().name.to_string();
        lab.check(name.ends_with(words), format!("{name} is not{words}"));
    }
    Ok(())
}

/// It writes over its arguments, as the workers of PostgreSQL and nginx do.
fn title(lab: &mut Lab) -> Outcome {
    use std::os::unix::fs::FileExt;
    let child = Child::start(|pause| {
        let stat = procfs::process::Process::myself().unwrap().stat().unwrap();
        let (start, end) = (stat.arg_start.unwrap(), stat.arg_end.unwrap());
        let mut title = b"db: writer".to_vec();
        title.resize((end - start) as usize, 0);
        let memory = std::fs::File::options().write(true).open("/proc/self/mem");
        memory.unwrap().write_all_at(&title, start).unwrap();
        pause();
    });
    let seen = lab.epoch();
    let title = seen.times_of(child.pid())[0].0.title();
    lab.check(
        title == "db: writer".into(),
        format!("it is called {title}"),
    );
    Ok(())
}
