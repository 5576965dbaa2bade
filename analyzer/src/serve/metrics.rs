//! What `/metrics` says. `docs/reference/serve.md` lists it.

use crate::advise::Standing;
use crate::workloads::Owner;
use pagetrail_formats::{Name, Summary, WorkloadKind, WorkloadName};
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, EncodeMetric, MetricEncoder, text};
use prometheus_client::metrics::MetricType::{self, Counter, Gauge};
use prometheus_client::metrics::{counter::ConstCounter, gauge::ConstGauge};
use prometheus_client::registry::Registry;
use std::collections::BTreeSet;
use std::fmt;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

/// Each has a series in each of `OF_WORKLOADS`, and its verdict.
const MOST_WORKLOADS: usize = 500;
/// No runtime's name is as long, but a cgroup's path may be.
const LONGEST_LABEL: usize = 400;

/// Those that cAdvisor has too are spelled as it does.
#[derive(Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Labels(Vec<(&'static str, String)>);

impl Labels {
    pub fn of(workload: &WorkloadName) -> Self {
        let text = |name: &Name| {
            name.to_string()
                .chars()
                .take(LONGEST_LABEL)
                .collect::<String>()
        };
        let (name, owner) = (text(&workload.name), Owner::of(workload));
        let mut labels = vec![("kind", workload.kind.as_str().to_owned())];
        match workload.kind {
            WorkloadKind::Pod => {
                let parts = name.splitn(3, '/').map(str::to_owned);
                labels.extend(["namespace", "pod", "container"].into_iter().zip(parts));
            }
            _ => labels.push(("name", name)),
        }
        labels.push(("owner_kind", owner.kind.as_str().to_owned()));
        labels.push(("owner", text(&owner.name)));
        Self(labels)
    }
}

/// One workload. What is unknown has no series.
#[derive(Clone, Debug, Default)]
pub(super) struct Row {
    pub labels: Arc<Labels>,
    /// From the kernel's books, as of the last epoch.
    pub limit: Option<u64>,
    pub pinned: Option<u64>,
    pub refaults: Option<u64>,
    pub kills: Option<u64>,
    /// From the profile.
    pub standing: Option<Arc<Standing>>,
    pub least_need: Option<u64>,
    pub cold: Option<u64>,
    pub waiting: Option<f64>,
}

/// Of all recordings since this process began.
#[derive(Clone, Debug, Default)]
pub(super) struct Totals {
    pub last_epoch_ns: u64,
    pub read: Summary,
    pub trace_losses: u64,
    pub store_errors: u64,
}

#[derive(Debug, Default)]
pub(super) struct Report {
    rows: Vec<Row>,
    left_out: usize,
    totals: Totals,
}

impl Report {
    /// Of `rows` with the same labels the first stays. Past the bound, those with a limit and the
    /// largest do.
    pub fn new(mut rows: Vec<Row>, totals: Totals) -> Self {
        let mut met = BTreeSet::new();
        rows.retain(|it| met.insert(it.labels.clone()));
        rows.sort_by_key(|it| std::cmp::Reverse((it.limit.is_some(), it.pinned)));
        let left_out = rows.len().saturating_sub(MOST_WORKLOADS);
        rows.truncate(MOST_WORKLOADS);
        Self {
            rows,
            left_out,
            totals,
        }
    }
}

/// A name without the prefix, a type, the help, and the value.
type Metric<T> = (
    &'static str,
    MetricType,
    &'static str,
    fn(&T) -> Option<f64>,
);

fn real(count: impl Into<Option<u64>>) -> Option<f64> {
    count.into().map(|it| it as f64)
}

fn seconds(ns: impl Into<Option<u64>>) -> Option<f64> {
    real(ns).map(|ns| ns / 1e9)
}

#[rustfmt::skip]
const OF_WORKLOADS: [Metric<Row>; 10] = [
    ("need_bytes", Gauge, "The least memory that keeps to the budget, in the worst window that is kept; the top, if that is a range.",
        |it| real(it.standing.as_ref()?.need_bytes)),
    ("least_need_bytes", Gauge, "The bottom of that range.",
        |it| real(it.least_need)),
    ("advised_limit_bytes", Gauge, "The limit to set: the need, the kernel's own memory and a margin.",
        |it| real(it.standing.as_ref()?.limit_bytes)),
    ("limit_bytes", Gauge, "The limit of its own that it has now.",
        |it| real(it.limit)),
    ("pinned_bytes", Gauge, "What cannot be evicted without swap, now.",
        |it| real(it.pinned)),
    ("cold_bytes", Gauge, "What it was seen to use or hold, and has not used for two minutes.",
        |it| real(it.cold)),
    ("predicted_waiting_ratio", Gauge, "The share of the last minutes that the model expects it to have waited for evicted pages at its limit; rough.",
        |it| it.waiting),
    ("seen_seconds", Gauge, "The time that the advice rests on.",
        |it| it.standing.as_ref()?.seen_seconds),
    ("limit_refaults", Counter, "Evicted pages that it read again while it was at its own limit.",
        |it| real(it.refaults)),
    ("kills", Counter, "Its processes that were killed for want of memory.",
        |it| real(it.kills)),
];

#[rustfmt::skip]
const OF_ITSELF: [Metric<Report>; 9] = [
    ("last_epoch_timestamp_seconds", Gauge, "When the last epoch that was read ended; 0 before the first.",
        |it| seconds(it.totals.last_epoch_ns)),
    ("epochs", Counter, "Epochs that were read.",
        |it| real(it.totals.read.epochs)),
    ("late_epochs", Counter, "Epochs that ended late.",
        |it| real(it.totals.read.late_epochs)),
    ("lost_events", Counter, "Kernel events that the recorder lost.",
        |it| real(it.totals.read.lost_events)),
    ("trace_losses", Counter, "Parts of the trace that were damaged, or deleted before they were read.",
        |it| real(it.totals.trace_losses)),
    ("store_errors", Counter, "Saves that failed, and stored profiles that could not be read.",
        |it| real(it.totals.store_errors)),
    ("workloads_left_out", Gauge, "Workloads that have no series, for being too many. Their profiles are kept.",
        |it| real(it.left_out as u64)),
    ("recorder_cpu_seconds", Counter, "The recorder's processor time in those epochs.",
        |it| seconds(it.totals.read.tracer_cpu_ns.unwrap_or(0))),
    ("serve_cpu_seconds", Counter, "The processor time of this process.",
        |_| own_cpu_seconds()),
];

#[cfg(target_os = "linux")]
fn own_cpu_seconds() -> Option<f64> {
    let time = rustix::time::clock_gettime(rustix::time::ClockId::ProcessCPUTime);
    Some(time.tv_sec as f64 + time.tv_nsec as f64 / 1e9)
}

#[cfg(not(target_os = "linux"))]
fn own_cpu_seconds() -> Option<f64> {
    None
}

fn encode(kind: MetricType, value: f64, encoder: MetricEncoder) -> fmt::Result {
    match kind {
        Counter => ConstCounter::new(value).encode(encoder),
        _ => ConstGauge::new(value).encode(encoder),
    }
}

impl Collector for Report {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        for (name, kind, help, value) in OF_WORKLOADS {
            let mut family = encoder.encode_descriptor(name, help, None, kind)?;
            for (row, value) in self.rows.iter().filter_map(|it| Some((it, value(it)?))) {
                encode(kind, value, family.encode_family(&row.labels.0)?)?;
            }
        }
        let help =
            "Always 1. The verdict of `advise`, and any reason why there is no advised limit.";
        let mut family = encoder.encode_descriptor("verdict", help, None, Gauge)?;
        for (row, standing) in self
            .rows
            .iter()
            .filter_map(|it| Some((it, it.standing.as_ref()?)))
        {
            let mut labels = row.labels.0.clone();
            labels.push(("verdict", standing.verdict.as_str().into()));
            labels.extend(standing.doubts.first().map(|&it| ("doubt", it.into())));
            encode(Gauge, 1.0, family.encode_family(&labels)?)?;
        }
        for (name, kind, help, value) in OF_ITSELF {
            if let Some(value) = value(self) {
                encode(
                    kind,
                    value,
                    encoder.encode_descriptor(name, help, None, kind)?,
                )?;
            }
        }
        Ok(())
    }
}

/// The latest metrics.
#[derive(Default)]
pub struct Board(Mutex<Arc<Page>>);

/// It is written out once, however many ask, and only if somebody does.
#[derive(Default)]
struct Page {
    report: Arc<Report>,
    text: OnceLock<Arc<str>>,
}

impl Board {
    pub(super) fn put(&self, report: Report) {
        let (report, text) = (report.into(), OnceLock::new());
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Arc::new(Page { report, text });
    }

    /// In the OpenMetrics text format.
    pub fn text(&self) -> Arc<str> {
        let page = self
            .0
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .clone();
        let write = || {
            let (mut registry, mut out) = (Registry::with_prefix("pagetrail"), String::new());
            registry.register_collector(Box::new(page.report.clone()));
            text::encode(&mut out, &registry).expect("a string takes any text");
            out.into()
        };
        page.text.get_or_init(write).clone()
    }
}
