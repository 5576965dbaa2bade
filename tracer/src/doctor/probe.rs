//! A short real recording of a child process whose pages are known.

use crate::claim::Claim;
use crate::sampler::{self, Options, Sampler, SourceChoice, Target};
use anyhow::{Context, Result, ensure};
use nix::sys::mman::{MapFlags, MmapAdvise, ProtFlags, madvise, mmap_anonymous};
use nix::sys::signal::{Signal, kill};
use nix::sys::wait::waitpid;
use nix::unistd::{ForkResult, Pid, fork};
use pagetrail_formats::{Activity, Epoch, Header, Object, PageSet};
use std::fs::{self, File};
use std::io::{Read, Write};
use std::os::unix::{fs::FileExt, net::UnixStream};
use std::path::PathBuf;
use std::time::Duration;

const PAGES: u64 = 256;

/// How a set of recorded pages compares with the truth.
#[derive(Clone, Copy)]
pub struct Tally {
    pub used: u64,
    pub seen: u64,
    pub invented: u64,
}

pub struct Trial {
    pub header: Header,
    pub memory: Tally,
    pub written: Tally,
    pub file_reads: Tally,
    pub file_writes: Tally,
    pub short_lived: Tally,
}

/// The pages that the child uses in the epoch under test: it reads one set and writes the other.
fn pages_read() -> PageSet {
    (0..PAGES).step_by(4).collect()
}

fn pages_written() -> PageSet {
    (1..PAGES).step_by(4).collect()
}

pub fn try_source(source: SourceChoice) -> Result<Trial> {
    let source = sampler::resolve(source)?;
    let (memory, brief) = (Region::map()?, Region::map()?);
    let file = Scratch::create()?;
    let child = Subject::start(|pause| {
        memory.write(&(0..PAGES).into());
        pause()?;
        memory.read(&pages_read());
        memory.write(&pages_written());
        file.read_and_write()?;
        Subject::start(|_| {
            brief.write(&pages_written());
            Ok(())
        })?;
        pause()
    })?;
    let target = Target::Pid(child.pid.as_raw() as u32);
    let _claim = Claim::take(&target, source)?;
    let mut sampler = Sampler::start(
        &target,
        Options {
            source,
            exact_writes: false,
            epoch: Duration::ZERO,
            max_cpu: None,
        },
    )?;
    let mut header = Header::default();
    sampler.describe(&mut header);
    let (first, _) = sampler.sample()?;
    child.step()?;
    sampler.attend()?;
    let (mut epoch, _) = sampler.sample()?;
    epoch.objects.extend(first.objects);
    for caveat in first.caveats.iter().chain(&epoch.caveats) {
        if !header.caveats.contains(caveat) {
            header.caveats.push(caveat.clone());
        }
    }

    let in_region = |region: &Region, pages| {
        gather(&epoch, |o| o.kind.is_private(), region.first_page(), pages)
    };
    let in_file = |pages| gather(&epoch, |o| file.is_named(o), 0, pages);
    let all = pages_read().union(&pages_written());
    Ok(Trial {
        header,
        memory: Tally::of(&in_region(&memory, referenced), &all),
        written: Tally::of(&in_region(&memory, written), &pages_written()),
        file_reads: Tally::of(
            &in_file(referenced).difference(&pages_written()),
            &pages_read(),
        ),
        file_writes: Tally::of(&in_file(written), &pages_written()),
        short_lived: Tally::of(&in_region(&brief, referenced), &pages_written()),
    })
}

fn referenced(activity: &Activity) -> &PageSet {
    &activity.referenced
}

fn written(activity: &Activity) -> &PageSet {
    &activity.written
}

/// The [`PAGES`] pages from `first` on, of the objects wanted.
fn gather(
    epoch: &Epoch,
    wanted: impl Fn(&Object) -> bool,
    first: u64,
    pages: fn(&Activity) -> &PageSet,
) -> PageSet {
    let is_wanted = |activity: &&Activity| {
        epoch
            .objects
            .iter()
            .any(|o| o.id == activity.object && wanted(o))
    };
    let all = epoch
        .activity
        .iter()
        .filter(is_wanted)
        .flat_map(|activity| pages(activity).iter());
    all.filter_map(|page| page.checked_sub(first).filter(|&page| page < PAGES))
        .collect()
}

impl Tally {
    fn of(seen: &PageSet, truth: &PageSet) -> Self {
        Self {
            used: truth.len(),
            seen: seen.intersection(truth).len(),
            invented: seen.difference(truth).len(),
        }
    }
}

/// Anonymous memory that only child processes touch. It is never unmapped.
struct Region(*mut u8);

impl Region {
    fn map() -> Result<Self> {
        let length = usize::try_from(PAGES * procfs::page_size())?;
        let access = ProtFlags::PROT_READ | ProtFlags::PROT_WRITE;
        // SAFETY: a new mapping, at an address of the kernel's choosing, disturbs nothing.
        let start =
            unsafe { mmap_anonymous(None, length.try_into()?, access, MapFlags::MAP_PRIVATE) }?;
        // SAFETY: the advice changes no contents. It fails only where there are no huge pages.
        let _ = unsafe { madvise(start, length, MmapAdvise::MADV_NOHUGEPAGE) };
        Ok(Self(start.as_ptr().cast()))
    }

    fn first_page(&self) -> u64 {
        self.0 as u64 / procfs::page_size()
    }

    fn addresses(&self, pages: &PageSet) -> impl Iterator<Item = *mut u8> {
        let within = pages.iter().filter(|&page| page < PAGES);
        within.map(|page| self.0.wrapping_add((page * procfs::page_size()) as usize))
    }

    fn read(&self, pages: &PageSet) {
        for address in self.addresses(pages) {
            // SAFETY: the address is within the mapping, to which no reference exists.
            unsafe { address.read_volatile() };
        }
    }

    fn write(&self, pages: &PageSet) {
        for address in self.addresses(pages) {
            // SAFETY: as in `read`.
            unsafe { address.write_volatile(1) };
        }
    }
}

/// A temporary file of [`PAGES`] pages.
struct Scratch(tempfile::TempPath);

impl Scratch {
    fn create() -> Result<Self> {
        // /tmp is often a tmpfs, and most files of interest are on a disk.
        let make =
            |folder: PathBuf| tempfile::NamedTempFile::with_prefix_in("pagetrail-doctor-", folder);
        let mut file = (make("/var/tmp".into()).or_else(|_| make(std::env::temp_dir())))
            .context("cannot make a file to try; set TMPDIR to a writable folder")?;
        let page = vec![1; procfs::page_size() as usize];
        (0..PAGES).try_for_each(|_| file.write_all(&page))?;
        Ok(Self(file.into_temp_path()))
    }

    fn read_and_write(&self) -> Result<()> {
        let file = File::options().read(true).write(true).open(&self.0)?;
        let at = |page| page * procfs::page_size();
        pages_read()
            .iter()
            .try_for_each(|page| file.read_exact_at(&mut [0], at(page)))?;
        Ok(pages_written()
            .iter()
            .try_for_each(|page| file.write_all_at(&[2], at(page)))?)
    }

    fn is_named(&self, object: &Object) -> bool {
        (self.0.file_name())
            .is_some_and(|name| object.name.as_bytes().ends_with(name.as_encoded_bytes()))
    }
}

/// A child process that runs from pause to pause, and is killed when dropped.
struct Subject {
    pid: Pid,
    link: UnixStream,
}

impl Subject {
    /// Returns at the child's first pause, or its exit.
    fn start(work: impl FnOnce(&dyn Fn() -> Result<()>) -> Result<()>) -> Result<Self> {
        ensure!(
            fs::read_dir("/proc/self/task")?.count() == 1,
            "cannot fork while threads run"
        );
        let (link, childs_link) = UnixStream::pair()?;
        // SAFETY: the process has one thread, so the child may do whatever the parent could.
        let ForkResult::Parent { child } = unsafe { fork() }? else {
            drop(link);
            let status = work(&|| exchange(&childs_link)).is_err().into();
            // SAFETY: `_exit` takes no pointer, and skips the clean-up that belongs to the parent.
            unsafe { libc::_exit(status) }
        };
        drop(childs_link);
        let subject = Self { pid: child, link };
        let _paused_or_exited = (&subject.link).read(&mut [0])?;
        Ok(subject)
    }

    fn step(&self) -> Result<()> {
        exchange(&self.link).context("the test process failed")
    }
}

fn exchange(mut link: &UnixStream) -> Result<()> {
    link.write_all(&[0])?;
    Ok(link.read_exact(&mut [0])?)
}

impl Drop for Subject {
    fn drop(&mut self) {
        let _ = kill(self.pid, Signal::SIGKILL);
        let _ = waitpid(self.pid, None);
    }
}
