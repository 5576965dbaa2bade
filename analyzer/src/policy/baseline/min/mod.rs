//! Belady's optimal policy (1966): evict the page whose next use is furthest away.

mod waiting;

use crate::Result;
use crate::engine::{Job, Memory, Outcome, Policy};
use crate::policy::Kind;
use crate::policy::support::by_word;
use crate::trace::{Future, FutureCursor, Page, Pages, WordFutureCursor};
use waiting::{Run, Single, Waiting};

pub(crate) const KIND: Kind = Kind {
    name: "min",
    aliases: &["opt", "belady"],
    summary: "optimal: evicts the page whose next use is furthest away",
    parameters: &[],
    run: |_, job| match job.trace().moves_whole_words() && !job.prefetches() {
        true => run_by_word(job),
        false => run_by_page(job),
    },
};

fn run_by_page(job: &Job) -> Result<Outcome> {
    let future = job.trace().future()?;
    let mut next_use = Vec::new();
    if job.prefetches() {
        next_use.clone_from(&future.first_use);
        next_use.resize(job.page_ids(), Future::NEVER);
    }
    let waiting = Waiting::new(job.layout().words(), job.trace().positions()?);
    let mut min = ByPage {
        future: FutureCursor::new(future),
        waiting,
        next_use,
    };
    let outcome = job.run(&mut min);
    min.future.failure.map_or(outcome, Err)
}

fn run_by_word(job: &Job) -> Result<Outcome> {
    let waiting = Waiting::new(job.layout().words(), job.trace().positions()?);
    let mut min = ByWord {
        future: job.trace().word_future()?,
        waiting,
    };
    let outcome = job.run(&mut min);
    min.future.failure.map_or(outcome, Err)
}

struct ByPage {
    future: FutureCursor,
    waiting: Waiting<Single>,
    /// Kept only where pages are prefetched.
    next_use: Vec<u32>,
}

impl Policy for ByPage {
    by_word!(release);

    #[inline(always)]
    fn hit(&mut self, page: Page, memory: &mut Memory) {
        let next_use = self.future.next_use(memory.position());
        if let Some(kept) = self.next_use.get_mut(page.index()) {
            *kept = next_use;
        }
        self.waiting.advance(memory.position());
        self.waiting.add(page.into(), next_use);
    }

    #[inline(always)]
    fn evict(&mut self, _: Page, memory: &mut Memory) -> Page {
        self.waiting.pop(memory)
    }

    #[inline(always)]
    fn admit(&mut self, page: Page, memory: &mut Memory) {
        self.hit(page, memory);
    }

    /// The page's references may have passed unseen while it was locked.
    fn prefetch(&mut self, page: Page, memory: &mut Memory) {
        let next_use = self.next_use[page.index()];
        let is_ahead = u64::from(next_use) > memory.position();
        self.waiting
            .add(page.into(), if is_ahead { next_use } else { Future::NEVER });
    }

    fn release_word(&mut self, pages: Pages) {
        self.waiting.remove(pages);
    }
}

struct ByWord {
    future: WordFutureCursor,
    waiting: Waiting<Run>,
}

impl Policy for ByWord {
    by_word!(hit, release);

    #[inline(always)]
    fn hit_word(&mut self, pages: Pages, memory: &mut Memory) {
        let (start, groups) = self.future.step_at(memory.position());
        self.waiting.advance(start);
        for group in groups.iter().filter(|group| group.bits & pages.bits != 0) {
            self.waiting.add(pages.only(group.bits), group.next_use);
        }
    }

    #[inline(always)]
    fn evict(&mut self, _: Page, memory: &mut Memory) -> Page {
        self.waiting.pop(memory)
    }

    #[inline(always)]
    fn admit(&mut self, page: Page, memory: &mut Memory) {
        self.hit(page, memory);
    }

    fn release_word(&mut self, pages: Pages) {
        self.waiting.remove(pages);
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::assert_same_as_plain;

    #[test]
    fn whole_words_give_the_same_counts_as_single_pages() {
        assert_same_as_plain("min", super::run_by_page);
    }
}
