//! `top`, as a table and in a real terminal. A shell script stands in for the recorder.

use crate::recording::{epoch, header, object, uses};
use crate::support::{Scratch, repository, skip};
use pagetrail::formats::*;
use std::fs::File;
use std::io::Write;
use std::process::Command;
use std::time::{Duration, Instant};

/// Gives a recording, and then waits as a recorder would.
const RECORDER: &str =
    "trap '' USR1; echo \"$@\" >asked; echo $$ >recorder; cat node.pgt; exec sleep 600";

fn scratch() -> Scratch {
    let scratch = Scratch::new();
    std::fs::copy(repository("samples/node.pgt"), scratch.path("node.pgt")).unwrap();
    scratch.write("record", RECORDER);
    scratch
}

/// A folder with `pagetrail` and, beside it, a shell that takes the verb for its script.
fn programs() -> tempfile::TempDir {
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let program = folder.path().join("pagetrail");
    std::fs::hard_link(env!("CARGO_BIN_EXE_pagetrail"), program).unwrap();
    std::os::unix::fs::symlink("/bin/sh", folder.path().join("pagetrail-record")).unwrap();
    folder
}

#[track_caller]
fn wait_until<T>(what: &str, mut look: impl FnMut() -> Result<T, String>) -> T {
    let began = Instant::now();
    loop {
        match look() {
            Ok(found) => return found,
            Err(seen) => assert!(began.elapsed().as_secs() < 60, "no {what} in:\n{seen}"),
        }
        std::thread::sleep(Duration::from_millis(30));
    }
}

/// `top` in tmux at 80 by 24, under a shell that notes how it leaves the terminal.
struct Terminal {
    scratch: Scratch,
    _programs: tempfile::TempDir,
}

impl Terminal {
    fn open(scratch: Scratch, environment: &str, arguments: &str) -> Option<Self> {
        if Command::new("tmux").arg("-V").output().is_err() {
            skip("tmux is not installed");
            return None;
        }
        let programs = programs();
        let program = programs.path().join("pagetrail").display().to_string();
        let script = format!(
            "echo before; stty -g >modes
             {environment} sh -c 'echo $$ >top; exec \"$@\"' sh '{program}' top {arguments}
             status=$?; stty -g | cmp modes && echo \"restored $status\"; exec sleep 600"
        );
        scratch.write("script", script);
        let terminal = Self {
            scratch,
            _programs: programs,
        };
        terminal.tmux(&["new-session", "-d", "-x80", "-y24", "sh script"]);
        Some(terminal)
    }

    fn tmux(&self, arguments: &[&str]) -> String {
        let mut tmux = Command::new("tmux");
        tmux.args(["-u", "-f/dev/null", "-Ssocket"]).args(arguments);
        tmux.current_dir(self.scratch.path(""))
            .env_remove("NO_COLOR");
        String::from_utf8(tmux.output().unwrap().stdout).unwrap()
    }

    /// Presses keys that are separated by spaces, and gives the screen once it has `text`.
    #[track_caller]
    fn press(&self, keys: &str, text: &str) -> String {
        for key in keys.split_whitespace() {
            self.tmux(&["send-keys", key]);
        }
        wait_until(text, || match self.tmux(&["capture-pane", "-p"]) {
            screen if screen.contains(text) => Ok(screen),
            screen => Err(screen),
        })
    }

    #[track_caller]
    fn assert_restored(&self, keys: &str, status: i32) -> String {
        let screen = self.press(keys, &format!("restored {status}"));
        assert!(screen.starts_with("before\n"), "{screen}");
        let modes = self.tmux(&["display", "-p", "#{alternate_on} #{cursor_flag}"]);
        assert_eq!(modes, "0 1\n");
        screen
    }

    fn has_colour(&self) -> bool {
        let styled = self.tmux(&["capture-pane", "-pe"]);
        styled.replace("\x1b[39m", "").contains("\x1b[3")
    }

    fn pid(&self, of: &str) -> String {
        let text = std::fs::read_to_string(self.scratch.path(of)).unwrap();
        text.trim().into()
    }

    #[track_caller]
    fn await_end(&self, of: &str) {
        let stat = format!("/proc/{}/stat", self.pid(of));
        wait_until("end", || match std::fs::read_to_string(&stat) {
            Ok(stat) if !stat.contains(") Z ") => Err(stat),
            _ => Ok(()),
        });
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        self.tmux(&["kill-server"]);
    }
}

#[test]
fn the_table_names_the_container_and_the_file_and_agrees_with_advise() {
    let scratch = scratch();
    let rows = scratch.rows("top node.pgt");
    let states: Vec<_> = rows.iter().map(|row| row.text("state")).collect();
    assert_eq!(states, [&["thrashing"][..], &["running"; 9]].concat());
    let cause = (rows[0].text("name"), rows[0].text("cause"));
    assert_eq!(cause, ("shop-orders", "/data/history.db"));
    for advised in scratch.advice("node.pgt")["workloads"].as_array().unwrap() {
        let row = rows.iter().find(|row| advised["name"] == row.text("name"));
        assert_eq!(
            advised["limit_bytes"],
            row.unwrap().count("advised_limit_bytes")
        );
    }
    let earlier = scratch.rows("top node.pgt --to 30s");
    assert!(
        earlier
            .iter()
            .all(|row| row.is_empty("cause") && row.is_empty("need_bytes"))
    );
    let end = scratch.ok("top node.pgt --last 75s");
    assert!(end.contains("the need, of 75 s."), "{end}");
    let table = scratch.ok("top node.pgt");
    assert!(
        table.contains("\nshop-orders: /data/history.db (about"),
        "{table}"
    );
    scratch.write("list", "1 2 3 1 2 3");
    assert!(scratch.fails(2, "top list").contains("list: it is a list"));
}

#[test]
fn the_keys_lead_through_a_recording() {
    let Some(terminal) = Terminal::open(scratch(), "", "node.pgt") else {
        return;
    };
    let screen = terminal.press("", "30/30\n");
    assert!(screen.contains("STATE\n> shop-orders "), "{screen}");
    assert!(screen.contains(" thrashing\n    └ /data/history.db (about"));
    assert!(terminal.has_colour());
    let inside = terminal.press("Enter", "PREDICTED WAIT");
    assert!(inside.contains("CLASS\n> /data/history.db "), "{inside}");
    terminal.press("Down", "\n> /data/index.db ");
    terminal.press("Enter Left", " 29/30\n");
    assert!(!terminal.press("g", " 1/30\n").contains("thrashing"));
    terminal.press("w", "thrashing");
    terminal.press("G > Home", "STATE\n> shop-api ");
    terminal.press("r Home", "STATE\n> shop-worker ");
    let filtered = terminal.press("/ M a Enter", "/Ma  Esc");
    assert_eq!(filtered.matches(" running").count(), 2, "{filtered}");
    terminal.press("?", "Its limit is below the advised one");
    terminal.tmux(&["resize-window", "-x30", "-y5"]);
    terminal.press("Space", "NAME");
    terminal.tmux(&["resize-window", "-x80", "-y24"]);
    terminal.assert_restored("q", 0);
}

#[test]
fn hostile_names_stay_text_and_no_colour_means_none() {
    let names = [
        "\x1b]2;owned\x07\x1b[31m\n\u{202e}".into(),
        "界".repeat(1000),
        "a\u{301}".repeat(900),
    ];
    let mut writer = pgt::Writer::new(Vec::new(), &header()).unwrap();
    let (mut epoch, mut detail) = (epoch(0, Vec::new()), Detail::default());
    for (id, name) in (0..).zip(names) {
        let mut workload = Workload::default();
        workload.name = WorkloadName::new(WorkloadKind::Container, name.clone(), "");
        (workload.id, workload.objects) = (WorkloadId(id), vec![ObjectId(id)]);
        let charge = workload.detail.charge.insert(Charge::default());
        (charge.scope, charge.file_refaults) = (ChargeScope::Cgroup, Some(9000 - id));
        epoch.objects.push(object(id, ObjectKind::File, name));
        epoch.activity.push(uses(id, 0..9000));
        detail.workloads.push(workload);
    }
    writer
        .write_detailed(&Block::Epoch(epoch), Some(&detail))
        .unwrap();
    writer.finish().unwrap();
    let scratch = scratch();
    scratch.write("bad.pgt", writer.into_inner());
    assert!(!scratch.ok("top bad.pgt").contains(['\x1b', '\u{202e}']));

    let Some(terminal) = Terminal::open(scratch, "NO_COLOR=1", "bad.pgt") else {
        return;
    };
    let screen = terminal.press("", "1/1\n");
    assert_eq!(screen.matches(" refaulting\n").count(), 3, "{screen}");
    assert_eq!(screen.matches(" of the refaults)\n").count(), 3, "{screen}");
    assert!(!terminal.has_colour());
    let inside = terminal.press("Enter", "Esc back");
    assert!(
        inside.contains(r"\u{1b}]2;owned\u{7}\u{1b}[31m\n"),
        "{inside}"
    );
    assert!(
        !terminal
            .tmux(&["display", "-p", "#{pane_title}"])
            .contains("owned")
    );
    terminal.assert_restored("C-c", 0);
}

#[test]
fn a_growing_trace_is_followed() {
    let scratch = scratch();
    let whole = std::fs::read(scratch.path("node.pgt")).unwrap();
    let (early, late) = whole.split_at(whole.len() / 4);
    let mut file = File::create(scratch.path("live.pgt")).unwrap();
    file.lock().unwrap();
    file.write_all(early).unwrap();
    assert!(scratch.rows("top live.pgt")[0].is_empty("cause"));
    let Some(terminal) = Terminal::open(scratch, "", "live.pgt") else {
        return;
    };
    terminal.press("", "live.pgt");
    file.write_all(late).unwrap();
    drop(file);
    assert!(
        terminal
            .press("", "RECORDER STOPPED")
            .contains("└ /data/history.db")
    );
    terminal.assert_restored("q", 0);
}

#[test]
fn however_it_ends_the_recorder_ends_too() {
    for end in ["q", "TERM", "HUP", "KILL", "the terminal closes"] {
        let Some(terminal) = Terminal::open(scratch(), "", "--container=-web --epoch 1s") else {
            return;
        };
        terminal.press("", "shop-orders");
        assert_eq!(
            terminal.pid("asked"),
            "--quiet --output=- --epoch=1s --container=-web"
        );
        let kill =
            || terminal.tmux(&["run-shell", &format!("kill -{end} {}", terminal.pid("top"))]);
        match end {
            "q" => terminal.assert_restored("q", 0),
            "TERM" | "HUP" => kill() + &terminal.assert_restored("", 0),
            "KILL" => kill(),
            _ => terminal.tmux(&["kill-server"]),
        };
        terminal.await_end("top");
        terminal.await_end("recorder");
    }
}

#[test]
fn a_recorder_that_fails_is_quoted() {
    let (scratch, programs) = (scratch(), programs());
    let once = || {
        let mut top = Command::new(programs.path().join("pagetrail"));
        top.args(["top", "--pid=1", "--duration=1m", "--format=csv"]);
        top.current_dir(scratch.path("")).output().unwrap()
    };
    assert_eq!(once().stdout.split(|&byte| byte == b'\n').count(), 12);
    let refusal = "printf 'error: no such \\033c\\n  --container web\\n' >&2; exit 1";
    scratch.write("record", refusal);
    let refused = once();
    let expected = "pagetrail: no such \\u{1b}c\n  --container web\n";
    assert_eq!(
        (refused.status.code(), &refused.stderr[..]),
        (Some(1), expected.as_bytes())
    );

    scratch.write(
        "record",
        "trap '' USR1; head -c 20000 node.pgt; echo error: gone >&2; exit 1",
    );
    let Some(terminal) = Terminal::open(scratch, "", "--pid 1") else {
        return;
    };
    terminal.press("", "\ngone\n");
    assert!(
        terminal
            .assert_restored("q", 1)
            .contains("pagetrail: gone\n")
    );
}
