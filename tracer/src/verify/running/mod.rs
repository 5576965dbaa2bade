//! Lowers a running workload's limit in steps, watches it, and puts the old limit back.

mod dial;
mod gauge;
mod loan;
mod print;
#[cfg(test)]
mod tests;
mod trial;

use super::report::Report;
use crate::cgroup::in_cgroup;
use crate::cli::VerifyArgs;
use crate::names::Follower;
use crate::record::signals::{Event, Signals};
use crate::record::target::{find_cgroup, see_the_hosts_cgroups};
use anyhow::{Context, Result, bail, ensure};
use dial::{Cgroup, Settings};
use gauge::Gauge;
use loan::Loan;
use pagetrail_formats::Name;
use pagetrail_formats::units::format_bytes;
use print::{End, Outcome};
use std::io::ErrorKind;
use std::time::Duration;
use trial::{Action, Finding, Phase, Plan, Trial};

const LOOK_INTERVAL: Duration = Duration::from_millis(100);
const USUAL_HOLD: Duration = Duration::from_secs(120);

pub fn run(args: &VerifyArgs) -> Result<Report> {
    let (name, cgroup) = find(args)?;
    let not_running = || format!("{name} is not running; start it, and give it its usual load");
    let cgroup = cgroup.with_context(not_running)?;
    // A second trial would take the first one's step for the limit to put back.
    ensure!(
        cgroup.handle.try_lock().is_ok(),
        "another `verify` is at work on {name}; wait for it to end"
    );
    let old = cgroup.settings().with_context(not_running)?;
    check(&name, &cgroup, &old, args.limit)?;
    let mut gauge = Gauge::new(&cgroup);
    let first = gauge.look().filter(|_| gauge.is_same_run());
    let plan = Plan {
        limit: args.limit,
        budget: args.budget,
        round: args.running.round,
        hold: args.duration.unwrap_or(USUAL_HOLD),
        page_size: procfs::page_size(),
    };
    let mut trial = Trial::new(plan, first.with_context(not_running)?);
    let swap = || gauge::swapped(&cgroup);
    let swap_before = swap();
    let end = if trial.first.floor() > args.limit {
        End::Found(Finding::NoRoom)
    } else if args.running.apply {
        (cgroup.check_access())
            .with_context(|| format!("cannot change {name}; run this as root"))?;
        let signals = Signals::catch()?;
        let mut loan = Loan::take(&cgroup, old)?;
        say!("{}", print::opening(&name, &trial, &cgroup, &old));
        let end = conduct(&mut trial, &cgroup, &mut gauge, &mut loan, &signals);
        loan.give_back()?;
        end.context("the trial failed, and the old limit is back")?
    } else {
        End::Planned
    };
    let outcome = Outcome {
        name: &name,
        cgroup: &cgroup,
        old,
        trial: &trial,
        end,
        swapped: swap().saturating_sub(swap_before),
    };
    Ok(outcome.report())
}

/// What to call the workload, and its cgroup if it is running.
fn find(args: &VerifyArgs) -> Result<(String, Option<Cgroup>)> {
    see_the_hosts_cgroups();
    let (name, folder) = match (args.running.query(), &args.running.cgroup) {
        (Some(query), _) => {
            let found = Follower::find(query)?;
            (
                found.name.to_string(),
                found.is_running().then(|| found.folder()),
            )
        }
        (_, Some(path)) => {
            let name = Name::from(path.as_os_str().as_encoded_bytes()).to_shell_word();
            (format!("cgroup {name}"), Some(find_cgroup(path)?))
        }
        _ => bail!("give a command, or one of --container, --pod, --unit and --cgroup"),
    };
    Ok((name, folder.as_deref().map(Cgroup::open).transpose()?))
}

fn check(name: &str, cgroup: &Cgroup, old: &Settings, limit: u64) -> Result<()> {
    if let Some(present) = old.limit().filter(|&present| present <= limit) {
        bail!(
            "{name} has a limit of {} already, and verify only lowers one; to see how it does \
             there, record it and run `pagetrail advise`",
            format_bytes(present)
        );
    }
    let members = in_cgroup(&cgroup.path("."));
    ensure!(
        !members.contains(&std::process::id()),
        "verify is itself in {name}, where the limit could keep it from undoing it; run it outside"
    );
    ensure!(
        !members.contains(&0),
        "the processes of {name} cannot be seen from here; in a container, use the host's (--pid=host)"
    );
    ensure!(
        !crate::sampler::leaves_out_children(&cgroup.folder),
        "the limit of {name} does not hold the cgroups below it (memory.use_hierarchy is 0); name one of those"
    );
    Ok(())
}

fn conduct(
    trial: &mut Trial,
    cgroup: &Cgroup,
    gauge: &mut Gauge,
    loan: &mut Loan,
    signals: &Signals,
) -> Result<End> {
    loop {
        if let Some(Event::Stop(stop)) = signals.wait(None, LOOK_INTERVAL)? {
            return Ok(End::Signal(stop.signal));
        }
        let (Some(look), Some(settings)) = (gauge.look(), cgroup.settings()) else {
            return Ok(End::Gone);
        };
        if !loan.renew() {
            return Ok(End::Unguarded);
        }
        if !loan.is_undisturbed(&settings) {
            return Ok(End::Changed);
        }
        let phase = trial.phase;
        match trial.next(look) {
            Action::End(Finding::Killed) => return Ok(End::Found(Finding::Killed)),
            _ if !gauge.is_same_run() => return Ok(End::Gone),
            Action::End(finding) => return Ok(End::Found(finding)),
            Action::Set(bytes) => match loan.lower(bytes - bytes % trial.plan.page_size) {
                // Version 1 could not reclaim that much.
                Err(error) if error.kind() == ErrorKind::ResourceBusy => {
                    return Ok(End::Found(Finding::NoRoom));
                }
                written => written.with_context(|| format!("cannot write {}", cgroup.dial()))?,
            },
            Action::Watch => {}
        }
        match trial.phase {
            same if same == phase => {}
            Phase::Step(bytes) => say!("Lowering it to {}.", format_bytes(bytes)),
            _ => say!("Holding it there for {}.", print::time(trial.plan.hold)),
        }
    }
}
