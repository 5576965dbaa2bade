//! Every cut and every flipped bit: each intact block is read, and each loss is named.

use crate::common::{Contents, decode, encode, gzip, read};
use crate::sample;
use pagetrail_formats::*;
use std::io::Cursor;

/// A file, and the offsets at which its headers and then each of its blocks end.
fn laid_out(blocks: &[Block]) -> (Vec<u8>, Vec<usize>) {
    let mut writer = pgt::Writer::new(Vec::new(), &sample::header()).unwrap();
    let mut ends = vec![writer.bytes_written() as usize];
    for block in blocks {
        writer.write(block).unwrap();
        ends.push(writer.bytes_written() as usize);
    }
    writer.finish().unwrap();
    (writer.into_inner(), ends)
}

/// Blocks without the stand-ins that replace lost declarations.
fn without_stand_ins(contents: Contents) -> Vec<Block> {
    let mut blocks = contents.blocks;
    for block in &mut blocks {
        if let Block::Epoch(epoch) = block {
            (epoch.objects).retain(|object| !object.name.as_bytes().starts_with(b"[unnamed"));
        }
    }
    blocks
}

#[test]
fn a_cut_at_any_byte_keeps_every_whole_block_and_is_named() {
    for blocks in [sample::blocks(), sample::string()] {
        let (bytes, ends) = laid_out(&blocks);
        let first_header_end = 12 + (ends[0] - 12) / 2;
        for length in 0..bytes.len() {
            let result = read(&bytes[..length]);
            assert_eq!(result.is_ok(), length >= first_header_end, "{length}");
            if let Ok(contents) = result {
                let whole = ends[1..].iter().filter(|&&end| end <= length).count();
                assert_eq!(contents.blocks, blocks[..whole], "{length}");
                assert_eq!(contents.losses.len(), 1, "{length}");
            }
        }
    }
}

#[test]
fn any_flipped_bit_costs_only_its_own_block_and_is_named() {
    for blocks in [sample::blocks(), sample::string()] {
        let (mut bytes, ends) = laid_out(&blocks);
        for (at, bit) in (0..bytes.len()).flat_map(|at| (0..8).map(move |bit| (at, bit))) {
            bytes[at] ^= 1 << bit;
            let contents = read(&bytes).unwrap();
            bytes[at] ^= 1 << bit;

            assert_eq!(contents.header, sample::header(), "byte {at}, bit {bit}");
            assert_eq!(contents.losses.len(), 1, "byte {at}, bit {bit}");
            let spans = ends.windows(2).map(|pair| pair[0]..pair[1]);
            let intact = blocks.iter().zip(spans).filter(|(_, s)| !s.contains(&at));
            let intact: Vec<_> = intact.map(|(block, _)| block.clone()).collect();
            assert_eq!(without_stand_ins(contents), intact, "byte {at}, bit {bit}");
        }
    }
}

#[test]
fn losses_say_which_epochs_are_gone() {
    let (bytes, ends) = laid_out(&sample::blocks());
    let losses = |parts: &[&[u8]]| {
        let losses = decode(&parts.concat()).unwrap().losses;
        losses
            .iter()
            .map(|l| l.what.clone())
            .collect::<Vec<_>>()
            .join("|")
    };
    let (before, fifth, after) = (
        &bytes[..ends[1]],
        &bytes[ends[1]..ends[2]],
        &bytes[ends[2]..],
    );
    assert_eq!(
        losses(&[before, after]),
        "chunks are missing or out of order; epoch 5 is lost"
    );
    assert_eq!(
        losses(&[before, &fifth[..30], after]),
        "a checksum fails; epoch 5 is lost"
    );
    assert_eq!(
        losses(&[before, &[0; 99], fifth, after]),
        "a checksum fails; no epoch is lost"
    );
    assert!(losses(&[before, fifth, fifth, after]).ends_with("no epoch is lost"));
    assert!(losses(&[before]).starts_with("the file has no end marker, so anything after epoch 4"));
    assert!(losses(&[&bytes, &bytes]).starts_with("what follows the trace was not read"));

    let other = encode(&Header::default(), &[Block::Epoch(sample::later_epoch(9))]);
    let joined = decode(&[before, &other].concat()).unwrap();
    assert_eq!((joined.blocks.len(), joined.losses.len()), (1, 2));
}

#[test]
fn a_loss_is_named_up_to_either_end_and_in_either_unit() {
    let epoch = |index| Block::Epoch(sample::later_epoch(index));
    let string = |page| {
        Block::References(References {
            pages: vec![page; 10],
            writes: Vec::new(),
        })
    };
    // Bytes that are no chunk stand in for the blocks that are `gone`.
    let loss = |blocks: &[Block], gone: std::ops::Range<usize>| {
        let (bytes, ends) = laid_out(blocks);
        let (start, end) = (ends[gone.start], ends[gone.end]);
        let contents = decode(&[&bytes[..start], &[0; 99], &bytes[end..]].concat()).unwrap();
        let [loss] = &contents.losses[..] else {
            panic!("{contents:?}");
        };
        assert_eq!(loss.place, format!("bytes {start} to {}", start + 99));
        loss.what.replace("a checksum fails; ", "")
    };
    let (epochs, strings) = ([4, 5, 6].map(epoch), [1, 2, 3].map(string));
    assert_eq!(loss(&epochs, 0..1), "any epoch before epoch 5 is lost");
    assert_eq!(loss(&epochs, 1..3), "epochs 5 to 6 are lost");
    assert_eq!(loss(&strings, 1..1), "no reference is lost");
    assert_eq!(loss(&strings, 1..2), "references 11 to 20 are lost");
    assert_eq!(loss(&strings, 0..3), "references 1 to 30 are lost");
    assert_eq!(loss(&[], 0..0), "no epoch is lost");

    let (bytes, ends) = laid_out(&epochs);
    let unfinished = decode(&bytes[..ends[3]]).unwrap();
    assert_eq!(unfinished.losses[0].place, format!("byte {}", ends[3]));
}

#[test]
fn each_of_two_chunks_that_lack_bytes_costs_only_itself() {
    let blocks = [0, 1, 2, 3].map(|index| Block::Epoch(sample::later_epoch(index)));
    let (bytes, ends) = laid_out(&blocks);
    let parts = [0..ends[1] - 3, ends[1]..ends[3] - 3, ends[3]..bytes.len()];
    let contents = decode(&parts.map(|part| &bytes[part]).concat()).unwrap();
    let indices = contents.epochs().into_iter().map(|epoch| epoch.index);
    assert_eq!(Vec::from_iter(indices), [1, 3]);
}

#[test]
fn a_trace_is_known_by_any_of_its_magic_or_by_an_intact_frame() {
    let bytes = encode(&sample::header(), &[]);
    for known in [&bytes[..1], &bytes[..8], &bytes[..20], &bytes[8..]] {
        assert!(pgt::recognise(known), "{known:?}");
    }
    for unknown in [&[], &bytes[8..30]] {
        assert!(!pgt::recognise(unknown), "{unknown:?}");
    }
}

#[test]
fn an_object_keeps_its_kind_when_its_declaration_is_lost() {
    let (mut bytes, ends) = laid_out(&sample::blocks());
    bytes[ends[1] - 1] ^= 1;
    let contents = decode(&bytes).unwrap();
    let [object] = &contents.epochs()[0].objects[..] else {
        panic!("{contents:?}");
    };
    assert_eq!((object.id, object.kind), (ObjectId(7), ObjectKind::Heap));
    assert_eq!(object.name, "[unnamed object 7]".into());
    assert_eq!(contents.epochs()[1].objects, []);
}

#[test]
fn a_long_trace_outlives_its_first_disk_block() {
    let blocks: Vec<_> = (0..1500)
        .map(|i| Block::Epoch(sample::later_epoch(i)))
        .collect();
    let (mut bytes, ends) = laid_out(&blocks);
    bytes[..4096].fill(0);
    let contents = read(&bytes).unwrap();
    let intact = ends[..1500].iter().filter(|&&start| start >= 4096).count();
    assert_eq!(contents.header, sample::header());
    assert_eq!((contents.blocks.len(), contents.losses.len()), (intact, 1));
}

#[test]
fn a_compressed_trace_that_is_cut_keeps_its_start() {
    let packed = gzip(&encode(&sample::header(), &sample::blocks()));
    let contents = read(&packed[..packed.len() - 40]).unwrap();
    assert_eq!(contents.blocks[0], sample::blocks()[0]);
    assert_eq!(contents.losses.len(), 1);
}

#[test]
fn the_closing_totals_are_right_or_absent() {
    let (mut bytes, ends) = laid_out(&sample::blocks());
    let mut expected = Summary::default();
    sample::blocks().iter().for_each(|b| expected.add(b));
    assert_eq!((expected.references, expected.largest_epoch), (107, 101));
    let summary = |bytes: &[u8]| pgt::read_summary(Cursor::new(bytes)).unwrap();
    assert_eq!(summary(&bytes), Some(expected));
    for length in 0..bytes.len() {
        assert_eq!(summary(&bytes[..length]), None);
    }
    for at in ends[4]..bytes.len() {
        bytes[at] ^= 4;
        assert_eq!(summary(&bytes), None);
        bytes[at] ^= 4;
    }
}
