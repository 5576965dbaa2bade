//! The columns of each table, as `docs/reference/convert.md` lists them.

use super::row::Value::{Count, Flag, Id, Text};
use super::row::{Row, Value};
use super::{Output, TableWriter};
use crate::classify::{Class, Classification, Verdict};
use crate::policy::PolicySpec;
use crate::replay::Outcome;
use crate::rows::{Reference, Rows};
use crate::trace::{EpochFacts, ObjectFacts, Trace};
use pagetrail_formats::{Charge, Header, Name, Object, Workload, setting};
use rustc_hash::FxHashMap;
use std::io;

/// The tables that a trace gives.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Table {
    /// A row for each page and epoch, written by [`stream`](super::stream).
    References,
    /// Written by [`write_objects`].
    Objects,
    /// Written by [`write_epochs`].
    Epochs,
    /// Written by [`write_classes`].
    Classes,
    /// Written by [`write_replay`].
    Replay,
    /// Written by [`write_traces`].
    Traces,
    /// Written by [`write_workloads`].
    Workloads,
}

impl Table {
    /// Every table.
    pub const ALL: &[Self] = &[
        Self::References,
        Self::Objects,
        Self::Epochs,
        Self::Classes,
        Self::Replay,
        Self::Traces,
        Self::Workloads,
    ];

    /// Its name on the command line and in a data set.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::References => "references",
            Self::Objects => "objects",
            Self::Epochs => "epochs",
            Self::Classes => "classes",
            Self::Replay => "replay",
            Self::Traces => "traces",
            Self::Workloads => "workloads",
        }
    }
}

fn count(count: u64) -> Value<'static> {
    Count(Some(count))
}

fn text(text: &str) -> Value<'_> {
    Text(Some(text))
}

/// Takes one row.
type Emit<'a> = &'a mut dyn FnMut(&Row<'_>) -> io::Result<()>;

/// Writes a row for each of `items`. The row for `None` gives the schema, even to an empty table.
fn write<T>(
    output: Output<'_>,
    trace: &Trace,
    items: impl IntoIterator<Item = T>,
    row: impl Fn(Option<T>, Emit<'_>) -> io::Result<()>,
) -> io::Result<()> {
    let mut example = Vec::new();
    row(None, &mut |row| {
        let blank = |&(name, value): &(_, Value<'_>)| match value {
            Id(_) => (name, Id(0)),
            Count(_) => (name, Count(None)),
            Flag(_) => (name, Flag(false)),
            Text(_) => (name, Text(None)),
        };
        example.extend(row.iter().map(blank));
        Ok(())
    })?;
    let mut writer = TableWriter::new(output, trace.header(), &example)?;
    for item in items {
        row(Some(item), &mut |row| writer.row(row))?;
    }
    writer.finish()
}

pub struct ReferenceTable<'a> {
    pub writer: TableWriter<'a>,
    object: Object,
    name: String,
}

fn reference_row<'a>(
    object: &Object,
    name: &'a str,
    r: Reference,
) -> [(&'static str, Value<'a>); 7] {
    [
        ("epoch", count(r.epoch)),
        ("object", Id(object.id.0)),
        ("kind", text(object.kind.as_str())),
        ("name", text(name)),
        ("page", Id(r.page)),
        ("written", Flag(r.written)),
        ("zero_filled", Flag(r.zero_filled)),
    ]
}

impl<'a> ReferenceTable<'a> {
    pub fn new(output: Output<'a>, header: &Header) -> io::Result<Self> {
        let object = Object::default();
        let example = reference_row(&object, "", Reference::default());
        Ok(Self {
            writer: TableWriter::new(output, header, &example)?,
            object,
            name: String::new(),
        })
    }
}

impl Rows for ReferenceTable<'_> {
    fn begin(&mut self, object: &Object) {
        (self.object.id, self.object.kind) = (object.id, object.kind);
        self.name = object.name.to_string();
    }

    fn push(&mut self, reference: Reference) -> io::Result<()> {
        (self.writer).row(&reference_row(&self.object, &self.name, reference))
    }
}

/// Writes a row for each object.
pub fn write_objects(output: Output<'_>, trace: &Trace) -> io::Result<()> {
    let blank = ObjectFacts::default();
    let workload_of: FxHashMap<_, _> = workloads(trace)
        .flat_map(|(_, one)| one.processes.iter().map(|&process| (process, one.id.0)))
        .collect();
    write(output, trace, trace.objects(), |object, emit| {
        let object = object.unwrap_or(&blank);
        let process = object.process.map(|at| &trace.processes()[at.index()]);
        let workload = process.and_then(|process| workload_of.get(&process.id));
        let program = process.map(|process| process.name.to_string());
        emit(&[
            ("object", Id(object.id.0)),
            ("kind", text(object.kind.as_str())),
            ("name", text(&object.name.to_string())),
            ("pid", Count(process.map(|process| process.pid.into()))),
            ("program", Text(program.as_deref())),
            ("size_pages", Count(object.size_pages)),
            ("pages", count(object.pages)),
            ("bytes", count(trace.bytes(object.pages))),
            ("references", count(object.references)),
            ("coarse_references", count(object.coarse_references)),
            ("workload", Count(workload.copied())),
        ])
    })
}

/// Writes a row for each epoch.
pub fn write_epochs(output: Output<'_>, trace: &Trace) -> io::Result<()> {
    let (header, blank) = (trace.header(), EpochFacts::default());
    write(output, trace, trace.epochs(), |epoch, emit| {
        let epoch = epoch.unwrap_or(&blank);
        let (counters, quality) = (&epoch.counters, &epoch.quality);
        let timed = |ns| Count(header.epoch_ns.map(|_| ns));
        let unix_ns = header
            .started_unix_ns
            .and_then(|ns| ns.checked_add(epoch.start_ns));
        let cpu_ns = epoch
            .cpu_ns
            .iter()
            .map(|&(_, ns)| ns)
            .reduce(u64::saturating_add);
        emit(&[
            ("epoch", count(epoch.index)),
            ("start_ns", timed(epoch.start_ns)),
            ("duration_ns", timed(epoch.duration_ns)),
            ("unix_ns", Count(unix_ns)),
            ("references", count(epoch.references)),
            ("bytes", count(trace.bytes(epoch.references))),
            ("cpu_ns", Count(cpu_ns)),
            ("minor_faults", Count(counters.minor_faults)),
            ("major_faults", Count(counters.major_faults)),
            ("refaults", Count(counters.refaults)),
            ("pressure_ns", Count(counters.pressure_ns)),
            ("resident_pages", Count(counters.resident_pages)),
            ("kernel_bytes", Count(counters.kernel_bytes)),
            ("late_ns", Count(quality.late_ns)),
            ("lost_events", count(quality.lost_events)),
            ("tracer_cpu_ns", Count(quality.tracer_cpu_ns)),
            ("stall_ns", Count(quality.stall_ns)),
        ])
    })
}

fn workloads(trace: &Trace) -> impl Iterator<Item = (u64, &Workload)> {
    trace.epochs().iter().flat_map(|epoch| {
        let workloads = epoch.detail().into_iter().flat_map(|it| &it.workloads);
        workloads.map(|workload| (epoch.index, workload))
    })
}

/// Writes a row for each container, unit or cgroup in each epoch of a recording that holds several.
pub fn write_workloads(output: Output<'_>, trace: &Trace) -> io::Result<()> {
    let blank = Workload::default();
    write(output, trace, workloads(trace), |found, emit| {
        let (epoch, one) = found.unwrap_or((0, &blank));
        let charged =
            |get: fn(&Charge) -> Option<u64>| Count(one.detail.charge.as_ref().and_then(get));
        let id = Some(&one.name.id).filter(|id| !id.is_empty());
        emit(&[
            ("epoch", count(epoch)),
            ("workload", count(one.id.0)),
            ("kind", text(one.name.kind.as_str())),
            ("name", text(&one.name.name.to_string())),
            ("container_id", Text(id.map(Name::to_string).as_deref())),
            ("cgroup", text(&one.cgroup.to_string())),
            ("processes", count(one.processes.len() as u64)),
            ("limit_bytes", charged(|it| it.limit)),
            ("peak_bytes", charged(|it| it.peak)),
            ("pinned_peak_bytes", charged(|it| it.pinned_peak)),
            ("refaults", Count(one.counters.refaults)),
            ("pressure_ns", Count(one.counters.pressure_ns)),
            ("kills", charged(|it| it.kills)),
        ])
    })
}

/// Writes each object's class.
pub fn write_classes(
    output: Output<'_>,
    trace: &Trace,
    classes: &Classification,
) -> io::Result<()> {
    let blank = ObjectFacts::default();
    write(output, trace, classes.largest_first(), |found, emit| {
        let object = found.map_or(&blank, |found| &trace.objects()[found.object.index()]);
        let verdict = found.map(|found| &found.verdict);
        let pages_of = |class| Count(verdict.map(|v| v.pages[class]));
        let flag = |get: fn(&Verdict) -> bool| Flag(verdict.is_some_and(get));
        emit(&[
            ("object", Id(object.id.0)),
            ("name", text(&object.name.to_string())),
            ("pages", count(object.pages)),
            ("class", Text(verdict.map(|v| v.class.as_str()))),
            ("period", Count(verdict.and_then(|v| v.period))),
            ("kind", text(object.kind.as_str())),
            ("bytes", count(trace.bytes(object.pages))),
            ("in_order", flag(|v| v.in_order)),
            ("tentative", flag(|v| v.tentative)),
            ("lru_like_pages", pages_of(Class::LruLike)),
            ("periodic_pages", pages_of(Class::Periodic)),
            ("sequential_pages", pages_of(Class::Sequential)),
            ("transient_pages", pages_of(Class::Transient)),
        ])
    })
}

/// Writes a row for each policy and size of a [`sweep`](crate::replay::sweep).
pub fn write_replay(
    output: Output<'_>,
    trace: &Trace,
    policies: &[PolicySpec],
    outcomes: &[Vec<Outcome>],
) -> io::Result<()> {
    let sizes: Vec<_> = outcomes.iter().flatten().map(|it| it.frames).collect();
    let unresolved = crate::replay::unresolved(trace, &sizes).map_err(io::Error::other)?;
    let lines = policies.iter().zip(outcomes);
    let lines = lines.flat_map(|(policy, row)| row.iter().map(move |outcome| (policy, outcome)));
    write(output, trace, lines, |line, emit| {
        let frames = line.map_or(0, |(_, outcome)| outcome.frames);
        // A replay that ran out of memory stopped early, so its counts would mislead.
        let finished = line.map(|(_, o)| o).filter(|o| !o.out_of_memory);
        let known = |get: fn(&Outcome) -> u64| Count(finished.map(get));
        emit(&[
            ("policy", Text(line.map(|(policy, _)| policy.label()))),
            ("frames", count(frames)),
            ("references", count(trace.references())),
            ("misses", known(Outcome::misses)),
            ("zero_fills", known(|o| o.zero_fills)),
            ("page_ins", known(|o| o.page_ins)),
            ("refaults", known(|o| o.refaults)),
            ("writebacks", known(|o| o.writebacks)),
            ("bytes", count(trace.bytes(frames))),
            ("below_resolution", Flag(unresolved.contains(&frames))),
            ("out_of_memory", Flag(finished.is_none())),
        ])
    })
}

/// Writes one row, about the trace as a whole.
pub fn write_traces(output: Output<'_>, trace: &Trace) -> io::Result<()> {
    let header = trace.header();
    let kernel = header
        .settings
        .get(&setting::KERNEL.into())
        .map(Name::to_string);
    let codes: Vec<_> = trace.caveats().iter().map(|c| c.code.to_string()).collect();
    let may_miss_pages = !trace.losses().is_empty()
        || trace.caveats().iter().any(|caveat| caveat.hides_pages)
        || trace.epochs().iter().any(|e| e.quality.lost_events > 0);
    write(output, trace, [()], |_, emit| {
        emit(&[
            ("source", text(&header.source.to_string())),
            ("target", text(&header.target.to_string())),
            ("kernel", Text(kernel.as_deref())),
            ("started_unix_ns", Count(header.started_unix_ns)),
            ("page_size", count(header.page_size.into())),
            ("epoch_ns", Count(header.epoch_ns)),
            ("duration_ns", Count(trace.duration_ns())),
            ("epochs", count(trace.epochs().len() as u64)),
            ("pages", count(trace.footprint())),
            ("references", count(trace.references())),
            ("losses", count(trace.losses().len() as u64)),
            ("caveats", text(&codes.join(" "))),
            ("may_miss_pages", Flag(may_miss_pages)),
        ])
    })
}
