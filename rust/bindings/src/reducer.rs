//! The streaming reducer.

use numpy::{
    PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyReadonlyArray3, PyUntypedArrayMethods,
};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use switchspan_core::audit::{Law, RowSet};
use switchspan_core::reduce::{self, Cover, Error, Errors, Frame};
use switchspan_core::sampling::Key;

use crate::arrays::{Floats, entries, matrix, pairs, require, with_pairs};
use crate::chosen_isa;
use crate::system::System;

/// The relative and the absolute error of x, then of y.
type ErrorBounds = ((f64, f64), (f64, f64));

fn errors((x, y): ErrorBounds) -> Errors {
    let [x, y] = [x, y].map(|(relative, absolute)| Error { relative, absolute });
    Errors { x, y }
}

#[pyclass(frozen)]
pub struct Plan(reduce::Plan);

#[pymethods]
impl Plan {
    #[new]
    #[pyo3(signature = (*, outside, inside, stretch, slack, keep, cover, seen, law))]
    #[allow(clippy::too_many_arguments)]
    fn new(
        outside: PyReadonlyArray2<f64>,
        inside: Option<PyReadonlyArray2<f64>>,
        stretch: f64,
        slack: f64,
        keep: usize,
        cover: Option<(PyReadonlyArray3<f64>, Vec<f64>)>,
        seen: PyReadonlyArray1<u64>,
        law: Option<(Option<PyReadonlyArray2<f64>>, bool, Vec<f32>)>,
    ) -> PyResult<Self> {
        let dim = outside.shape()[1];
        let frame = Frame {
            outside: matrix(&outside, dim)?,
            inside: inside.map(|inside| matrix(&inside, dim)).transpose()?,
            stretch,
            slack,
        };
        let cover = cover.map(|(fits, norms)| {
            require(
                !norms.is_empty() && fits.shape() == [norms.len(), dim, dim],
                "the fits have the wrong shape",
            )?;
            PyResult::Ok(Cover::new(dim, &entries(&fits)?, &norms))
        });
        let law = law.map(|(whitening, cube, edges)| {
            let whitening = whitening.map(|whitening| matrix(&whitening, dim)).transpose()?;
            PyResult::Ok(Law { whitening, cube, edges })
        });
        let seen = (!seen.is_empty()).then(|| seen.as_slice().map(|ids| RowSet::new(ids.to_vec())));
        Ok(Self(reduce::Plan {
            isa: chosen_isa()?,
            frame,
            keep,
            cover: cover.transpose()?,
            seen: seen.transpose()?,
            law: law.transpose()?,
        }))
    }
}

#[pyclass]
pub struct Reducer {
    plan: Py<Plan>,
    inner: reduce::Reducer,
}

#[pymethods]
impl Reducer {
    #[new]
    fn new(plan: Py<Plan>, threads: usize, anchor_rate: f64) -> Self {
        Self { inner: reduce::Reducer::new(&plan.get().0, threads, anchor_rate), plan }
    }

    /// Returns how many rows so far hold a NaN or an infinity.
    fn add_rows(
        &mut self,
        py: Python,
        x: Floats,
        y: Floats,
        start: u64,
        bounds: ErrorBounds,
    ) -> PyResult<u64> {
        let (plan, inner) = (&self.plan.get().0, &mut self.inner);
        with_pairs!(x, y, |pairs| {
            require(
                pairs.dim() == plan.frame.dim() && start < 1 << 63,
                "the rows do not fit the plan",
            )?;
            py.detach(|| inner.add_rows(plan, pairs, start, errors(bounds)));
            PyResult::Ok(())
        })?;
        Ok(inner.counts().broken)
    }

    fn add_samples(
        &mut self,
        py: Python,
        system: &System,
        key: (u64, u64),
        rows: (u64, u64),
        bounds: ErrorBounds,
    ) -> PyResult<()> {
        let (plan, inner, key) = (&self.plan.get().0, &mut self.inner, Key::new(key.0, key.1));
        let fits = system.0.dim() == plan.frame.dim() && system.0.has_matrices();
        require(fits && rows.1 <= 1 << 63, "the system does not fit the plan")?;
        py.detach(|| inner.add_samples(plan, &system.0, key, rows.0..rows.1, errors(bounds)));
        Ok(())
    }

    fn summary<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let summary = py.detach(|| self.inner.summary());
        let (counts, tallies) = (summary.counts, summary.tallies);
        let anchors =
            summary.anchors.iter().flat_map(|a| [a.id, a.successor.into(), a.row, a.window]);
        let fields = PyDict::new(py);
        for (name, (values, rows)) in [("ratio", summary.ratios), ("distance", summary.distances)] {
            fields.set_item(name, (PyArray1::from_vec(py, values), rows.first()))?;
        }
        fields.set_item("nearest", PyArray1::from_vec(py, summary.nearest))?;
        fields.set_item("counts", (counts.zero, counts.broken, counts.seen))?;
        fields.set_item("anchors", PyArray1::from_iter(py, anchors))?;
        fields.set_item("tallied", (tallies.rows, tallies.blur()))?;
        fields.set_item(
            "neighbours",
            [tallies.pairs, tallies.acute, tallies.forward, tallies.backward],
        )?;
        fields.set_item("moments", PyArray1::from_vec(py, tallies.moments()))?;
        fields.set_item("above", PyArray1::from_vec(py, tallies.above))?;
        Ok(fields)
    }
}
