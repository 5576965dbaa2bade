//! Which container, pod or unit a cgroup is, and the reverse. `docs/reference/containers.md` lists
//! the sources.
//!
//! A cgroup is given by its path within the hierarchy, as `/proc/PID/cgroup` has it on the host.
//! Runtimes lay out version 1's memory hierarchy as they do version 2.

mod disk;
mod follow;
mod layout;
mod runtime;
#[cfg(test)]
mod tests;
mod tree;
mod units;
mod workload;

pub use follow::Follower;
pub use workload::{Workload, workload_of};
