//! A page that several processes share is one page.

use crate::support::*;
use pagetrail_formats::{ObjectKind, PageSet};

const PAGES: u64 = 1024;

pub fn cases() -> Vec<Case> {
    vec![
        Case::traced("copy_on_write::pre_forked_workers", |lab| {
            workers(lab, true)
        }),
        Case::traced("copy_on_write::forked_in_the_first_epoch", |lab| {
            workers(lab, false)
        }),
        Case::traced("copy_on_write::a_write_makes_a_page", copies),
        Case::traced("copy_on_write::short_lived_child", short_lived_child).needs_ebpf(),
        Case::traced("copy_on_write::child_outlives_parent", orphan),
        Case::traced("copy_on_write::private_file_mapping", private_file),
        Case::traced("shared_memory::anonymous", |lab| shared(lab, anonymous)),
        Case::traced("shared_memory::memfd", |lab| shared(lab, memfd)),
        Case::traced("shared_memory::system_v", |lab| {
            shared(lab, Mapping::attach_system_v)
        }),
    ]
}

/// Three processes that each read their pages at every step.
fn readers(memory: &Mapping, first_step: &PageSet) -> ([Child; 3], PageSet) {
    let sets = [50, 51, 52].map(|seed| random_pages(PAGES, seed));
    let children = sets.each_ref().map(|used| {
        Child::start(|pause| {
            memory.read(first_step);
            loop {
                pause();
                memory.read(used);
            }
        })
    });
    (children, sets[0].union(&sets[1]).union(&sets[2]))
}

fn workers(lab: &mut Lab, parent_is_known: bool) -> Outcome {
    let memory = Mapping::filled(PAGES);
    if parent_is_known {
        lab.epoch();
    }
    let (children, used) = readers(&memory, &memory.all());
    let view = lab.epoch().of(&memory);
    lab.expect_used(&view, &memory.all());
    let new = if parent_is_known {
        PageSet::new()
    } else {
        memory.all()
    };
    lab.expect("zero-filled", &view.zero_filled, &new);
    children.iter().for_each(Child::step);
    let view = lab.epoch().of(&memory);
    lab.expect_used(&view, &used);
    drop(children);
    let view = lab.epoch().of(&memory);
    lab.expect(
        "freed, though the parent has them",
        &view.freed,
        &PageSet::new(),
    );
    Ok(())
}

fn copies(lab: &mut Lab) -> Outcome {
    let (memory, written) = (Mapping::filled(PAGES), random_pages(PAGES, 53));
    let child = Child::start(|pause| {
        pause();
        memory.write(&written);
        loop {
            pause();
            memory.read(&memory.all());
        }
    });
    lab.epoch();
    child.step();
    lab.epoch();
    child.step();
    memory.read(&memory.all());
    let view = lab.epoch().of(&memory);
    let truth = PAGES + written.len();
    lab.expect("referenced", &view.referenced, &memory.all());
    lab.check(
        view.references == truth,
        format!("{truth} pages count as {}", view.references),
    );
    drop(child);
    let view = lab.epoch().of(&memory);
    lab.expect("freed", &view.freed, &written);
    Ok(())
}

fn short_lived_child(lab: &mut Lab) -> Outcome {
    let (memory, own, childs) = (
        Mapping::filled(PAGES),
        random_pages(PAGES, 54),
        random_pages(PAGES, 55),
    );
    lab.epoch();
    memory.read(&own);
    Child::run(|| memory.read(&childs));
    let view = lab.epoch().of(&memory);
    lab.expect_used(&view, &own.union(&childs));
    lab.expect("zero-filled", &view.zero_filled, &PageSet::new());
    lab.expect("freed", &view.freed, &PageSet::new());
    Ok(())
}

/// What a parent leaves to its child must need no page-in.
fn orphan(lab: &mut Lab) -> Outcome {
    let memory = Mapping::filled(PAGES);
    let object = lab.epoch().of(&memory).object().id;
    let (children, used) = readers(&memory, &PageSet::new());
    lab.epoch();
    memory.unmap(0..PAGES);
    let first = lab.epoch().of(&memory);
    children.iter().for_each(Child::step);
    let second = lab.epoch().of(&memory);
    lab.expect_used(&second, &used);
    let kept = match second.objects.iter().all(|o| o.id == object) {
        true => memory.all().difference(&first.freed),
        false => first
            .resident
            .union(&second.resident)
            .union(&second.zero_filled),
    };
    lab.expect("in memory", &kept.intersection(&used), &used);
    drop(children);
    let view = lab.epoch().of(&memory);
    lab.expect(
        "freed with the last child",
        &view.freed.intersection(&used),
        &used,
    );
    Ok(())
}

fn private_file(lab: &mut Lab) -> Outcome {
    let file = TestFile::new(Fs::Disk, PAGES)?;
    let memory = Mapping::of_file(&file.open(), 0..PAGES, libc::MAP_PRIVATE);
    let (copied, used) = (random_pages(PAGES, 56), random_pages(PAGES, 57));
    memory.read(&memory.all());
    memory.write(&copied);
    lab.epoch();
    memory.read(&used);
    let seen = lab.epoch();
    lab.expect_used(&seen.of(&file), &used.difference(&copied));
    lab.expect_used(&seen.of(&memory), &used.intersection(&copied));
    lab.expect(
        "written to the file",
        &seen.of(&file).written,
        &PageSet::new(),
    );
    let object = seen.of(&memory).object().clone();
    let owner = object
        .process
        .map(|id| lab.recorder().history.process(id).pid);
    lab.check(
        object.kind == ObjectKind::Copy && owner == Some(std::process::id()),
        format!("{object:?}"),
    );
    Ok(())
}

fn shared(lab: &mut Lab, make: fn(&Mapping)) -> Outcome {
    lab.epoch();
    let (segment, memory) = (lab.recorder().history.shm_from_now(), Mapping::plan(PAGES));
    make(&memory);
    let _ = memory.advise(0..PAGES, libc::MADV_NOHUGEPAGE);
    memory.write(&memory.all());
    let (children, used) = readers(&memory, &memory.all());
    let view = lab.epoch().of(&segment);
    lab.expect_used(&view, &memory.all());
    lab.expect("zero-filled", &view.zero_filled, &memory.all());
    children.iter().for_each(Child::step);
    let seen = lab.epoch();
    lab.expect_used(&seen.of(&segment), &used);
    lab.expect_used(&seen.of(&memory), &PageSet::new());
    drop(children);
    let view = lab.epoch().of(&segment);
    lab.expect(
        "freed, though the parent has them",
        &view.freed,
        &PageSet::new(),
    );
    memory.unmap(0..PAGES);
    let view = lab.epoch().of(&segment);
    lab.expect("freed with the last mapping", &view.freed, &memory.all());
    Ok(())
}

fn anonymous(memory: &Mapping) {
    memory.map(libc::MAP_SHARED, None).unwrap();
}

fn memfd(memory: &Mapping) {
    use nix::sys::memfd::{MFdFlags, memfd_create};
    let file = std::fs::File::from(memfd_create(c"buffers", MFdFlags::MFD_CLOEXEC).unwrap());
    file.set_len(PAGES * page_size()).unwrap();
    memory.map(libc::MAP_SHARED, Some((&file, 0))).unwrap();
}
