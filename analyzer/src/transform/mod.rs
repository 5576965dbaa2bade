//! Adapters that turn one trace into another as it streams.

mod code;
mod cut;
mod held;
mod into_epochs;
mod label;
mod merge;
mod redact;
mod select;

pub use cut::{Cut, Point};
pub use into_epochs::IntoEpochs;
pub use label::{Label, Relabel};
pub use merge::Merge;
pub(crate) use merge::Merged;
pub use redact::Redact;
pub use select::Select;

use pagetrail_formats::{Block, Caveat, Detail, Header, Loss, Result, Source};

/// A change to a trace. [`apply`] puts it in front of a source.
pub trait Transform {
    /// Changes the header to describe what comes out.
    fn describe(&self, _header: &mut Header) {}

    /// Reads as much of `source` as the next block needs.
    fn next_block(&mut self, source: &mut dyn Source) -> Result<Option<Block>>;

    /// What holds of the detail of the block that came out last.
    fn detail<'a>(&'a self, source: &'a dyn Source) -> Option<&'a Detail> {
        source.detail()
    }

    /// What could not be read.
    fn losses(&self, source: &dyn Source) -> Vec<Loss> {
        source.losses()
    }
}

struct Transformed<T> {
    header: Header,
    source: Box<dyn Source>,
    transform: T,
}

/// `source`, as `transform` changes it.
pub fn apply(source: Box<dyn Source>, transform: impl Transform + 'static) -> Box<dyn Source> {
    let mut header = source.header().clone();
    transform.describe(&mut header);
    Box::new(Transformed {
        header,
        source,
        transform,
    })
}

impl<T: Transform> Source for Transformed<T> {
    fn header(&self) -> &Header {
        &self.header
    }

    fn next_block(&mut self) -> Result<Option<Block>> {
        self.transform.next_block(&mut self.source)
    }

    fn detail(&self) -> Option<&Detail> {
        self.transform.detail(&self.source)
    }

    fn losses(&self) -> Vec<Loss> {
        self.transform.losses(&self.source)
    }
}

#[doc(hidden)]
pub fn add_caveat(caveats: &mut Vec<Caveat>, code: &str, text: &str, hides_pages: bool) {
    let caveat = Caveat {
        code: code.into(),
        text: text.into(),
        hides_pages,
    };
    if !caveats.contains(&caveat) {
        caveats.push(caveat);
    }
}
