//! Evidence of what happens within an epoch.

use crate::support::*;
use nix::fcntl::{PosixFadviseAdvice, posix_fadvise};
use pagetrail_formats::{Lookups, PageSet};
use std::fs::{self, File};
use std::os::unix::fs::FileExt;

const PAGES: u64 = 2048;

pub fn cases() -> Vec<Case> {
    let cases = [
        Case::alone("within::a_loop_has_its_distance", looping),
        Case::alone("within::footprint", footprint),
        Case::alone("within::names_that_are_looked_up_again", lookups),
        Case::traced("freed::dropped_behind_a_reader", dropped),
    ];
    cases.map(Case::needs_ebpf).into()
}

fn looping(lab: &mut Lab) -> Outcome {
    let file = TestFile::new(Fs::Disk, PAGES)?;
    // Steps of 7 pages, so that the kernel drops the repeats that are not in the sample.
    let order = || (0..PAGES).map(|step| step * 7 % PAGES).cycle();
    let child = Child::start(|pause| {
        let open = file.open();
        posix_fadvise(&open, 0, 0, PosixFadviseAdvice::POSIX_FADV_RANDOM).unwrap();
        pause();
        for page in order().take(5 * PAGES as usize) {
            open.read_exact_at(&mut [0], page * page_size()).unwrap();
        }
        pause();
    });
    lab.attach(&format!("--pid {}", child.pid()));
    child.step();
    let seen = lab.epoch();
    let rows = seen
        .detail
        .reuse
        .iter()
        .flatten()
        .filter(|r| r.references > 0);
    let rows = Vec::from_iter(rows.map(|row| (row.distance, row.references)));
    lab.check(rows == [(PAGES, 4 * PAGES)], format!("{rows:?}"));
    let details = Vec::from_iter(
        seen.details_of(&file)
            .map(|d| (d.repeats, d.is_random, d.is_mapped)),
    );
    lab.check(
        details == [(4 * PAGES, true, false)],
        format!("{details:?}"),
    );
    Ok(())
}

/// A workload that goes round a fixed set has used all of it at every late look.
fn footprint(lab: &mut Lab) -> Outcome {
    allows_ebpf()?;
    let file = TestFile::new(Fs::Disk, PAGES)?;
    let child = Child::start(|pause| {
        let (memory, cold) = (Mapping::filled(2 * PAGES), Mapping::filled(PAGES));
        let mapped = Mapping::of_file(&file.open(), 0..PAGES, libc::MAP_PRIVATE);
        mapped.read(&mapped.all());
        pause();
        loop {
            memory.read(&memory.all());
            mapped.read(&mapped.all());
            std::hint::black_box(&cold);
        }
    });
    child.resume();
    let flags = format!("--source {} --epoch 2s --pid {}", lab.source, child.pid());
    let mut recorder = Recorder::start(&flags);
    let first = recorder.next_epoch().detail;
    // A busy machine may keep the workload or the recorder waiting for most of an epoch.
    let later = std::iter::repeat_with(|| recorder.next_epoch().detail.footprint);
    let mut curves = [first.footprint].into_iter().chain(later).take(60);
    let is_full = |curve: &[pagetrail_formats::Footprint]| {
        assert!(curve.is_sorted_by_key(|p| (p.after_ns, p.swap_backed, p.file)));
        assert!(
            curve
                .iter()
                .all(|p| p.swap_backed < 2 * PAGES + 256 && p.file < PAGES + 512)
        );
        matches!(curve, [.., late, _] if late.swap_backed >= 2 * PAGES && late.file >= PAGES)
    };
    assert!(curves.any(|curve| is_full(&curve)), "no look saw it all");
    Ok(())
}

fn lookups(lab: &mut Lab) -> Outcome {
    const NAMES: u64 = 2000;
    let folder = tempfile::tempdir_in(Fs::Tmpfs.folder()?).unwrap();
    let paths = Vec::from_iter((0..NAMES).map(|n| folder.path().join(n.to_string())));
    paths
        .iter()
        .for_each(|path| drop(File::create(path).unwrap()));
    let child = Child::start(|pause| {
        loop {
            pause();
            for path in &paths {
                fs::metadata(path).and_then(|_| File::open(path)).unwrap();
            }
        }
    });
    lab.attach(&format!("--pid {}", child.pid()));
    let counts = [(); 3].map(|()| {
        child.step();
        let Lookups {
            new,
            returned,
            returns,
            returned_before,
            ..
        } = lab.epoch().detail.lookups.unwrap_or_default();
        [new, returned, returns, returned_before]
    });
    // One name in 16 is sampled, so this is over five standard deviations each way.
    let names = counts[0][0];
    let is_right = counts == [[names, 0, 0, 0], [0, names, names, 0], [0, 0, names, names]];
    lab.check(
        is_right && names.abs_diff(NAMES) < NAMES / 2,
        format!("{counts:?}"),
    );
    Ok(())
}

fn dropped(lab: &mut Lab) -> Outcome {
    let file = TestFile::new(Fs::Disk, PAGES)?;
    file.evict();
    lab.epoch();
    let (open, part) = (file.open(), 512);
    for end in (part..=PAGES).step_by(part as usize) {
        file.read(&(end - part..end).into());
        let bytes = (end * page_size()) as i64;
        posix_fadvise(&open, 0, bytes, PosixFadviseAdvice::POSIX_FADV_DONTNEED).unwrap();
    }
    let left = Mapping::of_file(&open, 0..PAGES, libc::MAP_PRIVATE).in_core();
    let seen = lab.epoch();
    lab.expect_used(&seen.of(&file), &file.all());
    lab.expect(
        "freed",
        &seen.of(&file).freed,
        &file.all().difference(&left),
    );
    let details = Vec::from_iter(seen.details_of(&file));
    let is_right = matches!(details[..], [d] if d.is_dropped && d.most_held.is_some_and(|held| (part..2 * part).contains(&held)));
    lab.check(is_right, format!("{details:?}"));
    file.read(&file.all());
    let view = lab.epoch().of(&file);
    lab.expect("zero-filled", &view.zero_filled, &PageSet::new());
    Ok(())
}
