//! What a cgroup's path tells: container runtimes, the kubelet and systemd each have their own forms.

use pagetrail_formats::WorkloadName;
use std::path::{Path, PathBuf};

/// What a cgroup is, going by its path alone.
#[derive(Debug, PartialEq)]
pub enum Role {
    Container {
        id: String,
    },
    Pod {
        uid: String,
    },
    Unit(String),
    /// A unit that only groups others.
    Slice(String),
    Other,
}

/// Each cgroup from the top of the hierarchy down to `cgroup`, and what it is. It ends at a
/// container, since what lies below is the container's own business.
pub fn roles(cgroup: &Path) -> Vec<(PathBuf, Role)> {
    let mut roles = Vec::new();
    let mut path = PathBuf::from("/");
    // What goes before a unit's name. `None` where the folders are not the host's systemd's.
    let mut manager = Some(String::new());
    for part in cgroup.iter().filter(|&part| part != "/") {
        path.push(part);
        let part = part.to_string_lossy();
        // systemd escapes a name that the kernel might use for a file, such as `cpu.service`.
        let unit =
            (manager.as_ref()).map(|m| format!("{m}{}", part.strip_prefix('_').unwrap_or(&part)));
        let role = match (container_id(&part), pod_uid(&part), unit) {
            (Some(id), ..) => {
                roles.push((path, Role::Container { id: id.into() }));
                break;
            }
            (_, Some(uid), _) if owner(&path).is_none() => Role::Pod { uid },
            (.., Some(unit)) if unit.ends_with(".slice") => Role::Slice(unit),
            (.., Some(unit)) if is_unit(&unit) => Role::Unit(unit),
            _ => Role::Other,
        };
        manager = match &role {
            Role::Unit(unit) if unit.starts_with("user@") && !unit.contains('/') => {
                Some(format!("{unit}/"))
            }
            Role::Slice(_) | Role::Pod { .. } => manager,
            _ => None,
        };
        roles.push((path.clone(), role));
    }
    roles
}

/// Whether it names a unit that can hold processes, which a slice cannot.
pub fn is_unit(name: &str) -> bool {
    WorkloadName::unit_type(name.as_bytes()).is_some_and(|end| end != ".slice")
}

/// The user whose own systemd a cgroup lies under. There are the rootless containers, and there
/// the user can give a cgroup any name.
pub fn owner(cgroup: &Path) -> Option<u32> {
    let manager = cgroup.strip_prefix("/user.slice").ok()?.iter().nth(1)?;
    let uid = manager
        .to_str()?
        .strip_prefix("user@")?
        .strip_suffix(".service")?;
    uid.parse().ok().filter(|&uid| uid != 0)
}

/// `ID`, `RUNTIME-ID`, `RUNTIME-ID.scope` or `SLICE:RUNTIME:ID`. conmon only watches a container.
fn container_id(folder: &str) -> Option<&str> {
    let stem = folder.strip_suffix(".scope").unwrap_or(folder);
    let (runtime, id) = stem.rsplit_once(['-', ':']).unwrap_or(("", stem));
    (id.len() == WorkloadName::ID_LENGTH && is_hex(id) && !runtime.ends_with("conmon"))
        .then_some(id)
}

/// `podUID` or `kubepods-CLASS-podUID.slice`. A static pod's UID is a hash, without dashes.
fn pod_uid(folder: &str) -> Option<String> {
    let last = match folder.strip_suffix(".slice") {
        Some(stem) => stem.rsplit('-').next()?,
        None => folder,
    };
    let uid = last.strip_prefix("pod")?.replace('_', "-");
    let digits = uid.replace('-', "");
    (digits.len() == 32 && is_hex(&digits)).then_some(uid)
}

fn is_hex(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_hexdigit())
}
