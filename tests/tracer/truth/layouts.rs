//! Address spaces whose mappings are many, or change while they are being walked.

use crate::support::*;
use pagetrail_formats::PageSet;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};

const PAGES: u64 = 3000;

pub fn cases() -> Vec<Case> {
    vec![
        Case::traced("mappings::thousands", thousands),
        Case::traced("mappings::while_their_neighbours_change", churn).needs_ebpf(),
    ]
}

/// Makes each page a mapping of its own, with a gap after every second one. Gives those pages.
fn split(memory: &Mapping) -> PageSet {
    for page in (0..memory.pages).step_by(3) {
        memory.protect(page..page + 1, libc::PROT_READ);
        memory.unmap(page + 2..page + 3);
    }
    (0..memory.pages).filter(|page| page % 3 != 2).collect()
}

fn thousands(lab: &mut Lab) -> Outcome {
    let memory = Mapping::filled(PAGES);
    let kept = split(&memory);
    lab.epoch();
    let used = random_pages(PAGES, 130).intersection(&kept);
    memory.read(&used);
    let view = lab.epoch().of(&memory);
    lab.expect_used(&view, &used);
    lab.expect("freed", &view.freed, &PageSet::new());
    Ok(())
}

/// Another thread splits and merges mappings on both sides, which keeps turning the tree.
fn churn(lab: &mut Lab) -> Outcome {
    let (below, memory, above) = (
        Mapping::filled(96),
        Mapping::filled(300),
        Mapping::filled(96),
    );
    let kept = split(&memory);
    let (is_over, rounds) = (AtomicBool::new(false), AtomicU64::new(0));
    let keep_changing = || {
        while !is_over.load(SeqCst) {
            for access in [libc::PROT_READ, libc::PROT_READ | libc::PROT_WRITE] {
                for page in (0..96).step_by(2) {
                    below.protect(page..page + 1, access);
                    above.protect(page..page + 1, access);
                }
            }
            rounds.fetch_add(1, SeqCst);
        }
    };
    // A guest's processors take turns, so about one sample in fifty meets a change half made.
    let seeds = 131..131 + if in_guest() { 100 } else { 4 };
    lab.epoch();
    let epochs = std::thread::scope(|scope| {
        scope.spawn(keep_changing);
        // The thread must end even if an epoch fails.
        let epochs = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            wait_for("a round", || (rounds.load(SeqCst) > 0).then_some(()));
            Vec::from_iter(seeds.map(|seed| {
                let used = random_pages(memory.pages, seed).intersection(&kept);
                memory.read(&used);
                (used, lab.epoch())
            }))
        }));
        is_over.store(true, SeqCst);
        epochs.unwrap()
    });
    for (used, seen) in epochs {
        let view = seen.of(&memory);
        lab.expect_used(&view, &used);
        lab.expect("freed", &view.freed, &PageSet::new());
        lab.expect("zero-filled", &view.zero_filled, &PageSet::new());
    }
    Ok(())
}
