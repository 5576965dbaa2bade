//! `info`

mod census;
mod prose;

use super::input::{InputArgs, report_losses, shown};
use super::table::{Cell, Column, Format, FormatArgs, Table};
use super::{Status, progress};
use anyhow::{Context, bail};
use census::Census;
use pagetrail::advise::Accounting;
use pagetrail::profile::{Profiler, Settings};
use pagetrail::words::utc;
use pagetrail_formats::{
    Block, Caveat, Header, Loss, Name, Source, Summary, WriteTracking, pgt, setting,
};
use std::io;
use std::path::{Path, PathBuf};

/// A finished file of more than this is answered from its closing totals.
const SCANNED_BYTES: u64 = 64 << 20;

/// Say what was recorded, how well, at what cost, and what the file discloses
#[derive(clap::Args)]
#[command(after_help = "\
Example:
  pagetrail info build.pgt")]
pub struct Args {
    /// A trace in any supported format, or - for standard input
    trace: PathBuf,
    /// Read and check all of a .pgt file over 64 MiB, not only its closing totals
    #[arg(long)]
    scan: bool,
    /// List the processes instead
    #[arg(long)]
    processes: bool,
    #[command(flatten)]
    format: FormatArgs,
    #[command(flatten)]
    input: InputArgs,
}

struct Info {
    header: Header,
    summary: Summary,
    /// `None` where only the closing totals were read.
    census: Option<Census>,
    /// `None` also for a trace that has none.
    accounting: Option<Accounting>,
    losses: Vec<Loss>,
    /// `None` for a pipe, a folder, or a part of a file.
    file_bytes: Option<u64>,
}

pub fn run(args: Args) -> anyhow::Result<Status> {
    let info = gather(&args)?;
    let status = report_losses(&args.trace, &info.losses);
    if status == Status::Partial && info.summary == Summary::default() {
        bail!("{}: no epoch can be read", shown(&args.trace));
    }
    match (&info.census, args.format.format) {
        (Some(census), format) if args.processes => print_processes(census, format)?,
        (_, Format::Table) => prose::print(&info, &args.trace)?,
        (_, format) => {
            let field = |(name, cell)| (Column::for_programs(name), cell);
            Table::print_fields(format, [info.fields().into_iter().map(field).collect()])?;
        }
    }
    Ok(status)
}

fn gather(args: &Args) -> anyhow::Result<Info> {
    let path = &args.trace;
    let source = args.input.open(path)?;
    let is_whole_file = path != Path::new("-") && path.is_file() && !args.input.filters();
    let mut info = Info {
        header: source.header().clone(),
        summary: Summary::default(),
        census: None,
        accounting: None,
        losses: Vec::new(),
        file_bytes: path
            .metadata()
            .ok()
            .filter(|_| is_whole_file)
            .map(|m| m.len()),
    };
    if info.file_bytes > Some(SCANNED_BYTES)
        && !(args.scan || args.processes)
        && let Some(summary) = pgt::read_summary(std::fs::File::open(path)?)?
    {
        return Ok(Info { summary, ..info });
    }
    let _reading = progress::spinner("reading");
    scan(source, args.input.memory_budget, &mut info).with_context(|| shown(path))?;
    Ok(info)
}

/// Reads a whole trace once, to count what it holds and set that beside the kernel's accounting.
fn scan(mut source: Box<dyn Source>, memory_budget: u64, info: &mut Info) -> anyhow::Result<()> {
    let (census, mut profiler) = (info.census.insert(Census::default()), None);
    while let Some(block) = source.next_block()? {
        if census.bytes_with(&block) > memory_budget {
            bail!(
                "counting its distinct pages needs more than --memory-budget; raise that, or cut the trace with --from, --to or --object"
            );
        }
        let detail = source.detail();
        if info.summary.epochs == 0 && detail.is_some_and(|it| it.charge.is_some()) {
            profiler = Some(Profiler::new(&info.header, &Settings::default()));
        }
        if let (Some(profiler), Block::Epoch(epoch)) = (&mut profiler, &block) {
            profiler.add(epoch, detail);
        }
        info.summary.add(&block);
        census.add(&block);
        (detail.iter().flat_map(|it| &it.workloads)).for_each(|it| census.add_workload(it));
    }
    info.losses = source.losses();
    info.accounting = profiler.and_then(|it| Accounting::of(&it.finish(&info.losses)));
    Ok(())
}

fn print_processes(census: &Census, format: Format) -> io::Result<()> {
    let columns = [
        Column::new("pid", "pid"),
        Column::new("parent_pid", "parent"),
        Column::new("cpu_ns", "CPU"),
        Column::new("name", "name"),
        Column::new("command", "command"),
        Column::new("workload", "workload").shown_if(!census.workloads.is_empty()),
        Column::new("cgroup", "cgroup").shown_if(!census.workloads.is_empty()),
    ];
    let mut table = Table::new(format, &columns)?;
    for (process, cpu_ns) in census.processes.values() {
        let parent = process.parent.and_then(|id| census.processes.get(&id));
        let place = census.places.get(&process.id);
        let workload = place.and_then(|(id, _)| census.workloads.get(id));
        table.row(&[
            Cell::Id(process.pid.into()),
            Cell::maybe(parent, |(parent, _)| Cell::Id(parent.pid.into())),
            Cell::maybe(*cpu_ns, |ns| Cell::Nanos(ns as f64)),
            (&process.name).into(),
            (&process.command).into(),
            Cell::maybe(workload, |name| name.to_string().into()),
            Cell::maybe(place, |(_, cgroup)| cgroup.into()),
        ])?;
    }
    table.finish()
}

impl Info {
    fn setting(&self, key: &str) -> Option<&Name> {
        self.header.settings.get(&key.into())
    }

    fn duration_ns(&self) -> Option<u64> {
        let ns = self.summary.end_ns?.saturating_sub(self.summary.start_ns?);
        (ns > 0).then_some(ns)
    }

    /// When the first epoch began, in UTC.
    fn started(&self) -> Option<String> {
        let ns = (self.header.started_unix_ns?).checked_add(self.summary.start_ns.unwrap_or(0))?;
        Some(utc(ns / 1_000_000_000))
    }

    /// Each caveat, with the number of times that it was raised unless it always holds.
    fn caveats(&self) -> impl Iterator<Item = (&Caveat, Option<u64>)> {
        let raised = self.summary.caveats.iter().map(|(c, n)| (c, Some(*n)));
        self.header.caveats.iter().map(|c| (c, None)).chain(raised)
    }

    fn bytes_per_reference(&self) -> Option<f64> {
        let references = Some(self.summary.references).filter(|&n| n > 0)?;
        Some(self.file_bytes? as f64 / references as f64)
    }

    /// What a stranger could learn from the file, beyond sizes and patterns of use.
    fn disclosures(&self) -> Vec<&'static str> {
        let header = &self.header;
        let any = |test: &dyn Fn(&Census) -> bool| self.census.as_ref().is_none_or(test);
        let names = any(&|census| census.objects.values().any(|o| o.is_named));
        let processes = any(&|census| !census.processes.is_empty());
        let addresses = any(&|census| census.objects.values().any(|o| o.kind.is_private()))
            || matches!(
                header.source.as_bytes(),
                b"lackey" | b"load-store" | b"addresses"
            );
        let plain = !header.redacted;
        let all = [
            (plain && names, "paths and object names"),
            (
                self.setting(setting::REDACTION_KEPT).is_some(),
                "system paths",
            ),
            (
                plain && (processes || !header.target.is_empty()),
                "command lines",
            ),
            (
                plain && any(&|census| !census.workloads.is_empty()),
                "the names of containers, units and cgroups",
            ),
            (plain && !header.host.is_empty(), "the host's name"),
            (plain && !header.user.is_empty(), "the user's name"),
            (plain && addresses, "virtual addresses"),
            (header.redacted && names, "the shape of the folder tree"),
            (processes, "pids"),
            (header.started_unix_ns.is_some(), "the time"),
            (
                self.setting(setting::KERNEL).is_some(),
                "the kernel's release and settings",
            ),
        ];
        all.iter()
            .filter(|item| item.0)
            .map(|item| item.1)
            .collect()
    }

    /// The one row that programs get.
    fn fields(&self) -> Vec<(&'static str, Cell)> {
        let (header, summary, census) = (&self.header, &self.summary, self.census.as_ref());
        let count = |figure: Option<u64>| Cell::maybe(figure, Cell::Count);
        let tracking = match header.write_tracking {
            WriteTracking::Exact => "exact",
            WriteTracking::EverDirty => "ever-dirty",
            _ => "unknown",
        };
        let scope = match &self.accounting {
            Some(accounting) if accounting.is_checked => "cgroup",
            Some(_) => "processes",
            None => "none",
        };
        let codes: Vec<_> = self.caveats().map(|(c, _)| c.code.to_string()).collect();
        let hides_pages = summary.lost_events > 0 || self.caveats().any(|(c, _)| c.hides_pages);
        vec![
            ("source", (&header.source).into()),
            ("target", (&header.target).into()),
            ("host", (&header.host).into()),
            ("user", (&header.user).into()),
            (
                "kernel",
                Cell::maybe(self.setting(setting::KERNEL), Cell::from),
            ),
            ("started", Cell::maybe(self.started(), Cell::from)),
            ("page_size", Cell::Bytes(header.page_size.into())),
            ("epoch_ns", count(header.epoch_ns)),
            ("duration_ns", count(self.duration_ns())),
            ("epochs", Cell::Count(summary.epochs)),
            ("first_epoch", count(summary.first_epoch)),
            ("last_epoch", count(summary.last_epoch)),
            ("first_segment", Cell::Id(header.segment)),
            ("objects", count(census.map(|c| c.objects.len() as u64))),
            ("processes", count(census.map(|c| c.processes.len() as u64))),
            ("pages", count(census.map(Census::footprint))),
            ("references", Cell::Count(summary.references)),
            ("writes", Cell::Count(summary.writes)),
            ("write_tracking", tracking.into()),
            ("zero_fills", Cell::Count(summary.zero_fills)),
            ("coarse_references", Cell::Count(summary.coarse)),
            ("largest_epoch_pages", Cell::Count(summary.largest_epoch)),
            ("late_epochs", Cell::Count(summary.late_epochs)),
            ("worst_late_ns", count(summary.worst_late_ns)),
            ("lost_events", Cell::Count(summary.lost_events)),
            ("tracer_cpu_ns", count(summary.tracer_cpu_ns)),
            ("worst_stall_ns", count(summary.worst_stall_ns)),
            ("workload_cpu_ns", count(summary.workload_cpu_ns)),
            ("minor_faults", count(summary.minor_faults)),
            ("major_faults", count(summary.major_faults)),
            ("refaults", count(summary.refaults)),
            ("pressure_ns", count(summary.pressure_ns)),
            ("peak_resident_pages", count(summary.peak_resident_pages)),
            ("file_bytes", count(self.file_bytes)),
            (
                "bytes_per_reference",
                Cell::maybe(self.bytes_per_reference(), Cell::Real),
            ),
            ("losses", count(census.map(|_| self.losses.len() as u64))),
            ("caveats", codes.join(" ").into()),
            (
                "may_miss_pages",
                Cell::Flag(hides_pages || !self.losses.is_empty()),
            ),
            ("redacted", Cell::Flag(header.redacted)),
            ("discloses", self.disclosures().join(", ").into()),
            ("accounting", Cell::maybe(census.map(|_| scope), Cell::from)),
            (
                "unexplained_bytes",
                count(self.accounting.as_ref().map(Accounting::unexplained_bytes)),
            ),
        ]
    }
}
