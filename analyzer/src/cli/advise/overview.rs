//! `advise` on a recording of several containers or units.

use super::text::{print_sentences, print_table};
use crate::cli::table::Cell;
use pagetrail::advise::Standing;
use pagetrail_formats::WorkloadName;
use std::io::{self, Write};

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

pub fn print_for_people(standings: &[Standing], swap: bool) -> io::Result<()> {
    let host = if swap { "with swap" } else { "without swap" };
    let lead = format!(
        "Each row is for that workload alone, {host}. A file that several share counts for each."
    );
    print_sentences("", &[lead])?;
    let size = |bytes| Cell::maybe(bytes, Cell::Bytes);
    let row = |one: &Standing| {
        vec![
            one.kind.as_str().into(),
            with_short_ids(&one.name).into(),
            size(one.present_limit_bytes),
            size(one.peak_bytes),
            size(one.need_bytes),
            size(one.limit_bytes),
            one.remark().into(),
        ]
    };
    let titles = ["kind", "name", "limit", "peak", "need", "advised", "so"];
    print_table(&titles, standings.iter().map(row).collect())?;
    writeln!(io::stdout())?;
    let next = "For one workload's settings, causes and caveats, add its kind and name, as in \
                --container NAME or --unit NAME.";
    print_sentences("", &[next])
}
