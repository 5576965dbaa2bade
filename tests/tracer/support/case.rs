//! A case, what it runs with, and how it is judged.

use super::damon::{self, Misses};
use super::seen::View;
use super::{Outcome, Recorder, Seen, Skip, has_ebpf};
use pagetrail_formats::{PageSet, WriteTracking};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

/// The least precision, and the least recall, of each comparison.
const REQUIRED: f64 = 0.999;

#[derive(Clone)]
pub struct Case {
    /// `topic::name`. The topic is a row of the manual's table.
    pub name: String,
    run: Arc<dyn Fn(&mut Lab) -> Outcome + Send + Sync>,
    is_traced: bool,
    excuses: Vec<&'static str>,
    standing_excuse: Option<&'static str>,
}

impl Case {
    /// A case in which the test process itself is the workload. All these share one recording.
    pub fn traced(
        name: impl Into<String>,
        run: impl Fn(&mut Lab) -> Outcome + Send + Sync + 'static,
    ) -> Self {
        Self {
            name: name.into(),
            run: Arc::new(run),
            is_traced: true,
            excuses: Vec::new(),
            standing_excuse: None,
        }
    }

    /// A case that starts recorders of its own.
    pub fn alone(
        name: impl Into<String>,
        run: impl Fn(&mut Lab) -> Outcome + Send + Sync + 'static,
    ) -> Self {
        Self {
            is_traced: false,
            ..Self::traced(name, run)
        }
    }

    /// Its pages may be wrong, but only if one of its own epochs has this caveat. One in the header
    /// is there whatever the recorder sees, so it excuses nothing.
    pub fn or_declared(mut self, code: &'static str) -> Self {
        self.excuses.push(code);
        self
    }

    /// On a kernel that allows no eBPF its pages may be wrong, if the header has this caveat.
    pub fn without_ebpf(mut self, code: &'static str) -> Self {
        self.standing_excuse = (!has_ebpf()).then_some(code);
        self
    }

    pub fn needs_ebpf(self) -> Self {
        self.without_ebpf("no-ebpf")
    }
}

#[derive(Clone, Copy, Default)]
pub struct Score {
    pub right: u64,
    pub invented: u64,
    pub missed: u64,
}

pub enum Verdict {
    Passed(Score),
    /// Not seen, and the trace says so with this caveat.
    Declared(&'static str),
    Skipped(String),
    Failed(String),
}

pub struct Lab {
    pub source: &'static str,
    recorder: Option<Recorder>,
    score: Score,
    faults: Vec<String>,
    misses: Misses,
    limitation: Option<&'static str>,
}

impl Lab {
    pub fn new(source: &'static str) -> Self {
        Self {
            source,
            recorder: None,
            score: Score::default(),
            faults: Vec::new(),
            misses: Misses::default(),
            limitation: None,
        }
    }

    /// A fault of the recorder's comes back at every attempt, and DAMON's does not. The score keeps
    /// the pages that all attempts got wrong.
    pub fn judge(&mut self, case: &Case) -> Verdict {
        self.score = Score::default();
        for attempt in 1..damon::ATTEMPTS {
            match self.attempt(case) {
                Verdict::Failed(faults)
                    if self.misses.could_be_damons(&case.name, self.faults.len())
                        && damon::is_running() =>
                {
                    let (source, name) = (self.source, &case.name);
                    eprintln!("RETRY {attempt} of {source}::{name}, as DAMON is running: {faults}")
                }
                verdict => return verdict,
            }
        }
        self.attempt(case)
    }

    fn attempt(&mut self, case: &Case) -> Verdict {
        self.faults.clear();
        (self.misses, self.limitation) = (Misses::default(), None);
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            self.prepare(case.is_traced);
            (case.run)(self)
        }));
        let verdict = match outcome {
            Ok(Err(Skip(why))) if self.faults.is_empty() => Verdict::Skipped(why),
            Ok(_) if self.faults.is_empty() => {
                (self.limitation).map_or(Verdict::Passed(self.score), Verdict::Declared)
            }
            Ok(_) => match self.excuse(case) {
                Some(code) => Verdict::Declared(code),
                None => Verdict::Failed(self.faults.join("\n")),
            },
            Err(panic) => {
                self.faults.push(
                    panic
                        .downcast_ref::<String>()
                        .cloned()
                        .unwrap_or("panicked".into()),
                );
                self.recorder = None;
                Verdict::Failed(self.faults.join("\n"))
            }
        };
        if !case.is_traced {
            self.recorder = None;
        }
        verdict
    }

    fn excuse(&mut self, case: &Case) -> Option<&'static str> {
        let standing = case.standing_excuse.filter(|code| self.declares(code));
        let of_epochs = &self.recorder.as_ref()?.history.caveats;
        let is_raised = |code: &&str| of_epochs.iter().any(|it| it.code == (*code).into());
        standing.or(case.excuses.iter().copied().find(is_raised))
    }

    fn prepare(&mut self, is_traced: bool) {
        if let Some(dead) = self.recorder.take_if(|recorder| !recorder.is_running()) {
            panic!("the recorder died after the case before:\n{}", dead.log());
        }
        self.recorder.take_if(|_| !is_traced);
        if is_traced {
            if self.recorder.is_none() {
                self.attach(&format!("--pid {}", std::process::id()));
            }
            self.recorder().history.caveats.clear();
        }
    }

    /// Starts the recorder whose epochs [`Lab::epoch`] ends.
    pub fn attach(&mut self, target: &str) {
        self.attach_every("1h", target);
    }

    /// The same, if it is to end them by itself too.
    pub fn attach_every(&mut self, epoch: &str, target: &str) {
        self.recorder = Some(Recorder::start(&format!(
            "--source {} --epoch {epoch} {target}",
            self.source
        )));
    }

    pub fn recorder(&mut self) -> &mut Recorder {
        self.recorder.as_mut().expect("no recorder is attached")
    }

    pub fn epoch(&mut self) -> Seen {
        self.recorder().epoch()
    }

    pub fn declares(&mut self, code: &str) -> bool {
        let recorder = self.recorder();
        let standing = recorder.header().caveats.clone();
        standing
            .iter()
            .chain(&recorder.history.caveats)
            .any(|caveat| caveat.code.as_bytes() == code.as_bytes())
    }

    /// The case has checked what the recorder does where it cannot be exact. The trace must say so.
    #[track_caller]
    pub fn expect_limitation(&mut self, code: &'static str) {
        let is_declared = self.declares(code);
        self.check(is_declared, format_args!("{code} is not declared"));
        self.limitation = Some(code);
    }

    /// Notes a fault, and goes on.
    #[track_caller]
    pub fn check(&mut self, holds: bool, fault: impl std::fmt::Display) {
        if !holds {
            self.faults
                .push(format!("{}: {fault}", std::panic::Location::caller()));
        }
    }

    /// Scores a set of pages against the truth.
    #[track_caller]
    pub fn expect(&mut self, what: &str, seen: &PageSet, truth: &PageSet) {
        let (invented, missed) = (seen.difference(truth), truth.difference(seen));
        let right = truth.len() - missed.len();
        self.score.right += right;
        self.score.invented += invented.len();
        self.score.missed += missed.len();
        let is_close = |wrong: &PageSet| right as f64 >= REQUIRED * (right + wrong.len()) as f64;
        let some =
            |set: &PageSet| format!("{} {:?}", set.len(), set.iter().take(6).collect::<Vec<_>>());
        let holds = is_close(&invented) && is_close(&missed);
        self.misses.compared(holds, &invented, &missed);
        self.check(
            holds,
            format_args!(
                "{what}: {right} right, false {}, missed {}",
                some(&invented),
                some(&missed)
            ),
        );
    }

    /// Scores the references at the recorded granularity: a page that is marked as coarse is not
    /// false if it shares its bit with a page that was used.
    #[track_caller]
    pub fn expect_used(&mut self, view: &View, truth: &PageSet) {
        self.misses.unseen(view, truth);
        self.expect(
            "referenced",
            &view.referenced.difference(&bystanders(view, truth)),
            truth,
        );
        let pages = view.referenced.len();
        self.check(
            view.references == pages,
            format_args!("{pages} pages count as {}", view.references),
        );
    }

    /// Scores the writes to mapped memory, by what the header promises about them.
    #[track_caller]
    pub fn expect_written(&mut self, view: &View, now: &PageSet, before: &PageSet) {
        let unsure = match self.recorder().header().write_tracking {
            WriteTracking::Exact => bystanders(view, now),
            WriteTracking::EverDirty => bystanders(view, now).union(&before.difference(now)),
            other => panic!("write tracking is {other:?}"),
        };
        self.misses.unseen(view, now);
        self.expect("written", &view.written.difference(&unsure), now);
    }
}

fn bystanders(view: &View, truth: &PageSet) -> PageSet {
    let size = u64::from(view.granularity.unwrap_or(1));
    let used: PageSet = truth.iter().map(|page| page / size).collect();
    view.coarse
        .difference(truth)
        .iter()
        .filter(|page| used.contains(page / size))
        .collect()
}
