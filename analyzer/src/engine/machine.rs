//! The machine around the policy.

use crate::trace::ObjectIndex;

/// Everything about a replay but the policy and the size. The default is plain demand paging from
/// an empty memory, with swap.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Machine {
    /// Start with memory full of the pages that were resident, those needed soonest first.
    pub warm: bool,
    /// Without swap, anonymous and shared memory can never be evicted.
    pub swap: bool,
    /// Pages after a page-in that are read with it.
    pub read_ahead: u32,
    /// The largest window of Linux's own read-ahead, in pages. With it, `page_ins` and `refaults`
    /// count evicted pages that are read ahead, as the kernel does, so they are not misses.
    pub(crate) linux_read_ahead: u32,
    /// In a warm start, count every page as having been resident. Those of a workload that was
    /// short of memory would have been, with more.
    pub(crate) all_were_resident: bool,
    /// Pages that a refault brings back with it: those that were evicted next after it.
    pub prepage: u32,
    /// Drop a file's pages as soon as a sequential reader has passed them.
    pub drop_behind: bool,
    /// A write-back also cleans the dirty pages in its aligned block of this many pages.
    pub write_cluster: u32,
    /// What the program is taken to have told the kernel about its objects.
    pub hints: Vec<(ObjectIndex, Hint)>,
    /// Files whose first so many pages are locked outside the frames, and so never miss.
    pub(crate) set_apart: Vec<(ObjectIndex, u64)>,
    /// For policies that choose at random.
    pub seed: u64,
    /// Fill in [`super::Outcome::blame`].
    pub blame: bool,
    /// Fill in [`super::Outcome::log`], which grows with the number of misses.
    pub log: bool,
    /// Take no fast path, so that tests can hold those to the plain one.
    pub(crate) page_by_page: bool,
}

impl Default for Machine {
    fn default() -> Self {
        Self {
            warm: false,
            swap: true,
            read_ahead: 0,
            linux_read_ahead: 0,
            all_were_resident: false,
            prepage: 0,
            drop_behind: false,
            write_cluster: 1,
            hints: Vec::new(),
            set_apart: Vec::new(),
            seed: 1,
            blame: false,
            log: false,
            page_by_page: false,
        }
    }
}

/// What a program could tell the kernel about one of its objects.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Hint {
    /// Its pages leave memory right after each use.
    DropBehind,
    /// Its pages leave memory after an epoch in which they were not used.
    PageOut,
    /// Its pages stay in memory from their first use until they are freed.
    Lock,
}
