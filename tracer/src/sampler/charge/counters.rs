//! A cgroup's memory counters, of either version, kept open.

use super::meter::Reading;
use crate::cgroup::Stat;
use crate::sampler::bpf::Books;
use crate::sampler::machine;
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;

enum Version {
    One {
        kernel: Option<File>,
    },
    Two {
        swap: Option<File>,
        cpu: Option<File>,
    },
}

pub struct Counters {
    stat: File,
    total: File,
    /// Version 2 has it from Linux 5.19.
    peak: Option<File>,
    /// For what no file shows.
    books: Option<Books>,
    /// Whether the last reading reset `peak`.
    pub has_reset: bool,
    /// The highest total of the cgroup's life.
    lifetime_peak: Option<u64>,
    version: Version,
}

impl Counters {
    /// Fails for a cgroup without the memory controller, and for the root, which is not counted.
    pub fn open(cgroup: &Path) -> Option<Self> {
        let open = |name| File::open(cgroup.join(name)).ok();
        let (total, peak, version) = match open("memory.current") {
            Some(total) => {
                let mut writable = File::options();
                let writable = writable.read(true).write(true);
                let peak = writable.open(cgroup.join("memory.peak")).ok();
                let (swap, cpu) = (open("memory.swap.current"), open("cpu.stat"));
                let peak = peak.or_else(|| open("memory.peak"));
                (total, peak, Version::Two { swap, cpu })
            }
            None if cgroup.join("release_agent").exists() => return None,
            None => {
                let total = open("memory.usage_in_bytes")?;
                let kernel = open("memory.kmem.usage_in_bytes");
                let version = Version::One { kernel };
                (total, open("memory.max_usage_in_bytes"), version)
            }
        };
        Some(Self {
            stat: open("memory.stat")?,
            total,
            books: Books::open(cgroup),
            peak,
            has_reset: false,
            lifetime_peak: None,
            version,
        })
    }

    /// Far cheaper than [`Counters::read`].
    pub fn total(&self) -> Option<u64> {
        number(&self.total)
    }

    /// The first reading has the peak of the cgroup's life. Fails once the cgroup is removed.
    pub fn read(&mut self) -> Option<Reading> {
        let highest = self.peak.as_ref().and_then(number);
        let highest = highest.or_else(|| self.books.as_ref()?.peak());
        let peak = highest.filter(|_| self.has_reset || highest > self.lifetime_peak);
        self.reset_peak();
        self.lifetime_peak = self.lifetime_peak.max(highest);
        // The files are read at different moments. The lesser total has no cache that `stat` lacks.
        let (total, kernel) = (self.total()?, self.kernel());
        let stat = self.stat()?;
        let total = total.min(self.total()?);
        let (usage, dirty) = match &self.version {
            Version::One { .. } => (
                stat.usage_in_version_1(
                    kernel.min(self.kernel()),
                    self.books.as_ref().and_then(Books::reclaimable_slab),
                )?,
                stat.sum(&["total_dirty", "total_writeback"])?,
            ),
            Version::Two { swap, .. } => (
                stat.usage(
                    total,
                    swap.as_ref().and_then(number),
                    machine::charges_hugetlb(),
                )?,
                stat.sum(&["file_dirty", "file_writeback"])?,
            ),
        };
        Some(Reading {
            usage,
            total,
            peak,
            dirty,
        })
    }

    /// Reading `memory.stat` brings it up to date only after enough changes, and the kernel loses
    /// count of those that race with an update. It may then be wrong by any amount for seconds.
    /// From Linux 5.13 to 6.15, reading `cpu.stat` updates all of a cgroup's counts regardless.
    fn stat(&self) -> Option<Stat> {
        if let Version::Two { cpu: Some(cpu), .. } = &self.version {
            text(cpu);
        }
        text(&self.stat).map(Stat)
    }

    /// From Linux 6.12 a reset is meant for one descriptor, but it makes the others that have been
    /// reset forget their peaks too. So we leave it to anyone else who uses it. In version 1 it is
    /// everyone's.
    fn reset_peak(&mut self) {
        let (Version::Two { .. }, Some(peak)) = (&self.version, &self.peak) else {
            return;
        };
        let watchers = self.books.as_ref().and_then(Books::peak_watchers);
        let is_ours = watchers == Some(self.has_reset.into());
        let has_reset = is_ours && peak.write_at(b"reset", 0).is_ok();
        if std::mem::replace(&mut self.has_reset, has_reset) && !has_reset {
            // It would never show the peak of the cgroup's life again.
            self.peak = None;
        }
    }

    fn kernel(&self) -> Option<u64> {
        match &self.version {
            Version::One { kernel } => number(kernel.as_ref()?),
            Version::Two { .. } => None,
        }
    }

    pub fn lifetime_peak(&self) -> Option<u64> {
        self.lifetime_peak
    }
}

fn text(file: &File) -> Option<String> {
    let mut bytes = [0; 8192];
    let length = file.read_at(&mut bytes, 0).ok()?;
    Some(str::from_utf8(&bytes[..length]).ok()?.into())
}

fn number(file: &File) -> Option<u64> {
    text(file)?.trim().parse().ok()
}
