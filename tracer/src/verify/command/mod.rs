//! Runs a command under a memory limit, in a new cgroup.

mod cold;
mod meter;
mod outcome;
mod print;

use super::report::Report;
use crate::account::Account;
use crate::cgroup::OwnCgroup;
use crate::cli::{Format, VerifyArgs};
use crate::record::launch::{Child, LaunchError};
use crate::record::signals::{Event, Signals};
use anyhow::{Context, Result, anyhow};
use meter::Meter;
use nix::sys::signal::Signal;
use outcome::{End, Outcome};
use std::time::{Duration, Instant};

/// How often the charge is read, which gives the peak before Linux 5.19.
const LOOK_INTERVAL: Duration = Duration::from_millis(100);
/// The time between SIGTERM and SIGKILL, as in `docker stop`.
const TIME_TO_STOP: Duration = Duration::from_secs(10);

pub fn run(args: &VerifyArgs) -> Result<Result<Report, LaunchError>> {
    let user = args.user.as_deref().map(Account::find).transpose()?;
    let cgroup = OwnCgroup::make().map_err(|why| {
        anyhow!(
            "verify needs a new cgroup for the command, but {why:#}\n\
             It runs as root, with version 2 cgroups, from a cgroup that has no limits of its own. \
             Under systemd, this makes one:\n  \
             sudo systemd-run --scope -p TasksMax=infinity pagetrail verify ...\n\
             With either version, it can try a running container: --container NAME"
        )
    })?;
    let mut meter = Meter::limit(cgroup.folder(), args.limit, args.swap)?;
    for path in &args.cold {
        cold::evict(path).with_context(|| format!("--cold {path:?}"))?;
    }
    let is_for_programs = !matches!(args.format, Format::Table);
    let mut child = Child::hold(&args.command, user.as_ref(), is_for_programs)?;
    let signals = Signals::catch()?;
    cgroup.adopt(child.pid())?;
    let started = Instant::now();
    match child
        .release()
        .map_err(anyhow::Error::downcast::<LaunchError>)
    {
        Ok(()) => {}
        Err(Ok(error)) => return Ok(Err(error)),
        Err(Err(error)) => return Err(error),
    }
    let end = watch(args.duration, &mut child, &signals, &mut meter)?;
    let (time, status) = (started.elapsed(), child.status());
    stop(end, &cgroup, &mut child, &signals)?;
    let outcome = Outcome {
        args,
        end,
        time,
        status,
        usage: meter.read()?,
    };
    Ok(Ok(print::report(&outcome)))
}

fn watch(
    duration: Option<Duration>,
    child: &mut Child,
    signals: &Signals,
    meter: &mut Meter,
) -> Result<End> {
    let deadline = duration.map(|time| Instant::now() + time);
    loop {
        meter.look();
        if let Some(Event::Stop(stop)) = signals.wait(None, LOOK_INTERVAL)? {
            return Ok(End::Signal(stop));
        }
        let was_running = child.status().is_none();
        child.reap();
        if child.is_all_over() {
            return Ok(End::Exited);
        }
        if was_running && child.status().is_some() {
            say!("The command has exited. Waiting for the processes that it left; Ctrl-C stops.");
        }
        if deadline.is_some_and(|deadline| deadline <= Instant::now()) {
            return Ok(End::TimeUp);
        }
    }
}

/// Ends whatever still runs, so that nothing of a trial stays behind without its limit.
fn stop(end: End, cgroup: &OwnCgroup, child: &mut Child, signals: &Signals) -> Result<()> {
    if matches!(end, End::Exited) {
        return Ok(());
    }
    // The terminal has signalled the command already, but not its daemons.
    let mut has_had_signal = matches!(end, End::Signal(stop) if stop.from_keyboard);
    for signal in [Signal::SIGTERM, Signal::SIGKILL] {
        let deadline = Instant::now() + TIME_TO_STOP;
        let mut unsent = Some(signal);
        while !child.is_all_over() && Instant::now() < deadline {
            let is_due = !has_had_signal || child.status().is_some();
            if let Some(signal) = unsent.take_if(|_| is_due) {
                cgroup.signal_all(signal);
            }
            let event = signals.wait(None, LOOK_INTERVAL)?;
            child.reap();
            if signal == Signal::SIGTERM && matches!(event, Some(Event::Stop(_))) {
                break;
            }
        }
        has_had_signal = false;
    }
    Ok(())
}
