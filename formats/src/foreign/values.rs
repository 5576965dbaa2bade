//! Tells what a trace's values count, where it does not say.

use super::options::{InputFormat, ReadOptions};
use super::reading::Reading;
use super::unit::{SECTOR_BYTES, Unit};
use crate::{Error, Result};
use std::ops::Range;

/// How many values are looked at.
pub const SAMPLE_VALUES: usize = 2000;

/// Where 64-bit Linux puts programs, heaps, libraries and stacks: two ranges on x86-64, with up to
/// 32 bits of randomness, and two on arm64. No page number comes near them.
const MAPPED: [Range<u64>; 4] = [
    0x5500_0000_0000..0x6600_0000_0000,
    0x7000_0000_0000..0x8000_0000_0000,
    0xaaaa_0000_0000..0xaaac_0000_0000,
    0xffff_0000_0000..0x1_0000_0000_0000,
];
const USER_END: u64 = 1 << 48;
const KERNEL_START: u64 = 0xffff << 48;

/// The first values of an input.
pub struct Values {
    distinct: Vec<u64>,
    hexadecimal: bool,
}

impl Values {
    pub fn new(values: impl Iterator<Item = u64>, hexadecimal: bool) -> Self {
        let mut distinct: Vec<_> = values.take(SAMPLE_VALUES).filter(|&v| v > 0).collect();
        distinct.sort_unstable();
        distinct.dedup();
        Self {
            distinct,
            hexadecimal,
        }
    }

    fn count(&self, test: impl Fn(u64) -> bool) -> usize {
        self.distinct.iter().filter(|&&value| test(value)).count()
    }

    fn are_canonical(&self) -> bool {
        self.count(|value| (USER_END..KERNEL_START).contains(&value)) == 0
    }

    /// Whether they lie where only a process's addresses do.
    pub fn are_mapped(&self) -> bool {
        let mapped = self.count(|value| MAPPED.iter().any(|range| range.contains(&value)));
        let large = self.count(|value| (1 << 40..USER_END).contains(&value));
        mapped > 0 && mapped * 10 >= large * 9 && self.are_canonical()
    }

    /// Whether so many are multiples of `step` that it is no chance.
    pub fn are_aligned(&self, step: u64) -> bool {
        let aligned = self.count(|value| value.is_multiple_of(step));
        // Each has one chance in `step`; together they must have less than one in 65,536.
        aligned * 4 >= self.distinct.len() * 3 && aligned * step.ilog2() as usize >= 16
    }

    fn most_reach(&self, least: u64) -> bool {
        self.count(|value| value >= least) * 2 > self.distinct.len()
    }

    /// Whether they stand out as addresses among other fields.
    pub fn are_addresses(&self, may_be_times: bool) -> bool {
        let are_lines = self.are_aligned(64) && self.most_reach(1 << 20) && !may_be_times;
        let are_long = self.hexadecimal && self.most_reach(4096);
        self.are_mapped() || self.are_canonical() && (are_lines || are_long)
    }

    /// Why they may be addresses.
    fn hint(&self, page_size: u32) -> Option<&'static str> {
        if self.are_mapped() {
            Some("lie where a process's addresses do")
        } else if self.are_aligned(SECTOR_BYTES) {
            Some("are multiples of 512")
        } else if self.are_aligned(4) {
            Some("are multiples of 4")
        } else if !self.are_canonical() {
            None
        } else if self.hexadecimal && self.most_reach(page_size.into()) {
            Some("are large and hexadecimal")
        } else {
            self.most_reach(1 << 32).then_some("are past 2^32")
        }
    }

    /// Warns where values that are headed as pages are plainly something else.
    pub fn check_pages(&self, reading: &Reading) {
        if self.are_mapped() || self.are_aligned(4096) {
            Self::doubt_pages("look like addresses", reading);
        }
    }

    /// Warns where values that are headed as addresses would all be in the first page.
    pub fn check_addresses(&self, page_size: u32, reading: &Reading) {
        let are_small = self.count(|value| value >= page_size.into()) == 0;
        if are_small && !self.distinct.is_empty() {
            reading.warn(
                "the values are read as bytes, but the first all lie in one page; pass \
                 --input-unit pages or --input-unit sectors if they count those, or --input-unit bytes",
            );
        }
    }

    pub fn doubt_pages(why: &str, reading: &Reading) {
        reading.warn(format!(
            "the values are read as page numbers, but {why}; pass --input-unit bytes if they are \
             addresses or offsets, --input-unit sectors if sectors, or --input-unit pages"
        ));
    }

    /// The unit of values of which nothing is said but the flags.
    pub fn unit(&self, options: &ReadOptions, reading: &Reading) -> Result<Unit> {
        if let Some(unit) = options.asked_unit()? {
            return Ok(unit);
        }
        let is_hex_format = options.open.format == Some(InputFormat::Hex);
        if self.are_mapped() && !is_hex_format {
            reading.warn(
                "the values lie where a process's addresses do, and are read as such; pass \
                 --input-unit bytes to confirm it, or --input-unit pages if they are page numbers",
            );
            return Ok(Unit::BYTES);
        }
        let has_page_size = options.open.page_size.is_some();
        if has_page_size && self.hexadecimal && options.open.format.is_none() {
            let problem = "hexadecimal numbers may be addresses or pages";
            let fix = "pass --input-unit bytes or --input-unit pages";
            return Err(Error::invalid("--page-size", problem, fix));
        }
        let undivided = has_page_size.then_some("are not divided by --page-size");
        if let Some(why) = self.hint(options.page_size()).or(undivided) {
            Self::doubt_pages(why, reading);
        }
        Ok(Unit::Pages)
    }
}
