//! Frames that are kept from the policy: those of pinned pages.

use super::{Kernel, Stop};
use crate::engine::{Change, Memory, Policy};
use crate::trace::{Page, Pages};

impl Kernel<'_> {
    /// Keeps pages in memory from now on, loading at no charge those that are not there.
    pub fn pin(
        &mut self,
        pages: Pages,
        policy: &mut dyn Policy,
        memory: &mut Memory,
    ) -> Result<(), Stop> {
        for page in pages.only(!self.words[pages.word as usize].pinned).iter() {
            if memory.is_evictable(page) {
                policy.release(page);
                memory.vacate(page);
            } else {
                self.journal.note(Change::Loaded, page, memory);
            }
            self.pin_new(page, policy, memory)?;
        }
        Ok(())
    }

    pub(super) fn pin_new(
        &mut self,
        page: Page,
        policy: &mut dyn Policy,
        memory: &mut Memory,
    ) -> Result<(), Stop> {
        self.make_room(page, policy, memory)?;
        self.words[page.word()].pinned |= page.mask();
        self.pinned += 1;
        memory.used += 1;
        Ok(())
    }
}
