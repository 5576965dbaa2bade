//! The report on a recording of several workloads: a table of them, which leads to a sheet for each.

use super::blocks::{Block, Cell, Section, Table};
use super::page::{self, Sheet};
use super::study::Study;
use super::text::Text;
use super::{Options, sections};
use crate::Result;
use crate::advise::{Advice, Standing, Verdict};
use crate::classify::Classification;
use crate::trace::Trace;
use crate::words::{plural, time};
use crate::workloads::{Owner, OwnerKind};
use pagetrail_formats::units::format_bytes;
use pagetrail_formats::{Loss, WorkloadName};
use std::collections::BTreeMap;

const MOST_BYTES: usize = 5_000_000;
/// In each table.
const MOST_ROWS: usize = 500;
/// So many workloads get a sheet, and so many of those are analyzed in full.
const MOST_SHEETS: usize = 200;
const MOST_IN_FULL: usize = 24;

/// How much a report can show of one workload.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Depth {
    /// Its row.
    Row,
    /// Its advice too, from [`MachineReport::add_advice`].
    Advice,
    /// All sections, from [`MachineReport::add_trace`].
    Full,
}

/// Gathers the workloads one by one, so that only one need be loaded at a time.
pub struct MachineReport {
    options: Options,
    owners: Vec<Standing>,
    workloads: Vec<Standing>,
    losses: Vec<Loss>,
    /// By their places in `workloads`.
    sheets: BTreeMap<usize, Sheets>,
}

/// A workload's sheet as HTML, short and long, since the room for it is known only at the end.
struct Sheets {
    /// Its place in `owners`.
    owner: Option<usize>,
    brief: String,
    full: Option<String>,
}

impl MachineReport {
    /// From the rows of `advise`, the most pressing first, and what the file has lost.
    pub fn new(
        owners: Vec<Standing>,
        workloads: Vec<Standing>,
        losses: &[Loss],
        options: Options,
    ) -> Self {
        Self {
            options,
            owners,
            workloads,
            losses: losses.to_vec(),
            sheets: BTreeMap::new(),
        }
    }

    /// How much is wanted of a workload.
    pub fn depth(&self, name: &WorkloadName) -> Depth {
        match self.place(name) {
            Some(..MOST_IN_FULL) => Depth::Full,
            Some(..MOST_SHEETS) => Depth::Advice,
            _ => Depth::Row,
        }
    }

    /// Adds a workload's own trace, with `sample` and `classes` as for [`super::report`]. Its policies
    /// are compared at `sizes`.
    pub fn add_trace(
        &mut self,
        name: &WorkloadName,
        trace: &Trace,
        sample: Option<&Trace>,
        classes: &Classification,
        sizes: Vec<u64>,
    ) -> Result<()> {
        let options = Options {
            sizes,
            ..self.options.clone()
        };
        let mut study = Study::new(trace, sample, classes, &options)?;
        let warning = self.defer_to_owner(name, &mut study.advice);
        let full = (sections::subtitle(&study), sections::build(&study)?);
        self.add(name, &study.advice, warning, Some(full));
        Ok(())
    }

    /// Adds a workload that is not loaded.
    pub fn add_advice(&mut self, name: &WorkloadName, mut advice: Advice) {
        let warning = self.defer_to_owner(name, &mut advice);
        self.add(name, &advice, warning, None);
    }

    /// The file. Answers get room first, and then the other sections, in the table's order.
    pub fn finish(mut self) -> String {
        let title = self.options.title.clone();
        let mut room = MOST_BYTES.saturating_sub(page::file(&title, vec![self.overview()]).len());
        let mut take = |bytes| room.checked_sub(bytes).map(|left| room = left).is_some();
        self.sheets.retain(|_, it| take(it.brief.len()));
        let overview = self.overview();
        let sheets = self.sheets.into_values().map(|it| {
            let fits = |full: &String| take(full.len().saturating_sub(it.brief.len()));
            it.full.filter(fits).unwrap_or(it.brief)
        });
        page::file(&title, [overview].into_iter().chain(sheets).collect())
    }

    fn place(&self, name: &WorkloadName) -> Option<usize> {
        let text = name.name.to_string();
        (self.workloads.iter()).position(|it| it.kind == name.kind && it.name == text)
    }

    /// Where a policy is replayed, each workload stands for itself.
    fn owner(&self, name: &WorkloadName) -> Option<usize> {
        let row = |kind, name: String| {
            (self.owners.iter()).position(|it| it.owner == kind && it.name == name)
        };
        let owner = Owner::of(name);
        row(owner.kind, owner.name.to_string())
            .or_else(|| row(OwnerKind::Itself(name.kind), name.name.to_string()))
    }

    /// Replicas share one limit, so one that needs less than they do gets no lines to paste.
    fn defer_to_owner(&self, name: &WorkloadName, advice: &mut Advice) -> Option<Text> {
        let owner = &self.owners[self.owner(name)?];
        let own = advice.need.as_ref()?.limit.bytes;
        if owner.replicas < 2 || owner.limit_bytes == Some(own) {
            return None;
        }
        advice.settings.clear();
        let shared = match owner.limit_bytes {
            Some(bytes) => format!("the limit for them all is {}", format_bytes(bytes)),
            None => format!("there is no limit for them all ({})", owner.remark()),
        };
        let text = format!(
            "These figures are for this replica alone. {} has {}, and {shared}.",
            Text::name(&owner.name),
            plural(owner.replicas as u64, "replica"),
        );
        Some(text.into())
    }

    fn add(
        &mut self,
        name: &WorkloadName,
        advice: &Advice,
        warning: Option<Text>,
        full: Option<(Vec<Text>, Vec<Section>)>,
    ) {
        let Some(place) = self.place(name) else {
            return;
        };
        let html = |(subtitle, mut sections): (Vec<Text>, Vec<Section>)| {
            let warning = warning.iter().map(|it| Block::Warnings(vec![it.clone()]));
            sections[0].blocks.splice(..0, warning);
            let sheet = Sheet {
                anchor: Some(anchor(place)),
                title: Text::name(&name.name.to_string()),
                subtitle: &subtitle,
                sections: &sections,
            };
            sheet.html()
        };
        let brief = sections::brief(name, advice, &self.options);
        let sheets = Sheets {
            owner: self.owner(name),
            brief: html((vec![name.kind.as_str().into()], brief)),
            full: full.map(html),
        };
        self.sheets.insert(place, sheets);
    }

    fn overview(&self) -> String {
        let count = self.owners.len();
        let at_risk = (self.owners.iter()).filter(|it| it.verdict <= Verdict::Thrashing);
        let title = match at_risk.count() {
            0 => format!("Limits for {}", plural(count as u64, "workload")),
            some => format!("At risk: {some} of {}", plural(count as u64, "workload")),
        };
        let host = match self.options.advice.swap {
            true => "with swap",
            false => "without swap",
        };
        let lead = format!(
            "Each limit is for one replica, {host}. A shared file counts for each workload that uses \
             it, so the limits do not add up to the machine's. A name leads to that workload's page."
        );
        let owners = (self.owners.iter().enumerate()).map(|(at, row)| (row, self.decider(at)));
        let mut blocks = vec![Block::Paragraph(lead.into())];
        if let Some(first) = self.losses.first() {
            let parts = plural(self.losses.len() as u64, "part");
            let warning = format!("{parts} of the file could not be read, the first at {first}.");
            blocks.push(Block::Warnings(vec![warning.into()]));
        }
        blocks.extend(table(owners));
        if self.owners.iter().any(|it| it.replicas > 1) {
            let sheet = |at| self.sheets.contains_key(&at).then_some(at);
            let each = (self.workloads.iter().enumerate()).map(|(at, row)| (row, sheet(at)));
            blocks.push(Block::Folded("Each replica by itself", table(each)));
        }
        let mut remark = "pagetrail advise --emit kubectl, compose or systemd prints these limits \
                          ready to apply."
            .to_owned();
        if self.sheets.len() < self.workloads.len() {
            remark += " To keep this file small, some workloads have no page: give pagetrail report \
                       --container, --pod, --unit or --cgroup for one.";
        }
        blocks.push(Block::Remark(remark.into()));
        let sheet = Sheet {
            anchor: None,
            title: Text::name(&self.options.title),
            subtitle: &[],
            sections: &[Section::new("Workloads", title, blocks)],
        };
        sheet.html()
    }

    /// The sheet of the replica that decided an owner's limit, or else of its most pressing one.
    fn decider(&self, owner: usize) -> Option<usize> {
        let decider = (self.owners[owner].decided_by.as_ref()).map(|it| it.replica.to_string());
        let own = self.sheets.iter().filter(|it| it.1.owner == Some(owner));
        (own.map(|it| *it.0)).min_by_key(|&at| Some(&self.workloads[at].name) != decider.as_ref())
    }
}

fn anchor(place: usize) -> String {
    format!("workload-{}", place + 1)
}

/// Each row comes with the place of the sheet that it leads to.
fn table<'a>(rows: impl ExactSizeIterator<Item = (&'a Standing, Option<usize>)>) -> Vec<Block> {
    let left_out = rows.len().saturating_sub(MOST_ROWS) as u64;
    let size = |bytes: Option<u64>| bytes.map(Cell::bytes).unwrap_or_default();
    let row = |(one, sheet): (&Standing, Option<usize>)| {
        let seen = |seconds| Cell::figure(time(seconds * 1e9), seconds);
        let is_at_risk = one.verdict <= Verdict::Thrashing;
        vec![
            Cell::name(&one.name).leading_to(sheet.map(anchor)),
            Cell::words(one.owner.as_str()),
            Cell::count(one.replicas as u64),
            one.seen_seconds.map(seen).unwrap_or_default(),
            size(one.present_limit_bytes),
            size(one.peak_bytes),
            size(one.need_bytes),
            size(one.limit_bytes),
            Cell::outcome(one.remark(), is_at_risk),
        ]
    };
    let headings = [
        "Workload",
        "Kind",
        "Replicas",
        "Seen",
        "Limit now",
        "Peak",
        "Need",
        "Advised",
        "So",
    ];
    let table = Table::new(&headings, rows.take(MOST_ROWS).map(row).collect());
    let mut blocks = vec![Block::Table(table.searchable())];
    if left_out > 0 {
        let rows = plural(left_out, "more row");
        let remark =
            format!("Left out to keep this file small: {rows}. pagetrail advise lists them.");
        blocks.push(Block::Remark(remark.into()));
    }
    blocks
}
