//! Files: mapped, read and written, shortened and deleted.

use super::*;
use nix::fcntl::{FallocateFlags, PosixFadviseAdvice, fallocate, posix_fadvise};
use std::fs;
use std::os::unix::fs::FileExt;

fn read(file: &File, pages: impl Iterator<Item = u64>) {
    pages.for_each(|page| file.read_exact_at(&mut [0], page * PAGE).unwrap());
}

fn evict(file: &File) {
    file.sync_data().unwrap();
    posix_fadvise(file, 0, 0, PosixFadviseAdvice::POSIX_FADV_DONTNEED).unwrap();
}

#[test]
fn a_mapped_page_is_the_files_until_a_private_write_copies_it() {
    const OFFSET: u64 = 100;
    let (in_window, copied) = (some(1).intersection(&(0..PAGES - OFFSET).into()), some(4));
    let [seen] = epochs("mapped_files", |pause| {
        let [both, shared, private] =
            ["both", "shared", "private"].map(|path| make_file(path, PAGES));
        let window = Mapping::of_file(&both, OFFSET..PAGES, libc::MAP_PRIVATE);
        let shared = Mapping::of_file(&shared, 0..PAGES, libc::MAP_SHARED);
        let copy = Slot(0).plan(PAGES);
        copy.map(libc::MAP_PRIVATE, Some((&private, 0))).unwrap();
        [&window, &shared, &copy]
            .iter()
            .for_each(|it| it.read(&it.all()));
        copy.write(&copied);
        pause();
        window.read(&in_window);
        read(&both, some(2).iter());
        shared.read(&some(2));
        shared.write(&some(3));
        copy.read(&some(5));
        pause();
    });
    let (view, by_mapping) = (
        seen.of(&"/both"),
        in_window.iter().map(|page| page + OFFSET),
    );
    assert_used(&view, &some(2).union(&by_mapping.collect()));
    assert_eq!(
        (view.object().kind, view.object().size_pages),
        (ObjectKind::File, Some(PAGES))
    );
    assert_eq!((&view.written, &view.coarse), (&none(), &none()));

    assert_used(&seen.of(&"/shared"), &some(2).union(&some(3)));
    assert_eq!(seen.of(&"/shared").written, some(3));

    assert_used(&seen.of(&"/private"), &some(5).difference(&copied));
    let copies = seen.of(&Slot(0));
    assert_used(&copies, &some(5).intersection(&copied));
    assert_eq!(
        (copies.object().kind, &copies.resident),
        (ObjectKind::Copy, &copied)
    );
    assert_eq!(copies.object().name, "workload [copy of /private]".into());
}

#[test]
fn the_neighbours_that_a_fault_maps_are_coarse() {
    let touched: PageSet = (5..PAGES).step_by(48).collect();
    let [seen] = epochs("fault_around", |pause| {
        let file = make_file("data", PAGES);
        pause();
        Mapping::of_file(&file, 0..PAGES, libc::MAP_PRIVATE).read(&touched);
        pause();
    });
    let around = (touched.iter()).flat_map(|page| page / 16 * 16..page / 16 * 16 + 16);
    let (view, around) = (seen.of(&"/data"), around.collect());
    assert_used(&view, &around);
    assert_eq!((&view.coarse, view.granularity), (&around, Some(16)));
    assert_eq!(view.freed, none());
}

#[test]
fn a_read_or_a_write_uses_the_pages_that_its_bytes_are_in() {
    let [seen] = epochs("transfers", |pause| {
        let [warm, cold, written, looped] =
            ["warm", "cold", "written", "looped"].map(|path| make_file(path, PAGES));
        evict(&cold);
        pause();
        read(&warm, some(1).iter());
        warm.read_exact_at(&mut [0; 2], 7 * PAGE - 1).unwrap();
        read(&cold, 0..100);
        written
            .write_all_at(&[2; PAGE as usize], 10 * PAGE + 1)
            .unwrap();
        written
            .write_all_at(&[2; 3 * PAGE as usize], PAGES * PAGE)
            .unwrap();
        read(&looped, (0..3 * PAGES).map(|step| step * 7 % PAGES));
        pause();
    });
    let (warm, used) = (seen.of(&"/warm"), some(1).union(&(6..8).into()));
    assert_used(&warm, &used);
    assert_eq!((&warm.resident, &warm.written), (&used, &none()));

    // What the kernel read ahead was not used.
    let cold = seen.of(&"/cold");
    assert_used(&cold, &(0..100).into());
    assert_eq!((&cold.resident, &cold.zero_filled), (&none(), &none()));
    assert_eq!((cold.in_order, warm.in_order), (true, false));

    let (view, appended) = (seen.of(&"/written"), PageSet::from(PAGES..PAGES + 3));
    assert_used(&view, &appended.union(&(10..12).into()));
    assert_eq!(
        (&view.written, &view.zero_filled),
        (&view.referenced, &appended)
    );
    assert_eq!(view.object().size_pages, Some(PAGES + 3));

    let repeats = Vec::from_iter(seen.details_of(&"/looped").map(|it| it.repeats));
    let farthest = seen.detail.reuse.unwrap().pop().unwrap();
    assert_eq!(repeats, [2 * PAGES]);
    assert_eq!((farthest.distance, farthest.references), (PAGES, 2 * PAGES));
}

#[test]
fn a_files_pages_are_freed_with_its_contents() {
    const SIZE: u64 = 100;
    let [made, freeing, closed] = epochs("truncation", |pause| {
        pause();
        let [shortened, holed, open] =
            ["shortened", "tmpfs/holed", "open"].map(|path| make_file(path, SIZE));
        ["deleted", "rewritten", "temporary"]
            .into_iter()
            .for_each(|path| drop(make_file(path, SIZE)));
        fs::remove_file("temporary").unwrap();
        pause();
        shortened.set_len(40 * PAGE + 1).unwrap();
        let punch = FallocateFlags::FALLOC_FL_PUNCH_HOLE | FallocateFlags::FALLOC_FL_KEEP_SIZE;
        fallocate(&holed, punch, 10 * PAGE as i64 + 1, 50 * PAGE as i64).unwrap();
        fs::write("rewritten", [2; 5 * PAGE as usize]).unwrap();
        fs::remove_file("deleted")
            .and(fs::remove_file("open"))
            .unwrap();
        pause();
        drop(open);
        pause();
    });
    assert_brief(&made.of(&"/temporary"), &(0..SIZE).into());
    for (name, kind) in [
        ("/shortened", ObjectKind::File),
        ("/holed", ObjectKind::Shm),
    ] {
        let view = made.of(&name);
        assert_eq!(
            (view.object().kind, &view.zero_filled),
            (kind, &(0..SIZE).into())
        );
    }
    for (name, freed) in [
        ("/shortened", 41..SIZE),
        ("/holed", 11..60),
        ("/rewritten", 5..SIZE),
        ("/deleted", 0..SIZE),
        ("/open", 0..0),
    ] {
        assert_eq!(freeing.of(&name).freed, freed.into(), "{name}");
    }
    assert_eq!(freeing.of(&"/rewritten").zero_filled, (0..5).into());
    assert_eq!(closed.of(&"/open").freed, (0..SIZE).into());
}
