//! The files that a workload drops from the cache or locks in it, and how that changed. Such a file
//! is referenced just as before, so nothing else in a comparison shows it.

use super::groups::Rollup;
use super::habits::Habits;
use super::{Action, Change};
use crate::Result;
use crate::profile::by_directory;
use crate::profile::constants::MIB;
use crate::trace::Trace;
use pagetrail_formats::Name;
use pagetrail_formats::units::format_bytes;
use std::collections::{BTreeMap, BTreeSet};

const ACTIONS: [Action; 2] = [Action::DropBehind, Action::Lock];
/// Smaller changes, as a share of the memory used, join their directory's or are left out.
const SMALL_SHARE: f64 = 0.05;

/// How much of a file, or of the small files below a directory, the workload dropped or locked.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RemedyChange {
    /// The file, or `DIRECTORY/*`.
    pub name: Name,
    /// What it did with them.
    pub action: Action,
    /// The pages that it did that with.
    pub bytes: Change,
}

/// In bytes, for each name and each of [`ACTIONS`].
#[derive(Clone, Debug)]
pub(super) struct Remedies(BTreeMap<(Name, usize), u64>);

impl Remedies {
    pub fn new(trace: &Trace, groups: &[Rollup]) -> Result<Self> {
        let (habits, mut all) = (Habits::of(trace)?, BTreeMap::new());
        for group in groups.iter().filter(|it| !it.subject.kind.is_swap_backed()) {
            for at in group.members.iter().map(|it| it.index()) {
                let object = &trace.objects()[at];
                let pages = [
                    object.dropped_pages.min(object.pages),
                    habits.objects[at].locked,
                ];
                for (action, pages) in pages.into_iter().enumerate().filter(|it| it.1 > 0) {
                    *all.entry((group.subject.name.clone(), action)).or_default() +=
                        trace.bytes(pages);
                }
            }
        }
        Ok(Self(all))
    }

    /// Largest first.
    pub fn changes(&self, after: &Self, used_bytes: u64) -> Vec<RemedyChange> {
        let small = i128::from(MIB.max((used_bytes as f64 * SMALL_SHARE) as u64));
        let keys: BTreeSet<_> = self.0.keys().chain(after.0.keys()).collect();
        let each = keys.into_iter().map(|key| {
            let [before, after] = [self, after].map(|it| Some(*it.0.get(key).unwrap_or(&0)));
            let change = RemedyChange {
                name: key.0.clone(),
                action: ACTIONS[key.1],
                bytes: Change { before, after },
            };
            (key.0.clone(), key.1, change)
        });
        let sum = |a: Option<u64>, b: Option<u64>| Some(a?.saturating_add(b?));
        let is_small = |it: &RemedyChange| it.bytes.growth().abs() < small;
        let mut changes = by_directory(each, is_small, |together, name, more| {
            together.name = name;
            together.bytes.before = sum(together.bytes.before, more.bytes.before);
            together.bytes.after = sum(together.bytes.after, more.bytes.after);
        });
        changes.retain(|it| !is_small(it));
        changes.sort_by_key(|it| -it.bytes.growth().abs());
        changes
    }
}

impl RemedyChange {
    /// A stable word for programs: `dropped` or `locked`.
    pub fn item(&self) -> &'static str {
        match self.action {
            Action::Lock => "locked",
            _ => "dropped",
        }
    }

    pub(super) fn sentence(&self) -> String {
        let [before, after] = [self.bytes.before, self.bytes.after].map(|size| match size {
            Some(bytes @ 1..) => format_bytes(bytes),
            _ => "none".into(),
        });
        let place = match self.action {
            Action::Lock => "in memory",
            _ => "from the page cache",
        };
        let (verb, name) = (self.item(), &self.name);
        format!("The second run {verb} {after} of {name} {place}, and the first {before}.")
    }
}
