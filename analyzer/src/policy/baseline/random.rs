//! Any resident page, with equal chance.

use crate::collections::PageBag;
use crate::engine::{Memory, Policy};
use crate::policy::Kind;
use crate::policy::support::by_word;
use crate::trace::{Page, Pages};

pub(crate) const KIND: Kind = Kind {
    name: "random",
    aliases: &[],
    summary: "evicts any resident page, by the seed",
    parameters: &[],
    run: |_, job| {
        let rng = fastrand::Rng::with_seed(job.seed());
        job.run(&mut Random {
            held: PageBag::new(job.page_ids()),
            rng,
        })
    },
};

struct Random {
    held: PageBag,
    rng: fastrand::Rng,
}

impl Policy for Random {
    by_word!(hit);

    #[inline]
    fn hit_word(&mut self, _: Pages, _: &mut Memory) {}

    #[inline]
    fn evict(&mut self, _: Page, _: &mut Memory) -> Page {
        let pages = self.held.pages();
        let victim = pages[self.rng.u32(..pages.len() as u32) as usize];
        self.held.remove(victim);
        victim
    }

    #[inline]
    fn admit(&mut self, page: Page, _: &mut Memory) {
        self.held.insert(page);
    }

    fn release(&mut self, page: Page) {
        self.held.remove(page);
    }
}
