//! Pages by the tick at which they are due back, open at both ends.
//!
//! It is a binary trie over those ticks whose entries are words of pages. Entries wait unsorted at
//! the root, and are split and passed down only along the way to an end that is asked for.

use super::Bitmap;
use super::sliced::{Sliced, constant, less};
use crate::trace::Pages;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

#[derive(Clone, Copy)]
pub(crate) enum End {
    Earliest = 0,
    Latest = 1,
}

#[derive(Default)]
struct Node {
    unsorted: Vec<Pages>,
    children: [Option<Box<Node>>; 2],
    /// A leaf's words. They stay here, so that a page which joins them does not have all sorted again.
    words: BinaryHeap<Reverse<u32>>,
}

/// Ties go to the lowest page id. A page's tick is kept by the caller, and may change only while
/// the page is out.
pub(crate) struct Calendar {
    members: Bitmap,
    words: u32,
    /// It also holds pages that have left, or have come back with another tick.
    root: Node,
    /// The tick and the word last found at each end, while nothing can have got ahead of them.
    fronts: [Option<(u64, u32)>; 2],
    /// Entries that may still be added before the trie is started afresh.
    room: u32,
}

impl Calendar {
    pub fn new(page_ids: usize) -> Self {
        Self {
            members: Bitmap::new(page_ids),
            words: (page_ids / 64) as u32,
            root: Node::default(),
            fronts: Default::default(),
            room: 0,
        }
    }

    #[inline(always)]
    pub fn insert(&mut self, pages: Pages, due: &Sliced) {
        self.members.set(pages);
        if pages.is_empty() || self.room == 0 {
            return;
        }
        self.room -= 1;
        self.root.unsorted.push(pages);
        for (front, end) in self.fronts.iter_mut().zip([End::Earliest, End::Latest]) {
            front.take_if(|&mut (tick, _)| {
                let behind = match end {
                    End::Earliest => less(constant(tick), due.of(pages.word)),
                    End::Latest => less(due.of(pages.word), constant(tick)),
                };
                pages.bits & !behind != 0
            });
        }
    }

    #[inline(always)]
    pub fn remove(&mut self, pages: impl Into<Pages>) {
        self.members.clear(pages);
    }

    /// The tick at one end, and the first pages that are due then.
    #[inline(always)]
    pub fn first(&mut self, end: End, due: &Sliced) -> Option<(u64, Pages)> {
        if self.room == 0 {
            self.start_afresh();
        }
        let (front, members) = (&mut self.fronts[end as usize], &self.members);
        loop {
            if let Some((tick, word)) = *front {
                let pages = due_at(tick, word, members, due);
                if !pages.is_empty() {
                    return Some((tick, pages));
                }
            }
            *front = self.root.first(end, 0, due.width(), members, due);
            (*front)?;
        }
    }

    #[cold]
    fn start_afresh(&mut self) {
        let all = (0..self.words).map(|word| Pages {
            word,
            bits: self.members.word(word as usize),
        });
        self.root = Node {
            unsorted: all.filter(|pages| !pages.is_empty()).collect(),
            ..Node::default()
        };
        self.fronts = Default::default();
        self.room = 4 * self.words + 64;
    }
}

#[inline(always)]
fn due_at(tick: u64, word: u32, members: &Bitmap, due: &Sliced) -> Pages {
    let bits = members.word(word as usize);
    due.matching(Pages { word, bits }, tick)
}

impl Node {
    /// The tick and the word at one end of a node whose ticks are `tick` but for the lowest `bits`.
    fn first(
        &mut self,
        end: End,
        tick: u64,
        bits: usize,
        members: &Bitmap,
        due: &Sliced,
    ) -> Option<(u64, u32)> {
        let Some(bit) = bits.checked_sub(1) else {
            (self.words).extend(self.unsorted.drain(..).map(|pages| Reverse(pages.word)));
            while due_at(tick, self.words.peek()?.0, members, due).is_empty() {
                self.words.pop();
            }
            return Some((tick, self.words.peek()?.0));
        };
        for pages in self.unsorted.drain(..) {
            let pages = pages.only(members.word(pages.word as usize));
            let ones = due.having(pages.word, bit);
            for (child, part) in self
                .children
                .iter_mut()
                .zip([pages.only(!ones), pages.only(ones)])
            {
                if !part.is_empty() {
                    child.get_or_insert_default().unsorted.push(part);
                }
            }
        }
        for side in [end as usize, 1 - end as usize] {
            let (child, tick) = (self.children[side].as_mut(), tick | (side as u64) << bit);
            match child.and_then(|child| child.first(end, tick, bit, members, due)) {
                found @ Some(_) => return found,
                None => self.children[side] = None,
            }
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::collections::BTreeMap;

    #[test]
    fn its_ends_are_those_of_a_plain_search() {
        let mut rng = fastrand::Rng::with_seed(1);
        for ticks in [1, 4, 1000] {
            let (mut calendar, mut due) = (Calendar::new(192), Sliced::new(192, ticks));
            let mut plain = BTreeMap::new();
            for _ in 0..3000 {
                let bits = (0..4).fold(u64::MAX, |bits, _| bits & rng.u64(..));
                let (pages, tick) = (
                    Pages {
                        word: rng.u32(..3),
                        bits,
                    },
                    rng.u64(..ticks),
                );
                due.set(pages, constant(tick));
                calendar.insert(pages, &due);
                plain.extend(pages.iter().map(|page| (page, tick)));
                for _ in 0..rng.u8(..10) {
                    let all = plain.iter().map(|(&page, &tick)| (tick, page));
                    let (end, expected) = match rng.bool() {
                        true => (End::Earliest, all.min()),
                        false => (End::Latest, all.min_by_key(|&(tick, page)| (!tick, page))),
                    };
                    let found = calendar.first(end, &due);
                    assert_eq!(found.map(|(tick, run)| (tick, run.first())), expected);
                    if let Some((_, page)) = expected {
                        calendar.remove(page);
                        plain.remove(&page);
                    }
                }
            }
        }
    }
}
