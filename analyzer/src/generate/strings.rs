//! Endless classical reference strings over pages `0..pages`, which must not be empty.

use fastrand::Rng;
use pagetrail_formats::{Block, References};
use std::iter::{from_fn, repeat_with};

const BLOCK_REFERENCES: usize = 1 << 16;

/// Any of `pages` pages, with equal chance.
pub fn uniform(pages: u64, seed: u64) -> impl Iterator<Item = u64> {
    let mut rng = Rng::with_seed(seed);
    repeat_with(move || rng.u64(..pages))
}

/// 80% of the references go to the first 20% of the pages.
pub fn eighty_twenty(pages: u64, seed: u64) -> impl Iterator<Item = u64> {
    let mut rng = Rng::with_seed(seed);
    let hot = pages.div_ceil(5);
    repeat_with(move || {
        if hot == pages || rng.u8(..5) < 4 {
            rng.u64(..hot)
        } else {
            rng.u64(hot..pages)
        }
    })
}

/// Page `k` is referenced in proportion to `1 / (k + 1)^alpha`.
///
/// Drawn by rejection-inversion (Hörmann and Derflinger, 1996), which needs no table.
pub fn zipf(pages: u64, alpha: f64, seed: u64) -> impl Iterator<Item = u64> {
    let mut rng = Rng::with_seed(seed);
    let power = 1.0 - alpha;
    let is_harmonic = power.abs() < 1e-9;
    let area = move |x: f64| {
        if is_harmonic {
            x.ln()
        } else {
            (x.powf(power) - 1.0) / power
        }
    };
    let inverse = move |a: f64| {
        if is_harmonic {
            a.exp()
        } else {
            (1.0 + a * power).powf(1.0 / power)
        }
    };
    let (low, high) = (area(1.5) - 1.0, area(pages as f64 + 0.5));
    repeat_with(move || {
        loop {
            let drawn = low + rng.f64() * (high - low);
            let x = inverse(drawn);
            let rank = x.round().clamp(1.0, pages as f64);
            if x >= rank || drawn >= area(rank + 0.5) - rank.powf(-alpha) {
                return (rank as u64).min(pages) - 1;
            }
        }
    })
}

/// Every page in turn, again and again.
pub fn looping(pages: u64) -> impl Iterator<Item = u64> {
    (0..pages).cycle()
}

/// `tasks` equal tasks take turns; in its turn a task goes through its own pages `passes` times.
pub fn tasks(pages: u64, tasks: u64, passes: u64) -> impl Iterator<Item = u64> {
    let each = (pages / tasks).max(1);
    let turn = move |task: u64| (0..passes).flat_map(move |_| task * each..(task + 1) * each);
    (0..tasks).cycle().flat_map(turn)
}

/// Spreads small page numbers over 48 bits, one to one.
pub fn scatter(page: u64) -> u64 {
    const MASK: u64 = (1 << 48) - 1;
    let mixed = page.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4b) & MASK;
    (mixed ^ mixed >> 24) | page & !MASK
}

/// Packs a string into blocks, making each reference a write with chance `writes`.
pub fn into_blocks(
    pages: impl Iterator<Item = u64>,
    writes: f64,
    seed: u64,
) -> impl Iterator<Item = Block> {
    let mut rng = Rng::with_seed(seed).fork();
    blocks(pages.map(move |page| (page, writes > 0.0 && rng.f64() < writes)))
}

/// Packs references, each a page and whether it is a write.
pub(super) fn blocks(
    mut references: impl Iterator<Item = (u64, bool)>,
) -> impl Iterator<Item = Block> {
    from_fn(move || {
        let (pages, mut writes): (Vec<_>, Vec<_>) =
            references.by_ref().take(BLOCK_REFERENCES).unzip();
        if !writes.contains(&true) {
            writes = Vec::new();
        }
        (!pages.is_empty()).then_some(Block::References(References { pages, writes }))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn share(string: impl Iterator<Item = u64>, wanted: impl Fn(u64) -> bool) -> f64 {
        string.take(50_000).filter(|&page| wanted(page)).count() as f64 / 50_000.0
    }

    #[test]
    fn zipf_follows_its_law() {
        for alpha in [0.0, 0.9, 1.0, 2.0] {
            let weight = |page: u64| ((page + 1) as f64).powf(-alpha);
            let total: f64 = (0..20).map(weight).sum();
            for page in [0, 1, 19] {
                let found = share(zipf(20, alpha, 1), |drawn| drawn == page);
                assert!(
                    (found - weight(page) / total).abs() < 0.006,
                    "alpha {alpha}, page {page}: {found}"
                );
            }
        }
    }

    #[test]
    fn a_fifth_of_the_pages_get_four_fifths_of_the_references() {
        assert!((share(eighty_twenty(100, 1), |page| page < 20) - 0.8).abs() < 0.01);
    }

    #[test]
    fn tasks_take_turns() {
        let string: Vec<u64> = tasks(4, 2, 2).take(10).collect();
        assert_eq!(string, [0, 1, 0, 1, 2, 3, 2, 3, 0, 1]);
    }

    #[test]
    fn scattered_pages_stay_distinct() {
        let distinct: std::collections::HashSet<u64> = (0..10_000).map(scatter).collect();
        assert_eq!(distinct.len(), 10_000);
    }
}
