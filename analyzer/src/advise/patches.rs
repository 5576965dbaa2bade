//! Advised limits as something to apply: `kubectl patch` commands, a Compose override or a systemd
//! drop-in. A name goes into those only if the system itself would have allowed it.

use super::Standing;
use super::prose::settings::{DOCKER_LEAST_MIB, KUBERNETES_LEAST_MIB};
use crate::profile::constants::MIB;
use crate::words::time;
use crate::workloads::OwnerKind;
use crate::{Error, Result};
use pagetrail_formats::{Name, WorkloadKind, WorkloadName};
use serde_json::json;
use std::collections::BTreeSet;

/// What a patch is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum System {
    /// A `kubectl patch` command for each container
    Kubectl,
    /// The override file for one Compose project
    Compose,
    /// The drop-in for one unit
    Systemd,
}

/// The text to apply for those of `rows` that `system` runs. One without a limit gets only a comment.
pub fn patch(system: System, rows: &[Standing]) -> Result<String> {
    let (what, is_its): (_, fn(&Standing) -> bool) = match system {
        System::Kubectl => ("pod", |it| it.kind == WorkloadKind::Pod),
        System::Compose => ("Compose service", |it| it.owner == OwnerKind::Compose),
        System::Systemd => ("unit", |it| it.kind == WorkloadKind::Unit),
    };
    let mut rows: Vec<_> = rows.iter().filter(|it| is_its(it)).collect();
    rows.sort_by_key(|it| &it.name);
    if rows.is_empty() {
        return Err(Error::Usage(format!(
            "no row is of a {what}; leave out --emit to see what there is"
        )));
    }
    match system {
        System::Kubectl => Ok(rows.into_iter().map(|it| entry(it, "", kubectl)).collect()),
        System::Compose => {
            only_one("Compose project", &rows, |name| name.split('/').next())?;
            let has_any = rows
                .iter()
                .any(|it| it.limit_bytes.is_some() && compose(it, 0).is_ok());
            let opening = if has_any {
                "services:\n"
            } else {
                "services: {}\n"
            };
            Ok(opening.to_owned()
                + &String::from_iter(rows.iter().map(|it| entry(it, "  ", compose))))
        }
        System::Systemd => {
            only_one("unit", &rows, |name| Some(name))?;
            Ok(entry(rows[0], "", systemd))
        }
    }
}

/// In one file, the last of several would set the limit of all.
fn only_one(what: &str, rows: &[&Standing], file: fn(&str) -> Option<&str>) -> Result<()> {
    let files = BTreeSet::from_iter(rows.iter().filter_map(|it| file(&it.name)));
    let flags = files
        .iter()
        .take(8)
        .map(|&it| format!("\n  --owner {}", Name::from(it).to_shell_word()));
    match files.len() {
        ..=1 => Ok(()),
        count => Err(Error::Usage(format!(
            "such a file is for one {what}, and there are {count}; choose one, as with{}",
            String::from_iter(flags)
        ))),
    }
}

/// The text for a limit in MiB, or why there is none.
type Spelling = fn(&Standing, u64) -> Result<String, &'static str>;

fn entry(row: &Standing, indent: &str, spell: Spelling) -> String {
    let seen = row
        .seen_seconds
        .map(|it| format!(", from {}", time(it * 1e9)));
    // Some readers take a backslash at the end of a comment to continue it, so no name comes last.
    let comment = format!(
        "{indent}# {}{}: {}",
        row.name,
        seen.unwrap_or_default(),
        row.remark()
    );
    match row.limit_bytes.map(|bytes| spell(row, bytes / MIB)) {
        Some(Ok(text)) => format!("{comment}\n{text}\n"),
        Some(Err(why)) => format!("{comment}; left out, as {why}\n"),
        None => comment + "\n",
    }
}

/// The parts of a name, if there are so many and each has only letters, digits and `others`.
fn parts<'a, const N: usize>(name: &'a str, others: &str) -> Result<[&'a str; N], &'static str> {
    let is_plain = |part: &&str| {
        part.starts_with(|c: char| c.is_ascii_alphanumeric())
            && part
                .chars()
                .all(|c| c.is_ascii_alphanumeric() || others.contains(c))
    };
    let parts: Vec<_> = name.split('/').collect();
    let parts = parts.iter().all(is_plain).then(|| parts.try_into().ok());
    parts
        .flatten()
        .ok_or("its name is not of the form that it should have")
}

fn kubectl(row: &Standing, mib: u64) -> Result<String, &'static str> {
    let [namespace, name, container] = parts(&row.name, "-.")?;
    let resource = match row.owner {
        _ if container == "POD" => return Err("it only holds the pod's namespaces"),
        _ if row.swap_bytes > 0 => return Err("a pod is given no swap; leave out --swap"),
        OwnerKind::Itself(_) => return Err("its pod has no owner to patch"),
        // A Job's template cannot be changed.
        OwnerKind::DaemonSetOrJob => "daemonset",
        other => other.as_str(),
    };
    let size = json!({"memory": format!("{}Mi", mib.max(KUBERNETES_LEAST_MIB))});
    let container = json!({"name": container, "resources": {"requests": size, "limits": size}});
    let mut patch = json!({"spec": {"template": {"spec": {"containers": [container]}}}});
    if row.owner == OwnerKind::CronJob {
        patch = json!({"spec": {"jobTemplate": patch}});
    }
    Ok(format!(
        "kubectl -n {namespace} patch {resource} {name} -p '{patch}'"
    ))
}

/// Compose has two keys for the limit, and refuses a service in which they differ.
fn compose(row: &Standing, mib: u64) -> Result<String, &'static str> {
    let ([_, service], mib) = (parts(&row.name, "-._")?, mib.max(DOCKER_LEAST_MIB));
    let with_swap = mib + row.swap_bytes / MIB;
    Ok(format!(
        "  \"{service}\":\n    mem_limit: {mib}m\n    memswap_limit: {with_swap}m\n    \
         deploy: {{resources: {{limits: {{memory: {mib}m}}}}}}"
    ))
}

fn systemd(row: &Standing, mib: u64) -> Result<String, &'static str> {
    let (manager, unit) = match row.name.rsplit_once('/') {
        Some((_, unit)) => ("user", unit),
        None => ("system", &*row.name),
    };
    let [unit] = parts(unit, "-._:@\\")?;
    let ending = WorkloadName::unit_type(unit.as_bytes()).ok_or("it has no type")?;
    let section = ending[1..2].to_uppercase() + &ending[2..];
    let swap = match row.swap_bytes / MIB {
        0 => "0".to_owned(),
        mib => format!("{mib}M"),
    };
    Ok(format!(
        "# Save as /etc/systemd/{manager}/{unit}.d/50-pagetrail.conf, and reload systemd.\n\
         [{section}]\nMemoryMax={mib}M\nMemorySwapMax={swap}"
    ))
}
