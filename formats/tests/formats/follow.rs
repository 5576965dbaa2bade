//! Following a trace that is still being written.

use crate::common::{drain, encode};
use crate::sample;
use pagetrail_formats::*;
use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::time::{Duration, SystemTime};

/// A segment of the recording that began in this year, with one epoch that has its number.
fn bytes(year: u64, segment: u64) -> Vec<u8> {
    let header = Header {
        recording: year,
        segment,
        ..sample::header()
    };
    encode(&header, &[Block::Epoch(sample::later_epoch(segment))])
}

fn path(folder: &Path, year: u64, segment: u64) -> PathBuf {
    folder.join(format!("{year}0101T000000.000Z-{segment:08}.pgt"))
}

fn finished(folder: &Path, year: u64, segment: u64) {
    let unfinished = folder.join("unfinished");
    fs::write(&unfinished, bytes(year, segment)).unwrap();
    fs::rename(unfinished, path(folder, year, segment)).unwrap();
}

fn begun(path: PathBuf, bytes: &[u8]) -> File {
    let mut file = File::create(path).unwrap();
    file.lock().unwrap();
    file.write_all(bytes).unwrap();
    file
}

/// A follower on a thread, which goes on only when what it has found is taken.
struct Watch {
    found: mpsc::Receiver<String>,
    stop: Arc<AtomicBool>,
}

impl Watch {
    fn start(path: &Path, since: Option<SystemTime>) -> Self {
        let stop = Arc::<AtomicBool>::default();
        let mut follower = Follower::new(path, since, Arc::clone(&stop)).unwrap();
        let (tell, found) = mpsc::sync_channel(0);
        std::thread::spawn(move || {
            while let Some(mut recording) = follower.next_recording().unwrap() {
                let year = recording.header().recording;
                while let Some(Block::Epoch(epoch)) = recording.next_block().unwrap() {
                    tell.send(format!("{year}/{}", epoch.index))?;
                }
                let losses = recording.losses().into_iter().map(|loss| loss.what);
                tell.send(format!("end {}", Vec::from_iter(losses).join("; ")))?;
            }
            tell.send("done".into())
        });
        Self { found, stop }
    }

    #[track_caller]
    fn expect(&self, expected: &[&str]) {
        for expected in expected {
            let found = self.found.recv_timeout(Duration::from_secs(60)).unwrap();
            let is_start = expected.ends_with(',') && found.starts_with(expected);
            assert!(is_start || found.trim() == *expected, "{found}");
        }
    }

    #[track_caller]
    fn expect_waiting(&self) {
        let found = self.found.recv_timeout(Duration::from_millis(300));
        assert_eq!(found, Err(mpsc::RecvTimeoutError::Timeout));
    }
}

#[test]
fn a_file_is_followed_through_a_half_written_epoch_to_its_end() {
    let folder = tempfile::tempdir().unwrap();
    let (path, whole) = (folder.path().join("t.pgt"), bytes(2001, 0));
    let has_header = |&end: &usize| pgt::Reader::new(&whole[..end]).is_ok();
    let cut = (0..).find(has_header).unwrap() + 30;
    let mut file = begun(path.clone(), &whole[..cut]);
    let watch = Watch::start(&path, None);
    watch.expect_waiting();
    file.write_all(&whole[cut..]).unwrap();
    watch.expect(&["2001/0"]);
    drop(file);
    watch.expect(&["end", "done"]);
}

#[test]
fn a_folder_is_followed_through_deletions_a_kill_and_a_restart() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    let watch = Watch::start(folder, None);
    watch.expect_waiting();
    let first = begun(path(folder, 2002, 0), &bytes(2002, 0));
    watch.expect(&["2002/0"]);
    fs::remove_file(path(folder, 2002, 0)).unwrap();
    let aside = folder.join("20020101T000000.000Z");
    fs::create_dir(&aside).unwrap();
    finished(&aside, 2002, 3);
    drop(first);
    watch.expect(&["2002/3", "end segments 1 to 2 are missing"]);

    // The clock has stepped back.
    let whole = bytes(2001, 0);
    let killed = begun(path(folder, 2001, 0), &whole[..whole.len() - 9]);
    watch.expect(&["2001/0"]);
    watch.expect_waiting();
    drop(killed);
    watch.expect(&["end the file ends inside a chunk,"]);

    let _running = begun(path(folder, 2003, 0), &whole[..whole.len() - 9]);
    watch.expect(&["2001/0"]);
    watch.stop.store(true, Relaxed);
    watch.expect(&["end", "done"]);
}

#[test]
fn old_segments_can_be_skipped_and_a_damaged_one_is_a_loss() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    for (year, segment) in [(2001, 0), (2002, 0), (2002, 1), (2002, 3)] {
        finished(folder, year, segment);
    }
    fs::write(path(folder, 2002, 2), "damaged").unwrap();
    for old in [path(folder, 2001, 0), path(folder, 2002, 0)] {
        let file = File::options().write(true).open(old).unwrap();
        file.set_modified(SystemTime::UNIX_EPOCH).unwrap();
    }
    Watch::start(folder, None).expect(&["2001/0", "end", "2002/0", "2002/1"]);
    let recent = Watch::start(folder, Some(SystemTime::now() - Duration::from_secs(3600)));
    let loss = "end the segment cannot be read (byte 0: this is not a .pgt trace,";
    recent.expect(&["2002/1", "2002/3", loss]);
    recent.expect_waiting();
}

#[test]
fn it_knows_whether_a_recorder_runs_and_refuses_what_is_no_trace() {
    let folder = tempfile::tempdir().unwrap();
    let follow = |path: &Path| Follower::new(path, None, Arc::default());
    let whole = bytes(2001, 0);
    let file = begun(path(folder.path(), 2001, 0), &whole[..whole.len() - 9]);
    let mut hasty = follow(folder.path()).unwrap();
    assert!(hasty.is_being_written());
    hasty.stop_at_the_present();
    let read = drain(hasty.next_recording().unwrap().unwrap()).unwrap();
    assert_eq!((read.blocks.len(), read.losses), (1, vec![]));
    assert!(hasty.next_recording().unwrap().is_none());
    drop(file);
    assert!(!follow(folder.path()).unwrap().is_being_written());
    let later = [&whole[..8], &[9; 90]].concat();
    let _running = begun(path(folder.path(), 2002, 0), &later);
    let refused = hasty.next_recording().err().unwrap().to_string();
    assert!(refused.contains("from a later release"), "{refused}");
    let other = folder.path().join("other");
    assert!(follow(&other).is_err());
    fs::write(&other, "text").unwrap();
    assert!(follow(&other).is_err());
}
