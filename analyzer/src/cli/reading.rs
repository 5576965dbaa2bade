//! The flags that say how to read another tool's file, and the line that says how it was read.

use super::{one_of, say, warn};
use pagetrail::input::{self, Opened};
use pagetrail::transform::{self, Transform};
use pagetrail_formats::units::parse_bytes;
use pagetrail_formats::{Block, InputFormat, OpenOptions, ReadOptions, Reading, Source, Unit};
use std::io::{IsTerminal, Write};
use std::path::Path;

#[derive(clap::Args, Default, PartialEq)]
#[command(next_help_heading = "Reading another tool's file")]
pub struct ReadingArgs {
    /// The trace's format, where its content leaves a doubt
    #[arg(long, value_name = "FORMAT", value_parser = one_of(InputFormat::ALL, InputFormat::as_str), ignore_case = true)]
    input_format: Option<InputFormat>,
    /// What the values are: pages, bytes, sectors, keys, or blocks of a size such as 2K
    #[arg(long, value_name = "UNIT")]
    input_unit: Option<Unit>,
    /// What each field of a row is, where no headings say, as in -,op,address,size. The words are
    /// page, address, offset, sector, key, size, bytes, sectors, op, write, pid, device, repeat,
    /// writeback, and - for a field to leave out
    #[arg(long, value_name = "WORDS", allow_hyphen_values = true)]
    layout: Option<String>,
    /// The column of a table that holds the pages: its heading, or its position from 1. Several,
    /// as in pid,vpn, name a page together
    #[arg(long, value_name = "NAME")]
    column: Option<String>,
    /// The columns that tell processes, devices or files apart, or none
    #[arg(long, value_name = "NAMES")]
    space_column: Option<String>,
    /// The column with each request's length, or none
    #[arg(long, value_name = "NAME")]
    size_column: Option<String>,
    /// What the lengths count: bytes, sectors, pages, or blocks of a size
    #[arg(long, value_name = "UNIT")]
    size_unit: Option<Unit>,
    /// The column that marks writes, or none. NAME=W,set lists the values that do
    #[arg(long, value_name = "NAME")]
    write_column: Option<String>,
    /// The column that says how often each row repeats, or none
    #[arg(long, value_name = "NAME")]
    repeat_column: Option<String>,
    /// The size of a page, for a format that does not say [default: 4K]
    #[arg(long, value_name = "SIZE", value_parser = parse_page_size)]
    page_size: Option<u32>,
}

fn parse_page_size(text: &str) -> Result<u32, String> {
    match parse_bytes(text)? {
        bytes if bytes.is_power_of_two() && bytes <= 1 << 30 => Ok(bytes as u32),
        _ => Err("a page size is a power of two up to 1G, such as 4K or 64K".to_owned()),
    }
}

impl ReadingArgs {
    fn options(&self) -> ReadOptions {
        let mut options = ReadOptions::from(OpenOptions {
            format: self.input_format,
            column: self.column.clone(),
            page_size: self.page_size,
        });
        options.unit = self.input_unit;
        options.space_column = self.space_column.clone();
        options.size_column = self.size_column.clone();
        options.size_unit = self.size_unit;
        options.write_column = self.write_column.clone();
        options.repeat_column = self.repeat_column.clone();
        options.layout = self.layout.clone();
        options
    }

    /// Opens a trace, which messages call `name`, and says how unless it is a recording.
    pub fn open(&self, path: &Path, name: String, groups: bool) -> anyhow::Result<Box<dyn Source>> {
        let Opened {
            source,
            reading,
            format,
            ..
        } = input::open(path, &self.options())?;
        if let Some(format) = format {
            say(format_args!(
                "{name}: read as {format}: {}",
                reading.summary()
            ));
        }
        let told = Told {
            reading,
            name,
            groups,
        };
        told.pass_on_warnings();
        Ok(transform::apply(source, told))
    }
}

/// Passes a source's doubts on to the user as they come up.
struct Told {
    reading: Reading,
    name: String,
    /// Whether `--epoch-refs` was given, and is not yet known to be of no use.
    groups: bool,
}

impl Told {
    fn warn(&self, warning: &str) {
        let mut stderr = std::io::stderr();
        if stderr.is_terminal() {
            // A spinner may be on the line.
            let _ = stderr.write_all(b"\r\x1b[K");
        }
        warn(format_args!("{}: {warning}", self.name));
    }

    fn pass_on_warnings(&self) {
        for warning in self.reading.take_warnings() {
            self.warn(&warning);
        }
    }
}

impl Transform for Told {
    fn next_block(&mut self, source: &mut dyn Source) -> pagetrail_formats::Result<Option<Block>> {
        let block = source.next_block();
        self.pass_on_warnings();
        if std::mem::take(&mut self.groups) && matches!(block, Ok(Some(Block::Epoch(_)))) {
            self.warn("--epoch-refs has no effect, as the trace has epochs of its own");
        }
        block
    }
}
