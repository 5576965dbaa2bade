//! The page's figures agree with each other, and with `advise`.

use super::browser::{Browser, DESKTOP};
use super::sample;
use crate::support::{Scratch, repository};
use serde_json::{Value, json};

const QUICK: &str = "--policies lru --points 2";

fn advice(name: &str, flags: &str) -> Value {
    let path = repository("samples").join(name);
    Scratch::new().advice(&format!("{} {flags}", path.display()))
}

/// The data of the chart of waiting, which is the first.
fn waiting(page: &str) -> Value {
    let rest = page
        .split_once(r#"<script type="application/json">"#)
        .unwrap()
        .1;
    serde_json::from_str(rest.split_once("</script>").unwrap().0).unwrap()
}

fn note(chart: &Value, start: &str) -> Value {
    let mut notes = chart["notes"].as_array().unwrap().iter();
    let found = notes.find(|it| it["label"].as_str().unwrap().starts_with(start));
    found.unwrap().clone()
}

#[test]
fn the_budget_reads_the_same_in_words_and_on_the_chart_and_moves_nothing_but_the_need() {
    for (budget, share) in [("1%", "0.37%"), ("10%", "3.7%"), ("50%", "19%")] {
        let page = sample(&format!("container.pgt {QUICK} --budget {budget}"));
        let chart = waiting(&page);
        assert_eq!(note(&chart, "budget")["label"], format!("budget {share}"));
        assert!(page.contains(&format!("at most {share} of the time")));
        let ample = note(&chart, "never evicts");
        assert_eq!(ample["label"], "never evicts 44.5 MiB");
        let predicted = chart["series"][1]["points"].as_array().unwrap();
        let from = ample["x"].as_f64().unwrap() - 1e-6;
        let (above, below): (Vec<_>, Vec<_>) = predicted
            .iter()
            .partition(|it| it[0].as_f64() >= Some(from));
        assert!(
            !above.is_empty() && above.iter().all(|it| it[1] == 0.0),
            "{chart}"
        );
        assert!(below.last().unwrap()[1].as_f64() > Some(0.0), "{chart}");
    }
}

#[test]
fn a_limit_that_is_asked_about_has_the_figures_of_advise() {
    let page = sample(&format!("container.pgt {QUICK} --limit 4M,44M,1G"));
    let Some(mut browser) = Browser::open(&page, DESKTOP) else {
        return;
    };
    let refaults = advice("container.pgt", "--limit 44M")["predictions"][0]["refaults"].as_u64();
    let refaults = pagetrail::formats::units::format_count(refaults.unwrap());
    let rows = json!([
        ["4.00 MiB", "", "", "killed"],
        ["44.0 MiB", refaults, "1.4%", "over the budget"],
        ["1.00 GiB", "0", "0%", "within the budget"]
    ]);
    assert_eq!(browser.see("see.rows('#answer > .table')"), rows);
    browser.see("see.unfold()");
    // The line must not cross the budget before the need, which is 44.5 MiB with the kernel's part.
    let curve =
        browser.see("see.rows('#answer details table').slice(-3).map((it) => [it[0], it[3]])");
    let ends = json!([
        ["44.1 MiB", "over the budget"],
        ["44.5 MiB", "within the budget"],
        ["51.0 MiB", "within the budget"]
    ]);
    assert_eq!(curve, ends);
    assert_eq!(
        browser.see("see.texts('#policies th').includes('Refaults')"),
        false
    );
    let axis = "see.chart('Pages against time').getOption().xAxis[0]";
    assert_eq!(
        browser.see(&format!("[{axis}.min, Math.round({axis}.max)]")),
        json!([0, 73])
    );
}

#[test]
fn no_row_stands_twice_and_swap_never_raises_the_need() {
    for name in ["container.pgt", "demo.pgt"] {
        let page = sample(&format!("{name} --policies lru,fifo,lru --points 2"));
        let Some(mut browser) = Browser::open(&page, DESKTOP) else {
            return;
        };
        browser.see("see.unfold()");
        assert_eq!(browser.see("see.repeatedRows('table', 2)"), json!([]));
        assert_eq!(
            browser.see("see.repeatedRows('#answer table', 1)"),
            json!([])
        );
        let tile = "see.find('.tile span', 'Need with swap').nextSibling.textContent";
        assert_eq!(browser.see(tile), "No less");
    }
}

#[test]
fn more_memory_never_means_more_waiting() {
    // A web server, whose inodes and dentries first fit at 12 MiB.
    let limits = Vec::from_iter((8..20).map(|mib| format!("{mib}M"))).join(",");
    let advice = advice(
        "lighttpd.pgt",
        &format!("--memory-budget 1M --limit {limits}"),
    );
    let points = advice["predictions"].as_array().unwrap().iter();
    let refaults = Vec::from_iter(points.filter_map(|it| it["refaults"].as_u64()));
    assert!(
        refaults.len() > 8 && refaults.is_sorted_by(|a, b| a >= b),
        "{refaults:?}"
    );
}

#[test]
fn swap_is_not_said_to_cure_thrashing_on_a_file() {
    // It reads all over a file of 507 MiB, under a limit of 256 MiB.
    let advice = advice(
        "compose.pgt",
        "--container shop_orders_1 --memory-budget 1M",
    );
    let with_swap = advice["alternative"]["limit"]["bytes"].as_u64().unwrap();
    assert!(with_swap > 507 << 20, "{with_swap}");
}
