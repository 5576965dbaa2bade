//! Sums the pages' rulings up into a verdict, with its evidence, for an object and its ranges.

use super::clock::Clock;
use super::rules::{Judge, Ruling};
use super::{Class, Confidence, ENOUGH_EPOCHS, RUN_GAP, Reason, Tally};
use std::ops::Range;

/// A range holds at least an eighth of its object, within these bounds, and always a hundredth.
const FEWEST_RANGE_PAGES: (usize, usize) = (8, 64);
/// The most pages that a median is taken from.
const MEDIAN_PAGES: usize = 1024;
/// A class that has under this share of the pages is a close call.
const CLEAR_SHARE: f64 = 2.0 / 3.0;

/// The class of some pages, and why.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Verdict {
    /// The class that most of the pages have.
    pub class: Class,
    /// The pages of each class.
    pub pages: Tally,
    /// For a periodic verdict, the epochs between the starts of the last two runs (the median).
    pub period: Option<u64>,
    /// Whether most pages of that class were gone through from front to back.
    pub in_order: bool,
    /// Whether the trace ends too soon after the pages' use to be sure.
    pub tentative: bool,
    /// The figures behind the class.
    pub evidence: Evidence,
    /// How far they bear it out.
    pub confidence: Confidence,
}

/// What was seen of the pages that have a verdict's commonest reason. Figures are medians.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Evidence {
    /// That reason.
    pub reason: Reason,
    /// Reference runs of a page.
    pub runs: u64,
    /// The mean length of a page's runs, in epochs.
    pub run_epochs: u64,
    /// Epochs from a page's last reference until it was freed, or the trace ended.
    pub idle_epochs: u64,
    /// Epochs over which the pages began their latest runs.
    pub spread_epochs: u64,
    /// The share of returns made together with other pages; `None` if no page returned.
    pub together: Option<f64>,
}

/// Neighbouring pages of an object that behave alike.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct PageRange {
    /// The number of its first page in the object.
    pub first_page: u64,
    /// That of its last, which is in the range.
    pub last_page: u64,
    /// On the range's pages.
    pub verdict: Verdict,
}

impl Verdict {
    /// The evidence in a few words.
    pub fn explain(&self) -> String {
        let Evidence {
            runs,
            run_epochs,
            idle_epochs,
            spread_epochs,
            together,
            ..
        } = self.evidence;
        let (run, idle, spread) = (
            epochs(run_epochs),
            epochs(idle_epochs),
            epochs(spread_epochs),
        );
        let together = together.map(|share| format!("{:.0}% of returns together", share * 100.0));
        let order = if self.in_order { ", in order" } else { "" };
        let text = match (self.evidence.reason, together) {
            (Reason::Hot, _) if runs > 1 => format!("in use for {runs} runs of {run}{order}"),
            (Reason::Hot, _) => format!("in use for {run} on end{order}"),
            (Reason::Drifting, _) => format!("a hot set that moves on after {run}"),
            (Reason::Scattered, Some(together)) => format!("scattered use, only {together}"),
            (Reason::Scattered, None) if runs > 1 => "read in large blocks, at random".to_owned(),
            (Reason::Scattered, None) => format!("scattered use over {spread}"),
            (Reason::Recent, _) => "first used as the trace ends".to_owned(),
            (Reason::Together, Some(_)) if runs <= 2 => {
                format!("came back once{order}: one gap shows no period")
            }
            (Reason::Together, Some(together)) => {
                format!("{runs} runs of {run}{order}, {together}")
            }
            (Reason::Together, None) => format!("used once, among pages that come back{order}"),
            (Reason::Regular, _) => format!("{runs} evenly spaced runs of {run}{order}"),
            (Reason::Swept, _) => format!("one pass in order, over {spread}"),
            (Reason::Streamed, _) => "one pass of in-order reads or writes".to_owned(),
            (Reason::Logged, _) => "written over and over in order, like a log".to_owned(),
            (Reason::Buffered, _) => {
                "read once on demand; the program seems to cache it".to_owned()
            }
            (Reason::Abandoned, _) => format!("used for {run}, then idle for {idle}"),
            (Reason::Freed, _) if runs > 1 => format!("created {runs} times, freed after {run}"),
            (Reason::Freed, _) => format!("used for {run}, then freed"),
        };
        if self.tentative {
            text + " (too early to tell)"
        } else {
            text
        }
    }
}

fn epochs(count: u64) -> String {
    let plural = if count == 1 { "" } else { "s" };
    format!(
        "{} epoch{plural}",
        pagetrail_formats::units::format_count(count)
    )
}

/// The verdict on the pages at `stretch`, which is not empty.
pub(super) fn sum_up(
    judge: &Judge,
    clock: &Clock,
    rulings: &[Ruling],
    stretch: Range<usize>,
) -> Verdict {
    let mut by_reason = [0; Reason::ALL.len()];
    let (mut pages, mut in_order) = (Tally::default(), Tally::default());
    for ruling in &rulings[stretch.clone()] {
        by_reason[ruling.reason as usize] += 1;
        pages.count(ruling.reason.class(), 1);
        in_order.count(ruling.reason.class(), ruling.in_order.into());
    }
    let class = pages.majority();
    let reasons = Reason::ALL
        .into_iter()
        .rev()
        .filter(|reason| reason.class() == class);
    let reason = reasons
        .max_by_key(|&reason| by_reason[reason as usize])
        .unwrap_or(Reason::Hot);
    let witnesses: Vec<usize> = stretch
        .filter(|&at| rulings[at].reason == reason)
        .step_by(usize::div_ceil(by_reason[reason as usize], MEDIAN_PAGES))
        .collect();
    let evidence = gather_evidence(judge, clock, rulings, &witnesses);
    let periods = witnesses
        .iter()
        .filter_map(|&at| super::period(judge.history(at), clock));
    let is_open = matches!(reason, Reason::Recent | Reason::Abandoned)
        && evidence.idle_epochs < RUN_GAP.into();
    Verdict {
        class,
        pages,
        period: median(periods).filter(|_| class == Class::Periodic),
        in_order: in_order[class] * 2 > pages[class],
        tentative: is_open,
        confidence: confidence(&evidence, judge.ticks, pages.share(class)),
        evidence,
    }
}

/// How sure a verdict is that `share` of the pages have, in a trace of `ticks` epochs.
fn confidence(evidence: &Evidence, ticks: u32, share: f64) -> Confidence {
    let graded = |seen: u64, medium: u32, high: u32| match seen {
        _ if seen >= high.into() => Confidence::High,
        _ if seen >= medium.into() => Confidence::Medium,
        _ => Confidence::Low,
    };
    let by_length = graded(ticks.into(), RUN_GAP + 1, ENOUGH_EPOCHS);
    let by_reason = match evidence.reason {
        // Two runs are one gap. It takes a second to see it repeat, and a third to rule out chance.
        Reason::Together | Reason::Regular => graded(evidence.runs, 3, 4),
        Reason::Hot | Reason::Drifting | Reason::Scattered => by_length,
        Reason::Buffered => by_length.min(Confidence::Medium),
        Reason::Recent => Confidence::Low,
        // It may yet come back.
        Reason::Abandoned => graded(evidence.idle_epochs, RUN_GAP, ENOUGH_EPOCHS),
        Reason::Swept | Reason::Streamed => by_length.max(Confidence::Medium),
        Reason::Logged | Reason::Freed => Confidence::High,
    };
    match share < CLEAR_SHARE {
        true => by_reason.min(Confidence::Medium),
        false => by_reason,
    }
}

fn gather_evidence(
    judge: &Judge,
    clock: &Clock,
    rulings: &[Ruling],
    witnesses: &[usize],
) -> Evidence {
    let histories = || witnesses.iter().map(|&at| judge.history(at));
    let starts = || histories().map(|history| clock.epoch(history.start));
    let together = witnesses.iter().filter_map(|&at| rulings[at].together);
    Evidence {
        reason: rulings[witnesses[0]].reason,
        runs: median(histories().map(|history| history.runs.into())).unwrap_or(0),
        run_epochs: median(histories().map(|h| h.mean_length().round() as u64)).unwrap_or(0),
        idle_epochs: median(witnesses.iter().map(|&at| judge.idle(at).into())).unwrap_or(0),
        spread_epochs: starts()
            .max()
            .zip(starts().min())
            .map_or(0, |(last, first)| last - first + 1),
        together: median(together.map(u64::from)).map(|percent| percent as f64 / 100.0),
    }
}

fn median(values: impl Iterator<Item = u64>) -> Option<u64> {
    let mut values: Vec<u64> = values.collect();
    let middle = values.len().checked_sub(1)? / 2;
    Some(*values.select_nth_unstable(middle).1)
}

/// Cuts an object's pages into stretches that differ in class. A few odd pages do not make one.
pub(super) fn stretches(rulings: &[Ruling]) -> Vec<Range<usize>> {
    let (low, high) = FEWEST_RANGE_PAGES;
    let fewest = (rulings.len() / 8)
        .clamp(low, high)
        .max(rulings.len() / 100);
    let mut pieces: Vec<(Range<usize>, Tally)> = Vec::new();
    let (mut start, mut end, mut tally) = (0, 0, Tally::default());
    let mut alike = rulings
        .chunk_by(|a, b| a.reason.class() == b.reason.class())
        .peekable();
    while let Some(chunk) = alike.next() {
        end += chunk.len();
        tally.count(chunk[0].reason.class(), chunk.len() as u64);
        let is_enough = end - start >= fewest;
        if !is_enough
            && alike
                .peek()
                .is_some_and(|next| next.len() < fewest || pieces.is_empty())
        {
            continue;
        }
        match pieces.last_mut() {
            Some((before, sum)) if !is_enough || sum.majority() == tally.majority() => {
                before.end = end;
                *sum += tally;
            }
            _ => pieces.push((start..end, tally)),
        }
        (start, tally) = (end, Tally::default());
    }
    pieces.into_iter().map(|(stretch, _)| stretch).collect()
}
