//! `report`, in a real browser.

use crate::support::{Scratch, skip};
use serde_json::{Value, json};
use std::fmt::Write;
use std::process::Command;

const MARKUP: &str = "/</script><!--<img src=x onerror=injected=1>{b|&amp;'";

/// A hot heap, a big file that is read once, a file used in bursts, and a small one.
fn workload() -> Scratch {
    let mut table = "epoch,name,page\n".to_owned();
    for epoch in 0..60 {
        let mut rows = |name: &str, pages: std::ops::Range<u64>| {
            pages.for_each(|page| writeln!(table, "{epoch},{name},{page}").unwrap());
        };
        rows("heap", 0..20);
        rows("/data/log", epoch * 7..epoch * 7 + 7);
        if epoch % 10 == 3 {
            rows(MARKUP, 0..200);
        }
        if epoch % 10 == 8 {
            rows("/bin/tool", 0..190);
        }
    }
    let scratch = Scratch::new();
    scratch.write("<b>.csv", table + "59,tiny,0\n");
    scratch
}

fn chromium() -> Option<&'static str> {
    let names = ["chromium", "chromium-browser", "google-chrome"];
    let runs = |name: &&str| {
        Command::new(name)
            .arg("--version")
            .output()
            .is_ok_and(|out| out.status.success())
    };
    names.into_iter().find(runs)
}

/// What `report_probe.js` saw of `page`, and the browser's console.
fn visit(browser: &str, scratch: &Scratch, page: &str) -> (Value, Vec<String>) {
    let probe = format!(
        "<script>{{{}}}</script></head>",
        include_str!("report_probe.js")
    );
    scratch.write("probed.html", page.replacen("</head>", &probe, 1));
    let is_root = Command::new("id")
        .arg("-u")
        .output()
        .is_ok_and(|out| out.stdout == b"0\n");
    let output = Command::new(browser)
        .args([
            "--headless",
            "--disable-gpu",
            "--dump-dom",
            "--enable-logging=stderr",
        ])
        .args(["--window-size=1280,900", "--virtual-time-budget=5000"])
        .args([
            "--disable-background-networking",
            "--host-resolver-rules=MAP * ~NOTFOUND",
        ])
        .args(is_root.then_some("--no-sandbox"))
        .arg(format!(
            "--user-data-dir={}",
            scratch.path("profile").display()
        ))
        .arg(scratch.path("probed.html"))
        .output()
        .unwrap();
    let (dom, log) = (
        String::from_utf8_lossy(&output.stdout),
        String::from_utf8_lossy(&output.stderr),
    );
    let console: Vec<String> = log
        .lines()
        .filter(|line| line.contains(":CONSOLE"))
        .map(str::to_owned)
        .collect();
    let text = dom
        .rsplit_once("</html>")
        .and_then(|(before, _)| before.rsplit('>').next());
    let seen = text.and_then(|text| serde_json::from_str(text).ok());
    (
        seen.unwrap_or_else(|| panic!("the probe did not finish:\n{log}")),
        console,
    )
}

#[test]
fn the_page_works_in_a_browser_and_names_stay_text() {
    let Some(browser) = chromium() else {
        return skip("chromium is not installed");
    };
    let scratch = workload();
    let (seen, console) = visit(browser, &scratch, &scratch.ok("report <b>.csv -o -"));
    assert_eq!((console, &seen["errors"]), (Vec::new(), &json!([])));
    assert_eq!(
        (&seen["requests"], &seen["injected"]),
        (&json!([]), &json!(0))
    );
    assert_eq!(
        seen["sections"],
        json!([
            "answer",
            "caveats",
            "memory",
            "pages",
            "objects",
            "policies",
            "storms",
            "recording"
        ])
    );

    let charts = seen["charts"].as_array().unwrap();
    assert_eq!(charts.len(), 8);
    for chart in charts {
        assert!(
            chart["coloured"].as_u64().unwrap() > 300,
            "nothing drawn: {chart}"
        );
        let axes = chart["axes"].as_array().unwrap();
        assert!(
            axes.iter()
                .all(|name| name.as_str().unwrap().ends_with(')')),
            "no unit: {chart}"
        );
    }
    let saved = seen["saved"].as_array().unwrap();
    assert_eq!(saved.len(), 2 * charts.len());
    assert!(
        saved.iter().all(|file| file["isWhole"] == true),
        "{saved:?}"
    );
    assert_eq!(
        (&saved[4]["name"], &saved[5]["name"]),
        (
            &json!("pages-against-time.svg"),
            &json!("pages-against-time.png")
        )
    );

    assert_eq!(
        seen["atFirst"],
        json!(["/data/log", MARKUP, "/bin/tool", "heap", "tiny"])
    );
    assert_eq!(
        seen["smallestFirst"],
        json!(["tiny", "heap", "/bin/tool", MARKUP, "/data/log"])
    );
    assert_eq!(seen["found"], json!([MARKUP]));
    assert_eq!(
        (&seen["hovered"], &seen["hoveredAfterZoom"]),
        (&json!(MARKUP), &json!("/data/log"))
    );
    for part in 0..2 {
        assert_ne!(seen["backgrounds"][0][part], seen["backgrounds"][1][part]);
    }
}

#[test]
fn the_page_opens_with_the_advice_and_replaces_no_file_unasked() {
    let scratch = workload();
    let command = "report <b>.csv -o r.html --swap --policies min,lru --points 2";
    scratch.ok(command);
    let page = std::fs::read_to_string(scratch.path("r.html")).unwrap();
    let advice = scratch.ok("advise <b>.csv --swap");
    let first = advice.lines().next().unwrap();
    assert!(first.starts_with("Set the memory limit to"), "{advice}");
    assert!(page.find(first).unwrap() < page.find("<figure").unwrap());
    assert!(page.contains("<h1>&lt;b&gt;.csv</h1>"));
    assert!(scratch.fails(1, command).contains("--force"));
    scratch.ok(&format!("{command} --force"));
}

#[test]
fn sampled_results_are_labelled() {
    let scratch = workload();
    let label = "Estimated from a sample of";
    assert!(
        scratch
            .ok("report <b>.csv -o - --policies lru --sample 2")
            .contains(label)
    );
    assert!(
        !scratch
            .ok("report <b>.csv -o - --policies lru")
            .contains(label)
    );
}
