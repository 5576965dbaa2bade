//! The recordings and stored profiles in a user's files and folders.

use crate::profile::stored::{self, Label};
use crate::{Error, Result};
use pagetrail_formats::{self as formats, Name};
use std::collections::BTreeSet;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

const TRACE_ENDINGS: [&str; 3] = [".pgt", ".pgt.gz", ".pgt.zst"];
/// Deep enough for a folder of nodes, each with a copy of its `/var/lib`.
const DEEPEST: usize = 8;

/// Each is there once, however often it was named.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Inventory {
    /// Files, and folders that hold the segments of one recording.
    pub traces: Vec<PathBuf>,
    /// Stored profiles.
    pub stored: Vec<(PathBuf, Label)>,
    /// Files and folders within those given that cannot be read, and why.
    pub unreadable: Vec<(PathBuf, Error)>,
    seen: BTreeSet<PathBuf>,
}

fn io(error: std::io::Error) -> Error {
    Error::Trace(error.into())
}

fn is_stored(path: &Path) -> bool {
    let mut start = [0; 8];
    let is_read = File::open(path).and_then(|mut file| file.read_exact(&mut start));
    has_ending(path, &[stored::ENDING]) || (is_read.is_ok() && stored::recognise(&start))
}

fn has_ending(path: &Path, endings: &[&str]) -> bool {
    let name = Name::from(path.file_name().unwrap_or_default().as_encoded_bytes());
    let name = name.to_string().to_lowercase();
    !name.starts_with('.') && endings.iter().any(|ending| name.ends_with(ending))
}

impl Inventory {
    /// Adds a file, or all that is in a folder and below it. What is not known to be anything else is
    /// taken for a trace, so that opening it says what is wrong.
    pub fn add(&mut self, path: &Path) -> Result<()> {
        if path.is_dir() {
            if !self.add_folder(path, 0)? {
                self.add_trace(path);
            }
        } else if path.is_file() && is_stored(path) {
            self.add_stored(path)?;
        } else {
            self.add_trace(path);
        }
        Ok(())
    }

    /// Whether it has only the recording at `path`, and any that a restarted recorder set aside there.
    pub fn is_of_one_recorder(&self, path: &Path) -> bool {
        let is_stamp =
            |name: &str| name.starts_with(|c: char| c.is_ascii_digit()) && name.ends_with('Z');
        let is_aside = |it: &Path| {
            it.strip_prefix(path)
                .ok()
                .and_then(Path::to_str)
                .is_some_and(is_stamp)
        };
        let mut others = self.traces.iter().filter(|it| !is_aside(it));
        self.stored.is_empty()
            && others.next().is_some_and(|it| it == path)
            && others.next().is_none()
    }

    fn is_new(&mut self, path: &Path) -> bool {
        self.seen.insert(path.canonicalize().unwrap_or(path.into()))
    }

    fn add_trace(&mut self, path: &Path) {
        if self.is_new(path) {
            self.traces.push(path.into());
        }
    }

    fn add_stored(&mut self, path: &Path) -> Result<()> {
        if self.is_new(path) {
            let label = stored::label(File::open(path).map_err(io)?)?;
            self.stored.push((path.into(), label));
        }
        Ok(())
    }

    /// Returns whether it found anything. It follows no link to a folder.
    fn add_folder(&mut self, folder: &Path, depth: usize) -> Result<bool> {
        let mut entries: Vec<_> = folder.read_dir().map_err(io)?.flatten().collect();
        entries.sort_by_key(std::fs::DirEntry::file_name);
        let (mut has_any, mut traces) = (false, Vec::new());
        for entry in entries {
            let (path, is_folder) = (entry.path(), entry.file_type().is_ok_and(|it| it.is_dir()));
            let found = if is_folder && depth < DEEPEST && has_ending(&path, &[""]) {
                self.add_folder(&path, depth + 1)
            } else if has_ending(&path, &[stored::ENDING]) && path.is_file() {
                self.add_stored(&path).map(|()| true)
            } else if has_ending(&path, &TRACE_ENDINGS) && path.is_file() {
                traces.push(path.clone());
                Ok(true)
            } else {
                Ok(false)
            };
            has_any |= found.unwrap_or_else(|error| {
                self.unreadable.push((path, error));
                true
            });
        }
        if !traces.is_empty() && are_one_recording(&traces) {
            self.add_trace(folder);
        } else {
            traces.iter().for_each(|path| self.add_trace(path));
        }
        Ok(has_any)
    }
}

/// Those that cannot be read count as its segments, which makes them losses.
fn are_one_recording(traces: &[PathBuf]) -> bool {
    let place = |path: &PathBuf| {
        let source = formats::open(path, &Default::default()).ok()?;
        Some((source.header().recording, source.header().segment))
    };
    let mut places: Vec<_> = traces.iter().filter_map(place).collect();
    places.sort_unstable();
    places.is_sorted_by(|a, b| a.0 == b.0 && a.1 < b.1)
}
