//! The sections of the report: one file for each, and one line in the list below.

use super::Options;
use super::blocks::{Block, Section};
use super::study::Study;
use crate::Result;
use crate::advise::Advice;
use pagetrail_formats::WorkloadName;

pub(super) use recording::subtitle;

mod accounting;
mod answer;
mod caveats;
mod explain;
mod heat_map;
mod memory;
mod objects;
mod policies;
mod processes;
mod ranking;
mod recording;
mod storms;
mod waiting;

/// A section that has nothing to say about a trace gives `None`.
type Builder = fn(&Study) -> Result<Option<Section>>;

/// In the page's order.
const SECTIONS: &[Builder] = &[
    answer::section,
    caveats::section,
    explain::section,
    memory::section,
    accounting::section,
    processes::section,
    heat_map::section,
    objects::section,
    policies::section,
    storms::section,
    recording::section,
];

pub(super) fn build(study: &Study) -> Result<Vec<Section>> {
    SECTIONS
        .iter()
        .filter_map(|section| section(study).transpose())
        .collect()
}

/// What can be said of one workload among several from its advice alone.
pub(super) fn brief(name: &WorkloadName, advice: &Advice, options: &Options) -> Vec<Section> {
    let mut answer = answer::of(advice, options, None);
    let remark = format!(
        "This page holds only the answer. For the pages, classes and policies, give pagetrail report {}",
        name.to_flag()
    );
    answer.blocks.push(Block::Remark(remark.into()));
    [answer].into_iter().chain(caveats::of(advice)).collect()
}
