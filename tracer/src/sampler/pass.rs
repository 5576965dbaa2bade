//! One visit to every traced process, to read its bits and reset them.

use super::feed::Feed;
use super::idle::{IdleFlags, Marks};
use super::intake::Intake;
use super::machine;
use super::reset::{Found, Outcome, Reset, SoftDirty};
use super::thrift::Thrift;
use anyhow::Result;

pub struct Pass {
    pub outcome: Outcome,
    /// The middle of the reading, and of the resetting.
    pub read_at: u64,
    pub reset_at: u64,
    pub cpu_ns: u64,
}

pub fn read_and_reset(
    feed: &mut dyn Feed,
    intake: &mut Intake,
    soft_dirty: SoftDirty,
    mut thrift: Option<&mut Thrift>,
) -> Result<Pass> {
    let (began, cpu) = (machine::now(), machine::thread_cpu());
    let mut reset = Reset::new(soft_dirty);
    feed.find_processes(&mut |event| intake.enter(event))?;
    let turn = (thrift.as_mut()).map_or(0, |thrift| thrift.begin_sample(&mut intake.assembler));
    for visit in intake.assembler.plan_sample(turn) {
        let visit_cpu = thrift.as_ref().map(|_| machine::thread_cpu());
        intake.assembler.begin_visit(visit);
        intake.visit = Some((visit.tgid, Found::default()));
        let was_there = feed.sample(visit, &mut |e| intake.enter(e))?;
        let thread = intake.assembler.end_visit(visit, was_there, machine::now());
        if let Some((thread, (_, mut found))) = thread.zip(intake.visit.take()) {
            // A heap that has grown so large since the plan was made is dropped at the next sample.
            found.has_used_anonymous &=
                !(thrift.as_ref()).is_some_and(|it| it.would_stall(found.private_pages));
            reset.process(visit.tgid, thread, found, intake.idle.is_some());
            if let Some((thrift, cpu)) = thrift.as_mut().zip(visit_cpu) {
                thrift.note_visit(visit.workload, found.tables, machine::thread_cpu() - cpu);
            }
        }
    }
    feed.end_sample(&mut |event| intake.enter(event))?;
    let (visited, visited_cpu) = (machine::now(), machine::thread_cpu());
    // On a large machine, marking takes long enough for the feed to overflow.
    let marks = intake
        .idle
        .as_mut()
        .map(IdleFlags::take_marks)
        .transpose()?;
    for run in marks.iter().flat_map(Marks::runs) {
        intake.idle.iter().try_for_each(|idle| idle.mark(run))?;
        feed.drain(&mut |event| intake.enter(event))?;
    }
    if let Some(thrift) = thrift {
        thrift.end_visits(machine::thread_cpu() - visited_cpu);
    }
    let outcome = reset.finish();
    intake.assembler.survey();
    let read_at = began.midpoint(visited);
    Ok(Pass {
        outcome,
        read_at,
        reset_at: match intake.idle {
            Some(_) => visited.midpoint(machine::now()),
            None => read_at,
        },
        cpu_ns: machine::thread_cpu() - cpu,
    })
}
