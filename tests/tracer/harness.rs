//! Turns cases into tests, keeps their scores for `scripts/guest/test`, and counts those that were
//! skipped for `scripts/test`.

use crate::support::{Case, Lab, Skip, Verdict, damon, usable};
use crate::{daemon, truth};
use libtest_mimic::{Arguments, Completion, Trial};
use std::cell::RefCell;
use std::collections::{BTreeMap, HashSet};
use std::fs::File;
use std::io::Write;
use std::process::ExitCode;

thread_local! {
    static LAB: RefCell<Option<Lab>> = const { RefCell::new(None) };
    /// How many cases were skipped for each reason.
    static SKIPS: RefCell<BTreeMap<String, u32>> = RefCell::default();
}

pub fn run() -> ExitCode {
    // A backtrace takes a guest many seconds, and adds nothing to the line number.
    std::panic::set_hook(Box::new(|panic| eprintln!("{panic}")));
    let mut trials = Vec::new();
    for source in ["idle", "pte"] {
        trials.extend(truth::cases().into_iter().map(|case| trial(source, case)));
    }
    trials.extend(daemon::cases().into_iter().map(|case| trial("auto", case)));
    trials.extend(
        daemon::sourceless_cases()
            .into_iter()
            .map(|case| trial("none", case)),
    );
    trials.push(Trial::test(
        "none::harness::retries_only_damons_misses",
        || {
            damon::check_rule();
            Ok(())
        },
    ));
    if let Ok(list) = std::env::var("PAGETRAIL_CASES") {
        trials = select(trials, &list);
    }
    let arguments = Arguments {
        test_threads: Some(1),
        ..Arguments::from_args()
    };
    let conclusion = libtest_mimic::run(&arguments, trials);
    LAB.take();
    for (why, count) in SKIPS.take() {
        eprintln!("SKIPPED {count} of the recorder's cases: {why}");
    }
    conclusion.exit_code()
}

/// Keeps the cases whose names start with a word of the list. A word that ends in `^` keeps only the
/// first such case of each topic. A word that keeps none is a mistake, and fails.
fn select(trials: Vec<Trial>, list: &str) -> Vec<Trial> {
    let mut chosen = HashSet::new();
    for word in list.split_whitespace() {
        let start = word.trim_end_matches('^');
        let mut topics = HashSet::new();
        for name in trials.iter().map(Trial::name) {
            let topic: Vec<_> = name.split("::").take(2).collect();
            if name.starts_with(start) && (topics.insert(topic) || start == word) {
                chosen.insert(name.to_owned());
            }
        }
        assert!(!topics.is_empty(), "PAGETRAIL_CASES: no case is {word}");
    }
    let is_chosen = |trial: &Trial| chosen.contains(trial.name());
    trials.into_iter().filter(is_chosen).collect()
}

fn trial(source: &'static str, case: Case) -> Trial {
    Trial::ignorable_test(format!("{source}::{}", case.name), move || {
        let verdict = match usable(source) {
            Err(Skip(why)) => return Ok(skipped(why)),
            Ok(()) => LAB.with_borrow_mut(|lab| {
                lab.take_if(|lab| lab.source != source);
                lab.get_or_insert_with(|| Lab::new(source)).judge(&case)
            }),
        };
        keep(source, &case, &verdict);
        match verdict {
            Verdict::Passed(_) => Ok(Completion::Completed),
            Verdict::Declared(code) => {
                print!("(not seen, and declared as {code}) ");
                Ok(Completion::Completed)
            }
            Verdict::Skipped(why) => Ok(skipped(why)),
            Verdict::Failed(faults) => Err(faults.into()),
        }
    })
}

fn skipped(why: String) -> Completion {
    SKIPS.with_borrow_mut(|skips| *skips.entry(why.clone()).or_default() += 1);
    Completion::ignored_with(why)
}

/// Appends a line to the file that `PAGETRAIL_SCORES` names.
fn keep(source: &str, case: &Case, verdict: &Verdict) {
    let Some(path) = std::env::var_os("PAGETRAIL_SCORES") else {
        return;
    };
    let verdict = match verdict {
        Verdict::Passed(score) => {
            format!("passed {} {} {}", score.right, score.invented, score.missed)
        }
        Verdict::Declared(code) => format!("declared {code}"),
        Verdict::Skipped(_) => "skipped".into(),
        Verdict::Failed(_) => "failed".into(),
    };
    let mut file = File::options()
        .append(true)
        .create(true)
        .open(path)
        .unwrap();
    file.write_all(format!("{source} {} {verdict}\n", case.name).as_bytes())
        .unwrap();
}
