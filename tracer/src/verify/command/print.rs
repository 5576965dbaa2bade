//! The outcome's words and figures.

use super::outcome::{End, Outcome, Verdict};
use crate::verify::report::{Report, seconds, waiting_row};
use pagetrail_formats::units::{format_bytes, format_count};
use serde_json::{Value, json};

pub fn report(outcome: &Outcome) -> Report {
    Report {
        headline: headline(outcome),
        rows: rows(outcome),
        fields: fields(outcome),
        warnings: outcome.warnings(),
        exit_status: outcome.exit_status(),
    }
}

fn fields(outcome: &Outcome) -> Vec<(&'static str, Value)> {
    let Outcome { args, usage, .. } = outcome;
    let verdict = match outcome.verdict() {
        Verdict::Held => "held",
        Verdict::Killed => "killed",
        Verdict::Failed => "failed",
        Verdict::OverBudget => "over-budget",
        Verdict::Interrupted => "interrupted",
    };
    vec![
        ("verdict", json!(verdict)),
        ("limit_bytes", json!(args.limit)),
        ("swap_bytes", json!(args.swap.unwrap_or(Some(0)))),
        ("seconds", json!(seconds(outcome.time))),
        ("exit_status", json!(outcome.status)),
        ("kills", json!(usage.kills)),
        ("refaults", json!(outcome.refaults())),
        ("budget", json!(outcome.budget())),
        ("waiting_seconds", json!(usage.waiting.map(seconds))),
        ("peak_bytes", json!(usage.peak_bytes)),
        ("limit_hits", json!(usage.limit_hits)),
        ("predicted", json!(args.trace.predicted)),
        ("predicted_refaults", json!(args.trace.predicted_refaults)),
        ("read_bytes", json!(usage.read_bytes)),
        ("busy_seconds", json!(seconds(usage.cpu.min(outcome.time)))),
    ]
}

fn headline(outcome: &Outcome) -> String {
    let Outcome { args, usage, .. } = outcome;
    let swap = match args.swap.unwrap_or(Some(0)) {
        Some(0) => "no swap".into(),
        Some(bytes) => format!("{} of swap", format_bytes(bytes)),
        None => "swap".into(),
    };
    let limit = format!("The limit of {}, with {swap},", format_bytes(args.limit));
    match outcome.verdict() {
        Verdict::Held => format!("{limit} held."),
        Verdict::Interrupted => format!("{limit} held until the run was interrupted."),
        Verdict::Killed => format!("{limit} did not hold: the kernel killed for lack of memory."),
        Verdict::OverBudget => format!("{limit} did not hold: refaults exceeded the budget."),
        Verdict::Failed if usage.limit_hits == 0 => {
            format!("{limit} is untested: the command failed before it reached the limit.")
        }
        Verdict::Failed => format!("{limit} did not hold: the command reached it, and failed."),
    }
}

fn rows(outcome: &Outcome) -> Vec<(&'static str, String)> {
    let Outcome { args, usage, .. } = outcome;
    let ending = match (outcome.status, outcome.end) {
        (Some(status), _) => format!("exit status {status}"),
        (None, End::TimeUp) => "stopped by --duration".into(),
        (None, _) => "stopped by a signal".into(),
    };
    let peak = format!(
        "{}{}{}",
        if usage.is_peak_sampled {
            "at least "
        } else {
            ""
        },
        format_bytes(usage.peak_bytes),
        if usage.limit_hits == 0 {
            "; the limit was never reached"
        } else {
            ""
        },
    );
    let [refaults, budget] = [outcome.refaults(), outcome.budget()].map(format_count);
    let mut rows = vec![
        (
            "ran",
            format!("{:.1} s, {ending}", outcome.time.as_secs_f64()),
        ),
        ("kills", format_count(usage.kills)),
        ("refaults", format!("{refaults}, of a budget of {budget}")),
        ("read", format_bytes(usage.read_bytes)),
        waiting_row(usage.waiting, outcome.time),
        ("peak", peak),
    ];
    if let Some(verdict) = args.trace.predicted.as_deref() {
        let count = args.trace.predicted_refaults.map(format_count);
        let text = match (verdict, count) {
            ("unresolved", Some(count)) => {
                format!("{count} refaults or far more: the limit is below the trace's resolution")
            }
            (_, Some(count)) => format!("{verdict}, with {count} refaults"),
            (_, None) => verdict.into(),
        };
        rows.push(("predicted", text));
    }
    rows
}
