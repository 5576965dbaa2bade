//! Loads the eBPF programs, lets them find their bearings, and attaches them.

use super::fit::{DirectLoads, Features};
use super::hooks::{self, Hooks, attach, verified};
use super::layout::{self as c, mirrors};
use super::{arch, faults};
use crate::cgroup::{Hierarchy, id_of};
use crate::sampler::facts::Hearing;
use crate::sampler::memlock;
use crate::sampler::own_page::OwnPage;
use crate::sampler::target::Target;
use anyhow::{Context, Result, bail, ensure};
use aya::programs::RawTracePoint;
use aya::{Ebpf, EbpfLoader, RawTracePointRunOptions, TestRun};
use bytemuck::{Pod, Zeroable};
use std::hash::BuildHasher;
use std::os::fd::AsRawFd;
use std::path::Path;

/// Programs and their tracepoints. The end of a process comes before its start, so that none is
/// taken on without being let go.
const HOOKS: &[(&str, &str)] = &[
    ("exited", "sched_process_exit"),
    ("signalled", "signal_deliver"),
    ("page_cached", "mm_filemap_add_to_page_cache"),
    ("page_uncached", "mm_filemap_delete_from_page_cache"),
    ("executed", "sched_process_exec"),
    ("forked", "sched_process_fork"),
];

/// For a target that may hold several cgroups, or be made again.
const CGROUP_HOOKS: &[(&str, &str)] = &[
    ("cgroup_removed", "cgroup_rmdir"),
    ("cgroup_made", "cgroup_mkdir"),
    ("changed_cgroup", "cgroup_attach_task"),
];

/// What the walks are to report.
#[derive(Clone, Copy)]
pub struct Options {
    /// Whether the tracer resets those bits, so that they tell of writes.
    pub soft_dirty: bool,
    pub all_frames: bool,
    /// Whether the cheaper ways to follow reads may be wanted.
    pub is_thrifty: bool,
    pub hearing: Hearing,
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Config {
    cgroup: u64,
    cgroup_parent: u64,
    cgroup_name: [u8; 256],
    hierarchy: u64,
    target: u32,
    root_pid: u32,
    soft_dirty: u32,
    all_frames: u32,
    lacks_calls: u64,
}

mirrors!(Config, config[cgroup..END], cgroup cgroup_parent cgroup_name hierarchy target root_pid
    soft_dirty all_frames lacks_calls);

pub type ConfigBytes = [u8; size_of::<Config>()];

pub fn load(target: &Target, options: Options) -> Result<(Ebpf, Hooks)> {
    check_kernel()?;
    let config = config(target, options)?;
    let features = Features::find()?;
    let with = |loads| load_object(&features.fit(arch::OBJECT, loads), &config, target, options);
    // Verifiers differ in what they let a program load directly, and the programs can do without.
    let loaded = memlock::exempt(|| {
        let fast = features.direct_loads().find_map(|loads| with(loads).ok());
        fast.map_or_else(|| with(DirectLoads::None), Ok)
    });
    match features.runs_programs {
        true => loaded,
        false => loaded.context("the kernel lacks the eBPF features of Linux 5.10"),
    }
}

fn load_object(
    object: &[u64],
    config: &Config,
    target: &Target,
    options: Options,
) -> Result<(Ebpf, Hooks)> {
    let page_shift = procfs::page_size().ilog2();
    let mut ebpf = EbpfLoader::new()
        .override_global("page_shift", &page_shift, false)
        .override_global("config", bytemuck::bytes_of(config), true)
        .load(bytemuck::cast_slice(object))
        .context("cannot load the eBPF programs")?;
    for name in ["calibrate", "seed", "sample", "turn_epoch"] {
        verified(&mut ebpf, name)?;
    }
    faults::load(&mut ebpf);
    calibrate(&ebpf)?;
    super::books::provide(verified(&mut ebpf, "cgroup_figure")?);

    let hooks = Hooks::start(&mut ebpf, options.is_thrifty)?;
    attach(verified(&mut ebpf, "executing")?, "sched_prepare_exec")?;
    let cgroup_hooks = match target {
        Target::Cgroup(_) => CGROUP_HOOKS,
        Target::System if Hierarchy::of_memory().is_some() => CGROUP_HOOKS,
        _ => &[],
    };
    for &(name, tracepoint) in HOOKS.iter().chain(cgroup_hooks) {
        attach(verified(&mut ebpf, name)?, tracepoint)?
            .with_context(|| hooks::cannot_attach(tracepoint))?;
    }
    Ok((ebpf, hooks))
}

/// Runs one of the programs of `tracer.bpf.c`, and returns its result.
pub fn run(ebpf: &Ebpf, name: &str, arguments: &[u64]) -> Result<u32> {
    let program: &RawTracePoint = ebpf
        .program(name)
        .with_context(|| hooks::no_program(name))?
        .try_into()?;
    let mut options = RawTracePointRunOptions::new();
    options.args[..arguments.len()].copy_from_slice(arguments);
    let result = program.test_run(options);
    Ok(result
        .with_context(|| format!("cannot run the eBPF program `{name}`"))?
        .return_value)
}

/// Names the obstacles that would otherwise show as a verifier's log.
fn check_kernel() -> Result<()> {
    arch::check()?;
    let lockdown = std::fs::read_to_string("/sys/kernel/security/lockdown").unwrap_or_default();
    ensure!(
        !lockdown.contains("[confidentiality]"),
        "the kernel is locked down, which forbids eBPF to read its memory; \
         boot without lockdown=confidentiality"
    );
    ensure!(
        Path::new("/sys/kernel/btf/vmlinux").exists(),
        "/sys/kernel/btf/vmlinux is missing; use a kernel built with CONFIG_DEBUG_INFO_BTF"
    );
    Ok(())
}

pub fn config(target: &Target, options: Options) -> Result<Config> {
    let mut config = Config {
        hierarchy: target.hierarchy().map_or(0, |found| found.number.into()),
        soft_dirty: options.soft_dirty.into(),
        all_frames: options.all_frames.into(),
        lacks_calls: (options.hearing != Hearing::Calls).into(),
        ..Config::zeroed()
    };
    (config.target, config.root_pid) = match target {
        Target::Pid(pid) => (c::TARGET_TREE, *pid),
        Target::Command(pid) => (c::TARGET_COMMAND, *pid),
        Target::Cgroup(_) => (c::TARGET_CGROUP, 0),
        Target::System => (c::TARGET_SYSTEM, 0),
    };
    if let Target::Cgroup(folder) = target {
        let name = folder.file_name().unwrap_or_default().as_encoded_bytes();
        let room = config.cgroup_name.get_mut(..name.len());
        room.with_context(|| format!("the name of {folder:?} is too long"))?
            .copy_from_slice(name);
        // It may be yet to come. No cgroup has the highest id.
        config.cgroup = id_of(folder).unwrap_or(u64::MAX);
        config.cgroup_parent = folder.parent().and_then(id_of).unwrap_or(u64::MAX);
    }
    Ok(config)
}

/// Tries each layout of page tables until a walk finds a page of our own, which is a self-test too.
fn calibrate(ebpf: &Ebpf) -> Result<()> {
    let marker = std::hash::RandomState::new().hash_one(0);
    let mut page = OwnPage::new()?;
    page.write(marker);
    page.forbid_access()?;
    for &(levels, address_bits) in arch::LAYOUTS {
        let fd = page.file().as_raw_fd() as u64;
        let arguments = [
            fd,
            page.address(),
            page.frame()?,
            marker,
            levels,
            address_bits,
        ];
        if run(ebpf, "calibrate", &arguments)? != 0 {
            return Ok(());
        }
    }
    bail!("a test walk of the tracer's own page tables did not find its page")
}
