//! Keeps apart recorders that would clear each other's reference bits.
//!
//! Each recorder holds a locked file in `/run/pagetrail` that says what it samples. The kernel
//! drops the lock however the recorder ends, so a file that can be locked is stale.

use crate::cgroup::within_hierarchy;
use crate::sampler::{SourceChoice, Target};
use anyhow::{Result, bail};
use pagetrail_formats::Name;
use procfs::process::{FDTarget, Process, all_processes};
use std::fs::{self, DirBuilder, File};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};

const FOLDER: &str = "/run/pagetrail";

/// The reference bits that a recorder clears.
#[derive(Debug, PartialEq)]
enum Scope {
    /// The idle flag belongs to the frame, and setting it clears the accessed bit of every process
    /// that maps the frame. Any two workloads share some, if only the C library's.
    Idle,
    System,
    /// A process, named within a pid namespace, and its descendants.
    Tree {
        namespace: u64,
        root: i32,
    },
    /// A path from the root of the cgroup hierarchy.
    Cgroup(PathBuf),
}

/// The right to clear some reference bits, until it is dropped.
pub struct Claim {
    source: SourceChoice,
    entry: io::Result<Entry>,
}

/// A locked file, which is removed when dropped.
struct Entry {
    path: PathBuf,
    _lock: File,
}

impl Claim {
    /// Fails where a running recorder clears any of the same bits. `source` is not `Auto`.
    pub fn take(target: &Target, source: SourceChoice) -> Result<Self> {
        let scope = Scope::of(target, source);
        match register(&scope) {
            Ok(Ok(entry)) => Ok(Self {
                source,
                entry: Ok(entry),
            }),
            Ok(Err((pid, other))) if scope == Scope::Idle || other == Scope::Idle => bail!(
                "another recorder (pid {pid}) is running, and the `idle` source shares its bits \
                 with the whole machine; stop that one, or give both --source pte{}",
                where_it_writes(&pid).unwrap_or_default()
            ),
            Ok(Err((pid, _))) => bail!(
                "another recorder (pid {pid}) is recording some of the same processes, and each \
                 would erase what the other is to see; stop that one first{}",
                where_it_writes(&pid).unwrap_or_default()
            ),
            Err(error) => Ok(Self {
                source,
                entry: Err(error),
            }),
        }
    }

    /// Gives up its bits for those of another target.
    pub fn move_to(&mut self, target: &Target) -> Result<()> {
        self.entry = Err(io::ErrorKind::NotFound.into());
        *self = Self::take(target, self.source)?;
        Ok(())
    }

    /// Call it once recording has begun: until then the likely cause, not being root, is an error.
    pub fn warn_if_unchecked(&self) {
        if let Err(error) = &self.entry {
            say!("warning: cannot check for other recorders: {FOLDER}: {error}");
        }
    }
}

/// Lines that point to what a running recorder has seen: in its trace, or in the store of the
/// `pagetrail serve` that runs it.
fn where_it_writes(pid: &str) -> Option<String> {
    let recorder = Process::new(pid.parse().ok()?).ok()?;
    let open_file = |process: &Process, is_it: fn(&Path) -> bool| {
        process.fd().ok()?.flatten().find_map(|fd| match fd.target {
            FDTarget::Path(path) if is_it(&path) && path.is_file() => Some(path),
            _ => None,
        })
    };
    let word = |path: &Path| Name::from(path.as_os_str().as_encoded_bytes()).to_shell_word();
    let lead = "\n  or use what it has recorded:\n    pagetrail";
    if let Some(trace) = open_file(&recorder, |it| it.extension() == Some("pgt".as_ref())) {
        let is_segment = trace.file_name()?.to_string_lossy().contains("Z-");
        let trace = word(if is_segment { trace.parent()? } else { &trace });
        return Some(format!(
            "{lead} advise {trace} --last 10m\n    pagetrail top {trace}"
        ));
    }
    let parent = Process::new(recorder.stat().ok()?.ppid).ok()?;
    let lock = open_file(&parent, |it| it.ends_with("serve.lock"))?;
    Some(format!("{lead} advise {}", word(lock.parent()?)))
}

impl Drop for Entry {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

/// Gives the new claim, or the pid and scope of a recorder that is in its way.
fn register(scope: &Scope) -> io::Result<Result<Entry, (String, Scope)>> {
    DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(FOLDER)?;
    let turn = File::open(FOLDER)?;
    turn.lock()?;
    for entry in fs::read_dir(FOLDER)? {
        let entry = entry?;
        let Ok(file) = File::open(entry.path()) else {
            continue;
        };
        if file.try_lock().is_ok() {
            let _ = fs::remove_file(entry.path());
            continue;
        }
        // What a later release may write is taken to cover everything.
        let other = Scope::parse(&io::read_to_string(file)?).unwrap_or(Scope::System);
        if scope.overlaps(&other) {
            let name = entry.file_name().to_string_lossy().into_owned();
            let pid = name.split('.').next().unwrap_or_default();
            return Ok(Err((pid.into(), other)));
        }
    }
    let path = Path::new(FOLDER).join(format!("{}.{}", std::process::id(), pid_namespace()));
    let mut file = File::create(&path)?;
    file.lock()?;
    file.write_all(scope.text().as_bytes())?;
    Ok(Ok(Entry { path, _lock: file }))
}

impl Scope {
    fn of(target: &Target, source: SourceChoice) -> Self {
        let tree = |root: u32| Self::Tree {
            namespace: pid_namespace(),
            root: root as i32,
        };
        match target {
            _ if matches!(source, SourceChoice::Idle) => Self::Idle,
            Target::Pid(pid) => tree(*pid),
            // The command's orphans become our own children.
            Target::Command(_) => tree(std::process::id()),
            Target::Cgroup(folder) => within_hierarchy(folder).map_or(Self::System, Self::Cgroup),
            Target::System => Self::System,
        }
    }

    fn text(&self) -> String {
        match self {
            Self::Idle => "idle".into(),
            Self::System => "system".into(),
            Self::Tree { namespace, root } => format!("tree {namespace} {root}"),
            Self::Cgroup(path) => format!("cgroup {}", path.display()),
        }
    }

    fn parse(text: &str) -> Option<Self> {
        Some(match text.split_once(' ').unwrap_or((text, "")) {
            ("idle", _) => Self::Idle,
            ("system", _) => Self::System,
            ("cgroup", path) => Self::Cgroup(path.into()),
            ("tree", rest) => {
                let (namespace, root) = rest.split_once(' ')?;
                Self::Tree {
                    namespace: namespace.parse().ok()?,
                    root: root.parse().ok()?,
                }
            }
            _ => return None,
        })
    }

    fn overlaps(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Idle | Self::System, _) | (_, Self::Idle | Self::System) => true,
            (Self::Cgroup(a), Self::Cgroup(b)) => a.starts_with(b) || b.starts_with(a),
            _ => all_processes()
                .into_iter()
                .flatten()
                .flatten()
                .any(|process| self.contains(&process) && other.contains(&process)),
        }
    }

    fn contains(&self, process: &Process) -> bool {
        match self {
            Self::Idle | Self::System => true,
            Self::Tree { namespace, root } => {
                let parent = |&pid: &i32| Some(Process::new(pid).ok()?.stat().ok()?.ppid);
                *namespace == pid_namespace()
                    && std::iter::successors(Some(process.pid), parent).any(|pid| pid == *root)
            }
            Self::Cgroup(path) => (process.cgroups().into_iter().flatten())
                .any(|group| group.hierarchy == 0 && Path::new(&group.pathname).starts_with(path)),
        }
    }
}

fn pid_namespace() -> u64 {
    fs::metadata("/proc/self/ns/pid").map_or(0, |namespace| namespace.ino())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn scopes_survive_their_text() {
        let tree = Scope::Tree {
            namespace: 4,
            root: 9,
        };
        for scope in [
            Scope::Idle,
            Scope::System,
            tree,
            Scope::Cgroup("/a b/c".into()),
        ] {
            assert_eq!(Scope::parse(&scope.text()), Some(scope));
        }
    }

    #[test]
    fn cgroups_overlap_only_when_one_holds_the_other() {
        let cgroup = |path: &str| Scope::Cgroup(path.into());
        assert!(cgroup("/a").overlaps(&cgroup("/a/b")));
        assert!(cgroup("/a/b").overlaps(&cgroup("/")));
        assert!(!cgroup("/a").overlaps(&cgroup("/ab")));
        assert!(cgroup("/a").overlaps(&Scope::Idle));
    }
}
