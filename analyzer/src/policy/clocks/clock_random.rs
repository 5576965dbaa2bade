//! A clock with no hand: it probes frames at random, clearing bits, until it finds one clear.

use crate::collections::{Bitmap, Frames};
use crate::engine::{Memory, Policy};
use crate::policy::Kind;
use crate::policy::support::by_word;
use crate::trace::{Page, Pages};

pub(crate) const KIND: Kind = Kind {
    name: "clock-random",
    aliases: &[],
    summary: "probes random frames, clearing reference bits, until one is clear",
    parameters: &[],
    run: |_, job| {
        job.run(&mut ClockRandom {
            frames: Frames::new(job.page_ids()),
            referenced: Bitmap::new(job.page_ids()),
            rng: fastrand::Rng::with_seed(job.seed()),
        })
    },
};

struct ClockRandom {
    frames: Frames,
    referenced: Bitmap,
    rng: fastrand::Rng,
}

impl Policy for ClockRandom {
    by_word!(hit);

    #[inline]
    fn hit_word(&mut self, pages: Pages, _: &mut Memory) {
        self.referenced.set(pages);
    }

    #[inline]
    fn evict(&mut self, _: Page, _: &mut Memory) -> Page {
        self.frames.drop_locked(0);
        loop {
            let frame = self.rng.u32(..self.frames.len() as u32) as usize;
            if self
                .frames
                .page(frame)
                .is_some_and(|page| !self.referenced.clear(page))
            {
                return self.frames.take(frame);
            }
        }
    }

    #[inline]
    fn admit(&mut self, page: Page, _: &mut Memory) {
        self.frames.insert(page);
        self.referenced.set(page);
    }

    fn release(&mut self, page: Page) {
        self.frames.remove(page);
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{share_of_seeds, string};

    #[test]
    fn a_page_goes_on_its_second_probe() {
        // For 3, the first of 1 and 2 to be probed twice goes; the other has been probed in half
        // the cases. For 4, page 3 then goes with chance 1/4 if so and 1/2 if not: 3/8 in all.
        let share = share_of_seeds("clock-random", &string("1 2 3 4"), 2, |victims| {
            victims[1] == 3
        });
        assert!((share - 0.375).abs() < 0.03, "{share}");
    }
}
