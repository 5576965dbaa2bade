//! The LRU stack distances of reads and writes, from every reference to one page in 64.
//!
//! The method is that of Waldspurger et al., "Efficient MRC Construction with SHARDS" (FAST 2015).

use crate::sampler::bits;
use pagetrail_formats::{ObjectId, Reuse, sample};
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;
use std::ops::Range;

/// The pages that one sampled page stands for.
pub const SCALE: u64 = 64;
/// Past this many sampled pages, 64 GiB of 4 KiB ones, those used longest ago are forgotten.
const MOST_PAGES: usize = 1 << 18;
/// An epoch's distances are merged until there are this many.
const MOST_ROWS: usize = 16;
/// Distances are first gathered in steps of one part in 2 to this power.
const STEP_BITS: u32 = 4;

/// The pages of a range that are in the sample.
pub fn sampled(seed: u32, pages: &Range<u64>) -> impl Iterator<Item = u64> {
    let page = move |word| word * 64 + sample::chosen(seed.into(), word, SCALE);
    bits::indices(pages)
        .map(page)
        .filter(|page| pages.contains(page))
}

#[derive(Clone, Copy)]
struct LastUse {
    turn: usize,
    time: u64,
}

/// References whose distances, in sampled pages, lie in a range.
#[derive(Clone)]
struct Bin {
    distances: Range<u64>,
    count: u64,
    gaps_ns: u128,
}

#[derive(Default)]
pub struct ReuseStack {
    last_uses: FxHashMap<(ObjectId, u64), LastUse>,
    /// Which turns were some page's last.
    turns: Fenwick,
    next_turn: usize,
    bins: BTreeMap<u64, Bin>,
}

impl ReuseStack {
    /// Notes a reference to a sampled page. Returns the time of its last, unless that was the last
    /// reference of all.
    pub fn refer(&mut self, object: ObjectId, page: u64, time: u64) -> Option<u64> {
        if self.next_turn == self.turns.0.len() {
            self.renumber();
        }
        let turn = self.next_turn;
        self.next_turn += 1;
        let last = self
            .last_uses
            .insert((object, page), LastUse { turn, time });
        self.turns.add(turn, 1);
        let last = last?;
        self.turns.add(last.turn, -1);
        let distance = self.last_uses.len() as u64 - self.turns.before(last.turn);
        if distance == 1 {
            return None;
        }
        let shift = distance.ilog2().saturating_sub(STEP_BITS);
        let bin = self.bins.entry(distance >> shift << shift).or_insert(Bin {
            distances: distance..distance,
            count: 0,
            gaps_ns: 0,
        });
        bin.distances = bin.distances.start.min(distance)..bin.distances.end.max(distance + 1);
        bin.count += 1;
        bin.gaps_ns += u128::from(time.saturating_sub(last.time));
        Some(last.time)
    }

    /// Takes a page that has left memory off the stack, if it is on it.
    pub fn forget(&mut self, object: ObjectId, page: u64) {
        if let Some(last) = self.last_uses.remove(&(object, page)) {
            self.turns.add(last.turn, -1);
        }
    }

    /// A row's references lie between the distance of the row before and its own. So that a loop
    /// keeps its cliff, a row without any marks where a gap ends.
    pub fn end_epoch(&mut self) -> Vec<Reuse> {
        let mut bins: Vec<_> = std::mem::take(&mut self.bins).into_values().collect();
        // Joining misplaces the lesser bin's references by up to the width of both.
        let error = |pair: &[Bin]| {
            pair[0].count.min(pair[1].count) * (pair[1].distances.end - pair[0].distances.start)
        };
        while bins.len() > MOST_ROWS
            && let Some(at) = (1..bins.len()).min_by_key(|&at| error(&bins[at - 1..=at]))
        {
            let upper = bins.remove(at);
            let lower = &mut bins[at - 1];
            lower.distances.end = upper.distances.end;
            lower.count += upper.count;
            lower.gaps_ns += upper.gaps_ns;
        }
        let (mut rows, mut covered) = (Vec::new(), 1);
        for bin in bins {
            let mut row = Reuse::default();
            row.gap_ns = (bin.gaps_ns / u128::from(bin.count)) as u64;
            if bin.distances.start > covered + covered / 8 + 1 {
                row.distance = (bin.distances.start - 1) * SCALE;
                rows.push(row);
            }
            covered = bin.distances.end;
            (row.distance, row.references) = ((covered - 1) * SCALE, bin.count * SCALE);
            rows.push(row);
        }
        rows
    }

    /// Numbers the pages' last turns from zero, and leaves room for as many more.
    fn renumber(&mut self) {
        let mut uses: Vec<_> = self.last_uses.drain().collect();
        uses.sort_unstable_by_key(|(_, last)| last.turn);
        let kept = &uses[uses.len().saturating_sub(MOST_PAGES)..];
        self.next_turn = kept.len();
        self.turns = Fenwick(vec![0; (2 * kept.len()).max(1024)]);
        for (turn, &(page, last)) in kept.iter().enumerate() {
            self.last_uses.insert(page, LastUse { turn, ..last });
            self.turns.add(turn, 1);
        }
    }
}

/// Counts with quick sums of their beginnings.
#[derive(Default)]
struct Fenwick(Vec<i32>);

impl Fenwick {
    fn add(&mut self, mut at: usize, amount: i32) {
        while let Some(count) = self.0.get_mut(at) {
            *count += amount;
            at |= at + 1;
        }
    }

    fn before(&self, mut end: usize) -> u64 {
        let mut sum = 0;
        while end > 0 {
            sum += self.0[end - 1];
            end &= end - 1;
        }
        sum as u64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rows(pages: impl Iterator<Item = u64>) -> Vec<Reuse> {
        let mut stack = ReuseStack::default();
        for (time, page) in (0..).zip(pages) {
            for page in sampled(7, &(page..page + 1)) {
                stack.refer(ObjectId(0), page, time);
            }
        }
        stack.end_epoch()
    }

    #[test]
    fn a_loop_has_one_distance_and_a_cliff_below_it() {
        let rows = rows((0..6400).cycle().take(6400 * 30));
        let figures: Vec<_> = rows.iter().map(|r| (r.distance, r.references)).collect();
        assert_eq!(figures, [(6400 - SCALE, 0), (6400, 6400 * 29)]);
        assert_eq!(rows[1].gap_ns, 6400);
    }

    #[test]
    fn uniform_references_miss_in_proportion_to_what_does_not_fit() {
        let mut random = fastrand::Rng::with_seed(1);
        let rows = rows((0..1_000_000).map(|_| random.u64(..32_000)));
        assert!(rows.len() <= MOST_ROWS + 1);
        for (at, row) in rows.iter().enumerate() {
            let misses: u64 = rows[at + 1..].iter().map(|row| row.references).sum();
            let expected = 968_000 * (32_000 - row.distance) / 32_000;
            assert!(misses.abs_diff(expected) < 30_000, "{row:?}: {misses}");
        }
    }
}
