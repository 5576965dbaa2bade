//! `doctor`: what a recording will and will not see on this machine, found by trying.

mod print;
mod probe;

use crate::cgroup::Hierarchy;
use crate::cli::DoctorArgs;
use crate::sampler::{self, SourceChoice};
use anyhow::Result;
use pagetrail_formats::{Name, WriteTracking};
use print::{Finding, Status};
use probe::{Tally, Trial};
use std::io::{self, Write};
use std::process::ExitCode;

const SOURCES: [(&str, SourceChoice); 2] =
    [("idle", SourceChoice::Idle), ("pte", SourceChoice::Pte)];

pub fn run(args: &DoctorArgs) -> Result<ExitCode> {
    let default = sampler::resolve(SourceChoice::Auto).ok();
    let mut findings = Vec::new();
    let mut working = Vec::new();
    for (name, source) in SOURCES {
        let is_default = default == Some(source);
        let rows = match probe::try_source(source) {
            Ok(trial) => {
                working
                    .extend((trial.memory.status() == Status::Yes).then_some((name, is_default)));
                describe(&trial, is_default)
            }
            Err(error) => vec![("available".into(), Status::No, format!("{error:#}"))],
        };
        findings.extend(rows.into_iter().map(|(check, status, detail)| Finding {
            source: name,
            check,
            status,
            detail,
        }));
    }
    findings.push(cgroups());
    let conclusion = match (
        working.iter().find(|(_, is_default)| *is_default),
        working.first(),
    ) {
        (Some((name, _)), _) => format!("Recording works here, with the {name} source."),
        (None, Some((name, _))) => format!("Recording works here only with --source {name}."),
        (None, None) => "Recording does not work here.".into(),
    };
    match io::stdout().write_all(print::render(args.format, &conclusion, &findings).as_bytes()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ if working.is_empty() => Ok(ExitCode::FAILURE),
        _ => Ok(ExitCode::SUCCESS),
    }
}

fn describe(trial: &Trial, is_default: bool) -> Vec<(String, Status, String)> {
    let role = if is_default {
        "the default source"
    } else {
        "on request, with --source"
    };
    let mut rows = vec![("available".into(), Status::Yes, role.into())];
    for (check, tally) in [
        ("memory", trial.memory),
        ("file-reads", trial.file_reads),
        ("file-writes", trial.file_writes),
        ("short-lived", trial.short_lived),
    ] {
        rows.push((check.into(), tally.status(), tally.text()));
    }
    let (status, detail) = match trial.header.write_tracking {
        WriteTracking::EverDirty if trial.written.seen > 0 => (
            Status::Partly,
            "a page counts as written if it ever was; `record --exact-writes` does better, at a risk"
                .into(),
        ),
        _ => (trial.written.status(), trial.written.text()),
    };
    rows.push(("written-pages".into(), status, detail));
    rows.extend(trial.header.caveats.iter().map(|caveat| {
        let status = if caveat.hides_pages {
            Status::No
        } else {
            Status::Partly
        };
        (caveat.code.to_string(), status, caveat.text.to_string())
    }));
    rows
}

fn cgroups() -> Finding {
    let place = |tree: &Hierarchy| Name::from(tree.top().as_os_str().as_encoded_bytes());
    let (status, detail) = match Hierarchy::of_memory() {
        Some(tree) if tree.number != 0 => (
            Status::Partly,
            format!(
                "the memory controller is of version 1, at {}: cgroups, containers and units can be \
                 recorded, but a command gets no cgroup of its own, so `verify` tries only \
                 running workloads",
                place(&tree)
            ),
        ),
        Some(tree) => (
            Status::Yes,
            format!("version 2 is mounted at {}", place(&tree)),
        ),
        None => (
            Status::No,
            "none are mounted, so --cgroup cannot work".into(),
        ),
    };
    Finding {
        source: "all",
        check: "cgroups".into(),
        status,
        detail,
    }
}

impl Tally {
    fn status(self) -> Status {
        match self.seen {
            0 => Status::No,
            // The kernel clears a bit now and then for its own ends.
            seen if self.used - seen + self.invented <= 1 => Status::Yes,
            _ => Status::Partly,
        }
    }

    fn text(self) -> String {
        format!(
            "saw {} of {} test pages, and {} false",
            self.seen, self.used, self.invented
        )
    }
}
