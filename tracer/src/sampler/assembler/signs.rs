//! What was noticed in an epoch that may call for a caveat.

use crate::sampler::caveats;

#[derive(Default)]
pub struct Signs {
    pub hugetlb: bool,
    /// Pages that left the page tables without being unmapped.
    pub evicted_pages: u64,
    /// Of a workload only: the feed keeps the whole's.
    pub unseen: Vec<caveats::Text>,
}

impl Signs {
    pub fn add(&mut self, more: &Self) {
        self.hugetlb |= more.hugetlb;
        self.evicted_pages += more.evicted_pages;
    }
}
