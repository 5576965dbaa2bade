//! What changed between two traces of one workload.

use super::remedies::{Remedies, RemedyChange};
use super::{Advice, Amount, Bound, Change, Need, Options, Standing, Verdict, advise, groups};
use crate::Result;
use crate::classify::{Class, Classification, Tally};
use crate::profile::constants::MARGIN_BYTES;
use crate::trace::Trace;
use crate::words::{percent, plural, time};
use pagetrail_formats::units::format_bytes;
use pagetrail_formats::{Name, ObjectKind};
use std::collections::{BTreeMap, BTreeSet};

/// The table has the rest.
const WORDED_REMEDIES: usize = 3;

/// What a comparison needs of a trace, so that two traces need not be loaded at once.
#[derive(Clone, Debug)]
pub struct Profile {
    advice: Advice,
    page_size: u64,
    epoch_ns: Option<u64>,
    classes: Tally,
    /// The class and the distinct bytes referenced, for each name and kind.
    objects: BTreeMap<(Name, ObjectKind), (Class, u64)>,
    remedies: Remedies,
}

/// The objects of one name and kind.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ObjectChange {
    /// Their name.
    pub name: Name,
    /// Their kind.
    pub kind: ObjectKind,
    /// Distinct pages referenced.
    pub bytes: Change,
    /// `None` where the first trace did not reference them.
    pub class_before: Option<Class>,
    /// `None` where the second did not.
    pub class_after: Option<Class>,
}

/// What changed between two traces of one workload.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Comparison {
    /// The verdict, then what qualifies it.
    pub summary: Vec<String>,
    /// Whether the second run was killed, or the need grew by more than the threshold. Where either
    /// need is withheld, `used` is judged in its place.
    pub is_regression: bool,
    /// Of [`Need::bytes`].
    pub need: Change,
    /// Of the advised limit.
    pub limit: Change,
    /// The most that would be in memory if nothing were evicted.
    pub used: Change,
    /// The distinct pages referenced of each class, in bytes.
    pub classes: Vec<(Class, Change)>,
    /// Those that changed in size or class, by how much their size changed.
    pub objects: Vec<ObjectChange>,
    /// What [`Self::judge_workloads`] found.
    pub workloads: Vec<WorkloadChange>,
    /// The files that one run dropped or locked more of than the other, largest first.
    pub remedies: Vec<RemedyChange>,
    /// What the kernel counted as read again, in a run that had a limit.
    pub read_again: Change,
}

/// One workload of a machine, or all replicas of one.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct WorkloadChange {
    /// In the second trace.
    pub standing: Standing,
    /// Of [`Need::bytes`].
    pub need: Change,
    /// Whether it was killed, began to grow without end, or needs more than the threshold allows.
    pub is_regression: bool,
}

impl Comparison {
    /// Judges each workload of two machines too, since one's growth can hide in their total.
    pub fn judge_workloads(&mut self, before: &[Standing], after: &[Standing], threshold: Amount) {
        let mut sentences = Vec::new();
        for now in after {
            let then = before
                .iter()
                .find(|it| (it.owner, &it.name) == (now.owner, &now.name));
            let need = Change {
                before: then.and_then(|it| it.need_bytes),
                after: now.need_bytes,
            };
            let allowed = match threshold {
                // A small daemon's need moves by a share of itself from any run to the next.
                Amount::Share(_) => threshold.of(need.before.unwrap_or(0)).max(MARGIN_BYTES),
                Amount::Bytes(bytes) => bytes,
            };
            let subject = &now.name;
            let complaint = match need.before {
                _ if now.verdict == Verdict::Killed => Some(format!(
                    "{subject} was killed for want of memory: a regression."
                )),
                Some(_) if now.doubts.contains(&"still-growing") => {
                    Some(format!("{subject} now keeps growing: a regression."))
                }
                Some(_) if need.growth() > i128::from(allowed) => Some(verdict(
                    &format!("The need of {subject}"),
                    need,
                    threshold,
                    true,
                )),
                _ => None,
            };
            self.is_regression |= complaint.is_some();
            self.workloads.push(WorkloadChange {
                standing: now.clone(),
                need,
                is_regression: complaint.is_some(),
            });
            sentences.extend(complaint);
        }
        self.workloads
            .sort_by_key(|it| (!it.is_regression, -it.need.growth()));
        let is_unjudged =
            |it: &&WorkloadChange| !it.is_regression && it.need.before.and(it.need.after).is_none();
        let mut lead = format!("Of {}", plural(after.len() as u64, "workload"));
        lead += &match self.workloads.iter().filter(is_unjudged).count() {
            0 => format!(", {} regressed.", sentences.len()),
            count => format!(
                ", {} regressed, and {count} had no number in one of the traces.",
                sentences.len()
            ),
        };
        self.summary.splice(
            ..0,
            sentences
                .into_iter()
                .chain([lead + " For the machine as a whole:"]),
        );
    }
}

impl Profile {
    /// Takes the arguments of [`advise`].
    pub fn new(
        trace: &Trace,
        sample: Option<&Trace>,
        classes: &Classification,
        options: &Options,
    ) -> Result<Self> {
        let page_size = u64::from(trace.header().page_size);
        let groups = groups::by_name(trace, classes);
        let remedies = Remedies::new(trace, &groups)?;
        let objects = groups.into_iter().filter_map(|group| {
            let subject = group.subject;
            Some((
                (subject.name, subject.kind),
                (subject.class?, group.pages * page_size),
            ))
        });
        Ok(Self {
            advice: advise(trace, sample, classes, &options.figures_only())?,
            page_size,
            epoch_ns: trace.header().epoch_ns,
            classes: classes.totals(),
            objects: objects.collect(),
            remedies,
        })
    }

    /// The advice on the trace, without hints or a curve.
    pub fn advice(&self) -> &Advice {
        &self.advice
    }
}

/// Compares two traces. Growth in the need beyond `threshold` is a regression.
pub fn compare(before: &Profile, after: &Profile, threshold: Amount) -> Comparison {
    let change = |size: &dyn Fn(&Profile) -> Option<u64>| Change {
        before: size(before),
        after: size(after),
    };
    let need = change(&|side| Some(side.advice.need.as_ref()?.bytes));
    let used = change(&|side| Some(side.advice.used_bytes));
    // Room for data that it may yet use tells how long a run was, and not what has changed.
    let is_checked = before.advice.is_checked && after.advice.is_checked;
    let seen = |need: &Need| {
        let kernel = need.limit.kernel_bytes * u64::from(is_checked);
        (need.bytes.saturating_sub(need.untouched_bytes)).saturating_add(kernel)
    };
    let seen = change(&|side| side.advice.need.as_ref().map(seen));
    let has_room = |side: &Profile| (side.advice.need.iter()).any(|it| it.untouched_bytes > 0);
    let (measure, judged) = match (is_checked, has_room(before) || has_room(after)) {
        _ if need.before.and(need.after).is_none() => ("The memory used", used),
        (true, true) => ("The need of the work seen, with the kernel's memory,", seen),
        (false, true) => ("The need of the work seen", seen),
        (true, false) => ("The need, with the kernel's memory,", seen),
        (false, false) => ("The need", seen),
    };
    let is_regression = judged.growth() > i128::from(threshold.of(judged.before.unwrap_or(0)));
    let class = |class| {
        (
            class,
            change(&|side| Some(side.classes[class] * side.page_size)),
        )
    };
    let mut summary = vec![verdict(measure, judged, threshold, is_regression)];
    let has = |side: &Profile, code| side.advice.doubts.iter().any(|it| it.code == code);
    // A run that was cut down has used less, not more.
    let downfall = match has(after, "unfinished") && !has(before, "unfinished") {
        _ if has(after, "killed") => Some("was killed for want of memory"),
        has_failed => has_failed.then_some("failed"),
    };
    summary.splice(
        ..0,
        downfall.map(|it| format!("The second run {it}: a regression.")),
    );
    if judged != used && used.growth().abs() > i128::from(threshold.of(used.before.unwrap_or(0))) {
        let [from, to] = [used.before, used.after].map(|size| format_bytes(size.unwrap_or(0)));
        summary.push(format!(
            "What it fills with no limit went from {from} to {to}."
        ));
    }
    let read_again = change(&|side| {
        let present = side.advice.present.as_ref()?;
        Some(present.refaults?.saturating_mul(side.page_size))
    });
    let remedies =
        (before.remedies).changes(&after.remedies, used.before.min(used.after).unwrap_or(0));
    summary.extend(
        remedies
            .iter()
            .take(WORDED_REMEDIES)
            .map(RemedyChange::sentence),
    );
    summary.extend(reading(before, after, read_again));
    summary.extend(caveats(before, after));
    Comparison {
        summary,
        is_regression: is_regression || downfall.is_some(),
        need,
        limit: change(&|side| Some(side.advice.need.as_ref()?.limit.bytes)),
        used,
        classes: Class::ALL.map(class).into(),
        objects: changed_objects(before, after),
        workloads: Vec::new(),
        remedies,
        read_again,
    }
}

/// What the limits cost, if either was too low. A lock lowers that, and not the need.
fn reading(before: &Profile, after: &Profile, read_again: Change) -> Option<String> {
    let cost = |side: &Profile, bytes: Option<u64>| {
        let (bytes, limit) = (
            format_bytes(bytes?),
            format_bytes(side.advice.present_limit_bytes?),
        );
        let time = time(side.advice.seen_ns? as f64);
        Some(format!("{bytes} in {time} under a limit of {limit}"))
    };
    let (first, second) = (
        cost(before, read_again.before)?,
        cost(after, read_again.after)?,
    );
    (before.advice.is_short || after.advice.is_short)
        .then(|| format!("What the kernel had to read again went from {first} to {second}."))
}

fn changed_objects(before: &Profile, after: &Profile) -> Vec<ObjectChange> {
    let keys: BTreeSet<_> = before.objects.keys().chain(after.objects.keys()).collect();
    let mut objects: Vec<_> = (keys.into_iter())
        .map(|key| (key, before.objects.get(key), after.objects.get(key)))
        .filter(|(_, before, after)| before != after)
        .map(|((name, kind), before, after)| ObjectChange {
            name: name.clone(),
            kind: *kind,
            bytes: Change {
                before: before.map(|object| object.1),
                after: after.map(|object| object.1),
            },
            class_before: before.map(|object| object.0),
            class_after: after.map(|object| object.0),
        })
        .collect();
    objects.sort_by_key(|object| -object.bytes.growth().abs());
    objects
}

fn verdict(measure: &str, change: Change, threshold: Amount, is_regression: bool) -> String {
    let [before, after] = [change.before, change.after].map(|size| format_bytes(size.unwrap_or(0)));
    let by = percent(change.share().unwrap_or(0.0).abs());
    match change.growth() {
        0 => format!("{measure} is unchanged at {before}."),
        ..0 => format!("{measure} fell by {by}, from {before} to {after}."),
        _ if is_regression => format!(
            "{measure} grew by {by}, from {before} to {after}: a regression, as the threshold is \
             {threshold}."
        ),
        _ => format!(
            "{measure} grew by {by}, from {before} to {after}, which is within the threshold of \
             {threshold}."
        ),
    }
}

fn caveats(before: &Profile, after: &Profile) -> Vec<String> {
    let mut caveats = Vec::new();
    for (side, advice) in [("first", &before.advice), ("second", &after.advice)] {
        if let Some(doubt) = advice.doubts.first() {
            caveats.push(format!(
                "The {side} trace gives no sure need. {}",
                doubt.text
            ));
        }
        if let Some(need) = advice
            .need
            .as_ref()
            .filter(|need| need.bound == Bound::AtMost)
        {
            caveats.push(format!(
                "The {side} trace shows only that it needs {}.",
                need.size()
            ));
        }
    }
    if before.advice.is_checked != after.advice.is_checked {
        caveats.push(
            "Only one trace has a cgroup's accounting, which alone can change the need and the limit."
                .into(),
        );
    }
    if before.epoch_ns != after.epoch_ns {
        caveats
            .push("The traces' epochs differ in length, which alone can change the need.".into());
    }
    caveats
}
