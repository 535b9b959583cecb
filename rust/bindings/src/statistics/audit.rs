//! The evidence on how rows came about.

use std::sync::Arc;

use numpy::{PyArray1, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;
use switchspan_core::statistics::audit::{self, Law};

use super::statistic::{Statistic, WRONG_DIMENSION};
use crate::arrays::{matrix, owned, require};

#[pyclass(frozen, get_all)]
pub struct AuditCounts {
    nearest: Py<PyArray1<f64>>,
    /// Four words for each: its identity, whether it is a successor, its row and its window.
    anchors: Py<PyArray1<u64>>,
    tallied: u64,
    blur: f64,
    /// The pairs, and those that are acute, that chain forwards, and that chain backwards.
    neighbours: [u64; 4],
    moments: Py<PyArray1<f64>>,
    above: Py<PyArray1<u64>>,
    blank: Option<u64>,
    written: bool,
    opening: u64,
}

impl AuditCounts {
    fn new(py: Python, counts: audit::AuditCounts) -> PyResult<Self> {
        let audit::AuditCounts { nearest, anchors, tallies, blanks, opening } = counts;
        let anchors = anchors.iter().flat_map(|a| [a.id, a.successor.into(), a.row, a.window]);
        Ok(Self {
            nearest: owned(py, nearest),
            anchors: owned(py, anchors.collect()),
            tallied: tallies.rows,
            blur: tallies.blur(),
            neighbours: [tallies.pairs, tallies.acute, tallies.forward, tallies.backward],
            moments: owned(py, tallies.moments()),
            above: owned(py, tallies.above),
            blank: blanks.first,
            written: blanks.written,
            opening,
        })
    }
}

/// Counts that tell whether rows are fresh, independent, and of the declared law.
#[pyclass(frozen, extends = Statistic)]
pub struct Audit;

#[pymethods]
impl Audit {
    #[new]
    #[pyo3(signature = (*, edges, anchor_rate, whitening = None, cube = false, centre = None, scales = None, differences = false, absolute = false))]
    #[allow(clippy::too_many_arguments)]
    fn new(
        edges: Vec<f32>,
        anchor_rate: f64,
        whitening: Option<PyReadonlyArray2<f64>>,
        cube: bool,
        centre: Option<Vec<f64>>,
        scales: Option<Vec<f64>>,
        differences: bool,
        absolute: bool,
    ) -> PyResult<PyClassInitializer<Self>> {
        let whitening = whitening.map(|square| matrix(&square, square.shape()[0])).transpose()?;
        let finite = centre.iter().chain(&scales).flatten().all(|entry| entry.is_finite());
        require(finite, "centre and scales must be finite")?;
        let law = Arc::new(Law { differences, centre, scales, whitening, cube, absolute, edges });
        let empty = move |dim| {
            require(law.has_dimension(dim), WRONG_DIMENSION)?;
            Ok(audit::Audit::new(dim, law.clone(), anchor_rate))
        };
        Ok(Statistic::specify(Self, empty, AuditCounts::new))
    }
}
