//! `serve`, following a recording that the test writes.

use crate::fleet::owner;
use crate::node::{MIB, Replica, START, node, node_header, replica, write_epoch};
use crate::recording::{SECOND, object, uses};
use crate::support::Scratch;
use pagetrail::formats::*;
use std::fs::File;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

const PATIENCE: Duration = Duration::from_secs(120);

struct Server {
    child: Child,
    address: String,
}

impl Server {
    fn start(scratch: &Scratch, arguments: &str) -> Self {
        let mut child = Command::new(env!("CARGO_BIN_EXE_pagetrail"))
            .args(format!("serve --listen 0 --store store {arguments}").split_whitespace())
            .current_dir(scratch.path(""))
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let mut line = String::new();
        BufReader::new(child.stderr.take().unwrap())
            .read_line(&mut line)
            .unwrap();
        let address = line.split('/').nth(2).unwrap_or_default().to_owned();
        let server = Self { child, address };
        assert!(server.address.starts_with("127.0.0.1:"), "{line}");
        server
    }

    fn connect(&self) -> TcpStream {
        let stream = TcpStream::connect(&self.address).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream
    }

    /// A connection that is reset gives what came before.
    fn ask(&self, request: &[u8]) -> String {
        let (mut stream, mut answer) = (self.connect(), Vec::new());
        let _ = stream.write_all(request);
        let _ = stream.read_to_end(&mut answer);
        String::from_utf8(answer).unwrap()
    }

    /// The metrics, once they show this.
    #[track_caller]
    fn until(&self, holds: impl Fn(&str) -> bool) -> String {
        let began = Instant::now();
        loop {
            let text = self.ask(b"GET /metrics HTTP/1.1\r\n\r\n");
            if holds(&text) {
                return text;
            }
            assert!(began.elapsed() < PATIENCE, "{text}");
            std::thread::sleep(Duration::from_millis(20));
        }
    }

    #[track_caller]
    fn after(&self, epochs: u64) -> String {
        self.until(|text| value(text, "epochs_total", "") == Some(epochs))
    }

    /// Its exit status.
    fn stop(mut self) -> Option<i32> {
        Command::new("kill")
            .arg(self.child.id().to_string())
            .status()
            .unwrap();
        self.child.wait().unwrap().code()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

fn value(text: &str, metric: &str, label: &str) -> Option<u64> {
    let is_it = |line: &&str| {
        let name = line
            .split(['{', ' '])
            .next()
            .and_then(|it| it.strip_prefix("pagetrail_"));
        name == Some(metric) && line.contains(label)
    };
    Some(
        text.lines()
            .find(is_it)?
            .rsplit(' ')
            .next()?
            .parse::<f64>()
            .ok()? as u64,
    )
}

/// A trace that is locked, as a recorder's is.
struct Growing {
    writer: pgt::Writer<File>,
    epochs: u64,
}

impl Growing {
    fn new(scratch: &Scratch) -> Self {
        let file = File::create(scratch.path("t.pgt")).unwrap();
        file.lock().unwrap();
        let writer = pgt::Writer::new(file, &node_header("a", START)).unwrap();
        Self { writer, epochs: 0 }
    }

    /// At a pace that lets each save come when it is due.
    fn grow(&mut self, server: &Server, windows: u64, replicas: &[Replica]) -> String {
        let mut text = String::new();
        for _ in 0..windows {
            std::thread::sleep(Duration::from_millis(500));
            (self.epochs..self.epochs + 60)
                .for_each(|it| write_epoch(&mut self.writer, it, replicas));
            self.epochs += 60;
            text = server.after(self.epochs);
        }
        text
    }
}

fn seen(scratch: &Scratch, name: &str) -> f64 {
    owner(&scratch.advice("store"), name)["seen_seconds"]
        .as_f64()
        .unwrap()
}

#[test]
fn the_metrics_and_the_store_say_what_advise_says_of_the_trace() {
    let scratch = Scratch::new();
    let replicas = [
        Replica {
            busy: 70..75,
            ..replica("pod shop/api-5d78c9869d-x7k2p/app", 40, 500)
        },
        Replica {
            thrashes: 100..110,
            ..replica("container shop-web-1 shop/web", 10, 64)
        },
        Replica {
            killed_in: Some(119),
            epochs: 0..150,
            ..replica("container shop-web-2 shop/web", 20, 64)
        },
        Replica {
            epochs: 0..20,
            ..replica("unit gone.service", 5, 0)
        },
        replica("cgroup /../a\"}\\\n#EOF\x1b", 6, 0),
    ];
    scratch.write("t.pgt", node("a", START, 180, &replicas));
    let advice = scratch.advice("t.pgt");
    let server = Server::start(&scratch, "--follow t.pgt");
    let text = server.until(|it| value(it, "seen_seconds", "api") == Some(900));

    let api = r#"{kind="pod",namespace="shop",pod="api-5d78c9869d-x7k2p",container="app",owner_kind="deployment",owner="shop/api/app"}"#;
    let limit = owner(&advice, "shop/api/app")["limit_bytes"].as_u64();
    for (metric, label, expected) in [
        ("need_bytes", api, Some(80 * MIB)),
        ("advised_limit_bytes", api, limit),
        ("limit_bytes", api, Some(500 * MIB)),
        ("pinned_bytes", api, Some(40 * MIB)),
        ("predicted_waiting_ratio", api, Some(0)),
        ("limit_refaults_total", "shop-web-1", Some(500_000)),
        (
            "verdict",
            r#"name="shop-web-1",owner_kind="compose",owner="shop/web",verdict="thrashing""#,
            Some(1),
        ),
        ("kills_total", "shop-web-2", Some(1)),
        ("advised_limit_bytes", "shop-web-2", None),
        ("verdict", r#"doubt="killed""#, Some(1)),
        ("pinned_bytes", "gone.service", None),
        (
            "pinned_bytes",
            r#"name="/../a\"}\\\\n#EOF\\u{1b}""#,
            Some(6 * MIB),
        ),
        ("recorder_cpu_seconds_total", "", Some(1)),
    ] {
        assert_eq!(
            value(&text, metric, label),
            expected,
            "{metric} {label}\n{text}"
        );
    }
    assert!(text.ends_with("# EOF\n") && !text.contains("secret"));
    assert!(
        scratch
            .fails(1, "serve --listen 0 --store store --follow t.pgt")
            .contains("another `pagetrail serve`")
    );
    assert_eq!(server.stop(), Some(0));

    let stored = scratch.advice("store");
    assert_eq!(scratch.files(), 2);
    for row in advice["owners"].as_array().unwrap() {
        let kept = owner(&stored, row["name"].as_str().unwrap());
        for key in ["limit_bytes", "verdict", "replicas", "seen_seconds"] {
            assert_eq!(kept[key], row[key], "{key} of {}", row["name"]);
        }
    }
}

#[test]
fn a_kill_costs_one_window_and_a_restart_remembers_the_rest() {
    let scratch = Scratch::new();
    let replicas = [Replica {
        busy: 10..20,
        ..replica("unit db.service", 40, 0)
    }];
    let mut trace = Growing::new(&scratch);
    let server = Server::start(&scratch, "--follow t.pgt");
    trace.grow(&server, 3, &replicas);
    drop(server);
    assert!((600.0..900.0).contains(&seen(&scratch, "db.service")));

    drop(trace);
    let server = Server::start(&scratch, "--follow t.pgt");
    let text = server.until(|it| value(it, "seen_seconds", "db") == Some(900));
    assert_eq!(value(&text, "need_bytes", "db"), Some(80 * MIB));
    assert!(value(&text, "epochs_total", "") <= Some(60));
    assert_eq!(server.stop(), Some(0));
    assert_eq!(seen(&scratch, "db.service"), 900.0);
}

#[test]
fn what_the_disk_refuses_is_saved_later() {
    let scratch = Scratch::new();
    let replicas = [
        Replica {
            epochs: 0..100,
            ..replica("unit db.service", 40, 0)
        },
        replica("unit b.service", 1, 0),
    ];
    let mut trace = Growing::new(&scratch);
    let server = Server::start(&scratch, "--follow t.pgt");
    trace.grow(&server, 1, &replicas);
    let folders = scratch.path("store").read_dir().unwrap().flatten();
    let folder = folders
        .map(|it| it.path())
        .find(|it| it.to_string_lossy().contains("/db_service"));
    let obstacle = folder.unwrap().join(".saving");
    std::fs::create_dir(&obstacle).unwrap();
    let text = trace.grow(&server, 2, &replicas);
    assert!(value(&text, "store_errors_total", "") > Some(0));
    assert_eq!(seen(&scratch, "db.service"), 5.0);
    std::fs::remove_dir(obstacle).unwrap();
    trace.grow(&server, 1, &replicas);
    assert_eq!(seen(&scratch, "db.service"), 500.0);
}

#[test]
fn days_get_a_file_each_and_old_ones_go() {
    const EPOCH: u64 = 300 * SECOND;
    let scratch = Scratch::new();
    let header = Header {
        target: "cgroup of unit db.service".into(),
        epoch_ns: Some(EPOCH),
        ..node_header("a", 1_700_000_000)
    };
    // A peak on the first day, and a lower one on the fourth.
    let epoch = |index: u64| {
        let mib = [(100, 90), (1000, 60)]
            .iter()
            .find(|it| it.0 == index)
            .map_or(1, |it| it.1);
        let mut heap = uses(index, 0..mib * 16);
        heap.gone = true;
        Epoch {
            index,
            start_ns: index * EPOCH,
            duration_ns: EPOCH,
            objects: vec![object(index, ObjectKind::Heap, "db [heap]")],
            activity: vec![heap],
            ..Epoch::default()
        }
    };
    scratch.write_epochs("t.pgt", &header, (0..5 * 288).map(epoch).collect());
    let server = Server::start(&scratch, "--follow t.pgt --keep 3d");
    server.after(5 * 288);
    let text = server.until(|it| value(it, "need_bytes", "") == Some(60 * MIB));
    assert_eq!(server.stop(), Some(0));
    assert_eq!(scratch.advice("store")["need"]["bytes"], 60 * MIB);
    let days = seen(&scratch, "db.service") / 86_400.0;
    assert!((3.0..4.5).contains(&days), "{days}\n{text}");
    let decided = &owner(&scratch.advice("store"), "db.service")["decided_by"];
    let [start, end] =
        ["start", "end"].map(|it| decided[format!("{it}_unix_seconds")].as_u64().unwrap());
    assert!((start..end).contains(&(1_700_000_000 + 1000 * 300)) && end - start <= 3600);
}

#[test]
fn the_series_are_bounded() {
    let scratch = Scratch::new();
    let mut replicas =
        Vec::from_iter((0..510).map(|it| replica(&format!("unit {it}.service"), 2, 0)));
    replicas.push(replica("unit small.service", 1, 10));
    scratch.write("t.pgt", node("a", START, 1, &replicas));
    let text = Server::start(&scratch, "--follow t.pgt").after(1);
    assert_eq!(text.matches("\npagetrail_pinned_bytes{").count(), 500);
    assert_eq!(value(&text, "workloads_left_out", ""), Some(11));
    assert_eq!(value(&text, "pinned_bytes", "small"), Some(MIB));
}

#[test]
fn it_serves_nothing_else_and_outlasts_bad_clients() {
    let scratch = Scratch::new();
    let _trace = Growing::new(&scratch);
    let server = Server::start(&scratch, "--follow t.pgt");
    let mut slow = Vec::from_iter((0..100).map(|_| server.connect()));
    for stream in &mut slow {
        let _ = stream.write_all(b"GET /met");
    }
    let long = format!("GET /metrics HTTP/1.1\r\nA: {}", "a".repeat(8192 - 26));
    for (request, status) in [
        ("GET /metrics?a=b HTTP/1.0\r\n\r\n", "200"),
        ("GET / HTTP/1.1\r\n\r\n", "404"),
        ("GET /metrics/../store HTTP/1.1\r\n\r\n", "404"),
        (
            "POST /metrics HTTP/1.1\r\nContent-Length: 99999999999\r\n\r\n",
            "405",
        ),
        ("\0\x01\r\n\r\n", "400"),
        (&long, "431"),
    ] {
        let answer = server.ask(request.as_bytes());
        assert!(
            answer.starts_with(&format!("HTTP/1.1 {status} ")),
            "{answer}"
        );
    }
    assert!(!server.ask(&vec![b'A'; 16 << 20]).contains("pagetrail_"));
    assert!(
        server
            .ask(b"HEAD /metrics HTTP/1.1\r\n\r\n")
            .ends_with("\r\n\r\n")
    );
    server.after(0);
    // The oldest was cut off to make room, and the newest is when its time is up.
    for at in [0, 99] {
        let end = slow[at].read(&mut [0]).map_err(|it| it.kind());
        assert!(
            matches!(end, Ok(0) | Err(std::io::ErrorKind::ConnectionReset)),
            "{end:?}"
        );
    }
}

#[test]
fn bad_arguments_say_the_fix() {
    let scratch = Scratch::new();
    scratch.write("file", "");
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    for (status, arguments, fix) in [
        (2, "--listen nowhere --store s".to_owned(), "0.0.0.0:9747"),
        (
            1,
            format!("--listen {} --store s", taken.local_addr().unwrap()),
            "--listen",
        ),
        (1, "--listen 0 --store file".into(), "--store"),
        (1, "--listen 0 --store s".into(), "t.pgt"),
        (
            2,
            "--listen 0 --store s --container web".into(),
            "--container",
        ),
    ] {
        let refusal = scratch.fails(status, &format!("serve --follow t.pgt {arguments}"));
        assert!(refusal.contains(fix), "{refusal}");
    }
}
