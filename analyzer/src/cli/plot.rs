//! The cost of each limit, as a few lines of bars for a terminal.

use pagetrail::advise::{Advice, Prediction};
use pagetrail_formats::units::{format_bytes, format_count};

/// Limits shown from the least that survives to the need, besides those that are marked.
const ROWS: usize = 5;
/// The bars' scale is logarithmic. They start this many powers of ten under the budget...
const UNDER_BUDGET: usize = 1;
/// ...and stop this many over it.
const OVER_BUDGET: usize = 3;
const CELLS_PER_DECADE: usize = 5;

/// A heading and a line for each of a few limits; nothing where the advice has no curve.
pub fn waiting(advice: &Advice) -> Vec<String> {
    let points: Vec<_> = (advice.curve.iter())
        .filter(|point| point.refaults.is_some())
        .collect();
    let (Some(need), Some(least)) = (&advice.need, points.first()) else {
        return Vec::new();
    };
    let present = advice.present.as_ref().map(|present| &present.predicted);
    let is = |point: &Prediction, limit: Option<u64>| Some(point.limit_bytes) == limit;
    let marks = [
        (Some(need.limit.bytes), "advised"),
        (present.map(|point| point.limit_bytes), "present"),
        (advice.never_evicts_bytes(), "never evicts"),
    ];
    let step = need.bytes.saturating_sub(need.unevictable_bytes) / (ROWS as u64 - 1);
    let nearest = |nth: usize| {
        let wanted = least.limit_bytes + step * nth as u64;
        (points.iter()).min_by_key(|point| point.limit_bytes.abs_diff(wanted))
    };
    let marked = points.iter().filter(|it| marks.iter().any(|m| is(it, m.0)));
    let mut shown: Vec<&Prediction> = (0..ROWS)
        .filter_map(nearest)
        .chain(marked)
        .copied()
        .collect();
    shown.extend(present);
    shown.sort_by_key(|point| point.limit_bytes);
    shown.dedup_by_key(|point| point.limit_bytes);

    let measure = match advice.budget.duration_ns {
        Some(_) => "Waiting",
        None => "Refaults",
    };
    let mut lines = vec![format!(
        "{measure} against the limit (logarithmic; | is the budget)"
    )];
    if need.unevictable_bytes > 0 && shown[0].refaults.is_some() {
        let limit = format!("< {}", format_bytes(least.limit_bytes));
        lines.push(format!("{limit:>12}  killed"));
    }
    for point in shown {
        let mut line = format!("{:>12}  ", format_bytes(point.limit_bytes));
        line += &match point.refaults {
            Some(refaults) => {
                let doubt = if point.is_resolved { "" } else { "or more" };
                let bar = bar(refaults, advice.budget.refaults);
                format!(
                    "{bar} {:>7} {doubt:<7}",
                    figure(refaults, point.stall_share)
                )
            }
            None => "killed".to_owned(),
        };
        let names: Vec<_> = marks
            .iter()
            .filter(|m| is(point, m.0))
            .map(|m| m.1)
            .collect();
        if !names.is_empty() {
            line += &format!("  <- {}", names.join(", "));
        }
        lines.push(line.trim_end().to_owned());
    }
    lines
}

/// It crosses the line only where the budget is exceeded.
fn bar(refaults: u64, budget: u64) -> String {
    let decades = (refaults as f64 / (budget as f64).max(0.5)).log10();
    let part = |decades: f64, most: usize| {
        let width = most * CELLS_PER_DECADE;
        let cells = (decades * CELLS_PER_DECADE as f64).ceil() as usize;
        format!("{:width$}", "#".repeat(cells.min(width)))
    };
    let under = part(decades + UNDER_BUDGET as f64, UNDER_BUDGET);
    format!("{under}|{}", part(decades, OVER_BUDGET))
}

fn figure(refaults: u64, stall_share: Option<f64>) -> String {
    match stall_share.map(|share| share * 100.0) {
        _ if refaults == 0 => "0".to_owned(),
        Some(percent @ 10.0..) => format!("{percent:.0}%"),
        Some(percent @ 0.1..) => format!("{percent:.1}%"),
        Some(_) => "<0.1%".to_owned(),
        None => format_count(refaults),
    }
}

#[cfg(test)]
mod tests {
    use super::bar;

    #[test]
    fn a_bar_crosses_the_line_only_over_the_budget() {
        let drawn = |refaults, budget| bar(refaults, budget).trim_end().to_owned();
        assert_eq!(drawn(0, 100), "     |");
        assert_eq!(drawn(100, 100), "#####|");
        assert_eq!(drawn(101, 100), "#####|#");
        assert_eq!(drawn(1, 0), "#####|##");
        assert_eq!(bar(u64::MAX, 1).len(), bar(0, 1).len());
    }
}
