//! The fit that probably made each row of a strip, and the row's residual under that fit alone.
//!
//! A sketch in float32 finds the fit, and bounds the residuals of the others from below. The one
//! product is in float64, with the bits that any other evaluation of the row gives.

mod padded;
mod residuals;
mod sketch;

use std::sync::Arc;

use padded::Padding;
use residuals::{Measures, Measuring, Panels};
use sketch::{Guesses, Sketch};

use super::fits::Fits;
use crate::accumulator::Strip;
use crate::ahead::Ahead;
use crate::coarse::{Coarse, ROWS};
use crate::errors::{Error, Errors, coarse_wobble};
use crate::lanes::{Aligned, doubles};
use crate::matrix::{PANEL, Panel, Size};
use crate::rows::{Float, Rows};

/// The components of each sketch, and how many rows of a strip it may leave unsettled. More would
/// cost more than the next sketch does, or in the end than having none.
const LADDER: [(usize, usize); 3] = [(1, ROWS / 32), (2, ROWS / 16), (4, ROWS * 3 / 4)];

#[derive(Clone)]
pub(super) struct Likely {
    /// One for each step of the ladder, or none.
    sketches: Arc<[Sketch]>,
    /// How many of those have left too many rows unsettled. It affects the speed alone.
    failures: usize,
    padding: Padding,
    panels: Arc<Panels>,
    allowances: Vec<[f64; 2]>,
    buckets: Vec<Vec<usize>>,
    guesses: Box<Guesses>,
    measures: Box<Measures>,
    misses: Vec<Aligned<Panel>>,
}

/// The first rows of a strip, in the coordinates of the fits.
#[derive(Clone, Copy)]
pub(super) struct Measured<'a> {
    /// Padded with zeros, to whole panels if the `misses` were asked for.
    pub states: Rows<'a, f64>,
    /// The panels of each row's `y − M x`.
    pub misses: &'a [Aligned<Panel>],
    /// Four times the relative error of a norm. A quotient of a numerator by a denominator that
    /// keeps half of ‖x‖ errs by less.
    pub tolerance: f64,
    error_y: Error,
    guesses: &'a Guesses,
    measures: &'a Measures,
}

/// What is known of one row under its likely fit.
pub(super) struct Measure {
    /// The norms of x, of y and of `y − M x`.
    pub x: f64,
    pub y: f64,
    pub residual: f64,
    /// The `Fit::numerator` without the error of y, which every fit has alike, and with it.
    pub own: f64,
    pub numerator: f64,
    /// No other fit has a smaller residual. It is not positive if the norms cannot be trusted.
    pub rival: f64,
}

impl Likely {
    pub fn new(fits: &Fits) -> Self {
        let count = fits.all().len();
        Self {
            sketches: LADDER.iter().flat_map(|step| Sketch::new(fits, step.0)).collect(),
            failures: 0,
            padding: Padding::default(),
            panels: Arc::new(Panels::new(fits)),
            allowances: vec![[0.0; 2]; count],
            buckets: vec![Vec::new(); count],
            guesses: Box::new(Guesses::ZERO),
            measures: Box::new(Measures { residuals: [0.0; ROWS], allowances: [[0.0; 2]; ROWS] }),
            misses: Vec::new(),
        }
    }

    /// Measures what rows it can, and adds each to the `counts` of its likely fit. `settle` is to
    /// append the places of those that it cannot settle. Returns the indices of all that are left.
    pub fn sift<T: Float, const MISSES: bool>(
        &mut self,
        (strip, coarse): (&Strip<T>, &Coarse),
        (fits, errors): (&Fits, Errors),
        counts: &mut [u64],
        rest: &mut Vec<usize>,
        settle: impl FnOnce(Measured, &mut [u64], &mut Vec<usize>),
    ) {
        rest.clear();
        if !strip.continues {
            // These rows may be easier than the last.
            self.failures = self.failures.saturating_sub(1);
        }
        let Some(sketch) = self.sketches.get(self.failures) else {
            return rest.extend(strip.range.clone());
        };
        let Self { panels, buckets, guesses, measures, misses, allowances, .. } = self;
        allowances.iter_mut().zip(fits.all()).for_each(|(to, fit)| *to = fit.allowances(errors));
        let unit = if MISSES { PANEL } else { doubles::width(strip.isa) };
        let rows = self.padding.rows(strip, fits.scales.as_deref(), unit);
        if MISSES {
            misses.resize(ROWS * rows.dim() / PANEL, Aligned([0.0; PANEL]));
        }
        let [_, while_guessing, ahead] = Ahead::stages(strip);
        sketch.guess(strip.isa, coarse, rows.len(), guesses, while_guessing);
        let job = Measuring::<MISSES> {
            panels,
            allowances,
            rows,
            guesses: &guesses.fits,
            measures,
            misses: Aligned::flattened_mut(misses),
            counts,
            buckets,
            ahead,
        };
        doubles::run(strip.isa, job);
        let tolerance = 2.0 * coarse_wobble(fits.dim()); // safety: sketch: norms
        let (states, error_y) = (rows.x, errors.y);
        settle(Measured { states, misses, tolerance, error_y, guesses, measures }, counts, rest);
        rest.extend(rows.len()..strip.range.len());
        rest.iter_mut().for_each(|place| *place += strip.range.start);
        self.failures += usize::from(rest.len() > LADDER[self.failures].1);
    }
}

impl Measured<'_> {
    #[inline(always)]
    pub fn fit(&self, at: usize) -> usize {
        self.guesses.fits[at].to_bits() as usize
    }

    /// For any place in a strip. Past the last of the `states` it means nothing.
    #[inline(always)]
    pub fn at(&self, at: usize) -> Measure {
        let (x, y) = (f64::from(self.guesses.x[at]), f64::from(self.guesses.y[at]));
        let ([gain, fixed], residual) = (self.measures.allowances[at], self.measures.residuals[at]);
        let own = residual + (gain * x + fixed);
        let numerator = own + self.error_y.of(Size::of(y));
        let rounding = self.tolerance * numerator; // safety: sketch: rounding of y
        let rival = f64::from(self.guesses.rivals[at]) - rounding;
        Measure { x, y, residual, own, numerator, rival }
    }
}
