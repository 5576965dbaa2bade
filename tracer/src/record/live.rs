//! The line on a terminal that says how a recording is going.

use super::summary::Summary;
use crate::cli::RecordArgs;
use nix::unistd::{getpgrp, tcgetpgrp};
use pagetrail_formats::units::format_bytes;
use std::io::{IsTerminal, Write, stderr};
use std::time::Duration;

/// The fewest epochs on which `pagetrail advise` judges a workload that runs on.
const EPOCHS_FOR_ADVICE: u64 = 12;
const INTERVAL: Duration = Duration::from_secs(1);

pub struct LiveLine {
    /// `None` where there is no terminal to show it on.
    next: Option<Duration>,
    /// Whether a command writes to the terminal too. The line then takes the last row for itself,
    /// and the command scrolls above it.
    is_shared: bool,
    epoch: Duration,
    cpu_at_start: Duration,
    /// What takes the line off the screen again.
    eraser: String,
}

impl LiveLine {
    pub fn start(args: &RecordArgs, cpu: Duration) -> Self {
        let is_dumb = std::env::var_os("TERM").is_some_and(|name| name == "dumb");
        Self {
            next: (stderr().is_terminal() && !is_dumb && !args.quiet).then_some(INTERVAL),
            is_shared: !args.command.is_empty(),
            epoch: args.epoch,
            cpu_at_start: cpu,
            eraser: String::new(),
        }
    }

    pub fn is_due(&self, now: Duration) -> bool {
        self.next.is_some_and(|next| next <= now)
    }

    pub fn show(&mut self, now: Duration, bytes: u64, cpu: Duration, summary: &Summary) {
        self.next = Some(Duration::from_secs(now.as_secs()) + INTERVAL);
        if !is_ours_to_draw_on() {
            return self.erase();
        }
        let (rows, columns) = size();
        let mut text = self.text(now, bytes, cpu, summary);
        text.truncate(columns.saturating_sub(1));
        if !self.is_shared || rows < 3 {
            self.eraser = "\r\x1b[K".into();
            return write(&format!("\r{text}\x1b[K"));
        }
        // Going down a row and up again scrolls if the cursor is on the last.
        let room = if self.eraser.is_empty() {
            "\x1bD\x1b[A"
        } else {
            ""
        };
        let above = rows - 1;
        write(&format!(
            "{room}\x1b7\x1b[1;{above}r\x1b[{rows};1H{text}\x1b[K\x1b8"
        ));
        self.eraser = format!("\x1b7\x1b[r\x1b[{rows};1H\x1b[K\x1b8");
    }

    pub fn erase(&mut self) {
        write(&std::mem::take(&mut self.eraser));
    }

    fn text(&self, now: Duration, bytes: u64, cpu: Duration, summary: &Summary) -> String {
        let advice = match EPOCHS_FOR_ADVICE.saturating_sub(summary.epochs) {
            _ if summary.has_blind_spot() => "pages unseen: no advice".into(),
            0 => "enough for advice".into(),
            _ if self.is_shared => "advice when it ends".into(),
            left => {
                let wait = self.epoch * left as u32;
                format!("{:.0} s more for advice", wait.as_secs_f64().ceil())
            }
        };
        let memory = match bytes {
            0 => String::new(),
            _ => format!(" | {} in use", format_bytes(bytes)),
        };
        format!(
            "{}:{:02}{memory} | {:.1}% CPU, {:.0} ms stall | {advice}",
            now.as_secs() / 60,
            now.as_secs() % 60,
            100.0 * (cpu - self.cpu_at_start).div_duration_f64(now),
            summary.stall_ns as f64 / 1e6,
        )
    }
}

impl Drop for LiveLine {
    fn drop(&mut self) {
        self.erase();
    }
}

/// Not from the background, nor over a program that takes keys one by one and so runs the screen.
fn is_ours_to_draw_on() -> bool {
    use nix::sys::termios::{LocalFlags, tcgetattr};
    let is_behind = tcgetpgrp(stderr()).is_ok_and(|group| group != getpgrp());
    let is_by_line = tcgetattr(stderr()).is_ok_and(|t| t.local_flags.contains(LocalFlags::ICANON));
    !is_behind && is_by_line
}

/// Rows and columns. A terminal that does not say has no rows and the usual width.
fn size() -> (usize, usize) {
    let size = terminal_size::terminal_size_of(stderr());
    size.map_or((0, 80), |(width, height)| (height.0.into(), width.0.into()))
}

fn write(text: &str) {
    let _ = stderr().write_all(text.as_bytes());
}
