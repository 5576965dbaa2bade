//! Learns when pages come back, by counting how LRU's belief has fared for pages of each sort.

use super::ages::{self, BANDS, ByBand};
use super::pattern::Pattern;
use crate::trace::ObjectIndex;
use rustc_hash::FxHashMap;
use std::hash::{Hash, Hasher};

const VIEWS: usize = 5;
/// LRU's belief counts for as much as this many returns that bore it out. Tuned.
const PRIOR_RETURNS: f32 = 20.0;
/// The share of a count that goes to the bands on either side too, since periods jitter. Tuned.
const SHARE_TO_NEXT_BANDS: f32 = 0.7;
/// No return is certain, so that what follows a band always counts for something.
const HIGHEST_CHANCE: f32 = 0.95;

/// A file that was scanned once is not expected back for about this many ticks. Tuned.
const TICKS_TO_A_SECOND_SCAN: f32 = 16.0;

// Factors on LRU's chances that need no evidence. All are tuned.
/// For a page that has come back twice.
const AFTER_TWO_RETURNS: f32 = 1.6;
/// While a page has been idle for less than its last period.
const BEFORE_PERIOD: f32 = 0.7;
/// From then on, for so many bands.
const AT_PERIOD: f32 = 2.0;
const BANDS_AT_PERIOD: usize = 6;

/// The pages of one object, or of all small ones, that have one pattern of use.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Sort {
    pub object: Option<ObjectIndex>,
    pub pattern: Pattern,
}

impl Hash for Sort {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u32(self.object.map_or(u32::MAX, |object| object.0));
        state.write_u64(self.pattern.packed());
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct SortId(u32);

impl SortId {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// Sorts that look alike from some point of view share their counts.
#[derive(PartialEq, Eq, Hash)]
enum View {
    /// The page's own gaps, in memory of one kind and then in one object.
    Gaps(Gaps),
    ObjectGaps(Option<ObjectIndex>, Gaps),
    /// The coldness of its neighbours, and whether it has been reused once or more.
    Warmth(bool, u8, u8),
    ObjectWarmth(Option<ObjectIndex>, u8, u8),
    /// Its bands are counted from the period, so that all periods teach each other.
    Punctuality(bool),
}

/// Whether it is swap-backed, dense and scanned, its reuses, and its mean gap.
type Gaps = (bool, bool, bool, u8, u8);

impl View {
    fn all(Sort { object, pattern }: Sort) -> [Self; VIEWS] {
        let Pattern {
            context, reuses, ..
        } = pattern;
        let gaps = (
            context.is_swap_backed,
            context.is_dense,
            context.is_scan,
            reuses,
            pattern.mean_gap,
        );
        [
            Self::Gaps(gaps),
            Self::ObjectGaps(object, gaps),
            Self::Warmth(context.is_swap_backed, context.coldness, reuses.min(2)),
            Self::ObjectWarmth(object, context.coldness, reuses.min(2)),
            Self::Punctuality(pattern.period > 0),
        ]
    }
}

struct Outlook {
    sort: Sort,
    /// Where the counts of band 0 are, for each view.
    rows: [u32; VIEWS],
    worth: ByBand,
    edition: u64,
}

pub(super) struct Evidence {
    lru: ByBand,
    sorts: FxHashMap<Sort, SortId>,
    outlooks: Vec<Outlook>,
    rows: FxHashMap<View, u32>,
    /// Returns, in rows of bands with a spare one at each end.
    seen: Vec<f32>,
    /// The returns that LRU would have expected in their place.
    expected: Vec<f32>,
    edition: u64,
}

impl Evidence {
    pub fn new() -> Self {
        Self {
            lru: ages::lru_chances(),
            sorts: FxHashMap::default(),
            outlooks: Vec::new(),
            rows: FxHashMap::default(),
            seen: Vec::new(),
            expected: Vec::new(),
            edition: 1,
        }
    }

    /// Ids count up from 0.
    #[inline]
    pub fn id(&mut self, sort: Sort) -> SortId {
        match self.sorts.get(&sort) {
            Some(&id) => id,
            None => self.add(sort),
        }
    }

    #[cold]
    fn add(&mut self, sort: Sort) -> SortId {
        let rows = View::all(sort).map(|view| {
            let (extra, shift) = match view {
                View::Punctuality(..) => (BANDS, BANDS as u32 - u32::from(sort.pattern.period)),
                _ => (0, 0),
            };
            let row = self.rows.entry(view).or_insert_with(|| {
                let start = self.seen.len();
                self.seen.resize(start + BANDS + extra + 2, PRIOR_RETURNS);
                self.expected.resize(self.seen.len(), PRIOR_RETURNS);
                start as u32 + 1
            });
            *row + shift
        });
        let id = SortId(self.outlooks.len() as u32);
        self.sorts.insert(sort, id);
        self.outlooks.push(Outlook {
            sort,
            rows,
            worth: [0.0; BANDS],
            edition: 0,
        });
        id
    }

    #[inline]
    pub fn sort(&self, id: SortId) -> Sort {
        self.outlooks[id.index()].sort
    }

    /// The chance of a return that the counts correct. It is LRU's, except that a scanned page is not
    /// expected sooner for having just been used. Else a loop would evict the part that it has yet
    /// to reach, and a log's newest pages would push out a table before its first return.
    #[inline]
    fn belief(&self, pattern: Pattern, band: usize) -> f32 {
        let idle = ages::end(band) as f32;
        let readiness = match pattern.reuses {
            _ if !pattern.context.is_scan => 1.0,
            0 => (idle / TICKS_TO_A_SECOND_SCAN).powi(2),
            _ => idle / (1u32 << pattern.mean_gap) as f32,
        };
        self.lru[band] * readiness.min(1.0)
    }

    /// Notes that `left` pages are done with a band, `returned` of them by being used.
    pub fn count(&mut self, id: SortId, band: usize, returned: f32, left: f32) {
        let expected = left * self.belief(self.sort(id).pattern, band);
        let shares = [SHARE_TO_NEXT_BANDS, 1.0, SHARE_TO_NEXT_BANDS];
        for row in self.outlooks[id.index()].rows {
            let cells = row as usize + band - 1..row as usize + band + 2;
            let counts = self.seen[cells.clone()].iter_mut();
            for ((seen, due), share) in counts.zip(&mut self.expected[cells]).zip(shares) {
                *seen += share * returned;
                *due += share * expected;
            }
        }
    }

    /// Makes [`worth`](Self::worth) take in what has been counted.
    pub fn publish(&mut self) {
        self.edition += 1;
    }

    /// The hits per tick to be had from keeping a page.
    #[inline]
    pub fn worth(&mut self, id: SortId, band: usize) -> f32 {
        if self.outlooks[id.index()].edition != self.edition {
            let worth = ages::worth(&self.chances(&self.outlooks[id.index()]));
            let outlook = &mut self.outlooks[id.index()];
            (outlook.worth, outlook.edition) = (worth, self.edition);
        }
        self.outlooks[id.index()].worth[band]
    }

    /// LRU's chances, corrected by each view. The views overlap, so their product is taken to the
    /// power of 5/16, which is tuned.
    fn chances(&self, outlook: &Outlook) -> ByBand {
        let mut correction = [1.0f32; BANDS];
        for row in outlook.rows {
            let cells = row as usize..row as usize + BANDS;
            let counts = self.seen[cells.clone()].iter().zip(&self.expected[cells]);
            for (correction, (seen, expected)) in correction.iter_mut().zip(counts) {
                *correction *= seen / expected;
            }
        }
        let pattern = outlook.sort.pattern;
        let prior = prior_factors(pattern);
        std::array::from_fn(|band| {
            let quarter = correction[band].sqrt().sqrt();
            let correction = quarter * quarter.sqrt().sqrt();
            HIGHEST_CHANCE.min(self.belief(pattern, band) * prior[band] * correction)
        })
    }
}

/// What is believed ahead of any count: that what came back twice will again, and that a period
/// repeats.
fn prior_factors(pattern: Pattern) -> ByBand {
    let mut factors = [if pattern.returns > 1 {
        AFTER_TWO_RETURNS
    } else {
        1.0
    }; BANDS];
    if pattern.period > 0 {
        let (before, after) = factors.split_at_mut(pattern.period.into());
        before
            .iter_mut()
            .for_each(|factor| *factor *= BEFORE_PERIOD);
        let due = after.iter_mut().take(BANDS_AT_PERIOD);
        due.for_each(|factor| *factor *= AT_PERIOD);
    }
    factors
}
