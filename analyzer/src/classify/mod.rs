//! Sorts pages into the four classes of Hagmann's "Virtual Memory Replacement Using Historical
//! Information on Virtual Objects" (Xerox PARC CSL-91-7), with the whole trace in view.
//!
//! ```
//! use pagetrail::classify::{Class, classify};
//! use pagetrail::trace::Trace;
//!
//! let five_loops = Trace::from_pages((0..250).map(|n| n % 50))?;
//! let classes = classify(&five_loops)?;
//! let verdict = &classes.objects()[0].verdict;
//! assert_eq!((verdict.class, verdict.period), (Class::Periodic, Some(50)));
//! # Ok::<(), pagetrail::Error>(())
//! ```

// `history` walks the trace once, `rules` judges each page beside its neighbours, and `verdict`
// sums the pages up.
mod blocks;
mod buffered;
mod bursts;
mod class;
mod clock;
mod groups;
mod history;
mod lives;
mod owners;
mod rules;
mod sweeps;
#[cfg(test)]
mod tests;
mod verdict;

pub use class::{Class, Confidence, Reason, Tally};
pub use groups::Group;
#[doc(hidden)]
pub use groups::Namesakes;
pub(crate) use groups::directory;
pub use owners::{Owner, Owners};
pub use verdict::{Evidence, PageRange, Verdict};

use crate::Result;
use crate::trace::{Access, ObjectIndex, Page, Trace};
use buffered::Buffers;
use clock::Clock;
use history::{Histories, History};
use rules::Judge;

/// A reference run ends once its page has gone this many epochs unreferenced.
pub const RUN_GAP: u32 = 6;

/// The shortest trace that can show a page coming back twice, and then staying away.
const ENOUGH_EPOCHS: u32 = 3 * (RUN_GAP + 1);

/// The most that is kept for each page id: its history, its result, and one object's scratch.
const BYTES_PER_ID: u64 = 96;

/// The verdict on an object that was referenced.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ObjectVerdict {
    /// Which object.
    pub object: ObjectIndex,
    /// On all its referenced pages.
    pub verdict: Verdict,
    /// In ascending order. There is one if the object behaves alike throughout.
    pub ranges: Vec<PageRange>,
    /// Its place in [`Classification::order`].
    pages: std::ops::Range<usize>,
}

/// The verdict on a page that was referenced.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PageVerdict {
    /// How the page is used.
    pub class: Class,
    /// The rule that decided.
    pub reason: Reason,
    /// Whether it was reached in a pass from front to back.
    pub in_order: bool,
    /// For a periodic page that came back, the epochs between the starts of its last two runs.
    pub period: Option<u32>,
}

/// The classes of a trace's pages and objects.
#[derive(Clone, Debug)]
pub struct Classification {
    objects: Vec<ObjectVerdict>,
    /// By page id.
    pages: Vec<Option<PageVerdict>>,
    /// The referenced pages, by object and number.
    order: Vec<Page>,
    /// By object.
    unused: Vec<u64>,
    epochs: u32,
    missing_epochs: u64,
}

/// Classifies every page that `trace` references.
pub fn classify(trace: &Trace) -> Result<Classification> {
    trace.room_for(BYTES_PER_ID)?;
    let clock = Clock::new(trace)?;
    let histories = Histories::gather(trace, &clock)?;
    let layout = trace.layout();
    let order = referenced_in_order(trace, &histories);
    let accesses = Access::of_objects(trace, Access::Read);
    let buffers = Buffers::new(trace, &order, &histories, clock.ticks);
    let in_random_block = blocks::used_at_random(trace, &accesses, &order, &histories);
    let mut pages = vec![None; layout.page_ids()];
    let mut objects: Vec<ObjectVerdict> = Vec::new();
    for own in order.chunk_by(|&a, &b| layout.object(a) == layout.object(b)) {
        let start = objects.last().map_or(0, |before| before.pages.end);
        let (object, index) = (trace.object_of(own[0]), layout.object(own[0]).index());
        let judge = Judge {
            object,
            is_buffered: buffers.hold(object, accesses[index], own, &histories),
            pages: own,
            histories: &histories,
            in_random_block: &in_random_block[start..start + own.len()],
            written_in_order: histories.written_in_order[index],
            ticks: clock.ticks,
            is_string: trace.is_reference_string(),
        };
        let rulings = judge.rule();
        for (at, ruling) in rulings.iter().enumerate() {
            let class = ruling.reason.class();
            let period = period(judge.history(at), &clock).filter(|_| class == Class::Periodic);
            pages[own[at].index()] = Some(PageVerdict {
                class,
                reason: ruling.reason,
                in_order: ruling.in_order,
                period: period.map(|epochs| epochs.try_into().unwrap_or(u32::MAX)),
            });
        }
        let ranges = verdict::stretches(&rulings)
            .into_iter()
            .map(|stretch| PageRange {
                first_page: layout.number(own[stretch.start]),
                last_page: layout.number(own[stretch.end - 1]),
                verdict: verdict::sum_up(&judge, &clock, &rulings, stretch),
            });
        objects.push(ObjectVerdict {
            object: layout.object(own[0]),
            verdict: verdict::sum_up(&judge, &clock, &rulings, 0..own.len()),
            ranges: ranges.collect(),
            pages: start..start + own.len(),
        });
    }
    let (epochs, missing_epochs) = (clock.ticks, clock.missing_epochs());
    Ok(Classification {
        objects,
        pages,
        order,
        unused: histories.lives.iter().map(|life| life.unused).collect(),
        epochs,
        missing_epochs,
    })
}

fn referenced_in_order(trace: &Trace, histories: &Histories) -> Vec<Page> {
    let layout = trace.layout();
    let unit = if trace.is_reference_string() { 1 } else { 64 };
    let is_referenced = |page: &Page| histories.pages[page.index()].runs > 0;
    let pages_from = |first: Page| (first.0..first.0 + unit).map(Page).filter(is_referenced);
    let firsts = (0..layout.page_ids() as u32)
        .step_by(unit as usize)
        .map(Page);
    let mut firsts: Vec<Page> = firsts
        .filter(|&first| pages_from(first).next().is_some())
        .collect();
    firsts.sort_unstable_by_key(|&first| (layout.object(first), layout.number(first)));
    firsts.into_iter().flat_map(pages_from).collect()
}

/// A page's latest period in epochs, the missing ones included.
fn period(history: &History, clock: &Clock) -> Option<u64> {
    let before = history
        .start
        .checked_sub(history.period)
        .filter(|_| history.returns > 0)?;
    Some(clock.epoch(history.start) - clock.epoch(before))
}

impl Classification {
    /// The objects that were referenced, in the trace's order.
    pub fn objects(&self) -> &[ObjectVerdict] {
        &self.objects
    }

    /// The same, those with most pages first.
    pub fn largest_first(&self) -> Vec<&ObjectVerdict> {
        let mut objects: Vec<_> = self.objects.iter().collect();
        objects.sort_by_key(|found| std::cmp::Reverse(found.pages.len()));
        objects
    }

    /// `None` for an object that was never referenced.
    pub fn object(&self, object: ObjectIndex) -> Option<&ObjectVerdict> {
        let at = self
            .objects
            .binary_search_by_key(&object, |found| found.object);
        at.ok().map(|at| &self.objects[at])
    }

    /// `None` for a page that was never referenced.
    #[inline]
    pub fn page(&self, page: Page) -> Option<PageVerdict> {
        *self.pages.get(page.index())?
    }

    /// An object's referenced pages, by ascending number.
    pub fn pages_of(&self, object: &ObjectVerdict) -> &[Page] {
        &self.order[object.pages.clone()]
    }

    /// Pages of each class in the whole trace.
    pub fn totals(&self) -> Tally {
        let mut totals = Tally::default();
        self.objects
            .iter()
            .for_each(|found| totals += found.verdict.pages);
        totals
    }

    /// For each object of the trace, the pages that were in memory and never referenced. They have
    /// no class.
    pub fn unused_pages(&self) -> &[u64] {
        &self.unused
    }

    /// Whether the trace has too few epochs to tell the classes apart.
    pub fn is_too_short(&self) -> bool {
        self.epochs < ENOUGH_EPOCHS
    }

    /// Sentences on what makes these classes less sure.
    pub fn caveats(&self) -> Vec<String> {
        let mut caveats = Vec::new();
        if self.is_too_short() {
            caveats.push(format!(
                "the trace is too short to tell the classes apart: that takes {ENOUGH_EPOCHS} \
                 epochs and it has {}; record for longer, or with a shorter --epoch",
                self.epochs
            ));
        }
        if self.missing_epochs > 0 {
            caveats.push(format!(
                "the trace lacks {} of its epochs; they do not count as idle, but a page that came \
                 back only then looks unused",
                self.missing_epochs
            ));
        }
        caveats
    }
}
