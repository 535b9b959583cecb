//! Taking in many rows at once, where estimates of their distances are as good as the values.

use std::hint::select_unpredictable;

use crate::coarse::ROWS;
use crate::columns::{WIDTH, lesser};
use crate::errors::{Error, Errors};
use crate::isa::Isa;
use crate::matrix::Size;
use crate::statistics::fits::{Fits, MOST_SQUARES, Tile};
use crate::statistics::levels::{Estimate, LEAST_SHARE, Ranking, TOLERANCE};
use crate::statistics::likely::Measured;

#[derive(Clone)]
pub(super) struct Tally {
    pub ranking: Ranking,
    /// For each fit, the rows with a finite distance to which it is the first of the nearest.
    pub nearest: Vec<u64>,
}

/// Offers rows that are already counted as `nearest` to their likely fits. Those that it cannot
/// settle are taken back, and their places appended to `rest`.
pub(super) fn offer_measured(
    isa: Isa,
    (fits, errors): (&Fits, Errors),
    measured: Measured,
    (ranking, nearest): (&mut Ranking, &mut [u64]),
    rest: &mut Vec<usize>,
) {
    let share = 0.5; // safety: sketch: denominators
    let estimator = Estimator::new(fits, errors, ranking, measured.tolerance, share);
    isa.run(
        #[inline(always)]
        || {
            ranking.offer_estimates::<ROWS>(
                measured.states.len(),
                measured.tolerance,
                #[inline(always)]
                move |at| {
                    let row = measured.at(at);
                    estimator.of(row.numerator, row.x, row.y, row.own < row.rival)
                },
                |at| {
                    nearest[measured.fit(at)] -= 1;
                    rest.push(at);
                },
            );
        },
    );
}

impl Tally {
    /// Offers the rows at `places` under every fit, and appends to `rest` those it cannot settle.
    pub fn offer_tile(
        &mut self,
        isa: Isa,
        fits: &Fits,
        errors: Errors,
        tile: &Tile,
        places: &[usize],
        rest: &mut Vec<usize>,
    ) {
        let Self { ranking, nearest } = self;
        let estimator = Estimator::new(fits, errors, ranking, TOLERANCE, LEAST_SHARE);
        isa.run(
            #[inline(always)]
            || {
                // The least numerator, and the least of the others.
                let (mut least, mut others) =
                    ([f64::INFINITY; WIDTH], [MOST_SQUARES.sqrt(); WIDTH]);
                let (norms, mut owners) = (tile.norms(), [0; WIDTH]);
                for (k, fit) in fits.all().iter().enumerate() {
                    let squares = fit.squared_residuals(tile, |_, _| ());
                    for lane in 0..WIDTH {
                        let ((x, y), old) = (norms.sizes(lane), least[lane]);
                        let new = fit.numerator(squares[lane].sqrt(), x, y, errors);
                        owners[lane] = select_unpredictable(new < old, k, owners[lane]);
                        let loser = select_unpredictable(new < old, old, new);
                        (least[lane], others[lane]) =
                            (lesser(new, old), lesser(loser, others[lane]));
                    }
                }
                owners[..places.len()].iter().for_each(|&owner| nearest[owner] += 1);
                ranking.offer_estimates::<WIDTH>(
                    places.len(),
                    TOLERANCE,
                    #[inline(always)]
                    |lane| {
                        let alone = least[lane] * (1.0 + TOLERANCE) < others[lane];
                        let known = (norms.plain[lane] != 0) & alone;
                        estimator.of(least[lane], norms.x[lane], norms.y[lane], known)
                    },
                    |lane| {
                        nearest[owners[lane]] -= 1;
                        rest.push(places[lane]);
                    },
                );
            },
        );
    }
}

/// What `Fits` makes of a row's least numerator, in fewer operations and to within rounding.
#[derive(Clone, Copy)]
struct Estimator {
    relative: bool,
    /// The error of x.
    error: Error,
    /// A denominator has lost too many digits if that is more than this share of ‖x‖.
    most_lost: f64,
    /// What an excess leaves out, for each unit of ‖x‖ and of ‖y‖, and regardless.
    excused: [f64; 3],
    up: f64,
    /// A displacement errs by at most these over its denominator, and times itself. In a relative
    /// one ‖x‖ cancels, but for the absolute error. That matters, since rounding to float32 puts
    /// every displacement within 1e-7 of the edge of a bin.
    doubt: [f64; 2],
}

impl Estimator {
    /// `share` is how much of ‖x‖ a denominator must keep in order to stay within `tolerance`.
    fn new(fits: &Fits, errors: Errors, ranking: &Ranking, tolerance: f64, share: f64) -> Self {
        let noise = ranking.counting.map_or(0.0, |counting| counting.noise);
        let up = 1.0 + 2.0 * tolerance; // safety: sketch: excesses
        Self {
            relative: fits.relative,
            error: errors.x,
            most_lost: if fits.relative { 1.0 - share } else { f64::INFINITY },
            excused: fits.excused(errors, noise),
            up,
            doubt: if fits.relative {
                // The lower limit keeps products from being subnormal, and slow.
                [(tolerance * errors.x.absolute).max(1e-200), TOLERANCE / 100.0]
            } else {
                [0.0, tolerance]
            },
        }
    }

    #[inline(always)]
    fn of(self, least: f64, x: f64, y: f64, known: bool) -> Estimate {
        let (error, [of_x, of_y, fixed]) = (self.error.of(Size::of(x)), self.excused);
        let inverse = 1.0 / if self.relative { x - error } else { 1.0 };
        let displacement = error * inverse;
        let of_norm = self.doubt[0] * inverse; // safety: sketch: displacements
        let of_error = self.doubt[1] * displacement; // safety: sketch: absolute displacements
        let doubt = of_norm + of_error;
        let left = least * self.up - (of_x * x + of_y * y + fixed);
        Estimate {
            known: known & (error < self.most_lost * x),
            bound: least * inverse,
            displacement: [displacement - doubt, displacement + doubt],
            excess: [left, x + 2.0 * error],
        }
    }
}
