//! The most extreme readings, which show where a sensor's range ends.

use crate::quads::{Quad, each, entries, padded, squared_norm};

/// How many are kept of each of y, −y and ‖y‖.
pub const EXTREMES: usize = 32;

pub struct Extremes {
    thresholds: Vec<f64>,
    /// The same for y and −y, in quads.
    bounds: [Vec<Quad>; 2],
    /// For each: the largest values that reach its threshold, descending, and how often the first
    /// occurs.
    pub largest: Vec<[f64; EXTREMES]>,
    pub ties: Vec<i64>,
}

impl Extremes {
    pub(super) fn new(thresholds: &[f64]) -> Self {
        let dim = thresholds.len() / 2;
        let side = |first: usize| {
            let given = thresholds[first..][..dim].iter().copied();
            padded(given.chain([f64::INFINITY; 3]), dim.div_ceil(4))
        };
        Self {
            thresholds: thresholds.to_vec(),
            bounds: [side(0), side(dim)],
            largest: vec![[f64::NEG_INFINITY; EXTREMES]; thresholds.len()],
            ties: vec![0; thresholds.len()],
        }
    }

    /// `per_unit` is a power of two that keeps the squares of y in range.
    #[inline(always)]
    pub(super) fn take(&mut self, y: &[Quad], per_unit: f64) {
        let mut reached = Quad::default();
        each(y.len(), |at| {
            let reaches = |entry: f64, bound: f64| if entry >= bound { 1.0 } else { 0.0 };
            let [above, below] = [self.bounds[0][at], self.bounds[1][at]];
            reached = reached + y[at].with(above, reaches) + (y[at] * -1.0).with(below, reaches);
        });
        let squares = squared_norm(y.len(), |at| y[at] * per_unit);
        let longest = self.thresholds[self.thresholds.len() - 1] * per_unit;
        if reached.sum() > 0.0 || squares >= 0.99 * longest * longest {
            self.keep(&entries(y)[..self.thresholds.len() / 2], squares.sqrt() / per_unit);
        }
    }

    #[cold]
    fn keep(&mut self, y: &[f64], length: f64) {
        let extents = y.iter().copied().chain(y.iter().map(|it| -it)).chain([length]);
        for (at, value) in extents.enumerate().filter(|&(at, value)| value >= self.thresholds[at]) {
            let largest = &mut self.largest[at];
            self.ties[at] = if value > largest[0] { 0 } else { self.ties[at] };
            self.ties[at] += i64::from(value >= largest[0]);
            let place = largest.partition_point(|&it| it >= value);
            if place < EXTREMES {
                largest[place..].rotate_right(1);
                largest[place] = value;
            }
        }
    }
}
