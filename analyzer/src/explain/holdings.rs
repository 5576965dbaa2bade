//! What the memory is at one moment, and how much of it is in use.

use super::study::Study;
use crate::Result;
use crate::profile::{known, was_at_limit};
use crate::watch::{self, RECENT_NS};
use pagetrail_formats::{Name, ObjectKind};
use serde::Serialize;
use std::cmp::Reverse;

/// An object, all those of one name, the small files of a directory, or what is in no object.
#[derive(Clone, Debug, Serialize)]
pub struct Holding {
    /// What is in no object is named in brackets.
    pub name: Name,
    /// `None` for what is in no object.
    pub kind: Option<ObjectKind>,
    /// In memory.
    pub resident_bytes: u64,
    /// The part that was used lately. `None` where its use cannot be seen.
    pub hot_bytes: Option<u64>,
    /// The rest.
    pub cold_bytes: Option<u64>,
    /// The part of that which has been unused for [`Stock::idle_seconds`].
    pub idle_bytes: Option<u64>,
    /// That of most of its pages that were used at any time.
    pub class: Option<&'static str>,
}

/// All the memory at one moment.
#[derive(Clone, Debug, Serialize)]
pub struct Stock {
    /// The moment, from the start of the recording.
    pub at_seconds: f64,
    /// Hot pages were used in this time before it: a minute, or half of all if that is less.
    pub hot_seconds: f64,
    /// Three quarters of the time before it.
    pub idle_seconds: f64,
    /// Whether the kernel has evicted some of the files' pages, and nobody knows which.
    pub is_cache_estimated: bool,
    /// Largest first.
    pub objects: Vec<Holding>,
}

pub(super) fn stock(study: &Study) -> Result<Stock> {
    let so_far = (study.times[study.moment].end).saturating_sub(study.times[0].start);
    let stretches = [RECENT_NS.min(so_far / 2), so_far / 4 * 3].map(|ns| study.last(ns));
    let [recent, long] = stretches.each_ref().map(|it| study.seconds(it));
    let [lately, for_long] = stretches.map(|it| study.uses(it));
    let (lately, for_long) = (lately?, for_long?);

    // Short of a limit, a charge below the files' pages may only mean that others read them first.
    let was_full = |at| study.charge(at).is_some_and(was_at_limit);
    let charge = study.charge(study.moment).filter(|_| !study.is_fleeting);
    let cache = (charge.and_then(|it| it.end.file)).filter(|_| (0..=study.moment).any(was_full));
    let mut pages: Vec<u64> = (0..study.levels.len()).map(|at| study.pages(at)).collect();
    // The groups of files come last.
    let first_file = study.groups.anonymous().count();
    let files = (first_file..pages.len()).map(|at| {
        watch::File::new(
            pages[at],
            lately[at].hot,
            lately[at].references as f64 / lately[at].used.max(1) as f64,
        )
    });
    let room = cache.map(|bytes| bytes as f64 / study.bytes(1u64) as f64);
    let cached = watch::cached(&files.collect::<Vec<_>>(), room);
    let seen: u64 = pages[first_file..].iter().sum();
    pages.splice(first_file.., cached.iter().map(|it| it.round() as u64));

    let mut objects = Vec::new();
    for (at, group) in study.groups.list.iter().enumerate() {
        let unused = |uses: &[super::uses::Uses]| {
            let used = if study.is_fleeting {
                uses[at].used
            } else {
                uses[at].hot
            };
            study.bytes(pages[at].saturating_sub(used))
        };
        let resident_bytes = study.bytes(pages[at]);
        objects.push(Holding {
            name: group.name.clone(),
            kind: Some(group.kind),
            resident_bytes,
            hot_bytes: Some(resident_bytes - unused(&lately)),
            cold_bytes: Some(unused(&lately)),
            idle_bytes: Some(unused(&for_long)),
            class: (group.classes.total() > 0).then(|| group.classes.majority().as_str()),
        });
    }
    if let Some(books) = charge.map(|it| &it.end) {
        let [anon, files] = [&pages[..first_file], &pages[first_file..]]
            .map(|pages| study.bytes(pages.iter().sum::<u64>()));
        let sees_all = study.profile.windows().all(|(run, it)| !run.is_blind(it));
        let charged = known(books.anon) + known(books.shmem) + known(books.hugetlb);
        let kernel = known(Some(books.pinned_kernel())) + known(books.reclaimable_slab);
        objects.extend([
            beside(
                "[page cache not seen in use]",
                known(books.file).saturating_sub(files),
                sees_all,
            ),
            beside(
                "[anonymous memory not in the trace]",
                charged.saturating_sub(anon),
                false,
            ),
            beside("[kernel: page tables, sockets, inodes]", kernel, false),
        ]);
    }
    objects.retain(|it| it.resident_bytes > 0);
    objects.sort_by_key(|it| Reverse(it.resident_bytes));
    Ok(Stock {
        at_seconds: recent.end,
        hot_seconds: recent.end - recent.start,
        idle_seconds: long.end - long.start,
        is_cache_estimated: room.is_some_and(|room| room < seen as f64),
        objects,
    })
}

/// What the kernel charges, and is in none of the trace's pages.
fn beside(name: &str, bytes: u64, is_unused: bool) -> Holding {
    Holding {
        name: name.into(),
        kind: None,
        resident_bytes: bytes,
        hot_bytes: is_unused.then_some(0),
        cold_bytes: is_unused.then_some(bytes),
        idle_bytes: is_unused.then_some(bytes),
        class: None,
    }
}

impl Stock {
    /// The first `rows`, and then one for all the others.
    pub fn foremost(&self, rows: usize) -> Vec<Holding> {
        let (shown, rest) = self.objects.split_at(rows.min(self.objects.len()));
        let sum = |figure: fn(&Holding) -> Option<u64>| {
            rest.iter().filter_map(figure).reduce(|a, b| a + b)
        };
        let others = Holding {
            hot_bytes: sum(|it| it.hot_bytes),
            cold_bytes: sum(|it| it.cold_bytes),
            idle_bytes: sum(|it| it.idle_bytes),
            ..beside(
                "[everything else]",
                sum(|it| Some(it.resident_bytes)).unwrap_or(0),
                false,
            )
        };
        let last = if rest.len() > 1 { &[others] } else { rest };
        [shown, last].concat()
    }
}
