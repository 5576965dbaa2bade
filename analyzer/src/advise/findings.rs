//! Finds what rules out a number, and what qualifies it.

use super::finding::Finding;
use super::{Advice, Floor, Growth, Need};
use crate::profile::constants::{FEWEST_EPOCHS, MARGIN_SHARE, MIB, WINDOW_NS};
use crate::profile::{Question, Run, Size, Unseen, Window};
use pagetrail_formats::{Exit, Name, WriteTracking, thinned};

const FEWEST_REFERENCES: u64 = 1000;

fn is_notable(part: u64, whole: u64) -> bool {
    part as f64 > whole as f64 * MARGIN_SHARE
}

/// The kills under the limit that it has now, or a higher one.
fn kills(question: &Question) -> u64 {
    let present = question.present_limit().unwrap_or(u64::MAX);
    let counts = question.spells().map(|(_, spell)| match spell.limit {
        Some(limit) if limit < present => 0,
        _ => spell.kills,
    });
    counts.fold(0, u64::saturating_add)
}

/// What rules out a number. `references` is the length of a reference string.
pub(super) fn doubts(question: &Question, references: Option<u64>) -> Vec<Finding> {
    let (runs, mut found) = (&question.profile.runs, Vec::new());
    let (kills, limit) = (kills(question), question.present_limit());
    let failed = runs.iter().filter_map(|run| run.exit);
    let mut failed = failed.filter(|exit| !matches!(exit, Exit::Status(0) | Exit::Stopped));
    if kills > 0 {
        found.push(Finding::Killed { kills, limit });
    } else if let Some(exit) = failed.next() {
        found.push(Finding::Unfinished(exit));
    } else if (runs.iter())
        .any(|run| !question.swap && run.is_cut_short() && run.leak().is_some_and(|it| it.is_fast))
    {
        found.push(Finding::Leak);
    }
    if question
        .profile
        .windows()
        .all(|(run, window)| run.is_blind(window) && !window.has_sound_part)
    {
        let hiding = runs
            .iter()
            .flat_map(|run| &run.caveats)
            .filter(|it| it.hides_pages);
        found.extend(hiding.map(|caveat| Finding::UnseenPages {
            caveat: caveat.text.clone(),
            is_filtered: caveat.code.as_bytes() == b"filtered",
        }));
    }
    match references {
        _ if kills > 0 => {}
        Some(has @ ..FEWEST_REFERENCES) => found.push(Finding::FewReferences {
            has,
            takes: FEWEST_REFERENCES,
        }),
        None if runs.iter().all(Run::is_too_short) => found.push(Finding::FewEpochs {
            has: runs.iter().map(Run::epochs).max().unwrap_or(0),
            takes: FEWEST_EPOCHS,
        }),
        None if runs.iter().all(Run::is_idle) => {
            // What it holds and did not use may be what it works on.
            let old_cache = runs
                .iter()
                .filter_map(|run| run.old_cache)
                .max()
                .unwrap_or(0);
            let is_at_stake = old_cache > question.usual_margin(question.least());
            found.extend(is_at_stake.then_some(Finding::Idle { old_cache }));
        }
        _ => {}
    }
    found
}

/// What is known of a workload that was cut down before its peak.
pub(super) fn floor(question: &Question, doubts: &[Finding]) -> Option<Floor> {
    let bytes = match doubts.first()? {
        Finding::Killed { limit, .. } => question.unevictable().max(limit.unwrap_or(0)),
        Finding::Unfinished(_) | Finding::Leak => question.unevictable(),
        _ => return None,
    };
    let was_killed = matches!(doubts[0], Finding::Killed { .. });
    Some(Floor {
        bytes,
        try_bytes: was_killed.then(|| (bytes.max(question.least()) * 2).next_multiple_of(MIB)),
    })
}

/// What was growing at the end, or up to a kill.
pub(super) fn growth(question: &Question) -> Option<Growth> {
    let of_run = |run: &Run| {
        let climb = run.climb.filter(|it| it.ns > 0 && it.bytes > 0);
        let climb = climb.map(|it| (it.bytes as f64 * 1e9 / it.ns as f64, None));
        let leak = || {
            run.leak()
                .filter(|it| !question.swap && (it.is_fast || run.is_cut_short()))
        };
        let (rate, level) = climb.or(leak().map(|it| (it.bytes_per_second, Some(it.level))))?;
        let left = |limit: u64| Some(limit.saturating_sub(level?) as f64 / rate);
        Some(Growth {
            name: fastest_growing(run),
            bytes_per_second: rate,
            level_bytes: level,
            seconds_to_limit: question.present_limit().and_then(left),
        })
    };
    let each = question.profile.runs.iter().filter_map(of_run);
    each.max_by(|a, b| a.bytes_per_second.total_cmp(&b.bytes_per_second))
}

fn fastest_growing(run: &Run) -> Option<Name> {
    let mut grown = std::collections::BTreeMap::<_, u64>::new();
    for holder in run.windows.iter().flat_map(|window| &window.holders) {
        *grown.entry(&holder.name).or_default() +=
            holder.grown * u64::from(holder.kind.is_swap_backed());
    }
    let most = grown
        .into_iter()
        .filter(|it| it.1 > 0)
        .max_by_key(|it| it.1);
    most.map(|it| it.0.clone())
}

/// What qualifies a `need` that was worked out from `size`.
pub(super) fn notes(
    question: &Question,
    advice: &Advice,
    need: &Need,
    size: &Size,
) -> Vec<Finding> {
    let (profile, runs) = (question.profile, &question.profile.runs);
    let any = |holds: fn(&Run) -> bool| runs.iter().any(holds);
    let most = |pages: fn(&Run) -> u64| {
        runs.iter()
            .map(|run| run.bytes(pages(run)))
            .max()
            .unwrap_or(0)
    };
    let notable = |bytes: u64| Some(bytes).filter(|&bytes| is_notable(bytes, need.bytes));
    let share = |part: u64, whole: u64| is_notable(part, whole).then(|| part as f64 / whole as f64);
    let has_caveat = |code: &str| {
        (runs.iter().flat_map(|run| &run.caveats)).any(|it| it.code.as_bytes() == code.as_bytes())
    };
    let unsound = |code, is_hit: &dyn Fn(&Run, &Window) -> bool| {
        let windows = profile
            .windows()
            .filter(|&(run, window)| is_hit(run, window))
            .count() as u64;
        (windows > 0).then(|| Finding::Unsound {
            code,
            windows,
            of: profile.windows().count() as u64,
            is_widened: !profile.has_sound_window(),
        })
    };
    let unseen = |count: fn(&Unseen) -> u64| profile.total(|window| count(&window.unseen));
    let earlier_peak = runs.iter().map(|run| run.earlier_peak).max().unwrap_or(0);
    let is_brief = advice.seen_ns.is_some_and(|ns| ns < 2 * WINDOW_NS);
    let is_inexact = |run: &Run| run.header.write_tracking == WriteTracking::EverDirty;
    let given_up = [
        thinned::HEAPS,
        thinned::READS,
        thinned::MAPPINGS,
        thinned::CALLS,
        thinned::EPOCHS,
        thinned::PAUSED,
    ];
    let given_up = Vec::from_iter(given_up.into_iter().filter(|code| has_caveat(code)));
    let found = [
        (advice.growth.as_ref().filter(|it| it.level_bytes.is_some())).map(|_| Finding::Growing {
            has_ended: !any(Run::is_cut_short),
        }),
        hides_use(question, size),
        size.unsettled.map(|_| Finding::Unsettled),
        unsound("lost-events", &|_, window| window.unseen.lossy > 0),
        unsound("damaged", &|_, window| window.unseen.missing > 0),
        unsound("unseen-pages", &Run::is_blind).filter(|_| advice.doubts.is_empty()),
        (any(|run| run.is_damaged) && unseen(|it| it.missing) == 0).then_some(Finding::CutOff),
        question.highest_short(1.0).map(|_| Finding::ShortOfMemory),
        runs.iter().all(Run::is_idle).then_some(Finding::Quiet),
        advice
            .budget
            .duration_ns
            .is_none()
            .then_some(Finding::NoClock),
        (is_brief && any(Run::is_cut_short)).then_some(Finding::Brief),
        (!question.swap && earlier_peak >= size.most).then_some(Finding::EarlierPeak(earlier_peak)),
        (notable(most(|run| run.of_unknown_kind)).filter(|_| !question.swap)).map(|_| {
            Finding::UnknownKinds {
                all: advice.used_bytes,
            }
        }),
        notable(most(|run| run.one_off)).map(Finding::OneOffReads),
        has_caveat("earlier-recordings").then_some(Finding::EarlierRecordings),
        has_caveat("stale-tlb").then_some(Finding::StaleTlb),
        (question.swap && advice.is_replayed && runs.iter().any(is_inexact))
            .then_some(Finding::EverDirty),
        (!given_up.is_empty()).then_some(Finding::Thinned(given_up)),
        any(|run| run.hides_peaks).then_some(Finding::HiddenPeaks),
        share(
            runs.iter().map(|run| run.coarse).sum(),
            profile.total(|it| it.references),
        )
        .filter(|_| !has_caveat(thinned::READS))
        .map(Finding::Coarse),
        share(unseen(|it| it.late), runs.iter().map(Run::epochs).sum()).map(Finding::Late),
        advice.sample_share.map(Finding::Sampled),
        (profile.windows().any(|it| it.1.is_folded)).then_some(Finding::Folded),
    ];
    found.into_iter().flatten().collect()
}

/// The mapping that costs memory because the kernel cannot see its use.
fn hides_use(question: &Question, size: &Size) -> Option<Finding> {
    let holders = question
        .profile
        .windows()
        .flat_map(|(_, window)| &window.holders);
    let holder = holders
        .filter(|it| it.hides_use)
        .max_by_key(|it| it.pages)?;
    let mut plain = *question;
    plain.sees_all_use = true;
    let without = plain.size(plain.least());
    is_notable(size.most.saturating_sub(without.most), size.most).then(|| Finding::HidesUse {
        name: holder.name.clone(),
        limit_without: plain
            .limit(without.least, without.most)
            .next_multiple_of(MIB),
    })
}
