//! One policy at one size.

use super::kernel::Kernel;
use super::lean::Lean;
use super::memory::WordState;
use super::miss::Stop;
use super::paging::Engine;
use super::{EpochOutcome, Machine, Memory, Outcome, Policy};
use crate::trace::{Layout, Page, Trace, vectorized};
use crate::{Error, Result};
use std::sync::Arc;

/// A reference string gets counts for each epoch only if it has no more epochs than this.
const MOST_COUNTED_EPOCHS: u64 = 1 << 17;

/// A replay that is waiting for its policy.
pub struct Job<'a> {
    trace: &'a Trace,
    layout: Arc<Layout>,
    frames: u64,
    machine: &'a Machine,
}

impl<'a> Job<'a> {
    pub(crate) fn new(trace: &'a Trace, frames: u64, machine: &'a Machine) -> Result<Self> {
        let layout = match machine.read_ahead {
            0 => trace.layout().clone(),
            pages => Arc::new(trace.layout().with_room_ahead(pages)?),
        };
        Ok(Self {
            trace,
            layout,
            frames,
            machine,
        })
    }

    /// The trace, for what its objects and processes are. An online policy takes nothing from it
    /// about epochs still to come.
    pub fn trace(&self) -> &'a Trace {
        self.trace
    }

    /// The trace's layout, with ids too for pages that are only ever read ahead.
    pub fn layout(&self) -> &Arc<Layout> {
        &self.layout
    }

    /// The length of an array with an entry for each page.
    pub fn page_ids(&self) -> usize {
        self.layout.page_ids()
    }

    /// At least 1, and perhaps far more than there are pages: size no array by it.
    pub fn frames(&self) -> u64 {
        self.frames
    }

    /// Whether [`Policy::prefetch`] may be called.
    pub fn prefetches(&self) -> bool {
        self.machine.read_ahead > 0 || self.machine.prepage > 0 || self.machine.linux_read_ahead > 0
    }

    /// For a policy that chooses at random.
    pub fn seed(&self) -> u64 {
        self.machine.seed
    }

    /// Replays the trace with `policy`, which must be new.
    pub fn run<P: Policy>(&self, policy: &mut P) -> Result<Outcome> {
        self.replay::<P, true, true>(policy)
    }

    /// The same, compiled a second time for processors with wider instructions.
    pub(crate) fn run_vectorized<P: Policy>(&self, policy: &mut P) -> Result<Outcome> {
        vectorized(
            policy,
            #[inline(always)]
            |policy| self.replay::<P, true, true>(policy),
        )
    }

    /// [`Self::run_vectorized`] for a policy that has one type for reference strings and another for
    /// epoch traces. Neither is compiled for the kind of trace that it never meets.
    pub(crate) fn run_either<S: Policy, E: Policy>(
        &self,
        for_strings: impl FnOnce() -> S,
        for_epochs: impl FnOnce() -> E,
    ) -> Result<Outcome> {
        match self.trace.is_reference_string() {
            true => vectorized(
                &mut for_strings(),
                #[inline(always)]
                |policy| self.replay::<S, true, false>(policy),
            ),
            false => vectorized(
                &mut for_epochs(),
                #[inline(always)]
                |policy| self.replay::<E, false, true>(policy),
            ),
        }
    }

    /// `STRINGS` and `EPOCHS` say which kinds of trace to compile it for.
    #[inline(always)]
    fn replay<P: Policy, const STRINGS: bool, const EPOCHS: bool>(
        &self,
        policy: &mut P,
    ) -> Result<Outcome> {
        let memory = self.empty_memory();
        let kernel = Kernel::new(self.trace, self.machine, &memory);
        let counts_epochs = !self.trace.is_reference_string()
            || self.trace.options().epoch_refs > 1
                && self.trace.epoch_span() <= MOST_COUNTED_EPOCHS;
        if STRINGS && kernel.is_none() && !counts_epochs {
            let mut lean = Lean {
                policy,
                memory,
                has_written: false,
                stop: None,
            };
            self.trace.walk_only::<true, false>(&mut lean)?;
            let outcome = &mut lean.memory.outcome;
            outcome.refaults = outcome.page_ins.saturating_sub(self.layout.units().into());
            return self.finish(lean.memory, None, lean.stop);
        }
        let mut engine = Engine {
            policy,
            kernel,
            memory,
            counts_epochs,
            counted: EpochOutcome::default(),
            stop: None,
        };
        self.trace.walk_only::<STRINGS, EPOCHS>(&mut engine)?;
        self.finish(engine.memory, engine.kernel, engine.stop)
    }

    fn empty_memory(&self) -> Memory {
        let words = (0..self.layout.words() as u32).map(|word| {
            let object = &self.trace.objects()[self.layout.object(Page(word * 64)).index()];
            let swap_backed = if object.kind.is_swap_backed() {
                u64::MAX
            } else {
                0
            };
            WordState {
                swap_backed,
                ..WordState::default()
            }
        });
        Memory {
            frames: self.frames,
            used: 0,
            held: vec![0; self.layout.words()],
            words: words.collect(),
            position: 0,
            epoch: 0,
            write_cluster: self.machine.write_cluster.into(),
            layout: self.layout.clone(),
            outcome: Outcome {
                frames: self.frames,
                ..Outcome::default()
            },
        }
    }

    fn finish(
        &self,
        mut memory: Memory,
        kernel: Option<Box<Kernel>>,
        stop: Option<Stop>,
    ) -> Result<Outcome> {
        if let Some(Stop::BadVictim(page)) = stop {
            return Err(Error::BrokenPolicy(format!(
                "the policy evicted page id {}, which it does not hold",
                page.0
            )));
        }
        memory.note_peak();
        let mut outcome = memory.outcome;
        outcome.out_of_memory = stop.is_some();
        outcome.references = memory.position.max(outcome.misses());
        if let Some(kernel) = kernel {
            kernel.finish(&mut outcome);
        }
        Ok(outcome)
    }
}
