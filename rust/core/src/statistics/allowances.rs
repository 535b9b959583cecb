//! Rows whose errors are as misleading as they may be. Each needs one allowance in full.

use std::sync::Arc;

use super::audit::{Audit, Law};
use super::distances::Distances;
use super::fits::Fits;
use super::levels::{Levels, Ranking};
use super::ratios::{Frame, Ratios};
use super::regression::{Design, Regression, RegressionSums};
use super::tests::{SHAPES, check_screen, distances, pairs, reflection, uniform};
use crate::accumulator::Accumulator;
use crate::errors::{Error, Errors};
use crate::isa::Isa;
use crate::matrix::{Matrix, Row, Size};
use crate::reduce::Reducer;
use crate::rows::{Pairs, Rows};

const EXACT: Errors = errors([0.0; 2], [0.0; 2]);

/// Each side has its relative and its absolute error.
const fn errors(x: [f64; 2], y: [f64; 2]) -> Errors {
    Errors {
        x: Error { relative: x[0], absolute: x[1] },
        y: Error { relative: y[0], absolute: y[1] },
    }
}

fn of_row<A: Accumulator>(empty: &A, x: &[f64], y: &[f64], errors: Errors) -> A::Output {
    let dim = x.len();
    let mut reducer = Reducer::new(Isa::available()[0], dim, 1);
    reducer.push(empty);
    let pairs = Pairs::new(Rows::contiguous(x, dim), Rows::contiguous(y, dim)).unwrap();
    reducer.add_rows(pairs, 0, errors);
    reducer.result::<A>(0)
}

/// The origin of the plane, with the weight diag(1, 8).
fn weighted(slack: f64) -> Frame {
    Frame { outside: Matrix::new(&[1.0, 0.0, 0.0, 8.0], 2), inside: None, stretch: 8.0, slack }
}

fn ratio(slack: f64, x: [f64; 2], y: [f64; 2], errors: Errors) -> Levels {
    of_row(&Ratios::new(weighted(slack), Ranking::new(1, 0.0, None)), &x, &y, errors)
}

fn distance(fits: Fits, x: &[f64], y: &[f64], errors: Errors) -> Levels {
    of_row(&Distances::new(fits, Ranking::new(1, 0.0, None)), x, y, errors).0
}

fn bound(levels: Levels) -> f64 {
    levels.largest.0[0]
}

fn scalar_fit(gain: f64, scale: Option<f64>) -> Fits {
    Fits::new(1, &[gain], &[gain], scale.map(|scale| vec![scale]), true)
}

/// One row in dimension 1, among the fits 1 and 2.
fn sorted(y: f64, radius: f64, noise: f64, errors: Errors) -> RegressionSums {
    let design = Design {
        fits: Fits::new(1, &[1.0, 2.0], &[1.0, 2.0], None, false),
        radii: vec![radius; 2],
        noise,
        level: 0.5,
        displacement: 0.01,
        state_step: 2f64.powi(-20),
        residual_step: 2f64.powi(-26),
    };
    of_row(&Regression::new(design), &[1.0], &[y], errors)
}

#[test]
fn a_ratio_covers_errors_along_the_heaviest_axis() {
    for size in [1.0, 2f64.powi(-700)] {
        for error in [[0.25, 0.0], [0.0, 0.25 * size]] {
            let (light, heavy) = ([size, 0.0], [0.0, size]);
            // The true y may be 1.25 times as long, or the true x 0.75 times.
            assert!(bound(ratio(0.0, light, heavy, errors([0.0; 2], error))) >= 10.0);
            assert!(bound(ratio(0.0, heavy, light, errors(error, [0.0; 2]))) >= 1.0 / 6.0);
        }
    }
}

#[test]
fn a_ratio_covers_the_slack_of_its_frame() {
    assert!(bound(ratio(0.25, [1.0, 0.0], [1.0, 0.0], EXACT)) >= 1.25 / 0.75);
}

#[test]
fn displacements_are_kept_and_rounded_up() {
    let errors = errors([0.0, 0.1], [0.0; 2]);
    assert!(ratio(0.0, [0.0, 1.0], [1.0, 0.0], errors).displacements[0] >= 0.1 / 7.2);
    assert!(distance(scalar_fit(1.0, None), &[1.0], &[1.0], errors).displacements[0] >= 0.1 / 0.9);
}

#[test]
fn bounds_are_rounded_up() {
    let mut ranking = Ranking::new(1, 0.0, None);
    ranking.offer(0.7, 0.0, 0);
    assert!((0.7..0.7 * (1.0 + 2e-11)).contains(&bound(ranking.levels())));
}

#[test]
fn computed_norms_are_rounded_to_the_safe_side() {
    // The nearest float lies above √2 and below √3. A fused product gives the exact sign.
    let (unit, above) = (Size::plain(1.0), |root: f64, square: f64| root.mul_add(root, -square));
    let [most, _, least] = weighted(0.0).quotients(2f64.sqrt(), 3f64.sqrt(), unit, unit, EXACT);
    assert!(above(most, 3.0) >= 0.0 && above(least, 2.0) <= 0.0);
    let zero = Fits::new(3, &[0.0; 9], &[0.0], None, false);
    assert!(above(zero.all()[0].numerator(3f64.sqrt(), unit, unit, EXACT), 3.0) >= 0.0);
}

#[test]
fn a_distance_covers_what_a_product_rounds_away() {
    let sum = Fits::new(2, &[1.0, 1.0, 0.0, 0.0], &[1.5], None, false);
    assert!(bound(distance(sum, &[1.0, 1e-17], &[1.0, 0.0], EXACT)) >= 1e-17);
}

#[test]
fn a_product_is_fused_on_every_instruction_set() {
    // The second term is 1 − 2⁻⁶⁰, which an unfused product would round to 1.
    let (above, below) = (1.0 + 2f64.powi(-30), 1.0 - 2f64.powi(-30));
    let (matrix, mut row) = (Matrix::new(&[-1.0, above], 2), Row::zeros(2));
    row.x.copy(&[1.0, below]);
    for isa in Isa::available() {
        assert_eq!(isa.run(|| matrix.squared_image(&row.x)), 2f64.powi(-120));
    }
}

#[test]
fn a_distance_covers_errors_in_any_units() {
    for scale in [None, Some(4.0)] {
        let of = |errors| bound(distance(scalar_fit(3.0, scale), &[1.0], &[3.0], errors));
        assert!(of(errors([0.0; 2], [0.0, 0.25])) >= 0.25);
        // The state of the declared law may be 0.75, and the one acted on 0.5.
        assert!(of(errors([0.0, 0.25], [0.0; 2])) >= (3.0 - 3.0 * 0.5) / 0.75);
    }
}

#[test]
fn a_row_that_either_mode_could_give_is_not_used() {
    let used = |radius, noise, errors| sorted(1.0, radius, noise, errors).sums[0].rows;
    assert_eq!(used(0.1, 0.1, EXACT), 1);
    // With each of these, both modes can answer x = 1 with y = 1.5.
    assert_eq!(used(0.5, 0.0, EXACT), 0);
    assert_eq!(used(0.0, 0.5, EXACT), 0);
    for error in [[0.34, 0.0], [0.0, 0.5]] {
        assert_eq!(used(0.0, 0.0, errors([0.0; 2], error)), 0);
    }
    for error in [[0.25, 0.0], [0.0, 0.25]] {
        assert_eq!(used(0.0, 0.0, errors(error, [0.0; 2])), 0);
    }
}

#[test]
fn a_row_that_is_left_out_for_its_y_is_counted() {
    assert_eq!(sorted(5.0, 0.1, 0.1, EXACT).counts.strays, 1);
    assert_eq!(sorted(1.125, 0.1, 0.1, EXACT).counts.overflowed, 1);
}

#[test]
fn a_displaced_row_confirms_no_ball() {
    let passed = |error| sorted(1.0, 0.1, 0.0, errors([0.0, error], [0.0; 2])).counts.passed[0];
    assert_eq!([passed(0.005), passed(0.02)], [1, 0]);
}

#[test]
fn the_screen_keeps_rows_where_its_difference_cancels() {
    for (dim, rank) in SHAPES.into_iter().filter(|shape| shape.1 > 0) {
        for distance in [1e-3, 1e-5, 1e-8, 1e-11] {
            let inside = &reflection(dim)[..dim];
            let sides = [1, 2].map(|seed| {
                let offsets = uniform(seed, 1500 * dim).into_iter().zip(inside.iter().cycle());
                offsets.map(|(offset, base)| base + distance * offset).collect()
            });
            check_screen::<f64>(&sides, dim, rank);
            check_screen::<f32>(&sides, dim, rank);
        }
    }
}

#[test]
fn keys_survive_rounding_to_float32() {
    for size in [1.0, 1e-42, 1e39] {
        let sides = [1, 2].map(|seed| uniform(seed, 6000).iter().map(|x| size * x).collect());
        let [beside, alone] = [true, false].map(|coarse| {
            let mut reducer = Reducer::new(Isa::available()[0], 2, 1);
            reducer.push(&Audit::new(2, Arc::new(Law::default()), 0.01));
            if coarse {
                reducer.push(&distances(2));
            }
            reducer.add_rows(pairs(&sides, 2), 0, EXACT);
            reducer.result::<Audit>(0).anchors
        });
        assert!(alone.len() > 20 && beside == alone);
    }
}
