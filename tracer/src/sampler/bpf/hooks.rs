//! Attaches programs to tracepoints, and changes those through which reads and writes are followed.

use crate::sampler::facts::Hearing;
use anyhow::{Context, Result, anyhow};
use aya::Ebpf;
use aya::programs::raw_trace_point::RawTracePointLinkId;
use aya::programs::{ProgramError, RawTracePoint};

/// A program, and its tracepoint under each name that it has had. The kernel may lack all of them.
type Hook = (&'static str, &'static [&'static str]);

/// The first so many of each kind are essential.
fn hooks_of(hearing: Hearing) -> (&'static [Hook], usize) {
    const CALLS: &[Hook] = &[
        ("call_entered", &["sys_enter"]),
        ("call_returned", &["sys_exit"]),
        ("ring_completed", &["io_uring_complete"]),
        ("ring_overflowed", &["io_uring_cqe_overflow"]),
        (
            "ring_submitted",
            &["io_uring_submit_req", "io_uring_submit_sqe"],
        ),
    ];
    const CACHE: &[Hook] = &[
        ("cache_read", &["mm_filemap_get_pages"]),
        ("cache_mapped", &["mm_filemap_map_pages"]),
        ("cache_faulted", &["mm_filemap_fault"]),
        ("cache_dirtied", &["writeback_dirty_folio"]),
    ];
    match hearing {
        Hearing::Calls => (CALLS, 2),
        Hearing::Cache => (CACHE, CACHE.len()),
        Hearing::Misses => (&[("cache_missed", &["mm_filemap_add_to_page_cache"])], 1),
    }
}

#[derive(Default)]
pub struct Hooks {
    links: Vec<(&'static str, RawTracePointLinkId)>,
    /// From Linux 6.12.
    pub can_hear_cache: bool,
}

impl Hooks {
    /// Starts with system calls. If `is_thrifty`, it makes the other ways ready.
    pub fn start(ebpf: &mut Ebpf, is_thrifty: bool) -> Result<Self> {
        let load = |ebpf: &mut Ebpf, hearing| {
            (hooks_of(hearing).0.iter()).try_for_each(|hook| verified(ebpf, hook.0).map(drop))
        };
        let mut hooks = Self::default();
        load(ebpf, Hearing::Calls)?;
        if is_thrifty {
            load(ebpf, Hearing::Misses)?;
            load(ebpf, Hearing::Cache)?;
            hooks.can_hear_cache = hooks.switch(ebpf, Hearing::Cache).is_ok();
        }
        hooks.switch(ebpf, Hearing::Calls)?;
        Ok(hooks)
    }

    /// The new programs are there before the old ones go, so that no read falls between them.
    pub fn switch(&mut self, ebpf: &mut Ebpf, hearing: Hearing) -> Result<()> {
        let (old, (hooks, essential)) = (self.links.len(), hooks_of(hearing));
        for (at, &(name, tracepoints)) in hooks.iter().enumerate() {
            for tracepoint in tracepoints {
                match attach(program(ebpf, name)?, tracepoint)? {
                    Some(link) => self.links.push((name, link)),
                    None if at < essential => return Err(anyhow!(cannot_attach(tracepoint))),
                    None => {}
                }
            }
        }
        for (name, link) in self.links.drain(..old) {
            program(ebpf, name)?.detach(link)?;
        }
        Ok(())
    }
}

/// `None` if the kernel has no such tracepoint.
pub fn attach(
    program: &mut RawTracePoint,
    tracepoint: &str,
) -> Result<Option<RawTracePointLinkId>> {
    match program.attach(tracepoint) {
        Err(ProgramError::SyscallError(error))
            if error.io_error.kind() == std::io::ErrorKind::NotFound =>
        {
            Ok(None)
        }
        other => other.map(Some).with_context(|| cannot_attach(tracepoint)),
    }
}

fn program<'a>(ebpf: &'a mut Ebpf, name: &str) -> Result<&'a mut RawTracePoint> {
    let program = ebpf.program_mut(name).with_context(|| no_program(name))?;
    Ok(program.try_into()?)
}

pub fn verified<'a>(ebpf: &'a mut Ebpf, name: &str) -> Result<&'a mut RawTracePoint> {
    let program = program(ebpf, name)?;
    program.load().map_err(|error| match error {
        ProgramError::LoadError {
            io_error,
            verifier_log,
        } => {
            let log = verifier_log.to_string();
            let reason = log
                .lines()
                .rev()
                .find(|line| !is_statistics(line))
                .unwrap_or_default();
            anyhow!("the kernel refused the eBPF program `{name}`: {io_error}: {reason}")
        }
        other => other.into(),
    })?;
    Ok(program)
}

fn is_statistics(line: &str) -> bool {
    ["processed ", "verification time", "stack depth", "subprog "]
        .iter()
        .any(|start| line.starts_with(start))
}

pub fn cannot_attach(tracepoint: &str) -> String {
    format!("cannot attach to the kernel's tracepoint {tracepoint}")
}

pub fn no_program(name: &str) -> String {
    format!("the eBPF object has no program `{name}`; run scripts/build-bpf")
}
