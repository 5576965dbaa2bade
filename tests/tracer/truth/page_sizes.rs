//! Pages that are not ordinary: huge, in large folios, the zero page, and locked.

use crate::support::*;
use pagetrail_formats::PageSet;
use std::process::Command;

pub fn cases() -> Vec<Case> {
    vec![
        Case::traced("huge_pages::transparent", transparent),
        Case::traced("huge_pages::split", split),
        Case::traced("huge_pages::tmpfs", tmpfs),
        Case::traced("large_folios::anonymous", anonymous_folios),
        Case::traced("large_folios::contiguous", contiguous),
        Case::traced("large_folios::file", file_folios),
        Case::traced("hugetlb::references", hugetlb_references),
        Case::traced("hugetlb::is_locked", hugetlb_is_locked),
        Case::traced("zero_page::is_no_memory", zero_page),
        Case::traced("locked::mlock", locked),
    ]
}

/// Uses one page in each of three of eight huge pages, twice over.
#[track_caller]
fn expect_huge(lab: &mut Lab, memory: &Mapping, place: &impl Place) {
    lab.epoch();
    for chosen in [[0, 3, 4], [1, 3, 7]] {
        memory.read(&chosen.iter().map(|index| index * huge() + 17).collect());
        let truth = chosen
            .iter()
            .flat_map(|index| index * huge()..(index + 1) * huge())
            .collect();
        let view = lab.epoch().of(place);
        lab.expect_used(&view, &truth);
        lab.expect("coarse", &view.coarse, &truth);
        lab.check(
            view.granularity == Some(huge() as u32),
            format!("granularity {:?}", view.granularity),
        );
    }
}

fn transparent_mapping() -> Result<Mapping, Skip> {
    let memory = Mapping::anon(8 * huge());
    let _ = memory.advise(0..memory.pages, libc::MADV_HUGEPAGE);
    memory.write(&memory.all());
    skip_unless(
        memory.statistic("AnonHugePages") == 8 * huge() * page_size(),
        "the kernel gave no huge pages",
    )?;
    Ok(memory)
}

fn transparent(lab: &mut Lab) -> Outcome {
    let memory = transparent_mapping()?;
    expect_huge(lab, &memory, &memory);
    Ok(())
}

/// Giving part of a huge page back leaves the rest mapped page by page.
fn split(lab: &mut Lab) -> Outcome {
    let memory = transparent_mapping()?;
    lab.epoch();
    memory
        .advise(0..memory.pages, libc::MADV_NOHUGEPAGE)
        .unwrap();
    memory.advise(0..10, libc::MADV_DONTNEED).unwrap();
    let view = lab.epoch().of(&memory);
    lab.expect("freed", &view.freed, &(0..10).into());
    memory.read(&(100..110).into());
    let view = lab.epoch().of(&memory);
    lab.expect_used(&view, &(100..110).into());
    Ok(())
}

fn tmpfs(lab: &mut Lab) -> Outcome {
    guest_only("mounting")?;
    let mount = "mkdir -p /mnt/huge && mount -t tmpfs -o huge=always tmpfs /mnt/huge";
    assert_eq!(run(Command::new("sh").args(["-c", mount])).0, 0);
    let file = TestFile::plan("/mnt/huge".as_ref(), 8 * huge());
    file.fill();
    let memory = Mapping::of_file(&file.open_to_write(), 0..file.pages, libc::MAP_SHARED);
    let _ = memory.advise(0..memory.pages, libc::MADV_HUGEPAGE);
    memory.read(&memory.all());
    skip_unless(
        memory.statistic("ShmemPmdMapped") == 8 * huge() * page_size(),
        "the kernel gave no huge pages",
    )?;
    expect_huge(lab, &memory, &file);
    Ok(())
}

/// Memory in folios of that many pages, too short for a huge page.
fn in_folios(pages: u64) -> Result<(Mapping, Setting), Skip> {
    let kib = pages * page_size() / 1024;
    let path = format!("/sys/kernel/mm/transparent_hugepage/hugepages-{kib}kB/enabled");
    let on = Setting::change(&path, "madvise", "never")?;
    let memory = Mapping::anon(huge() - pages);
    memory.advise(0..memory.pages, libc::MADV_HUGEPAGE).unwrap();
    memory.write(&memory.all());
    Ok((memory, on))
}

/// A processor may mark any entry of a group, so each use has to stand for the whole of one.
fn contiguous(lab: &mut Lab) -> Outcome {
    skip_unless(cfg!(target_arch = "aarch64"), "only arm64 has such entries")?;
    let group = match page_size() >> 10 {
        4 => 16,
        16 => 128,
        _ => 32,
    };
    let (memory, _on) = in_folios(group)?;
    lab.epoch();
    for chosen in [[0, 3, 14], [1, 3, 8]] {
        let used = chosen.iter().map(|index| (index + 1) * group - 1 - index);
        memory.read(&used.collect());
        let truth = (chosen
            .iter()
            .flat_map(|index| index * group..(index + 1) * group))
        .collect();
        let view = lab.epoch().of(&memory);
        lab.expect("referenced", &view.referenced, &truth);
        lab.expect("coarse", &view.coarse, &truth);
        lab.check(
            view.granularity == Some(group as u32),
            format!("granularity {:?}", view.granularity),
        );
    }
    Ok(())
}

fn anonymous_folios(lab: &mut Lab) -> Outcome {
    let (memory, _on) = in_folios(16)?;
    expect_sparse(lab, &memory, &memory);
    Ok(())
}

/// Read-ahead makes large folios where the file system has them.
fn file_folios(lab: &mut Lab) -> Outcome {
    let file = TestFile::new(Fs::Disk, 4 * huge())?;
    file.evict();
    std::fs::read(&file.path).unwrap();
    let memory = Mapping::of_file(&file.open(), 0..file.pages, libc::MAP_PRIVATE);
    memory.read(&memory.all());
    expect_sparse(lab, &memory, &file);
    Ok(())
}

#[track_caller]
fn expect_sparse(lab: &mut Lab, memory: &Mapping, place: &impl Place) {
    lab.epoch();
    for used in [(21..memory.pages).step_by(67).collect(), PageSet::new()] {
        memory.read(&used);
        let view = lab.epoch().of(place);
        lab.expect_used(&view, &used);
    }
}

fn hugetlb_mapping() -> Result<(Mapping, Setting), Skip> {
    let pool = Setting::change("/proc/sys/vm/nr_hugepages", "8", "0")?;
    let memory = Mapping::plan(8 * huge());
    memory
        .map(libc::MAP_PRIVATE | libc::MAP_HUGETLB, None)
        .unwrap();
    memory.write(&memory.all());
    Ok((memory, pool))
}

/// Their bits cannot be reset, so each one that is there counts in every epoch, and no other does.
fn hugetlb_references(lab: &mut Lab) -> Outcome {
    let (memory, _pool) = &hugetlb_mapping()?;
    let kept = PageSet::from(0..6 * huge());
    memory.unmap(kept.len()..memory.pages);
    lab.epoch();
    for used in [(17..18).into(), PageSet::new()] {
        memory.read(&used);
        let view = lab.epoch().of(memory);
        lab.expect("referenced", &view.referenced, &kept);
        lab.expect("coarse", &view.coarse, &kept);
        lab.check(
            view.granularity == Some(huge() as u32),
            format!("granularity {:?}", view.granularity),
        );
    }
    lab.expect_limitation("hugetlb");
    Ok(())
}

/// Whether or not its use can be seen, this memory must be counted.
fn hugetlb_is_locked(lab: &mut Lab) -> Outcome {
    let (memory, _pool) = &hugetlb_mapping()?;
    let view = lab.epoch().of(memory);
    lab.expect("locked", &view.locked, &memory.all());
    lab.expect(
        "in memory",
        &view.referenced.union(&view.resident),
        &memory.all(),
    );
    Ok(())
}

fn zero_page(lab: &mut Lab) -> Outcome {
    let (small, large) = (Mapping::anon(1024), Mapping::anon(2 * huge()));
    let _ = large.advise(0..large.pages, libc::MADV_HUGEPAGE);
    small.read(&small.all());
    large.read(&large.all());
    let seen = lab.epoch();
    for memory in [&small, &large]
        .into_iter()
        .filter(|memory| memory.statistic("Anonymous") == 0)
    {
        lab.expect_used(&seen.of(memory), &PageSet::new());
        lab.expect("resident", &seen.of(memory).resident, &PageSet::new());
    }
    let written = random_pages(1024, 60);
    small.read(&small.all());
    small.write(&written);
    let view = lab.epoch().of(&small);
    lab.expect_used(&view, &written);
    lab.expect("zero-filled", &view.zero_filled, &written);
    Ok(())
}

fn locked(lab: &mut Lab) -> Outcome {
    let memory = Mapping::filled(512);
    memory
        .lock(128..384)
        .map_err(|error| Skip(format!("mlock is refused: {error}")))?;
    let view = lab.epoch().of(&memory);
    lab.expect("locked", &view.locked, &(128..384).into());
    let used = random_pages(512, 61);
    memory.read(&used);
    let view = lab.epoch().of(&memory);
    lab.expect_used(&view, &used);
    Ok(())
}
