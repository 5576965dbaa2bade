//! The cost of each limit, from one that kills to one that never evicts, and the model's check of
//! itself. These blocks are part of the answer.

use crate::advise::{Advice, Need, Prediction, Present, percent};
use crate::report::blocks::{Block, Cell, Table};
use crate::report::chart::{Axis, Chart, Mark, Note, Series, SizeUnit};
use pagetrail_formats::units::{format_bytes, format_count};

/// The axis of waiting goes down to the power of ten under this share of the budget.
const LEAST_SHOWN: f64 = 0.1;
/// Limits that span more than this ratio, from the advised one up, get a logarithmic axis.
const WIDE: f64 = 5.0;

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
            vec![Block::Table(table(advice))],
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
    let never_evicts = advice.never_evicts_bytes().unwrap_or(most);
    // The two labels face away from each other.
    let side = u8::from(need.limit.bytes > never_evicts);
    let mut notes = vec![
        Note::Level {
            y: allowed,
            label: "budget".into(),
        },
        upright(need.limit.bytes, "advised", "sequential", side),
        upright(never_evicts, "never evicts", "muted", 1 - side),
    ];
    if advice.curve[0].refaults.is_none() && need.unevictable_bytes > 0 {
        notes.push(Note::Fatal {
            x: unit.of(least),
            label: "killed",
        });
    }
    if let Some(present) = advice.present.as_ref().filter(|it| it.limit_bytes <= most) {
        notes.push(upright(present.limit_bytes, "present", "ink", 2));
        let counted = vec![(unit.of(present.limit_bytes), present.refaults.map(cost))];
        let counted = Series::new("counted by the kernel", Mark::Curve, "series-3", counted);
        series.extend((!counted.is_empty()).then_some(counted));
    }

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

fn table(advice: &Advice) -> Table {
    let row = |point: &Prediction| {
        let waiting = |share| Cell::figure(percent(share), share);
        vec![
            Cell::bytes(point.limit_bytes),
            point.refaults.map(Cell::count).unwrap_or_default(),
            point.stall_share.map(waiting).unwrap_or_default(),
            Cell::words(words(point)),
        ]
    };
    let rows = advice.curve.iter().map(row).collect();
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
