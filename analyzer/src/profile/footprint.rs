//! A footprint curve: the distinct pages used, against time.
//!
//! Where it passes a memory's size, its slope is the rate at which LRU misses in that memory (Xiang,
//! Ding, Luo and Bao, "HOTL: a higher order theory of locality", ASPLOS 2013).

use super::constants::CORNER_SLOPE_RATIO;

/// A moment of the curve. Times are in seconds.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Point {
    pub time: f64,
    pub pages: f64,
}

/// A point with the slope there, in pages a second.
#[derive(Clone, Copy, Debug)]
pub(super) struct Knot {
    pub point: Point,
    pub slope: f64,
    /// The part of the slope that is from loops.
    pub looping: f64,
}

/// Points that never fall, at ascending times, of which the first is the origin.
#[derive(Clone, Debug)]
pub(super) struct Footprint(Vec<Point>);

/// The value at `x` of the line through `points`, which ascend in x. It is level beyond its ends.
fn interpolate(points: impl IntoIterator<Item = (f64, f64)>, x: f64) -> f64 {
    let mut before: Option<(f64, f64)> = None;
    for (right, high) in points {
        if right > x {
            return before.map_or(high, |(left, low)| {
                low + (high - low) * (x - left) / (right - left)
            });
        }
        before = Some((right, high));
    }
    before.map_or(0.0, |(_, last)| last)
}

fn slope(from: Point, to: Point) -> f64 {
    (to.pages - from.pages) / (to.time - from.time)
}

impl Footprint {
    /// A look that comes hard on the one before replaces it. One that counts less, as after a process
    /// has gone, counts the same.
    pub fn new(looks: impl IntoIterator<Item = Point>) -> Self {
        let mut footprint = Self(vec![Point::default()]);
        for look in looks {
            let last = footprint.end();
            if look.time > last.time {
                let pages = look.pages.max(last.pages);
                if look.time - last.time < last.time / 8.0 {
                    footprint.0.pop();
                }
                footprint.0.push(Point { pages, ..look });
            }
        }
        footprint
    }

    /// The points after the origin.
    pub fn looks(&self) -> &[Point] {
        &self.0[1..]
    }

    pub fn end(&self) -> Point {
        self.0[self.0.len() - 1]
    }

    pub fn pages_at(&self, time: f64) -> f64 {
        interpolate(self.0.iter().map(|point| (point.time, point.pages)), time)
    }

    /// The same times, with other counts.
    pub fn with_pages(&self, pages: impl Fn(Point) -> f64) -> Self {
        Self::new(self.looks().iter().map(|&look| Point {
            pages: pages(look),
            ..look
        }))
    }

    /// The lowest concave curve above it. The mean over all starting times is concave, so a lull
    /// before a rise is an accident of when the epoch began.
    pub fn concave(&self) -> Self {
        let mut hull: Vec<Point> = Vec::new();
        for &point in &self.0 {
            while let [.., before, last] = hull[..]
                && slope(before, last) < slope(last, point)
            {
                hull.pop();
            }
            hull.push(point);
        }
        let hull = Self(hull);
        self.with_pages(|look| hull.pages_at(look.time))
    }

    /// Adds `seconds` to a concave curve, in which it gains `pages`, or as many as keep it concave.
    pub fn extend(&mut self, seconds: f64, pages: f64) {
        if let [.., before, last] = self.0[..] {
            self.0.push(Point {
                time: last.time + seconds,
                pages: last.pages + pages.min(slope(before, last) * seconds),
            });
        }
    }

    /// The slopes of a concave curve, from its first look to its last but one. Between two knots
    /// the slope is linear in the pages, which is exact for uniform access.
    pub fn knots(&self) -> Vec<Knot> {
        let points = &self.0;
        let chords: Vec<f64> = points.windows(2).map(|p| slope(p[0], p[1])).collect();
        let mut knots = Vec::new();
        for at in 1..chords.len() {
            let (before, start, end) = (points[at - 1], points[at], points[at + 1]);
            // Random access makes the slope fall exponentially, from one chord's middle to the next.
            let weight = (start.time - before.time) / (end.time - before.time);
            knots.push(Knot {
                point: start,
                slope: chords[at - 1].powf(1.0 - weight) * chords[at].powf(weight),
                looping: 0.0,
            });
            if let Some((steep, flat)) = corner(&chords, at) {
                let seconds = (end.time - start.time) * (chords[at] - flat) / (steep - flat);
                let point = Point {
                    time: start.time + seconds,
                    pages: start.pages + steep * seconds,
                };
                let knot = |slope| Knot {
                    point,
                    slope,
                    looping: slope - flat,
                };
                knots.extend([steep, flat].map(knot));
            }
        }
        let (mut slope, mut looping) = (0f64, 0f64);
        for knot in knots.iter_mut().rev() {
            slope = slope.max(knot.slope);
            looping = slope.min(looping + knot.looping);
            (knot.slope, knot.looping) = (slope, looping);
        }
        knots
    }
}

/// The slopes of two straight stretches that meet within chord `at`: the end of a loop.
fn corner(chords: &[f64], at: usize) -> Option<(f64, f64)> {
    let &[earlier, steep, _, flat, later] = chords.get(at.checked_sub(2)?..at + 3)? else {
        return None;
    };
    let is_sharp = (earlier - steep) + (flat - later) < CORNER_SLOPE_RATIO * (steep - flat);
    (is_sharp && steep > flat).then_some((steep, flat))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn curve(looks: impl IntoIterator<Item = (f64, f64)>) -> Footprint {
        Footprint::new(looks.into_iter().map(|(time, pages)| Point { time, pages }))
    }

    #[test]
    fn a_lull_before_a_rise_is_bridged_and_an_extension_is_no_steeper() {
        let mut concave = curve([(2.0, 10.0), (4.0, 40.0), (8.0, 52.0)]).concave();
        concave.extend(2.0, 100.0);
        concave.extend(2.0, 1.0);
        let pages = [2.0, 7.0, 10.0, 12.0, 99.0].map(|it| concave.pages_at(it));
        assert_eq!(pages, [20.0, 49.0, 58.0, 59.0, 59.0]);
    }

    #[test]
    fn a_slope_is_the_geometric_mean_of_the_chords_beside_it() {
        // Chords of 81 and 16, of which the second is three times as long.
        let knots = curve([(2.0, 162.0), (8.0, 258.0)]).knots();
        assert_eq!(
            Vec::from_iter(knots.iter().map(|it| it.slope.round())),
            [54.0]
        );
    }

    #[test]
    fn a_loop_ends_in_a_corner_between_two_looks() {
        // A loop over 900 pages in 9 s, beside 10 new pages a second. After it the slope is no less
        // than at the next look, which is between chords of 60 and 10.
        let times = (1..=8).map(|nth| f64::from(2 * nth));
        let knots = curve(times.map(|time| (time, 100.0 * time.min(9.0) + 10.0 * time))).knots();
        let figures =
            |it: &Knot| [it.point.time, it.point.pages, it.slope, it.looping].map(f64::round);
        assert_eq!(
            Vec::from_iter(knots[3..6].iter().map(figures)),
            [
                [8.0, 880.0, 110.0, 100.0],
                [9.0, 990.0, 110.0, 100.0],
                [9.0, 990.0, 24.0, 0.0]
            ]
        );
        let falling_to = |last| corner(&[110.0, 100.0, 50.0, 20.0, last], 2);
        assert_eq!([7.0, 5.0].map(falling_to), [Some((100.0, 20.0)), None]);
        assert_eq!(corner(&[5.0; 5], 2), None);
    }
}
