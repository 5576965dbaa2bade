//! Which programs and processes hold the memory.

use super::objects::{MOST_ROWS, left_out};
use crate::Result;
use crate::classify::{Owner, Owners};
use crate::report::blocks::{Block, Cell, Section, Table};
use crate::report::study::Study;
use crate::words::time;
use std::cmp::Reverse;

/// So few rows need no search.
const FEW_ROWS: usize = 5;
const HOLDINGS: [&str; 5] = ["Peak anonymous", "Files", "CPU", "Class", "Share"];

pub fn section(study: &Study) -> Result<Option<Section>> {
    let processes = study.trace.processes();
    if processes.is_empty() {
        return Ok(None);
    }
    let mut blocks = table(study, Owners::Programs, ["Program", "Processes"], |owner| {
        let count = Cell::count(owner.processes.len() as u64);
        [Cell::name(&owner.group.name.to_string()), count]
    })?;
    let remark = "Peak anonymous is the most private and shared memory held at one time. A file or a \
                  shared segment counts for the process that used it first.";
    blocks.push(Block::Remark(remark.into()));
    if processes.len() > 1 {
        let each = table(study, Owners::Processes, ["Command", "Pid"], |owner| {
            let process = owner.processes.first().map(|it| &processes[it.index()]);
            let command = process.map(|it| &it.command).filter(|it| !it.is_empty());
            let pid = process.map(|it| Cell::figure(it.pid.to_string(), it.pid.into()));
            let command = command.unwrap_or(&owner.group.name).to_string();
            [Cell::name(&command), pid.unwrap_or_default()]
        })?;
        blocks.push(Block::Folded("By process", each));
    }
    Ok(Some(Section::new("Programs", "Memory by program", blocks)))
}

/// `identify` gives a row's cells under `headings`.
fn table(
    study: &Study,
    by: Owners,
    headings: [&'static str; 2],
    identify: impl Fn(&Owner) -> [Cell; 2],
) -> Result<Vec<Block>> {
    let held = |owner: &Owner| owner.peak_anonymous_pages + owner.file_pages;
    let mut owners = study.classes.owners(study.trace, by)?;
    owners.sort_by_key(|owner| Reverse(held(owner)));
    let row = |owner: &Owner| {
        let cpu = |ns| Cell::figure(time(ns as f64), ns as f64);
        let holdings = [
            Cell::bytes(study.trace.bytes(owner.peak_anonymous_pages)),
            Cell::bytes(study.trace.bytes(owner.file_pages)),
            owner.cpu_ns.map(cpu).unwrap_or_default(),
            Cell::class(owner.group.pages.majority()),
            Cell::mix(owner.group.pages),
        ];
        identify(owner).into_iter().chain(holdings).collect()
    };
    let rows = owners.iter().take(MOST_ROWS).map(row).collect();
    let table = Table::new(&[&headings[..], &HOLDINGS].concat(), rows);
    let is_long = owners.len() > FEW_ROWS;
    let mut blocks = vec![Block::Table(if is_long {
        table.searchable()
    } else {
        table
    })];
    blocks.extend(left_out(study, owners.iter().skip(MOST_ROWS).map(held)));
    Ok(blocks)
}
