//! `switchspan._core`: check, convert, release the GIL, call the core.

mod arrays;
mod isa;
mod links;
mod reducer;
mod statistics;
mod steps;
mod system;
mod text;

use numpy::{
    PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyReadwriteArray2, PyUntypedArrayMethods,
};
use pyo3::prelude::*;
use switchspan_core::statistics::audit;
use switchspan_core::{identity, moments, risk, rows, violators};

use arrays::{Floats, Real, matrix, pairs, require, rows_of, slices, with_pairs, with_rows};
use isa::chosen_isa;

type Vector<'py, T> = Bound<'py, PyArray1<T>>;

#[pyfunction]
fn scenario_risk(py: Python, k: u64, samples: u64, beta: f64) -> PyResult<f64> {
    require(beta > 0.0 && beta < 1.0, "beta must lie in (0, 1)")?;
    Ok(py.detach(|| risk::scenario_risk(k, samples, beta)))
}

#[pyfunction]
fn worst_violators<'py>(
    x: PyReadonlyArray2<'py, f64>,
    y: PyReadonlyArray2<'py, f64>,
    factor: PyReadonlyArray2<'py, f64>,
    gamma: f64,
    count: usize,
    threads: usize,
) -> PyResult<(Vector<'py, i64>, Vector<'py, f64>)> {
    let (py, isa, pairs) = (x.py(), chosen_isa()?, pairs(&x, &y)?);
    let factor = matrix(&factor, pairs.dim())?;
    let (excess, rows) =
        py.detach(|| violators::worst_violators(isa, pairs, &factor, gamma, count, threads.max(1)));
    let rows = PyArray1::from_iter(py, rows.into_iter().map(|row| row as i64));
    Ok((rows, PyArray1::from_vec(py, excess)))
}

/// Each sum comes as two words, which stand for `high·2³² + low`.
#[pyfunction]
fn second_moments<'py>(
    vectors: PyReadonlyArray2<'py, f64>,
    labels: PyReadonlyArray1<'py, i64>,
    count: usize,
) -> PyResult<Vector<'py, i64>> {
    let (py, isa, rows, labels) =
        (vectors.py(), chosen_isa()?, rows_of(&vectors)?, labels.as_slice()?);
    let known = labels.iter().all(|&label| label < count as i64);
    require(known && labels.len() == rows.len(), "each row needs a label below count")?;
    let sums = py.detach(|| moments::second_moments(isa, rows, labels, count));
    let words = sums.into_iter().flat_map(|sum| [(sum >> 32) as i64, i64::from(sum as u32)]);
    Ok(PyArray1::from_iter(py, words))
}

#[pyfunction]
fn row_ids<'py>(py: Python<'py>, x: Floats<'py>) -> PyResult<Vector<'py, u64>> {
    let ids = with_rows!(x, |x| py
        .detach(|| (0..x.len()).map(|row| identity::row_id(x.row(row))).collect()));
    Ok(PyArray1::from_vec(py, ids))
}

#[pyfunction]
fn digest(py: Python, x: Floats, y: Floats, start: u64) -> PyResult<u64> {
    Ok(with_pairs!(x, y, |pairs| py.detach(|| identity::digest(pairs, 0..pairs.len(), start))))
}

#[pyfunction]
fn interleave(columns: &Bound<PyAny>, out: &Bound<PyAny>) -> PyResult<()> {
    fn fill<T: Real>(
        columns: Vec<PyReadonlyArray1<T>>,
        mut out: PyReadwriteArray2<T>,
    ) -> PyResult<()> {
        let columns = slices(&columns)?;
        let fits = columns.iter().all(|column| out.shape() == [column.len(), columns.len()]);
        require(
            !columns.is_empty() && fits && out.is_c_contiguous(),
            "out must be C-ordered, and fit the columns",
        )?;
        let (py, out) = (out.py(), out.as_slice_mut()?);
        py.detach(|| rows::interleave(&columns, out));
        Ok(())
    }
    match out.extract() {
        Ok(out) => fill::<f32>(columns.extract()?, out),
        Err(_) => fill::<f64>(columns.extract()?, out.extract()?),
    }
}

#[pymodule]
fn _core(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add("ANCHORS", audit::ANCHORS)?;
    module.add("NEAREST", audit::NEAREST)?;
    statistics::register(module)?;
    steps::register(module)?;
    links::register(module)?;
    text::register(module)?;
    module.add_class::<reducer::Reducer>()?;
    module.add_class::<system::System>()?;
    module.add_function(wrap_pyfunction!(digest, module)?)?;
    module.add_function(wrap_pyfunction!(interleave, module)?)?;
    module.add_function(wrap_pyfunction!(row_ids, module)?)?;
    module.add_function(wrap_pyfunction!(scenario_risk, module)?)?;
    module.add_function(wrap_pyfunction!(second_moments, module)?)?;
    module.add_function(wrap_pyfunction!(isa::simd_level, module)?)?;
    module.add_function(wrap_pyfunction!(isa::simd_levels, module)?)?;
    module.add_function(wrap_pyfunction!(worst_violators, module)?)
}
