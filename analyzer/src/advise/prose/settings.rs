//! A limit as each system spells it, and the command that tries it.

use crate::advise::{Limit, Setting};
use crate::profile::constants::MIB;
use crate::trace::{Origin, Target};
use pagetrail_formats::{Header, Name, WorkloadName, setting};

/// Docker refuses a lower limit.
pub const DOCKER_LEAST_MIB: u64 = 6;
/// So does CRI-O, which may be the runtime behind Kubernetes.
pub const KUBERNETES_LEAST_MIB: u64 = 12;
/// A longer command is more easily found in the shell's history than copied from a screen.
const LONGEST_COMMAND: usize = 1000;

/// Kubernetes gives a pod no swap unless its node is set up to, so it gets `without_swap`.
pub(super) fn settings(
    limit: &Limit,
    header: &Header,
    without_swap: Option<&Limit>,
) -> Vec<Setting> {
    let (memory, swap) = (limit.bytes / MIB, limit.swap_bytes / MIB);
    let swap_max = match swap {
        0 => "0".to_owned(),
        _ => format!("{swap}M"),
    };
    let version = header.settings.get(&setting::CGROUP_VERSION.into());
    let (cgroup, systemd) = match version.is_some_and(|it| it.as_bytes() == b"1") {
        // Its limit on swap is often absent, and systemd cannot set it.
        true => {
            let no_swap = if swap == 0 {
                "; echo 0 > memory.swappiness"
            } else {
                ""
            };
            let cgroup = format!("echo {memory}M > memory.limit_in_bytes{no_swap}");
            (cgroup, format!("MemoryMax={memory}M"))
        }
        false => (
            format!("echo {memory}M > memory.max; echo {swap_max} > memory.swap.max"),
            format!("MemoryMax={memory}M MemorySwapMax={swap_max}"),
        ),
    };
    let docker = memory.max(DOCKER_LEAST_MIB);
    let docker = format!("--memory={docker}m --memory-swap={}m", docker + swap);
    let kubernetes = without_swap.map(|limit| {
        let size = (limit.bytes / MIB).max(KUBERNETES_LEAST_MIB);
        let size = format!("{{memory: {size}Mi}}");
        let remark = if swap > 0 { "  # without swap" } else { "" };
        format!("resources: {{requests: {size}, limits: {size}}}{remark}")
    });
    let texts = [Some(cgroup), Some(systemd), Some(docker), kubernetes];
    (["cgroup", "systemd", "docker", "kubernetes"]
        .into_iter()
        .zip(texts))
    .filter_map(|(system, text)| {
        Some(Setting {
            system,
            text: text?,
        })
    })
    .collect()
}

/// The `pagetrail verify` command that tries a limit.
pub(super) fn verify(
    limit: &Limit,
    present: Option<u64>,
    header: &Header,
    origin: Origin,
) -> Option<String> {
    let named = WorkloadName::of_target(header.target.as_bytes());
    let command = (origin.target == Target::Command && !header.redacted)
        .then(|| requoted(header.target.as_bytes()))
        .flatten();
    let subject = match (named, limit.swap_bytes / MIB) {
        // `verify` only lowers a running workload's limit.
        (Some(_), _) if present.is_some_and(|present| present <= limit.bytes) => return None,
        (Some(name), 0) => name.to_flag(),
        // A running workload keeps the swap that it has.
        (Some(_), _) => return None,
        (None, 0) => format!("-- {}", command.as_deref().unwrap_or("COMMAND")),
        (None, swap) => format!(
            "--swap {swap}M -- {}",
            command.as_deref().unwrap_or("COMMAND")
        ),
    };
    (origin.is_recording)
        .then(|| format!("pagetrail verify --limit {}M {subject}", limit.bytes / MIB))
}

/// A recorded command line, which may be anybody's text, as words that a shell only passes on.
/// `None` unless every word can be shown as it is.
fn requoted(line: &[u8]) -> Option<String> {
    let text = Name::from(line).to_string();
    // `$'...'` is how the recorder writes a word with control characters.
    if text.as_bytes() != line
        || text.len() > LONGEST_COMMAND
        || text.split(' ').any(|word| word.starts_with("$'"))
    {
        return None;
    }
    let words = shlex::split(&text)?.into_iter();
    let words = Vec::from_iter(words.map(|it| Name::from(it).to_shell_word()));
    (!words.is_empty()).then(|| words.join(" "))
}

#[cfg(test)]
mod tests {
    use super::requoted;

    #[test]
    fn a_command_stays_words() {
        let ordinary = r"sh -c 'echo it'\''s $HOME > a' '' -j2";
        assert_eq!(requoted(ordinary.as_bytes()).unwrap(), ordinary);
        assert_eq!(requoted(b"a; b $(c) `d`").unwrap(), "'a;' b '$(c)' '`d`'");
        for line in [&b"a\nb"[..], b"a 'b", b"a \xff", br"a $'b\n'", b"# a"] {
            assert_eq!(requoted(line), None);
        }
    }
}
