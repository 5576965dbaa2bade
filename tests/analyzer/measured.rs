//! Advice on recordings of real services, against the limits that were then measured under Docker.
//! `docs/proof.md` has the method.

use crate::support::Scratch;

const MIB: u64 = 1 << 20;

/// The recording, the smallest limit that worked and its `memory.peak`, in MiB.
const MEASURED: [(&str, u64, u64); 4] = [
    ("tests/measured/postgres.pgt", 504, 1759),
    ("tests/measured/etcd.pgt", 313, 1472),
    ("tests/measured/git.pgt", 326, 1043),
    ("samples/lighttpd.pgt", 208, 1834),
];

#[test]
fn the_limit_works_and_is_far_below_the_peak() {
    let scratch = Scratch::new();
    for (path, smallest, peak) in MEASURED {
        let recording = std::fs::read(format!("{}/../{path}", env!("CARGO_MANIFEST_DIR")));
        scratch.write("service.pgt", recording.unwrap());
        // With no memory to load the trace in, it is not replayed for hints.
        let advice = scratch.advice("service.pgt --memory-budget 1M");
        let limit = advice["need"]["limit"]["bytes"].as_u64().unwrap() / MIB;
        assert!(
            (smallest..=smallest * 115 / 100).contains(&limit),
            "{path}: {limit}"
        );
        assert_eq!(
            advice["lifetime_peak_bytes"].as_u64().unwrap() / MIB,
            peak,
            "{path}"
        );

        let causes = advice["causes"].as_array().unwrap().iter();
        let sum: u64 = causes.map(|cause| cause["bytes"].as_u64().unwrap()).sum();
        assert_eq!(advice["need"]["bytes"], sum, "{path}");
    }
}
