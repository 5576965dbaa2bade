//! For policies that work on words of pages: a single page is a word with one bit.

/// Within `impl Policy`, writes `hit` as a call of `hit_word`, and `release` as one of
/// `release_word`. The policy must have those, since their defaults call back.
macro_rules! by_word {
    (hit) => {
        #[inline(always)]
        fn hit(&mut self, page: Page, memory: &mut Memory) {
            self.hit_word(page.into(), memory);
        }
    };
    (release) => {
        #[inline(always)]
        fn release(&mut self, page: Page) {
            self.release_word(page.into());
        }
    };
    (hit, release) => {
        by_word!(hit);
        by_word!(release);
    };
}

pub(crate) use by_word;
