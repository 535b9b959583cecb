//! The statistics that know rows by their content.

use numpy::{PyArrayMethods, PyReadonlyArray1};
use pyo3::prelude::*;
use switchspan_core::statistics::{digest, matches};

use super::statistic::Statistic;

/// How many rows have a state with one of these `row_ids`.
#[pyclass(frozen, extends = Statistic)]
pub struct Matches;

#[pymethods]
impl Matches {
    #[new]
    fn new(ids: PyReadonlyArray1<u64>) -> PyResult<PyClassInitializer<Self>> {
        let empty = matches::Matches::new(if ids.len()? == 0 { Vec::new() } else { ids.to_vec()? });
        Ok(Statistic::specify(Self, move |_| Ok(empty.clone()), |_, count| Ok(count)))
    }
}

/// The `digest` of all the rows.
#[pyclass(frozen, extends = Statistic)]
pub struct Digest;

#[pymethods]
impl Digest {
    #[new]
    fn new() -> PyClassInitializer<Self> {
        Statistic::specify(Self, |_| Ok(digest::Digest::default()), |_, digest| Ok(digest))
    }
}
