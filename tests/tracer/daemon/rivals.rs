//! Two recorders at once.

use super::{names_in, scratch, worker};
use crate::support::*;

pub fn cases() -> Vec<Case> {
    vec![
        Case::alone(
            "rivals::pte_recorders_on_separate_trees_are_both_exact",
            separate,
        ),
        Case::alone("rivals::pte_recorders_on_one_tree_are_refused", overlapping),
        Case::alone("rivals::an_idle_recorder_runs_alone", idle),
        Case::alone("rivals::a_cgroup_covers_its_processes", cgroup),
    ]
}

#[track_caller]
fn assert_refused(first: &Recorder, flags: &str) {
    let folder = scratch();
    let (status, log) = run(&mut record(
        folder.path(),
        &format!("--duration 1s {flags}"),
    ));
    assert!(
        status == 1 && log.contains(&format!("(pid {})", first.process.id())),
        "{status}: {log}"
    );
    assert!(names_in(folder.path()).is_empty());
}

fn separate(lab: &mut Lab) -> Outcome {
    usable("pte")?;
    let workers = [worker(1024), worker(1024)];
    let start = |(child, _): &(Child, _)| {
        Recorder::start(&format!("--source pte --epoch 1h --pid {}", child.pid()))
    };
    let mut recorders = workers.each_ref().map(start);
    workers.iter().for_each(|(child, _)| child.step());
    for (recorder, (_, memory)) in recorders.iter_mut().zip(&workers) {
        lab.expect_used(&recorder.epoch().of(memory), &random_pages(1024, 0));
    }
    Ok(())
}

fn overlapping(_: &mut Lab) -> Outcome {
    usable("pte")?;
    let (child, _memory) = worker(16);
    let first = Recorder::start(&format!("--source pte --pid {}", child.pid()));
    for pid in [child.pid(), std::process::id()] {
        assert_refused(&first, &format!("--source pte --pid {pid}"));
    }
    Ok(())
}

fn idle(_: &mut Lab) -> Outcome {
    usable("idle")?;
    let (one, other) = (worker(16), worker(16));
    let first = Recorder::start(&format!("--source idle --pid {}", one.0.pid()));
    for source in ["idle", "pte"]
        .into_iter()
        .filter(|source| usable(source).is_ok())
    {
        assert_refused(
            &first,
            &format!("--source {source} --pid {}", other.0.pid()),
        );
    }
    Ok(())
}

fn cgroup(_: &mut Lab) -> Outcome {
    guest_only("making a cgroup")?;
    usable("pte")?;
    let (inside, outside) = (worker(16), worker(16));
    std::fs::create_dir("/sys/fs/cgroup/rivals").unwrap();
    std::fs::write(
        "/sys/fs/cgroup/rivals/cgroup.procs",
        inside.0.pid().to_string(),
    )
    .unwrap();
    let first = Recorder::start("--source pte --cgroup /rivals");
    assert_refused(&first, &format!("--source pte --pid {}", inside.0.pid()));
    assert_refused(&first, "--source pte --system");
    Recorder::start(&format!("--source pte --pid {}", outside.0.pid()));
    Ok(())
}
