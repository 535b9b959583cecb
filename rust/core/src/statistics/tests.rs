//! The screens against no screen at all, on every instruction set of this processor.

use std::ops::Range;
use std::sync::Arc;

use super::audit::{Audit, Law};
use super::distances::Distances;
use super::fits::Fits;
use super::levels::Ranking;
use super::ratios::{Frame, Ratios};
use crate::ROUNDOFF;
use crate::errors::{Error, Errors};
use crate::isa::Isa;
use crate::matrix::Matrix;
use crate::random::SplitMix;
use crate::reduce::{Reducer, Stored};
use crate::rows::{Float, Pairs, Rows};
use crate::sampling::{Key, System};

pub(super) fn uniform(seed: u64, count: usize) -> Vec<f64> {
    (0..count as u64).map(|i| SplitMix(seed).at(i) as i64 as f64 / i64::MAX as f64).collect()
}

/// The rows of a Householder reflection: the first `rank` span the subspace.
pub(super) fn reflection(dim: usize) -> Vec<f64> {
    let axis = uniform(dim as u64, dim);
    let squares: f64 = axis.iter().map(|entry| entry * entry).sum();
    let entry = |i, j| f64::from(i == j) - 2.0 * axis[i] * axis[j] / squares;
    (0..dim * dim).map(|at| entry(at / dim, at % dim)).collect()
}

/// A reducer of ratios, which keeps `keep` of them.
fn ratios(isa: Isa, dim: usize, rank: usize, stretch: f64, keep: usize) -> Reducer {
    let mut inside = reflection(dim);
    let mut outside = inside.split_off(rank * dim);
    outside[..dim].iter_mut().for_each(|entry| *entry *= stretch);
    let frame = Frame {
        outside: Matrix::new(&outside, dim),
        inside: (stretch == 1.0).then(|| Matrix::new(&inside, dim)),
        stretch,
        slack: stretch * (dim as f64 + 8.0).powf(1.5) * ROUNDOFF,
    };
    let mut reducer = Reducer::new(isa, dim, 2);
    reducer.push(&Ratios::new(frame, Ranking::new(keep, 1e-14 / stretch, None)));
    reducer
}

pub(super) fn system(dim: usize, modes: u64) -> System {
    let thresholds = (1..modes).map(|mode| u64::MAX / modes * mode).collect();
    System::new(dim, uniform(7, modes as usize * dim * dim), thresholds).unwrap()
}

pub(super) fn sample(isa: Isa, system: &System, rows: Range<u64>, threads: usize) -> [Vec<f64>; 2] {
    let size = (rows.end - rows.start) as usize * system.dim();
    let (mut x, mut y) = (vec![0.0; size], vec![0.0; size]);
    system.sample(isa, Key::new(1, 2), rows.start, &mut x, &mut y, threads);
    [x, y]
}

pub(super) fn pairs<T: Float>(sides: &[Vec<T>; 2], dim: usize) -> Pairs<'_, T> {
    Pairs::new(Rows::contiguous(&sides[0], dim), Rows::contiguous(&sides[1], dim)).unwrap()
}

/// While it has room for every row, a ranking has no floor, and a screen dismisses nothing.
pub(super) const ALL: usize = usize::MAX;

/// The five largest ratios, their rows, and the five largest displacements.
fn leading(reducer: &Reducer) -> (Vec<f64>, Vec<u64>, Vec<f64>) {
    let levels = reducer.result::<Ratios>(0);
    let ((mut values, mut rows), mut displacements) = (levels.largest, levels.displacements);
    values.truncate(5);
    rows.truncate(5);
    displacements.truncate(5);
    (values, rows, displacements)
}

pub(super) fn errors(relative: f64, absolute: f64) -> Errors {
    let error = Error { relative, absolute };
    Errors { x: error, y: error }
}

pub(super) const SHAPES: [(usize, usize); 14] = [
    (1, 0),
    (2, 1),
    (3, 1),
    (3, 2),
    (4, 0),
    (4, 1),
    (5, 2),
    (6, 3),
    (7, 3),
    (8, 2),
    (13, 5),
    (16, 15),
    (21, 10),
    (32, 4),
];

/// Beside this, ratios are screened in float32 first.
pub(super) fn distances(dim: usize) -> Distances {
    let fits = Fits::new(dim, &vec![0.0; dim * dim], &[0.0], None, true);
    Distances::new(fits, Ranking::new(1, 1e-14, None))
}

pub(super) fn check_screen<T: Stored>(sides: &[Vec<f64>; 2], dim: usize, rank: usize) {
    let sides = sides
        .each_ref()
        .map(|side| side.iter().map(|&entry| T::nearest(entry)).collect::<Vec<_>>());
    let column = |j: usize| sides[j / dim][j % dim..].iter().step_by(dim).copied().collect();
    let columns: Vec<Vec<T>> = (0..2 * dim).map(column).collect();
    let columns: Vec<_> = columns.iter().map(Vec::as_slice).collect();
    for (stretch, noise) in [(1.0, 0.0), (3.0, 0.0), (1.0, 1e-3)] {
        let found = |isa, keep, form| {
            let (mut reducer, errors) =
                (ratios(isa, dim, rank, stretch, keep), errors(T::ROUNDOFF, noise));
            let law = Law { edges: vec![0.0], ..Law::default() };
            reducer.push(&Audit::new(dim, Arc::new(law), 0.001));
            if form == "coarse" {
                reducer.push(&distances(dim));
            }
            // The audit tallies no rows from here, and so lets strips of columns pass.
            let start = 1 << 17;
            match form {
                "columns" => reducer.add_columns(&columns, start, errors),
                _ => reducer.add_rows(pairs(&sides, dim), start, errors),
            }
            (leading(&reducer), reducer.result::<Audit>(1).nearest, reducer.degenerate())
        };
        let slow = found(Isa::available()[0], ALL, "rows");
        for isa in Isa::available() {
            for form in ["rows", "columns", "coarse"] {
                assert_eq!(found(isa, 5, form), slow, "{isa:?} {form} {dim} {rank}");
            }
        }
    }
}

#[test]
fn the_screen_changes_nothing() {
    for (dim, rank) in SHAPES {
        let sides = sample(Isa::available()[0], &system(dim, 3), 0..3001, 1);
        check_screen::<f64>(&sides, dim, rank);
        check_screen::<f32>(&sides, dim, rank);
    }
}

#[test]
fn the_screen_keeps_rows_at_the_ends_of_the_range() {
    let scales =
        [1e-300, 1e-160, 1e-75, 1e-42, 1e-22, 1e-9, 1e9, 1e19, 1e75, 1e154, 1e300, 0.0, f64::NAN];
    for (dim, rank) in [(3, 1), (8, 2), (8, 6)] {
        for (scale_x, scale_y) in scales.iter().flat_map(|&s| [(s, s), (s, 1.0), (1.0, s)]) {
            let mut sides = sample(Isa::available()[0], &system(dim, 2), 0..1200, 1);
            for (side, scale) in sides.iter_mut().zip([scale_x, scale_y]) {
                side[300 * dim..].iter_mut().for_each(|entry| *entry *= scale);
            }
            check_screen::<f64>(&sides, dim, rank);
            check_screen::<f32>(&sides, dim, rank);
        }
    }
}

#[test]
fn a_row_depends_only_on_the_seed_and_its_index() {
    for (dim, modes) in [(1, 1), (5, 3), (8, 20)] {
        let system = system(dim, modes);
        let whole = sample(*Isa::available().last().unwrap(), &system, 0..40_000, 1);
        for isa in Isa::available() {
            let part = sample(isa, &system, 16_001..39_003, 3);
            assert!(part == whole.each_ref().map(|side| side[16_001 * dim..39_003 * dim].to_vec()));
        }
    }
}

#[test]
fn fused_sampling_equals_the_evaluation_of_stored_rows() {
    for (dim, rank) in SHAPES {
        for (modes, stretch, noise) in [(1, 1.0, 0.0), (3, 3.0, 0.0), (12, 1.0, 1e-3)] {
            let (system, errors) = (system(dim, modes), errors(ROUNDOFF, noise));
            let sides = sample(Isa::available()[0], &system, 1000..21_000, 1);
            for isa in Isa::available() {
                let [mut fused, mut stored] =
                    [5, ALL].map(|keep| ratios(isa, dim, rank, stretch, keep));
                fused.add_samples(&system, Key::new(1, 2), 1000..21_000, errors);
                stored.add_rows(pairs(&sides, dim), 0, errors);
                let (fused, stored) = (leading(&fused), leading(&stored));
                assert_eq!((fused.0, fused.2), (stored.0, stored.2), "{isa:?} {dim} {rank}");
            }
        }
    }
}
