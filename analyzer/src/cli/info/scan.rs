//! Reads a whole trace once, to count what it holds and set that beside the kernel's accounting.

use super::Info;
use super::census::Census;
use crate::cli::input::InputArgs;
use anyhow::bail;
use pagetrail::advise::Accounting;
use pagetrail::profile::{Profile, Settings};
use pagetrail_formats::{Block, Detail, Header, Result, Source, Summary};

/// Passes a trace on, and counts it as it goes by.
struct Counted {
    source: Box<dyn Source>,
    /// The first block, after a look at it.
    waiting: Option<Block>,
    summary: Summary,
    census: Census,
    memory_budget: u64,
    is_too_large: bool,
}

impl Source for &mut Counted {
    fn header(&self) -> &Header {
        self.source.header()
    }

    fn next_block(&mut self) -> Result<Option<Block>> {
        if self.waiting.is_some() || self.is_too_large {
            return Ok(self.waiting.take());
        }
        let Some(block) = self.source.next_block()? else {
            return Ok(None);
        };
        self.is_too_large = self.census.bytes_with(&block) > self.memory_budget;
        if self.is_too_large {
            return Ok(None);
        }
        self.summary.add(&block);
        self.census.add(&block);
        let workloads = self
            .source
            .detail()
            .into_iter()
            .flat_map(|it| &it.workloads);
        workloads.for_each(|workload| self.census.add_workload(workload));
        Ok(Some(block))
    }

    fn detail(&self) -> Option<&Detail> {
        self.source.detail()
    }
}

pub fn scan(source: Box<dyn Source>, input: &InputArgs, info: &mut Info) -> anyhow::Result<()> {
    let mut counted = &mut Counted {
        source,
        waiting: None,
        summary: Summary::default(),
        census: Census::default(),
        memory_budget: input.memory_budget,
        is_too_large: false,
    };
    counted.waiting = counted.next_block()?;
    if counted
        .detail()
        .is_some_and(|detail| detail.charge.is_some())
    {
        info.accounting = Accounting::of(&Profile::read(&mut *counted, &Settings::default())?);
    } else {
        while counted.next_block()?.is_some() {}
    }
    if counted.is_too_large {
        bail!(
            "counting its distinct pages needs more than --memory-budget; raise that, or cut the trace with --from, --to or --object"
        );
    }
    info.losses = counted.source.losses();
    info.summary = std::mem::take(&mut counted.summary);
    info.census = Some(std::mem::take(&mut counted.census));
    Ok(())
}
