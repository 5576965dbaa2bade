//! Pages of one sort that were last used in the same tick share one record, and one fate.

use super::ages::{self, BANDS};
use super::evidence::{Evidence, Sort, SortId};
use super::pattern::{Context, Pattern};
use crate::trace::{ObjectIndex, Pages};
use std::collections::VecDeque;

/// The first band holds this tick's pages and the last one's. Those that a scan has just passed
/// have longer to wait, and get this share of its worth. Tuned.
const JUST_SCANNED: f32 = 0.7;

/// Names a cohort, and no later one that takes its place. The older cohort's is the lesser.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct CohortId {
    serial: u64,
    slot: u32,
}

#[derive(Default)]
struct Cohort {
    serial: u64,
    sort: SortId,
    tick: u64,
    band: u8,
    /// The pages that ever joined, and those that have been neither used nor freed since.
    joined: u32,
    members: u32,
    /// The pages that left in this tick, and those of them that did so by being used.
    left: u32,
    returned: u32,
    /// The share of the members that came back in the tick before `stirred`.
    lately: f32,
    stirred: u64,
    /// Among them is every word in which a member can be evicted. Empty once it is not on offer.
    words: Vec<u32>,
}

impl Cohort {
    /// What one page counts for. Pages that go together are less evidence than as many apart.
    fn weight(&self) -> f32 {
        1.0 / (self.joined as f32).sqrt()
    }
}

/// The pages of a word that are in one cohort.
#[derive(Clone, Copy)]
struct Share {
    slot: u32,
    bits: u64,
}

/// One word's pages being used.
pub(super) struct Use {
    pub pages: Pages,
    /// The object, if it is large enough to be learned from by itself.
    pub object: Option<ObjectIndex>,
    pub context: Context,
    /// The word's other pages that could be evicted.
    pub evictable: u64,
}

pub(super) struct Cohorts {
    now: u64,
    serial: u64,
    slots: Vec<Cohort>,
    vacant: Vec<u32>,
    shares: Vec<Vec<Share>>,
    /// For each sort, its youngest cohort.
    youngest: Vec<CohortId>,
    /// The cohorts in each band but the last, oldest first.
    bands: [VecDeque<u32>; BANDS - 1],
    /// Those that pages have left in this tick.
    shrunk: Vec<u32>,
    /// Those that have come to have pages to evict, until the policy takes them from here.
    pub offered: Vec<CohortId>,
    pub evidence: Evidence,
    leavers: Vec<Share>,
}

impl Cohorts {
    pub fn new(page_ids: usize, now: u64) -> Self {
        Self {
            now,
            serial: 0,
            slots: Vec::new(),
            vacant: Vec::new(),
            shares: vec![Vec::new(); page_ids / 64],
            youngest: Vec::new(),
            bands: Default::default(),
            shrunk: Vec::new(),
            offered: Vec::new(),
            evidence: Evidence::new(),
            leavers: Vec::new(),
        }
    }

    pub fn len(&self) -> usize {
        self.slots.len() - self.vacant.len()
    }

    /// Moves pages to the cohorts of this tick. `known` are the word's pages that are in a cohort.
    #[inline]
    pub fn note(&mut self, used: Use, known: u64) {
        let Use {
            pages,
            object,
            context,
            ..
        } = used;
        self.take_out(pages.only(known), true);
        while let Some(Share { slot, bits }) = self.leavers.pop() {
            let old = &self.slots[slot as usize];
            let pattern = self.evidence.sort(old.sort).pattern;
            let pattern = pattern.next(context, self.now - old.tick, old.band);
            self.join(Sort { object, pattern }, pages.only(bits), used.evictable);
        }
        if pages.bits & !known != 0 {
            let pattern = Pattern::first(context);
            self.join(Sort { object, pattern }, pages.only(!known), used.evictable);
        }
    }

    pub fn forget(&mut self, pages: Pages) {
        self.take_out(pages, false);
        self.leavers.clear();
    }

    /// Takes pages from their cohorts, and lists them in `leavers`.
    #[inline]
    fn take_out(&mut self, pages: Pages, is_return: bool) {
        let (shares, mut sought) = (&mut self.shares[pages.word as usize], pages.bits);
        let mut at = shares.len();
        while sought != 0 && at > 0 {
            at -= 1;
            let (slot, bits) = (shares[at].slot, shares[at].bits & sought);
            if bits == 0 {
                continue;
            }
            sought ^= bits;
            shares[at].bits ^= bits;
            if shares[at].bits == 0 {
                shares.remove(at);
            }
            self.leavers.push(Share { slot, bits });
            let (cohort, count) = (&mut self.slots[slot as usize], bits.count_ones());
            cohort.members -= count;
            if cohort.tick == self.now && is_return {
                cohort.joined -= count;
                continue;
            }
            if cohort.left == 0 {
                self.shrunk.push(slot);
            }
            cohort.left += count;
            cohort.returned += if is_return { count } else { 0 };
        }
    }

    #[inline]
    fn join(&mut self, sort: Sort, pages: Pages, evictable: u64) {
        let id = self.of_this_tick(sort);
        let cohort = &mut self.slots[id.slot as usize];
        let shares = &mut self.shares[pages.word as usize];
        let mut before = 0;
        match shares.iter_mut().rev().find(|share| share.slot == id.slot) {
            Some(share) => (before, share.bits) = (share.bits, share.bits | pages.bits),
            None => shares.push(Share {
                slot: id.slot,
                bits: pages.bits,
            }),
        }
        cohort.joined += pages.len();
        cohort.members += pages.len();
        if cohort.words.is_empty() {
            self.offered.push(id);
        } else if before & evictable != 0 || cohort.words.last() == Some(&pages.word) {
            return;
        }
        cohort.words.push(pages.word);
    }

    #[inline]
    fn of_this_tick(&mut self, sort: Sort) -> CohortId {
        let sort = self.evidence.id(sort);
        if sort.index() == self.youngest.len() {
            self.youngest.push(CohortId::default());
        }
        let youngest = self.youngest[sort.index()];
        if self
            .get(youngest)
            .is_some_and(|cohort| cohort.tick == self.now)
        {
            return youngest;
        }
        let slot = self.vacant.pop().unwrap_or_else(|| {
            self.slots.push(Cohort::default());
            self.slots.len() as u32 - 1
        });
        self.serial += 1;
        let (serial, tick) = (self.serial, self.now);
        self.slots[slot as usize] = Cohort {
            serial,
            sort,
            tick,
            ..Cohort::default()
        };
        self.bands[0].push_back(slot);
        self.youngest[sort.index()] = CohortId { serial, slot };
        CohortId { serial, slot }
    }

    #[inline]
    fn get(&self, id: CohortId) -> Option<&Cohort> {
        let cohort = self.slots.get(id.slot as usize)?;
        (cohort.serial == id.serial && id.serial > 0).then_some(cohort)
    }

    /// The cohorts that some of the pages are in.
    #[inline]
    pub fn containing(&self, pages: Pages) -> impl Iterator<Item = CohortId> {
        let shares = self.shares[pages.word as usize].iter();
        shares
            .filter(move |share| share.bits & pages.bits != 0)
            .map(|share| CohortId {
                serial: self.slots[share.slot as usize].serial,
                slot: share.slot,
            })
    }

    /// A cohort's pages in one word.
    #[inline]
    pub fn members(&self, id: CohortId, word: u32) -> Pages {
        self.get(id)
            .map_or_else(Pages::default, |_| members(&self.shares, id.slot, word))
    }

    /// What keeping a page of the cohort is worth; `None` if it has none to evict.
    #[inline]
    pub fn worth(&mut self, id: CohortId) -> Option<f32> {
        let cohort = self.get(id).filter(|cohort| !cohort.words.is_empty())?;
        // Where some have come back in this tick or the last, the others are likely on their way.
        let returning = match cohort.returned {
            0 => 0.0,
            returned => returned as f32 / (returned + cohort.members) as f32,
        };
        let lately = if cohort.stirred == self.now {
            cohort.lately
        } else {
            0.0
        };
        let (sort, band) = (cohort.sort, cohort.band.into());
        let is_behind_scan =
            cohort.tick == self.now && self.evidence.sort(sort).pattern.context.is_scan;
        let share = if is_behind_scan { JUST_SCANNED } else { 1.0 };
        Some(
            (self.evidence.worth(sort, band) * share)
                .max(returning)
                .max(lately),
        )
    }

    /// The last of a cohort's words in which `evictable` finds members, with those members.
    #[inline]
    pub fn victims(&mut self, id: CohortId, evictable: impl Fn(Pages) -> Pages) -> Option<Pages> {
        let words = &mut self.slots[id.slot as usize].words;
        while let Some(&word) = words.last() {
            let pages = evictable(members(&self.shares, id.slot, word));
            if !pages.is_empty() {
                return Some(pages);
            }
            words.pop();
        }
        *words = Vec::new();
        None
    }

    /// Counts the evidence of the ticks up to `tick`, which begins.
    pub fn advance(&mut self, tick: u64) {
        while let Some(slot) = self.shrunk.pop() {
            let cohort = &mut self.slots[slot as usize];
            let (band, weight) = (cohort.band.into(), cohort.weight());
            let (returned, left) = (cohort.returned as f32, cohort.left as f32);
            self.evidence
                .count(cohort.sort, band, weight * returned, weight * left);
            cohort.lately = returned / (returned + cohort.members as f32 + 1.0);
            cohort.stirred = self.now + 1;
            (cohort.returned, cohort.left) = (0, 0);
            if cohort.members == 0 && band == BANDS - 1 {
                self.vacate(slot);
            } else if cohort.members == 0 {
                cohort.words = Vec::new();
            } else if cohort.words.len() > 4 * cohort.members as usize {
                cohort
                    .words
                    .retain(|&word| !members(&self.shares, slot, word).is_empty());
                cohort.words.shrink_to_fit();
            }
        }
        self.now = tick;
        for band in 0..BANDS - 1 {
            while let Some(&slot) = self.bands[band].front()
                && tick - self.slots[slot as usize].tick >= ages::end(band)
            {
                self.bands[band].pop_front();
                self.outlast(slot, band);
            }
        }
    }

    /// Moves on a cohort that has been idle to the end of a band.
    fn outlast(&mut self, slot: u32, band: usize) {
        let cohort = &mut self.slots[slot as usize];
        if cohort.members == 0 {
            return self.vacate(slot);
        }
        let idle = cohort.weight() * cohort.members as f32;
        self.evidence.count(cohort.sort, band, 0.0, idle);
        cohort.band += 1;
        if let Some(next) = self.bands.get_mut(band + 1) {
            next.push_back(slot);
        }
    }

    fn vacate(&mut self, slot: u32) {
        self.slots[slot as usize] = Cohort::default();
        self.vacant.push(slot);
    }
}

#[inline]
fn members(shares: &[Vec<Share>], slot: u32, word: u32) -> Pages {
    let share = shares[word as usize]
        .iter()
        .find(|share| share.slot == slot);
    let bits = share.map_or(0, |share| share.bits);
    Pages { word, bits }
}
