//! The workload that a cgroup is part of, and its name.

use super::disk::{self, Disk};
use super::layout::{self, Role};
use pagetrail_formats::{WorkloadKind, WorkloadName};
use std::path::{Path, PathBuf};

/// What a limit would be set on.
#[derive(Clone, Debug, PartialEq)]
pub struct Workload {
    pub cgroup: PathBuf,
    pub name: WorkloadName,
    /// If not, the start of its ID stands in for a name that the disk does not tell, or not yet.
    pub is_named: bool,
}

/// The workload of the processes in a cgroup: its container, or else its unit, or else itself.
pub fn workload_of(cgroup: &Path) -> Workload {
    Disk { root: "/".into() }.workload_of(cgroup)
}

impl Disk {
    pub fn workload_of(&self, cgroup: &Path) -> Workload {
        let roles = self.roles(cgroup);
        let innermost = (0..roles.len())
            .rev()
            .find(|&at| matches!(roles[at].1, Role::Container { .. } | Role::Unit(_)));
        if let Some(workload) = innermost.and_then(|at| self.name_last(&roles[..=at])) {
            return workload;
        }
        // Units that are not the host's are those of a system in a container, as LXC runs.
        let has_units = cgroup
            .iter()
            .any(|part| layout::is_unit(&part.to_string_lossy()));
        let outermost = roles
            .iter()
            .find(|(_, role)| has_units && *role == Role::Other);
        let cgroup = outermost.map_or(cgroup, |(path, _)| path);
        Workload {
            cgroup: cgroup.into(),
            name: WorkloadName::new(
                WorkloadKind::Cgroup,
                cgroup.as_os_str().as_encoded_bytes(),
                "",
            ),
            is_named: true,
        }
    }

    pub fn roles(&self, cgroup: &Path) -> Vec<(PathBuf, Role)> {
        let mut roles = layout::roles(cgroup);
        if let Some((path, role @ Role::Other)) = roles.get_mut(1)
            && self.is_containerd_task(path)
        {
            let id = path
                .file_name()
                .unwrap_or_default()
                .to_string_lossy()
                .into();
            *role = Role::Container { id };
            roles.truncate(2);
        }
        roles
    }

    /// Names the last cgroup of a line from the top, if it is a container, a pod or a unit.
    pub fn name_last(&self, roles: &[(PathBuf, Role)]) -> Option<Workload> {
        let ((cgroup, role), above) = roles.split_last()?;
        let named = |name, is_named| Workload {
            cgroup: cgroup.clone(),
            name,
            is_named,
        };
        Some(match role {
            Role::Other => return None,
            Role::Unit(unit) | Role::Slice(unit) => named(
                WorkloadName::new(WorkloadKind::Unit, unit.as_str(), ""),
                true,
            ),
            Role::Pod { uid } => match self.pods().find(|(other, _)| other == uid) {
                Some((_, name)) => named(name, true),
                None => named(disk::in_pod(&["unknown", uid], ""), false),
            },
            Role::Container { id } if id.len() != WorkloadName::ID_LENGTH => named(
                WorkloadName::new(WorkloadKind::Container, id.as_str(), id.as_str()),
                true,
            ),
            Role::Container { id } => match self.container(id, layout::owner(cgroup)) {
                Some(name) => named(name, true),
                None => {
                    let short = &id[..WorkloadName::SHORT_ID_LENGTH];
                    let parent = self.name_last(above).map(|parent| parent.name);
                    let name = match parent.filter(|name| name.kind == WorkloadKind::Pod) {
                        Some(pod) => disk::in_pod(&[&pod.name.to_string(), short], id),
                        None => WorkloadName::new(WorkloadKind::Container, short, id.as_str()),
                    };
                    named(name, false)
                }
            },
        })
    }
}
