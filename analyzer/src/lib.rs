//! Says how a workload uses its pages, what each replacement policy would make of that, and how
//! much memory it needs. Whatever the `pagetrail` command works out, a program can too.
//!
//! | To | Use |
//! |---|---|
//! | Open a recording, another tool's file or Parquet | [`input`] |
//! | Cut, filter, merge or redact it as it streams | [`transform`] |
//! | Pick one container, pod or unit out of a whole machine's | [`workloads`] |
//! | Load it, and walk through it | [`trace`] |
//! | Make a synthetic one | [`generate`] |
//! | Sort its pages by how they are used | [`classify`] |
//! | Count the misses of a policy, built in or your own | [`replay`], [`policy`] |
//! | Find the memory that it needs, however long the trace | [`advise`], [`profile`] |
//! | Write an HTML page or Parquet tables | [`report`], [`parquet`] |
//!
//! Items that these pages do not show serve the command, or keep an earlier release's paths working.
//! Unless you need Parquet, depend on the crate with `default-features = false`: it builds much faster.
//!
//! # Open a trace
//!
//! A recording is a series of *epochs*: intervals, for each of which it says which pages of which
//! *objects* (files, heaps, shared memory) were used.
//!
//! ```
//! # std::env::set_current_dir("..")?;
//! let trace = pagetrail::input::load("samples/demo.pgt")?;
//! println!("{} bytes used in {} epochs", trace.bytes(trace.footprint()), trace.epochs().len());
//! # assert!(trace.footprint() > 0 && trace.epochs().len() > 1);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Classify
//!
//! ```
//! # std::env::set_current_dir("..")?;
//! # let trace = pagetrail::input::load("samples/demo.pgt")?;
//! let classes = pagetrail::classify::classify(&trace)?;
//! for found in classes.largest_first() {
//!     let object = &trace.objects()[found.object.index()];
//!     println!("{} is {}: {}", object.name, found.verdict.class, found.verdict.explain());
//! }
//! assert_eq!(classes.totals().total(), trace.footprint());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Replay
//!
//! A plain list of pages is a trace too. With this one, FIFO misses more in more memory.
//!
//! ```
//! use pagetrail::policy::PolicySpec;
//! use pagetrail::replay::{Machine, replay};
//! use pagetrail::trace::Trace;
//!
//! let trace = Trace::from_pages([1, 2, 3, 4, 1, 2, 5, 1, 2, 3, 4, 5])?;
//! let (fifo, machine) = (PolicySpec::parse("fifo")?, Machine::default());
//! assert_eq!(replay(&trace, &fifo, 3, &machine)?.misses(), 9);
//! assert_eq!(replay(&trace, &fifo, 4, &machine)?.misses(), 10);
//! # Ok::<(), pagetrail::Error>(())
//! ```
//!
//! # Advise
//!
//! ```
//! use pagetrail::advise::{Options, advise};
//!
//! # std::env::set_current_dir("..")?;
//! # let trace = pagetrail::input::load("samples/demo.pgt")?;
//! # let classes = pagetrail::classify::classify(&trace)?;
//! let advice = advise(&trace, None, &classes, &Options::default())?;
//! match &advice.need {
//!     Some(need) => println!("set the limit to {} bytes", need.limit.bytes),
//!     // The trace is too little to go on, and the summary says why.
//!     None => println!("{}", advice.summary.join(" ")),
//! }
//! # assert!(advice.need.is_some());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Add a policy
//!
//! A [`Policy`](policy::Policy) is told which pages come and go, and picks the victims. This is LRU.
//!
//! ```
//! use pagetrail::policy::{Lists, Policy, PolicySpec};
//! use pagetrail::replay::{Machine, Memory, replay};
//! use pagetrail::trace::{Page, Trace};
//!
//! struct MyLru(Lists<1>);
//!
//! impl Policy for MyLru {
//!     fn admit(&mut self, page: Page, _: &mut Memory) {
//!         self.0.push(0, page);
//!     }
//!
//!     fn hit(&mut self, page: Page, _: &mut Memory) {
//!         self.0.shift(0, 0, page);
//!     }
//!
//!     fn evict(&mut self, _incoming: Page, _: &mut Memory) -> Page {
//!         self.0.pop(0).expect("it is asked only while it holds a page")
//!     }
//!
//!     fn release(&mut self, page: Page) {
//!         self.0.remove(0, page);
//!     }
//! }
//!
//! let mine = PolicySpec::custom("my-lru", |job| job.run(&mut MyLru(Lists::new(job.page_ids()))));
//! let trace = Trace::from_pages([1, 2, 3, 1, 4, 1, 2])?;
//! assert_eq!(replay(&trace, &mine, 3, &Machine::default())?.misses(), 5);
//! # Ok::<(), pagetrail::Error>(())
//! ```

#![warn(missing_docs)]

pub mod advise;
pub mod classify;
mod collections;
mod engine;
mod error;
#[doc(hidden)]
pub mod explain;
pub mod fleet;
pub mod generate;
pub mod input;
#[doc(hidden)]
pub mod locality;
pub mod parquet;
pub mod policy;
pub mod profile;
pub mod replay;
pub mod report;
#[doc(hidden)]
pub mod rows;
#[doc(hidden)]
pub mod serve;
#[cfg(test)]
mod testing;
#[doc(hidden)]
pub mod tlb;
pub mod trace;
pub mod transform;
#[doc(hidden)]
pub mod watch;
#[doc(hidden)]
pub mod words;
pub mod workloads;

pub use error::{Error, Result};
pub use pagetrail_formats as formats;
