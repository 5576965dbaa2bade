//! A Parquet file's rows, a slice at a time.

use pagetrail_formats::{Error, Name, ObjectKind, Result};
use polars::io::parquet::metadata::FileMetadataRef;
use polars::prelude::{Column, DataFrame, DataType, ParquetReader, PolarsResult, SerReader};
use std::fs::File;
use std::panic;

const SLICE_ROWS: usize = 1 << 18;

pub(super) struct Slices {
    file: File,
    metadata: FileMetadataRef,
    /// The columns that are read.
    pub columns: Vec<String>,
    rows_read: usize,
}

/// Runs polars on a file from outside. Damage can make it panic, which must not show as a crash.
pub(super) fn guarded<T>(action: impl FnOnce() -> PolarsResult<T>) -> Result<T> {
    let hook = panic::take_hook();
    panic::set_hook(Box::new(|_| ()));
    let result = panic::catch_unwind(panic::AssertUnwindSafe(action));
    panic::set_hook(hook);
    let problem = match result {
        Ok(Ok(value)) => return Ok(value),
        Ok(Err(error)) => Name::from(error.to_string().lines().next().unwrap_or("")).to_string(),
        Err(_) => "it is damaged, or has a type of column that cannot be read".to_owned(),
    };
    let fix = "fetch it again, or see docs/reference/convert.md for the columns' types";
    Err(Error::invalid("the Parquet table", problem, fix))
}

/// Some rows, and how many came before them.
pub(super) struct Slice(DataFrame, usize);

impl Slice {
    pub fn rows(&self) -> usize {
        self.0.height()
    }

    pub fn place(&self, row: usize) -> String {
        format!("row {}", self.1 + row + 1)
    }

    pub fn column(&self, name: &str, to: &DataType) -> Result<Option<Column>> {
        if self
            .0
            .column(name)
            .is_ok_and(|column| column.dtype().is_float())
        {
            let place = format!("column '{name}'");
            return Err(Error::invalid(
                place,
                "it holds fractions",
                "cast it to an integer",
            ));
        }
        self.cast(name, to)
    }

    pub fn cast(&self, name: &str, to: &DataType) -> Result<Option<Column>> {
        let cast = |column: &Column| guarded(|| column.strict_cast(to));
        self.0.column(name).ok().map(cast).transpose()
    }

    pub fn numbers(&self, name: &str) -> Result<Option<Vec<u64>>> {
        let Some(column) = self.column(name, &DataType::UInt64)? else {
            return Ok(None);
        };
        let null =
            |row| Error::invalid(self.place(row), format!("'{name}' is null"), "drop the row");
        let values = guarded(|| column.u64())?.iter().enumerate();
        values
            .map(|(row, value)| value.ok_or_else(|| null(row)))
            .collect::<Result<_>>()
            .map(Some)
    }

    pub fn flags(&self, name: &str) -> Result<Vec<bool>> {
        let Some(column) = self.column(name, &DataType::Boolean)? else {
            return Ok(vec![false; self.0.height()]);
        };
        Ok(guarded(|| column.bool())?
            .iter()
            .map(|flag| flag == Some(true))
            .collect())
    }

    pub fn texts<'a>(&self, column: &'a Option<Column>) -> Result<Vec<&'a str>> {
        let Some(column) = column else {
            return Ok(vec![""; self.0.height()]);
        };
        Ok(guarded(|| column.str())?
            .iter()
            .map(Option::unwrap_or_default)
            .collect())
    }

    pub fn kind(&self, row: usize, text: &str) -> Result<ObjectKind> {
        text.parse().map_err(|fix: String| {
            let problem = format!("'{}' is not a kind of object", Name::from(text));
            Error::invalid(self.place(row), problem, fix)
        })
    }
}

impl Slices {
    pub fn new(file: File, metadata: FileMetadataRef, columns: Vec<String>) -> Self {
        Self {
            file,
            metadata,
            columns,
            rows_read: 0,
        }
    }

    /// Some of the next rows, which are not passed.
    pub fn read(&self, columns: &[String], rows: usize) -> Result<Slice> {
        let mut reader = ParquetReader::new(self.file.try_clone()?)
            .with_columns(Some(columns.to_vec()))
            .with_slice(Some((self.rows_read, rows)));
        reader.set_metadata(self.metadata.clone());
        Ok(Slice(guarded(|| reader.finish())?, self.rows_read))
    }

    pub fn next_slice(&mut self) -> Result<Option<Slice>> {
        let before = self.rows_read;
        if before >= self.metadata.num_rows {
            return Ok(None);
        }
        let slice = self.read(&self.columns, SLICE_ROWS)?;
        self.rows_read += slice.rows();
        if slice.rows() == 0 {
            let problem = "the table has fewer rows than it claims";
            return Err(Error::invalid(
                format!("row {before}"),
                problem,
                "fetch it again",
            ));
        }
        Ok(Some(slice))
    }
}
