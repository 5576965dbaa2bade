//! File I/O off the beaten track.

use crate::support::*;
use nix::fcntl::{FallocateFlags, fallocate};
use pagetrail_formats::{ObjectKind, PageSet};
use std::fs::{self, File};
use std::io::{Read, Seek, SeekFrom, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::FileExt;

pub fn cases() -> Vec<Case> {
    let cases = [
        Case::traced("reads::past_4_gib", far),
        Case::traced("reads::devices_pipes_and_proc_are_no_files", not_files),
        Case::traced("reads::descriptor_reused", descriptor_reused),
        Case::traced("writes::vectors_with_flags", with_flags),
        Case::traced("freed::hole_punched", hole),
        Case::traced("freed::temporary_file", temporary),
        Case::traced("file_identity::long_path", long_path),
        Case::traced("zero_fill::file_emptied_and_rewritten", rewritten),
    ];
    cases.map(Case::needs_ebpf).into()
}

fn far(lab: &mut Lab) -> Outcome {
    let (file, first) = (TestFile::new(Fs::Disk, 0)?, (1 << 40) / page_size());
    let open = file.open_to_write();
    let mut buffer = vec![1; 8 * page_size() as usize];
    open.write_all_at(&buffer, first * page_size()).unwrap();
    lab.epoch();
    open.read_exact_at(&mut buffer, first * page_size())
        .unwrap();
    let view = lab.epoch().of(&file);
    lab.expect_used(&view, &(first..first + 8).into());
    Ok(())
}

fn not_files(lab: &mut Lab) -> Outcome {
    lab.epoch();
    let mut buffer = [0; 64];
    for path in [
        "/dev/zero",
        "/proc/self/stat",
        "/proc/meminfo",
        "/sys/devices/system/cpu/online",
    ] {
        assert!(File::open(path).unwrap().read(&mut buffer).unwrap() > 0);
    }
    let (mut reader, mut writer) = std::io::pipe().unwrap();
    writer
        .write_all(&buffer)
        .and_then(|()| reader.read_exact(&mut buffer))
        .unwrap();
    for (object, _) in lab
        .epoch()
        .activity
        .iter()
        .filter(|(_, activity)| !activity.referenced.is_empty())
    {
        let name = object.name.to_string();
        let is_pseudo = ["/dev/zero", "/proc/", "/sys/", "pipe"]
            .iter()
            .any(|start| name.starts_with(start));
        lab.check(
            !(is_pseudo && object.kind == ObjectKind::File),
            format!("{name} has no cached pages"),
        );
    }
    Ok(())
}

fn descriptor_reused(lab: &mut Lab) -> Outcome {
    let files = [TestFile::new(Fs::Disk, 64)?, TestFile::new(Fs::Tmpfs, 64)?];
    lab.epoch();
    for page in 0..64 {
        files[page as usize % 2].read(&(page..page + 1).into());
    }
    let seen = lab.epoch();
    for (first, file) in (0..).zip(&files) {
        lab.expect_used(&seen.of(file), &(first..64).step_by(2).collect());
    }
    Ok(())
}

fn with_flags(lab: &mut Lab) -> Outcome {
    let (file, size) = (TestFile::new(Fs::Disk, 64)?, page_size());
    lab.epoch();
    let (mut open, mut buffer) = (file.open_to_write(), vec![1u8; 4 * size as usize]);
    let vector = libc::iovec {
        iov_base: buffer.as_mut_ptr().cast(),
        iov_len: buffer.len(),
    };
    open.seek(SeekFrom::Start(20 * size)).unwrap();
    let (fd, at_position) = (open.as_raw_fd(), -1);
    // SAFETY: the vector describes a live buffer.
    let moved = unsafe {
        [
            libc::preadv2(fd, &vector, 1, at_position, 0),
            libc::pwritev2(fd, &vector, 1, at_position, 0),
            libc::pwritev2(fd, &vector, 1, 0, libc::RWF_APPEND),
        ]
    };
    assert_eq!(moved, [buffer.len() as isize; 3]);
    let view = lab.epoch().of(&file);
    lab.expect_used(&view, &(20..28).chain(64..68).collect());
    lab.expect("written", &view.written, &(24..28).chain(64..68).collect());
    Ok(())
}

fn hole(lab: &mut Lab) -> Outcome {
    let (file, size) = (TestFile::new(Fs::Tmpfs, 128)?, page_size() as i64);
    lab.epoch();
    let punch = FallocateFlags::FALLOC_FL_PUNCH_HOLE | FallocateFlags::FALLOC_FL_KEEP_SIZE;
    fallocate(file.open_to_write(), punch, 10 * size + 1, 50 * size).unwrap();
    let view = lab.epoch().of(&file);
    lab.expect("freed", &view.freed, &(11..60).into());
    Ok(())
}

/// Made, read and deleted within an epoch, as a compiler's are.
fn temporary(lab: &mut Lab) -> Outcome {
    let files = [(); 8].map(|()| TestFile::plan(Fs::Disk.folder().unwrap(), 32));
    for file in &files {
        file.fill();
        file.read(&file.all());
        fs::remove_file(&file.path).unwrap();
    }
    let seen = lab.epoch();
    for file in &files {
        lab.expect_used(&seen.of(file), &file.all());
        lab.expect("zero-filled", &seen.of(file).zero_filled, &file.all());
        lab.expect("freed", &seen.of(file).freed, &file.all());
    }
    Ok(())
}

fn long_path(lab: &mut Lab) -> Outcome {
    let top = tempfile::tempdir_in(Fs::Disk.folder()?).unwrap();
    let folder = top
        .path()
        .join("node_modules/a/".repeat(50))
        .join("x".repeat(255));
    fs::create_dir_all(&folder).unwrap();
    let file = TestFile::plan(&folder, 4);
    file.fill();
    let names: Vec<_> = lab
        .epoch()
        .of(&file)
        .objects
        .iter()
        .map(|o| o.name.to_string())
        .collect();
    lab.check(
        names == [file.path.to_str().unwrap()],
        format!("it is called {names:?}"),
    );
    Ok(())
}

/// A shell's `>` on a file that exists. The new pages must not end the epoch as freed.
fn rewritten(lab: &mut Lab) -> Outcome {
    let mut file = TestFile::new(Fs::Disk, 128)?;
    lab.epoch();
    file.pages = 50;
    file.fill();
    let view = lab.epoch().of(&file);
    lab.expect_used(&view, &file.all());
    lab.expect("zero-filled", &view.zero_filled, &file.all());
    lab.expect(
        "freed",
        &view.freed.difference(&file.all()),
        &(50..128).into(),
    );
    file.read(&file.all());
    let next = lab.epoch().of(&file);
    if next
        .objects
        .iter()
        .map(|o| o.id)
        .eq(view.objects.iter().map(|o| o.id))
    {
        lab.expect(
            "freed though alive",
            &view.freed.intersection(&file.all()),
            &PageSet::new(),
        );
    }
    Ok(())
}
