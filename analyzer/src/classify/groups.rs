//! Rolls objects up by directory or by program.

use super::{Class, Classification, ObjectVerdict, Tally, Verdict};
use crate::trace::{ObjectFacts, Trace};
use pagetrail_formats::Name;
use std::collections::BTreeMap;

/// Objects taken together.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Group {
    /// The directory or program.
    pub name: Name,
    /// How many there are.
    pub objects: u64,
    /// Their referenced pages.
    pub pages: Tally,
    /// The period of the middle page among its periodic objects.
    pub period: Option<u64>,
}

impl Group {
    pub(super) fn of(name: Name, verdicts: &[&Verdict]) -> Self {
        let mut pages = Tally::default();
        verdicts.iter().for_each(|verdict| pages += verdict.pages);
        let periods = verdicts
            .iter()
            .filter_map(|v| Some((v.period?, v.pages[v.class])));
        Self {
            name,
            objects: verdicts.len() as u64,
            pages,
            period: weighted_median(periods.collect()),
        }
    }
}

/// The name of the group for objects that the trace gives to no process.
pub(super) const NOBODY: &str = "(unknown)";

/// Objects with one name, kind and class, such as the many arenas of one allocator.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Namesakes<'a> {
    /// The one with most pages.
    pub largest: &'a ObjectVerdict,
    /// How many there are.
    pub objects: u64,
    /// The verdict on the largest, but with the pages of them all.
    pub verdict: Verdict,
    /// Their pages that were in memory and never referenced. Objects of their name that were not
    /// used at all count towards its largest row.
    pub unused_pages: u64,
}

impl Classification {
    /// The objects as people tell them apart, those with most pages first.
    #[doc(hidden)]
    pub fn namesakes(&self, trace: &Trace) -> Vec<Namesakes<'_>> {
        let mut places = BTreeMap::new();
        let mut merged: Vec<Namesakes> = Vec::new();
        for found in self.largest_first() {
            let object = &trace.objects()[found.object.index()];
            let unnamed = object.name.is_empty().then_some(object.id);
            let key = (&object.name, unnamed, object.kind, found.verdict.class);
            let place = *places.entry(key).or_insert(merged.len());
            let unused_pages = self.unused_pages()[found.object.index()];
            match merged.get_mut(place) {
                Some(namesakes) => {
                    namesakes.objects += 1;
                    namesakes.verdict.pages += found.verdict.pages;
                    namesakes.unused_pages += unused_pages;
                }
                None => merged.push(Namesakes {
                    largest: found,
                    objects: 1,
                    verdict: found.verdict.clone(),
                    unused_pages,
                }),
            }
        }
        for (object, unused) in trace.objects().iter().zip(self.unused_pages()) {
            let row = |class| places.get(&(&object.name, None, object.kind, class));
            let first = Class::ALL.into_iter().filter_map(row).min();
            if let Some(&place) = first.filter(|_| object.pages == 0) {
                merged[place].unused_pages += unused;
            }
        }
        merged.sort_by_key(|namesakes| std::cmp::Reverse(namesakes.verdict.pages.total()));
        merged
    }

    /// Files by their directory, cut to `depth` levels if given; other memory by its kind.
    pub fn by_directory(&self, trace: &Trace, depth: Option<usize>) -> Vec<Group> {
        self.group(trace, |object| directory(object, depth))
    }

    /// Objects by the name of the program that owns them, or that used them first.
    pub fn by_program(&self, trace: &Trace) -> Vec<Group> {
        self.group(trace, |object| match object.process {
            Some(process) => trace.processes()[process.index()].name.clone(),
            None => NOBODY.into(),
        })
    }

    /// The groups, largest first.
    fn group(&self, trace: &Trace, key: impl Fn(&ObjectFacts) -> Name) -> Vec<Group> {
        let mut members: BTreeMap<Name, Vec<_>> = BTreeMap::new();
        for found in self.objects() {
            let name = key(&trace.objects()[found.object.index()]);
            members.entry(name).or_default().push(&found.verdict);
        }
        let group = |(name, verdicts): (Name, Vec<_>)| Group::of(name, &verdicts);
        let mut groups: Vec<Group> = members.into_iter().map(group).collect();
        groups.sort_by_key(|group| std::cmp::Reverse(group.pages.total()));
        groups
    }
}

pub(crate) fn directory(object: &ObjectFacts, depth: Option<usize>) -> Name {
    let path = object.name.as_bytes();
    let mut slashes = (0..path.len()).filter(|&at| path[at] == b'/');
    let cut = depth.and_then(|depth| {
        slashes
            .clone()
            .filter(|&at| at > 0)
            .nth(depth.saturating_sub(1))
    });
    match cut.or(slashes.next_back()) {
        Some(at) if !object.kind.is_private() => path[..at.max(1)].into(),
        _ if object.kind.is_swap_backed() => format!("({})", object.kind.as_str()).into(),
        _ => ".".into(),
    }
}

fn weighted_median(mut values: Vec<(u64, u64)>) -> Option<u64> {
    values.sort_unstable();
    let mut left = values
        .iter()
        .map(|&(_, weight)| weight)
        .sum::<u64>()
        .div_ceil(2);
    values.into_iter().find_map(|(value, weight)| {
        left = left.saturating_sub(weight);
        (left == 0).then_some(value)
    })
}
