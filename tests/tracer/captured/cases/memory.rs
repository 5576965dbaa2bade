//! One process's private memory.

use super::*;

#[test]
fn pages_are_resident_used_idle_or_new() {
    let (old, read, written) = (some(1), some(1).intersection(&some(2)), some(3));
    let [first, idle, last] = epochs("private", |pause| {
        let (memory, zeros) = (Slot(0).map(&old), Slot(1).map(&none()));
        pause();
        memory.read(&read);
        zeros.read(&all());
        pause();
        pause();
        memory.write(&written);
        memory.lock(0..100).unwrap();
        pause();
    });
    let view = first.of(&Slot(0));
    assert_used(&view, &read);
    assert_eq!((&view.resident, &view.zero_filled), (&old, &none()));
    assert_eq!(view.object().name, "workload [anon]".into());
    assert_eq!(first.of(&Slot(1)).objects, [], "the zero page is memory");
    assert_eq!(idle.of(&Slot(0)).objects, []);

    // Locking makes the pages that are absent, and leaves the others alone.
    let (view, locked) = (last.of(&Slot(0)), PageSet::from(0..100));
    let used = written.union(&locked.difference(&old));
    assert_used(&view, &used);
    assert_eq!(
        (&view.written, &view.zero_filled),
        (&used, &used.difference(&old))
    );
    assert_eq!((&view.locked, &view.coarse), (&locked, &none()));
}

#[test]
fn what_is_unmapped_or_given_up_is_freed_after_its_last_use() {
    let [freeing, after] = epochs("freed", |pause| {
        let (memory, lazy) = (Slot(0).map(&all()), Slot(1).map(&all()));
        pause();
        memory.read(&some(1));
        memory.unmap(100..300);
        memory.advise(600..700, libc::MADV_DONTNEED).unwrap();
        lazy.advise(0..PAGES, libc::MADV_FREE).unwrap();
        drop(Slot(2).map(&some(2)));
        pause();
        memory.write(&(550..650).into());
        lazy.write(&some(3));
        pause();
    });
    let view = freeing.of(&Slot(0));
    assert_used(&view, &some(1));
    assert_eq!(view.freed, (100..300).chain(600..700).collect());
    assert_used(&freeing.of(&Slot(1)), &none());
    assert_eq!(freeing.of(&Slot(1)).freed, all());
    assert_brief(&freeing.of(&Slot(2)), &some(2));
    let gone = freeing
        .activity
        .iter()
        .filter(|(_, activity)| activity.gone);
    assert!(
        gone.map(|(object, _)| object)
            .eq([freeing.of(&Slot(2)).object()])
    );

    assert_used(&after.of(&Slot(0)), &(550..650).into());
    assert_eq!(after.of(&Slot(0)).zero_filled, (600..650).into());
    assert_used(&after.of(&Slot(1)), &some(3));
    assert_eq!(after.of(&Slot(1)).zero_filled, some(3));
}

#[test]
fn an_object_is_what_one_mmap_call_made() {
    let [first, second] = epochs("remapped", |pause| {
        let (replaced, split) = (Slot(0).map(&all()), Slot(1).map(&all()));
        pause();
        replaced.read(&some(1));
        drop(replaced);
        let _new = Slot(0).map(&some(2));
        split.read(&some(3));
        split.protect(300..600, libc::PROT_NONE);
        // The kernel makes one mapping of these two.
        let low = Slot(2).map(&all());
        let high = Mapping {
            address: low.address + PAGES * PAGE,
            pages: PAGES,
        };
        high.map_anon();
        high.write(&all());
        pause();
        split.protect(0..PAGES, libc::PROT_READ | libc::PROT_WRITE);
        split.read(&some(4));
        pause();
    });
    let view = first.of(&Slot(0));
    assert_eq!(view.objects.len(), 2);
    assert_eq!(view.referenced, some(1).union(&some(2)));
    assert_eq!((&view.freed, &view.zero_filled), (&all(), &some(2)));

    for (seen, used) in [(&first, some(3)), (&second, some(4))] {
        let view = seen.of(&Slot(1));
        assert_used(&view, &used);
        assert_eq!((&view.freed, &view.zero_filled), (&none(), &none()));
        assert_eq!(view.object(), first.of(&Slot(1)).object());
    }
    let neighbours = first.of(&Slot(2));
    assert_used(&neighbours, &(0..2 * PAGES).into());
    assert_eq!(
        Vec::from_iter(neighbours.objects.iter().map(|it| it.size_pages)),
        [Some(PAGES); 2]
    );
}

#[test]
fn moved_pages_are_in_memory_once_and_need_no_page_in() {
    let [moving, after] = epochs("moved", |pause| {
        let (old, new) = (Slot(0).map(&all()), Slot(1).plan(2 * PAGES));
        pause();
        old.read(&some(1));
        old.move_to(&new);
        pause();
        new.read(&some(2));
        new.write(&(PAGES..PAGES + 10).into());
        pause();
    });
    let (old, new) = (moving.of(&Slot(0)), moving.of(&Slot(1)));
    assert_used(&old, &some(1));
    assert_eq!((&old.freed, &new.resident), (&all(), &all()));
    assert_eq!(new.zero_filled, none());
    assert!(old.freed_ns.unwrap() < new.begin_ns.unwrap());

    let (view, grown) = (after.of(&Slot(1)), PageSet::from(PAGES..PAGES + 10));
    assert_used(&view, &some(2).union(&grown));
    assert_eq!((view.object(), &view.zero_filled), (new.object(), &grown));
}

#[test]
fn a_page_in_swap_is_neither_freed_nor_new() {
    let [first, out, back] = epochs("swap", |pause| {
        let memory = Slot(0).map(&all());
        let page_out = |pages: Range<u64>| {
            memory.advise(pages.clone(), libc::MADV_PAGEOUT).unwrap();
            assert_eq!(memory.in_swap(std::process::id()), (0..pages.end).into());
        };
        page_out(0..256);
        pause();
        pause();
        page_out(256..768);
        pause();
        memory.read(&some(1));
        pause();
    });
    let view = first.of(&Slot(0));
    assert_eq!(
        (&view.swapped, &view.resident),
        (&(0..256).into(), &(256..PAGES).into())
    );
    assert_eq!(out.of(&Slot(0)).objects, []);
    assert_eq!(out.detail.charge.unwrap().end.swap, Some(768 * PAGE));
    assert_used(&back.of(&Slot(0)), &some(1));
    assert_eq!(back.of(&Slot(0)).zero_filled, none());
}

#[test]
fn a_huge_page_is_used_whole_and_one_of_hugetlb_is_locked() {
    const HUGE: u64 = 512;
    let [seen, idle] = epochs("huge", |pause| {
        let (transparent, reserved) = (Slot(0).plan(4 * HUGE), Slot(1).plan(2 * HUGE));
        transparent.map_anon();
        transparent
            .advise(0..4 * HUGE, libc::MADV_HUGEPAGE)
            .unwrap();
        transparent.write(&transparent.all());
        assert_eq!(transparent.statistic("AnonHugePages"), 4 * HUGE * PAGE);
        reserved
            .map(libc::MAP_PRIVATE | libc::MAP_HUGETLB, None)
            .unwrap();
        pause();
        transparent.read(&[17, 2 * HUGE + 17].into_iter().collect());
        reserved.write(&(HUGE + 17..HUGE + 18).into());
        pause();
        pause();
    });
    let first_and_third = (0..HUGE).chain(2 * HUGE..3 * HUGE).collect();
    for (slot, used, locked) in [
        (Slot(0), first_and_third, none()),
        (Slot(1), (HUGE..2 * HUGE).into(), (HUGE..2 * HUGE).into()),
    ] {
        let view = seen.of(&slot);
        assert_used(&view, &used);
        assert_eq!((&view.coarse, view.granularity), (&used, Some(HUGE as u32)));
        assert_eq!(view.locked, locked);
    }
    assert_eq!(seen.detail.charge.unwrap().end.hugetlb, Some(HUGE * PAGE));
    assert_used(&idle.of(&Slot(0)), &none());
    // The bits of hugetlb pages cannot be reset.
    assert_used(&idle.of(&Slot(1)), &(HUGE..2 * HUGE).into());
}
