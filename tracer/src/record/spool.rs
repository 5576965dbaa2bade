//! Encodes epochs and hands the bytes to a thread, so that a slow disk never delays a sample.

use super::signals::{Event, PATIENCE, Signals};
use super::store::Store;
use crate::cli::Rotation;
use anyhow::{Result, anyhow, bail};
use pagetrail_formats::{Block, Detail, Epoch, Header, Sink, pgt::Writer};
use std::cell::RefCell;
use std::io::{self, Write};
use std::rc::Rc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

/// Compressed bytes that may wait for the disk: hours of most workloads.
const MOST_QUEUED_BYTES: u64 = 8 << 20;
/// A capped folder is split into at least this many segments, since they are deleted whole.
const SEGMENTS_PER_CAP: u64 = 8;

const POLL_INTERVAL: Duration = Duration::from_millis(5);

enum Job {
    End(Vec<u8>),
    /// `telling` is whether it says anything about any page.
    Epoch {
        bytes: Vec<u8>,
        telling: bool,
    },
    /// The end of one segment, and the header of the next.
    NextSegment {
        number: u64,
        ending: Vec<u8>,
        opening: Vec<u8>,
    },
}

/// What reached the store.
#[derive(Default)]
pub struct Written {
    pub epochs: u64,
    pub bytes: u64,
    pub segments: u64,
    /// Segments deleted to stay under the cap.
    pub deleted: u64,
    /// Whether there is a trace: some epoch told of some page.
    pub kept: bool,
    /// Whether what was being written has been deleted.
    pub is_lost: bool,
    pub error: Option<io::Error>,
}

#[derive(Clone, Default)]
struct Buffer(Rc<RefCell<Vec<u8>>>);

impl Write for Buffer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.borrow_mut().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub struct Spool {
    header: Header,
    rotation: Rotation,
    writer: Writer<Buffer>,
    buffer: Buffer,
    segment_start: Duration,
    segment_bytes: u64,
    queued_bytes: Arc<AtomicU64>,
    jobs: mpsc::Sender<Job>,
    thread: JoinHandle<Written>,
}

impl Spool {
    /// Writes the header at once, so that a full disk shows before the workload starts.
    pub fn start(mut store: Store, header: Header, rotation: Rotation) -> Result<Self> {
        let buffer = Buffer::default();
        let writer = Writer::new(buffer.clone(), &header)?;
        let opening = buffer.0.take();
        store.append(&opening)?;
        let segment_bytes = opening.len() as u64;
        let written = Written {
            bytes: segment_bytes,
            segments: 1,
            ..Written::default()
        };
        let (jobs, queue) = mpsc::channel();
        let queued_bytes = Arc::<AtomicU64>::default();
        let queued = Arc::clone(&queued_bytes);
        let thread = thread::Builder::new()
            .name("writer".into())
            .spawn(move || written.work_through(&queue, store, &queued))?;
        Ok(Self {
            header,
            rotation,
            writer,
            buffer,
            segment_start: Duration::ZERO,
            segment_bytes,
            queued_bytes,
            jobs,
            thread,
        })
    }

    pub fn has_failed(&self) -> bool {
        self.thread.is_finished()
    }

    pub fn is_backed_up(&self) -> bool {
        self.queued_bytes.load(Relaxed) > MOST_QUEUED_BYTES
    }

    pub fn write(&mut self, epoch: Epoch, detail: &Detail) -> Result<()> {
        let telling = !epoch.activity.is_empty();
        self.writer
            .write_detailed(&Block::Epoch(epoch), Some(detail))?;
        self.send(|bytes| Job::Epoch { bytes, telling });
        Ok(())
    }

    /// Starts a new segment if one is due, and says whether it did. Call it between epochs.
    pub fn rotate_if_due(&mut self, now: Duration) -> Result<bool> {
        let Rotation {
            rotate_time,
            rotate_size,
            max_size,
            ..
        } = self.rotation;
        let mut sizes = rotate_size
            .into_iter()
            .chain(max_size.map(|cap| cap / SEGMENTS_PER_CAP));
        let period = |time: Duration, at: Duration| at.as_nanos() / time.as_nanos();
        let is_due = sizes.any(|size| self.segment_bytes >= size)
            || rotate_time.is_some_and(|time| period(time, now) > period(time, self.segment_start));
        if is_due {
            self.writer.finish()?;
            let ending = self.take_bytes();
            self.header.segment += 1;
            (self.segment_start, self.segment_bytes) = (now, 0);
            let number = self.header.segment;
            self.writer = Writer::new(self.buffer.clone(), &self.header)?;
            self.send(|opening| Job::NextSegment {
                number,
                ending,
                opening,
            });
        }
        Ok(is_due)
    }

    /// Ends the trace, and waits until it is on disk or the user gives up.
    pub fn finish(mut self, signals: &Signals) -> Result<Written> {
        let ended = self.writer.finish().map(|()| self.send(Job::End));
        drop(self.jobs);
        let is_done = || self.thread.is_finished();
        // sudo and timeout may deliver one signal twice, so an early one is no sign of impatience.
        let patient_until = Instant::now() + PATIENCE;
        while !is_done() && Instant::now() < patient_until {
            thread::sleep(POLL_INTERVAL);
        }
        if !is_done() {
            while signals.wait(None, Duration::ZERO)?.is_some() {}
            say!("Waiting for the trace to be written. Ctrl-C gives up the epochs that are not.");
        }
        while !is_done() {
            if let Some(Event::Stop(_)) = signals.wait(None, POLL_INTERVAL)? {
                bail!("gave up waiting; the trace lacks its last epochs");
            }
        }
        let written = self
            .thread
            .join()
            .map_err(|_| anyhow!("the writer thread failed"))?;
        ended?;
        Ok(written)
    }

    /// What the writer has made since the last call, which counts as queued from now on.
    fn take_bytes(&mut self) -> Vec<u8> {
        let bytes = self.buffer.0.take();
        self.segment_bytes += bytes.len() as u64;
        self.queued_bytes.fetch_add(bytes.len() as u64, Relaxed);
        bytes
    }

    fn send(&mut self, job: impl FnOnce(Vec<u8>) -> Job) {
        let job = job(self.take_bytes());
        // A thread that has stopped gives its error to `finish`.
        let _ = self.jobs.send(job);
    }
}

impl Written {
    fn work_through(
        mut self,
        queue: &mpsc::Receiver<Job>,
        mut store: Store,
        queued: &AtomicU64,
    ) -> Self {
        let result = queue
            .iter()
            .try_for_each(|job| self.carry_out(&job, &mut store, queued));
        (self.deleted, self.is_lost) = (store.deleted(), store.is_lost());
        self.error = result.and(store.sync()).err();
        self
    }

    fn carry_out(&mut self, job: &Job, store: &mut Store, queued: &AtomicU64) -> io::Result<()> {
        let length = match job {
            Job::NextSegment {
                number,
                ending,
                opening,
            } => {
                store.next_segment(*number, ending, opening)?;
                self.segments += 1;
                ending.len() + opening.len()
            }
            Job::End(bytes) | Job::Epoch { bytes, .. } => {
                store.append(bytes)?;
                bytes.len()
            }
        };
        self.bytes += length as u64;
        queued.fetch_sub(length as u64, Relaxed);
        if let Job::Epoch { telling, .. } = job {
            self.epochs += 1;
            if *telling {
                store.commit()?;
                self.kept = true;
            }
        }
        Ok(())
    }
}
