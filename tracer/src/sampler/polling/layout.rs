//! A process's mappings, from `/proc/PID/smaps`.

use super::files;
use crate::sampler::facts::{Mapping, Role};
use anyhow::Result;
use procfs::process::{MMapPath, MemoryMap, MemoryMaps, VmFlags};
use procfs::{FromBufRead, KernelVersion};
use std::fs::Metadata;
use std::ops::Range;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::PathBuf;
use std::sync::LazyLock;

const DEV_ZERO: u64 = nix::sys::stat::makedev(1, 5);

/// Without eBPF, only the version tells.
static HIDES_RANDOM_USE: LazyLock<bool> =
    LazyLock::new(|| KernelVersion::current().is_ok_and(|v| v >= KernelVersion::new(6, 3, 0)));

pub struct Region {
    pub mapping: Mapping,
    /// The link to its file, and what that leads to.
    pub file: Option<(PathBuf, Metadata)>,
    pub name: Option<String>,
    pub has_pages: bool,
    /// Whether a write through it reaches its file.
    pub writes_to_file: bool,
}

/// The mappings that can hold pages of an object, in ascending order.
pub fn read(thread: u32) -> Result<Vec<Region>> {
    let text = std::fs::read(format!("/proc/{thread}/smaps"))?;
    // The parser wants UTF-8, and a number after "/SYSV". Paths come from map_files instead.
    let text = String::from_utf8_lossy(&text).replace("/SYSV", "/sysv");
    let maps = MemoryMaps::from_buf_read(text.as_bytes())?;
    Ok(maps
        .into_iter()
        .filter_map(|map| region(thread, &map))
        .collect())
}

fn region(thread: u32, map: &MemoryMap) -> Option<Region> {
    let (flags, (start, end)) = (map.extension.vm_flags, map.address);
    let is_hugetlb = flags.contains(VmFlags::HT);
    if flags.intersects(VmFlags::PF | VmFlags::IO | VmFlags::MM)
        || (flags.contains(VmFlags::DE) && !is_hugetlb)
    {
        return None;
    }
    let (mut role, mut name, mut file) = (Role::Plain, None, None);
    match &map.pathname {
        MMapPath::Vsyscall => return None,
        MMapPath::Heap => role = Role::Heap,
        MMapPath::Stack => role = Role::Stack,
        MMapPath::Other(text) => name = text.strip_prefix("anon:").map(str::to_owned),
        _ => {}
    }
    if map.dev != (0, 0) {
        let link = PathBuf::from(format!("/proc/{thread}/map_files/{start:x}-{end:x}"));
        let metadata = link.metadata().ok()?;
        if metadata.is_file() {
            file = Some((link, metadata));
        } else if !metadata.file_type().is_char_device() || metadata.rdev() != DEV_ZERO {
            return None;
        }
    }
    let page_size = procfs::page_size();
    let mapping = Mapping {
        pages: start / page_size..end / page_size,
        file: file.as_ref().map(|(_, metadata)| files::identify(metadata)),
        offset: map.offset / page_size,
        role,
        is_locked: flags.contains(VmFlags::LO),
        is_hugetlb,
        has_file: map.dev != (0, 0),
        is_random: flags.contains(VmFlags::RR),
        hides_use: flags.contains(VmFlags::SR) || flags.contains(VmFlags::RR) && *HIDES_RANDOM_USE,
    };
    let has = |key| map.extension.map.get(key).is_some_and(|&bytes| bytes > 0);
    Some(Region {
        mapping,
        file,
        name,
        has_pages: is_hugetlb || has("Rss") || has("Swap"),
        writes_to_file: flags.contains(VmFlags::SH | VmFlags::WR),
    })
}

/// The pages of `before` that `now` does not map to the same thing.
pub fn unmapped(before: &[Mapping], now: &[Mapping]) -> Vec<Range<u64>> {
    let backing = |m: &Mapping| {
        m.file
            .map(|file| (file, m.offset.wrapping_sub(m.pages.start)))
    };
    let mut gaps = Vec::new();
    for old in before {
        let first = now.partition_point(|new| new.pages.end <= old.pages.start);
        let overlapping = now[first..]
            .iter()
            .take_while(|new| new.pages.start < old.pages.end);
        let mut page = old.pages.start;
        for new in overlapping.filter(|new| backing(new) == backing(old)) {
            gaps.push(page..new.pages.start);
            page = new.pages.end;
        }
        gaps.push(page..old.pages.end);
    }
    gaps.retain(|gap| !gap.is_empty());
    gaps
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sampler::facts::FileId;

    #[test]
    fn splits_and_merges_unmap_nothing_but_holes_and_replacements_do() {
        let anon = |pages| Mapping {
            pages,
            ..Mapping::default()
        };
        let file = |pages| Mapping {
            file: Some(FileId::default()),
            ..anon(pages)
        };
        let before = [anon(0..10), anon(10..20), anon(30..60)];
        let now = [
            anon(0..20),
            anon(30..35),
            anon(35..40),
            file(45..50),
            anon(50..70),
        ];
        let gaps = unmapped(&before, &now);
        assert_eq!((gaps.len(), &gaps[0]), (1, &(40..50)));
    }
}
