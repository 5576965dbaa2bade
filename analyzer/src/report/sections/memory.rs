//! Resident against used memory, over time.

use crate::Result;
use crate::classify::Class;
use crate::report::blocks::{Block, Section};
use crate::report::chart::{Axis, Chart, Mark, Note, Series, SizeUnit};
use crate::report::study::Study;
use crate::trace::{EpochFacts, Pages, Visitor};

pub fn section(study: &Study) -> Result<Option<Section>> {
    if study.trace.is_reference_string() {
        return Ok(None);
    }
    let columns = measure(study)?;
    let need = study.advice.need.as_ref().map(|need| need.bytes);
    let highest = columns
        .iter()
        .map(|c| c.kept.max(c.resident.max(c.charged).unwrap_or(0)))
        .max()
        .unwrap_or(0);
    let unit = SizeUnit::fitting(study.trace.bytes(highest));
    let series = |name, mark, colour, pages: &dyn Fn(&Column) -> Option<u64>| {
        let size = |column: usize| Some(unit.of(study.trace.bytes(pages(&columns[column])?)));
        Series::new(name, mark, colour, study.timeline.steps(size))
    };
    let used = Class::ALL.map(|class| {
        series(class.as_str(), Mark::Stacked, class.as_str(), &|c| {
            Some(c.used[class as usize])
        })
    });
    let resident = series("resident", Mark::Steps, "ink", &|c| c.resident);
    let kept = series("used so far, not freed", Mark::DashedSteps, "muted", &|c| {
        Some(c.kept)
    });
    let charged = series("charged, not reclaimable", Mark::Steps, "series-5", &|c| {
        c.charged
    });
    let mut remark = "The coloured area is the memory used within each epoch, by class.".to_owned();
    remark += match resident.is_empty() {
        true => " The trace does not say how much was resident.",
        false => {
            " Resident is what the processes held at the epoch's end. It leaves out files that they \
             only read, and memory that was freed within the epoch."
        }
    };
    remark += &study.timeline.binning_remark("its busiest epoch");
    let chart = Chart {
        title: "Resident against used memory",
        x: study.timeline.axis(),
        y: Axis::new("Memory", unit.name),
        series: used
            .into_iter()
            .chain([resident, kept, charged])
            .filter(|s| !s.is_empty())
            .collect(),
        notes: Vec::from_iter(need.map(|bytes| Note::Level {
            y: unit.of(bytes),
            label: "need".into(),
        })),
    };
    let blocks = vec![chart.into(), Block::Remark(remark.into())];
    Ok(Some(Section::new("Memory", "Memory over time", blocks)))
}

/// In pages.
#[derive(Clone, Copy, Default)]
struct Column {
    /// By class, in the busiest epoch.
    used: [u64; 4],
    /// The most that had been used and not freed.
    kept: u64,
    resident: Option<u64>,
    /// What the kernel could not have reclaimed without swap.
    charged: Option<u64>,
}

fn measure(study: &Study) -> Result<Vec<Column>> {
    let mut meter = Meter {
        study,
        columns: vec![Column::default(); study.timeline.columns()],
        alive: vec![0; study.trace.layout().words()],
        epoch: Column::default(),
        kept: 0,
        reached: 0,
    };
    study.trace.walk_vectorized(&mut meter)?;
    let balances = study.advice.accounting.iter().flat_map(|all| &all.epochs);
    for (epoch, balance) in study.trace.epochs().iter().zip(balances) {
        let charged = &mut meter.columns[study.timeline.column(epoch)].charged;
        *charged = (*charged).max(Some(balance.charged_bytes / study.trace.bytes(1)));
    }
    Ok(meter.columns)
}

struct Meter<'a> {
    study: &'a Study<'a>,
    columns: Vec<Column>,
    alive: Vec<u64>,
    epoch: Column,
    kept: u64,
    /// The first column that no epoch has reached.
    reached: usize,
}

impl Visitor for Meter<'_> {
    #[inline(always)]
    fn touch(&mut self, pages: Pages, _written: u64) {
        let word = pages.word as usize;
        for (used, &mask) in self
            .epoch
            .used
            .iter_mut()
            .zip(&self.study.class_masks[word])
        {
            *used += u64::from(pages.only(mask).len());
        }
        if pages.bits & !self.alive[word] != 0 {
            self.kept += u64::from(pages.only(!self.alive[word]).len());
            self.alive[word] |= pages.bits;
            self.epoch.kept = self.epoch.kept.max(self.kept);
        }
    }

    fn free(&mut self, pages: Pages) {
        let alive = &mut self.alive[pages.word as usize];
        self.kept -= u64::from(pages.only(*alive).len());
        *alive &= !pages.bits;
    }

    fn begin_epoch(&mut self, epoch: &EpochFacts) {
        // A table has no rows for an idle epoch, through which its pages are kept all the same.
        let at = self.study.timeline.column(epoch);
        (self.reached..at).for_each(|idle| self.columns[idle].kept = self.kept);
        self.reached = self.reached.max(at + 1);
        self.epoch = Column {
            kept: self.kept,
            ..Column::default()
        };
    }

    fn end_epoch(&mut self, epoch: &EpochFacts) {
        let at = self.study.timeline.column(epoch);
        let column = &mut self.columns[at];
        if self.epoch.used.iter().sum::<u64>() > column.used.iter().sum() {
            column.used = self.epoch.used;
        }
        column.kept = column.kept.max(self.epoch.kept);
        column.resident = column.resident.max(epoch.counters.resident_pages);
    }
}
