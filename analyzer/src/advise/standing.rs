//! The advice for one workload, or for all replicas of one owner, beside the limit that it has: a
//! row in an overview.

use super::{Advice, Bound, Decider, Options};
use crate::Result;
use crate::profile::{Profile, Question};
use crate::trace::Trace;
use crate::workloads::{Owner, OwnerKind};
use pagetrail_formats::units::format_bytes;
use pagetrail_formats::{Name, WorkloadKind, WorkloadName};
use serde::Serialize;

/// How a workload's present limit compares with the advised one. Sizes are in bytes.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Standing {
    /// What sort of workload it is.
    pub kind: WorkloadKind,
    /// Its name, made safe to print.
    pub name: String,
    /// The limit of its own that it had last.
    pub present_limit_bytes: Option<u64>,
    /// The most that its cgroup was charged during the recording, page cache included.
    pub peak_bytes: Option<u64>,
    /// `None` where there is no number.
    pub need_bytes: Option<u64>,
    /// The advised limit.
    pub limit_bytes: Option<u64>,
    /// The present limit less the advised one.
    pub saved_bytes: Option<i64>,
    /// What follows from that.
    pub verdict: Verdict,
    /// Whether its cgroup's accounting covers the advice.
    pub is_checked: bool,
    /// The codes of what rules out a number, or makes it unsafe.
    pub doubts: Vec<&'static str>,
    /// Whether the need is the top of a range.
    pub is_range: bool,
    /// After a kill, a limit to record again under.
    pub try_bytes: Option<u64>,
    /// What `name` is the name of.
    pub owner: OwnerKind,
    /// How many workloads it stands for, those that are gone included.
    pub replicas: usize,
    /// The time in which any of them was seen to run; `None` with no clock.
    pub seen_seconds: Option<f64>,
    /// Only in an owner's row that was worked out from profiles.
    pub decided_by: Option<Decider>,
    /// The swap that the advised limit goes with.
    pub swap_bytes: u64,
}

/// What a workload's present limit does to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Verdict {
    /// A process was killed for want of memory.
    Killed,
    /// The kernel counted more refaults than the budget allows.
    Thrashing,
    /// It held, but is below the advised one.
    Tight,
    /// It is at least the advised one.
    Ample,
    /// It has none.
    Unlimited,
    /// The trace gives no number.
    Unknown,
}

impl Verdict {
    /// A stable word for programs.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Killed => "killed",
            Self::Thrashing => "thrashing",
            Self::Tight => "tight",
            Self::Ample => "ample",
            Self::Unlimited => "unlimited",
            Self::Unknown => "unknown",
        }
    }
}

impl Standing {
    /// `advice` is that on `_trace`, which holds the workload `name` alone.
    pub fn new(name: &WorkloadName, _trace: &Trace, advice: &Advice) -> Self {
        Self::of(name, advice)
    }

    /// `advice` is that on the workload `name` alone.
    pub fn of(name: &WorkloadName, advice: &Advice) -> Self {
        let present = advice.present_limit_bytes;
        let limit = advice.need.as_ref().map(|need| need.limit.bytes);
        let verdict = match (present, limit) {
            _ if advice.doubts.iter().any(|it| it.code == "killed") => Verdict::Killed,
            _ if advice.is_short => Verdict::Thrashing,
            (_, None) => Verdict::Unknown,
            (None, _) => Verdict::Unlimited,
            _ if present < limit => Verdict::Tight,
            _ => Verdict::Ample,
        };
        Self {
            kind: name.kind,
            name: name.name.to_string(),
            present_limit_bytes: present,
            peak_bytes: advice.peak_bytes,
            need_bytes: advice.need.as_ref().map(|need| need.bytes),
            limit_bytes: limit,
            saved_bytes: (present.zip(limit)).and_then(|(now, then)| now.checked_signed_diff(then)),
            verdict,
            is_checked: advice.is_checked,
            doubts: advice.doubts.iter().map(|doubt| doubt.code).collect(),
            is_range: (advice.need.as_ref()).is_some_and(|need| need.bound == Bound::AtMost),
            try_bytes: advice.floor.as_ref().and_then(|floor| floor.try_bytes),
            owner: OwnerKind::Itself(name.kind),
            replicas: 1,
            seen_seconds: advice.seen_ns.map(|ns| ns as f64 / 1e9),
            decided_by: None,
            swap_bytes: advice.need.as_ref().map_or(0, |it| it.limit.swap_bytes),
        }
    }

    /// The same under the name of its owner.
    pub fn for_owner(owner: &Owner, advice: &Advice) -> Self {
        let name = WorkloadName::new(owner.kind.replica(), owner.name.clone(), "");
        Self {
            owner: owner.kind,
            ..Self::of(&name, advice)
        }
    }

    /// `advice` is that on a recording with this `target`, which may be no workload.
    pub(crate) fn for_target(target: &Name, advice: &Advice) -> Self {
        match WorkloadName::of_target(target.as_bytes()) {
            Some(name) => Self::of(&name, advice),
            None => Self::for_owner(&Owner::of_target(target), advice),
        }
    }

    /// `advice` is that on `profile`, which holds all of an owner's replicas, with these `options`.
    pub(crate) fn for_replicas(
        owner: &Owner,
        profile: &Profile,
        advice: &Advice,
        options: &Options,
    ) -> Result<Self> {
        let allowed =
            options.allowed(advice.budget.duration_ns, profile.total(|it| it.references))?;
        let question = Question::new(profile, allowed, options.swap);
        let replicas = profile
            .runs
            .iter()
            .map(|it| (&it.header.target, &it.header.host));
        Ok(Self {
            replicas: std::collections::BTreeSet::from_iter(replicas).len(),
            decided_by: Some(Decider::find(&question)),
            ..Self::for_owner(owner, advice)
        })
    }

    /// Puts those at risk first, and then the largest.
    pub fn sort(rows: &mut [Self]) {
        rows.sort_by_key(|it| {
            (
                it.verdict,
                std::cmp::Reverse(it.limit_bytes.or(it.peak_bytes)),
            )
        });
    }

    /// Whether its limit has failed it, is below the advised one, or is being outgrown.
    pub fn is_short(&self) -> bool {
        let is_outgrown =
            self.present_limit_bytes.is_some() && self.doubts.contains(&"still-growing");
        self.verdict <= Verdict::Tight || is_outgrown
    }

    /// What would be saved or is at risk, in a few words.
    pub fn remark(&self) -> String {
        let gap = (self.saved_bytes).map(|bytes| format_bytes(bytes.unsigned_abs()));
        let reason = |&code| match code {
            "still-growing" => "it keeps growing",
            "idle" => "it did no work",
            "too-short" => "it was seen too briefly",
            "unfinished" => "it failed",
            "unseen-pages" => "some pages could not be seen",
            other => other,
        };
        let doubts = self
            .doubts
            .iter()
            .map(reason)
            .collect::<Vec<_>>()
            .join(", ");
        let remark = match (self.verdict, gap) {
            (Verdict::Killed, _) => {
                let next = self
                    .try_bytes
                    .map(|bytes| format!("; try {}", format_bytes(bytes)));
                return format!("at risk: was killed{}", next.unwrap_or_default());
            }
            (Verdict::Unknown, _) => return format!("no number: {doubts}"),
            (Verdict::Thrashing, Some(gap)) => format!("at risk: thrashing, needs {gap} more"),
            (Verdict::Thrashing, None) => "at risk: thrashing".into(),
            (Verdict::Tight, Some(gap)) => format!("held so far; needs {gap} more"),
            (Verdict::Ample, _) if self.saved_bytes == Some(0) => "as advised".into(),
            (Verdict::Ample, Some(gap)) => format!("saves {gap}"),
            _ => "has no limit".into(),
        };
        match () {
            () if !self.doubts.is_empty() => format!("{remark}; unsafe: {doubts}"),
            () if !self.is_checked => format!("{remark}; try it first"),
            () if self.is_range => format!("{remark}; may need less"),
            () => remark,
        }
    }
}
