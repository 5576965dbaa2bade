//! File pages that are read and written through io_uring and `io_submit`.

use crate::support::*;
use io_uring::{IoUring, opcode, squeue, types};
use pagetrail_formats::PageSet;
use procfs::KernelVersion;
use std::fs::File;
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;

const PAGES: u64 = 256;

pub fn cases() -> Vec<Case> {
    let mut cases = vec![
        Case::traced("io_uring::direct_and_other_descriptors_pass", passing),
        Case::traced("io_uring::skipped_completion_is_declared", skipped),
        Case::traced("io_uring::requests_with_one_number", one_number).or_declared("io-uring"),
        Case::traced("io_uring::many_at_once", many_at_once),
        Case::traced("aio::reads_and_writes", aio),
        Case::traced("aio::many_requests_and_buffers", much_aio),
    ];
    for fs in Fs::WRITABLE {
        let name = format!("io_uring::reads_and_writes_{}", fs.name());
        cases.push(Case::traced(name, move |lab| ring_io(lab, fs)));
    }
    cases.into_iter().map(Case::needs_ebpf).collect()
}

fn ring() -> Result<IoUring, Skip> {
    IoUring::new(PAGES as u32).map_err(|error| Skip(format!("there is no io_uring: {error}")))
}

/// Returns the result of the last request, which must be the only one to complete.
fn perform(ring: &mut IoUring, requests: &[squeue::Entry]) -> u64 {
    // SAFETY: each case's buffer and files outlive its requests, which are awaited here.
    unsafe { ring.submission().push_multiple(requests) }.unwrap();
    ring.submit_and_wait(1).unwrap();
    let result = ring.completion().next().unwrap().result();
    result.try_into().unwrap()
}

fn vectors(buffer: &Mapping) -> [libc::iovec; 2] {
    [3, 5].map(|pages| libc::iovec {
        iov_base: buffer.address as _,
        iov_len: (pages * page_size()) as usize,
    })
}

/// From a cold cache, by plain and registered descriptors, inline and in a worker.
fn ring_io(lab: &mut Lab, fs: Fs) -> Outcome {
    let (mut ring, file) = (ring()?, TestFile::new(fs, PAGES)?);
    file.evict();
    lab.epoch();
    let (open, buffer, size) = (file.open_to_write(), Mapping::filled(8), page_size());
    ring.submitter()
        .register_files(&[open.as_raw_fd()])
        .unwrap();
    let (fd, at, bytes) = (
        types::Fd(open.as_raw_fd()),
        buffer.address as _,
        8 * size as u32,
    );
    let vectors = vectors(&buffer);
    let read = |page| opcode::Read::new(fd, at, bytes).offset(page * size).build();
    let requests = [
        read(16),
        read(40).flags(squeue::Flags::ASYNC),
        read(PAGES - 2),
        opcode::Read::new(fd, at, bytes).offset(u64::MAX).build(),
        opcode::Readv::new(types::Fixed(0), vectors.as_ptr(), 2)
            .offset(60 * size)
            .build(),
        opcode::Write::new(types::Fixed(0), at, bytes)
            .offset(100 * size)
            .build(),
    ];
    let moved = requests.map(|request| perform(&mut ring, &[request]) / size);
    assert_eq!(moved, [8, 8, 2, 8, 8, 8]);
    let view = lab.epoch().of(&file);
    let used = [0..8, 16..24, 40..48, 60..68, 100..108, PAGES - 2..PAGES];
    lab.expect_used(&view, &used.into_iter().flatten().collect());
    lab.expect("written", &view.written, &(100..108).into());
    Ok(())
}

fn hides_pages(seen: &Seen) -> bool {
    seen.epoch.caveats.iter().any(|caveat| caveat.hides_pages)
}

/// As InnoDB uses it. None of this touches the page cache, so nothing is missing.
fn passing(lab: &mut Lab) -> Outcome {
    let (mut ring, file) = (ring()?, TestFile::new(Fs::Disk, PAGES)?);
    let direct = File::options()
        .read(true)
        .custom_flags(libc::O_DIRECT)
        .open(&file.path);
    let direct = direct.map_err(|error| Skip(format!("there is no direct I/O: {error}")))?;
    let (zero, buffer) = (File::open("/dev/zero").unwrap(), Mapping::filled(1));
    lab.epoch();
    for fd in [direct.as_raw_fd(), zero.as_raw_fd()] {
        let read = opcode::Read::new(types::Fd(fd), buffer.address as _, page_size() as u32);
        assert_eq!(perform(&mut ring, &[read.build()]), page_size());
    }
    let seen = lab.epoch();
    lab.expect_used(&seen.of(&file), &PageSet::new());
    lab.check(!hides_pages(&seen), format!("{:?}", seen.epoch.caveats));
    Ok(())
}

/// Gives a read of the file that leaves no completion, and so cannot be followed.
pub fn unseen_read(file: &TestFile) -> Result<impl FnOnce(), Skip> {
    let can_skip = ring()?.params().is_feature_skip_cqe_on_success();
    skip_unless(can_skip, "io_uring cannot skip a completion")?;
    Ok(|| {
        let (open, buffer) = (file.open(), Mapping::filled(1));
        let read = opcode::Read::new(types::Fd(open.as_raw_fd()), buffer.address as _, 1);
        let flags = squeue::Flags::SKIP_SUCCESS | squeue::Flags::IO_LINK;
        let requests = [read.build().flags(flags), opcode::Nop::new().build()];
        perform(&mut ring().unwrap(), &requests);
    })
}

fn skipped(lab: &mut Lab) -> Outcome {
    let file = TestFile::new(Fs::Disk, PAGES)?;
    let read = unseen_read(&file)?;
    lab.epoch();
    read();
    let seen = lab.epoch();
    lab.check(hides_pages(&seen), "the unseen read is not declared");
    Ok(())
}

/// Reads some pages with requests that are all under way at once.
fn read_together(lab: &mut Lab, number: fn(u64) -> u64) -> Result<Seen, Skip> {
    let (mut ring, file) = (ring()?, TestFile::new(Fs::Disk, PAGES)?);
    let (open, buffer, used) = (file.open(), Mapping::filled(1), random_pages(PAGES, 140));
    file.evict();
    lab.epoch();
    for page in used.iter() {
        let read = opcode::Read::new(types::Fd(open.as_raw_fd()), buffer.address as _, 1);
        let read = read.offset(page * page_size()).build();
        // SAFETY: as in `perform`.
        unsafe { ring.submission().push(&read.user_data(number(page))) }.unwrap();
    }
    ring.submit_and_wait(used.len() as usize).unwrap();
    assert!(ring.completion().all(|done| done.result() == 1));
    let seen = lab.epoch();
    lab.expect_used(&seen.of(&file), &used);
    Ok(seen)
}

fn many_at_once(lab: &mut Lab) -> Outcome {
    let seen = read_together(lab, |page| page)?;
    lab.check(!hides_pages(&seen), format!("{:?}", seen.epoch.caveats));
    Ok(())
}

/// Before Linux 5.18, that number is all that a completion tells of its request.
fn one_number(lab: &mut Lab) -> Outcome {
    let seen = read_together(lab, |_| 7)?;
    let is_old = KernelVersion::current().unwrap() < KernelVersion::new(5, 19, 0);
    assert!(is_old || !hides_pages(&seen), "{:?}", seen.epoch.caveats);
    Ok(())
}

/// A `struct iocb`, with IOCB_CMD_PREAD, IOCB_CMD_PWRITE or IOCB_CMD_PREADV.
fn iocb(file: &File, operation: u64, buffer: u64, length: u64, page: u64) -> [u64; 8] {
    let what = operation | (file.as_raw_fd() as u64) << 32;
    [0, 0, what, buffer, length, page * page_size(), 0, 0]
}

/// Submits them in one call, and waits for them.
fn submit(requests: &[[u64; 8]]) -> Outcome {
    let (list, mut context) = (
        Vec::from_iter(requests.iter().map(std::ptr::from_ref)),
        0u64,
    );
    // SAFETY: the kernel writes one word to `context`.
    let made = unsafe { libc::syscall(libc::SYS_io_setup, list.len(), &raw mut context) };
    skip_unless(made == 0, "there is no asynchronous I/O")?;
    // SAFETY: the requests describe live buffers, and `io_destroy` waits for them.
    let submitted = unsafe {
        let submitted = libc::syscall(libc::SYS_io_submit, context, list.len(), list.as_ptr());
        libc::syscall(libc::SYS_io_destroy, context);
        submitted
    };
    assert_eq!(submitted as usize, list.len());
    Ok(())
}

/// More of each than one level of the eBPF programs' loops takes.
fn much_aio(lab: &mut Lab) -> Outcome {
    let (file, buffer) = (TestFile::new(Fs::Disk, 800)?, Mapping::filled(1));
    let (open, pages) = (file.open(), (0..600).step_by(2));
    let vectors = [libc::iovec {
        iov_base: buffer.address as _,
        iov_len: page_size() as usize,
    }; 100];
    let mut requests = Vec::from_iter(
        pages
            .clone()
            .map(|page| iocb(&open, 0, buffer.address, 1, page)),
    );
    requests.push(iocb(&open, 7, vectors.as_ptr() as u64, 100, 650));
    lab.epoch();
    submit(&requests)?;
    let view = lab.epoch().of(&file);
    lab.expect_used(&view, &pages.chain(650..750).collect());
    Ok(())
}

fn aio(lab: &mut Lab) -> Outcome {
    let (file, buffer, size) = (
        TestFile::new(Fs::Disk, PAGES)?,
        Mapping::filled(8),
        page_size(),
    );
    let (open, vectors) = (file.open_to_write(), vectors(&buffer));
    lab.epoch();
    submit(&[
        iocb(&open, 0, buffer.address, 8 * size, 10),
        iocb(&open, 0, buffer.address, 8 * size, PAGES - 1),
        iocb(&open, 1, buffer.address, 2 * size, 30),
        iocb(&open, 7, vectors.as_ptr() as u64, 2, 50),
    ])?;
    let view = lab.epoch().of(&file);
    let used = [10..18, 30..32, 50..58, PAGES - 1..PAGES];
    lab.expect_used(&view, &used.into_iter().flatten().collect());
    lab.expect("written", &view.written, &(30..32).into());
    Ok(())
}
