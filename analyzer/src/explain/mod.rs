//! What the memory is, what grows, and what changed when.

// `study` groups the objects and follows their levels. `holdings`, `collected`, `growth`, `timeline`
// and `contrast` each answer one question from it in figures, and `prose` words those.
mod collected;
mod contrast;
mod groups;
mod growth;
mod holdings;
mod levels;
mod prose;
mod study;
#[cfg(test)]
mod tests;
mod timeline;
mod uses;

pub use collected::Heap;
pub use contrast::{Contrast, Difference, Window};
pub use growth::{Course, Growing, Growth};
pub use holdings::{Holding, Stock};
pub use prose::{Sentences, moment};
pub use timeline::{Line, Peak, Rise, Timeline};

use crate::Result;
use crate::classify::Classification;
use crate::trace::Trace;
use serde::Serialize;
use study::Study;

/// What to ask beyond the usual.
#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    /// The limit that growth is timed against, in place of the workload's own.
    pub limit: Option<u64>,
    /// The length of an epoch, for a trace with no clock.
    pub epoch_ns: Option<u64>,
    /// The two windows to compare.
    pub windows: Option<[Window; 2]>,
}

/// The figures, and the same in words.
#[derive(Clone, Debug, Serialize)]
pub struct Explanation {
    /// What it is.
    pub memory: Stock,
    /// Those that are a large part of it.
    pub collected_heaps: Vec<Heap>,
    /// What grows.
    pub growth: Growth,
    /// When.
    pub timeline: Timeline,
    /// `None` where there is nothing but files.
    pub peak: Option<Peak>,
    /// `None` where there is no room for two.
    pub windows: Option<Contrast>,
    /// For people.
    pub sentences: Sentences,
}

/// Explains a whole trace of epochs, whose classes are `classes`.
pub fn explain(trace: &Trace, classes: &Classification, options: &Options) -> Result<Explanation> {
    let study = Study::new(trace, classes, options.epoch_ns)?;
    let mut found = Explanation {
        memory: holdings::stock(&study)?,
        collected_heaps: collected::heaps(&study)?,
        growth: growth::growth(&study, options.limit)?,
        timeline: timeline::timeline(&study),
        peak: timeline::peak(&study),
        windows: contrast::contrast(&study, options.windows)?,
        sentences: Sentences::default(),
    };
    found.sentences = prose::sentences(&found, &study);
    Ok(found)
}
