//! Full 2Q (Johnson and Shasha, 1994): new pages pass through a FIFO queue, and only those that
//! come back soon after leaving it enter the main LRU list.

use crate::collections::Queue;
use crate::engine::{Memory, Policy};
use crate::policy::support::{Share, by_word};
use crate::policy::{Kind, Parameter, Values};
use crate::trace::{Page, Pages};

pub(crate) const KIND: Kind = Kind {
    name: "2q",
    aliases: &[],
    summary: "new pages pass through a FIFO queue; those that soon return enter an LRU list",
    parameters: &[
        Parameter {
            name: "in",
            default: "0.25",
            values: Values::Real(0.0, 1.0),
            help: "the share of memory for new pages (Kin)",
        },
        Parameter {
            name: "out",
            default: "0.5",
            values: Values::Real(0.0, 8.0),
            help: "evicted pages remembered, as a share of memory (Kout)",
        },
    ],
    run: |arguments, job| {
        job.run(&mut TwoQ {
            new: Queue::new(job.page_ids()),
            main: Queue::new(job.page_ids()),
            ghosts: Queue::new(job.page_ids()),
            new_share: Share::new(arguments.number("in")),
            ghost_share: Share::new(arguments.number("out")),
            was_ghost: false,
        })
    },
};

/// In the paper's names: A1in, Am and A1out.
struct TwoQ {
    new: Queue,
    main: Queue,
    ghosts: Queue,
    new_share: Share,
    ghost_share: Share,
    /// Whether the page being loaded was a ghost.
    was_ghost: bool,
}

impl Policy for TwoQ {
    by_word!(hit, release);

    #[inline]
    fn hit_word(&mut self, pages: Pages, _: &mut Memory) {
        let in_main = self.main.members(pages);
        if !in_main.is_empty() {
            self.main.push(in_main);
        }
    }

    #[inline]
    fn miss(&mut self, page: Page, _: &mut Memory) {
        self.was_ghost = self.ghosts.remove(page);
    }

    #[inline]
    fn evict(&mut self, _: Page, _: &mut Memory) -> Page {
        let frames = self.new.len() + self.main.len();
        if self.new.len() <= self.new_share.of(frames)
            && let Some(victim) = self.main.pop()
        {
            return victim;
        }
        let victim = self.new.pop().expect("a page is held");
        self.ghosts.push(victim);
        self.ghosts.truncate(self.ghost_share.of(frames));
        victim
    }

    #[inline]
    fn admit(&mut self, page: Page, _: &mut Memory) {
        let list = if self.was_ghost {
            &mut self.main
        } else {
            &mut self.new
        };
        list.push(page);
    }

    #[inline(always)]
    fn release_word(&mut self, pages: Pages) {
        self.new.remove(pages);
        self.main.remove(pages);
    }

    fn forget(&mut self, pages: Pages) {
        self.ghosts.remove(pages);
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{string, victims};

    #[test]
    fn only_a_ghost_enters_the_main_list() {
        // Kin is 1 and Kout 2. The hit on 1 does not save it, but its return puts it in the main
        // list, where it outlasts the scan. 2 is forgotten by the time that it returns.
        let trace = string("1 2 3 4 1 5 1 6 7 2 8 9 10");
        assert_eq!(victims("2q", &trace, 4), [1, 2, 3, 4, 5, 6, 7, 2]);
    }
}
