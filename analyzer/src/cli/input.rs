//! The flags by which every verb opens a trace.

use super::choice::ChoiceArgs;
use super::labels::LabelArgs;
use super::reading::ReadingArgs;
use super::{Status, progress, say, usage, warn};
use anyhow::{Context, anyhow};
use pagetrail::trace::{LoadOptions, Trace};
use pagetrail::transform::{self, Cut, IntoEpochs, Point, Relabel, Select};
use pagetrail::words::{time, utc};
use pagetrail::workloads::{self, Choice, Workloads};
use pagetrail_formats::units::parse_bytes;
use pagetrail_formats::{Caveat, Loss, Name, Source, thinned};
use std::cell::Cell;
use std::path::{Path, PathBuf};
use std::time::Duration;

/// How to read a trace. The verb takes the path itself, since some take two or none.
#[derive(clap::Args)]
#[command(next_help_heading = "Reading the trace")]
pub struct InputArgs {
    /// Start at this epoch (12), time from the start (90s) or time in UTC (2026-03-01T14:00:00Z)
    #[arg(long, value_name = "WHEN", value_parser = Point::parse)]
    from: Option<Point>,
    /// End with this epoch, or at this time
    #[arg(long, value_name = "WHEN", value_parser = Point::parse)]
    to: Option<Point>,
    /// Keep only this much of the end, like 2m or 7d
    #[arg(long, value_name = "TIME", value_parser = parse_time, conflicts_with_all = ["from", "to"])]
    last: Option<Duration>,
    /// Where `--last` begins in the trace that was opened last, or by the clock in all.
    #[arg(skip)]
    start: Cell<Option<Point>>,
    /// Keep only this object: its id, part of its name, or a name with * in it. May be repeated
    #[arg(long, value_name = "PATTERN")]
    object: Vec<String>,
    /// Keep only what this process used: its pid, or its name, with * if need be. May be repeated
    #[arg(long, value_name = "PATTERN")]
    process: Vec<String>,
    /// References to an epoch, for a classical reference string
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u64).range(1..))]
    pub epoch_refs: u64,
    /// The most memory to use; what does not fit goes to TMPDIR, or is refused
    #[arg(long, value_name = "SIZE", default_value = "2G", value_parser = parse_bytes, help_heading = "Resources")]
    pub memory_budget: u64,
    #[command(flatten)]
    labels: LabelArgs,
    #[command(flatten)]
    reading: ReadingArgs,
    #[command(flatten)]
    workload: ChoiceArgs,
}

/// A length of time. humantime's `M` is a month, which nobody means here.
pub fn parse_time(text: &str) -> Result<Duration, String> {
    let time = humantime::parse_duration(text).ok();
    (time.filter(|it| !it.is_zero() && it.as_secs() < 1 << 32 && !text.contains('M')))
        .ok_or_else(|| "write a time above zero with its unit, like 90s, 2m or 14d".into())
}

/// The path as messages show it.
pub fn shown(path: &Path) -> String {
    match path == Path::new("-") {
        true => "standard input".to_owned(),
        false => Name::from(path).to_string(),
    }
}

impl InputArgs {
    /// Opens a trace for streaming.
    pub fn open(&self, path: &Path) -> anyhow::Result<Box<dyn Source>> {
        let mut source = self.open_whole(path)?;
        if let Some(choice) = self.workload.choice() {
            source = match tell_apart(source, path)? {
                Contents::Several(all) => all.select(&choice),
                Contents::One(one) => choice.check_is_whole(one.header()).map(|()| one),
            }
            .with_context(|| shown(path))?;
        }
        self.filter(source)
    }

    /// Like `open`, but gives a recording's workloads, not yet filtered, unless flags choose a part.
    pub fn open_apart(&self, path: &Path) -> anyhow::Result<Contents> {
        if self.selects() || self.workload.choice().is_some() {
            return self.open(path).map(Contents::One);
        }
        match tell_apart(self.open_whole(path)?, path)? {
            Contents::One(one) => self.filter(one).map(Contents::One),
            several => Ok(several),
        }
    }

    fn open_plainly(&self, path: &Path) -> anyhow::Result<Box<dyn Source>> {
        let source = (self.reading).open(path, shown(path), self.epoch_refs > 1);
        source.with_context(|| shown(path))
    }

    /// With `--last`, this reads it once to find its end.
    fn open_whole(&self, path: &Path) -> anyhow::Result<Box<dyn Source>> {
        if self.last.is_none() || matches!(self.start.get(), Some(Point::Clock(_))) {
            return self.open_plainly(path);
        }
        let (all, _) = self.read_to_end(path)?;
        self.start
            .set(self.last_before(all.end_ns()).map(Point::Elapsed));
        match can_reopen(path) {
            true => self.open_plainly(path),
            false => Ok(all.whole()?),
        }
    }

    /// Also gives the time of day at which it began.
    fn read_to_end(&self, path: &Path) -> anyhow::Result<(Workloads, Option<u64>)> {
        let source = self.open_plainly(path)?;
        let (clock, started) = (source.header().epoch_ns, source.header().started_unix_ns);
        if clock.is_none() {
            let text = "this trace does not tell the time; give --from an epoch in place of --last";
            return Err(usage(text).context(shown(path)));
        }
        let _reading = progress::spinner("finding the end");
        let all = Workloads::survey(source, can_reopen(path).then_some(path));
        Ok((all.with_context(|| shown(path))?, started))
    }

    fn last_before(&self, end_ns: u64) -> Option<u64> {
        Some(end_ns.saturating_sub(self.last?.as_nanos() as u64))
    }

    /// Makes `--last` count from the latest end of these traces, or from `end` if that is later.
    pub fn end_together(&self, traces: &[PathBuf], mut end: Option<u64>) -> anyhow::Result<()> {
        for path in traces.iter().filter(|_| self.last.is_some()) {
            let (all, started) = self.read_to_end(path)?;
            end = end.max(started.map(|ns| ns.saturating_add(all.end_ns())));
        }
        self.start
            .set(end.and_then(|ns| self.last_before(ns)).map(Point::Clock));
        Ok(())
    }

    /// The first and the last of what is to be kept.
    pub fn stretch(&self) -> (Option<Point>, Option<Point>) {
        (self.from.or(self.start.get()), self.to)
    }

    /// The flag that chooses a workload.
    pub fn choice(&self) -> Option<Choice> {
        self.workload.choice()
    }

    /// Warns of flags that only a file has a use for, where there is no file.
    pub fn warn_of_unused(&self, instead: &str) {
        if self.filters() || self.reading != ReadingArgs::default() {
            warn(format_args!(
                "flags for reading or filtering a file have no effect on {instead}"
            ));
        }
    }

    /// Like `open`, but turns a reference string into epochs if `--epoch-refs` asks for that.
    pub fn open_grouped(&self, path: &Path) -> anyhow::Result<Box<dyn Source>> {
        let source = self.open(path)?;
        Ok(match self.epoch_refs {
            1 => source,
            size => transform::apply(source, IntoEpochs::new(size, self.first_epoch())),
        })
    }

    /// Applies `--from`, `--to`, `--last`, `--label`, `--object` and `--process`.
    pub fn filter(&self, mut source: Box<dyn Source>) -> anyhow::Result<Box<dyn Source>> {
        let (from, to) = self.stretch();
        if from.or(to).is_some() {
            let cut = Cut::new(source.header(), from, to, self.epoch_refs)?;
            source = transform::apply(source, cut);
        }
        let labels = self.labels.all()?;
        if !labels.is_empty() {
            source = transform::apply(source, Relabel::new(labels));
        }
        if self.selects() {
            source = transform::apply(source, Select::new(&self.object, &self.process));
        }
        Ok(source)
    }

    /// Whether only some objects or processes are kept.
    pub fn selects(&self) -> bool {
        !(self.object.is_empty() && self.process.is_empty())
    }

    /// Whether only a part of the trace is read.
    pub fn filters(&self) -> bool {
        self.selects()
            || self.from.or(self.to).is_some()
            || self.last.is_some()
            || self.workload.choice().is_some()
    }

    /// The epoch that a reference string starts with, once it is cut.
    pub fn first_epoch(&self) -> u64 {
        match self.from {
            Some(Point::Epoch(first)) => first,
            _ => 0,
        }
    }

    pub fn load_options(&self) -> LoadOptions {
        let mut options = LoadOptions::default();
        options.epoch_refs = self.epoch_refs;
        options.memory_budget = self.memory_budget;
        options
    }

    /// Loads a trace that has references, and warns of what was lost. The verb ends with the status.
    pub fn load(&self, path: &Path) -> anyhow::Result<(Trace, Status)> {
        self.load_with(path, &self.load_options())
    }

    pub fn load_with(&self, path: &Path, options: &LoadOptions) -> anyhow::Result<(Trace, Status)> {
        load(self.open(path)?, path, options)
    }
}

/// What a trace holds.
pub enum Contents {
    One(Box<dyn Source>),
    Several(Workloads),
}

pub fn can_reopen(path: &Path) -> bool {
    path != Path::new("-") && (path.is_file() || path.is_dir())
}

fn tell_apart(source: Box<dyn Source>, path: &Path) -> anyhow::Result<Contents> {
    let contents = workloads::has_several(source).and_then(|(has_several, source)| {
        if !has_several {
            return Ok(Contents::One(source));
        }
        let _reading = progress::spinner("finding the workloads");
        Workloads::survey(source, can_reopen(path).then_some(path)).map(Contents::Several)
    });
    contents.with_context(|| shown(path))
}

/// [`InputArgs::load`], for a trace that is open.
pub fn load(
    source: Box<dyn Source>,
    path: &Path,
    options: &LoadOptions,
) -> anyhow::Result<(Trace, Status)> {
    let reading = progress::spinner("reading");
    let trace = Trace::load(source, options).with_context(|| shown(path))?;
    drop(reading);
    let status = report_losses(path, trace.losses());
    if trace.references() == 0 {
        return Err(nothing_to_analyze(path));
    }
    say_time_covered(&trace, path);
    Ok((trace, status))
}

fn say_time_covered(trace: &Trace, path: &Path) {
    let ends = trace.epochs().first().zip(trace.epochs().last());
    if let Some((first, last)) = ends.filter(|it| it.1.duration_ns > 0) {
        let ns = last.start_ns.saturating_sub(first.start_ns) as f64 + last.duration_ns as f64;
        let start = trace.header().started_unix_ns;
        let start = start.map(|ns| utc(ns.saturating_add(first.start_ns) / 1_000_000_000));
        let from = start.map(|it| format!(" from {it}")).unwrap_or_default();
        say(format_args!("{}: covers {}{from}", shown(path), time(ns)));
    }
}

pub fn nothing_to_analyze(path: &Path) -> anyhow::Error {
    anyhow!(
        "{}: there are no page references to analyze; check the file and any filters",
        shown(path)
    )
}

/// Names each loss on standard error.
pub fn report_losses(path: &Path, losses: &[Loss]) -> Status {
    for loss in losses {
        warn(format_args!("{}: {loss}", shown(path)));
    }
    Status::having_lost(losses)
}

/// Warns of what the recording did not see, for verbs whose results it affects.
pub fn warn_of_blind_spots(trace: &Trace) {
    for caveat in trace.caveats().iter().filter(|caveat| caveat.hides_pages) {
        warn(format_args!(
            "pages may be missing from the trace: {}",
            caveat.text
        ));
    }
    let is_rough = |caveat: &&Caveat| thinned::is_one(caveat) && !caveat.hides_pages;
    for caveat in trace.caveats().iter().filter(is_rough) {
        warn(format_args!(
            "these results are rough, or leave memory out. {}",
            caveat.text
        ));
    }
    let lossy = trace.lossy_epochs();
    if lossy > 0 {
        warn(format_args!(
            "pages may be missing from the trace: {lossy} epochs lost kernel events"
        ));
    }
    let late = trace.late_epochs();
    if late > 0 {
        warn(format_args!(
            "{late} of {} epochs ended late, and so hold more pages",
            trace.epochs().len()
        ));
    }
    let share = trace.coarse_share();
    if share >= 0.01 {
        warn(format_args!(
            "{:.0}% of the references were seen only to the huge page or large folio, or to a sampled region, so fewer pages may be in use",
            share * 100.0
        ));
    }
}
