//! What `memory.stat` says by kind.

use crate::cgroup::Stat;
use pagetrail_formats::Usage;

/// The usual smallest. Processors charge a little ahead of use, which is no huge page.
const HUGE_PAGE_BYTES: u64 = 2 << 20;

impl Stat {
    /// Version 1 has one figure for the `kernel`'s memory, and charges no socket buffers. The
    /// reclaimable `slab` within that figure has to come from elsewhere.
    pub fn usage_in_version_1(&self, kernel: Option<u64>, slab: Option<u64>) -> Option<Usage> {
        let names = ["rss", "shmem", "cache", "active_file", "inactive_file"];
        let mut usage = pages(names.map(|name| self.get(&format!("total_{name}"))))?;
        usage.swap = self.get("total_swap");
        match kernel.zip(slab) {
            Some((kernel, slab)) => {
                usage.reclaimable_slab = Some(slab.min(kernel));
                usage.other_kernel = Some(kernel.saturating_sub(slab));
            }
            None => usage.unsorted_kernel = kernel,
        }
        Some(usage)
    }

    /// Sorts a cgroup's `total` and its `swap` into kinds that do not overlap.
    pub fn usage(&self, total: u64, swap: Option<u64>, has_hugetlb: bool) -> Option<Usage> {
        let names = ["anon", "shmem", "file", "active_file", "inactive_file"];
        let mut usage = pages(names.map(|name| self.get(name)))?;
        usage.page_tables = self.sum(&["pagetables", "sec_pagetables"]);
        usage.kernel_stacks = self.get("kernel_stack");
        usage.sockets = self.get("sock");
        usage.reclaimable_slab = self.get("slab_reclaimable");
        // Before Linux 5.18 there is no line for all the kernel's memory.
        let named = self.sum(&["anon", "file", "sock", "kernel"]);
        let all = named.filter(|_| self.get("kernel").is_some());
        usage.other_kernel = Some(all.unwrap_or(total).saturating_sub(usage.total()));
        // Before Linux 6.13 they have no line, and are what is left of the total.
        let unnamed = total.saturating_sub(usage.total());
        let hugetlb = self
            .get("hugetlb")
            .unwrap_or(unnamed - unnamed % HUGE_PAGE_BYTES);
        usage.hugetlb = has_hugetlb.then_some(hugetlb);
        usage.swap = swap.map(|swap| swap.saturating_sub(self.get("swapcached").unwrap_or(0)));
        Some(usage)
    }
}

fn pages([anon, shmem, file, active, inactive]: [Option<u64>; 5]) -> Option<Usage> {
    let cache = file?.saturating_sub(shmem?);
    // What MADV_FREE gave up still counts as `anon`, but has moved to the file lists.
    let given_up = (active? + inactive?).saturating_sub(cache).min(anon?);
    let mut usage = Usage::default();
    usage.anon = Some(anon? - given_up);
    usage.shmem = shmem;
    usage.file = Some(cache + given_up);
    Some(usage)
}

#[cfg(test)]
mod tests {
    use super::*;

    const STAT: &str = "anon 1000\nfile 700\nkernel_stack 16\npagetables 8\nsock 5\nshmem 200\n\
        file_mapped 9\nswapcached 10\ninactive_file 500\nactive_file 300\nslab_reclaimable 40\n";

    #[test]
    fn every_byte_is_of_one_kind() {
        for (stat, total) in [(format!("{STAT}kernel 100\n"), 9999), (STAT.into(), 1805)] {
            let usage = Stat(stat).usage(total, Some(50), false).unwrap();
            assert_eq!(
                [usage.anon, usage.shmem, usage.file, usage.other_kernel],
                [700, 200, 800, 36].map(Some)
            );
            assert_eq!((usage.total(), usage.swap), (1805, Some(40)));
        }
    }

    #[test]
    fn version_1_counts_the_cgroups_below_and_sorts_kernel_memory_where_it_can() {
        let stat = "cache 1\nrss 1\nshmem 1\ntotal_cache 700\ntotal_rss 1000\ntotal_rss_huge 0\n\
            total_shmem 200\ntotal_inactive_file 500\ntotal_active_file 300\n";
        let mut expected = Usage::default();
        (expected.anon, expected.shmem, expected.file) = (Some(700), Some(200), Some(800));
        expected.unsorted_kernel = Some(64);
        let usage = |slab| Stat(stat.into()).usage_in_version_1(Some(64), slab);
        assert_eq!(usage(None), Some(expected));
        (expected.reclaimable_slab, expected.other_kernel) = (Some(40), Some(24));
        expected.unsorted_kernel = None;
        assert_eq!(usage(Some(40)), Some(expected));
    }
}
