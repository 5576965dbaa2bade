//! The always-on form: folds a running recording into stored profiles, and into metrics.

// The `Keeper` has a `track` for each workload, which saves to the `store` and fills in a row of
// `metrics`. It puts those on a `Board`, from which `http` answers on threads of its own.
mod http;
mod metrics;
mod store;
mod track;

pub use http::listen;
pub use metrics::Board;
pub use store::Store;

use crate::advise::Options;
use crate::profile::constants::WINDOW_NS;
use crate::transform::{self, Cut, Point};
use crate::workloads::Splitter;
use crate::{Error, Result};
use metrics::{Report, Totals};
use pagetrail_formats::{Block, Detail, Epoch, Header, Loss, Name, Source, WorkloadId};
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant, UNIX_EPOCH};
use track::{DAY_NS, Track};

const SECOND_NS: u64 = 1_000_000_000;
const HOUR_NS: u64 = 3600 * SECOND_NS;
/// A workload that is gone keeps its series for this long, so that a kill is scraped.
const LINGER_NS: u64 = WINDOW_NS;
/// Its run goes on if it is back within this time, as an hourly job is. At most so many wait.
const AWAITED_NS: u64 = HOUR_NS + WINDOW_NS;
const MOST_AWAITED: usize = 256;

/// Keeps the profiles of one recording after another.
pub struct Keeper {
    store: Store,
    options: Options,
    kept: Duration,
    board: Arc<Board>,
    warn: Box<dyn FnMut(String)>,
    totals: Totals,
    is_failing: bool,
}

/// A job that comes round by the recording's clock. It rests for some times as long as it took, which
/// bounds its share of a processor however many workloads there are. In a backlog it runs about once
/// for each hour.
struct Chore {
    period_ns: u64,
    rest: u32,
    due: Option<(u64, Instant)>,
}

impl Chore {
    const LONGEST_REST: Duration = Duration::from_secs(240);

    fn new(period_ns: u64, rest: u32) -> Self {
        Self {
            period_ns,
            rest,
            due: None,
        }
    }

    fn run_if_due(&mut self, now_ns: u64, job: impl FnOnce()) {
        let began = Instant::now();
        let is_overdue = |ns| now_ns.saturating_sub(ns) >= HOUR_NS;
        if (self.due)
            .is_none_or(|(ns, instant)| ns <= now_ns && (instant <= began || is_overdue(ns)))
        {
            job();
            let rest = (began.elapsed() * self.rest).min(Self::LONGEST_REST);
            self.due = Some((now_ns.saturating_add(self.period_ns), began + rest));
        }
    }
}

/// Times are from 1970.
struct Recording {
    header: Header,
    splitter: Splitter,
    tracks: BTreeMap<WorkloadId, Track>,
    losses: Vec<Loss>,
    now_ns: u64,
}

impl Keeper {
    /// Profiles are `kept` for so long. `warn` gets lines that are safe to print.
    pub fn new(
        store: Store,
        options: &Options,
        kept: Duration,
        board: Arc<Board>,
        warn: impl FnMut(String) + 'static,
    ) -> Self {
        Self {
            store,
            options: options.figures_only(),
            kept,
            board,
            warn: Box::new(warn),
            totals: Totals::default(),
            is_failing: false,
        }
    }

    /// Reads a recording to its end, but for what the store has of it already.
    pub fn keep(&mut self, mut source: Box<dyn Source>) -> Result<()> {
        let header = source.header();
        if header.epoch_ns.and(header.started_unix_ns).is_none() {
            let text =
                "it does not tell the time of day; give a trace that `pagetrail record` wrote";
            return Err(Error::Usage(text.into()));
        }
        if let Some(end) = self.store.end_unix_ns(Some(header.recording)) {
            let cut = Cut::new(header, Some(Point::Clock(end)), None, 1)?;
            source = transform::apply(source, cut);
        }
        let mut recording = Recording {
            header: source.header().clone(),
            splitter: Splitter::new(source.header()),
            tracks: BTreeMap::new(),
            losses: Vec::new(),
            now_ns: 0,
        };
        let mut advising = Chore::new(15 * SECOND_NS, 400);
        let mut saving = Chore::new(WINDOW_NS, 10);
        let mut expiring = Chore::new(HOUR_NS, 0);
        let end = loop {
            let block = source.next_block();
            self.note_losses(&mut recording, source.losses());
            let Ok(Some(whole @ Block::Epoch(epoch))) = &block else {
                break block;
            };
            self.totals.read.add(whole);
            self.add(&mut recording, epoch, source.detail());
            let now = recording.now_ns;
            expiring.run_if_due(now, || self.expire(&mut recording));
            saving.run_if_due(now, || self.save(&mut recording));
            advising.run_if_due(now, || self.advise(&mut recording));
            self.publish(&recording);
        };
        let each = recording.tracks.values();
        let finished: Vec<_> = each
            .map(|it| it.finish(&mut self.store, &recording.losses))
            .collect();
        self.flush(finished.into_iter().collect());
        self.advise(&mut recording);
        self.publish(&recording);
        Ok(end.map(drop)?)
    }

    /// Whether the store has all that was read.
    pub fn is_saved(&self) -> bool {
        !self.is_failing
    }

    fn note_losses(&mut self, recording: &mut Recording, losses: Vec<Loss>) {
        for loss in losses.iter().skip(recording.losses.len()) {
            (self.warn)(format!("part of the trace is lost: {loss}"));
            self.totals.trace_losses += 1;
        }
        recording.losses = losses;
    }

    fn add(&mut self, recording: &mut Recording, epoch: &Epoch, detail: Option<&Detail>) {
        let start = (recording.header.started_unix_ns.unwrap_or(0)).saturating_add(epoch.start_ns);
        recording.now_ns = start.saturating_add(epoch.duration_ns);
        self.totals.last_epoch_ns = recording.now_ns;
        for share in recording.splitter.split(epoch, detail) {
            let header = share.header.as_ref().unwrap_or(&recording.header);
            let new = || Track::new(header, share.id.0, start, recording.losses.len());
            let track = recording.tracks.entry(share.id).or_insert_with(new);
            if track.lacks_name(&share.name) {
                for (path, error) in track.name(&share.name, &recording.header, &mut self.store) {
                    let path = Name::from(path.as_path());
                    (self.warn)(format!("{path} is left out: {error}"));
                    self.totals.store_errors += 1;
                }
            }
            track.add(&share, recording.now_ns);
        }
    }

    /// A clock that has jumped ahead, in the recording or here, must not empty the store.
    fn expire(&mut self, recording: &mut Recording) {
        let now =
            Duration::from_nanos(recording.now_ns).min(UNIX_EPOCH.elapsed().unwrap_or_default());
        let oldest = now.saturating_sub(self.kept).as_nanos() as u64;
        self.store.expire(oldest);
        (recording.tracks.values_mut()).for_each(|it| it.forget_before(oldest));
    }

    fn save(&mut self, recording: &mut Recording) {
        let Recording {
            tracks,
            splitter,
            losses,
            now_ns: now,
            ..
        } = recording;
        let mut gone: Vec<_> = tracks
            .values()
            .map(|it| it.last_seen_ns)
            .filter(|it| it < now)
            .collect();
        gone.sort_unstable();
        let too_many = gone.iter().rev().nth(MOST_AWAITED).copied();
        let mut outcome = Ok(());
        tracks.retain(|&id, track| {
            let away = now.saturating_sub(track.last_seen_ns);
            // Brief runs share one window, which must end at some time.
            let is_old = away > LINGER_NS && now.saturating_sub(track.day_start_ns) > DAY_NS;
            let is_over = away > AWAITED_NS || is_old || Some(track.last_seen_ns) <= too_many;
            let saved = match is_over {
                true => track.finish(&mut self.store, losses),
                false => track.save(&mut self.store, losses),
            };
            if saved.is_err() {
                outcome = saved;
            }
            if is_over {
                splitter.forget(id);
            }
            !is_over
        });
        self.flush(outcome);
    }

    fn flush(&mut self, put: Result<()>) {
        let outcome = self.store.flush().map_err(Error::Output).and(put);
        self.totals.store_errors += u64::from(outcome.is_err());
        let was_failing = std::mem::replace(&mut self.is_failing, outcome.is_err());
        if let (Err(error), false) = (outcome, was_failing) {
            (self.warn)(format!(
                "cannot save the profiles ({error}); they stay in memory, and are tried again every 5 min"
            ));
        }
    }

    fn advise(&self, recording: &mut Recording) {
        let since = recording.now_ns.saturating_sub(LINGER_NS);
        for track in recording
            .tracks
            .values_mut()
            .filter(|it| it.last_seen_ns >= since)
        {
            track.advise(&self.options, &recording.losses);
        }
    }

    fn publish(&self, recording: &Recording) {
        let since = recording.now_ns.saturating_sub(LINGER_NS);
        let mut shown: Vec<_> = (recording
            .tracks
            .values()
            .filter(|it| it.last_seen_ns >= since))
        .collect();
        shown.sort_by_key(|it| std::cmp::Reverse(it.last_seen_ns));
        let rows = shown.into_iter().map(|it| it.row.clone()).collect();
        self.board.put(Report::new(rows, self.totals.clone()));
    }
}
