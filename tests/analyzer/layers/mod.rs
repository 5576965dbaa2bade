//! Imports go one way. A crate's top modules use only those of lower layers, and within any folder
//! no files use each other in a circle. What a folder's `mod.rs` defines is open to all its files,
//! except in the recorder, where no file uses a module that it is a part of.

mod imports;

use crate::support::repository;
use imports::{Module, imports, sources};
use std::collections::{BTreeMap, BTreeSet};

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

const SAMPLER: &[&str] = &[
    "bits brief_map caveats clear_refs looks mapped members storage target",
    "facts memlock own_page",
    "assembler directory feed idle machine",
    "bpf polling thrift tlb",
    "charge reset",
    "roster",
    "intake",
    "pass",
];

/// `layers` are those of the modules directly in `root`.
fn faults(sources: &BTreeMap<Module, String>, root: &[String], layers: &[&str]) -> Vec<String> {
    let layer =
        |top: &String| (layers.iter()).position(|names| names.split(' ').any(|name| name == top));
    let top_of = |module| <[String]>::strip_prefix(module, root)?.first();
    let tops: BTreeSet<_> = sources.keys().filter_map(|module| top_of(module)).collect();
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
        if from[..fork] != *root {
            links.insert((from[..=fork].to_vec(), to[..=fork].to_vec()), shown);
        } else if layer(&from[fork]).is_some_and(|own| Some(own) <= layer(&to[fork])) {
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

fn uses_of_parents(sources: &BTreeMap<Module, String>) -> Vec<String> {
    let upward =
        (imports(sources).into_iter()).filter(|(from, to)| from != to && from.starts_with(to));
    let show = |(from, to): (Module, Module)| {
        format!(
            "{} uses crate::{}, of which it is a part",
            from.join("::"),
            to.join("::")
        )
    };
    upward.map(show).collect()
}

fn reaches(start: &Module, goal: &Module, links: &BTreeMap<(Module, Module), String>) -> bool {
    let (mut seen, mut waiting) = (BTreeSet::new(), vec![start]);
    while let Some(here) = waiting.pop() {
        let onward = links.keys().filter(|(from, _)| from == here);
        waiting.extend(onward.map(|(_, to)| to).filter(|&to| seen.insert(to)));
    }
    seen.contains(goal)
}

fn sources_in(folder: &str) -> BTreeMap<Module, String> {
    sources(&repository(folder))
}

#[track_caller]
fn assert_none(faults: &[String]) {
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn the_analyzer_keeps_its_layers() {
    assert_none(&faults(&sources_in("analyzer/src"), &[], ANALYZER));
}

#[test]
fn the_tracer_keeps_its_layers() {
    let sources = sources_in("tracer/src");
    assert_none(&faults(&sources, &[], TRACER));
    assert_none(&faults(&sources, &["sampler".into()], SAMPLER));
    assert_none(&uses_of_parents(&sources));
}

#[test]
fn the_formats_keep_their_layers() {
    assert_none(&faults(&sources_in("formats/src"), &[], FORMATS));
}

#[test]
fn each_kind_of_fault_is_found() {
    let changed = |changes: &[(&str, &str)]| {
        let clean = [
            ("low", "mod a; mod b; pub use a::A;"),
            ("low/a", "use super::b::{self, B}; pub struct A;"),
            ("low/b", "pub struct B;"),
            ("high", "use crate::low::A;"),
        ];
        let module = |&(path, text): &(&str, &str)| {
            (path.split('/').map(String::from).collect(), text.to_owned())
        };
        BTreeMap::from_iter(clean.iter().chain(changes).map(module))
    };
    let found = |changes: &[(&str, &str)]| faults(&changed(changes), &[], &["low", "high"]);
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
    let within_low = |layers| faults(&changed(&[]), &["low".into()], layers);
    assert_eq!(within_low(&["b", "a"]), [""; 0]);
    assert_eq!(
        within_low(&["a", "b"]),
        ["low::a uses low::b, which is not below it"]
    );
    assert_eq!(uses_of_parents(&changed(&[])), [""; 0]);
    assert_eq!(
        uses_of_parents(&changed(&[("low/b", "use super::Own;")])),
        ["low::b uses crate::low, of which it is a part"]
    );
    for harmless in [
        "// crate::high::C",
        "const TEXT: &str = \"crate::high::C\";",
        "#[cfg(test)] mod tests { use crate::high::C; }",
        "#[doc(hidden)] pub use crate::high::C;",
    ] {
        assert_eq!(in_b(harmless), [""; 0], "{harmless}");
    }
}
