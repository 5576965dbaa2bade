//! `doctor`, against what the harness finds out for itself.

use super::scratch;
use crate::support::*;
use std::fs;
use std::process::{Command, Output};

pub fn cases() -> Vec<Case> {
    vec![
        Case::alone("doctor::agrees_with_the_kernel", agrees),
        Case::alone("doctor::on_a_kernel_with_less", with_less),
    ]
}

fn agrees(_: &mut Lab) -> Outcome {
    expect_truth(&tool("doctor").args(["--format", "json"]).output().unwrap());
    Ok(())
}

/// Vendors leave parts out and take others back to old versions. Here the types of some are hidden.
fn with_less(_: &mut Lab) -> Outcome {
    const BTF: &str = "/sys/kernel/btf/vmlinux";
    guest_only("mounting").and(usable("pte"))?;
    let hidden = [
        "io_kiocb",
        "mem_cgroup",
        "bpf_mem_alloc",
        "bpf_rdonly_cast",
        "anon_name",
    ];
    let (mut types, folder) = (fs::read(BTF).unwrap(), scratch());
    let names = types.split_mut(|&byte| byte == 0);
    let names = names.filter(|name| hidden.iter().any(|hidden| hidden.as_bytes() == *name));
    assert!(names.map(|name| name[0] = b'X').count() >= 2);
    fs::write(folder.path().join("btf"), types).unwrap();
    let script = format!("mount --bind btf {BTF} && exec \"$0\" doctor --format json");
    let mut doctor = Command::new("unshare");
    doctor.args(["--mount", "sh", "-c", &script, &program()]);
    expect_truth(&doctor.current_dir(folder.path()).output().unwrap());
    Ok(())
}

fn expect_truth(output: &Output) {
    let rows: Vec<serde_json::Value> = serde_json::from_slice(&output.stdout).unwrap();
    let says_yes = |source: &str, check: &str| {
        (rows.iter())
            .any(|row| row["source"] == source && row["check"] == check && row["status"] == "yes")
    };
    let has_ebpf = usable("pte").is_ok();
    for source in ["idle", "pte"] {
        let works = usable(source).is_ok();
        assert_eq!(says_yes(source, "memory"), works, "{source}: {rows:#?}");
        for check in ["file-reads", "file-writes", "short-lived"] {
            assert_eq!(
                says_yes(source, check),
                works && has_ebpf,
                "{source} {check}: {rows:#?}"
            );
        }
    }
    let groups = fs::read_to_string("/proc/self/cgroup").unwrap();
    let cgroups = rows.iter().find(|row| row["check"] == "cgroups").unwrap();
    let says_version_1 = cgroups["detail"].as_str().unwrap().contains("version 1");
    assert_eq!(says_version_1, groups.contains(":memory:"), "{cgroups}");
    assert_eq!(output.status.success(), usable("auto").is_ok());
}
