//! Replacement policies: the built-in ones by name, and the trait for one of your own.

// The families. A policy is one file in its family's folder, and one line in `list.rs`.
mod baseline;
mod clocks;
mod frequency;
mod kernels;
pub(crate) mod predictive;
mod recency;
mod scan_resistant;
mod working_sets;

mod kind;
mod list;
mod spec;
mod support;
#[cfg(test)]
mod tests;

pub use crate::collections::Lists;
pub use crate::engine::Policy;
pub(crate) use kind::Arguments;
pub use kind::{Kind, Parameter, Values};
pub use list::ALL;
pub use spec::PolicySpec;
pub(crate) use support::by_word;

// Released paths, which must keep working.
#[doc(hidden)]
pub use crate::tlb::{Tlb, TlbOutcome};
#[doc(hidden)]
pub use crate::trace::is_code;
