//! Works out the advice's figures.

use super::finding::Finding;
use super::replayed::{self, Host, Loaded};
use super::{
    Accounting, Advice, Allowance, Bound, Cold, Limit, Need, Options, Prediction, Present, Span,
};
use super::{causes, findings, groups, prose};
use crate::classify::Classification;
use crate::profile::constants::MIB;
use crate::profile::{self, Cost, Profile, Question, Run, Size};
use crate::trace::{Target, Trace};
use crate::{Error, Result};
use pagetrail_formats::thinned;

/// The curve's limits between the least that survives and the least that never evicts.
const CURVE_STEPS: u32 = 12;
/// It also has these shares of the way from the least that survives to the need, where it bends.
const NEAR_NEED: [f64; 4] = [0.25, 0.5, 0.75, 1.0];

/// Advises on a whole `trace`. Replays use `sample`, from [`Trace::sampled`], where there is one.
/// `classes` are those of the whole trace.
pub fn advise(
    trace: &Trace,
    sample: Option<&Trace>,
    classes: &Classification,
    options: &Options,
) -> Result<Advice> {
    let (profile, outlines) = profile::of_trace(trace, &options.settings()?)?;
    let loaded = Loaded {
        trace,
        sample: sample.unwrap_or(trace),
        classes,
        outlines: &outlines,
    };
    answer(&profile, Some(&loaded), options)
}

/// Advises from a profile alone, which gives no classes and no hints, and cannot replay a policy.
/// The profile should be made with [`Options::settings`].
pub fn advise_profile(profile: &Profile, options: &Options) -> Result<Advice> {
    match options.policy {
        Some(_) => Err(Error::Usage(
            "replaying a policy takes a trace, not a profile".into(),
        )),
        None => answer(profile, None, options),
    }
}

fn answer(profile: &Profile, loaded: Option<&Loaded>, options: &Options) -> Result<Advice> {
    let Some(run) = profile.runs.last() else {
        return Err(Error::Usage(
            "there are no page references to advise on".into(),
        ));
    };
    let string = loaded
        .map(|it| it.trace)
        .filter(|it| it.is_reference_string());
    let references = string.map(Trace::references);
    let duration_ns = Some(profile.total(|it| it.duration_ns)).filter(|&ns| ns > 0);
    let allowed = options.allowed(
        duration_ns,
        references.unwrap_or(profile.total(|it| it.references)),
    )?;
    let question = Question::new(profile, allowed, options.swap);
    let policy = options.policy_for(&run.header)?;
    let replayed = loaded.filter(|_| options.policy.is_some() || string.is_some());
    let model = |swap| {
        let question = Question::new(profile, allowed, swap);
        Model {
            host: replayed.map(|loaded| Host::new(loaded, &policy, question)),
            budget: Allowance {
                refaults: question.total_allowance().round() as u64,
                read_ns: options.read_ns(),
                duration_ns,
            },
            question,
            options,
        }
    };
    let asked = model(options.swap);
    let mut found = findings::doubts(&question, references);
    let one_in = profile.runs.iter().map(|run| run.one_in).max().unwrap_or(1);
    let (neediest, window) = question.worst(question.least());
    let kernel = question.pinned(window).1;
    let peak_bytes = profile.windows().filter_map(|it| it.1.peak).max();
    let mut advice = Advice {
        summary: Vec::new(),
        need: None,
        alternative: None,
        settings: Vec::new(),
        budget: asked.budget.clone(),
        policy: policy.label().to_owned(),
        resident_bytes: (profile
            .runs
            .iter()
            .filter_map(|run| Some(run.bytes(run.resident?))))
        .max(),
        used_bytes: question.fills.saturating_sub(kernel),
        fills_bytes: question.fills,
        predictions: Vec::new(),
        causes: Vec::new(),
        cold: Vec::new(),
        hints: Vec::new(),
        doubts: Vec::new(),
        notes: Vec::new(),
        sample_share: loaded.and_then(|it| it.sample.sample_share()),
        is_checked: profile.runs.iter().all(Run::is_checked),
        accounting: Accounting::new(profile, loaded.map_or(&[], |it| it.outlines)),
        present: None,
        curve: Vec::new(),
        verify: None,
        details: Vec::new(),
        is_replayed: replayed.is_some(),
        peak_bytes,
        lifetime_peak_bytes: profile
            .runs
            .iter()
            .map(|run| run.earlier_charge)
            .fold(peak_bytes, Option::max),
        present_limit_bytes: question.present_limit(),
        floor: findings::floor(&question, &found),
        growth: findings::growth(&question),
        seen_ns: duration_ns.map(|_| profile.seen_ns()),
        is_short: question
            .present_limit()
            .is_some_and(|it| question.highest_short(1.0) >= Some(it)),
    };
    if replayed.is_none() && one_in > 1 {
        advice.sample_share = Some(1.0 / one_in as f64);
    }
    if found.is_empty() || options.best_effort {
        let (need, size) = asked.need()?;
        // Without anonymous memory, swap makes no difference.
        let has_anon = profile
            .windows()
            .any(|(_, it)| it.fullest.pinned.anon() > 0);
        let other = has_anon.then(|| model(!options.swap));
        let is_safe = |it: &&Model| {
            options.best_effort || findings::doubts(&it.question, references).is_empty()
        };
        let alternative = other
            .as_ref()
            .filter(is_safe)
            .map(Model::need)
            .transpose()?;
        advice.alternative = alternative.map(|it| it.0);
        advice.predictions = asked.predictions(&options.limits, &size)?;
        if options.curve {
            advice.curve = asked.predictions(&asked.curve(&need), &size)?;
        }
        let recorded = other.as_ref().filter(|_| run.had_swap != options.swap);
        advice.present = recorded.unwrap_or(&asked).present(&size)?;
        found.extend(findings::notes(&question, &advice, &need, &size));
        if string.is_none() {
            let (run, window) = question.worst(size.least);
            advice.causes = causes::causes(run, window, &need);
            advice.cold = cold(run);
        }
        let is_thinned = run.caveats.iter().any(thinned::is_one);
        if let Some(loaded) = loaded.filter(|_| string.is_none() && !is_thinned) {
            groups::classify(&mut advice.causes, loaded.trace, loaded.classes);
            if loaded.classes.is_too_short() {
                found.push(Finding::Unclassified);
            } else if options.hints {
                advice.hints = replayed::plan(loaded, &policy, question)?;
            }
        }
        found.extend(
            (loaded.is_none() && options.hints && !is_thinned).then_some(Finding::NotLoaded),
        );
        advice.need = Some(need);
    }
    prose::word(
        &mut advice,
        &found,
        &neediest.header,
        neediest.origin,
        options.budget,
    );
    Ok(advice)
}

/// Cold memory at each idle time that the trace covers twice over, in epochs no longer than it.
fn cold(run: &Run) -> Vec<Cold> {
    let duration = run.total(|window| window.duration_ns);
    let shown = duration / run.epochs().max(1)..=duration / 2;
    let known = (run.cold.iter()).filter(|it| shown.contains(&it.idle_ns) && it.watched_ns > 0);
    let cold = known.map(|it| Cold {
        idle_seconds: it.idle_ns / 1_000_000_000,
        bytes: run.bytes(it.pages / it.epochs),
        anonymous_bytes: run.bytes(it.anon / it.epochs),
        returns_per_second: it.returns as f64 * 1e9 / it.watched_ns as f64,
    });
    cold.collect()
}

/// What gives the cost of a size on one kind of host: a replay, or else the profile.
struct Model<'a> {
    question: Question<'a>,
    host: Option<Host<'a>>,
    budget: Allowance,
    options: &'a Options,
}

impl Model<'_> {
    fn cost(&self, size: u64) -> Result<Option<Cost>> {
        match &self.host {
            Some(host) => host.cost(size),
            None => Ok(self.question.cost(size)),
        }
    }

    fn need(&self) -> Result<(Need, Size)> {
        let question = &self.question;
        let (least, resolution) = match &self.host {
            Some(host) => (host.least()?, host.resolution()),
            None => (question.least(), question.resolution()),
        };
        let size = question.size(least);
        let (run, window) = question.worst(size.least);
        let unevictable = question.unevictable();
        let kernel_bytes = question.pinned(window).1.min(unevictable);
        let is_checked = question.profile.runs.iter().all(Run::is_checked);
        let all_windows = || question.profile.windows().map(|it| it.1.fullest.pinned);
        let swapped_bytes = match is_checked || question.swap {
            true => 0,
            false => window.fullest.pinned.swapped,
        };
        let outside = kernel_bytes + swapped_bytes;
        let bytes = size.most.saturating_sub(outside);

        let least = match size.least == resolution {
            true => question.size(question.least_seen()).least.min(size.least),
            false => size.least,
        };
        let is_range = size.most - least > question.usual_margin(size.most);

        let (limit, unchecked_bytes) = match self.options.headroom {
            Some(amount) => (size.most + profile::known(Some(amount.of(bytes))), 0),
            None => (
                question.limit(size.least, size.most),
                question.margin(size.most) - question.usual_margin(size.most),
            ),
        };
        let limit = limit.next_multiple_of(MIB);
        let anon = all_windows()
            .map(|it| it.anon())
            .fold(run.earlier_peak, u64::max);
        let cost = self.cost(size.most)?;
        // A peak from before the recording leaves room for cache at other times.
        let pinned = if size.most > unevictable {
            question.pinned(window).0
        } else {
            unevictable
        };
        let spare = size.most.saturating_sub(pinned);
        let need = Need {
            bytes,
            bound: if is_range {
                Bound::AtMost
            } else {
                Bound::About
            },
            swap: question.swap,
            resolution_bytes: resolution.saturating_sub(outside),
            unevictable_bytes: unevictable.saturating_sub(outside),
            refaults: cost.map_or(0, |cost| cost.refaults),
            worst_epoch_refaults: cost.map_or(0, |cost| cost.worst_epoch),
            limit: Limit {
                bytes: limit,
                kernel_bytes,
                kernel_recorded: is_checked
                    || (run.origin.target == Target::Cgroup && window.fullest.charge.is_none()),
                swapped_bytes,
                margin_bytes: limit.saturating_sub(size.most),
                swap_bytes: u64::from(question.swap && anon > 0)
                    * (anon + question.usual_margin(anon)).next_multiple_of(MIB),
                unchecked_bytes,
            },
            is_estimated: cost.is_some_and(|cost| cost.is_estimated),
            names_bytes: question.names(window).min(spare),
            dirty_bytes: window.slack.min(spare),
            untouched_bytes: size
                .unsettled
                .map_or(0, |it| it.most.min(size.most) - size.least),
            pinned_bytes: pinned.min(size.most).saturating_sub(outside),
            least_bytes: least.saturating_sub(outside),
            record_seconds: size
                .unsettled
                .map(|it| it.record_ns.div_ceil(1_000_000_000)),
            worst_window: (question.profile.windows().nth(1)).map(|_| Span {
                start_seconds: window.time.start / 1_000_000_000,
                end_seconds: window.time.end / 1_000_000_000,
                start_unix_seconds: run.unix_ns(window.time.start).map(|ns| ns / 1_000_000_000),
            }),
        };
        Ok((need, size))
    }

    fn predictions(&self, limits: &[u64], size: &Size) -> Result<Vec<Prediction>> {
        let predict = |&limit_bytes: &u64| {
            let cost = self.cost(limit_bytes)?;
            let refaults = cost.map(|cost| cost.refaults);
            let stall = |(count, ns)| count as f64 * self.budget.read_ns / ns as f64;
            let is_in_range = (size.least..size.most).contains(&limit_bytes);
            Ok(Prediction {
                limit_bytes,
                refaults,
                stall_share: refaults.zip(self.budget.duration_ns).map(stall),
                is_resolved: cost.is_some_and(|cost| cost.is_resolved) && !is_in_range,
                is_estimated: cost.is_some_and(|cost| cost.is_estimated),
                is_within_budget: cost.is_some_and(|cost| cost.is_within_budget),
            })
        };
        match &self.host {
            Some(host) => host.loaded.each(limits, predict),
            None => limits.iter().map(predict).collect(),
        }
    }

    /// Limits from one that kills to one that never evicts.
    fn curve(&self, need: &Need) -> Vec<u64> {
        let question = &self.question;
        let page = question.profile.runs[0].page();
        let least = question.unevictable().max(need.limit.kernel_bytes + page);
        let on_the_way = |to: u64, share: f64| {
            least + ((to.saturating_sub(least) as f64 * share) as u64).next_multiple_of(page)
        };
        // Closer together at the low end, since a long tail of files read once is flat.
        let steps =
            (0..=CURVE_STEPS).map(|step| (f64::from(step) / f64::from(CURVE_STEPS)).powi(2));
        let top = need.limit.bytes - need.limit.margin_bytes;
        // Where the cost drops at once, a line from further down would cross the budget too early.
        let just_under = |size: u64| size - size / 100;
        let mut limits: Vec<u64> = (steps.map(|share| on_the_way(question.fills, share)))
            .chain(NEAR_NEED.map(|share| on_the_way(top, share)))
            .chain([least - page, need.limit.bytes])
            .chain([(just_under(top) / page * page).max(least)])
            .chain(
                question
                    .present_limit()
                    .filter(|&limit| limit / 2 < question.fills),
            )
            .collect();
        limits.sort_unstable();
        limits.dedup();
        limits
    }

    /// What the kernel counted under the limit that the workload had last, beside the model's figure.
    fn present(&self, size: &Size) -> Result<Option<Present>> {
        let question = &self.question;
        let Some(limit_bytes) = question.present_limit() else {
            return Ok(None);
        };
        let spells = question
            .spells()
            .map(|it| it.1)
            .filter(|it| it.limit == Some(limit_bytes));
        let total = |count: fn(&profile::Spell) -> u64| {
            spells.clone().map(count).fold(0, u64::saturating_add)
        };
        Ok(self
            .predictions(&[limit_bytes], size)?
            .pop()
            .map(|predicted| Present {
                limit_bytes,
                refaults: Some(total(|it| it.refaults)),
                predicted,
                was_thrashing: spells.clone().any(|it| question.strain(it) > 1.0),
                was_full: spells.clone().any(|it| it.was_full),
                read_bytes: total(|it| it.read_bytes),
                waiting_seconds: total(|it| it.waiting_ns) as f64 / 1e9,
            }))
    }
}
