//! What each anonymous mapping is for, as far as the layout in `/proc/PID/maps` shows.
//!
//! Few programs name their memory, but each allocator and runtime lays it out in a way of its own.
//! A mapping that fits no pattern, or two, is left without a name.

use super::areas::Label;
use pagetrail_formats::Region;
use std::ops::Range;

const KIB: u64 = 1 << 10;
const MIB: u64 = 1 << 20;
const GIB: u64 = 1 << 30;

/// glibc reserves this much for an arena, at a multiple of it, and opens it page by page.
const ARENA: u64 = 64 * MIB;
/// HotSpot keeps its heap below this address, unless the heap is about as large or larger.
const LOW_JAVA_HEAP: u64 = 32 * GIB;
/// It commits metaspace in granules, and reserves it in chunks.
const GRANULE: u64 = 64 * KIB;
const CHUNK: u64 = 4 * MIB;
/// V8 puts its pages at random multiples of this, far below the kernel's own choice of addresses.
const V8_PAGE: u64 = 256 * KIB;
const V8_ADDRESSES: Range<u64> = 4 * GIB..1 << 46;
/// Where Go begins its heap on x86-64 and on arm64, unless it is built to choose at random.
const GO_HEAPS: [u64; 2] = [0xc0 << 32, 0x40 << 32];
const STACKS: Range<u64> = 64 * KIB..256 * MIB;
const LARGE_RESERVATION: u64 = 64 * MIB;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Access {
    /// Reserved, or a guard.
    None,
    Data,
    Code,
}

struct Anonymous {
    bytes: Range<u64>,
    access: Access,
    label: Option<Label>,
}

impl Anonymous {
    fn size(&self) -> u64 {
        self.bytes.end - self.bytes.start
    }

    fn is_aligned(&self, unit: u64) -> bool {
        self.bytes.start.is_multiple_of(unit) && self.bytes.end.is_multiple_of(unit)
    }
}

#[derive(Default)]
struct Layout {
    mappings: Vec<Anonymous>,
    has_glibc: bool,
    has_jvm: bool,
    has_node: bool,
}

/// The ranges of addresses that can be named, in ascending order.
pub fn find(maps: &str) -> Vec<(Range<u64>, Label)> {
    let mut layout = Layout::default();
    for line in maps.lines() {
        layout.add(line);
    }
    let mut mappings = std::mem::take(&mut layout.mappings);
    for run in mappings.chunk_by_mut(|a, b| a.bytes.end == b.bytes.start) {
        for at in 0..run.len() {
            run[at].label = layout.label(run, at);
        }
        if layout.has_jvm {
            name_metaspace(run);
        }
        name_reservations(run);
    }
    let open = mappings.into_iter().filter(|it| it.access != Access::None);
    let named = open.filter_map(|it| Some((it.bytes, it.label?)));
    named.filter(|it| it.1 != Label::Plain).collect()
}

impl Layout {
    fn add(&mut self, line: &str) -> Option<()> {
        let mut fields = line.split_ascii_whitespace();
        let (start, end) = fields.next()?.split_once('-')?;
        let [start, end] = [start, end].map(|hex| u64::from_str_radix(hex, 16).ok());
        let access = match fields.next()?.as_bytes() {
            b"---p" => Access::None,
            [_, _, b'x', _] => Access::Code,
            _ => Access::Data,
        };
        match fields.nth(3).and_then(|path| path.rsplit('/').next()) {
            None => self.mappings.push(Anonymous {
                bytes: start?..end.filter(|_| end > start)?,
                access,
                label: None,
            }),
            Some(file) => {
                self.has_glibc |= file == "libc.so.6" || file.starts_with("libc-2.");
                self.has_jvm |= file == "libjvm.so";
                self.has_node |=
                    matches!(file, "node" | "nodejs") || file.starts_with("libnode.so");
            }
        }
        Some(())
    }

    /// `run` is mappings with no gap between them. Those before `at` have been labelled.
    fn label(&self, run: &[Anonymous], at: usize) -> Option<Label> {
        let (this, before) = (&run[at], at.checked_sub(1).map(|at| &run[at]));
        let (start, end) = (this.bytes.start, this.bytes.end);
        let is_shut = |it: &&Anonymous| it.access == Access::None;
        let reserved_to = run.get(at + 1).filter(is_shut).map(|it| it.bytes.end);
        let is_guarded = before.filter(is_shut).is_some_and(|it| it.size() < GRANULE);
        let is_java_heap = start < LOW_JAVA_HEAP && this.size() >= MIB / 2
            || reserved_to.unwrap_or(end) - start >= LOW_JAVA_HEAP - 2 * GIB;
        let is_arena = start.is_multiple_of(ARENA) && reserved_to.unwrap_or(end) - start == ARENA;
        let region = match this.access {
            // What is left of a reservation goes with the part that is in use.
            Access::None => return before?.label.clone(),
            Access::Code => Region::Code,
            _ if self.has_jvm && is_java_heap => Region::JavaHeap,
            _ if self.has_node
                && V8_ADDRESSES.contains(&start)
                && start.is_multiple_of(V8_PAGE) =>
            {
                Region::V8Heap
            }
            _ if !self.has_jvm && GO_HEAPS.contains(&run[0].bytes.start) => Region::GoHeap,
            // In a JVM, whole granules there may as well be metaspace.
            _ if self.has_jvm && is_arena && this.is_aligned(GRANULE) => return Some(Label::Plain),
            _ if self.has_glibc && is_arena => Region::Arena,
            _ if is_guarded && STACKS.contains(&this.size()) => return Some(Label::ThreadStack),
            _ => return None,
        };
        Some(Label::Region(region))
    }
}

/// Granules, committed or not, up to the unused end of a chunk.
fn name_metaspace(run: &mut [Anonymous]) {
    let mut is_within = false;
    for mapping in run.iter_mut().rev() {
        let is_end = mapping.access == Access::None && mapping.bytes.end.is_multiple_of(CHUNK);
        is_within = (is_within || is_end) && mapping.label.is_none() && mapping.is_aligned(GRANULE);
        if is_within {
            mapping.label = Some(Label::Region(Region::Metaspace));
        }
    }
}

fn name_reservations(run: &mut [Anonymous]) {
    for at in 1..run.len() {
        if run[at].access == Access::None && run[at].size() >= LARGE_RESERVATION {
            (run[at - 1].label).get_or_insert(Label::Region(Region::Reservation));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each line is a mapping of a real process: its addresses, its access, and its file or else
    /// what it should be called.
    fn check(lines: &str) {
        let (mut maps, mut expected) = (String::new(), Vec::new());
        for line in lines.lines().map(str::trim) {
            let (mapping, name) = line.split_once(" = ").unwrap_or((line, ""));
            let (mapping, file) = mapping.split_once(" /").unwrap_or((mapping, ""));
            maps += &format!("{mapping} 00000000 00:00 0 {file}\n");
            if !name.is_empty() {
                expected.push(format!("{} [{name}]", &line[..line.find('-').unwrap()]));
            }
        }
        let name = |(bytes, label): (Range<u64>, Label)| {
            (label.name(&format!("{:x}", bytes.start).into())).to_string()
        };
        assert_eq!(Vec::from_iter(find(&maps).into_iter().map(name)), expected);
    }

    #[test]
    fn a_jvm_has_a_heap_metaspace_code_arenas_and_stacks() {
        check(
            "ce000000-e5a00000 rw-p = Java heap
            e5a00000-ffe00000 ---p
            7f2e90000000-7f2e902a0000 rw-p
            7f2e902a0000-7f2e94000000 ---p
            7f2ea8000000-7f2ea8021000 rw-p = malloc arena
            7f2ea8021000-7f2eac000000 ---p
            7f2eaf000000-7f2eaf1a0000 rw-p = metaspace
            7f2eaf1a0000-7f2eaf400000 ---p
            7f2eaf400000-7f2eafa20000 rw-p = metaspace
            7f2eafa20000-7f2eb3000000 ---p
            7f2eb4080000-7f2eb4130000 rw-p = metaspace
            7f2eb4130000-7f2ef4000000 ---p
            7f2ef4000000-7f2ef4021000 rw-p = malloc arena
            7f2ef4021000-7f2ef8000000 ---p
            7f2f11300000-7f2f11304000 ---p
            7f2f11304000-7f2f11400000 rw-p = thread stack
            7f2f11400000-7f2f11670000 rwxp = compiled code
            7f2f11670000-7f2f18938000 ---p
            7f2f2d4f0000-7f2f2dae0000 rw-p
            7f2f2dae0000-7f2f2e170000 ---p
            7f2f2f051000-7f2f2fda4000 r-xp /usr/lib/jvm/lib/server/libjvm.so
            7f2f30348000-7f2f3049e000 r-xp /usr/lib/libc.so.6",
        );
    }

    #[test]
    fn the_pages_of_v8_are_its_heap_only_in_node() {
        let rest = "7f9c88000000-7f9c88080000 rw-p = malloc arena
            7f9c88080000-7f9c8c000000 ---p
            7f9cbf844000-7f9cbf99a000 r-xp /usr/lib/libc.so.6
            7f9cbfc00000-7f9cbfc47000 rw-p";
        let page = "12e67480000-12e67517000 rw-p";
        check(&format!(
            "b72000-25fe000 r-xp /usr/bin/node\n{page} = V8 heap\n{rest}"
        ));
        check(&format!("{page}\n{rest}"));
    }

    #[test]
    fn what_only_looks_like_an_arena_is_none() {
        check(
            "c000000000-c000400000 rw-p = Go heap
            c000400000-c004000000 ---p
            7f0000000000-7f0000400000 rw-p = large reservation
            7f0000400000-7f0040000000 ---p
            7f1000000000-7f1000021000 rw-p
            7f1000021000-7f1004000000 ---p",
        );
    }
}
