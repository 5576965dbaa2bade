//! What processes and their inodes tell of the memory of the whole, or of one workload.

use super::extents::{Lives, stack_bytes};
use super::files::Files;
use super::space::Space;
use crate::sampler::facts::{Extent, Rise};
use pagetrail_formats::{Charge, Counters, Usage};

/// What some processes have, as of the last sample.
#[derive(Default)]
pub struct Holding {
    resident_pages: u64,
    swapped_pages: u64,
    hugetlb_pages: u64,
    extent: Extent,
    /// Whether the extent of any is unknown.
    is_incomplete: bool,
}

/// What some processes did in an epoch.
#[derive(Default)]
pub struct Sums {
    pub lives: Lives,
    pub unseen_copies: u64,
    pub minor_faults: u64,
    pub major_faults: u64,
    pub read_bytes: Option<u64>,
    pub rises: Vec<Rise>,
}

impl Holding {
    pub fn add_space(&mut self, space: &Space) {
        self.resident_pages += space.resident_pages();
        self.swapped_pages += space.swapped_pages();
        self.hugetlb_pages += space.hugetlb_pages();
    }

    /// Takes what a process has now, and the most in this epoch.
    pub fn add_process(&mut self, extents: Option<(Extent, Extent)>) {
        let (now, _) = extents.unwrap_or_default();
        self.extent.table_bytes += now.table_bytes;
        self.extent.threads += now.threads;
        self.is_incomplete |= extents.is_none();
    }

    /// The pages that are mapped, each once.
    pub fn resident_pages(&self, files: &Files) -> u64 {
        self.resident_pages + files.mapped_pages()
    }

    pub fn usage(&self, files: &Files) -> Usage {
        let (mut usage, page_size) = (Usage::default(), files.page_size);
        usage.anon = Some((self.resident_pages - self.hugetlb_pages) * page_size);
        let hugetlb_pages = self.hugetlb_pages + files.mapped_hugetlb_pages();
        usage.hugetlb = (hugetlb_pages > 0).then_some(hugetlb_pages * page_size);
        usage.swap = Some(self.swapped_pages * page_size);
        if !self.is_incomplete {
            usage.shmem = Some(files.allocated.now * page_size);
            usage.page_tables = Some(self.extent.table_bytes);
            usage.kernel_stacks = Some(stack_bytes(self.extent.threads));
        }
        usage
    }

    /// At the end of an epoch.
    pub fn figures(&self, sums: &Sums, files: &Files) -> (Counters, Charge) {
        let (mut charge, page_size) = (Charge::default(), files.page_size);
        charge.end = self.usage(files);
        charge.fullest = sums.lives.fullest(page_size);
        charge.fullest.shmem = (charge.end.shmem).map(|_| files.allocated.most * page_size);
        charge.fullest.hugetlb = charge.end.hugetlb;
        charge.read_bytes = sums.read_bytes;
        charge.unseen_copies = Some(sums.unseen_copies * page_size);
        let counters = Counters {
            minor_faults: Some(sums.minor_faults),
            major_faults: Some(sums.major_faults),
            resident_pages: Some(self.resident_pages(files)),
            kernel_bytes: (!self.is_incomplete).then(|| charge.end.pinned_kernel()),
            ..Counters::default()
        };
        (counters, charge)
    }
}
