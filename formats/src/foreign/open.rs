//! Opens a trace of any format.

use super::detect::Sample;
use super::lines::{self, Layout};
use super::options::{InputFormat, OpenOptions, ReadOptions};
use super::peeked::Peeked;
use super::reading::Reading;
use super::segments::Segments;
use super::table::{self, Naming, PRESETS, Shape};
use super::text::{Text, Unmarked, at_line, trim};
use super::unpack::{self, UntilCut};
use super::{Opened, binary, damo, list, no_references};
use crate::{Error, Result, Source, pgt};
use std::io::Read;
use std::path::Path;

/// Opens a file of any supported format, or a folder with the segments of one recording.
///
/// [`ReadOptions::open`] also tells how the file is read, and what is in doubt.
pub fn open(path: &Path, options: &OpenOptions) -> Opened {
    Ok(ReadOptions::from(options.clone()).open(path)?.0)
}

/// Opens a stream of any supported format, plain or compressed. It buffers the stream itself.
pub fn open_reader(input: impl Read + Send + 'static, options: &OpenOptions) -> Opened {
    Ok(ReadOptions::from(options.clone()).open_reader(input)?.0)
}

impl ReadOptions {
    /// Like [`open`], with the account of the reading.
    pub fn open(&self, path: &Path) -> Result<(Box<dyn Source + Send>, Reading)> {
        if !path.is_dir() {
            return self.open_reader(std::fs::File::open(path)?);
        }
        if self.open.format.is_some_and(|f| f != InputFormat::Pgt) {
            let problem = "a folder is read as the segments of a recording";
            return Err(Error::invalid("--input-format", problem, "name one file"));
        }
        let source = self.check_recording(Segments::open(path)?)?;
        Ok((source, Reading::default()))
    }

    /// Like [`open_reader`], with the account of the reading.
    pub fn open_reader(
        &self,
        input: impl Read + Send + 'static,
    ) -> Result<(Box<dyn Source + Send>, Reading)> {
        if !self.page_size().is_power_of_two() || self.page_size() > 1 << 30 {
            let problem = "it is not a power of two up to 1G";
            return Err(Error::invalid("--page-size", problem, "try 4K or 64K"));
        }
        let mut input = unpack::decompress(Box::new(input))?;
        if input.head().is_empty() {
            input.check()?;
            return Err(no_references());
        }
        let reading = Reading::default();
        let format = match self.open.format {
            None => recognise_binary(&input, &reading)?,
            given => given,
        };
        let source = match format {
            Some(InputFormat::Pgt) => self.check_recording(pgt::Reader::new(UntilCut(input))?),
            Some(format) if binary::is_binary(format, input.head()) => {
                binary::open(input, format, self, &reading)
            }
            _ => self.open_text(unpack::decode_text(input)?, &reading),
        };
        Ok((source?, reading))
    }

    fn check_recording(&self, source: impl Source + Send + 'static) -> Opened {
        self.refuse_choices(InputFormat::Pgt)?;
        let recorded = source.header().page_size;
        if self.open.page_size.is_some_and(|asked| asked != recorded) {
            let problem = format!("the trace was recorded with pages of {recorded} bytes");
            return Err(Error::invalid("--page-size", problem, "leave it out"));
        }
        Ok(Box::new(source))
    }

    fn open_text(&self, mut input: Peeked, reading: &Reading) -> Opened {
        let format = self.open.format;
        if format.map_or_else(|| damo::recognise(input.head()), |f| f == InputFormat::Damo) {
            return damo::open(input, self, reading);
        }
        let mut sample = Sample::new(input.head(), input.is_whole())?;
        if sample.is_marked() {
            reading.leave_out("the # that starts each line");
            let previous = b'\n';
            input = Peeked::new(Box::new(Unmarked { input, previous }));
            sample = Sample::new(input.head(), input.is_whole())?;
        }
        let text = Text::new(input);
        let titled = sample.all().take(2).find_map(table::titled);
        let given = self.layout.as_deref().or(titled);
        let layout = match format {
            Some(format) => Layout::named(format, &sample),
            None if given.is_some() => None,
            None => {
                refuse_json(&sample)?;
                Layout::recognise(&sample)
            }
        };
        let column = self.open.column.as_deref();
        match layout {
            Some(layout) if format.is_none() && column.is_some() => reading.warn(format!(
                "it looks like {0} format, of which one column is not the whole; leave --column \
                 out to read it as {0}, or pass --input-format csv",
                layout.format().as_str()
            )),
            Some(layout) => return lines::open(text, &sample, layout, self, reading),
            None => {}
        }
        let is_preset = PRESETS.iter().any(|preset| Some(preset.format) == format);
        let must_be_table =
            column.or(given).is_some() || is_preset || format == Some(InputFormat::Csv);
        if format == Some(InputFormat::Pages) && !must_be_table {
            return list::open(text, &sample, self, reading);
        }
        let is_table = |shape: &Shape| {
            let looks_so = shape.headings.is_some() || !sample.is_numeric();
            let is_prose = (0..shape.width()).all(|at| shape.numbers(at).next().is_none());
            let unspaced = shape.delimiter != b' ' || shape.headings.is_none() && !is_prose;
            let mut presets = PRESETS.iter();
            let is_known = presets.any(|preset| shape.sample.iter().any(preset.fits));
            must_be_table
                || is_known
                || shape.naming == Naming::Guessed
                || (shape.width() > 1 && looks_so && unspaced && shape.sample.len() > 1)
        };
        let lay_out = |shape| table::lay_out(shape, given, self);
        let named = sample.named_table(column).filter(|_| given.is_none());
        match named
            .map(lay_out)
            .or_else(|| sample.any_table().map(lay_out).filter(is_table))
        {
            Some(shape) => table::open(text, shape, self, reading),
            None if must_be_table => {
                let fix = "check the name given to --column, and that its cells are numbers";
                Err(at_line(1, "no table of page numbers starts here", fix))
            }
            None => list::open(text, &sample, self, reading),
        }
    }
}

/// The format of an input that is not text.
fn recognise_binary(input: &Peeked, reading: &Reading) -> Result<Option<InputFormat>> {
    if input.head().starts_with(&pgt::MAGIC) {
        return Ok(Some(InputFormat::Pgt));
    }
    if let Some(format) = binary::recognise(input.head(), reading) {
        return Ok(Some(format));
    }
    unpack::refuse_containers(input.head())?;
    Ok(match input.head() {
        head if pgt::recognise(head) => Some(InputFormat::Pgt),
        head if unpack::is_text(head) => None,
        _ => binary::guess(input, reading),
    })
}

fn refuse_json(sample: &Sample) -> Result<()> {
    let start: Vec<_> = sample.all().take(2).map(trim).collect();
    if let [b'{', ..] | [b'[', b'{', ..] = start.concat()[..] {
        let fix = "take the pages out of its objects, as with jq '.. | .page? // empty' FILE";
        return Err(at_line(1, "it is JSON, and not damo's", fix));
    }
    Ok(())
}
