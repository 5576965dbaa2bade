//! The page in a reader's hands: on a desktop, on a phone and on paper.

use super::browser::{Browser, DESKTOP, PHONE};
use super::{MACHINE, MARKUP, sample, workload};
use serde_json::{Value, json};

const HEAT_MAP: &str = "Pages against time";

fn list(value: Value) -> Vec<Value> {
    serde_json::from_value(value).unwrap()
}

#[test]
fn charts_are_drawn_and_saved_and_names_stay_text() {
    let page = workload().ok("report <b>.csv -o -");
    let Some(mut browser) = Browser::open(&page, DESKTOP) else {
        return;
    };
    let sections = list(browser.see("see.shown('section').map((it) => it.id)"));
    assert_eq!(sections[0], "answer");
    for id in "caveats memory pages objects policies storms recording".split(' ') {
        assert!(sections.contains(&json!(id)), "{id}: {sections:?}");
    }
    let charts = list(browser.see("see.charts()"));
    assert_eq!(charts.len(), 9);
    for chart in &charts {
        assert!(
            chart["coloured"].as_u64() > Some(300),
            "nothing drawn: {chart}"
        );
        let has_unit = |name: &Value| name.as_str().unwrap().ends_with(')');
        assert!(
            list(chart["axes"].clone()).iter().all(has_unit),
            "no unit: {chart}"
        );
    }
    let saved = list(browser.see("see.saved()"));
    assert_eq!(saved.len(), 2 * charts.len());
    assert!(saved.iter().all(|it| it["isWhole"] == true), "{saved:?}");
    assert_eq!(saved[6]["name"], "pages-against-time.svg");
    assert_eq!(saved[7]["name"], "pages-against-time.png");

    browser.hover(&format!("see.inChart('{HEAT_MAP}', 0.5, 0.6)"));
    assert_eq!(browser.see("see.tip().heading"), MARKUP);
    let zoom = "{type: 'dataZoom', dataZoomIndex: 1, start: 0, end: 10}";
    browser.see(&format!("see.chart('{HEAT_MAP}').dispatchAction({zoom})"));
    browser.hover(&format!("see.inChart('{HEAT_MAP}', 0.4, 0.6)"));
    assert_eq!(browser.see("see.tip().heading"), "/data/log");

    let colours = format!(
        "[getComputedStyle(document.body).backgroundColor, see.chart('{HEAT_MAP}').getOption().backgroundColor]"
    );
    let light = browser.see(&colours);
    browser.click("button", "Dark");
    let dark = browser.see(&colours);
    assert!(light[0] != dark[0] && light[1] != dark[1], "{light} {dark}");
}

#[test]
fn tables_sort_by_meaning_and_are_searched() {
    let page = workload().ok("report <b>.csv -o - --policies lru");
    let Some(mut browser) = Browser::open(&page, DESKTOP) else {
        return;
    };
    let names = "see.names('#objects table')";
    let mut by_size = ["/data/log", MARKUP, "/bin/tool", "heap", "tiny"];
    assert_eq!(browser.see(names), json!(by_size));
    (0..2).for_each(|_| browser.click("#objects th button", "Used"));
    by_size.reverse();
    assert_eq!(browser.see(names), json!(by_size));
    browser.click("#objects input", "");
    browser.call("Input.insertText", json!({"text": "ONERROR periodic"}));
    assert_eq!(browser.see(names), json!([MARKUP]));

    let page = sample("container.pgt --policies lru --points 2");
    let mut browser = Browser::open(&page, DESKTOP).unwrap();
    browser.click("#objects th button", "Confidence");
    browser.see("see.unfold()");
    let mut order = list(browser.see("see.rows('#objects table').map((row) => row[4])"));
    order.dedup();
    assert_eq!(order, ["high", "medium", "low"]);
}

#[test]
fn a_tooltip_is_of_the_bar_under_the_pointer() {
    let page = workload().ok("report <b>.csv -o - --policies lru --epoch-length 1s");
    let Some(mut browser) = Browser::open(&page, DESKTOP) else {
        return;
    };
    // A file of 200 pages is used in the second from 13 s, and not in those beside it.
    let places = [
        (12.9, "12 to 13 s", 0),
        (13.1, "13 to 14 s", 800),
        (13.9, "13 to 14 s", 800),
        (14.1, "14 to 15 s", 0),
    ];
    for (second, heading, kib) in places {
        browser.hover(&format!(
            "see.inChart('Resident against used memory', {second} / 60, 0.8)"
        ));
        let tip = browser.see("see.tip()");
        assert_eq!(tip["heading"], heading);
        let size = if kib > 0 { "0.781 MiB" } else { "0 MiB" };
        assert!(
            list(tip["lines"].clone()).contains(&json!(format!("periodic: {size}"))),
            "{tip}"
        );
    }
}

#[test]
fn tooltips_of_every_policy_stay_in_the_window() {
    let page = workload().ok("report <b>.csv -o - --policies all --points 2");
    for size in [DESKTOP, PHONE] {
        let Some(mut browser) = Browser::open(&page, size) else {
            return;
        };
        for (across, down) in [(0.05, 0.05), (0.5, 0.5), (0.95, 0.95)] {
            let place = format!("see.inChart('Page-ins against memory', {across}, {down})");
            match size {
                PHONE => browser.swipe(&place, 0),
                _ => drop(browser.hover(&place)),
            }
            let tip = browser.see("see.tip()");
            assert_eq!(tip["isInWindow"], true, "{size:?}: {tip}");
            assert_eq!(list(tip["lines"].clone()).len(), 11, "{tip}");
        }
    }
}

#[test]
fn the_limits_lines_are_copied_by_keyboard() {
    let page = sample("container.pgt --policies lru --points 2");
    let Some(mut browser) = Browser::open(&page, DESKTOP) else {
        return;
    };
    let lines = list(browser.see("see.texts('.commands code')"));
    assert_eq!(lines.len(), 5);
    let mut copied = Vec::new();
    for _ in 0..30 {
        browser.press("Tab", 9, "");
        if browser.see("document.activeElement.textContent") == "Copy" {
            browser.press("Enter", 13, "\r");
            copied.push(browser.see("navigator.clipboard.readText()"));
        }
    }
    assert_eq!(copied, lines);
}

#[test]
fn on_a_phone_nothing_is_cut_off_and_a_swipe_scrolls() {
    let Some(mut browser) = Browser::open(&MACHINE, PHONE) else {
        return;
    };
    let check = |browser: &mut Browser| {
        browser.see("see.unfold()");
        assert_eq!(browser.see("see.cutOff()"), json!([]));
        assert_eq!(browser.see("document.documentElement.scrollWidth"), PHONE.0);
    };
    check(&mut browser);
    browser.see("see.shown('td a')[0].click()");
    check(&mut browser);

    let place = format!("see.inChart('{HEAT_MAP}', 0.5, 0.8)");
    browser.see(&place);
    let before = browser.see("scrollY").as_f64().unwrap();
    browser.swipe(&place, 10);
    let moved = browser.see("scrollY").as_f64().unwrap() - before;
    assert!(moved > 100.0, "a swipe of 200 pixels scrolled by {moved}");
}

#[test]
fn paper_gets_the_whole_of_the_open_sheet_in_dark_ink() {
    let Some(mut browser) = Browser::open(&MACHINE, DESKTOP) else {
        return;
    };
    browser.click("button", "Dark");
    for is_overview in [true, false] {
        browser.see("see.unfold()");
        let (headings, charts) = (
            browser.see("see.texts('h1')"),
            list(browser.see("see.charts()")),
        );
        assert_eq!(charts.is_empty(), is_overview);
        let a4 = json!({"paperWidth": 8.27, "paperHeight": 11.7, "pageRanges": "1"});
        browser.call("Page.printToPDF", a4);
        let paper = browser.see("see.paper");
        assert!(
            (600..800).contains(&paper["width"].as_u64().unwrap()),
            "{paper}"
        );
        assert_eq!(
            (&paper["cutOff"], &paper["headings"]),
            (&json!([]), &headings)
        );
        assert_eq!(paper["ink"], "rgb(23, 28, 36)");
        let pictures = list(paper["pictures"].clone());
        assert_eq!(pictures.len(), charts.len());
        assert!(
            pictures.iter().all(|it| it[0].as_u64() > Some(300)),
            "{paper}"
        );
        browser.see("see.shown('td a')[0]?.click()");
    }
}
