//! `classify`

use crate::support::{Scratch, repository};
use std::fmt::Write;

/// A table of 60 epochs with one object of each class, and 30 small files.
fn four_classes() -> Scratch {
    let mut table = "epoch,name,page\n".to_owned();
    for epoch in 0..60 {
        let mut rows = |name: &str, pages: std::ops::Range<u64>| {
            pages.for_each(|page| writeln!(table, "{epoch},{name},{page}").unwrap());
        };
        rows("heap", 0..100);
        rows("/data/log", epoch * 5..epoch * 5 + 5);
        if epoch % 12 == 3 {
            rows("/bin/tool", 0..200);
        }
        if epoch == 0 {
            rows("heap", 100..150);
            (0..30).for_each(|file| rows(&format!("/etc/{file}.conf"), 0..2));
        }
    }
    let scratch = Scratch::new();
    scratch.write("t.csv", table);
    scratch
}

#[test]
fn the_table_fits_a_narrow_screen() {
    for (columns, has_evidence) in [(80, false), (120, true)] {
        let mut command = Scratch::new().command();
        command.current_dir(repository("samples"));
        command.args(["classify", "container.pgt"]);
        let output = command.env("COLUMNS", columns.to_string()).unwrap();
        let text = String::from_utf8(output.stdout).unwrap();
        assert!(
            text.lines().all(|line| line.chars().count() <= columns),
            "{text}"
        );
        assert_eq!(text.contains("  evidence\n"), has_evidence, "{text}");
    }
}

#[test]
fn objects_come_largest_first_under_the_promised_columns() {
    let csv = four_classes().ok("classify t.csv --format csv");
    let leading = |line: &str| {
        line.split(',')
            .skip(1)
            .take(4)
            .collect::<Vec<_>>()
            .join(",")
    };
    assert!(csv.starts_with("object,name,pages,class,period,"));
    let rows: Vec<String> = csv.lines().skip(1).map(leading).collect();
    assert_eq!(
        rows[..3],
        [
            "/data/log,300,sequential,",
            "/bin/tool,200,periodic,12",
            "heap,150,lru-like,"
        ]
    );
    assert_eq!(rows.len(), 33);
    assert!(
        rows[3..]
            .iter()
            .all(|row| row.ends_with(".conf,2,transient,"))
    );
}

#[test]
fn pages_ranges_and_directories_add_up() {
    let scratch = four_classes();
    let csv = scratch.ok("classify t.csv --by page --format csv");
    assert!(csv.starts_with("object,name,pages,class,period,page,"));
    assert!(csv.contains(",heap,1,lru-like,,99,") && csv.contains(",heap,1,transient,,100,"));
    for by in ["object", "page", "range", "directory", "program", "process"] {
        let rows = scratch.rows(&format!("classify t.csv --by {by}"));
        assert_eq!(
            rows.iter().map(|row| row.count("pages")).sum::<u64>(),
            710,
            "{by}"
        );
    }
    let ranges = scratch.rows("classify t.csv --by range");
    let heap = ranges.iter().filter(|row| row.text("name") == "heap");
    let heap: Vec<_> = heap
        .map(|row| (row.count("first_page"), row.text("class")))
        .collect();
    assert_eq!(heap, [(0, "lru-like"), (100, "transient")]);
    let top = scratch.rows("classify t.csv --by range --top 4");
    let mut sizes: Vec<_> = ranges.iter().map(|row| row.count("pages")).collect();
    sizes.sort_by_key(|&pages| !pages);
    assert!(
        top.iter()
            .map(|row| row.count("pages"))
            .eq(sizes.into_iter().take(4))
    );
    let etc = scratch.rows("classify t.csv --by directory").pop().unwrap();
    assert_eq!(
        (etc.text("name"), etc.count("objects"), etc.text("class")),
        ("/etc", 30, "transient")
    );
}

#[test]
fn people_get_the_totals_first_and_hear_what_is_left_out() {
    let scratch = four_classes();
    let table = scratch.ok("classify t.csv");
    assert!(table.starts_with("class "), "{table}");
    assert!(
        table.contains("13 more objects (104 KiB) left out"),
        "{table}"
    );
    assert!(
        table.contains("one pass in order, over 60 epochs"),
        "{table}"
    );
    assert!(!scratch.ok("classify t.csv --top 0").contains("left out"));
    assert!(
        scratch
            .fails(2, "classify t.csv --depth 2")
            .contains("--by directory")
    );
}

#[test]
fn a_short_trace_draws_a_warning() {
    let scratch = Scratch::new();
    scratch.write("t.csv", "epoch,name,page\n0,a,1\n1,a,1\n");
    let run = scratch.run("classify t.csv");
    assert!(
        run.status == 0 && run.stderr.contains("too short to tell"),
        "{run:?}"
    );
}

/// The thresholds were set on the generators in the library's own tests, never on this one.
#[test]
fn held_out_mixtures_get_95_percent_of_their_pages_right() {
    let scratch = Scratch::new();
    for seed in 101..106 {
        scratch.ok(&format!(
            "generate mixture --pages 20000 --seed {seed} -o m.pgt --force"
        ));
        let (mut right, mut all) = (0, 0);
        for row in scratch.rows("classify m.pgt") {
            let classes = ["lru-like", "periodic", "sequential", "transient"];
            let truth = classes
                .iter()
                .find(|&class| row.text("name").starts_with(class))
                .unwrap();
            right += row.count(&format!("{}_pages", truth.replace('-', "_")));
            all += row.count("pages");
        }
        assert!(
            all > 10_000 && right * 100 >= all * 95,
            "seed {seed}: {right} of {all}"
        );
    }
}
