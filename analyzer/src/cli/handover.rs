//! `record`, `doctor` and `verify`, which belong to `pagetrail-record`.

use super::Status;
use anyhow::anyhow;
use std::ffi::OsString;
use std::path::PathBuf;
use std::process::Command;

const RECORDER: &str = "pagetrail-record";

#[derive(clap::Args)]
pub struct Args {
    /// Passed on to pagetrail-record; see --help after the verb
    #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
    arguments: Vec<OsString>,
}

/// Passes on the arguments as typed: clap would drop the `--` before the traced command.
pub fn run() -> anyhow::Result<Status> {
    run_with(std::env::args_os().skip(1))
}

/// Becomes the recorder.
pub fn run_with(arguments: impl Iterator<Item = OsString>) -> anyhow::Result<Status> {
    Err(cannot_run(&replace_with(recorder().args(arguments))))
}

/// The recorder that is beside this program or on `PATH`.
pub fn recorder() -> Command {
    let beside = std::env::current_exe().map(|path| path.with_file_name(RECORDER));
    let beside = beside.ok().filter(|path| path.is_file());
    Command::new(beside.unwrap_or(PathBuf::from(RECORDER)))
}

pub fn cannot_run(error: &std::io::Error) -> anyhow::Error {
    anyhow!(
        "cannot run {RECORDER} ({error}); it runs on Linux, and belongs beside pagetrail or on PATH \
         (from the source: cargo install --path tracer)"
    )
}

/// A flag and its value as one word, so that the value may begin with a dash.
pub fn flag(name: &str, value: impl Into<OsString>) -> OsString {
    OsString::from_iter([format!("--{name}=").into(), value.into()])
}

/// The same for each flag that was given.
pub fn flags<const N: usize>(all: [(&str, &Option<OsString>); N]) -> Vec<OsString> {
    let given = |(name, value): (_, &Option<OsString>)| Some(flag(name, value.as_ref()?));
    all.into_iter().filter_map(given).collect()
}

#[cfg(unix)]
fn replace_with(command: &mut Command) -> std::io::Error {
    #[cfg(target_os = "linux")]
    super::inherited::restore_for(command);
    std::os::unix::process::CommandExt::exec(command)
}

#[cfg(not(unix))]
fn replace_with(_: &mut Command) -> std::io::Error {
    std::io::ErrorKind::Unsupported.into()
}
