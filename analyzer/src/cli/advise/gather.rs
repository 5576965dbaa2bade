//! Reads what `advise` or `compare` was given into a fleet.

use super::question::QuestionArgs;
use crate::cli::input::{Contents, report_losses, shown};
use crate::cli::{Status, progress, usage, warn};
use anyhow::Context;
use pagetrail::advise::{Options, Standing};
use pagetrail::fleet::{Fleet, Inventory, Overview};
use pagetrail::profile::{Reading, stored::Label};
use pagetrail::workloads::Workloads;
use pagetrail_formats::Source;
use std::path::{Path, PathBuf};

pub struct Gathering<'a> {
    question: &'a QuestionArgs,
    options: &'a Options,
    fleet: Fleet,
    /// A replay is of one trace, so its rows are not grouped.
    replayed: Vec<Standing>,
    pub status: Status,
}

fn report(unreadable: &[(PathBuf, pagetrail::Error)]) -> Status {
    for (path, error) in unreadable {
        warn(format_args!("{} is left out: {error}", shown(path)));
    }
    Status::having_lost(unreadable)
}

pub fn inventory(paths: &[PathBuf]) -> anyhow::Result<Inventory> {
    if paths.len() > 1 && paths.iter().any(|path| path == Path::new("-")) {
        return Err(usage(
            "standard input cannot be one of several traces; save it to a file",
        ));
    }
    let mut inventory = Inventory::default();
    for path in paths {
        inventory.add(path).with_context(|| shown(path))?;
    }
    Ok(inventory)
}

impl<'a> Gathering<'a> {
    pub fn new(question: &'a QuestionArgs, options: &'a Options) -> Self {
        Self {
            question,
            options,
            fleet: Fleet::default(),
            replayed: Vec::new(),
            status: Status::Done,
        }
    }

    /// Adds all of `inventory`. Returns the workloads of the recording at `wanted`, if it has several.
    pub fn add_all(
        &mut self,
        inventory: Inventory,
        wanted: &Path,
    ) -> anyhow::Result<Option<Workloads>> {
        let (input, mut kept) = (&self.question.input, None);
        self.status = report(&inventory.unreadable);
        if let Some((path, _)) = inventory.stored.first() {
            self.question.refuse_what_takes_a_trace(path)?;
        }
        if inventory.traces.len() > 1 || !inventory.stored.is_empty() {
            let ends = inventory.stored.iter().filter_map(|it| it.1.end_unix_ns);
            input.end_together(&inventory.traces, ends.max())?;
        }
        let is_not_there = |error: &anyhow::Error| {
            input.choice().is_some()
                && matches!(error.downcast_ref(), Some(pagetrail::Error::Usage(_)))
        };
        let (mut has_any, mut refusal) = match self.add_stored(inventory.stored) {
            Ok(is_added) => (is_added, None),
            Err(error) => (false, Some(error)),
        };
        for path in &inventory.traces {
            match input.open_apart(path) {
                Ok(Contents::One(source)) => self.add_trace(source, path)?,
                Ok(Contents::Several(all)) => {
                    self.status = self.status.max(report_losses(path, all.losses()));
                    self.add_workloads(&all, path)?;
                    kept = kept.or((path == wanted).then_some(all));
                }
                // The chosen workload need not have run on every host, or on every day.
                Err(error) if is_not_there(&error) => {
                    refusal = refusal.or(Some(error));
                    continue;
                }
                Err(error) => return Err(error),
            }
            has_any = true;
        }
        refusal.filter(|_| !has_any).map_or(Ok(kept), Err)
    }

    fn add_stored(&mut self, stored: Vec<(PathBuf, Label)>) -> anyhow::Result<bool> {
        if stored.is_empty() {
            return Ok(false);
        }
        let input = &self.question.input;
        (self.fleet.from, self.fleet.to) = input.stretch();
        let chosen = input
            .choice()
            .map(|it| it.among(stored.iter().map(|it| &it.1.target)));
        let chosen = chosen.transpose()?;
        for (path, label) in stored {
            if chosen.as_ref().is_none_or(|it| it.contains(&label.target)) {
                self.fleet.add_stored(path, &label.target);
            }
        }
        Ok(true)
    }

    fn add_trace(&mut self, source: Box<dyn Source>, path: &Path) -> anyhow::Result<()> {
        let read = self.question.read(source, self.options, false);
        let (reading, losses) = read.with_context(|| shown(path))?;
        self.status = self.status.max(report_losses(path, &losses));
        match reading {
            Reading::Profile(profile) => {
                self.fleet.add(profile.without_caveat("earlier-recordings"))
            }
            Reading::Trace(_) => {
                let text = "it is replayed, and so cannot be one of several; give it alone";
                return Err(usage(text).context(shown(path)));
            }
        }
        Ok(())
    }

    /// The caller reports what the recording has lost.
    pub fn add_workloads(&mut self, all: &Workloads, path: &Path) -> anyhow::Result<()> {
        let (question, mut options) = (self.question, self.options.clone());
        (options.hints, options.curve, options.limits) = (false, false, Vec::new());
        let added = all.each(|listed, source| {
            let name = || listed.name.to_string();
            let reading = question.read(question.input.filter(source)?, &options, false);
            match reading.with_context(name)?.0 {
                Reading::Profile(profile) => {
                    self.fleet.add(profile.without_caveat("earlier-recordings"))
                }
                trace if trace.has_epochs() => {
                    let advice = question.advise_on(&trace, &options).with_context(name)?;
                    self.replayed.push(Standing::of(&listed.name, &advice));
                }
                _ => {}
            }
            anyhow::Ok(())
        });
        added.with_context(|| shown(path))
    }

    pub fn finish(
        mut self,
        owner: Option<&str>,
        by_replica: bool,
    ) -> anyhow::Result<(Overview, Status)> {
        if let Some(words) = owner {
            self.fleet.choose(words)?;
        }
        let spinner = progress::spinner("advising");
        let mut overview = self.fleet.advise(self.options, by_replica)?;
        drop(spinner);
        if !self.replayed.is_empty() {
            Standing::sort(&mut self.replayed);
            (overview.owners, overview.replicas) = (self.replayed.clone(), self.replayed);
        }
        let status = self.status.max(report(&overview.unreadable));
        Ok((overview, status))
    }
}
