//! What policies of several families share.

mod by_word;
pub(super) mod first_use;
mod share;
mod ticker;
mod together;
mod used;

pub(crate) use by_word::by_word;
pub(super) use share::{Share, capacity};
pub(super) use ticker::{TICK, Ticker, counts_references};
pub(super) use together::touch_together;
pub(super) use used::Used;
