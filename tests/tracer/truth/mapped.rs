//! A process's own memory.

use crate::support::*;
use pagetrail_formats::{ObjectKind, PageSet};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};

pub fn cases() -> Vec<Case> {
    vec![
        Case::traced("memory::random_pages", random_pages_are_exact),
        Case::traced("memory::hot_pages", hot_pages_do_not_hide_in_the_tlb),
        Case::traced("memory::heap_and_stack", heap_and_stack),
        Case::traced("memory::split_and_merge", split_and_merge),
        Case::traced("memory::moved", moved),
        Case::traced("memory::used_by_the_kernel", used_by_the_kernel),
        Case::traced("memory::terabyte_reserved", terabyte_reserved),
        Case::traced("memory::tagged_addresses", tagged_addresses),
        Case::traced("memory::damon_is_declared", damon_is_declared),
        Case::traced("five_levels::high_addresses", high_addresses),
    ]
}

fn random_pages_are_exact(lab: &mut Lab) -> Outcome {
    let memory = Mapping::filled(8192);
    lab.epoch();
    for used in [random_pages(8192, 1), PageSet::new(), random_pages(8192, 2)] {
        memory.read(&used);
        let view = lab.epoch().of(&memory);
        lab.expect_used(&view, &used);
        lab.check(
            view.referenced == used,
            "not a single page may be false or missed here",
        );
        lab.check(view.coarse.is_empty(), "small pages are marked as coarse");
    }
    Ok(())
}

fn damon_is_declared(lab: &mut Lab) -> Outcome {
    let (is_declared, is_running) = (lab.declares("damon"), damon::is_running());
    lab.check(
        is_declared == is_running,
        format!("DAMON is declared: {is_declared}, and running: {is_running}"),
    );
    Ok(())
}

/// A thread that never leaves its processor keeps its translations, and so sets no accessed bit.
fn hot_pages_do_not_hide_in_the_tlb(lab: &mut Lab) -> Outcome {
    let memory = Mapping::filled(64);
    let hot = PageSet::from(0..32);
    let (rounds, stop) = (AtomicU64::new(0), AtomicBool::new(false));
    let views = std::thread::scope(|scope| {
        scope.spawn(|| {
            while !stop.load(SeqCst) {
                memory.read(&hot);
                rounds.fetch_add(1, SeqCst);
            }
        });
        let views = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            [(); 4].map(|()| {
                let before = rounds.load(SeqCst);
                wait_for("a whole round", || {
                    (rounds.load(SeqCst) > before + 1).then_some(())
                });
                lab.epoch().of(&memory)
            })
        }));
        stop.store(true, SeqCst);
        views.unwrap()
    });
    views[1..]
        .iter()
        .for_each(|view| lab.expect_used(view, &hot));
    Ok(())
}

fn heap_and_stack(lab: &mut Lab) -> Outcome {
    let size = page_size();
    // SAFETY: the allocator copes with others moving the break; the range is ours for good.
    let address = unsafe { libc::sbrk(65 * size as isize) } as u64;
    let heap = std::mem::ManuallyDrop::new(Mapping {
        address: address.next_multiple_of(size),
        pages: 64,
    });
    let _ = heap.advise(0..64, libc::MADV_NOHUGEPAGE);
    let used = random_pages(64, 3);
    heap.write(&used);
    let address = std::hint::black_box(&raw const used) as u64 / size * size;
    let stack = std::mem::ManuallyDrop::new(Mapping { address, pages: 1 });
    let seen = lab.epoch();
    lab.expect_used(&seen.of(&*heap), &used);
    for (mapping, kind) in [(&heap, ObjectKind::Heap), (&stack, ObjectKind::Stack)] {
        let objects = seen.of(&**mapping).objects;
        lab.check(
            objects.iter().any(|object| object.kind == kind),
            format!("no {kind:?} in {objects:?}"),
        );
    }
    Ok(())
}

fn split_and_merge(lab: &mut Lab) -> Outcome {
    let memory = Mapping::filled(1536);
    let object = lab.epoch().of(&memory).object().id;
    for (seed, access) in [(4, libc::PROT_NONE), (5, libc::PROT_READ)] {
        let used = random_pages(1536, seed);
        memory.protect(0..1536, libc::PROT_READ | libc::PROT_WRITE);
        memory.read(&used);
        memory.protect(500..1000, access);
        let view = lab.epoch().of(&memory);
        lab.expect_used(&view, &used);
        lab.expect("freed", &view.freed, &PageSet::new());
        lab.expect("zero-filled", &view.zero_filled, &PageSet::new());
        lab.check(
            view.objects.iter().all(|o| o.id == object),
            "the pages changed their object",
        );
    }
    Ok(())
}

/// As `realloc` does. The pages must not count at both addresses, nor need a page-in at the new.
fn moved(lab: &mut Lab) -> Outcome {
    let (old, new) = (Mapping::filled(512), Mapping::plan(1024));
    lab.epoch();
    old.move_to(&new);
    let first = lab.epoch();
    let used = random_pages(512, 6);
    new.read(&used);
    let second = lab.epoch();
    lab.expect_used(&second.of(&new), &used);
    lab.expect("freed", &first.of(&old).freed, &old.all());
    let explained =
        [first.of(&new), second.of(&new)].map(|view| view.resident.union(&view.zero_filled));
    lab.expect(
        "needing no page-in",
        &explained[0].union(&explained[1]).intersection(&used),
        &used,
    );
    Ok(())
}

fn used_by_the_kernel(lab: &mut Lab) -> Outcome {
    use std::io::Read;
    let memory = Mapping::filled(256);
    lab.epoch();
    // SAFETY: these pages are mapped, and nothing else refers to them.
    let buffer = unsafe {
        std::slice::from_raw_parts_mut(memory.address as *mut u8, 100 * page_size() as usize)
    };
    std::fs::File::open("/dev/zero")
        .unwrap()
        .read_exact(buffer)
        .unwrap();
    let view = lab.epoch().of(&memory);
    lab.expect_used(&view, &(0..100).into());
    Ok(())
}

fn terabyte_reserved(lab: &mut Lab) -> Outcome {
    let memory = Mapping::anon((1 << 40) / page_size());
    let islands: PageSet = (0..64)
        .map(|index| index * (memory.pages / 64) + index)
        .collect();
    memory.write(&islands);
    let view = lab.epoch().of(&memory);
    lab.expect_used(&view, &islands);
    let used = islands.iter().step_by(3).collect();
    memory.read(&used);
    let view = lab.epoch().of(&memory);
    lab.expect_used(&view, &used);
    Ok(())
}

/// Allocators that tag their pointers pass them to the kernel as they are.
fn tagged_addresses(lab: &mut Lab) -> Outcome {
    skip_unless(
        cfg!(target_arch = "aarch64"),
        "only arm64 always ignores tags",
    )?;
    let memory = Mapping::anon(256);
    let tagged = Mapping {
        address: memory.address | 0x5a << 56,
        pages: memory.pages,
    };
    let used = random_pages(256, 8);
    tagged.write(&used);
    drop(tagged);
    let view = lab.epoch().of(&memory);
    lab.expect_used(&view, &used);
    lab.expect("freed", &view.freed, &used);
    Ok(())
}

fn high_addresses(lab: &mut Lab) -> Outcome {
    let top = if cfg!(target_arch = "aarch64") {
        0xb
    } else {
        0xab
    };
    let memory = Mapping {
        address: top << 48,
        pages: 1024,
    };
    if memory.map(libc::MAP_PRIVATE, None).is_err() {
        std::mem::forget(memory);
        return skip_unless(false, "addresses have at most 48 bits here");
    }
    let _ = memory.advise(0..1024, libc::MADV_NOHUGEPAGE);
    memory.write(&memory.all());
    lab.epoch();
    let used = random_pages(1024, 7);
    memory.read(&used);
    let view = lab.epoch().of(&memory);
    lab.expect_used(&view, &used);
    Ok(())
}
