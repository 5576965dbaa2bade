//! What the recorder tells of storage: files' sizes, bytes read, block devices, and mappings whose
//! use the kernel's reclaim ignores.

use super::charge::{MIB, charge, expect};
use crate::support::*;
use nix::fcntl::{PosixFadviseAdvice, posix_fadvise};
use pagetrail_formats::{ObjectKind, setting};
use procfs::KernelVersion;
use std::path::Path;
use std::process::Command;

pub fn cases() -> Vec<Case> {
    vec![
        Case::traced("mapped_files::a_size_is_kept_current", size),
        Case::traced("mapped_files::use_that_reclaim_ignores", hidden_use).needs_ebpf(),
        Case::alone("charge::bytes_read_count_once", bytes_read).needs_ebpf(),
        Case::alone("reads::of_a_block_device", block_device).needs_ebpf(),
    ]
}

fn size(lab: &mut Lab) -> Outcome {
    let file = TestFile::new(Fs::Disk, 16)?;
    let mapped = Mapping::of_file(&file.open(), 0..16, libc::MAP_PRIVATE);
    for pages in [16, 4096, 32] {
        file.open_to_write().set_len(pages * page_size()).unwrap();
        mapped.read(&mapped.all());
        assert_eq!(lab.epoch().of(&file).object().size_pages, Some(pages));
    }
    Ok(())
}

fn hidden_use(lab: &mut Lab) -> Outcome {
    use PosixFadviseAdvice::{POSIX_FADV_NOREUSE, POSIX_FADV_NORMAL, POSIX_FADV_RANDOM};
    let is_new = KernelVersion::current().unwrap() >= KernelVersion::new(6, 3, 0);
    for (of_mapping, of_file, hides_use) in [
        (libc::MADV_NORMAL, POSIX_FADV_NORMAL, false),
        (libc::MADV_NORMAL, POSIX_FADV_RANDOM, false),
        (libc::MADV_SEQUENTIAL, POSIX_FADV_NORMAL, true),
        (libc::MADV_RANDOM, POSIX_FADV_NORMAL, is_new),
        (libc::MADV_NORMAL, POSIX_FADV_NOREUSE, is_new),
    ] {
        let file = TestFile::new(Fs::Disk, 16)?;
        let open = file.open();
        posix_fadvise(&open, 0, 0, of_file).unwrap();
        let mapped = Mapping::of_file(&open, 0..16, libc::MAP_PRIVATE);
        mapped.advise(0..16, of_mapping).unwrap();
        mapped.read(&mapped.all());
        let flags = Vec::from_iter(lab.epoch().details_of(&file).map(|d| d.hides_use));
        lab.check(
            flags == [hides_use],
            format!("{of_mapping}, {of_file:?}: {flags:?}"),
        );
    }
    Ok(())
}

/// The kernel adds an ended thread's count to its process's, and a dead child's to its parent's.
fn bytes_read(lab: &mut Lab) -> Outcome {
    skip_unless(
        Path::new("/proc/self/io").exists(),
        "the kernel counts no I/O",
    )?;
    let files = [(); 3].map(|()| TestFile::new(Fs::Disk, 4 * MIB / page_size()).unwrap());
    let read = |nth: usize| {
        files[nth].evict();
        files[nth].read(&files[nth].all());
    };
    let child = Child::start(|pause| {
        read(0);
        pause();
        read(0);
        Child::run(|| read(1));
        std::thread::scope(|scope| drop(scope.spawn(|| read(2))));
        pause();
    });
    lab.attach(&format!("--pid {}", child.pid()));
    child.step();
    // A thread that is ending during a sample tells of its reads in the epoch in which it is gone.
    let early = charge(lab).read_bytes;
    let threads = || std::fs::read_dir(format!("/proc/{}/task", child.pid())).unwrap();
    wait_for("the thread's end", || {
        (threads().count() == 1).then_some(())
    });
    let both = early.zip(charge(lab).read_bytes).map(|it| it.0 + it.1);
    expect(lab, "what was read", both, 12..15);
    let later = charge(lab).read_bytes;
    expect(lab, "what was read later", later, 0..3);
    Ok(())
}

fn block_device(lab: &mut Lab) -> Outcome {
    guest_only("making a loop device")?;
    let losetup = |arguments: &[&std::ffi::OsStr]| {
        let output = Command::new("losetup").args(arguments).output().unwrap();
        assert!(output.status.success(), "{output:?}");
        String::from_utf8(output.stdout).unwrap().trim().to_owned()
    };
    let images = [TestFile::new(Fs::Disk, 512)?, TestFile::new(Fs::Disk, 256)?];
    // Dropping one would delete its node.
    let devices = images.each_ref().map(|image| {
        let path = losetup(&["--find".as_ref(), "--show".as_ref(), image.path.as_ref()]).into();
        let pages = image.pages;
        std::mem::ManuallyDrop::new(TestFile { path, pages })
    });
    let used = [random_pages(512, 1), random_pages(256, 2)];
    let child = Child::start(|pause| {
        let _cached_while_open = devices.each_ref().map(|device| device.open());
        let mapped = Mapping::of_file(&devices[1].open(), 0..256, libc::MAP_PRIVATE);
        mapped.read(&mapped.all());
        pause();
        devices[0].read(&used[0]);
        mapped.read(&used[1]);
        pause();
    });
    lab.attach(&format!("--pid {}", child.pid()));
    child.step();
    let seen = lab.epoch();
    for (device, used) in devices.iter().zip(&used) {
        let view = seen.of(&**device);
        lab.expect_used(&view, used);
        let facts = Vec::from_iter(view.objects.iter().map(|o| (o.kind, o.size_pages)));
        lab.check(
            facts == [(ObjectKind::File, Some(device.pages))],
            format!("{facts:?}"),
        );
        losetup(&["--detach".as_ref(), device.path.as_ref()]);
    }
    let settings = &lab.recorder().header().settings;
    let read_ahead: u64 = settings[&setting::READ_AHEAD.into()]
        .to_string()
        .parse()
        .unwrap();
    let of_disk = std::fs::read_to_string("/sys/block/vda/queue/read_ahead_kb").unwrap();
    assert!(read_ahead >= of_disk.trim().parse::<u64>().unwrap() * 1024);
    Ok(())
}
