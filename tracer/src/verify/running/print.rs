//! What a trial on a running workload will do, and what it came to.

use super::dial::{Cgroup, Settings};
use super::loan::LONGEST_SILENCE;
use super::trial::{Finding, Phase, ROUNDS_BEFORE, Trial, steps};
use crate::verify::report::{Report, seconds, waiting_row};
use nix::sys::signal::Signal;
use pagetrail_formats::units::{format_bytes, format_count};
use serde_json::{Value, json};
use std::path::Path;
use std::time::Duration;

/// The exit status where the limit neither held nor failed.
const NO_ANSWER: u8 = 3;
/// A server's own timers can keep it busy for up to this share of the time.
const HARDLY_BUSY: f64 = 0.005;

#[derive(Clone, Copy, PartialEq)]
pub enum End {
    Planned,
    Found(Finding),
    Signal(Signal),
    /// The guard has put the limit back, or was killed.
    Unguarded,
    /// Someone else has set a limit.
    Changed,
    /// The workload has stopped or restarted.
    Gone,
}

pub struct Outcome<'a> {
    pub name: &'a str,
    pub cgroup: &'a Cgroup,
    pub old: Settings,
    pub trial: &'a Trial,
    pub end: End,
    /// The bytes that went to swap meanwhile.
    pub swapped: u64,
}

pub fn time(time: Duration) -> String {
    humantime::format_duration(time).to_string()
}

pub fn opening(name: &str, trial: &Trial, cgroup: &Cgroup, old: &Settings) -> String {
    format!(
        "Watching {name} as it is for {}. Ctrl-C puts its limit back, and so does this:\n  {}",
        time(trial.plan.round * ROUNDS_BEFORE),
        cgroup.undo_command(old)
    )
}

fn limit_in_words(limit: Option<u64>) -> String {
    limit.map_or("no limit".into(), |bytes| {
        format!("a limit of {}", format_bytes(bytes))
    })
}

impl Outcome<'_> {
    pub fn report(&self) -> Report {
        let (verdict, exit_status) = match self.end {
            End::Found(Finding::Held) => ("held", 0),
            End::Found(Finding::OverBudget) => ("over-budget", 1),
            End::Found(Finding::Stalled) => ("stalled", 1),
            End::Found(Finding::NoRoom) => ("no-room", 1),
            End::Found(Finding::Killed) => ("killed", 1),
            End::Found(Finding::Idle) => ("idle", NO_ANSWER),
            End::Planned => ("planned", NO_ANSWER),
            End::Changed => ("changed", NO_ANSWER),
            End::Gone => ("ended", NO_ANSWER),
            End::Unguarded => ("interrupted", NO_ANSWER),
            End::Signal(signal) => ("interrupted", 128 + signal as u8),
        };
        Report {
            headline: self.headline(),
            rows: match self.end {
                End::Planned => self.plan(),
                _ => self.rows(),
            },
            fields: self.fields(verdict),
            warnings: self.warnings(),
            exit_status,
        }
    }

    fn headline(&self) -> String {
        let (name, limit) = (self.name, format_bytes(self.trial.plan.limit));
        let failed = |why: &str| format!("A limit of {limit} did not hold for {name}: {why}.");
        let untested = |why: &str| format!("A limit of {limit} is untested on {name}: {why}.");
        let was_lowered = self.trial.reached.is_some();
        match self.end {
            End::Planned => {
                format!("Nothing was changed. With --apply, this tries {limit} on {name}:")
            }
            End::Found(Finding::Held) => format!("A limit of {limit} held for {name}."),
            End::Found(Finding::OverBudget) => failed("it kept reading again what was evicted"),
            End::Found(Finding::Stalled) => failed("it had to wait for memory"),
            End::Found(Finding::NoRoom) => failed("what cannot be evicted leaves no room"),
            End::Found(Finding::Killed) => failed("the kernel killed for lack of memory"),
            End::Found(Finding::Idle) if was_lowered => {
                untested("its work fell by half, from less load or from the limit")
            }
            End::Found(Finding::Idle) => untested("it did no work; try again under its usual load"),
            End::Signal(_) => untested("the trial was interrupted"),
            End::Unguarded => untested(&format!(
                "verify was held up for {}, or its guard was killed",
                time(LONGEST_SILENCE)
            )),
            End::Changed => untested("something else changed its limit"),
            End::Gone => untested("it stopped or restarted"),
        }
    }

    fn memory_row(&self) -> (&'static str, String) {
        let [charge, pinned] = [self.trial.first.charge, self.trial.most_pinned].map(format_bytes);
        let limit = limit_in_words(self.old.limit());
        (
            "memory",
            format!("{charge} with {limit}; {pinned} cannot be evicted"),
        )
    }

    fn plan(&self) -> Vec<(&'static str, String)> {
        let (plan, dial) = (&self.trial.plan, self.cgroup.dial());
        let steps = steps(self.trial.first.charge, plan.limit);
        let least = plan.round * (ROUNDS_BEFORE + steps.len() as u32) + plan.hold;
        let steps = Vec::from_iter(steps.into_iter().map(format_bytes)).join(", ");
        let safety = match self.cgroup.is_version_1 {
            true => "with its OOM killer off meanwhile",
            false => "which cannot kill",
        };
        vec![
            self.memory_row(),
            (
                "watch",
                format!(
                    "{}, to learn what it reads anyway",
                    time(plan.round * ROUNDS_BEFORE)
                ),
            ),
            ("lower", format!("{dial}, {safety}, to {steps}")),
            ("hold", time(plan.hold)),
            (
                "put back",
                format!(
                    "at the first sign of harm, or after {} or a little more",
                    time(least)
                ),
            ),
        ]
    }

    fn rows(&self) -> Vec<(&'static str, String)> {
        let (trial, stretch) = (self.trial, &self.trial.stretch);
        let mut rows = vec![self.memory_row()];
        let Some(reached) = trial.reached else {
            rows.push(("now", "nothing was changed".into()));
            return rows;
        };
        let calm = trial.lowest_calm.filter(|_| trial.phase != Phase::Hold);
        let calm = calm.map(|bytes| format!("; it was calm at {}", format_bytes(bytes)));
        let [refaults, budget] = [stretch.refaults, stretch.budget].map(format_count);
        let now = match self.cgroup.settings().map(|now| now.limit()) {
            None => "its cgroup is gone, and the lowered limit with it".into(),
            Some(now) if now == self.old.limit() => format!("it has {} again", limit_in_words(now)),
            Some(now) => format!("it has {}, which verify did not set", limit_in_words(now)),
        };
        rows.extend([
            (
                "lowered",
                format!("to {}{}", format_bytes(reached), calm.unwrap_or_default()),
            ),
            (
                "refaults",
                format!(
                    "{refaults} in the last {:.1} s, of a budget of {budget}",
                    seconds(stretch.time)
                ),
            ),
            waiting_row(stretch.waiting, stretch.time),
            ("now", now),
        ]);
        rows
    }

    fn fields(&self, verdict: &str) -> Vec<(&'static str, Value)> {
        let trial = self.trial;
        let stretch = trial.reached.map(|_| trial.stretch);
        let usual_read = trial.reached.map(|_| trial.usual()[0] as u64);
        vec![
            ("verdict", json!(verdict)),
            ("limit_bytes", json!(trial.plan.limit)),
            ("old_limit_bytes", json!(self.old.limit())),
            ("charge_bytes", json!(trial.first.charge)),
            ("pinned_bytes", json!(trial.most_pinned)),
            ("reached_bytes", json!(trial.reached)),
            ("calm_bytes", json!(trial.lowest_calm)),
            (
                "kills",
                json!(trial.last.kills.saturating_sub(trial.first.kills)),
            ),
            ("usual_read_bytes_per_second", json!(usual_read)),
            ("seconds", json!(stretch.map(|it| seconds(it.time)))),
            ("busy_seconds", json!(stretch.map(|it| seconds(it.busy)))),
            ("refaults", json!(stretch.map(|it| it.refaults))),
            ("budget", json!(stretch.map(|it| it.budget))),
            (
                "waiting_seconds",
                json!(stretch.and_then(|it| it.waiting.map(seconds))),
            ),
        ]
    }

    fn warnings(&self) -> Vec<String> {
        let (trial, stretch) = (self.trial, &self.trial.stretch);
        if self.end == End::Found(Finding::Stalled) && trial.is_in_burst() {
            let text = "the waiting came right after a step, and might have passed; a longer --step \
                        lowers the limit more gently";
            return vec![text.into()];
        }
        if self.end != End::Found(Finding::Held) {
            return Vec::new();
        }
        let usual_read = trial.usual()[0];
        let budget = stretch.budget.saturating_mul(trial.plan.page_size) as f64;
        let busy = stretch.busy.div_duration_f64(stretch.time);
        let warnings = [
            (
                busy < HARDLY_BUSY,
                format!(
                    "it was busy for only {:.1}% of the time; if it had no load, this shows nothing",
                    busy * 100.0
                ),
            ),
            (
                usual_read * seconds(stretch.time) > budget,
                format!(
                    "it read up to {} a second anyway, and only more than that was counted; if it \
                     was still warming up, try again later",
                    format_bytes(usual_read as u64)
                ),
            ),
            (
                trial.first.charge.max(trial.last.charge) < trial.plan.limit / 10 * 9,
                "it stayed well below the limit; files that another cgroup read first are not \
                 charged to it, and would be after a reboot"
                    .into(),
            ),
            (
                self.swapped > 0,
                format!(
                    "{} went to swap, so the limit may not hold without that",
                    format_bytes(self.swapped)
                ),
            ),
            (
                !Path::new("/proc/self/io").exists(),
                "this kernel does not count a process's reads, and its count of refaults can be \
                 too low"
                    .into(),
            ),
            (
                true,
                "only this load was tried; a start-up, a backup or a nightly job may need more"
                    .into(),
            ),
        ];
        (warnings
            .into_iter()
            .filter_map(|(applies, text)| applies.then_some(text)))
        .collect()
    }
}
