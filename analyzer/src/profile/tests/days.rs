//! Profiles that are folded, stored, and put together from days and replicas.

use super::need::{run, window};
use super::script::SECOND;
use crate::profile::constants::MIB;
use crate::profile::trend::Point;
use crate::profile::{Profile, Run, Spell, Window, stored};
use pagetrail_formats::Caveat;

fn replica(host: &str, start: u64, seconds: u64, limit: u64) -> Profile {
    let mut run = run([window(seconds, 0, 0.0)]);
    (run.header.host, run.header.started_unix_ns) = (host.into(), Some(start * SECOND));
    run.trend.add(Point {
        time: 0..seconds * SECOND,
        ..Point::default()
    });
    run.windows[0].spells.push(Spell {
        limit: Some(limit),
        ..Spell::default()
    });
    Profile { runs: vec![run] }
}

#[test]
fn replicas_share_their_time() {
    let parts = [("a", 1200, 300), ("b", 100, 300), ("a", 0, 300)];
    let mut all = Profile::from_iter(parts.map(|(host, start, ns)| replica(host, start, ns, 1)));
    assert_eq!(
        (all.seen_ns(), all.end_unix_ns()),
        (700 * SECOND, Some(1500 * SECOND))
    );
    let seen = all.replicas().into_iter().map(|it| it.seen_ns() / SECOND);
    assert_eq!(Vec::from_iter(seen), [600, 300]);
    let label = stored::label(&stored::write(&all).unwrap()[..]).unwrap();
    assert_eq!(label.end_unix_ns, Some(1500 * SECOND));

    all.runs[0].caveats = Vec::from(["kept", "gone"].map(|code| Caveat {
        code: code.into(),
        ..Caveat::default()
    }));
    all = all.without_caveat("gone");
    assert_eq!(all.runs[0].caveats[0].code, "kept".into());
    all.retain(|_, _, _| false);
    assert!(all.is_empty());
}

#[test]
fn the_present_limit_is_the_tightest_of_the_last_ten_minutes() {
    let last = |start| {
        let parts = [
            replica("a", start, 300, 9),
            replica("b", 1, 300, 5),
            replica("c", 0, 300, 1),
        ];
        Profile::from_iter(parts).header().unwrap().host.to_string()
    };
    assert_eq!([600, 601, 602].map(last), ["c", "b", "a"]);
}

#[test]
fn a_trend_is_forgotten_once_a_longer_run_has_gone_on_for_five_minutes_more() {
    let is_kept = |(start, seconds)| {
        let all = Profile::from_iter([replica("a", 0, 400, 1), replica("a", start, seconds, 1)]);
        all.runs[0].trend.duration_ns() > 0
    };
    assert_eq!(
        [(300, 401), (299, 401), (900, 400)].map(is_kept),
        [false, true, true]
    );
}

#[test]
fn a_folded_window_asks_for_what_its_worst_part_does() {
    let mut parts = [window(300, 1024, 100.0), window(300, 768, 50.0)];
    for (part, [busy, data, names, returns, churn, misses]) in parts
        .iter_mut()
        .zip([[100, 30, 20, 7, 1, 10], [200, 5, 3, 9, 3, 15]])
    {
        (part.busy_ns, part.data_references, part.churn) = (busy * SECOND, data, churn as f64);
        (part.names, part.name_returns) = (names, returns);
        part.spells.push(Spell {
            duration_ns: part.duration_ns,
            busy_ns: part.busy_ns,
            misses,
            ..Spell::default()
        });
    }
    // So the first has 512 pages more of cache in the same memory.
    for demand in &mut parts[1].demands {
        (demand.pinned, demand.kernel) = (11 * MIB, MIB);
    }
    (parts[1].slack, parts[0].demands[0].resolution) = (MIB, 600);
    let mut profile = Profile {
        runs: vec![run(parts)],
    };
    profile.fold_runs();

    // It is as busy as the second all along, which gives it 4 and 2 times their budgets.
    let (whole, demand) = (
        &profile.runs[0].windows[0],
        &profile.runs[0].windows[0].demands[0],
    );
    assert_eq!(
        (whole.busy_ns, whole.data_references, whole.slack),
        (400 * SECOND, 60, MIB)
    );
    assert_eq!((whole.names, whole.name_returns, whole.churn), (7, 28, 6.0));
    assert_eq!(
        Vec::from_iter(whole.spells.iter().map(|it| it.misses)),
        [40]
    );
    assert_eq!((demand.kernel, demand.resolution), (MIB, 88));
    assert_eq!(
        [511, 512, 768].map(|it| demand.distances.misses(it)),
        [400.0, 100.0, 0.0]
    );
}

#[test]
fn only_whole_hours_are_folded_while_the_last_is_spared() {
    let mut run = run([]);
    let counts = [37, 10, 1].map(|more| {
        run.windows.extend(vec![window(300, 0, 0.0); more]);
        run.fold_old(12);
        run.windows.len()
    });
    assert_eq!(counts, [2 + 13, 2 + 23, 3 + 12]);
    let mut profile = Profile { runs: vec![run] };
    profile.fold();
    assert_eq!(profile.runs[0].windows.len(), 4);
}

#[test]
fn a_stored_figure_that_no_recording_gives_is_refused() {
    let changes: [fn(&mut Run); 11] = [
        |run| run.windows.clear(),
        |run| {
            run.windows.push(Window {
                epochs: 0..1,
                ..Window::default()
            })
        },
        |run| run.windows[0].slack = 1 << 57,
        |run| run.windows[0].names = 1 << 44,
        |run| run.windows[0].epochs.end = 0,
        |run| run.windows[0].time.start = u64::MAX,
        |run| run.windows[0].churn = -1.0,
        |run| run.earlier_peak = 1 << 57,
        |run| run.in_use = 1 << 48,
        |run| run.cold.push_mut(Default::default()).watched_ns = 1,
        |run| {
            run.trend.add(Point {
                most_pinned: 1 << 57,
                ..Point::default()
            })
        },
    ];
    let read = |profile: &Profile| stored::read(&stored::write(profile).unwrap()[..]);
    let sane = read(&replica("a", 0, 300, 1)).unwrap();
    for (nth, change) in changes.into_iter().enumerate() {
        let mut profile = sane.clone();
        change(&mut profile.runs[0]);
        let refusal = read(&profile).unwrap_err().to_string();
        assert!(refusal.contains("no recording gives"), "{nth}: {refusal}");
    }
}

#[test]
fn a_stored_file_has_its_whole_head_and_at_most_4_mib() {
    let refusal = |file: &[u8]| stored::read(file).unwrap_err().to_string();
    let is_too_large = |body: &[u8]| refusal(&stored::framed(b"", 0, body)).contains("4 MiB");
    for (bytes, expected) in [(4 << 20, false), ((4 << 20) + 1, true)] {
        let zeros = vec![0; bytes];
        assert_eq!(is_too_large(&zeros), expected);
        assert_eq!(
            is_too_large(&zstd::bulk::compress(&zeros, 1).unwrap()),
            expected
        );
    }
    let empty = stored::framed(b"", 0, &[]);
    assert!(refusal(&empty[..20]).contains("cut short in its head"));
    assert_eq!(stored::label(&empty[..]).unwrap().end_unix_ns, None);
    let mut large = replica("a", 0, 300, 1);
    large.runs[0].header.user = "a".repeat(4 << 20).into();
    assert!(stored::write(&large).is_err());
}

#[test]
fn folded_slack_is_what_reaches_above_the_most_that_is_pinned() {
    let mut parts = [window(300, 0, 0.0), window(300, 0, 0.0)];
    parts[0].slack = 3 * MIB;
    parts[1].demands.iter_mut().for_each(|it| it.pinned += MIB);
    let mut profile = Profile {
        runs: vec![run(parts)],
    };
    profile.fold_runs();
    assert_eq!(profile.runs[0].windows[0].slack, 2 * MIB);
}
