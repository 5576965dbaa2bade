//! The names that container runtimes and the kubelet keep in files.
//!
//! A file that is missing, being written or of another shape just names nothing.

use crate::account::Account;
use pagetrail_formats::{WorkloadKind, WorkloadName};
use serde_json::Value;
use std::fs::{self, File};
use std::io::Read;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

/// A rootless runtime's files are its user's to write, so their size is not to be trusted.
const LARGEST_FILE: u64 = 4 << 20;
/// The kubelet cuts a link's name to fit, and the ID comes last.
const SHORTEST_CUT_ID: usize = 12;

const DOCKER_ROOTS: [&str; 2] = ["/var/lib/docker", "/var/snap/docker/common/var-lib-docker"];
/// Podman and CRI-O share a library for these. The second holds a transient store's list.
const STORAGE_ROOTS: [&str; 2] = ["/var/lib/containers/storage", "/run/containers/storage"];
const CONTAINERD_ROOTS: [&str; 2] = ["/run/containerd", "/run/k3s/containerd"];
const TASKS: &str = "io.containerd.runtime.v2.task";

/// A machine's files. `root` is `/` except in tests.
#[derive(Clone)]
pub struct Disk {
    pub root: PathBuf,
}

impl Disk {
    pub fn at(&self, path: impl AsRef<Path>) -> PathBuf {
        let path = path.as_ref();
        self.root.join(path.strip_prefix("/").unwrap_or(path))
    }

    /// The name of one container, which is a rootless one if it has an `owner`.
    pub fn container(&self, id: &str, owner: Option<u32>) -> Option<WorkloadName> {
        let is_wanted = |other: &str| id.starts_with(other) && other.len() >= SHORTEST_CUT_ID;
        let mut found = match owner {
            Some(uid) => self.rootless(uid, &is_wanted).pop(),
            None => self.rootful(&is_wanted).next(),
        }?;
        found.id = id.into();
        Some(found)
    }

    /// Every container, running or not, of root and of these users.
    pub fn containers(&self, owners: impl IntoIterator<Item = u32>) -> Vec<WorkloadName> {
        let rootless = (owners.into_iter()).flat_map(|uid| self.rootless(uid, &|_| true));
        self.rootful(&|_| true).chain(rootless).collect()
    }

    /// Each pod's UID and name, from the folders `NAMESPACE_NAME_UID`.
    pub fn pods(&self) -> impl Iterator<Item = (String, WorkloadName)> {
        entries(&self.at("/var/log/pods")).filter_map(|(folder, _)| {
            let [namespace, pod, uid] = fields(&folder)?;
            Some((uid.into(), in_pod(&[namespace, pod], "")))
        })
    }

    /// Whether it is where containerd puts a container whose ID is its name, as `ctr run` gives.
    pub fn is_containerd_task(&self, cgroup: &Path) -> bool {
        let Ok(task) = cgroup.strip_prefix("/") else {
            return false;
        };
        let is_in = |root| self.at(root).join(TASKS).join(task).is_dir();
        task.iter().count() == 2 && CONTAINERD_ROOTS.into_iter().any(is_in)
    }

    /// It reads each runtime's files only when it gets to them.
    fn rootful<'a>(&'a self, is_wanted: IdFilter<'a>) -> impl Iterator<Item = WorkloadName> {
        let moved = json(&self.at("/etc/docker/daemon.json"))
            .and_then(|settings| Some(self.at(settings["data-root"].as_str()?)));
        let docker_roots = moved
            .into_iter()
            .chain(DOCKER_ROOTS.map(|root| self.at(root)))
            .flat_map(with_remapped);
        let of_docker = docker_roots.flat_map(move |root| docker(&root, is_wanted));
        let of_storage =
            (STORAGE_ROOTS.iter()).flat_map(move |root| storage(&self.at(root), is_wanted));
        let of_containerd =
            (CONTAINERD_ROOTS.iter()).flat_map(move |root| containerd(&self.at(root), is_wanted));
        kubelet(&self.at("/var/log/containers"))
            .filter(move |found| is_wanted(&found.id.to_string()))
            .chain(of_docker.chain(of_storage).map(|(id, name, service)| {
                let mut named = by_runtime_name(&name, &id);
                named.service = service.into();
                named
            }))
            .chain(of_containerd)
    }

    /// Each name starts with the user's, so that none can pass for another user's container.
    fn rootless(&self, uid: u32, is_wanted: IdFilter) -> Vec<WorkloadName> {
        let account = Account::find(&uid.to_string()).ok();
        let Some((user, home)) = account.and_then(|account| account.login) else {
            return Vec::new();
        };
        let data = self.at(home).join(".local/share");
        let mut found = docker(&data.join("docker"), is_wanted);
        found.extend(storage(&data.join("containers/storage"), is_wanted));
        let named = |(id, name, _)| {
            WorkloadName::new(WorkloadKind::Container, format!("{user}/{name}"), id)
        };
        found.into_iter().map(named).collect()
    }
}

type IdFilter<'a> = &'a dyn Fn(&str) -> bool;

/// CRI-O and Docker call a pod's container `k8s_CONTAINER_POD_NAMESPACE_UID_ATTEMPT`.
pub fn by_runtime_name(name: &str, id: &str) -> WorkloadName {
    match fields(name) {
        Some(["k8s", container, pod, namespace, _, _]) => in_pod(&[namespace, pod, container], id),
        _ => WorkloadName::new(WorkloadKind::Container, name, id),
    }
}

pub fn in_pod(parts: &[&str], id: &str) -> WorkloadName {
    WorkloadName::new(WorkloadKind::Pod, parts.join("/"), id)
}

/// The links `POD_NAMESPACE_CONTAINER-ID.log`, each made just after its container has started.
fn kubelet(folder: &Path) -> impl Iterator<Item = WorkloadName> + use<> {
    entries(folder).filter_map(|(link, _)| {
        let (names, id) = link.strip_suffix(".log")?.rsplit_once('-')?;
        let [pod, namespace, container] = fields(names)?;
        Some(in_pod(&[namespace, pod, container], id))
    })
}

/// With `userns-remap`, Docker's files are in a subfolder named `UID.GID`.
fn with_remapped(root: PathBuf) -> impl Iterator<Item = PathBuf> {
    let is_ids = |name: &str| {
        name.split('.')
            .map(|id| id.parse::<u32>().is_ok())
            .eq([true; 2])
    };
    let remapped = entries(&root).filter_map(move |(name, folder)| is_ids(&name).then_some(folder));
    std::iter::once(root).chain(remapped)
}

/// An ID, a name, and a Compose service or nothing.
type Listed = (String, String, String);

fn docker(root: &Path, is_wanted: IdFilter) -> Vec<Listed> {
    let wanted = entries(&root.join("containers")).filter(|(id, _)| is_wanted(id));
    let named = wanted.filter_map(|(id, folder)| {
        let config = json(&folder.join("config.v2.json"))?;
        let label = |key| config["Config"]["Labels"][format!("com.docker.compose.{key}")].as_str();
        // What `compose run` starts does other work than the service's replicas.
        let service = label("project").zip(label("service"));
        let service = service.filter(|_| label("oneoff") != Some("True"));
        let service = service.map(|(project, service)| format!("{project}/{service}"));
        let name = config["Name"].as_str()?.strip_prefix('/')?;
        Some((id, name.to_owned(), service.unwrap_or_default()))
    });
    named.collect()
}

/// Containers that are removed when they stop may have a list of their own.
fn storage(root: &Path, is_wanted: IdFilter) -> Vec<Listed> {
    let folders = entries(root).filter(|(name, _)| name.ends_with("-containers"));
    let lists = folders.flat_map(|(_, folder)| {
        ["containers.json", "volatile-containers.json"].map(|list| json(&folder.join(list)))
    });
    let mut found = Vec::new();
    for list in lists.flatten() {
        found.extend(list.as_array().into_iter().flatten().filter_map(|entry| {
            let id = entry["id"].as_str().filter(|id| is_wanted(id))?;
            Some((
                id.to_owned(),
                entry["names"][0].as_str()?.to_owned(),
                String::new(),
            ))
        }));
    }
    found
}

/// The annotations in each running task's bundle, `NAMESPACE/ID/config.json`.
fn containerd(root: &Path, is_wanted: IdFilter) -> Vec<WorkloadName> {
    let bundles = entries(&root.join(TASKS)).flat_map(|(_, namespace)| entries(&namespace));
    let named = (bundles.filter(|(id, _)| is_wanted(id))).filter_map(|(id, bundle)| {
        let config = json(&bundle.join("config.json"))?;
        let note = |key: &str| config["annotations"][key].as_str();
        if let Some(name) = note("nerdctl/name") {
            return Some(WorkloadName::new(WorkloadKind::Container, name, id));
        }
        let namespace = note("io.kubernetes.cri.sandbox-namespace")?;
        let pod = note("io.kubernetes.cri.sandbox-name")?;
        // The one without a name holds the pod's namespaces. CRI-O calls that one POD.
        let container = note("io.kubernetes.cri.container-name").unwrap_or("POD");
        Some(in_pod(&[namespace, pod, container], &id))
    });
    named.collect()
}

/// Kubernetes allows no underscore in a name, and joins names with one.
fn fields<const N: usize>(text: &str) -> Option<[&str; N]> {
    text.split('_').collect::<Vec<_>>().try_into().ok()
}

/// The name and path of each.
pub fn entries(folder: &Path) -> impl Iterator<Item = (String, PathBuf)> + use<> {
    let all = fs::read_dir(folder).into_iter().flatten().flatten();
    all.filter_map(|entry| Some((entry.file_name().into_string().ok()?, entry.path())))
}

/// Only from a plain file: opening a pipe would wait for ever, and opening a device may act on it.
fn json(path: &Path) -> Option<Value> {
    let mut options = File::options();
    let place = options
        .read(true)
        .custom_flags(libc::O_PATH)
        .open(path)
        .ok()?;
    place.metadata().ok().filter(fs::Metadata::is_file)?;
    let again = format!("/proc/self/fd/{}", std::os::fd::AsRawFd::as_raw_fd(&place));
    let file = options.custom_flags(libc::O_NONBLOCK).open(again).ok()?;
    let mut text = Vec::new();
    file.take(LARGEST_FILE).read_to_end(&mut text).ok()?;
    serde_json::from_slice(&text).ok()
}
