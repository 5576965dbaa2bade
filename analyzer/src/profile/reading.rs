//! Reads a source once, for its profile or, if that is wanted and fits, the whole trace.

use super::{Profile, Profiler, Settings};
use crate::Result;
use crate::trace::{LoadOptions, Trace};
use pagetrail_formats::{self as formats, Block, ChargeScope, Detail, Header, Loss, Source};

/// A small trace has no more words of 64 pages than this in all its epochs, nor more distinct ones
/// than the memory budget has room for at this size. So replaying it takes seconds, and half the budget.
const SMALL_WORDS: u64 = 64 << 20;
const WORD_BYTES: u64 = 64 * 256;

/// When to load the whole trace. A reference string is always loaded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wanted {
    /// The profile will do.
    Never,
    /// If that is cheap.
    IfSmall,
    /// Or fail.
    Always,
}

/// What was read.
pub enum Reading {
    /// All of it.
    Trace(Box<Trace>),
    /// Only what a limit needs.
    Profile(Profile),
}

impl Reading {
    /// Whether it has neither a reference nor a cgroup's books, which an idle container still has.
    pub fn is_empty(&self) -> bool {
        match self {
            Self::Trace(trace) => {
                let mut charges = trace
                    .epochs()
                    .iter()
                    .filter_map(|it| it.detail()?.charge.as_ref());
                trace.references() == 0 && charges.all(|it| it.scope != ChargeScope::Cgroup)
            }
            Self::Profile(profile) => {
                (profile.windows()).all(|(_, it)| it.references == 0 && it.peak.is_none())
            }
        }
    }

    /// Whether it has any epoch, even an empty one.
    pub fn has_epochs(&self) -> bool {
        match self {
            Self::Trace(trace) => !trace.epochs().is_empty(),
            Self::Profile(profile) => !profile.runs.is_empty(),
        }
    }
}

/// Also gives the parts that could not be read.
pub fn read_or_load(
    mut source: Box<dyn Source>,
    settings: &Settings,
    wanted: Wanted,
    options: &LoadOptions,
) -> Result<(Reading, Vec<Loss>)> {
    let first = source.next_block()?;
    let is_forced = wanted == Wanted::Always || matches!(first, Some(Block::References(_)));
    let mut tee = Tee {
        profiler: (!is_forced).then(|| Profiler::new(source.header(), settings)),
        source,
        first,
        words: 0,
        most_distinct: options.memory_budget / WORD_BYTES,
        is_small: wanted == Wanted::IfSmall,
    };
    let trace = Trace::load(&mut tee, options)?;
    let reading = match tee.profiler.take().filter(|_| !tee.is_small) {
        None => Reading::Trace(Box::new(trace)),
        Some(mut profiler) => {
            drop(trace);
            while let Some(block) = tee.source.next_block()? {
                let Block::Epoch(epoch) = block else {
                    return Err(crate::trace::mixed_blocks());
                };
                profiler.add(&epoch, tee.source.detail());
            }
            Reading::Profile(profiler.finish(&tee.source.losses()))
        }
    };
    Ok((reading, tee.source.losses()))
}

/// Shows the profiler each epoch, and ends once the trace is not small.
struct Tee {
    source: Box<dyn Source>,
    first: Option<Block>,
    profiler: Option<Profiler>,
    words: u64,
    most_distinct: u64,
    is_small: bool,
}

impl Source for &mut Tee {
    fn header(&self) -> &Header {
        self.source.header()
    }

    fn next_block(&mut self) -> formats::Result<Option<Block>> {
        let block = match self.first.take() {
            None => self.source.next_block()?,
            first => first,
        };
        let (Some(profiler), Some(Block::Epoch(epoch))) = (&mut self.profiler, &block) else {
            return Ok(block);
        };
        profiler.add(epoch, self.source.detail());
        let words = epoch
            .activity
            .iter()
            .map(|it| it.referenced.words().len() as u64);
        self.words += words.sum::<u64>();
        self.is_small &= self.words <= SMALL_WORDS && profiler.words_met() <= self.most_distinct;
        Ok(block.filter(|_| self.is_small))
    }

    fn detail(&self) -> Option<&Detail> {
        self.source.detail()
    }

    fn losses(&self) -> Vec<Loss> {
        self.source.losses()
    }
}
