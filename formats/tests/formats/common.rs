//! Helpers shared by the tests.

use pagetrail_formats::*;
use std::io::{Cursor, Write};

pub fn encode(header: &Header, blocks: &[Block]) -> Vec<u8> {
    let mut writer = pgt::Writer::new(Vec::new(), header).unwrap();
    blocks.iter().for_each(|block| writer.write(block).unwrap());
    writer.finish().unwrap();
    writer.into_inner()
}

#[derive(Debug, PartialEq, serde::Serialize)]
pub struct Contents {
    pub header: Header,
    pub blocks: Vec<Block>,
    pub losses: Vec<Loss>,
}

pub fn drain(mut source: impl Source) -> Result<Contents> {
    let blocks = std::iter::from_fn(|| source.next_block().transpose()).collect::<Result<_>>()?;
    Ok(Contents {
        header: source.header().clone(),
        blocks,
        losses: source.losses(),
    })
}

pub fn decode(bytes: &[u8]) -> Result<Contents> {
    drain(pgt::Reader::new(bytes)?)
}

pub fn read_with(bytes: impl AsRef<[u8]>, options: &OpenOptions) -> Result<Contents> {
    drain(open_reader(Cursor::new(bytes.as_ref().to_vec()), options)?)
}

pub fn read(bytes: impl AsRef<[u8]>) -> Result<Contents> {
    read_with(bytes, &OpenOptions::default())
}

/// The message with which an input is refused.
#[track_caller]
pub fn refusal(bytes: impl AsRef<[u8]>) -> String {
    read(bytes).unwrap_err().to_string()
}

impl Contents {
    pub fn epochs(&self) -> Vec<&Epoch> {
        let epochs = self.blocks.iter().map(|block| match block {
            Block::Epoch(epoch) => epoch,
            Block::References(_) => panic!("a reference string, not epochs"),
        });
        epochs.collect()
    }

    /// A reference string's pages, each with whether it is written.
    pub fn references(&self) -> Vec<(u64, bool)> {
        let mut all = Vec::new();
        for block in &self.blocks {
            let Block::References(string) = block else {
                panic!("epochs, not a reference string");
            };
            let writes = string
                .writes
                .iter()
                .copied()
                .chain(std::iter::repeat(false));
            all.extend(string.pages.iter().copied().zip(writes));
        }
        all
    }

    pub fn pages(&self) -> Vec<u64> {
        self.references().iter().map(|r| r.0).collect()
    }
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// The ways in which editors and spreadsheets save the same lines, each with its name.
pub fn as_people_save_it(text: &str) -> Vec<(&'static str, Vec<u8>)> {
    let marked = format!("\u{feff}{text}");
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    vec![
        ("plain", text.into()),
        ("byte-order mark", marked.clone().into()),
        ("UTF-16LE", utf16(&marked, u16::to_le_bytes)),
        ("UTF-16BE", utf16(&marked, u16::to_be_bytes)),
        ("unmarked UTF-16", utf16(text, u16::to_le_bytes)),
        ("CRLF", text.replace('\n', "\r\n").into()),
        ("CR", text.replace('\n', "\r").into()),
        ("no last newline", text.trim_end().into()),
        (
            "blank rows",
            format!("\n{}", text.replace('\n', "\n \n")).into(),
        ),
        ("trailing spaces", text.replace('\n', " \u{a0}\n").into()),
        ("title", format!("Page trace of run 7\n\n{text}").into()),
        ("comments", format!("# 1 2 3\n{text}# page 9\n").into()),
        ("gzip", gzip(text.as_bytes())),
        ("zstd", zstd::encode_all(text.as_bytes(), 1).unwrap()),
    ]
}

/// An input as it was read, and what was said of that.
pub struct Told {
    pub contents: Contents,
    pub summary: String,
    pub warnings: Vec<String>,
}

/// Reads with flags as the command line takes them.
pub fn try_told(bytes: impl AsRef<[u8]>, flags: &str) -> Result<Told> {
    let mut options = ReadOptions::default();
    for pair in flags.split_whitespace().collect::<Vec<_>>().chunks(2) {
        let (text, unit) = (Some(pair[1].to_owned()), pair[1].parse().ok());
        let mut formats = InputFormat::ALL.iter().copied();
        match pair[0] {
            "--input-format" => options.open.format = formats.find(|f| f.as_str() == pair[1]),
            "--page-size" => options.open.page_size = pair[1].parse().ok(),
            "--column" => options.open.column = text,
            "--input-unit" => options.unit = unit,
            "--space-column" => options.space_column = text,
            "--size-column" => options.size_column = text,
            "--size-unit" => options.size_unit = unit,
            "--write-column" => options.write_column = text,
            "--repeat-column" => options.repeat_column = text,
            "--layout" => options.layout = text,
            other => panic!("there is no flag {other}"),
        }
    }
    let (source, reading) = options.open_reader(Cursor::new(bytes.as_ref().to_vec()))?;
    Ok(Told {
        contents: drain(source)?,
        summary: reading.summary(),
        warnings: reading.take_warnings(),
    })
}

#[track_caller]
pub fn told(bytes: impl AsRef<[u8]>, flags: &str) -> Told {
    try_told(bytes, flags).unwrap()
}

/// The references as letters, one for each page in order of first use, and capital for a write.
pub fn spelled(contents: &Contents) -> String {
    let mut seen = Vec::new();
    let letter = |(page, write)| {
        if !seen.contains(&page) {
            seen.push(page);
        }
        let rank = seen.iter().position(|&other| other == page).unwrap() as u8;
        char::from(rank + if write { b'A' } else { b'a' })
    };
    contents.references().into_iter().map(letter).collect()
}

/// The references of an input that must be read with no doubt, spelled.
#[track_caller]
pub fn sure(bytes: impl AsRef<[u8]>, flags: &str) -> String {
    let told = told(bytes, flags);
    assert_eq!(told.warnings, [""; 0], "{}", told.summary);
    spelled(&told.contents)
}

/// Checks that an input is warned of or refused with `advice`, and follows that.
#[track_caller]
pub fn advised(bytes: impl AsRef<[u8]>, flags: &str, advice: &str) -> String {
    let said = try_told(&bytes, flags).map_or_else(|e| e.to_string(), |t| t.warnings.join("\n"));
    assert!(said.contains(advice), "{advice} is not in: {said}");
    sure(bytes, &format!("{flags} {advice}"))
}

/// A file of `tests/inputs`.
pub fn input(name: &str) -> Vec<u8> {
    let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/inputs");
    std::fs::read(folder.join(name)).unwrap()
}
