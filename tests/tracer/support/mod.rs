//! What the cases are built from: memory, files and processes whose use is known, and a recorder
//! whose epochs end on request.

mod case;
mod child;
pub mod damon;
mod files;
mod group;
mod kernel;
mod memory;
mod recorder;
mod seen;
mod setting;

pub use case::{Case, Lab, Verdict};
pub use child::{Child, PATIENCE};
pub use files::{Fs, TestFile};
pub use group::{Group, has_version_1};
pub use kernel::*;
pub use memory::{Mapping, huge, page_size, random_pages};
pub use recorder::{Recorder, program, read_trace, record, run, tool, wait_for};
pub use seen::{History, LOST_EVENTS, Place, Seen};
pub use setting::Setting;
