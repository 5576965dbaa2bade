//! What a trace's values count.

use crate::units::parse_bytes;
use crate::{Error, Result};
use std::ops::RangeInclusive;

pub const SECTOR_BYTES: u64 = 512;
/// What the values of an input are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Unit {
    /// Page numbers.
    Pages,
    /// Blocks of so many bytes, a power of two.
    Bytes(u32),
    /// Names, each of which stands for a page.
    Keys,
}

impl Unit {
    /// Byte addresses.
    pub const BYTES: Self = Self::Bytes(1);
    /// Disk sectors of 512 bytes.
    pub const SECTORS: Self = Self::Bytes(SECTOR_BYTES as u32);

    /// The low bits to drop from a value to make it a page.
    pub(super) fn shift(self, page_size: u32) -> Result<u32> {
        match self {
            Self::Bytes(bytes) if bytes.is_power_of_two() && bytes <= page_size => {
                Ok((page_size / bytes).ilog2())
            }
            Self::Bytes(bytes) => Err(Error::invalid(
                "--input-unit",
                format!("blocks of {bytes} bytes do not divide a page of {page_size}"),
                "pass a --page-size that they do divide",
            )),
            Self::Pages | Self::Keys => Ok(0),
        }
    }

    pub(super) fn describe(self, page_size: u32) -> String {
        match self {
            Self::Pages => "page numbers".to_owned(),
            Self::Keys => "keys, each one page whatever its size".to_owned(),
            Self::BYTES => format!("byte addresses, in pages of {page_size} bytes"),
            Self::Bytes(bytes) => format!("{bytes}-byte blocks, in pages of {page_size} bytes"),
        }
    }
}

impl std::str::FromStr for Unit {
    /// What to write instead.
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        Ok(match text.to_lowercase().trim_end_matches('s') {
            "page" => Self::Pages,
            "byte" => Self::BYTES,
            "sector" => Self::SECTORS,
            "key" => Self::Keys,
            _ => (parse_bytes(text).ok())
                .and_then(|bytes| u32::try_from(bytes).ok())
                .filter(|bytes| bytes.is_power_of_two())
                .map(Self::Bytes)
                .ok_or("write pages, bytes, sectors, keys, or a block's size such as 2K")?,
        })
    }
}

/// The most pages that one request may stand for.
pub const MAX_SPAN: u64 = 1 << 20;

/// A reference string is read a page at a time, so a few huge requests would take hours. This
/// holds the references that an input may still stand for.
#[derive(Clone, Copy)]
pub struct Allowance(u64);

impl Allowance {
    pub const FULL: Self = Self(1 << 25);
    pub const FIX: &str = "check the unit of the sizes, or pass a larger --page-size, such as 2M";

    #[inline]
    pub fn spend(&mut self, pages: &RangeInclusive<u64>, times: u64) -> Result<(), &'static str> {
        let cost = (pages.end() - pages.start() + 1) * times;
        let left = self.0.saturating_add(1 << 14).checked_sub(cost);
        self.0 = left.ok_or("the requests so far are past the limit of 16,384 pages on average")?;
        Ok(())
    }
}

/// The pages that `count` units from `first` on touch; `None` for none, or too many.
pub fn span(first: u128, count: u128, shift: u32) -> Option<RangeInclusive<u64>> {
    let last = u64::try_from((first + count.checked_sub(1)?) >> shift).ok()?;
    let first = (first >> shift) as u64;
    (last - first < MAX_SPAN).then_some(first..=last)
}
