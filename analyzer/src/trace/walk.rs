//! The steps that a loaded trace is made of, and the walk through them.

use super::spill_vec::SpillVec;
use super::{EpochFacts, Page, Pages, Steps, Trace};
use crate::Result;

/// Is told everything that happens in a trace, in the trace's order.
pub trait Visitor {
    /// Epochs that the trace lacks are skipped, so measure time by [`EpochFacts::index`].
    #[inline]
    fn begin_epoch(&mut self, _epoch: &EpochFacts) {}

    /// The pages are referenced, lowest first; those in `written` are written.
    fn touch(&mut self, pages: Pages, written: u64);

    /// One reference of a reference string.
    #[inline]
    fn reference(&mut self, page: Page, write: bool) {
        self.touch(page.into(), if write { page.mask() } else { 0 });
    }

    /// A reference string is about to name the page: a chance to fetch its state into the cache.
    #[doc(hidden)]
    #[inline(always)]
    fn warm_up(&self, _page: Page) {}

    /// The pages' next reference is a zero-fill. Whatever they held before has been freed.
    #[inline]
    fn create(&mut self, _pages: Pages) {}

    /// The pages cease to exist.
    #[inline]
    fn free(&mut self, _pages: Pages) {}

    /// The pages were found in memory, without the trace having seen them come in.
    #[inline]
    fn resident(&mut self, _pages: Pages) {}

    /// The pages may not be evicted from now on.
    #[inline]
    fn lock(&mut self, _pages: Pages) {}

    /// All that happened in the epoch has been told.
    #[inline]
    fn end_epoch(&mut self, _epoch: &EpochFacts) {}

    /// Asked now and then, to end the walk early.
    #[inline]
    fn has_stopped(&self) -> bool {
        false
    }
}

/// One call of a [`Visitor`], as an epoch trace stores it.
#[derive(Clone, Copy, Debug, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(crate) struct Step {
    kind: u32,
    word: u32,
    bits: u64,
}

impl Step {
    pub const READ: u32 = 0;
    pub const WRITE: u32 = 1;
    /// Marks the written pages of the `READ` that follows, where only some are.
    pub const SOME_WRITTEN: u32 = 2;
    pub const CREATE: u32 = 3;
    pub const FREE: u32 = 4;
    pub const RESIDENT: u32 = 5;
    pub const LOCK: u32 = 6;
    pub const BEGIN_EPOCH: u32 = 7;
    pub const END_EPOCH: u32 = 8;
    /// Marks the pages that the next reference brings into use, for walking backwards.
    pub const FIRST_USE: u32 = 9;

    pub fn kind(self) -> u32 {
        self.kind
    }

    pub fn pages(self) -> Pages {
        Pages {
            word: self.word,
            bits: self.bits,
        }
    }
}

impl SpillVec<Step> {
    /// Adds a step, unless it has no pages.
    #[inline]
    pub fn push_pages(&mut self, kind: u32, pages: Pages) -> Result<()> {
        if pages.is_empty() {
            return Ok(());
        }
        self.push(Step {
            kind,
            word: pages.word,
            bits: pages.bits,
        })
    }

    #[inline]
    pub fn push_touch(&mut self, pages: Pages, written: u64) -> Result<()> {
        if written == pages.bits {
            return self.push_pages(Step::WRITE, pages);
        }
        self.push_pages(Step::SOME_WRITTEN, pages.only(written))?;
        self.push_pages(Step::READ, pages)
    }

    /// Adds the start or end of the epoch at `position` in [`Trace::epochs`].
    pub fn push_boundary(&mut self, kind: u32, position: usize) -> Result<()> {
        self.push(Step {
            kind,
            word: 0,
            bits: position as u64,
        })
    }
}

/// How many references before its own a page is passed to [`Visitor::warm_up`].
const LOOK_AHEAD: usize = 8;

/// Set in a reference string's entry when the reference is a write.
pub(crate) const WRITE_FLAG: u32 = 1 << 31;

impl Trace {
    /// Tells `visitor` the whole trace. Any number of walks may run at once.
    #[inline(always)]
    pub fn walk(&self, visitor: &mut impl Visitor) -> Result<()> {
        self.walk_only::<true, true>(visitor)
    }

    /// A walk that is [`vectorized`].
    pub(crate) fn walk_vectorized<V: Visitor>(&self, visitor: &mut V) -> Result<()> {
        vectorized(
            visitor,
            #[inline(always)]
            |visitor| self.walk(visitor),
        )
    }

    /// [`Self::walk`], with code only for the kinds of trace that are named.
    #[inline(always)]
    pub(crate) fn walk_only<const STRINGS: bool, const EPOCHS: bool>(
        &self,
        visitor: &mut impl Visitor,
    ) -> Result<()> {
        if EPOCHS && let Steps::Words(stored) = &self.steps {
            return walk_words(stored, &self.epochs, visitor);
        }
        if STRINGS && let Steps::String { stored, epoch_refs } = &self.steps {
            return walk_string(stored, *epoch_refs, visitor);
        }
        unreachable!("the caller has looked at the trace's kind")
    }
}

/// Does `work` with AVX2 and bit-counting instructions where the processor has them. They reach
/// only what is inlined into it. A debug build compiles `work` only once, but for the unit tests.
#[inline(always)]
pub(crate) fn vectorized<T, R>(state: &mut T, work: impl FnOnce(&mut T) -> R) -> R {
    #[cfg(all(target_arch = "x86_64", any(test, not(debug_assertions))))]
    {
        use std::arch::is_x86_feature_detected as has;

        #[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
        fn wide<T, R>(state: &mut T, work: impl FnOnce(&mut T) -> R) -> R {
            #[cfg(test)]
            tests::WIDE_RUNS.set(tests::WIDE_RUNS.get() + 1);
            work(state)
        }

        let is_wide = has!("avx2") && has!("bmi1") && has!("bmi2") && has!("popcnt");
        #[cfg(test)]
        let is_wide = is_wide && !tests::IS_PLAIN.get();
        if is_wide {
            // SAFETY: the processor has every feature that `wide` is compiled for.
            return unsafe { wide(state, work) };
        }
    }
    work(state)
}

#[inline(always)]
fn walk_words(
    stored: &SpillVec<Step>,
    epochs: &[EpochFacts],
    visitor: &mut impl Visitor,
) -> Result<()> {
    let mut buffer = Vec::new();
    let mut some_written = 0;
    for segment in 0..stored.segments() {
        for step in stored.read(segment, &mut buffer)? {
            if step.kind <= Step::WRITE {
                let all_written = if step.kind == Step::WRITE {
                    step.bits
                } else {
                    0
                };
                visitor.touch(
                    step.pages(),
                    all_written | std::mem::take(&mut some_written),
                );
                continue;
            }
            match step.kind {
                Step::SOME_WRITTEN => some_written = step.bits,
                Step::CREATE => visitor.create(step.pages()),
                Step::FREE => visitor.free(step.pages()),
                Step::RESIDENT => visitor.resident(step.pages()),
                Step::LOCK => visitor.lock(step.pages()),
                Step::BEGIN_EPOCH => visitor.begin_epoch(&epochs[step.bits as usize]),
                Step::END_EPOCH => visitor.end_epoch(&epochs[step.bits as usize]),
                _ => {}
            }
        }
        if visitor.has_stopped() {
            break;
        }
    }
    Ok(())
}

#[inline(always)]
fn walk_string(stored: &SpillVec<u32>, epoch_refs: u64, visitor: &mut impl Visitor) -> Result<()> {
    let mut buffer = Vec::new();
    let mut epoch = EpochFacts {
        references: epoch_refs,
        ..EpochFacts::default()
    };
    let mut done = 0;
    for segment in 0..stored.segments() {
        let entries = stored.read(segment, &mut buffer)?;
        for (at, &entry) in entries.iter().enumerate() {
            if let Some(soon) = entries.get(at + LOOK_AHEAD) {
                visitor.warm_up(Page(soon & !WRITE_FLAG));
            }
            if done == 0 {
                visitor.begin_epoch(&epoch);
            }
            visitor.reference(Page(entry & !WRITE_FLAG), entry & WRITE_FLAG != 0);
            done += 1;
            if done == epoch_refs {
                visitor.end_epoch(&epoch);
                epoch.index += 1;
                done = 0;
            }
        }
        if visitor.has_stopped() {
            break;
        }
    }
    if done > 0 {
        visitor.end_epoch(&epoch);
    }
    Ok(())
}

#[cfg(test)]
#[cfg(target_arch = "x86_64")]
mod tests {
    use crate::classify::{Owners, classify};
    use crate::policy::ALL;
    use crate::testing::{random_epochs, random_string, run};
    use std::cell::Cell;

    thread_local! {
        pub static IS_PLAIN: Cell<bool> = const { Cell::new(false) };
        pub static WIDE_RUNS: Cell<u64> = const { Cell::new(0) };
    }

    #[test]
    fn the_plain_copy_and_the_wide_one_agree() {
        if !is_x86_feature_detected!("avx2") || !is_x86_feature_detected!("bmi2") {
            // The harness would swallow what `eprintln!` prints.
            let line = b"SKIPPED the_plain_copy_and_the_wide_one_agree: no AVX2 here\n";
            return std::io::Write::write_all(&mut std::io::stderr(), line).unwrap();
        }
        for trace in (0..2).flat_map(|seed| [random_epochs(seed), random_string(seed)]) {
            let [wide, plain] = [false, true].map(|is_plain| {
                IS_PLAIN.set(is_plain);
                let replays: Vec<_> = (ALL.iter())
                    .flat_map(|kind| [3, 40, 130].map(|frames| run(kind.name, &trace, frames)))
                    .collect();
                assert_eq!(WIDE_RUNS.take() == 0, is_plain);
                let classes = classify(&trace).unwrap();
                let owners = classes.owners(&trace, Owners::Programs).unwrap();
                assert_eq!(WIDE_RUNS.take() == 0, is_plain);
                (replays, classes.objects().to_vec(), owners)
            });
            assert_eq!(wide, plain);
        }
    }
}
