//! A step of the plan, and its gain, in words.

use crate::advise::{Action, Allowance, Saving};
use crate::profile::constants::MIB;
use crate::words::time;
use pagetrail_formats::Header;
use pagetrail_formats::units::format_bytes;

/// The command that takes a lock, where the file's name can be passed on as it is.
pub(super) fn command(step: &Saving, header: &Header) -> Option<String> {
    let path = step.subject.name.to_string();
    let is_real = path.starts_with('/') && !header.redacted;
    let is_exact = path.as_bytes() == step.subject.name.as_bytes();
    let part = match step.is_partial {
        true => format!(" -p 0-{}M", step.locked_bytes / MIB),
        false => String::new(),
    };
    (step.action == Action::Lock && is_real && is_exact)
        .then(|| format!("vmtouch -dlw{part} {}", step.subject.name.to_shell_word()))
}

pub(super) fn sentence(step: &Saving, allowance: &Allowance, header: &Header) -> String {
    let (subject, locked) = (&step.subject, format_bytes(step.locked_bytes));
    let what = match step.action {
        Action::Lock if step.is_partial => format!(
            "Lock the first {locked} of {subject} in memory (mlock), and let the rest be read each time."
        ),
        Action::Lock => format!("Lock {subject} in memory (mlock), all {locked} of it."),
        _ => {
            let tool = match subject.name.as_bytes().ends_with(b"/*") {
                true => "run the program under `nocache -f`",
                false => "dd's `nocache` flag",
            };
            format!(
                "Nothing came back to {subject}, so drop it from the page cache as it goes by \
                 (POSIX_FADV_DONTNEED, or {tool})."
            )
        }
    };
    let when = (allowance.duration_ns).map_or("over the trace".into(), |ns| {
        format!("in the {} recorded", time(ns as f64))
    });
    let Some(pressure) = &step.under_pressure else {
        let peak = format_bytes(step.peak_bytes);
        return format!("{what} The peak {when} falls by {peak}.");
    };
    let bytes = |pages: u64| format_bytes(pages.saturating_mul(header.page_size.into()));
    let after = match pressure.refaults_after {
        after if after <= pressure.refaults_before / 20 => "little or nothing".into(),
        after => format!("about {}", bytes(after)),
    };
    let risk = match step.action {
        Action::Lock => " Locked pages cannot give way if its heap grows.",
        _ => "",
    };
    format!(
        "{what} Under its limit of {}, what it reads again {when} falls from {} to {after}.{risk}",
        format_bytes(pressure.memory_bytes),
        bytes(pressure.refaults_before),
    )
}
