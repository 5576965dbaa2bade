//! The records of one recording, and their file: words of 64 bits, compressed with zstd.

use crate::sampler::bpf::records::deliver;
use crate::sampler::facts::Event;
use std::path::{Path, PathBuf};

/// That of the machine that captures, whatever this one's is.
pub const PAGE: u64 = 4096;

/// Kept in words, since the decoder needs it aligned.
pub struct Record {
    words: Vec<u64>,
    length: usize,
}

impl Record {
    pub fn new(bytes: &[u8]) -> Self {
        let (mut words, length) = (vec![0; bytes.len().div_ceil(8)], bytes.len());
        bytemuck::cast_slice_mut(&mut words)[..length].copy_from_slice(bytes);
        Self { words, length }
    }

    pub fn bytes(&self) -> &[u8] {
        &bytemuck::cast_slice(&self.words)[..self.length]
    }

    /// Through the recorder's own decoder.
    pub fn decode<T>(&self, mut read: impl FnMut(Event<'_>) -> T) -> T {
        let mut result = None;
        deliver(self.bytes(), &mut |event| {
            result = Some(read(event));
            Ok(())
        })
        .expect("a tape does not fit bpf/records.h; run scripts/guest/capture");
        result.unwrap()
    }
}

pub struct Tape {
    pub started_unix_ns: u64,
    /// The baseline, and then each epoch: what happened, followed by the sample that ended it.
    pub samples: Vec<Vec<Record>>,
}

pub fn folder() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/tracer/captured/tapes")
}

impl Tape {
    /// The start, and for each sample its number of records, each of which follows its length.
    pub fn write(&self, path: &Path) {
        let mut words = vec![self.started_unix_ns];
        for records in &self.samples {
            words.push(records.len() as u64);
            for record in records {
                words.push(record.length as u64);
                words.extend(&record.words);
            }
        }
        let packed = zstd::encode_all(bytemuck::cast_slice::<_, u8>(&words), 12);
        std::fs::write(path, packed.unwrap()).unwrap();
    }

    pub fn read(path: &Path) -> Self {
        let bytes = std::fs::File::open(path).and_then(zstd::decode_all);
        let bytes =
            bytes.unwrap_or_else(|error| panic!("{path:?}: {error}; run scripts/guest/capture"));
        let mut words = Record::new(&bytes).words.into_iter();
        let (started_unix_ns, mut samples) = (words.next().unwrap(), Vec::new());
        while let Some(count) = words.next() {
            samples.push(Vec::from_iter((0..count).map(|_| {
                let length = words.next().unwrap() as usize;
                let words = words.by_ref().take(length.div_ceil(8)).collect();
                Record { words, length }
            })));
        }
        Self {
            started_unix_ns,
            samples,
        }
    }
}
