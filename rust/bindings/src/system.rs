//! The sampler.

use numpy::{PyReadonlyArray3, PyReadwriteArray2, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use switchspan_core::sampling::{self, Key};

use crate::arrays::{entries, require};
use crate::isa::chosen_isa;

#[pyclass(frozen)]
pub struct System(pub sampling::System);

#[pymethods]
impl System {
    #[new]
    fn new(matrices: PyReadonlyArray3<f64>, thresholds: Vec<u64>) -> PyResult<Self> {
        let system = sampling::System::new(matrices.shape()[2], entries(&matrices)?, thresholds);
        system
            .map(Self)
            .ok_or_else(|| PyValueError::new_err("matrices and thresholds do not match"))
    }

    #[getter]
    fn block(&self) -> u64 {
        self.0.block()
    }

    fn sample(
        &self,
        key: (u64, u64),
        start: u64,
        mut x: PyReadwriteArray2<f64>,
        mut y: PyReadwriteArray2<f64>,
        threads: usize,
    ) -> PyResult<()> {
        let (py, isa, key) = (x.py(), chosen_isa()?, Key::new(key.0, key.1));
        let wanted = if self.0.has_matrices() { x.len() } else { 0 };
        let ordered = x.is_c_contiguous() && y.is_c_contiguous();
        require(
            ordered && x.shape()[1] == self.0.dim() && y.len() == wanted,
            "x or y has the wrong shape or order",
        )?;
        require(start < 1 << 63, "start is too large")?;
        let (x, y) = (x.as_slice_mut()?, y.as_slice_mut()?);
        py.detach(|| self.0.sample(isa, key, start, x, y, threads.max(1)));
        Ok(())
    }
}
