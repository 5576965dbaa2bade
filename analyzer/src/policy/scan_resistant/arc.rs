//! ARC (Megiddo and Modha, 2003): pages used once and pages used again have an LRU list each, and
//! the ghosts of evicted pages show which list deserves more of the memory.

use crate::collections::{Entry, Lane, Queue};
use crate::engine::{Memory, Policy};
use crate::policy::Kind;
use crate::policy::support::{by_word, capacity, first_use};
use crate::trace::{Page, Pages};

pub(crate) const KIND: Kind = Kind {
    name: "arc",
    aliases: &[],
    summary: "balances a list of pages used once against one of pages used again",
    parameters: &[],
    run: |_, job| {
        first_use::run_either(
            job,
            || Arc::<Page>::new(job.page_ids()),
            || Arc::<Pages>::new(job.page_ids()),
        )
    },
};

/// In the paper's names: T1, T2, B1, B2 and p.
struct Arc<E> {
    once: Queue<4, E>,
    again: Queue<4, E>,
    once_ghosts: Queue<4, E>,
    again_ghosts: Queue<4, E>,
    /// The length that `once` should have.
    target: f64,
}

impl<E: Entry> Arc<E> {
    fn new(page_ids: usize) -> Self {
        let [once, again, once_ghosts, again_ghosts] = Lane::all(page_ids).map(Queue::in_lane);
        Self {
            once,
            again,
            once_ghosts,
            again_ghosts,
            target: 0.0,
        }
    }

    #[inline(always)]
    fn held(&self) -> usize {
        self.once.len() + self.again.len()
    }
}

impl<E: Entry> Policy for Arc<E> {
    by_word!(release);

    #[inline(always)]
    fn hit(&mut self, page: Page, _: &mut Memory) {
        self.once.remove(page);
        self.again.push(page);
    }

    #[inline(always)]
    fn hit_word(&mut self, pages: Pages, _: &mut Memory) {
        self.once.remove(pages);
        self.again.push(pages);
    }

    #[inline(always)]
    fn miss(&mut self, page: Page, memory: &mut Memory) {
        let (once, again) = (
            self.once_ghosts.len() as f64,
            self.again_ghosts.len() as f64,
        );
        if self.once_ghosts.contains(page) {
            let most = capacity(self.held(), memory) as f64;
            self.target = (self.target + (again / once).max(1.0)).min(most);
        } else if self.again_ghosts.contains(page) {
            self.target = (self.target - (once / again).max(1.0)).max(0.0);
        }
    }

    #[inline(always)]
    fn evict(&mut self, incoming: Page, _: &mut Memory) -> Page {
        let once = self.once.len() as f64;
        let is_over = once > self.target
            || once == self.target && once > 0.0 && self.again_ghosts.contains(incoming);
        let (list, ghosts) = if is_over || self.again.len() == 0 {
            (&mut self.once, &mut self.once_ghosts)
        } else {
            (&mut self.again, &mut self.again_ghosts)
        };
        let victim = list.pop().expect("a page is held");
        ghosts.push(victim);
        victim
    }

    #[inline(always)]
    fn admit(&mut self, page: Page, memory: &mut Memory) {
        if self.once_ghosts.remove(page) | self.again_ghosts.remove(page) {
            return self.again.push(page);
        }
        self.once.push(page);
        let frames = capacity(self.held(), memory);
        self.once_ghosts.truncate(frames - self.once.len());
        self.again_ghosts
            .truncate(2 * frames - self.held() - self.once_ghosts.len());
    }

    #[inline(always)]
    fn warm_up(&self, page: Page) {
        self.once.warm_up(page);
    }

    #[inline(always)]
    fn release_word(&mut self, pages: Pages) {
        self.once.remove(pages);
        self.again.remove(pages);
    }

    fn forget(&mut self, pages: Pages) {
        self.once_ghosts.remove(pages);
        self.again_ghosts.remove(pages);
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{string, victims};

    #[test]
    fn a_ghost_moves_the_target() {
        // 1 is used twice, so with a target of 0 page 2 goes for 3. The return of 2 raises the
        // target to 1: page 3 may stay, and 1 goes. Its return lowers the target, and 3 goes.
        assert_eq!(victims("arc", &string("1 1 2 3 2 1"), 2), [2, 1, 3]);
    }
}
