//! One workload's advice beside the limit that it has: a row in the overview of a machine.

use super::{Advice, Bound};
use crate::trace::Trace;
use pagetrail_formats::units::format_bytes;
use pagetrail_formats::{WorkloadKind, WorkloadName};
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
        }
    }

    /// What would be saved or is at risk, in a few words.
    pub fn remark(&self) -> String {
        let gap = (self.saved_bytes).map(|bytes| format_bytes(bytes.unsigned_abs()));
        let reason = |&code| match code {
            "still-growing" => "it keeps growing",
            "idle" => "it did no work",
            "too-short" => "it was seen too briefly",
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
