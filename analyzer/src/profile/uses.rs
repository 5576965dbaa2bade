//! Moves an epoch's pages to the top of the stack, and counts where they came from.

use super::stack::{Group, Pages, Slot, Stack, State};
use pagetrail_formats::{Activity, ObjectDetail};

/// Pages that came back from one step of the stack.
#[derive(Clone, Copy, Default)]
pub(super) struct Returns {
    /// Pages in use, which passing ones push down only so far.
    pub kept: u64,
    /// Pages that were passing through, which all others push down.
    pub passing: u64,
    /// Pages that were written in order, and are now read for the first time.
    pub written: u64,
    /// Their neighbours that are not wanted, and that a miss would read too.
    pub around: u64,
}

impl Returns {
    pub fn total(&self) -> u64 {
        self.kept + self.passing + self.written
    }
}

/// One epoch's pages that were used in one way.
#[derive(Clone, Default)]
pub(super) struct Stream {
    /// By how many steps ago they were last used.
    pub returns: Vec<Returns>,
    pub pages: u64,
    /// Those that are in use, and those passing that were gone over again within the epoch.
    pub in_use: u64,
    /// Those that were not on the stack, or asleep.
    pub first: u64,
    /// The part of `pages` that the kernel reads around, and all the pages of their words.
    pub scattered: u64,
    pub extent: u64,
}

impl Stream {
    /// The pages that the epoch before used too.
    pub fn steady(&self) -> u64 {
        let returns = self.returns.get(1).copied().unwrap_or_default();
        returns.total()
    }

    fn returns(&mut self, age: usize) -> &mut Returns {
        if self.returns.len() <= age {
            self.returns.resize(age + 1, Returns::default());
        }
        &mut self.returns[age]
    }
}

/// First uses of one object's pages that existed before, and what became of earlier ones.
#[derive(Clone, Copy, Default)]
pub(super) struct Firsts {
    pub kept: u64,
    pub passing: u64,
    /// Of each, those that were found in memory.
    pub kept_asleep: u64,
    pub passing_asleep: u64,
    /// Those in words of which no page had been used.
    pub in_new_words: u64,
    /// Pages that were taken to be passing, and have come back.
    pub seconds: u64,
    /// Pages that are in use now and have not been since step `since`, and those read back.
    pub taken_up: u64,
}

/// How one object was used in one epoch.
pub(super) struct Use<'a> {
    pub activity: &'a Activity,
    pub detail: &'a ObjectDetail,
    pub size_pages: u64,
    /// Whether a miss brings the neighbouring pages too.
    pub is_read_around: bool,
    pub since: u32,
}

impl Use<'_> {
    pub fn apply(&self, stack: &mut Stack, pages: &mut Pages, stream: &mut Stream) -> Firsts {
        let activity = self.activity;
        let in_order = activity.in_order && !self.detail.is_mapped;
        // A few repeats are the ends of requests that share a page.
        let is_repeated = in_order && self.detail.repeats > activity.referenced.len() / 2;
        let (mut firsts, now) = (Firsts::default(), stack.now());
        for word in activity.referenced.words() {
            stack.change(pages, word.index, |slot| {
                let created = activity.zero_filled.word(word.index);
                // A writer that goes front to back reads nothing, whatever was there before.
                let written = match in_order {
                    true => created | activity.written.word(word.index),
                    false => 0,
                };
                let found =
                    self.look_up(slot, word.index, word.bits, created | written, now, stream);
                let bits = word.bits & !found.locked;
                let first = bits & !(created | written | found.known) | found.asleep;
                let passing = if in_order && !is_repeated { first } else { 0 };
                let (written, read_back) = (written & bits, found.read_back.iter());
                let unmoved = read_back.fold(0, |all, group| all | group.bits);
                let kept = bits & !(passing | written | unmoved);

                slot.remove(bits);
                slot.push(kept, State::Kept);
                slot.push(written, State::Written);
                slot.push(passing & found.asleep, State::Cached);
                slot.push(passing & !found.asleep, State::Passing);
                found
                    .read_back
                    .into_iter()
                    .for_each(|group| slot.put(group));

                stream.pages += slot.count(bits);
                stream.in_use += slot.count(if is_repeated { bits } else { kept });
                stream.first += slot.count(first | (bits & created) | written);
                if self.is_read_around {
                    stream.scattered += slot.count(bits);
                    stream.extent += slot.count(self.existing(word.index));
                }
                firsts.kept += slot.count(first & kept);
                firsts.kept_asleep += slot.count(found.asleep & kept);
                firsts.passing += slot.count(passing);
                firsts.passing_asleep += slot.count(found.asleep & passing);
                firsts.in_new_words += if found.is_used { 0 } else { slot.count(first) };
                firsts.seconds += slot.count(found.once);
                firsts.taken_up += slot.count(kept & !found.lately_kept | unmoved);
            });
        }
        firsts
    }

    /// The pages of a word that lie within the object.
    fn existing(&self, index: u64) -> u64 {
        match self.size_pages.saturating_sub(index.saturating_mul(64)) {
            rest @ 1..64 => (1 << rest) - 1,
            _ => u64::MAX,
        }
    }

    /// Counts the returns among `bits`, of which the `fresh` owe nothing to their past.
    fn look_up(
        &self,
        slot: &Slot,
        index: u64,
        bits: u64,
        fresh: u64,
        now: u32,
        stream: &mut Stream,
    ) -> Found {
        let (mut found, mut oldest) = (Found::default(), now);
        for group in slot.groups() {
            let back = group.bits & bits & !fresh;
            found.known |= group.bits;
            found.is_used |= group.state != State::Asleep;
            match group.state {
                State::Locked => found.locked |= group.bits,
                _ if back == 0 => {}
                State::Asleep => found.asleep |= back,
                state => {
                    let returns = stream.returns((now - group.step) as usize);
                    match state {
                        State::Kept | State::Cached => returns.kept += slot.count(back),
                        State::Written => returns.written += slot.count(back),
                        _ => returns.passing += slot.count(back),
                    }
                    oldest = oldest.min(group.step);
                    match state {
                        State::Kept if group.step >= self.since => found.lately_kept |= back,
                        State::Written if !self.detail.is_mapped => found.read_back.push(Group {
                            bits: back,
                            step: group.step,
                            state: State::Passing,
                        }),
                        State::Cached | State::Passing => found.once |= back,
                        _ => {}
                    }
                }
            }
        }
        if self.is_read_around && oldest < now {
            let is_nearer = |it: &&Group| it.step >= oldest && it.state != State::Asleep;
            let nearer = slot.groups().iter().filter(is_nearer);
            let wanted = nearer.fold(bits, |all, group| all | group.bits);
            let absent = slot.count(self.existing(index) & !wanted);
            // `read` reads ahead only where the pages before the miss are cached.
            let cached = if self.detail.is_mapped {
                64
            } else {
                wanted.count_ones().into()
            };
            stream.returns((now - oldest) as usize).around += absent * cached / 64;
        }
        found
    }
}

/// What the stack knew of one word.
#[derive(Default)]
struct Found {
    is_used: bool,
    known: u64,
    locked: u64,
    /// The rest are of the pages that are used now.
    asleep: u64,
    once: u64,
    lately_kept: u64,
    read_back: Vec<Group>,
}
