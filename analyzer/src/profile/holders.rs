//! Who holds the memory in a window: objects of one name together, and small files by directory.

use pagetrail_formats::{Name, ObjectKind};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::sync::Arc;

/// A window names this many holders of anonymous memory, and as many of files. Files that would not
/// be among them if all were as small join their directory.
const MOST_HOLDERS: usize = 10;

pub(super) type Key = Arc<(Name, ObjectKind)>;

/// The objects of one name, or the small files below one directory.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Holder {
    /// Their name, or `DIRECTORY/*`.
    pub name: Name,
    pub kind: ObjectKind,
    pub objects: usize,
    /// Anonymous pages at their most, or file pages that were in use.
    pub pages: u64,
    /// By how many anonymous pages that is over the window's start.
    pub grown: u64,
    /// Whether the kernel's reclaim cannot see their use.
    pub hides_use: bool,
}

#[derive(Default)]
struct Tally {
    pages: u64,
    most: u64,
    start: u64,
    objects: usize,
    hides_use: bool,
}

#[derive(Default)]
pub(super) struct Holders(FxHashMap<Key, Tally>);

impl Holders {
    /// Notes that one object holds `after` pages in place of `before`.
    pub fn change(&mut self, key: &Key, before: u64, after: u64, hides_use: bool) {
        if before != after {
            let tally = self.0.entry(key.clone()).or_default();
            tally.pages = (tally.pages + after).saturating_sub(before);
            tally.most = tally.most.max(tally.pages);
            tally.objects += usize::from(before == 0);
            tally.hides_use |= hides_use;
        }
    }

    /// Takes what they hold now as the start, from which growth counts.
    pub fn settle(&mut self) {
        (self.0.values_mut()).for_each(|tally| tally.start = tally.pages);
    }

    /// The window's largest holders.
    pub fn largest(&self) -> Vec<Holder> {
        let holder = |(key, tally): (&Key, &Tally)| Holder {
            name: key.0.clone(),
            kind: key.1,
            objects: tally.objects.max(1),
            pages: tally.most,
            grown: tally.most - tally.start,
            hides_use: tally.hides_use,
        };
        largest(self.0.iter().map(holder).collect())
    }

    /// Only anonymous memory is held on into the next window.
    pub fn end_window(&mut self) {
        self.0.retain(|key, tally| {
            (tally.most, tally.start) = (tally.pages, tally.pages);
            key.1.is_swap_backed() && tally.pages > 0
        });
    }
}

impl Holder {
    fn join(&mut self, other: &Self) {
        self.objects += other.objects;
        self.pages += other.pages;
        self.hides_use |= other.hides_use;
    }
}

/// Those of two windows, as if they were one.
pub(super) fn joined(first: &[Holder], second: &[Holder]) -> Vec<Holder> {
    let mut all = first.to_vec();
    for holder in second {
        match (all.iter_mut()).find(|it| (&it.name, it.kind) == (&holder.name, holder.kind)) {
            Some(same) => {
                (same.pages, same.grown) = (same.pages.max(holder.pages), same.grown + holder.grown)
            }
            None => all.push(holder.clone()),
        }
    }
    all
}

fn largest(mut all: Vec<Holder>) -> Vec<Holder> {
    all.sort_by(|a, b| (&a.name, a.kind).cmp(&(&b.name, b.kind)));
    let (anon, files): (Vec<_>, Vec<_>) = all.into_iter().partition(|it| it.kind.is_swap_backed());
    let small = files.iter().map(|it| it.pages).sum::<u64>() / MOST_HOLDERS as u64;
    let files = files.into_iter().map(|it| (it.name.clone(), (), it));
    let files = by_directory(
        files,
        |it| it.pages < small,
        |together, name, more| {
            together.name = name;
            together.join(&more);
        },
    );
    foremost([anon, files].concat())
}

/// The largest of anonymous memory, and then those of files.
pub(super) fn foremost(mut all: Vec<Holder>) -> Vec<Holder> {
    all.sort_by_key(|it| (!it.kind.is_swap_backed(), std::cmp::Reverse(it.pages)));
    let sorts = all.chunk_by(|a, b| a.kind.is_swap_backed() == b.kind.is_swap_backed());
    (sorts.flat_map(|sort| sort.iter().take(MOST_HOLDERS).cloned())).collect()
}

/// Gathers small files of one sort in the nearest directory where they add up. `join` adds one to
/// another, and gives them the name `DIRECTORY/*`.
pub(crate) fn by_directory<S: Ord, T>(
    files: impl IntoIterator<Item = (Name, S, T)>,
    is_small: impl Fn(&T) -> bool,
    join: impl Fn(&mut T, Name, T),
) -> Vec<T> {
    let mut files = files
        .into_iter()
        .map(|(name, sort, it)| ((name.0, sort), it));
    // A directory sorts before all that is in it, so the last one has nothing still to come.
    let (mut waiting, mut done) = (BTreeMap::new(), Vec::new());
    while let Some(((path, sort), item)) = files.next().or_else(|| waiting.pop_last()) {
        let slash = path.iter().rposition(|&byte| byte == b'/');
        let Some(parent) = slash.filter(|_| is_small(&item)).map(|at| &path[..at]) else {
            done.push(item);
            continue;
        };
        let key = (parent.to_vec(), sort);
        match waiting.get_mut(&key) {
            Some(together) => join(together, Name([parent, b"/*"].concat()), item),
            None => drop(waiting.insert(key, item)),
        }
    }
    done
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn files_under_a_tenth_join_their_directory_and_ten_of_each_sort_are_named() {
        let mut holders = Holders::default();
        for (name, pages) in [("/a/big", 72), ("/a/tenth", 10), ("/a/1", 9), ("/a/2", 9)] {
            let key = Key::new((name.into(), ObjectKind::File));
            holders.change(&key, 0, 1, false);
            holders.change(&key, 1, 2, name == "/a/1");
            holders.change(&key, 2, pages, false);
        }
        for nth in 1..=12 {
            let key = Key::new((format!("heap {nth}").into(), ObjectKind::Heap));
            (0..2).for_each(|_| holders.change(&key, 0, nth, false));
        }
        let row = |it: &Holder| format!("{} {} {} {}", it.name, it.objects, it.pages, it.hides_use);
        assert_eq!(
            Vec::from_iter(holders.largest()[9..].iter().map(row)),
            [
                "heap 3 2 6 false",
                "/a/big 1 72 false",
                "/a/* 2 18 true",
                "/a/tenth 1 10 false"
            ]
        );
    }
}
