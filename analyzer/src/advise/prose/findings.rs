//! A code and a sentence or two for each finding.

use crate::advise::finding::Finding;
use crate::advise::{Advice, Doubt, Growth};
use crate::words::{percent, plural, time};
use pagetrail_formats::units::format_bytes as size;
use pagetrail_formats::{Exit, thinned};

pub(super) fn worded(finding: &Finding, advice: &Advice) -> Doubt {
    let seen = time(advice.seen_ns.unwrap_or(0) as f64);
    let (code, text) = match *finding {
        Finding::Killed { kills, limit } => (
            "killed",
            format!(
                "It ran out of memory{}, with {}, so its peak was never seen.",
                limit.map_or(String::new(), |limit| format!(" at its limit of {}", size(limit))),
                plural(kills, "kill")
            ),
        ),
        Finding::Unfinished(exit) => (
            "unfinished",
            format!(
                "The command did not finish: it {}, perhaps before its peak. If that is how it \
                 should end, give --best-effort.",
                match exit {
                    Exit::Signal(signal) => format!("was killed by signal {signal}"),
                    Exit::Status(status) => format!("failed with status {status}"),
                    _ => "was stopped".into(),
                }
            ),
        ),
        Finding::Leak => (
            "still-growing",
            format!("{} It may be a leak, or a cache that is filling: `pagetrail explain` tells which. Or record until it levels off.", growing(advice)),
        ),
        Finding::Idle { old_cache } => (
            "idle",
            format!(
                "It did no work in these {seen}, so nothing was learned of the {} that it has \
                 cached. Record it under load.",
                size(old_cache)
            ),
        ),
        Finding::UnseenPages { ref caveat, is_filtered } => (
            "unseen-pages",
            format!(
                "The trace lacks some of the memory in use, so any size could be too low. {caveat} {}",
                match is_filtered {
                    true => "--best-effort gives figures for that part alone.",
                    false => "`pagetrail doctor` says what a recording can see; --best-effort gives \
                              figures for what it saw.",
                }
            ),
        ),
        Finding::FewReferences { has, takes } => (
            "too-short",
            format!(
                "The trace is too short: it has {}, and advice takes {takes}. `pagetrail replay` \
                 gives exact counts at any size.",
                plural(has, "reference")
            ),
        ),
        Finding::FewEpochs { has, takes } => (
            "too-short",
            format!(
                "The trace is too short: it has {}, and it takes {takes} to see which pages come \
                 back. Record for longer, or with a shorter --epoch.",
                plural(has, "epoch")
            ),
        ),
        Finding::Growing { has_ended: false } => ("growing", growing(advice)),
        Finding::Growing { has_ended: true } => (
            "growing",
            format!(
                "Until it ended, {}. If it is meant to run for longer, no limit holds.",
                advice.growth.as_ref().map(Growth::in_words).unwrap_or_default()
            ),
        ),
        Finding::HidesUse { ref name, limit_without } => (
            "hidden-use",
            format!(
                "{name} is mapped with MADV_RANDOM or MADV_SEQUENTIAL, so the kernel evicts it \
                 however hot it is. Without that flag, or if it were locked, {} would do.",
                size(limit_without)
            ),
        ),
        Finding::Unsettled => (
            "unsettled",
            "When the recording ended, it was still coming to old data for the first time. The \
             limit has room for all that it may yet use."
                .into(),
        ),
        Finding::Unsound { code, windows, of, is_widened } => {
            let what = match code {
                "lost-events" => "The recorder missed events",
                "damaged" => "The file is damaged",
                _ => "Some pages in use could not be seen",
            };
            let text = match is_widened {
                true => format!("{what}, so the limit covers all that the workload held."),
                false => format!("{what} in {windows} of {of} five-minute windows, where it may have needed more."),
            };
            (code, text)
        }
        Finding::CutOff => (
            "damaged",
            "The start or the end of the trace is lost, and is left out.".into(),
        ),
        Finding::ShortOfMemory => (
            "short-of-memory",
            "It was short of memory, so it did less work and may have come to less of its data. \
             Record again under the advised limit to confirm it."
                .into(),
        ),
        Finding::Quiet => (
            "quiet",
            "It was nearly idle all that time. If it has busier times, record one of those.".into(),
        ),
        Finding::NoClock => (
            "no-clock",
            "The trace has no clock, so it shows neither waiting time nor cold memory; \
             --epoch-length gives it one."
                .into(),
        ),
        Finding::Brief => (
            "brief",
            format!("The recording covers {seen}. Whatever the workload does less often is not allowed for."),
        ),
        Finding::EarlierPeak(bytes) => (
            "earlier-peak",
            format!(
                "Before the recording it had a peak of {} that could not be evicted, as at \
                 start-up, and the limit covers that.",
                size(bytes)
            ),
        ),
        Finding::UnknownKinds { all } => (
            "unknown-kinds",
            format!(
                "The trace does not say which pages are anonymous, so all count as evictable. If \
                 they are anonymous and there is no swap, the workload needs {}.",
                size(all)
            ),
        ),
        Finding::OneOffReads(bytes) => (
            "one-off-reads",
            format!(
                "{} of cached files was first read front to back. Unless it was read again it gets \
                 no memory, and under the limit such reads go to storage.",
                size(bytes)
            ),
        ),
        Finding::EarlierRecordings => (
            "earlier-recordings",
            "The folder also holds earlier recordings, in folders of their own, which this leaves out."
                .into(),
        ),
        Finding::StaleTlb => (
            "stale-tlb",
            "The recorder had no harmless way to flush the processors' TLBs, so the hottest mapped \
             pages may have looked idle. What cannot be evicted is not affected, but the need for \
             mapped files, the need with swap and the cold memory may be off."
                .into(),
        ),
        Finding::EverDirty => (
            "ever-dirty",
            "A page counts as written whenever it is used, once it has been written, so swapping \
             looks dearer to the replay than it is. `pagetrail record --exact-writes` tells them \
             apart; read its help first."
                .into(),
        ),
        Finding::Thinned(ref codes) => {
            let effects = codes.iter().map(|&code| match code {
                thinned::HEAPS => "heaps are known only by their total, none of which counts as cold",
                thinned::READS => "reads were sampled, so the figures for small files are rough",
                thinned::MAPPINGS => "mapped files were looked at seldom, so their need may be lower",
                thinned::CALLS => "all cached file names count as in use",
                thinned::PAUSED => "for a time it missed all reads, which a larger share would cure",
                _ => "epochs were longer",
            });
            ("max-cpu", format!("The recorder kept to --max-cpu: {}. There are no classes or hints.", Vec::from_iter(effects).join("; ")))
        }
        Finding::HiddenPeaks => (
            "hidden-peaks",
            "This cgroup reports a peak between two looks only if it is its highest ever, page cache \
             included. A brief peak of the kernel's own memory may be missing."
                .into(),
        ),
        Finding::Coarse(share) => (
            "coarse",
            format!(
                "{} of the references were seen only to the huge page or large folio, so with small \
                 pages the need may be lower.",
                percent(share)
            ),
        ),
        Finding::Late(share) => (
            "late",
            format!("{} of the epochs ended late, so the need may be lower.", percent(share)),
        ),
        Finding::Sampled(share) => (
            "sampled",
            format!("Some figures come from a sample of {} of the pages; --exact takes them all.", percent(share)),
        ),
        Finding::Folded => (
            "folded",
            "A stored profile keeps the worst five minutes of each hour, so the counts of page-ins are \
             as if those had gone on all hour."
                .into(),
        ),
        Finding::NotLoaded => (
            "too-large",
            "There are no classes and no hints, since those take the whole trace in memory. Cut it \
             with --from and --to, or give --policy."
                .into(),
        ),
        Finding::Unclassified => (
            "few-epochs",
            "There are too few epochs to be sure of the classes, so there are no hints.".into(),
        ),
    };
    Doubt { code, text }
}

/// The rate of growth, and when it reaches the limit.
fn growing(advice: &Advice) -> String {
    let Some(growth) = &advice.growth else {
        return String::new();
    };
    let advised = advice.need.as_ref().map(|need| need.limit.bytes);
    let limit = advised
        .filter(|_| advice.doubts.is_empty())
        .or(advice.present_limit_bytes);
    let left = limit.zip(growth.level_bytes).map(|(limit, level)| {
        let seconds = limit.saturating_sub(level) as f64 / growth.bytes_per_second;
        format!(
            " At that rate it reaches {} in {}.",
            size(limit),
            time(seconds * 1e9)
        )
    });
    format!(
        "To the end of the recording, {}.{}",
        growth.in_words(),
        left.unwrap_or_default()
    )
}
