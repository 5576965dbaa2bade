//! Which of the compared policies does best, and by how much. This opens the section on policies.

use crate::policy::PolicySpec;
use crate::report::blocks::{Block, Cell, Table};
use crate::words::percent;

/// Policies whose page-ins differ by less than this share are as good as each other.
const TIE: f64 = 0.005;
/// So many that tie are named.
const MOST_NAMED: usize = 3;

/// A policy, and its page-ins at all the sizes that count.
pub type Total<'a> = (&'a PolicySpec, u64);

fn is_min(total: &&Total) -> bool {
    total.0.name() == Some("min")
}

/// By what share `page_ins` are more than `others`.
fn excess(page_ins: u64, others: u64) -> f64 {
    (page_ins as f64 - others as f64) / others.max(1) as f64
}

/// As `12% fewer`.
pub fn more_or_fewer(excess: f64) -> String {
    match excess {
        TIE.. => format!("{} more", percent(excess)),
        _ if excess <= -TIE => format!("{} fewer", percent(-excess)),
        _ => "as many".into(),
    }
}

/// The heading and the blocks, from totals over the `sizes` described. `usual` is the policy that the
/// workload is taken to have. `None` unless there are two real policies to rank.
pub fn blocks(mut totals: Vec<Total>, sizes: &str, usual: &str) -> Option<(String, Vec<Block>)> {
    totals.sort_by_key(|it| (it.1, !is_min(&it)));
    let real: Vec<_> = totals.iter().filter(|it| !is_min(it)).collect();
    let (best, worst) = (real.first()?, real.get(1..)?.last()?);
    let usual = real.iter().find(|it| it.0.label() == usual).or_else(|| {
        let name = usual.split(':').next();
        real.iter().find(|it| it.0.name() == name)
    });
    let rival = usual.unwrap_or(worst);
    let level = real.iter().filter(|it| excess(it.1, best.1) < TIE);
    let names: Vec<_> = level.map(|it| it.0.label()).collect();
    let heading = match names[..] {
        _ if names.len() == real.len() => "No policy does better than another".into(),
        [only] => format!("The best policy here is {only}"),
        _ if names.len() <= MOST_NAMED => {
            format!("The best policies here are {}", names.join(", "))
        }
        _ => format!(
            "{} policies do equally well, {} among them",
            names.len(),
            names[0]
        ),
    };
    let role = match rival.0.name() {
        _ if usual.is_none() => ", the worst",
        Some("linux-lru" | "mglru") => ", the model of Linux's own",
        _ => "",
    };
    let name = rival.0.label();
    let against_rival = |total: &Total| more_or_fewer(excess(total.1, rival.1));
    let mut text = match names.contains(&name) {
        true => format!("{sizes}, no real policy has fewer page-ins than {name}."),
        false => format!(
            "{sizes}, {} has {} page-ins than {name}{role}.",
            names[0],
            against_rival(best)
        ),
    };
    let min = totals.iter().find(is_min);
    if let Some(min) = min {
        text += &format!(
            " The best possible, min, which knows the future, has {}.",
            against_rival(min)
        );
    }
    let row = |total: &Total| {
        let against = |other: &Total| {
            let excess = excess(total.1, other.1);
            match std::ptr::eq(total, other) {
                true => Cell::default(),
                false => Cell::figure(more_or_fewer(excess), excess),
            }
        };
        let cells = [Cell::name(total.0.label()), Cell::count(total.1)];
        let others = min.into_iter().chain(usual.copied());
        cells.into_iter().chain(others.map(against)).collect()
    };
    let headings = [
        Some("Policy"),
        Some("Page-ins in all"),
        min.map(|_| "Against the best possible"),
        usual.map(|_| "Against today's policy"),
    ];
    let headings = Vec::from_iter(headings.into_iter().flatten());
    let table = Table::new(&headings, totals.iter().map(row).collect());
    Some((
        heading,
        vec![Block::Paragraph(text.into()), Block::Table(table)],
    ))
}
