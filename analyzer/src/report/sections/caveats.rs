//! What the recording did not see, and what else qualifies the figures.

use crate::Result;
use crate::advise::Advice;
use crate::report::blocks::{Block, Section};
use crate::report::study::{Study, sampling_remark};
use crate::report::text::Text;
use crate::words::{percent, plural};
use pagetrail_formats::thinned;

const TITLE: &str = "Caveats about the recording";
/// Of each kind.
const MOST_ITEMS: usize = 15;

pub fn section(study: &Study) -> Result<Option<Section>> {
    let (warnings, notes) = (capped(warnings(study)), capped(notes(study)));
    let mut blocks = Vec::new();
    if warnings.is_empty() {
        let all_clear = "The trace reports no unseen kind of access, no lost event and no damage.";
        blocks.push(Block::Paragraph(all_clear.into()));
    } else {
        blocks.push(Block::Warnings(warnings));
    }
    blocks.extend((!notes.is_empty()).then_some(Block::List(notes)));
    Ok(Some(Section::new("Caveats", TITLE, blocks)))
}

/// For a workload that is not loaded.
pub fn of(advice: &Advice) -> Option<Section> {
    let notes = capped(advice.unsaid());
    (!notes.is_empty()).then(|| Section::new("Caveats", TITLE, vec![Block::List(notes)]))
}

/// What can make a figure too low, or a class wrong.
fn warnings(study: &Study) -> Vec<String> {
    let trace = study.trace;
    let mut warnings: Vec<String> = study
        .classes
        .caveats()
        .iter()
        .map(|text| sentence(text))
        .collect();
    if let count @ 1.. = trace.lossy_epochs() {
        let epochs = plural(count, "epoch");
        warnings.push(format!(
            "Pages may be missing: kernel events were lost in {epochs}."
        ));
    }
    let blind = trace.caveats().iter().filter(|caveat| caveat.hides_pages);
    warnings.extend(blind.map(|caveat| format!("Pages may be missing: {}", caveat.text)));
    let thin = (trace.caveats().iter()).filter(|it| thinned::is_one(it) && !it.hides_pages);
    warnings.extend(thin.map(|caveat| caveat.text.to_string()));
    warnings.extend(
        trace
            .losses()
            .iter()
            .map(|loss| format!("Part of the file was lost: {loss}.")),
    );
    warnings
}

fn notes(study: &Study) -> Vec<String> {
    let trace = study.trace;
    let advised = |code| study.advice.notes.iter().any(|note| note.code == code);
    let mut notes = study.advice.unsaid();
    if study.sample.sample_share().is_some() && !advised("sampled") {
        notes.push(format!(
            "Page-ins are not exact.{} --exact replays them all.",
            sampling_remark(study.sample)
        ));
    }
    let coarse = trace.coarse_share();
    if coarse >= 0.01 && !advised("coarse") && !thinned::has(trace.caveats(), thinned::READS) {
        notes.push(format!(
            "{} of the references were seen only to the huge page or large folio, so fewer pages \
             may be in use.",
            percent(coarse)
        ));
    }
    if let late @ 1.. = trace.late_epochs() {
        let all = plural(trace.epochs().len() as u64, "epoch");
        notes.push(format!(
            "{late} of {all} ended late, and a longer epoch holds more pages."
        ));
    }
    let rough = trace
        .caveats()
        .iter()
        .filter(|it| !it.hides_pages && !thinned::is_one(it));
    notes.extend(rough.map(|caveat| caveat.text.to_string()));
    notes
}

/// One of our own messages, as a sentence.
fn sentence(message: &str) -> String {
    let mut chars = message.chars();
    chars
        .next()
        .map(|first| first.to_ascii_uppercase())
        .into_iter()
        .chain(chars)
        .chain(['.'])
        .collect()
}

fn capped(items: Vec<String>) -> Vec<Text> {
    let mut shown: Vec<Text> = items.iter().take(MOST_ITEMS).map(Text::from).collect();
    if let Some(more @ 1..) = items.len().checked_sub(MOST_ITEMS) {
        shown.push(format!("And {more} more, which pagetrail info lists.").into());
    }
    shown
}
