//! The balls that sort rows among hidden modes, and what a row's errors can come to.

use crate::errors::Errors;
use crate::statistics::fits::Fits;

/// Far above what rounding can change in a norm, and far below any noise that matters.
pub(super) const MARGIN: f64 = 1.0 + 1e-9;
/// Above all that a norm can lose to underflow in its squares.
pub(super) const UNDERFLOW: f64 = 1e-150;

/// Everything is in the coordinates of the fits.
pub struct Design {
    pub fits: Fits,
    /// Each fit is within its radius of a mode.
    pub radii: Vec<f64>,
    /// A bound on the norm of the noise in y, beyond a row's own errors.
    pub noise: f64,
    /// A row passes for a fit if its distance and its displacement are at most these.
    pub level: f64,
    pub displacement: f64,
    /// Powers of two: z and q are x and the residual, rounded to whole multiples of them.
    pub state_step: f64,
    pub residual_step: f64,
}

/// `W = fixed + of_x·‖x‖ + of_y·‖y‖`, the bound on all of a row's errors.
#[derive(Clone, Copy)]
pub(super) struct Allowance {
    pub errors: Errors,
    fixed: f64,
    of_x: f64,
    of_y: f64,
    /// No mode has a larger norm.
    gain: f64,
}

impl Allowance {
    pub fn new(design: &Design, errors: Errors) -> Self {
        let errors = design.fits.scaled(errors);
        let balls = design.fits.all().iter().zip(&design.radii);
        let gain = balls.map(|(fit, radius)| fit.spectral_norm + radius).fold(0.0, f64::max);
        let gaussian = design.noise; // safety: separation: Gaussian noise
        let bounded = errors.y.absolute; // safety: separation: bounded noise
        let noise_x = 2.0 * gain * errors.x.absolute; // safety: separation: noise in x
        let rounding_x = 2.0 * gain * errors.x.relative; // safety: separation: rounding of x
        let fixed = gaussian + bounded + noise_x;
        Self {
            errors,
            // Products with a subnormal number are slow.
            fixed: fixed + f64::MIN_POSITIVE,
            of_x: rounding_x + design.fits.arithmetic(),
            of_y: errors.y.relative,
            gain,
        }
    }

    /// W, and a bound on the W of any row with this x that agrees with a ball.
    #[inline(always)]
    pub fn of(self, x: f64, y: f64, unit: f64) -> (f64, f64) {
        let base = self.fixed / unit + self.of_x * x + UNDERFLOW;
        // Such a row has ‖y‖ ≤ gain·‖x‖ + W, and W is solved for.
        let of_y = self.of_y * MARGIN.powi(4); // safety: separation: rounding of y
        let growth = MARGIN / (1.0 - of_y).max(0.0);
        (base + self.of_y * y, (base + of_y * self.gain * x) * growth)
    }
}
