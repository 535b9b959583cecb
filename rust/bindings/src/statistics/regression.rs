//! The sums of a regression on hidden modes.

use numpy::PyReadonlyArray3;
use pyo3::prelude::*;
use switchspan_core::statistics::regression::{self, Design};

use super::fits::{checked_fits, is_power_of_two};
use super::statistic::{Statistic, only_in};
use crate::arrays::require;

/// Each list has an entry for each fit. Matrices are flat, in row-major order.
#[pyclass(frozen, get_all)]
pub struct RegressionSums {
    used: Vec<u64>,
    /// `Σ z zᵀ`.
    gram: Vec<Vec<i128>>,
    /// `Σ q zᵀ`.
    cross: Vec<Vec<i128>>,
    /// `Σ ‖q‖²`.
    squares: Vec<i128>,
    passed: Vec<u64>,
    strays: u64,
    overflowed: u64,
}

impl RegressionSums {
    fn new(_: Python, result: regression::RegressionSums) -> PyResult<Self> {
        let (used, gram, cross, squares) = result
            .sums
            .into_iter()
            .map(|sums| (sums.rows, sums.gram, sums.cross, sums.squares))
            .collect();
        let regression::Counts { passed, strays, overflowed } = result.counts;
        Ok(Self { used, gram, cross, squares, passed, strays, overflowed })
    }
}

/// Exact sums of rounded states z and residuals q, over the rows that surely belong to each fit.
#[pyclass(frozen, extends = Statistic)]
pub struct Regression;

#[pymethods]
impl Regression {
    #[new]
    #[pyo3(signature = (
        *, fits, norms, radii, scales, relative, level, displacement, noise, state_step,
        residual_step
    ))]
    #[allow(clippy::too_many_arguments)]
    fn new(
        fits: PyReadonlyArray3<f64>,
        norms: Vec<f64>,
        radii: Vec<f64>,
        scales: Option<Vec<f64>>,
        relative: bool,
        level: f64,
        displacement: f64,
        noise: f64,
        state_step: f64,
        residual_step: f64,
    ) -> PyResult<PyClassInitializer<Self>> {
        let fits = checked_fits(fits, &norms, scales, relative)?;
        require(radii.len() == norms.len(), "there must be one radius for each fit")?;
        let sizes =
            radii.iter().chain([&level, &noise]).all(|size| (0.0..f64::INFINITY).contains(size));
        require(sizes, "radii, level and noise must be finite and not negative")?;
        require(displacement >= 0.0, "displacement must not be negative or NaN")?;
        require(
            is_power_of_two(state_step) && is_power_of_two(residual_step),
            "state_step and residual_step must be powers of two",
        )?;
        let dim = fits.dim();
        let design = Design { fits, radii, noise, level, displacement, state_step, residual_step };
        let empty = regression::Regression::new(design);
        Ok(Statistic::specify(Self, only_in(dim, empty), RegressionSums::new))
    }
}
