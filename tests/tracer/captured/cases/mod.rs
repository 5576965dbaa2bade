//! The workloads, and the places in which their pages are looked up.

mod files;
mod memory;
mod processes;

use super::child::Child;
use super::memory::Mapping;
use super::replay::epochs;
use super::seen::{Place, View};
use super::tape::PAGE;
use pagetrail_formats::{Object, ObjectKind, PageSet};
use std::fs::File;
use std::io::Write;
use std::ops::Range;

const PAGES: u64 = 1024;
const GIB_PAGES: u64 = (1 << 30) / PAGE;

/// The private pages of one GiB of addresses, whichever process has them.
#[derive(Clone, Copy)]
struct Slot(u64);

impl Slot {
    fn first_page(self) -> u64 {
        (0x8000 + 2 * self.0) * GIB_PAGES
    }

    fn plan(self, pages: u64) -> Mapping {
        Mapping {
            address: self.first_page() * PAGE,
            pages,
        }
    }

    /// Anonymous memory, of which these pages are written.
    fn map(self, written: &PageSet) -> Mapping {
        let memory = self.plan(PAGES);
        memory.map_anon();
        memory.write(written);
        memory
    }
}

impl Place for Slot {
    fn within(&self, object: &Object) -> Option<Range<u64>> {
        (object.kind.is_private()).then(|| self.first_page()..self.first_page() + GIB_PAGES)
    }
}

/// A file or shared memory, by the name of its object.
impl Place for &str {
    fn within(&self, object: &Object) -> Option<Range<u64>> {
        (object.name == (*self).into()).then_some(0..u64::MAX)
    }
}

/// Writes a page at a time, since longer writes get large folios.
fn make_file(path: &str, pages: u64) -> File {
    let mut file = File::create_new(path).unwrap();
    (0..pages).for_each(|_| file.write_all(&[1; PAGE as usize]).unwrap());
    file
}

fn all() -> PageSet {
    (0..PAGES).into()
}

fn none() -> PageSet {
    PageSet::new()
}

/// About a third of the pages. The tapes depend on which, so no library chooses them.
fn some(seed: u64) -> PageSet {
    let is_chosen = |page: &u64| ((page + PAGES * seed).pow(2) % 1009).is_multiple_of(3);
    (0..PAGES).filter(is_chosen).collect()
}

#[track_caller]
fn assert_used(view: &View, pages: &PageSet) {
    assert_eq!(&view.referenced, pages);
    assert_eq!(view.references, pages.len(), "a page counts twice");
}

/// The pages were made, used and freed within the epoch.
#[track_caller]
fn assert_brief(view: &View, pages: &PageSet) {
    assert_used(view, pages);
    assert_eq!((&view.zero_filled, &view.freed), (pages, pages));
}
