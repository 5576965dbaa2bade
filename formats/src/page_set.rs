//! A sparse bitmap of page numbers.

use std::ops::Range;

/// Sixty-four neighbouring pages: bit `b` stands for page `index * 64 + b`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Word {
    /// Which 64 pages.
    pub index: u64,
    /// Which of them are in the set.
    pub bits: u64,
}

/// The positions of the set bits, lowest first.
#[inline]
pub fn set_bits(mut bits: u64) -> impl Iterator<Item = u32> {
    std::iter::from_fn(move || {
        let bit = (bits != 0).then(|| bits.trailing_zeros());
        bits &= bits.wrapping_sub(1);
        bit
    })
}

/// A set of page numbers, kept as its non-zero words in ascending order.
///
/// The kernel hands out reference bits a word at a time and replay consumes them so, which is why
/// the words are open to callers. Inserting in ascending order is constant time; to gather pages
/// in any order, `collect` them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PageSet {
    words: Vec<Word>,
}

impl PageSet {
    /// The empty set.
    pub fn new() -> Self {
        Self::default()
    }

    /// The words that have any page, by ascending index.
    pub fn words(&self) -> &[Word] {
        &self.words
    }

    /// Whether it has no page.
    pub fn is_empty(&self) -> bool {
        self.words.is_empty()
    }

    /// How many pages it has.
    pub fn len(&self) -> u64 {
        self.words
            .iter()
            .map(|w| u64::from(w.bits.count_ones()))
            .sum()
    }

    /// The pages in ascending order.
    pub fn iter(&self) -> impl Iterator<Item = u64> + '_ {
        self.words
            .iter()
            .flat_map(|w| set_bits(w.bits).map(move |bit| w.index * 64 + u64::from(bit)))
    }

    /// The bits of one word, zero if the set has no page in it.
    pub fn word(&self, index: u64) -> u64 {
        self.position(index).map_or(0, |at| self.words[at].bits)
    }

    /// [`Self::word`] for indices that ascend, in one pass for all.
    #[inline]
    pub fn cursor(&self) -> impl FnMut(u64) -> u64 {
        let mut words = self.words.iter().peekable();
        move |index| {
            while words.next_if(|word| word.index < index).is_some() {}
            (words.next_if(|word| word.index == index)).map_or(0, |word| word.bits)
        }
    }

    /// Whether it has this page.
    pub fn contains(&self, page: u64) -> bool {
        self.word(page / 64) >> (page % 64) & 1 == 1
    }

    /// Adds a page. Ascending order is fastest.
    pub fn insert(&mut self, page: u64) {
        self.insert_word(page / 64, 1 << (page % 64));
    }

    /// Adds the pages of a [`Word`].
    pub fn insert_word(&mut self, index: u64, bits: u64) {
        if bits == 0 {
            return;
        }
        if self.words.last().is_none_or(|last| last.index < index) {
            self.words.push(Word { index, bits });
            return;
        }
        match self.position(index) {
            Ok(at) => self.words[at].bits |= bits,
            Err(at) => self.words.insert(at, Word { index, bits }),
        }
    }

    /// Adds every page of a range.
    pub fn insert_range(&mut self, pages: Range<u64>) {
        let mut page = pages.start;
        while page < pages.end {
            let count = (pages.end - page).min(64 - page % 64);
            self.insert_word(page / 64, u64::MAX >> (64 - count) << (page % 64));
            page += count;
        }
    }

    /// The pages in either set.
    pub fn union(&self, other: &Self) -> Self {
        self.combine(other, |a, b| a | b)
    }

    /// The pages in both.
    pub fn intersection(&self, other: &Self) -> Self {
        self.combine(other, |a, b| a & b)
    }

    /// The pages that are not in `other`.
    pub fn difference(&self, other: &Self) -> Self {
        self.combine(other, |a, b| a & !b)
    }

    /// Takes words that are already non-zero and in strictly ascending order.
    pub(crate) fn from_ascending(words: Vec<Word>) -> Self {
        debug_assert!(words.is_sorted_by(|a, b| a.index < b.index));
        Self { words }
    }

    /// Replaces each word by `op` of it and the word of `other` at the same place.
    pub(crate) fn mask_with(&mut self, other: &Self, op: impl Fn(u64, u64) -> u64) {
        let mut beside = other.cursor();
        self.words.retain_mut(|word| {
            word.bits = op(word.bits, beside(word.index));
            word.bits != 0
        });
    }

    fn position(&self, index: u64) -> Result<usize, usize> {
        self.words.binary_search_by_key(&index, |w| w.index)
    }

    fn combine(&self, other: &Self, op: impl Fn(u64, u64) -> u64) -> Self {
        let (mut left, mut right) = (self.words.iter().peekable(), other.words.iter().peekable());
        let mut result = Self::new();
        while let Some(index) = [left.peek(), right.peek()]
            .into_iter()
            .flatten()
            .map(|w| w.index)
            .min()
        {
            let a = left.next_if(|w| w.index == index).map_or(0, |w| w.bits);
            let b = right.next_if(|w| w.index == index).map_or(0, |w| w.bits);
            result.insert_word(index, op(a, b));
        }
        result
    }
}

impl FromIterator<Word> for PageSet {
    fn from_iter<I: IntoIterator<Item = Word>>(words: I) -> Self {
        let mut words: Vec<Word> = words.into_iter().filter(|w| w.bits != 0).collect();
        words.sort_unstable_by_key(|w| w.index);
        words.dedup_by(|next, kept| {
            let same = next.index == kept.index;
            if same {
                kept.bits |= next.bits;
            }
            same
        });
        Self { words }
    }
}

impl FromIterator<u64> for PageSet {
    fn from_iter<I: IntoIterator<Item = u64>>(pages: I) -> Self {
        let word = |page: u64| Word {
            index: page / 64,
            bits: 1 << (page % 64),
        };
        pages.into_iter().map(word).collect()
    }
}

impl From<Range<u64>> for PageSet {
    fn from(pages: Range<u64>) -> Self {
        let mut set = Self::new();
        set.insert_range(pages);
        set
    }
}

impl serde::Serialize for PageSet {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.iter())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::collections::BTreeSet;

    #[test]
    fn agrees_with_a_plain_set() {
        let a: BTreeSet<u64> = (0..700).step_by(3).chain([u64::MAX]).collect();
        let b: BTreeSet<u64> = (60..130).chain(448..512).collect();
        let mut left = PageSet::new();
        a.iter().rev().for_each(|&page| left.insert(page));
        let mut right = PageSet::from(448..512);
        right.insert_range(60..130);

        assert_eq!(left, a.iter().copied().collect());
        assert_eq!(right.len(), 134);
        assert!(left.contains(u64::MAX) && !left.contains(1));
        assert_eq!(left.union(&right), a.union(&b).copied().collect());
        assert_eq!(
            left.intersection(&right),
            a.intersection(&b).copied().collect()
        );
        assert!(left.difference(&right).iter().eq(a.difference(&b).copied()));
    }
}
