//! The systemd units that could run, going by their files.

use super::disk::{Disk, entries};
use super::layout::is_unit;
use pagetrail_formats::{WorkloadKind, WorkloadName};
use std::path::{Path, PathBuf};

/// In systemd's order of precedence.
const FOLDERS: [&str; 8] = [
    "/run/systemd/transient",
    "/etc/systemd/system",
    "/run/systemd/system",
    "/run/systemd/generator",
    "/usr/local/lib/systemd/system",
    "/usr/lib/systemd/system",
    "/lib/systemd/system",
    "/run/systemd/generator.late",
];

impl Disk {
    /// Of a template's endless instances, only `wanted` is listed.
    pub fn units(&self, wanted: &str) -> Vec<WorkloadName> {
        let files = (FOLDERS.iter()).flat_map(|folder| entries(&self.at(folder)));
        let names = files.filter_map(|(name, _)| match name.contains("@.") {
            true => (template_of(wanted)? == name).then(|| wanted.to_owned()),
            false => WorkloadName::unit_type(name.as_bytes()).map(|_| name),
        });
        (names.map(|name| WorkloadName::new(WorkloadKind::Unit, name, ""))).collect()
    }

    /// The name that a unit's cgroup has, where `unit` is an alias, as `sshd.service` may be.
    pub fn unit_behind(&self, unit: &str) -> Option<String> {
        let mut files = FOLDERS.iter().map(|folder| self.at(folder).join(unit));
        let link = files
            .find(|file| file.symlink_metadata().is_ok())?
            .read_link()
            .ok()?;
        let name = link.file_name()?.to_str()?;
        (is_unit(name) && !name.contains("@.")).then(|| name.to_owned())
    }
}

/// Where systemd puts a service whose file names no slice.
pub fn usual_cgroup(unit: &str) -> PathBuf {
    let slice = (unit.split_once('@'))
        .map(|(name, _)| format!("system-{}.slice", name.replace('-', r"\x2d")));
    Path::new("/system.slice")
        .join(slice.unwrap_or_default())
        .join(unit)
}

fn template_of(instance: &str) -> Option<String> {
    let (name, rest) = instance.split_once('@')?;
    Some(format!("{name}@.{}", rest.rsplit_once('.')?.1))
}
