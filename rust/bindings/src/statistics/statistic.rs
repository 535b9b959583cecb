//! The base class of all statistics.

use pyo3::prelude::*;
use pyo3::{IntoPyObjectExt, PyClass};
use switchspan_core::accumulator::Accumulator;
use switchspan_core::reduce::Reducer;

use crate::arrays::require;

type Join = dyn Fn(&mut Reducer) -> PyResult<()> + Send + Sync;
type Finish = dyn Fn(Python, &Reducer, usize) -> PyResult<Py<PyAny>> + Send + Sync;

/// What to compute from rows. It holds none of them, so any number of reducers can share it.
#[pyclass(frozen, subclass, generic)]
pub struct Statistic {
    join: Box<Join>,
    finish: Box<Finish>,
}

impl Statistic {
    /// An instance of `class`. `empty` makes its accumulator for a dimension, and `convert` makes
    /// Python's result from the accumulator's.
    pub(super) fn specify<C: PyClass<BaseType = Self>, A: Accumulator<Output: Send>, R>(
        class: C,
        empty: impl Fn(usize) -> PyResult<A> + Send + Sync + 'static,
        convert: fn(Python, A::Output) -> PyResult<R>,
    ) -> PyClassInitializer<C>
    where
        R: for<'py> IntoPyObject<'py> + 'static,
    {
        let base = Self {
            join: Box::new(move |reducer| empty(reducer.dim()).map(|empty| reducer.push(&empty))),
            finish: Box::new(move |py, reducer, place| {
                convert(py, py.detach(|| reducer.result::<A>(place)))?.into_py_any(py)
            }),
        };
        PyClassInitializer::from(base).add_subclass(class)
    }

    pub fn join(&self, reducer: &mut Reducer) -> PyResult<()> {
        (self.join)(reducer)
    }

    pub fn result(&self, py: Python, reducer: &Reducer, place: usize) -> PyResult<Py<PyAny>> {
        (self.finish)(py, reducer, place)
    }
}

/// The `empty` of an accumulator that serves one dimension only.
pub(super) fn only_in<A: Clone>(dim: usize, empty: A) -> impl Fn(usize) -> PyResult<A> {
    move |wanted| require(wanted == dim, WRONG_DIMENSION).map(|()| empty.clone())
}

pub(super) const WRONG_DIMENSION: &str = "a statistic does not have the reducer's dimension";
