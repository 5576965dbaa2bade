//! Writes the synthetic trace of a large service, for `scripts/bench/analyzer.py day`.
//!
//! It has a heap of 2 GiB that is all in use, and reads 10,000 pages a second, scattered evenly over
//! a tenth of its data. Its backup reads the rest once, in the second half of its first
//! hour. So it needs the heap and that tenth.
//!
//! usage: long_service GIB HOURS FILE

use pagetrail::formats::{
    Activity, Block, Epoch, Header, Object, ObjectId, ObjectKind, PageSet, Sink, pgt,
};

const EPOCH_NS: u64 = 5_000_000_000;
const HOUR_EPOCHS: u64 = 720;
const GIB_PAGES: u64 = 1 << 18;
const READS: u64 = 50_000;

fn main() -> anyhow::Result<()> {
    let [_, gib, hours, path] = &std::env::args().collect::<Vec<_>>()[..] else {
        anyhow::bail!("usage: long_service GIB HOURS FILE");
    };
    let (pages, hours) = (gib.parse::<u64>()? * GIB_PAGES, hours.parse::<u64>()?);
    let file = std::io::BufWriter::new(std::fs::File::create(path)?);
    let mut writer = pgt::Writer::new(file, &Header::default())?;
    let mut rng = fastrand::Rng::with_seed(1);
    let (hot, half_hour) = (pages / 10, HOUR_EPOCHS / 2);
    for index in 0..hours * HOUR_EPOCHS {
        let stride = (hot / READS).max(1);
        let reads = (0..READS).map(|nth| nth * stride + rng.u64(..stride));
        let backup = match index
            .checked_sub(half_hour)
            .filter(|&step| step < half_hour)
        {
            Some(step) => (pages - hot) * step / half_hour..(pages - hot) * (step + 1) / half_hour,
            None => 0..0,
        };
        let uses: [(&str, ObjectKind, PageSet); 3] = [
            ("heap", ObjectKind::Heap, (0..2 * GIB_PAGES).into()),
            ("/hot", ObjectKind::File, reads.collect()),
            ("/cold", ObjectKind::File, backup.into()),
        ];
        let mut epoch = Epoch {
            index,
            start_ns: index * EPOCH_NS,
            duration_ns: EPOCH_NS,
            ..Epoch::default()
        };
        for ((name, kind, referenced), id) in uses.into_iter().zip((0..).map(ObjectId)) {
            epoch.objects.extend((index == 0).then(|| Object {
                id,
                kind,
                name: name.into(),
                ..Object::default()
            }));
            epoch.activity.push(Activity {
                object: id,
                referenced,
                in_order: name == "/cold",
                ..Activity::default()
            });
        }
        writer.write(&Block::Epoch(epoch))?;
    }
    Ok(writer.finish()?)
}
