//! Shares a workload's page cache and refaults out among its files.
//!
//! The kernel counts both only for the whole cgroup, and a trace has uses and no evictions. So the
//! cache is taken to hold each page that was used within some time, which is chosen to fill it
//! (Che's approximation of LRU), and the refaults go to the files that would miss in such a cache.

/// In pages. A major fault reads about this many, and at most the device's own.
const USUAL_READ_AHEAD: f64 = 32.0;

/// What the kernel says of the workload, in the time of one frame.
pub(super) struct Books {
    /// The bytes of its page cache, once it has been seen to lose any.
    pub cache: Option<u64>,
    pub refaults: Option<u64>,
    pub major_faults: Option<u64>,
    pub read_ahead: f64,
    pub seconds: f64,
}

/// Counts are of pages.
#[derive(Clone, Copy, Default)]
pub(crate) struct File {
    /// Those that have been in memory.
    pub seen: f64,
    /// Those used in the last minute, and how often each was used again in it.
    pub used: f64,
    pub heat: f64,
    /// In the frame: uses of pages seen before, and first uses that had to be read.
    pub returns: f64,
    pub page_ins: f64,
    pub is_mapped: bool,
}

impl File {
    /// `uses` is how often each page in use was used in the last minute.
    pub fn new(seen: u64, used: u64, uses: f64) -> Self {
        Self {
            seen: seen as f64,
            used: used as f64,
            heat: (uses - 1.0).max(0.0),
            ..Self::default()
        }
    }
}

/// The cached pages of each file. `cache` is in pages, and `None` while nothing has been evicted.
pub(crate) fn cached(files: &[File], cache: Option<f64>) -> Vec<f64> {
    held(
        files,
        &hit_shares(files, cache.unwrap_or(f64::INFINITY)),
        cache,
    )
}

fn held(files: &[File], hits: &[f64], cache: Option<f64>) -> Vec<f64> {
    let hot = || files.iter().zip(hits).map(|(it, hit)| it.used * hit);
    let cold = || files.iter().zip(hot()).map(|(it, hot)| it.seen - hot);
    let spare = cache.map_or(f64::INFINITY, |cache| cache - hot().sum::<f64>());
    let kept = part(spare, cold().sum());
    (hot().zip(cold()).map(|(hot, cold)| hot + cold * kept)).collect()
}

/// The cached pages and the refaults of each file.
pub(super) fn share(files: &[File], cache: Option<f64>, books: &Books) -> Vec<(f64, f64)> {
    let hits = hit_shares(files, cache.unwrap_or(f64::INFINITY));
    let cached = held(files, &hits, cache).into_iter();
    let all = books.refaults.unwrap_or(0) as f64;
    let Some(faults) = books.major_faults else {
        return cached.zip(blame(files, &hits, all, |_| true)).collect();
    };
    let of_mapped = of_mappings(files, &hits, all, faults as f64, books.read_ahead);
    let mapped = blame(files, &hits, of_mapped, |it| it.is_mapped);
    let read = blame(files, &hits, all - of_mapped, |it| !it.is_mapped);
    let refaults = mapped.iter().zip(read).map(|(mapped, read)| mapped + read);
    cached.zip(refaults).collect()
}

/// The refaults that came through mappings. Nobody sees how often those are used, so they get what
/// reads do not explain, as far as the major faults bear that out. Mappings that were not looked
/// at keep their part, which then goes to no file.
fn of_mappings(files: &[File], hits: &[f64], all: f64, faults: f64, read_ahead: f64) -> f64 {
    let read = || files.iter().zip(hits).filter(|it| !it.0.is_mapped);
    let likely: f64 = (read().map(|(it, hit)| it.returns * (1.0 - hit) + it.page_ins)).sum();
    let possible: f64 = read().map(|it| uses(it.0)).sum();
    let (least, most) = (
        faults * read_ahead.min(USUAL_READ_AHEAD),
        faults * read_ahead,
    );
    (all - likely)
        .min(most)
        .max(least)
        .max(all - possible)
        .min(all)
}

fn uses(file: &File) -> f64 {
    file.returns + file.page_ins
}

/// How much of `wanted` there is room for, from 0 to 1.
fn part(room: f64, wanted: f64) -> f64 {
    match wanted > 0.0 {
        true => (room / wanted).clamp(0.0, 1.0),
        false => 0.0,
    }
}

/// The share of each file's pages in use that a cache of so many pages holds.
fn hit_shares(files: &[File], cache: f64) -> Vec<f64> {
    let hit = |file: &File, minutes: f64| -(-file.heat * minutes).exp_m1();
    let in_use: Vec<_> = files.iter().filter(|it| it.heat > 0.0).collect();
    let held = |minutes| -> f64 { in_use.iter().map(|it| it.used * hit(it, minutes)).sum() };
    let (mut low, mut high) = (1e-9_f64, 1e9_f64);
    for _ in 0..24 {
        let middle = (low * high).sqrt();
        *(if held(middle) > cache {
            &mut high
        } else {
            &mut low
        }) = middle;
    }
    files.iter().map(|file| hit(file, low)).collect()
}

/// Gives `refaults` to the chosen files: first for the returns that miss, then for first uses that
/// had to be read, which may have been evicted before the trace began. More than that is read-ahead.
fn blame(files: &[File], hits: &[f64], refaults: f64, is_chosen: fn(&File) -> bool) -> Vec<f64> {
    let each = |figure: fn(&File, f64) -> f64| {
        let files = files.iter().zip(hits);
        files.map(move |(it, &hit)| if is_chosen(it) { figure(it, hit) } else { 0.0 })
    };
    let misses = each(|it, hit| it.returns * (1.0 - hit));
    let page_ins = each(|it, _| it.page_ins);
    let old = part(
        refaults - misses.clone().sum::<f64>(),
        page_ins.clone().sum(),
    );
    let mut weights: Vec<_> = (misses.zip(page_ins).map(|(a, b)| a + b * old)).collect();
    // All of it should have fitted, so there is nothing to tell the files apart but their size.
    if weights.iter().sum::<f64>() < 1.0 {
        weights = each(|it, _| it.used.min(uses(it))).collect();
    }
    let total = weights.iter().sum::<f64>().max(f64::MIN_POSITIVE);
    (weights.iter().map(|weight| refaults * (weight / total))).collect()
}
