//! Whether the workload comes back to the file names that it has looked up.

use pagetrail_formats::Lookups;
use rustc_hash::FxHashMap;

/// The names that one sampled name stands for, as in `bpf/lookups.h`.
const SCALE: u64 = 16;
/// A name is visited anew once this many sampled names have had a visit since. An inode that is
/// used again sooner takes too little room to matter.
const VISITS_BETWEEN: u64 = 8;
/// Four million names. Any further one counts as new each time.
const MOST_NAMES: usize = 1 << 18;

struct Name {
    last_visit: u64,
    has_returned: bool,
}

#[derive(Default)]
pub struct Names {
    by_hash: FxHashMap<u64, Name>,
    visits: u64,
    epoch: Lookups,
}

impl Names {
    pub fn look_up(&mut self, hash: u64) {
        let name = match self.by_hash.get_mut(&hash) {
            Some(name) if self.visits - name.last_visit < VISITS_BETWEEN => return,
            known => known,
        };
        self.visits += 1;
        if let Some(name) = name {
            name.last_visit = self.visits;
            self.epoch.returns += SCALE;
            self.epoch.returned += SCALE * u64::from(!name.has_returned);
            name.has_returned = true;
            return;
        }
        self.epoch.new += SCALE;
        if self.by_hash.len() < MOST_NAMES {
            let name = Name {
                last_visit: self.visits,
                has_returned: false,
            };
            self.by_hash.insert(hash, name);
        }
    }

    pub fn end_epoch(&mut self) -> Lookups {
        let ended = std::mem::take(&mut self.epoch);
        self.epoch.returned_before = ended.returned_before + ended.returned;
        ended
    }
}
