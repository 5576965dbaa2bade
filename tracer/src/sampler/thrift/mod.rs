//! Keeps the recorder to `--max-cpu`. This file measures; `plan` and `listening` decide, and know no
//! kernel. Times are in nanoseconds. `docs/reference/max-cpu.md` tells what is given up.

mod gauge;
mod listening;
mod plan;

pub use gauge::{Gauge, time_a_call};

use super::assembler::{Assembler, Traffic};
use super::facts::Hearing;
use super::{caveats, machine};
use gauge::Costs;
use listening::Listening;
use pagetrail_formats::{Counters, Detail, Epoch, WorkloadId};
use plan::{Load, Plan, READS_PER_SAMPLE};
use std::collections::BTreeMap;
use std::time::Duration;

/// Parts of the share: all that it aims at, the most for hearing, for readings of the kernel's
/// counters and for a sample's work apart from pages, and the least for pages.
const AIM: f64 = 0.8;
const FOR_HEARING: f64 = 0.55;
const FOR_READINGS: f64 = 0.1;
const FOR_SAMPLES: f64 = 0.15;
const FOR_PAGES: f64 = 0.15;
const MOST_PACE: u32 = 64;

/// To read and reset a page's bit with `pte` and with `idle`, until a workload has been measured.
const PAGE_NS: [f64; 2] = [60.0, 360.0];
/// A visit that takes longer may hold up its process for 20 ms.
const LONG_VISIT_NS: f64 = 18e6;
/// A workload that refaults and has this many major faults a second is short of memory for its mappings.
const SHORT_FAULTS: f64 = 1.0;

/// The whole has none, unless workloads are told apart.
type Key = Option<WorkloadId>;

/// What is known of one workload's cost.
#[derive(Default)]
struct Meter {
    /// At the last visits.
    heap_page_ns: Option<f64>,
    mappings_ns: Option<f64>,
    has_long_visit: bool,
    is_short: bool,
    heap_pages: u64,
    /// Since the last sample, with nothing given up.
    reads_ns: f64,
    /// In this sample: the time for mappings without a file and with one, and for the longest visit.
    visited: Option<([f64; 2], f64)>,
}

pub struct Thrift {
    pub share: f64,
    pub is_stopping: bool,
    epoch_ns: f64,
    is_idle: bool,
    listening: Listening,
    /// The cheapest of this epoch.
    poorest: Hearing,
    meters: BTreeMap<Key, Meter>,
    /// Since this epoch's sample, and before it.
    plan: Plan<Key>,
    last_plan: Plan<Key>,
    samples: u64,
    pace: u32,
    /// Averages: a sample's time apart from pages, and the share that no plan can change.
    bare_sample_ns: f64,
    overhead: f64,
    /// When the epoch began, by the clock and by the process's CPU.
    began: (u64, u64),
    /// In this epoch: the eBPF programs' time, and what the plan stands for of all.
    in_kernel_ns: f64,
    reads_ns: f64,
    pages_ns: f64,
}

impl Thrift {
    pub fn new(share: f64, epoch: Duration, is_idle: bool, can_hear_cache: bool) -> Self {
        Self {
            share,
            is_stopping: false,
            epoch_ns: epoch.as_nanos() as f64,
            is_idle,
            listening: Listening::new(share * FOR_HEARING, can_hear_cache),
            poorest: Hearing::Calls,
            meters: BTreeMap::new(),
            plan: Plan::new(),
            last_plan: Plan::new(),
            samples: 0,
            pace: 1,
            bare_sample_ns: 0.0,
            overhead: share * (FOR_READINGS + FOR_SAMPLES),
            began: (machine::now(), machine::process_cpu()),
            in_kernel_ns: 0.0,
            reads_ns: 0.0,
            pages_ns: 0.0,
        }
    }

    pub fn hearing(&self) -> Hearing {
        self.listening.hearing
    }

    pub fn pace(&self) -> u32 {
        self.pace
    }

    pub fn for_readings(&self) -> f64 {
        self.share * FOR_READINGS
    }

    /// Whether clearing the bits of so many private pages would hold their process up for too long.
    pub fn would_stall(&self, pages: u64) -> bool {
        !self.is_idle && pages as f64 * PAGE_NS[0] > LONG_VISIT_NS
    }

    /// Takes what has been heard since the last call, and says how to go on.
    pub fn listen(&mut self, costs: Costs, traffic: &Traffic) -> Hearing {
        let mut least = costs.hearing + traffic.others as f64 * costs.per_record;
        for (&workload, &transfers) in &traffic.transfers {
            let spent = transfers as f64 * costs.per_record;
            let whole = match self.plan.of(workload).samples_reads {
                true => spent * READS_PER_SAMPLE,
                false => spent,
            };
            self.meters.entry(workload).or_default().reads_ns += whole;
            self.reads_ns += spent;
            least += whole / READS_PER_SAMPLE;
        }
        self.in_kernel_ns += costs.in_kernel;
        self.listening.tick(costs.elapsed, least);
        self.poorest = self.poorest.max(self.hearing());
        self.hearing()
    }

    /// Plans the sample and the epoch after it. Returns the highest rarity whose turn it is.
    pub fn begin_sample(&mut self, assembler: &mut Assembler) -> u32 {
        let (heaps, now) = (assembler.heaps(), machine::now());
        self.meters
            .retain(|workload, _| heaps.contains_key(workload));
        let span = self.epoch_ns * f64::from(self.pace);
        let mut loads = BTreeMap::new();
        for (&workload, heaps) in &heaps {
            let (would_stall, hearing) = (self.would_stall(heaps.largest), self.hearing());
            let meter = self.meters.entry(workload).or_default();
            meter.heap_pages = heaps.all;
            let page_ns = meter
                .heap_page_ns
                .unwrap_or(PAGE_NS[usize::from(self.is_idle)]);
            let load = Load {
                heap: heaps.all as f64 * page_ns,
                reads: std::mem::take(&mut meter.reads_ns) * span / (now - self.began.0) as f64,
                mappings: meter.mappings_ns.unwrap_or(0.0),
                // Only system calls tell how a heap is laid out.
                must_drop_heap: would_stall || hearing != Hearing::Calls,
                must_sample_reads: hearing == Hearing::Misses,
                must_spare_mappings: !self.is_idle && (meter.has_long_visit || meter.is_short),
            };
            loads.insert(workload, load);
        }
        let allowance = (self.share * AIM - self.overhead).max(self.share * FOR_PAGES) * span;
        let plan = self.plan.next(&loads, allowance);
        self.last_plan = std::mem::replace(&mut self.plan, plan);
        assembler.thin(self.plan.all().collect(), now);
        self.turn()
    }

    /// The baseline has every rarity's turn.
    fn turn(&self) -> u32 {
        match self.is_stopping {
            true => u32::MAX,
            false => self.samples.trailing_zeros(),
        }
    }

    /// `tables` are those of mappings without a file, and of the others.
    pub fn note_visit(&mut self, workload: Key, tables: [u64; 2], cpu_ns: u64) {
        let meter = self.meters.entry(workload).or_default();
        let (sums, longest) = meter.visited.get_or_insert_default();
        let heap = cpu_ns as f64 * tables[0] as f64 / (tables[0] + tables[1]).max(1) as f64;
        let mappings = cpu_ns as f64 - heap;
        *sums = [sums[0] + heap, sums[1] + mappings];
        *longest = longest.max(mappings);
    }

    /// `marking_ns` went into the idle flags of all together.
    pub fn end_visits(&mut self, marking_ns: u64) {
        let visits = self.meters.values().filter_map(|meter| meter.visited);
        let visits_ns: f64 = visits.flat_map(|it| it.0).sum();
        self.pages_ns = visits_ns + marking_ns as f64;
        let scale = self.pages_ns / visits_ns.max(1.0);
        let blend = |old: Option<f64>, new: f64| Some(old.map_or(new, |old| old.midpoint(new)));
        for (&workload, meter) in &mut self.meters {
            let Some(([heap, mappings], longest)) = meter.visited.take() else {
                continue;
            };
            meter.mappings_ns = blend(meter.mappings_ns, mappings * scale);
            meter.has_long_visit = longest > LONG_VISIT_NS;
            if !self.plan.of(workload).drops_heap && meter.heap_pages > 0 {
                let page_ns = heap * scale / meter.heap_pages as f64;
                // A heap that has only just been begun says little of its pages.
                meter.heap_page_ns = blend(meter.heap_page_ns, page_ns).filter(|_| heap > 1e5);
            }
        }
    }

    /// Gives each workload the caveats of the epoch that is ending, and returns the whole's.
    pub fn admit(&self, assembler: &mut Assembler) -> Vec<caveats::Text> {
        let of_all = [
            (self.poorest >= Hearing::Cache, caveats::THIN_CALLS),
            (self.poorest == Hearing::Misses, caveats::PAUSED),
            (self.pace > 1, caveats::THIN_EPOCHS),
        ];
        let mut all: Vec<_> = (of_all
            .into_iter()
            .filter_map(|(is, text)| is.then_some(text)))
        .collect();
        for (workload, thinning) in self.last_plan.all().chain(self.plan.all()) {
            let own = [
                (thinning.drops_heap, caveats::THIN_HEAPS),
                (thinning.samples_reads, caveats::THIN_READS),
                (
                    self.plan.of(workload).rarity > self.turn(),
                    caveats::THIN_MAPPINGS,
                ),
            ];
            for (_, text) in own.into_iter().filter(|it| it.0) {
                assembler.admit(workload, text);
                all.extend(Some(text).filter(|text| !all.contains(text)));
            }
        }
        all
    }

    pub fn begin_epoch(&mut self) {
        self.samples += 1;
        self.began = (machine::now(), machine::process_cpu());
        (self.in_kernel_ns, self.reads_ns, self.poorest) = (0.0, 0.0, self.hearing());
    }

    /// `cpu_ns` is what the sample took.
    pub fn end_sample(&mut self, epoch: &Epoch, detail: &Detail, cpu_ns: u64) {
        let elapsed = (machine::now() - self.began.0) as f64;
        let spent = (machine::process_cpu() - self.began.1) as f64 + self.in_kernel_ns;
        // More would take no more from the pages, and only be slow to forget.
        let overhead = ((spent - self.reads_ns - self.pages_ns) / elapsed).min(self.share * AIM);
        let weight = 1.0 / self.samples.min(8) as f64;
        self.overhead += (overhead - self.overhead) * weight;
        self.bare_sample_ns += (cpu_ns as f64 - self.pages_ns - self.bare_sample_ns) * weight;
        let pace = self.bare_sample_ns / (self.share * FOR_SAMPLES * self.epoch_ns);
        if !(f64::from(self.pace) * 0.5..=f64::from(self.pace)).contains(&pace) {
            self.pace = (pace.ceil() as u32).clamp(1, MOST_PACE);
        }

        // Clearing the accessed bits takes from multi-gen LRU what it tells hot pages by.
        let is_short = |counters: &Counters| {
            let faults = counters.major_faults.unwrap_or(0) as f64;
            counters.refaults > Some(0)
                && faults >= SHORT_FAULTS * elapsed / 1e9
                && machine::has_multi_gen_lru()
        };
        let workloads = detail
            .workloads
            .iter()
            .map(|it| (Some(it.id), &it.counters));
        for (workload, counters) in workloads.chain([(None, &epoch.counters)]) {
            (self.meters.entry(workload)).and_modify(|meter| meter.is_short = is_short(counters));
        }
        self.begin_epoch();
    }
}
