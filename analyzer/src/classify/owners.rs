//! Rolls objects up by the process that owns them or used them first, with what each held at once.

use super::groups::NOBODY;
use super::{Classification, Group};
use crate::Result;
use crate::trace::{Page, Pages, ProcessIndex, Trace, Visitor};
use pagetrail_formats::Name;
use std::collections::BTreeMap;

/// What an [`Owner`] stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Owners {
    /// One process.
    Processes,
    /// All the processes of one name.
    Programs,
}

/// A process or a program, with its objects.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Owner {
    /// Its name, and its objects' pages.
    pub group: Group,
    /// The processes that it stands for.
    pub processes: Vec<ProcessIndex>,
    /// The most private and shared memory that it had at one time, used or not.
    pub peak_anonymous_pages: u64,
    /// The pages used of the files that it was the first to use.
    pub file_pages: u64,
    /// `None` where the trace counted none.
    pub cpu_ns: Option<u64>,
}

impl Classification {
    /// The owners of the objects that were referenced, those with most pages first.
    pub fn owners(&self, trace: &Trace, by: Owners) -> Result<Vec<Owner>> {
        let mut places: BTreeMap<(&Name, Option<usize>), usize> = BTreeMap::new();
        let mut owners: Vec<Owner> = Vec::new();
        let mut of_process = Vec::new();
        for (at, process) in trace.processes().iter().enumerate() {
            let key = (&process.name, (by == Owners::Processes).then_some(at));
            let place = *places.entry(key).or_insert(owners.len());
            owners.resize_with(owners.len().max(place + 1), Owner::default);
            owners[place].group.name = match by {
                Owners::Processes => process.title(),
                Owners::Programs => process.name.clone(),
            };
            owners[place].processes.push(ProcessIndex(at as u32));
            of_process.push(place);
        }
        let nobody = owners.len();
        owners.push(Owner::default());
        owners[nobody].group.name = NOBODY.into();
        let of_object: Vec<usize> = (trace.objects().iter())
            .map(|object| object.process.map_or(nobody, |it| of_process[it.index()]))
            .collect();

        for &(process, ns) in trace.epochs().iter().flat_map(|epoch| &epoch.cpu_ns) {
            let total = owners[of_process[process.index()]].cpu_ns.get_or_insert(0);
            *total = total.saturating_add(ns);
        }
        let mut verdicts = vec![Vec::new(); owners.len()];
        for found in self.objects() {
            let at = found.object.index();
            verdicts[of_object[at]].push(&found.verdict);
            if !trace.objects()[at].kind.is_swap_backed() {
                owners[of_object[at]].file_pages += found.verdict.pages.total();
            }
        }
        let mut meter = Meter {
            trace,
            of_object: &of_object,
            live: vec![0; trace.layout().words()],
            held: vec![(0, 0); owners.len()],
        };
        if !trace.is_reference_string() {
            trace.walk_vectorized(&mut meter)?;
        }
        for ((owner, verdicts), (_, peak)) in owners.iter_mut().zip(verdicts).zip(meter.held) {
            owner.group = Group::of(std::mem::take(&mut owner.group.name), &verdicts);
            owner.peak_anonymous_pages = peak;
        }
        owners.retain(|owner| owner.group.objects > 0);
        owners.sort_by(|a, b| a.group.name.cmp(&b.group.name));
        owners.sort_by_key(|owner| std::cmp::Reverse(owner.group.pages.total()));
        Ok(owners)
    }
}

struct Meter<'a> {
    trace: &'a Trace,
    of_object: &'a [usize],
    live: Vec<u64>,
    /// For each owner, its anonymous pages now and at their peak.
    held: Vec<(u64, u64)>,
}

impl Meter<'_> {
    #[inline(always)]
    fn set_live(&mut self, word: u32, bits: u64) {
        let before = std::mem::replace(&mut self.live[word as usize], bits);
        if before == bits {
            return;
        }
        let object = self.trace.layout().object(Page(word * 64)).index();
        if self.trace.objects()[object].kind.is_swap_backed() {
            let (now, peak) = &mut self.held[self.of_object[object]];
            *now = *now + u64::from(bits.count_ones()) - u64::from(before.count_ones());
            *peak = (*peak).max(*now);
        }
    }
}

impl Visitor for Meter<'_> {
    #[inline(always)]
    fn touch(&mut self, pages: Pages, _written: u64) {
        self.set_live(pages.word, self.live[pages.word as usize] | pages.bits);
    }

    fn resident(&mut self, pages: Pages) {
        self.touch(pages, 0);
    }

    fn lock(&mut self, pages: Pages) {
        self.touch(pages, 0);
    }

    fn free(&mut self, pages: Pages) {
        self.set_live(pages.word, self.live[pages.word as usize] & !pages.bits);
    }
}
