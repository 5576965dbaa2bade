//! Reads a Parquet table of references as a trace, a slice at a time.

use super::as_csv::{AsCsv, Renamed, SOURCE};
use super::slices::{Slice, Slices, guarded};
use super::writer::PAGE_SIZE_KEY;
use pagetrail_formats::{
    Block, EpochBuilder, Error, Header, InputFormat, Name, ReadOptions, Reading, Result, Row,
    Source, WriteTracking,
};
use polars::prelude::{ArrowDataType, ArrowField, DataType, ParquetReader, SerReader};
use std::fs::File;
use std::path::Path;

const OPTIONAL: [&str; 6] = ["epoch", "object", "kind", "name", "written", "zero_filled"];

/// A table with the columns that `convert` writes, or some of them.
struct Table {
    header: Header,
    slices: Slices,
    page: String,
    builder: EpochBuilder,
}

pub fn open(
    path: &Path,
    options: &ReadOptions,
) -> crate::Result<(Box<dyn Source + Send>, Reading)> {
    let file = File::open(path).map_err(Error::Io)?;
    let mut reader = ParquetReader::new(file.try_clone().map_err(Error::Io)?);
    let (metadata, schema) = guarded(|| Ok((reader.get_metadata()?.clone(), reader.schema()?)))?;
    let page = options.open.column.clone().unwrap_or("page".to_owned());
    let has = |name: &str| schema.contains(name);
    let mut columns: Vec<_> = schema.iter_names().map(ToString::to_string).collect();
    let mut pairs = metadata.key_value_metadata.iter().flatten();
    let stored = pairs.find(|pair| pair.key == PAGE_SIZE_KEY);
    let stored = stored.and_then(|pair| pair.value.as_ref()?.parse::<u32>().ok());
    let stored = stored.filter(|size| size.is_power_of_two() && *size <= 1 << 30);
    if (stored.is_some() || columns.len() == 1) && !has(&page) && options.open.column.is_none() {
        return Err(crate::Error::Parquet(format!(
            "the table has no column '{page}'; give a table of references, or pass --column"
        )));
    }
    let slices = Slices::new(file, metadata, columns.clone());
    let chosen = [
        &options.space_column,
        &options.size_column,
        &options.write_column,
        &options.repeat_column,
        &options.layout,
    ];
    let is_plain = columns
        .iter()
        .all(|name| *name == page || OPTIONAL.contains(&name.as_str()))
        && chosen.iter().all(|column| column.is_none())
        && options.unit.or(options.size_unit).is_none();
    let mut options = options.clone();
    options.open.page_size = options.open.page_size.or(stored);
    if !(is_plain && has("epoch") && has(&page)) {
        let is_text = |field: &ArrowField| {
            matches!(
                field.dtype,
                ArrowDataType::Utf8View | ArrowDataType::LargeUtf8
            )
        };
        let checked = schema.get(&page).is_some_and(|field| !is_text(field));
        if has("epoch") && !has("name") && !has("object") && options.open.column.is_some() {
            // With --column, CSV has epochs only if it names objects. Here they always count.
            columns.push("name".to_owned());
        }
        options.open.format = Some(InputFormat::Csv);
        let table = AsCsv::new(slices, columns, checked.then_some(page));
        let (source, reading) = options.open_reader(table)?;
        return Ok((Box::new(Renamed::new(source)), reading));
    }
    let mut header = Header::default();
    header.page_size = options.open.page_size.unwrap_or(header.page_size);
    header.source = SOURCE.into();
    if has("written") {
        header.write_tracking = WriteTracking::Exact;
    }
    let names: Vec<_> = columns
        .iter()
        .map(|name| Name::from(name.as_str()).to_string())
        .collect();
    let summary = format!(
        "a row a page and epoch, from the columns {}",
        names.join(", ")
    );
    let table = Table {
        header,
        slices,
        page,
        builder: EpochBuilder::default(),
    };
    Ok((Box::new(table), Reading::of_table(summary)))
}

impl Table {
    fn push(
        &mut self,
        slice: &Slice,
        epochs: &[u64],
        pages: &[u64],
        written: &[bool],
    ) -> Result<()> {
        let (objects, zero_filled) = (slice.numbers("object")?, slice.flags("zero_filled")?);
        let kinds = slice.column("kind", &DataType::String)?;
        let names = slice.column("name", &DataType::String)?;
        let (kinds, names) = (slice.texts(&kinds)?, slice.texts(&names)?);
        for at in 0..pages.len() {
            let row = Row {
                epoch: epochs[at],
                object: objects.as_ref().map(|ids| ids[at]),
                kind: slice.kind(at, kinds[at])?,
                name: names[at].as_bytes(),
                page: pages[at],
                written: written[at],
                zero_filled: zero_filled[at],
            };
            self.builder.push(row, || slice.place(at))?;
        }
        Ok(())
    }
}

impl Source for Table {
    fn header(&self) -> &Header {
        &self.header
    }

    fn next_block(&mut self) -> Result<Option<Block>> {
        while !self.builder.is_full()
            && let Some(slice) = self.slices.next_slice()?
        {
            let pages = slice.numbers(&self.page)?.unwrap_or_default();
            let writes = slice.flags("written")?;
            let epochs = slice.numbers("epoch")?.unwrap_or_default();
            self.push(&slice, &epochs, &pages, &writes)?;
        }
        Ok(self.builder.pop().map(Block::Epoch))
    }
}
