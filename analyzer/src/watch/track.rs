//! One workload through its epochs, and its row.

use super::RECENT_NS;
use super::cache::Books;
use super::frame::{Row, State};
use super::objects::Objects;
use crate::advise::{Options, Standing, Verdict, advise_profile};
use crate::profile::{Profiler, Settings, known, own_limit, was_at_limit};
use crate::workloads::Share;
use pagetrail_formats::{
    Caveat, Charge, ChargeScope, Header, Loss, Name, WorkloadName, add_known, setting, thinned,
};
use std::ops::Range;

/// Trouble begins at 1% of the time spent waiting: as the kernel measures it, or at this many
/// refaults a second from an SSD.
const TROUBLE_WAITING: f64 = 0.01;
const TROUBLE_REFAULTS: f64 = 100.0;
/// What `--max-cpu` may give up of the pages in use.
const THINNINGS: [&str; 3] = [thinned::HEAPS, thinned::READS, thinned::MAPPINGS];

/// What the kernel counted in the epochs of one frame.
#[derive(Default)]
struct Counts {
    ns: u64,
    file_refaults: Option<u64>,
    anon_refaults: Option<u64>,
    major_faults: Option<u64>,
    waiting_ns: Option<u64>,
    was_full: bool,
    unseen: Option<Name>,
}

pub(super) struct Track {
    header: Header,
    name: WorkloadName,
    profiler: Profiler,
    objects: Objects,
    counts: Counts,
    /// The last that was known.
    charge: Option<Charge>,
    has_evicted: bool,
    last_kill_ns: Option<u64>,
    pub last_seen_ns: u64,
}

impl Track {
    /// `header` is the workload's own.
    pub fn new(header: Header) -> Self {
        Self {
            name: WorkloadName::default(),
            profiler: Profiler::new(&header, &Settings::default()),
            objects: Objects::new(header.page_size),
            counts: Counts::default(),
            charge: None,
            has_evicted: false,
            last_kill_ns: None,
            last_seen_ns: 0,
            header,
        }
    }

    pub fn begin_frame(&mut self) {
        self.counts = Counts::default();
        self.objects.begin_frame();
    }

    pub fn add(&mut self, part: &Share, time: &Range<u64>) {
        let (epoch, detail, counts) = (&part.epoch, &part.detail, &mut self.counts);
        self.name.clone_from(&part.name);
        self.last_seen_ns = time.end;
        self.profiler.add(epoch, Some(detail));
        self.profiler.fold();
        self.objects.add(epoch, detail, time.end);

        let caveats = self.header.caveats.iter().chain(&epoch.caveats);
        let hiding = caveats.clone().find(|it| it.hides_pages);
        let is_thin = |it: &&Caveat| THINNINGS.iter().any(|&code| it.code == code.into());
        let lost = (epoch.quality.lost_events > 0).then(|| "The recorder lost events.".into());
        let [hiding, thin] =
            [hiding, caveats.clone().find(is_thin)].map(|it| Some(it?.text.clone()));
        counts.unseen = hiding.or(lost).or(counts.unseen.take()).or(thin);
        counts.ns = counts.ns.saturating_add(time.end - time.start);
        add_known(&mut counts.major_faults, epoch.counters.major_faults);
        let Some(charge) = &detail.charge else { return };
        self.charge = Some(charge.clone());
        // Without a cgroup, and with one of version 1, the trace has the whole machine's pressure.
        if charge.scope == ChargeScope::Cgroup {
            let version = self.header.settings.get(&setting::CGROUP_VERSION.into());
            let is_own = version.is_none_or(|version| version.as_bytes() != b"1");
            let waiting = epoch.counters.pressure_ns.filter(|_| is_own);
            add_known(&mut counts.waiting_ns, waiting);
            add_known(&mut counts.file_refaults, charge.file_refaults);
            add_known(&mut counts.anon_refaults, charge.anon_refaults);
            counts.was_full |= own_limit(charge).is_some() && was_at_limit(charge);
            self.has_evicted |= counts.was_full || charge.file_refaults > Some(0);
        }
        if charge.kills > Some(0) {
            self.last_kill_ns = Some(time.end);
        }
    }

    pub fn row(&mut self, time: &Range<u64>, losses: &[Loss]) -> Row {
        let counts = &self.counts;
        let is_present = self.last_seen_ns >= time.end;
        let charge = self.charge.as_ref().filter(|_| is_present);
        let cgroup = charge.filter(|it| it.scope == ChargeScope::Cgroup);
        let (ns, mut refaults) = (counts.ns.max(1) as f64, counts.file_refaults);
        add_known(&mut refaults, counts.anon_refaults);
        let profile = self.profiler.so_far(losses);
        let books = Books {
            cache: cgroup
                .and_then(|it| it.end.file)
                .filter(|_| self.has_evicted),
            refaults: counts.file_refaults,
            major_faults: counts.major_faults,
            read_ahead: profile.runs.last().map_or(0.0, |run| run.read_ahead as f64),
            seconds: ns / 1e9,
        };
        let (used, holdings) = self.objects.holdings(&books, time.end);

        let options = Options {
            hints: false,
            ..Options::default()
        };
        let advice = advise_profile(&profile, &options).ok();
        let mut row = Row {
            name: self.name.clone(),
            state: State::Ended,
            limit: self.charge.as_ref().and_then(own_limit),
            charge: cgroup.map(|it| known(Some(it.end.total().max(it.fullest.total())))),
            pinned: charge.map(|it| known(Some(it.fullest.pinned().max(it.end.pinned())))),
            used,
            refaults_per_second: refaults.map(|count| count as f64 * 1e9 / ns),
            waiting: (counts.waiting_ns).map(|waited| (waited as f64 / ns).min(1.0)),
            standing: advice.as_ref().map(|it| Standing::of(&self.name, it)),
            watched_ns: profile.total(|window| window.duration_ns),
            curve: advice.map(|it| it.curve).unwrap_or_default(),
            holdings,
            unseen: counts.unseen.clone(),
        };
        row.state = self.state(&row, time, is_present);
        row
    }

    fn state(&self, row: &Row, time: &Range<u64>, is_present: bool) -> State {
        let is_news = |ns: u64| ns > time.start || time.end.saturating_sub(ns) < RECENT_NS;
        // A burst in a sliver of an epoch counts as it would in a whole one.
        let sliver = (self.counts.ns as f64 / self.header.epoch_ns.unwrap_or(0) as f64).min(1.0);
        let reaches = |rate: Option<f64>, bound| rate.is_some_and(|rate| rate * sliver >= bound);
        let is_slowed = reaches(row.refaults_per_second, TROUBLE_REFAULTS)
            || (row.refaults_per_second > Some(0.0) && reaches(row.waiting, TROUBLE_WAITING));
        match row.standing.as_ref().map(|it| it.verdict) {
            _ if self.last_kill_ns.is_some_and(is_news) => State::Killed,
            _ if is_slowed && self.counts.was_full => State::Thrashing,
            _ if is_slowed => State::Refaulting,
            Some(Verdict::Killed) => State::WasKilled,
            _ if !is_present => State::Ended,
            _ if row
                .standing
                .iter()
                .any(|it| it.doubts.contains(&"too-short")) =>
            {
                State::Running
            }
            Some(Verdict::Thrashing) => State::WasShort,
            Some(Verdict::Tight) => State::Tight,
            _ => State::Running,
        }
    }
}
