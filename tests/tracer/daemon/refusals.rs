//! What is refused before anything is recorded. These need neither root nor a source.

use super::{names_in, scratch};
use crate::support::*;
use std::fs;
use std::os::unix::fs::{PermissionsExt, lchown, symlink};
use std::os::unix::process::CommandExt;
use std::path::Path;

pub fn cases() -> Vec<Case> {
    vec![
        Case::alone("refusals::help_has_examples", help),
        Case::alone("refusals::bad_targets", bad_targets),
        Case::alone("refusals::bad_outputs", bad_outputs),
        Case::alone("refusals::another_users_link", planted_link),
        Case::alone("refusals::no_privilege", no_privilege),
        Case::alone("refusals::missing_source", missing_source),
    ]
}

/// The message names the cause, the command is not run, and no file is left.
#[track_caller]
fn assert_refused(folder: &Path, flags: &str, status: i32, message: &str) {
    let before = names_in(folder);
    let (code, log) = run(&mut record(folder, flags));
    assert!(
        code == status && log.contains(message),
        "{flags}: status {code}: {log}"
    );
    assert_eq!(names_in(folder), before, "{flags}");
}

fn help(_: &mut Lab) -> Outcome {
    for verb in ["record", "doctor"] {
        let help = String::from_utf8(tool(verb).arg("--help").output().unwrap().stdout).unwrap();
        assert!(help.contains(&format!("  sudo pagetrail {verb}")), "{help}");
    }
    Ok(())
}

fn bad_targets(_: &mut Lab) -> Outcome {
    let folder = scratch();
    for (flags, status, message) in [
        ("", 2, "--pid"),
        ("--epoch 50ms -- touch ran", 2, "100ms"),
        ("--pid 2147483647", 1, "no such process"),
        ("--cgroup /no/such/cgroup", 1, "not a version 2 cgroup"),
        (
            "--user no-such-user -- touch ran",
            1,
            "no user 'no-such-user'",
        ),
    ] {
        assert_refused(folder.path(), flags, status, message);
    }
    Ok(())
}

fn bad_outputs(_: &mut Lab) -> Outcome {
    let folder = scratch();
    let path = |name| folder.path().join(name);
    fs::write(path("old"), "precious").unwrap();
    symlink("old", path("link")).unwrap();
    symlink("absent", path("dangling")).unwrap();
    symlink("loop", path("loop")).unwrap();
    fs::create_dir(path("folder")).unwrap();
    nix::unistd::mkfifo(&path("fifo"), nix::sys::stat::Mode::S_IRWXU).unwrap();
    for (flags, message) in [
        ("-o old", "--force"),
        ("-o link --force", "symbolic link"),
        ("-o dangling", "symbolic link"),
        ("-o loop/t.pgt", "loop of symbolic links"),
        ("-o folder --force", "it is a folder"),
        ("-o fifo --force", "not a regular file"),
        ("-o absent/t.pgt", "No such file"),
        ("-o old --rotate-time 1h", "not a folder"),
        ("-o - --rotate-time 1h", "needs a folder"),
    ] {
        assert_refused(folder.path(), &format!("{flags} -- touch ran"), 1, message);
    }
    assert_eq!(fs::read(path("old")).unwrap(), b"precious");
    Ok(())
}

fn planted_link(_: &mut Lab) -> Outcome {
    let (folder, elsewhere) = (scratch(), scratch());
    let link = folder.path().join("out");
    symlink(elsewhere.path(), &link).unwrap();
    lchown(&link, Some(4321), None)
        .map_err(|_| Skip("making another user's link needs root".into()))?;
    for flags in ["-o out/t.pgt", "-o out --rotate-time 1h"] {
        assert_refused(
            folder.path(),
            &format!("{flags} -- touch ran"),
            1,
            "made by user 4321",
        );
    }
    assert!(names_in(elsewhere.path()).is_empty());
    Ok(())
}

fn no_privilege(_: &mut Lab) -> Outcome {
    // Another user may be unable to reach the build folder.
    let (folder, bin) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let program = bin.path().join("pagetrail-record");
    fs::copy(tool("record").get_program(), &program).unwrap();
    for folder in [&folder, &bin] {
        fs::set_permissions(folder, fs::Permissions::from_mode(0o777)).unwrap();
    }
    let mut command = std::process::Command::new(program);
    command.args(["--", "touch", "ran"]).current_dir(&folder);
    if nix::unistd::geteuid().is_root() {
        command.uid(4321).gid(4321);
    }
    let (status, log) = run(&mut command);
    assert!(status == 1 && log.contains("sudo"), "{status}: {log}");
    assert!(names_in(folder.path()).is_empty());
    Ok(())
}

fn missing_source(_: &mut Lab) -> Outcome {
    usable("auto")?;
    let missing = [("idle", "CONFIG_IDLE_PAGE_TRACKING"), ("pte", "eBPF")];
    let missing = missing
        .into_iter()
        .find(|(source, _)| usable(source).is_err());
    let (source, cause) = missing.ok_or(Skip("this kernel has both sources".into()))?;
    assert_refused(
        scratch().path(),
        &format!("--source {source} -- touch ran"),
        1,
        cause,
    );
    Ok(())
}
