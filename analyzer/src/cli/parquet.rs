//! `convert` to Parquet: one table to a file, or several into a data set.

use super::input::{InputArgs, report_losses, shown, warn_of_blind_spots};
use super::output::{Output, cannot_write, nothing_to_write};
use super::sizes::SizeArgs;
use super::{Status, one_of, progress, say, usage, warn};
use anyhow::Context;
use pagetrail::parquet::{self, Streamed, Table};
use pagetrail::policy::PolicySpec;
use pagetrail::replay::{Machine, sweep};
use pagetrail::trace::Trace;
use pagetrail_formats::{Header, Source};
use std::path::Path;

const POLICIES: &str = "min,lru,clock";
const SWEEP_POINTS: usize = 6;

#[derive(clap::Args)]
#[command(next_help_heading = "Parquet")]
pub struct ParquetArgs {
    /// Which table to write, or with --dataset which tables [default: references, or all]
    #[arg(long, value_parser = one_of(Table::ALL, Table::as_str), value_name = "NAME", value_delimiter = ',')]
    table: Vec<Table>,
    /// Add the trace to the data set in the folder OUT, partitioned by host and recording
    #[arg(long)]
    pub dataset: bool,
    /// The host to file the trace under [default: the one it was recorded on]
    #[arg(long, value_name = "NAME", requires = "dataset")]
    host: Option<String>,
    /// The policies of the replay table [default: min,lru,clock]
    #[arg(long, value_name = "LIST")]
    policy: Vec<String>,
    #[command(flatten)]
    sizes: SizeArgs,
}

impl ParquetArgs {
    fn tables(&self) -> anyhow::Result<Vec<Table>> {
        let mut tables = match (&self.table[..], self.dataset) {
            ([], true) => Table::ALL.to_vec(),
            ([], false) => vec![Table::References],
            ([_, _, ..], false) => {
                return Err(usage("a file holds one table; for several, add --dataset"));
            }
            (given, _) => given.to_vec(),
        };
        if self.ask_for_replay() && !tables.contains(&Table::Replay) {
            return Err(usage(
                "--policy, --memory and --frames go with --table replay",
            ));
        }
        tables.sort_unstable();
        tables.dedup();
        Ok(tables)
    }

    pub fn are_given(&self) -> bool {
        self.dataset || !self.table.is_empty() || self.ask_for_replay()
    }

    fn ask_for_replay(&self) -> bool {
        !self.policy.is_empty() || self.sizes.are_given()
    }
}

pub struct Export<'a> {
    pub from: &'a Path,
    pub to: &'a Path,
    pub force: bool,
    pub args: &'a ParquetArgs,
    pub input: &'a InputArgs,
}

impl Export<'_> {
    /// Checks the flags, and only then calls `open` for the trace.
    pub fn run(
        &self,
        open: impl FnOnce() -> anyhow::Result<Box<dyn Source>>,
    ) -> anyhow::Result<Status> {
        parquet::require()?;
        let tables = self.args.tables()?;
        let policies = match &self.args.policy[..] {
            [] => PolicySpec::parse_list(POLICIES)?,
            given => PolicySpec::parse_list(&given.join(","))?,
        };
        let source = open()?;
        let create = |&table| Ok((table, self.create(table, source.header())?));
        let mut outputs: Vec<_> = tables.iter().map(create).collect::<anyhow::Result<_>>()?;

        let spinner = progress::spinner("converting");
        let Streamed { trace, losses, .. } = self.stream(source, &mut outputs)?;
        if let Some(trace) = &trace {
            for (table, output) in &mut outputs {
                self.write_derived(*table, trace, &policies, output)?;
            }
        }
        drop(spinner);
        trace.iter().for_each(warn_of_blind_spots);
        (outputs.into_iter()).try_for_each(|(_, output)| output.finish())?;
        if self.to != Path::new("-") {
            let names: Vec<_> = tables.into_iter().map(Table::as_str).collect();
            say(format_args!(
                "Wrote {} to {}.",
                names.join(", "),
                shown(self.to)
            ));
        }
        Ok(report_losses(self.from, &losses))
    }

    fn create(&self, table: Table, header: &Header) -> anyhow::Result<Output> {
        if !self.args.dataset {
            return Output::create(self.to, self.force);
        }
        let host = self.args.host.as_deref();
        let path = (self.to).join(parquet::path_in_dataset(table, header, self.from, host)?);
        if let Some(folder) = path.parent() {
            std::fs::create_dir_all(folder).with_context(|| cannot_write(folder))?;
        }
        Output::create(&path, self.force)
    }

    /// Writes the references if they are wanted, and loads the trace if anything else is.
    fn stream(
        &self,
        source: Box<dyn Source>,
        outputs: &mut [(Table, Output)],
    ) -> anyhow::Result<Streamed> {
        let must_load = outputs.iter().any(|(table, _)| *table != Table::References);
        let load = must_load.then(|| self.input.load_options());
        let output = (outputs.iter_mut())
            .find(|(table, _)| *table == Table::References)
            .map(|(_, output)| output as parquet::Output<'_>);
        let streamed =
            match parquet::stream(source, self.input.first_epoch(), output, load.as_ref()) {
                Err(pagetrail::Error::Output(error)) => {
                    Err(error).context(cannot_write(self.to))?
                }
                other => other.with_context(|| shown(self.from))?,
            };
        if streamed.is_empty {
            report_losses(self.from, &streamed.losses);
            return Err(nothing_to_write(self.from));
        }
        Ok(streamed)
    }

    fn write_derived(
        &self,
        table: Table,
        trace: &Trace,
        policies: &[PolicySpec],
        output: &mut Output,
    ) -> anyhow::Result<()> {
        match table {
            Table::Objects => parquet::write_objects(output, trace),
            Table::Epochs => parquet::write_epochs(output, trace),
            Table::Traces => parquet::write_traces(output, trace),
            Table::Workloads => parquet::write_workloads(output, trace),
            Table::Classes => {
                let classes = pagetrail::classify::classify(trace)?;
                classes.caveats().into_iter().for_each(warn);
                parquet::write_classes(output, trace, &classes)
            }
            Table::Replay => {
                let sizes = self.args.sizes.frames(trace, SWEEP_POINTS)?;
                let outcomes = sweep(trace, policies, &sizes, &Machine::default(), &|| ())?;
                parquet::write_replay(output, trace, policies, &outcomes)
            }
            // The references were written as they went by.
            _ => Ok(()),
        }
        .with_context(|| cannot_write(self.to))
    }
}
