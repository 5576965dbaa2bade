//! Files that a verb writes. Each appears whole or not at all.

use super::input::shown;
use anyhow::{Context, anyhow, bail};
use std::fs::File;
use std::io::{self, BufWriter, Seek, Write};
use std::path::{Path, PathBuf};

/// A file being written, or standard output for `-`. It has no name until it is finished, so
/// nothing is left behind however the program ends.
pub struct Output {
    path: PathBuf,
    force: bool,
    writer: BufWriter<Box<dyn Write + Send>>,
    /// Takes the place of `path` at the end.
    draft: Option<File>,
}

impl Output {
    /// Refuses at once to replace a file, unless `force` is set.
    pub fn create(path: &Path, force: bool) -> anyhow::Result<Self> {
        let context = || cannot_write(path);
        let existing = path.metadata().ok();
        let (writer, draft): (Box<dyn Write + Send>, _) = match existing {
            _ if path == Path::new("-") => (Box::new(io::stdout()), None),
            Some(found) if found.is_dir() => bail!("{} is a folder; name a file", shown(path)),
            // A device or a pipe is written to, never replaced.
            Some(found) if !found.is_file() => (
                Box::new(
                    File::options()
                        .write(true)
                        .open(path)
                        .with_context(context)?,
                ),
                None,
            ),
            Some(_) if !force => bail!("{} exists; add --force to replace it", shown(path)),
            _ => {
                let draft = tempfile::tempfile_in(folder(path)).with_context(context)?;
                (
                    Box::new(draft.try_clone().with_context(context)?),
                    Some(draft),
                )
            }
        };
        let writer = BufWriter::with_capacity(1 << 16, writer);
        Ok(Self {
            path: path.to_owned(),
            force,
            writer,
            draft,
        })
    }

    /// Puts the file in its place.
    pub fn finish(mut self) -> anyhow::Result<()> {
        let context = || cannot_write(&self.path);
        self.writer.flush().with_context(context)?;
        let Some(draft) = self.draft else {
            return Ok(());
        };
        let named = tempfile::Builder::new()
            .prefix(".pagetrail-")
            .make_in(folder(&self.path), |path| name(&draft, path))
            .with_context(context)?;
        let placed = if self.force {
            named.persist(&self.path)
        } else {
            named.persist_noclobber(&self.path)
        };
        placed
            .map_err(|failure| failure.error)
            .with_context(context)
    }
}

pub fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", shown(path))
}

pub fn nothing_to_write(from: &Path) -> anyhow::Error {
    anyhow!(
        "{}: there is nothing to write; check the file and any filters",
        shown(from)
    )
}

fn folder(path: &Path) -> &Path {
    let parent = path.parent().filter(|it| !it.as_os_str().is_empty());
    parent.unwrap_or(Path::new("."))
}

/// Gives a file that has no name one, or where the system cannot do that, copies it.
fn name(mut draft: &File, path: &Path) -> io::Result<()> {
    #[cfg(target_os = "linux")]
    {
        use rustix::fs::{AtFlags, CWD, linkat};
        let own = format!("/proc/self/fd/{}", std::os::fd::AsRawFd::as_raw_fd(draft));
        if linkat(CWD, own, CWD, path, AtFlags::SYMLINK_FOLLOW).is_ok() {
            return Ok(());
        }
    }
    let mut copy = File::create_new(path)?;
    let copied = draft
        .rewind()
        .and_then(|()| io::copy(&mut draft, &mut copy));
    copied
        .map(drop)
        .inspect_err(|_| drop(std::fs::remove_file(path)))
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.flush()
    }
}
