//! One HTML page on a trace, which works offline and opens with the answer.

// Each file in `sections` turns the analyses into the plain blocks of `blocks` and `chart`. The
// templates and the scripts in `assets` know those blocks, and nothing about any section.
mod blocks;
mod chart;
mod machine;
mod page;
mod sections;
mod study;
#[cfg(test)]
mod tests;
mod text;
mod timeline;

use crate::classify::Classification;
use crate::policy::PolicySpec;
use crate::trace::Trace;
use crate::{Result, advise};
#[doc(hidden)]
pub use machine::{Depth, MachineReport};
use page::Sheet;
use study::Study;
use text::Text;

/// The policies that are compared unless others are named.
pub const DEFAULT_POLICIES: &str =
    "min,lru,linux-lru,mglru,forecast,global-clock,spt,cluster-lru,atlas,random";
/// How many sizes they are compared at, unless sizes are named.
pub const DEFAULT_POINTS: usize = 8;
/// Policies times sizes may be no more than this, which keeps the page small.
const MOST_REPLAYS: usize = 1000;

/// What a report covers.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// The page's heading, such as the trace's file name.
    pub title: String,
    /// The question that the page opens by answering.
    pub advice: advise::Options,
    /// The policies to compare; if empty, [`DEFAULT_POLICIES`].
    pub policies: Vec<PolicySpec>,
    /// The sizes to compare them at, in frames; if empty, a sweep.
    pub sizes: Vec<u64>,
    /// Compare the policies on a sample of its own, where the trace is big. That takes dozens of
    /// replays, and a curve needs less precision than the advice.
    pub thin_comparison: bool,
    /// For that sample, and for policies that choose at random.
    pub seed: u64,
}

/// The report on a whole `trace`, whose classes are `classes`. Replays use `sample`, from
/// [`Trace::sampled`], where there is one.
pub fn report(
    trace: &Trace,
    sample: Option<&Trace>,
    classes: &Classification,
    options: &Options,
) -> Result<String> {
    let study = Study::new(trace, sample, classes, options)?;
    let sheet = Sheet {
        anchor: None,
        title: Text::name(&options.title),
        subtitle: &sections::subtitle(&study),
        sections: &sections::build(&study)?,
    };
    Ok(page::file(&options.title, vec![sheet.html()]))
}
