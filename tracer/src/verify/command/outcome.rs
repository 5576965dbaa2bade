//! What a run under a limit amounts to.

use super::meter::Usage;
use crate::cli::VerifyArgs;
use crate::record::signals::Stop;
use pagetrail_formats::units::format_bytes;
use std::time::Duration;

/// Five times what the default budget allows.
const NOTABLE_WAITING: f64 = 0.05;

#[derive(Clone, Copy)]
pub enum End {
    Exited,
    TimeUp,
    Signal(Stop),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Verdict {
    Held,
    Killed,
    Failed,
    OverBudget,
    Interrupted,
}

pub struct Outcome<'a> {
    pub args: &'a VerifyArgs,
    pub end: End,
    pub time: Duration,
    /// The command's, unless it had to be stopped.
    pub status: Option<u8>,
    pub usage: Usage,
}

impl Outcome<'_> {
    /// A command that ran to its end did the recorded work, so it gets the trace's number of
    /// refaults: a rate would allow a run more of them for being slowed by them.
    pub fn budget(&self) -> u64 {
        match (self.end, self.args.trace.trace_budget) {
            (End::Exited, Some(refaults)) => refaults,
            _ => self.args.budget.refaults(self.time, self.usage.cpu),
        }
    }

    /// The kernel's count can be too low. Bytes read cannot, but they include the first reading of
    /// each page, so they tell only where it is known what the command reads with ample memory.
    pub fn refaults(&self) -> u64 {
        let read_again = self.args.reads.map(|ample| self.pages_read_beyond(ample));
        self.usage.refaults.max(read_again.unwrap_or(0))
    }

    /// No more can have been read again than was evicted.
    fn pages_read_beyond(&self, bytes: u64) -> u64 {
        let pages = self.usage.read_bytes.saturating_sub(bytes) / procfs::page_size();
        pages.min(self.usage.evictions)
    }

    pub fn verdict(&self) -> Verdict {
        match self.end {
            _ if self.usage.kills > 0 => Verdict::Killed,
            _ if self.status.is_some_and(|status| status != 0) => Verdict::Failed,
            _ if self.refaults() > self.budget() => Verdict::OverBudget,
            End::Signal(_) => Verdict::Interrupted,
            End::Exited | End::TimeUp => Verdict::Held,
        }
    }

    pub fn exit_status(&self) -> u8 {
        match (self.verdict(), self.end) {
            (Verdict::Held, _) => 0,
            (Verdict::Interrupted, End::Signal(stop)) => 128 + stop.signal as u8,
            _ => 1,
        }
    }

    fn waiting_share(&self) -> Option<f64> {
        (self.usage.waiting).map(|waiting| waiting.div_duration_f64(self.time).min(1.0))
    }

    /// Why the verdict may not be production's.
    pub fn warnings(&self) -> Vec<String> {
        let usage = &self.usage;
        let looks_good = matches!(self.verdict(), Verdict::Held | Verdict::Interrupted);
        let warm = match self.args.cold.is_empty() {
            true => "name the command's data with --cold PATH",
            false => {
                "that still goes for files outside --cold, and for pages that others have mapped"
            }
        };
        let outer = usage.outer_limit.as_ref().map(|(folder, bytes)| {
            let (folder, size) = (folder.display(), format_bytes(*bytes));
            format!("{folder} holds the command too, and has the lower limit of {size}")
        });
        let warnings = [
            (
                looks_good,
                &*format!(
                    "files that were already in the page cache stay charged to whoever read them \
                     first, so a warm run looks better than a cold one; {warm}"
                ),
            ),
            (
                looks_good && self.waiting_share() > Some(NOTABLE_WAITING),
                "the command spent much of the run waiting for memory; the budget counts only \
                 refaults, and reclaim, write-back and a slow disk cost time too",
            ),
            (
                looks_good
                    && usage.forgot_evictions
                    && self.args.reads.is_none()
                    && self.pages_read_beyond(0) > self.budget(),
                "the kernel forgot some evictions, so there may have been more refaults than it \
                 counted; to judge by bytes read, run once with an ample limit, and give what that \
                 read as --reads SIZE",
            ),
            (
                usage.kills > 0 && usage.exhaustions == 0,
                "the kill was not for this limit: the machine or an outer cgroup ran out of memory",
            ),
            (
                usage.kills == 0 && usage.exhaustions > 0,
                "memory ran out at the limit without a kill, so an allocation may have failed",
            ),
            (
                usage.lacks_swap,
                "--swap had no effect, as this machine has no swap",
            ),
        ]
        .map(|(applies, text)| applies.then(|| text.to_owned()));
        warnings.into_iter().flatten().chain(outer).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cli::{Verb, tests::verb};

    fn judge(flags: &str, end: End, status: Option<u8>, kills: u64, refaults: u64) -> Verdict {
        let Some(Verb::Verify(args)) = verb(&format!("verify --limit 8M {flags}-- job")) else {
            panic!("{flags} did not parse");
        };
        let outcome = Outcome {
            args: &args,
            end,
            time: Duration::from_secs(10),
            status,
            usage: Usage {
                kills,
                refaults,
                evictions: 5000,
                read_bytes: 9000 * procfs::page_size(),
                cpu: Duration::from_secs(4),
                ..Usage::default()
            },
        };
        assert_eq!(
            outcome.exit_status() == 0,
            outcome.verdict() == Verdict::Held
        );
        outcome.verdict()
    }

    #[test]
    fn the_worst_that_happened_is_the_verdict() {
        assert_eq!(judge("", End::Exited, Some(0), 0, 400), Verdict::Held);
        assert_eq!(judge("", End::Exited, Some(0), 0, 401), Verdict::OverBudget);
        assert_eq!(judge("", End::TimeUp, Some(3), 0, 1001), Verdict::Failed);
        assert_eq!(judge("", End::Exited, Some(0), 1, 1001), Verdict::Killed);
    }

    #[test]
    fn reads_beyond_an_ample_runs_are_refaults_if_as_much_was_evicted() {
        let with = |budget: u64, ample_pages: u64| {
            let flags = format!(
                "--budget {budget} --reads {} ",
                ample_pages * procfs::page_size()
            );
            judge(&flags, End::Exited, Some(0), 0, 0)
        };
        assert_eq!(with(1000, 8000), Verdict::Held);
        assert_eq!(with(999, 8000), Verdict::OverBudget);
        assert_eq!(with(5000, 1000), Verdict::Held);
    }

    #[test]
    fn a_traces_budget_is_for_a_whole_run() {
        let flags = "--budget 20/s --trace-budget 50 ";
        assert_eq!(
            judge(flags, End::Exited, Some(0), 0, 51),
            Verdict::OverBudget
        );
        assert_eq!(judge(flags, End::TimeUp, None, 0, 200), Verdict::Held);
        assert_eq!(judge(flags, End::TimeUp, None, 0, 201), Verdict::OverBudget);
    }
}
