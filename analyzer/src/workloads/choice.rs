//! Which of a recording's workloads a user's words mean.

use super::Listed;
use crate::{Error, Result};
use pagetrail_formats::{Header, Name, WorkloadKind, WorkloadName, WorkloadQuery};
use std::collections::BTreeSet;

/// Where hierarchies are mounted, the longest first.
const MOUNTS: [&str; 3] = [
    "/sys/fs/cgroup/unified/",
    "/sys/fs/cgroup/memory/",
    "/sys/fs/cgroup/",
];

/// A part of a recording that holds several workloads.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Choice {
    /// A container, a pod or a unit.
    Named(WorkloadQuery),
    /// The workloads in a cgroup and below it: its folder, or its path in `/proc/PID/cgroup`.
    Cgroup(String),
}

fn parts(path: &[u8]) -> impl Iterator<Item = &[u8]> {
    path.split(|&byte| byte == b'/').filter(|p| !p.is_empty())
}

fn within_hierarchy(path: &[u8]) -> Vec<&[u8]> {
    let mut below = MOUNTS
        .iter()
        .filter_map(|m| path.strip_prefix(m.as_bytes()));
    parts(below.next().unwrap_or(path)).collect()
}

/// The sum of the workloads that `is_meant`.
fn all(list: &[Listed], name: WorkloadName, is_meant: impl Fn(&Listed) -> bool) -> Option<Listed> {
    let mut meant = list.iter().filter(|listed| is_meant(listed));
    let mut sum = meant.next()?.clone();
    meant.for_each(|other| sum.join(other));
    Some(Listed { name, ..sum })
}

impl Choice {
    /// Fails unless a trace that does not tell workloads apart is of this one anyway.
    pub fn check_is_whole(&self, header: &Header) -> Result<()> {
        let target = header.target.as_bytes();
        let is_whole = match self {
            Self::Named(query) => query.find(&WorkloadName::of_target(target)).is_ok(),
            Self::Cgroup(path) => (target.strip_prefix(b"cgroup "))
                .is_some_and(|own| within_hierarchy(own) == within_hierarchy(path.as_bytes())),
        };
        is_whole.then_some(()).ok_or_else(|| {
            Error::Usage(format!(
                "{self}: this trace does not tell containers and units apart; leave the flag out, \
                 or record with --system"
            ))
        })
    }

    /// Which of the `targets` of stored profiles are meant. Those know no cgroup but by its name.
    pub fn among<'a>(&self, targets: impl Iterator<Item = &'a Name>) -> Result<BTreeSet<Name>> {
        let named = |target: &'a Name| Some((target, WorkloadName::of_target(target.as_bytes())?));
        let names: Vec<_> = BTreeSet::from_iter(targets)
            .into_iter()
            .filter_map(named)
            .collect();
        let Self::Named(query) = self else {
            return Err(Error::Usage(format!(
                "{self}: choose among stored profiles with --owner"
            )));
        };
        let found = query.find(names.iter().map(|it| &it.1));
        let found = found.map_err(|error| Error::Usage(error.to_string()))?;
        let meant = names.iter().filter(|it| found.covers(&it.1));
        Ok(meant.map(|it| it.0.clone()).collect())
    }

    pub(super) fn find(&self, list: &[Listed]) -> Result<Listed> {
        match self {
            Self::Named(query) => find_named(query, list),
            Self::Cgroup(path) => self.find_cgroup(&within_hierarchy(path.as_bytes()), list),
        }
    }

    fn find_cgroup(&self, wanted: &[&[u8]], list: &[Listed]) -> Result<Listed> {
        let has = |listed: &Listed, test: &dyn Fn(&[&[u8]]) -> bool| {
            (listed.cgroups.iter()).any(|path| test(&Vec::from_iter(parts(path.as_bytes()))))
        };
        let path = Name([b"/", &wanted.join(&b'/')[..]].concat());
        let name = WorkloadName::new(WorkloadKind::Cgroup, path, "");
        all(list, name, |l| has(l, &|own| own.starts_with(wanted))).ok_or_else(|| {
            let is_above = |own: &[&[u8]]| !own.is_empty() && wanted.starts_with(own);
            Error::Usage(match list.iter().find(|listed| has(listed, &is_above)) {
                Some(above) => format!(
                    "{self}: the trace accounts only for the whole that it is in; give --{}",
                    above.name
                ),
                None => format!(
                    "{self}: no process was recorded there; `pagetrail info --processes` lists \
                     the cgroups"
                ),
            })
        })
    }
}

fn find_named(query: &WorkloadQuery, list: &[Listed]) -> Result<Listed> {
    let names = list.iter().flat_map(|listed| &listed.names);
    let not_found = match query.find(names) {
        Ok(mut name) => {
            let is_meant = |listed: &Listed| listed.names.iter().any(|own| name.covers(own));
            let found = all(list, WorkloadName::default(), is_meant);
            name.id = Name::default();
            return (found.map(|found| Listed { name, ..found }))
                .ok_or_else(|| Error::Usage(format!("{query}: it had no process")));
        }
        Err(not_found) => Error::Usage(not_found.to_string()),
    };
    // A slice has no process of its own.
    let slice = Some(query.text()).filter(|text| text.ends_with(".slice"));
    let is_below = |listed: &Listed| {
        let mut folders = listed.cgroups.iter().flat_map(|c| parts(c.as_bytes()));
        folders.any(|folder| Some(folder) == slice.map(str::as_bytes))
    };
    let name = WorkloadName::new(WorkloadKind::Unit, query.text(), "");
    all(list, name, is_below).ok_or(not_found)
}

impl std::fmt::Display for Choice {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Named(query) => query.fmt(f),
            Self::Cgroup(path) => write!(f, "--cgroup {}", Name::from(path.as_str())),
        }
    }
}
