//! The statistics that bound something in every row.

use numpy::{PyArray1, PyReadonlyArray2, PyReadonlyArray3, PyUntypedArrayMethods};
use pyo3::prelude::*;
use pyo3::types::PyTuple;
use switchspan_core::statistics::levels::{self, Counting, Ranking};
use switchspan_core::statistics::{distances, ratios};

use super::fits::checked_fits;
use super::statistic::{Statistic, only_in};
use crate::arrays::{matrix, owned, require};

/// The descending upper edges of the bins that are not empty, and their counts.
type Histogram = Py<PyTuple>;

#[pyclass(frozen, get_all)]
pub struct Levels {
    largest: Py<PyArray1<f64>>,
    row: Option<u64>,
    displacements: Py<PyArray1<f64>>,
    histogram: Option<Histogram>,
    displacement_histogram: Option<Histogram>,
    excesses: Py<PyArray1<f64>>,
    /// Of distances: how many rows are nearest to each fit.
    nearest: Vec<u64>,
}

impl Levels {
    fn new(py: Python, (levels, nearest): (levels::Levels, Vec<u64>)) -> PyResult<Self> {
        let mut histograms = levels.histograms.into_iter().flatten().map(|(edges, counts)| {
            (owned(py, edges), owned(py, counts)).into_pyobject(py).map(Bound::unbind)
        });
        Ok(Self {
            nearest,
            row: levels.largest.1.first().copied(),
            largest: owned(py, levels.largest.0),
            displacements: owned(py, levels.displacements),
            excesses: owned(py, levels.excesses),
            histogram: histograms.next().transpose()?,
            displacement_histogram: histograms.next().transpose()?,
        })
    }
}

/// `counting` holds the noise and the tilt.
fn ranking(keep: usize, negligible: f64, counting: Option<(f64, f64)>) -> PyResult<Ranking> {
    require(negligible >= 0.0, "negligible must not be negative or NaN")?;
    Ok(Ranking::new(keep, negligible, counting.map(|(noise, tilt)| Counting { noise, tilt })))
}

/// Bounds on `‖Λ y2‖ / ‖Λ x2‖`.
#[pyclass(frozen, extends = Statistic)]
pub struct Ratios;

#[pymethods]
impl Ratios {
    #[new]
    #[pyo3(signature = (*, outside, inside, stretch, slack, keep, negligible, counting = None))]
    fn new(
        outside: PyReadonlyArray2<f64>,
        inside: Option<PyReadonlyArray2<f64>>,
        stretch: f64,
        slack: f64,
        keep: usize,
        negligible: f64,
        counting: Option<(f64, f64)>,
    ) -> PyResult<PyClassInitializer<Self>> {
        let dim = outside.shape()[1];
        let frame = ratios::Frame {
            outside: matrix(&outside, dim)?,
            inside: inside.map(|inside| matrix(&inside, dim)).transpose()?,
            stretch,
            slack,
        };
        let empty = ratios::Ratios::new(frame, ranking(keep, negligible, counting)?);
        Ok(Statistic::specify(Self, only_in(dim, empty), |py, own| Levels::new(py, (own, vec![]))))
    }
}

/// Bounds on the distance from the nearest fitted mode.
#[pyclass(frozen, extends = Statistic)]
pub struct Distances;

#[pymethods]
impl Distances {
    #[new]
    #[pyo3(signature = (*, fits, norms, keep, negligible, scales = None, relative = true, counting = None))]
    fn new(
        fits: PyReadonlyArray3<f64>,
        norms: Vec<f64>,
        keep: usize,
        negligible: f64,
        scales: Option<Vec<f64>>,
        relative: bool,
        counting: Option<(f64, f64)>,
    ) -> PyResult<PyClassInitializer<Self>> {
        let fits = checked_fits(fits, &norms, scales, relative)?;
        let dim = fits.dim();
        let empty = distances::Distances::new(fits, ranking(keep, negligible, counting)?);
        Ok(Statistic::specify(Self, only_in(dim, empty), Levels::new))
    }
}
