//! The streaming reducer.

use std::path::PathBuf;

use numpy::PyReadonlyArray1;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use switchspan_core::errors::{Error, Errors};
use switchspan_core::reduce::fetch::Table;
use switchspan_core::reduce::{self, Stored};
use switchspan_core::sampling::Key;

use crate::arrays::{Floats, Real, pairs, require, slices, with_pairs};
use crate::isa::chosen_isa;
use crate::statistics::Statistic;
use crate::system::System;

/// The relative and the absolute error of x, then of y.
type ErrorBounds = ((f64, f64), (f64, f64));

/// A file, the byte at which a table starts in it, its width, and the first column of x or y.
type Side = (PathBuf, u64, usize, usize);
/// It bounds the buffer that a table is read into.
const MOST_WIDTH: usize = 1 << 14;

fn errors((x, y): ErrorBounds) -> Errors {
    let [x, y] = [x, y].map(|(relative, absolute)| Error { relative, absolute });
    Errors { x, y }
}

#[pyclass]
pub struct Reducer {
    statistics: Vec<Py<Statistic>>,
    inner: reduce::Reducer,
}

#[pymethods]
impl Reducer {
    #[new]
    fn new(dim: usize, statistics: Vec<Py<Statistic>>, threads: usize) -> PyResult<Self> {
        require(dim > 0, "dim must be positive")?;
        let mut inner = reduce::Reducer::new(chosen_isa()?, dim, threads);
        statistics.iter().try_for_each(|statistic| statistic.get().join(&mut inner))?;
        Ok(Self { statistics, inner })
    }

    /// How many rows so far hold a NaN or an infinity.
    #[getter]
    fn broken(&self) -> u64 {
        self.inner.degenerate().broken
    }

    /// How many rows so far are zero in both x and y.
    #[getter]
    fn zero(&self) -> u64 {
        self.inner.degenerate().zero
    }

    fn add_rows(
        &mut self,
        py: Python,
        x: Floats,
        y: Floats,
        start: u64,
        bounds: ErrorBounds,
    ) -> PyResult<()> {
        let inner = &mut self.inner;
        with_pairs!(x, y, |pairs| {
            require(
                pairs.dim() == inner.dim() && start < 1 << 63,
                "the rows do not fit the reducer",
            )?;
            py.detach(|| inner.add_rows(pairs, start, errors(bounds)));
            PyResult::Ok(())
        })
    }

    fn add_tables(
        &mut self,
        py: Python,
        sides: [Side; 2],
        single: bool,
        rows: (u64, u64),
        bounds: ErrorBounds,
    ) -> PyResult<()> {
        let inner = &mut self.inner;
        let sides =
            sides.map(|(path, offset, width, first)| (Table { path, offset, width }, first));
        let fits = sides.iter().all(|(table, first)| {
            table.width <= MOST_WIDTH && first.saturating_add(inner.dim()) <= table.width
        });
        require(fits && rows.1 <= 1 << 63, "the tables do not fit the reducer")?;
        let add = if single {
            reduce::Reducer::add_tables::<f32>
        } else {
            reduce::Reducer::add_tables::<f64>
        };
        Ok(py.detach(|| add(inner, &sides, rows.0..rows.1, errors(bounds)))?)
    }

    fn add_columns(
        &mut self,
        columns: &Bound<PyAny>,
        start: u64,
        bounds: ErrorBounds,
    ) -> PyResult<()> {
        match columns.extract() {
            Ok(single) => self.add_typed_columns::<f32>(columns.py(), single, start, bounds),
            Err(_) => {
                self.add_typed_columns::<f64>(columns.py(), columns.extract()?, start, bounds)
            }
        }
    }

    fn add_samples(
        &mut self,
        py: Python,
        system: &System,
        key: (u64, u64),
        rows: (u64, u64),
        bounds: ErrorBounds,
    ) -> PyResult<()> {
        let (inner, key) = (&mut self.inner, Key::new(key.0, key.1));
        let fits = system.0.dim() == inner.dim() && system.0.has_matrices();
        require(fits && rows.1 <= 1 << 63, "the system does not fit the reducer")?;
        py.detach(|| inner.add_samples(&system.0, key, rows.0..rows.1, errors(bounds)));
        Ok(())
    }

    /// The result so far of one of the statistics that the reducer was made with.
    fn result(&self, statistic: &Bound<Statistic>) -> PyResult<Py<PyAny>> {
        let place = self.statistics.iter().position(|own| own.is(statistic));
        let place = place
            .ok_or_else(|| PyValueError::new_err("the reducer was not given this statistic"))?;
        statistic.get().result(statistic.py(), &self.inner, place)
    }
}

impl Reducer {
    fn add_typed_columns<T: Real + Stored>(
        &mut self,
        py: Python,
        columns: Vec<PyReadonlyArray1<T>>,
        start: u64,
        bounds: ErrorBounds,
    ) -> PyResult<()> {
        let (inner, columns) = (&mut self.inner, slices(&columns)?);
        let fits = columns.len() == 2 * inner.dim()
            && columns.iter().all(|column| column.len() == columns[0].len());
        require(fits && start < 1 << 63, "the columns do not fit the reducer")?;
        py.detach(|| inner.add_columns(&columns, start, errors(bounds)));
        Ok(())
    }
}
