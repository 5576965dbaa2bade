//! `advise` on several workloads, or several replicas of one.

use super::text::print_table;
use crate::cli::table::Cell;
use crate::cli::terminal::{print_sentences, screen_width};
use pagetrail::advise::{Decider, Standing};
use pagetrail::words::{time, utc};
use pagetrail::workloads::OwnerKind;
use pagetrail_formats::{WorkloadKind, WorkloadName};
use std::collections::BTreeSet;
use std::io::{self, Write};

/// On a narrower one the answers are one table, and what they rest on is another.
const WIDE_SCREEN: usize = 150;

fn with_short_ids(name: &str) -> String {
    let shortened = |run: &str| match run.find(|c: char| !c.is_ascii_hexdigit()) {
        Some(end @ WorkloadName::ID_LENGTH) => {
            format!("{}…{}", &run[..WorkloadName::SHORT_ID_LENGTH], &run[end..])
        }
        _ => run.to_owned(),
    };
    let runs = name.split_inclusive(|c: char| !c.is_ascii_hexdigit());
    runs.map(shortened).collect()
}

/// As `shop-web-2 on node-1, 2026-03-01 14:05`, without what all rows have in common.
fn decided(row: &Standing, has_hosts: bool) -> Cell {
    let words = |it: &Decider| {
        let name = with_short_ids(&it.replica.to_string());
        let pod = name
            .split('/')
            .nth(1)
            .filter(|_| row.kind == WorkloadKind::Pod);
        let replica = (name != with_short_ids(&row.name)).then(|| pod.unwrap_or(&name).to_owned());
        let host = has_hosts.then(|| format!("on {}", it.host));
        let who = Vec::from_iter(replica.into_iter().chain(host)).join(" ");
        let when = it.start_unix_seconds.map(utc);
        let when = when.map(|time| time[..16].replace('T', " "));
        Vec::from_iter((!who.is_empty()).then_some(who).into_iter().chain(when))
            .join(", ")
            .into()
    };
    Cell::maybe(row.decided_by.as_ref(), words)
}

/// Unless it `is_all` that is printed, the advice for its one row has gone before.
pub fn print_for_people(rows: &[Standing], swap: bool, is_all: bool) -> io::Result<()> {
    if is_all {
        let host = if swap { "with swap" } else { "without swap" };
        let lead = format!(
            "Each limit is for one replica, {host}. A shared file counts for each. Times are in UTC."
        );
        print_sentences("", &[lead])?;
    }
    let hosts = rows
        .iter()
        .filter_map(|it| Some(&it.decided_by.as_ref()?.host));
    let has_hosts = BTreeSet::from_iter(hosts).len() > 1;
    let size = |bytes| Cell::maybe(bytes, Cell::Bytes);
    let row = |one: &Standing| {
        let is_on_hosts = one.replicas > 1 && one.owner != OwnerKind::Compose;
        vec![
            one.owner.as_str().into(),
            with_short_ids(&one.name).into(),
            Cell::Count(one.replicas as u64),
            Cell::maybe(one.seen_seconds, |it| time(it * 1e9).into()),
            size(one.present_limit_bytes),
            size(one.peak_bytes),
            size(one.need_bytes),
            size(one.limit_bytes),
            one.remark().into(),
            decided(one, has_hosts || is_on_hosts),
        ]
    };
    let titles = [
        "kind",
        "name",
        "replicas",
        "seen",
        "limit",
        "peak",
        "need",
        "advised",
        "so",
        "decided by",
    ];
    let cells: Vec<_> = rows.iter().map(row).collect();
    let tables: &[&[usize]] = match screen_width() {
        Some(..WIDE_SCREEN) => &[&[0, 1, 4, 7, 8], &[1, 2, 3, 6, 9]],
        _ => &[&[0, 1, 2, 3, 4, 5, 6, 7, 8, 9]],
    };
    for columns in tables {
        let part = |all: &Vec<Cell>| columns.iter().map(|&at| all[at].clone()).collect();
        let titles: Vec<_> = columns.iter().map(|&at| titles[at]).collect();
        print_table(&titles, cells.iter().map(part).collect())?;
    }
    if !is_all {
        return Ok(());
    }
    writeln!(io::stdout())?;
    let next = "For one row's settings, causes and caveats, add --owner NAME. To apply the limits, add \
                --emit kubectl, compose or systemd.";
    print_sentences("", &[next])
}
