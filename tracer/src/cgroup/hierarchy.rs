//! The trees of cgroups that account for memory: version 2, and version 1's memory controller.

use procfs::process::{MountInfo, Process};
use std::path::{Component, Path, PathBuf};

pub struct Hierarchy {
    /// As in `/proc/PID/cgroup`, where version 2 is number 0.
    pub number: u32,
    /// Never empty. The one that shows the most is first.
    mounts: Vec<MountInfo>,
}

impl Hierarchy {
    /// The one that has the memory controller, or else version 2.
    pub fn of_memory() -> Option<Self> {
        Self::version_1().or_else(Self::version_2)
    }

    /// The one that a folder is in, or would be.
    pub fn of(folder: &Path) -> Option<Self> {
        let mut both = Self::version_1().into_iter().chain(Self::version_2());
        both.find(|hierarchy| hierarchy.path_of(folder).is_some())
    }

    pub fn version_2() -> Option<Self> {
        Self::mounted(0, |mount| mount.fs_type == "cgroup2")
    }

    fn version_1() -> Option<Self> {
        let mut groups = Process::myself().ok()?.cgroups().ok()?.into_iter();
        let memory = groups.find(|group| group.controllers.iter().any(|name| name == "memory"))?;
        Self::mounted(memory.hierarchy, |mount| {
            mount.fs_type == "cgroup" && mount.super_options.contains_key("memory")
        })
    }

    fn mounted(number: u32, is_its: impl Fn(&MountInfo) -> bool) -> Option<Self> {
        let all = Process::myself().ok()?.mountinfo().ok()?;
        let mut mounts: Vec<_> = all.into_iter().filter(is_its).collect();
        mounts.sort_by_key(|mount| {
            let root = Path::new(&mount.root).components();
            root.map(|part| if part == Component::ParentDir { -1 } else { 1 })
                .sum::<i32>()
        });
        (!mounts.is_empty()).then_some(Self { number, mounts })
    }

    pub fn has_option(&self, name: &str) -> bool {
        self.mounts[0].super_options.contains_key(name)
    }

    /// The highest folder that is mounted here.
    pub fn top(&self) -> &Path {
        &self.mounts[0].mount_point
    }

    /// Whether it shows only a container, and that holds a whole system which we are a part of, as
    /// a node of kind or minikube does. Its first process is then in a cgroup beside ours.
    pub fn is_of_contained_system(&self) -> bool {
        let has = |file| self.top().join(file).exists();
        let is_true_root = match self.number {
            0 => !has("cgroup.type"),
            _ => has("release_agent"),
        };
        let (first, own) = (self.folder_of(1), self.folder_of(std::process::id()));
        !is_true_root && first.is_some() && own.is_some() && first != own
    }

    /// A cgroup's folder as `/proc/PID/cgroup` would name it.
    pub fn path_of(&self, folder: &Path) -> Option<PathBuf> {
        self.mounts.iter().find_map(|mount| {
            let below = folder.strip_prefix(&mount.mount_point).ok()?;
            Some(Path::new(&mount.root).iter().chain(below).collect())
        })
    }

    /// The folder of the cgroup that `/proc/PID/cgroup` names so, whether it exists or not.
    pub fn folder_at(&self, path: &Path) -> Option<PathBuf> {
        self.mounts.iter().find_map(|mount| {
            let below = path.strip_prefix(&mount.root).ok()?;
            // A process outside our cgroup namespace has a path that climbs out of the mount.
            (!below.starts_with("..")).then(|| mount.mount_point.iter().chain(below).collect())
        })
    }

    pub fn folder_of(&self, pid: u32) -> Option<PathBuf> {
        let mut groups = Process::new(pid as i32).ok()?.cgroups().ok()?.into_iter();
        let group = groups.find(|group| group.hierarchy == self.number)?;
        self.folder_at(Path::new(&group.pathname))
    }
}
