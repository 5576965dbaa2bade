//! Merges epochs into longer ones.

use super::Transform;
use pagetrail_formats::{
    Activity, Block, Caveat, Detail, Epoch, Error, Header, ObjectDetail, ObjectId, PageSet,
    ProcessId, ProcessTime, Result, Source, Sum, Workload, WorkloadId, add_known, thinned,
};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeMap;

/// Epoch `n` becomes part of epoch `n / factor`.
pub struct Merge {
    factor: u64,
    open: Option<Merged>,
    detail: Option<Detail>,
}

impl Merge {
    /// Merges `factor` epochs into one.
    pub fn new(factor: u64) -> Self {
        Self {
            factor,
            open: None,
            detail: None,
        }
    }

    fn close(&mut self, merged: Merged) -> Block {
        let (epoch, detail) = merged.into_parts();
        self.detail = Some(detail).filter(|detail| !detail.is_empty());
        Block::Epoch(epoch)
    }
}

impl Transform for Merge {
    fn describe(&self, header: &mut Header) {
        header.epoch_ns = header.epoch_ns.map(|ns| ns.saturating_mul(self.factor));
    }

    fn next_block(&mut self, source: &mut dyn Source) -> Result<Option<Block>> {
        while let Some(block) = source.next_block()? {
            let Block::Epoch(epoch) = block else {
                let problem = "a reference string has no epochs to merge";
                return Err(Error::invalid(
                    "--epoch",
                    problem,
                    "group it with --epoch-refs",
                ));
            };
            let index = epoch.index / self.factor;
            let done = self.open.take_if(|open| open.epoch.index != index);
            let begin = || Merged::new(index, epoch.start_ns);
            self.open
                .get_or_insert_with(begin)
                .add(epoch, source.detail());
            if let Some(done) = done {
                return Ok(Some(self.close(done)));
            }
        }
        Ok(self.open.take().map(|last| self.close(last)))
    }

    fn detail<'a>(&'a self, _: &'a dyn Source) -> Option<&'a Detail> {
        self.detail.as_ref()
    }
}

/// Epochs that follow each other, as one.
#[derive(Default)]
pub(crate) struct Merged {
    epoch: Epoch,
    activity_at: FxHashMap<ObjectId, usize>,
    time_at: FxHashMap<ProcessId, usize>,
    detail: Detail,
    objects: FxHashMap<ObjectId, ObjectDetail>,
    /// Each workload, and its epochs merged as if it were alone.
    workloads: BTreeMap<WorkloadId, (Workload, Merged)>,
}

impl Merged {
    pub fn new(index: u64, start_ns: u64) -> Self {
        let mut merged = Self::default();
        (merged.epoch.index, merged.epoch.start_ns) = (index, start_ns);
        merged
    }

    fn add(&mut self, next: Epoch, detail: Option<&Detail>) {
        if let Some(detail) = detail {
            self.add_workloads(&next, detail);
        }
        self.add_whole(next, detail.unwrap_or(&Detail::default()));
    }

    /// Leaves out its workloads.
    pub fn add_whole(&mut self, next: Epoch, detail: &Detail) {
        self.add_figures(&next);
        self.add_detail(&next, detail);
        let epoch = &mut self.epoch;
        let offset = next.start_ns.saturating_sub(epoch.start_ns);
        epoch.duration_ns = epoch
            .duration_ns
            .max(offset.saturating_add(next.duration_ns));
        epoch.duration_ns = epoch.duration_ns.min(u64::MAX - epoch.start_ns);
        epoch.objects.extend(next.objects);
        epoch.processes.extend(next.processes);
        add_caveats(&mut epoch.caveats, &next.caveats);
        for mut activity in next.activity {
            retime(&mut activity, offset, next.duration_ns);
            let at = *self
                .activity_at
                .entry(activity.object)
                .or_insert(epoch.activity.len());
            match epoch.activity.get_mut(at) {
                Some(earlier) => append(earlier, activity),
                None => epoch.activity.push(activity),
            }
        }
    }

    fn add_figures(&mut self, next: &Epoch) {
        Sum::OverTime.figures(&mut self.epoch, next);
        let times = &mut self.epoch.times;
        for time in &next.times {
            let at = *self.time_at.entry(time.process).or_insert_with(|| {
                times.push(ProcessTime {
                    process: time.process,
                    ..ProcessTime::default()
                });
                times.len() - 1
            });
            add_known(&mut times[at].cpu_ns, time.cpu_ns);
            times[at].ended |= time.ended;
        }
    }

    /// The footprint is left out: it tells of the start of a shorter epoch.
    fn add_detail(&mut self, next: &Epoch, detail: &Detail) {
        Sum::OverTime.totals(&mut self.detail, detail);
        if let Some(reuse) = &detail.reuse {
            self.detail.reuse.get_or_insert_default().extend(reuse);
        }
        let known: FxHashMap<_, _> = detail.objects.iter().map(|o| (o.object, o)).collect();
        let nothing = ObjectDetail::default();
        for activity in &next.activity {
            let part = known.get(&activity.object).copied().unwrap_or(&nothing);
            let is_first = !self.objects.contains_key(&activity.object);
            let total = self.objects.entry(activity.object).or_default();
            Sum::object(total, part);
            if is_first {
                (total.most_held, total.is_random) = (part.most_held, part.is_random);
            } else if !activity.referenced.is_empty() {
                total.is_random &= part.is_random;
                total.most_held = total.most_held.zip(part.most_held).map(|(a, b)| a.max(b));
            }
        }
    }

    fn add_workloads(&mut self, next: &Epoch, detail: &Detail) {
        for part in &detail.workloads {
            let (epoch, own) = part.alone(next, detail);
            let begin = || Merged::new(self.epoch.index, self.epoch.start_ns);
            let (total, merged) =
                (self.workloads.entry(part.id)).or_insert_with(|| (Workload::default(), begin()));
            (total.id, total.name) = (part.id, part.name.clone());
            total.cgroup.clone_from(&part.cgroup);
            total.processes.extend(&part.processes);
            total.placements.extend(part.placements.iter().cloned());
            add_caveats(&mut total.caveats, &part.caveats);
            merged.add(epoch, Some(&own));
        }
    }

    fn take_workloads(&mut self) -> Vec<Workload> {
        let has_losses = self.epoch.quality.lost_events > 0;
        let finish = |(mut total, mut merged): (Workload, Self)| {
            total.is_spared = has_losses && merged.epoch.quality.lost_events == 0;
            total.detail = merged.take_detail();
            total.counters = merged.epoch.counters;
            total.activity = merged.epoch.activity;
            total.activity.iter_mut().for_each(|own| own.users.clear());
            total.activity.sort_by_key(|own| own.object);
            total.processes.sort_unstable();
            total.processes.dedup();
            keep_last(&mut total.caveats, |caveat| caveat.code.clone());
            total
        };
        let workloads = std::mem::take(&mut self.workloads);
        workloads.into_values().map(finish).collect()
    }

    fn take_detail(&mut self) -> Detail {
        let mut detail = std::mem::take(&mut self.detail);
        detail.workloads = self.take_workloads();
        (detail.reuse.iter_mut()).for_each(|reuse| reuse.sort_by_key(|bucket| bucket.distance));
        for (object, mut known) in self.objects.drain() {
            if known != ObjectDetail::default() {
                known.object = object;
                detail.objects.push(known);
            }
        }
        detail.objects.sort_by_key(|known| known.object);
        detail
    }

    pub fn into_parts(mut self) -> (Epoch, Detail) {
        let detail = self.take_detail();
        keep_last(&mut self.epoch.objects, |object| object.id);
        keep_last(&mut self.epoch.processes, |process| process.id);
        keep_last(&mut self.epoch.caveats, |c| {
            (c.code.clone(), c.text.clone())
        });
        (self.epoch, detail)
    }
}

/// Only the last epoch says whether a look at the mappings is still to come.
fn add_caveats(total: &mut Vec<Caveat>, next: &[Caveat]) {
    total.retain(|caveat| caveat.code != thinned::MAPPINGS.into());
    total.extend_from_slice(next);
}

fn keep_last<T, K: std::hash::Hash + Eq>(list: &mut Vec<T>, key: impl Fn(&T) -> K) {
    let mut seen = FxHashSet::default();
    list.reverse();
    list.retain(|item| seen.insert(key(item)));
    list.reverse();
}

/// Counts an activity's times from the merged epoch's start, so that objects which never existed
/// together still do not.
fn retime(activity: &mut Activity, offset: u64, duration_ns: u64) {
    let begin = offset.saturating_add(activity.begin_ns.unwrap_or(0));
    activity.begin_ns = Some(begin).filter(|&ns| ns > 0);
    let frees = activity.frees();
    let freed = activity.freed_ns.or(duration_ns.checked_sub(1));
    activity.freed_ns = freed.filter(|_| frees).map(|ns| offset.saturating_add(ns));
}

fn add(set: &mut PageSet, more: &PageSet) {
    if !more.is_empty() {
        *set = set.union(more);
    }
}

/// Makes `a` stand for itself followed by `b`. A page's first reference says whether it was
/// zero-filled, and its last event says whether it ends freed.
fn append(a: &mut Activity, b: Activity) {
    let new_to_a = |set: &PageSet| match set.is_empty() {
        true => PageSet::new(),
        false => set.difference(&a.referenced),
    };
    let found = |set: &PageSet| new_to_a(set).difference(&a.freed).difference(&a.resident);
    let (resident, swapped) = (found(&b.resident).difference(&a.swapped), found(&b.swapped));
    add(&mut a.zero_filled, &new_to_a(&b.zero_filled));
    add(&mut a.resident, &resident);
    add(&mut a.swapped, &swapped);
    if !a.freed.is_empty() {
        let back = b.referenced.union(&b.resident).union(&b.locked);
        a.locked = a.locked.difference(&a.freed.intersection(&back));
        a.freed = a.freed.difference(&back);
    }
    if a.referenced.is_empty() {
        (a.in_order, a.begin_ns) = (b.in_order, b.begin_ns);
    } else if !b.referenced.is_empty() {
        a.in_order =
            a.in_order && b.in_order && last_page(&a.referenced) <= b.referenced.iter().next();
    }
    if b.frees() {
        a.freed_ns = b.freed_ns;
    }
    add(&mut a.referenced, &b.referenced);
    add(&mut a.written, &b.written);
    add(&mut a.coarse, &b.coarse);
    add(&mut a.locked, &b.locked);
    add(&mut a.freed, &b.freed);
    a.gone = b.gone || (a.gone && b.referenced.is_empty());
    a.granularity = a.granularity.max(b.granularity);
    a.users.extend(b.users);
    a.users.sort_unstable();
    a.users.dedup();
}

fn last_page(set: &PageSet) -> Option<u64> {
    let word = set.words().last()?;
    Some(word.index * 64 + u64::from(word.bits.ilog2()))
}
