//! Cuts a trace's time into a bounded number of columns, for every chart against time.

use super::chart::Axis;
use crate::trace::{EpochFacts, Trace};
use crate::words::{plural, time};

const MOST_COLUMNS: u64 = 600;

pub(super) struct Timeline {
    /// For each column, the column whose epochs cover it: itself, an earlier one whose epoch ran
    /// late, or `None` where the recording lacks that time.
    pub sources: Vec<Option<usize>>,
    /// For each column, how many epochs it stands for.
    pub epochs: Vec<u64>,
    epochs_per_column: u64,
    /// The length of an epoch in nanoseconds, or 1 with no clock.
    epoch_length: f64,
    /// Where the first column starts, in the same unit.
    origin: f64,
    /// From there to the end of the last epoch.
    extent: f64,
    /// Whether the epochs have times of their own.
    is_timed: bool,
    /// The mean length of an epoch, where there is a clock.
    mean_ns: Option<f64>,
    unit: (f64, &'static str),
}

impl Timeline {
    /// `nominal_ns` is the length of an epoch in a trace that does not say.
    pub fn new(trace: &Trace, nominal_ns: Option<u64>) -> Self {
        let epochs = trace.epochs();
        let is_timed = trace.duration_ns().is_some();
        let nominal = trace.header().epoch_ns.or(nominal_ns).filter(|&ns| ns > 0);
        let mean = trace
            .duration_ns()
            .map(|ns| ns as f64 / epochs.len() as f64);
        // Epochs that were ended early, by a signal, would else share columns.
        let is_kept = |ns: &f64| mean.is_none_or(|mean| mean > 0.8 * ns);
        let known_length = nominal.map(|ns| ns as f64).filter(is_kept).or(mean);
        let epoch_length = known_length.unwrap_or(1.0);
        let (origin, extent) = if is_timed {
            let start = epochs.iter().map(|epoch| epoch.start_ns).min().unwrap_or(0) as f64;
            let end = epochs.iter().map(end_ns).fold(start, f64::max);
            (start, end - start)
        } else {
            let first = epochs.first().map_or(0, |epoch| epoch.index);
            (
                first as f64 * epoch_length,
                trace.epoch_span() as f64 * epoch_length,
            )
        };
        let span = match is_timed {
            true => (extent / epoch_length).round() as u64,
            false => trace.epoch_span(),
        };
        let epochs_per_column = span.max(1).div_ceil(MOST_COLUMNS);
        let columns = span.max(1).div_ceil(epochs_per_column) as usize;
        let mut timeline = Self {
            sources: (0..columns)
                .map(|column| (!is_timed).then_some(column))
                .collect(),
            epochs: vec![0; columns],
            epochs_per_column,
            epoch_length,
            origin,
            extent,
            is_timed,
            mean_ns: mean.or(known_length),
            unit: match known_length {
                Some(_) => time_unit(extent),
                _ if trace.is_reference_string() && trace.options().epoch_refs == 1 => {
                    (1.0, "references")
                }
                _ => (1.0, "epochs"),
            },
        };
        timeline.count_epochs(epochs, span);
        timeline
    }

    fn count_epochs(&mut self, epochs: &[EpochFacts], span: u64) {
        if !self.is_timed {
            for (column, count) in (0..).zip(&mut self.epochs) {
                *count = (span - column * self.epochs_per_column).min(self.epochs_per_column);
            }
            return;
        }
        for epoch in epochs {
            let (first, last) = (
                self.column(epoch),
                self.column_at(end_ns(epoch) - self.epoch_length),
            );
            self.epochs[first] += 1;
            self.sources[first] = Some(first);
            for covered in first + 1..=last {
                self.sources[covered].get_or_insert(first);
            }
        }
    }

    pub fn columns(&self) -> usize {
        self.sources.len()
    }

    /// The column that an epoch counts in.
    pub fn column(&self, epoch: &EpochFacts) -> usize {
        self.column_at(self.start(epoch))
    }

    fn start(&self, epoch: &EpochFacts) -> f64 {
        if self.is_timed {
            epoch.start_ns as f64
        } else {
            epoch.index as f64 * self.epoch_length
        }
    }

    fn column_at(&self, time: f64) -> usize {
        let nth = ((time - self.origin) / self.epoch_length + 0.5) as u64;
        (nth / self.epochs_per_column).min(self.columns() as u64 - 1) as usize
    }

    /// Where a column starts, in the axis's unit. The last one ends where the trace does.
    pub fn x(&self, column: usize) -> f64 {
        match column < self.columns() {
            true => self.on_axis(self.origin) + column as f64 * self.column_width(),
            false => self.on_axis(self.origin + self.extent),
        }
    }

    /// In the axis's unit, of all but the last.
    pub fn column_width(&self) -> f64 {
        self.epochs_per_column as f64 * self.epoch_length / self.unit.0
    }

    /// Time counts from the first epoch. Epochs keep their numbers.
    fn on_axis(&self, time: f64) -> f64 {
        (time - self.zero()) / self.unit.0
    }

    fn zero(&self) -> f64 {
        self.mean_ns.map_or(0.0, |_| self.origin)
    }

    /// How far into the recording the time axis starts, if that is an epoch or so.
    pub fn offset_ns(&self) -> Option<f64> {
        Some(self.zero()).filter(|&ns| ns >= self.epoch_length / 2.0)
    }

    pub fn axis(&self) -> Axis {
        Axis::new("Time", self.unit.1).spanning(self.x(0), self.x(self.columns()))
    }

    /// The points of a series that is drawn in steps, from a value for each column.
    pub fn steps(&self, value: impl Fn(usize) -> Option<f64>) -> Vec<(f64, Option<f64>)> {
        let sources = self.sources.iter().chain(self.sources.last());
        sources
            .enumerate()
            .map(|(column, source)| (self.x(column), source.and_then(&value)))
            .collect()
    }

    /// When an epoch began, for people.
    pub fn when(&self, epoch: &EpochFacts) -> String {
        match self.mean_ns.is_some() {
            true => format!("{:.1} {}", self.on_axis(self.start(epoch)), self.unit.1),
            false => format!("epoch {}", epoch.index),
        }
    }

    /// A number of epochs, as a time where there is a clock.
    pub fn length(&self, epochs: u64) -> String {
        match self.mean_ns {
            Some(ns) => time(epochs as f64 * ns),
            None => plural(epochs, self.unit.1.trim_end_matches('s')),
        }
    }

    /// A sentence on how a column sums up its epochs, if it has several: it shows `what`.
    pub fn binning_remark(&self, what: &str) -> String {
        match self.epochs_per_column {
            1 => String::new(),
            count => format!(
                " Each step of time is {} and shows {what}.",
                self.length(count)
            ),
        }
    }
}

fn end_ns(epoch: &EpochFacts) -> f64 {
    epoch.start_ns as f64 + epoch.duration_ns as f64
}

fn time_unit(end_ns: f64) -> (f64, &'static str) {
    match end_ns / 1e9 {
        18_000.0.. => (3600e9, "h"),
        300.0.. => (60e9, "min"),
        _ => (1e9, "s"),
    }
}
