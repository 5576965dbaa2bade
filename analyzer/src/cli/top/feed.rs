//! Reads epochs on a thread, from a recording, a running service or a recorder of our own, and
//! makes frames of them.

use super::Args;
use crate::cli::input::{can_reopen, shown};
use crate::cli::recorder::{DAEMON_FOLDER, Recorder};
use crate::cli::usage;
use anyhow::{Context, Result, anyhow};
use pagetrail::transform::{self, Cut, Point};
use pagetrail::watch::{History, Watch};
use pagetrail::workloads::Workloads;
use pagetrail_formats::{Block, Follower, Loss, ReadOptions, Source};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, SystemTime};

/// How far back one can look when starting to follow a service.
const LOOK_BACK: Duration = Duration::from_secs(600);
/// Our own recorder's first epoch is cut short, so that there is something to see.
const FIRST_EPOCH: Duration = Duration::from_millis(200);
const MOST_MESSAGES: usize = 20;

#[derive(Clone, Copy, PartialEq)]
pub enum Pace {
    /// A frame for each epoch, for as long as there are any.
    Frames,
    /// Only the last. Our own recorder runs for at least this long.
    Once(Duration),
}

/// What has been read so far.
pub struct Seen {
    pub history: History,
    /// When the last epoch that was read ended, whether it got a frame or not.
    pub unix_ns: Option<u64>,
    pub epoch: Option<Duration>,
    /// The recorder's last warnings.
    pub messages: Vec<String>,
    /// Those of the latest recording.
    pub losses: Vec<Loss>,
    pub failure: Option<anyhow::Error>,
    /// Whether nothing is being recorded or read now.
    pub is_still: bool,
}

#[derive(Clone)]
pub struct Shared(Arc<Mutex<Seen>>);

impl Shared {
    pub fn new(is_live: bool) -> Self {
        Self(Arc::new(Mutex::new(Seen {
            history: History::new(is_live),
            unix_ns: None,
            epoch: None,
            messages: Vec::new(),
            losses: Vec::new(),
            failure: None,
            is_still: false,
        })))
    }

    pub fn lock(&self) -> MutexGuard<'_, Seen> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub struct Feed {
    /// What is being read, fit to print.
    pub title: String,
    pub is_live: bool,
    pub seen: Shared,
    /// Set by a signal, or to end the reading.
    pub stop: Arc<AtomicBool>,
    pub recorder: Option<Recorder>,
    reader: Option<JoinHandle<Result<()>>>,
}

impl Feed {
    pub fn start(args: &Args, pace: Pace) -> Result<Self> {
        let stop = Arc::<AtomicBool>::default();
        let records = args.target.is_given() || !args.flags().is_empty();
        let path = (args.trace.as_deref()).unwrap_or(Path::new(DAEMON_FOLDER));
        let since = SystemTime::now().checked_sub(args.last.unwrap_or(LOOK_BACK));
        let growing = (!records && args.to.is_none()).then(|| growing(path, since, &stop));
        let growing = growing.flatten();
        let is_live = growing.is_some() || args.trace.is_none();
        let mut feed = Self {
            title: shown(path),
            is_live,
            seen: Shared::new(is_live),
            stop,
            recorder: None,
            reader: None,
        };
        let reader = Reader {
            seen: feed.seen.clone(),
            stop: Arc::clone(&feed.stop),
            pace,
            since: None,
            is_ours: false,
        };
        feed.reader = Some(match growing {
            Some(follower) => thread::spawn(move || reader.follow(follower, since)),
            None if is_live => feed.record(args, reader)?,
            None => {
                let from = args.last.map(|last| start_of_last(path, last));
                let from = from.transpose().with_context(|| shown(path))?;
                let opened = pagetrail::input::open(path, &ReadOptions::default());
                let source = opened.with_context(|| shown(path))?.source;
                let cut = from
                    .or(args.to)
                    .map(|_| Cut::new(source.header(), from, args.to, 1));
                let cut = cut.transpose()?;
                thread::spawn(move || match cut {
                    Some(cut) => reader.read(transform::apply(source, cut)),
                    None => reader.read(source),
                })
            }
        });
        Ok(feed)
    }

    fn record(&mut self, args: &Args, mut reader: Reader) -> Result<JoinHandle<Result<()>>> {
        let (seen, is_once) = (self.seen.clone(), reader.pace != Pace::Frames);
        let tell = move |message| match is_once {
            true => crate::cli::say(message),
            false => {
                let messages = &mut seen.lock().messages;
                messages.push(message);
                messages.drain(..messages.len().saturating_sub(MOST_MESSAGES));
            }
        };
        let flags = args.flags();
        let (recorder, trace) = Recorder::start(&args.target, &flags, self.stop.clone(), tell)?;
        if !is_once {
            thread::sleep(FIRST_EPOCH);
            recorder.end_epoch();
        }
        let target = trace.header().target.to_string();
        self.title = target.strip_prefix("cgroup of ").unwrap_or(&target).into();
        (self.recorder, reader.is_ours) = (Some(recorder), true);
        Ok(thread::spawn(move || reader.read(trace)))
    }

    pub fn has_ended(&self) -> bool {
        self.reader.as_ref().is_none_or(JoinHandle::is_finished)
    }

    /// Waits for the reading to end, stops the recorder, and says what went wrong with either.
    pub fn join(&mut self) -> Result<()> {
        let read = self.reader.take().map_or(Ok(Ok(())), JoinHandle::join);
        self.recorder.take().map_or(Ok(()), Recorder::finish)?;
        let read = read.unwrap_or_else(|_| Err(anyhow!("the thread that reads it has failed")));
        read.with_context(|| self.title.clone())
    }
}

/// Where the last stretch of a finished recording begins.
fn start_of_last(path: &Path, last: Duration) -> Result<Point> {
    if !can_reopen(path) {
        return Err(usage("--last reads it twice; save it to a file first"));
    }
    let source = pagetrail::input::open(path, &ReadOptions::default())?.source;
    let end_ns = Workloads::survey(source, Some(path))?.end_ns();
    Ok(Point::Elapsed(
        end_ns.saturating_sub(last.as_nanos() as u64),
    ))
}

/// A follower, if a recorder is writing there. Anything else is left to the usual reader.
fn growing(path: &Path, since: Option<SystemTime>, stop: &Arc<AtomicBool>) -> Option<Follower> {
    let follower =
        (path.is_file() || path.is_dir()).then(|| Follower::new(path, since, stop.clone()));
    follower?.ok().filter(Follower::is_being_written)
}

struct Reader {
    seen: Shared,
    stop: Arc<AtomicBool>,
    pace: Pace,
    /// Epochs that ended before this time of day get no frame, so as to catch up sooner.
    since: Option<u64>,
    is_ours: bool,
}

impl Reader {
    fn follow(mut self, mut follower: Follower, since: Option<SystemTime>) -> Result<()> {
        let since = since.and_then(|it| it.duration_since(SystemTime::UNIX_EPOCH).ok());
        self.since = since.map(|it| it.as_nanos() as u64);
        if self.pace != Pace::Frames {
            follower.stop_at_the_present();
        }
        while let Some(recording) = follower.next_recording()? {
            self.read(recording)?;
        }
        Ok(())
    }

    fn read(&self, mut source: impl Source) -> Result<()> {
        let mut watch = Watch::new(source.header());
        let epoch = source.header().epoch_ns.map(Duration::from_nanos);
        self.seen.lock().is_still = false;
        let note = |watch: &mut Watch, wants_frame: bool, losses: Vec<Loss>| {
            let frame = wants_frame.then(|| watch.frame(&losses)).flatten();
            let mut seen = self.seen.lock();
            frame.into_iter().for_each(|frame| seen.history.push(frame));
            (seen.losses, seen.epoch, seen.unix_ns) = (losses, epoch, watch.unix_ns());
        };
        while let Some(block) = source.next_block()? {
            let Block::Epoch(epoch) = block else {
                return Err(usage(
                    "it is a list of references with no epochs; give a recording, or try `replay`",
                ));
            };
            let stride = self.seen.lock().history.stride();
            let is_due = watch.add(&epoch, source.detail(), stride);
            let is_shown = self.pace == Pace::Frames && watch.unix_ns() >= self.since;
            note(&mut watch, is_due && is_shown, source.losses());
            let end = Duration::from_nanos(epoch.end_ns());
            let is_enough = self.is_ours && matches!(self.pace, Pace::Once(least) if end >= least);
            if is_enough || self.stop.load(Relaxed) {
                break;
            }
        }
        note(&mut watch, true, source.losses());
        self.seen.lock().is_still = true;
        Ok(())
    }
}
