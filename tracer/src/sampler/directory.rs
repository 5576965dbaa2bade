//! The folder of each cgroup, by its id, for as long as anything may still be said of it.

use super::facts::{CgroupFact, CgroupId, LastCounts};
use crate::cgroup::{Hierarchy, children, id_of};
use rustc_hash::{FxHashMap, FxHashSet};
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

/// What became of a cgroup.
pub enum News {
    Made(PathBuf),
    Removed(CgroupId, PathBuf, LastCounts),
}

pub struct Directory {
    pub hierarchy: Hierarchy,
    folders: FxHashMap<CgroupId, PathBuf>,
    /// In this epoch and in the one before. A process that is exiting may outlast its cgroup.
    removed: [Vec<CgroupId>; 2],
    /// Those that a scan of this epoch did not find.
    missing: FxHashSet<CgroupId>,
    /// The highest id that the first scan found. Ids ascend.
    newest_at_start: Option<CgroupId>,
}

impl Directory {
    pub fn new(hierarchy: Hierarchy) -> Self {
        let mut directory = Self {
            hierarchy,
            folders: FxHashMap::default(),
            removed: Default::default(),
            missing: FxHashSet::default(),
            newest_at_start: None,
        };
        directory.scan();
        directory
    }

    /// Scans the hierarchy for one whose making was not reported.
    pub fn folder(&mut self, id: CgroupId) -> Option<&Path> {
        if !self.folders.contains_key(&id) && self.missing.insert(id) {
            self.scan();
        }
        self.folders.get(&id).map(PathBuf::as_path)
    }

    pub fn has(&self, id: CgroupId) -> bool {
        self.folders.contains_key(&id)
    }

    /// Whether a cgroup was made since the first scan, as one that is gone again must have been.
    pub fn is_young(&self, folder: &Path) -> bool {
        id_of(folder).is_none_or(|id| Some(id) > self.newest_at_start)
    }

    pub fn enter(&mut self, id: CgroupId, fact: &CgroupFact<'_>) -> Option<News> {
        match *fact {
            CgroupFact::Made { parent, name } => {
                let folder = self.folder(parent)?.join(OsStr::from_bytes(name));
                self.folders.insert(id, folder.clone());
                Some(News::Made(folder))
            }
            CgroupFact::Removed(counts) => {
                self.removed[0].push(id);
                let folder = self.folders.get(&id).cloned().unwrap_or_default();
                Some(News::Removed(id, folder, counts?))
            }
        }
    }

    pub fn end_epoch(&mut self) {
        self.removed.reverse();
        for id in self.removed[0].drain(..) {
            self.folders.remove(&id);
        }
        self.missing.clear();
    }

    fn scan(&mut self) {
        let (mut found, mut left) = (FxHashMap::default(), vec![self.hierarchy.top().to_owned()]);
        while let Some(folder) = left.pop() {
            left.extend(children(&folder));
            found.extend(id_of(&folder).zip(Some(folder)));
        }
        self.newest_at_start = (self.newest_at_start).or_else(|| found.keys().copied().max());
        let gone = self.folders.keys().filter(|id| !found.contains_key(id));
        self.removed[0].extend(gone);
        self.folders.extend(found);
    }
}
