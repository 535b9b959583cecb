//! Linking the rows of a log.

use numpy::{PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use switchspan_core::links::{
    self, Block, Clock, Fault, Settings, Shape, copies, digest, labels, visits,
};

use crate::arrays::{owned, require, rows_of};
use crate::isa::chosen_isa;

type Integers = Py<PyArray1<i64>>;
/// The fields of `visits::Visits`, in their order.
type Visits = (Vec<(Vec<usize>, i64)>, Vec<i64>, Vec<i64>);
type Column<'py> = PyReadonlyArray1<'py, i64>;

const MISFIT: &str = "the pairs do not fit the table";

/// The fields of `links::Table`, with each matrix laid flat.
#[pyclass(frozen, get_all)]
struct Linked {
    values: Py<PyArray1<f64>>,
    modes: Integers,
    previous: Integers,
    age: Integers,
    run: Integers,
    serial: Integers,
    held: Integers,
    times: Py<PyArray1<f64>>,
    before: Integers,
    pairs: Integers,
    left_out: Integers,
    doubtful: bool,
}

#[pyclass]
struct Linker(links::Linker);

#[pymethods]
impl Linker {
    #[new]
    fn new(
        shape: [usize; 3],
        lags: usize,
        clock: Option<[f64; 4]>,
        most_runs: Option<usize>,
        first_only: bool,
        origin: i64,
    ) -> PyResult<Self> {
        let [states, inputs, stack] = shape;
        require(states > 0 && stack > 0 && most_runs != Some(0), "a log needs a state and a run")?;
        let shape = Shape { states, inputs, stack };
        let clock = clock.map(|[step, jitter, drift, most_drift]| Clock {
            step,
            jitter,
            drift,
            most_drift,
        });
        Ok(Self(links::Linker::new(Settings { shape, lags, clock, most_runs, first_only, origin })))
    }

    #[staticmethod]
    fn restored(py: Python, saved: &[u8]) -> PyResult<Self> {
        let linker = py.detach(|| links::Linker::restored(saved));
        linker.map(Self).ok_or_else(|| PyValueError::new_err("that is no saved reading"))
    }

    fn saved(&self, py: Python) -> Option<Vec<u8>> {
        py.detach(|| self.0.saved())
    }

    #[getter]
    fn rows(&self) -> i64 {
        self.0.rows
    }

    #[getter]
    fn pairs(&self) -> i64 {
        self.0.pairs
    }

    #[getter]
    fn is_ripe(&self) -> bool {
        self.0.is_ripe()
    }

    fn words(&self, start: usize) -> Vec<Vec<i64>> {
        self.0.words().get(start..).unwrap_or_default().to_vec()
    }

    /// Returns the row of a fault, and the column of an infinity or else None.
    fn push(
        &mut self,
        py: Python,
        parts: Vec<PyReadonlyArray2<f64>>,
        keys: [Option<Column>; 3],
        times: Option<PyReadonlyArray2<f64>>,
        sheet_start: i64,
    ) -> PyResult<Option<(usize, Option<usize>)>> {
        let parts = parts.iter().map(rows_of).collect::<PyResult<Vec<_>>>()?;
        let (shape, count) = (self.0.shape(), parts.first().map_or(0, |part| part.len()));
        let fits = parts.iter().map(|part| part.dim()).sum::<usize>()
            == shape.states + shape.inputs
            && parts.iter().all(|part| part.len() == count)
            && keys.iter().flatten().all(|column| column.len() == count)
            && times.iter().all(|times| times.shape() == [4, count]);
        require(fits && count > 0, "the block does not fit the log")?;
        let [modes, runs, skipped] =
            keys.each_ref().map(|it| it.as_ref().map(|it| it.as_slice()).transpose());
        let times = times.as_ref().map(rows_of).transpose()?;
        let times = times.map(|times| [0, 1, 2, 3].map(|entry| times.row(entry)));
        let block = Block {
            parts: &parts,
            modes: modes?,
            runs: runs?,
            times,
            skipped: skipped?,
            sheet_start,
        };
        let isa = chosen_isa()?;
        Ok(py.detach(|| self.0.push(isa, &block)).err().map(|fault| match fault {
            Fault::Infinite { row, column } => (row, Some(column)),
            Fault::Returned { row } => (row, None),
        }))
    }

    fn take(&mut self, py: Python) -> Linked {
        let table = py.detach(|| self.0.take());
        Linked {
            values: owned(py, table.values),
            modes: owned(py, table.modes),
            previous: owned(py, table.previous),
            age: owned(py, table.age),
            run: owned(py, table.run),
            serial: owned(py, table.serial),
            held: owned(py, table.held),
            times: owned(py, table.times.into_flattened()),
            before: owned(py, table.before),
            pairs: owned(py, table.pairs),
            left_out: owned(py, table.left_out.into_flattened()),
            doubtful: table.doubtful,
        }
    }
}

/// Numbers cells of `size` bytes each.
#[pyfunction]
fn numbered(
    py: Python,
    cells: PyReadonlyArray1<u8>,
    size: usize,
) -> PyResult<(Integers, Integers)> {
    require(size > 0, "a cell must have a byte")?;
    let cells = cells.as_slice()?;
    let (codes, firsts) = py.detach(|| match size {
        8 => labels::numbered(cells.as_chunks().0.iter().map(|&cell| u64::from_ne_bytes(cell))),
        _ => labels::numbered(cells.chunks_exact(size)),
    });
    Ok((owned(py, codes), owned(py, firsts)))
}

#[pyfunction]
fn count_visits(
    py: Python,
    table: [Column; 3],
    pairs: Column,
    places: Vec<usize>,
    count: usize,
) -> PyResult<Visits> {
    require(count < 256, "there are too many modes to count")?;
    let (table, pairs) =
        ([table[0].as_slice()?, table[1].as_slice()?, table[2].as_slice()?], pairs.as_slice()?);
    let found = py.detach(|| visits::count_visits(table, pairs, &places, count));
    let found = found.ok_or_else(|| PyValueError::new_err(MISFIT))?;
    Ok((found.counts, found.shortest, found.longest))
}

/// The fields of `copies::Landmarks`, in their order.
#[pyfunction]
fn landmarks(
    states: PyReadonlyArray2<f64>,
    previous: Column,
    lines: Column,
    rate: f64,
) -> PyResult<(usize, Py<PyArray1<u64>>, u64)> {
    let (py, states) = (states.py(), rows_of(&states)?);
    let (previous, lines) = (previous.as_slice()?, lines.as_slice()?);
    let found = py.detach(|| copies::landmarks(states, previous, lines, rate));
    let found = found.ok_or_else(|| PyValueError::new_err(MISFIT))?;
    Ok((found.zero, owned(py, found.anchors.into_flattened()), found.opening))
}

#[pyfunction]
fn linked_digests(
    values: PyReadonlyArray2<f64>,
    dim: usize,
    table: [Column; 4],
    names: Vec<u64>,
    lines: Column,
    start: u64,
) -> PyResult<[u64; 2]> {
    let (py, values, lines) = (values.py(), rows_of(&values)?, lines.as_slice()?);
    let [previous, age, run, modes] = table.each_ref().map(|column| column.as_slice());
    let table = [previous?, age?, run?, modes?];
    require(dim <= values.dim() && start < 1 << 63, MISFIT)?;
    let found = py.detach(|| digest::digests((values, dim), table, &names, lines, start));
    found.ok_or_else(|| PyValueError::new_err(MISFIT))
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<Linked>()?;
    module.add_class::<Linker>()?;
    module.add_function(wrap_pyfunction!(count_visits, module)?)?;
    module.add_function(wrap_pyfunction!(landmarks, module)?)?;
    module.add_function(wrap_pyfunction!(linked_digests, module)?)?;
    module.add_function(wrap_pyfunction!(numbered, module)?)
}
