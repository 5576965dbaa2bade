//! Page sets on disk: as runs or as bitmaps, and as what they lack of `referenced`.

use super::wire::{
    Budget, Decoded, Message, OVERFLOW, Refusal, allocate, put_varint, take_bytes, take_varint,
};
use crate::{PageSet, Word};

const BITMAP: u64 = 1;
const COMPLEMENT: u64 = 2;
/// Up to this many runs a word, runs compress better than bitmaps.
const RUNS_PER_WORD: u64 = 3;
/// Empty words that cost less inside a bitmap than starting a new one would.
const BRIDGED_WORDS: u64 = 2;
const LAST_WORD: u64 = u64::MAX / 64;

/// Writes a set unless it is empty.
pub fn put(out: &mut Message, tag: u64, set: &PageSet, budget: &mut Budget) -> Decoded<()> {
    if set.is_empty() {
        return Ok(());
    }
    put_as(out, tag, set, 0, budget)
}

/// Writes a subset of `whole`, or what it lacks of `whole` where that is simpler.
pub fn put_subset(
    out: &mut Message,
    tag: u64,
    set: &PageSet,
    whole: &PageSet,
    budget: &mut Budget,
) -> Decoded<()> {
    if set.is_empty() {
        return Ok(());
    }
    let lacking = if set == whole {
        PageSet::new()
    } else {
        whole.difference(set)
    };
    if count_runs(&lacking) < count_runs(set) {
        budget.spend(whole.words().len() as u64, Budget::WORD)?;
        put_as(out, tag, &lacking, COMPLEMENT, budget)
    } else {
        put_as(out, tag, set, 0, budget)
    }
}

fn put_as(
    out: &mut Message,
    tag: u64,
    set: &PageSet,
    form: u64,
    budget: &mut Budget,
) -> Decoded<()> {
    let words = set.words();
    budget.spend(words.len() as u64, Budget::WORD)?;
    let as_bitmap = count_runs(set) > RUNS_PER_WORD * words.len() as u64;
    out.bytes(tag, |out| {
        if as_bitmap {
            put_varint(out, form | BITMAP);
            put_bitmaps(out, words);
        } else {
            put_varint(out, form);
            put_runs(out, words);
        }
    });
    Ok(())
}

fn count_runs(set: &PageSet) -> u64 {
    let mut runs = 0;
    let mut previous = Word { index: 0, bits: 0 };
    for &word in set.words() {
        let carry = u64::from(previous.index + 1 == word.index) & previous.bits >> 63;
        runs += u64::from((word.bits & !(word.bits << 1 | carry)).count_ones());
        previous = word;
    }
    runs
}

fn put_runs(out: &mut Vec<u8>, words: &[Word]) {
    let mut next = 0;
    let mut put_run = |(first, last): (u64, u64)| {
        put_varint(out, first - next);
        put_varint(out, last - first);
        next = last.wrapping_add(1);
    };
    let mut open: Option<(u64, u64)> = None;
    for word in words {
        let mut bits = word.bits;
        while bits != 0 {
            let low = bits.trailing_zeros();
            let first = word.index * 64 + u64::from(low);
            let last = first + u64::from((bits >> low).trailing_ones() - 1);
            bits &= bits.wrapping_add(1 << low);
            match &mut open {
                Some(run) if run.1 + 1 == first => run.1 = last,
                _ => open
                    .replace((first, last))
                    .into_iter()
                    .for_each(&mut put_run),
            }
        }
    }
    open.into_iter().for_each(put_run);
}

fn put_bitmaps(out: &mut Vec<u8>, words: &[Word]) {
    let mut next = 0;
    for group in words.chunk_by(|a, b| b.index - a.index <= BRIDGED_WORDS + 1) {
        let (first, end) = (group[0].index, group[group.len() - 1].index + 1);
        put_varint(out, first - next);
        put_varint(out, end - first);
        let start = out.len();
        out.resize(start + (end - first) as usize * 8, 0);
        let (slots, _) = out[start..].as_chunks_mut::<8>();
        for word in group {
            slots[(word.index - first) as usize] = word.bits.to_le_bytes();
        }
        next = end;
    }
}

/// Reads a set that stands on its own.
pub fn get(mut input: &[u8], budget: &mut Budget) -> Decoded<PageSet> {
    let form = take_varint(&mut input)?;
    get_as(form, input, budget)
}

/// Reads a subset of `whole`, dropping any page outside it.
pub fn get_subset(mut input: &[u8], whole: &PageSet, budget: &mut Budget) -> Decoded<PageSet> {
    let form = take_varint(&mut input)?;
    let mut set = get_as(form & !COMPLEMENT, input, budget)?;
    if form & COMPLEMENT == 0 {
        set.mask_with(whole, |bits, other| bits & other);
        return Ok(set);
    }
    budget.spend(whole.words().len() as u64, Budget::WORD)?;
    let mut words = allocate(whole.words().len() as u64)?;
    words.extend_from_slice(whole.words());
    let mut rest = PageSet::from_ascending(words);
    if !set.is_empty() {
        rest.mask_with(&set, |bits, other| bits & !other);
    }
    Ok(rest)
}

fn get_as(form: u64, input: &[u8], budget: &mut Budget) -> Decoded<PageSet> {
    let words = match form {
        0 => get_runs(input, budget)?,
        BITMAP => get_bitmaps(input, budget)?,
        _ => return Err(Refusal("a page set is in an unknown form")),
    };
    Ok(PageSet::from_ascending(words))
}

/// Calls `visit` with the first and last page of each run.
#[inline]
fn each_run(mut input: &[u8], mut visit: impl FnMut(u64, u64)) -> Decoded<()> {
    let mut next = Some(0u64);
    while !input.is_empty() {
        let (gap, extra) = (take_varint(&mut input)?, take_varint(&mut input)?);
        let first = next.and_then(|n| n.checked_add(gap)).ok_or(OVERFLOW)?;
        let last = first.checked_add(extra).ok_or(OVERFLOW)?;
        visit(first, last);
        next = last.checked_add(1);
    }
    Ok(())
}

fn get_runs(input: &[u8], budget: &mut Budget) -> Decoded<Vec<Word>> {
    // A few bytes can claim any number of pages, so count before allocating.
    let (mut count, mut previous) = (0, u64::MAX);
    each_run(input, |first, last| {
        count += last / 64 - first / 64 + u64::from(first / 64 != previous);
        previous = last / 64;
    })?;
    budget.spend(count, Budget::WORD)?;
    let mut words = allocate::<Word>(count)?;
    each_run(input, |first, last| {
        let (index, end) = (first / 64, last / 64);
        let (head, tail) = (u64::MAX << (first % 64), u64::MAX >> (63 - last % 64));
        let bits = if index == end { head & tail } else { head };
        match words.last_mut() {
            Some(word) if word.index == index => word.bits |= bits,
            _ => words.push(Word { index, bits }),
        }
        if index < end {
            words.extend((index + 1..end).map(|index| Word { index, bits: !0 }));
            words.push(Word {
                index: end,
                bits: tail,
            });
        }
    })?;
    Ok(words)
}

fn get_bitmaps(mut input: &[u8], budget: &mut Budget) -> Decoded<Vec<Word>> {
    let mut words = allocate(input.len() as u64 / 8)?;
    let mut next = 0u64;
    while !input.is_empty() {
        let first = next.saturating_add(take_varint(&mut input)?);
        let count = take_varint(&mut input)?;
        next = first.saturating_add(count);
        if next > LAST_WORD + 1 {
            return Err(OVERFLOW);
        }
        let (bitmap, _) = take_bytes(&mut input, count * 8)?.as_chunks::<8>();
        words.extend(bitmap.iter().zip(first..next).map(|(bytes, index)| Word {
            index,
            bits: u64::from_le_bytes(*bytes),
        }));
    }
    let stored = words.len();
    words.retain(|word| word.bits != 0);
    if words.len() < stored / 2 {
        words.shrink_to_fit();
    }
    budget.spend(words.len() as u64, Budget::WORD)?;
    Ok(words)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_set_weighs_16_bytes_for_each_word_with_a_page() {
        // Pages 70, 72, 74 to 194, 196 and 324, which are in words 1, 2, 3 and 5.
        let runs = [0, 70, 0, 1, 0, 1, 120, 1, 0, 127, 0];
        let mut budget = Budget::new();
        let whole = get(&runs, &mut budget).unwrap();
        assert_eq!((whole.len(), budget.spent()), (125, 4 * 16));
        assert_eq!(get_subset(&[2], &whole, &mut budget), Ok(whole));
        assert_eq!(budget.spent(), 8 * 16);
    }
}
