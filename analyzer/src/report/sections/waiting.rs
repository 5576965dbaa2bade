//! The cost of each limit, from one that kills to one that never evicts, and the model's check of
//! itself. These blocks are part of the answer.

use crate::advise::{Advice, Need, Prediction, Present};
use crate::report::blocks::{Block, Cell, Table};
use crate::report::chart::{Axis, Chart, Mark, Note, Series, SizeUnit};
use crate::words::percent;
use pagetrail_formats::units::{format_bytes, format_count};

/// The axis of waiting goes down to the power of ten under this share of the budget.
const LEAST_SHOWN: f64 = 0.1;
/// Limits that span more than this ratio, from the advised one up, get a logarithmic axis.
const WIDE: f64 = 5.0;
const MOST_ASKED: usize = 100;

/// The kinds of prediction, the least sure first: each one's name, line and colour.
const BASES: [(&str, Mark, &str); 2] = [
    ("may be far worse", Mark::Dotted, "series-7"),
    ("predicted", Mark::Curve, "series-2"),
];

fn basis(prediction: &Prediction) -> usize {
    prediction.is_resolved.into()
}

pub fn blocks(advice: &Advice) -> Vec<Block> {
    let mut blocks = Vec::new();
    let survivable: Vec<_> = (advice.curve.iter())
        .filter(|point| point.refaults.is_some())
        .collect();
    if let (Some(need), false) = (&advice.need, survivable.is_empty()) {
        blocks.extend([
            chart(advice, need, &survivable).into(),
            Block::Remark(remark(advice, &survivable).into()),
        ]);
    }
    blocks.extend(advice.present.iter().flat_map(self_check));
    if !survivable.is_empty() {
        blocks.push(Block::Folded(
            "The chart as a table",
            vec![Block::Table(table(&told_apart(advice)))],
        ));
    }
    blocks
}

fn chart(advice: &Advice, need: &Need, points: &[&Prediction]) -> Chart {
    let budget = &advice.budget;
    let (title, y, per_refault) = match budget.duration_ns {
        Some(ns) => (
            "Waiting against the limit",
            Axis::new("Waiting", "% of the recorded time"),
            100.0 * budget.read_ns / ns as f64,
        ),
        None => (
            "Refaults against the limit",
            Axis::new("Refaults", "pages"),
            1.0,
        ),
    };
    let cost = |refaults: u64| refaults as f64 * per_refault;
    let (least, most) = (points[0].limit_bytes, points[points.len() - 1].limit_bytes);
    let unit = SizeUnit::fitting(most);
    let at = |point: &Prediction| (unit.of(point.limit_bytes), point.refaults.map(cost));

    let series = BASES
        .iter()
        .enumerate()
        .map(|(nth, &(name, mark, colour))| {
            // The line between two kinds of point is of the less sure kind.
            let is_drawn = |place: usize| {
                let around = &points[place.saturating_sub(1)..points.len().min(place + 2)];
                basis(points[place]) >= nth && around.iter().any(|point| basis(point) == nth)
            };
            let line = (points.iter().enumerate())
                .map(|(place, point)| (at(point).0, at(point).1.filter(|_| is_drawn(place))));
            let mut series = Series::new(name, mark, colour, line.collect());
            series.unmarked = (0..points.len())
                .filter(|&place| basis(points[place]) != nth)
                .collect();
            series
        });
    let mut series: Vec<Series> = series.filter(|series| !series.is_empty()).collect();

    let allowed = cost(budget.refaults.max(1));
    let upright = |bytes, name: &str, colour, place| Note::Upright {
        x: unit.of(bytes),
        label: format!("{name} {}", format_bytes(bytes)),
        colour,
        place,
    };
    let never_evicts = advice.never_evicts_bytes();
    // The two labels face away from each other.
    let side = u8::from(need.limit.bytes > never_evicts.unwrap_or(most));
    let mut notes = vec![
        Note::Level {
            y: allowed,
            label: match budget.stall_share() {
                Some(share) => format!("budget {}", percent(share)),
                None => format!("budget {}", format_count(budget.refaults)),
            },
        },
        upright(need.limit.bytes, "advised", "sequential", side),
    ];
    notes.extend(never_evicts.map(|bytes| upright(bytes, "never evicts", "muted", 1 - side)));
    if advice.curve[0].refaults.is_none() && need.unevictable_bytes > 0 {
        notes.push(Note::Fatal {
            x: unit.of(least),
            label: "killed",
        });
    }
    if let Some(present) = advice.present.as_ref().filter(|it| it.limit_bytes <= most) {
        notes.push(upright(present.limit_bytes, "present", "ink", 2));
        let counted = vec![(unit.of(present.limit_bytes), present.refaults.map(cost))];
        let counted = Series::new("counted by the kernel", Mark::Points, "series-3", counted);
        series.extend((!counted.is_empty()).then_some(counted));
    }

    let asked = (advice.predictions.iter())
        .filter(|it| it.refaults.is_some() && it.limit_bytes <= most)
        .map(at);
    let asked = Series::new(
        "asked with --limit",
        Mark::Points,
        "series-6",
        asked.collect(),
    );
    series.extend((!asked.is_empty()).then_some(asked));

    let highest = series.iter().map(Series::extent).fold(allowed, f64::max);
    let decade = |value: f64| 10f64.powf(value.log10().floor());
    let x = Axis::new("Memory limit", unit.name);
    let x = match most as f64 > need.limit.bytes as f64 * WIDE {
        true => x
            .spanning(unit.of(least) / 2.0, unit.of(most) * 1.25)
            .logarithmic(),
        false => x.spanning(0.0, unit.of(most) * 1.06),
    };
    Chart {
        title,
        x,
        y: (y.spanning(decade(allowed * LEAST_SHOWN), decade(highest) * 10.0)).logarithmic(),
        series,
        notes,
    }
}

fn remark(advice: &Advice, points: &[&Prediction]) -> String {
    let mut remark = "The scale is logarithmic, and its foot stands for anything less.".to_owned();
    if points.iter().any(|point| point.stall_share > Some(1.0)) {
        remark += " Over 100%, the same work would wait for longer than it took when recorded.";
    }
    if points.iter().any(|point| !point.is_resolved) {
        remark += " Where the line is dotted, the recording shows too little to be sure.";
    }
    let is_bunched = |point: &&Prediction| {
        !point.is_within_budget && point.refaults <= Some(advice.budget.refaults)
    };
    if points.iter().any(is_bunched) {
        remark += " The budget must hold in every five minutes, so a point under its line may still \
                   exceed it.";
    }
    let most = points[points.len() - 1].limit_bytes;
    if let Some(present) = advice.present.as_ref().filter(|it| it.limit_bytes > most) {
        let limit = format_bytes(present.limit_bytes);
        remark += &format!(" The present limit, {limit}, is off the chart to the right.");
    }
    remark
}

fn words(prediction: &Prediction) -> &'static str {
    match prediction.refaults {
        Some(_) if !prediction.is_resolved => BASES[0].0,
        Some(_) if prediction.is_within_budget => "within the budget",
        Some(_) => "over the budget",
        None => "killed",
    }
}

/// The limits of `--limit`.
pub fn asked(advice: &Advice) -> [Block; 2] {
    let refusal = "Where no limit can be advised, none can be judged. --best-effort gives figures \
                   all the same.";
    let mut rows = Vec::from_iter(&advice.predictions);
    rows.sort_by_key(|it| it.limit_bytes);
    rows.dedup();
    let rows = Vec::from_iter(
        rows.into_iter()
            .take(MOST_ASKED)
            .map(|it| (format_bytes(it.limit_bytes), it)),
    );
    let answer = match rows.is_empty() {
        true => Block::Paragraph(refusal.into()),
        false => Block::Table(table(&rows)),
    };
    [Block::Heading("The limits that you asked about"), answer]
}

/// The curve's points under their limits. Of those that read the same, the lowest has the safest figures.
fn told_apart(advice: &Advice) -> Vec<(String, &Prediction)> {
    let survivable = advice.curve.iter().find(|it| it.refaults.is_some());
    let name = |point: &Prediction| match (point.refaults, survivable) {
        (None, Some(least)) => format!("under {}", format_bytes(least.limit_bytes)),
        _ => format_bytes(point.limit_bytes),
    };
    let mut rows = Vec::from_iter(advice.curve.iter().map(|it| (name(it), it)));
    // A limit that is named elsewhere on the page keeps its own figures.
    let named = [
        advice.need.as_ref().map(|it| it.limit.bytes),
        advice.present_limit_bytes,
        advice.never_evicts_bytes(),
    ];
    rows.dedup_by(|next, kept| {
        if next.0 == kept.0 && named.contains(&Some(next.1.limit_bytes)) {
            kept.1 = next.1;
        }
        next.0 == kept.0
    });
    rows
}

fn table(rows: &[(String, &Prediction)]) -> Table {
    let row = |(limit, point): &(String, &Prediction)| {
        let waiting = |share| Cell::figure(percent(share), share);
        vec![
            Cell::figure(limit.clone(), point.limit_bytes as f64),
            point.refaults.map(Cell::count).unwrap_or_default(),
            point.stall_share.map(waiting).unwrap_or_default(),
            Cell::words(words(point)),
        ]
    };
    let rows = rows.iter().map(row).collect();
    Table::new(&["Limit", "Refaults", "Waiting", "Outcome"], rows)
}

fn self_check(present: &Present) -> Vec<Block> {
    let model = &present.predicted;
    let Some(counted) = (present.refaults).filter(|&it| it > 0 || model.refaults != Some(0)) else {
        return Vec::new();
    };
    let modelled = match model.refaults {
        None => "that it would be killed".to_owned(),
        Some(count) if counted == 0 => format!("{} ({})", format_count(count), words(model)),
        Some(count) => {
            let error = (count as f64 / counted as f64 - 1.0) * 100.0;
            format!("{} ({}), {error:+.0}%", format_count(count), words(model))
        }
    };
    let facts = vec![
        ("Present limit", format_bytes(present.limit_bytes).into()),
        (
            "The kernel counted",
            format!("{} refaults", format_count(counted)).into(),
        ),
        ("The model gives", modelled.into()),
    ];
    vec![
        Block::Heading("The model against the kernel"),
        Block::Facts(facts),
    ]
}
