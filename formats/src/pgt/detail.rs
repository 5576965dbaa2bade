//! The fields of the epoch record that hold its [`Detail`].

use super::header::from_code;
use super::wire::Value::{Bytes, Number};
use super::wire::{
    Budget, Decoded, Message, OVERFLOW, follow, put_varint, step, take_field, take_varint,
};
use crate::{
    Charge, ChargeScope, Detail, Exit, Footprint, Lookups, ObjectDetail, ObjectId, Reuse, Usage,
};

/// A scope's code is its position here, for ever.
const SCOPES: [ChargeScope; 2] = [ChargeScope::Processes, ChargeScope::Cgroup];

/// Sizes are stored in KiB, rounded up.
const KIB: u64 = 1024;

/// An estimate keeps this many bits below its highest, so it is stored to within 1 in 32.
const MANTISSA_BITS: u32 = 5;

/// Appends all but its workloads to the message of an epoch or a workload.
pub fn put(out: &mut Message, detail: &Detail, budget: &mut Budget) -> Decoded<()> {
    let rows = detail.footprint.len() + detail.reuse.as_ref().map_or(0, Vec::len);
    budget.spend((detail.objects.len() + rows) as u64, Budget::ENTRY)?;
    if let Some(charge) = &detail.charge {
        out.nested(19, |out| put_charge(out, charge.clone()));
    }
    let mut previous = 0;
    for object in &detail.objects {
        out.nested(20, |out| {
            out.number(1, step(previous, object.object.0));
            out.optional(2, object.most_held);
            out.number(3, object.is_dropped);
            out.number(4, object.repeats);
            out.number(5, object.is_mapped);
            out.number(6, object.is_random);
            out.number(7, object.hides_use);
            out.number(8, object.is_hugetlb);
        });
        previous = object.object.0;
    }
    if !detail.footprint.is_empty() {
        // A slope is read from neighbouring counts, so those are exact.
        let row = |f: &Footprint| [to_code(f.after_ns), f.swap_backed, f.file];
        put_rows(out, 21, detail.footprint.iter().map(row));
    }
    if let Some(reuse) = &detail.reuse {
        let row = |r: &Reuse| [r.distance, r.references, r.gap_ns].map(to_code);
        put_rows(out, 22, reuse.iter().map(row));
    }
    if let Some(lookups) = detail.lookups {
        out.nested(23, |out| {
            out.number(1, lookups.new);
            out.number(2, lookups.returned);
            out.number(3, lookups.returns);
            out.number(4, lookups.returned_before);
        });
    }
    if let Some(exit) = detail.exit {
        out.nested(25, |out| match exit {
            Exit::Status(status) => out.optional(1, Some(status.into())),
            Exit::Signal(signal) => out.optional(2, Some(signal.into())),
            Exit::Stopped => {}
        });
    }
    Ok(())
}

/// Picks its fields out of such a message.
pub fn get(mut input: &[u8], budget: &mut Budget) -> Decoded<Detail> {
    let mut detail = Detail::default();
    while let Some(field) = take_field(&mut input)? {
        match field {
            (19, Bytes(b)) => detail.charge = Some(get_charge(b)?),
            (20, Bytes(b)) => {
                budget.spend(1, Budget::ENTRY)?;
                let previous = detail.objects.last().map_or(0, |o| o.object.0);
                detail.objects.push(get_object(b, previous)?);
            }
            (21, Bytes(b)) => {
                detail.footprint = get_rows(b, budget, |[time, swap_backed, file]| {
                    Ok(Footprint {
                        after_ns: from_code_of_estimate(time)?,
                        swap_backed,
                        file,
                    })
                })?;
            }
            (22, Bytes(b)) => {
                detail.reuse = Some(get_rows(b, budget, |[distance, count, gap]| {
                    Ok(Reuse {
                        distance: from_code_of_estimate(distance)?,
                        references: from_code_of_estimate(count)?,
                        gap_ns: from_code_of_estimate(gap)?,
                    })
                })?);
            }
            (23, Bytes(b)) => detail.lookups = Some(get_lookups(b)?),
            (25, Bytes(b)) => detail.exit = Some(get_exit(b)?),
            _ => {}
        }
    }
    Ok(detail)
}

/// The sizes of a [`Usage`], in the order of their tags from 1.
fn sizes_of_usage(usage: &mut Usage) -> [&mut Option<u64>; 11] {
    [
        &mut usage.anon,
        &mut usage.shmem,
        &mut usage.file,
        &mut usage.page_tables,
        &mut usage.kernel_stacks,
        &mut usage.sockets,
        &mut usage.reclaimable_slab,
        &mut usage.other_kernel,
        &mut usage.swap,
        &mut usage.unsorted_kernel,
        &mut usage.hugetlb,
    ]
}

/// The optional numbers of a [`Charge`] with their units, in the order of their tags from 5.
fn numbers_of_charge(charge: &mut Charge) -> [(&mut Option<u64>, u64); 12] {
    [
        (&mut charge.pinned_peak, KIB),
        (&mut charge.peak, KIB),
        (&mut charge.dirty, KIB),
        (&mut charge.earlier_peak, KIB),
        (&mut charge.earlier_pinned_peak, KIB),
        (&mut charge.limit, KIB),
        (&mut charge.file_refaults, 1),
        (&mut charge.anon_refaults, 1),
        (&mut charge.kills, 1),
        (&mut charge.unseen_copies, KIB),
        (&mut charge.tmpfs_inodes, 1),
        (&mut charge.read_bytes, KIB),
    ]
}

fn put_charge(out: &mut Message, mut charge: Charge) {
    let scope = SCOPES.iter().position(|&scope| scope == charge.scope);
    out.number(1, scope.unwrap_or(0) as u64);
    out.nested(2, |out| put_usage(out, charge.end));
    if charge.fullest != charge.end {
        out.nested(3, |out| put_usage(out, charge.fullest));
    }
    out.number(4, charge.sees_every_peak);
    for (tag, (number, unit)) in (5..).zip(numbers_of_charge(&mut charge)) {
        out.optional(tag, number.map(|n| n.div_ceil(unit)));
    }
    out.number(17, charge.is_limit_inherited);
}

fn get_charge(mut input: &[u8]) -> Decoded<Charge> {
    let (mut charge, mut fullest) = (Charge::default(), None);
    while let Some(field) = take_field(&mut input)? {
        match field {
            (1, Number(n)) => charge.scope = from_code(&SCOPES, n),
            (2, Bytes(b)) => charge.end = get_usage(b)?,
            (3, Bytes(b)) => fullest = Some(get_usage(b)?),
            (4, Number(n)) => charge.sees_every_peak = n != 0,
            (tag @ 5..=16, Number(n)) => {
                let (number, unit) = &mut numbers_of_charge(&mut charge)[tag as usize - 5];
                **number = Some(n.saturating_mul(*unit));
            }
            (17, Number(n)) => charge.is_limit_inherited = n != 0,
            _ => {}
        }
    }
    charge.fullest = fullest.unwrap_or(charge.end);
    Ok(charge)
}

fn put_usage(out: &mut Message, mut usage: Usage) {
    for (tag, size) in (1..).zip(sizes_of_usage(&mut usage)) {
        out.optional(tag, size.map(|bytes| bytes.div_ceil(KIB)));
    }
}

fn get_usage(mut input: &[u8]) -> Decoded<Usage> {
    let mut usage = Usage::default();
    while let Some(field) = take_field(&mut input)? {
        if let (tag @ 1..=11, Number(n)) = field {
            *sizes_of_usage(&mut usage)[tag as usize - 1] = Some(n.saturating_mul(KIB));
        }
    }
    Ok(usage)
}

fn get_object(mut input: &[u8], previous: u64) -> Decoded<ObjectDetail> {
    let mut object = ObjectDetail {
        object: ObjectId(previous),
        ..ObjectDetail::default()
    };
    while let Some(field) = take_field(&mut input)? {
        match field {
            (1, Number(n)) => object.object = ObjectId(follow(previous, n)),
            (2, Number(n)) => object.most_held = Some(n),
            (3, Number(n)) => object.is_dropped = n != 0,
            (4, Number(n)) => object.repeats = n,
            (5, Number(n)) => object.is_mapped = n != 0,
            (6, Number(n)) => object.is_random = n != 0,
            (7, Number(n)) => object.hides_use = n != 0,
            (8, Number(n)) => object.is_hugetlb = n != 0,
            _ => {}
        }
    }
    Ok(object)
}

fn get_lookups(mut input: &[u8]) -> Decoded<Lookups> {
    let mut lookups = Lookups::default();
    while let Some(field) = take_field(&mut input)? {
        match field {
            (1, Number(n)) => lookups.new = n,
            (2, Number(n)) => lookups.returned = n,
            (3, Number(n)) => lookups.returns = n,
            (4, Number(n)) => lookups.returned_before = n,
            _ => {}
        }
    }
    Ok(lookups)
}

fn get_exit(mut input: &[u8]) -> Decoded<Exit> {
    let (mut exit, byte) = (Exit::Stopped, |n| u8::try_from(n).map_err(|_| OVERFLOW));
    while let Some(field) = take_field(&mut input)? {
        match field {
            (1, Number(n)) => exit = Exit::Status(byte(n)?),
            (2, Number(n)) => exit = Exit::Signal(byte(n)?),
            _ => {}
        }
    }
    Ok(exit)
}

/// Each number is a step from the one above it.
fn put_rows(out: &mut Message, tag: u64, rows: impl Iterator<Item = [u64; 3]>) {
    out.bytes(tag, |out| {
        let mut above = [0; 3];
        for row in rows {
            for (above, number) in above.iter_mut().zip(row) {
                put_varint(out, step(std::mem::replace(above, number), number));
            }
        }
    });
}

fn get_rows<T>(
    mut input: &[u8],
    budget: &mut Budget,
    make: impl Fn([u64; 3]) -> Decoded<T>,
) -> Decoded<Vec<T>> {
    let (mut rows, mut row) = (Vec::new(), [0; 3]);
    while !input.is_empty() {
        budget.spend(1, Budget::ENTRY)?;
        for number in &mut row {
            *number = follow(*number, take_varint(&mut input)?);
        }
        rows.push(make(row)?);
    }
    Ok(rows)
}

/// A small floating-point number, so that neighbouring estimates are a byte's step apart.
fn to_code(estimate: u64) -> u64 {
    let shift = (estimate | 1).ilog2().saturating_sub(MANTISSA_BITS);
    (u64::from(shift) << MANTISSA_BITS) + (estimate >> shift)
}

fn from_code_of_estimate(code: u64) -> Decoded<u64> {
    if code > to_code(u64::MAX) {
        return Err(OVERFLOW);
    }
    let shift = (code >> MANTISSA_BITS).saturating_sub(1);
    Ok((code - (shift << MANTISSA_BITS)) << shift)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_estimate_comes_back_within_one_in_32_and_then_stays() {
        for estimate in (0..5000).chain([1 << 40, (1 << 40) - 1, u64::MAX]) {
            let stored = from_code_of_estimate(to_code(estimate)).unwrap();
            assert!(estimate - stored <= estimate / 32, "{estimate} {stored}");
            assert_eq!(to_code(stored), to_code(estimate));
        }
        assert_eq!(from_code_of_estimate(u64::MAX), Err(OVERFLOW));
    }
}
