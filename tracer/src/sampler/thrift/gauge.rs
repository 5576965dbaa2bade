//! Estimates the time that the eBPF programs take. The kernel would measure it only for every
//! program on the machine, and at a cost to each.

use crate::sampler::assembler::Traffic;
use crate::sampler::facts::Hearing;
use crate::sampler::feed::Feed;
use crate::sampler::machine;

/// What a program's run takes, against what the programs add to a system call that they ignore: for
/// a system call of any process, a use in the page cache, a page that enters or leaves it, and to
/// send a record. `scripts/bench/always_on.py speed` measures the second, at 0.4 to 1.8 by the machine.
const OF_CALL: f64 = 1.5;
const OF_CACHE: f64 = 0.8;
const OF_CHURN: f64 = 0.6;
const OF_RECORD: f64 = 2.0;
/// The time to take in a record is the mean of about this many.
const RECENT_RECORDS: f64 = 20_000.0;

/// The least time of a system call that does nothing, in nanoseconds.
pub fn time_a_call() -> f64 {
    const CALLS: u32 = 100;
    let batch = |_| {
        let began = machine::now();
        (0..CALLS).for_each(|_| _ = nix::unistd::getppid());
        machine::now() - began
    };
    (0..10).map(batch).min().unwrap_or(0) as f64 / f64::from(CALLS)
}

/// Nanoseconds, since the last reading.
#[derive(Clone, Copy)]
pub struct Costs {
    pub elapsed: f64,
    /// In the programs that follow uses, whether or not they sent anything.
    pub hearing: f64,
    /// In all programs, with the records that they sent.
    pub in_kernel: f64,
    /// Of one record, from its program to the journal.
    pub per_record: f64,
}

pub struct Gauge {
    call_ns: f64,
    /// The recent records, and the time that taking them in took.
    drained: (f64, f64),
    last: (u64, [u64; 2]),
    /// All that the programs have taken.
    pub hooks_ns: f64,
}

impl Gauge {
    /// `plain_call_ns` was timed before the feed began.
    pub fn new(plain_call_ns: f64, feed: &dyn Feed) -> Self {
        Self {
            call_ns: (time_a_call() - plain_call_ns).max(plain_call_ns / 2.0),
            drained: (0.0, 0.0),
            last: (machine::now(), feed.runs()),
            hooks_ns: 0.0,
        }
    }

    pub fn note_drain(&mut self, records: u64, cpu_ns: u64) {
        let kept = RECENT_RECORDS / (RECENT_RECORDS + records as f64);
        if records > 0 {
            let (count, ns) = self.drained;
            self.drained = (count * kept + records as f64, ns * kept + cpu_ns as f64);
        }
    }

    pub fn read(&mut self, feed: &dyn Feed, hearing: Hearing, traffic: &Traffic) -> Costs {
        let now = (machine::now(), feed.runs());
        let (then, before) = std::mem::replace(&mut self.last, now);
        let each = match hearing {
            Hearing::Calls => OF_CALL,
            Hearing::Cache | Hearing::Misses => OF_CACHE,
        };
        let [heard, churn] = [0, 1].map(|at| now.1[at].saturating_sub(before[at]) as f64);
        let hearing = heard * each * self.call_ns;
        let records = traffic.others + traffic.transfers.values().sum::<u64>();
        let in_kernel = hearing + (churn * OF_CHURN + records as f64 * OF_RECORD) * self.call_ns;
        self.hooks_ns += in_kernel;
        Costs {
            elapsed: (now.0 - then) as f64,
            hearing,
            in_kernel,
            per_record: OF_RECORD * self.call_ns + self.drained.1 / self.drained.0.max(1.0),
        }
    }
}
