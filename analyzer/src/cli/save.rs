//! Writes a stream of blocks to a file, in any format that can be streamed.

use super::dump::Dump;
use super::input::{report_losses, shown};
use super::output::{Output, cannot_write, nothing_to_write};
use super::table::Format;
use super::{Status, progress, say, usage};
use anyhow::Context;
use pagetrail::transform::add_caveat;
use pagetrail_formats::units::format_count;
use pagetrail_formats::{Block, OracleWriter, Sink, Source, Summary, TextWriter, pgt};
use std::io::{self, IsTerminal, Seek};
use std::path::Path;

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum OutputFormat {
    Pgt,
    /// The columns of `dump`
    Csv,
    /// A page number a line
    Text,
    /// libCacheSim's binary format
    #[value(alias = "oracleGeneral")]
    OracleGeneral,
    Parquet,
}

const ENDINGS: [(&str, OutputFormat); 6] = [
    (".pgt", OutputFormat::Pgt),
    (".csv", OutputFormat::Csv),
    (".txt", OutputFormat::Text),
    (".oraclegeneral", OutputFormat::OracleGeneral),
    (".bin", OutputFormat::OracleGeneral),
    (".parquet", OutputFormat::Parquet),
];

impl OutputFormat {
    pub fn by_ending(path: &Path) -> Option<Self> {
        let name = path.to_string_lossy().to_lowercase();
        let found = ENDINGS.iter().find(|(ending, _)| name.ends_with(ending));
        found.map(|&(_, format)| format)
    }
}

pub struct Destination<'a> {
    pub path: &'a Path,
    pub format: OutputFormat,
    pub force: bool,
    /// The epoch of a reference string's first reference.
    pub first_epoch: u64,
}

impl Destination<'_> {
    /// Writes all of `source`, which messages call `from`, and says so.
    pub fn save(&self, source: &mut dyn Source, from: &Path) -> anyhow::Result<Status> {
        if !matches!(self.format, OutputFormat::Csv | OutputFormat::Text) {
            refuse_terminal(self.path)?;
        }
        let header = source.header().clone();
        let mut output = Output::create(self.path, self.force)?;
        let mut fill = |sink: &mut dyn Sink| copy(source, from, sink, self.path);
        let (summary, status) = match self.format {
            OutputFormat::Pgt => fill(&mut pgt::Writer::new(&mut output, &header)?)?,
            OutputFormat::Csv => fill(&mut Dump::new(&mut output, Format::Csv, self.first_epoch)?)?,
            OutputFormat::Text => fill(&mut TextWriter::new(&mut output))?,
            OutputFormat::OracleGeneral => {
                // Next uses are filled in backwards, and the output may be a pipe.
                let mut draft = tempfile::tempfile().map_err(pagetrail::Error::Spill)?;
                let copied = fill(&mut OracleWriter::new(&draft, &header))?;
                draft.rewind()?;
                io::copy(&mut draft, &mut output).with_context(|| cannot_write(self.path))?;
                copied
            }
            OutputFormat::Parquet => {
                return Err(usage(
                    "only convert writes Parquet; write a .pgt file, and convert that",
                ));
            }
        };
        output.finish()?;
        if self.path != Path::new("-") {
            let references = format_count(summary.references);
            say(format_args!(
                "Wrote {references} references to {}.",
                shown(self.path)
            ));
            if self.format != OutputFormat::Pgt && header.epoch_ns.is_some() {
                say(
                    "This format cannot say when pages were freed or which were resident, so a replay of it may differ.",
                );
            }
        }
        Ok(status)
    }
}

pub fn refuse_terminal(output: &Path) -> anyhow::Result<()> {
    if output == Path::new("-") && io::stdout().is_terminal() {
        return Err(usage(
            "the output is binary; name a file, or send it to a pipe",
        ));
    }
    Ok(())
}

/// Writes all of `source` to `sink` and finishes it. The paths are for messages.
pub fn copy(
    source: &mut dyn Source,
    from: &Path,
    sink: &mut dyn Sink,
    to: &Path,
) -> anyhow::Result<(Summary, Status)> {
    let spinner = progress::spinner("writing");
    let mut summary = Summary::default();
    let mut next = source.next_block().with_context(|| shown(from))?;
    while let Some(mut block) = next {
        let detail = source.detail().cloned();
        next = source.next_block().with_context(|| shown(from))?;
        // The copy will be intact, and must not pass for complete.
        if let (None, Block::Epoch(last)) = (&next, &mut block)
            && !source.losses().is_empty()
        {
            let text = "It was made from a file that was damaged or unfinished.";
            add_caveat(&mut last.caveats, "damaged-original", text, true);
        }
        summary.add(&block);
        sink.write_detailed(&block, detail.as_ref())
            .with_context(|| cannot_write(to))?;
    }
    sink.finish().with_context(|| cannot_write(to))?;
    drop(spinner);
    let status = report_losses(from, &source.losses());
    if summary.epochs == 0 && summary.references == 0 {
        return Err(nothing_to_write(from));
    }
    Ok((summary, status))
}
