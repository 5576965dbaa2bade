//! Linux's classic reclaim, as version 6.12 runs it for a memory cgroup.
//!
//! Anonymous and file pages each have an inactive list, from which pages leave, and an active list,
//! which a second use earns. A page that comes back soon after its eviction goes straight to the
//! active list. The two types are scanned in proportion to swappiness and to what evicting each has
//! lately cost. Functions are named after those of `mm/vmscan.c`, `mm/workingset.c` and `mm/swap.c`.

use super::linux::{self, ANON, FILE, MAX_SWAPPINESS, type_of};
use crate::collections::Lists;
use crate::engine::{Memory, Policy};
use crate::policy::Kind;
use crate::policy::support::by_word;
use crate::trace::{Access, Page, Pages};

pub(crate) const KIND: Kind = Kind {
    name: "linux-lru",
    aliases: &[],
    summary: "Linux's active and inactive lists, with refault distance and swappiness",
    parameters: linux::PARAMETERS,
    run: |arguments, job| {
        let accesses = linux::accesses(arguments, job);
        job.run(&mut LinuxLru {
            lists: Lists::new(job.page_ids()),
            words: (accesses.into_iter())
                .map(|access| Flags {
                    access,
                    ..Flags::default()
                })
                .collect(),
            evicted_at: vec![0; job.page_ids()],
            age: 0,
            cost: [0; 2],
            refaulted: [false; 2],
            swappiness: arguments.number("swappiness"),
            batch: (job.frames() / 128).clamp(1, SWAP_CLUSTER_MAX) as usize,
            pages_per_gib: ((1 << 30) / job.trace().header().page_size).max(1) as usize,
        })
    },
};

/// The pages that one reclaim frees, and what one I/O costs against one page scanned in vain.
const SWAP_CLUSTER_MAX: u64 = 32;
const DEF_PRIORITY: u32 = 12;

/// The kernel frees a batch at once; here the batch waits in this list until its frames are needed.
const CHOSEN: usize = 4;

const fn inactive(memory_type: usize) -> usize {
    memory_type * 2
}

const fn active(memory_type: usize) -> usize {
    memory_type * 2 + 1
}

/// The flags of 64 pages.
#[derive(Clone, Copy, Default)]
struct Flags {
    access: Access,
    /// The page table's accessed bit.
    young: u64,
    referenced: u64,
    active: u64,
    /// Has been active. It outlives eviction.
    workingset: u64,
    chosen: u64,
    /// Evicted, at the age in `evicted_at`.
    shadow: u64,
}

struct LinuxLru {
    lists: Lists<5>,
    words: Vec<Flags>,
    evicted_at: Vec<u32>,
    /// Counts evictions and activations: the clock of refault distances.
    age: u32,
    cost: [u64; 2],
    /// Whether a refault was activated since the last reclaim.
    refaulted: [bool; 2],
    swappiness: u64,
    /// `SWAP_CLUSTER_MAX`, or less in a tiny memory.
    batch: usize,
    pages_per_gib: usize,
}

impl LinuxLru {
    fn size(&self, memory_type: usize) -> usize {
        self.lists.len(inactive(memory_type)) + self.lists.len(active(memory_type))
    }

    /// `do_try_to_free_pages`: scans twice as much on each round, until a batch is chosen.
    fn reclaim(&mut self, memory: &Memory) {
        let mut force_deactivate = false;
        while self.lists.len(CHOSEN) == 0 {
            let any_to_scan = (self.size(ANON) + self.size(FILE)).ilog2();
            for priority in (0..=DEF_PRIORITY.min(any_to_scan)).rev() {
                let deactivate = [ANON, FILE]
                    .map(|at| force_deactivate || self.refaulted[at] || self.inactive_is_low(at));
                let targets = self.scan_count(priority, deactivate[FILE]);
                self.shrink_lists(targets, deactivate, memory);
                if self.lists.len(CHOSEN) >= self.batch {
                    break;
                }
            }
            force_deactivate = true;
        }
        self.refaulted = [false; 2];
    }

    fn inactive_is_low(&self, memory_type: usize) -> bool {
        let gib = self.size(memory_type) / self.pages_per_gib;
        self.lists.len(inactive(memory_type)) * (10 * gib).isqrt().max(1)
            < self.lists.len(active(memory_type))
    }

    /// `get_scan_count`: how many pages of each list to look at.
    fn scan_count(&self, priority: u32, deactivate_file: bool) -> [usize; 4] {
        let trim_cache = self.lists.len(inactive(FILE)) >> priority > 0 && !deactivate_file;
        let (shares, whole) = match self.swappiness {
            0 if self.size(FILE) > 0 => ([0, 1], 1),
            _ if priority == 0 => ([1, 1], 1),
            _ if trim_cache => ([0, 1], 1),
            swappiness => {
                let total = self.cost[ANON] + self.cost[FILE];
                let share = |weight, cost| weight * (3 * total + 1) / (total + cost + 1);
                let anon = share(swappiness.max(1), self.cost[ANON]);
                let file = share(MAX_SWAPPINESS - swappiness, self.cost[FILE]);
                ([anon, file], anon + file)
            }
        };
        std::array::from_fn(|list| {
            ((self.lists.len(list) >> priority) as u64 * shares[list / 2] / whole) as usize
        })
    }

    /// `shrink_lruvec`
    fn shrink_lists(&mut self, targets: [usize; 4], deactivate: [bool; 2], memory: &Memory) {
        let mut left = targets;
        while left[inactive(ANON)] + left[inactive(FILE)] + left[active(FILE)] > 0 {
            for (list, left) in left.iter_mut().enumerate() {
                let (count, memory_type) = (self.batch.min(*left), list / 2);
                *left -= count;
                if list == inactive(memory_type) {
                    self.shrink_inactive(memory_type, count, memory);
                } else if deactivate[memory_type] {
                    self.shrink_active(memory_type, count);
                }
            }
            if self.lists.len(CHOSEN) >= self.batch {
                left = keep_proportion(targets, left);
            }
        }
        if self.inactive_is_low(ANON) {
            self.shrink_active(ANON, self.batch);
        }
    }

    /// `shrink_inactive_list`, with `folio_check_references`.
    fn shrink_inactive(&mut self, memory_type: usize, count: usize, memory: &Memory) {
        let from = inactive(memory_type);
        let mut cost = 0;
        for _ in 0..count.min(self.lists.len(from)) {
            let page = self.lists.pop(from).expect("within the list's length");
            let (flags, mask) = (&mut self.words[page.word()], page.mask());
            if flags.young & mask == 0 {
                flags.chosen |= mask;
                self.lists.push(CHOSEN, page);
                let swapped_out = memory_type == ANON && memory.is_dirty(page);
                cost += u64::from(swapped_out) * SWAP_CLUSTER_MAX;
                continue;
            }
            let activate = flags.referenced & mask != 0 || flags.access == Access::Code;
            flags.young &= !mask;
            flags.referenced |= mask;
            cost += 1;
            self.put(page, activate);
        }
        self.note_cost(memory_type, cost);
    }

    /// `shrink_active_list`: use saves only code from being deactivated.
    fn shrink_active(&mut self, memory_type: usize, count: usize) {
        let from = active(memory_type);
        let mut rotated = 0;
        for _ in 0..count.min(self.lists.len(from)) {
            let page = self.lists.pop(from).expect("within the list's length");
            let (flags, mask) = (&mut self.words[page.word()], page.mask());
            let stays = flags.young & mask != 0 && flags.access == Access::Code;
            flags.young &= !mask;
            flags.active &= !mask;
            flags.workingset |= if stays { 0 } else { mask };
            rotated += u64::from(stays);
            self.put(page, stays);
        }
        self.note_cost(memory_type, rotated);
    }

    /// Adds a page that is in no list to the inactive or the active list of its type.
    #[inline]
    fn put(&mut self, page: Page, activate: bool) {
        let flags = &mut self.words[page.word()];
        flags.active |= if activate { page.mask() } else { 0 };
        self.age = self.age.wrapping_add(activate.into());
        let list = inactive(type_of(flags.access)) + usize::from(activate);
        self.lists.push(list, page);
    }

    /// `lru_note_cost`
    fn note_cost(&mut self, memory_type: usize, cost: u64) {
        if cost == 0 {
            return;
        }
        self.cost[memory_type] += cost;
        if self.cost[ANON] + self.cost[FILE] > (self.size(ANON) + self.size(FILE)) as u64 / 4 {
            self.cost = self.cost.map(|cost| cost / 2);
        }
    }

    /// `workingset_refault`: whether the page would have stayed, given the other lists' frames.
    fn refault(&mut self, page: Page) -> bool {
        let flags = self.words[page.word()];
        let memory_type = type_of(flags.access);
        let others = self.size(ANON) + self.size(FILE) - self.lists.len(inactive(memory_type));
        let distance = self.age.wrapping_sub(self.evicted_at[page.index()]);
        if flags.shadow & page.mask() == 0 || distance as usize > others {
            return false;
        }
        self.refaulted[memory_type] = true;
        if flags.workingset & page.mask() != 0 {
            self.note_cost(memory_type, SWAP_CLUSTER_MAX);
        }
        true
    }

    /// Takes a page off its list, and clears the flags that go with its frame.
    #[inline]
    fn take(&mut self, page: Page) {
        let (flags, mask) = (&mut self.words[page.word()], page.mask());
        let list = match flags.chosen & mask {
            0 => inactive(type_of(flags.access)) + usize::from(flags.active & mask != 0),
            _ => CHOSEN,
        };
        self.lists.remove(list, page);
        flags.young &= !mask;
        flags.referenced &= !mask;
        flags.active &= !mask;
        flags.chosen &= !mask;
    }

    /// The uses that move pages: a second `read`, and any use of a page chosen to go.
    #[inline(never)]
    fn move_used(&mut self, pages: Pages) {
        for page in pages.iter() {
            let chosen = self.words[page.word()].chosen & page.mask() != 0;
            self.take(page);
            self.put(page, !chosen);
            if chosen {
                self.mark_accessed(page.into());
            }
        }
    }

    /// `folio_mark_accessed`, or the processor setting accessed bits.
    #[inline]
    fn mark_accessed(&mut self, pages: Pages) {
        let flags = &mut self.words[pages.word as usize];
        let mut moving = flags.chosen;
        if flags.access == Access::Read {
            moving |= flags.referenced & !flags.active;
            flags.referenced |= pages.bits;
        } else {
            flags.young |= pages.bits;
        }
        if pages.bits & moving != 0 {
            self.move_used(pages.only(moving));
        }
    }
}

/// Once enough is reclaimed: stops the type with less left, and has the other match its progress.
fn keep_proportion(targets: [usize; 4], left: [usize; 4]) -> [usize; 4] {
    let of = |counts: [usize; 4], at: usize| counts[inactive(at)] + counts[active(at)];
    let stopped = if of(left, FILE) > of(left, ANON) {
        ANON
    } else {
        FILE
    };
    if of(left, stopped) == 0 {
        return [0; 4];
    }
    let percent_done = 100 - of(left, stopped) * 100 / (of(targets, stopped) + 1);
    std::array::from_fn(|list| match list / 2 == stopped {
        true => 0,
        false => (targets[list] * percent_done / 100).saturating_sub(targets[list] - left[list]),
    })
}

impl Policy for LinuxLru {
    by_word!(hit);

    #[inline]
    fn hit_word(&mut self, pages: Pages, _: &mut Memory) {
        self.mark_accessed(pages);
    }

    #[inline]
    fn evict(&mut self, _: Page, memory: &mut Memory) -> Page {
        if self.lists.len(CHOSEN) == 0 {
            self.reclaim(memory);
        }
        let page = self.lists.oldest(CHOSEN).expect("reclaim chooses a page");
        self.take(page);
        self.words[page.word()].shadow |= page.mask();
        self.evicted_at[page.index()] = self.age;
        self.age = self.age.wrapping_add(1);
        page
    }

    #[inline]
    fn admit(&mut self, page: Page, memory: &mut Memory) {
        self.prefetch(page, memory);
        self.mark_accessed(page.into());
    }

    #[inline]
    fn prefetch(&mut self, page: Page, _: &mut Memory) {
        let activate = self.refault(page);
        let flags = &mut self.words[page.word()];
        flags.shadow &= !page.mask();
        flags.workingset &= if activate { u64::MAX } else { !page.mask() };
        self.put(page, activate);
    }

    fn release(&mut self, page: Page) {
        self.take(page);
    }

    fn forget(&mut self, pages: Pages) {
        self.words[pages.word as usize].shadow &= !pages.bits;
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{heap_and_file, run, string, victims};

    /// Lists are written oldest first; `age` counts activations and evictions.
    ///
    /// | read | inactive | active | what happens |
    /// |---|---|---|---|
    /// | 1 2 3 4 | 1 2 3 4 | | |
    /// | 1 | 2 3 4 | 1 | a second read activates; age 1 |
    /// | 5 | 3 4 5 | 1 | 2 goes, at age 1 |
    /// | 6 | 4 5 6 | 1 | 3 goes, at age 2 |
    /// | 2 | 5 6 2 | 1 | 4 goes; 2's distance, 4 - 1, is more than the 1 active page |
    /// | 2 6 | 5 | 1 2 6 | both activated |
    /// | 7 | 1 7 | 2 6 | inactive is low, so 1 is deactivated; then 5 goes, as 1 does next |
    #[test]
    fn a_worked_trace_of_reads() {
        let trace = string("1 2 3 4 1 5 6 2 2 6 7 8");
        assert_eq!(victims("linux-lru", &trace, 4), [2, 3, 4, 5, 1]);
    }

    /// With 1 and 2 active, 3 and 4 leave in turn. 4 is back at distance 2, so it is activated, and
    /// it outlives 6, which came later. Plain LRU would have lost 1 and 2 first.
    #[test]
    fn a_page_that_refaults_soon_is_activated() {
        let trace = string("1 2 1 2 3 4 5 6 4 7 8 9");
        let gone = victims("linux-lru", &trace, 4);
        assert_eq!(gone[..4], [3, 4, 5, 6]);
        assert!(!gone[4..].contains(&4), "{gone:?}");
    }

    #[test]
    fn a_file_read_once_leaves_the_heap_alone() {
        let trace = heap_and_file((100..108).chain(0..90).chain(100..108));
        assert_eq!(run("linux-lru", &trace, 16).refaults, 0);
        assert_eq!(run("lru", &trace, 16).refaults, 8);
    }

    #[test]
    fn swappiness_decides_between_an_idle_heap_and_a_file_in_use() {
        let trace = heap_and_file((100..140).chain((0..10).flat_map(|_| 0..40)));
        let swapped = |policy| victims(policy, &trace, 64).iter().any(|&page| page >= 100);
        assert!(swapped("linux-lru") && !swapped("linux-lru:swappiness=0"));
    }

    #[test]
    fn one_frame_is_enough() {
        let trace = heap_and_file([1, 1, 100, 100, 1, 101, 100]);
        for swappiness in [0, 60, 200] {
            let policy = format!("linux-lru:swappiness={swappiness}");
            assert_eq!(victims(&policy, &trace, 1), [1, 100, 1, 101]);
        }
    }
}
