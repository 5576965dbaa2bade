//! The Atlas learning program (Kilburn and others, 1962), which takes every page to be in a loop.
//!
//! With t the time since a page's last use and T its previous idle spell, it evicts a page with
//! t > T + 1; else, among pages with t > 0, the largest T - t; else the largest T. All three go by
//! one number that does not change while a page is idle: it is due back at its last use plus T.

use crate::collections::sliced::{Sliced, constant, difference};
use crate::collections::{Bitmap, Calendar, End};
use crate::engine::{Memory, Policy};
use crate::policy::Kind;
use crate::policy::support::{Ticker, Used, by_word};
use crate::trace::{EpochFacts, Page, Pages};

pub(crate) const KIND: Kind = Kind {
    name: "atlas",
    aliases: &[],
    summary: "expects each page back after its previous idle spell; evicts the overdue, then the furthest",
    parameters: &[],
    run: |_, job| {
        let (ticker, page_ids) = (Ticker::every(1), job.page_ids());
        let latest = 2 * ticker.last(job.trace());
        job.run_vectorized(&mut Atlas {
            ticker,
            now: Ticker::FIRST,
            last_use: Sliced::new(page_ids, latest),
            due: Sliced::new(page_ids, latest),
            known: Bitmap::new(page_ids),
            held: Bitmap::new(page_ids),
            used: Used::new(page_ids),
            is_crowded: false,
            unfiled: Used::new(page_ids),
            idle: Calendar::new(page_ids),
            busy: Calendar::new(page_ids),
        })
    },
};

struct Atlas {
    ticker: Ticker,
    now: u64,
    last_use: Sliced,
    due: Sliced,
    /// The pages that have had a use.
    known: Bitmap,
    held: Bitmap,
    used: Used,
    /// Whether this epoch has had to evict its own pages, and those used since it last did.
    is_crowded: bool,
    unfiled: Used,
    /// The pages with t > 0.
    idle: Calendar,
    /// The pages with t = 0. It is filled only when no others are left.
    busy: Calendar,
}

impl Atlas {
    /// Works out when this epoch's pages are due back, and adds them to `busy` if that is wanted.
    #[inline(always)]
    fn file(&mut self, as_busy: bool) {
        let now = self.now;
        for pages in if self.is_crowded {
            &self.unfiled
        } else {
            &self.used
        }
        .iter()
        {
            let (word, known) = (pages.word, self.known.word(pages.word as usize));
            // A page may have been filed in this epoch before.
            let again = if self.is_crowded {
                self.last_use.matching(pages, now).bits & known
            } else {
                0
            };
            if pages.bits & !known != 0 {
                self.last_use.set(pages.only(!known), constant(now));
                self.known.set(pages);
            }
            self.due.set(
                pages.only(!again),
                difference(constant(2 * now), self.last_use.of(word)),
            );
            self.last_use.set(pages, constant(now));
            if as_busy {
                self.busy
                    .insert(pages.only(self.held.word(word as usize)), &self.due);
            }
        }
        self.unfiled.clear();
        self.is_crowded = as_busy;
    }

    #[cold]
    fn busiest(&mut self) -> Option<(u64, Pages)> {
        self.file(true);
        self.busy.first(End::Latest, &self.due)
    }

    #[inline(always)]
    fn note(&mut self, pages: Pages) {
        self.used.note(pages);
        if self.is_crowded {
            self.unfiled.note(pages);
        }
    }
}

impl Policy for Atlas {
    by_word!(hit, release);

    #[inline(always)]
    fn hit_word(&mut self, pages: Pages, _: &mut Memory) {
        self.idle.remove(pages);
        self.note(pages);
    }

    #[inline(always)]
    fn evict(&mut self, _: Page, _: &mut Memory) -> Page {
        let found = match self.idle.first(End::Earliest, &self.due) {
            overdue @ Some((due, _)) if self.now > due + 1 => overdue,
            Some(_) => self.idle.first(End::Latest, &self.due),
            None => self.busiest(),
        };
        let victim = found.expect("a page is held").1.first();
        self.release(victim);
        victim
    }

    #[inline(always)]
    fn admit(&mut self, page: Page, _: &mut Memory) {
        self.held.set(page);
        self.note(page.into());
    }

    #[inline(always)]
    fn release_word(&mut self, pages: Pages) {
        self.held.clear(pages);
        self.idle.remove(pages);
        self.busy.remove(pages);
    }

    fn forget(&mut self, pages: Pages) {
        self.known.clear(pages);
        self.used.forget(pages);
        self.unfiled.forget(pages);
    }

    #[inline(always)]
    fn begin_epoch(&mut self, epoch: &EpochFacts, _: &mut Memory) {
        let Some(tick) = self.ticker.advance(epoch) else {
            return;
        };
        self.file(false);
        for pages in self.used.iter() {
            self.busy.remove(pages);
            self.idle
                .insert(pages.only(self.held.word(pages.word as usize)), &self.due);
        }
        self.used.clear();
        self.now = tick;
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{epochs, string, victims};

    #[test]
    fn an_overdue_page_goes_before_the_one_due_last() {
        // At time 5: page 1 has t = 5 and T = 0, so it is overdue; 2 has t = 2, T = 2; 3 has
        // t = 1, T = 2. At time 6 none is overdue, and T - t is -1 for 2, 0 for 3 and -1 for 4.
        assert_eq!(victims("atlas", &string("1 2 3 2 3 4 5"), 3), [1, 3]);
    }

    #[test]
    fn among_pages_of_this_epoch_the_longest_spell_goes() {
        // In the last epoch 1 and 2 have t = 0, with T = 1 and T = 3.
        assert_eq!(victims("atlas", &epochs("1 2 | 1 | 1 | 1 2 3"), 2), [2]);
    }

    #[test]
    fn a_spell_is_remembered_while_the_page_is_out() {
        // 1 and 2 go as overdue. 1 returns at time 4 with T = 4, so at time 5 its T - t = 3 beats
        // the -1 of page 3, which has T = 1 and t = 2.
        assert_eq!(
            victims("atlas", &epochs("1 | 2 | 3 | 3 | 1 | 4"), 2),
            [1, 2, 1]
        );
    }
}
