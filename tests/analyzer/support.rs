//! Runs the built binary in a scratch folder.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

/// A folder that is removed at the end of the test.
pub struct Scratch(tempfile::TempDir);

/// What a command printed.
#[derive(Debug)]
pub struct Run {
    pub status: i32,
    pub stdout: String,
    pub stderr: String,
}

/// A row of a table, by column name.
pub struct Row(BTreeMap<String, serde_json::Value>);

impl Scratch {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), content).unwrap();
    }

    /// `pagetrail`, to be run in this folder.
    pub fn command(&self) -> assert_cmd::Command {
        let mut command = assert_cmd::Command::new(env!("CARGO_BIN_EXE_pagetrail"));
        command.current_dir(self.0.path()).env_remove("COLUMNS");
        command
    }

    /// Runs `pagetrail` with arguments that are separated by spaces.
    pub fn run(&self, arguments: &str) -> Run {
        self.run_args(&arguments.split_whitespace().collect::<Vec<_>>())
    }

    pub fn run_args(&self, arguments: &[&str]) -> Run {
        let output = self.command().args(arguments).output().unwrap();
        Run {
            status: output.status.code().expect("pagetrail was not killed"),
            stdout: String::from_utf8_lossy(&output.stdout).into_owned(),
            stderr: String::from_utf8_lossy(&output.stderr).into_owned(),
        }
    }

    /// The output of a command that must succeed.
    #[track_caller]
    pub fn ok(&self, arguments: &str) -> String {
        let run = self.run(arguments);
        assert_eq!(run.status, 0, "pagetrail {arguments}: {}", run.stderr);
        run.stdout
    }

    /// The message of a command that must end with `status`.
    #[track_caller]
    pub fn fails(&self, status: i32, arguments: &str) -> String {
        let run = self.run(arguments);
        assert_eq!(run.status, status, "pagetrail {arguments}: {}", run.stderr);
        run.stderr
    }

    /// Kills a command that has read most of `input` and waits for more, with `TMPDIR` here too.
    pub fn interrupt(&self, arguments: &str, input: &[u8]) {
        let mut child = std::process::Command::new(env!("CARGO_BIN_EXE_pagetrail"))
            .args(arguments.split_whitespace())
            .current_dir(self.0.path())
            .env("TMPDIR", self.0.path())
            .stdin(std::process::Stdio::piped())
            .stderr(std::process::Stdio::null())
            .spawn()
            .unwrap();
        std::io::Write::write_all(child.stdin.as_mut().unwrap(), input).unwrap();
        child.kill().unwrap();
        assert_eq!(child.wait().unwrap().code(), None, "it ended by itself");
    }

    pub fn files(&self) -> usize {
        std::fs::read_dir(self.0.path()).unwrap().count()
    }

    /// The JSON of `advise`, which must succeed.
    #[track_caller]
    pub fn advice(&self, arguments: &str) -> serde_json::Value {
        serde_json::from_str(&self.ok(&format!("advise {arguments} --format json"))).unwrap()
    }

    /// The table of a command that must succeed.
    #[track_caller]
    pub fn rows(&self, arguments: &str) -> Vec<Row> {
        let json = self.ok(&format!("{arguments} --format json"));
        serde_json::from_str::<Vec<_>>(&json)
            .unwrap()
            .into_iter()
            .map(Row)
            .collect()
    }
}

impl Row {
    #[track_caller]
    pub fn count(&self, column: &str) -> u64 {
        self.0[column].as_u64().unwrap()
    }

    #[track_caller]
    pub fn real(&self, column: &str) -> f64 {
        self.0[column].as_f64().unwrap()
    }

    #[track_caller]
    pub fn text(&self, column: &str) -> &str {
        self.0[column].as_str().unwrap()
    }

    #[track_caller]
    pub fn is_empty(&self, column: &str) -> bool {
        self.0[column].is_null()
    }
}

/// A path from the repository's root.
pub fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)
}

/// Says that a test was skipped, past the harness's capture of output.
pub fn skip(why: &str) {
    use std::io::Write;
    let thread = std::thread::current();
    let line = format!("SKIPPED {}: {why}\n", thread.name().unwrap_or("a test"));
    std::io::stderr().write_all(line.as_bytes()).unwrap();
}
