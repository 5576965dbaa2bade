//! Formats with one access a line.

mod blkparse;
mod memory;
mod perf;

use super::detect::Sample;
use super::number::Radix;
use super::numbering::Spaces;
use super::options::{InputFormat, ReadOptions};
use super::reading::Reading;
use super::text::{Text, at_line, is_blank_or_comment, shown, trim, words};
use super::unit::{Allowance, MAX_SPAN, Unit, span};
use super::{BLOCK_REFERENCES, Opened, Parser, ReferenceString};
use crate::{Error, References, Result};

/// What a well-formed line holds.
enum Line<'a> {
    Access {
        /// The process or device, in a format that has several.
        space: Option<&'a [u8]>,
        first: u64,
        count: u64,
        write: bool,
    },
    Other,
}

impl Line<'_> {
    fn access(first: u64, count: u64, write: bool) -> Self {
        Self::Access {
            space: None,
            first,
            count,
            write,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Layout {
    Lackey,
    LoadStore,
    Arc,
    Pin,
    Dinero,
    Perf,
    /// With the action that stands for a request.
    Blkparse(u8),
}

impl Layout {
    pub fn named(format: InputFormat, sample: &Sample) -> Option<Self> {
        Some(match format {
            InputFormat::Lackey => Self::Lackey,
            InputFormat::LoadStore => Self::LoadStore,
            InputFormat::Arc => Self::Arc,
            InputFormat::Pin => Self::Pin,
            InputFormat::Dinero => Self::Dinero,
            InputFormat::Perf => Self::Perf,
            InputFormat::Blkparse => Self::Blkparse(blkparse::action(sample.all()).unwrap_or(b'Q')),
            _ => return None,
        })
    }

    pub fn recognise(sample: &Sample) -> Option<Self> {
        let first = sample.data().next()?;
        // These layouts have no headings, and "pid address" above one changes what it means.
        let is_headed = || sample.named_table(None).is_some();
        if has_valgrind_messages(sample) || Self::Lackey.parse(first).is_some() {
            Some(Self::Lackey)
        } else if Self::Pin.parse(first).is_some() {
            Some(Self::Pin)
        } else if memory::is_dinero(sample.data()) && !is_headed() {
            Some(Self::Dinero)
        } else if Self::LoadStore.parse(first).is_some()
            && (sample.data().flat_map(|line| words(line).take(2))).any(memory::is_plain_address)
            && sample.data().filter(|line| words(line).count() > 3).count() < 2
        {
            Some(Self::LoadStore)
        } else if let Some(action) = blkparse::action(sample.all()) {
            Some(Self::Blkparse(action))
        } else if perf::recognise(sample.all()) && !is_headed() {
            Some(Self::Perf)
        } else {
            is_arc(sample).then_some(Self::Arc)
        }
    }

    pub fn format(self) -> InputFormat {
        match self {
            Self::Lackey => InputFormat::Lackey,
            Self::LoadStore => InputFormat::LoadStore,
            Self::Arc => InputFormat::Arc,
            Self::Pin => InputFormat::Pin,
            Self::Dinero => InputFormat::Dinero,
            Self::Perf => InputFormat::Perf,
            Self::Blkparse(_) => InputFormat::Blkparse,
        }
    }

    fn parse(self, line: &[u8]) -> Option<Line<'_>> {
        match self {
            Self::Lackey => memory::lackey(trim(line)),
            Self::LoadStore => memory::load_store(line),
            Self::Pin => memory::pin(line),
            Self::Dinero => memory::dinero(line),
            Self::Perf => perf::parse(line),
            Self::Blkparse(action) => blkparse::parse(line, action),
            Self::Arc => {
                let mut numbers = words(line).map(|word| Radix::Decimal.parse(word));
                let (first, count) = (numbers.next()??, numbers.next()??);
                (numbers.count() == 2).then_some(Line::access(first, count, false))
            }
        }
    }

    fn expected(self) -> &'static str {
        match self {
            Self::Lackey => "I, L, S or M and ADDRESS,SIZE, as in ' L 04022e70,8'",
            Self::LoadStore => "l or s and an address, as in 'l 0x1fffff58 1' or '1fffff58 R'",
            Self::Arc => "'start count x x', with a count from 1 to 1,048,576",
            Self::Pin => "'IP: R ADDRESS' or 'IP: W ADDRESS'",
            Self::Dinero => "a label and an address, as in '2 408ed4' or 'w 408ed4 8'",
            Self::Perf => "a data address, as from 'perf script -F pid,tid,event,addr'",
            Self::Blkparse(_) => "blkparse's default fields",
        }
    }

    /// What marks a write, and what is left out.
    fn account(self) -> (&'static str, String) {
        let (writes, left_out) = match self {
            Self::Lackey => ("S and M are writes", "lines that are not accesses"),
            Self::LoadStore => ("s and w are writes", "any third number"),
            Self::Arc => ("a start and a count a line", "the last two numbers"),
            Self::Pin => ("W is a write", "the instructions' addresses"),
            Self::Dinero => ("1 and w are writes", "copy-backs and invalidations"),
            Self::Perf => (
                "each pid has its own pages; store events are writes",
                "times, symbols, samples with no address",
            ),
            Self::Blkparse(action) => {
                let others = format!("actions other than {}, discards, flushes", action as char);
                return ("each device has its own pages; W is a write", others);
            }
        };
        (writes, left_out.to_owned())
    }
}

fn has_valgrind_messages(sample: &Sample) -> bool {
    sample.all().any(memory::is_valgrind_message)
}

/// In the ARC paper's traces the third number is 0 and the fourth never falls.
fn is_arc(sample: &Sample) -> bool {
    let request = |line| {
        let numbers: Option<Vec<_>> = words(line).map(|w| Radix::Decimal.parse(w)).collect();
        match numbers?[..] {
            [_, 1..=MAX_SPAN, 0, request] => Some(request),
            _ => None,
        }
    };
    let requests: Vec<_> = sample.data().map(request).collect();
    requests.len() >= 2 && requests[0].is_some() && requests.is_sorted()
}

/// Whether lines of bare digits could be Dinero's.
pub fn may_be_dinero(sample: &Sample) -> bool {
    sample.data().all(|line| memory::dinero(line).is_some())
}

pub fn open(
    mut text: Text,
    sample: &Sample,
    layout: Layout,
    options: &ReadOptions,
    reading: &Reading,
) -> Opened {
    options.refuse_choices(layout.format())?;
    let unit = match layout {
        Layout::Arc => Unit::Pages,
        Layout::Blkparse(_) => Unit::SECTORS,
        _ => Unit::BYTES,
    };
    let mut header = options.header(layout.format(), layout != Layout::Arc);
    if layout == Layout::Perf {
        perf::check(sample.all())?;
        header.caveats.push(perf::caveat());
    }
    let may_be_other = |line| match layout {
        Layout::Dinero => memory::may_be_no_label(line),
        Layout::LoadStore => words(line).nth(2).is_some_and(memory::is_plain_address),
        _ => false,
    };
    if options.open.format.is_none() && sample.data().any(may_be_other) {
        reading.warn(format!(
            "the lines are read as {0}, but their fields may be others; pass --input-format {0} to \
             confirm it, or name them, as in --layout pid,address or --layout op,-,address",
            layout.format().as_str()
        ));
    }
    let (writes, left_out) = layout.account();
    reading.settle(layout.format());
    reading.say(unit.describe(header.page_size));
    reading.say(writes);
    reading.leave_out(left_out);
    let under_valgrind = layout == Layout::Lackey && has_valgrind_messages(sample);
    if !under_valgrind {
        let titles = sample.lines_before(|line| layout.parse(line).is_some());
        reading.leave_out_titles(titles);
        text.skip_lines(titles)?;
    }
    let parser = Accesses {
        text,
        layout,
        shift: unit.shift(header.page_size)?,
        under_valgrind,
        spaces: Spaces::default(),
        allowance: Allowance::FULL,
        reading: reading.clone(),
    };
    Ok(ReferenceString::boxed(header, parser))
}

struct Accesses {
    text: Text,
    layout: Layout,
    /// Low bits to drop, which turn an address into a page.
    shift: u32,
    /// Whether valgrind has spoken, so that other lines may be the program's own output.
    under_valgrind: bool,
    spaces: Spaces,
    allowance: Allowance,
    reading: Reading,
}

impl Parser for Accesses {
    fn why_empty(&self) -> Error {
        let (problem, fix) = match self.layout {
            Layout::Lackey if self.under_valgrind => (
                "valgrind's log holds no access",
                "run valgrind with --tool=lackey --trace-mem=yes",
            ),
            Layout::Perf => ("no sample has a data address", perf::RECIPE),
            _ => return super::no_references(),
        };
        Error::invalid("end of input", problem, fix)
    }

    fn fill(&mut self, block: &mut References) -> Result<()> {
        while block.pages.len() < BLOCK_REFERENCES
            && let Some((number, line)) = self.text.next_line()?
        {
            let mut parsed = self.layout.parse(line);
            if parsed.is_none() && self.layout == Layout::Lackey {
                self.under_valgrind |= memory::is_valgrind_message(line);
                parsed = memory::lackey_among_output(line, self.under_valgrind);
            }
            let refusal = || {
                let problem = format!("{} is not an access", shown(line));
                let fix = format!(
                    "each line must have {}; for other lines, pass --layout",
                    self.layout.expected()
                );
                at_line(number, problem, fix)
            };
            match parsed {
                Some(Line::Access {
                    space,
                    first,
                    count,
                    write,
                }) => {
                    let pages = span(first.into(), count.into(), self.shift).ok_or_else(refusal)?;
                    (self.allowance.spend(&pages, 1))
                        .map_err(|problem| at_line(number, problem, Allowance::FIX))?;
                    let spaces = self.spaces.count();
                    self.spaces.push(block, space, pages, write);
                    if self.layout == Layout::Perf && (spaces, self.spaces.count()) == (1, 2) {
                        perf::check_ids(line, &self.reading);
                    }
                }
                None if !is_blank_or_comment(line) => return Err(refusal()),
                Some(Line::Other) | None => {}
            }
        }
        Ok(())
    }
}
