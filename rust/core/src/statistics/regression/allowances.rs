//! Rows under their likely fit, against the same under every fit. Most cases need one margin in full.

use super::{Design, Regression};
use crate::errors::{Error, Errors};
use crate::isa::Isa;
use crate::reduce::Reducer;
use crate::rows::{Pairs, Rows};
use crate::statistics::fits::Fits;
use crate::statistics::tests::{errors, sample, system, uniform};

const ROWS: usize = 1003;

fn design(dim: usize, fits: &[f64], scale: Option<f64>, relative: bool) -> Design {
    let count = fits.len() / dim / dim;
    Design {
        fits: Fits::new(dim, fits, &vec![1.0; count], scale.map(|it| vec![it; dim]), relative),
        radii: (0..count).map(|fit| 0.01 + 0.001 * fit as f64).collect(),
        noise: 0.01,
        level: 0.002,
        displacement: 0.01,
        state_step: 2f64.powi(-20),
        residual_step: 2f64.powi(-22),
    }
}

/// Compares all the sums and counts, and returns how many rows were used.
fn check(design: Design, sides: [Vec<f64>; 2], errors: Errors) -> u64 {
    let (dim, empty) = (design.fits.dim(), Regression::new(design));
    let [x, y] = sides.each_ref().map(|side| Rows::contiguous(side, dim));
    let kept = |isa, step: usize| {
        let mut reducer = Reducer::new(isa, dim, 1);
        reducer.push(&empty);
        for first in (0..x.len()).step_by(step) {
            let [x, y] = [x, y].map(|side| side.part(first, step.min(x.len() - first)));
            reducer.add_rows(Pairs::new(x, y).unwrap(), first as u64, errors);
        }
        let found = reducer.result::<Regression>(0);
        let sums = found.sums.into_iter().map(|it| (it.rows, it.gram, it.cross, it.squares));
        (
            sums.collect::<Vec<_>>(),
            found.counts.passed,
            found.counts.strays,
            found.counts.overflowed,
        )
    };
    // Only rows that fill a vector are sketched.
    let unsketched = kept(Isa::available()[0], 3);
    for isa in Isa::available() {
        assert!(kept(isa, x.len()) == unsketched, "{isa:?} {dim}");
    }
    unsketched.0.iter().map(|sums| sums.0).sum()
}

/// Rows in dimension 1, with x and y within their spreads of their centres.
fn scalars([x, y]: [(f64, f64); 2]) -> [Vec<f64>; 2] {
    [(1, x), (2, y)].map(|(seed, (centre, spread))| {
        uniform(seed, ROWS).iter().map(|offset| centre + spread * offset).collect()
    })
}

#[test]
fn guesses_change_nothing() {
    for (dim, modes) in [(1, 1), (3, 2), (4, 3), (7, 5), (8, 3), (12, 4), (16, 2), (21, 3)] {
        for (noise, relative) in [(0.0, true), (1e-3, true), (1e-3, false), (8e-3, true)] {
            let mut sides = sample(Isa::available()[0], &system(dim, modes), 0..ROWS as u64, 1);
            sides[1].iter_mut().zip(uniform(3, ROWS * dim)).for_each(|(y, e)| *y += noise * e);
            (sides[0][40 * dim], sides[1][50 * dim]) = (f64::NAN, 1e200);
            let fits = uniform(7, modes as usize * dim * dim);
            let design = design(dim, &fits, (dim % 3 == 0).then_some(0.25), relative);
            assert!(check(design, sides, errors(1e-7, 1e-6)) > ROWS as u64 / 2);
        }
    }
}

#[test]
fn coarse_norms_decide_no_row_at_an_edge() {
    // The level, and then the surface of the ball.
    for residual in [0.002 * 1.3, 0.01 * 1.3 + 0.01] {
        let sides = scalars([(1.3, 0.0), (1.3 + residual, 2e-9)]);
        check(design(1, &[1.0], None, true), sides, Errors::default());
    }
    // Here the denominator is 2⁻¹⁰ of the state, so its error is magnified.
    let x = Error { relative: 0.0, absolute: 1.3 * (1.0 - 2f64.powi(-10)) };
    let wide = Design { level: 2046.0, displacement: 1e4, ..design(1, &[1.0], None, true) };
    let [states, _] = scalars([(1.3, 1e-7); 2]);
    check(wide, [states.clone(), states], Errors { x, y: Error::default() });
}

#[test]
fn a_far_rival_may_still_be_near_the_own_fit() {
    // y is 0.018 beyond the first fit, and so 0.053 from the second. The two must be 0.041 apart.
    let sides = scalars([(1.0, 0.0), (0.982, 1e-3)]);
    assert_eq!(check(design(1, &[1.0, 1.035], None, true), sides, Errors::default()), 0);
}

#[test]
fn a_row_may_pass_for_a_fit_that_is_not_its_own() {
    let lenient = Design { level: 0.7, ..design(1, &[1.0, 1.5], None, true) };
    check(lenient, scalars([(1.0, 0.0), (1.0, 1e-3)]), Errors::default());
}

#[test]
fn a_sure_row_may_be_too_large_to_sum() {
    let fine = Design { residual_step: 2f64.powi(-32), ..design(1, &[1.0], None, true) };
    let used = check(fine, scalars([(1.0, 0.0), (1.0, 2e-3)]), Errors::default());
    assert!((400..600).contains(&used));
}
