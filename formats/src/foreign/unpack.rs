//! Peels compression and text encodings off an input, by looking at its first bytes.

use super::Input;
use super::binary::oracle::{self, Fit};
use super::peeked::Peeked;
use crate::{Error, Result};
use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};
use std::io::{self, BufReader, Read};

const MAX_LAYERS: usize = 3;
/// Eight times what `xz -9` needs.
const XZ_MEMORY_KIB: u32 = 512 << 10;

/// A decompressor whose errors say what they are about.
struct Unpacker<R>(R, &'static str);

impl<R: Read> Read for Unpacker<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).map_err(|error| {
            let text = format!(
                "the {} data is damaged or cut short ({error}); fetch the file again",
                self.1
            );
            io::Error::new(error.kind(), text)
        })
    }
}

/// Ends quietly where compressed data is cut short, for a format that notices that itself.
pub struct UntilCut<R>(pub R);

impl<R: Read> Read for UntilCut<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.0.read(buffer) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(0),
            other => other,
        }
    }
}

pub fn decompress(mut input: Input) -> Result<Peeked> {
    for _ in 0..=MAX_LAYERS {
        let peeked = Peeked::new(input);
        input = match peeked.head() {
            // oracleGeneral has no magic, and its first time stamp can look like one.
            head if oracle::fit(head) >= Fit::Likely => return Ok(peeked),
            [0x1f, 0x8b, 8, ..] => {
                Box::new(Unpacker(flate2::read::MultiGzDecoder::new(peeked), "gzip"))
            }
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                Box::new(Unpacker(zstd::Decoder::new(peeked)?, "zstd"))
            }
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => {
                let reader = lzma_rust2::XzReader::new_mem_limit(
                    BufReader::new(peeked),
                    true,
                    XZ_MEMORY_KIB,
                );
                Box::new(Unpacker(reader, "xz"))
            }
            head if is_zlib_json(head) => {
                Box::new(Unpacker(flate2::read::ZlibDecoder::new(peeked), "zlib"))
            }
            _ => return Ok(peeked),
        };
    }
    let problem = format!("it is compressed more than {MAX_LAYERS} times over");
    Err(Error::invalid("byte 0", problem, "decompress it first"))
}

/// damo packs its JSON with zlib, whose two first bytes are too few to go by.
fn is_zlib_json(head: &[u8]) -> bool {
    let mut first = [0];
    matches!(head, [0x78, 0x01 | 0x5e | 0x9c | 0xda, ..])
        && (flate2::read::ZlibDecoder::new(head).read_exact(&mut first))
            .is_ok_and(|()| first == *b"[")
}

const BLKTRACE: (&str, &str) = (
    "blktrace's binary log",
    "convert it with 'blkparse -i FILE'",
);
/// Formats that are known and not read: how they start, what they are, and how to convert them.
const UNREAD: &[(&[u8], &str, &str)] = &[
    (
        b"PERFILE2",
        "perf.data",
        "convert it with 'perf script -i FILE -F pid,tid,event,addr', which needs 'perf record -d'; for DAMON's events, 'perf script -i FILE'",
    ),
    (b"\x07\x74\x61\x65", BLKTRACE.0, BLKTRACE.1),
    (b"\x65\x61\x74\x07", BLKTRACE.0, BLKTRACE.1),
    (
        b"\x17\x08\x44tracing",
        "trace-cmd's trace.dat",
        "convert DAMON's events with 'trace-cmd report -i FILE'",
    ),
    (
        b"damon_recfmt_ver",
        "damo's early binary record",
        "convert it with 'damo convert_record_format --record_file FILE --format json', from a damo that still reads it",
    ),
    (
        b"\xf0\xde\xbc\x9a\x78\x56\x34\x12",
        "libCacheSim's lcs",
        "convert it with libCacheSim's 'tracePrint FILE lcs', and pass --column 2",
    ),
    (
        b"\x04\x22\x4d\x18",
        "compressed with lz4",
        "pipe it through lz4cat",
    ),
    (
        b"7z\xbc\xaf\x27\x1c",
        "a 7z archive",
        "unpack it with '7z x FILE'",
    ),
    (
        b"\x89HDF\r\n",
        "HDF5",
        "save its array of pages with numpy.save",
    ),
    (
        b"ARROW1",
        "an Arrow or Feather table",
        "convert it with pandas.read_feather(FILE).to_csv('trace.csv', index=False)",
    ),
    (
        b"SQLite format 3",
        "an SQLite database",
        "export its table with sqlite3 -csv -header FILE 'SELECT * FROM name'",
    ),
];

/// Refuses what is plainly not a trace, with the way to make it one.
pub fn refuse_containers(head: &[u8]) -> Result<()> {
    let is_tar = head.get(257..262) == Some(b"ustar") && head[..257].contains(&0);
    let (what, fix) = match head {
        [b'B', b'Z', b'h', _, b'1', b'A', b'Y', ..] => {
            ("compressed with bzip2", "pipe it through bzcat")
        }
        [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => (
            "a zip archive or a spreadsheet",
            "unpack it, .npz included, or save the sheet as CSV",
        ),
        [b'P', b'A', b'R', b'1', ..] => (
            "Parquet, which cannot be read as a stream",
            "give the path of the uncompressed file",
        ),
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => ("UTF-32 text", "save it as UTF-8"),
        _ if is_tar => ("a tar archive", "unpack it first"),
        _ => match UNREAD.iter().find(|known| head.starts_with(known.0)) {
            Some(&(_, what, fix)) => (what, fix),
            None => return Ok(()),
        },
    };
    Err(Error::invalid("byte 0", format!("it is {what}"), fix))
}

pub fn is_text(head: &[u8]) -> bool {
    Encoding::for_bom(head).is_some() || unmarked_utf16(head).is_some() || !head.contains(&0)
}

/// Turns UTF-16 into UTF-8 and drops a byte-order mark. Other bytes pass as they are.
pub fn decode_text(input: Peeked) -> Result<Peeked> {
    let marked = Encoding::for_bom(input.head()).is_some();
    let unmarked = unmarked_utf16(input.head()).filter(|_| !marked);
    let mut text = if marked || unmarked.is_some() {
        let decoder = encoding_rs_io::DecodeReaderBytesBuilder::new()
            .encoding(unmarked)
            .utf8_passthru(true)
            .strip_bom(true)
            .build(input);
        Peeked::new(Box::new(decoder))
    } else {
        input
    };
    text.check()?;
    if let Some(at) = memchr::memchr(0, text.head()) {
        return Err(Error::invalid(
            format!("byte {at}"),
            "it is not text, nor a binary trace that can be told by its content",
            "for plain integers pass --input-format u64, u32, u64be or u32be; docs/reference/inputs.md \
             lists the other formats",
        ));
    }
    Ok(text)
}

/// Text that is mostly digits has a zero in every other byte when it is UTF-16.
fn unmarked_utf16(head: &[u8]) -> Option<&'static Encoding> {
    let (units, _) = head.as_chunks::<2>();
    let mostly_ascii = |low: usize| {
        let ascii = |unit: &&[u8; 2]| unit[1 - low] == 0 && (9..127).contains(&unit[low]);
        units.iter().filter(ascii).count() * 2 > units.len()
    };
    [(0, UTF_16LE), (1, UTF_16BE)]
        .into_iter()
        .find_map(|(low, encoding)| mostly_ascii(low).then_some(encoding))
}
