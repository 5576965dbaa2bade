//! Moving and signalling a cgroup's processes, and removing the cgroup.

use super::files::{children, own_processes};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use std::path::Path;
use std::time::{Duration, Instant};
use std::{fs, io};

const SHORTEST_PAUSE: Duration = Duration::from_millis(2);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

pub fn move_to(folder: &Path, pid: i32) -> io::Result<()> {
    fs::write(folder.join("cgroup.procs"), pid.to_string())
}

pub fn signal_all(folder: &Path, signal: Signal) {
    // From Linux 5.14 the kernel does it, and no fork escapes.
    if signal != Signal::SIGKILL || fs::write(folder.join("cgroup.kill"), "1").is_err() {
        for pid in members(folder) {
            let _ = kill(Pid::from_raw(pid), signal);
        }
    }
}

/// Moves the processes of `folder` to `home` and removes it, trying for as long as `patience`.
/// Cgroups that the command made below it may have limits, so their processes stay until they end.
pub fn dissolve(folder: &Path, home: &Path, patience: Duration) {
    let start = Instant::now();
    loop {
        for pid in members(folder) {
            let _ = move_to(home, pid);
        }
        let events = fs::read_to_string(folder.join("cgroup.events"));
        if events.is_ok_and(|events| events.contains("populated 0")) {
            remove_tree(folder);
        }
        if !folder.exists() || start.elapsed() > patience {
            return;
        }
        std::thread::sleep(start.elapsed().clamp(SHORTEST_PAUSE, LONGEST_PAUSE));
    }
}

/// A process in another pid namespace is listed as 0, which to `kill` means our own group.
fn members(folder: &Path) -> impl Iterator<Item = i32> {
    let pids = own_processes(folder).into_iter();
    pids.filter(|&pid| pid > 0).map(|pid| pid as i32)
}

fn remove_tree(folder: &Path) {
    children(folder).for_each(|child| remove_tree(&child));
    let _ = fs::remove_dir(folder);
}
