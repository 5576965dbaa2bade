//! What a memory limit needs from a trace, in a form that is small enough to keep for weeks.
//!
//! For each window of five minutes, a profile has the peak of what could not be evicted, from the
//! kernel's books, and a histogram of reuse distances for what could. It is made in one pass in
//! bounded memory, and those of segments, days and replicas merge. `docs/internals/model.md` has
//! the model.
//!
//! ```
//! use pagetrail::advise::{Options, advise_profile};
//! use pagetrail::profile::{Profile, Settings};
//! # std::env::set_current_dir("..")?;
//!
//! let mut all = Profile::default();
//! for path in ["samples/container.pgt", "samples/demo.pgt"] {
//!     let source = pagetrail::formats::open(path.as_ref(), &Default::default())?;
//!     all.merge(Profile::read(source, &Settings::default())?);
//! }
//! let need = advise_profile(&all, &Options::default())?.need;
//! # assert!(need.is_some());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

// `profiler` walks each epoch's `objects` over the `stack`, has `reuse` and `books` measure it, and
// adds it to a `window`. `need` and `outlook` answer questions about the result, in numbers only.
mod books;
mod cold;
pub(crate) mod constants;
mod days;
mod distances;
mod fold;
mod footprint;
mod holders;
mod loaded;
mod need;
mod objects;
mod outlook;
mod profiler;
mod put_off;
mod reading;
mod reuse;
mod stack;
pub mod stored;
#[cfg(test)]
mod tests;
mod trend;
mod uses;
mod window;

pub(crate) use books::{known, own_limit, was_at_limit};
pub(crate) use holders::{Holder, by_directory};
pub(crate) use loaded::of_trace;
pub(crate) use need::{Allowed, Cost, Question};
pub(crate) use outlook::{Leak, Size};
pub(crate) use profiler::Outline;
pub use profiler::Profiler;
#[doc(hidden)]
pub use reading::{Reading, Wanted, read_or_load};
pub(crate) use window::{Fullest, Spell, Unseen, Window};

use crate::trace::Origin;
use crate::{Error, Result};
use cold::Coldness;
use distances::Distances;
use objects::Rest;
use pagetrail_formats::{Block, Caveat, Exit, Header, Source};
use serde::{Deserialize, Serialize};
use stack::{State, Step};
use trend::Trend;

/// What one workload needed, in each window of one or more recordings.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Profile {
    /// Oldest first.
    pub(crate) runs: Vec<Run>,
}

/// What a trace may not say itself.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Settings {
    /// The length of an epoch, for a trace with no clock.
    pub epoch_ns: Option<u64>,
    /// The device's read-ahead in bytes, in place of the recorded one.
    pub read_ahead: Option<u64>,
    /// Follow every page however many there are, in memory that grows with them.
    pub is_exact: bool,
}

impl Settings {
    /// Linux's usual `read_ahead_kb`, and the most that is modelled.
    const USUAL_READ_AHEAD: u64 = 128 << 10;
    pub(crate) const MOST_READ_AHEAD: u64 = 64 << 20;
}

impl Profile {
    /// Reads a trace of epochs to its end.
    pub fn read(mut source: impl Source, settings: &Settings) -> Result<Self> {
        let mut profiler = Profiler::new(source.header(), settings);
        while let Some(block) = source.next_block()? {
            let Block::Epoch(epoch) = block else {
                let text =
                    "a reference string has no epochs to make a profile of; load it as a trace";
                return Err(Error::Usage(text.into()));
            };
            profiler.add(&epoch, source.detail());
        }
        Ok(profiler.finish(&source.losses()))
    }

    /// Adds another segment, day or replica of the same workload. Its need is the highest of them.
    pub fn merge(&mut self, other: Self) {
        self.runs.extend(other.runs);
        self.runs.sort_by_key(Run::end_unix_ns);
    }

    pub(crate) fn total(&self, figure: impl Fn(&Window) -> u64) -> u64 {
        (self.runs.iter().map(|run| run.total(&figure))).fold(0, u64::saturating_add)
    }

    pub(crate) fn windows(&self) -> impl DoubleEndedIterator<Item = (&Run, &Window)> + Clone {
        (self.runs.iter()).flat_map(|run| run.windows.iter().map(move |window| (run, window)))
    }
}

/// How what cannot be evicted rose before a kill.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Climb {
    pub bytes: u64,
    pub ns: u64,
}

/// One unbroken recording of one workload. The stack of distances runs on through its windows.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Run {
    pub header: Header,
    pub origin: Origin,
    /// Never empty.
    pub windows: Vec<Window>,
    /// The most bytes that could not be evicted before it began.
    pub earlier_peak: u64,
    /// The most that its cgroup had been charged before, page cache included.
    pub earlier_charge: Option<u64>,
    /// Whether the workload began in it and outlived it, and how a command ended.
    pub sees_start: bool,
    pub ran_on: bool,
    pub exit: Option<Exit>,
    pub climb: Option<Climb>,
    trend: Trend,
    /// The most misses of any one epoch, without swap and with it.
    worst_epoch: [Distances; 2],

    /// At its end: the file pages seen in use, those that passed, and anonymous ones likewise.
    in_use: u64,
    passed: u64,
    anon_in_use: u64,
    anon_asleep: u64,
    rests: Vec<Rest>,
    /// The bytes of page cache that its cgroup was charged for and that were not seen in use.
    pub old_cache: Option<u64>,
    pub cold: Vec<Coldness>,

    /// In pages.
    pub read_ahead: u64,
    pub resident: Option<u64>,
    pub one_off: u64,
    pub of_unknown_kind: u64,
    /// The references that were seen only to the huge page or large folio.
    pub coarse: u64,
    /// One word of 64 pages in this many was followed.
    pub one_in: u64,
    pub caveats: Vec<Caveat>,
    pub is_damaged: bool,
    pub had_swap: bool,
    pub hides_peaks: bool,
}

impl Run {
    pub fn page(&self) -> u64 {
        self.header.page_size.max(1).into()
    }

    pub fn bytes(&self, pages: u64) -> u64 {
        known(Some(pages.saturating_mul(self.page())))
    }

    /// A time from its start, as a time of day.
    pub fn unix_ns(&self, ns: u64) -> Option<u64> {
        Some(self.header.started_unix_ns?.saturating_add(ns))
    }

    pub fn total(&self, figure: impl Fn(&Window) -> u64) -> u64 {
        self.windows.iter().map(figure).fold(0, u64::saturating_add)
    }

    /// Whether a cgroup's books cover all of it.
    pub fn is_checked(&self) -> bool {
        self.total(|window| window.unseen.unchecked) == 0
    }

    fn take_stock(&mut self, all: &Step, mut rests: Vec<Rest>) {
        self.in_use = all.files[State::Kept];
        self.passed = all.files[State::Passing] + all.files[State::Cached];
        (self.anon_in_use, self.anon_asleep) = (all.anon[State::Kept], all.anon[State::Asleep]);
        (rests.iter_mut())
            .for_each(|it| it.last_arrival_ns = self.trend.rounded(it.last_arrival_ns));
        rests.sort_by_key(|rest| rest.last_arrival_ns);
        rests.dedup_by(|next, kept| {
            let is_alike = next.last_arrival_ns == kept.last_arrival_ns;
            if is_alike {
                kept.pages = kept.pages.saturating_add(next.pages);
                kept.holes += next.holes;
            }
            is_alike
        });
        self.rests = rests;
    }
}
