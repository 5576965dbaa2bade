//! Measures the stored profile of a fortnight, and advice on 1,000 of them. It fails past 1 MB or 10 s.
//!
//!     cargo run --release --no-default-features --example fortnight -- FOLDER [WORKLOADS]
//!
//! The workload is made to be hard to store: its figures are random, its files in use change with each
//! window, and it misses at every size. The other workloads are copies of it under other names.

use fastrand::Rng;
use pagetrail::advise::Options;
use pagetrail::fleet::{Fleet, Inventory};
use pagetrail::formats::{self, *};
use pagetrail::serve::{Keeper, Store};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

/// Five to a window. Their number does not change what is stored.
const EPOCH_NS: u64 = 60_000_000_000;
const EPOCHS_PER_DAY: u64 = 24 * 60;
const HEAPS: u64 = 15;
const FILES: u64 = 21;
const FILE_PAGES: u64 = 16_384;

struct Service {
    header: Header,
    epochs: std::ops::Range<u64>,
    detail: Detail,
    rng: Rng,
}

fn object(id: u64) -> Object {
    let word = Rng::with_seed(id).u64(..);
    let (kind, name) = match id < HEAPS {
        true => (ObjectKind::Heap, format!("worker-{word:x} [heap]")),
        false => (
            ObjectKind::File,
            format!("/var/lib/shop/{id}/{word:x}/table.db"),
        ),
    };
    Object {
        id: ObjectId(id),
        kind,
        name: name.into(),
        size_pages: Some(FILE_PAGES),
        ..Object::default()
    }
}

impl Source for Service {
    fn header(&self) -> &Header {
        &self.header
    }

    fn next_block(&mut self) -> formats::Result<Option<Block>> {
        let (Some(index), rng) = (self.epochs.next(), &mut self.rng) else {
            return Ok(None);
        };
        let mut used = |id| {
            let first = rng.u64(..FILE_PAGES / 2);
            Activity {
                object: ObjectId(id),
                referenced: (first..first + rng.u64(1..FILE_PAGES / 2)).into(),
                ..Activity::default()
            }
        };
        let activity = (0..HEAPS + FILES)
            .filter(|id| (id + index / 5) % 3 == 0)
            .map(&mut used)
            .collect();
        let reuse = |step: i32| {
            let mut reuse = Reuse::default();
            reuse.distance = 1.25f64.powi(step) as u64 + step as u64;
            reuse.references = (1e7 * 0.8f64.powi(step) * (1.0 + rng.f64())) as u64;
            reuse.gap_ns = reuse.distance * 10_000;
            reuse
        };
        self.detail.reuse = Some((1..54).map(reuse).collect());
        let charge = self.detail.charge.insert(Charge::default());
        (charge.scope, charge.limit) = (ChargeScope::Cgroup, Some(8 << 30));
        let end = &mut charge.end;
        for kind in [
            &mut end.shmem,
            &mut end.page_tables,
            &mut end.sockets,
            &mut end.kernel_stacks,
            &mut end.reclaimable_slab,
            &mut end.other_kernel,
        ] {
            *kind = Some(rng.u64(..1 << 24));
        }
        (end.anon, end.file) = (
            Some((1 << 30) + rng.u64(..1 << 26)),
            Some(rng.u64(..1 << 32)),
        );
        (charge.fullest, charge.peak) = (charge.end, Some(charge.end.total()));
        (charge.read_bytes, charge.file_refaults) =
            (Some(rng.u64(..1 << 30)), Some(rng.u64(..100)));
        Ok(Some(Block::Epoch(Epoch {
            index,
            start_ns: index * EPOCH_NS,
            duration_ns: EPOCH_NS,
            objects: (0..HEAPS + FILES)
                .filter(|_| index == 0)
                .map(object)
                .collect(),
            activity,
            times: vec![ProcessTime {
                cpu_ns: Some(rng.u64(..EPOCH_NS)),
                ..ProcessTime::default()
            }],
            ..Epoch::default()
        })))
    }

    fn detail(&self) -> Option<&Detail> {
        Some(&self.detail)
    }
}

fn inventory(folder: &Path) -> anyhow::Result<Inventory> {
    let mut inventory = Inventory::default();
    inventory.add(folder)?;
    Ok(inventory)
}

/// Serves so many days into `folder`, and gives the files.
fn store(folder: &Path, days: u64) -> anyhow::Result<Vec<Vec<u8>>> {
    let service = Service {
        header: Header {
            epoch_ns: Some(EPOCH_NS),
            started_unix_ns: Some(1_700_000_000_000_000_000),
            source: "pte".into(),
            target: "cgroup of container shop-0000".into(),
            ..Header::default()
        },
        epochs: 0..days * EPOCHS_PER_DAY,
        detail: Detail::default(),
        rng: Rng::with_seed(1),
    };
    let (store, kept) = (Store::open(folder)?, Duration::from_secs(14 * 86_400));
    let mut keeper = Keeper::new(store, &Options::default(), kept, Default::default(), |it| {
        eprintln!("{it}")
    });
    keeper.keep(Box::new(service))?;
    inventory(folder)?
        .stored
        .iter()
        .map(|it| Ok(std::fs::read(&it.0)?))
        .collect()
}

/// Changes the last four letters of the name in a file's head.
fn renamed(file: &[u8], number: usize) -> Vec<u8> {
    let (mut file, end) = (file.to_vec(), 24 + usize::from(file[22]));
    file[end - 4..end].copy_from_slice(format!("{number:04}").as_bytes());
    let checksum = crc32fast::hash(&file[14..]);
    file[10..14].copy_from_slice(&checksum.to_le_bytes());
    file
}

fn main() -> anyhow::Result<()> {
    let mut arguments = std::env::args().skip(1);
    let folder = PathBuf::from(
        arguments
            .next()
            .ok_or(anyhow::anyhow!("name a new folder"))?,
    );
    let workloads = arguments.next().map_or(Ok(1000), |it| it.parse())?;
    std::fs::create_dir(&folder)?;
    let files = store(&folder, 14)?;
    let bytes: usize = files.iter().map(Vec::len).sum();
    println!("a fortnight is {bytes} bytes in {} files", files.len());
    for number in 1..usize::min(workloads, 10_000) {
        std::fs::create_dir(folder.join(number.to_string()))?;
        for (day, file) in files.iter().enumerate() {
            std::fs::write(
                folder.join(format!("{number}/{day}.pgprof")),
                renamed(file, number),
            )?;
        }
    }

    let (began, mut fleet) = (Instant::now(), Fleet::default());
    (inventory(&folder)?.stored.into_iter())
        .for_each(|(path, label)| fleet.add_stored(path, &label.target));
    let rows = fleet.advise(&Options::default(), false)?.owners;
    let (limits, time) = (
        rows.iter().filter_map(|it| it.limit_bytes).count(),
        began.elapsed(),
    );
    println!(
        "{limits} limits in {time:.1?}, on {} threads",
        rayon::current_num_threads()
    );
    anyhow::ensure!(
        limits == workloads && bytes < 1_000_000 && time.as_secs() < 10,
        "the target is missed"
    );
    Ok(())
}

#[test]
fn fifteen_such_days_are_under_a_megabyte() {
    let files = store(tempfile::tempdir().unwrap().path(), 1).unwrap();
    let bytes: usize = files.iter().map(Vec::len).sum();
    assert!((10_000..1_000_000 / 15).contains(&bytes), "{bytes}");
}
