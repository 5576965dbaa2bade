//! Folders laid out as each runtime's source lays them out.

use super::disk::Disk;
use super::*;
use pagetrail_formats::{WorkloadKind, WorkloadQuery};
use std::fs;
use std::path::{Path, PathBuf};
use tempfile::TempDir;

const UID: &str = "0f1e2d3c-4b5a-6978-8796-a5b4c3d2e1f0";
const BUNDLES: &str = "/run/containerd/io.containerd.runtime.v2.task";

struct Machine {
    disk: Disk,
    _folder: TempDir,
}

/// In paths and texts, `<a>` is the ID that is all `a`, and `<uid>` and `<u_id>` are a pod's UID.
fn expand(text: &str) -> String {
    let text = text
        .replace("<uid>", UID)
        .replace("<u_id>", &UID.replace('-', "_"));
    ('a'..='f').fold(text, |text, digit| {
        text.replace(&format!("<{digit}>"), &digit.to_string().repeat(64))
    })
}

impl Machine {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        Self {
            disk: Disk {
                root: folder.path().into(),
            },
            _folder: folder,
        }
    }

    fn write(&self, path: &str, text: &str) -> PathBuf {
        let path = self.disk.at(expand(path));
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, expand(text)).unwrap();
        path
    }

    /// `|` in `cgroup` marks where the workload's own path ends.
    #[track_caller]
    fn expect(&self, cgroup: &str, name: &str) -> Workload {
        let cgroup = expand(cgroup);
        let found = self.disk.workload_of(Path::new(&cgroup.replace('|', "")));
        assert_eq!(found.name.to_string(), name, "{cgroup}");
        assert_eq!(found.cgroup, Path::new(cgroup.split('|').next().unwrap()));
        found
    }
}

#[test]
fn units_and_plain_cgroups() {
    let machine = Machine::new();
    for (cgroup, name) in [
        ("/", "cgroup /"),
        ("/jobs/7", "cgroup /jobs/7"),
        ("/init.scope", "unit init.scope"),
        (
            "/system.slice/db.service|/worker/x.service",
            "unit db.service",
        ),
        ("/system.slice/_cpu.service", "unit cpu.service"),
        (
            "/system.slice/system-pg.slice/pg@15.service",
            "unit pg@15.service",
        ),
        (
            "/user.slice/user-7.slice/user@7.service/app.slice/a.service",
            "unit user@7.service/a.service",
        ),
        (
            "/user.slice/user-7.slice/pagetrail-1-ab",
            "cgroup /user.slice/user-7.slice/pagetrail-1-ab",
        ),
        (
            "/lxc.payload.box|/system.slice/db.service",
            "cgroup /lxc.payload.box",
        ),
    ] {
        machine.expect(cgroup, name);
    }
    let monitor = machine
        .disk
        .workload_of(Path::new(&expand("/machine.slice/libpod-conmon-<a>.scope")));
    assert_eq!(monitor.name.kind, WorkloadKind::Unit);
}

#[test]
fn docker_with_remapped_users() {
    let machine = Machine::new();
    for (folder, id) in [("231072.231072", "<a>"), ("backup.1", "<b>")] {
        let config = format!("/var/lib/docker/{folder}/containers/{id}/config.v2.json");
        machine.write(&config, r#"{"Name":"/web"}"#);
    }
    machine.expect("/docker/<a>", "container web");
    machine.expect("/docker/<b>", "container bbbbbbbbbbbb");
}

#[test]
fn docker_with_either_driver_and_a_moved_root() {
    let machine = Machine::new();
    machine.write(
        "/var/lib/docker/containers/<a>/config.v2.json",
        r#"{"Name":"/web"}"#,
    );
    machine.write("/etc/docker/daemon.json", r#"{"data-root":"/data"}"#);
    machine.write("/data/containers/<b>/config.v2.json", r#"{"Name":"/db"}"#);
    let web = machine.expect("/system.slice/docker-<a>.scope", "container web");
    assert!(web.is_named && web.name.id.to_string() == expand("<a>"));
    machine.expect("/docker/<b>|/docker/<a>", "container db");
    assert!(
        !machine
            .expect("/docker/<c>", "container cccccccccccc")
            .is_named
    );
}

#[test]
fn composes_labels_name_the_service() {
    let machine = Machine::new();
    for (id, is_one_off, service) in [("<a>", "False", "shop/web"), ("<b>", "True", "")] {
        let labels = serde_json::json!({
            "com.docker.compose.project": "shop",
            "com.docker.compose.service": "web",
            "com.docker.compose.oneoff": is_one_off,
        });
        let config = serde_json::json!({"Name": "/front", "Config": {"Labels": labels}});
        machine.write(
            &format!("/var/lib/docker/containers/{id}/config.v2.json"),
            &config.to_string(),
        );
        let found = machine.expect(&format!("/docker/{id}"), "container front");
        assert_eq!(found.name.service, service.into());
    }
}

#[test]
fn podman_and_cri_o_share_a_store() {
    let machine = Machine::new();
    let store = "/var/lib/containers/storage/overlay-containers";
    machine.write(
        &format!("{store}/containers.json"),
        r#"[{"id":"<a>","names":["web"]},{}]"#,
    );
    machine.write(
        &format!("{store}/volatile-containers.json"),
        r#"[{"id":"<b>","names":["k8s_app_api-0_prod_<uid>_3","<b>"]}]"#,
    );
    machine.expect(
        "/machine.slice/libpod-<a>.scope|/container",
        "container web",
    );
    machine.expect("/libpod_parent/libpod-<a>", "container web");
    machine.expect(
        "/system.slice/web.service/libpod-payload-<a>",
        "container web",
    );
    machine.expect(
        "/kubepods.slice/kubepods-pod<u_id>.slice/crio-<b>.scope|/container",
        "pod prod/api-0/app",
    );
    machine.expect(
        "/kubepods/burstable/pod<uid>/crio-<b>",
        "pod prod/api-0/app",
    );
}

#[test]
fn a_rootless_container_carries_its_users_name() {
    let machine = Machine::new();
    let (user, home) = crate::account::Account::find("1").unwrap().login.unwrap();
    machine.write(
        &format!("{home}/.local/share/containers/storage/vfs-containers/containers.json"),
        r#"[{"id":"<a>","names":["web"]}]"#,
    );
    let cgroup = "/user.slice/user-1.slice/user@1.service/user.slice/libpod-<a>.scope";
    machine.expect(cgroup, &format!("container {user}/web"));
    machine.expect("/machine.slice/libpod-<a>.scope", "container aaaaaaaaaaaa");
    machine.docker("<b>", "roots");
    machine.expect(&cgroup.replace("<a>", "<b>"), "container bbbbbbbbbbbb");
}

#[test]
fn containerd_under_kubernetes_nerdctl_and_ctr() {
    let machine = Machine::new();
    let bundle = |task: &str, notes: &str| {
        machine.write(
            &format!("{BUNDLES}/{task}/config.json"),
            &format!(r#"{{"annotations":{{{notes}}}}}"#),
        );
    };
    let pod =
        r#""io.kubernetes.cri.sandbox-namespace":"prod","io.kubernetes.cri.sandbox-name":"api-0""#;
    bundle("k8s.io/<a>", pod);
    bundle(
        "k8s.io/<b>",
        &format!(r#"{pod},"io.kubernetes.cri.container-name":"app""#),
    );
    bundle("default/<c>", r#""nerdctl/name":"web""#);
    bundle("default/redis", "");
    let slice = "kubepods-burstable-pod<u_id>.slice";
    machine.expect(
        &format!("/kubepods.slice/kubepods-burstable.slice/{slice}/cri-containerd-<a>.scope"),
        "pod prod/api-0/POD",
    );
    machine.expect(
        &format!("/system.slice/containerd.service/{slice}:cri-containerd:<b>"),
        "pod prod/api-0/app",
    );
    machine.expect("/system.slice/nerdctl-<c>.scope", "container web");
    machine.expect("/default/redis|/below", "container redis");
}

#[test]
fn the_kubelets_logs_are_enough() {
    let machine = Machine::new();
    machine.write("/var/log/pods/prod_api-0_<uid>/my-app/0.log", "");
    machine.write("/var/log/containers/api-0_prod_my-app-<a>.log", "");
    machine.write("/var/log/containers/api-0_prod_cut-bbbbbbbbbbbbbbb.log", "");
    machine.expect("/kubepods/besteffort/pod<uid>/<a>", "pod prod/api-0/my-app");
    machine.expect("/kubepods/besteffort/pod<uid>/<b>", "pod prod/api-0/cut");
    assert!(
        !machine
            .expect("/kubepods/pod<uid>/<c>", "pod prod/api-0/cccccccccccc")
            .is_named
    );
}

#[test]
fn odd_files_name_nothing() {
    let machine = Machine::new();
    let config = "/var/lib/docker/containers/<a>/config.v2.json";
    for text in ["", "{", "[]", r#"{"Name":7}"#, &"[".repeat(100_000)] {
        machine.write(config, text);
        machine.expect("/docker/<a>", "container aaaaaaaaaaaa");
    }
    let path = machine.write(config, "");
    fs::remove_file(&path).unwrap();
    nix::unistd::mkfifo(&path, nix::sys::stat::Mode::S_IRWXU).unwrap();
    machine.expect("/docker/<a>", "container aaaaaaaaaaaa");
}

impl Machine {
    /// Laid out as version 1's memory hierarchy, in which only the lists tell what runs.
    fn start(&self, cgroup: &str) {
        self.write(&format!("/cgroups{cgroup}/cgroup.procs"), "4194305\n");
    }

    fn stop(&self, cgroup: &str) {
        self.write(&format!("/cgroups{cgroup}/cgroup.procs"), "");
    }

    fn remove(&self, cgroup: &str) {
        fs::remove_dir_all(self.folder(cgroup)).unwrap();
    }

    fn folder(&self, cgroup: &str) -> PathBuf {
        self.disk.at(expand(&format!("/cgroups{cgroup}")))
    }

    /// A mock of a runtime's command, which notes that it was run.
    fn mock(&self, command: &str, script: &str) {
        let source = self.write("/script", &format!("#!/bin/sh\n: >\"$0.ran\"\n{script}\n"));
        // Were this process to write it, another test's fork could hold it open, and it would not run.
        let mut install = std::process::Command::new("install");
        install
            .arg("-D")
            .arg(source)
            .arg(self.disk.at("/bin").join(command));
        assert!(install.status().unwrap().success());
    }

    fn find(&self, query: Result<WorkloadQuery, String>) -> Result<Follower, String> {
        let tree = tree::Tree {
            disk: self.disk.clone(),
            top: self.disk.at("/cgroups"),
            commands: self.disk.at("/bin").into(),
        };
        Follower::find_in(tree, &query.unwrap()).map_err(|error| error.to_string())
    }

    fn docker(&self, id: &str, name: &str) {
        let config = format!("/var/lib/docker/containers/{id}/config.v2.json");
        self.write(&config, &format!(r#"{{"Name":"/{name}"}}"#));
    }
}

/// Returns whether it moved, once it has checked.
fn check(follower: &mut Follower) -> bool {
    std::thread::sleep(follower.patience());
    follower.attend()
}

#[test]
fn a_container_is_followed_to_its_successor_and_to_no_other() {
    let machine = Machine::new();
    machine.docker("<a>", "web");
    machine.start("/docker/<a>");
    let mut follower = machine.find(WorkloadQuery::container("aaaaaa")).unwrap();
    assert_eq!(follower.folder(), machine.folder("/docker/<a>"));
    machine.remove("/docker/<a>");
    machine.docker("<b>", "web2");
    machine.start("/docker/<b>");
    assert!(!check(&mut follower) && !follower.is_running());
    machine.docker("<c>", "web");
    machine.start("/docker/<c>");
    assert!(follower.attend(), "the watch did not fire");
    assert_eq!(follower.folder(), machine.folder("/docker/<c>"));
}

#[test]
fn a_pods_container_in_back_off_is_awaited_until_it_has_its_name() {
    let machine = Machine::new();
    machine.write("/var/log/pods/prod_api-0_<uid>/app/0.log", "");
    machine.write("/var/log/containers/api-0_prod_app-<a>.log", "");
    machine.start("/kubepods/pod<uid>/<f>");
    let pod = machine.find(WorkloadQuery::pod("prod/api-0")).unwrap();
    assert_eq!(pod.folder(), machine.folder("/kubepods/pod<uid>"));
    let mut follower = machine.find(WorkloadQuery::pod("prod/api-0/app")).unwrap();
    assert!(!follower.is_running());
    machine.start("/kubepods/pod<uid>/<b>");
    assert!(!follower.attend());
    machine.write("/var/log/containers/api-0_prod_app-<b>.log", "");
    assert!(check(&mut follower) && follower.is_running());
    assert_eq!(follower.folder(), machine.folder("/kubepods/pod<uid>/<b>"));
}

#[test]
fn two_running_containers_of_one_name_need_an_id() {
    let machine = Machine::new();
    for id in ["<a>", "<b>"] {
        machine.docker(id, "web");
        machine.start(&format!("/docker/{id}"));
    }
    let error = machine.find(WorkloadQuery::container("web")).err().unwrap();
    assert!(error.contains(&expand("--container <a>")), "{error}");
    let follower = machine.find(WorkloadQuery::container("aaaa")).unwrap();
    assert_eq!(follower.folder(), machine.folder("/docker/<a>"));
    machine.stop("/docker/<a>");
    let follower = machine.find(WorkloadQuery::container("web")).unwrap();
    assert_eq!(follower.folder(), machine.folder("/docker/<b>"));
}

#[test]
fn units_by_alias_by_template_and_stopped() {
    let machine = Machine::new();
    machine.write("/lib/systemd/system/pg@.service", "");
    machine.write("/lib/systemd/system/pg.service", "");
    let file = machine.write("/etc/systemd/system/ssh.service", "");
    std::os::unix::fs::symlink(&file, file.with_file_name("sshd.service")).unwrap();
    machine.start("/system.slice/ssh.service");
    machine.start("/system.slice/system-pg.slice/pg@15.service");
    let find = |name| machine.find(WorkloadQuery::unit(name));
    assert_eq!(
        find("sshd").unwrap().folder(),
        machine.folder("/system.slice/ssh.service")
    );
    assert_eq!(
        find("system.slice").unwrap().folder(),
        machine.folder("/system.slice")
    );
    let mut stopped = find("pg@16").unwrap();
    assert!(!stopped.is_running());
    assert_eq!(
        stopped.folder(),
        machine.folder("/system.slice/system-pg.slice/pg@16.service")
    );
    assert!(!check(&mut stopped));
    let slice = machine.folder("/system.slice/system-pg.slice");
    fs::rename(slice, machine.disk.at("/removed")).unwrap();
    machine.start("/system.slice/system-pg.slice/pg@15.service");
    assert!(check(&mut stopped), "its slice was made anew");
    let near = find("pg").unwrap().near;
    assert!(
        near.iter()
            .any(|one| one.to_string() == "unit pg@15.service")
    );
    assert!(
        find("shh")
            .err()
            .unwrap()
            .contains("near:\n  --unit ssh.service")
    );
}

#[test]
fn only_the_runtime_of_a_container_without_a_name_is_asked() {
    let machine = Machine::new();
    machine.mock("docker", "echo '<b> other/link,db'");
    machine.mock("podman", "exit 1");
    let has_run = |command: &str| machine.disk.at(format!("/bin/{command}.ran")).exists();
    machine.docker("<a>", "web");
    machine.start("/docker/<a>");
    assert!(machine.find(WorkloadQuery::container("db")).is_err());
    machine.start("/docker/<b>");
    assert!(machine.find(WorkloadQuery::container("web")).is_ok() && !has_run("docker"));

    let mut follower = machine.find(WorkloadQuery::container("db")).unwrap();
    assert_eq!(follower.folder(), machine.folder("/docker/<b>"));
    machine.mock("docker", "echo '<c> db'");
    machine.remove("/docker/<b>");
    machine.start("/docker/<c>");
    assert!(check(&mut follower) && !has_run("podman"));
    assert_eq!(follower.folder(), machine.folder("/docker/<c>"));
}

#[test]
fn crictl_names_a_pod_and_its_failure_is_told() {
    let machine = Machine::new();
    machine.start("/kubepods/pod<uid>/<a>");
    let find = || machine.find(WorkloadQuery::pod("prod/api-0"));
    assert!(
        find()
            .err()
            .unwrap()
            .contains("`crictl ps` failed: No such file")
    );
    machine.mock("crictl", r"printf 'no \033[2Jsocket\n' >&2; exit 1");
    assert!(
        find()
            .err()
            .unwrap()
            .ends_with(r"failed: no \u{1b}[2Jsocket")
    );
    let labels = [
        ("pod.namespace", "prod"),
        ("pod.name", "api-0"),
        ("container.name", "app"),
    ];
    let labels = labels
        .map(|(key, value)| format!(r#""io.kubernetes.{key}":"{value}""#))
        .join(",");
    machine.mock(
        "crictl",
        &format!(r#"echo '{{"containers":[{{"id":"<a>","labels":{{{labels}}}}}]}}'"#),
    );
    assert_eq!(
        find().unwrap().folder(),
        machine.folder("/kubepods/pod<uid>")
    );
}
