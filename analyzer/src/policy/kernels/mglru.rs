//! Linux's multi-generational LRU, as version 6.12 runs it for a memory cgroup.
//!
//! Pages belong to two to four generations, and leave from the oldest. Aging moves every mapped
//! page that was used to the youngest, then opens a new one. A page used through `read` stays where
//! it is and rises in *tier*; a tier that refaults more than the first is given another generation.
//! Refault rates also choose between anonymous and file pages. Names follow `mm/vmscan.c`.

use super::linux::{self, ANON, FILE, MAX_SWAPPINESS, type_of};
use crate::collections::Lists;
use crate::engine::{Memory, Policy};
use crate::policy::Kind;
use crate::policy::support::by_word;
use crate::trace::{Access, Page, Pages};

pub(crate) const KIND: Kind = Kind {
    name: "mglru",
    aliases: &["multi-gen-lru"],
    summary: "Linux's multi-generational LRU, with tiers and refault feedback",
    parameters: linux::PARAMETERS,
    run: |arguments, job| {
        let accesses = linux::accesses(arguments, job);
        job.run(&mut MultiGen {
            lists: Lists::new(job.page_ids()),
            list_of: vec![0; job.page_ids()],
            shadows: vec![0; job.page_ids()],
            words: (accesses.into_iter())
                .map(|access| Flags {
                    access,
                    ..Flags::default()
                })
                .collect(),
            young_words: Vec::new(),
            sizes: [[0; GENERATIONS]; 2],
            min_seq: 0,
            max_seq: GENERATIONS - 1,
            feedback: Default::default(),
            swappiness: arguments.number("swappiness"),
            batch_pages: (job.frames() / 64).clamp(1, MIN_LRU_BATCH),
            batch: Batch::default(),
        })
    },
};

const GENERATIONS: usize = 4;
/// The youngest generations, from which nothing is evicted.
const MIN_NR_GENS: usize = 2;
const MIN_LRU_BATCH: u64 = 64;
/// The tier for each count of reads after the first.
const TIERS: [usize; 5] = [0, 1, 2, 2, 3];
const MOST_REFS: usize = TIERS.len() - 1;
/// A shadow holds its generation above this many bits of `refs`. Zero means no shadow.
const SHADOW_SHIFT: u32 = 3;

/// The flags of 64 pages.
#[derive(Clone, Copy, Default)]
struct Flags {
    access: Access,
    /// Whether the word is in `young_words`.
    listed: bool,
    /// The page table's accessed bit.
    young: u64,
    /// Read at least once.
    referenced: u64,
    /// Entry `n` has the pages that were read more than `n` times after that.
    refs: [u64; MOST_REFS],
    generations: [u64; GENERATIONS],
}

impl Flags {
    fn refs(&self, page: Page) -> usize {
        let has = |bits: &&u64| *bits & page.mask() != 0;
        self.refs.iter().filter(has).count()
    }
}

/// One tier's refaults against its evictions, halved with each generation.
#[derive(Clone, Copy, Default)]
struct Feedback {
    refaulted: u64,
    total: u64,
}

/// `positive_ctrl_err`: whether `tested` refaults no more than `base`, after their gains.
fn refaults_less(base: (Feedback, u64), tested: (Feedback, u64)) -> bool {
    let product = |a: u64, b: u64, c: u64| u128::from(a) * u128::from(b) * u128::from(c);
    tested.0.refaulted < MIN_LRU_BATCH
        || product(tested.0.refaulted, base.0.total + MIN_LRU_BATCH, base.1)
            <= product(base.0.refaulted + 1, tested.0.total, tested.1)
}

/// One call of `evict_folios`, spread over the misses that use its frames.
#[derive(Clone, Copy, Default)]
struct Batch {
    memory_type: usize,
    /// Higher tiers are protected.
    tier: usize,
    left: u64,
    evicted: u64,
}

struct MultiGen {
    /// For each type and generation. As in the kernel, a promoted page changes lists only when
    /// eviction comes to it.
    lists: Lists<{ 2 * GENERATIONS }>,
    list_of: Vec<u8>,
    shadows: Vec<u32>,
    words: Vec<Flags>,
    young_words: Vec<u32>,
    sizes: [[u64; GENERATIONS]; 2],
    /// The kernel has one for each type, but moves them together wherever there is swap.
    min_seq: usize,
    max_seq: usize,
    feedback: [[Feedback; 4]; 2],
    swappiness: u64,
    /// `MIN_LRU_BATCH`, or less in a tiny memory.
    batch_pages: u64,
    batch: Batch,
}

const fn list(memory_type: usize, seq: usize) -> usize {
    memory_type * GENERATIONS + seq % GENERATIONS
}

impl MultiGen {
    /// Takes pages out of their generations and puts them in `seq`, with no uses counted.
    #[inline]
    fn set_generation(&mut self, pages: Pages, seq: Option<usize>) {
        let flags = &mut self.words[pages.word as usize];
        let sizes = &mut self.sizes[type_of(flags.access)];
        for (members, size) in flags.generations.iter_mut().zip(&mut *sizes) {
            *size -= u64::from(pages.only(*members).len());
            *members &= !pages.bits;
        }
        if let Some(seq) = seq {
            flags.generations[seq % GENERATIONS] |= pages.bits;
            sizes[seq % GENERATIONS] += u64::from(pages.len());
        }
        flags.young &= !pages.bits;
        flags.referenced &= !pages.bits;
        flags.refs = flags.refs.map(|bits| bits & !pages.bits);
    }

    fn promote_young(&mut self, word: u32) {
        let bits = self.words[word as usize].young;
        self.set_generation(Pages { word, bits }, Some(self.max_seq));
    }

    /// `try_to_inc_max_seq`
    fn age(&mut self) {
        while let Some(word) = self.young_words.pop() {
            self.words[word as usize].listed = false;
            self.promote_young(word);
        }
        self.max_seq += 1;
    }

    /// With a swappiness of 0, anonymous pages go only when there are no others.
    fn evictable_types(&self) -> &'static [usize] {
        match self.swappiness == 0 && self.sizes[FILE] != [0; GENERATIONS] {
            true => &[FILE],
            false => &[ANON, FILE],
        }
    }

    fn should_run_aging(&self) -> bool {
        let types = self.evictable_types();
        let size = |seq: usize| -> u64 {
            let sizes = types.iter().map(|&at| self.sizes[at][seq % GENERATIONS]);
            sizes.sum()
        };
        let total: u64 = (self.min_seq..=self.max_seq).map(size).sum();
        self.min_seq + MIN_NR_GENS == self.max_seq
            && (size(self.max_seq) * 2 > total || size(self.min_seq) * 4 < total)
    }

    fn has_oldest(&self, memory_type: usize) -> bool {
        self.evictable_types().contains(&memory_type)
            && self.lists.len(list(memory_type, self.min_seq)) > 0
    }

    /// `isolate_folios`, after whatever aging it takes to have pages old enough.
    fn start_batch(&mut self) {
        // Reclaim ages early only when a first, light pass has not freed enough.
        if self.batch.evicted * 2 < self.batch_pages && self.should_run_aging() {
            self.age();
        }
        while !self.has_oldest(ANON) && !self.has_oldest(FILE) {
            self.min_seq += 1;
            for feedback in self.feedback.as_flattened_mut() {
                feedback.refaulted /= 2;
                feedback.total /= 2;
            }
            if self.min_seq + MIN_NR_GENS > self.max_seq {
                self.age();
            }
        }
        let gains = [self.swappiness, MAX_SWAPPINESS - self.swappiness];
        let first_tier = |at: usize| (self.feedback[at][0], gains[at]);
        let wanted = match self.swappiness {
            0 | 1 => FILE,
            MAX_SWAPPINESS => ANON,
            _ => usize::from(refaults_less(first_tier(ANON), first_tier(FILE))),
        };
        let (memory_type, base, gain) = match self.has_oldest(wanted) {
            true => (wanted, first_tier(1 - wanted), gains[wanted]),
            false => (1 - wanted, (self.feedback[1 - wanted][0], 1), 2),
        };
        let unprotected = |tier: &&Feedback| refaults_less(base, (**tier, gain));
        let higher_tiers = self.feedback[memory_type][1..].iter();
        self.batch = Batch {
            memory_type,
            tier: higher_tiers.take_while(unprotected).count(),
            left: self.batch_pages,
            evicted: 0,
        };
    }

    /// `sort_folio` and `shrink_folio_list`: whether the page goes. If not, it changes lists.
    fn try_to_evict(&mut self, page: Page) -> bool {
        let memory_type = self.batch.memory_type;
        let flags = self.words[page.word()];
        let generation = (flags.generations.iter())
            .position(|members| members & page.mask() != 0)
            .expect("a held page has a generation");
        let refs = flags.refs(page);
        if generation != self.min_seq % GENERATIONS {
            self.relist(page, list(memory_type, generation), false);
        } else if TIERS[refs] > self.batch.tier || refs == MOST_REFS {
            self.feedback[memory_type][TIERS[refs]].total += 1;
            self.set_generation(page.into(), Some(self.min_seq + 1));
            self.words[page.word()].young = flags.young;
            self.relist(page, list(memory_type, self.min_seq + 1), true);
        } else if flags.young & page.mask() != 0 {
            // `lru_gen_look_around` promotes the neighbours that were used, too.
            self.batch.left -= 1;
            self.promote_young(page.word() as u32);
            self.relist(page, list(memory_type, self.max_seq), false);
        } else {
            let refs = if flags.referenced & page.mask() == 0 {
                0
            } else {
                refs
            };
            self.batch.left -= 1;
            self.batch.evicted += 1;
            self.feedback[memory_type][TIERS[refs]].total += 1;
            self.shadows[page.index()] = self.stamp() | refs as u32;
            return true;
        }
        false
    }

    fn stamp(&self) -> u32 {
        (self.min_seq as u32).wrapping_add(1) << SHADOW_SHIFT
    }

    fn relist(&mut self, page: Page, to: usize, as_oldest: bool) {
        let from = std::mem::replace(&mut self.list_of[page.index()], to as u8);
        self.lists.remove(from.into(), page);
        match self.lists.oldest(to).filter(|_| as_oldest) {
            Some(oldest) => self.lists.insert_before(to, page, oldest),
            None => self.lists.push(to, page),
        }
    }

    /// `lru_gen_refault`: only a page back within the generation that it left from counts.
    fn refault(&mut self, page: Page) {
        let shadow = std::mem::take(&mut self.shadows[page.index()]);
        if shadow == 0 || shadow >> SHADOW_SHIFT != self.stamp() >> SHADOW_SHIFT {
            return;
        }
        let refs = (shadow % (1 << SHADOW_SHIFT)) as usize;
        let flags = &mut self.words[page.word()];
        self.feedback[type_of(flags.access)][TIERS[refs]].refaulted += 1;
        let restored = match flags.access {
            Access::Read if refs >= MOST_REFS - 1 => MOST_REFS,
            Access::Read => 0,
            _ => 1,
        };
        for bits in &mut flags.refs[..restored] {
            *bits |= page.mask();
        }
    }

    /// `folio_inc_refs`, or the processor setting accessed bits.
    #[inline]
    fn mark_accessed(&mut self, pages: Pages) {
        let flags = &mut self.words[pages.word as usize];
        if flags.access == Access::Read {
            let mut carry = pages.bits & flags.referenced;
            flags.referenced |= pages.bits;
            for bits in &mut flags.refs {
                (*bits, carry) = (*bits | carry, *bits & carry);
            }
        } else {
            flags.young |= pages.bits;
            if !std::mem::replace(&mut flags.listed, true) {
                self.young_words.push(pages.word);
            }
        }
    }
}

impl Policy for MultiGen {
    by_word!(hit);

    #[inline]
    fn hit_word(&mut self, pages: Pages, _: &mut Memory) {
        self.mark_accessed(pages);
    }

    fn evict(&mut self, _: Page, _: &mut Memory) -> Page {
        loop {
            match self
                .lists
                .oldest(list(self.batch.memory_type, self.min_seq))
            {
                Some(page) if self.batch.left > 0 => {
                    if self.try_to_evict(page) {
                        self.release(page);
                        return page;
                    }
                }
                _ => self.start_batch(),
            }
        }
    }

    #[inline]
    fn admit(&mut self, page: Page, memory: &mut Memory) {
        self.prefetch(page, memory);
        self.mark_accessed(page.into());
    }

    /// `lru_gen_add_folio`: a fault's page is young, and one that `read` brings in is old.
    #[inline]
    fn prefetch(&mut self, page: Page, _: &mut Memory) {
        let access = self.words[page.word()].access;
        let seq = match access {
            Access::Read => self.max_seq - MIN_NR_GENS,
            _ => self.max_seq,
        };
        let to = list(type_of(access), seq);
        self.set_generation(page.into(), Some(seq));
        self.list_of[page.index()] = to as u8;
        self.lists.push(to, page);
        self.refault(page);
    }

    #[inline]
    fn release(&mut self, page: Page) {
        self.lists.remove(self.list_of[page.index()].into(), page);
        self.set_generation(page.into(), None);
    }

    fn forget(&mut self, pages: Pages) {
        pages.iter().for_each(|page| self.shadows[page.index()] = 0);
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{heap_and_file, run, string, victims};

    /// Generations 0 to 3 exist at first, and faults put 100, 101 and 102 in 3.
    ///
    /// | use | what happens |
    /// |---|---|
    /// | 103 | 0 and 1 are empty: aging clears the accessed bits and opens 4; 2 is empty: it opens 5. 100 goes from 3; 103 joins 5 |
    /// | 101 | its accessed bit is set |
    /// | 104 | eviction finds that bit and moves 101 to 5; 102 goes |
    /// | 105 | 3 is empty, so aging opens 6 and then 7; 5 holds 103, 101, 104, and 103 goes |
    #[test]
    fn a_worked_trace_of_mapped_pages() {
        let trace = heap_and_file([100, 101, 102, 103, 101, 104, 105]);
        assert_eq!(victims("mglru", &trace, 3), [100, 102, 103]);
    }

    /// Reads add pages to generation 1, in order. Page 1, read five times, is in the top tier and
    /// moves on to generation 2. Page 2, read twice, goes in its turn, as nothing has refaulted.
    #[test]
    fn a_worked_trace_of_reads() {
        let trace = string("1 2 3 1 1 1 1 2 4 5 6");
        assert_eq!(victims("mglru", &trace, 3), [2, 3, 4]);
    }

    #[test]
    fn a_file_read_once_leaves_the_heap_alone() {
        let trace = heap_and_file((100..108).chain(0..90).chain(100..108));
        assert_eq!(run("mglru", &trace, 16).refaults, 0);
    }

    #[test]
    fn one_frame_is_enough() {
        let trace = heap_and_file([1, 1, 100, 100, 1, 101, 100]);
        for swappiness in [0, 60, 200] {
            let policy = format!("mglru:swappiness={swappiness}");
            assert_eq!(victims(&policy, &trace, 1), [1, 100, 1, 101]);
        }
    }
}
