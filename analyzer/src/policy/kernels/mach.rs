//! Mach's FIFO with second chance: pages pass from an active queue through an inactive one, where a
//! use sends them back.

use crate::collections::Queue;
use crate::engine::{Memory, Policy};
use crate::policy::support::{Share, by_word};
use crate::policy::{Kind, Parameter, Values};
use crate::trace::{Page, Pages};

pub(crate) const KIND: Kind = Kind {
    name: "mach",
    aliases: &[],
    summary: "evicts from an inactive FIFO queue, from which a use returns a page to the active one",
    parameters: &[Parameter {
        name: "inactive",
        default: "0.334",
        values: Values::Real(0.0, 1.0),
        help: "the inactive queue's share of memory",
    }],
    run: |arguments, job| {
        job.run(&mut Mach {
            active: Queue::new(job.page_ids()),
            inactive: Queue::new(job.page_ids()),
            inactive_share: Share::new(arguments.number("inactive")),
        })
    },
};

struct Mach {
    active: Queue,
    inactive: Queue,
    inactive_share: Share,
}

impl Policy for Mach {
    by_word!(hit, release);

    #[inline]
    fn hit_word(&mut self, pages: Pages, _: &mut Memory) {
        let inactive = self.inactive.members(pages);
        if !inactive.is_empty() {
            self.inactive.remove(inactive);
            self.active.push(inactive);
        }
    }

    /// Refills the inactive queue so that it has its share once the victim is gone.
    #[inline]
    fn evict(&mut self, _: Page, _: &mut Memory) -> Page {
        let wanted = self
            .inactive_share
            .of(self.active.len() + self.inactive.len())
            + 1;
        while let lacking @ 1.. = wanted.saturating_sub(self.inactive.len())
            && let Some(oldest) = self.active.front()
        {
            let pages = oldest.lowest(lacking.min(64) as u32);
            self.active.remove(pages);
            self.inactive.push(pages);
        }
        self.inactive.pop().expect("a page is held")
    }

    #[inline]
    fn admit(&mut self, page: Page, _: &mut Memory) {
        self.active.push(page);
    }

    #[inline(always)]
    fn release_word(&mut self, pages: Pages) {
        self.active.remove(pages);
        self.inactive.remove(pages);
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{string, victims};

    #[test]
    fn only_a_use_while_inactive_saves_a_page() {
        // For 4, pages 1 and 2 turn inactive, and 1 goes despite its second use. The use of 2 puts
        // it behind 3 and 4 in the active queue; the use of 3, which is active, does nothing.
        assert_eq!(
            victims("mach", &string("1 2 3 1 4 2 3 5 6 7"), 3),
            [1, 3, 4, 2]
        );
    }
}
