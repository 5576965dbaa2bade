//! What qualifies a number without ruling it out.

use super::charge::cgroup_charge;
use super::doubts::{doubt, late_growth, was_cut_short};
use super::host::Host;
use super::limit::cache_margin;
use super::words::{percent, time};
use super::{Doubt, Study};
use pagetrail_formats::units::format_bytes;
use pagetrail_formats::{ObjectKind, WriteTracking};

/// Effects below this share of the need go unmentioned.
const NOTABLE_SHARE: f64 = 0.05;
/// The advice on a shorter recording of a running workload says what it may have missed.
const LONG_ENOUGH_NS: u64 = 600_000_000_000;

/// What does not rule out the `need`, in frames, but qualifies it.
pub(super) fn notes(study: &Study, host: &Host, need: u64) -> Vec<Doubt> {
    let (trace, survey) = (study.trace, host.survey);
    let size = |pages| format_bytes(study.bytes(pages));
    let is_notable = |pages: u64| pages as f64 > need as f64 * NOTABLE_SHARE;
    let mut notes = Vec::new();
    let mut note = |code, text| notes.push(doubt(code, text));

    match study.allowance.duration_ns {
        None => note(
            "no-clock",
            "The trace has no clock, so it shows neither waiting time nor cold memory; \
             --epoch-length gives it one."
                .into(),
        ),
        Some(ns) if ns < LONG_ENOUGH_NS && was_cut_short(study, survey) => note(
            "brief",
            format!(
                "The recording covers {} of a workload that ran on. Whatever it does less often \
                 than that is not allowed for.",
                time(ns as f64)
            ),
        ),
        Some(_) => {}
    }
    if study.classes.is_too_short() {
        let text = "There are too few epochs to be sure of the classes, so there are no hints.";
        note("few-epochs", text.into());
    }
    let unknown = trace
        .objects()
        .iter()
        .filter(|o| o.kind == ObjectKind::Unknown);
    if !study.options.swap && is_notable(unknown.map(|object| object.pages).sum()) {
        let text = format!(
            "The trace does not say which pages are anonymous, so all count as evictable. If they \
             are anonymous and there is no swap, the workload needs {}.",
            size(survey.peak)
        );
        note("unknown-kinds", text);
    }
    if was_cut_short(study, survey) && is_notable(late_growth(study).saturating_mul(5)) {
        let text = format!(
            "Anonymous memory grew by {} in the last quarter of the recording. The limit does not \
             allow for that to go on.",
            size(late_growth(study))
        );
        note("growing", text);
    }
    if survey.cautious_floor > need.saturating_add(need / 4) {
        let text = format!(
            "Files whose pages were each used in one epoch only count as read once. If they are \
             gone over repeatedly within an epoch, the need is {}.",
            size(survey.cautious_floor)
        );
        note("used-once", text);
    }
    if study.is_short_of_memory() {
        let text = "The workload was short of memory, so it did less work and may have come to \
                    less of its data. Record again under the advised limit to confirm it.";
        note("short-of-memory", text.into());
    }
    let untraced = cache_margin(study, host.room, study.bytes(need)) / study.bytes(1);
    if study.reconciled.is_checked && is_notable(untraced) {
        let text = format!(
            "The kernel may keep about {} of page cache that is in no object, such as what was read \
             ahead in vain. The default margin covers that; the need and the predictions do not.",
            size(untraced)
        );
        note("untraced-cache", text);
    }
    let one_off = survey.one_off.iter().sum();
    if is_notable(one_off) {
        let text = format!(
            "{} of cached files was read once, front to back, and gets no memory. Under the limit \
             such reads go to storage.",
            size(one_off)
        );
        note("one-off-reads", text);
    }
    notes.extend(notes_on_precision(study));
    notes
}

fn notes_on_precision(study: &Study) -> Vec<Doubt> {
    let trace = study.trace;
    let mut notes = Vec::new();
    let mut note = |code, text| notes.push(doubt(code, text));
    if trace.is_of_container() {
        let text = "Try the limit before you rely on it: give it to a copy of the container, and \
                    record that under the same load. The advice then has the kernel's own counts.";
        note("try-a-copy", text.into());
    }
    if trace.has_caveat("stale-tlb") {
        let text = "The recorder had no harmless way to flush the processors' TLBs, so the hottest \
                    mapped pages may have looked idle. What cannot be evicted is not affected, but \
                    the need for mapped files, the need with swap and the cold memory may be off.";
        note("stale-tlb", text.into());
    }
    if study.options.swap && trace.header().write_tracking == WriteTracking::EverDirty {
        let text = "A page counts as written whenever it is used, once it has been written, so \
                    swapping looks dearer to the model than it is. `pagetrail record \
                    --exact-writes` tells them apart; read its help first.";
        note("ever-dirty", text.into());
    }
    let mut charges = trace.epochs().iter().filter_map(cgroup_charge);
    if charges.any(|charge| !charge.sees_every_peak) {
        let text = "Before Linux 6.12 the kernel reports a peak between two looks only if it is \
                    the cgroup's highest, page cache included. A brief peak of the kernel's own \
                    memory may be missing.";
        note("hidden-peaks", text.into());
    }
    let coarse = trace.coarse_share();
    if coarse > NOTABLE_SHARE {
        let text = format!(
            "{} of the references were seen only to the huge page or large folio, so with small \
             pages the need may be lower.",
            percent(coarse)
        );
        note("coarse", text);
    }
    let late = trace
        .epochs()
        .iter()
        .filter(|epoch| epoch.quality.late_ns.is_some());
    let late = late.count() as f64 / trace.epochs().len().max(1) as f64;
    if late > NOTABLE_SHARE {
        let text = format!(
            "{} of the epochs ended late, which coarsens the resolution.",
            percent(late)
        );
        note("late", text);
    }
    if let Some(share) = study.sample.sample_share() {
        let text = format!(
            "These are estimates from a sample of {} of the pages; --exact replays them all.",
            percent(share)
        );
        note("sampled", text);
    }
    notes
}
