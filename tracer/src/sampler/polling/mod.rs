//! The feed for kernels that allow no eBPF: it looks at `/proc` once an epoch.

mod cache;
mod files;
mod layout;
mod members;
mod pagemap;

use super::facts::{
    CgroupId, Change, Event, Fact, FileFact, FileId, Mapping, ProcessState, Sink, Step, Table,
    Tgid, Usage, Visit,
};
use super::feed::{Feed, Gaps};
use super::target::Target;
use super::{clear_refs, machine};
use crate::cgroup::{Hierarchy, id_of};
use anyhow::Result;
use cache::CacheReader;
use files::Sightings;
use layout::Region;
use members::Member;
use pagemap::Pagemap;
use rustc_hash::{FxHashMap, FxHashSet};
use std::fs::Metadata;
use std::io::ErrorKind;
use std::os::fd::BorrowedFd;
use std::path::Path;

struct Known {
    cgroup: CgroupId,
    member: Member,
    mappings: Vec<Mapping>,
    /// Whether it was forked from a traced process, and so may come to own pages that it did not make.
    is_fork: bool,
}

pub struct PollingFeed {
    target: Target,
    /// Present if the target may hold several cgroups.
    hierarchy: Option<Hierarchy>,
    /// Whether the tracer resets those bits, so that they tell of writes.
    has_soft_dirty: bool,
    known: FxHashMap<Tgid, Known>,
    sightings: Sightings,
    cache: CacheReader,
    /// The files whose cached pages this sample, and the one before, have followed.
    followed: FxHashSet<FileId>,
    followed_before: FxHashSet<FileId>,
    /// When processes were last listed: on the monotonic clock, and in ticks since boot.
    last_look: Option<(u64, u64)>,
    lost_events: u64,
}

impl PollingFeed {
    pub fn start(target: &Target, has_soft_dirty: bool) -> Result<Self> {
        Ok(Self {
            target: target.clone(),
            hierarchy: target.hierarchy().filter(|_| target.is_of_cgroups()),
            has_soft_dirty,
            known: FxHashMap::default(),
            sightings: Sightings::default(),
            cache: CacheReader::new()?,
            followed: FxHashSet::default(),
            followed_before: FxHashSet::default(),
            last_look: None,
            lost_events: 0,
        })
    }

    /// What a process that is listed now has done since the last look, if it is new or changed.
    fn step_of(&self, member: &Member, cgroup: CgroupId) -> Option<Step> {
        let image_of = |pid: i32| {
            self.known
                .get(&Tgid(pid as u32))
                .map(|known| known.member.image)
        };
        let is_older = self
            .last_look
            .is_none_or(|(_, ticks)| member.stat.starttime < ticks);
        match image_of(member.stat.pid) {
            Some(image) if image != member.image => Some(Step::Executed),
            Some(_) => {
                let before = self.known.get(&Tgid(member.stat.pid as u32))?.cgroup;
                (cgroup != before && cgroup != 0).then_some(Step::Found)
            }
            None if is_older && !matches!(self.target, Target::Command(_)) => Some(Step::Found),
            None if image_of(member.stat.ppid) == Some(member.image) => Some(Step::Forked),
            None => Some(Step::Executed),
        }
    }

    fn sample_pages(&mut self, tgid: Tgid, thread: u32, sink: &mut Sink<'_>) -> Result<()> {
        let pagemap = Pagemap::open(thread)?;
        let regions = layout::read(thread)?;
        let mut tell = |fact: Fact<'_>| {
            sink(Event {
                tgid,
                time: machine::now(),
                fact,
            })
        };
        let (mut is_first_look, mut is_fork) = (true, false);
        if let Some(known) = self.known.get_mut(&tgid) {
            (is_first_look, is_fork) = (known.mappings.is_empty(), known.is_fork);
            let now: Vec<_> = regions
                .iter()
                .map(|region| region.mapping.clone())
                .collect();
            for pages in layout::unmapped(&known.mappings, &now) {
                tell(Fact::Memory(Change::Unmapped(pages)))?;
            }
            known.mappings = now;
        }
        for region in &regions {
            if let Some((link, metadata)) = &region.file {
                self.meet(link, metadata, &mut tell)?;
            }
            if let Some(name) = &region.name {
                tell(Fact::Memory(Change::Named(
                    region.mapping.pages.clone(),
                    name.as_bytes(),
                )))?;
            }
            if region.has_pages {
                self.sample_region(region, &pagemap, is_first_look, is_fork, &mut tell)?;
            }
        }
        for (link, metadata) in cache::open_files(thread) {
            self.meet(&link, &metadata, &mut tell)?;
            self.follow(&link, files::identify(&metadata), &mut tell)?;
        }
        Ok(())
    }

    fn meet(&mut self, link: &Path, metadata: &Metadata, tell: &mut Tell<'_>) -> Result<()> {
        match self.sightings.meet(link, metadata) {
            Some(info) => tell(Fact::File(files::identify(metadata), FileFact::Seen(info))),
            None => Ok(()),
        }
    }

    fn sample_region(
        &self,
        region: &Region,
        pagemap: &Pagemap,
        is_first_look: bool,
        is_fork: bool,
        tell: &mut Tell<'_>,
    ) -> Result<()> {
        let mut rest = region.mapping.pages.clone();
        while !rest.is_empty() {
            let pages = pagemap::first_table(&rest);
            let mut entries = pagemap.read(&pages)?;
            rest.start = pages.end;
            if entries
                .words
                .iter()
                .all(|word| word.present | word.swapped == 0)
            {
                rest.start = pagemap.skip_hole(&rest);
                continue;
            }
            for word in &mut entries.words {
                // A page was made here only if it was written since the last sample. But a child
                // starts with its parent's soft-dirty bits.
                word.inherited = match (self.has_soft_dirty, is_first_look) {
                    (false, false) if !is_fork => 0,
                    (false, _) => word.shared,
                    (true, true) => word.shared | word.anonymous & !word.dirty,
                    (true, false) => word.anonymous & !word.dirty,
                };
                if !self.has_soft_dirty {
                    word.dirty = word.present;
                }
                word.dirty &= if region.writes_to_file {
                    word.present
                } else {
                    word.anonymous
                };
            }
            tell(Fact::Table(&Table {
                mapping: region.mapping.clone(),
                first_word: pages.start / 64,
                words: entries.words,
                frames: &entries.frames,
                ..Table::default()
            }))?;
        }
        Ok(())
    }

    fn follow(&mut self, link: &Path, file: FileId, tell: &mut Tell<'_>) -> Result<()> {
        if !self.followed.insert(file) {
            return Ok(());
        }
        let is_first_look = !self.followed_before.contains(&file);
        self.cache.read(link, |first, entries| {
            let table = &Table {
                first_word: first / 64,
                words: entries.words,
                frames: &entries.frames,
                ..Table::default()
            };
            tell(Fact::Cached {
                file,
                table,
                is_first_look,
            })
        })
    }
}

/// A sink for one process's facts.
type Tell<'a> = dyn FnMut(Fact<'_>) -> Result<()> + 'a;

impl Feed for PollingFeed {
    fn events_fd(&self) -> Option<BorrowedFd<'_>> {
        None
    }

    /// Only notices that the last process has ended.
    fn drain(&mut self, sink: &mut Sink<'_>) -> Result<()> {
        if !self.known.is_empty()
            && self
                .known
                .keys()
                .all(|tgid| Member::read(tgid.0 as i32).is_none())
        {
            self.find_processes(sink)?;
        }
        Ok(())
    }

    fn find_processes(&mut self, sink: &mut Sink<'_>) -> Result<()> {
        let look = (machine::now(), machine::ticks_since_boot());
        if self.last_look.is_none() && matches!(self.target, Target::Command(_)) {
            self.last_look = Some(look);
            return Ok(());
        }
        let is_same = |known: &Known, stat: &procfs::process::Stat| {
            known.member.stat.starttime == stat.starttime
        };
        let is_root = |pid: i32| matches!(self.target, Target::Pid(root) if root == pid as u32);
        let members = members::list(&self.target, |stat| {
            (self.last_look.is_none() && is_root(stat.pid))
                || self
                    .known
                    .get(&Tgid(stat.pid as u32))
                    .is_some_and(|known| is_same(known, stat))
        })?;
        let listed: FxHashMap<_, _> = members
            .iter()
            .map(|m| (Tgid(m.stat.pid as u32), &m.stat))
            .collect();
        let has_ended = |tgid: &Tgid, known: &mut Known| {
            !listed.get(tgid).is_some_and(|stat| is_same(known, stat))
        };
        for (_, known) in self.known.extract_if(has_ended) {
            report(
                &known.member,
                known.cgroup,
                Step::Ended,
                usage(&known.member),
                look.0,
                sink,
            )?;
        }
        for member in members {
            let tgid = Tgid(member.stat.pid as u32);
            let folder = self.hierarchy.as_ref().and_then(|h| h.folder_of(tgid.0));
            let cgroup = folder.as_deref().and_then(id_of).unwrap_or(0);
            let Some(step) = self.step_of(&member, cgroup) else {
                continue;
            };
            let so_far = match self.known.get(&tgid) {
                Some(known) => usage(&known.member),
                None if step == Step::Found => usage(&member),
                None => Usage::default(),
            };
            report(
                &member,
                cgroup,
                step,
                so_far,
                self.last_look.unwrap_or(look).0,
                sink,
            )?;
            let parent = self.known.get(&Tgid(member.stat.ppid as u32));
            let is_fork = parent.is_some_and(|parent| parent.member.image == member.image);
            self.known.insert(
                tgid,
                Known {
                    cgroup,
                    member,
                    mappings: Vec::new(),
                    is_fork,
                },
            );
        }
        self.last_look = Some(look);
        Ok(())
    }

    fn retarget(&mut self, target: &Target, sink: &mut Sink<'_>) -> Result<()> {
        self.target = target.clone();
        self.find_processes(sink)
    }

    fn sample(&mut self, visit: Visit, sink: &mut Sink<'_>) -> Result<bool> {
        let (tgid, with_pages) = (visit.tgid, visit.with_pages);
        let (Some(known), Some(member)) = (self.known.get_mut(&tgid), Member::read(tgid.0 as i32))
        else {
            return Ok(false);
        };
        if member.image != known.member.image {
            // The next sample finds it again, with its new program.
            return Ok(false);
        }
        report(
            &member,
            known.cgroup,
            Step::Sampled,
            usage(&member),
            machine::now(),
            sink,
        )?;
        let thread = member.live_thread;
        known.member = member;
        let Err(error) = (if with_pages {
            self.sample_pages(tgid, thread, sink)
        } else {
            Ok(())
        }) else {
            return Ok(true);
        };
        match error.downcast_ref::<std::io::Error>() {
            Some(io) if clear_refs::is_gone(io) || io.kind() == ErrorKind::UnexpectedEof => {}
            Some(io) if io.kind() == ErrorKind::PermissionDenied => self.lost_events += 1,
            _ => return Err(error.context(format!("cannot read the pages of process {thread}"))),
        }
        Ok(false)
    }

    fn end_sample(&mut self, sink: &mut Sink<'_>) -> Result<()> {
        self.followed_before = std::mem::take(&mut self.followed);
        self.sightings
            .end_sample()
            .into_iter()
            .try_for_each(|file| {
                sink(Event {
                    tgid: Tgid(0),
                    time: machine::now(),
                    fact: Fact::File(file, FileFact::Gone),
                })
            })
    }

    /// Every sample names each of its files anyway.
    fn forget(&mut self, _: FileId) {}

    fn end_epoch(&mut self) -> Result<Gaps> {
        Ok(Gaps {
            lost_events: std::mem::take(&mut self.lost_events),
            ..Gaps::default()
        })
    }
}

fn usage(Member { stat, .. }: &Member) -> Usage {
    Usage {
        cpu_ns: (stat.utime + stat.stime) * (1_000_000_000 / procfs::ticks_per_second()),
        minor_faults: stat.minflt,
        major_faults: stat.majflt,
        ..Usage::default()
    }
}

fn report(
    member: &Member,
    cgroup: CgroupId,
    step: Step,
    usage: Usage,
    time: u64,
    sink: &mut Sink<'_>,
) -> Result<()> {
    let state = ProcessState {
        pid: member.stat.pid as u32,
        live_thread: member.live_thread,
        parent: Tgid(member.stat.ppid as u32),
        cgroup,
        workload: None,
        shares_memory: false,
        has_second_mmu: step == Step::Sampled && members::has_second_mmu(member.live_thread),
        name: member.stat.comm.as_bytes(),
        command: &[],
        usage,
        extents: None,
    };
    sink(Event {
        tgid: Tgid(state.pid),
        time,
        fact: Fact::Process(step, state),
    })
}
