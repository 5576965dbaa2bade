//! arm64's contiguous entries. A processor may hold one TLB entry for a whole aligned group of them,
//! and then notes a use or a write in any one. So, like the kernel, we take one's bits for all.

use crate::sampler::bits;
use crate::sampler::facts::Table;

const UNIT_PAGES: u64 = super::layout::GROUP_UNIT as u64;

/// `units` has a bit for each 16 pages of the table that are in a group of `pages`.
pub fn join(table: &mut Table<'_>, mut units: u32, pages: u32) {
    let first_word = table.first_word;
    while units != 0 {
        let page = first_word * 64 + u64::from(units.trailing_zeros()) * UNIT_PAGES;
        units &= units - 1;
        let start = page - page % u64::from(pages);
        let group = start..start + u64::from(pages);
        // The table may begin or end within the group.
        let held = first_word..first_word + table.words.len() as u64;
        let parts = bits::indices(&group)
            .filter(|index| held.contains(index))
            .map(|index| ((index - first_word) as usize, bits::mask(index, &group)));
        let (mut accessed, mut dirty) = (0, 0);
        for (at, mask) in parts.clone() {
            accessed |= table.words[at].accessed & mask;
            dirty |= table.words[at].dirty & mask;
        }
        for (at, mask) in parts {
            let word = &mut table.words[at];
            let present = word.present & mask;
            word.accessed |= if accessed == 0 { 0 } else { present };
            word.dirty |= if dirty == 0 { 0 } else { present };
            table.coarse[at] |= present;
        }
        table.granularity = table.granularity.max(pages);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn full_table(first_word: u64) -> Table<'static> {
        let mut table = Table {
            first_word,
            ..Table::default()
        };
        table.words.iter_mut().for_each(|w| w.present = u64::MAX);
        table
    }

    #[test]
    fn a_use_counts_for_its_group_alone() {
        let mut table = full_table(8);
        table.words[1].accessed = 1 << 3 | 1 << 20 | 1 << 50;
        table.words[1].dirty = 1 << 20;
        join(&mut table, 0b0111 << 4, 16);
        assert_eq!(table.words[1].accessed, 0xffff_ffff | 1 << 50);
        assert_eq!(table.words[1].dirty, 0xffff_0000);
        assert_eq!(table.coarse[..3], [0, 0xffff_ffff_ffff, 0]);
        assert_eq!(table.granularity, 16);
    }

    #[test]
    fn a_group_of_two_words_is_aligned_by_address() {
        let mut table = full_table(9);
        table.words[2].accessed = 1;
        join(&mut table, u32::MAX, 128);
        let accessed = table.words.map(|word| word.accessed);
        assert_eq!(accessed, [0, u64::MAX, u64::MAX, 0, 0, 0, 0, 0]);
    }
}
