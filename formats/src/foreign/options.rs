//! What the caller says about an input, where its content leaves a doubt.

use super::unit::Unit;
use crate::{Error, Header, Result, WriteTracking};

/// Declares the formats, so that the list and the names cannot fall out of step.
macro_rules! formats {
    ($($(#[$doc:meta])* $variant:ident = $name:literal,)*) => {
        /// A format that can be read. `docs/reference/inputs.md` describes each.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum InputFormat {
            $($(#[$doc])* $variant,)*
        }

        impl InputFormat {
            /// Every format.
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            /// Its name, as `--input-format` takes it.
            pub fn as_str(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }
        }
    };
}

formats! {
    /// pagetrail's own.
    Pgt = "pgt",
    /// Page numbers: decimal, or hexadecimal after `0x`.
    Pages = "pages",
    /// Page numbers, all hexadecimal.
    Hex = "hex",
    /// Byte addresses, written like pages.
    Addresses = "addresses",
    /// A table of text, with a row for each reference.
    Csv = "csv",
    /// Valgrind's `lackey` tool.
    Lackey = "lackey",
    /// Lines that mark an address as a load or a store.
    LoadStore = "load-store",
    /// The traces of the ARC paper.
    Arc = "arc",
    /// libCacheSim's binary format.
    OracleGeneral = "oracle-general",
    /// The output of Pin's `pinatrace` tool.
    Pin = "pin",
    /// The Dinero cache simulator's input.
    Dinero = "dinero",
    /// What `perf script` prints of samples with data addresses.
    Perf = "perf",
    /// What `blkparse` prints of a block trace.
    Blkparse = "blkparse",
    /// MSR Cambridge's block traces.
    Msr = "msr",
    /// The Storage Performance Council's block traces.
    Spc = "spc",
    /// Twitter's cache traces.
    Twitter = "twitter",
    /// VMware's vscsiStats traces.
    Vscsi = "vscsi",
    /// A NumPy array.
    Npy = "npy",
    /// Integers with no header, little-endian unless the name says otherwise.
    U32 = "u32",
    /// The same, of 64 bits.
    U64 = "u64",
    /// Big-endian integers of 32 bits.
    U32BigEndian = "u32be",
    /// Big-endian integers of 64 bits.
    U64BigEndian = "u64be",
    /// DAMON's regions, as `damo record` saves them.
    Damo = "damo",
}

/// What the content of an input may not settle. Build it with `..Default::default()`.
#[derive(Clone, Debug, Default)]
pub struct OpenOptions {
    /// By default, the content decides.
    pub format: Option<InputFormat>,
    /// A table's column of pages: its heading, or its position from 1. Several, between commas,
    /// name a page together.
    pub column: Option<String>,
    /// Bytes per page for a format that does not say; 4096 by default.
    pub page_size: Option<u32>,
}

/// [`OpenOptions`] and the finer points. What is `None` is worked out from the content. Columns are
/// named as in [`OpenOptions::column`], or are `none`.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ReadOptions {
    /// The format, the column of pages and the page size.
    pub open: OpenOptions,
    /// What the values of a list, an array or the column of pages are.
    pub unit: Option<Unit>,
    /// The columns, between commas, that tell address spaces or devices apart.
    pub space_column: Option<String>,
    /// The column with each request's length.
    pub size_column: Option<String>,
    /// What those lengths count.
    pub size_unit: Option<Unit>,
    /// The column that marks writes, and after `=` the values that do, between commas.
    pub write_column: Option<String>,
    /// The column that says how many times each row's request is made.
    pub repeat_column: Option<String>,
    /// What each field of a row is, as headings between commas, with `-` for one to leave out.
    pub layout: Option<String>,
}

impl From<OpenOptions> for ReadOptions {
    fn from(open: OpenOptions) -> Self {
        Self {
            open,
            ..Self::default()
        }
    }
}

impl ReadOptions {
    pub(super) fn page_size(&self) -> u32 {
        self.open.page_size.unwrap_or(Header::default().page_size)
    }

    pub(super) fn header(&self, format: InputFormat, has_writes: bool) -> Header {
        Header {
            page_size: self.page_size(),
            source: format.as_str().into(),
            write_tracking: match has_writes {
                true => WriteTracking::Exact,
                false => WriteTracking::Unknown,
            },
            ..Header::default()
        }
    }

    /// The unit that was asked for, by itself or by way of the format.
    pub(super) fn asked_unit(&self) -> Result<Option<Unit>> {
        let implied = match self.open.format {
            Some(InputFormat::Pages) => Some(Unit::Pages),
            Some(InputFormat::Addresses) => Some(Unit::BYTES),
            _ => None,
        };
        if self.unit.zip(implied).is_some_and(|(a, b)| a != b) {
            let problem = "--input-format names another unit";
            return Err(Error::invalid("--input-unit", problem, "leave one out"));
        }
        Ok(self.unit.or(implied))
    }

    /// The first flag given that only a table has a use for.
    pub(super) fn table_flag(&self) -> Option<&'static str> {
        let flags = [
            ("--column", self.open.column.is_some()),
            ("--space-column", self.space_column.is_some()),
            ("--size-column", self.size_column.is_some()),
            ("--size-unit", self.size_unit.is_some()),
            ("--write-column", self.write_column.is_some()),
            ("--repeat-column", self.repeat_column.is_some()),
            ("--layout", self.layout.is_some()),
        ];
        flags.into_iter().find(|flag| flag.1).map(|flag| flag.0)
    }

    pub(super) fn refuse_columns(&self, format: InputFormat) -> Result<()> {
        let problem = format!("a trace in {} format has no columns", format.as_str());
        (self.table_flag()).map_or(Ok(()), |flag| {
            Err(Error::invalid(flag, problem, "leave it out"))
        })
    }

    /// For a format that leaves nothing to choose.
    pub(super) fn refuse_choices(&self, format: InputFormat) -> Result<()> {
        self.refuse_columns(format)?;
        let problem = format!("a trace in {} format has its own unit", format.as_str());
        self.unit.map_or(Ok(()), |_| {
            Err(Error::invalid("--input-unit", problem, "leave it out"))
        })
    }
}
