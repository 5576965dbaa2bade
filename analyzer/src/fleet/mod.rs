//! One limit for all of a workload's days and replicas, from traces and stored profiles of any
//! number of hosts.

mod inventory;

pub use inventory::Inventory;

use crate::advise::{Advice, Options, Standing, advise_profile};
use crate::profile::{Profile, stored};
use crate::transform::Point;
use crate::workloads::Owner;
use crate::{Error, Result};
use pagetrail_formats::{Header, Name};
use rayon::prelude::*;
use std::collections::BTreeMap;
use std::ops::Range;
use std::path::PathBuf;

/// Past this many files of one owner, each is folded whole as it is read. Its hours take 250 KiB.
const MOST_HOURLY_FILES: usize = 256;

/// Profiles by their owner. Stored ones are read only when their owner's turn comes.
#[derive(Default)]
pub struct Fleet {
    owners: BTreeMap<Owner, Parts>,
    /// Only the stored windows that overlap the time from this one are used.
    pub from: Option<Point>,
    /// Likewise, up to this one.
    pub to: Option<Point>,
}

#[derive(Default)]
struct Parts {
    profiles: Vec<Profile>,
    files: Vec<PathBuf>,
}

/// What a fleet needs.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Overview {
    /// A row for each owner. Those at risk come first, and then the largest.
    pub owners: Vec<Standing>,
    /// Likewise for each replica by itself, if that was asked for.
    pub replicas: Vec<Standing>,
    /// The advice in full, if there is just one owner.
    pub advice: Option<Advice>,
    /// The stored profiles that were left out, and why.
    pub unreadable: Vec<(PathBuf, Error)>,
}

impl Fleet {
    /// Adds the profile of one workload, such as a trace gives.
    pub fn add(&mut self, profile: Profile) {
        if let Some(header) = profile.header() {
            self.parts(&header.target).profiles.push(profile);
        }
    }

    /// Adds a stored profile, whose label has this `target`.
    pub fn add_stored(&mut self, path: PathBuf, target: &Name) {
        self.parts(target).files.push(path);
    }

    fn parts(&mut self, target: &Name) -> &mut Parts {
        self.owners.entry(Owner::of_target(target)).or_default()
    }

    /// Keeps the owners of this name, or else those that [fit](Owner::fits) it. Fails if none does.
    pub fn choose(&mut self, words: &str) -> Result<()> {
        let is_exact = |owner: &Owner| owner.name.to_string() == words;
        let has_exact = self.owners.keys().any(is_exact);
        let is_meant = |owner: &Owner| is_exact(owner) || (!has_exact && owner.fits(words));
        let others = self.owners.extract_if(.., |owner, _| !is_meant(owner));
        let others: Vec<_> = others
            .map(|(owner, _)| owner.name.to_shell_word())
            .collect();
        if !self.owners.is_empty() {
            return Ok(());
        }
        Err(Error::Usage(format!(
            "--owner {}: no row has that name, or that between its slashes; the first names are {}",
            Name::from(words),
            others[..others.len().min(8)].join(", ")
        )))
    }

    /// Advises on each owner, on all cores.
    pub fn advise(mut self, options: &Options, by_replica: bool) -> Result<Overview> {
        let owners = std::mem::take(&mut self.owners);
        let is_alone = owners.len() == 1;
        let options = Options {
            hints: false,
            curve: options.curve && is_alone,
            ..options.clone()
        };
        let advise = |(owner, parts): (Owner, Parts)| {
            let mut own = Overview::default();
            let profile = self.merged(parts, &mut own.unreadable);
            if !profile.is_empty() {
                let advice = advise_profile(&profile, &options)?;
                let standing = Standing::for_replicas(&owner, &profile, &advice, &options)?;
                if by_replica {
                    own.replicas = replicas(&profile, &options)?;
                }
                (own.owners, own.advice) = (vec![standing], is_alone.then_some(advice));
            }
            Ok(own)
        };
        let each: Result<Vec<_>> = owners.into_par_iter().map(advise).collect();
        let mut all = Overview::default();
        for own in each? {
            all.owners.extend(own.owners);
            all.replicas.extend(own.replicas);
            all.unreadable.extend(own.unreadable);
            all.advice = own.advice;
        }
        Standing::sort(&mut all.owners);
        Standing::sort(&mut all.replicas);
        Ok(all)
    }

    fn merged(&self, parts: Parts, unreadable: &mut Vec<(PathBuf, Error)>) -> Profile {
        let has_many = parts.files.len() > MOST_HOURLY_FILES;
        let read = |path: PathBuf| {
            let file = std::fs::File::open(&path).map_err(|error| Error::Trace(error.into()));
            let mut profile = file.and_then(stored::read).map_err(|error| (path, error))?;
            profile.retain(|header, epochs, time| self.covers(header, epochs, time));
            if has_many {
                profile.fold_runs();
            }
            Ok(profile)
        };
        let each: Vec<_> = parts.files.into_par_iter().map(read).collect();
        let sound = each
            .into_iter()
            .filter_map(|it| it.map_err(|it| unreadable.push(it)).ok());
        sound.chain(parts.profiles).collect()
    }

    fn covers(&self, header: &Header, epochs: &Range<u64>, time: &Range<u64>) -> bool {
        let against = |point| match point {
            Point::Epoch(index) => (epochs.clone(), index),
            Point::Elapsed(ns) => (time.clone(), ns),
            Point::Clock(ns) => {
                let unix = |ns: u64| ns.saturating_add(header.started_unix_ns.unwrap_or(0));
                (unix(time.start)..unix(time.end), ns)
            }
        };
        (self.from.map(against)).is_none_or(|(own, from)| from < own.end)
            && (self.to.map(against)).is_none_or(|(own, to)| own.start <= to)
    }
}

fn replicas(profile: &Profile, options: &Options) -> Result<Vec<Standing>> {
    let options = options.figures_only();
    let advise = |own: &Profile| {
        let advice = advise_profile(own, &options)?;
        Ok(Standing::for_target(&own.runs[0].header.target, &advice))
    };
    profile.replicas().iter().map(advise).collect()
}
