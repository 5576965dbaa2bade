//! Where a trace came from. The header says so in words, which are read here and nowhere else.

use pagetrail_formats::Header;
use serde::{Deserialize, Serialize};

/// The header's setting for a workload that was taken from a recording in which it started.
pub(crate) const STARTED_IN_EPOCH: &str = "started-in-epoch";

/// What was traced.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Target {
    /// The trace does not say.
    #[default]
    Unknown,
    /// A command that the recorder ran.
    Command,
    Process,
    Cgroup,
    System,
}

impl Target {
    /// By the first word of [`Header::target`], as the trace format defines it.
    pub fn of(header: &Header) -> Self {
        match header.target.as_bytes().split(|&byte| byte == b' ').next() {
            None | Some(b"") => Self::Unknown,
            Some(b"pid") => Self::Process,
            Some(b"cgroup") => Self::Cgroup,
            Some(b"system") => Self::System,
            Some(_) => Self::Command,
        }
    }
}

/// How a trace came about.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Origin {
    pub target: Target,
    /// Whether a real kernel made it.
    pub is_recording: bool,
    /// Whether it holds a workload from its start.
    pub sees_start: bool,
    /// Whether the pages that it finds resident are the workload's own. What a new one finds in the
    /// page cache was put there by others.
    pub was_running: bool,
}

impl Origin {
    /// A trace whose first epoch is not 0 is a later segment of a recording, or was cut from one.
    pub fn new(header: &Header, first_epoch: u64) -> Self {
        let target = Target::of(header);
        let is_recording = matches!(header.source.as_bytes(), b"pte" | b"idle");
        let sees_start = match header.settings.get(&STARTED_IN_EPOCH.into()) {
            Some(started) => started.to_string() == first_epoch.to_string(),
            None => is_recording && target == Target::Command && first_epoch == 0,
        };
        let was_running = match target {
            Target::Process | Target::Cgroup | Target::System => !sees_start,
            Target::Command | Target::Unknown => is_recording && first_epoch > 0,
        };
        Self {
            target,
            is_recording,
            sees_start,
            was_running,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_form_of_target_has_its_kind() {
        let kinds = [
            ("", Target::Unknown),
            ("pid 12", Target::Process),
            ("cgroup /a/b", Target::Cgroup),
            ("cgroup of container web", Target::Cgroup),
            ("system", Target::System),
            ("systemd-run make", Target::Command),
            ("pidof sshd", Target::Command),
        ];
        for (text, kind) in kinds {
            let header = Header {
                target: text.into(),
                ..Header::default()
            };
            assert_eq!(Target::of(&header), kind, "{text}");
        }
    }
}
