//! The header record.

use super::wire::Value::{Bytes, Number};
use super::wire::{Decoded, Message, Refusal, name, narrow, take_field};
use super::{VERSION, version_of};
use crate::{Caveat, Header, Name, WriteTracking};

const MAX_HEADER_BYTES: usize = 1 << 20;
const MAX_PAGE_SIZE: u32 = 1 << 30;
const TRACKING: [WriteTracking; 3] = [
    WriteTracking::Unknown,
    WriteTracking::Exact,
    WriteTracking::EverDirty,
];

pub const NEWER: Refusal =
    Refusal("it is in a later version of the format than this release reads");

pub fn put(out: &mut Message, header: &Header) {
    out.number(1, version_of(header));
    out.number(2, header.page_size);
    out.optional(3, header.epoch_ns);
    out.optional(4, header.started_unix_ns);
    out.name(5, &header.source);
    let tracking = TRACKING.iter().position(|&t| t == header.write_tracking);
    out.number(6, tracking.unwrap_or(0) as u64);
    out.number(7, header.recording);
    out.number(8, header.segment);
    out.name(9, &header.target);
    out.name(10, &header.host);
    out.name(11, &header.user);
    out.number(12, header.redacted);
    for (key, value) in &header.settings {
        out.nested(13, |out| {
            out.name(1, key);
            out.name(2, value);
        });
    }
    for caveat in &header.caveats {
        out.nested(14, |out| put_caveat(out, caveat));
    }
}

pub fn get(mut input: &[u8]) -> Decoded<Header> {
    if input.len() > MAX_HEADER_BYTES {
        return Err(Refusal("the header is past the limit of 1 MiB"));
    }
    let mut header = Header {
        page_size: 0,
        ..Header::default()
    };
    while let Some(field) = take_field(&mut input)? {
        match field {
            (1, Number(version)) if version > VERSION.into() => return Err(NEWER),
            (2, Number(n)) => header.page_size = narrow(n)?,
            (3, Number(n)) => header.epoch_ns = Some(n).filter(|&n| n > 0),
            (4, Number(n)) => header.started_unix_ns = Some(n),
            (5, Bytes(b)) => header.source = name(b)?,
            (6, Number(n)) => header.write_tracking = from_code(&TRACKING, n),
            (7, Number(n)) => header.recording = n,
            (8, Number(n)) => header.segment = n,
            (9, Bytes(b)) => header.target = name(b)?,
            (10, Bytes(b)) => header.host = name(b)?,
            (11, Bytes(b)) => header.user = name(b)?,
            (12, Number(n)) => header.redacted = n != 0,
            (13, Bytes(b)) => header.settings.extend([get_setting(b)?]),
            (14, Bytes(b)) => header.caveats.push(get_caveat(b)?),
            _ => {}
        }
    }
    if !header.page_size.is_power_of_two() || header.page_size > MAX_PAGE_SIZE {
        return Err(Refusal("the page size is not a power of two up to 1 GiB"));
    }
    Ok(header)
}

/// The member of `list` that a code stands for; a code from a later release means "unknown".
pub fn from_code<T: Copy + Default>(list: &[T], code: u64) -> T {
    let member = usize::try_from(code).ok().and_then(|at| list.get(at));
    member.copied().unwrap_or_default()
}

fn get_setting(mut input: &[u8]) -> Decoded<(Name, Name)> {
    let mut setting = (Name::default(), Name::default());
    while let Some(field) = take_field(&mut input)? {
        match field {
            (1, Bytes(b)) => setting.0 = name(b)?,
            (2, Bytes(b)) => setting.1 = name(b)?,
            _ => {}
        }
    }
    Ok(setting)
}

pub fn put_caveat(out: &mut Message, caveat: &Caveat) {
    out.name(1, &caveat.code);
    out.name(2, &caveat.text);
    out.number(3, caveat.hides_pages);
}

pub fn get_caveat(mut input: &[u8]) -> Decoded<Caveat> {
    let mut caveat = Caveat::default();
    while let Some(field) = take_field(&mut input)? {
        match field {
            (1, Bytes(b)) => caveat.code = name(b)?,
            (2, Bytes(b)) => caveat.text = name(b)?,
            (3, Number(n)) => caveat.hides_pages = n != 0,
            _ => {}
        }
    }
    Ok(caveat)
}
