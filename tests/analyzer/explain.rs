//! `explain`, and labels.

use crate::known::recording;
use crate::support::{Scratch, repository};
use serde_json::Value;

fn tables() -> Scratch {
    let scratch = Scratch::new();
    let rows = [
        ("/db/base/5/16397", 30),
        ("/db/base/5/163970", 20),
        ("\u{1b}[2J", 10),
    ];
    let rows = rows
        .map(|(name, pages)| Vec::from_iter((0..pages).map(|page| format!("0,{name},{page}\n"))));
    scratch.write(
        "t.csv",
        format!("epoch,name,page\n{}", rows.concat().concat()),
    );
    scratch
}

fn objects(scratch: &Scratch, arguments: &str) -> Vec<Value> {
    let found: Value =
        serde_json::from_str(&scratch.ok(&format!("explain {arguments} --json"))).unwrap();
    found["memory"]["objects"].as_array().unwrap().clone()
}

fn sum(objects: &[Value], key: &str) -> u64 {
    objects.iter().filter_map(|it| it[key].as_u64()).sum()
}

#[test]
fn it_fits_one_screen_in_the_promised_order() {
    let scratch = recording("leak");
    let mut command = scratch.command();
    let output = command.env("COLUMNS", "80").args(["explain", "t.pgt"]);
    let screen = String::from_utf8(output.output().unwrap().stdout).unwrap();
    let parts = [
        "What it is",
        "What grows",
        "It looks like a leak",
        "When",
        "█",
        "peaked",
        "differ",
    ];
    let places = parts.map(|part| screen.replace('\n', " ").find(part));
    assert!(places[0] == Some(0) && places.is_sorted(), "{screen}");
    assert!(screen.lines().count() <= 36, "{screen}");
    assert!(
        screen.lines().all(|line| line.chars().count() <= 80),
        "{screen}"
    );
}

#[test]
fn its_figures_are_those_of_advise_and_top() {
    let scratch = recording("leak");
    let json = |arguments: &str| serde_json::from_str::<Value>(&scratch.ok(arguments)).unwrap();
    let (found, advice) = (
        json("explain t.pgt --to 170s --json"),
        scratch.advice("t.pgt --to 170s"),
    );
    let (own, whole) = (&found["growth"]["objects"][0], &advice["growth"]);
    assert_eq!(own["name"], whole["name"]);
    let rates = [own, whole].map(|it| it["bytes_per_second"].as_f64().unwrap());
    assert!((rates[0] / rates[1] - 1.0).abs() < 0.01, "{rates:?}");
    assert_eq!(found["peak"]["bytes"], advice["floor"]["bytes"]);

    let hot = sum(&objects(&scratch, "t.pgt --to 170s"), "hot_bytes");
    let used = scratch.rows("top t.pgt --to 170s --once")[0].count("used_bytes");
    assert!(hot.abs_diff(used) < used / 10);
}

#[test]
fn the_rows_of_a_container_at_its_limit_add_up_to_that() {
    let scratch = Scratch::new();
    scratch.write(
        "t.pgt",
        std::fs::read(repository("samples/node.pgt")).unwrap(),
    );
    // It uses 282 MiB, under a limit of 128.
    let all = sum(
        &objects(&scratch, "t.pgt --container shop-orders"),
        "resident_bytes",
    );
    assert!((126..=128).contains(&(all >> 20)), "{all}");
    assert!(
        scratch
            .ok("explain t.pgt --container shop-orders")
            .contains("is an estimate")
    );
    assert!(scratch.ok("explain t.pgt").contains("several workloads"));
}

#[test]
fn the_report_says_the_same() {
    let scratch = recording("leak");
    let page = scratch.ok("report t.pgt -o - --policies lru --points 2 --limit 512M");
    let found: Value =
        serde_json::from_str(&scratch.ok("explain t.pgt --json --limit 512M")).unwrap();
    for part in ["memory", "remedies", "growth", "peak", "windows"] {
        let sentences = found["sentences"][part].as_array().unwrap();
        assert!(!sentences.is_empty(), "{part}");
        for sentence in sentences {
            assert!(page.contains(sentence.as_str().unwrap()), "{sentence}");
        }
    }
}

#[test]
fn labels_rename_objects() {
    let scratch = tables();
    let names = |arguments: &str| -> Vec<_> {
        let csv = scratch.ok(&format!("{arguments} --format csv"));
        let column = usize::from(arguments.starts_with("classify"));
        (csv.lines()
            .skip(1)
            .map(|row| row.split(',').nth(column).unwrap().to_owned()))
        .collect()
    };
    let labelled = ["orders", "/db/base/5/163970", r"\u{1b}[2J"];
    assert_eq!(names("explain t.csv --label base/5/16397=orders"), labelled);
    scratch.write("names", "# the shop\nbase/5/16397 = orders\n\n");
    assert_eq!(names("classify t.csv --labels names"), labelled);
    assert_eq!(
        names("classify t.csv --labels names --object orders"),
        ["orders"]
    );
    assert_eq!(
        names("explain t.csv --top 1"),
        ["/db/base/5/16397", "[everything else]"]
    );
    assert!(!scratch.ok("explain t.csv").contains('\u{1b}'));
}

#[test]
fn bad_input_gets_the_place_and_the_fix() {
    let scratch = tables();
    scratch.write("names", "a=b\norders\n");
    scratch.write("string.txt", "1\n2\n1\n");
    for (status, arguments, words) in [
        (
            1,
            "t.csv --labels names",
            "names: line 2: write PATTERN=NAME",
        ),
        (1, "t.csv --labels absent", "--labels absent"),
        (2, "t.csv --label =a", "write PATTERN=NAME"),
        (2, "t.csv --windows 0..1", "write two windows"),
        (2, "t.csv --windows 0..0,7..3", "has no epoch"),
        (2, "t.csv --windows 0s..1s,1s..2s", "does not tell the time"),
        (2, "string.txt", "reference string"),
    ] {
        let error = scratch.fails(status, &format!("explain {arguments}"));
        assert!(error.contains(words), "{error}");
    }
}
