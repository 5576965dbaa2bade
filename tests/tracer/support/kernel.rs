//! What can run here. It asks the kernel, never the recorder: one that wrongly gives up must fail.

use procfs::process::Process;
use std::fs;
use std::path::Path;

const BTF: &str = "/sys/kernel/btf/vmlinux";
const CAP_SYS_ADMIN: u64 = 1 << 21;

/// Why a case cannot run here.
#[derive(Debug)]
pub struct Skip(pub String);

pub type Outcome = Result<(), Skip>;

pub fn in_guest() -> bool {
    std::env::var_os("PAGETRAIL_GUEST").is_some()
}

pub fn skip_unless(condition: bool, why: &str) -> Outcome {
    condition.then_some(()).ok_or_else(|| Skip(why.into()))
}

pub fn guest_only(what: &str) -> Outcome {
    skip_unless(
        in_guest(),
        &format!("{what} affects the whole machine; scripts/guest/test runs it"),
    )
}

/// Root comes last, so that it is the reason only where it is all that is missing.
pub fn usable(source: &str) -> Outcome {
    let has_idle = Path::new("/sys/kernel/mm/page_idle/bitmap").exists();
    match source {
        "idle" => skip_unless(has_idle, "the kernel has no idle-page tracking")?,
        "auto" if has_idle => {}
        "pte" | "auto" => allows_ebpf()?,
        _ => return Ok(()),
    }
    let capabilities = Process::myself().unwrap().status().unwrap().capeff;
    skip_unless(capabilities & CAP_SYS_ADMIN != 0, "recording needs root")
}

pub fn allows_ebpf() -> Outcome {
    let is_known = cfg!(any(target_arch = "x86_64", target_arch = "aarch64"));
    skip_unless(is_known, "eBPF needs x86-64 or arm64")?;
    skip_unless(Path::new(BTF).exists(), "the kernel has no BTF")?;
    let lockdown = fs::read_to_string("/sys/kernel/security/lockdown").unwrap_or_default();
    skip_unless(
        !lockdown.contains("[confidentiality]"),
        "lockdown forbids eBPF",
    )
}

pub fn has_ebpf() -> bool {
    allows_ebpf().is_ok()
}

pub fn has_tracepoint(name: &str) -> bool {
    let (types, wanted) = (fs::read(BTF).unwrap(), format!("btf_trace_{name}"));
    (types.split(|&byte| byte == 0)).any(|name| name == wanted.as_bytes())
}

pub fn has_multi_gen_lru() -> bool {
    let flags = fs::read_to_string("/sys/kernel/mm/lru_gen/enabled");
    flags.is_ok_and(|flags| flags.trim() != "0x0000")
}
