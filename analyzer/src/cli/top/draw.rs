//! Draws a view of what has been seen. It reads nothing itself.

use super::columns::{self, Column, HOLDINGS, WORKLOADS};
use super::feed::Seen;
use super::view::View;
use super::words::{self, percent, size};
use crate::cli::terminal::elide;
use pagetrail::watch::{Frame, Row, State};
use pagetrail_formats::Name;
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::{Layout, Rect};
use ratatui::style::{Color, Style, Stylize};
use ratatui::symbols::Marker;
use ratatui::text::{Line, Text};
use ratatui::widgets::{
    Axis, Chart, Dataset, GraphType, HighlightSpacing, List, ListState, Paragraph, Wrap,
};
use unicode_width::UnicodeWidthStr;

const HELP: &str = "\
Up Down    Select                    Left Right   One epoch back or on
Enter      Its files and regions     [ ]          One minute
Esc        Back                      g G          The first, the newest
/          Filter by name            w            The worst moment
< > r      Sort by a column, reverse q            Quit

LIMIT      Its own memory limit
CHARGE     What the kernel charges its cgroup, page cache included
PINNED     What cannot be evicted without swap
USED       The pages used in the last minute; ~ if not all were seen
NEED       The least it can do with, after 12 epochs; < if perhaps much less.
           Do not set a limit to it: the advised limit is under the list
REFAULT/S  Evicted pages that had to be read again
WAIT       The share of the time that a task waited for memory
CACHED     In memory. ~ marks an estimate: the kernel counts no file apart

killed     It lost a process for want of memory in the last minute
thrashing  At its limit, with 100 refaults a second or 1% of waiting
refaulting The same, but not because of its own limit
was-short  Its limit has cost it too many refaults since we began to watch
tight      Its limit is below the advised one";

const KEYS: [&str; 2] = [
    "Enter files  / filter  < > sort  ←→ time  ? help  q quit",
    "Esc back  / filter  < > sort  ←→ time  ? help  q quit",
];

/// Before a line of a list, for the mark of the selected one.
const MARK: &str = "> ";
const CHART_HEIGHT: u16 = 8;

type Canvas<'a> = ratatui::Frame<'a>;

pub struct Scene<'a> {
    pub title: &'a str,
    pub seen: &'a Seen,
    pub view: &'a View,
    /// The time of day, where the view is live.
    pub now_ns: Option<u64>,
    pub has_colour: bool,
}

impl Scene<'_> {
    /// `scroll` keeps each list where it was.
    pub fn draw(&self, canvas: &mut Canvas, scroll: &mut [ListState; 2]) {
        let warning = self.warning().unwrap_or_default();
        let lines = warning.width().div_ceil(canvas.area().width.max(1).into());
        let heights = [Length(1), Fill(1), Length(lines.min(2) as u16), Length(1)];
        let [top, body, above, bottom] = Layout::vertical(heights).areas(canvas.area());
        let frame = self.view.frame(&self.seen.history);
        canvas.render_widget(ends(self.title, &self.when(frame), top).bold(), top);
        let warning = Paragraph::new(warning).wrap(Wrap { trim: false });
        canvas.render_widget(warning.style(self.tint(Color::Yellow)), above);
        canvas.render_widget(self.keys(bottom).reversed(), bottom);
        let rows = frame.map_or(Vec::new(), |frame| self.view.rows(frame));
        let selected = self.view.selection(&rows);
        let note = match (frame, selected) {
            _ if self.view.shows_help => HELP,
            (None, _) => "Waiting for the first epoch.",
            (_, Some(at)) if self.view.is_inside => {
                return self.inside(canvas, body, rows[at], &mut scroll[1]);
            }
            (_, Some(at)) => return self.overview(canvas, body, &rows, at, &mut scroll[0]),
            _ if self.view.is_inside => "It was not running at this time.",
            _ if self.view.listing().filter.is_empty() => "Nothing was running at this time.",
            _ => "No name has that in it. Esc clears the filter.",
        };
        canvas.render_widget(Paragraph::new(note), body);
    }

    fn tint(&self, colour: Color) -> Style {
        Style::from(if self.has_colour {
            colour
        } else {
            Color::Reset
        })
    }

    fn style(&self, state: State) -> Style {
        match state {
            _ if state.is_trouble() => self.tint(Color::Red).bold(),
            State::Running => Style::new(),
            State::Ended => Style::new().dim(),
            _ => self.tint(Color::Yellow),
        }
    }

    fn when(&self, frame: Option<&Frame>) -> String {
        let Some(frame) = frame else {
            return (self.seen.unix_ns.map(words::date))
                .map_or(String::new(), |it| format!("reading {it}"));
        };
        let (history, epoch) = (&self.seen.history, self.seen.epoch.unwrap_or_default());
        let at = self.view.position(history).map_or(0, |at| at + 1);
        let place = format!("{at}/{}", history.frames().len());
        let age =
            (self.now_ns.zip(frame.unix_ns)).map_or(0, |(now, then)| now.saturating_sub(then));
        let state = match self.now_ns {
            None if self.seen.is_still => place,
            None => format!("{place}, reading"),
            _ if !self.view.is_at_newest() => format!("PAUSED {place}"),
            _ if self.seen.is_still => "RECORDER STOPPED".into(),
            _ if u128::from(age) > 2 * epoch.as_nanos() + 2_000_000_000 => {
                format!("{} OLD", words::time(age))
            }
            _ => "live".into(),
        };
        let span = words::time(frame.time.end.saturating_sub(frame.time.start));
        format!("{span} to {}  {state}", words::moment(frame))
    }

    fn warning(&self) -> Option<String> {
        let loss =
            (self.seen.losses.last()).map(|loss| format!("lost: {} ({})", loss.what, loss.place));
        let failure = self.seen.failure.as_ref().map(|error| format!("{error:#}"));
        failure.or(loss).or(self.seen.messages.last().cloned())
    }

    fn keys(&self, area: Rect) -> Line<'static> {
        let list = self.view.listing();
        let order = match self.view.is_inside {
            true => list.order.describe(&HOLDINGS),
            false => list.order.describe(&WORKLOADS),
        };
        let filter = Name::from(list.filter.as_str());
        let left = match () {
            () if self.view.shows_help => "Any key goes back".into(),
            () if self.view.is_typing => format!("/{filter}_  Enter keeps it, Esc clears it"),
            () if !filter.is_empty() => format!("/{filter}  Esc clears it"),
            () => KEYS[usize::from(self.view.is_inside)].into(),
        };
        ends(&left, &order, area)
    }

    fn overview(
        &self,
        canvas: &mut Canvas,
        area: Rect,
        rows: &[&Row],
        at: usize,
        scroll: &mut ListState,
    ) {
        let [above, below] = Layout::vertical([Fill(1), Length(4)]).areas(area);
        let width = usize::from(area.width).saturating_sub(MARK.len());
        let item = |row: &&Row| {
            let cause = row.culprit().map(|(holding, share)| {
                let share = words::share_of_refaults(share);
                let room = width.saturating_sub(share.len() + 7);
                format!("  └ {} ({share})", elide(&holding.name.to_string(), room))
            });
            let lines = [columns::line(&WORKLOADS, width, row)]
                .into_iter()
                .chain(cause);
            Text::from_iter(lines).style(self.style(row.state))
        };
        list(canvas, above, &WORKLOADS, rows.iter().map(item), at, scroll);
        canvas.render_widget(about(rows[at], area), below);
    }

    fn inside(&self, canvas: &mut Canvas, area: Rect, row: &Row, scroll: &mut ListState) {
        let chart = if area.height < 2 * CHART_HEIGHT + 4 || row.curve.is_empty() {
            0
        } else {
            CHART_HEIGHT
        };
        let heights = [Length(2), Length(3), Fill(1), Length(1), Length(chart)];
        let [figures, words, files, path, curve] = Layout::vertical(heights).areas(area);
        let width = usize::from(area.width).saturating_sub(MARK.len());
        let own = Line::styled(
            format!("  {}", columns::line(&WORKLOADS, width, row)),
            self.style(row.state),
        );
        canvas.render_widget(Text::from(vec![heading(&WORKLOADS, area), own]), figures);
        canvas.render_widget(about(row, area), words);
        let holdings = self.view.holdings(row);
        let selected = holdings.get(self.view.holding).or(holdings.last());
        let name = selected.map(|it| elide(&it.name.to_string(), path.width.into()));
        canvas.render_widget(Line::from(name.unwrap_or_default()).bold(), path);
        let items = (holdings.iter()).map(|it| columns::line(&HOLDINGS, width, it).into());
        list(canvas, files, &HOLDINGS, items, self.view.holding, scroll);
        self.chart(canvas, curve, row);
    }

    /// Left of the curve the workload is killed.
    fn chart(&self, canvas: &mut Canvas, area: Rect, row: &Row) {
        let points = |is_wanted: fn(bool) -> bool| -> Vec<_> {
            let wanted = row.curve.iter().filter(|it| is_wanted(it.is_resolved));
            (wanted.filter_map(|it| Some((it.limit_bytes as f64, it.stall_share?.min(1.0)))))
                .collect()
        };
        let (all, sure) = (points(|_| true), points(|is_resolved| is_resolved));
        let rough = points(|is_resolved| !is_resolved);
        let (Some(&(least, _)), Some(&(most, _))) = (all.first(), all.last()) else {
            return;
        };
        let highest = all.iter().map(|it| it.1).fold(0.01, f64::max);
        let now = row
            .limit
            .map(|limit| limit as f64)
            .filter(|it| (least..=most).contains(it));
        let now = Vec::from_iter(
            now.iter()
                .flat_map(|&limit| [(limit, 0.0), (limit, highest)]),
        );
        let line = |data| {
            Dataset::default()
                .graph_type(GraphType::Line)
                .marker(Marker::Braille)
                .data(data)
        };
        let sets = vec![
            line(&now)
                .marker(Marker::Custom('|'))
                .style(self.tint(Color::Yellow)),
            line(&sure).style(self.tint(Color::Cyan)),
            Dataset::default().marker(Marker::Custom('?')).data(&rough),
        ];
        let sizes = [least, least.midpoint(most), most].map(|bytes| size(bytes as u64));
        let chart = Chart::new(sets)
            .x_axis(Axis::default().bounds([least, most]).labels(sizes))
            .y_axis(
                Axis::default()
                    .bounds([0.0, highest])
                    .labels([0.0, highest].map(percent)),
            );
        let [title, plot] = Layout::vertical([Length(1), Fill(1)]).areas(area);
        let marks = [(&now, "  | its limit"), (&rough, "  ? may be far more")];
        let legend = String::from_iter(marks.iter().filter(|it| !it.0.is_empty()).map(|it| it.1));
        let text = "  PREDICTED WAIT AT EACH LIMIT, ON AN SSD";
        canvas.render_widget(ends(text, &legend, title).underlined(), title);
        canvas.render_widget(chart, plot);
    }
}

/// A whole line, with text at both ends. The left gives way.
fn ends(left: &str, right: &str, area: Rect) -> Line<'static> {
    let room = usize::from(area.width).saturating_sub(right.width());
    let left = elide(left, room.saturating_sub(1));
    let gap = " ".repeat(room.saturating_sub(left.width()));
    Line::from(left + &gap + right)
}

fn heading<T>(columns: &[Column<T>], area: Rect) -> Line<'static> {
    let width = usize::from(area.width).saturating_sub(MARK.len());
    Line::from(format!("  {:width$}", columns::heading(columns, width))).underlined()
}

fn list<'a, T>(
    canvas: &mut Canvas,
    area: Rect,
    columns: &[Column<T>],
    items: impl Iterator<Item = Text<'a>>,
    selected: usize,
    scroll: &mut ListState,
) {
    let [top, rest] = Layout::vertical([Length(1), Fill(1)]).areas(area);
    canvas.render_widget(heading(columns, area), top);
    let list = List::new(items)
        .highlight_symbol(MARK)
        .highlight_spacing(HighlightSpacing::Always)
        .highlight_style(Style::new().reversed());
    scroll.select(Some(selected));
    canvas.render_stateful_widget(list, rest, scroll);
}

/// A workload's whole name, its advice, and what was not seen.
fn about(row: &Row, area: Rect) -> Paragraph<'static> {
    let name = elide(&row.name.name.to_string(), area.width.into());
    let lines = [Line::from(name).bold(), words::advice(row).into()];
    let text = Text::from_iter(lines.into_iter().chain(words::unseen(row).map(Line::from)));
    Paragraph::new(text).wrap(Wrap { trim: false })
}
