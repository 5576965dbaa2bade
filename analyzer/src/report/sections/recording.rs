//! How the trace was recorded, and at what cost.

use crate::Result;
use crate::report::blocks::{Block, Section};
use crate::report::study::Study;
use crate::report::text::Text;
use crate::trace::EpochFacts;
use crate::words::{percent, plural, time, utc};
use pagetrail_formats::units::{format_bytes, format_count};
use pagetrail_formats::{Name, WriteTracking, setting};

type Facts = Vec<(&'static str, Option<String>)>;

pub fn section(study: &Study) -> Result<Option<Section>> {
    let known = |facts: Facts| {
        let known = facts
            .into_iter()
            .filter_map(|(label, value)| Some((label, value?.into())));
        vec![Block::Facts(known.collect())]
    };
    let blocks = vec![Block::Columns(vec![
        known(origin(study)),
        known(figures(study)),
    ])];
    Ok(Some(Section::new(
        "Recording",
        "How it was recorded",
        blocks,
    )))
}

/// A few facts for under the page's heading.
pub fn subtitle(study: &Study) -> Vec<Text> {
    let trace = study.trace;
    let used = format!("{} used", study.size(trace.footprint()));
    let parts = [
        given(&trace.header().target),
        Some(length(study)),
        Some(used),
    ];
    parts
        .iter()
        .flatten()
        .map(|part| Text::within(part, 80))
        .collect()
}

fn given(name: &Name) -> Option<String> {
    (!name.is_empty()).then(|| name.to_string())
}

fn length(study: &Study) -> String {
    let trace = study.trace;
    match trace.duration_ns() {
        _ if trace.is_reference_string() => plural(trace.references(), "reference"),
        Some(ns) => format!(
            "{} in {}",
            time(ns as f64),
            plural(trace.epochs().len() as u64, "epoch")
        ),
        None => plural(trace.epoch_span(), "epoch"),
    }
}

fn origin(study: &Study) -> Facts {
    let header = study.trace.header();
    let setting = |key: &str| header.settings.get(&key.into()).and_then(given);
    let first_ns = study.trace.epochs().first().map_or(0, |it| it.start_ns);
    let started = (header.started_unix_ns).map(|ns| ns.saturating_add(first_ns) / 1_000_000_000);
    let writes = match header.write_tracking {
        WriteTracking::Exact => "seen in each epoch",
        WriteTracking::EverDirty => "not exact: a page counts as written from its first write on",
        _ => "not seen",
    };
    vec![
        ("Traced", given(&header.target)),
        ("Started", started.map(utc)),
        (
            "In the file",
            (study.timeline.offset_ns())
                .map(|ns| format!("from {} on, as --from counts", time(ns))),
        ),
        ("Host", given(&header.host)),
        ("Kernel", setting(setting::KERNEL)),
        ("Multi-gen LRU", setting(setting::MULTI_GEN_LRU)),
        ("Source", given(&header.source)),
        ("Written by", setting(setting::TOOL)),
        ("Page size", Some(format_bytes(header.page_size.into()))),
        ("Writes", Some(writes.to_owned())),
        (
            "Names",
            header.redacted.then(|| "replaced by stand-ins".to_owned()),
        ),
    ]
}

fn figures(study: &Study) -> Facts {
    let trace = study.trace;
    let each = |figure: fn(&EpochFacts) -> Option<u64>| trace.epochs().iter().filter_map(figure);
    let total = |figure| each(figure).reduce(u64::saturating_add);
    let cost = total(|epoch| epoch.quality.tracer_cpu_ns)
        .zip(trace.duration_ns())
        .map(|(cpu, wall)| {
            format!(
                "{}, {} of one core",
                time(cpu as f64),
                percent(cpu as f64 / wall as f64)
            )
        });
    let count = |count: usize| (count > 0).then(|| format_count(count as u64));
    vec![
        ("Length", Some(length(study))),
        ("Epoch", trace.header().epoch_ns.map(|ns| time(ns as f64))),
        ("Pages used", Some(format_count(trace.footprint()))),
        ("References", Some(format_count(trace.references()))),
        ("Objects used", count(study.classes.objects().len())),
        ("Processes", count(trace.processes().len())),
        (
            "Major faults",
            total(|epoch| epoch.counters.major_faults).map(format_count),
        ),
        ("Recorder's CPU", cost),
        (
            "Longest hold-up",
            each(|epoch| epoch.quality.stall_ns)
                .max()
                .map(|ns| time(ns as f64)),
        ),
    ]
}
