//! Why an analysis failed.

/// The result of an analysis.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why an analysis failed. The message says what to do; the caller adds the trace's name.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The trace could not be read.
    #[error(transparent)]
    Trace(#[from] pagetrail_formats::Error),
    /// What did not fit the memory budget could not go to a temporary file.
    #[error("cannot use a temporary file ({0}); set TMPDIR to a folder with room")]
    Spill(#[source] std::io::Error),
    /// A request that makes no sense, such as an unknown policy.
    #[error("{0}")]
    Usage(String),
    /// Work that cannot fit. The text says what to do instead.
    #[error("{0}")]
    TooLarge(String),
    /// A Parquet table that is no trace, or Parquet in a build without it.
    #[error("{0}")]
    Parquet(String),
    /// A stored profile that cannot be used.
    #[error("{0}")]
    Stored(String),
    /// The output could not be written. The caller knows its name.
    #[error(transparent)]
    Output(std::io::Error),
    /// A policy broke the rules of [`crate::policy::Policy`].
    #[error("{0}")]
    BrokenPolicy(String),
}
