//! Objects as an operator tells them apart: those of one name together, and small files by directory.

use crate::classify::{Classification, Tally};
use crate::profile::by_directory;
use crate::trace::{ObjectFacts, Page, Trace};
use pagetrail_formats::{Name, ObjectKind, Region};
use std::cmp::Reverse;
use std::collections::BTreeMap;

/// Of anonymous memory, and as many of files. The rest make one more of each.
const MOST_GROUPS: usize = 50;
/// A file joins its directory if it has under one in this many of the files' pages.
const SMALL_ONE_IN: u64 = 50;

#[derive(Default)]
pub(super) struct Group {
    pub name: Name,
    pub kind: ObjectKind,
    /// The classes of its pages that were used.
    pub classes: Tally,
    members: Vec<usize>,
    /// About how many distinct pages it has had.
    weight: u64,
}

impl Group {
    pub fn region(&self) -> Option<Region> {
        Region::named(Region::split(self.name.as_bytes())?.1)
    }

    fn join(&mut self, mut other: Self) {
        self.classes += other.classes;
        self.members.append(&mut other.members);
        self.weight += other.weight;
    }
}

pub(super) struct Groups {
    pub list: Vec<Group>,
    /// For each word of page ids, its place in the list.
    pub of_word: Vec<u8>,
}

impl Groups {
    pub fn new(trace: &Trace, classes: &Classification) -> Self {
        let layout = trace.layout();
        let owners =
            || (0..layout.words() as u32).map(|word| layout.object(Page(word * 64)).index());
        let mut words = vec![0u64; trace.objects().len()];
        owners().for_each(|object| words[object] += 1);

        let mut by_name = BTreeMap::<_, Group>::new();
        for (at, object) in trace.objects().iter().enumerate() {
            let group = by_name
                .entry((name(trace, object), object.kind))
                .or_default();
            group.members.push(at);
            group.weight += object.pages.max(words[at].saturating_sub(1) * 64);
            if let Some(found) = classes.object(crate::trace::ObjectIndex(at as u32)) {
                group.classes += found.verdict.pages;
            }
        }
        let named = (by_name.into_iter()).map(|((name, kind), it)| Group { name, kind, ..it });
        let (anon, files): (Vec<_>, Vec<_>) = named.partition(|it| it.kind.is_swap_backed());
        let mut list = gathered(anon, "[other anonymous memory]");
        list.extend(gathered(files, "[other files]"));

        let mut places = vec![0; trace.objects().len()];
        for (place, group) in list.iter().enumerate() {
            (group.members.iter()).for_each(|&object| places[object] = place as u8);
        }
        let of_word = owners().map(|object| places[object]).collect();
        Self { list, of_word }
    }

    /// Those of anonymous memory, with their places.
    pub fn anonymous(&self) -> impl Iterator<Item = (usize, &Group)> {
        (self.list.iter().enumerate()).filter(|it| it.1.kind.is_swap_backed())
    }
}

/// Private memory goes by the title of its process.
fn name(trace: &Trace, object: &ObjectFacts) -> Name {
    let process = (object.process).map(|it| &trace.processes()[it.index()]);
    match process.zip(Region::split(object.name.as_bytes())) {
        Some((process, (program, words)))
            if object.kind.is_private() && program == process.name.as_bytes() =>
        {
            Name([process.title().as_bytes(), b" [", words, b"]"].concat())
        }
        _ => object.label(),
    }
}

fn gathered(groups: Vec<Group>, rest: &str) -> Vec<Group> {
    let small = groups.iter().map(|it| it.weight).sum::<u64>() / SMALL_ONE_IN;
    let mut groups = by_directory(
        groups.into_iter().map(|it| (it.name.clone(), it.kind, it)),
        |it| it.weight < small && !it.kind.is_private(),
        |together, name, more| {
            together.name = name;
            together.join(more);
        },
    );
    groups.sort_by_key(|it| Reverse(it.weight));
    while groups.len() > MOST_GROUPS + 1 {
        let last = groups.swap_remove(groups.len() - 1);
        groups[MOST_GROUPS].name = rest.into();
        groups[MOST_GROUPS].join(last);
    }
    groups
}
