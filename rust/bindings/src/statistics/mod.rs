//! The statistics as Python specifies them, and their results.

mod audit;
mod fits;
mod identity;
mod levels;
mod mean;
mod regression;
mod statistic;

use pyo3::prelude::*;

pub use statistic::Statistic;

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<Statistic>()?;
    module.add_class::<audit::Audit>()?;
    module.add_class::<audit::AuditCounts>()?;
    module.add_class::<identity::Digest>()?;
    module.add_class::<identity::Matches>()?;
    module.add_class::<levels::Distances>()?;
    module.add_class::<levels::Levels>()?;
    module.add_class::<levels::Ratios>()?;
    module.add_class::<mean::Mean>()?;
    module.add_class::<mean::MeanSums>()?;
    module.add_class::<regression::Regression>()?;
    module.add_class::<regression::RegressionSums>()
}
