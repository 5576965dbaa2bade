//! When each page was last used, and how: an LRU stack whose steps are whole epochs.
//!
//! Its memory is bounded. Past a size it follows a hashed sample of the words of 64 pages, at a rate
//! that falls as the footprint grows (Waldspurger et al., "SHARDS", FAST 2015), and it joins its
//! oldest steps. Every count is scaled up to the whole.

use pagetrail_formats::{ObjectId, PageSet, Word, sample};
use rustc_hash::FxHashMap;

/// 128 GiB of dense pages. A word takes from 80 bytes to 1 KiB.
const MOST_WORDS: u64 = 1 << 19;
/// More words in use in one epoch would add time, and no precision. A word whose pages were last used
/// at many times takes longer and tells more, so it counts once for every so many groups.
const MOST_WORDS_IN_USE: u64 = 1 << 15;
const GROUPS_PER_WORD: usize = 4;
const MOST_STEPS: usize = 4096;

/// How the kernel's reclaim ranks a page.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum State {
    /// In use: it pushes others down the stack.
    Kept,
    /// Written in order, and not read since. Its first read does not move it.
    Written,
    /// Read once in order, from storage.
    Passing,
    /// The same, but it was cached before the recording and so may have been in use all along.
    Cached,
    /// Found in memory, and not seen in use.
    Asleep,
    Locked,
}

/// Pages in each [`State`].
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Counts([u64; 6]);

impl std::ops::Index<State> for Counts {
    type Output = u64;

    fn index(&self, state: State) -> &u64 {
        &self.0[state as usize]
    }
}

impl Counts {
    pub fn total(&self) -> u64 {
        self.0.iter().sum()
    }

    /// The pages that have been used once, in order.
    pub fn passing(&self) -> u64 {
        self[State::Written] + self[State::Passing] + self[State::Cached]
    }

    fn add(&mut self, other: &Self) {
        (self.0.iter_mut().zip(other.0)).for_each(|(own, more)| *own += more);
    }
}

/// The pages whose last use was in one epoch, or in several old ones.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Step {
    pub end_ns: u64,
    pub files: Counts,
    pub anon: Counts,
}

/// Pages of one word that were last used alike.
#[derive(Clone, Copy, Debug)]
pub(super) struct Group {
    pub bits: u64,
    pub step: u32,
    pub state: State,
}

/// One object's pages.
#[derive(Default)]
pub(super) struct Pages {
    id: ObjectId,
    is_anon: bool,
    /// Each word's groups do not overlap.
    words: FxHashMap<u64, Vec<Group>>,
    pub counts: Counts,
}

impl Pages {
    pub fn new(id: ObjectId, is_anon: bool) -> Self {
        Self {
            id,
            is_anon,
            ..Self::default()
        }
    }

    /// How many of its followed words have a page that was used.
    pub fn used_words(&self) -> u64 {
        let is_used = |groups: &&Vec<Group>| groups.iter().any(|it| it.state != State::Asleep);
        self.words.values().filter(is_used).count() as u64
    }

    /// How many of its words are followed.
    pub fn words(&self) -> u64 {
        self.words.len() as u64
    }
}

#[derive(Default)]
pub(super) struct Stack {
    /// Oldest first. The last is the present epoch.
    pub steps: Vec<Step>,
    /// The sum of all steps.
    pub all: Step,
    /// One word in 2 to this power is followed.
    level: u32,
    words: u64,
    /// The words that the present epoch came back to.
    words_in_use: u64,
}

/// One word of one object, while it is changed.
pub(super) struct Slot<'a> {
    stack: &'a mut Stack,
    is_anon: bool,
    counts: &'a mut Counts,
    groups: &'a mut Vec<Group>,
}

impl Slot<'_> {
    /// The pages that `bits` stand for.
    pub fn count(&self, bits: u64) -> u64 {
        u64::from(bits.count_ones()) << self.stack.level
    }

    pub fn groups(&self) -> &[Group] {
        self.groups
    }

    /// Takes these pages off the stack.
    pub fn remove(&mut self, bits: u64) {
        let mut groups = std::mem::take(self.groups);
        groups.retain_mut(|group| {
            if group.bits & bits != 0 {
                let count = self.count(group.bits & bits);
                self.tally(group, |total| *total -= count);
                group.bits &= !bits;
            }
            group.bits != 0
        });
        *self.groups = groups;
    }

    /// Puts pages that are not on the stack at its top.
    pub fn push(&mut self, bits: u64, state: State) {
        let step = self.stack.now();
        self.put(Group { bits, step, state });
    }

    /// Puts pages that are not on the stack anywhere in it.
    pub fn put(&mut self, group: Group) {
        if group.bits == 0 {
            return;
        }
        let count = self.count(group.bits);
        self.tally(&group, |total| *total += count);
        let is_alike = |it: &&mut Group| (it.step, it.state) == (group.step, group.state);
        if let Some(alike) = self.groups.iter_mut().find(is_alike) {
            alike.bits |= group.bits;
        } else {
            // Most words only ever have one.
            self.groups
                .reserve_exact(usize::from(self.groups.is_empty()));
            self.groups.push(group);
        }
    }

    fn tally(&mut self, group: &Group, change: impl Fn(&mut u64)) {
        let stack = &mut *self.stack;
        for step in [&mut stack.steps[group.step as usize], &mut stack.all] {
            let counts = match self.is_anon {
                true => &mut step.anon,
                false => &mut step.files,
            };
            change(&mut counts.0[group.state as usize]);
        }
        change(&mut self.counts.0[group.state as usize]);
    }
}

/// One of each two neighbours stays at each level, so the sample is even through an object, and
/// that of a higher level is part of it.
fn is_sampled(object: ObjectId, index: u64, level: u32) -> bool {
    // Without a branch, which nothing could predict.
    (0..level).fold(true, |is_kept, bit| {
        let seed = object.0 << 6 | u64::from(bit);
        is_kept & (sample::chosen(seed, index >> bit >> 1, 2) == index >> bit & 1)
    })
}

impl Stack {
    /// The step of the present epoch.
    pub fn now(&self) -> u32 {
        self.steps.len() as u32 - 1
    }

    /// One word in this many is followed.
    pub fn one_in(&self) -> u64 {
        1 << self.level
    }

    /// Starts an epoch that names `incoming` words; with `None`, no fewer words are followed
    /// however many there are. Returns whether the steps were numbered anew.
    pub fn begin_epoch<'a>(
        &mut self,
        incoming: Option<u64>,
        objects: impl Iterator<Item = &'a mut Pages>,
    ) -> bool {
        let (words, in_use) = (self.words, std::mem::take(&mut self.words_in_use));
        let mut level = self.level;
        while incoming.is_some_and(|incoming| {
            let halvings = level - self.level;
            (words >> halvings) + (incoming >> level) > MOST_WORDS
                || in_use >> halvings > MOST_WORDS_IN_USE
        }) {
            level += 1;
        }
        let is_full = self.steps.len() == MOST_STEPS;
        if is_full || level > self.level {
            self.rebuild(level, if is_full { MOST_STEPS / 2 } else { 0 }, objects);
        }
        self.steps.push(Step::default());
        is_full
    }

    /// Samples at `level`, and joins the oldest `joined` steps in pairs.
    fn rebuild<'a>(
        &mut self,
        level: u32,
        joined: usize,
        objects: impl Iterator<Item = &'a mut Pages>,
    ) {
        let renumbered = |step: usize| (step / 2).max(step.saturating_sub(joined / 2));
        let mut steps = Vec::new();
        for (at, old) in self.steps.iter().enumerate() {
            steps.resize(renumbered(at) + 1, Step::default());
            steps[renumbered(at)].end_ns = old.end_ns;
        }
        *self = Self {
            steps,
            level,
            ..Self::default()
        };
        for pages in objects {
            pages.counts = Counts::default();
            for (index, groups) in std::mem::take(&mut pages.words) {
                self.change(pages, index, |slot| {
                    for group in groups {
                        let step = renumbered(group.step as usize) as u32;
                        slot.put(Group { step, ..group });
                    }
                });
            }
        }
    }

    /// Lets `change` at a word, if it is in the sample.
    #[inline]
    pub fn change(&mut self, pages: &mut Pages, index: u64, change: impl FnOnce(&mut Slot)) {
        if !is_sampled(pages.id, index, self.level) {
            return;
        }
        let groups = pages.words.entry(index).or_default();
        let was_known = !groups.is_empty();
        change(&mut Slot {
            stack: self,
            is_anon: pages.is_anon,
            counts: &mut pages.counts,
            groups,
        });
        self.words_in_use += u64::from(was_known) * groups.len().div_ceil(GROUPS_PER_WORD) as u64;
        self.words = self.words + u64::from(!groups.is_empty()) - u64::from(was_known);
        if groups.is_empty() {
            pages.words.remove(&index);
        }
    }

    /// Gives `state` to the pages of `set`; unless `state` is `Locked`, only to those not yet known.
    pub fn mark(&mut self, pages: &mut Pages, set: &PageSet, state: State) {
        for &Word { index, bits } in set.words() {
            self.change(pages, index, |slot| {
                if state == State::Locked {
                    slot.remove(bits);
                }
                let known = slot.groups().iter().fold(0, |all, group| all | group.bits);
                slot.push(bits & !known, state);
            });
        }
    }

    /// Takes the pages of `set` off the stack, or with `None` all of the object's.
    pub fn free(&mut self, pages: &mut Pages, set: Option<&PageSet>) {
        let whole = |&index: &u64| Word {
            index,
            bits: u64::MAX,
        };
        let words: Vec<Word> = match set {
            Some(set) => set.words().to_vec(),
            None => pages.words.keys().map(whole).collect(),
        };
        for Word { index, bits } in words {
            self.change(pages, index, |slot| slot.remove(bits));
        }
    }

    /// The sum of the steps that ended at or before `ns`, and their number.
    pub fn until(&self, ns: u64) -> (Step, usize) {
        let count = self.steps[..self.now() as usize].partition_point(|step| step.end_ns <= ns);
        let mut later = Step::default();
        for step in &self.steps[count..] {
            later.files.add(&step.files);
            later.anon.add(&step.anon);
        }
        let less =
            |all: Counts, later: Counts| Counts(std::array::from_fn(|at| all.0[at] - later.0[at]));
        let sum = Step {
            end_ns: ns,
            files: less(self.all.files, later.files),
            anon: less(self.all.anon, later.anon),
        };
        (sum, count)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sample_takes_one_word_of_each_stretch_and_holds_every_smaller_sample() {
        for level in 1..8 {
            for (object, stretch) in (0..20).map(ObjectId).zip(5u64..) {
                let words = stretch << level..(stretch + 1) << level;
                let kept: Vec<_> = words.filter(|&at| is_sampled(object, at, level)).collect();
                assert_eq!(kept.len(), 1);
                assert!(is_sampled(object, kept[0], level - 1));
            }
        }
        let small_files = (0..64_000).filter(|&id| is_sampled(ObjectId(id), 0, 4));
        assert!((3800..4200).contains(&small_files.count()));
    }

    #[test]
    fn old_steps_are_joined_and_no_page_is_lost() {
        let (mut stack, mut pages) = (Stack::default(), Pages::default());
        for epoch in 0..3 * MOST_STEPS as u64 {
            stack.begin_epoch(Some(1), [&mut pages].into_iter());
            stack.steps.last_mut().unwrap().end_ns = epoch;
            stack.mark(&mut pages, &(epoch..epoch + 1).into(), State::Kept);
        }
        assert!(stack.steps.len() <= MOST_STEPS);
        assert_eq!(stack.all.files[State::Kept], 3 * MOST_STEPS as u64);
        assert_eq!(stack.until(12_000).0.files.total(), 12_001);
        assert!((2750..=3001).contains(&stack.until(3000).0.files.total()));
    }

    #[test]
    fn the_sample_halves_when_words_are_too_many_and_still_stands_for_all() {
        let after = |incoming: Option<u64>, in_use: u64| {
            let (mut stack, mut pages) = (Stack::default(), Pages::default());
            stack.begin_epoch(None, [&mut pages].into_iter());
            for come_back_to in [0, 64] {
                stack.mark(&mut pages, &(0..4096).into(), State::Kept);
                assert_eq!(stack.words_in_use, come_back_to);
            }
            stack.words_in_use = in_use;
            stack.begin_epoch(incoming, [&mut pages].into_iter());
            assert_eq!((stack.steps.len(), stack.all.files.total()), (2, 4096));
            assert_eq!(pages.words() * stack.one_in(), 64);
            stack.one_in()
        };
        let incoming = [MOST_WORDS - 64, MOST_WORDS - 63, 4 * MOST_WORDS];
        assert_eq!(incoming.map(|it| after(Some(it), 0)), [1, 2, 8]);
        let in_use = [0, 1, MOST_WORDS_IN_USE + 2].map(|it| MOST_WORDS_IN_USE + it);
        assert_eq!(in_use.map(|it| after(Some(0), it)), [1, 2, 4]);
        assert_eq!(after(None, u64::MAX), 1);
    }
}
