//! The most extreme readings, which show where a sensor's range ends.

use crate::quads::{Quad, padded, squared_norm};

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
            // Lowered a little, so that an entry which ties is above it whatever the sign of zero.
            let given = thresholds[first..][..dim].iter().map(|it| it.next_down());
            padded(given.chain([f64::INFINITY; 3]), dim.div_ceil(4))
        };
        Self {
            thresholds: thresholds.to_vec(),
            bounds: [side(0), side(dim)],
            largest: vec![[f64::NEG_INFINITY; EXTREMES]; thresholds.len()],
            ties: vec![0; thresholds.len()],
        }
    }

    /// Whether y may reach a threshold. `per_unit` is a power of two that keeps the squares of y in range.
    #[inline(always)]
    pub(super) fn may_keep(&self, y: &[Quad], per_unit: f64) -> bool {
        // A difference keeps its sign bit unless its threshold is reached.
        let mut short = Quad([-1.0; 4]);
        for at in 0..y.len() {
            let (above, below) = (y[at] - self.bounds[0][at], y[at] * -1.0 - self.bounds[1][at]);
            short = short.bitwise(above.bitwise(below, |a, b| a & b), |a, b| a & b);
        }
        let squares = squared_norm(
            y.len(),
            #[inline(always)]
            |at| y[at] * per_unit,
        );
        let longest = self.thresholds[self.thresholds.len() - 1] * per_unit;
        short
            .0
            .iter()
            .fold(squares >= 0.99 * longest * longest, |any, it| any | it.is_sign_positive())
    }

    #[cold]
    pub(super) fn keep(&mut self, line: &[f64], per_unit: f64) {
        let y = &line[..self.thresholds.len() / 2];
        let length = y.iter().map(|it| (it * per_unit).powi(2)).sum::<f64>().sqrt() / per_unit;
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
