//! Imports go one way. A crate's top modules use only those of lower layers, and within any folder
//! no files use each other in a circle. What a folder's `mod.rs` defines is open to all its files.

mod imports;

use imports::{Module, imports, sources};
use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

/// Lowest first. The modules of one layer do not use each other.
const ANALYZER: &[&str] = &[
    "error rows words",
    "trace",
    "transform",
    "collections generate profile",
    "engine workloads",
    "policy",
    "replay",
    "classify locality tlb",
    "advise",
    "watch",
    "explain",
    "fleet parquet report serve",
    "input",
    "cli",
];

const FORMATS: &[&str] = &[
    "error lookahead name page_set region sample units",
    "model workload_name",
    "detail thinned",
    "stream",
    "summary",
    "pgt",
    "foreign",
];

const TRACER: &[&str] = &[
    "account cgroup cli inherited",
    "names",
    "sampler",
    "claim",
    "doctor record",
    "verify",
];

fn faults(sources: &BTreeMap<Module, String>, layers: &[&str]) -> Vec<String> {
    let layer =
        |top: &String| (layers.iter()).position(|names| names.split(' ').any(|name| name == top));
    let tops: BTreeSet<_> = sources.keys().filter_map(|module| module.first()).collect();
    let unplaced = tops.into_iter().filter(|top| layer(top).is_none());
    let mut faults: Vec<_> = unplaced
        .map(|top| format!("{top} is in no layer"))
        .collect();

    // Between two entries of one folder, with an import that shows it.
    let mut links = BTreeMap::new();
    for (from, to) in imports(sources) {
        let Some(fork) = from.iter().zip(&to).position(|(a, b)| a != b) else {
            continue;
        };
        let shown = format!("{} uses {}", from.join("::"), to.join("::"));
        if fork > 0 {
            links.insert((from[..=fork].to_vec(), to[..=fork].to_vec()), shown);
        } else if layer(&from[0]).is_some_and(|own| Some(own) <= layer(&to[0])) {
            faults.push(format!("{shown}, which is not below it"));
        }
    }
    for ((from, to), shown) in &links {
        if reaches(to, from, &links) {
            faults.push(format!("{shown}, which leads back to it"));
        }
    }
    faults
}

fn reaches(start: &Module, goal: &Module, links: &BTreeMap<(Module, Module), String>) -> bool {
    let (mut seen, mut waiting) = (BTreeSet::new(), vec![start]);
    while let Some(here) = waiting.pop() {
        let onward = links.keys().filter(|(from, _)| from == here);
        waiting.extend(onward.map(|(_, to)| to).filter(|&to| seen.insert(to)));
    }
    seen.contains(goal)
}

fn assert_layered(folder: &str, layers: &[&str]) {
    let sources = sources(
        &Path::new(env!("CARGO_MANIFEST_DIR"))
            .join("..")
            .join(folder),
    );
    let faults = faults(&sources, layers).join("\n");
    assert!(
        faults.is_empty(),
        "in {folder}, against the layers in {}:\n{faults}",
        file!()
    );
}

#[test]
fn the_analyzer_keeps_its_layers() {
    assert_layered("analyzer/src", ANALYZER);
}

#[test]
fn the_tracer_keeps_its_layers() {
    assert_layered("tracer/src", TRACER);
}

#[test]
fn the_formats_keep_their_layers() {
    assert_layered("formats/src", FORMATS);
}

#[test]
fn each_kind_of_fault_is_found() {
    let found = |changes: &[(&str, &str)]| {
        let clean = [
            ("low", "mod a; mod b; pub use a::A;"),
            ("low/a", "use super::b::{self, B}; pub struct A;"),
            ("low/b", "pub struct B;"),
            ("high", "use crate::low::A;"),
        ];
        let module = |&(path, text): &(&str, &str)| {
            (path.split('/').map(String::from).collect(), text.to_owned())
        };
        faults(
            &clean.iter().chain(changes).map(module).collect(),
            &["low", "high"],
        )
    };
    let in_b = |text| found(&[("low/b", text)]);
    let upward = ["low::b uses high, which is not below it"];
    assert_eq!(in_b("use crate::{high::{C, D}};"), upward);
    assert_eq!(
        in_b("fn f() { println!(\"{}\", super::super::high::f::<u8>()) }"),
        upward
    );
    assert_eq!(in_b("#[cfg(test)] mod tests; use crate::high::*;"), upward);
    let circle = [
        "low::a uses low::b, which leads back to it",
        "low::b uses low::a, which leads back to it",
    ];
    assert_eq!(in_b("use super::A;"), circle);
    assert_eq!(found(&[("new", "")]), ["new is in no layer"]);
    for harmless in [
        "// crate::high::C",
        "const TEXT: &str = \"crate::high::C\";",
        "#[cfg(test)] mod tests { use crate::high::C; }",
        "#[doc(hidden)] pub use crate::high::C;",
    ] {
        assert_eq!(in_b(harmless), [""; 0], "{harmless}");
    }
}
