//! A hint and its savings, in a sentence.

use super::words::plural;
use crate::advise::{Action, Allowance, Saving};
use crate::classify::Class;
use pagetrail_formats::units::{format_bytes, format_count};

pub(super) fn sentence(saving: &Saving, allowance: &Allowance) -> String {
    let subject = &saving.subject;
    let what = match saving.action {
        Action::DropBehind => format!("Drop {subject} behind its reader (POSIX_FADV_DONTNEED)"),
        Action::PageOut => {
            let when = if subject.class == Some(Class::Periodic) {
                "between uses"
            } else {
                "after use"
            };
            format!("On a host with swap, page out {subject} {when} (MADV_PAGEOUT)")
        }
        Action::Lock => format!("Lock {subject} in memory (mlock)"),
    };
    let mut gains = Vec::new();
    if saving.need_bytes > 0 {
        gains.push(format!(
            "the need falls by {}",
            format_bytes(saving.need_bytes)
        ));
    }
    if let Some(pressure) = &saving.under_pressure {
        gains.push(format!(
            "with only {}, page-ins fall from {} to {}",
            format_bytes(pressure.memory_bytes),
            format_count(pressure.refaults_before),
            format_count(pressure.refaults_after)
        ));
    }
    if saving.mean_bytes > 0 {
        let price = match saving.extra_refaults {
            0 => "at no cost in page-ins".to_owned(),
            count if count <= allowance.refaults => format!("for {}", plural(count, "page-in")),
            count => format!("for {}, which is over the budget", plural(count, "page-in")),
        };
        gains.push(format!(
            "with no limit, it holds {} less on average, {price}",
            format_bytes(saving.mean_bytes)
        ));
    }
    format!("{what}: {}.", gains.join("; "))
}
