//! The ratios of many rows at once, for when every row counts and none can be dismissed.

use super::exact::Exact;
use super::frame::Frame;
use crate::columns::{Across, Columns, WIDTH, across, add_squares};
use crate::errors::{Errors, wobble};
use crate::isa::Isa;
use crate::lanes::whole;
use crate::matrix::{Matrix, Size, needs_no_scaling};
use crate::statistics::levels::{Estimate, LEAST_SHARE, TOLERANCE};

/// `‖v‖² − ‖U1ᵀv‖²` is used where its relative error is below this. The root has half of it.
const ACCURACY: f64 = TOLERANCE * LEAST_SHARE;

#[derive(Clone)]
pub(super) struct Estimator {
    pub x: Columns,
    pub y: Columns,
    /// If the difference is to be used: the least share of ‖v‖² at which it is accurate.
    accurate_from: Option<f64>,
}

impl Estimator {
    /// `margin` bounds the error of the difference, for a unit v.
    pub fn new(frame: &Frame, margin: f64) -> Self {
        let least = (margin + 3.0 * (frame.slack + wobble(frame.dim()))) / ACCURACY;
        // Beyond this too many rows would need the exact evaluation.
        let worthwhile = frame.cheaper_inside().is_some() && least < 3e-2;
        let columns = Columns::zeros(frame.dim());
        Self { x: columns.clone(), y: columns, accurate_from: worthwhile.then_some(least) }
    }

    /// Offers the rows at `places`, which `x` and `y` hold. It appends to `doubtful` those that
    /// need the exact evaluation, as do all whose `‖Λx2‖/‖x‖` may be up to `near`.
    pub fn offer(
        &self,
        isa: Isa,
        exact: &mut Exact,
        errors: Errors,
        near: f64,
        places: &[usize],
        doubtful: &mut Vec<usize>,
    ) {
        let (frame, ranking) = (&*exact.frame, &mut exact.ranking);
        let inside = frame.cheaper_inside().filter(|_| self.accurate_from.is_some());
        let (least, near) = (self.accurate_from.unwrap_or(0.0), near * (1.0 + TOLERANCE));
        let counting = ranking.counting.expect("only counted rows are estimated");
        isa.run(
            #[inline(always)]
            || {
                let (own_x, before) = squares(&self.x, &frame.outside, inside);
                let (own_y, after) = squares(&self.y, &frame.outside, inside);
                ranking.offer_estimates::<WIDTH>(
                    places.len(),
                    TOLERANCE,
                    #[inline(always)]
                    |lane| {
                        let usable = needs_no_scaling(own_x[lane])
                            & needs_no_scaling(own_y[lane])
                            & (before[lane] >= least * own_x[lane])
                            & (after[lane] >= least * own_y[lane]);
                        let (x, y) = (Size::plain(own_x[lane]), Size::plain(own_y[lane]));
                        let (before, after) = (before[lane].sqrt(), after[lane].sqrt());
                        let [most, error, denominator] =
                            frame.quotients(before, after, x, y, errors);
                        let inverse = 1.0 / denominator;
                        let worst = [before * (1.0 - TOLERANCE), after * (1.0 + TOLERANCE)];
                        let clear = (denominator > LEAST_SHARE * before) & (before > near * x.norm);
                        Estimate {
                            known: usable & clear,
                            bound: most * inverse,
                            displacement: [1.0 - TOLERANCE, 1.0 + TOLERANCE]
                                .map(|side| error * inverse * side),
                            excess: [frame.excess(worst, (x, y), errors, counting), 1.0],
                        }
                    },
                    |lane| doubtful.push(places[lane]),
                );
            },
        );
    }
}

/// `‖v‖²` and `‖Λ U2ᵀ v‖²`.
#[inline(always)]
fn squares(vectors: &Columns, outside: &Matrix, inside: Option<&Matrix>) -> (Across, Across) {
    let (own, mut image) = (vectors.squares(), [0.0; WIDTH]);
    inside.unwrap_or(outside).apply_across(
        vectors,
        #[inline(always)]
        |_, entries| add_squares(&mut image, entries),
    );
    let image = whole(image);
    (own, if inside.is_some() { across!(|lane| own[lane] - image[lane]) } else { image })
}
