//! The files that a recorder leaves, and disks that are full or slow.

use super::{names_in, scratch, worker};
use crate::support::*;
use nix::sys::resource::{Resource, setrlimit};
use nix::sys::signal::Signal;
use pagetrail_formats::{Block, Source, pgt::Reader};
use std::fs;
use std::io::{Read, Write};
use std::os::unix::{fs::MetadataExt, process::CommandExt};
use std::process::{Command, Stdio};

pub fn cases() -> Vec<Case> {
    vec![
        Case::alone("output::is_private_and_the_sudo_users", private),
        Case::alone("output::force_writes_through_no_hard_link", hard_link),
        Case::alone(
            "output::a_trace_being_written_is_not_lost_quietly",
            being_written,
        ),
        Case::alone("output::segments_stand_alone_under_the_cap", rotation),
        Case::alone(
            "output::an_earlier_recording_is_kept_or_replaced_on_request",
            restart,
        ),
        Case::alone(
            "output::a_size_limit_leaves_a_whole_trace_and_the_command",
            size_limit,
        ),
        Case::alone("output::a_full_disk_leaves_a_whole_trace", full_disk),
        Case::alone("output::a_blocked_writer_delays_no_sample", slow_disk),
        Case::alone("output::a_closed_pipe_is_a_quiet_end", closed_pipe),
    ]
}

fn private(_: &mut Lab) -> Outcome {
    let folder = scratch();
    let mut command = record(
        folder.path(),
        "-o out --rotate-time 1h --duration 100ms --terminate -- sleep 600",
    );
    let (status, log) = run(command.envs([("SUDO_UID", "4321"), ("SUDO_GID", "8765")]));
    assert_eq!(status, 0, "{log}");
    let out = folder.path().join("out");
    for (path, mode) in [(out.join(&names_in(&out)[0]), 0o600), (out, 0o700)] {
        let file = path.metadata().unwrap();
        assert_eq!(
            (file.uid(), file.gid(), file.mode() & 0o7777),
            (4321, 8765, mode)
        );
    }
    Ok(())
}

fn hard_link(_: &mut Lab) -> Outcome {
    let folder = scratch();
    let [other, trace] = ["other", "trace.pgt"].map(|name| folder.path().join(name));
    fs::write(&other, "precious").unwrap();
    fs::hard_link(&other, &trace).unwrap();
    assert_eq!(
        run(&mut record(
            folder.path(),
            "--force --duration 100ms --terminate -- sleep 600"
        ))
        .0,
        0
    );
    assert_eq!(fs::read(other).unwrap(), b"precious");
    assert!(!read_trace(&trace).1.is_empty());
    Ok(())
}

fn being_written(_: &mut Lab) -> Outcome {
    let (child, _memory) = worker(16);
    let mut recorder = Recorder::start(&format!("--epoch 1h --pid {}", child.pid()));
    recorder.epoch();
    let (status, log) = run(&mut record(recorder.folder.path(), "--force -- true"));
    assert!(
        status == 1 && log.contains("another recorder is writing it"),
        "{log}"
    );
    recorder.epoch();
    fs::remove_file(recorder.path("trace.pgt")).unwrap();
    recorder.signal(Signal::SIGINT);
    assert_eq!(recorder.wait().code(), Some(1));
    assert!(recorder.log().contains("was deleted"), "{}", recorder.log());
    Ok(())
}

fn rotation(_: &mut Lab) -> Outcome {
    const CAP: u64 = 32 << 10;
    let (child, memory) = worker(2048);
    let mut recorder = Recorder::start(&format!(
        "-o out --epoch 100ms --max-size {CAP} --rotate-time 200ms --pid {}",
        child.pid()
    ));
    let out = recorder.path("out");
    wait_for("the first segments to be deleted", || {
        child.step();
        let is_early = |name: &String| name.ends_with("00000.pgt") || name.ends_with("00001.pgt");
        (!names_in(&out).iter().any(is_early)).then_some(())
    });
    recorder.signal(Signal::SIGTERM);
    assert_eq!(recorder.wait().code(), Some(0), "{}", recorder.log());
    let paths: Vec<_> = names_in(&out).iter().map(|name| out.join(name)).collect();
    assert!(
        paths.len() > 1
            && paths
                .iter()
                .map(|path| path.metadata().unwrap().len())
                .sum::<u64>()
                <= CAP
    );
    let segments: Vec<_> = paths.iter().map(|path| read_trace(path)).collect();
    for (_, epochs, losses) in &segments {
        let first = History::default().add(epochs[0].clone()).of(&memory);
        assert_eq!((&first.resident, losses), (&memory.all(), &vec![]));
    }
    for pair in segments.windows(2) {
        let ((older, its_epochs, _), (newer, epochs, _)) = (&pair[0], &pair[1]);
        assert_eq!(
            (older.recording, older.segment + 1),
            (newer.recording, newer.segment)
        );
        assert_eq!(its_epochs.last().unwrap().index + 1, epochs[0].index);
    }
    Ok(())
}

fn restart(_: &mut Lab) -> Outcome {
    let folder = scratch();
    for (flag, status, subfolders) in [
        ("", 0, 0),
        ("", 1, 0),
        ("--force", 0, 0),
        ("--keep-earlier", 0, 1),
        ("--keep-earlier", 0, 2),
    ] {
        let flags =
            format!("-o out --max-size 1G {flag} --duration 100ms --terminate -- sleep 600");
        assert_eq!(run(&mut record(folder.path(), &flags)).0, status, "{flag}");
        let names = names_in(&folder.path().join("out"));
        let segments = names.iter().filter(|name| name.ends_with(".pgt")).count();
        assert_eq!((segments, names.len()), (1, 1 + subfolders), "{flag}");
    }
    Ok(())
}

/// No epoch is torn. Only the end marker is missing, which tells a reader that the trace stops early.
#[track_caller]
fn assert_whole(trace: &std::path::Path) {
    let (_, epochs, losses) = read_trace(trace);
    assert!(
        !epochs.is_empty() && matches!(&losses[..], [loss] if loss.what.contains("no end marker")),
        "{} epochs, {losses:?}",
        epochs.len()
    );
}

/// Ends epochs as fast as the recorder takes them, until it gives up.
fn fill_up(recorder: &Recorder) {
    wait_for("a write to fail", || {
        recorder.signal(Signal::SIGUSR1);
        recorder.log().contains("error: cannot write").then_some(())
    });
}

fn size_limit(_: &mut Lab) -> Outcome {
    let mut recorder = Recorder::start_with("--epoch 1h -- sh -c", |command| {
        command
            .arg("read line; echo $line >survived")
            .stdin(Stdio::piped());
        // SAFETY: `setrlimit` is async-signal-safe.
        unsafe { command.pre_exec(|| Ok(setrlimit(Resource::RLIMIT_FSIZE, 6000, 6000)?)) };
    });
    fill_up(&recorder);
    assert_whole(&recorder.path("trace.pgt"));
    recorder
        .process
        .stdin
        .take()
        .unwrap()
        .write_all(b"yes\n")
        .unwrap();
    assert_eq!(recorder.wait().code(), Some(1));
    assert_eq!(fs::read(recorder.path("survived")).unwrap(), b"yes\n");
    Ok(())
}

fn full_disk(_: &mut Lab) -> Outcome {
    guest_only("mounting")?;
    let mount = "mkdir /mnt/small && mount -t tmpfs -o size=8k tmpfs /mnt/small";
    assert_eq!(run(Command::new("sh").args(["-c", mount])).0, 0);
    let (child, _memory) = worker(16);
    let mut recorder = Recorder::start(&format!(
        "-o /mnt/small/t.pgt --epoch 1h --pid {}",
        child.pid()
    ));
    fill_up(&recorder);
    assert_eq!(recorder.wait().code(), Some(1));
    assert!(
        recorder.log().contains("No space left"),
        "{}",
        recorder.log()
    );
    assert_whole("/mnt/small/t.pgt".as_ref());
    child.step();
    Ok(())
}

/// A full pipe stands in for a disk that does not answer.
fn slow_disk(_: &mut Lab) -> Outcome {
    let (child, memory) = worker(1024);
    let (mut pipe, mut inlet) = std::io::pipe().unwrap();
    let room = nix::fcntl::fcntl(&pipe, nix::fcntl::F_SETPIPE_SZ(1)).unwrap() as usize;
    let mut recorder = Recorder::start_with(
        &format!("-o - --epoch 1h --pid {}", child.pid()),
        |command| {
            command.stdout(inlet.try_clone().unwrap());
        },
    );
    let mut trace = vec![0; room];
    let header_bytes = pipe.read(&mut trace).unwrap();
    trace.truncate(header_bytes);
    inlet.write_all(&vec![0; room]).unwrap();
    drop(inlet);
    let process = procfs::process::Process::new(recorder.process.id() as i32).unwrap();
    for _ in 0..3 {
        child.step();
        recorder.signal(Signal::SIGUSR1);
        wait_for("the signal to be taken", || {
            (process.status().unwrap().shdpnd == 0).then_some(())
        });
        let is_polling = |call: String| call.starts_with(&format!("{} ", libc::SYS_ppoll));
        let call = || fs::read_to_string(format!("/proc/{}/syscall", process.pid)).unwrap();
        wait_for("the sample to be over", || is_polling(call()).then_some(()));
    }
    recorder.signal(Signal::SIGINT);
    pipe.read_exact(&mut vec![0; room]).unwrap();
    pipe.read_to_end(&mut trace).unwrap();
    assert_eq!(recorder.wait().code(), Some(0));
    let (mut reader, mut history) = (Reader::new(trace.as_slice()).unwrap(), History::default());
    for seed in 0..3 {
        let Some(Block::Epoch(epoch)) = reader.next_block().unwrap() else {
            panic!("too few epochs")
        };
        assert_eq!(
            history.add(epoch).of(&memory).referenced,
            random_pages(1024, seed)
        );
    }
    Ok(())
}

fn closed_pipe(_: &mut Lab) -> Outcome {
    let (child, _memory) = worker(16);
    let mut recorder = Recorder::start_with(
        &format!("-o - --epoch 100ms --pid {}", child.pid()),
        |command| {
            command.stdout(Stdio::piped());
        },
    );
    drop(recorder.process.stdout.take());
    assert_eq!(recorder.wait().code(), Some(0));
    assert!(!recorder.log().contains("error"), "{}", recorder.log());
    Ok(())
}
