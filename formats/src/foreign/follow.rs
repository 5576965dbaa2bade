//! Reads what a recorder is still writing, and waits for more.

use super::segments::{file_name, is_growing, is_locked, losses_in, missing_segments, unreadable};
use crate::{Block, Detail, Error, Header, Loss, Result, Source, pgt};
use std::collections::BTreeSet;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, SystemTime};

const POLL_INTERVAL: Duration = Duration::from_millis(200);

/// Follows a trace file, or the folder of a rotating recorder, as `tail -F` follows a log.
///
/// Each start of the recorder is a recording of its own, whose epochs, objects, processes and
/// workloads are numbered afresh. So whatever reads it must start afresh too:
///
/// ```no_run
/// # use pagetrail_formats::{Follower, Source};
/// let stop = std::sync::Arc::default();
/// let mut follower = Follower::new("/var/lib/pagetrail", None, stop)?;
/// while let Some(mut recording) = follower.next_recording()? {
///     while let Some(block) = recording.next_block()? {
///         // An epoch, as soon as it is written.
///     }
///     recording.losses().iter().for_each(|loss| eprintln!("{loss}"));
/// }
/// # Ok::<(), pagetrail_formats::Error>(())
/// ```
///
/// Both calls wait. Once `stop` is set, from any thread or a signal handler, both give `None`
/// within a fifth of a second.
pub struct Follower {
    path: PathBuf,
    is_folder: bool,
    since: Option<SystemTime>,
    patience: Patience,
    /// The recordings that have been handed out. The clock may step back, so their order is no guide.
    done: BTreeSet<String>,
    /// What could not be read since the last of them.
    losses: Vec<Loss>,
}

/// One run of the recorder, across its segments. It ends when the recorder does, however that ends.
/// Segments that are damaged, or deleted before their turn, are [losses](Source::losses).
pub struct Followed {
    header: Header,
    reader: pgt::Reader<Tail>,
    segment: Segment,
    patience: Patience,
    losses: Vec<Loss>,
    has_ended: bool,
}

/// A file named `STAMP-NUMBER.pgt`. A recorder that restarts moves it to the subfolder `STAMP`.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Segment {
    /// Empty for a trace that is one file.
    stamp: String,
    number: u64,
    path: PathBuf,
}

/// A file that ends only when its writer has let go of it.
struct Tail {
    file: File,
    patience: Patience,
}

#[derive(Clone)]
struct Patience {
    stop: Arc<AtomicBool>,
    waits: bool,
}

impl Patience {
    fn is_over(&self) -> bool {
        self.stop.load(Relaxed)
    }
}

impl Follower {
    /// Starts at the oldest segment, also of the recordings that were set aside. With `since`, it
    /// skips the segments that were finished before then; the first one read may begin earlier.
    pub fn new(
        path: impl Into<PathBuf>,
        since: Option<SystemTime>,
        stop: Arc<AtomicBool>,
    ) -> Result<Self> {
        let path = path.into();
        let is_folder = path.metadata()?.is_dir();
        if is_folder {
            path.read_dir()?;
        }
        let follower = Self {
            path,
            is_folder,
            since,
            patience: Patience { stop, waits: true },
            done: BTreeSet::new(),
            losses: Vec::new(),
        };
        // Damage in a folder is only a loss, but the newest segment's permissions are those of all.
        if let Some(newest) = follower.segments().last() {
            let file = newest.open()?;
            if !is_folder {
                pgt::Reader::new(file)?;
            }
        }
        Ok(follower)
    }

    /// Makes it end with what has been written, and wait for nothing.
    pub fn stop_at_the_present(&mut self) {
        self.patience.waits = false;
    }

    /// Whether a recorder is writing there now.
    pub fn is_being_written(&self) -> bool {
        self.segments().iter().rev().any(|it| is_growing(&it.path))
    }

    /// The next recording. In a folder it waits for one to begin; a file is only one. It fails
    /// on what a running recorder writes and this release cannot read.
    pub fn next_recording(&mut self) -> Result<Option<Followed>> {
        while !self.patience.is_over() {
            let mut segments = self.segments();
            let present: BTreeSet<_> = segments.iter().map(|s| s.stamp.clone()).collect();
            segments.retain(|segment| !self.done.contains(&segment.stamp) && self.wants(segment));
            for segment in segments {
                self.done.insert(segment.stamp.clone());
                match segment.read(&self.patience) {
                    Ok(reader) => {
                        return Ok(Some(Followed {
                            header: reader.header().clone(),
                            reader,
                            segment,
                            patience: self.patience.clone(),
                            losses: std::mem::take(&mut self.losses),
                            has_ended: false,
                        }));
                    }
                    Err(error) if is_growing(&segment.path) && !self.patience.is_over() => {
                        return Err(error);
                    }
                    Err(error) => self.losses.push(unreadable(&segment.path, &error)),
                }
            }
            if !(self.is_folder && self.patience.waits) {
                break;
            }
            self.done.extend(present);
            std::thread::sleep(POLL_INTERVAL);
        }
        Ok(None)
    }

    fn segments(&self) -> BTreeSet<Segment> {
        let whole = Segment {
            path: self.path.clone(),
            ..Segment::default()
        };
        match self.is_folder {
            true => list(&self.path),
            false => [whole].into(),
        }
    }

    fn wants(&self, segment: &Segment) -> bool {
        let changed = || segment.open().ok()?.metadata().ok()?.modified().ok();
        let is_recent = |since| changed().is_none_or(|changed| changed >= since);
        !self.is_folder || self.since.is_none_or(is_recent) || is_growing(&segment.path)
    }
}

impl Followed {
    /// The recorder begins a segment before it ends the one before, so there is no need to wait.
    fn move_on(&mut self) -> bool {
        let Segment { stamp, path, .. } = self.segment.clone();
        let Some(folder) = path.parent().filter(|_| !stamp.is_empty()) else {
            return false;
        };
        let mut number = self.segment.number;
        for next in list(folder) {
            if next.stamp != stamp || next.number <= number {
                continue;
            }
            let missing = missing_segments(std::mem::replace(&mut number, next.number), number);
            self.losses.extend(missing.map(|what| Loss {
                place: format!("before {}", file_name(&next.path)),
                what,
            }));
            match next.read(&self.patience) {
                Ok(reader) if reader.header().recording != self.header.recording => {
                    let error =
                        Error::invalid("its header", "it is another recording's", "move it");
                    self.losses.push(unreadable(&next.path, &error));
                }
                Ok(mut reader) => {
                    self.losses = self.losses();
                    reader.follow(&mut self.reader);
                    (self.reader, self.segment) = (reader, next);
                    return true;
                }
                Err(error) => self.losses.push(unreadable(&next.path, &error)),
            }
        }
        false
    }
}

impl Source for Followed {
    fn header(&self) -> &Header {
        &self.header
    }

    fn next_block(&mut self) -> Result<Option<Block>> {
        while !self.has_ended && !self.patience.is_over() {
            match self.reader.next_block() {
                Ok(Some(block)) => return Ok(Some(block)),
                Ok(None) => {}
                Err(_) if self.patience.is_over() => break,
                Err(error) if self.segment.stamp.is_empty() => return Err(error),
                Err(error) => self.losses.push(unreadable(&self.segment.path, &error)),
            }
            self.has_ended = !self.move_on();
        }
        Ok(None)
    }

    fn detail(&self) -> Option<&Detail> {
        self.reader.detail()
    }

    fn losses(&self) -> Vec<Loss> {
        [
            self.losses.clone(),
            losses_in(&self.segment.path, &self.reader),
        ]
        .concat()
    }
}

/// The segments of a folder and of its subfolders, oldest first. An empty file is left for later:
/// to ask whether it is locked could take the lock from the recorder that has just made it.
fn list(folder: &Path) -> BTreeSet<Segment> {
    let entries = |folder: &Path| folder.read_dir().into_iter().flatten().flatten();
    // In this order, one that is moved meanwhile is found twice and not never.
    let mut files: Vec<_> = entries(folder).collect();
    files.extend(entries(folder).flat_map(|below| entries(&below.path())));
    let segment = |file: std::fs::DirEntry| {
        let name = file.file_name().into_string().ok()?;
        let (stamp, number) = name.strip_suffix(".pgt")?.split_once("Z-")?;
        let segment = Segment {
            stamp: format!("{stamp}Z"),
            number: number.parse().ok()?,
            path: folder.join(&name),
        };
        let is_stamp = stamp.chars().all(|c| matches!(c, '0'..='9' | 'T' | '.'));
        let has_bytes = |found: std::fs::Metadata| found.is_file() && found.len() > 0;
        (is_stamp && file.metadata().is_ok_and(has_bytes)).then_some(segment)
    };
    files.into_iter().filter_map(segment).collect()
}

impl Segment {
    fn open(&self) -> io::Result<File> {
        File::open(&self.path).or_else(|error| {
            let aside = self
                .path
                .with_file_name(&self.stamp)
                .join(file_name(&self.path));
            File::open(aside).map_err(|_| error)
        })
    }

    fn read(&self, patience: &Patience) -> Result<pgt::Reader<Tail>> {
        let (file, patience) = (self.open()?, patience.clone());
        let is_left_early = !patience.waits && is_locked(&file);
        let mut reader = pgt::Reader::new(Tail { file, patience })?;
        reader.is_growing = is_left_early;
        Ok(reader)
    }
}

impl Read for Tail {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while !self.patience.is_over() {
            // Asked first, so that what is written just before the writer goes is not missed.
            let may_grow = self.patience.waits && is_locked(&self.file);
            match self.file.read(buffer)? {
                0 if may_grow => std::thread::sleep(POLL_INTERVAL),
                length => return Ok(length),
            }
        }
        Err(io::Error::other("it is no longer followed"))
    }
}
