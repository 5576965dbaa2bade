//! Files that our writer would never make, with good checksums.

use crate::common::{decode, encode, refusal};
use crate::detail::details_in;
use pagetrail_formats::{Header, ObjectId, ProcessId, open_reader, pgt};
use std::io::Cursor;

const EPOCH: u8 = 2;
const REFERENCES: u8 = 3;
const END: u8 = 4;

fn varints(numbers: &[u64]) -> Vec<u8> {
    let mut out = Vec::new();
    for &(mut number) in numbers {
        while number >= 0x80 {
            out.push(number as u8 | 0x80);
            number >>= 7;
        }
        out.push(number as u8);
    }
    out
}

fn field(tag: u64, bytes: &[u8]) -> Vec<u8> {
    [&varints(&[tag * 2 + 1, bytes.len() as u64]), bytes].concat()
}

fn frame(kind: u8, flags: u8, words: [u32; 4]) -> Vec<u8> {
    let mut out = [b"\xf7pg\xc1", &[kind, flags][..]].concat();
    out.extend(words.into_iter().flat_map(u32::to_le_bytes));
    out.extend(crc32fast::hash(&out).to_le_bytes());
    out
}

fn chunk(kind: u8, flags: u8, sequence: u32, plain_bytes: usize, payload: &[u8]) -> Vec<u8> {
    let words = [
        sequence,
        payload.len() as u32,
        plain_bytes as u32,
        crc32fast::hash(payload),
    ];
    [&frame(kind, flags, words), payload].concat()
}

fn start() -> Vec<u8> {
    let writer = pgt::Writer::new(Vec::new(), &Header::default());
    writer.unwrap().into_inner()
}

fn with_record(kind: u8, record: &[u8]) -> Vec<u8> {
    let packed = zstd::bulk::compress(record, 1).unwrap();
    [start(), chunk(kind, 1, 2, record.len(), &packed)].concat()
}

fn with_header(record: &[u8]) -> Vec<u8> {
    [&start()[..12], &chunk(1, 0, 0, record.len(), record)].concat()
}

fn with_set(numbers: &[u64]) -> Vec<u8> {
    with_record(EPOCH, &field(6, &field(3, &varints(numbers))))
}

#[test]
fn what_is_past_a_limit_or_out_of_range_is_refused() {
    let cases = [
        (with_set(&[0, 0, u64::MAX]), "limit of 512 MiB"),
        (with_set(&[0, u64::MAX, 1]), "out of range"),
        (with_set(&[0, u64::MAX, 0, 0, 0]), "out of range"),
        (with_set(&[1, u64::MAX / 64, 2]), "out of range"),
        (with_set(&[1, 0, 1 << 40]), "past the end"),
        (with_set(&[4]), "unknown form"),
        (
            with_record(EPOCH, &varints(&[4, u64::MAX, 6, 1])),
            "out of range",
        ),
        (
            with_record(EPOCH, &varints(&[13, u64::MAX])),
            "past the end",
        ),
        (
            with_record(EPOCH, &field(6, &[]).repeat(2)),
            "two activities",
        ),
    ];
    for (bytes, cause) in cases {
        let message = refusal(bytes);
        assert!(message.contains(cause), "{cause}: {message}");
    }
}

#[test]
fn each_limit_is_where_the_specification_puts_it() {
    fn zeros(tag: u64, count: u64) -> Vec<u8> {
        field(tag, &vec![0; count as usize])
    }
    let holds = |limit: u64, cause: &str, file: fn(u64) -> Vec<u8>| {
        assert!(decode(&file(limit)).is_ok(), "{cause}");
        for past in [limit + 1, limit * 2] {
            let message = decode(&file(past)).unwrap_err().to_string();
            assert!(message.contains(cause), "{cause}: {message}");
        }
    };
    holds(65_536, "limit of 65,536 bytes", |bytes| {
        with_record(EPOCH, &field(4, &zeros(3, bytes)))
    });
    holds(1 << 20, "1,048,576 users", |users| {
        with_record(EPOCH, &field(6, &zeros(16, users)))
    });
    holds(1 << 20, "1,048,576 references", |count| {
        with_record(REFERENCES, &zeros(2, count))
    });
    holds((1 << 48) - 1, "out of range", |index| {
        with_record(EPOCH, &varints(&[2, index]))
    });
    holds(2, "upgrade pagetrail", |version| {
        with_header(&varints(&[2, version, 4, 4096]))
    });
    holds(1 << 30, "page size", |size| {
        with_header(&varints(&[4, size]))
    });
    holds(1 << 20, "limit of 1 MiB", |bytes| {
        with_header(&[varints(&[4, 4096]), zeros(60, bytes - 7)].concat())
    });
    assert!(refusal(with_header(&varints(&[2, 1, 4, 4095]))).contains("page size"));
    assert!(refusal(with_header(&varints(&[2, 1]))).contains("page size"));
    // This one has the size of a record of another format's.
    assert!(refusal(with_header(&[])).contains("page size"));
}

#[test]
fn a_header_is_looked_for_in_the_first_16_mib() {
    let after = |zeros: usize| decode(&[&vec![0; zeros], &start()[12..]].concat());
    assert!(after((16 << 20) - 1).is_ok());
    assert!(after(16 << 20).is_err());
}

#[test]
fn a_clock_of_0_and_a_granularity_of_1_are_absent() {
    let header = decode(&with_header(&varints(&[4, 4096, 6, 0])));
    assert_eq!(header.unwrap().header.epoch_ns, None);
    let granularity = |pages| {
        let contents = decode(&with_record(EPOCH, &field(6, &varints(&[26, pages]))));
        contents.unwrap().epochs()[0].activity[0].granularity
    };
    assert_eq!([1, 2].map(granularity), [None, Some(2)]);
}

#[test]
fn an_absent_step_keeps_the_id_before() {
    // Entries with a step of 10 from 0, and with none.
    let twice = |tag| [field(tag, &varints(&[2, 10])), field(tag, &[])].concat();
    let bytes = with_record(EPOCH, &[4, 20, 24].map(twice).concat());
    let (contents, detail) = (
        decode(&bytes).unwrap(),
        details_in(&bytes).remove(0).unwrap(),
    );
    assert_eq!(contents.epochs()[0].objects[1].id, ObjectId(5));
    assert_eq!(detail.objects[1].object, ObjectId(5));
    assert_eq!(
        Vec::from_iter(detail.workloads.iter().map(|it| it.id.0)),
        [5]
    );
    assert!(refusal(with_record(EPOCH, &twice(6))).contains("two activities"));
}

#[test]
fn each_process_that_was_never_declared_gets_one_stand_in() {
    let time = |id| field(7, &varints(&[2, id]));
    let contents = decode(&with_record(EPOCH, &[1, 65, 1].map(time).concat())).unwrap();
    let named = (contents.epochs()[0].processes.iter()).map(|it| (it.id, it.name.to_string()));
    let expected = [1, 65].map(|id| (ProcessId(id), format!("[unnamed process {id}]")));
    assert_eq!(Vec::from_iter(named), expected);
}

#[test]
fn totals_come_only_from_a_plain_end_record_and_keep_256_caveats() {
    let mut record = field(22, &[]).repeat(300);
    record.extend(field(63, &(record.len() as u32 + 6).to_le_bytes()));
    let caveats = |kind, flags| {
        let file = [start(), chunk(kind, flags, 2, record.len(), &record)].concat();
        let summary = pgt::read_summary(Cursor::new(file)).unwrap();
        summary.map(|it| it.caveats.len())
    };
    assert_eq!(caveats(END, 0), Some(256));
    assert_eq!([caveats(EPOCH, 0), caveats(END, 4)], [None, None]);
}

#[test]
fn references_that_no_chunk_held_are_missed() {
    let contents = decode(&with_record(REFERENCES, &[2, 9, 5, 1, 0])).unwrap();
    let what = &contents.losses[0].what;
    assert_eq!(what, "chunks are missing; references 1 to 9 are lost");
}

#[test]
fn decompression_is_capped() {
    let zeros = zstd::bulk::compress(&vec![0; 4 << 20], 1).unwrap();
    let understated = [start(), chunk(EPOCH, 1, 2, 10, &zeros)].concat();
    assert!(refusal(understated).contains("stated length"));

    let part = |n| chunk(EPOCH, if n == 2 { 5 } else { 7 }, n, 4 << 20, &zeros);
    let endless: Vec<u8> = start()
        .into_iter()
        .chain((2..1000).flat_map(part))
        .collect();
    assert!(refusal(endless).contains("limit of 256 MiB"));
}

#[test]
fn a_subset_cannot_reach_outside_its_whole() {
    let activity = [
        field(4, &varints(&[0, 3, 90])),
        field(3, &varints(&[0, 0, 4])),
    ]
    .concat();
    let contents = decode(&with_record(EPOCH, &field(6, &activity))).unwrap();
    assert_eq!(contents.epochs()[0].activity[0].written, (3..5).into());
}

/// Checking each of these frames' 4 MiB would take hours.
#[test]
fn overlapping_bad_chunks_take_linear_time() {
    let frames = frame(EPOCH, 0, [0, 4 << 20, 4 << 20, 0]).repeat(400_000);
    let contents = decode(&[start(), frames].concat()).unwrap();
    assert_eq!((contents.blocks.len(), contents.losses.len()), (0, 1));
}

#[test]
fn the_list_of_losses_is_bounded() {
    let epoch = |n: u32| {
        let record = varints(&[2, n.into()]);
        [vec![0], chunk(EPOCH, 0, n + 2, record.len(), &record)].concat()
    };
    let bytes: Vec<u8> = start()
        .into_iter()
        .chain((0..500).flat_map(epoch))
        .collect();
    let contents = decode(&bytes).unwrap();
    assert_eq!((contents.blocks.len(), contents.losses.len()), (500, 102));
    assert_eq!(contents.losses[101].what, "400 more stretches are damaged");
}

#[test]
fn text_has_limits_too() {
    assert!(refusal(format!("page,x\n1,{}", "y".repeat(2 << 20))).contains("limit of 1 MiB"));
    assert!(refusal("1".repeat(2 << 20)).contains("the largest is"));
    assert!(refusal("1 1 0 0\n2 1 0 0\n".repeat(2000) + "1 99999999999 0 0").contains("line 4001"));
    let mut layers = encode(&Header::default(), &[]);
    for _ in 0..4 {
        layers = crate::common::gzip(&layers);
    }
    assert!(refusal(layers).contains("more than 3 times"));
}

#[test]
fn a_small_file_of_huge_requests_is_refused_early() {
    let vscsi = [
        [0; 4],
        (u32::MAX - 511).to_le_bytes(),
        [0; 4],
        [0x28, 0, 0, 1],
    ];
    let files = [
        format!("offset,size\n{}", "0,4294967296\n".repeat(4000)).into_bytes(),
        format!("page,repeat\n{}", "0,1048576\n".repeat(4000)).into_bytes(),
        "0 1048576 0 0\n".repeat(4000).into_bytes(),
        [vscsi.concat(), vec![0; 16]].concat().repeat(4000),
    ];
    for file in files {
        let mut source = open_reader(Cursor::new(file), &Default::default()).unwrap();
        let refusal = (0..600).find_map(|_| source.next_block().err()).unwrap();
        assert!(refusal.to_string().contains("on average"), "{refusal}");
    }
}
