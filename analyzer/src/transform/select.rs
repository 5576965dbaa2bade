//! `--object` and `--process`.

use super::held::{Declarations, Leftovers};
use super::{Transform, add_caveat};
use pagetrail_formats::{
    Activity, Block, Counters, Detail, Epoch, Error, Header, Name, ObjectId, ProcessId, Result,
    Source,
};
use rustc_hash::{FxHashMap, FxHashSet};

/// Whether `text` is `pattern`, in which `*` stands for anything.
pub(super) fn matches_glob(pattern: &str, text: &str) -> bool {
    let Some((first, rest)) = pattern.split_once('*') else {
        return pattern == text;
    };
    let (middle, last) = rest.rsplit_once('*').unwrap_or(("", rest));
    let inner = text.strip_prefix(first).and_then(|t| t.strip_suffix(last));
    let found = inner.and_then(|inner| {
        (middle.split('*')).try_fold(inner, |left, part| Some(left.split_once(part)?.1))
    });
    found.is_some()
}

/// The values of one flag.
struct Patterns {
    flag: &'static str,
    /// Each, and whether it has matched.
    list: Vec<(String, bool)>,
}

impl Patterns {
    fn new(flag: &'static str, list: &[String]) -> Self {
        let list = list.iter().map(|text| (text.clone(), false)).collect();
        Self { flag, list }
    }

    /// Digits are compared with `number`, and anything else with `name` by `test`.
    fn admit(&mut self, number: u64, name: &Name, test: fn(&str, &str) -> bool) -> bool {
        let name = name.to_string();
        let mut admitted = self.list.is_empty();
        for (pattern, matched) in &mut self.list {
            let hit = (pattern.parse()).map_or_else(|_| test(pattern, &name), |n: u64| n == number);
            *matched |= hit;
            admitted |= hit;
        }
        admitted
    }

    fn check(&self, fix: &str) -> Result<()> {
        let Some((pattern, _)) = self.list.iter().find(|(_, matched)| !matched) else {
            return Ok(());
        };
        let place = format!("{} '{}'", self.flag, Name::from(pattern.as_str()));
        Err(Error::invalid(place, "nothing in the trace matches", fix))
    }
}

#[derive(Clone, Copy)]
struct Chosen {
    process: Option<ProcessId>,
    is_private: bool,
    /// Whether any of its activity has been kept.
    used: bool,
}

/// Keeps the activity of some objects and some processes.
pub struct Select {
    object_patterns: Patterns,
    process_patterns: Patterns,
    objects: FxHashMap<ObjectId, Chosen>,
    processes: FxHashSet<ProcessId>,
    declarations: Declarations,
    leftovers: Leftovers,
    detail: Option<Detail>,
}

impl Select {
    /// Takes the patterns of `--object` and `--process`. An empty list keeps all.
    pub fn new(objects: &[String], processes: &[String]) -> Self {
        Self {
            object_patterns: Patterns::new("--object", objects),
            process_patterns: Patterns::new("--process", processes),
            objects: FxHashMap::default(),
            processes: FxHashSet::default(),
            declarations: Declarations::default(),
            leftovers: Leftovers::default(),
            detail: None,
        }
    }

    /// What has matched once stays chosen, whatever it is renamed to.
    fn choose(&mut self, epoch: &Epoch) {
        for process in &epoch.processes {
            if (self.process_patterns).admit(process.pid.into(), &process.name, matches_glob) {
                self.processes.insert(process.id);
            }
        }
        let in_name =
            |pattern: &str, name: &str| name.contains(pattern) || matches_glob(pattern, name);
        for object in &epoch.objects {
            if self
                .object_patterns
                .admit(object.id.0, &object.name, in_name)
            {
                self.objects.entry(object.id).or_insert(Chosen {
                    process: object.process,
                    is_private: object.kind.is_private(),
                    used: false,
                });
            }
        }
    }

    fn filter(&mut self, mut activity: Activity) -> Option<Activity> {
        let object = self.objects.get_mut(&activity.object)?;
        let is_chosen = |process: &ProcessId| self.processes.contains(process);
        let goes_by_owner = object.is_private || activity.users.is_empty();
        if self.process_patterns.list.is_empty()
            || activity.users.iter().any(is_chosen)
            || (goes_by_owner && object.process.as_ref().is_some_and(is_chosen))
        {
            object.used = true;
            activity.users.retain(is_chosen);
            self.leftovers.hand_to(&mut activity);
            return Some(activity);
        }
        // Another process's use of a shared object: only its effect on memory is kept.
        self.leftovers.absorb(&activity);
        (object.used && activity.frees()).then(|| Activity {
            object: activity.object,
            freed: activity.freed,
            gone: activity.gone,
            freed_ns: activity.freed_ns,
            ..Activity::default()
        })
    }
}

impl Transform for Select {
    fn describe(&self, header: &mut Header) {
        let text = "Only the objects or processes that a filter chose are in it.";
        add_caveat(&mut header.caveats, "filtered", text, true);
        if !self.process_patterns.list.is_empty() {
            let text = "Where other processes used an object in the same epoch as a chosen one, \
                        their pages are counted too.";
            add_caveat(&mut header.caveats, "shared-use", text, false);
        }
    }

    fn next_block(&mut self, source: &mut dyn Source) -> Result<Option<Block>> {
        let mut epoch = match source.next_block()? {
            Some(Block::Epoch(epoch)) => epoch,
            Some(Block::References(_)) => {
                let problem = "a reference string has no objects or processes";
                return Err(Error::invalid(
                    "--object or --process",
                    problem,
                    "leave it out",
                ));
            }
            None => {
                (self.object_patterns)
                    .check("`pagetrail classify` lists objects' ids and names")?;
                (self.process_patterns)
                    .check("`pagetrail info --processes` lists pids and names")?;
                return Ok(None);
            }
        };
        self.choose(&epoch);
        self.declarations.hold(&mut epoch);
        let activity = std::mem::take(&mut epoch.activity);
        epoch.activity = activity
            .into_iter()
            .filter_map(|a| self.filter(a))
            .collect();
        epoch.times.retain(|t| self.processes.contains(&t.process));
        // They describe the whole workload, and would be taken for the part's.
        epoch.counters = Counters::default();
        self.detail = source.detail().map(|whole| {
            let kept: FxHashSet<_> = epoch.activity.iter().map(|a| a.object).collect();
            let mut part = Detail::default();
            (part.objects, part.exit) = (whole.objects.clone(), whole.exit);
            part.objects.retain(|known| kept.contains(&known.object));
            part
        });
        self.declarations.release(&mut epoch);
        Ok(Some(Block::Epoch(epoch)))
    }

    fn detail<'a>(&'a self, _: &'a dyn Source) -> Option<&'a Detail> {
        self.detail.as_ref()
    }
}

#[cfg(test)]
mod tests {
    use super::matches_glob;

    #[test]
    fn a_star_stands_for_anything() {
        for pattern in ["*", "/a/b.db", "*.db", "/a/*", "/*/*.*", "/a/b*.db"] {
            assert!(matches_glob(pattern, "/a/b.db"), "{pattern}");
        }
        for pattern in ["", "/a", "*.d", "/a/b.d*.db", "*b*a*"] {
            assert!(!matches_glob(pattern, "/a/b.db"), "{pattern}");
        }
    }
}
