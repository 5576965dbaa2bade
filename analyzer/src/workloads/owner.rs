//! What a workload is a replica of, and so where its limit is written down.

use pagetrail_formats::{Name, WorkloadKind, WorkloadName};
use serde::Serialize;

/// What Kubernetes draws the last five letters of a pod's name from.
const RANDOM: &[u8] = b"bcdfghjklmnpqrstvwxz2456789";
const RANDOM_LENGTH: usize = 5;
/// What it turns the decimal digits of a template's hash into.
const HASH: &[u8] = b"456789bcdf";
const DIGITS: &[u8] = b"0123456789";
/// It cuts what goes before the random letters, so that a pod's name is no longer than this.
const LONGEST_POD_NAME: usize = 63;

/// What has one limit for all its replicas, through restarts and roll-outs.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Owner {
    /// What it is.
    pub kind: OwnerKind,
    /// `NAMESPACE/NAME/CONTAINER` in Kubernetes, `PROJECT/SERVICE` in Compose, or the workload's own.
    pub name: Name,
}

/// A node's files do not say what owns a pod, so that is told by the form of the pod's name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum OwnerKind {
    /// Its pods are `NAME-HASH-RANDOM`.
    Deployment,
    /// `NAME-NUMBER`.
    StatefulSet,
    /// `NAME-MINUTE-RANDOM`.
    CronJob,
    /// Both name their pods `NAME-RANDOM`.
    DaemonSetOrJob,
    /// A service of Docker Compose.
    Compose,
    /// The workloads of one name, on any host.
    Itself(WorkloadKind),
    /// A command, a process or a machine that was recorded as a whole.
    Recording,
}

impl OwnerKind {
    /// A stable word for programs.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Deployment => "deployment",
            Self::StatefulSet => "statefulset",
            Self::CronJob => "cronjob",
            Self::DaemonSetOrJob => "daemonset-or-job",
            Self::Compose => "compose",
            Self::Itself(kind) => kind.as_str(),
            Self::Recording => "recording",
        }
    }

    /// What its replicas are.
    pub fn replica(self) -> WorkloadKind {
        match self {
            Self::Deployment | Self::StatefulSet | Self::CronJob | Self::DaemonSetOrJob => {
                WorkloadKind::Pod
            }
            Self::Compose => WorkloadKind::Container,
            Self::Itself(kind) => kind,
            Self::Recording => WorkloadKind::Cgroup,
        }
    }
}

impl Serialize for OwnerKind {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.as_str())
    }
}

impl Owner {
    /// That of a container, pod, unit or cgroup.
    pub fn of(workload: &WorkloadName) -> Self {
        let mut parts: Vec<_> = workload.name.0.split(|&byte| byte == b'/').collect();
        let controller = parts.get(1).filter(|_| workload.kind == WorkloadKind::Pod);
        let (kind, name) = match controller.and_then(|pod| controller_of(pod)) {
            Some((kind, name)) => {
                parts[1] = name;
                (kind, Name(parts.join(&b'/')))
            }
            None if !workload.service.is_empty() => (OwnerKind::Compose, workload.service.clone()),
            None => (OwnerKind::Itself(workload.kind), workload.name.clone()),
        };
        Self { kind, name }
    }

    /// That of what a trace's header has as its target.
    pub fn of_target(target: &Name) -> Self {
        let itself = || Self {
            kind: OwnerKind::Recording,
            name: target.clone(),
        };
        WorkloadName::of_target(target.as_bytes()).map_or_else(itself, |name| Self::of(&name))
    }

    /// Whether `words` are its name, or some parts of it in a row: `shop` and `web` fit `shop/web`.
    pub fn fits(&self, words: &str) -> bool {
        let [own, words] =
            [&self.name.to_string(), words].map(|it| format!("/{}/", it.trim_matches('/')));
        own.contains(&words)
    }
}

fn controller_of(pod: &[u8]) -> Option<(OwnerKind, &[u8])> {
    fn split(name: &[u8]) -> Option<(&[u8], &[u8])> {
        let dash = name.iter().rposition(|&byte| byte == b'-')?;
        (0 < dash && dash + 1 < name.len()).then(|| (&name[..dash], &name[dash + 1..]))
    }
    let is_of = |letters: &[u8], word: &[u8]| word.iter().all(|it| letters.contains(it));
    let (stem, last) = split(pod)?;
    let (cut_hash, random) = last.split_at(last.len().saturating_sub(RANDOM_LENGTH));
    if random.len() < RANDOM_LENGTH || !is_of(RANDOM, random) {
        return is_of(DIGITS, last).then_some((OwnerKind::StatefulSet, stem));
    }
    if !cut_hash.is_empty() {
        let was_cut = pod.len() == LONGEST_POD_NAME && is_of(HASH, cut_hash);
        return was_cut.then_some((OwnerKind::Deployment, stem));
    }
    Some(match split(stem) {
        Some((name, hash)) if (6..=10).contains(&hash.len()) && is_of(HASH, hash) => {
            (OwnerKind::Deployment, name)
        }
        Some((name, minute)) if minute.len() == 8 && is_of(DIGITS, minute) => {
            (OwnerKind::CronJob, name)
        }
        _ => (OwnerKind::DaemonSetOrJob, stem),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pods_name_tells_its_owner() {
        let long = "a".repeat(50);
        for (pod, owner) in [
            ("coredns-5d78c9869d-x7k2p", "deployment coredns"),
            ("api-v2-7f4b8c6d9-zzzzz", "deployment api-v2"),
            (
                &format!("{long}-5d78c98x7k2p"),
                &*format!("deployment {long}"),
            ),
            ("db-0", "statefulset db"),
            ("db-replica-12", "statefulset db-replica"),
            ("backup-29456789-q2w4r", "cronjob backup"),
            ("kube-proxy-8xv2n", "daemonset-or-job kube-proxy"),
            ("my-redis", "pod my-redis"),
            ("etcd-control-plane", "pod etcd-control-plane"),
            ("web-5d78c98x7k2p", "pod web-5d78c98x7k2p"),
            ("-0", "pod -0"),
        ] {
            let found = Owner::of(&WorkloadName::new(
                WorkloadKind::Pod,
                format!("ns/{pod}/app"),
                "",
            ));
            let (kind, name) = owner.split_once(' ').unwrap();
            assert_eq!(
                (found.kind.as_str(), found.name),
                (kind, format!("ns/{name}/app").into())
            );
        }
    }

    #[test]
    fn only_its_label_makes_a_container_a_replica() {
        let mut container = WorkloadName::new(WorkloadKind::Container, "shop-web-1", "");
        assert_eq!(Owner::of(&container).name, container.name);
        container.service = "shop/web".into();
        let owner = Owner::of_target(&container.to_target());
        assert_eq!(
            (owner.kind, &owner.name),
            (OwnerKind::Compose, &container.service)
        );
        let fits = ["shop", "web", "shop/web", "sho", "web/shop"].map(|it| owner.fits(it));
        assert_eq!(fits, [true, true, true, false, false]);
    }
}
