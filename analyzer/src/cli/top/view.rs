//! Where the user is among the frames, and what each key does to that.

use super::columns::{HOLDINGS, Order, WORKLOADS};
use pagetrail::watch::{Frame, History, Holding, Row};
use pagetrail_formats::WorkloadName;
use ratatui::crossterm::event::{KeyCode, KeyEvent, KeyModifiers};

const MINUTE_NS: u64 = 60_000_000_000;
const PAGE_ROWS: isize = 10;
const MOST_FILTER_BYTES: usize = 200;

#[derive(Default)]
pub struct View {
    /// The recording and end of the frame to stay at. Without it, the newest is shown.
    at: Option<(u64, u64)>,
    /// Until the user picks one, the first row is selected, whichever that is.
    selected: Option<WorkloadName>,
    pub holding: usize,
    /// Whether the selected workload's files and regions are shown.
    pub is_inside: bool,
    /// Of the workloads, and of the files and regions.
    pub lists: [Listing; 2],
    pub is_typing: bool,
    pub shows_help: bool,
    pub has_quit: bool,
}

#[derive(Default)]
pub struct Listing {
    pub order: Order,
    pub filter: String,
}

impl Listing {
    fn lets_through(&self, name: &impl ToString) -> bool {
        (name.to_string().to_lowercase()).contains(&self.filter.to_lowercase())
    }
}

impl View {
    /// Which frame is shown, unless there is none yet.
    pub fn position(&self, history: &History) -> Option<usize> {
        let (mut frames, newest) = (
            history.frames().iter(),
            history.frames().len().checked_sub(1),
        );
        let Some((recording, end)) = self.at else {
            return newest;
        };
        // One that has been dropped meanwhile gives way to the next.
        let found = frames.position(|it| it.recording == recording && it.time.end >= end);
        newest.map(|_| found.unwrap_or(0))
    }

    pub fn frame<'a>(&self, history: &'a History) -> Option<&'a Frame> {
        history.frames().get(self.position(history)?)
    }

    pub fn is_at_newest(&self) -> bool {
        self.at.is_none()
    }

    pub fn rows<'a>(&self, frame: &'a Frame) -> Vec<&'a Row> {
        let (list, rows) = (&self.lists[0], frame.rows.iter());
        let mut rows: Vec<_> = rows.filter(|it| list.lets_through(&it.name.name)).collect();
        list.order.sort(&WORKLOADS, &mut rows);
        rows
    }

    /// Where the selected workload is among `rows`. From inside it, no other will do.
    pub fn selection(&self, rows: &[&Row]) -> Option<usize> {
        let is_it = |row: &&Row| (self.selected.iter()).any(|it| it.is_same(&row.name));
        let first = (!self.is_inside && !rows.is_empty()).then_some(0);
        rows.iter().position(is_it).or(first)
    }

    pub fn holdings<'a>(&self, row: &'a Row) -> Vec<&'a Holding> {
        let (list, all) = (&self.lists[1], row.holdings.iter());
        let mut holdings: Vec<_> = all.filter(|it| list.lets_through(&it.name)).collect();
        list.order.sort(&HOLDINGS, &mut holdings);
        holdings
    }

    pub fn listing(&self) -> &Listing {
        &self.lists[usize::from(self.is_inside)]
    }

    pub fn press(&mut self, key: KeyEvent, history: &History) {
        use KeyCode::*;
        let list = &mut self.lists[usize::from(self.is_inside)];
        let columns = [WORKLOADS.len(), HOLDINGS.len()][usize::from(self.is_inside)];
        match key.code {
            Char(letter) if key.modifiers.contains(KeyModifiers::CONTROL) => {
                self.has_quit |= letter == 'c';
            }
            _ if self.shows_help => self.shows_help = false,
            Char(letter) if self.is_typing => {
                if !letter.is_control() && list.filter.len() < MOST_FILTER_BYTES {
                    list.filter.push(letter);
                }
            }
            Backspace if self.is_typing => drop(list.filter.pop()),
            Enter if self.is_typing => self.is_typing = false,
            Esc if self.is_typing || !list.filter.is_empty() => {
                (self.is_typing, list.filter) = (false, String::new());
            }
            Char('q') => self.has_quit = true,
            Char('?' | 'h') | F(1) => self.shows_help = true,
            Char('/') => self.is_typing = true,
            Char('>') => list.order.step(1, columns),
            Char('<') => list.order.step(-1, columns),
            Char('r' | 'I') => list.order.is_reversed ^= true,
            Enter | Esc | Backspace if self.is_inside => self.is_inside = false,
            Esc => self.selected = None,
            Enter => {
                self.select(0, history);
                (self.is_inside, self.holding) = (self.selected.is_some(), 0);
                self.lists[1].filter.clear();
            }
            Up | Char('k') => self.select(-1, history),
            Down | Char('j') => self.select(1, history),
            PageUp => self.select(-PAGE_ROWS, history),
            PageDown => self.select(PAGE_ROWS, history),
            Home => self.select(isize::MIN, history),
            End => self.select(isize::MAX, history),
            code => self.travel(code, history),
        }
    }

    fn select(&mut self, by: isize, history: &History) {
        let rows = self.frame(history).map_or(Vec::new(), |it| self.rows(it));
        let Some(at) = self.selection(&rows) else {
            return;
        };
        let moved = |at: usize, count: usize| {
            let last = count.saturating_sub(1);
            at.min(last).saturating_add_signed(by).min(last)
        };
        match self.is_inside {
            true => self.holding = moved(self.holding, self.holdings(rows[at]).len()),
            false => self.selected = Some(rows[moved(at, rows.len())].name.clone()),
        }
    }

    fn travel(&mut self, code: KeyCode, history: &History) {
        let (frames, Some(at)) = (history.frames(), self.position(history)) else {
            return;
        };
        let last = frames.len() - 1;
        let is_far =
            |&other: &usize| frames[other].time.end.abs_diff(frames[at].time.end) >= MINUTE_NS;
        let to = match code {
            KeyCode::Left | KeyCode::Char('T') => at.saturating_sub(1),
            KeyCode::Right | KeyCode::Char('t') => last.min(at + 1),
            KeyCode::Char('[') => (0..at).rev().find(is_far).unwrap_or(0),
            KeyCode::Char(']') => (at..last).find(is_far).unwrap_or(last),
            KeyCode::Char('g') => 0,
            KeyCode::Char('G') => last,
            KeyCode::Char('w') => history.worst().unwrap_or(at),
            _ => return,
        };
        self.at = (to < last).then(|| (frames[to].recording, frames[to].time.end));
    }
}
