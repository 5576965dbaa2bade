//! Mapped files, and what makes a file one object.

use crate::support::*;
use pagetrail_formats::{ObjectKind, PageSet};
use std::collections::HashSet;
use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;

const PAGES: u64 = 512;

pub fn cases() -> Vec<Case> {
    let mut cases = Vec::new();
    for fs in Fs::ALL {
        let name = |case| format!("{case}_{}", fs.name());
        cases.extend([
            Case::traced(name("mapped_files::random_pages"), move |lab| {
                mapped(lab, fs)
            }),
            Case::traced(name("file_identity::mapped_and_read"), move |lab| {
                one_object(lab, fs)
            })
            .needs_ebpf(),
        ]);
    }
    cases.extend([
        Case::traced("mapped_files::first_touch", first_touch),
        Case::traced("mapped_files::written", written).without_ebpf("writable-mappings"),
        Case::traced("mapped_files::never_pulled_in", never_pulled_in),
        Case::traced("file_identity::odd_names", odd_names),
        Case::traced("file_identity::links_and_renames", links_and_renames).needs_ebpf(),
        Case::traced("file_identity::inode_reuse", inode_reuse),
    ]);
    cases
}

fn mapped(lab: &mut Lab, fs: Fs) -> Outcome {
    let file = TestFile::new(fs, PAGES)?;
    let memory = Mapping::of_file(&file.open(), 100..PAGES, libc::MAP_PRIVATE);
    memory.read(&memory.all());
    lab.epoch();
    let used = random_pages(memory.pages, 10);
    memory.read(&used);
    let seen = lab.epoch();
    let view = seen.of(&file);
    lab.expect_used(&view, &used.iter().map(|page| page + 100).collect());
    lab.expect("private", &seen.of(&memory).referenced, &PageSet::new());
    let kind = if fs == Fs::Tmpfs {
        ObjectKind::Shm
    } else {
        ObjectKind::File
    };
    lab.check(
        view.object().kind == kind,
        format!("{:?} is no {kind:?}", view.object()),
    );
    lab.check(
        !view.in_order,
        "the order of accesses through a mapping cannot be known",
    );
    Ok(())
}

/// A fault maps the cached pages around it too, as if they had been used.
fn first_touch(lab: &mut Lab) -> Outcome {
    let file = TestFile::new(Fs::Disk, PAGES)?;
    let memory = Mapping::of_file(&file.open(), 0..PAGES, libc::MAP_PRIVATE);
    lab.epoch();
    let used = (5..PAGES).step_by(48).collect();
    memory.read(&used);
    let view = lab.epoch().of(&file);
    lab.expect_used(&view, &used);
    let around = (64 << 10) / page_size();
    lab.check(
        view.granularity <= Some(around as u32),
        format!("a use stands for {:?} pages", view.granularity),
    );
    Ok(())
}

fn written(lab: &mut Lab) -> Outcome {
    let file = TestFile::new(Fs::Disk, PAGES)?;
    let memory = Mapping::of_file(&file.open_to_write(), 0..PAGES, libc::MAP_SHARED);
    memory.read(&memory.all());
    lab.epoch();
    let (read, written) = (random_pages(PAGES, 11), random_pages(PAGES, 12));
    memory.read(&read);
    memory.write(&written);
    let view = lab.epoch().of(&file);
    lab.expect_used(&view, &read.union(&written));
    lab.expect_written(&view, &written, &PageSet::new());
    Ok(())
}

fn never_pulled_in(lab: &mut Lab) -> Outcome {
    let file = TestFile::new(Fs::Disk, PAGES)?;
    let open = file.open();
    let mapped = Mapping::of_file(&open, 0..PAGES, libc::MAP_PRIVATE);
    let untouched = Mapping::anon(PAGES);
    lab.epoch();
    file.evict();
    mapped.advise(0..PAGES, libc::MADV_RANDOM).unwrap();
    mapped.read(&(200..210).into());
    let before = mapped.in_core();
    skip_unless(
        before.len() < PAGES,
        "the file system keeps every page in memory",
    )?;
    lab.epoch();
    lab.epoch();
    lab.expect(
        "pulled in",
        &mapped.in_core().difference(&before),
        &PageSet::new(),
    );
    lab.expect("pulled in", &untouched.in_core(), &PageSet::new());
    Ok(())
}

fn odd_names(lab: &mut Lab) -> Outcome {
    let suffixes: [&[u8]; 4] = [
        b" with spaces ",
        b"\nnew\\012line",
        b"\xff\xfe",
        b" (deleted)",
    ];
    let files = suffixes.map(|suffix| {
        let mut file = TestFile::plan(Fs::Disk.folder().unwrap(), 4);
        file.path.as_mut_os_string().push(OsStr::from_bytes(suffix));
        file.fill();
        let memory = Mapping::of_file(&file.open(), 0..4, libc::MAP_PRIVATE);
        memory.read(&memory.all());
        (file, memory)
    });
    let seen = lab.epoch();
    for (file, _) in &files {
        let names: Vec<_> = seen
            .of(file)
            .objects
            .into_iter()
            .map(|object| object.name)
            .collect();
        let is_exact = names == [file.path.as_os_str().as_bytes().into()];
        lab.check(is_exact, format!("{:?} is called {names:?}", file.path));
    }
    Ok(())
}

fn one_object(lab: &mut Lab, fs: Fs) -> Outcome {
    let file = TestFile::new(fs, PAGES)?;
    let memory = Mapping::of_file(&file.open(), 0..PAGES, libc::MAP_PRIVATE);
    memory.read(&memory.all());
    lab.epoch();
    let (mapped, read) = (random_pages(PAGES, 13), random_pages(PAGES, 14));
    memory.read(&mapped);
    Child::run(|| file.read(&read));
    let view = lab.epoch().of(&file);
    lab.expect_used(&view, &mapped.union(&read));
    lab.check(
        view.objects.len() == 1,
        format!("one file is {:?}", view.objects),
    );
    Ok(())
}

fn links_and_renames(lab: &mut Lab) -> Outcome {
    let first = TestFile::new(Fs::Disk, 64)?;
    let [link, renamed] = [(); 2].map(|()| TestFile::plan(Fs::Disk.folder().unwrap(), 64));
    let before = lab.epoch().of(&first).objects;
    fs::hard_link(&first.path, &link.path).unwrap();
    fs::rename(&first.path, &renamed.path).unwrap();
    link.read(&(0..10).into());
    fs::remove_file(&link.path).unwrap();
    renamed.read(&(20..30).into());
    let seen = lab.epoch();
    let same = seen
        .activity
        .iter()
        .find(|(object, _)| before.iter().any(|old| old.id == object.id));
    let activity = same
        .map(|(_, activity)| activity.clone())
        .unwrap_or_default();
    let truth = PageSet::from(0..10).union(&(20..30).into());
    lab.expect(
        "referenced",
        &activity
            .referenced
            .difference(&activity.coarse.difference(&truth)),
        &truth,
    );
    lab.expect("freed", &activity.freed, &PageSet::new());
    Ok(())
}

/// ext4 gives a new file the number of the one just deleted.
fn inode_reuse(lab: &mut Lab) -> Outcome {
    let (mut ids, mut inodes) = (Vec::new(), HashSet::new());
    for _ in 0..3 {
        let file = TestFile::new(Fs::Disk, 16)?;
        inodes.insert(file.path.metadata().unwrap().ino());
        let memory = Mapping::of_file(&file.open(), 0..16, libc::MAP_PRIVATE);
        memory.read(&memory.all());
        let view = lab.epoch().of(&file);
        lab.expect_used(&view, &file.all());
        lab.check(
            !ids.contains(&view.object().id),
            "a new file took over a deleted one's object",
        );
        ids.push(view.object().id);
    }
    skip_unless(inodes.len() < 3, "the file system reused no inode number")
}
