//! The loop that samples at each deadline, until something ends the recording.

use super::launch::Child;
use super::live::LiveLine;
use super::named::Named;
use super::schedule::Schedule;
use super::signals::{Event, Signals, Stop};
use super::spool::Spool;
use super::summary::Summary;
use crate::cli::RecordArgs;
use crate::names::Follower;
use crate::sampler::Sampler;
use anyhow::Result;
use nix::sys::signal::Signal;
use nix::time::ClockId;
use pagetrail_formats::{Caveat, Detail, Epoch, Exit};
use std::time::{Duration, Instant};

/// How often to look for a target that has ended or a write that has failed.
const CHECK_INTERVAL: Duration = Duration::from_millis(250);

/// A command that shuts down may send SIGTERM to its whole process group, as Apache and `kill 0` do,
/// and so to the recorder. It gets this long to finish, so that the trace has its whole life.
const TIME_TO_SHUT_DOWN: Duration = Duration::from_secs(5);

/// Why a recording ended.
#[derive(Clone, Copy)]
pub enum End {
    TargetGone,
    TimeUp,
    Signal(Stop),
    WriteFailed,
}

enum Wake {
    Deadline,
    Asked,
    End(End),
}

pub struct Recording<'a> {
    pub args: &'a RecordArgs,
    pub signals: &'a Signals,
    pub sampler: Sampler,
    pub spool: &'a mut Spool,
    pub child: Option<&'a mut Child>,
    pub named: Option<Named<'a>>,
    pub summary: &'a mut Summary,
    pub started: Instant,
}

/// Where the epoch in progress began.
struct Mark {
    index: u64,
    time: Duration,
    cpu: Duration,
}

impl Recording<'_> {
    pub fn run(mut self) -> Result<End> {
        let mut schedule = Schedule::starting_at(Duration::ZERO, self.args.epoch);
        let mut mark = Mark {
            index: 0,
            time: Duration::ZERO,
            cpu: cpu_time()?,
        };
        let (mut dropped, mut put_off, mut opens_segment) = (false, None, false);
        let mut live = LiveLine::start(self.args, cpu_time()?);
        loop {
            let wake = self.wait_until(schedule.wake(), &mut live, &mut put_off)?;
            if let Wake::End(End::WriteFailed) = wake {
                return Ok(End::WriteFailed);
            }
            if let Wake::End(_) = wake {
                self.sampler.prepare_to_stop();
            }
            let now = self.started.elapsed();
            let (mut epoch, mut detail) = self.sample(&mut mark, now)?;
            epoch.quality.late_ns = schedule.lateness(now).map(nanos);
            let follows_gap = std::mem::take(&mut dropped);
            epoch.caveats.extend(follows_gap.then(slow_disk));
            let end = match wake {
                Wake::End(end) => Some(end),
                _ => self.is_target_gone().then_some(End::TargetGone),
            };
            detail.exit = end.and_then(|end| self.exit(end));
            let named = self.named.as_mut();
            let is_waiting = named.is_some_and(|named| named.end_epoch(&mut epoch, &mut live));
            if is_waiting && !opens_segment && !follows_gap && !matches!(wake, Wake::Asked) {
                mark.index -= 1;
            } else if end.is_none() && self.spool.is_backed_up() {
                // The next epoch must declare again whatever this one did.
                self.sampler.start_segment();
                dropped = true;
            } else {
                for warning in self.summary.add(&epoch, self.sampler.hooks_cpu()) {
                    live.erase();
                    say!("warning: {warning}");
                }
                self.spool.write(epoch, &detail)?;
            }
            if let Some(end) = end {
                return Ok(end);
            }
            opens_segment = !dropped && !is_waiting && self.spool.rotate_if_due(now)?;
            if opens_segment {
                self.sampler.start_segment();
            }
            match wake {
                Wake::Asked => schedule = Schedule::starting_at(now, self.args.epoch),
                _ => schedule.advance(now, self.started.elapsed()),
            }
            schedule.stretch(self.sampler.pace());
        }
    }

    fn sample(&mut self, mark: &mut Mark, now: Duration) -> Result<(Epoch, Detail)> {
        let (mut epoch, detail) = self.sampler.sample()?;
        let cpu = cpu_time()?;
        epoch.index = mark.index;
        epoch.start_ns = nanos(mark.time);
        epoch.duration_ns = nanos(now - mark.time);
        epoch.quality.tracer_cpu_ns = Some(nanos(cpu.saturating_sub(mark.cpu)));
        *mark = Mark {
            index: mark.index + 1,
            time: now,
            cpu,
        };
        Ok((epoch, detail))
    }

    /// `put_off` is a request to stop, and when it is to be followed.
    fn wait_until(
        &mut self,
        deadline: Duration,
        live: &mut LiveLine,
        put_off: &mut Option<(Stop, Duration)>,
    ) -> Result<Wake> {
        let limit = self.args.duration.unwrap_or(Duration::MAX);
        loop {
            let left = deadline.min(limit).saturating_sub(self.started.elapsed());
            let follower = self.named.as_ref().map(|named| &named.follower);
            let events = [
                self.sampler.events_fd(),
                follower.and_then(Follower::events_fd),
            ];
            let patience =
                (follower.map_or(CHECK_INTERVAL, Follower::patience)).min(self.sampler.patience());
            let event = (self.signals).wait(events.into_iter().flatten(), left.min(patience))?;
            if let Some(named) = &mut self.named {
                named.attend(&mut self.sampler, live)?;
            }
            self.sampler.attend()?;
            let now = self.started.elapsed();
            match event {
                Some(Event::Stop(stop)) if self.is_shutting_down(stop) => {
                    put_off.get_or_insert((stop, now + TIME_TO_SHUT_DOWN));
                }
                Some(Event::Stop(stop)) => return Ok(Wake::End(End::Signal(stop))),
                Some(Event::ChildChanged) => self.reap(),
                Some(Event::EndEpoch) | None => {}
            }
            if let Some((stop, _)) = put_off.filter(|&(_, time)| time <= now) {
                return Ok(Wake::End(End::Signal(stop)));
            }
            if live.is_due(now) {
                live.show(now, self.sampler.memory_in_use(), cpu_time()?, self.summary);
            }
            return Ok(match () {
                () if self.spool.has_failed() => Wake::End(End::WriteFailed),
                () if self.is_target_gone() => Wake::End(End::TargetGone),
                () if now >= limit => Wake::End(End::TimeUp),
                () if matches!(event, Some(Event::EndEpoch)) => Wake::Asked,
                () if now >= deadline => Wake::Deadline,
                () => continue,
            });
        }
    }

    /// A command that has exited while what it started runs on did not finish its work. Nor did one
    /// that ended by the same key press as the recording.
    fn exit(&self, end: End) -> Option<Exit> {
        let child = self.child.as_ref()?;
        Some(match (end, child.exit()) {
            (End::TargetGone, exit) => exit,
            (End::TimeUp, exit @ (Exit::Signal(_) | Exit::Status(1..))) => exit,
            _ => Exit::Stopped,
        })
    }

    fn is_shutting_down(&self, stop: Stop) -> bool {
        stop.signal == Signal::SIGTERM
            && self.child.is_some()
            && self.sampler.has_traced(stop.sender)
    }

    fn reap(&mut self) {
        let Some(child) = &mut self.child else { return };
        let was_running = child.status().is_none();
        child.reap();
        if was_running && child.status().is_some() && !child.is_all_over() && !self.args.quiet {
            say!("The command has exited. Recording the processes that it left; Ctrl-C stops.");
        }
    }

    fn is_target_gone(&self) -> bool {
        match &self.child {
            Some(child) => child.is_all_over(),
            None => self.named.is_none() && self.sampler.is_finished(),
        }
    }
}

fn slow_disk() -> Caveat {
    Caveat {
        code: "slow-disk".into(),
        text: "Epochs were dropped because the trace could not be written fast enough.".into(),
        hides_pages: true,
    }
}

fn cpu_time() -> Result<Duration> {
    Ok(ClockId::CLOCK_PROCESS_CPUTIME_ID.now()?.into())
}

fn nanos(time: Duration) -> u64 {
    time.as_nanos() as u64
}
