//! The files that a hint can safely be given for. None is in both lists, so no two steps of a plan
//! can contradict each other.

use super::Loaded;
use crate::advise::Subject;
use crate::advise::groups::{self, Rollup};
use crate::advise::habits::Habits;
use crate::trace::{Access, ObjectIndex};
use pagetrail_formats::ObjectKind;

/// The share of a stream's references that may be of any other sort, such as a header read twice.
const STRAY_SHARE: f64 = 0.02;

/// Largest first.
pub(super) struct Candidates {
    /// Files and whole folders that were gone through once, and stayed in the cache.
    pub streams: Vec<Rollup>,
    /// Single files that were used again and again, and can stay open.
    pub loops: Vec<Rollup>,
}

impl Candidates {
    /// Up to `most` of each, with at least `least` pages.
    pub fn new(loaded: &Loaded, habits: &Habits, least: u64, most: usize) -> Self {
        let (trace, objects) = (loaded.trace, loaded.trace.objects());
        let accesses = Access::of_objects(trace, Access::Read);
        let is_stream = |at: &ObjectIndex| {
            let (object, habit) = (&objects[at.index()], habits.objects[at.index()]);
            let again = (object.references + 1).saturating_sub(object.pages + habit.epochs.max(1));
            let strays = again + object.references - habit.in_one_pass;
            accesses[at.index()] == Access::Read
                && strays as f64 <= object.pages as f64 * STRAY_SHARE
                && object.dropped_pages * 2 <= object.pages
        };
        let is_loop = |at: &ObjectIndex| {
            let (object, habit) = (&objects[at.index()], habits.objects[at.index()]);
            object.references >= 2 * object.pages
                && !(object.has_new_pages || habit.has_lost_pages || habit.locked > 0)
        };
        let (streams, mut others): (Vec<_>, Vec<_>) = (groups::by_name(trace, loaded.classes))
            .into_iter()
            .filter(|it| it.pages > 0 && !it.subject.kind.is_swap_backed())
            .partition(|it| it.members.iter().all(is_stream));

        let mut streams = groups::rolled_up(streams, least);
        // A hint for a folder reaches all that is in it.
        streams.retain(|stream| {
            let within = (others.iter()).filter(|it| stream.subject.covers(&it.subject.name));
            let strays: u64 = within.map(|it| it.pages).sum();
            stream.pages >= least && strays as f64 <= stream.pages as f64 * STRAY_SHARE
        });
        others.retain(|it| {
            it.pages >= least
                && it.subject.kind == ObjectKind::File
                && matches!(&it.members[..], [only] if is_loop(only))
                && !(streams.iter()).any(|stream| stream.subject.covers(&it.subject.name))
        });
        others.sort_by_key(|it| std::cmp::Reverse(it.pages));
        streams.truncate(most);
        others.truncate(most);
        Self {
            streams,
            loops: others,
        }
    }

    pub fn remove(&mut self, subject: &Subject) {
        for list in [&mut self.streams, &mut self.loops] {
            list.retain(|it| it.subject != *subject);
        }
    }
}
