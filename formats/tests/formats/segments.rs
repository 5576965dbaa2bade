//! A folder of segments.

use crate::common::{Contents, drain, encode, gzip};
use crate::sample;
use pagetrail_formats::*;

fn segment(number: u64) -> Vec<u8> {
    let header = Header {
        segment: number,
        ..sample::header()
    };
    match number {
        1 => encode(&header, &sample::blocks()),
        _ => encode(&header, &[Block::Epoch(sample::later_epoch(number * 10))]),
    }
}

fn read_folder(files: &[(&str, Vec<u8>)]) -> Result<Contents> {
    let folder = tempfile::tempdir().unwrap();
    for (name, bytes) in files {
        std::fs::write(folder.path().join(name), bytes).unwrap();
    }
    drain(open(folder.path(), &OpenOptions::default())?)
}

fn indices(contents: &Contents) -> Vec<u64> {
    contents.epochs().iter().map(|epoch| epoch.index).collect()
}

#[test]
fn segments_are_ordered_by_their_headers_and_the_oldest_may_be_gone() {
    let files = [
        ("a.pgt", segment(3)),
        ("b.pgt.gz", gzip(&segment(2))),
        ("c.pgt", segment(1)),
        ("notes.txt", b"hello".to_vec()),
    ];
    let contents = read_folder(&files).unwrap();
    assert_eq!(indices(&contents), [4, 5, 6, 8, 20, 30]);
    assert_eq!(contents.losses, []);
    assert_eq!(contents.epochs()[4].objects, [], "a stand-in hid a name");
}

#[test]
fn missing_and_damaged_segments_are_losses() {
    let mut last = segment(4);
    last.pop();
    let files = [
        ("1.pgt", segment(1)),
        ("2.pgt", vec![0; 9]),
        ("3.pgt", segment(3)),
        ("4.pgt", last),
    ];
    let contents = read_folder(&files).unwrap();
    assert_eq!(indices(&contents), [4, 5, 6, 8, 30, 40]);
    let losses: Vec<_> = contents.losses.iter().map(Loss::to_string).collect();
    assert!(losses[0].starts_with("2.pgt: the segment cannot be read"));
    assert_eq!(losses[1], "between 1.pgt and 3.pgt: segment 2 is missing");
    assert!(losses[2].starts_with("4.pgt, bytes "), "{losses:?}");
}

#[test]
fn a_segment_that_is_being_written_needs_no_end() {
    let folder = tempfile::tempdir().unwrap();
    let (whole, growing) = (segment(2), segment(3));
    let files = [&whole[..], &growing[..growing.len() - 9], &[]];
    let paths = ["2.pgt", "3.pgt", "4.pgt"].map(|name| folder.path().join(name));
    (paths.iter().zip(files)).for_each(|(path, bytes)| std::fs::write(path, bytes).unwrap());
    let read = || drain(open(folder.path(), &OpenOptions::default()).unwrap()).unwrap();
    assert_eq!(read().losses.len(), 2);
    let locks = [&paths[1], &paths[2]].map(|path| std::fs::File::open(path).unwrap());
    locks.iter().for_each(|file| file.lock().unwrap());
    assert_eq!((indices(&read()), read().losses), (vec![20, 30], vec![]));

    let damaged = [files[1], &[0; 99]].concat();
    std::fs::write(&paths[1], damaged).unwrap();
    assert_eq!(read().losses.len(), 1, "only a cut is no loss");
}

#[test]
fn a_segment_cannot_go_back_in_time() {
    let header = Header {
        segment: 3,
        ..sample::header()
    };
    let epochs = [20, 21].map(|index| Block::Epoch(sample::later_epoch(index)));
    let files = [("2.pgt", segment(2)), ("3.pgt", encode(&header, &epochs))];
    let contents = read_folder(&files).unwrap();
    assert_eq!(
        (indices(&contents), contents.losses.len()),
        (vec![20, 21], 1)
    );
}

#[test]
fn recordings_that_were_set_aside_are_mentioned() {
    let folder = tempfile::tempdir().unwrap();
    let is_mentioned = || {
        let source = open(folder.path(), &OpenOptions::default()).unwrap();
        (source.header().caveats.iter()).any(|caveat| caveat.code == "earlier-recordings".into())
    };
    std::fs::write(folder.path().join("2.pgt"), segment(2)).unwrap();
    std::fs::create_dir(folder.path().join("earlier")).unwrap();
    assert!(!is_mentioned());
    std::fs::write(folder.path().join("earlier/1.pgt"), segment(1)).unwrap();
    assert!(is_mentioned());
}

#[test]
fn a_folder_holds_one_recording_once() {
    let message = |files: &[(&str, Vec<u8>)]| read_folder(files).unwrap_err().to_string();
    let other = encode(&Header::default(), &[]);
    assert!(message(&[("a.pgt", segment(1)), ("b.pgt", other)]).contains("different recordings"));
    assert!(
        message(&[("a.pgt", segment(1)), ("b.pgt", segment(1))]).contains("both are segment 1")
    );
    assert!(message(&[]).contains("no readable .pgt file"));
}
