//! Hints that a program could give the kernel, each tried in a replay.

use super::Loaded;
use super::host::{Host, times};
use crate::Result;
use crate::advise::groups::{self, Rollup};
use crate::advise::{Action, Pressure, Saving};
use crate::classify::Class;
use crate::policy::PolicySpec;
use crate::profile::Question;
use crate::replay::Hint;
use crate::trace::{Access, ObjectIndex};

/// Only this many of the largest groups are tried.
const MOST_GROUPS: usize = 5;
/// Smaller groups and savings, as a share of the memory in question, are not worth a change.
const WORTHWHILE_SHARE: f64 = 0.05;
/// Likewise for page-ins.
const WORTHWHILE_REFAULTS: f64 = 0.1;
const FEWEST_REFAULTS: u64 = 32;

/// A host, and what it does without hints. Sizes are in bytes.
struct Baseline<'a> {
    host: Host<'a>,
    need: u64,
    mean: u64,
    /// Sizes between the floor and the need, with their refaults.
    tight: Vec<(u64, u64)>,
}

impl<'a> Baseline<'a> {
    /// A hint saves only what takes the need below the one that was advised.
    fn new(host: &Host<'a>, is_replayed: bool) -> Result<Self> {
        let advised = if is_replayed {
            u64::MAX
        } else {
            host.question.least()
        };
        let (need, floor, mut tight) = (host.least()?.min(advised), host.floor, Vec::new());
        if floor < times(need, 1.0 - WORTHWHILE_SHARE) {
            for along in [0.35, 0.7] {
                let size = floor + times(need - floor, along);
                tight.extend(host.cost(size)?.map(|cost| (size, cost.refaults)));
            }
        }
        Ok(Self {
            mean: unlimited(host)?.map_or(0, |it| it.0),
            host: host.clone(),
            need,
            tight,
        })
    }
}

/// With no limit: the mean of what the workload holds, and its refaults.
fn unlimited(host: &Host) -> Result<Option<(u64, u64)>> {
    let trace = host.loaded.trace;
    Ok(host.replay(host.ample())?.map(|outcome| {
        let frames = outcome.frame_epochs / trace.epochs().len().max(1) as u64;
        (
            trace.bytes(frames),
            host.cost_of(&outcome, host.ample()).refaults,
        )
    }))
}

fn actions(group: &Rollup) -> &'static [Action] {
    match (group.subject.class, group.subject.kind.is_swap_backed()) {
        (None, _) => &[],
        (Some(Class::Sequential | Class::Transient), false) => &[Action::DropBehind],
        (Some(Class::Periodic), false) => &[Action::DropBehind, Action::Lock],
        (Some(Class::LruLike), _) => &[Action::Lock],
        (_, true) => &[Action::PageOut],
    }
}

/// Whether the program already drops most of these pages itself.
fn is_dropped(loaded: &Loaded, group: &Rollup) -> bool {
    let dropped = |object: &ObjectIndex| loaded.trace.objects()[object.index()].dropped_pages;
    group.members.iter().map(dropped).sum::<u64>() * 2 >= group.pages
}

/// The hints that save something, best first.
pub(in crate::advise) fn savings(
    loaded: &Loaded,
    policy: &PolicySpec,
    question: Question,
    is_replayed: bool,
) -> Result<Vec<Saving>> {
    let (groups, need) = (
        groups::rolled_up(loaded.trace, loaded.classes),
        question.least(),
    );
    // Nobody can act on a hint about small files from all over the file system.
    let is_large = |group: &&Rollup| {
        loaded.trace.bytes(group.pages) >= times(need, WORTHWHILE_SHARE)
            && group.subject.name.as_bytes() != b"/*"
    };
    let accesses = Access::of_objects(loaded.trace, Access::Read);
    let mut trials = Vec::new();
    for group in groups.iter().filter(is_large).take(MOST_GROUPS) {
        for &action in actions(group) {
            let is_kept = group.subject.kind.is_swap_backed() && !question.swap;
            // Code is mapped, so it has no reader to drop it behind.
            let is_code = (group.members.iter()).all(|at| accesses[at.index()] == Access::Code);
            let is_futile = action == Action::DropBehind && (is_code || is_dropped(loaded, group));
            if !(is_futile || is_kept && action == Action::Lock) {
                trials.push((group, action, usize::from(is_kept)));
            }
        }
    }
    let with_swap = Question::new(question.profile, question.allowed, true);
    let hosts = [question, with_swap].map(|question| Host::new(loaded, policy, question));
    let used = trials.iter().map(|trial| trial.2 + 1).max().unwrap_or(0);
    let baselines = loaded.each(&hosts[..used], |host| Baseline::new(host, is_replayed))?;
    let savings = loaded.each(&trials, |&(group, action, at)| {
        try_hint(group, action, &baselines[at])
    })?;
    let mut savings: Vec<Saving> = savings.into_iter().flatten().collect();
    savings.sort_by_key(|saving| {
        let refaults = saving.under_pressure.as_ref().map_or(0, Pressure::saved);
        std::cmp::Reverse((saving.need_bytes, refaults, saving.mean_bytes))
    });
    Ok(savings)
}

fn try_hint(group: &Rollup, action: Action, baseline: &Baseline) -> Result<Option<Saving>> {
    let hint = match action {
        Action::DropBehind => Hint::DropBehind,
        Action::PageOut => Hint::PageOut,
        Action::Lock => Hint::Lock,
    };
    let host = baseline.host.with_hint(&group.members, hint);

    let less = times(baseline.need, 1.0 - WORTHWHILE_SHARE);
    let need_saved = match less > host.floor && host.will_do(less)? {
        true => baseline.need - host.bisect(host.floor, less)?,
        false => 0,
    };

    let mut pressures = Vec::new();
    for &(size, before) in &baseline.tight {
        pressures.extend(host.cost(size)?.map(|cost| Pressure {
            memory_bytes: size,
            refaults_before: before,
            refaults_after: cost.refaults,
        }));
    }
    let under_pressure = (pressures.into_iter())
        .filter(|p| p.saved() >= times(p.refaults_before, WORTHWHILE_REFAULTS).max(FEWEST_REFAULTS))
        .max_by_key(Pressure::saved);

    let ample = match action {
        Action::Lock => None,
        _ => unlimited(&host)?,
    };
    let extra_refaults = ample.map_or(0, |it| it.1);
    // Dropping a file that is read again frees memory at any price; say so only where it is cheap.
    let is_affordable =
        action == Action::PageOut || extra_refaults as f64 <= host.question.total_allowance();
    let mean_saved = (ample.map(|it| baseline.mean.saturating_sub(it.0)))
        .filter(|&saved| is_affordable && saved >= times(baseline.mean, WORTHWHILE_SHARE))
        .unwrap_or(0);

    let saves = need_saved > 0 || mean_saved > 0 || under_pressure.is_some();
    Ok(saves.then(|| Saving {
        subject: group.subject.clone(),
        action,
        needs_swap: action == Action::PageOut,
        need_bytes: need_saved,
        mean_bytes: mean_saved,
        extra_refaults,
        under_pressure,
        sentence: String::new(),
    }))
}
