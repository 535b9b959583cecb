//! An upper bound on one row's ratio `‖Λ y2‖ / ‖Λ x2‖`, whatever its errors are.

use crate::ROUNDOFF;
use crate::errors::{Error, Errors, wobble};
use crate::matrix::{Matrix, Row, Size};
use crate::statistics::levels::Counting;

/// A subspace and its weight.
pub struct Frame {
    /// `Λ U2ᵀ`.
    pub outside: Matrix,
    /// `U1ᵀ`, if `Λ = I`.
    pub inside: Option<Matrix>,
    /// The largest entry of Λ.
    pub stretch: f64,
    /// A bound on the error of a computed `‖Λ U2ᵀ v‖` for a unit v.
    pub slack: f64,
}

impl Frame {
    pub fn dim(&self) -> usize {
        self.outside.columns()
    }

    /// What `error` adds to a computed `‖Λ U2ᵀ v‖`, together with the frame's own slack.
    #[inline(always)]
    pub(crate) fn weighted(&self, error: Error) -> Error {
        let stretch = self.stretch * (1.0 + 2.0 * wobble(self.dim()));
        let slack = self.slack; // safety: ratio: slack
        let on_rounding = stretch; // safety: ratio: weight on rounding
        let on_noise = stretch; // safety: ratio: weight on noise
        Error {
            relative: slack + on_rounding * error.relative,
            absolute: on_noise * error.absolute,
        }
    }

    /// The bound on the ratio, `‖Λ x2‖ / ‖x‖`, and the displacement (0 if there is no bound).
    #[inline(always)]
    pub(crate) fn ratio(
        &self,
        [before, after]: [f64; 2],
        x: Size,
        y: Size,
        errors: Errors,
    ) -> (f64, f64, f64) {
        let [most_after, error, least_before] = self.quotients(before, after, x, y, errors);
        if least_before > 0.0 {
            let ratio = rescaled(most_after / least_before, y.unit, x.unit);
            let displacement = error / least_before; // safety: ratio: displacement
            (ratio, before / x.norm, displacement)
        } else {
            (f64::INFINITY, before / x.norm, 0.0)
        }
    }

    /// `‖Λ x2‖` and `‖Λ y2‖`, each in the unit of its side.
    #[inline(always)]
    pub(crate) fn distances(&self, row: &Row) -> [f64; 2] {
        [self.outside.squared_image(&row.x).sqrt(), self.outside.squared_image(&row.y).sqrt()]
    }

    /// A lower bound on `‖Λ y2‖ / (‖Λ x2‖ + tilt·‖x‖)`, for a row in its own units.
    #[inline(always)]
    pub(crate) fn excess(
        &self,
        [before, after]: [f64; 2],
        (x, y): (Size, Size),
        errors: Errors,
        counting: Counting,
    ) -> f64 {
        let [most_after, _, least_before] = self.quotients(before, after, x, y, errors);
        let least_after = 2.0 * after - most_after - self.stretch * counting.noise;
        // The recorded state and the one acted on may err in opposite ways.
        least_after / (3.0 * before - 2.0 * least_before + counting.tilt * x.norm)
    }

    /// From the computed `‖Λ x2‖` and `‖Λ y2‖`: the numerators of the bound and of the
    /// displacement, and their denominator.
    #[inline(always)]
    pub(crate) fn quotients(
        &self,
        before: f64,
        after: f64,
        x: Size,
        y: Size,
        errors: Errors,
    ) -> [f64; 3] {
        let wobble = wobble(self.dim());
        let up = 1.0 + wobble; // safety: ratio: arithmetic in y
        let down = 1.0 - wobble; // safety: ratio: arithmetic in x
        let error_y = self.weighted(errors.y).of(y); // safety: ratio: error in y
        let error_x = self.weighted(errors.x).of(x); // safety: ratio: error in x
        [after * up + error_y, errors.x.of(x) * (1.0 + 2.0 * wobble), before * down - error_x]
    }

    /// `U1ᵀ`, if `‖v‖² − ‖U1ᵀv‖²` takes fewer products than `‖Λ U2ᵀ v‖²`.
    pub(crate) fn cheaper_inside(&self) -> Option<&Matrix> {
        self.inside.as_ref().filter(|inside| inside.rows() < self.outside.rows())
    }

    /// A row whose true `‖Λ x2‖` exceeds this error of its x has a displacement below `limit`.
    pub(crate) fn clearance(&self, limit: f64, error: Error) -> Error {
        let (weighted, margin) = (self.weighted(error), 1.0 + 1e-6);
        Error {
            relative: (weighted.relative + self.slack + error.relative / limit) * margin,
            absolute: (weighted.absolute + error.absolute / limit) * margin,
        }
    }

    /// Splits "the bound on the ratio is below `limit`" into squares, which a screen can compare.
    ///
    /// `typical` is the size of ‖x‖. It affects how many rows pass, never which may.
    pub(crate) fn sufficient(&self, limit: f64, errors: Errors, typical: f64) -> Sufficient {
        let (x, y) = (self.weighted(errors.x), self.weighted(errors.y));
        let limit = limit * (1.0 - 8.0 * wobble(self.dim()));
        // With p and d the true norms outside, p + q ≤ limit·d suffices, where q is the errors
        // and one more slack for each norm. For any ε, (p + q)² ≤ (1 + ε) p² + (1 + 1/ε) q².
        let from_x = limit * (x.relative + self.slack);
        let from_y = y.relative + self.slack;
        let fixed = y.absolute + limit * x.absolute;
        let wanted = 2.0 * (from_y + fixed / (limit * typical));
        let epsilon = if wanted < 1.0 { wanted.max(ROUNDOFF) } else { 1.0 }; // Also for 0/0.
        let spread = 3.01 * (1.0 + 1.0 / epsilon);
        Sufficient {
            after: 1.0 + epsilon,
            before: limit * limit,
            x: spread * from_x * from_x,
            y: spread * from_y * from_y,
            constant: spread * fixed * fixed,
        }
    }
}

/// The condition `after·‖Λy2‖² + x·‖x‖² + y·‖y‖² + constant < before·‖Λx2‖²`.
pub(crate) struct Sufficient {
    pub after: f64,
    pub before: f64,
    pub x: f64,
    pub y: f64,
    pub constant: f64,
}

/// `value · up / down` for powers of two, never rounded down by underflow.
#[inline(always)]
fn rescaled(value: f64, up: f64, down: f64) -> f64 {
    if up == down { value } else { (value * (up / down).max(f64::MIN_POSITIVE)).next_up() }
}
