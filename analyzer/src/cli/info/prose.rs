//! `info` for people: a labelled line for each thing that the trace knows.

use super::Info;
use crate::cli::input::shown;
use crate::cli::terminal::{bold, print_wrapped};
use pagetrail::advise::Share;
use pagetrail::words::{plural, precise_time};
use pagetrail_formats::WriteTracking;
use pagetrail_formats::units::{format_bytes, format_count};
use std::collections::BTreeSet;
use std::io::{self, Write};
use std::path::Path;

const LABEL_WIDTH: usize = 12;
const WIDTH: usize = 97;
const NAMED_WORKLOADS: usize = 12;

#[derive(Default)]
struct Lines(Vec<(&'static str, String)>);

impl Lines {
    /// Adds the parts that are known, if any is.
    fn add(&mut self, label: &'static str, parts: impl IntoIterator<Item = Option<String>>) {
        let known: Vec<_> = parts
            .into_iter()
            .flatten()
            .filter(|p| !p.is_empty())
            .collect();
        if !known.is_empty() {
            self.0.push((label, known.join(", ")));
        }
    }

    fn one(&mut self, label: &'static str, text: impl ToString) {
        self.add(label, [Some(text.to_string())]);
    }
}

pub fn print(info: &Info, path: &Path) -> io::Result<()> {
    let sections = [
        recorded(info, path),
        contents(info),
        accounting(info),
        quality(info),
        sharing(info),
    ];
    for (nth, lines) in sections
        .iter()
        .filter(|lines| !lines.0.is_empty())
        .enumerate()
    {
        if nth > 0 {
            writeln!(io::stdout())?;
        }
        for (label, text) in &lines.0 {
            print_wrapped(&bold(&format!("{label:LABEL_WIDTH$}")), text, WIDTH)?;
        }
    }
    Ok(())
}

fn time(ns: u64) -> String {
    precise_time(ns as f64)
}

fn percent(part: u64, whole: u64) -> String {
    format!("{:.1}%", part as f64 * 100.0 / whole.max(1) as f64)
}

fn size(info: &Info, pages: u64) -> String {
    format_bytes(pages.saturating_mul(info.header.page_size.into()))
}

fn recorded(info: &Info, path: &Path) -> Lines {
    let (header, summary) = (&info.header, &info.summary);
    let mut lines = Lines::default();
    let density = info.bytes_per_reference();
    let density = density.map(|bytes| format!("{bytes:.3} bytes a reference"));
    lines.add(
        "Trace",
        [
            Some(shown(path)),
            info.file_bytes.map(format_bytes),
            density,
        ],
    );
    lines.one("Workload", &header.target);
    let prefixed =
        |word, name: &pagetrail_formats::Name| (!name.is_empty()).then(|| format!("{word} {name}"));
    lines.add(
        "Recorded",
        [
            info.started(),
            prefixed("on", &header.host),
            prefixed("by", &header.user),
        ],
    );
    let pages = format!("pages of {}", format_bytes(header.page_size.into()));
    lines.add("Source", [Some(header.source.to_string()), Some(pages)]);
    lines.add(
        "Settings",
        header
            .settings
            .iter()
            .map(|(key, value)| Some(format!("{key} {value}"))),
    );
    let Some((first, last)) = summary.first_epoch.zip(summary.last_epoch) else {
        let is_string = summary.references > 0;
        lines.one(
            "Epochs",
            if is_string {
                "none: a reference string in exact order"
            } else {
                "none"
            },
        );
        return lines;
    };
    let length = header
        .epoch_ns
        .map_or(String::new(), |ns| format!(" of {}", time(ns)));
    lines.add(
        "Epochs",
        [
            Some(format!("{}{length}", format_count(summary.epochs))),
            Some(format!("numbered {first} to {last}")),
            info.duration_ns().map(|ns| format!("over {}", time(ns))),
            (header.segment > 0)
                .then(|| format!("from segment {} of the recording", header.segment)),
        ],
    );
    lines
}

fn contents(info: &Info) -> Lines {
    let summary = &info.summary;
    let mut lines = Lines::default();
    let share =
        |part, what| (part > 0).then(|| format!("{} {what}", percent(part, summary.references)));
    lines.add(
        "References",
        [
            Some(format_count(summary.references)),
            share(summary.writes, "written"),
            share(summary.zero_fills, "zero-filled"),
        ],
    );
    let footprint = info.census.as_ref().map(|census| census.footprint());
    let largest = Some(summary.largest_epoch).filter(|&pages| pages > 0);
    lines.add(
        "Footprint",
        [
            footprint
                .map(|pages| format!("{} ({})", size(info, pages), plural(pages, "distinct page"))),
            largest.map(|pages| format!("{} in the largest epoch", size(info, pages))),
        ],
    );
    if let Some(census) = info.census.as_ref().filter(|_| summary.epochs > 0) {
        let kinds = census.by_kind().into_iter().map(|(kind, (count, pages))| {
            Some(format!(
                "{} {} ({})",
                format_count(count),
                kind.as_str(),
                size(info, pages)
            ))
        });
        lines.add("Objects", kinds);
        let processes = Some(census.processes.len() as u64).filter(|&count| count > 0);
        let cpu = summary
            .workload_cpu_ns
            .map(|ns| format!("using {} of CPU", time(ns)));
        lines.add("Processes", [processes.map(format_count), cpu]);
        let names = BTreeSet::from_iter(census.workloads.values().map(ToString::to_string));
        let more = names.len().checked_sub(NAMED_WORKLOADS + 1);
        let more = more.map(|more| format!("and {} more", more + 1));
        let named = names.into_iter().take(NAMED_WORKLOADS).map(Some);
        lines.add("Workloads", named.chain([more]));
    }
    lines.add(
        "Kernel saw",
        [
            summary.minor_faults.map(|n| plural(n, "minor fault")),
            summary.major_faults.map(|n| plural(n, "major fault")),
            summary
                .peak_resident_pages
                .filter(|&pages| pages > 0)
                .map(|pages| format!("at most {} resident", size(info, pages))),
        ],
    );
    // The kernel keeps these for a cgroup or the machine, not for a process.
    let pressure = summary.refaults.is_some() || summary.pressure_ns.is_some();
    lines.add(
        "Pressure",
        [
            summary.refaults.map(|n| plural(n, "refault")),
            summary
                .pressure_ns
                .map(|ns| format!("{} of waiting for memory", time(ns))),
            pressure.then(|| "counted over its whole cgroup or machine".to_owned()),
        ],
    );
    lines
}

fn accounting(info: &Info) -> Lines {
    let mut lines = Lines::default();
    let Some(accounting) = &info.accounting else {
        if info.census.is_some() && info.summary.tracer_cpu_ns.is_some() {
            lines.one(
                "Accounting",
                "none, so nothing shows what the pages leave out",
            );
        }
        return lines;
    };
    let scope = match accounting.is_checked {
        true => "a cgroup's",
        false => "only what the processes tell, which leaves out pipes, sockets and inodes",
    };
    let earlier = accounting.earlier_peak_bytes.map(format_bytes);
    lines.add(
        "Accounting",
        [
            Some(format!("{scope}; fullest in epoch {}", accounting.epoch)),
            earlier.map(|size| {
                format!("about {size} that could not be reclaimed before the recording")
            }),
        ],
    );
    let kinds = |bytes: fn(&Share) -> u64| {
        accounting.kinds.iter().map(move |share| {
            (bytes(share) > 0)
                .then(|| format!("{} {}", share.kind.label(), format_bytes(bytes(share))))
        })
    };
    lines.add("Charged", kinds(|share| share.charged_bytes));
    lines.add("Unexplained", kinds(|share| share.unexplained_bytes));
    lines
}

fn quality(info: &Info) -> Lines {
    let summary = &info.summary;
    let mut lines = Lines::default();
    let of_a_core = |ns| {
        info.duration_ns()
            .map(|all| format!(" ({} of a core)", percent(ns, all)))
    };
    lines.add(
        "Cost",
        [
            summary
                .tracer_cpu_ns
                .map(|ns| format!("{} of CPU{}", time(ns), of_a_core(ns).unwrap_or_default())),
            summary
                .worst_stall_ns
                .map(|ns| format!("longest stall of a process {}", time(ns))),
        ],
    );
    let was_recorded = summary.tracer_cpu_ns.is_some();
    if was_recorded || summary.late_epochs > 0 || summary.lost_events > 0 {
        let worst = summary
            .worst_late_ns
            .map(|ns| format!(" (by up to {})", time(ns)));
        lines.add(
            "Quality",
            [
                Some(plural(summary.late_epochs, "late epoch") + &worst.unwrap_or_default()),
                Some(plural(summary.lost_events, "lost event")),
            ],
        );
    }
    if summary.coarse > 0 {
        let share = percent(summary.coarse, summary.references);
        lines.one(
            "Coarse",
            format!("{share} of references were seen only to the huge page or large folio"),
        );
    }
    lines.one(
        "Writes",
        match info.header.write_tracking {
            WriteTracking::Exact => "seen exactly",
            WriteTracking::EverDirty => {
                "a page counts as written whenever it is used, once it has been written; `pagetrail record --exact-writes` tells new writes from old"
            }
            _ if summary.writes > 0 => "not seen for mapped memory",
            _ => "not seen",
        },
    );
    for (caveat, times) in info.caveats() {
        let times = times.map_or(String::new(), |n| format!(", in {}", plural(n, "epoch")));
        let label = if caveat.hides_pages {
            "Not seen"
        } else {
            "Caveat"
        };
        lines.one(label, format!("{} ({}{times})", caveat.text, caveat.code));
    }
    for loss in &info.losses {
        lines.one("Lost", loss);
    }
    if info.census.is_none() {
        lines.one("Unchecked", "only the closing totals were read; --scan checks every epoch and counts pages and objects");
    }
    lines
}

fn sharing(info: &Info) -> Lines {
    let mut lines = Lines::default();
    let mut disclosed = info.disclosures();
    disclosed.push("which pages were used");
    let rest = match (info.header.redacted, disclosed.len()) {
        (true, _) => " Names and addresses are redacted.",
        (false, 1) => "",
        (false, _) => " `pagetrail redact` replaces the names and addresses.",
    };
    let list = disclosed.join(", ");
    lines.one(
        "Discloses",
        format!("{list}. No page contents and no environment.{rest}"),
    );
    lines
}
