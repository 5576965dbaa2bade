//! The containers, pods and units of a recording that holds several, each as a trace of its own.
//!
//! A workload's name may become known only after its first epochs, so the recording is read once
//! for the list, and again for the pages.

mod choice;
mod list;
mod owner;
mod part;
mod split;
mod sum;

pub use choice::Choice;
pub use list::Listed;
pub use owner::{Owner, OwnerKind};
pub(crate) use split::{Share, Splitter};

use crate::transform::{self, Transform};
use crate::{Error, Result};
use list::Lister;
use pagetrail_formats::{self as formats, Block, Detail, Header, Loss, Sink, Source, pgt};
use part::{Declared, Part};
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

/// How many workloads one reading copies out. Each takes a descriptor and a compressor.
const COPIED_AT_ONCE: usize = 64;

/// Whether a trace tells workloads apart, as its first epoch shows. The source comes back unread.
pub fn has_several(mut source: Box<dyn Source>) -> Result<(bool, Box<dyn Source>)> {
    struct Unread(Option<Option<Block>>);

    impl Transform for Unread {
        fn next_block(&mut self, source: &mut dyn Source) -> formats::Result<Option<Block>> {
            self.0.take().map_or_else(|| source.next_block(), Ok)
        }
    }

    let first = source.next_block()?;
    let has_any = source.detail().is_some_and(|d| !d.workloads.is_empty());
    Ok((has_any, transform::apply(source, Unread(Some(first)))))
}

/// A recording, and the workloads in it.
pub struct Workloads {
    list: Vec<Listed>,
    losses: Vec<Loss>,
    end_ns: u64,
    path: PathBuf,
    /// What came through a pipe, in a file with no name, which nothing can leave behind.
    copy: Option<Arc<Mutex<File>>>,
}

/// One of several readers of a file, and how far it has come.
struct Rereader(Arc<Mutex<File>>, u64);

impl Read for Rereader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut file = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        file.seek(SeekFrom::Start(self.1))?;
        let count = file.read(buffer)?;
        self.1 += count as u64;
        Ok(count)
    }
}

impl Workloads {
    /// Reads `source` to its end. Without a `path` to read it from again, it is copied to `TMPDIR`.
    pub fn survey(mut source: Box<dyn Source>, path: Option<&Path>) -> Result<Self> {
        let mut writer = path.is_none().then(|| draft(source.header())).transpose()?;
        let (mut lister, mut end_ns) = (Lister::default(), 0);
        while let Some(block) = source.next_block()? {
            if let Block::Epoch(epoch) = &block {
                end_ns = epoch.end_ns();
                (source.detail().iter()).for_each(|it| lister.add(epoch.index, &it.workloads));
            }
            if let Some(writer) = &mut writer {
                writer.write_detailed(&block, source.detail())?;
            }
        }
        let copy = writer.map(finished).transpose()?;
        Ok(Self {
            list: lister.finish(),
            losses: source.losses(),
            end_ns,
            path: path.map(Path::to_owned).unwrap_or_default(),
            copy: copy.map(|file| Arc::new(Mutex::new(file))),
        })
    }

    /// By kind and name. A workload that restarted is there once.
    pub fn list(&self) -> &[Listed] {
        &self.list
    }

    /// When its last epoch ended, from its start.
    pub fn end_ns(&self) -> u64 {
        self.end_ns
    }

    /// What could not be read.
    pub fn losses(&self) -> &[Loss] {
        &self.losses
    }

    /// The whole recording, from its start.
    pub fn whole(&self) -> Result<Box<dyn Source>> {
        let options = formats::OpenOptions::default();
        let source = match &self.copy {
            Some(copy) => formats::open_reader(Rereader(copy.clone(), 0), &options)?,
            None => formats::open(&self.path, &options)?,
        };
        Ok(self.with_losses(source))
    }

    /// What recording only the chosen workload would have given. A pod, or a cgroup that holds
    /// several, is their sum.
    pub fn select(&self, choice: &Choice) -> Result<Box<dyn Source>> {
        let alone = Alone {
            part: Part::new(&choice.find(&self.list)?),
            declared: Declared::default(),
            detail: None,
        };
        Ok(transform::apply(self.whole()?, alone))
    }

    /// Gives `visit` each workload of [`Self::list`] alone, in a few readings for all of them.
    pub fn each<E: From<Error>>(
        &self,
        mut visit: impl FnMut(&Listed, Box<dyn Source>) -> Result<(), E>,
    ) -> Result<(), E> {
        for batch in self.list.chunks(COPIED_AT_ONCE) {
            for (listed, file) in batch.iter().zip(self.copy_out(batch)?) {
                let reader = pgt::Reader::new(file).map_err(Error::from)?;
                visit(listed, self.with_losses(Box::new(reader)))?;
            }
        }
        Ok(())
    }

    fn copy_out(&self, batch: &[Listed]) -> Result<Vec<File>> {
        let mut source = self.whole()?;
        let mut copies = Vec::new();
        for listed in batch {
            let (part, mut header) = (Part::new(listed), source.header().clone());
            part.describe(&mut header);
            copies.push((part, draft(&header)?));
        }
        let mut declared = Declared::default();
        while let Some(epoch) = declared.next_epoch(&mut *source)? {
            for (part, writer) in &mut copies {
                if let Some((own, detail)) = part.take(&epoch, source.detail(), &declared) {
                    writer.write_detailed(&Block::Epoch(own), Some(&detail))?;
                }
            }
        }
        copies.into_iter().map(|copy| finished(copy.1)).collect()
    }

    fn with_losses(&self, source: Box<dyn Source>) -> Box<dyn Source> {
        transform::apply(source, Damaged(self.losses.clone()))
    }
}

fn draft(header: &Header) -> Result<pgt::Writer<File>> {
    let file = tempfile::tempfile().map_err(Error::Spill)?;
    Ok(pgt::Writer::new(file, header)?)
}

fn finished(mut draft: pgt::Writer<File>) -> Result<File> {
    draft.finish()?;
    let mut file = draft.into_inner();
    file.rewind().map_err(Error::Spill)?;
    Ok(file)
}

/// A copy is whole, but lacks what its original had lost.
struct Damaged(Vec<Loss>);

impl Transform for Damaged {
    fn next_block(&mut self, source: &mut dyn Source) -> formats::Result<Option<Block>> {
        source.next_block()
    }

    fn losses(&self, _: &dyn Source) -> Vec<Loss> {
        self.0.clone()
    }
}

struct Alone {
    part: Part,
    declared: Declared,
    detail: Option<Detail>,
}

impl Transform for Alone {
    fn describe(&self, header: &mut Header) {
        self.part.describe(header);
    }

    fn next_block(&mut self, source: &mut dyn Source) -> formats::Result<Option<Block>> {
        while let Some(epoch) = self.declared.next_epoch(source)? {
            if let Some((own, detail)) = self.part.take(&epoch, source.detail(), &self.declared) {
                self.detail = Some(detail);
                return Ok(Some(Block::Epoch(own)));
            }
        }
        Ok(None)
    }

    fn detail<'a>(&'a self, _: &'a dyn Source) -> Option<&'a Detail> {
        self.detail.as_ref()
    }
}
