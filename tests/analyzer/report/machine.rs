//! The report on a whole machine.

use super::MACHINE;
use super::browser::{Browser, DESKTOP};
use crate::node::{START, node, replica};
use crate::support::{Scratch, repository};
use pagetrail::formats::units::format_bytes;
use serde_json::{Value, json};

fn size(bytes: &Value) -> String {
    bytes.as_u64().map(format_bytes).unwrap_or_default()
}

#[test]
fn it_opens_with_the_rows_of_advise_and_each_leads_to_its_own_page() {
    let Some(mut browser) = Browser::open(&MACHINE, DESKTOP) else {
        return;
    };
    let advice = Scratch::new().advice(&repository("samples/node.pgt").to_string_lossy());
    let owners = advice["owners"].as_array().unwrap();
    assert!(owners.len() >= 5);
    let expected = Vec::from_iter(
        owners
            .iter()
            .map(|it| json!([it["name"], size(&it["limit_bytes"])])),
    );
    let rows = "see.rows('table').map((row) => [row[0], row[7]])";
    assert_eq!(browser.see(rows), json!(expected));
    assert_eq!(
        browser.see("see.texts('.tile, .commands, figure')"),
        json!([])
    );

    for owner in owners {
        browser.click("td a", owner["name"].as_str().unwrap());
        assert_eq!(
            browser.see("see.texts('h1')"),
            json!([owner["decided_by"]["replica"]])
        );
        let limit =
            browser.see("see.find('.tile span', 'Limit to set')?.nextSibling.textContent ?? ''");
        assert_eq!(limit, size(&owner["limit_bytes"]));
        assert_eq!(browser.see("scrollY"), 0);
        browser.click("nav a", "Pages");
        assert_eq!(
            browser.see("see.charts().some((it) => it.title === 'Pages against time')"),
            true
        );
        browser.click("nav a", "← All workloads");
    }
    assert_eq!(browser.see(rows), json!(expected));
}

#[test]
fn a_replica_that_needs_less_than_its_fellows_has_no_line_to_paste() {
    let scratch = Scratch::new();
    let replicas = [
        replica("container shop-web-1 shop/web", 50, 400),
        replica("container shop-web-2 shop/web", 200, 400),
        replica("container <img>", 20, 0),
    ];
    scratch.write("node.pgt", node("a", START, 30, &replicas));
    let page = scratch.ok("report node.pgt -o - --policies lru --best-effort");
    let Some(mut browser) = Browser::open(&page, DESKTOP) else {
        return;
    };
    assert_eq!(
        browser.see("see.names('table')"),
        json!(["shop/web", "<img>"])
    );
    browser.click("td a", "shop/web");
    assert_eq!(browser.see("see.texts('h1')"), json!(["shop-web-2"]));
    assert_eq!(
        browser.see("see.texts('.commands code')[1]"),
        "MemoryMax=218M MemorySwapMax=0"
    );
    browser.click("nav a", "← All workloads");
    browser.click("summary", "Each replica by itself");
    browser.click("td a", "shop-web-1");
    assert_eq!(browser.see("see.texts('.commands')"), json!([]));
    let warning = browser.see("see.texts('.warnings')[0]").to_string();
    assert!(
        warning.contains("the limit for them all is 218 MiB"),
        "{warning}"
    );
}

#[test]
fn hundreds_of_workloads_fit_in_five_megabytes_and_it_says_what_is_left_out() {
    let scratch = Scratch::new();
    let name = |nth| format!("container {nth}{}", "'".repeat(200));
    let replicas = Vec::from_iter((0..520).map(|nth| replica(&name(nth), 1, 0)));
    scratch.write("node.pgt", node("a", START, 12, &replicas));
    let page = scratch.ok("report node.pgt -o - --policies lru --points 2 --best-effort");
    assert!(page.len() <= 5_000_000, "{} bytes", page.len());
    for words in [
        "20 more rows",
        "some workloads have no page",
        "This page holds only the answer",
    ] {
        assert!(page.contains(words), "{words}");
    }
    assert_eq!(
        page.matches("<article id=").count(),
        page.matches(r#"<td class="name"><a"#).count()
    );
}

#[test]
fn the_table_warns_of_a_file_that_was_cut() {
    let scratch = Scratch::new();
    let whole = node(
        "a",
        START,
        30,
        &[
            replica("unit a.service", 1, 0),
            replica("unit b.service", 1, 0),
        ],
    );
    for (bytes, status) in [(&whole[..], 0), (&whole[..whole.len() - 300], 3)] {
        scratch.write("node.pgt", bytes);
        let run = scratch.run("report node.pgt -o - --policies lru");
        let overview = run.stdout.split_once("</article>").unwrap().0;
        let warns = overview.contains("of the file could not be read");
        assert_eq!((run.status, warns), (status, status == 3));
    }
}
