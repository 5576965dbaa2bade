//! Opens a trace in any supported format: a recording, another tool's file, or Parquet.

use crate::profile::stored;
use crate::trace::{LoadOptions, Trace};
use crate::{Error, Result, parquet};
use pagetrail_formats::{ReadOptions, Reading, Source};
use std::path::Path;

/// A trace that is ready to be streamed.
#[non_exhaustive]
pub struct Opened {
    /// The trace's blocks.
    pub source: Box<dyn Source + Send>,
    /// How the content was understood, and the warnings that come up as it is read.
    pub reading: Reading,
    /// The name of the format; `None` for a recording.
    pub format: Option<&'static str>,
}

/// Opens a file, or standard input for `-`. The content decides the format, unless `options` do.
pub fn open(path: &Path, options: &ReadOptions) -> Result<Opened> {
    if path.extension().is_some_and(|it| it == stored::ENDING) {
        let text = "it is a stored profile and has no pages; give it to `advise`";
        return Err(Error::Usage(text.into()));
    }
    let is_stdin = path == Path::new("-");
    let is_parquet = !is_stdin && options.open.format.is_none() && parquet::recognise(path);
    let (source, reading) = match (is_parquet, is_stdin) {
        (true, _) => parquet::open(path, options)?,
        (_, true) => options.open_reader(std::io::stdin())?,
        _ => options.open(path)?,
    };
    let format = (reading.format()).map(|format| {
        if is_parquet {
            "parquet"
        } else {
            format.as_str()
        }
    });
    Ok(Opened {
        source,
        reading,
        format,
    })
}

/// Opens a file and loads all of it, with the default options.
pub fn load(path: impl AsRef<Path>) -> Result<Trace> {
    let opened = open(path.as_ref(), &ReadOptions::default())?;
    Trace::load(opened.source, &LoadOptions::default())
}
