//! Sprite (Nelson, 1988): a clock for process memory and exact LRU for files. The two trade frames
//! by comparing the ages of their oldest pages, with file pages made to seem older.

use crate::collections::{Bitmap, Queue};
use crate::engine::{Memory, Policy};
use crate::policy::support::by_word;
use crate::policy::{Kind, Parameter, Values};
use crate::trace::{Page, Pages};

pub(crate) const KIND: Kind = Kind {
    name: "sprite",
    aliases: &[],
    summary: "a clock for process memory and LRU for files, whose pages age faster",
    parameters: &[Parameter {
        name: "bias",
        default: "2",
        values: Values::Real(0.0, 1_000_000.0),
        help: "how many times as fast a file page ages",
    }],
    run: |arguments, job| {
        job.run(&mut Sprite {
            files: Queue::new(job.page_ids()),
            ring: Queue::new(job.page_ids()),
            referenced: Bitmap::new(job.page_ids()),
            last_use: vec![0; job.page_ids()],
            bias: arguments.number("bias"),
        })
    },
};

struct Sprite {
    files: Queue,
    /// Process memory, from the hand on.
    ring: Queue,
    referenced: Bitmap,
    /// In references. For process memory, it is when the hand last found the page referenced.
    last_use: Vec<u64>,
    bias: f64,
}

impl Sprite {
    /// Turns the hand until it rests on a page that is not referenced.
    #[inline]
    fn clock_candidate(&mut self, now: u64) -> Option<Page> {
        loop {
            let front = self.ring.front()?;
            let passed = front.before_any(!self.referenced.word(front.word as usize));
            if passed.is_empty() {
                return Some(front.first());
            }
            self.referenced.clear(passed);
            self.ring.push(passed);
            passed
                .iter()
                .for_each(|page| self.last_use[page.index()] = now);
        }
    }
}

impl Policy for Sprite {
    by_word!(hit, release);

    #[inline]
    fn hit_word(&mut self, pages: Pages, memory: &mut Memory) {
        if memory.is_swap_backed(pages.first()) {
            return self.referenced.set(pages);
        }
        self.files.push(pages);
        for (page, time) in pages.iter().zip(memory.position()..) {
            self.last_use[page.index()] = time;
        }
    }

    #[inline]
    fn evict(&mut self, _: Page, memory: &mut Memory) -> Page {
        let now = memory.position();
        let candidates = (self.files.oldest(), self.clock_candidate(now));
        let age = |page: Page| (now - self.last_use[page.index()]) as f64;
        let victim = match candidates {
            (Some(file), Some(other)) if age(file) * self.bias < age(other) => other,
            (file, other) => file.or(other).expect("a page is held"),
        };
        self.release(victim);
        victim
    }

    #[inline]
    fn admit(&mut self, page: Page, memory: &mut Memory) {
        if memory.is_swap_backed(page) {
            self.ring.push(page);
        }
        self.hit(page, memory);
    }

    #[inline(always)]
    fn release_word(&mut self, pages: Pages) {
        self.files.remove(pages);
        self.ring.remove(pages);
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{heap_and_file, victims};

    #[test]
    fn file_pages_age_faster() {
        // Page 100 is the heap's. At time 3 the hand finds it referenced, so file page 1 goes. Then
        // its age is 1, 2, 3, 4, 5 at the misses, while the older file page's is always 2.
        let trace = heap_and_file([100, 1, 2, 3, 4, 5, 6, 7, 8]);
        assert_eq!(victims("sprite:bias=1", &trace, 3), [1, 2, 3, 100, 4, 5]);
        assert_eq!(victims("sprite", &trace, 3), [1, 2, 3, 4, 5, 100]);
    }
}
