//! Starting, deadlines, signals and exit statuses.

use super::{names_in, scratch, worker};
use crate::support::*;
use nix::sys::signal::Signal;
use pagetrail_formats::Exit;
use std::io::Write;
use std::process::Stdio;

pub fn cases() -> Vec<Case> {
    vec![
        Case::alone(
            "lifecycle::a_command_is_recorded_and_its_status_kept",
            command,
        ),
        Case::alone(
            "lifecycle::a_command_that_cannot_run_leaves_no_trace",
            cannot_run,
        ),
        Case::alone(
            "lifecycle::a_commands_daemon_is_followed_to_its_end",
            daemon,
        ),
        Case::alone("lifecycle::the_last_epoch_tells_how_it_ended", endings),
        Case::alone("lifecycle::user_runs_the_command", user),
        Case::alone("lifecycle::signals_finish_the_trace", signals),
        Case::alone("lifecycle::sigterm_reaches_the_command", forwarding),
        Case::alone("lifecycle::a_command_may_signal_its_own_group", own_group),
        Case::alone("lifecycle::kill_9_keeps_every_finished_epoch", kill_9),
        Case::alone(
            "lifecycle::epochs_are_contiguous_and_late_ones_say_so",
            late,
        ),
        Case::alone("lifecycle::duration_leaves_the_command_running", duration),
        Case::alone("lifecycle::terminate_ends_the_command", terminate),
        Case::alone(
            "lifecycle::the_recording_ends_with_its_process",
            target_exits,
        ),
        Case::alone("lifecycle::an_empty_recording_is_a_failure", empty),
    ]
}

fn command(_: &mut Lab) -> Outcome {
    let folder = scratch();
    let script = "cat /etc/passwd >/dev/null; sleep 0.3; exit 7";
    let (status, log) = run(record(folder.path(), "--epoch 100ms -- sh -c").arg(script));
    assert_eq!(status, 7, "{log}");
    assert!(
        log.contains("Recorded ") && log.contains("Next: pagetrail advise trace.pgt"),
        "{log}"
    );
    let (header, epochs, losses) = read_trace(&folder.path().join("trace.pgt"));
    assert_eq!(header.target.to_string(), format!("sh -c '{script}'"));
    assert_eq!((header.epoch_ns, losses), (Some(100_000_000), vec![]));
    assert!(
        epochs
            .iter()
            .flat_map(|e| &e.processes)
            .any(|p| p.name == "sh".into())
    );
    assert!(
        epochs
            .iter()
            .all(|epoch| epoch.quality.tracer_cpu_ns > Some(0))
    );
    Ok(())
}

fn endings(_: &mut Lab) -> Outcome {
    for (script, is_cut_short, exit) in [
        ("exit 0", false, Exit::Status(0)),
        ("exit 137", false, Exit::Status(137)),
        ("kill -9 $$", false, Exit::Signal(9)),
        ("exec sleep 600", true, Exit::Stopped),
    ] {
        let mut recorder = Recorder::start_with("--epoch 1h -- sh -c", |command| {
            command
                .arg(format!("read line; {script}"))
                .stdin(Stdio::piped());
        });
        assert_eq!(recorder.epoch().detail.exit, None);
        drop(recorder.process.stdin.take());
        is_cut_short.then(|| recorder.signal(Signal::SIGTERM));
        assert_eq!(recorder.next_epoch().detail.exit, Some(exit), "{script}");
        recorder.wait();
    }
    Ok(())
}

fn cannot_run(_: &mut Lab) -> Outcome {
    let folder = scratch();
    std::fs::write(folder.path().join("trace.pgt"), "precious").unwrap();
    for (program, expected) in [("no-such-program", 127), ("./trace.pgt", 126)] {
        let (status, log) = run(record(folder.path(), "--force --").arg(program));
        assert!(
            status == expected && log.contains(program),
            "{status}: {log}"
        );
        assert_eq!(names_in(folder.path()), ["trace.pgt"]);
        assert_eq!(
            std::fs::read(folder.path().join("trace.pgt")).unwrap(),
            b"precious"
        );
    }
    Ok(())
}

fn daemon(_: &mut Lab) -> Outcome {
    let mut recorder = Recorder::start_with("--epoch 1h -- sh -c", |command| {
        command
            .arg("exec 3<&0; setsid cat <&3 >echoed & exit 5")
            .stdin(Stdio::piped());
    });
    recorder.await_message("The command has exited");
    let mut input = recorder.process.stdin.take().unwrap();
    input.write_all(b"x").unwrap();
    wait_for("cat to run", || {
        std::fs::read(recorder.path("echoed"))
            .ok()
            .filter(|text| !text.is_empty())
    });
    let seen = recorder.epoch();
    assert!(
        seen.times
            .iter()
            .any(|(process, time)| process.name == "cat".into() && !time.ended)
    );
    drop(input);
    assert_eq!(recorder.wait().code(), Some(5));
    Ok(())
}

fn user(_: &mut Lab) -> Outcome {
    let folder = scratch();
    let script = "id -u; id -G; grep CapEff /proc/self/status";
    let output = record(folder.path(), "--user 4321:8765 -- /bin/sh -c")
        .arg(script)
        .output()
        .unwrap();
    assert_eq!(
        String::from_utf8_lossy(&output.stdout),
        "4321\n8765\nCapEff:\t0000000000000000\n"
    );
    Ok(())
}

fn signals(_: &mut Lab) -> Outcome {
    let (child, memory) = worker(256);
    for signal in [Signal::SIGINT, Signal::SIGTERM] {
        let mut recorder = Recorder::start(&format!("--epoch 1h --pid {}", child.pid()));
        child.step();
        recorder.signal(signal);
        assert_eq!(recorder.wait().code(), Some(0), "{}", recorder.log());
        assert!(
            !recorder.next_epoch().of(&memory).referenced.is_empty(),
            "the last epoch is lost"
        );
        assert_eq!(read_trace(&recorder.path("trace.pgt")).2, []);
    }
    child.step();
    Ok(())
}

fn forwarding(_: &mut Lab) -> Outcome {
    let mut recorder = Recorder::start("--epoch 1h -- sleep 600");
    recorder.epoch();
    recorder.signal(Signal::SIGTERM);
    assert_eq!(recorder.wait().code(), Some(128 + 15));
    let (_, epochs, losses) = read_trace(&recorder.path("trace.pgt"));
    assert_eq!((epochs.len(), losses), (2, vec![]));
    Ok(())
}

/// The recorder is in that group too, and must still see the command's end.
fn own_group(_: &mut Lab) -> Outcome {
    use std::os::unix::process::CommandExt;
    let folder = scratch();
    let mut command = record(folder.path(), "-- sh -c");
    command.arg("trap '' TERM; kill 0; sleep 0.3; exit 7");
    assert_eq!(run(command.process_group(0)).0, 7);
    let epochs = read_trace(&folder.path().join("trace.pgt")).1;
    let times = &epochs.last().unwrap().times;
    assert!(!times.is_empty() && times.iter().all(|time| time.ended));
    Ok(())
}

fn kill_9(_: &mut Lab) -> Outcome {
    let (child, _memory) = worker(256);
    let flags = format!("--epoch 1h --pid {}", child.pid());
    let mut recorder = Recorder::start(&flags);
    let finished = [(); 3].map(|()| {
        child.step();
        recorder.epoch().epoch
    });
    recorder.signal(Signal::SIGKILL);
    recorder.wait();
    assert_eq!(read_trace(&recorder.path("trace.pgt")).1, finished);
    child.step();
    // What the dead recorder claimed is free again.
    Recorder::start(&flags);
    Ok(())
}

fn late(_: &mut Lab) -> Outcome {
    let (child, _memory) = worker(16);
    let mut recorder = Recorder::start(&format!("--epoch 100ms --pid {}", child.pid()));
    recorder.next_epoch();
    recorder.stop();
    std::thread::sleep(std::time::Duration::from_millis(600));
    recorder.signal(Signal::SIGCONT);
    while recorder.next_epoch().epoch.quality.late_ns < Some(400_000_000) {}
    recorder.signal(Signal::SIGINT);
    recorder.wait();
    assert!(recorder.log().contains("ended late"), "{}", recorder.log());
    let (_, epochs, _) = read_trace(&recorder.path("trace.pgt"));
    for pair in epochs.windows(2) {
        assert_eq!(pair[0].index + 1, pair[1].index);
        assert_eq!(pair[0].start_ns + pair[0].duration_ns, pair[1].start_ns);
    }
    Ok(())
}

fn duration(_: &mut Lab) -> Outcome {
    let mut recorder = Recorder::start_with("--duration 200ms -- sh -c", |command| {
        command
            .arg("read status; exit $status")
            .stdin(Stdio::piped());
    });
    recorder.await_message("runs on");
    let (_, epochs, losses) = read_trace(&recorder.path("trace.pgt"));
    assert!(epochs.len() == 1 && epochs[0].duration_ns >= 200_000_000 && losses.is_empty());
    recorder
        .process
        .stdin
        .take()
        .unwrap()
        .write_all(b"9\n")
        .unwrap();
    assert_eq!(recorder.wait().code(), Some(9));
    Ok(())
}

fn terminate(_: &mut Lab) -> Outcome {
    let mut recorder = Recorder::start("--duration 200ms --terminate -- sleep 600");
    assert_eq!(recorder.wait().code(), Some(0), "{}", recorder.log());
    Ok(())
}

fn target_exits(_: &mut Lab) -> Outcome {
    let (child, _memory) = worker(16);
    let mut recorder = Recorder::start(&format!("--epoch 100ms --pid {}", child.pid()));
    recorder.next_epoch();
    drop(child);
    assert_eq!(recorder.wait().code(), Some(0), "{}", recorder.log());
    Ok(())
}

fn empty(_: &mut Lab) -> Outcome {
    guest_only("making a cgroup")?;
    let folder = scratch();
    std::fs::create_dir("/sys/fs/cgroup/empty").unwrap();
    let (status, log) = run(&mut record(
        folder.path(),
        "--cgroup empty --duration 200ms",
    ));
    assert!(status == 1 && log.contains("error: "), "{status}: {log}");
    assert!(names_in(folder.path()).is_empty());
    Ok(())
}
