//! `advise --format csv`

use super::text::verdict;
use crate::cli::table::{Cell, Column, Format, Table};
use pagetrail::advise::{Advice, Need, Standing, Subject};
use pagetrail::words::utc;
use std::io;

/// One row for each finding. JSON has the details that do not fit these columns.
pub fn print_rows(
    advice: Option<&Advice>,
    workloads: &[Standing],
    owners: &[Standing],
) -> io::Result<()> {
    let columns = ["item", "name", "kind", "class", "bytes", "page_ins", "text"];
    let mut table = Table::new(Format::Csv, &columns.map(Column::for_programs))?;
    let mut row =
        |item: &str, who: [Cell; 3], bytes: Option<u64>, page_ins: Option<u64>, text: &str| {
            let figures = [
                Cell::maybe(bytes, Cell::Bytes),
                Cell::maybe(page_ins, Cell::Count),
            ];
            table.row(&[&[item.into()], &who[..], &figures, &[text.into()]].concat())
        };
    advice.map_or(Ok(()), |advice| findings(advice, &mut row))?;
    for (prefix, standings) in [("workload", workloads), ("owner", owners)] {
        for one in standings {
            let mut add = |item: &str, bytes, text: &str| {
                let who = [
                    one.name.clone().into(),
                    one.owner.as_str().into(),
                    Cell::Empty,
                ];
                row(&format!("{prefix}-{item}"), who, bytes, None, text)
            };
            add("present", one.present_limit_bytes, "")?;
            add("peak", one.peak_bytes, "")?;
            add("need", one.need_bytes, "")?;
            add("limit", one.limit_bytes, &one.remark())?;
            add(
                "seen",
                None,
                &one.seen_seconds
                    .map(|it| format!("{it:.0}s"))
                    .unwrap_or_default(),
            )?;
            if let Some(it) = &one.decided_by {
                let when = it.start_unix_seconds.map(utc).unwrap_or_default();
                add(
                    "decided-by",
                    None,
                    format!("{} on {} {when}", it.replica, it.host).trim_end(),
                )?;
            }
        }
    }
    table.finish()
}

/// `row` takes the item, who it is about, the bytes, the page-ins and the text.
fn findings(
    advice: &Advice,
    mut row: impl FnMut(&str, [Cell; 3], Option<u64>, Option<u64>, &str) -> io::Result<()>,
) -> io::Result<()> {
    let named = |name: &str| [name.into(), Cell::Empty, Cell::Empty];
    let about = |subject: &Subject| {
        [
            (&subject.name).into(),
            subject.kind.as_str().into(),
            subject.class_name().into(),
        ]
    };
    let host = |need: &Need| named(if need.swap { "swap" } else { "no-swap" });
    for (prefix, need) in [("", &advice.need), ("alternative-", &advice.alternative)] {
        if let Some(need) = need {
            let [size, limit] = ["need", "limit"].map(|item| format!("{prefix}{item}"));
            row(
                &size,
                host(need),
                Some(need.bytes),
                Some(need.refaults),
                need.bound.as_str(),
            )?;
            row(&limit, host(need), Some(need.limit.bytes), None, "")?;
        }
    }
    row(
        "budget",
        named(&advice.policy),
        None,
        Some(advice.budget.refaults),
        "",
    )?;
    row("resident", named(""), advice.resident_bytes, None, "")?;
    row("used", named(""), Some(advice.used_bytes), None, "")?;
    for setting in &advice.settings {
        row("setting", named(setting.system), None, None, &setting.text)?;
    }
    for prediction in &advice.predictions {
        let (bytes, text) = (Some(prediction.limit_bytes), verdict(prediction));
        row(
            "prediction",
            named(prediction.basis()),
            bytes,
            prediction.refaults,
            text,
        )?;
    }
    for cause in &advice.causes {
        row("cause", about(&cause.subject), Some(cause.bytes), None, "")?;
    }
    for cold in &advice.cold {
        let idle = format!("{}s", cold.idle_seconds);
        let text = format!("{:.2} pages come back a second", cold.returns_per_second);
        row("cold", named(&idle), Some(cold.bytes), None, &text)?;
    }
    for hint in &advice.hints {
        let page_ins = hint
            .under_pressure
            .as_ref()
            .map(|pressure| pressure.saved());
        let bytes = hint.need_bytes.max(hint.mean_bytes);
        row(
            hint.action.as_str(),
            about(&hint.subject),
            Some(bytes),
            page_ins,
            &hint.sentence,
        )?;
    }
    for (item, doubts) in [("doubt", &advice.doubts), ("note", &advice.notes)] {
        for doubt in doubts {
            row(item, named(doubt.code), None, None, &doubt.text)?;
        }
    }
    for share in advice.accounting.iter().flat_map(|known| &known.kinds) {
        let (kind, bytes) = (share.kind, Some(share.unexplained_bytes));
        row(
            "unexplained",
            named(kind.as_str()),
            bytes,
            None,
            kind.label(),
        )?;
    }
    if let Some(present) = &advice.present {
        let limit = Some(present.limit_bytes);
        row("present", named("kernel"), limit, present.refaults, "")?;
        row(
            "present",
            named("model"),
            limit,
            present.predicted.refaults,
            "",
        )?;
    }
    let checked = if advice.is_checked { "yes" } else { "no" };
    row("checked", named(""), None, None, checked)?;
    if let Some(command) = &advice.verify {
        row("verify", named(""), None, None, command)?;
    }
    if let Some(floor) = &advice.floor {
        row("floor", named(""), Some(floor.bytes), None, "")?;
        row("try", named(""), floor.try_bytes, None, "")?;
    }
    Ok(())
}
