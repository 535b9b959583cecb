//! NumPy arrays as the core's types. A layout that the core cannot read is an error, never a guess.

use numpy::{
    Element, PyArray1, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods,
};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use switchspan_core::matrix::Matrix;
use switchspan_core::rows::{Float, Pairs, Rows};

pub trait Real: Float + Element {}
impl<T: Float + Element> Real for T {}

/// A two-dimensional array of either float type, in native byte order.
#[derive(FromPyObject)]
pub enum Floats<'py> {
    Double(PyReadonlyArray2<'py, f64>),
    Single(PyReadonlyArray2<'py, f32>),
}

pub fn require(condition: bool, message: &'static str) -> PyResult<()> {
    if condition { Ok(()) } else { Err(PyValueError::new_err(message)) }
}

pub fn rows_of<'a, T: Real>(array: &'a PyReadonlyArray2<T>) -> PyResult<Rows<'a, T>> {
    let (len, dim, size) = (array.shape()[0], array.shape()[1], size_of::<T>() as isize);
    require(dim > 0, "rows must not be empty")?;
    if len == 0 {
        return Ok(Rows::contiguous(&[], dim));
    }
    // NumPy's stride along an axis of length 1 means nothing.
    let between_rows = if len > 1 { array.strides()[0] } else { dim as isize * size };
    let adjacent = dim == 1 || array.strides()[1] == size;
    let ordered = between_rows >= dim as isize * size && between_rows % size == 0;
    require(
        adjacent && ordered && array.data().is_aligned(),
        "rows must be aligned and in C order",
    )?;
    // SAFETY: the layout was just checked, and the borrow keeps the array's memory alive.
    Ok(unsafe { Rows::strided(array.data(), len, dim, (between_rows / size) as usize) })
}

pub fn pairs<'a, T: Real>(
    x: &'a PyReadonlyArray2<T>,
    y: &'a PyReadonlyArray2<T>,
) -> PyResult<Pairs<'a, T>> {
    Pairs::new(rows_of(x)?, rows_of(y)?)
        .ok_or_else(|| PyValueError::new_err("x and y must have one shape"))
}

/// Columns that are adjacent in memory, and aligned.
pub fn slices<'a, T: Real>(columns: &'a [PyReadonlyArray1<T>]) -> PyResult<Vec<&'a [T]>> {
    require(columns.iter().all(|column| column.data().is_aligned()), "columns must be aligned")?;
    Ok(columns.iter().map(|column| column.as_slice()).collect::<Result<_, _>>()?)
}

/// The entries of an array of any layout, in row-major order.
pub fn entries<D: numpy::ndarray::Dimension>(
    array: &numpy::PyReadonlyArray<f64, D>,
) -> PyResult<Vec<f64>> {
    let whole = array.strides().iter().all(|stride| stride % 8 == 0);
    require(array.is_empty() || (whole && array.data().is_aligned()), "a matrix must be aligned")?;
    Ok(if array.is_empty() { Vec::new() } else { array.as_array().iter().copied().collect() })
}

pub fn matrix(array: &PyReadonlyArray2<f64>, columns: usize) -> PyResult<Matrix> {
    require(columns > 0 && array.shape()[1] == columns, "a matrix has the wrong width")?;
    Ok(Matrix::new(&entries(array)?, columns))
}

pub fn owned<T: Element>(py: Python, entries: Vec<T>) -> Py<PyArray1<T>> {
    PyArray1::from_vec(py, entries).unbind()
}

/// Evaluates `$body` on the rows of `$x`, whichever their type.
macro_rules! with_rows {
    ($x:expr, |$rows:ident| $body:expr) => {
        match &$x {
            Floats::Double(x) => rows_of(x).map(|$rows| $body)?,
            Floats::Single(x) => rows_of(x).map(|$rows| $body)?,
        }
    };
}

/// Evaluates `$body` on the pairs of `$x` and `$y`, which must have one type.
macro_rules! with_pairs {
    ($x:expr, $y:expr, |$pairs:ident| $body:expr) => {
        match (&$x, &$y) {
            (Floats::Double(x), Floats::Double(y)) => pairs(x, y).map(|$pairs| $body)?,
            (Floats::Single(x), Floats::Single(y)) => pairs(x, y).map(|$pairs| $body)?,
            _ => return Err(pyo3::exceptions::PyValueError::new_err("x and y must have one dtype")),
        }
    };
}

pub(crate) use {with_pairs, with_rows};
