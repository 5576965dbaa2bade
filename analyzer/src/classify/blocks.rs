//! Finds the files, and the large records of a file, that are read whole at random times.
//!
//! All the pages of one such *block* come back together, which shows nothing: they are one witness.
//! So blocks are compared with each other, within a file or among the files of a directory.

use super::history::{Histories, History, is_about};
use crate::profile::by_directory;
use crate::trace::{Access, Page, Trace};
use std::ops::Range;

/// A block is all that was used of a file, or at least so many pages.
const FEWEST_PAGES: usize = 16;
/// A file with fewer blocks is judged with the others of its directory.
const FEWEST_BLOCKS: usize = 64;
/// Chance shows once so many blocks come back, and one in so many of all.
const FEWEST_RETURNING: usize = 6;
const RETURNING_ONE_IN: usize = 10;
/// They come back by chance if fewer than this share do so after the same period as the one before.
const AGREEING_SHARE: f64 = 0.5;
/// A block this many times the usual size is something else.
const OUTSIZED_RATIO: usize = 8;

/// For each of `order`, which has the referenced pages by object and number: whether it is in such a block.
pub(super) fn used_at_random(
    trace: &Trace,
    accesses: &[Access],
    order: &[Page],
    histories: &Histories,
) -> Vec<bool> {
    let history = |page: &Page| &histories.pages[page.index()];
    let likeness = |page: &Page| {
        (
            history(page).start,
            history(page).period,
            history(page).runs,
        )
    };
    let (mut files, mut next) = (Vec::new(), 0);
    for own in order.chunk_by(|&a, &b| trace.layout().object(a) == trace.layout().object(b)) {
        let (object, mut at) = (trace.object_of(own[0]), next);
        next += own.len();
        let access = accesses[trace.layout().object(own[0]).index()];
        if matches!(access, Access::Anon | Access::Code) || object.has_new_pages {
            continue;
        }
        let mut blocks = Vec::new();
        for block in own.chunk_by(|a, b| likeness(a) == likeness(b)) {
            if block.len() >= FEWEST_PAGES.min(own.len()) {
                blocks.push(at..at + block.len());
            }
            at += block.len();
        }
        files.push((object.name.clone(), (), blocks));
    }
    let is_small = |blocks: &Vec<Range<usize>>| blocks.len() < FEWEST_BLOCKS;
    let mut found = vec![false; order.len()];
    for mut family in by_directory(files, is_small, |all, _, more| all.extend(more)) {
        // Objects are numbered as they are first used, so those that are used together are adjacent.
        family.sort_unstable_by_key(|block| block.start);
        let each = family
            .iter()
            .map(|block| (history(&order[block.start]), block.len()));
        let returning: Vec<_> = each.filter(|it| it.0.returns > 0).collect();
        if let Some(usual) = usual_size_if_random(&returning, family.len()) {
            let fitting = family
                .into_iter()
                .filter(|it| it.len() <= usual * OUTSIZED_RATIO);
            fitting.for_each(|block| found[block].fill(true));
        }
    }
    found
}

fn usual_size_if_random(returning: &[(&History, usize)], all: usize) -> Option<usize> {
    if returning.len() < FEWEST_RETURNING.max(all / RETURNING_ONE_IN) {
        return None;
    }
    let agrees = |pair: &&[(&History, usize)]| is_about(pair[0].0.period, pair[1].0.period);
    let agreeing = returning.windows(2).filter(agrees).count();
    let pages: usize = returning.iter().map(|it| it.1).sum();
    ((agreeing as f64) < (returning.len() - 1) as f64 * AGREEING_SHARE)
        .then(|| pages.div_ceil(returning.len()))
}
