//! A case, what it runs with, and how it is judged.

use super::damon::{self, Misses};
use super::seen::View;
use super::{Recorder, Seen};
use pagetrail_formats::{PageSet, WriteTracking};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

/// The least precision, and the least recall, of each comparison.
const REQUIRED: f64 = 0.999;
/// The caveat of a recording made without eBPF.
const NO_EBPF: &str = "no-ebpf";

/// Why a case cannot run here.
#[derive(Debug)]
pub struct Skip(pub String);

pub type Outcome = Result<(), Skip>;

pub fn in_guest() -> bool {
    std::env::var_os("PAGETRAIL_GUEST").is_some()
}

pub fn skip_unless(condition: bool, why: &str) -> Outcome {
    condition.then_some(()).ok_or_else(|| Skip(why.into()))
}

pub fn guest_only(what: &str) -> Outcome {
    skip_unless(
        in_guest(),
        &format!("{what} affects the whole machine; scripts/guest/test runs it"),
    )
}

#[derive(Clone)]
pub struct Case {
    /// `topic::name`. The topic is a row of the manual's table.
    pub name: String,
    run: Arc<dyn Fn(&mut Lab) -> Outcome + Send + Sync>,
    is_traced: bool,
    excuses: Vec<&'static str>,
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

    /// Its pages may be wrong, but only in a trace that has this caveat.
    pub fn or_declared(mut self, code: &'static str) -> Self {
        self.excuses.push(code);
        self
    }

    pub fn needs_ebpf(self) -> Self {
        self.or_declared(NO_EBPF)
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
}

impl Lab {
    pub fn new(source: &'static str) -> Self {
        Self {
            source,
            recorder: None,
            score: Score::default(),
            faults: Vec::new(),
            misses: Misses::default(),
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
        self.misses = Misses::default();
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            self.prepare(case.is_traced);
            (case.run)(self)
        }));
        let verdict = match outcome {
            Ok(Err(Skip(why))) => Verdict::Skipped(why),
            Ok(Ok(())) if self.faults.is_empty() => Verdict::Passed(self.score),
            Ok(Ok(())) => match case.excuses.iter().find(|code| self.declares(code)) {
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

    fn prepare(&mut self, is_traced: bool) {
        self.recorder
            .take_if(|recorder| !is_traced || !recorder.is_running());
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
