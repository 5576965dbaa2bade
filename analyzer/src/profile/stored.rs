//! A profile as a file. `docs/reference/profile-format.md` specifies it.
//!
//! The names of the fields of a run, and of all that is in one, are the format. A new field takes
//! `#[serde(default)]`. The golden file fails without that, and on one that is renamed or dropped.

use super::books::MOST_BYTES;
use super::{Profile, Run, Window};
use crate::{Error, Result};
use pagetrail_formats::Name;
use std::io::{self, Read};

/// How a file's name ends.
pub const ENDING: &str = "pgprof";

const MAGIC: &[u8; 8] = b"\x89PGPROF\n";
const VERSION: u16 = 1;
/// The magic, the version, the checksum, the time of its end, and the length of the target.
pub(crate) const HEAD_BYTES: usize = 24;
/// Before compression or after. A day that is folded has about a twentieth of it.
const MOST_FILE_BYTES: usize = 4 << 20;

fn refusal(problem: impl std::fmt::Display) -> Error {
    Error::Stored(format!(
        "{problem}; restore this stored profile from a copy, or delete it"
    ))
}

fn unreadable(error: io::Error) -> Error {
    match error.kind() {
        io::ErrorKind::UnexpectedEof => refusal("it is cut short in its head"),
        _ => Error::Trace(error.into()),
    }
}

/// Whether a file that starts with these bytes, eight or more, is a stored profile.
pub fn recognise(start: &[u8]) -> bool {
    start.starts_with(MAGIC)
}

/// What a file says of itself in its first bytes.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Label {
    /// What it is the profile of, as a trace's header says it.
    pub target: Name,
    /// When its last window ended, if it tells the time of day.
    pub end_unix_ns: Option<u64>,
}

/// This reads little, and does not find damage.
pub fn label(mut input: impl Read) -> Result<Label> {
    let (head, target) = head(&mut input)?;
    let end = u64::from_le_bytes(std::array::from_fn(|at| head[14 + at]));
    Ok(Label {
        target,
        end_unix_ns: (end > 0).then_some(end),
    })
}

fn head(input: &mut impl Read) -> Result<([u8; HEAD_BYTES], Name)> {
    let mut head = [0; HEAD_BYTES];
    input.read_exact(&mut head).map_err(unreadable)?;
    let number = |at: usize| u16::from_le_bytes([head[at], head[at + 1]]);
    match number(8) {
        _ if !recognise(&head) => return Err(refusal("its first 8 bytes are wrong")),
        VERSION => {}
        other => {
            return Err(Error::Stored(format!(
                "it is a stored profile of version {other}, and this release reads {VERSION}; \
                 use a later pagetrail"
            )));
        }
    }
    let mut target = vec![0; number(22).into()];
    input.read_exact(&mut target).map_err(unreadable)?;
    Ok((head, Name(target)))
}

/// Reads a whole file.
pub fn read(mut input: impl Read) -> Result<Profile> {
    let ((head, target), mut body) = (head(&mut input)?, Vec::new());
    let too_large = || refusal("it is past the limit of 4 MiB");
    let most = MOST_FILE_BYTES as u64;
    (input.take(most + 1).read_to_end(&mut body)).map_err(unreadable)?;
    if body.len() > MOST_FILE_BYTES {
        return Err(too_large());
    }
    if head[10..14] != checksum(&[&head[14..], target.as_bytes(), &body]) {
        return Err(refusal("it fails its checksum"));
    }
    let size = zstd::zstd_safe::get_frame_content_size(&body)
        .ok()
        .flatten();
    let size = size.ok_or_else(|| refusal("its body does not say how large it is"))?;
    if size > most {
        return Err(too_large());
    }
    let plain = zstd::bulk::decompress(&body, size as usize).map_err(refusal)?;
    let runs: Vec<Run> = rmp_serde::from_slice(&plain)
        .map_err(|error| refusal(Name::from(error.to_string().as_str())))?;
    match runs.iter().all(is_sane) {
        true => Ok(Profile { runs }),
        false => Err(refusal("it has a figure that no recording gives")),
    }
}

/// The file for a profile of one workload. Counts of misses are rounded up, by 4.4% at most.
pub fn write(profile: &Profile) -> Result<Vec<u8>> {
    let plain = rmp_serde::to_vec_named(&profile.runs);
    let plain = plain.map_err(|error| Error::Output(io::Error::other(error)))?;
    if plain.len() > MOST_FILE_BYTES {
        let text =
            "the profile is past the limit of 4 MiB for a file; fold it, or store each day apart";
        return Err(Error::TooLarge(text.into()));
    }
    let body = zstd::bulk::compress(&plain, 0);
    let target = profile.runs.last().map(|run| run.header.target.as_bytes());
    let end = profile.end_unix_ns().unwrap_or(0);
    Ok(framed(
        target.unwrap_or_default(),
        end,
        &body.map_err(Error::Output)?,
    ))
}

pub(crate) fn framed(target: &[u8], end_unix_ns: u64, body: &[u8]) -> Vec<u8> {
    let length = u16::try_from(target.len()).unwrap_or(u16::MAX);
    let rest = [
        &end_unix_ns.to_le_bytes()[..],
        &length.to_le_bytes(),
        &target[..length.into()],
        body,
    ];
    let head = [&MAGIC[..], &VERSION.to_le_bytes(), &checksum(&rest)];
    [head.concat(), rest.concat()].concat()
}

fn checksum(parts: &[&[u8]]) -> [u8; 4] {
    let mut hasher = crc32fast::Hasher::new();
    parts.iter().for_each(|part| hasher.update(part));
    hasher.finalize().to_le_bytes()
}

/// Whether the model's sums of its figures stay within 64 bits.
fn is_sane(run: &Run) -> bool {
    let is_sane = |window: &Window| {
        let (pinned, unseen) = (&window.fullest.pinned, &window.unseen);
        let sizes = [
            pinned.private,
            pinned.shared,
            pinned.swapped,
            pinned.brief,
            pinned.kernel,
            pinned.traced.private,
            pinned.traced.anon,
            pinned.traced.locked_anon,
            pinned.traced.locked_file,
            window.slack,
            window.written,
            window.fills,
            window.peak.unwrap_or(0),
        ];
        let demands = window.demands.iter().flat_map(|it| [it.pinned, it.kernel]);
        let limits = window.spells.iter().filter_map(|it| it.limit);
        let holders = window.holders.iter();
        let counts = [
            window.names,
            window.epochs.end,
            unseen.blind,
            unseen.lossy,
            unseen.late,
            unseen.unchecked,
        ];
        (sizes.into_iter().chain(demands).chain(limits)).all(|bytes| bytes <= MOST_BYTES)
            && (holders
                .flat_map(|it| [it.pages, it.grown, it.objects as u64])
                .chain(counts))
            .all(|it| it < 1 << 44)
            && !window.epochs.is_empty()
            && window.time.start <= window.time.end
            && window.churn >= 0.0
    };
    let pages = [
        run.in_use,
        run.passed,
        run.anon_in_use,
        run.anon_asleep,
        run.coarse,
    ];
    !run.windows.is_empty()
        && run.windows.is_sorted_by_key(|it| it.epochs.start)
        && run.windows.iter().all(is_sane)
        && run.earlier_peak <= MOST_BYTES
        && pages.iter().all(|&it| it < 1 << 48)
        && (run.cold.iter()).all(|it| it.epochs > 0 || it.watched_ns == 0)
        && run.trend.is_sane()
}
