//! File pages used through system calls, which appear in no page table.

use crate::support::*;
use nix::fcntl::{SpliceFFlags, copy_file_range, splice};
use nix::sys::{sendfile::sendfile, uio};
use pagetrail_formats::PageSet;
use std::fs::File;
use std::io::{self, IoSlice, IoSliceMut, Read, Seek, SeekFrom, Write};
use std::os::unix::fs::{FileExt, OpenOptionsExt};

const PAGES: u64 = 256;

/// Moves a buffer's length of bytes at an offset, and says how many it moved.
type Call = fn(&File, u64, &mut [u8]) -> usize;
/// Copies a number of bytes from an offset in one file to an offset in another.
type Transfer = fn(&File, u64, &File, u64, usize) -> usize;

const READS: [(&str, Call); 4] = [
    ("read", |file, at, buffer| {
        seek(file, at).read(buffer).unwrap()
    }),
    ("pread", |file, at, buffer| {
        file.read_at(buffer, at).unwrap()
    }),
    ("readv", |file, at, buffer| {
        uio::readv(seek(file, at), &mut halves(buffer)).unwrap()
    }),
    ("preadv", |file, at, buffer| {
        uio::preadv(file, &mut halves(buffer), at as i64).unwrap()
    }),
];

const WRITES: [(&str, Call); 3] = [
    ("write", |file, at, buffer| {
        seek(file, at).write(buffer).unwrap()
    }),
    ("pwrite", |file, at, buffer| {
        file.write_at(buffer, at).unwrap()
    }),
    ("writev", |file, at, buffer| {
        let (front, back) = buffer.split_at(buffer.len() / 2);
        uio::writev(seek(file, at), &[front, back].map(IoSlice::new)).unwrap()
    }),
];

/// Each takes its offsets in both ways: by argument, and from the file's position.
const TRANSFERS: [(&str, Transfer); 3] = [
    ("sendfile", |from, at, to, to_at, bytes| match at % 2 {
        0 => sendfile(seek(to, to_at), from, Some(&mut (at as i64)), bytes).unwrap(),
        _ => sendfile(seek(to, to_at), seek(from, at), None, bytes).unwrap(),
    }),
    ("splice", |from, at, to, to_at, bytes| {
        let ((reader, writer), flags) = (io::pipe().unwrap(), SpliceFFlags::empty());
        let (mut a, mut b) = (at as i64, to_at as i64);
        let (a, b) = (at % 2 == 0).then_some((&mut a, &mut b)).unzip();
        let (from, to) = if a.is_some() {
            (from, to)
        } else {
            (seek(from, at), seek(to, to_at))
        };
        let moved = splice(from, a, &writer, None, bytes, flags).unwrap();
        splice(&reader, None, to, b, moved, flags).unwrap()
    }),
    ("copy_file_range", |from, at, to, to_at, bytes| {
        match at % 2 {
            0 => copy_file_range(
                from,
                Some(&mut (at as i64)),
                to,
                Some(&mut (to_at as i64)),
                bytes,
            )
            .unwrap(),
            _ => copy_file_range(seek(from, at), None, seek(to, to_at), None, bytes).unwrap(),
        }
    }),
];

pub fn cases() -> Vec<Case> {
    let mut cases = Vec::new();
    for fs in Fs::ALL {
        cases.push(Case::traced(format!("reads::{}", fs.name()), move |lab| {
            calls(lab, fs, &READS, false)
        }));
    }
    for fs in Fs::WRITABLE {
        let name = |topic| format!("{topic}::{}", fs.name());
        cases.extend([
            Case::traced(name("writes"), move |lab| calls(lab, fs, &WRITES, true)),
            Case::traced(name("transfers"), move |lab| transfers(lab, fs)),
            Case::traced(name("read_order"), move |lab| order(lab, fs)),
        ]);
    }
    cases.extend([
        Case::traced("reads::end_of_file", end_of_file),
        Case::traced("reads::read_ahead", read_ahead),
        Case::traced("reads::many_small_files", many_small_files),
        Case::traced("writes::append", append),
    ]);
    let mut cases: Vec<_> = cases.into_iter().map(Case::needs_ebpf).collect();
    cases.extend([
        Case::traced("direct_io::is_no_reference", direct),
        Case::traced("reads::file_kept_open", kept_open).without_ebpf("multi-gen-lru"),
    ]);
    cases
}

fn seek(mut file: &File, at: u64) -> &File {
    file.seek(SeekFrom::Start(at)).unwrap();
    file
}

fn halves(buffer: &mut [u8]) -> [IoSliceMut<'_>; 2] {
    let (front, back) = buffer.split_at_mut(buffer.len() / 2);
    [front, back].map(IoSliceMut::new)
}

/// Unaligned offsets and lengths, and the pages that they cover.
fn extents(seed: u64) -> (Vec<(u64, usize)>, PageSet) {
    let (mut random, size) = (fastrand::Rng::with_seed(seed), page_size());
    let mut extent = || {
        (
            random.u64(..(PAGES - 4) * size),
            random.usize(1..3 * size as usize),
        )
    };
    let mut extents: Vec<_> = (0..32).map(|_| extent()).collect();
    extents.push((7 * size, size as usize));
    let pages = extents
        .iter()
        .flat_map(|&(at, bytes)| at / size..(at + bytes as u64).div_ceil(size));
    let pages = pages.collect();
    (extents, pages)
}

/// A file for each system call, all in one epoch.
fn calls(lab: &mut Lab, fs: Fs, calls: &[(&str, Call)], is_write: bool) -> Outcome {
    let files = calls
        .iter()
        .map(|_| TestFile::new(fs, PAGES))
        .collect::<Result<Vec<_>, _>>()?;
    let (extents, pages) = extents(20);
    lab.epoch();
    for ((_, call), file) in calls.iter().zip(&files) {
        let open = if is_write {
            file.open_to_write()
        } else {
            file.open()
        };
        for &(at, bytes) in &extents {
            assert_eq!(call(&open, at, &mut vec![2; bytes]), bytes);
        }
    }
    let seen = lab.epoch();
    let written = if is_write {
        pages.clone()
    } else {
        PageSet::new()
    };
    for ((name, _), file) in calls.iter().zip(&files) {
        let view = seen.of(file);
        lab.expect_used(&view, &pages);
        lab.expect(&format!("written by {name}"), &view.written, &written);
        lab.expect(
            &format!("zero-filled by {name}"),
            &view.zero_filled,
            &PageSet::new(),
        );
    }
    Ok(())
}

fn transfers(lab: &mut Lab, fs: Fs) -> Outcome {
    let pair = || Ok([TestFile::new(fs, PAGES)?, TestFile::new(fs, PAGES + 3)?]);
    let files = TRANSFERS
        .iter()
        .map(|_| pair())
        .collect::<Result<Vec<_>, _>>()?;
    let (extents, pages) = extents(21);
    lab.epoch();
    for ((_, transfer), [from, to]) in TRANSFERS.iter().zip(&files) {
        let (from, to) = (from.open(), to.open_to_write());
        for &(at, bytes) in &extents {
            assert_eq!(transfer(&from, at, &to, at + 3 * page_size(), bytes), bytes);
        }
    }
    let seen = lab.epoch();
    let shifted = pages.iter().map(|page| page + 3).collect();
    for ((name, _), [from, to]) in TRANSFERS.iter().zip(&files) {
        lab.expect_used(&seen.of(from), &pages);
        lab.expect_used(&seen.of(to), &shifted);
        lab.expect(
            &format!("source written by {name}"),
            &seen.of(from).written,
            &PageSet::new(),
        );
        lab.expect(
            &format!("target written by {name}"),
            &seen.of(to).written,
            &shifted,
        );
    }
    Ok(())
}

fn order(lab: &mut Lab, fs: Fs) -> Outcome {
    let files = [
        TestFile::new(fs, PAGES)?,
        TestFile::new(fs, PAGES)?,
        TestFile::new(fs, PAGES)?,
    ];
    let [forwards, backwards, shuffled] = &files;
    lab.epoch();
    let (mut open, mut buffer) = (forwards.open(), [0; 3000]);
    while open.read(&mut buffer).unwrap() > 0 {}
    let mut pages: Vec<_> = (0..PAGES).rev().collect();
    for file in [backwards, shuffled] {
        let (open, mut buffer) = (file.open(), vec![0; page_size() as usize]);
        pages
            .iter()
            .for_each(|page| open.read_exact_at(&mut buffer, page * page_size()).unwrap());
        fastrand::Rng::with_seed(22).shuffle(&mut pages);
    }
    let seen = lab.epoch();
    files
        .iter()
        .for_each(|file| lab.expect_used(&seen.of(file), &file.all()));
    let in_order = files.each_ref().map(|file| seen.of(file).in_order);
    lab.check(
        in_order == [true, false, false],
        format!("forwards, backwards, shuffled: {in_order:?}"),
    );
    Ok(())
}

fn end_of_file(lab: &mut Lab) -> Outcome {
    let file = TestFile::new(Fs::Disk, 40)?;
    lab.epoch();
    let (open, size) = (file.open(), page_size());
    let mut buffer = vec![0; 64 * size as usize];
    assert_eq!(
        open.read_at(&mut buffer, 32 * size).unwrap() as u64,
        8 * size
    );
    assert_eq!(open.read_at(&mut buffer, 90 * size).unwrap(), 0);
    assert_eq!(open.read_at(&mut [], 100).unwrap(), 0);
    open.write_at(&buffer, 0).unwrap_err();
    let view = lab.epoch().of(&file);
    lab.expect_used(&view, &(32..40).into());
    Ok(())
}

/// What the kernel reads ahead is not used, and what comes from the disk is no zero-fill.
fn read_ahead(lab: &mut Lab) -> Outcome {
    let file = TestFile::new(Fs::Disk, 1024)?;
    file.evict();
    lab.epoch();
    file.read(&(0..100).into());
    let view = lab.epoch().of(&file);
    lab.expect_used(&view, &(0..100).into());
    lab.expect("zero-filled", &view.zero_filled, &PageSet::new());
    Ok(())
}

/// A real program, which opens and closes each file and is gone before the epoch ends.
fn many_small_files(lab: &mut Lab) -> Outcome {
    let files = (0..200)
        .map(|index| TestFile::new(Fs::Disk, 1 + index % 3))
        .collect::<Result<Vec<_>, _>>()?;
    lab.epoch();
    let mut grep = std::process::Command::new("grep");
    assert_eq!(
        run(grep
            .args(["-a", "absent"])
            .args(files.iter().map(|file| &file.path)))
        .0,
        1
    );
    let seen = lab.epoch();
    let numbered = |(index, pages): (usize, PageSet)| {
        pages
            .iter()
            .map(|page| index as u64 * 100 + page)
            .collect::<Vec<_>>()
    };
    let found = files
        .iter()
        .map(|file| seen.of(file).referenced.clone())
        .enumerate()
        .flat_map(numbered);
    let truth = files
        .iter()
        .map(TestFile::all)
        .enumerate()
        .flat_map(numbered);
    lab.expect(
        "referenced (100 * file + page)",
        &found.collect(),
        &truth.collect(),
    );
    Ok(())
}

/// With O_APPEND, Linux ignores both the file's position and `pwrite`'s offset.
fn append(lab: &mut Lab) -> Outcome {
    let file = TestFile::new(Fs::Disk, 64)?;
    lab.epoch();
    let mut open = File::options().append(true).open(&file.path).unwrap();
    let data = vec![3; 16 * page_size() as usize];
    open.write_all(&data).unwrap();
    open.write_all_at(&data, 0).unwrap();
    let view = lab.epoch().of(&file);
    lab.expect_used(&view, &(64..96).into());
    lab.expect("written", &view.written, &(64..96).into());
    lab.expect("zero-filled", &view.zero_filled, &(64..96).into());
    Ok(())
}

fn direct(lab: &mut Lab) -> Outcome {
    let file = TestFile::new(Fs::Disk, PAGES)?;
    file.evict();
    let open = File::options()
        .read(true)
        .write(true)
        .custom_flags(libc::O_DIRECT)
        .open(&file.path);
    let open = open.map_err(|error| Skip(format!("the file system refuses O_DIRECT: {error}")))?;
    let aligned = Mapping::filled(16);
    // SAFETY: these pages are mapped, and nothing else refers to them.
    let buffer = unsafe {
        std::slice::from_raw_parts_mut(aligned.address as *mut u8, 16 * page_size() as usize)
    };
    lab.epoch();
    open.read_exact_at(buffer, 0).unwrap();
    open.write_all_at(buffer, 64 * page_size()).unwrap();
    let view = lab.epoch().of(&file);
    lab.expect_used(&view, &PageSet::new());
    Ok(())
}

/// Even without eBPF, the idle flags of an open file's cached pages can be followed.
fn kept_open(lab: &mut Lab) -> Outcome {
    let file = TestFile::new(Fs::Disk, PAGES)?;
    let _open = file.open();
    lab.epoch();
    let used = random_pages(PAGES, 23);
    file.read(&used);
    let view = lab.epoch().of(&file);
    lab.expect_used(&view, &used);
    Ok(())
}
