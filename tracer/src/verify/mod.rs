//! `verify`: tries a memory limit, on a command or on a running workload, and says whether it held.

mod command;
mod report;
mod running;

use crate::cli::VerifyArgs;
use anyhow::Result;
use std::process::ExitCode;

pub fn run(args: &VerifyArgs) -> Result<ExitCode> {
    let report = match args.command.is_empty() {
        true => running::run(args)?,
        false => match command::run(args)? {
            Ok(report) => report,
            Err(error) => return Ok(error.report()),
        },
    };
    report.print(args.format)
}
