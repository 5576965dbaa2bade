//! Which processes a recording follows.

use crate::cgroup::Hierarchy;
use std::path::PathBuf;

#[derive(Clone, Debug)]
pub enum Target {
    /// A process and its descendants.
    Pid(u32),
    /// Our child, held before its exec and traced from the exec on, and its descendants.
    Command(u32),
    /// Whichever cgroup has this folder, now or later, and those below it. In version 1 the folder
    /// is one of the memory hierarchy.
    Cgroup(PathBuf),
    System,
}

impl Target {
    pub fn is_of_cgroups(&self) -> bool {
        matches!(self, Self::Cgroup(_) | Self::System)
    }

    /// The one in which its processes' cgroups are looked up.
    pub fn hierarchy(&self) -> Option<Hierarchy> {
        match self {
            Self::Cgroup(folder) => Hierarchy::of(folder),
            _ => Hierarchy::of_memory(),
        }
    }
}
