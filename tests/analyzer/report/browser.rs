//! Drives a headless Chromium over its debugging pipe, with a real mouse, keyboard, finger and printer.

use crate::support::{Scratch, skip};
use serde_json::{Value, json};
use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdout, Command, Stdio};

pub const DESKTOP: (u32, u32) = (1280, 900);
pub const PHONE: (u32, u32) = (360, 740);

pub struct Browser {
    child: Child,
    answers: BufReader<ChildStdout>,
    session: Value,
    calls: u64,
    scratch: Scratch,
}

impl Browser {
    /// Shows `page` in a window of this size. Without a browser, it says that the test is skipped.
    pub fn open(page: &str, size: (u32, u32)) -> Option<Self> {
        let runs = |name: &&str| {
            let output = Command::new(name).arg("--version").output();
            output.is_ok_and(|it| it.status.success())
        };
        let names = ["chromium", "chromium-browser", "google-chrome"];
        let Some(program) = names.into_iter().find(runs).filter(|_| cfg!(unix)) else {
            skip("chromium is not installed");
            return None;
        };
        let scratch = Scratch::new();
        scratch.write("page.html", page);
        // It listens on descriptor 3 and answers on 4. Its sandbox refuses to run as root.
        let script = r#"[ "$(id -u)" = 0 ] && set -- "$@" --no-sandbox
            exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1"#;
        let mut child = Command::new("sh")
            .args(["-c", script, "sh", program, "--headless", "--disable-gpu"])
            .args(["--remote-debugging-pipe", "--disable-background-networking"])
            .arg("--host-resolver-rules=MAP * ~NOTFOUND")
            .arg(format!(
                "--user-data-dir={}",
                scratch.path("profile").display()
            ))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let mut browser = Self {
            answers: BufReader::new(child.stdout.take().unwrap()),
            child,
            session: Value::Null,
            calls: 0,
            scratch,
        };
        browser.load(size);
        Some(browser)
    }

    fn load(&mut self, (width, height): (u32, u32)) {
        let permissions = json!({"permissions": ["clipboardReadWrite", "clipboardSanitizedWrite"]});
        self.call("Browser.grantPermissions", permissions);
        let tab = self.call("Target.createTarget", json!({"url": "about:blank"}));
        let tab = json!({"targetId": tab["targetId"], "flatten": true});
        self.session = self.call("Target.attachToTarget", tab)["sessionId"].take();
        let is_phone = width == PHONE.0;
        let screen =
            json!({"width": width, "height": height, "deviceScaleFactor": 1, "mobile": is_phone});
        self.call("Emulation.setDeviceMetricsOverride", screen);
        self.call(
            "Emulation.setTouchEmulationEnabled",
            json!({"enabled": is_phone}),
        );
        self.call(
            "Emulation.setFocusEmulationEnabled",
            json!({"enabled": true}),
        );
        self.call("Page.enable", json!({}));
        let probe = json!({"source": include_str!("probe.js")});
        self.call("Page.addScriptToEvaluateOnNewDocument", probe);
        let url = format!("file://{}", self.scratch.path("page.html").display());
        self.call("Page.navigate", json!({"url": url}));
    }

    /// One command of the DevTools protocol. Messages end in a zero byte.
    pub fn call(&mut self, method: &str, parameters: Value) -> Value {
        self.calls += 1;
        let mut call = json!({"id": self.calls, "method": method, "params": parameters});
        if !self.session.is_null() {
            call["sessionId"] = self.session.clone();
        }
        write!(self.child.stdin.as_mut().unwrap(), "{call}\0").unwrap();
        loop {
            let mut bytes = Vec::new();
            self.answers.read_until(0, &mut bytes).unwrap();
            assert_eq!(bytes.pop(), Some(0), "the browser ended during {method}");
            let mut answer: Value = serde_json::from_slice(&bytes).unwrap();
            if answer["id"] == self.calls {
                assert!(answer["error"].is_null(), "{method}: {answer}");
                return answer["result"].take();
            }
        }
    }

    /// The value of an expression, in which the functions of `probe.js` are `see.NAME`, once the
    /// page is at rest. It fails if the page has had an error, or has tried to load anything.
    #[track_caller]
    pub fn see(&mut self, expression: &str) -> Value {
        let expression = format!("see.atRest(async () => {expression})");
        let call = json!({"expression": expression, "awaitPromise": true, "returnByValue": true});
        let mut answer = self.call("Runtime.evaluate", call);
        assert!(
            answer["exceptionDetails"].is_null(),
            "{expression}: {answer}"
        );
        answer["result"]["value"].take()
    }

    /// Moves the mouse to the place that an expression gives.
    pub fn hover(&mut self, place: &str) -> Value {
        let at = self.see(place);
        let moved = json!({"type": "mouseMoved", "x": at[0], "y": at[1]});
        self.call("Input.dispatchMouseEvent", moved);
        at
    }

    /// Clicks on the visible element of this `selector` that has this text.
    pub fn click(&mut self, selector: &str, text: &str) {
        let at = self.hover(&format!("see.middle(see.find({selector:?}, {text:?}))"));
        for kind in ["mousePressed", "mouseReleased"] {
            let event =
                json!({"type": kind, "x": at[0], "y": at[1], "button": "left", "clickCount": 1});
            self.call("Input.dispatchMouseEvent", event);
        }
    }

    pub fn press(&mut self, key: &str, code: u8, text: &str) {
        for kind in ["keyDown", "keyUp"] {
            let event =
                json!({"type": kind, "key": key, "windowsVirtualKeyCode": code, "text": text});
            self.call("Input.dispatchKeyEvent", event);
        }
    }

    /// Puts a finger down at `place`, moves it so many `steps` of 20 pixels up, and lifts it.
    pub fn swipe(&mut self, place: &str, steps: u32) {
        let at = self.see(place);
        let points =
            |step: u32| json!([{"x": at[0], "y": at[1].as_f64().unwrap() - f64::from(step * 20)}]);
        let moves = (1..=steps).map(|step| ("touchMove", points(step)));
        let all = [("touchStart", points(0))].into_iter().chain(moves);
        for (kind, points) in all.chain([("touchEnd", json!([]))]) {
            self.call(
                "Input.dispatchTouchEvent",
                json!({"type": kind, "touchPoints": points}),
            );
        }
    }
}

impl Drop for Browser {
    /// It ends, with its other processes, when its pipe is closed.
    fn drop(&mut self) {
        drop(self.child.stdin.take());
        let _ = self.child.wait();
    }
}
