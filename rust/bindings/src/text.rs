//! Parsing text, and checking its digits.

use std::ops::Range;

use numpy::{PyArray1, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyBytes;
use switchspan_core::errors::Error;
use switchspan_core::links::labels;
use switchspan_core::text::{self, Dialect, digits, spelling};

use crate::arrays::{owned, require, rows_of};

type Vector<T> = Py<PyArray1<T>>;
/// The fields of `text::Lines`, in their order.
type Lines =
    (usize, Vector<i64>, Vector<f64>, Vec<(Vector<i64>, Vector<u8>)>, Vec<(usize, Py<PyBytes>)>);

#[pyclass(frozen)]
struct Grammar(text::Grammar);

#[pymethods]
impl Grammar {
    #[new]
    fn new(
        marks: [u8; 2],
        blanks: Vec<String>,
        lengths: (usize, usize),
        numbers: Vec<usize>,
        texts: Vec<usize>,
        header: &[u8],
    ) -> PyResult<Self> {
        let blanks = blanks.into_iter().map(String::into_bytes).collect();
        let dialect = Dialect { delimiter: marks[0], decimal: marks[1], blanks };
        let grammar = text::Grammar::new(dialect, lengths, numbers, texts, header);
        grammar.map(Self).ok_or_else(|| PyValueError::new_err("the columns do not fit the table"))
    }

    fn parse(&self, py: Python, block: &[u8]) -> Lines {
        let lines = py.detach(|| self.0.parse(block));
        let texts = lines.texts.into_iter().map(|it| (owned(py, it.offsets), owned(py, it.bytes)));
        let odd = lines.odd.into_iter().map(|(at, it)| (at, PyBytes::new(py, &block[it]).unbind()));
        let (plain, numbers) = (owned(py, lines.plain), owned(py, lines.numbers));
        (lines.count, plain, numbers, texts.collect(), odd.collect())
    }
}

#[pyfunction]
fn coarse_run(
    rows: PyReadonlyArray2<f64>,
    start: usize,
    relative: f64,
    absolute: f64,
    evidence: usize,
) -> PyResult<Option<(usize, Vec<usize>)>> {
    let (py, rows) = (rows.py(), rows_of(&rows)?);
    require(start <= rows.len(), "start must be one of the rows")?;
    Ok(py.detach(|| digits::coarse_run(rows, start, Error { relative, absolute }, evidence)))
}

/// The fields of `spelling::Spelling`, in their order.
type Spelling = (usize, bool, i32, i32, bool, bool, Option<i32>);

/// Returns that of each column, and then that of all.
#[pyfunction]
fn spellings(rows: PyReadonlyArray2<f64>, evidence: usize) -> PyResult<Vec<Spelling>> {
    let (py, rows) = (rows.py(), rows_of(&rows)?);
    let of = |columns: Range<usize>| {
        let numbers = (0..rows.len()).flat_map(|row| &rows.row(row)[columns.clone()]);
        let it = spelling::spelling(numbers.copied(), evidence);
        (it.count, it.round, it.digits, it.finest, it.single, it.fixed, it.stop)
    };
    let columns = (0..rows.dim()).map(|column| column..column + 1);
    Ok(py.detach(|| columns.chain(std::iter::once(0..rows.dim())).map(of).collect()))
}

/// Does what `numbered` does, for a column of text.
#[pyfunction]
fn numbered_texts(
    py: Python,
    offsets: PyReadonlyArray1<i64>,
    bytes: PyReadonlyArray1<u8>,
) -> PyResult<(Vector<i64>, Vector<i64>)> {
    let (cells, bytes) = (cells_of(&offsets, &bytes)?, bytes.as_slice()?);
    let (codes, firsts) = py.detach(|| labels::numbered(cells.map(|cell| &bytes[cell])));
    Ok((owned(py, codes), owned(py, firsts)))
}

fn cells_of<'a>(
    offsets: &'a PyReadonlyArray1<i64>,
    bytes: &PyReadonlyArray1<u8>,
) -> PyResult<impl Iterator<Item = Range<usize>> + Send + use<'a>> {
    let (offsets, inside) = (offsets.as_slice()?, 0..=bytes.as_slice()?.len() as i64);
    let ends = offsets.first().into_iter().chain(offsets.last());
    require(
        offsets.is_sorted() && ends.into_iter().all(|end| inside.contains(end)),
        "the offsets do not fit the text",
    )?;
    Ok(offsets.windows(2).map(|ends| ends[0] as usize..ends[1] as usize))
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("RUN_ROWS", digits::RUN_ROWS)?;
    module.add_class::<Grammar>()?;
    module.add_function(wrap_pyfunction!(numbered_texts, module)?)?;
    module.add_function(wrap_pyfunction!(spellings, module)?)?;
    module.add_function(wrap_pyfunction!(coarse_run, module)?)
}
