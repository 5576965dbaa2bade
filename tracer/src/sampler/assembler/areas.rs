//! Which area, and so which object, each private page of an address space belongs to.
//!
//! An area is what a user would call one mapping: what one `mmap` call made, the heap, the stack,
//! or the copies of one file's pages. The kernel's own mappings will not do, since it merges
//! neighbours and splits them at every `mprotect`.

use pagetrail_formats::{Name, ObjectId, ObjectKind, Region};
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;
use std::ops::Range;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Label {
    Heap,
    Stack,
    ThreadStack,
    Plain,
    Named(Name),
    Region(Region),
    Hugetlb,
    /// Of the file with this name.
    Copy(Name),
}

impl Label {
    pub fn kind(&self) -> ObjectKind {
        match self {
            Self::Heap => ObjectKind::Heap,
            Self::Stack | Self::ThreadStack => ObjectKind::Stack,
            Self::Plain | Self::Named(_) | Self::Region(_) | Self::Hugetlb => ObjectKind::Anon,
            Self::Copy(_) => ObjectKind::Copy,
        }
    }

    pub fn name(&self, program: &Name) -> Name {
        let (what, which): (&str, &[u8]) = match self {
            Self::Heap => ("heap", b""),
            Self::Stack => ("stack", b""),
            Self::ThreadStack => ("thread stack", b""),
            Self::Plain => ("anon", b""),
            Self::Named(name) => ("anon:", name.as_bytes()),
            Self::Region(region) => (region.as_str(), b""),
            Self::Hugetlb => ("hugetlb", b""),
            Self::Copy(file) => ("copy of ", file.as_bytes()),
        };
        Name([program.as_bytes(), b" [", what.as_bytes(), which, b"]"].concat())
    }

    /// Whether the program itself has said nothing of it.
    pub fn is_nameless(&self) -> bool {
        matches!(self, Self::Plain | Self::Region(_))
    }

    fn is_unique(&self) -> bool {
        matches!(self, Self::Heap | Self::Stack | Self::Copy(_))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct AreaId(u64);

#[derive(Clone, Debug)]
pub struct Area {
    pub label: Label,
    /// Made when its first page is seen.
    pub object: Option<ObjectId>,
    pub mapped_at: u64,
    pub pages: u64,
}

#[derive(Clone, Default)]
pub struct Areas {
    /// Disjoint ranges of pages: from the start of each to its end and area.
    ranges: BTreeMap<u64, (u64, AreaId)>,
    areas: FxHashMap<AreaId, Area>,
    next: u64,
}

impl Areas {
    /// The same layout for a child, whose pages will be objects of its own.
    pub fn fork(&self) -> Self {
        let mut child = self.clone();
        child.areas.values_mut().for_each(|area| area.object = None);
        child
    }

    pub fn get(&mut self, id: AreaId) -> &mut Area {
        self.areas
            .get_mut(&id)
            .expect("an area lives as long as a range names it")
    }

    pub fn objects(&self) -> impl Iterator<Item = ObjectId> + '_ {
        self.areas.values().filter_map(|area| area.object)
    }

    /// The areas that have some of `pages`.
    pub fn within(&self, pages: Range<u64>) -> Vec<AreaId> {
        let below = self.ranges.range(..pages.end).rev();
        let overlapping = below.take_while(|(_, (end, _))| *end > pages.start);
        overlapping.map(|(_, &(_, id))| id).collect()
    }

    /// The range that holds a page, and its area.
    pub fn find(&self, page: u64) -> Option<(Range<u64>, AreaId)> {
        let (&start, &(end, id)) = self.ranges.range(..=page).next_back()?;
        (page < end).then_some((start..end, id))
    }

    /// Like [`Areas::find`], but gives a page that has no area one that fills its gap in `mapping`.
    pub fn cover(
        &mut self,
        page: u64,
        mapping: &Range<u64>,
        label: impl FnOnce() -> Label,
    ) -> (Range<u64>, AreaId) {
        self.find(page).unwrap_or_else(|| {
            let below = self
                .ranges
                .range(..=page)
                .next_back()
                .map_or(0, |(_, &(end, _))| end);
            let above = self
                .ranges
                .range(page..)
                .next()
                .map_or(u64::MAX, |(&start, _)| start);
            let gap = below.max(mapping.start.min(page))..above.min(mapping.end.max(page + 1));
            (gap.clone(), self.add(gap, label(), 0))
        })
    }

    /// Makes an area of pages that have none.
    pub fn add(&mut self, pages: Range<u64>, label: Label, mapped_at: u64) -> AreaId {
        let same = |(id, area): (&AreaId, &Area)| (area.label == label).then_some(*id);
        let existing = label
            .is_unique()
            .then(|| self.areas.iter().find_map(same))
            .flatten();
        let id = existing.unwrap_or_else(|| {
            self.next += 1;
            self.areas.insert(
                AreaId(self.next),
                Area {
                    label,
                    object: None,
                    mapped_at,
                    pages: 0,
                },
            );
            AreaId(self.next)
        });
        self.extend(id, pages);
        id
    }

    /// Adds pages that have no area to one that exists.
    pub fn extend(&mut self, id: AreaId, mut pages: Range<u64>) {
        self.get(id).pages += pages.end - pages.start;
        if let Some((below, _)) = self
            .find(pages.start.wrapping_sub(1))
            .filter(|found| found.1 == id)
        {
            pages.start = below.start;
        }
        if let Some((above, _)) = self.find(pages.end).filter(|found| found.1 == id) {
            self.ranges.remove(&above.start);
            pages.end = above.end;
        }
        self.ranges.insert(pages.start, (pages.end, id));
    }

    /// Takes pages out of their areas, and returns the areas that have none left.
    pub fn remove(&mut self, pages: &Range<u64>) -> Vec<Area> {
        let mut emptied = Vec::new();
        if pages.is_empty() {
            return emptied;
        }
        while let Some((&start, &(end, id))) = self.ranges.range(..pages.end).next_back()
            && end > pages.start
        {
            self.ranges.remove(&start);
            if start < pages.start {
                self.ranges.insert(start, (pages.start, id));
            }
            if end > pages.end {
                self.ranges.insert(pages.end, (end, id));
            }
            let area = self.get(id);
            area.pages -= end.min(pages.end) - start.max(pages.start);
            if area.pages == 0 {
                emptied.extend(self.areas.remove(&id));
            }
        }
        emptied
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_area_survives_a_hole_and_ends_with_its_last_page() {
        let mut areas = Areas::default();
        let id = areas.add(10..40, Label::Plain, 0);
        assert!(areas.remove(&(20..30)).is_empty());
        assert_eq!((areas.find(15), areas.find(25)), (Some((10..20, id)), None));
        assert_eq!(areas.find(39), Some((30..40, id)));
        assert_eq!(areas.remove(&(0..100)).len(), 1);
    }

    #[test]
    fn neighbours_stay_apart_and_the_heap_grows() {
        let mut areas = Areas::default();
        let first = areas.add(10..20, Label::Plain, 0);
        let (range, second) = areas.cover(25, &(10..30), || Label::Plain);
        assert!(range == (20..30) && first != second);

        let (_, heap) = areas.cover(100, &(100..110), || Label::Heap);
        areas.cover(115, &(100..120), || Label::Heap);
        assert_eq!(areas.find(100), Some((100..120, heap)));
        assert_eq!(areas.get(heap).pages, 20);
    }
}
