//! Where a feed's facts go: past the idle flags, if those are the source, and into the assembler.

use super::assembler::Assembler;
use super::directory::{Directory, News};
use super::facts::{Event, Fact, Step, Table, Tgid};
use super::idle::IdleFlags;
use super::reset::Found;
use super::roster::Roster;
use anyhow::Result;

pub struct Intake {
    /// Present if the source is `idle`.
    pub idle: Option<IdleFlags>,
    pub assembler: Assembler,
    /// Present if the target is a cgroup or the machine.
    pub directory: Option<Directory>,
    /// Present if its workloads are told apart.
    pub roster: Option<Roster>,
    /// What became of cgroups since the accountants last heard.
    pub news: Vec<News>,
    /// The process that a sample has come to, and what it has found there so far.
    pub visit: Option<(Tgid, Found)>,
}

impl Intake {
    pub fn enter(&mut self, event: Event<'_>) -> Result<()> {
        let mut unvisited = Found::default();
        let found = match &mut self.visit {
            Some((tgid, found)) if *tgid == event.tgid => found,
            _ => &mut unvisited,
        };
        if let Fact::Process(Step::Sampled, state) = &event.fact {
            found.has_slept = self.assembler.has_slept(event.tgid, state);
            found.has_second_mmu = state.has_second_mmu;
            found.private_pages = state.extents.unwrap_or_default().0.private_pages;
        }
        if let Fact::Table(table) = &event.fact {
            found.tables[usize::from(table.mapping.has_file)] += 1;
        }
        if let (Fact::Cgroup(id, fact), Some(directory)) = (&event.fact, &mut self.directory) {
            self.news.extend(directory.enter(*id, fact));
        }
        let flagged;
        let fact = match (&mut self.idle, event.fact) {
            // Reading a flag that is set costs as much as setting it.
            (Some(idle), Fact::Table(table)) if !found.has_slept || is_used(table) => {
                flagged = idle.add_flags(table)?;
                Fact::Table(&flagged)
            }
            (
                Some(idle),
                Fact::Cached {
                    file,
                    table,
                    is_first_look,
                },
            ) => {
                flagged = idle.add_flags(table)?;
                Fact::Cached {
                    file,
                    table: &flagged,
                    is_first_look,
                }
            }
            (_, Fact::Process(step @ (Step::Found | Step::Forked | Step::Executed), mut state)) => {
                if let Some((roster, directory)) = self.roster.as_mut().zip(self.directory.as_mut())
                {
                    state.workload = roster.place(state.cgroup, directory, &self.assembler);
                }
                Fact::Process(step, state)
            }
            (_, fact) => fact,
        };
        // The bits of hugetlb pages cannot be cleared.
        if let Fact::Table(table) = &fact
            && is_used(table)
            && !table.mapping.is_hugetlb
        {
            found.has_used_file |= table.mapping.has_file;
            found.has_used_anonymous |= !table.mapping.has_file;
        }
        self.assembler.enter(Event { fact, ..event });
        Ok(())
    }
}

fn is_used(table: &Table<'_>) -> bool {
    table.words.iter().any(|word| word.accessed != 0)
}
