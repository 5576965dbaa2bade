//! Finds the files that a program reads on demand into a cache of its own, as a database does.
//!
//! The kernel sees each page of such a file once, however hot it is. Requests in no order that cover
//! most of a file and hardly ever repeat must have been remembered somewhere.

use super::RUN_GAP;
use super::history::Histories;
use crate::trace::{Access, ObjectFacts, Origin, Page, Trace};

const FEWEST_PAGES: u64 = 128;
/// At most one read in this many is of a page that was read before.
const REPEATS_ONE_IN: u64 = 5;

pub(super) struct Buffers {
    /// The anonymous pages that were in lasting use in the last quarter of the trace.
    pages: u64,
}

impl Buffers {
    /// Only a recording tells reads in no order from those in order, and from a mapping's.
    pub fn new(trace: &Trace, order: &[Page], histories: &Histories, ticks: u32) -> Self {
        let is_recording = Origin::new(trace.header(), 0).is_recording;
        let is_in_use = |page: &&Page| {
            let history = &histories.pages[page.index()];
            (history.returns > 0 || history.length > RUN_GAP)
                && history.last() >= ticks / 4 * 3
                && trace.object_of(**page).kind.is_swap_backed()
        };
        let pages = order.iter().filter(|page| is_recording && is_in_use(page));
        Self {
            pages: pages.count() as u64,
        }
    }

    /// Whether they seem to hold an object, whose referenced pages are `own`.
    pub fn hold(
        &self,
        object: &ObjectFacts,
        access: Access,
        own: &[Page],
        histories: &Histories,
    ) -> bool {
        let in_order = || {
            own.iter()
                .filter(|&&page| histories.is_streamed(page))
                .count()
        };
        access == Access::Read
            && !object.has_new_pages
            && (FEWEST_PAGES..=self.pages).contains(&object.pages)
            && object
                .size_pages
                .is_some_and(|size| object.pages * 2 >= size)
            && object.references <= object.pages + object.pages / REPEATS_ONE_IN
            && in_order() * 2 < own.len()
    }
}
