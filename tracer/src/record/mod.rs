//! `record`: sets a recording up, runs it, and says how it went.

mod epochs;
mod folder;
pub mod launch;
mod live;
mod named;
mod schedule;
mod segments;
pub mod signals;
mod spool;
mod store;
mod summary;
pub mod target;

use crate::account::Account;
use crate::cgroup::OwnCgroup;
use crate::claim::Claim;
use crate::cli::{RecordArgs, Source};
use crate::names::Follower;
use crate::sampler::{self, Sampler, SourceChoice};
use anyhow::{Context, Result, bail};
use epochs::{End, Recording};
use launch::{Child, LaunchError};
use named::Named;
use nix::sys::signal::Signal;
use pagetrail_formats::Name;
use signals::{Signals, Stop};
use spool::{Spool, Written};
use std::{io, process::ExitCode, time::Instant};
use store::Store;
use summary::Summary;

pub fn run(args: &RecordArgs) -> Result<ExitCode> {
    let user = args.user.as_deref().map(Account::find).transpose()?;
    let cgroup = (!args.command.is_empty() && !args.no_cgroup).then(OwnCgroup::make);
    let mut child = (!args.command.is_empty())
        .then(|| Child::hold(&args.command, user.as_ref(), store::is_stdout(&args.output)))
        .transpose()?;
    let signals = Signals::catch()?;
    let cgroup = cgroup.zip(child.as_ref()).map(|(cgroup, child)| {
        cgroup.and_then(|cgroup| cgroup.adopt(child.pid()).map(|()| cgroup))
    });
    let no_cgroup = cgroup.as_ref().and_then(|cgroup| cgroup.as_ref().err());
    let outcome = record(args, &signals, child.as_mut(), no_cgroup);
    drop(cgroup);
    let Some(mut child) = child.filter(Child::was_released) else {
        return match outcome.map_err(anyhow::Error::downcast::<LaunchError>) {
            Ok(_) => Ok(ExitCode::SUCCESS),
            Err(Ok(error)) => Ok(error.report()),
            Err(Err(error)) => Err(error),
        };
    };
    child.reap();
    match &outcome {
        Ok(End::Signal(stop)) => child.forward(*stop),
        Ok(End::TimeUp) if args.terminate => {
            child.forward(Stop {
                signal: Signal::SIGTERM,
                from_keyboard: false,
                sender: 0,
            });
            return child.wait(&signals, args.quiet).map(|_| ExitCode::SUCCESS);
        }
        Ok(_) => {}
        Err(error) => say!("error: {error:#}"),
    }
    Ok(match child.wait(&signals, args.quiet)? {
        0 if outcome.is_err() => ExitCode::FAILURE,
        status => status.into(),
    })
}

fn record(
    args: &RecordArgs,
    signals: &Signals,
    mut child: Option<&mut Child>,
    no_cgroup: Option<&anyhow::Error>,
) -> Result<End> {
    if child.is_none() {
        target::see_the_hosts_cgroups();
    }
    let follower = args.query().map(Follower::find).transpose()?;
    let target = target::choose(args, child.as_deref(), follower.as_ref())?;
    let source = sampler::resolve(match args.source {
        // Idle flags are the whole kernel's, and the recorders of its other nodes are out of sight.
        Source::Auto if target::contained_system().is_some() => SourceChoice::Pte,
        Source::Auto => SourceChoice::Auto,
        Source::Idle => SourceChoice::Idle,
        Source::Pte => SourceChoice::Pte,
    })?;
    let cannot_write = || format!("cannot write {}", place(args));
    let store = Store::open(&args.output, args.force, args.rotation).with_context(cannot_write)?;
    let mut claim = Claim::take(&target, source)?;
    schedule::go_first();
    let sampler = Sampler::start(
        &target,
        sampler::Options {
            source,
            exact_writes: args.exact_writes,
            epoch: args.epoch,
            max_cpu: args.max_cpu.0,
        },
    )?;
    let started = Instant::now();
    claim.warn_if_unchecked();
    let mut header = target::header(args, &target, follower.as_ref());
    sampler.describe(&mut header);
    let mut summary = Summary::new(&header);
    let mut spool =
        Spool::start(store, header.clone(), args.rotation).with_context(cannot_write)?;
    if !args.quiet {
        say!(
            "Recording to {} in {} epochs, with the {} source. Ctrl-C stops.",
            place(args),
            humantime::format_duration(args.epoch),
            header.source,
        );
        if let Some(why) = no_cgroup {
            say!("note: the command gets no cgroup of its own to account for its memory: {why:#}");
        }
    }
    let end = child
        .as_mut()
        .map_or(Ok(()), |child| child.release())
        .and_then(|()| {
            let (spool, summary) = (&mut spool, &mut summary);
            Recording {
                args,
                signals,
                sampler,
                spool,
                child,
                named: follower.map(|found| Named::new(found, &mut claim, args.quiet)),
                summary,
                started,
            }
            .run()
        });
    conclude(args, end, spool.finish(signals)?, &summary)
}

/// Prints the summary, and turns a trace that is cut short or empty into an error.
fn conclude(
    args: &RecordArgs,
    end: Result<End>,
    written: Written,
    summary: &Summary,
) -> Result<End> {
    let place = place(args);
    let what_is_left = match written.kept {
        _ if written.is_lost => "the recording stopped, and what that file held is gone".into(),
        true => format!("the recording stopped early, and {place} holds the epochs before that"),
        false => "nothing was recorded".into(),
    };
    let end = match (end, &written.error) {
        (Ok(end), Some(error)) if error.kind() == io::ErrorKind::BrokenPipe => return Ok(end),
        (_, Some(error)) => bail!("cannot write {place}: {error}; {what_is_left}"),
        (Err(error), _) if written.kept => bail!("{error:#}; {what_is_left}"),
        (end, None) => end?,
    };
    if !written.kept {
        summary.print_blind_spots();
        bail!(
            "no page of the target was seen, so there is no trace; \
             check that it has a running process, and see `pagetrail doctor`"
        );
    }
    if !args.quiet {
        summary.print(&written, &place);
    }
    summary.print_warnings();
    if !args.quiet && !store::is_stdout(&args.output) {
        say!("Next: pagetrail advise {place}");
    }
    Ok(end)
}

/// The output, fit to be pasted into a command.
fn place(args: &RecordArgs) -> String {
    match args.output.as_os_str().as_encoded_bytes() {
        _ if store::is_stdout(&args.output) => "standard output".into(),
        path @ [b'-', ..] => Name([b"./", path].concat()).to_shell_word(),
        path => Name::from(path).to_shell_word(),
    }
}
