//! Tells what became of each column, and warns of unused ones that may have been meant for a role.

use super::headings::{
    DEVICES, IDS, MAYBE_REPEATS, MAYBE_SIZES, MAYBE_SPACES, OFFSETS, OPERATIONS, PAGES, PROCESSES,
};
use super::layouts::WORDS;
use super::roles::{Casting, NONE, Roles};
use super::shape::Naming;
use super::writes::WriteColumn;
use crate::foreign::numbering::doubt_first_key;
use crate::foreign::unit::Unit;

impl Casting<'_> {
    pub fn describe(&self, roles: &Roles) {
        let (shape, reading) = (self.shape, self.reading);
        let unit = roles.unit.describe(self.options.page_size());
        let radix = roles.radix.adjective(roles.unit);
        reading.say(format!(
            "column {} as {radix}{unit}",
            shape.label(roles.page)
        ));
        if let Some((at, unit)) = roles.size {
            let unit = match unit {
                Unit::BYTES => "bytes".to_owned(),
                Unit::Bytes(bytes) => format!("{bytes}-byte blocks"),
                _ => "pages".to_owned(),
            };
            reading.say(format!("lengths in {unit} from {}", shape.label(at)));
        }
        if !roles.spaces.is_empty() {
            let labels = shape.labels(&roles.spaces);
            reading.say(format!("separate pages for each {labels}"));
        }
        if let Some(at) = roles.repeat {
            reading.say(format!("each row as often as {} says", shape.label(at)));
        }
        reading.say(
            match roles.write.as_ref().map(|it| it.at).or(roles.writeback) {
                Some(at) => format!("writes from {}", shape.label(at)),
                None => "no writes".to_owned(),
            },
        );
        if let Some(columns) = self.left_out() {
            reading.leave_out(columns);
        }
    }

    /// The unused columns in words, with those beyond the end of a layout.
    fn left_out(&self) -> Option<String> {
        let beyond = self.shape.width()..self.shape.widest();
        let columns: Vec<_> = self.unused.iter().copied().chain(beyond).collect();
        let noun = if columns.len() == 1 {
            "column"
        } else {
            "columns"
        };
        (!columns.is_empty()).then(|| format!("{noun} {}", self.shape.labels(&columns)))
    }

    pub fn doubt(&self, roles: &Roles) {
        let (shape, reading) = (self.shape, self.reading);
        let idle = self.unused.iter().find(|&&at| !shape.name(at).is_empty());
        match (shape.naming, idle) {
            (Naming::Own, _) => self.doubt_unused(roles),
            (Naming::Guessed, _) => {
                let words = shape
                    .names
                    .iter()
                    .map(|name| if name.is_empty() { "-" } else { name });
                let risk = self.left_out().map_or(String::new(), |columns| {
                    format!(
                        ", and is wrong if {columns} may hold a device, a length, an operation \
                         or repeats"
                    )
                });
                reading.warn(format!(
                    "what the fields are is a guess from their values{risk}; pass --layout {} to \
                     confirm it, or another, of the words {WORDS}",
                    words.collect::<Vec<_>>().join(",")
                ));
            }
            (Naming::Given, Some(&at)) if OPERATIONS.has(shape.name(at)) && shape.may_vary(at) => {
                WriteColumn::doubt(shape, &[at], reading);
            }
            (Naming::Given, Some(&at)) if self.options.layout.is_some() => reading.warn(format!(
                "field {} of --layout has no effect; the words are {WORDS}",
                shape.label(at)
            )),
            _ => {}
        }
    }

    fn doubt_unused(&self, roles: &Roles) {
        let (shape, options, reading) = (self.shape, self.options, self.reading);
        if roles.unit == Unit::Keys && shape.headings.is_none() {
            doubt_first_key(shape.line(), shape.cells(roles.page), reading);
        }
        if roles.write.is_none() && options.write_column.is_none() {
            WriteColumn::doubt(shape, &self.unused, reading);
        }
        if let Some((at, Unit::BYTES)) = roles.size
            && options.unit.is_none()
            && OFFSETS.has(shape.name(roles.page))
            && shape.may_count_sectors(roles.page, at)
        {
            reading.warn(
                "the offsets and lengths are read as bytes, but look like counts of sectors; pass \
                 --input-unit sectors --size-unit sectors if they are, or --input-unit bytes",
            );
        }
        let is_size = |&at: &usize| match shape.name(at) {
            "" => shape.are_whole_sectors(at),
            name => MAYBE_SIZES.occur_in(name) && shape.numbers(at).next().is_some(),
        };
        // Neighbouring ids are not neighbouring bytes.
        let is_id = roles.unit == Unit::Keys || IDS.has(shape.name(roles.page));
        let may_have_size = !is_id && options.size_column.is_none();
        let size = self.unused.iter().copied().find(is_size);
        if let Some(at) = size.filter(|_| may_have_size && roles.size.is_none()) {
            let unit = match roles.unit {
                Unit::Pages if !PAGES.has(shape.name(roles.page)) && options.unit.is_none() => {
                    " with --input-unit sectors, bytes or pages"
                }
                _ => "",
            };
            reading.warn(format!(
                "each row counts as one page, but column {} may be a request's length; pass \
                 --size-column {}{unit}, or --size-column none",
                shape.label(at),
                shape.argument(at)
            ));
        }
        let is_repeat = |&&at: &&usize| {
            MAYBE_REPEATS.end(shape.name(at))
                && shape.numbers(at).any(|count| count > 1)
                && shape.numbers(at).count() * 2 > shape.sample.len()
        };
        if roles.repeat.is_none()
            && options.repeat_column.is_none()
            && let Some(&at) = self.unused.iter().find(is_repeat)
        {
            reading.warn(format!(
                "each row counts once, but column {} may say how often it repeats; pass \
                 --repeat-column {}, or --repeat-column none",
                shape.label(at),
                shape.argument(at)
            ));
        }
        let is_space = |&at: &usize| match shape.name(at) {
            "" => {
                let distinct = shape.distinct(at);
                Some(at) != size && distinct > 1 && distinct * 3 <= shape.sample.len() * 2
            }
            name => {
                let is_named =
                    MAYBE_SPACES.occur_in(name) || PROCESSES.has(name) || DEVICES.has(name);
                is_named && !MAYBE_SIZES.end(name) && shape.may_vary(at)
            }
        };
        let suspects: Vec<_> = self.unused.iter().copied().filter(is_space).collect();
        if let Some(&at) = suspects.first().filter(|_| options.space_column.is_none()) {
            let columns: Vec<_> = (roles.spaces.iter().chain([&at]))
                .map(|&at| shape.argument(at))
                .collect();
            let unchanged = match columns.len() {
                1 => NONE.to_owned(),
                count => columns[..count - 1].join(","),
            };
            reading.warn(format!(
                "rows that differ in column {} share their pages; if that is a process, device or \
                 file with pages of its own, pass --space-column {}, and if not, --space-column \
                 {unchanged}",
                shape.labels(&suspects).replace(", ", " or "),
                columns.join(",")
            ));
        }
    }
}
