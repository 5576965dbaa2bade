//! Objects as a user thinks of them: one entry for a name, and small files by directory.

use super::{Cause, Subject};
use crate::classify::{Classification, Tally};
use crate::profile::by_directory;
use crate::trace::{ObjectIndex, Trace};
use std::collections::BTreeMap;

/// A [`Subject`] with the objects that it stands for.
pub(super) struct Rollup {
    pub subject: Subject,
    pub members: Vec<ObjectIndex>,
    /// Distinct pages referenced.
    pub pages: u64,
}

impl Rollup {
    fn new(trace: &Trace, classes: &Classification, members: Vec<ObjectIndex>) -> Self {
        let mut pages = Tally::default();
        for found in members.iter().filter_map(|&member| classes.object(member)) {
            pages += found.verdict.pages;
        }
        let first = &trace.objects()[members[0].index()];
        Self {
            subject: Subject {
                name: first.name.clone(),
                kind: first.kind,
                class: (pages.total() > 0).then(|| pages.majority()),
                objects: members.len(),
                is_classified: true,
            },
            pages: pages.total(),
            members,
        }
    }
}

/// A group for each name and kind.
pub(super) fn by_name(trace: &Trace, classes: &Classification) -> Vec<Rollup> {
    let mut named = BTreeMap::<_, Vec<_>>::new();
    for (object, index) in trace.objects().iter().zip(0..) {
        let members = named.entry((&object.name, object.kind)).or_default();
        members.push(ObjectIndex(index));
    }
    let group = |members| Rollup::new(trace, classes, members);
    named.into_values().map(group).collect()
}

/// Gathers the files of fewer than `small` pages in the nearest directory where they add up.
/// Largest first.
pub(super) fn rolled_up(files: Vec<Rollup>, small: u64) -> Vec<Rollup> {
    let files = files
        .into_iter()
        .map(|it| (it.subject.name.clone(), (), it));
    let mut groups = by_directory(
        files,
        |group| group.pages < small,
        |together, name, group| {
            together.subject.name = name;
            together.subject.objects += group.subject.objects;
            together.pages += group.pages;
            together.members.extend(group.members);
        },
    );
    groups.sort_by_key(|group| std::cmp::Reverse(group.pages));
    groups
}

/// Gives each cause the class of its objects. A directory has those that no earlier cause has.
pub(super) fn classify(causes: &mut [Cause], trace: &Trace, classes: &Classification) {
    let mut subjects: Vec<_> = causes.iter_mut().map(|cause| &mut cause.subject).collect();
    subjects.sort_by_key(|it| {
        (
            it.name.0.ends_with(b"/*"),
            std::cmp::Reverse(it.name.0.len()),
        )
    });
    let mut left: Vec<_> = trace.objects().iter().zip((0..).map(ObjectIndex)).collect();
    for subject in subjects.into_iter().filter(|subject| subject.objects > 0) {
        let members = left.extract_if(.., |(object, _)| {
            object.kind == subject.kind && subject.covers(&object.name)
        });
        let members: Vec<_> = members.map(|it| it.1).collect();
        if !members.is_empty() {
            subject.class = Rollup::new(trace, classes, members).subject.class;
            subject.is_classified = true;
        }
    }
}
