//! What allocators do to an address space between two samples.

use crate::support::*;
use pagetrail_formats::PageSet;

const PAGES: u64 = 1024;

pub fn cases() -> Vec<Case> {
    vec![
        Case::traced("address_reuse::unmapped_and_mapped_again", |lab| {
            reuse(lab, |memory| {
                memory.unmap(0..PAGES);
                memory.map_anon();
            })
        })
        .needs_ebpf(),
        Case::traced("address_reuse::discarded_and_touched_again", |lab| {
            reuse(lab, |memory| {
                memory.advise(0..PAGES, libc::MADV_DONTNEED).unwrap()
            })
        })
        .needs_ebpf(),
        Case::traced("address_reuse::mapped_over", |lab| reuse(lab, map_over)).needs_ebpf(),
        Case::traced("address_reuse::file_in_place_of_memory", file_in_place),
        Case::traced("short_lived::heap_growth", heap_growth).needs_ebpf(),
        Case::traced("short_lived::shrunk_by_mremap", shrunk).needs_ebpf(),
        Case::traced("short_lived::shared_mapping", shared).needs_ebpf(),
        Case::traced("memory::used_and_then_moved", used_then_moved).needs_ebpf(),
        Case::traced("memory::migrated", migrated),
        Case::traced("memory::gathered_into_huge_pages", collapsed),
        Case::traced("written::before_a_fork", |lab| {
            written_before(lab, |_| _ = Child::run(|| {}))
        }),
        Case::traced("written::before_mprotect", |lab| {
            written_before(lab, |memory| memory.protect(0..PAGES, libc::PROT_READ))
        }),
    ]
}

fn map_over(memory: &Mapping) {
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_FIXED;
    let (access, bytes) = (
        libc::PROT_READ | libc::PROT_WRITE,
        (PAGES * page_size()) as usize,
    );
    // SAFETY: the range is the mapping's own, and no reference into it exists.
    let address = unsafe { libc::mmap(memory.address as _, bytes, access, flags, -1, 0) };
    assert_eq!(address as u64, memory.address);
    let _ = memory.advise(0..PAGES, libc::MADV_NOHUGEPAGE);
}

/// Old pages are used and dropped, and new ones made at some of the same addresses.
fn reuse(lab: &mut Lab, drop_pages: fn(&Mapping)) -> Outcome {
    let (memory, old, new) = (
        Mapping::filled(PAGES),
        random_pages(PAGES, 80),
        random_pages(PAGES, 81),
    );
    lab.epoch();
    memory.read(&old);
    drop_pages(&memory);
    memory.write(&new);
    let view = lab.epoch().of(&memory);
    lab.expect("referenced", &view.referenced, &old.union(&new));
    lab.expect(
        "freed",
        &view.freed.difference(&new),
        &memory.all().difference(&new),
    );
    memory.write(&memory.all());
    let next = lab.epoch().of(&memory);
    lab.expect_used(&next, &memory.all());
    lab.expect(
        "zero-filled",
        &next.zero_filled,
        &memory.all().difference(&new),
    );
    if next.objects == view.objects {
        lab.expect(
            "freed though alive",
            &view.freed.intersection(&new),
            &PageSet::new(),
        );
    }
    Ok(())
}

fn file_in_place(lab: &mut Lab) -> Outcome {
    let (memory, file) = (Mapping::filled(256), TestFile::new(Fs::Disk, 256)?);
    lab.epoch();
    memory.unmap(0..256);
    memory
        .map(libc::MAP_PRIVATE, Some((&file.open(), 0)))
        .unwrap();
    memory.read(&memory.all());
    let seen = lab.epoch();
    lab.expect("freed", &seen.of(&memory).freed, &memory.all());
    lab.expect_used(&seen.of(&memory), &PageSet::new());
    lab.expect_used(&seen.of(&file), &file.all());
    Ok(())
}

fn heap_growth(lab: &mut Lab) -> Outcome {
    let (size, used) = (page_size(), random_pages(256, 82));
    // Far enough above the break for the allocator to stay clear of it.
    let gap = 4096 * size;
    // SAFETY: a growth of zero only asks where the break is.
    let start = unsafe { libc::sbrk(0) };
    let heap = std::mem::ManuallyDrop::new(Mapping {
        address: (start as u64 + gap).next_multiple_of(size),
        pages: 256,
    });
    // SAFETY: nothing allocates until the break is back where it was.
    unsafe {
        assert_eq!(libc::brk((heap.address + 256 * size) as _), 0);
        let _ = heap.advise(0..256, libc::MADV_NOHUGEPAGE);
        heap.write(&used);
        assert_eq!(libc::brk(start), 0);
    }
    let view = lab.epoch().of(&*heap);
    lab.expect_used(&view, &used);
    lab.expect("freed", &view.freed, &used);
    Ok(())
}

fn shrunk(lab: &mut Lab) -> Outcome {
    let (memory, used) = (Mapping::anon(PAGES), random_pages(PAGES, 83));
    memory.write(&used);
    let bytes = |pages| (pages * page_size()) as usize;
    // SAFETY: the range is the mapping's own, and no reference into it exists.
    let address = unsafe { libc::mremap(memory.address as _, bytes(PAGES), bytes(100), 0) };
    assert_eq!(address as u64, memory.address);
    let view = lab.epoch().of(&memory);
    lab.expect_used(&view, &used);
    lab.expect("freed", &view.freed, &used.difference(&(0..100).into()));
    Ok(())
}

fn shared(lab: &mut Lab) -> Outcome {
    lab.epoch();
    let (segment, memory) = (lab.recorder().history.shm_from_now(), Mapping::plan(256));
    memory.map(libc::MAP_SHARED, None).unwrap();
    memory.write(&(10..200).into());
    drop(memory);
    let view = lab.epoch().of(&segment);
    lab.expect_used(&view, &(10..200).into());
    lab.expect("zero-filled", &view.zero_filled, &(10..200).into());
    lab.expect("freed", &view.freed, &(10..200).into());
    Ok(())
}

/// A growing vector: each page counts once, at either address.
fn used_then_moved(lab: &mut Lab) -> Outcome {
    let (old, new, used) = (
        Mapping::filled(PAGES),
        Mapping::plan(2 * PAGES),
        random_pages(PAGES, 84),
    );
    lab.epoch();
    old.read(&used);
    old.move_to(&new);
    let seen = lab.epoch();
    let (before, after) = (seen.of(&old), seen.of(&new));
    lab.expect(
        "referenced",
        &before.referenced.union(&after.referenced),
        &used,
    );
    let twice = before.referenced.intersection(&after.referenced);
    lab.check(
        twice.is_empty()
            || before
                .freed_ns
                .is_some_and(|freed| Some(freed) <= after.begin_ns),
        "the pages are in memory twice",
    );
    Ok(())
}

/// Compaction moves pages only if memory happens to have holes above them.
fn migrated(lab: &mut Lab) -> Outcome {
    guest_only("compacting memory")?;
    let (memory, filler) = (Mapping::anon(PAGES), Mapping::anon(PAGES));
    for page in 0..PAGES {
        [&memory, &filler]
            .iter()
            .for_each(|mapping| mapping.write(&(page..page + 1).into()));
    }
    drop(filler);
    other_frames(lab, memory, |_| {
        std::fs::write("/proc/sys/vm/compact_memory", "1").unwrap()
    })
}

/// As `khugepaged` does. A process can ask for it from Linux 6.1.
fn collapsed(lab: &mut Lab) -> Outcome {
    const MADV_COLLAPSE: i32 = 25;
    other_frames(lab, Mapping::filled(2 * huge()), |memory| {
        for advice in [libc::MADV_HUGEPAGE, MADV_COLLAPSE] {
            let _ = memory.advise(0..memory.pages, advice);
        }
    })
}

/// A page that the kernel gives another frame is neither freed nor zero-filled.
fn other_frames(lab: &mut Lab, memory: Mapping, move_pages: fn(&Mapping)) -> Outcome {
    const FRAME: u64 = (1 << 55) - 1;
    let frames = || {
        Vec::from_iter(
            memory
                .pagemap(std::process::id())
                .iter()
                .map(|entry| entry & FRAME),
        )
    };
    lab.epoch();
    let before = frames();
    move_pages(&memory);
    skip_unless(frames() != before, "the kernel moved no page")?;
    let view = lab.epoch().of(&memory);
    lab.expect("freed", &view.freed, &PageSet::new());
    lab.expect("zero-filled", &view.zero_filled, &PageSet::new());
    let used = random_pages(PAGES, 85);
    memory.read(&used);
    let view = lab.epoch().of(&memory);
    lab.expect_used(&view, &used);
    Ok(())
}

/// Write-protecting a page moves x86's dirty bit elsewhere, to make way for shadow stacks.
fn written_before(lab: &mut Lab, protect: fn(&Mapping)) -> Outcome {
    let (memory, written) = (Mapping::filled(PAGES), random_pages(PAGES, 86));
    lab.epoch();
    memory.write(&written);
    protect(&memory);
    let view = lab.epoch().of(&memory);
    lab.expect_used(&view, &written);
    lab.expect_written(&view, &written, &memory.all());
    Ok(())
}
