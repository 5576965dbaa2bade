//! A folder with the segments of one recording, read as one trace.

use super::peeked::Peeked;
use super::unpack::{self, UntilCut};
use crate::{Block, Caveat, Detail, Error, Header, Loss, Name, Result, Source, pgt};
use std::collections::VecDeque;
use std::fs::{File, TryLockError};
use std::io::Read;
use std::path::{Path, PathBuf};

const ENDINGS: [&str; 3] = [".pgt", ".pgt.gz", ".pgt.zst"];

type Reader = pgt::Reader<UntilCut<Peeked>>;

pub struct Segments {
    header: Header,
    current: Reader,
    current_path: PathBuf,
    waiting: VecDeque<PathBuf>,
    losses: Vec<Loss>,
}

fn read(path: &Path) -> Result<Reader> {
    let is_growing = is_growing(path);
    let mut reader = pgt::Reader::new(UntilCut(unpack::decompress(Box::new(File::open(path)?))?))?;
    reader.is_growing = is_growing;
    Ok(reader)
}

pub fn is_growing(path: &Path) -> bool {
    File::open(path).is_ok_and(|file| is_locked(&file))
}

/// A recorder holds a lock on the file that it is writing.
pub fn is_locked(file: &File) -> bool {
    matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock))
}

/// A restarted recorder moves each earlier recording to a subfolder.
fn of_earlier_recordings(folder: &Path) -> Result<Option<Caveat>> {
    let below = std::fs::read_dir(folder)?
        .flatten()
        .map(|entry| entry.path());
    let mut traces = below.filter_map(|folder| list(&folder).ok());
    Ok(traces.any(|traces| !traces.is_empty()).then(|| Caveat {
        code: "earlier-recordings".into(),
        text: "Only the time since the recorder last started was read. Its earlier recordings are \
               in subfolders, and may show a higher need: read each of them too."
            .into(),
        hides_pages: false,
    }))
}

pub fn file_name(path: &Path) -> String {
    Name::from(path.file_name().unwrap_or_default().as_encoded_bytes()).to_string()
}

pub fn unreadable(path: &Path, error: &Error) -> Loss {
    Loss {
        place: file_name(path),
        what: format!("the segment cannot be read ({error})"),
    }
}

impl Segments {
    pub fn open(folder: &Path) -> Result<Self> {
        let (mut segments, mut losses) = (Vec::new(), Vec::new());
        for path in list(folder)? {
            match read(&path) {
                Ok(reader) => segments.push((reader.header().clone(), path)),
                // It has yet to get its header.
                Err(_) if is_growing(&path) => {}
                Err(error) => losses.push(unreadable(&path, &error)),
            }
        }
        segments.sort_by_key(|(header, _)| (header.recording, header.segment));
        for pair in segments.windows(2) {
            losses.extend(check_neighbours(&pair[0], &pair[1])?);
        }
        let Some((mut header, current_path)) = segments.first().cloned() else {
            let fix = "give the path of a trace, or of a folder with one recording's segments";
            return Err(Error::invalid(
                "the folder",
                "it holds no readable .pgt file",
                fix,
            ));
        };
        for caveat in segments.iter().flat_map(|(later, _)| &later.caveats) {
            if header.caveats.iter().all(|known| known.code != caveat.code) {
                header.caveats.push(caveat.clone());
            }
        }
        header.caveats.extend(of_earlier_recordings(folder)?);
        Ok(Self {
            header,
            current: read(&current_path)?,
            current_path,
            waiting: segments.into_iter().skip(1).map(|(_, path)| path).collect(),
            losses,
        })
    }
}

/// What the `reader` of the segment at `path` has lost, with that file's name.
pub fn losses_in<R: Read>(path: &Path, reader: &pgt::Reader<R>) -> Vec<Loss> {
    let placed = |loss: Loss| Loss {
        place: format!("{}, {}", file_name(path), loss.place),
        ..loss
    };
    reader.losses().into_iter().map(placed).collect()
}

fn list(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut paths = Vec::new();
    for entry in std::fs::read_dir(folder)? {
        let path = entry?.path();
        let name = file_name(&path).to_lowercase();
        let is_trace = ENDINGS.iter().any(|ending| name.ends_with(ending));
        if is_trace && !name.starts_with('.') && path.is_file() {
            paths.push(path);
        }
    }
    paths.sort();
    Ok(paths)
}

fn check_neighbours(a: &(Header, PathBuf), b: &(Header, PathBuf)) -> Result<Option<Loss>> {
    let place = format!("{} and {}", file_name(&a.1), file_name(&b.1));
    let (a, b) = (&a.0, &b.0);
    if (a.recording, a.page_size, a.redacted) != (b.recording, b.page_size, b.redacted) {
        let fix = "give one file, or a folder with the segments of one recording only";
        return Err(Error::invalid(
            place,
            "they are from different recordings",
            fix,
        ));
    }
    if a.segment == b.segment {
        let problem = format!("both are segment {}", a.segment);
        return Err(Error::invalid(place, problem, "move one out of the folder"));
    }
    let place = format!("between {place}");
    Ok(missing_segments(a.segment, b.segment).map(|what| Loss { place, what }))
}

/// What is missing between a segment and a later one.
pub fn missing_segments(earlier: u64, later: u64) -> Option<String> {
    let (first, last) = (earlier + 1, later - 1);
    match later - earlier {
        1 => None,
        2 => Some(format!("segment {first} is missing")),
        _ => Some(format!("segments {first} to {last} are missing")),
    }
}

impl Source for Segments {
    fn header(&self) -> &Header {
        &self.header
    }

    fn next_block(&mut self) -> Result<Option<Block>> {
        loop {
            let block = self.current.next_block().map_err(|error| {
                let fix = "to read the other segments, move it out of the folder";
                Error::invalid(file_name(&self.current_path), error.to_string(), fix)
            })?;
            if block.is_some() {
                return Ok(block);
            }
            let Some(path) = self.waiting.pop_front() else {
                return Ok(None);
            };
            // A recorder that is still running may have deleted it by now.
            match read(&path) {
                Ok(mut next) => {
                    self.losses = self.losses();
                    next.follow(&mut self.current);
                    (self.current, self.current_path) = (next, path);
                }
                Err(error) => self.losses.push(unreadable(&path, &error)),
            }
        }
    }

    fn detail(&self) -> Option<&Detail> {
        self.current.detail()
    }

    fn losses(&self) -> Vec<Loss> {
        [
            self.losses.clone(),
            losses_in(&self.current_path, &self.current),
        ]
        .concat()
    }
}
