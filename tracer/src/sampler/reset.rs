//! Resets the reference bits that a sample has read, touching as little else as it can.
//!
//! Clearing a bit flushes no TLB, and a processor sets no bit for a page whose translation it still
//! holds. So without a flush, the hottest pages look idle.

use super::clear_refs::{Clear, clear};
use super::facts::Tgid;
use super::tlb;
use std::time::Duration;

/// Whose the soft-dirty bits are.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SoftDirty {
    /// The kernel has none.
    Absent,
    Workloads,
    /// The user has asked for exact writes.
    Ours,
}

/// What a sample found of one address space.
#[derive(Clone, Copy, Default)]
pub struct Found {
    /// Whether a mapping without a file had a bit set, and whether one with a file had.
    pub has_used_anonymous: bool,
    pub has_used_file: bool,
    /// Whether it is known not to have run since the last sample.
    pub has_slept: bool,
    pub has_second_mmu: bool,
    pub private_pages: u64,
    /// The page tables of mappings without a file, and of the others.
    pub tables: [u64; 2],
}

/// What one sample's resetting came to.
#[derive(Default)]
pub struct Outcome {
    /// The longest that a memory map was locked.
    pub stall: Duration,
    pub has_stale_tlb: bool,
    /// The processes that would not have their bits cleared, as under some SELinux policies.
    pub uncleared: Vec<Tgid>,
}

/// The resetting of one sample.
pub struct Reset {
    soft_dirty: SoftDirty,
    /// Threads whose own TLB entries are to be flushed once the idle flags are set.
    to_flush: Vec<u32>,
    must_flush_all: bool,
    outcome: Outcome,
}

impl Reset {
    pub fn new(soft_dirty: SoftDirty) -> Self {
        Self {
            soft_dirty,
            to_flush: Vec::new(),
            must_flush_all: false,
            outcome: Outcome::default(),
        }
    }

    /// Call it straight after reading a process's bits: any use in between is missed.
    pub fn process(&mut self, tgid: Tgid, thread: u32, found: Found, has_idle_flags: bool) {
        if found.has_slept && !found.has_used_anonymous && !found.has_used_file {
            return;
        }
        let can_flush_alone = match self.soft_dirty {
            SoftDirty::Absent => !found.has_second_mmu,
            SoftDirty::Workloads => false,
            SoftDirty::Ours => true,
        };
        self.must_flush_all |= !can_flush_alone;
        if has_idle_flags {
            self.to_flush.extend(can_flush_alone.then_some(thread));
            return;
        }
        let steps = [
            found.has_used_anonymous.then_some(Clear::Anonymous),
            found.has_used_file.then_some(Clear::File),
            can_flush_alone.then_some(Clear::SoftDirty),
        ];
        if !self.clear(thread, &Vec::from_iter(steps.into_iter().flatten())) {
            self.outcome.uncleared.push(tgid);
        }
    }

    /// Call it once the idle flags, if those are the source, have been set.
    pub fn finish(mut self) -> Outcome {
        for thread in std::mem::take(&mut self.to_flush) {
            self.must_flush_all |= !self.clear(thread, &[Clear::SoftDirty]);
        }
        // arm64 can drop a range of the kernel's addresses from its TLBs and keep all the rest.
        let flush_all = || cfg!(not(target_arch = "aarch64")) && tlb::flush_all().is_ok();
        self.outcome.has_stale_tlb = self.must_flush_all && !flush_all();
        self.outcome
    }

    /// Returns whether it was allowed.
    fn clear(&mut self, thread: u32, steps: &[Clear]) -> bool {
        let stall = clear(thread, steps).ok();
        self.outcome.stall = self.outcome.stall.max(stall.unwrap_or_default());
        stall.is_some()
    }
}
