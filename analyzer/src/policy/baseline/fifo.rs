//! First in, first out.

use crate::collections::{Entry, RunRing};
use crate::engine::{Memory, Policy};
use crate::policy::Kind;
use crate::policy::support::by_word;
use crate::trace::{Page, Pages};

pub(crate) const KIND: Kind = Kind {
    name: "fifo",
    aliases: &[],
    summary: "evicts the page loaded longest ago",
    parameters: &[],
    run: |_, job| match job.trace().is_reference_string() {
        true => job.run(&mut Fifo::<Page>(RunRing::new(job.page_ids()))),
        false => job.run(&mut Fifo::<Pages>(RunRing::new(job.page_ids()))),
    },
};

struct Fifo<E>(RunRing<E>);

impl<E: Entry> Policy for Fifo<E> {
    by_word!(hit, release);

    #[inline(always)]
    fn hit_word(&mut self, _: Pages, _: &mut Memory) {}

    #[inline(always)]
    fn evict(&mut self, _: Page, _: &mut Memory) -> Page {
        let victim = self.0.first().expect("a page is held");
        self.0.take(victim.mask());
        victim
    }

    #[inline(always)]
    fn admit(&mut self, page: Page, _: &mut Memory) {
        self.0.push_one(page);
    }

    fn release_word(&mut self, pages: Pages) {
        self.0.remove(pages);
    }
}
