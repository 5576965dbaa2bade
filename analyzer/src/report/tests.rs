use super::text::Text;
use super::timeline::Timeline;
use super::{Options, report};
use crate::classify::classify;
use crate::policy::PolicySpec;
use crate::testing::{epoch, epochs, load, random_epochs, string, used};
use crate::trace::Trace;
use pagetrail_formats::{Block, Caveat, Epoch, Object, ObjectId, Process, ProcessId};
use serde_json::Value;

const SECOND: u64 = 1_000_000_000;

fn page(trace: &Trace) -> String {
    let mut options = Options {
        policies: PolicySpec::parse_list("min,lru").unwrap(),
        ..Options::default()
    };
    options.advice.hints = false;
    report(trace, None, &classify(trace).unwrap(), &options).unwrap()
}

/// The data of the chart with this title.
fn chart(page: &str, title: &str) -> Value {
    let scripts = page.split(r#"<script type="application/json">"#).skip(1);
    let mut charts = scripts.map(|rest| {
        serde_json::from_str::<Value>(rest.split("</script>").next().unwrap()).unwrap()
    });
    charts.find(|chart| chart["title"] == title).unwrap()
}

fn values(chart: &Value, name: &str) -> Vec<Option<f64>> {
    let series = chart["series"]
        .as_array()
        .unwrap()
        .iter()
        .find(|series| series["name"] == name);
    series.unwrap()["points"]
        .as_array()
        .unwrap()
        .iter()
        .map(|point| point[1].as_f64())
        .collect()
}

/// A recording of one page, given each epoch's index, start and length in seconds.
fn timed(epochs: &[(u64, u64, u64)]) -> Trace {
    load(epochs.iter().map(|&(index, start, length)| {
        Block::Epoch(Epoch {
            start_ns: start * SECOND,
            duration_ns: length * SECOND,
            ..epoch(index, &[], vec![used(0, 0..1)])
        })
    }))
}

#[test]
fn the_curves_hold_the_known_answers() {
    let page = page(&string("1 2 3 4 1 2 5 1 2 3 4 5"));
    let curves = chart(&page, "Page-ins against memory");
    assert_eq!(values(&curves, "lru")[2..4], [Some(10.0), Some(8.0)]);
    assert_eq!(values(&curves, "min")[2..4], [Some(7.0), Some(6.0)]);
    assert_eq!(
        values(&chart(&page, "Percent over MIN"), "lru")[3],
        Some(33.333)
    );
    assert!(!page.contains("below the trace&#x27;s resolution"));
}

#[test]
fn the_best_real_policy_is_named_with_its_gain() {
    let with = |policies: &str, sizes: &[u64]| {
        let trace = string("1 2 3 4 1 2 5 1 2 3 4 5");
        let mut options = Options {
            policies: PolicySpec::parse_list(policies).unwrap(),
            sizes: sizes.to_vec(),
            ..Options::default()
        };
        options.advice.policy = Some(PolicySpec::parse("lru").unwrap());
        report(&trace, None, &classify(&trace).unwrap(), &options).unwrap()
    };
    // With 3 and 4 frames, min has 7 and 6 misses, lru 10 and 8, and fifo 9 and 10.
    let page = with("min,lru,fifo,lru", &[3]);
    assert!(page.contains("<h2>The best policy here is fifo</h2>"));
    assert!(page.contains("In a memory of 3 frames, fifo has 10% fewer page-ins than lru."));
    assert!(page.contains("which knows the future, has 30% fewer."));
    assert_eq!(page.matches(r#"<td class="name">lru<"#).count(), 2);
    let page = with("min,lru,fifo", &[3, 4]);
    assert!(page.contains("<h2>The best policy here is lru</h2>"));
    assert!(with("lru,fifo", &[5]).contains("No policy does better than another"));
    assert!(with("min,lru", &[3]).contains("How replacement policies compare"));
}

#[test]
fn the_heat_map_collapses_gaps_and_colours_by_class() {
    let page = page(&epochs(&format!("5 900000 {}", "| 5".repeat(29))));
    let map = chart(&page, "Pages against time");
    let (hot, transient, unused) = ("N", "~", "?");
    assert_eq!(
        map["cells"],
        hot.repeat(30) + transient + &unused.repeat(29)
    );
    assert_eq!(map["rows"][1][1], "page 900000");
    let memory = chart(&page, "Resident against used memory");
    assert_eq!(values(&memory, "transient")[..2], [Some(4.0), Some(0.0)]);
    assert_eq!(values(&memory, "used so far, not freed")[29], Some(8.0));
}

#[test]
fn a_late_epoch_covers_its_time_and_a_missing_one_is_a_gap() {
    let trace = timed(&[(0, 0, 1), (1, 1, 2), (2, 3, 1), (5, 6, 1)]);
    let timeline = Timeline::new(&trace, Some(SECOND));
    assert_eq!(
        timeline.sources,
        [Some(0), Some(1), Some(1), Some(3), None, None, Some(6)]
    );
}

#[test]
fn time_runs_from_the_first_epoch_to_the_end_of_the_last() {
    let trace = timed(&[(0, 10, 5), (1, 15, 5), (2, 20, 3)]);
    let timeline = Timeline::new(&trace, Some(5 * SECOND));
    assert_eq!(
        [0, 1, 2, 3].map(|it| timeline.x(it)),
        [0.0, 5.0, 10.0, 13.0]
    );
    assert_eq!(timeline.when(&trace.epochs()[1]), "5.0 s");
    assert_eq!(timeline.offset_ns(), Some(10e9));
}

#[test]
fn sizes_below_the_resolution_are_flagged() {
    let trace = epochs(&"1 2 3 4 5 6 7 8 |".repeat(20));
    assert_eq!(
        chart(&page(&trace), "Page-ins against memory")["notes"][0]["kind"],
        "below"
    );
}

#[test]
fn the_first_chart_is_the_cost_of_each_limit() {
    // Four pages are hot, and a loop over forty more does not fit in less than all of them.
    let passes = (0..60).map(|epoch| format!("1 2 3 4 {} |", 10 + epoch % 40));
    let page = page(&epochs(&passes.collect::<String>()));
    let title = "Refaults against the limit";
    assert!(
        page.split("<figcaption><span>")
            .nth(1)
            .unwrap()
            .starts_with(title)
    );
    let costs = chart(&page, title);
    assert_eq!(values(&costs, "predicted").last(), Some(&Some(0.0)));
    assert!(values(&costs, "may be far worse")[0] > Some(20.0));
    let notes = costs["notes"].to_string();
    assert!(
        ["budget", "advised", "never evicts"]
            .iter()
            .all(|it| notes.contains(it))
    );
}

#[test]
fn odd_traces_have_reports() {
    let tiny = [
        string("7"),
        epochs("1"),
        epochs("| | 1 |"),
        timed(&[(9, 1 << 30, 1)]),
    ];
    let disordered = timed(&[(0, 50, 0), (1, 3, 1), (2, 1 << 33, 1 << 33)]);
    for trace in tiny
        .into_iter()
        .chain([disordered])
        .chain((0..5).map(random_epochs))
    {
        assert!(page(&trace).contains("How it was recorded"));
    }
}

#[test]
fn long_text_loses_its_middle() {
    assert_eq!(
        Text::within("/a/very/long/päth", 9).to_string(),
        "/a/…/päth"
    );
    assert_eq!(Text::within("short", 5).to_string(), "short");
}

/// More of everything than the report has room for, under names that escaping makes six times longer.
#[test]
fn the_worst_trace_fits_in_five_megabytes() {
    let name = |id: u64| format!("/{0}/{id}/{0}", "\"'".repeat(200));
    let trace = load((0..600).map(|index: u64| {
        let fresh = index * 3..index * 3 + 3;
        let object = |id| Object {
            id: ObjectId(id),
            name: name(id).into(),
            process: Some(ProcessId(id)),
            ..Object::default()
        };
        let process = |id| Process {
            id: ProcessId(id),
            name: name(id).into(),
            ..Process::default()
        };
        let again = (index * 3).saturating_sub(30)..(index * 3).saturating_sub(27);
        Block::Epoch(Epoch {
            index,
            objects: fresh.clone().map(object).collect(),
            processes: fresh.clone().map(process).collect(),
            activity: fresh
                .map(|id| used(id, 0..16))
                .chain(again.map(|id| used(id, 0..8)))
                .collect(),
            caveats: vec![Caveat {
                text: name(index).repeat(9).into(),
                hides_pages: index.is_multiple_of(2),
                ..Caveat::default()
            }],
            ..Epoch::default()
        })
    }));
    let page = page(&trace);
    assert!(page.contains("800 more rows") && page.contains("Ranges of objects"));
    // What is left is for the most replays and bands that there can be.
    assert!(page.len() < 4_200_000, "{} bytes", page.len());
}
