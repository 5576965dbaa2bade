//! What the sections share: the trace, and the analyses that more than one of them needs.

use super::timeline::Timeline;
use super::{DEFAULT_POINTS, DEFAULT_POLICIES, MOST_REPLAYS, Options};
use crate::advise::{Advice, advise};
use crate::classify::{Class, Classification};
use crate::policy::PolicySpec;
use crate::replay::{Machine, sweep_sizes};
use crate::trace::{ObjectFacts, Page, Trace};
use crate::{Error, Result};
use pagetrail_formats::units::format_bytes;
use std::collections::BTreeSet;

pub(super) struct Study<'a> {
    pub trace: &'a Trace,
    /// What to replay: a sample, or the trace itself.
    pub sample: &'a Trace,
    pub classes: &'a Classification,
    pub options: &'a Options,
    pub advice: Advice,
    pub policies: Vec<PolicySpec>,
    /// In frames, ascending.
    pub sizes: Vec<u64>,
    pub timeline: Timeline,
    /// For each word of page ids, its pages of each of [`Class::ALL`].
    pub class_masks: Vec<[u64; 4]>,
}

impl<'a> Study<'a> {
    pub fn new(
        trace: &'a Trace,
        sample: Option<&'a Trace>,
        classes: &'a Classification,
        options: &'a Options,
    ) -> Result<Self> {
        if trace.references() == 0 {
            return Err(Error::Usage(
                "there are no page references to report on".into(),
            ));
        }
        let mut policies = match options.policies.is_empty() {
            true => PolicySpec::parse_list(DEFAULT_POLICIES)?,
            false => options.policies.clone(),
        };
        let mut seen = BTreeSet::new();
        policies.retain(|policy| seen.insert(policy.label().to_owned()));
        let mut sizes = match options.sizes.is_empty() {
            true => sweep_sizes(trace, DEFAULT_POINTS)?,
            false => options.sizes.clone(),
        };
        sizes.sort_unstable();
        sizes.dedup();
        if policies.len() * sizes.len() > MOST_REPLAYS {
            return Err(Error::Usage(format!(
                "a report holds at most {MOST_REPLAYS} replays; name fewer policies or sizes, or \
                 use `pagetrail replay`"
            )));
        }
        Ok(Self {
            trace,
            sample: sample.unwrap_or(trace),
            classes,
            options,
            advice: advise(trace, sample, classes, &options.advice)?,
            policies,
            sizes,
            timeline: Timeline::new(trace, options.advice.epoch_ns),
            class_masks: class_masks(trace, classes),
        })
    }

    /// Pages as a size for people.
    pub fn size(&self, pages: u64) -> String {
        format_bytes(self.trace.bytes(pages))
    }

    /// The machine of the policies' replays, which is that of `pagetrail replay`.
    pub fn machine(&self) -> Machine {
        Machine {
            seed: self.options.seed,
            ..Machine::default()
        }
    }
}

/// Words to add to whatever describes the counts from replaying `trace`.
pub(super) fn sampling_remark(trace: &Trace) -> String {
    trace.sample_share().map_or(String::new(), |share| {
        format!(
            " Estimated from a sample of {} of the pages.",
            crate::words::percent(share)
        )
    })
}

fn class_masks(trace: &Trace, classes: &Classification) -> Vec<[u64; 4]> {
    let mut masks = vec![[0; Class::ALL.len()]; trace.layout().words()];
    for page in (0..trace.layout().page_ids() as u32).map(Page) {
        if let Some(verdict) = classes.page(page) {
            masks[page.word()][verdict.class as usize] |= page.mask();
        }
    }
    masks
}

/// [`ObjectFacts::label`] as text.
pub(super) fn label(object: &ObjectFacts) -> String {
    object.label().to_string()
}

/// Some of an object's pages: by address in private memory, else by number.
pub(super) fn place(trace: &Trace, object: &ObjectFacts, first: u64, last: u64) -> String {
    let address = |page: u128| page * u128::from(trace.header().page_size);
    match object.kind.is_private() {
        true => format!(
            "{:#x}–{:#x}",
            address(first.into()),
            address(u128::from(last) + 1)
        ),
        false if first == last => format!("page {first}"),
        false => format!("pages {first}–{last}"),
    }
}
