//! One limit from many days, hosts and replicas.

use crate::node::{MIB, Replica, START, node, replica};
use crate::support::{Scratch, repository, skip};
use serde_json::{Value, json};

const DAY: u64 = 86_400;

/// Two hosts on one day, and the first again a day later, after a roll-out.
fn cluster() -> Scratch {
    let scratch = Scratch::new();
    let first = [
        replica("pod shop/api-5d78c9869d-x7k2p/app", 40, 500),
        replica("pod shop/db-0/main", 100, 104),
        replica("container shop-web-1 shop/web", 10, 64),
        replica("container shop-web-2 shop/web", 20, 64),
        replica("unit cron.service", 5, 0),
    ];
    let second = [
        Replica {
            busy: 70..75,
            ..replica("pod shop/api-5d78c9869d-bbbbb/app", 45, 500)
        },
        replica("unit cron.service", 6, 0),
    ];
    let later = [
        replica("pod shop/api-7f4b8c6d9-zzzzz/app", 50, 400),
        replica("pod shop/backup-29456789-q2w4r/dump", 30, 0),
    ];
    std::fs::create_dir_all(scratch.path("all/a/earlier")).unwrap();
    scratch.write("all/a/earlier/0.pgt", node("a", START, 180, &first));
    scratch.write("all/b.pgt", node("b", START, 180, &second));
    scratch.write("all/a/0.pgt", node("a", START + DAY, 60, &later));
    scratch
}

#[track_caller]
pub fn owner(advice: &Value, name: &str) -> Value {
    let mut rows = advice["owners"].as_array().unwrap().iter();
    rows.find(|row| row["name"] == name).unwrap().clone()
}

#[test]
fn the_neediest_replica_of_any_host_and_day_decides() {
    let scratch = cluster();
    let all = scratch.advice("all");
    assert_eq!(all["owners"].as_array().unwrap().len(), 5);
    let api = owner(&all, "shop/api/app");
    let alone = scratch.advice("all/b.pgt --container app");
    assert_eq!(api["need_bytes"], 90 * MIB);
    assert_eq!(api["limit_bytes"], alone["need"]["limit"]["bytes"]);
    assert_eq!(api["present_limit_bytes"], 400 * MIB);
    assert_eq!(
        (&api["owner"], &api["replicas"]),
        (&json!("deployment"), &json!(3))
    );
    // The two hosts share their quarter of an hour.
    assert_eq!(api["seen_seconds"], 900.0 + 300.0);
    let decided = json!({
        "replica": "shop/api-5d78c9869d-bbbbb/app",
        "host": "b",
        "start_unix_seconds": START + 300,
        "end_unix_seconds": START + 600,
    });
    assert_eq!(api["decided_by"], decided);
    assert_eq!(owner(&all, "shop/web")["need_bytes"], 20 * MIB);
    assert_eq!(owner(&all, "cron.service")["need_bytes"], 6 * MIB);
    assert_eq!(all["workloads"].as_array().unwrap().len(), 9);
    assert!(scratch.advice("all/b.pgt all/a all/a/earlier all/b.pgt") == all);

    let text = scratch.ok("advise all");
    let row = text.lines().find(|it| it.contains("shop/api/app")).unwrap();
    for words in [
        "20 min",
        "saves 300 MiB",
        "api-5d78c9869d-bbbbb on b, 2027-01-15 08:05",
    ] {
        assert!(row.contains(words), "{text}");
    }
    let csv = scratch.ok("advise all --format csv");
    assert!(
        csv.contains(&format!(
            "owner-need,shop/api/app,deployment,,{},",
            90 * MIB
        )),
        "{csv}"
    );
}

#[test]
fn one_owner_gets_the_advice_in_full() {
    let scratch = cluster();
    let text = scratch.ok("advise all --owner api");
    assert!(
        text.starts_with("Set the memory limit to 100 MiB."),
        "{text}"
    );
    assert!(
        text.contains("seen in 20 min") && text.contains("--pod shop/api-5d78c9869d-bbbbb/app"),
        "{text}"
    );
    let chosen = scratch.advice("all --unit cron --limit 1M");
    assert_eq!(chosen["need"]["bytes"], 6 * MIB);
    assert!(chosen["predictions"][0]["refaults"].is_null());
    assert!(
        scratch
            .fails(2, "advise all --owner nobody")
            .contains("shop/api/app")
    );
    assert!(
        scratch
            .fails(2, "advise all --unit nobody")
            .contains("no such unit")
    );
    assert!(
        scratch
            .fails(2, "advise all --limit 1G")
            .contains("--owner")
    );
}

#[test]
fn last_counts_from_the_latest_end() {
    let scratch = cluster();
    let late = scratch.advice("all --last 2m");
    assert_eq!(late["owners"].as_array().unwrap().len(), 2);
    let api = owner(&late, "shop/api/app");
    assert_eq!(
        (&api["need_bytes"], &api["seen_seconds"]),
        (&json!(50 * MIB), &json!(120.0))
    );

    let cut = scratch.run("classify all/b.pgt --last 2m");
    assert!(
        cut.stderr
            .contains("covers 2 min from 2027-01-15T08:13:00Z"),
        "{cut:?}"
    );
    assert_eq!(cut.stdout, scratch.ok("classify all/b.pgt --from 13m"));
    let mut piped = scratch.command();
    let piped = piped
        .args(["classify", "-", "--last", "2m"])
        .pipe_stdin(scratch.path("all/b.pgt"));
    piped.unwrap().assert().success().stdout(cut.stdout);
    scratch.write("pages.txt", "1\n2\n3\n");
    assert!(
        scratch
            .fails(2, "classify pages.txt --last 2m")
            .contains("--from")
    );
}

#[test]
fn check_fails_on_what_is_short_and_on_nothing_else() {
    let scratch = cluster();
    let complaint = scratch.fails(1, "advise all --check");
    assert_eq!(
        complaint,
        "check failed: shop/db/main: held so far; needs 1.00 MiB more\n"
    );
    scratch.ok("advise all --check --owner api");
    scratch.fails(
        1,
        "advise all/a/earlier/0.pgt --check --container main --format json",
    );
    let killed = Replica {
        killed_in: Some(70),
        ..replica("pod shop/api-7f4b8c6d9-ccccc/app", 30, 400)
    };
    scratch.write("all/c.pgt", node("c", START, 180, &[killed]));
    assert!(
        scratch
            .fails(1, "advise all --check --owner api")
            .contains("was killed")
    );
    let api = owner(&scratch.advice("all"), "shop/api/app");
    assert_eq!(api["decided_by"]["host"], "c");
    assert_eq!(api["decided_by"]["start_unix_seconds"], START + 300);
}

#[test]
fn the_present_limit_is_the_lowest_of_a_replica_that_still_runs() {
    let scratch = Scratch::new();
    let short = Replica {
        thrashes: 0..40,
        ..replica("container shop-web-1 shop/web", 10, 32)
    };
    let replaced = Replica {
        epochs: 0..30,
        ..short.clone()
    };
    for (first, verdict, limit_mib) in [(short, "thrashing", 32), (replaced, "ample", 64)] {
        let replicas = [first, replica("container shop-web-2 shop/web", 10, 64)];
        scratch.write("t.pgt", node("a", START, 40, &replicas));
        let web = owner(&scratch.advice("t.pgt"), "shop/web");
        assert_eq!(
            (&web["verdict"], &web["present_limit_bytes"]),
            (&json!(verdict), &json!(limit_mib * MIB))
        );
    }
}

#[test]
fn a_recorders_earlier_recordings_count_too() {
    let scratch = Scratch::new();
    std::fs::create_dir_all(scratch.path("d/20270115T080000.000Z")).unwrap();
    let day = |start, heap_mib| node("a", start, 20, &[replica("unit db.service", heap_mib, 0)]);
    scratch.write("d/20270115T080000.000Z/0.pgt", day(START, 50));
    scratch.write("d/0.pgt", day(START + DAY, 10));
    let chosen = scratch.advice("d --unit db");
    assert_eq!(chosen["need"]["bytes"], 50 * MIB);
    assert!(!chosen.to_string().contains("earlier-recordings"));
    // The machine's total is that of the latest alone, and says so.
    assert!(
        scratch.advice("d")["notes"]
            .to_string()
            .contains("earlier-recordings")
    );
}

#[test]
fn limits_are_printed_as_something_to_apply() {
    let scratch = cluster();
    let patches = scratch.ok("advise all --emit kubectl");
    let commands: Vec<_> = patches.lines().filter(|it| !it.starts_with('#')).collect();
    let words: Vec<_> = commands
        .iter()
        .map(|it| shlex::split(it).unwrap())
        .collect();
    let heads: Vec<_> = words.iter().map(|it| it[..7].join(" ")).collect();
    let expected = ["deployment api", "cronjob backup", "statefulset db"];
    assert_eq!(
        heads,
        expected.map(|it| format!("kubectl -n shop patch {it} -p"))
    );

    let compose = scratch.ok("advise all --emit compose");
    assert!(
        compose.starts_with("services:\n") && compose.contains("  \"web\":\n    mem_limit: 24m\n"),
        "{compose}"
    );
    let unit = scratch.ok("advise all --emit systemd");
    assert!(
        unit.contains("/etc/systemd/system/cron.service.d/"),
        "{unit}"
    );
    assert!(
        unit.ends_with("[Service]\nMemoryMax=9M\nMemorySwapMax=0\n"),
        "{unit}"
    );
    scratch.fails(2, "advise all --emit systemd --owner shop");

    let containers = json!([{"name": "proxy", "image": "a"}, {"name": "app", "image": "b"}]);
    let spec = json!({"template": {"spec": {"containers": containers}}});
    let deployment = json!({"apiVersion": "apps/v1", "kind": "Deployment", "metadata": {"name": "api"}, "spec": spec});
    scratch.write("api.json", deployment.to_string());
    let mut kubectl = std::process::Command::new("kubectl");
    kubectl
        .args(["patch", "--local", "-o", "json", "-p", &words[0][7], "-f"])
        .arg(scratch.path("api.json"));
    let Ok(output) = kubectl.env("KUBECONFIG", scratch.path("none")).output() else {
        return skip("kubectl is not installed, so it has not read the patch");
    };
    let patched: Value = serde_json::from_slice(&output.stdout).unwrap();
    let containers = &patched["spec"]["template"]["spec"]["containers"];
    assert_eq!(containers[1]["resources"]["limits"]["memory"], "100Mi");
    assert_eq!(
        (&containers[0]["name"], &containers[1]["image"]),
        (&json!("proxy"), &json!("b"))
    );
}

#[test]
fn a_hostile_name_gets_no_further_than_a_comment() {
    let scratch = Scratch::new();
    let hostile = [
        replica("pod ns/a'$(id)\nb-0/app", 10, 0),
        replica("pod --server=x/a-0/app", 10, 0),
        replica("container a p/\"\nx:\u{85}y", 10, 0),
        replica("unit a\nExecStart=b\\", 10, 0),
    ];
    scratch.write("t.pgt", node("a", START, 20, &hostile));
    for system in ["kubectl", "compose", "systemd"] {
        let text = scratch.ok(&format!("advise t.pgt --emit {system}"));
        let is_inert = |line: &str| {
            line == "services: {}"
                || (line.trim().starts_with('#') && line.ends_with("should have"))
        };
        assert!(
            text.lines().all(is_inert) && !text.contains('\u{85}'),
            "{text}"
        );
    }
}

#[test]
fn a_damaged_stored_profile_is_left_out_and_named() {
    let scratch = cluster();
    let mut golden = std::fs::read(repository("tests/golden/v1.pgprof")).unwrap();
    scratch.write("all/web.pgprof", &golden);
    let web = owner(&scratch.advice("all"), "web");
    assert_eq!(web["seen_seconds"], 14.0 * 300.0);
    assert_eq!(
        owner(&scratch.advice("all/web.pgprof --last 5m"), "web")["seen_seconds"],
        600.0
    );
    assert!(
        scratch
            .fails(2, "advise all/web.pgprof --policy lru")
            .contains("takes a trace")
    );
    assert!(
        scratch
            .fails(2, "info all/web.pgprof")
            .contains("give it to `advise`")
    );
    *golden.last_mut().unwrap() ^= 1;
    scratch.write("all/web.pgprof", &golden);
    let run = scratch.run("advise all");
    assert_eq!(run.status, 3);
    assert!(
        run.stderr
            .contains("all/web.pgprof is left out: it fails its checksum"),
        "{run:?}"
    );
    assert!(run.stdout.contains("shop/api/app"));
}

#[test]
fn an_owner_with_very_many_files_is_judged_by_the_day() {
    let scratch = Scratch::new();
    let golden = std::fs::read(repository("tests/golden/v1.pgprof")).unwrap();
    (0..300).for_each(|it| scratch.write(&format!("{it}.pgprof"), &golden));
    let [one, all] = ["0.pgprof", "."].map(|it| owner(&scratch.advice(it), "web"));
    let [low, high] = [&one, &all].map(|it| it["limit_bytes"].as_u64().unwrap());
    assert!((low..=low + low / 30).contains(&high), "{low}, {high}");
    let [start, end] = ["start", "end"].map(|it| &all["decided_by"][format!("{it}_unix_seconds")]);
    assert_eq!((start, end), (&json!(START), &json!(START + 14 * 300)));
}

#[test]
fn the_rows_fit_a_narrow_screen() {
    let scratch = cluster();
    let output = scratch
        .command()
        .args(["advise", "all"])
        .env("COLUMNS", "90")
        .output();
    let text = String::from_utf8(output.unwrap().stdout).unwrap();
    assert!(text.lines().all(|it| it.chars().count() <= 90), "{text}");
    assert!(
        text.contains("saves 300 MiB") && text.contains("2027-01-15 08:05"),
        "{text}"
    );
}

#[test]
fn compare_judges_each_workload_and_any_kill() {
    let scratch = Scratch::new();
    let machine = |pod: &str, heap_mib, killed_in| {
        let small = Replica {
            killed_in,
            ..replica(&format!("pod shop/api-{pod}/app"), heap_mib, 100)
        };
        node(
            "a",
            START,
            20,
            &[replica("unit db.service", 1000, 0), small],
        )
    };
    scratch.write("before.pgt", machine("5d78c9869d-x7k2p", 20, None));
    scratch.write("same.pgt", machine("7f4b8c6d9-zzzzz", 21, None));
    scratch.write("grown.pgt", machine("7f4b8c6d9-zzzzz", 40, None));
    scratch.write("killed.pgt", machine("7f4b8c6d9-zzzzz", 10, Some(5)));
    scratch.ok("compare before.pgt same.pgt");
    for (arguments, opening) in [
        ("grown.pgt", "The need of shop/api/app grew by 100%"),
        ("killed.pgt", "shop/api/app was killed"),
        ("killed.pgt --container app", "The second run was killed"),
    ] {
        let run = scratch.run(&format!("compare before.pgt {arguments}"));
        assert!(
            run.status == 1 && run.stdout.starts_with(opening),
            "{run:?}"
        );
    }
    scratch.ok("compare killed.pgt before.pgt --container app --threshold 20M");
}
