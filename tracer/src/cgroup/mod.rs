//! A version 2 cgroup that holds one command, so that the kernel accounts for it alone.
//!
//! A cgroup with processes cannot hand the memory controller down, unless it is the root. So the
//! new one is usually made beside ours, and only where that frees the command from nothing.

mod files;
mod hierarchy;
mod keeper;
mod members;
mod place;
mod policy;

pub use files::{NO_LIMIT, Stat, children, id_of, in_cgroup, read_number};
pub use hierarchy::Hierarchy;
pub use keeper::{detach, spawn_orphan};

use anyhow::{Context, Result, ensure};
use keeper::Keeper;
use nix::sys::signal::Signal;
use place::Place;
use std::fs;
use std::hash::{BuildHasher, RandomState};
use std::path::{Path, PathBuf};
use std::time::Duration;

/// The name is this, the maker's pid, and a random number.
const PREFIX: &str = "pagetrail-";
/// A process that is exiting can be neither moved nor ignored. After this long, the keeper waits.
const TIME_TO_EMPTY: Duration = Duration::from_secs(1);

/// Dropping it moves its processes to where they would have been, and removes it.
pub struct OwnCgroup {
    folder: PathBuf,
    home: PathBuf,
    _keeper: Keeper,
}

impl OwnCgroup {
    /// The error says why there can be none. It forks, so no other thread may be running yet.
    pub fn make() -> Result<Self> {
        let place = Place::find()?;
        let pid = std::process::id();
        ensure!(pid != 1, "nothing outlives process 1 to remove it");
        remove_abandoned(&place.parent);
        let unique = RandomState::new().hash_one(pid) as u16;
        let folder = place.parent.join(format!("{PREFIX}{pid}-{unique:04x}"));
        let own = Self {
            _keeper: Keeper::start(&folder, &place)?,
            home: place.home.clone(),
            folder,
        };
        fs::create_dir(&own.folder)
            .with_context(|| format!("cannot make a cgroup in {}", place.parent.display()))?;
        for left in place.left_behind() {
            policy::check_same(left, &own.folder)?;
        }
        Ok(own)
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    pub fn signal_all(&self, signal: Signal) {
        members::signal_all(&self.folder, signal);
    }

    pub fn adopt(&self, pid: u32) -> Result<()> {
        members::move_to(&self.folder, pid as i32)
            .with_context(|| format!("cannot move a process to {}", self.folder.display()))
    }
}

impl Drop for OwnCgroup {
    fn drop(&mut self) {
        members::dissolve(&self.folder, &self.home, TIME_TO_EMPTY);
    }
}

/// A cgroup's folder as `/proc/PID/cgroup` would name it.
pub fn within_hierarchy(folder: &Path) -> Option<PathBuf> {
    Hierarchy::of(folder)?.path_of(folder)
}

/// Removes what is left where a keeper was killed too. The kernel refuses while one is in use.
fn remove_abandoned(parent: &Path) {
    let maker = |name: &str| {
        let (pid, unique) = name.strip_prefix(PREFIX)?.split_once('-')?;
        u16::from_str_radix(unique, 16).ok()?;
        pid.parse::<u32>().ok()
    };
    for entry in fs::read_dir(parent).into_iter().flatten().flatten() {
        let maker = entry.file_name().to_str().and_then(maker);
        if maker.is_some_and(|pid| !Path::new(&format!("/proc/{pid}")).exists()) {
            let _ = fs::remove_dir(entry.path());
        }
    }
}
