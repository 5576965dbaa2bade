//! Charts as data. `assets/charts.js` and `assets/heat-map.js` draw them.

use super::text::Text;
use serde::Serialize;

#[derive(Clone, Debug, Serialize)]
pub(super) struct Axis {
    title: &'static str,
    unit: &'static str,
    min: Option<f64>,
    max: Option<f64>,
    logarithmic: bool,
}

impl Axis {
    pub fn new(title: &'static str, unit: &'static str) -> Self {
        Self {
            title,
            unit,
            min: None,
            max: None,
            logarithmic: false,
        }
    }

    pub fn spanning(self, min: f64, max: f64) -> Self {
        Self {
            min: Some(min),
            max: Some(max),
            ..self
        }
    }

    /// It needs a span. Values under that are drawn at its foot.
    pub fn logarithmic(self) -> Self {
        Self {
            logarithmic: true,
            ..self
        }
    }
}

/// The unit in which an axis of sizes has round numbers.
#[derive(Clone, Copy)]
pub(super) struct SizeUnit {
    bytes: f64,
    pub name: &'static str,
}

impl SizeUnit {
    pub fn fitting(most_bytes: u64) -> Self {
        let power = ((most_bytes / 3).max(1).ilog2() / 10).min(4);
        Self {
            bytes: 1024f64.powi(power as i32),
            name: ["B", "KiB", "MiB", "GiB", "TiB"][power as usize],
        }
    }

    pub fn of(self, bytes: u64) -> f64 {
        bytes as f64 / self.bytes
    }
}

#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Mark {
    /// A line through marked points.
    Curve,
    Dotted,
    /// Marked points with no line.
    Points,
    Steps,
    DashedSteps,
    /// Filled steps, on top of the chart's earlier ones.
    Stacked,
}

#[derive(Debug, Serialize)]
pub(super) struct Series {
    name: Text,
    mark: Mark,
    /// A colour of the style sheet.
    colour: String,
    points: Vec<(f64, Option<f64>)>,
    /// Left out until the reader picks it in the legend.
    pub hidden: bool,
    /// The positions of points that only take the line on to another series.
    pub unmarked: Vec<usize>,
}

impl Series {
    pub fn new(name: &str, mark: Mark, colour: &str, mut points: Vec<(f64, Option<f64>)>) -> Self {
        // Digits that no one can see would be most of the page's size.
        let shortened =
            |value: f64, digits: usize| format!("{value:.digits$e}").parse().unwrap_or(value);
        for (x, y) in &mut points {
            (*x, *y) = (
                shortened(*x, 9),
                y.map(|y| if y.fract() == 0.0 { y } else { shortened(y, 4) }),
            );
        }
        Self {
            name: Text::name(name),
            mark,
            colour: colour.to_owned(),
            points,
            hidden: false,
            unmarked: Vec::new(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.points.iter().all(|(_, y)| y.is_none())
    }

    /// The largest distance from zero.
    pub fn extent(&self) -> f64 {
        self.points
            .iter()
            .filter_map(|(_, y)| y.map(f64::abs))
            .fold(0.0, f64::max)
    }
}

/// Something marked on a chart.
#[derive(Debug, Serialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub(super) enum Note {
    Level {
        y: f64,
        label: String,
    },
    Point {
        x: f64,
        y: f64,
        label: String,
    },
    /// Shades everything left of `x`.
    Below {
        x: f64,
        label: &'static str,
    },
    /// The same, as a warning.
    Fatal {
        x: f64,
        label: &'static str,
    },
    /// A vertical line. Labels with different `place`s, from 0 to 2, never overlap.
    Upright {
        x: f64,
        label: String,
        colour: &'static str,
        place: u8,
    },
}

#[derive(Debug, Serialize)]
pub(super) struct Chart {
    pub title: &'static str,
    pub x: Axis,
    pub y: Axis,
    pub series: Vec<Series>,
    pub notes: Vec<Note>,
}

/// Pages against time.
#[derive(Debug, Serialize)]
pub(super) struct HeatMap {
    pub title: &'static str,
    pub x: Axis,
    pub y: Axis,
    pub columns: usize,
    /// On the x axis. The last column reaches to its end.
    pub column_width: f64,
    /// What a cell's level is a share of.
    pub measure: &'static str,
    /// Row after row, a character for each cell: a space if unknown, else `?` plus 16 times the
    /// class plus a level from 0 to 15, which goes with the square root of the share in use. `!` stands for a backslash.
    pub cells: String,
    /// For each row, where it starts on the y axis and which pages it holds.
    pub rows: Vec<(f64, Text)>,
    /// The name and the first row of each object, or group of them.
    pub bands: Vec<(Text, usize)>,
}
