//! What a finished recording tells its user. It keeps totals only, so it never grows.

use super::spool::Written;
use pagetrail_formats::units::{format_bytes, format_count};
use pagetrail_formats::{Caveat, Epoch, Header, Name, setting, thinned};
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

/// A process that is held up for longer than this gets a warning at once.
const NOTABLE_STALL_NS: u64 = 100_000_000;
/// The same under `--max-cpu`.
const THRIFTY_STALL_NS: u64 = 20_000_000;
/// Without it, a cost above this share of a processor gets one, when it has lasted so long.
const NOTABLE_SHARE: f64 = 0.05;
const COST_SPAN_NS: u64 = 10_000_000_000;
/// With it, a cost above the share does, over a time that rare looks even out in.
const THRIFTY_SPAN_NS: u64 = 3_600_000_000_000;

#[derive(Default)]
pub struct Summary {
    pub epochs: u64,
    source: Name,
    /// The stall that was last warned of.
    warned_stall_ns: u64,
    page_size: u64,
    duration_ns: u64,
    references: u64,
    peak_pages: u64,
    late_epochs: u64,
    lost_events: u64,
    tracer_cpu_ns: u64,
    pub stall_ns: u64,
    hooks_ns: u64,
    max_cpu: Option<f64>,
    /// When the cost was last judged, and what it had come to. `None` once it has been warned of.
    judged: Option<(u64, u64)>,
    /// The codes of the caveats that were told at once.
    told: BTreeSet<Name>,
    /// The texts of the caveats that may hide pages, by code.
    blind_spots: BTreeMap<Name, Name>,
}

impl Summary {
    pub fn new(header: &Header) -> Self {
        let mut summary = Self {
            source: header.source.clone(),
            page_size: header.page_size.into(),
            max_cpu: (header.settings.get(&setting::MAX_CPU.into()))
                .and_then(|share| share.to_string().parse().ok()),
            judged: Some((0, 0)),
            ..Self::default()
        };
        summary.note(&header.caveats);
        summary
    }

    /// Returns the warnings that should not wait for the end. `hooks` is the eBPF programs' time so far.
    pub fn add(&mut self, epoch: &Epoch, hooks: Duration) -> Vec<String> {
        self.hooks_ns = hooks.as_nanos() as u64;
        self.epochs += 1;
        let pages = epoch.activity.iter().map(|a| a.referenced.len()).sum();
        self.duration_ns = epoch.start_ns + epoch.duration_ns;
        self.references += pages;
        self.peak_pages = self.peak_pages.max(pages);
        self.late_epochs += u64::from(epoch.quality.late_ns.is_some());
        self.lost_events += epoch.quality.lost_events;
        self.tracer_cpu_ns += epoch.quality.tracer_cpu_ns.unwrap_or(0);
        self.stall_ns = self.stall_ns.max(epoch.quality.stall_ns.unwrap_or(0));
        self.note(&epoch.caveats);
        let is_urgent = |it: &&Caveat| it.code.as_bytes() == b"stale-tlb" || thinned::is_one(it);
        let mut warnings: Vec<_> = (epoch.caveats.iter().filter(is_urgent))
            .filter(|caveat| self.told.insert(caveat.code.clone()))
            .map(|caveat| caveat.text.to_string())
            .collect();
        let notable = self.max_cpu.map_or(NOTABLE_STALL_NS, |_| THRIFTY_STALL_NS);
        if self.stall_ns > notable.max(2 * self.warned_stall_ns) {
            self.warned_stall_ns = self.stall_ns;
            warnings.push(self.stall_warning());
        }
        warnings.extend(self.cost_warning());
        warnings
    }

    fn cost_warning(&mut self) -> Option<String> {
        let span = self.max_cpu.map_or(COST_SPAN_NS, |_| THRIFTY_SPAN_NS);
        let (since, before) = self.judged.filter(|it| it.0 + span <= self.duration_ns)?;
        let cost = self.tracer_cpu_ns + self.hooks_ns;
        let share = (cost - before) as f64 / (self.duration_ns - since) as f64;
        let is_over = share > self.max_cpu.unwrap_or(NOTABLE_SHARE);
        self.judged = (!is_over).then_some((self.duration_ns, cost));
        let remedy = match self.max_cpu {
            Some(_) => {
                "That is over --max-cpu, with all given up that can be; record fewer workloads"
            }
            None => "--max-cpu 1% keeps it to that, by giving up precision",
        };
        is_over.then(|| {
            format!(
                "recording takes {:.1}% of a processor. {remedy}.",
                share * 100.0
            )
        })
    }

    pub fn has_blind_spot(&self) -> bool {
        !self.blind_spots.is_empty() || self.lost_events > 0
    }

    fn stall_warning(&self) -> String {
        let remedy = match self.source.as_bytes() {
            b"pte" if self.max_cpu.is_none() => "--max-cpu 1% leaves large heaps alone",
            b"pte" => "--source idle, on a kernel that has it, does not hold it",
            _ => "--exact-writes, if you gave it, makes it far longer",
        };
        format!(
            "a sample locked a process's memory map for {} ms, during which its page faults and \
             mmap calls may have waited. If that is too long, stop with Ctrl-C. A longer --epoch \
             makes it rarer, and {remedy}.",
            self.stall_ns / 1_000_000
        )
    }

    fn note(&mut self, caveats: &[Caveat]) {
        for caveat in caveats.iter().filter(|caveat| caveat.hides_pages) {
            self.blind_spots
                .insert(caveat.code.clone(), caveat.text.clone());
        }
    }

    pub fn print(&self, written: &Written, place: &str) {
        let segments = match written.segments {
            1 => String::new(),
            count => format!(" in {}", counted(count, "segment")),
        };
        say!(
            "Recorded {} ({:.1} s) to {place}: {}{segments}.",
            counted(written.epochs, "epoch"),
            self.duration_ns as f64 / 1e9,
            format_bytes(written.bytes),
        );
        if written.deleted > 0 {
            say!(
                "  Deleted the oldest {} to stay under --max-size.",
                counted(written.deleted, "segment")
            );
        }
        say!(
            "  {}; the busiest epoch used {}.",
            counted(self.references, "page reference"),
            format_bytes(self.peak_pages * self.page_size),
        );
        say!(
            "  Tracing took {:.2} s of CPU, and held up a process for at most {:.1} ms.\n  \
             Its eBPF programs added about {:.2} s to the machine's processes.",
            self.tracer_cpu_ns as f64 / 1e9,
            self.stall_ns as f64 / 1e6,
            self.hooks_ns as f64 / 1e9,
        );
    }

    pub fn print_warnings(&self) {
        if self.references == 0 {
            say!("warning: no page was used; the workload was asleep throughout");
        }
        if self.late_epochs > 0 {
            let late = counted(self.late_epochs, "epoch");
            say!("warning: {late} ended late; a longer --epoch leaves more time for each sample");
        }
        if self.lost_events > 0 {
            let lost = counted(self.lost_events, "kernel event");
            say!("warning: lost {lost}, so some references may be missing");
        }
        self.print_blind_spots();
    }

    pub fn print_blind_spots(&self) {
        for text in self.blind_spots.values() {
            say!("warning: {text}");
        }
    }
}

fn counted(count: u64, noun: &str) -> String {
    format!(
        "{} {noun}{}",
        format_count(count),
        if count == 1 { "" } else { "s" }
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_stall_is_warned_of_at_once_and_again_only_if_it_doubles() {
        let mut summary = Summary::new(&Header::default());
        let warnings = [99, 120, 200, 250, 120].map(|ms: u64| {
            let mut epoch = Epoch::default();
            epoch.quality.stall_ns = Some(ms * 1_000_000);
            let warnings = summary.add(&epoch, Duration::ZERO);
            (warnings.iter()).any(|text| text.contains(&format!(" {ms} ms")))
        });
        assert_eq!(warnings, [false, true, false, true, false]);
    }

    #[test]
    fn a_cost_over_five_percent_is_warned_of_once_and_counts_the_ebpf_programs() {
        let mut summary = Summary::new(&Header::default());
        let mut hooks = Duration::ZERO;
        let warnings =
            [(0, 40), (1, 40), (2, 110), (3, 110), (4, 900), (5, 900)].map(|(at, ms)| {
                let mut epoch = Epoch::default();
                (epoch.start_ns, epoch.duration_ns) = (at * 5_000_000_000, 5_000_000_000);
                epoch.quality.tracer_cpu_ns = Some(200_000_000);
                hooks += Duration::from_millis(ms);
                summary.add(&epoch, hooks).concat()
            });
        assert!(warnings[3].contains("6.2% of a processor. --max-cpu 1%"));
        assert_eq!(warnings.concat(), warnings[3]);
    }

    #[test]
    fn a_shell_reads_back_every_quoted_word() {
        for word in [
            &b"a/b.pgt"[..],
            b"",
            b"it's $(id) `id`",
            b"new\nline'\xff\x1b\\",
        ] {
            let script = format!("printf %s {}", Name::from(word).to_shell_word());
            assert!(!script.contains(char::is_control));
            let output = std::process::Command::new("bash")
                .args(["-c", &script])
                .output();
            assert_eq!(output.unwrap().stdout, word);
        }
    }
}
