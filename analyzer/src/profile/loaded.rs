//! The profile of a trace that is loaded already: its steps, put together as epochs again.

use super::profiler::{Outline, Profiler};
use super::{Profile, Settings};
use crate::Result;
use crate::trace::{EpochFacts, ObjectIndex, Page, Pages, Trace, Visitor};
use pagetrail_formats::{Activity, Epoch, Object, ProcessTime, Word};
use rustc_hash::FxHashMap;

/// The profile, and an outline of each of the trace's epochs. That of a reference string has
/// only its length and its footprint.
pub(crate) fn of_trace(trace: &Trace, settings: &Settings) -> Result<(Profile, Vec<Outline>)> {
    let mut gatherer = Gatherer {
        trace,
        profiler: Profiler::new(trace.header(), settings),
        outlines: Vec::new(),
        is_declared: vec![false; trace.objects().len()],
        places: FxHashMap::default(),
        parts: Vec::new(),
        clock: 0,
    };
    match trace.is_reference_string() {
        true => gatherer.profiler.add(&as_one_epoch(trace, settings), None),
        false => trace.walk(&mut gatherer)?,
    }
    Ok((gatherer.profiler.finish(trace.losses()), gatherer.outlines))
}

fn as_one_epoch(string: &Trace, settings: &Settings) -> Epoch {
    let each_ns = settings.epoch_ns.or(string.header().epoch_ns).unwrap_or(0);
    Epoch {
        duration_ns: each_ns.saturating_mul(string.epoch_span()),
        activity: vec![Activity {
            referenced: (0..string.footprint()).into(),
            ..Activity::default()
        }],
        ..Epoch::default()
    }
}

/// One object's steps in one epoch.
#[derive(Default)]
struct Part {
    object: ObjectIndex,
    referenced: Vec<Word>,
    written: Vec<Word>,
    created: Vec<Word>,
    resident: Vec<Word>,
    locked: Vec<Word>,
    freed: Vec<Word>,
    /// The steps of its first use and of its last free.
    begin: Option<u64>,
    end: u64,
}

struct Gatherer<'a> {
    trace: &'a Trace,
    profiler: Profiler,
    outlines: Vec<Outline>,
    is_declared: Vec<bool>,
    places: FxHashMap<ObjectIndex, usize>,
    parts: Vec<Part>,
    clock: u64,
}

impl Gatherer<'_> {
    fn part(&mut self, pages: Pages) -> (&mut Part, Word) {
        let (layout, first) = (self.trace.layout(), Page(pages.word * 64));
        let object = layout.object(first);
        let at = *self.places.entry(object).or_insert(self.parts.len());
        if at == self.parts.len() {
            self.parts.push(Part {
                object,
                ..Part::default()
            });
        }
        self.clock += 1;
        let word = Word {
            index: layout.number(first) / 64,
            bits: pages.bits,
        };
        (&mut self.parts[at], word)
    }
}

impl Visitor for Gatherer<'_> {
    fn touch(&mut self, pages: Pages, written: u64) {
        let clock = self.clock;
        let (part, word) = self.part(pages);
        part.begin.get_or_insert(clock);
        part.referenced.push(word);
        part.written.push(Word {
            bits: written,
            ..word
        });
    }

    fn create(&mut self, pages: Pages) {
        let (part, word) = self.part(pages);
        // That free was of what the pages held before.
        part.freed.pop_if(|freed| freed.index == word.index);
        part.created.push(word);
    }

    fn free(&mut self, pages: Pages) {
        let clock = self.clock;
        let (part, word) = self.part(pages);
        part.end = clock;
        part.freed.push(word);
    }

    fn resident(&mut self, pages: Pages) {
        let (part, word) = self.part(pages);
        part.resident.push(word);
    }

    fn lock(&mut self, pages: Pages) {
        let (part, word) = self.part(pages);
        part.locked.push(word);
    }

    fn end_epoch(&mut self, facts: &EpochFacts) {
        let cpu_ns = facts
            .cpu_ns
            .iter()
            .map(|it| it.1)
            .reduce(u64::saturating_add);
        let mut epoch = Epoch {
            index: facts.index,
            start_ns: facts.start_ns,
            duration_ns: facts.duration_ns,
            times: vec![ProcessTime {
                cpu_ns,
                ..ProcessTime::default()
            }],
            counters: facts.counters.clone(),
            quality: facts.quality.clone(),
            caveats: facts.caveats.clone(),
            ..Epoch::default()
        };
        let mut in_order = facts.in_order.clone();
        in_order.sort_unstable();
        self.places.clear();
        for part in self.parts.drain(..) {
            let object = &self.trace.objects()[part.object.index()];
            if !std::mem::replace(&mut self.is_declared[part.object.index()], true) {
                epoch.objects.push(Object {
                    id: object.id,
                    kind: object.kind,
                    name: object.name.clone(),
                    process: None,
                    size_pages: object.size_pages,
                    executable: object.executable,
                });
            }
            epoch.activity.push(Activity {
                object: object.id,
                referenced: part.referenced.into_iter().collect(),
                written: part.written.into_iter().collect(),
                zero_filled: part.created.into_iter().collect(),
                resident: part.resident.into_iter().collect(),
                locked: part.locked.into_iter().collect(),
                freed: part.freed.into_iter().collect(),
                in_order: in_order.binary_search(&part.object).is_ok(),
                begin_ns: part.begin,
                freed_ns: Some(part.end),
                ..Activity::default()
            });
        }
        let outline = (self.profiler).outline(&epoch, facts.detail(), facts.swapped_pages);
        self.outlines.push(outline);
    }
}
