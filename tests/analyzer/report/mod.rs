//! `report`, mostly in a real browser.

mod browser;
mod figures;
mod machine;
mod using;

use crate::support::{Scratch, repository};
use std::fmt::Write;
use std::sync::LazyLock;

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

/// The report on a machine of ten containers, which takes a while to make.
static MACHINE: LazyLock<String> =
    LazyLock::new(|| sample("node.pgt --policies min,lru,global-clock --points 2"));

/// The report on one of `samples/`, whose name any flags follow.
fn sample(arguments: &str) -> String {
    let folder = repository("samples");
    Scratch::new().ok(&format!("report -o - {}/{arguments}", folder.display()))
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
