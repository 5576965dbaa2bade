//! The codes of the caveats by which an epoch, or one workload's part of it, says what the recorder
//! gave up to keep to `--max-cpu`. A reader that ignores them takes unseen pages for idle ones.

use crate::Caveat;

/// Private memory is not among the objects. The charge has it.
pub const HEAPS: &str = "max-cpu-heaps";
/// A read or write is listed only if it met the sampled page of a word, and then as that whole word,
/// which may reach past the file's end.
pub const READS: &str = "max-cpu-reads";
/// Mappings were not looked at. The next epoch without this caveat lists their use since the last.
pub const MAPPINGS: &str = "max-cpu-mappings";
/// System calls were not followed, so there are no look-ups of names.
pub const CALLS: &str = "max-cpu-calls";
/// The epoch was meant to take a multiple of the header's time.
pub const EPOCHS: &str = "max-cpu-epochs";
/// Only the pages that came from storage are listed as read.
pub const PAUSED: &str = "max-cpu-paused";

/// Whether it is any of these.
pub fn is_one(caveat: &Caveat) -> bool {
    caveat.code.as_bytes().starts_with(b"max-cpu-")
}

/// Whether `caveats` have the one with this code.
pub fn has(caveats: &[Caveat], code: &str) -> bool {
    (caveats.iter()).any(|caveat| caveat.code.as_bytes() == code.as_bytes())
}
