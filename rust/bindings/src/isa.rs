//! The choice of an instruction set.

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use switchspan_core::isa::Isa;

/// The instruction set that `SWITCHSPAN_SIMD` names, or else the fastest.
pub fn chosen_isa() -> PyResult<Isa> {
    let wanted = std::env::var("SWITCHSPAN_SIMD").unwrap_or_default().to_lowercase();
    let found = Isa::available().into_iter().find(|isa| wanted.is_empty() || isa.name() == wanted);
    found.ok_or_else(|| {
        let levels = simd_levels().join(", ");
        PyValueError::new_err(format!(
            "SWITCHSPAN_SIMD is {wanted:?}, but this processor has only: {levels}"
        ))
    })
}

#[pyfunction]
pub fn simd_levels() -> Vec<&'static str> {
    Isa::available().into_iter().map(Isa::name).collect()
}

#[pyfunction]
pub fn simd_level() -> PyResult<&'static str> {
    chosen_isa().map(Isa::name)
}
