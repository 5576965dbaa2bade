//! Folds a trace into a profile, an epoch at a time.

use super::books::{Books, Entry, Pinned, known, own_limit, was_at_limit};
use super::cold::Coldness;
use super::constants::{INDEX_BYTES, MARGIN_SHARE, NAME_BYTES, SLACK_BYTES, WINDOW_NS};
use super::distances::{Distances, Histogram};
use super::fold::PER_HOUR;
use super::objects::{Objects, Walk};
use super::put_off::{Look, PutOff};
use super::reuse::{Depth, Measurer, Used};
use super::trend::Point;
use super::window::{Demand, Fullest, Spell, Unseen, Window};
use super::{Climb, Profile, Run, Settings};
use crate::trace::{Origin, Target};
use crate::transform::add_caveat;
use pagetrail_formats::{
    Caveat, Charge, ChargeScope, Detail, Epoch, Exit, Header, Loss, setting, thinned,
};
use std::ops::Range;

/// A recording can raise a caveat in every epoch; a crafted one, a different caveat each time.
const MOST_CAVEATS: usize = 100;

/// What a replay of the same trace must know of one epoch.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Outline {
    pub pinned: Pinned,
    /// The evictable pages that it had in use, without swap and with it.
    pub room: [u64; 2],
    /// Pages that were cached before the recording, and read once in order.
    pub one_off: u64,
}

/// Builds a [`Profile`] in one pass. Its memory follows the objects that exist, not their pages nor
/// the epochs.
pub struct Profiler {
    header: Header,
    settings: Settings,
    open: Option<Open>,
}

/// A run that has had an epoch.
struct Open {
    run: Run,
    settings: Settings,
    objects: Objects,
    books: Books,
    measurers: [Measurer; 2],
    window: Option<Window>,
    put_off: PutOff,
    /// File names that were looked up, and those that the workload came back to.
    names: (u64, u64),
    /// When what cannot be evicted was last at its least, and how much that was.
    trough: Option<(u64, u64)>,
    /// Whether the last epoch lacked a cgroup's books, as when the cgroup has just been removed.
    ends_unchecked: bool,
    /// Whether the last epoch had processes whose private memory it left out.
    has_unseen_heaps: bool,
    exit: Option<Exit>,
}

impl Profiler {
    /// For a trace of epochs that has this header.
    pub fn new(header: &Header, settings: &Settings) -> Self {
        Self {
            header: header.clone(),
            settings: settings.clone(),
            open: None,
        }
    }

    /// Adds the next epoch, with what its source knows beside it.
    pub fn add(&mut self, epoch: &Epoch, detail: Option<&Detail>) {
        let swapped = epoch.activity.iter().map(|it| it.swapped.len()).sum();
        self.outline(epoch, detail, swapped);
    }

    /// The same, for an epoch that found so many pages in swap.
    pub(super) fn outline(
        &mut self,
        epoch: &Epoch,
        detail: Option<&Detail>,
        swapped: u64,
    ) -> Outline {
        let open =
            (self.open).get_or_insert_with(|| Open::new(&self.header, &self.settings, epoch.index));
        open.add(epoch, detail.unwrap_or(&Detail::default()), swapped)
    }

    /// About how many words of 64 pages the same trace would have if it were loaded.
    pub(super) fn words_met(&self) -> u64 {
        self.open.as_ref().map_or(0, |open| open.objects.words_met)
    }

    /// `losses` are the parts of the trace that could not be read.
    pub fn finish(self, losses: &[Loss]) -> Profile {
        self.so_far(losses)
    }

    /// What [`Self::finish`] would give now. It takes time in step with the objects that exist.
    pub fn so_far(&self, losses: &[Loss]) -> Profile {
        let runs = self.open.iter().map(|open| open.so_far(losses)).collect();
        Profile { runs }
    }

    /// Folds the windows that are more than an hour old. See [`Profile::fold`].
    pub fn fold(&mut self) {
        (self.open.iter_mut()).for_each(|open| open.run.fold_old(PER_HOUR));
    }

    /// Takes out its windows but for the last two, which are all that later epochs can change.
    pub fn take_past(&mut self, losses: &[Loss]) -> Profile {
        let mut past = Profile::default();
        if let Some(open) = self.open.as_mut().filter(|open| open.run.windows.len() > 1) {
            let (mut run, count) = (open.so_far(losses), open.run.windows.len() - 1);
            run.windows.truncate(count);
            open.run.windows.drain(..count);
            (open.run.coarse, open.run.climb) = (0, None);
            past.runs.push(run);
        }
        past
    }
}

fn number(header: &Header, key: &str) -> Option<u64> {
    header.settings.get(&key.into())?.to_string().parse().ok()
}

/// From Linux 6.3, reclaim ignores the accessed bits of a mapping with `MADV_RANDOM`.
fn random_hides_use(header: &Header) -> bool {
    let release = header
        .settings
        .get(&setting::KERNEL.into())
        .map(ToString::to_string);
    let numbers = release
        .iter()
        .flat_map(|it| it.split(|c: char| !c.is_ascii_digit()));
    numbers
        .map_while(|it| it.parse::<u32>().ok())
        .take(2)
        .ge([6, 3])
}

impl Open {
    fn new(header: &Header, settings: &Settings, first_epoch: u64) -> Self {
        let (origin, page) = (
            Origin::new(header, first_epoch),
            header.page_size.max(1).into(),
        );
        let read_ahead = settings.read_ahead.or(number(header, setting::READ_AHEAD));
        let usual = if origin.is_recording {
            Settings::USUAL_READ_AHEAD
        } else {
            0
        };
        Self {
            run: Run {
                header: header.clone(),
                origin,
                read_ahead: read_ahead.unwrap_or(usual).min(Settings::MOST_READ_AHEAD) / page,
                caveats: header.caveats.clone(),
                cold: Coldness::thresholds(),
                ..Run::default()
            },
            settings: settings.clone(),
            objects: Objects::new(page, origin.was_running, random_hides_use(header)),
            books: Books::new(origin, page),
            measurers: [false, true].map(Measurer::new),
            window: None,
            put_off: PutOff::default(),
            has_unseen_heaps: false,
            names: (0, 0),
            trough: None,
            ends_unchecked: false,
            exit: None,
        }
    }

    /// When the epoch began, and its length. Without times of its own, it stands for any empty
    /// epochs before it too.
    fn time(&self, epoch: &Epoch, missing: u64) -> (u64, u64) {
        let nominal = self.settings.epoch_ns.or(self.run.header.epoch_ns);
        match nominal.filter(|_| epoch.duration_ns == 0) {
            Some(ns) => (
                ns.saturating_mul(epoch.index - missing),
                ns.saturating_mul(missing + 1),
            ),
            None => (epoch.start_ns, epoch.duration_ns),
        }
    }

    fn add(&mut self, epoch: &Epoch, detail: &Detail, swapped: u64) -> Outline {
        let last = self.window.as_ref().map(|window| window.epochs.end);
        let missing = epoch.index.saturating_sub(last.unwrap_or(epoch.index));
        let (start, ns) = self.time(epoch, missing);
        let end = start.saturating_add(ns);
        if (self.window.as_ref()).is_some_and(|it| start.saturating_sub(it.time.start) >= WINDOW_NS)
        {
            self.end_window();
        }
        let before = [false, true].map(|swap| Depth::of(&self.objects.stack.all, swap).kept);
        // The books are this epoch's. The pages are those of all since the last look.
        let look = self.put_off.look(epoch, detail);
        let pages = match &look {
            Look::Own => Some((epoch, detail)),
            Look::Joined(joined) => Some((&joined.0, &joined.1)),
            Look::Later => None,
        };
        let is_first_look = self.objects.stack.steps.is_empty();
        let walk = match pages {
            Some((epoch, detail)) => {
                (self.objects).walk(epoch, detail, end, self.settings.is_exact)
            }
            None => self.objects.stand_still(),
        };
        if is_first_look && pages.is_some() && self.run.origin.was_running {
            self.objects.holders.settle();
        }
        let entry = Entry {
            charge: detail.charge.as_ref(),
            counters: &epoch.counters,
            most: walk.most,
            end: self.objects.traced(),
            swapped: self.objects.bytes(swapped),
            lacks_heaps: thinned::has(&epoch.caveats, thinned::HEAPS),
        };
        self.has_unseen_heaps = entry.lacks_heaps && epoch.times.iter().any(|it| !it.ended);
        let pinned = self.put_off.pinned(self.books.pinned(&entry));
        let cgroup = entry.charge.filter(|it| it.scope == ChargeScope::Cgroup);

        if last.is_none() {
            // A container that the recorder waited for has had no peak before.
            let is_new = self.run.origin.target == Target::Cgroup
                && cgroup.is_some_and(|it| it.earlier_peak.is_none() && it.peak.is_some());
            self.run.sees_start = self.run.origin.sees_start || is_new;
        }
        // Between two runs a container has no process, and earns no budget.
        let is_vacant = walk.references == 0 && cgroup.is_some_and(|it| it.fullest.total() == 0);
        let duration_ns = if is_vacant { 0 } else { ns };
        // A pause hides all reads for a time, as lost events do, and no kind of them for good.
        let is_paused = thinned::has(&epoch.caveats, thinned::PAUSED);
        let blinds = |it: &Caveat| it.hides_pages && !thinned::is_one(it);
        let unknown = if self.run.origin.is_recording { 0 } else { ns };
        let mut window = Window {
            epochs: epoch.index..epoch.index + 1,
            time: start..end,
            duration_ns,
            busy_ns: cpu_ns(epoch).unwrap_or(unknown).min(duration_ns),
            references: walk.references,
            data_references: walk.data_references,
            fullest: Fullest {
                epoch: epoch.index,
                pinned,
                charge: detail.charge.clone(),
            },
            churn: walk.hidden as f64 * walk.top[0].passing as f64,
            fills: pinned.anon() + pinned.kernel + walk.most.total.saturating_sub(walk.most.anon),
            peak: cgroup.map(|it| known(it.peak.max(Some(it.fullest.total())))),
            unseen: Unseen {
                blind: epoch.caveats.iter().any(blinds).into(),
                lossy: (epoch.quality.lost_events > 0 || is_paused).into(),
                missing,
                late: epoch.quality.late_ns.is_some().into(),
                unchecked: cgroup.is_none().into(),
            },
            ..Window::default()
        };
        self.count_names_and_slack(&mut window, epoch, detail, &walk);
        window
            .spells
            .extend(cgroup.map(|it| self.spell(it, epoch, &window, &walk)));

        for (demand, swap) in window.demands.iter_mut().zip([false, true]) {
            (demand.pinned, demand.kernel) = (pinned.total(swap), pinned.kernel);
        }
        let span = match &look {
            Look::Joined(joined) => {
                let busy_ns = cpu_ns(&joined.0).unwrap_or(0).min(joined.0.duration_ns);
                (joined.0.start_ns.min(start)..end, busy_ns)
            }
            _ => (start..end, window.busy_ns),
        };
        if let Some(pages) = pages {
            self.measure(&mut window, span.0.clone(), pages, &walk, before);
        }
        let room = window.demands.each_ref().map(|demand| demand.room);
        self.follow_level(&window, span, &entry, &walk);
        self.note_facts(epoch, detail, &walk);
        self.ends_unchecked = cgroup.is_none() && last.is_some();
        match &mut self.window {
            Some(open) => open.extend(window),
            none => *none = Some(window),
        }
        Outline {
            pinned,
            room,
            one_off: walk.one_off,
        }
    }

    /// Fills in what the pages of `time` ask of each kind of host. `before` is how many were in use
    /// when it began.
    fn measure(
        &mut self,
        window: &mut Window,
        time: Range<u64>,
        (epoch, detail): (&Epoch, &Detail),
        walk: &Walk,
        before: [u64; 2],
    ) {
        let (start, ns, charge) = (time.start, time.end - time.start, detail.charge.as_ref());
        let used = Used {
            stack: &self.objects.stack,
            detail,
            reuse: detail
                .reuse
                .as_deref()
                .filter(|_| ns > 0 && epoch.quality.lost_events == 0),
            seconds: ns as f64 / 1e9,
            read: &walk.read,
            mapped: &walk.mapped,
            anon: &walk.anon,
            read_ahead: self.run.read_ahead,
            page: self.run.page().min(1 << 30),
        };
        for (host, swap) in [false, true].into_iter().enumerate() {
            let mut measured = self.measurers[host].measure(&used, walk.top[host]);
            // A page that was in memory before the recording lay deeper than all that it has seen.
            let woken = match charge.is_some_and(was_at_limit) && self.run.origin.was_running {
                true => walk.arrivals.kept,
                false => walk.woken,
            };
            let woken = woken + if swap { walk.arrivals.anon } else { 0 };
            measured.distances.add(&at_depth(before[host], woken));
            self.run.worst_epoch[host].raise_to(&measured.distances);
            window.demands[host] = Demand {
                distances: measured.distances,
                resolution: measured.resolution,
                room: measured.room,
                ..window.demands[host]
            };
        }
        for cold in &mut self.run.cold {
            cold.add(used.stack, [used.read, used.mapped, used.anon], start, ns);
        }
    }

    fn count_names_and_slack(
        &mut self,
        window: &mut Window,
        epoch: &Epoch,
        detail: &Detail,
        walk: &Walk,
    ) {
        let lookups = detail.lookups.unwrap_or_default();
        let [new, returned, before, returns] = [
            lookups.new,
            lookups.returned,
            lookups.returned_before,
            lookups.returns,
        ]
        .map(|it| it.min(u32::MAX.into()));
        let returned = (self.names.1.max(before) + returned).min(u32::MAX.into());
        self.names = (self.names.0 + new, returned);
        let slab = detail
            .charge
            .as_ref()
            .and_then(|it| it.end.reclaimable_slab);
        (window.name_returns, window.slab) = (returns, known(slab));
        // A later segment of a recording may not say how many names came before it.
        window.names = match self.names.1 {
            0 => known(slab) / NAME_BYTES,
            returned => returned,
        };
        if thinned::has(&epoch.caveats, thinned::CALLS) {
            // Any of the slab may be names in use, but for the index of the cached pages.
            let cache = known(detail.charge.as_ref().and_then(|it| it.end.file));
            let index = (cache / self.run.page()).saturating_mul(INDEX_BYTES);
            window.names = known(slab).saturating_sub(index) / NAME_BYTES;
            window.name_returns = window.names;
        }
        if self.run.origin.is_recording {
            let passing = new.min(self.names.0.saturating_sub(self.names.1));
            // A workload at its limit has lost what it read ahead in vain, and would keep it with more.
            let charge = detail.charge.as_ref();
            let lost = if charge.is_some_and(was_at_limit) {
                SLACK_BYTES
            } else {
                0
            };
            let untraced = known(charge.and_then(|it| it.end.file)).saturating_sub(walk.most.file);
            let in_use = self.objects.bytes(walk.read.in_use + walk.mapped.in_use);
            window.written = self.objects.bytes(walk.written);
            window.slack = SLACK_BYTES
                .min(window.written + passing * NAME_BYTES + in_use.min(untraced + lost));
            window.fills += lost.min(in_use);
        }
    }

    fn spell(&self, charge: &Charge, epoch: &Epoch, window: &Window, walk: &Walk) -> Spell {
        let refaults = known(charge.file_refaults) + known(charge.anon_refaults);
        let was_full = own_limit(charge).is_some() && was_at_limit(charge);
        // The kernel forgets evictions, but a service's old data that is not cached was evicted once.
        let forgotten = match self.run.origin.was_running {
            true => walk.arrivals.paged_in,
            false => 0,
        };
        Spell {
            limit: own_limit(charge),
            duration_ns: window.duration_ns,
            busy_ns: window.busy_ns,
            refaults,
            read_bytes: known(charge.read_bytes),
            waiting_ns: known(epoch.counters.pressure_ns),
            kills: known(charge.kills),
            was_full,
            misses: if was_full { refaults.max(forgotten) } else { 0 },
        }
    }

    /// Follows what cannot be evicted from epoch to epoch, for leaks and for the climb to a kill.
    /// `span` is the time that `walk` is of, and the part in which it ran.
    fn follow_level(
        &mut self,
        window: &Window,
        span: (Range<u64>, u64),
        entry: &Entry,
        walk: &Walk,
    ) {
        let has_level = |it: &&Charge| it.scope == ChargeScope::Cgroup || entry.lacks_heaps;
        let level = match entry.charge.filter(has_level) {
            Some(charge) => known(Some(charge.end.pinned())) + known(charge.end.swap),
            None => entry.end.anon,
        };
        let (since, least) = self.trough.unwrap_or(match self.run.origin.was_running {
            true => (window.time.start, level),
            false => (window.time.start, 0),
        });
        if window.spells.iter().any(|spell| spell.kills > 0) {
            self.run.climb = Some(Climb {
                bytes: window.demands[0].pinned.saturating_sub(least),
                ns: window.time.end.saturating_sub(since),
            });
        }
        let is_level = level as f64 <= least as f64 * (1.0 + MARGIN_SHARE / 4.0);
        self.trough = Some(if is_level {
            (window.time.end, level.min(least))
        } else {
            (since, least)
        });
        let has_ended = entry.end.private == 0
            && (entry.most.private > 0 || entry.lacks_heaps)
            && !self.has_unseen_heaps;
        if (window.references > 0 || entry.end.private > 0) && !has_ended {
            self.run.trend.add(Point {
                time: span.0,
                busy_ns: span.1,
                least_pinned: level,
                most_pinned: level,
                arrivals: walk.arrivals,
            });
        }
    }

    fn note_facts(&mut self, epoch: &Epoch, detail: &Detail, walk: &Walk) {
        let run = &mut self.run;
        let is_new = |it: &&Caveat| !run.caveats.contains(it);
        let new: Vec<_> = epoch.caveats.iter().filter(is_new).cloned().collect();
        let room = MOST_CAVEATS.saturating_sub(run.caveats.len());
        run.caveats.extend(new.into_iter().take(room));
        run.coarse += walk.coarse;
        run.of_unknown_kind += walk.of_unknown_kind;
        run.one_off += walk.one_off;
        // A command that ends in its first epoch is never seen with any.
        run.resident = run
            .resident
            .max(epoch.counters.resident_pages.filter(|&pages| pages > 0));
        self.exit = detail.exit.or(self.exit);
        let Some(charge) = &detail.charge else { return };
        run.earlier_peak = run.earlier_peak.max(known(charge.earlier_pinned_peak));
        if charge.scope == ChargeScope::Cgroup {
            run.earlier_charge = run
                .earlier_charge
                .max(charge.earlier_peak.map(|it| known(Some(it))));
            run.had_swap |= known(charge.end.swap) + known(charge.anon_refaults) > 0;
            run.hides_peaks |= !charge.sees_every_peak;
            run.old_cache = Some(known(charge.end.file).saturating_sub(self.objects.traced().file));
        }
    }

    fn end_window(&mut self) {
        if let Some(window) = self.window.take() {
            close(&mut self.run, window, &self.objects);
            self.objects.holders.end_window();
            self.objects.begin_window();
        }
    }

    /// The run, were it to end here.
    fn so_far(&self, losses: &[Loss]) -> Run {
        let (mut run, all) = (self.run.clone(), &self.objects.stack.all);
        if let Some(mut window) = self.window.clone() {
            window.unseen.unchecked -= u64::from(self.ends_unchecked);
            for (demand, measurer) in window.demands.iter_mut().zip(&self.measurers) {
                demand.resolution = demand.resolution.max(measurer.finish());
            }
            close(&mut run, window, &self.objects);
        }
        if self.put_off.is_blind() {
            (run.windows.iter_mut()).for_each(|window| window.unseen.blind += 1);
            let text = "To keep to --max-cpu, mapped files are seldom looked at, and most of this \
                        time came after the last look.";
            add_caveat(&mut run.caveats, thinned::MAPPINGS, text, true);
        }
        if losses.is_empty() {
            (run.windows.iter_mut()).for_each(|window| window.unseen.missing = 0);
        }
        run.is_damaged = !losses.is_empty();
        run.exit = self.exit;
        run.ran_on = self.objects.traced().private > 0
            || self.has_unseen_heaps
            || self.exit == Some(Exit::Stopped);
        run.one_in = self.objects.stack.one_in();
        run.take_stock(all, self.objects.rests());
        run
    }
}

fn close(run: &mut Run, mut window: Window, objects: &Objects) {
    window.holders = objects.holders.largest();
    match run.windows.last_mut() {
        // A short last window would have too small a budget to judge by.
        Some(last) if window.duration_ns < WINDOW_NS / 2 => last.extend(window),
        _ => run.windows.push(window),
    }
}

fn cpu_ns(epoch: &Epoch) -> Option<u64> {
    (epoch.times.iter().filter_map(|it| it.cpu_ns)).reduce(u64::saturating_add)
}

fn at_depth(depth: u64, count: u64) -> Distances {
    let mut histogram = Histogram::default();
    histogram.add(depth, count as f64);
    histogram.finish()
}
