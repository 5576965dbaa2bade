//! The flags of verbs that work out a workload's need.

use crate::cli::input::{self, InputArgs, report_losses, shown};
use crate::cli::sampling::SamplingArgs;
use crate::cli::{Status, progress, usage};
use anyhow::Context;
use pagetrail::advise::{Advice, Amount, Budget, Options, advise, advise_profile};
use pagetrail::classify::{Classification, classify};
use pagetrail::policy::PolicySpec;
use pagetrail::profile::{Reading, Wanted, read_or_load};
use pagetrail::replay::Device;
use pagetrail::trace::Trace;
use pagetrail_formats::units::parse_bytes;
use pagetrail_formats::{Loss, Source};
use std::path::Path;
use std::time::Duration;

#[derive(clap::Args)]
pub struct AssumptionArgs {
    /// The evicted pages that may be read again: a share of the time in which it works (1%), a rate
    /// (100/s), or in all a number (5000) or the time spent waiting (2s) [default: 1%; with no clock, 0.1% of the references]
    #[arg(long)]
    budget: Option<Budget>,
    /// Where pages come back from: disk, ssd, zram, or the time of one read, like 250us
    #[arg(long, default_value = "ssd")]
    device: Device,
    /// The workload will have swap. Without it, anonymous memory can never be evicted
    #[arg(long, overrides_with = "no_swap")]
    swap: bool,
    /// The workload will have no swap (the default)
    #[arg(long)]
    no_swap: bool,
    /// The limit's margin over the need, like 20% or 64M [default: 8% and 2M, and more for a
    /// recording without a cgroup's accounting]
    #[arg(long, value_name = "AMOUNT")]
    headroom: Option<Amount>,
}

impl AssumptionArgs {
    pub fn options(&self) -> Options {
        let mut options = Options::default();
        (options.budget, options.device) = (self.budget, self.device);
        (options.swap, options.headroom) = (self.swap, self.headroom);
        options
    }
}

#[derive(clap::Args)]
pub struct QuestionArgs {
    #[command(flatten)]
    assumptions: AssumptionArgs,
    /// Replay this policy in full, in place of reading the need from reuse distances
    #[arg(long)]
    policy: Option<String>,
    /// The device's read_ahead_kb, like 4M; 0 for none [default: as recorded]
    #[arg(long, value_name = "SIZE", value_parser = parse_bytes)]
    read_ahead: Option<u64>,
    /// How long an epoch was, for a trace with no clock
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration)]
    epoch_length: Option<Duration>,
    /// Give figures even where the trace is too short, or may lack pages
    #[arg(long)]
    best_effort: bool,
    /// Chooses the sample
    #[arg(long, default_value_t = 1)]
    pub seed: u64,
    #[command(flatten)]
    pub input: InputArgs,
    #[command(flatten)]
    pub sampling: SamplingArgs,
}

impl QuestionArgs {
    pub fn options(&self) -> anyhow::Result<Options> {
        let mut options = self.assumptions.options();
        options.policy = self.policy.as_deref().map(PolicySpec::parse).transpose()?;
        options.read_ahead = self.read_ahead;
        options.epoch_ns = (self.epoch_length).and_then(|time| time.as_nanos().try_into().ok());
        options.best_effort = self.best_effort;
        options.exact = self.sampling.exact;
        Ok(options)
    }

    /// Runs [`advise`], or a function with its arguments, on a trace.
    pub fn analyze<T, E: Into<anyhow::Error>>(
        &self,
        path: &Path,
        options: &Options,
        analysis: impl FnOnce(&Trace, Option<&Trace>, &Classification, &Options) -> Result<T, E>,
    ) -> anyhow::Result<(T, Status)> {
        let (trace, status) = self.input.load(path)?;
        Ok((self.analyze_loaded(&trace, options, analysis)?, status))
    }

    pub fn analyze_loaded<T, E: Into<anyhow::Error>>(
        &self,
        trace: &Trace,
        options: &Options,
        analysis: impl FnOnce(&Trace, Option<&Trace>, &Classification, &Options) -> Result<T, E>,
    ) -> anyhow::Result<T> {
        let sample = self.sampling.sample(trace, self.seed)?;
        let spinner = progress::spinner("classifying");
        let classes = classify(trace)?;
        spinner.set_message("replaying");
        analysis(trace, sample.as_ref(), &classes, options).map_err(Into::into)
    }

    /// Advises in one pass. The trace is loaded too where that is asked for, or if it `is_detailed`
    /// and small, which gives classes and hints.
    pub fn advise(
        &self,
        source: Box<dyn Source>,
        path: &Path,
        options: &Options,
        is_detailed: bool,
    ) -> anyhow::Result<(Advice, Vec<Loss>)> {
        let (reading, losses) = self
            .read(source, options, is_detailed)
            .with_context(|| shown(path))?;
        if reading.is_empty() {
            report_losses(path, &losses);
            return Err(input::nothing_to_analyze(path));
        }
        Ok((self.advise_on(&reading, options)?, losses))
    }

    pub fn advise_on(&self, reading: &Reading, options: &Options) -> anyhow::Result<Advice> {
        match reading {
            Reading::Trace(trace) => self.analyze_loaded(trace, options, advise),
            Reading::Profile(profile) => Ok(advise_profile(profile, options)?),
        }
    }

    pub fn read(
        &self,
        source: Box<dyn Source>,
        options: &Options,
        is_detailed: bool,
    ) -> pagetrail::Result<(Reading, Vec<Loss>)> {
        let wanted = match () {
            () if options.policy.is_some() => Wanted::Always,
            () if is_detailed => Wanted::IfSmall,
            () => Wanted::Never,
        };
        let _spinner = progress::spinner("reading");
        read_or_load(
            source,
            &options.settings()?,
            wanted,
            &self.input.load_options(),
        )
    }

    /// Fails if a flag asks for more than the stored profile at `path` can tell.
    pub fn refuse_what_takes_a_trace(&self, path: &Path) -> anyhow::Result<()> {
        let flags = [
            (self.policy.is_some(), "--policy"),
            (self.read_ahead.is_some(), "--read-ahead"),
            (self.input.selects(), "--object or --process"),
        ];
        let refusal = |(_, flag)| {
            format!(
                "{}: {flag} takes a trace, not a stored profile",
                shown(path)
            )
        };
        (flags.into_iter().find(|it| it.0)).map_or(Ok(()), |it| Err(usage(refusal(it))))
    }
}
