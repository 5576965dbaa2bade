//! Objects and their pages against time, coloured by class. Pages never used take no room.

use crate::Result;
use crate::classify::{Class, ObjectVerdict, directory};
use crate::report::blocks::{Block, Section};
use crate::report::chart::{Axis, HeatMap, SizeUnit};
use crate::report::study::{Study, label, place};
use crate::report::text::Text;
use crate::trace::{EpochFacts, ObjectFacts, Page, Pages, Visitor};
use crate::words::plural;
use std::collections::BTreeMap;

/// Each band may add one more, that is not full.
const MOST_ROWS: u64 = 900;
/// What has less than one in this many of the pages shares a band.
const BAND_ONE_IN: u64 = 150;
const LEVELS: f64 = 15.0;

pub fn section(study: &Study) -> Result<Option<Section>> {
    let footprint = study.trace.footprint();
    let row_pages = footprint.div_ceil(MOST_ROWS);
    let unit = SizeUnit::fitting(study.trace.bytes(footprint));
    let (mut bands, mut labels, mut rows, mut above) = (Vec::new(), Vec::new(), Vec::new(), 0);
    let mut row_of = vec![0; study.trace.layout().page_ids()];
    for (name, members) in group(study) {
        bands.push((Text::within(&name, 100), rows.len()));
        let pages: Vec<Page> = members
            .iter()
            .flat_map(|m| study.classes.pages_of(m))
            .copied()
            .collect();
        for row in pages.chunks(row_pages as usize) {
            row.iter()
                .for_each(|page| row_of[page.index()] = rows.len() as u16);
            labels.push((
                unit.of(study.trace.bytes(above)),
                describe(study, row, &name),
            ));
            rows.push(row.len() as u64);
            above += row.len() as u64;
        }
    }
    let is_string = study.trace.is_reference_string();
    let map = HeatMap {
        title: "Pages against time",
        x: study.timeline.axis(),
        y: Axis::new("Pages used, gaps collapsed", unit.name)
            .spanning(0.0, unit.of(study.trace.bytes(footprint))),
        columns: study.timeline.columns(),
        column_width: study.timeline.column_width(),
        measure: if is_string {
            "of the busiest cell's use"
        } else {
            "of these pages used in an epoch"
        },
        cells: paint(study, &rows, &row_of)?,
        rows: labels,
        bands,
    };
    let remark = format!(
        "Stronger colour means more use. Drag the bars to zoom, or hold Ctrl and scroll; \
         double-click to go back. Each row is {}, small objects share a band, and thin bands get their names as you zoom in.{}",
        plural(row_pages, "page"),
        study.timeline.binning_remark("their mean"),
    );
    let blocks = vec![Block::HeatMap(Box::new(map)), Block::Remark(remark.into())];
    Ok(Some(Section::new(
        "Pages",
        "Which pages were used when",
        blocks,
    )))
}

/// The bands, largest first: objects by name, what is small by directory, and last the rest.
fn group<'a>(study: &Study<'a>) -> Vec<(String, Vec<&'a ObjectVerdict>)> {
    let namings: [fn(&ObjectFacts) -> String; 3] = [
        label,
        |object| match directory(object, None).to_string() {
            path if path.contains('/') => format!("{}/*", path.trim_end_matches('/')),
            _ => format!("small {}", sort(object)),
        },
        |object| format!("other {}", sort(object)),
    ];
    let pages =
        |members: &[&ObjectVerdict]| members.iter().map(|m| m.verdict.pages.total()).sum::<u64>();
    let mut left: Vec<&ObjectVerdict> = study.classes.objects().iter().collect();
    let mut bands = Vec::new();
    for naming in namings {
        let mut named: BTreeMap<String, Vec<_>> = BTreeMap::new();
        for found in left.drain(..) {
            named
                .entry(naming(&study.trace.objects()[found.object.index()]))
                .or_default()
                .push(found);
        }
        for (name, members) in named {
            match pages(&members) * BAND_ONE_IN >= study.trace.footprint() {
                true => bands.push((name, members)),
                false => left.extend(members),
            }
        }
        left.sort_by_key(|found| found.object);
    }
    bands.sort_by_cached_key(|(_, members)| std::cmp::Reverse(pages(members)));
    bands.extend((!left.is_empty()).then(|| ("everything else".to_owned(), left)));
    bands
}

fn sort(object: &ObjectFacts) -> String {
    match object.kind.is_swap_backed() {
        true => format!("[{}] mappings", object.kind.as_str()),
        false => "files".to_owned(),
    }
}

/// Which pages a row holds, short of what its band's name says.
fn describe(study: &Study, row: &[Page], band: &str) -> Text {
    let (layout, first) = (study.trace.layout(), study.trace.object_of(row[0]));
    let objects = row
        .chunk_by(|&a, &b| layout.object(a) == layout.object(b))
        .count() as u64;
    let text = match label(first) {
        name if objects > 1 => format!("{name} and {} more", objects - 1),
        name if name != band => name,
        _ => place(
            study.trace,
            first,
            layout.number(row[0]),
            layout.number(row[row.len() - 1]),
        ),
    };
    Text::within(&text, 50)
}

/// [`HeatMap::cells`], given each row's number of pages and each page's row.
fn paint(study: &Study, rows: &[u64], row_of: &[u16]) -> Result<String> {
    let timeline = &study.timeline;
    let mut painter = Painter::new(study, rows.len(), row_of);
    study.trace.walk_vectorized(&mut painter)?;
    let uses = |row: usize, column: usize| painter.uses[column * rows.len() + row];
    let share = |row: usize, column: usize| {
        let chances = rows[row] as f64 * timeline.epochs[column].max(1) as f64;
        uses(row, column).iter().sum::<u64>() as f64 / chances
    };
    let cells =
        (0..rows.len()).flat_map(|row| timeline.sources.iter().map(move |&source| (row, source)));
    // An epoch of a reference string is one reference, so every share is tiny.
    let full = match study.trace.is_reference_string() {
        true => cells
            .clone()
            .filter_map(|(row, source)| Some(share(row, source?)))
            .fold(0.0, f64::max),
        false => 1.0,
    };
    let character = |(row, source): (usize, Option<usize>)| {
        let Some(column) = source else { return ' ' };
        let class = (0..Class::ALL.len())
            .rev()
            .max_by_key(|&class| uses(row, column)[class]);
        let level = ((share(row, column) / full).min(1.0).sqrt() * LEVELS).ceil() as u8;
        match b'?' + 16 * class.unwrap_or(0) as u8 + level {
            // JSON would take two characters for a backslash.
            b'\\' => '!',
            code => char::from(code),
        }
    };
    Ok(cells.map(character).collect())
}

/// The pages of one word that are in one row and of one class.
struct Piece {
    bits: u64,
    row: u16,
    class: u8,
}

struct Painter<'a> {
    study: &'a Study<'a>,
    pieces: Vec<Piece>,
    /// Where each word's pieces start, and where the last word's end.
    starts: Vec<u32>,
    /// References by class, column after column.
    uses: Vec<[u64; 4]>,
    rows: usize,
    row_of: &'a [u16],
    column_start: usize,
}

impl<'a> Painter<'a> {
    fn new(study: &'a Study<'a>, rows: usize, row_of: &'a [u16]) -> Self {
        let (mut pieces, mut starts) = (Vec::<Piece>::new(), vec![0]);
        // A reference string is painted page by page.
        let words = if study.trace.is_reference_string() {
            &[]
        } else {
            &study.class_masks[..]
        };
        for (word, masks) in (0..).zip(words) {
            for (class, &bits) in (0..).zip(masks) {
                let own = pieces.len();
                for page in (Pages { word, bits }).iter() {
                    let row = row_of[page.index()];
                    match pieces[own..].last_mut() {
                        Some(piece) if piece.row == row => piece.bits |= page.mask(),
                        _ => pieces.push(Piece {
                            bits: page.mask(),
                            row,
                            class,
                        }),
                    }
                }
            }
            starts.push(pieces.len() as u32);
        }
        let uses = vec![[0; 4]; rows * study.timeline.columns()];
        Self {
            study,
            pieces,
            starts,
            uses,
            rows,
            row_of,
            column_start: 0,
        }
    }
}

impl Visitor for Painter<'_> {
    fn begin_epoch(&mut self, epoch: &EpochFacts) {
        self.column_start = self.study.timeline.column(epoch) * self.rows;
    }

    #[inline(always)]
    fn touch(&mut self, pages: Pages, _written: u64) {
        let word = pages.word as usize;
        for piece in &self.pieces[self.starts[word] as usize..self.starts[word + 1] as usize] {
            let cell = &mut self.uses[self.column_start + usize::from(piece.row)];
            cell[usize::from(piece.class)] += u64::from(pages.only(piece.bits).len());
        }
    }

    fn reference(&mut self, page: Page, _write: bool) {
        if let Some(verdict) = self.study.classes.page(page) {
            let row = usize::from(self.row_of[page.index()]);
            self.uses[self.column_start + row][verdict.class as usize] += 1;
        }
    }
}
