//! The sums that bound a network's mean matrix.

use numpy::{PyArray1, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;
use switchspan_core::statistics::mean::{self, Design};

use super::fits::is_power_of_two;
use super::statistic::{Statistic, only_in};
use crate::arrays::{entries, owned, require};

#[pyclass(frozen, get_all)]
pub struct MeanSums {
    cross: Py<PyArray1<i64>>,
    doubtful: Py<PyArray1<i64>>,
    squares: Vec<[i128; 2]>,
    largest: Py<PyArray1<f64>>,
    errors: [i128; 2],
    largest_error: f64,
    overflowed: u64,
    crossings: u64,
}

impl MeanSums {
    fn new(py: Python, sums: mean::MeanSums) -> PyResult<Self> {
        Ok(Self {
            cross: owned(py, sums.cross),
            doubtful: owned(py, sums.doubtful),
            squares: sums.squares,
            largest: owned(py, sums.largest),
            errors: sums.errors,
            largest_error: sums.largest_error,
            overflowed: sums.overflowed,
            crossings: sums.crossings,
        })
    }
}

/// Exact sums of rounded residuals times the signs of the state.
#[pyclass(frozen, extends = Statistic)]
pub struct Mean;

#[pymethods]
impl Mean {
    #[classattr]
    const SQUARE_STEP: f64 = mean::SQUARE_STEP;

    #[new]
    #[pyo3(signature = (*, guess, gain, centre, step, groups))]
    fn new(
        guess: PyReadonlyArray2<f64>,
        gain: f64,
        centre: Option<Vec<f64>>,
        step: f64,
        groups: Vec<(usize, f64)>,
    ) -> PyResult<PyClassInitializer<Self>> {
        let dim = groups.len();
        require(dim > 0 && guess.shape() == [dim, dim], "guess must have shape (n, n)")?;
        require(
            centre.as_ref().is_none_or(|each| each.len() == dim),
            "centre must have n entries",
        )?;
        require(is_power_of_two(step), "step must be a power of two")?;
        let mut weights = vec![0.0; dim];
        for &(group, weight) in &groups {
            require(group < dim, "a group must be below n")?;
            weights[group] += weight.abs();
        }
        require(weights.iter().all(|&sum| sum <= 1.0), "a group's weights must sum to at most 1")?;
        let nonzero = |row: &[f64]| {
            row.iter().copied().enumerate().filter(|entry| entry.1 != 0.0).collect::<Vec<_>>()
        };
        let guess = entries(&guess)?.chunks_exact(dim).map(nonzero).collect();
        let empty = mean::Mean::new(Design { guess, gain, centre, step, groups });
        Ok(Statistic::specify(Self, only_in(dim, empty), MeanSums::new))
    }
}
