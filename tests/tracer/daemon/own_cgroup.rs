//! The cgroup that a command is given: where it is made, where it is not, and that it goes.

use super::{names_in, scratch};
use crate::support::*;
use nix::sys::signal::Signal;
use std::fs;
use std::io::Write;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

const ROOT: &str = "/sys/fs/cgroup";

pub fn cases() -> Vec<Case> {
    vec![
        Case::alone("own_cgroup::is_made_or_the_reason_is_given", made),
        Case::alone("own_cgroup::frees_the_command_from_nothing", limits),
        Case::alone("own_cgroup::goes_with_a_killed_recorder", killed),
        Case::alone("own_cgroup::is_stopped_with_its_unit", stopped),
    ]
}

/// A cgroup like a login session's, in a slice that enables the memory controller.
pub struct Session {
    pub slice: PathBuf,
    pub scope: PathBuf,
}

impl Session {
    pub fn new(name: &str) -> Result<Self, Skip> {
        guest_only("making a cgroup")?;
        let slice = Path::new(ROOT).join(format!("{}.slice", fastrand::u32(..)));
        let scope = slice.join(name);
        fs::create_dir_all(&scope).unwrap();
        fs::write(slice.join("cgroup.subtree_control"), "+memory").unwrap();
        Ok(Self { slice, scope })
    }

    pub fn enter<'a>(&self, command: &'a mut Command) -> &'a mut Command {
        let list = self.scope.join("cgroup.procs");
        // SAFETY: cases run on the only thread, so the child may allocate.
        unsafe { command.pre_exec(move || fs::write(&list, "0")) }
    }

    /// Records a shell that waits for a line and has a child, and gives the pids of both.
    fn record_shell(&self) -> (Recorder, Vec<i32>) {
        let recorder = Recorder::start_with("--epoch 1h -- sh -c", |command| {
            self.enter(command)
                .arg("sleep 600 & echo $$ $! >pids; read word; kill $!; echo $word >said")
                .stdin(Stdio::piped());
        });
        let pids = await_line(&recorder.path("pids"));
        let pids = pids.split(' ').map(|pid| pid.parse().unwrap());
        (recorder, pids.collect())
    }
}

fn await_line(path: &Path) -> String {
    wait_for("the command to write", || {
        Some(fs::read_to_string(path).ok()?.strip_suffix('\n')?.into())
    })
}

pub fn own_cgroups(parent: &Path) -> Vec<String> {
    let mut names = names_in(parent);
    names.retain(|name| name.starts_with("pagetrail-"));
    names
}

fn cgroup_in(list: &str) -> PathBuf {
    let path = list.lines().find_map(|line| line.strip_prefix("0::/"));
    Path::new(ROOT).join(path.unwrap_or_default())
}

fn cgroup_of(pid: i32) -> PathBuf {
    cgroup_in(&fs::read_to_string(format!("/proc/{pid}/cgroup")).unwrap())
}

/// Gives the cgroup that a recorded command was in, and what the recorder said.
fn where_it_runs(flags: &str, session: Option<&Session>) -> (PathBuf, String) {
    let folder = scratch();
    let mut command = record(folder.path(), &format!("{flags} -- cat /proc/self/cgroup"));
    if let Some(session) = session {
        session.enter(&mut command);
    }
    let output = command.output().unwrap();
    assert!(
        output.status.success() && !output.stdout.is_empty(),
        "{output:?}"
    );
    (
        cgroup_in(&String::from_utf8(output.stdout).unwrap()),
        String::from_utf8(output.stderr).unwrap(),
    )
}

fn made(_: &mut Lab) -> Outcome {
    let home = cgroup_of(std::process::id() as i32);
    let (cgroup, log) = where_it_runs("--no-cgroup", None);
    assert!(cgroup == home && !log.contains("no cgroup"), "{log}");
    let (cgroup, log) = where_it_runs("", None);
    assert_eq!(
        cgroup == home,
        log.contains("no cgroup of its own"),
        "{log}"
    );
    assert!(cgroup == home || !cgroup.exists());
    assert!(cgroup != home || !in_guest(), "{log}");
    Ok(())
}

fn limits(_: &mut Lab) -> Outcome {
    let free = Session::new("session.scope")?;
    let abandoned = free.slice.join("pagetrail-4194305-00ff");
    fs::create_dir(&abandoned).unwrap();
    let (cgroup, log) = where_it_runs("", Some(&free));
    assert!(
        cgroup != free.scope && cgroup.parent() == Some(&free.slice),
        "{log}"
    );
    assert_eq!(own_cgroups(&free.slice), [""; 0]);
    let enabled = fs::read_to_string(free.scope.join("cgroup.subtree_control")).unwrap();
    assert_eq!(enabled.trim(), "");

    for (name, file, value, reason) in [
        ("a.scope", "memory.high", "900M", "memory.high (943718400)"),
        ("a.scope", "memory.swap.max", "0", "memory.swap.max (0)"),
        ("a.service", "memory.max", "max", "leave the service"),
    ] {
        let session = Session::new(name)?;
        fs::write(session.scope.join(file), value).unwrap();
        let (cgroup, log) = where_it_runs("", Some(&session));
        assert!(cgroup == session.scope && log.contains(reason), "{log}");
        assert_eq!(own_cgroups(&session.slice), [""; 0]);
    }
    Ok(())
}

fn killed(_: &mut Lab) -> Outcome {
    let session = Session::new("session.scope")?;
    let (mut recorder, pids) = session.record_shell();
    let own = cgroup_of(pids[0]);
    assert_ne!(own, session.scope);
    recorder.signal(Signal::SIGKILL);
    wait_for("the cgroup to go", || (!own.exists()).then_some(()));
    assert!(pids.iter().all(|&pid| cgroup_of(pid) == session.scope));
    let mut input = recorder.process.stdin.take().unwrap();
    input.write_all(b"unharmed\n").unwrap();
    assert_eq!(await_line(&recorder.path("said")), "unharmed");
    wait_for("every process to end", || {
        fs::remove_dir(&session.scope).ok()
    });
    Ok(())
}

fn stopped(_: &mut Lab) -> Outcome {
    for signal in [Signal::SIGTERM, Signal::SIGKILL] {
        let session = Session::new("session.scope")?;
        let (_recorder, pids) = session.record_shell();
        let own = cgroup_of(pids[0]);
        let members = fs::read_to_string(session.scope.join("cgroup.procs")).unwrap();
        for pid in members.lines() {
            let pid = nix::unistd::Pid::from_raw(pid.parse().unwrap());
            nix::sys::signal::kill(pid, signal).unwrap();
        }
        wait_for("the cgroup to go", || (!own.exists()).then_some(()));
        wait_for("every process to end", || {
            fs::remove_dir(&session.scope).ok()
        });
    }
    Ok(())
}
