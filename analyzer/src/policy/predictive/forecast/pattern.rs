//! All that is remembered of how a page has been used.

/// Idle ticks that end a reference run, as in the paper.
const RUN_GAP: u64 = 6;
/// Returns are counted up to this: a second shows that the first was not chance.
const MOST_RETURNS: u8 = 2;
/// The mean gap weighs the past as at most this many gaps. Tuned; from 2 to 8 it matters little.
const GAPS_AVERAGED: u8 = 3;
/// A gap counts for no more ticks than this, which is past the last band of idle time.
const LONGEST_GAP: u64 = 4096;

/// The circumstances of one use.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Context {
    pub is_swap_backed: bool,
    /// Whether its neighbours are being used with it.
    pub is_dense: bool,
    /// Whether that is because a file is being gone through.
    pub is_scan: bool,
    /// How seldom its neighbours have been used lately.
    pub coldness: u8,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Pattern {
    pub context: Context,
    /// Reference runs after the first.
    pub returns: u8,
    /// The band of the gap before this run, rounded down to an even one. It is 0 for scattered
    /// pages, whose gaps are chance.
    pub period: u8,
    /// Ticks with a use after the first, and log2 of the mean gap between them.
    pub reuses: u8,
    pub mean_gap: u8,
}

impl Pattern {
    pub fn first(context: Context) -> Self {
        Self {
            context,
            ..Self::default()
        }
    }

    /// The pattern once the page is used again, after `idle` ticks, which lie in `band`.
    #[inline]
    pub fn next(self, context: Context, idle: u64, band: u8) -> Self {
        let (returns, period) = match idle {
            0 => return self,
            1..RUN_GAP => (self.returns, self.period),
            RUN_GAP.. => (MOST_RETURNS.min(self.returns + 1), band & !1),
        };
        let gaps = u32::from(self.reuses);
        let total = (gaps << self.mean_gap) + idle.min(LONGEST_GAP) as u32;
        Self {
            context,
            returns,
            period: if context.is_dense { period } else { 0 },
            reuses: GAPS_AVERAGED.min(self.reuses + 1),
            // 181/128 is the root of 2, which rounds the logarithm to the nearest.
            mean_gap: (total * 181 / (128 * (gaps + 1))).ilog2() as u8,
        }
    }

    /// All of it in one word, which hashes faster than its parts.
    #[inline]
    pub fn packed(self) -> u64 {
        u64::from_le_bytes([
            self.context.is_swap_backed.into(),
            self.context.is_dense.into(),
            self.context.coldness,
            self.returns,
            self.period,
            self.reuses,
            self.mean_gap,
            self.context.is_scan.into(),
        ])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_mean_gap_is_rounded_to_a_power_of_two() {
        let after = |gaps: &[u64]| {
            let step = |pattern: Pattern, &idle| pattern.next(Context::default(), idle, 0);
            1 << gaps.iter().fold(Pattern::default(), step).mean_gap
        };
        assert_eq!([after(&[1]), after(&[11]), after(&[12])], [1, 8, 16]);
        assert_eq!([after(&[2, 30]), after(&[u64::MAX; 9])], [16, 4096]);
    }
}
