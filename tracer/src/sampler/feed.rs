//! Where facts come from: eBPF where the kernel allows it, and otherwise `/proc`.

use super::caveats;
use super::facts::{CgroupId, FileId, Hearing, Sink, Tgid, Visit};
use super::target::Target;
use anyhow::Result;
use std::os::fd::BorrowedFd;

/// What a feed missed in one epoch.
#[derive(Default)]
pub struct Gaps {
    pub lost_events: u64,
    /// The cgroups of the processes whose events those were, if that is known of all.
    pub losers: Option<Vec<CgroupId>>,
    /// Pages of the workload's mapped files, including those that no sample saw.
    pub evicted_pages: u64,
    pub caveats: Vec<caveats::Text>,
}

pub trait Feed {
    /// Readable when [`Feed::drain`] is due.
    fn events_fd(&self) -> Option<BorrowedFd<'_>>;

    /// Delivers what has happened so far.
    fn drain(&mut self, sink: &mut Sink<'_>) -> Result<()>;

    /// Brings the list of traced processes up to date.
    fn find_processes(&mut self, sink: &mut Sink<'_>) -> Result<()>;

    /// Traces another cgroup from now on, and delivers its processes.
    fn retarget(&mut self, target: &Target, sink: &mut Sink<'_>) -> Result<()>;

    /// Delivers a process's usage and, if asked, all its pages. Returns whether it was there.
    fn sample(&mut self, visit: Visit, sink: &mut Sink<'_>) -> Result<bool>;

    /// Whether it can look within an epoch, and sees every read, write and look-up of a name.
    fn sees_within_epochs(&self) -> bool {
        false
    }

    /// Delivers a share of a process's tables, in 2^32ths, and changes nothing.
    fn look(&mut self, _: Tgid, _share: u64, _: &mut Sink<'_>) -> Result<()> {
        Ok(())
    }

    /// Whether the kernel has evicted any of the workload's mapped pages in this epoch.
    fn has_seen_eviction(&self) -> bool {
        false
    }

    /// Starts or stops delivering page faults. Returns whether it now delivers them.
    fn follow_faults(&mut self, _: bool) -> bool {
        false
    }

    /// About how often its programs have run for any process: to follow uses, and for pages that
    /// enter or leave the cache.
    fn runs(&self) -> [u64; 2] {
        [0; 2]
    }

    fn can_hear_cache(&self) -> bool {
        false
    }

    fn hear(&mut self, _: Hearing) -> Result<()> {
        Ok(())
    }

    /// Delivers what only the whole of a sample shows.
    fn end_sample(&mut self, sink: &mut Sink<'_>) -> Result<()>;

    /// Makes the feed give the file's name again when it is next used.
    fn forget(&mut self, file: FileId);

    fn end_epoch(&mut self) -> Result<Gaps>;
}
