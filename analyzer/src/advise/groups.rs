//! Objects as a user thinks of them: one entry for a name, and small files by directory.

use super::{Cause, Subject};
use crate::classify::{Classification, Tally};
use crate::profile::by_directory;
use crate::trace::{ObjectIndex, Trace};
use std::collections::BTreeMap;

/// Files with less than this share of the footprint join their directory.
const SMALL_FILE_SHARE: f64 = 0.02;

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

/// Like [`by_name`], but small files of one class gather in the nearest directory where they add
/// up. Largest first.
pub(super) fn rolled_up(trace: &Trace, classes: &Classification) -> Vec<Rollup> {
    let small = (trace.footprint() as f64 * SMALL_FILE_SHARE) as u64;
    let (mut groups, files): (Vec<_>, Vec<_>) = (by_name(trace, classes).into_iter())
        .partition(|group| group.subject.kind.is_swap_backed());
    let files = files
        .into_iter()
        .map(|it| (it.subject.name.clone(), it.subject.class, it));
    groups.extend(by_directory(
        files,
        |group| group.pages < small,
        |together, name, group| {
            together.subject.name = name;
            together.subject.objects += group.subject.objects;
            together.pages += group.pages;
            together.members.extend(group.members);
        },
    ));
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
        let folder = subject
            .name
            .0
            .strip_suffix(b"*")
            .filter(|path| path.ends_with(b"/"));
        let members = left.extract_if(.., |(object, _)| {
            let is_below = folder.is_some_and(|folder| object.name.0.starts_with(folder));
            object.kind == subject.kind && (is_below || object.name == subject.name)
        });
        let members: Vec<_> = members.map(|it| it.1).collect();
        if !members.is_empty() {
            subject.class = Rollup::new(trace, classes, members).subject.class;
            subject.is_classified = true;
        }
    }
}
