//! A trace loaded for analysis: dense page ids, and steps that can be walked again and again.
//!
//! Memory follows the number of distinct pages. The steps overflow to a temporary file.

mod access;
mod derive;
mod future;
mod layout;
mod load_epochs;
mod load_string;
mod needed;
mod origin;
mod page;
mod page_ids;
mod spill_vec;
mod walk;
mod word_future;

pub(crate) use access::Access;
#[doc(hidden)]
pub use access::is_code;
pub(crate) use future::{Future, FutureCursor};
pub use layout::Layout;
pub(crate) use origin::{Origin, STARTED_IN_EPOCH, Target};
pub use page::{Page, Pages};
pub(crate) use page_ids::prefetch;
pub use walk::Visitor;
pub(crate) use walk::vectorized;
pub(crate) use word_future::WordFutureCursor;

use crate::Result;
use pagetrail_formats::units::format_bytes;
use pagetrail_formats::{
    Block, Caveat, Counters, Detail, Header, Loss, MemorySource, Name, ObjectDetail, ObjectId,
    ObjectKind, Process, Quality, References, Source,
};
use spill_vec::SpillVec;
use std::sync::Arc;

/// An object's position in [`Trace::objects`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ObjectIndex(pub u32);

impl ObjectIndex {
    /// As an index into a slice.
    #[inline]
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// A process's position in [`Trace::processes`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ProcessIndex(pub u32);

impl ProcessIndex {
    /// As an index into a slice.
    #[inline]
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// What a whole trace says about an object.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ObjectFacts {
    /// Its number in the file.
    pub id: ObjectId,
    /// What backs it.
    pub kind: ObjectKind,
    /// A file's path, or the name of a region.
    pub name: Name,
    /// The process that owns it, or else the first that used it.
    pub process: Option<ProcessIndex>,
    /// Its size, where the trace gives one.
    pub size_pages: Option<u64>,
    /// Whether the trace says that it is a program or a library.
    pub executable: bool,
    /// Distinct pages referenced.
    pub pages: u64,
    /// The references to them. In an epoch trace a page has at most one in an epoch.
    pub references: u64,
    /// The references that were seen at a granularity coarser than a page.
    pub coarse_references: u64,
    /// Whether the contents of any page began during the trace.
    pub(crate) has_new_pages: bool,
    /// The pages that the program itself dropped from the cache.
    pub(crate) dropped_pages: u64,
    /// The references in epochs in which it was a mapped file.
    mapped_references: u64,
    /// Those in epochs in which the program had turned read-ahead off.
    random_references: u64,
}

impl ObjectFacts {
    /// Its name, or `object 7` if it has none.
    pub fn label(&self) -> Name {
        match self.name.is_empty() {
            true => format!("object {}", self.id.0).into(),
            false => self.name.clone(),
        }
    }

    /// Whether it is a file that is known to have been used mostly through a mapping.
    pub(crate) fn is_mapped(&self) -> bool {
        self.mapped_references * 2 > self.references
    }

    /// Whether most of it was seen only to the huge page or large folio.
    pub(crate) fn is_coarse(&self) -> bool {
        self.coarse_references > self.references / 2
    }

    /// Whether read-ahead was off for most of its use.
    pub(crate) fn is_random(&self) -> bool {
        self.random_references * 2 > self.references
    }
}

/// What a trace says about an epoch, besides its pages.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct EpochFacts {
    /// Its position in the recording, from 0.
    pub index: u64,
    /// Time from the start of the recording.
    pub start_ns: u64,
    /// Zero in a trace with no clock.
    pub duration_ns: u64,
    /// The references made in it.
    pub references: u64,
    /// The most of the epoch's referenced pages that existed at one time.
    pub peak_pages: u64,
    /// Pages found in swap, that the trace had not seen go there.
    pub swapped_pages: u64,
    /// Objects that were read or written front to back within the epoch.
    pub in_order: Vec<ObjectIndex>,
    /// Processes first seen in the epoch.
    pub started: Vec<ProcessIndex>,
    /// CPU time of the processes that ran.
    pub cpu_ns: Vec<(ProcessIndex, u64)>,
    /// The kernel's figures for the workload.
    pub counters: Counters,
    /// How well it was recorded.
    pub quality: Quality,
    /// Its own caveats.
    pub(crate) caveats: Vec<Caveat>,
    /// With the index of each of its objects.
    pub(crate) detail: Option<Arc<(Detail, Vec<ObjectIndex>)>>,
}

impl EpochFacts {
    /// What the recording knows beyond the bitmaps. Its figures are for the whole trace, also in a
    /// sample.
    pub fn detail(&self) -> Option<&Detail> {
        self.detail.as_ref().map(|known| &known.0)
    }

    /// [`Detail::objects`], each with its position in the trace.
    pub fn object_details(&self) -> impl Iterator<Item = (ObjectIndex, &ObjectDetail)> {
        (self.detail.iter()).flat_map(|known| known.1.iter().copied().zip(&known.0.objects))
    }
}

/// How to load a trace.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LoadOptions {
    /// References to an epoch, in a reference string.
    pub epoch_refs: u64,
    /// Ignore the freeing of pages, as formats that cannot express it do.
    pub keep_freed: bool,
    /// The memory, in bytes, that loading and the analyses of the trace may use.
    pub memory_budget: u64,
}

impl Default for LoadOptions {
    fn default() -> Self {
        Self {
            epoch_refs: 1,
            keep_freed: false,
            memory_budget: 2 << 30,
        }
    }
}

impl LoadOptions {
    /// The part of the budget that one [`SpillVec`] may keep in memory.
    fn spill_threshold(&self) -> u64 {
        self.memory_budget / 8
    }

    fn room_for(&self, page_ids: usize, bytes_per_id: u64) -> Result<usize> {
        // The rest is for a trace's steps, a derived trace's, and what `min` knows of the future.
        let (free, wanted) = (
            self.memory_budget / 8 * 5,
            (page_ids as u64 * bytes_per_id).max(1),
        );
        match free / wanted {
            0 => Err(crate::Error::TooLarge(format!(
                "this needs at least {} of memory and the budget is {}; raise --memory-budget, use \
                 --sample, or cut the trace with --from, --to or --object",
                format_bytes(wanted / 5 * 8),
                format_bytes(self.memory_budget)
            ))),
            count => Ok(count.try_into().unwrap_or(usize::MAX)),
        }
    }
}

#[derive(Debug)]
enum Steps {
    Words(SpillVec<walk::Step>),
    String {
        stored: SpillVec<u32>,
        epoch_refs: u64,
    },
}

/// What does not depend on the order or the sampling of a trace's pages.
#[derive(Debug, Default)]
struct Facts {
    header: Header,
    objects: Vec<ObjectFacts>,
    processes: Vec<Process>,
    caveats: Vec<Caveat>,
    losses: Vec<Loss>,
    largest_epoch: u64,
    peak_pages: u64,
    knows_residency: bool,
    has_locked_pages: bool,
    has_frees: bool,
}

/// A loaded trace.
#[derive(Debug)]
pub struct Trace {
    facts: Arc<Facts>,
    options: LoadOptions,
    layout: Arc<Layout>,
    epochs: Vec<EpochFacts>,
    steps: Steps,
    /// The references among `steps`.
    length: u64,
    sample_share: Option<f64>,
    futures: future::Futures,
}

impl Trace {
    /// Reads `source` to its end.
    pub fn load(mut source: impl Source, options: &LoadOptions) -> Result<Self> {
        let source: &mut dyn Source = &mut source;
        match source.next_block()? {
            Some(Block::References(first)) => load_string::load(first, source, options),
            Some(Block::Epoch(first)) => load_epochs::load(Some(first), source, options),
            None => load_epochs::load(None, source, options),
        }
    }

    /// A reference string of reads.
    pub fn from_pages(pages: impl IntoIterator<Item = u64>) -> Result<Self> {
        let references = References {
            pages: pages.into_iter().collect(),
            writes: Vec::new(),
        };
        let source = MemorySource::new(Header::default(), [Block::References(references)]);
        Self::load(source, &LoadOptions::default())
    }

    /// What holds for the whole trace.
    pub fn header(&self) -> &Header {
        &self.facts.header
    }

    /// How it was loaded.
    pub fn options(&self) -> &LoadOptions {
        &self.options
    }

    /// Which object and page number each page id stands for.
    pub fn layout(&self) -> &Arc<Layout> {
        &self.layout
    }

    /// Every object, at its [`ObjectIndex`].
    pub fn objects(&self) -> &[ObjectFacts] {
        &self.facts.objects
    }

    /// The object that a page belongs to.
    #[inline]
    pub fn object_of(&self, page: Page) -> &ObjectFacts {
        &self.facts.objects[self.layout.object(page).index()]
    }

    /// Every process, at its [`ProcessIndex`].
    pub fn processes(&self) -> &[Process] {
        &self.facts.processes
    }

    /// The epochs of an epoch trace; empty for a reference string.
    pub fn epochs(&self) -> &[EpochFacts] {
        &self.epochs
    }

    /// Whether it is a classical reference string, in which the order is exact.
    pub fn is_reference_string(&self) -> bool {
        matches!(self.steps, Steps::String { .. })
    }

    /// Epochs from the first to the last, with any that are missing between them.
    pub fn epoch_span(&self) -> u64 {
        match (&self.steps, self.epochs.first(), self.epochs.last()) {
            (Steps::String { epoch_refs, .. }, ..) => self.references().div_ceil(*epoch_refs),
            (_, Some(first), Some(last)) => (last.index - first.index).saturating_add(1),
            _ => 0,
        }
    }

    /// The time that the epochs cover; `None` where the trace has no clock.
    pub fn duration_ns(&self) -> Option<u64> {
        let total = self
            .epochs
            .iter()
            .fold(0u64, |sum, e| sum.saturating_add(e.duration_ns));
        (total > 0).then_some(total)
    }

    /// The references to all objects.
    pub fn references(&self) -> u64 {
        self.objects().iter().map(|object| object.references).sum()
    }

    /// The share of the references that were seen only to a huge page, a large folio or a region.
    pub fn coarse_share(&self) -> f64 {
        let coarse: u64 = self.objects().iter().map(|o| o.coarse_references).sum();
        coarse as f64 / self.references().max(1) as f64
    }

    /// How many epochs lost kernel events.
    pub fn lossy_epochs(&self) -> u64 {
        let lossy = self.epochs.iter().filter(|it| it.quality.lost_events > 0);
        lossy.count() as u64
    }

    /// How many epochs ended late.
    pub fn late_epochs(&self) -> u64 {
        let late = self.epochs.iter().filter(|it| it.quality.late_ns.is_some());
        late.count() as u64
    }

    /// Distinct pages referenced.
    pub fn footprint(&self) -> u64 {
        self.objects().iter().map(|object| object.pages).sum()
    }

    /// The bytes that so many of its pages take.
    pub fn bytes(&self, pages: u64) -> u64 {
        pages.saturating_mul(self.header().page_size.into())
    }

    /// The most referenced or locked pages that existed at one time. With this many frames nothing
    /// is evicted.
    pub fn peak_pages(&self) -> u64 {
        self.facts.peak_pages
    }

    /// The trace's resolution: in a smaller memory, the unknown order within epochs matters.
    pub fn largest_epoch(&self) -> u64 {
        self.facts.largest_epoch
    }

    /// Whether the trace says which pages were in memory when it began.
    pub fn knows_residency(&self) -> bool {
        self.facts.knows_residency
    }

    /// What the recording could not see, each said once.
    pub fn caveats(&self) -> &[Caveat] {
        &self.facts.caveats
    }

    /// The parts of the file that could not be read.
    pub fn losses(&self) -> &[Loss] {
        &self.facts.losses
    }

    /// How many analyses that each keep `bytes_per_id` for every page id fit in the memory budget
    /// at once. If not even one does, the error says what to do instead.
    pub fn room_for(&self, bytes_per_id: u64) -> Result<usize> {
        self.options.room_for(self.layout.page_ids(), bytes_per_id)
    }

    pub(crate) fn has_locked_pages(&self) -> bool {
        self.facts.has_locked_pages
    }

    /// Whether any page is freed.
    pub fn has_frees(&self) -> bool {
        self.facts.has_frees
    }
}

/// The error where a source changes its kind of block.
pub(crate) fn mixed_blocks() -> crate::Error {
    pagetrail_formats::Error::invalid(
        "the trace",
        "it mixes epochs with a reference string",
        "analyze the parts separately",
    )
    .into()
}
