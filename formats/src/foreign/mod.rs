//! Other tools' formats, and opening any input by its content.

mod binary;
mod damo;
mod detect;
mod epoch_builder;
mod export;
mod follow;
mod lines;
mod list;
mod number;
mod numbering;
mod open;
mod options;
mod peeked;
mod reading;
mod segments;
mod table;
mod text;
mod tokens;
mod unit;
mod unpack;
mod values;

pub use epoch_builder::{EpochBuilder, Row};
pub use export::{OracleWriter, TextWriter};
pub use follow::{Followed, Follower};
pub use open::{open, open_reader};
pub use options::{InputFormat, OpenOptions, ReadOptions};
pub use reading::Reading;
pub use unit::Unit;

use crate::{Block, Error, Header, Loss, References, Result, Source};

/// References in one block: enough to amortise a call, few enough to stay in cache.
const BLOCK_REFERENCES: usize = 1 << 16;

type Opened = Result<Box<dyn Source + Send>>;
type Input = Box<dyn std::io::Read + Send>;

/// A format that holds a reference string.
trait Parser {
    /// Adds references until there are [`BLOCK_REFERENCES`] or so, or the input ends.
    fn fill(&mut self, block: &mut References) -> Result<()>;

    fn losses(&self) -> Vec<Loss> {
        Vec::new()
    }

    fn why_empty(&self) -> Error {
        no_references()
    }
}

struct ReferenceString<P> {
    header: Header,
    parser: P,
    started: bool,
}

impl<P: Parser + Send + 'static> ReferenceString<P> {
    fn boxed(header: Header, parser: P) -> Box<dyn Source + Send> {
        Box::new(Self {
            header,
            parser,
            started: false,
        })
    }
}

impl<P: Parser> Source for ReferenceString<P> {
    fn header(&self) -> &Header {
        &self.header
    }

    fn next_block(&mut self) -> Result<Option<Block>> {
        let mut block = References::default();
        block.pages.reserve(BLOCK_REFERENCES);
        self.parser.fill(&mut block)?;
        let started = std::mem::replace(&mut self.started, true);
        if block.pages.is_empty() {
            return if started {
                Ok(None)
            } else {
                Err(self.parser.why_empty())
            };
        }
        if !block.writes.contains(&true) {
            block.writes = Vec::new();
        }
        Ok(Some(Block::References(block)))
    }

    fn losses(&self) -> Vec<Loss> {
        self.parser.losses()
    }
}

fn no_references() -> Error {
    let fix = "check the command that made it";
    Error::invalid("end of input", "it holds no page reference", fix)
}
