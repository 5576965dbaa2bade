//! Advice from a profile that was folded and stored, against that from the profile itself.

use super::script::{MIB, MIB_PAGES, Script};
use crate::advise::{Advice, Budget, Options, advise_profile};
use crate::profile::{Profile, Profiler, Settings, stored};
use serde_json::Value;

const GOLDEN: &[u8] = include_bytes!("../../../../tests/golden/v1.pgprof");
const EPOCHS_PER_WINDOW: u64 = 60;

/// In each five minutes it has another heap, another load, and another part of a file in use.
fn changeable(seed: u64, windows: u64) -> Script {
    let mut rng = fastrand::Rng::with_seed(seed);
    let mut script = Script::new(windows * EPOCHS_PER_WINDOW).busy(0.0);
    let mut heaps = Vec::new();
    for window in 0..windows {
        let (mib, step, busy) = (rng.u64(8..200), rng.u64(1..2000), rng.u64(..5_000_000_000));
        heaps.push(rng.u64(1..150) * MIB);
        for epoch in window * EPOCHS_PER_WINDOW..(window + 1) * EPOCHS_PER_WINDOW {
            let first = rng.u64(..mib * MIB_PAGES);
            script.touch(epoch, "/table", first..first + step);
            script.epochs[epoch as usize].times[0].cpu_ns = Some(busy);
        }
    }
    script.charged(|at, charge| charge.fullest.anon = Some(heaps[at / EPOCHS_PER_WINDOW as usize]))
}

fn kept(profile: &Profile) -> Profile {
    stored::read(&stored::write(profile).unwrap()[..]).unwrap()
}

fn folded(profile: &Profile) -> Profile {
    let mut profile = profile.clone();
    profile.fold();
    kept(&profile)
}

fn advice(profile: &Profile, budget: &str, swap: bool) -> Advice {
    let options = Options {
        budget: Some(budget.parse::<Budget>().unwrap()),
        best_effort: true,
        hints: false,
        swap,
        ..Options::default()
    };
    advise_profile(profile, &options).unwrap()
}

fn limit(profile: &Profile, budget: &str, swap: bool) -> u64 {
    advice(profile, budget, swap).need.unwrap().limit.bytes
}

#[test]
fn folding_lowers_no_limit_and_hardly_raises_that_of_a_share() {
    for seed in 0..6 {
        let whole = changeable(seed, 26).profile();
        let (hours, mut all) = (folded(&whole), folded(&whole));
        all.fold_runs();
        assert_eq!([&hours, &all].map(|it| it.windows().count()), [3, 1]);
        for budget in ["1%", "0.1%", "5%", "0", "3/s", "100/s", "20000"] {
            for swap in [false, true] {
                let [exact, by_hour, at_once] =
                    [&whole, &hours, &all].map(|it| limit(it, budget, swap));
                let case = format!("{seed}, {budget}, {swap}: {exact}, {by_hour}, {at_once}");
                assert!(exact <= by_hour && by_hour <= at_once, "{case}");
                if budget.ends_with('%') {
                    assert!(at_once <= exact + exact / 20 + MIB, "{case}");
                }
            }
        }
    }
}

#[test]
fn five_bad_minutes_are_not_lost_in_their_hour() {
    let script = Script::new(12 * EPOCHS_PER_WINDOW).hot("/a", 10).busy(5.0);
    let profile = script.charged(|at, charge| {
        (charge.limit, charge.peak) = (Some(64 * MIB), Some(64 * MIB));
        charge.file_refaults = Some(if (120..180).contains(&at) { 600 } else { 0 });
    });
    let advice = advice(&folded(&profile.profile()), "1%", false);
    assert!(advice.is_short);
    assert_eq!(advice.present.unwrap().refaults, Some(60 * 600));
}

#[test]
fn five_blind_minutes_do_not_void_their_hour() {
    let mut script = changeable(2, 12);
    crate::transform::add_caveat(&mut script.epochs[100].caveats, "gap", "A gap.", true);
    let advice = advice(&folded(&script.profile()), "1%", false);
    assert_eq!(advice.doubts, []);
    assert!(advice.notes.iter().any(|it| it.code == "unseen-pages"));
}

#[test]
fn the_pieces_of_a_run_give_the_limit_of_the_whole() {
    let script = changeable(1, 40);
    let (mut profiler, mut pieces) = (
        Profiler::new(&script.header, &Settings::default()),
        Profile::default(),
    );
    for (epoch, detail) in script.epochs.iter().zip(&script.details) {
        profiler.add(epoch, Some(detail));
        if epoch.index % 700 == 699 {
            pieces.merge(profiler.take_past(&[]));
        }
    }
    pieces.merge(profiler.finish(&[]));
    let whole = script.profile();
    assert_eq!(pieces.runs.len(), 4);
    assert!(
        pieces
            .windows()
            .map(|it| it.1)
            .eq(whole.windows().map(|it| it.1))
    );
    assert_eq!(limit(&pieces, "1%", false), limit(&whole, "1%", false));
}

#[test]
fn real_recordings_keep_their_limits() {
    for name in [
        "samples/lighttpd",
        "samples/container",
        "tests/measured/postgres",
        "tests/measured/etcd",
    ] {
        let path = format!("{}/../{name}.pgt", env!("CARGO_MANIFEST_DIR"));
        let source = pagetrail_formats::open(path.as_ref(), &Default::default()).unwrap();
        let whole = Profile::read(source, &Settings::default()).unwrap();
        let [exact, stored] = [&whole, &folded(&whole)].map(|it| limit(it, "1%", false));
        assert!(
            (exact..=exact + exact / 30).contains(&stored),
            "{name}: {exact}, {stored}"
        );
    }
}

fn body(file: &[u8]) -> Value {
    let start = stored::HEAD_BYTES + stored::label(file).unwrap().target.0.len();
    rmp_serde::from_slice(&zstd::decode_all(&file[start..]).unwrap()).unwrap()
}

fn file_of(body: &Value) -> Vec<u8> {
    let plain = rmp_serde::to_vec(body).unwrap();
    stored::framed(b"", 0, &zstd::bulk::compress(&plain, 1).unwrap())
}

/// Each value that is no list and no map, by its JSON pointer.
fn leaves(value: &Value, path: String) -> Vec<(String, Value)> {
    let below = |key: String, value| leaves(value, format!("{path}/{key}"));
    match value {
        Value::Object(map) => map
            .iter()
            .flat_map(|(key, it)| below(key.clone(), it))
            .collect(),
        Value::Array(list) => (list.iter().zip(0..))
            .flat_map(|(it, at)| below(format!("{at}"), it))
            .collect(),
        _ => vec![(path, value.clone())],
    }
}

#[test]
fn every_figure_of_the_golden_file_is_still_read() {
    let label = stored::label(GOLDEN).unwrap();
    assert_eq!(label.target, "cgroup of container web".into());
    assert_eq!(
        label.end_unix_ns,
        Some((1_800_000_000 + 14 * 300) * 1_000_000_000)
    );
    let profile = stored::read(GOLDEN).unwrap();
    let again = body(&stored::write(&profile).unwrap());
    for (path, value) in leaves(&body(GOLDEN), String::new()) {
        assert_eq!(again.pointer(&path), Some(&value), "{path}");
    }
    let need = advice(&profile, "1%", false).need.unwrap();
    assert_eq!(need.killed_below_bytes(), 145 * MIB);
}

#[test]
fn a_later_releases_fields_are_skipped_and_its_version_refused() {
    let mut padded = body(GOLDEN);
    padded[0]["later"] = "text".into();
    padded[0]["windows"][0]["later"] = vec![1, 2].into();
    assert_eq!(
        stored::read(&file_of(&padded)[..]).unwrap(),
        stored::read(GOLDEN).unwrap()
    );
    let mut later = GOLDEN.to_vec();
    later[8] = 2;
    let refusal = stored::read(&later[..]).unwrap_err().to_string();
    assert!(refusal.contains("version 2"), "{refusal}");
}

#[test]
fn any_damage_is_refused() {
    for at in 0..GOLDEN.len() {
        let mut damaged = GOLDEN.to_vec();
        damaged[at] ^= 0x10;
        assert!(stored::read(&damaged[..]).is_err(), "byte {at}");
        assert!(stored::read(&GOLDEN[..at]).is_err(), "{at} bytes");
    }
    let bomb = stored::framed(b"", 0, &zstd::bulk::compress(&vec![0; 5 << 20], 1).unwrap());
    assert!(
        stored::read(&bomb[..])
            .unwrap_err()
            .to_string()
            .contains("4 MiB")
    );
}

#[test]
fn no_figure_makes_it_panic() {
    let (golden, mut seen) = (body(GOLDEN), std::collections::BTreeSet::new());
    let mut advised = 0;
    for (path, value) in leaves(&golden, String::new()) {
        if !value.is_u64() || !seen.insert(path.replace(|c: char| c.is_ascii_digit(), "")) {
            continue;
        }
        for figure in [0, (1 << 44) - 1, 1 << 56, u64::MAX] {
            let mut body = golden.clone();
            *body.pointer_mut(&path).unwrap() = figure.into();
            if let Ok(mut profile) = stored::read(&file_of(&body)[..]) {
                println!("{path} = {figure}");
                profile.merge(profile.clone());
                let options = Options {
                    best_effort: true,
                    ..Options::default()
                };
                advised += u64::from(advise_profile(&profile, &options).is_ok());
                profile.fold_runs();
            }
        }
    }
    assert!(advised > 200, "{advised}");
}
