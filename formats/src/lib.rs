//! The pagetrail trace model, its `.pgt` file format, and other tools' formats.
//!
//! A trace is a [`Header`] and a stream of [`Block`]s. Readers implement [`Source`] and writers
//! implement [`Sink`], so any format converts to any other.
//!
//! ```
//! use pagetrail_formats::{Block, Header, References, Sink, Source, pgt};
//!
//! let block = Block::References(References { pages: vec![1, 2, 1], writes: vec![] });
//! let mut file = Vec::new();
//! let mut writer = pgt::Writer::new(&mut file, &Header::default())?;
//! writer.write(&block)?;
//! writer.finish()?;
//!
//! let mut reader = pgt::Reader::new(&file[..])?;
//! assert_eq!(reader.next_block()?, Some(block));
//! # Ok::<(), pagetrail_formats::Error>(())
//! ```

#![warn(missing_docs)]

mod detail;
mod error;
#[cfg(feature = "foreign")]
mod foreign;
mod lookahead;
mod model;
mod name;
mod page_set;
pub mod pgt;
mod region;
pub mod sample;
mod stream;
mod summary;
pub mod thinned;
pub mod units;
mod workload_name;

pub use detail::{
    Charge, ChargeScope, Detail, Exit, Footprint, Lookups, ObjectDetail, Placement, Reuse, Sum,
    Usage, Workload, WorkloadId,
};
pub use error::{Error, Result};
#[cfg(feature = "foreign")]
pub use foreign::{
    EpochBuilder, Followed, Follower, InputFormat, OpenOptions, OracleWriter, ReadOptions, Reading,
    Row, TextWriter, Unit, open, open_reader,
};
pub use model::*;
pub use name::Name;
pub use page_set::{PageSet, Word, set_bits};
pub use region::Region;
pub use stream::{Block, Loss, MemorySource, References, Sink, Source};
pub use summary::Summary;
pub use workload_name::{WorkloadKind, WorkloadName, WorkloadNotFound, WorkloadQuery};
