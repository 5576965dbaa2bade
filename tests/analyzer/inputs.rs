//! Other tools' files, as people have them.

use crate::support::{Scratch, repository};

fn with_input(name: &str) -> Scratch {
    let scratch = Scratch::new();
    let path = repository("formats/tests/inputs").join(name);
    scratch.write(name, std::fs::read(path).unwrap());
    scratch
}

#[test]
fn files_replay_right_at_default_settings_and_say_how_they_were_read() {
    let cases = [
        ("ramulator-short.trace", "csv", 8, [16, 4]),
        ("meta2022.csv", "csv", 8, [533, 116]),
        ("storeload.txt", "csv", 8, [200, 95]),
        ("hash-course.trace", "dinero", 8, [200, 95]),
        ("fio2.log", "csv", 8, [399, 314]),
        ("spc.spc", "spc", 8, [399, 314]),
        ("addresses-0x.txt", "addresses", 3, [16, 3]),
        ("pin.out", "pin", 3, [16, 3]),
        ("dinero.din", "dinero", 3, [16, 3]),
        ("block-offset-size.csv", "msr", 32, [32, 25]),
        ("pid-vpn.csv", "csv", 4, [12, 12]),
        ("page-op.csv", "csv", 2, [6, 6]),
        ("string-keys.csv", "twitter", 3, [6, 3]),
        ("total-row.csv", "csv", 3, [3, 2]),
        ("int64-scan.bin", "u64", 3, [30, 30]),
        ("pages.npy", "npy", 3, [6, 4]),
    ];
    for (name, format, frames, expected) in cases {
        let scratch = with_input(name);
        let command = format!("replay {name} --policy lru --frames {frames}");
        let row = &scratch.rows(&command)[0];
        assert_eq!(
            ["references", "misses"].map(|c| row.count(c)),
            expected,
            "{name}"
        );
        if name == "page-op.csv" {
            assert_eq!(row.count("writebacks"), 2);
        }
        let stderr = scratch.run(&command).stderr;
        assert!(
            stderr.starts_with(&format!("{name}: read as {format}: ")),
            "{stderr}"
        );
    }
}

#[test]
fn every_verb_says_how_it_read_and_what_it_left_out() {
    let scratch = with_input("total-row.csv");
    let verbs = [
        "info",
        "dump",
        "classify",
        "locality",
        "advise",
        "report -o r.html",
        "redact -o r.pgt",
    ];
    let commands = verbs.map(|verb| format!("{verb} total-row.csv"));
    for command in commands
        .iter()
        .map(String::as_str)
        .chain(["convert total-row.csv t.txt"])
    {
        let stderr = scratch.run(command).stderr;
        assert_eq!(
            stderr.matches(": read as csv: column 'lbn'").count(),
            1,
            "{command}: {stderr}"
        );
        assert!(stderr.contains("line 5 is left out"), "{command}: {stderr}");
    }
    assert!(!scratch.run("info r.pgt").stderr.contains("read as"));
}

#[test]
fn a_flag_without_effect_is_named() {
    let scratch = with_input("damon.data");
    let stderr = scratch.run("info damon.data --epoch-refs 5").stderr;
    assert!(stderr.contains("--epoch-refs has no effect"), "{stderr}");
    let stderr = scratch
        .run("replay --refs 1,2 --frames 1 --column 2")
        .stderr;
    assert!(stderr.contains("no effect on --refs"), "{stderr}");
    assert!(
        scratch
            .fails(1, "info . --input-format csv")
            .contains("--input-format")
    );
}

#[test]
fn an_interrupted_conversion_leaves_nothing_behind() {
    let scratch = Scratch::new();
    scratch.interrupt("convert - out.pgt", "7\n".repeat(1 << 20).as_bytes());
    assert_eq!(scratch.files(), 0);
}
